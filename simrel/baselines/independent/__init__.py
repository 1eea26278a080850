"""Subsystems that never act on each other are solved apart, and their answers put together."""
