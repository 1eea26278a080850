"""A model's state graph, found by driving the compiled engine's rules."""

from simrel.baselines.statespace.explore import explore

__all__ = ["explore"]
