"""Integrals over time of a curve that Markov chains give, and that is therefore smooth."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from simrel.baselines.arrays import Bounded, Floats
from simrel.baselines.graph import StateGraph
from simrel.baselines.regenerative import mesh
from simrel.model.expressions.terms import Counted, Quantity

_TOLERANCE = 1e-9


def fastest(graph: StateGraph) -> float:
    return float(np.bincount(graph.sources, graph.weights, 1).max())


def integrals(
    curve: Callable[[Floats], Bounded], asked: Sequence[Quantity], pace: float, last: float = math.inf
) -> Bounded:
    """These integrals, counts or transforms of one curve, which changes no faster than ``pace``.

    The curve of a count is its rate. From the time ``last`` on, the curve is taken as 0.
    """
    discounts = np.array([q.argument if q.kind == "transform" else 0.0 for q in asked])
    ends = np.minimum([100 / q.argument if q.kind == "transform" else q.argument for q in asked], last)
    factors = [
        1 / q.argument if q.kind == "transform" and isinstance(q.subject, Counted) else 1.0 for q in asked
    ]
    if not ends.any():
        return Bounded(0 * ends, 0 * ends)
    first = min(1 / max(pace, discounts.max(), 1e-300), ends[ends > 0].min()) / 4
    parts = [ends[discounts == 0], ends.max(keepdims=True), mesh.doubling(first, ends.max())]
    values = np.full(len(asked), np.inf)
    for level in range(6):
        edges = mesh.refined(parts, level)
        times, weights = mesh.nodes(edges).ravel(), (np.diff(edges)[:, None] * mesh.WEIGHTS).ravel()
        found = curve(times)
        table = np.array([found.values, found.errors + 1e-14 * abs(found.values)]) * weights
        sums = [
            table @ (np.exp(-s * times) if s else times < end) for s, end in zip(discounts, ends, strict=True)
        ]
        earlier, (values, errors) = values, np.transpose(sums) * factors
        if (abs(values - earlier) <= _TOLERANCE * abs(values)).all():
            break
    return Bounded(values, errors + abs(values - earlier))
