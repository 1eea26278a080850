"""Closed forms: the chain with its rates as formulas, solved in rational functions."""
