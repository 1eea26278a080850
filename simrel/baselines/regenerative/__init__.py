"""Graphs whose clocks have a memory, but which keep coming back to states that have none."""

from simrel.baselines.regenerative.process import RegenerativeProcess

__all__ = ["RegenerativeProcess"]
