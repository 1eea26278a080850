"""Lumping the states of a Markov chain that nothing tells apart."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from simrel.baselines.arrays import Floats, Ints
from simrel.baselines.graph import StateGraph


def blocks_of(graph: StateGraph, weights: Floats) -> Ints:
    """The coarsest lumping that keeps values, counts and labels. Blocks are in their states' order."""
    marks: list[Any] = [
        (row.tobytes(), graph.details[n][:2] if graph.details else ()) for n, row in enumerate(graph.values)
    ]
    steps = list(
        zip(
            graph.sources.tolist(),
            graph.targets.tolist(),
            map(bytes, graph.counts),
            weights.tolist(),
            strict=True,
        )
    )
    count = 0
    while True:
        numbers: dict[Any, int] = {}
        blocks = [numbers.setdefault(mark, len(numbers)) for mark in marks]
        if len(numbers) == count:
            return np.array(blocks)
        flows: list[dict[Any, float]] = [defaultdict(float) for _ in blocks]
        for source, target, counts, weight in steps:
            if blocks[source] != blocks[target] or any(counts):
                flows[source][blocks[target], counts] += weight
        count = len(numbers)
        marks = [
            (block, frozenset((key, f"{rate:.11e}") for key, rate in own.items()))
            for block, own in zip(blocks, flows, strict=True)
        ]


def lumped(graph: StateGraph, blocks: Ints) -> tuple[StateGraph, Ints]:
    """The graph of the first state of each block, and the steps that it keeps."""
    firsts = np.unique(blocks, return_index=True)[1]
    steps = np.flatnonzero(np.isin(graph.sources, firsts))
    changes: dict[str, Any] = {name: getattr(graph, name)[firsts] for name in ("values", "aged", "young")}
    changes |= {
        name: getattr(graph, name)[steps]
        for name in ("weights", "timer", "steady", "counts", "owners", "instants")
    }
    changes |= {name: blocks[getattr(graph, name)[steps]] for name in ("sources", "targets")}
    details = tuple(graph.details[n] for n in firsts) if graph.details else ()
    return replace(graph, start=np.bincount(blocks, graph.start), details=details, **changes), steps
