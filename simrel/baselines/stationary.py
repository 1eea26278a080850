"""The stationary distribution of an irreducible chain, with a small relative error in every state.

The direct method is the elimination of Grassmann, Taksar and Heyman (GTH), which never subtracts. It works
in blocks along a band. A chain whose band is too wide is iterated, and the residual bounds the error.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from simrel.baselines.arrays import EPSILON, TINY, Floats, Ints, Sparse
from simrel.baselines.budget import Budget
from simrel.baselines.outcome import NotCovered, TooLarge

_BLOCK = 32
_MOST_STORED = 5e7  # numbers kept for the back substitution
_ITERATED_ERROR = 2e-9


def without_loops(rates: Sparse) -> Sparse:
    entries = rates.tocoo()
    keep = (entries.row != entries.col) & (entries.data > 0)
    return sparse.csr_array((entries.data[keep], (entries.row[keep], entries.col[keep])), shape=rates.shape)


def stationary(rates: Sparse, budget: Budget) -> tuple[Floats, float]:
    """The distribution and its relative error. ``rates`` has no diagonal; state 0 may touch any other."""
    size = rates.shape[0]
    if size == 1:
        return np.ones(1), 0.0
    order, reach = _narrow_order(rates)
    widths = (np.arange(size) - reach + _BLOCK).astype(float)
    work = 20.0 * size + 3e-4 * float(widths @ widths)
    fits = widths.sum() <= _MOST_STORED and work <= budget.left
    what = f"solving a chain of {size:,} states"
    if not fits or work > 1e6 + 100.0 * size:
        try:
            return _iterate(
                rates,
                Budget(min(work / 2, budget.left - work), budget.quick, budget) if fits else budget,
                what,
            )
        except NotCovered:
            if not fits:
                raise
    ordered = rates[order][:, order] if size > 2 * _BLOCK else rates
    for block in (_BLOCK, 2):  # a long block overflows where probabilities change very steeply
        budget.spend(work if block == _BLOCK else 8 * work, what)
        with np.errstate(all="ignore"):
            found = _eliminate(ordered, reach, block)
        if np.isfinite(found).all():
            result = np.empty(size)
            result[order] = found
            return result, EPSILON * (16 + 4 * size)
    raise NotCovered("the chain's probabilities span more than floating-point numbers can hold")


def _narrow_order(rates: Sparse) -> tuple[Ints, Ints]:
    """An order with state 0 first, and the lowest other state that each state or a later one touches."""
    size = rates.shape[0]
    natural = np.arange(size)
    if size <= 2 * _BLOCK:
        return natural, np.minimum(natural, 1)
    links = (rates + rates.T).tocsr()[1:, 1:]
    rows, columns = links.nonzero()
    banded = np.concatenate([[0], 1 + csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)[::-1]])

    def reach(order: Ints) -> Ints:
        place = np.argsort(order)
        lowest = natural.copy()
        np.minimum.at(lowest, place[rows + 1], place[columns + 1])
        return np.minimum.accumulate(lowest[::-1])[::-1]

    plain, narrow = reach(natural), reach(banded)
    return (banded, narrow) if 1.5 * (natural - narrow).sum() < (natural - plain).sum() else (natural, plain)


def _eliminate(rates: Sparse, reach: Ints, block: int) -> Floats:
    """Censor the chain from its last state down to state 0, in a dense front that slides along the band."""
    size = rates.shape[0]
    entries = rates.tocoo()
    # An entry joins the front with the higher of its two states.
    joins = np.maximum(entries.row, entries.col)
    order = np.argsort(joins, kind="stable")
    rows, columns, data, joins = entries.row[order], entries.col[order], entries.data[order], joins[order]
    steps = []
    front = np.zeros((1, 1))
    end = size
    while end > 1:
        begin = max(1, end - block)
        low = int(reach[begin])
        # The front holds state 0 and the states from low to end.
        width = end - low + 1
        carried = np.concatenate([[0], np.arange(width - len(front) + 1, width)])
        grown = np.zeros((width, width))
        tail = width - len(front) + 1
        grown[tail:, tail:] = front[1:, 1:]
        grown[0, carried], grown[carried, 0] = front[0], front[:, 0]
        new = slice(*np.searchsorted(joins, [begin, end]))
        grown[np.maximum(rows[new] - low + 1, 0), np.maximum(columns[new] - low + 1, 0)] += data[new]
        kept = begin - low + 1
        leaving = grown[kept:, :kept]
        feed = grown[:kept, kept:] @ time_spent(grown[kept:, kept:], leaving.sum(axis=1))
        front = grown[:kept, :kept]
        front += feed @ leaving
        steps.append((low, begin, end, feed))
        end = begin
    return _substitute(size, steps[::-1])


def time_spent(rates: Floats, exits: Floats) -> Floats:
    """The mean time in each state from each start before an exit, for a small dense chain."""
    size = len(exits)
    table = np.column_stack([rates, exits])
    pivots = np.empty(size)
    for k in range(size):
        row = table[k, k + 1 :]
        pivots[k] = row.sum()
        row /= pivots[k]
        table[k + 1 :, k + 1 :] += table[k + 1 :, k, None] * row
    if not (pivots > 0).all():
        return np.full((size, size), np.inf)
    # Both factors have no positive entry off the diagonal, so the substitutions only add.
    factors = -table[:, :size]
    np.fill_diagonal(factors, pivots)
    half = solve_triangular(factors, np.eye(size), lower=True, check_finite=False)
    return solve_triangular(factors, half, unit_diagonal=True, check_finite=False)


def _substitute(size: int, steps: list[tuple[int, int, int, Floats]]) -> Floats:
    # Exponents are kept apart: between two likely regions the probabilities may dip below 1e-308.
    digits, powers = np.ones(size), np.zeros(size, dtype=np.int64)
    for low, begin, end, feed in steps:
        feeds = (feed != 0).any(axis=1)
        sources = np.concatenate([[0], np.arange(low, begin)])[feeds]
        top = powers[sources].max() if len(sources) else -(2**30)
        digits[begin:end], rest = np.frexp(np.ldexp(digits[sources], powers[sources] - top) @ feed[feeds])
        powers[begin:end] = np.where(digits[begin:end] == 0, -(2**30), top + rest)
    found = np.ldexp(digits, powers - powers.max())
    return found / found.sum()


def _iterate(rates: Sparse, budget: Budget, what: str) -> tuple[Floats, float]:
    """Gauss-Seidel sweeps for the orders of magnitude, then Krylov steps on the system scaled by them."""
    size = rates.shape[0]
    sweep_work = 100.0 + 0.012 * rates.nnz + 0.06 * size
    budget.spend(60 * sweep_work, what)
    outflow = rates.sum(axis=1)
    # The unknowns are flows: flow = jumps @ flow.
    jumps = (sparse.diags_array(1 / outflow) @ rates).T.tocsr()
    identity = sparse.eye_array(size, format="csr")
    forward, backward = _triangular(identity - sparse.tril(jumps)), _triangular(identity - sparse.triu(jumps))
    above, below = sparse.triu(jumps, format="csr"), sparse.tril(jumps, format="csr")
    flow = np.full(size, 1.0 / size)
    for _ in range(12):
        for _ in range(10):
            budget.spend(2 * sweep_work, what)
            flow = flow * 1e-3 + forward(above @ backward(below @ flow))
            flow = np.maximum(flow / flow.max(), TINY)
        if np.abs(jumps @ flow / flow - 1)[flow > TINY].max() < 0.05:
            break

    # With the busiest state's flow fixed, the others solve a system with a positive inverse.
    free = np.ones(size)
    free[np.argmax(flow)] = 0.0

    def correction(residual: Floats, tolerance: float) -> Floats:
        def apply(scaled: Floats) -> Floats:
            budget.spend(2 * sweep_work, what)
            change = smooth(scaled)
            return (change - free * (jumps @ change)) / flow

        def smooth(scaled: Floats) -> Floats:
            change = backward(forward(scaled * flow * free))
            return np.where(free, change, scaled * flow)

        operator = sparse_linalg.LinearOperator((size, size), apply, dtype=float)
        scaled, _ = sparse_linalg.gcrotmk(operator, residual / flow, rtol=tolerance, m=25, k=10, maxiter=8)
        return smooth(scaled)

    precise = jumps.astype(np.longdouble)
    for _ in range(25):
        residual = free * (precise @ flow.astype(np.longdouble) - flow).astype(float)
        residual[(flow <= TINY) & (residual < 0)] = 0.0
        misfit = np.abs(residual / flow).max()
        if misfit < 4 * EPSILON:
            break
        flow = np.maximum(np.maximum(flow + correction(residual, 1e-6), 1e-4 * flow), TINY)
    else:
        raise TooLarge(f"{what} did not settle")
    # Any z > 0 with z - jumps @ z >= c * flow bounds the error by z * misfit / c.
    bound = correction(free * flow, 0.1 / np.sqrt(size))
    margin = ((bound - jumps @ bound) / flow)[free > 0].min()
    error = 2 * (misfit + 4 * EPSILON) * np.abs(bound / flow).max() / margin
    if not 0 < error <= _ITERATED_ERROR:
        raise TooLarge(f"{what} is too stiff for iteration and too wide for elimination")
    found = flow / outflow
    return found / found.sum(), float(error)


def _triangular(matrix: Sparse) -> Any:
    return sparse_linalg.splu(
        matrix.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0, relax=1, panel_size=1
    ).solve
