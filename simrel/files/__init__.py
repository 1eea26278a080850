"""Scenario files and tables, read into a Model."""
