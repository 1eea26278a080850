"""The levels of splitting, from the surrogate chain: a state's weight falls as its importance rises."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simrel.engines.compiled.splitting.tables import StateLevels
from simrel.estimators.quantities import Floats
from simrel.simulation.surrogate import Surrogate, factorised

HIGHEST, MOST_BINS = 120, 40


class Steering(NamedTuple):
    """Levels, and the share that leave the chain: of the steps of copies, of main histories, or that show."""

    levels: StateLevels
    lost: float
    model: Surrogate
    step_levels: Floats | None  # at which each step is taken, unless that depends on the time


@np.errstate(all="ignore")
def steering(model: Surrogate, cost: float, at_a_time: bool) -> Steering | None:
    """Levels at which the copies take ``cost`` times the events of the main histories.

    None if the chain has not met what is to be hastened.
    """
    chain, size, rates, usual = model.chain, len(model.shares), model.split_rates, model.usual
    if not (weights := model.weights).any():
        return None
    counted = model.counts @ weights
    if at_a_time:
        first_bin, importance, lengths = _before_a_mark(model, weights)
        # Copies are also made anew at each bin's edge.
        effort = model.shares * (lengths[:, None] * rates + 1.0) * model.restart
    else:
        first_bin, importance, effort = (
            1.0,
            model.importance[None].copy(),
            model.shares * rates,
        )
        entries = np.bincount(chain.targets, model.flux, size)
        importance += ~usual * np.nan_to_num(np.bincount(chain.targets, model.flux * counted, size) / entries)
    kinds = chain.kinds
    cells, real = chain.sources * kinds + chain.alike, chain.alike >= 0
    totals = np.bincount(cells[real], chain.rates[real], size * kinds)
    after = [
        np.bincount(
            cells[real],
            (chain.rates * np.maximum(own[chain.targets] * ~chain.lost, counted))[real],
            size * kinds,
        )
        for own in importance
    ]
    foreseen = np.nan_to_num(after / totals).reshape(len(importance), size, kinds)

    def levels(of: Floats, scale: float) -> Floats:
        return np.asarray(np.clip(np.floor(np.log2(of) + scale), 0, HIGHEST))

    # The highest scale that can be afforded. A copy in which a clock has just fired costs an event too.
    spawns = (model.shares[:, None] * totals.reshape(size, kinds)) * (
        lengths[:, None, None] * model.restart if at_a_time else 1.0
    )
    low, high, most = -400.0, 400.0, cost * (model.shares @ rates)
    while high - low > 0.1:
        middle = (low + high) / 2
        own, then = 2 ** levels(importance, middle), 2 ** levels(foreseen, middle)
        spent = (effort * (own - 1)).sum() + 2 * (spawns * np.maximum(then - own[:, :, None], 0)).sum()
        low, high = (middle, high) if spent <= most else (low, middle)
    own, then = levels(importance, low), levels(foreseen, low)
    table = np.concatenate([own[:, :, None], then.max(axis=2, keepdims=True), then], axis=2).astype(np.uint8)
    steps = model.flux * (2 ** own[0] - 1)[chain.sources]
    taken = np.maximum(
        own[0][chain.sources], np.maximum(own[0][chain.targets], then[0][chain.sources, chain.alike])
    )
    taken[chain.alike < 0] = 0  # no clock leads from the start, so it is not hastened
    order = np.argsort(chain.keys)
    table = np.ascontiguousarray(table[:, order])
    moves = model.flux * ((chain.sources != chain.targets) | chain.lost)
    lost = max(float(own[chain.lost].sum() / (own.sum() or 1.0)) for own in (steps, moves, *model.showing.T))
    return Steering(
        StateLevels(chain.keys[order], table, first_bin), lost, model, None if at_a_time else taken
    )


def _before_a_mark(model: Surrogate, weights: Floats) -> tuple[float, Floats, Floats]:
    """The first bin's length, each bin's importances for a value at the mark, and each bin's length."""
    horizon, size = 1 / model.restart, len(model.shares)
    reached = np.abs(model.rewards) @ weights
    quickest = (model.shares * reached) @ model.outflow.diagonal() / (model.shares @ reached)
    bins = int(np.clip(math.ceil(math.log2(4 * horizon * quickest)) + 1, 2, MOST_BINS))
    edges = horizon / 2.0 ** np.arange(bins)[::-1]
    lengths, found = np.diff(edges, prepend=0.0), [reached]
    states = np.arange(size)
    restarts = model.restart * (
        sparse.eye_array(size) - sparse.csr_array((np.ones(size), (states, 0 * states)), (size, size))
    )
    for length in lengths:
        solver = factorised(sparse.eye_array(size) + length / 2 * (model.outflow - restarts))
        found.append(solver.solve(solver.solve(found[-1])))
    excess = np.maximum(np.array(found) - np.array(found)[:, [model.busiest]], 0.0)
    # A later mark may come after any longer time.
    return float(edges[0]), np.maximum.accumulate(excess[::-1])[::-1][:-1], lengths
