"""Limits and totals of any finite chain. Each is turned into a stationary distribution."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from simrel.baselines.arrays import TINY, Flags, Floats, Ints, Sparse
from simrel.baselines.budget import Budget
from simrel.baselines.outcome import LOOP, NotCovered
from simrel.baselines.stationary import stationary, without_loops


def reachable(rates: Sparse, start: Flags) -> Flags:
    steps = csgraph.dijkstra(rates, indices=np.flatnonzero(start), unweighted=True, min_only=True)
    return np.isfinite(steps)


def closed_classes(rates: Sparse, exits: Floats) -> Ints:
    """Each state's closed class, or -1 for a state that is left for good."""
    count, labels = csgraph.connected_components(rates, connection="strong")
    rows, columns = rates.nonzero()
    leaks = np.zeros(count, dtype=bool)
    leaks[labels[rows[labels[rows] != labels[columns]]]] = True
    leaks[labels[exits > 0]] = True
    return np.where(leaks[labels], -1, labels)


def _passage(
    rates: Sparse, exits: Floats, start: Floats, passing: Flags, budget: Budget
) -> tuple[Floats, float, float]:
    """The shares of time in the passing states and in a hub, of a chain that restarts through the hub."""
    found = np.zeros(len(start))
    if not passing.any():
        return found, 1.0, 0.0
    inner = np.flatnonzero(passing)
    place = np.cumsum(passing) * passing  # everything else is the hub, state 0
    entries = rates.tocoo()
    keep = passing[entries.row]
    hub = np.zeros(len(inner), dtype=np.int64)
    rows = np.concatenate([place[entries.row[keep]], place[inner], hub])
    columns = np.concatenate([place[entries.col[keep]], hub, place[inner]])
    data = np.concatenate([entries.data[keep], exits[inner], start[inner]])
    looped = sparse.csr_array((data, (rows, columns)), shape=(len(inner) + 1,) * 2)
    looped.eliminate_zeros()
    shares, error = stationary(looped, budget)
    found[inner] = shares[1:]
    return found, float(shares[0]), 2 * error


def totals(rates: Sparse, exits: Floats, start: Floats, budget: Budget) -> tuple[Floats, float]:
    """The mean time in each state before an exit, infinite in closed classes, and its relative error."""
    rates = without_loops(rates)
    reached, closed = reachable(rates, start > 0), closed_classes(rates, exits) >= 0
    shares, hub, error = _passage(rates, exits, start, reached & ~closed, budget)
    if hub < 1e-290:
        raise NotCovered("it is finite, but too large for a floating-point number")
    return np.where(reached & closed, np.inf, np.maximum(shares / hub, TINY * reached)), error


def limit(rates: Sparse, start: Floats, lengths: Floats, budget: Budget) -> tuple[Floats, float]:
    """The long-run weight of each state from the start, and its relative error.

    A unit of a state's weight lasts its ``lengths``: 1 in continuous time, a mean stay for a chain of jumps.
    """
    rates = without_loops(rates)
    none = np.zeros(len(start))
    reached, classes = reachable(rates, start > 0), closed_classes(rates, none)
    closed = np.flatnonzero(reached & (classes >= 0))
    _, labels, sizes = np.unique(classes[closed], return_inverse=True, return_counts=True)
    chances: Floats = np.ones(1)
    error = 0.0
    if len(sizes) > 1:
        shares, hub, error = _passage(rates, none, start, reached & (classes < 0), budget)
        chances = np.bincount(labels, (shares @ rates + hub * start)[closed])
        if not chances.sum() > 1e-290:
            raise NotCovered("the chain takes too long to settle for floating-point numbers")
        chances = chances / chances.sum()
    within, worst = np.ones(len(closed)), 0.0
    for label in np.flatnonzero(sizes > 1):
        states = closed[labels == label]
        budget.spend(500, f"solving {len(sizes):,} closed classes")
        part = rates if len(states) == len(start) else rates[states][:, states]
        within[labels == label], own = stationary(part, budget)
        worst = max(worst, own)
    cycles = np.bincount(labels, within * lengths[closed])
    if not (cycles > 0).all():
        raise NotCovered(LOOP)
    weights = np.zeros(len(start))
    weights[closed] = np.maximum(within * (chances / cycles)[labels], TINY)
    return weights, 2 * (error + worst)
