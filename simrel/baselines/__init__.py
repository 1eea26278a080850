"""Exact values from the description that the engines simulate. docs/methods/exact.md has the methods."""

from simrel.baselines.outcome import Declined, Solved
from simrel.baselines.solver import solve

__all__ = ["Declined", "Solved", "solve"]
