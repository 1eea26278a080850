"""A Markov chain's rewards at given times, by sums of positive terms.

Uniformisation costs a step for each jump of the fastest state. For long or stiff horizons a small chain's
transition matrix is squared instead, and a large one is followed until its distribution has settled.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse, special

from simrel.baselines.arrays import EPSILON, Bounded, Floats, Sparse
from simrel.baselines.budget import Budget
from simrel.baselines.outcome import NotCovered
from simrel.baselines.stationary import without_loops

_TERMS = 40  # of the series for a step in which the fastest state jumps once on average
_LARGEST_DENSE = 3000
_SETTLED = 1e-12
_MOST_JUMPS = 1e100  # so that the chances below 1e-150 that squaring drops stay negligible


def curves(
    rates: Sparse, start: Floats, rewards: Sparse, times: Floats, budget: Budget
) -> tuple[Bounded, Bounded]:
    """The mean of each column of rewards at each time, and its integral up to that time."""
    rates = without_loops(rates)
    size, columns = rewards.shape
    outflow = rates.sum(axis=1)
    pace = 1.05 * outflow.max() or 1.0
    step = (rates / pace + sparse.diags_array(1 - outflow / pace)).tocsr()
    signed = bool((rewards.data < 0).any())
    both = sparse.hstack([rewards, abs(rewards)], format="csr") if signed else rewards
    jumps = pace * times
    what = f"following a chain of {size:,} states to time {times.max():g}"

    if not jumps.max() <= _MOST_JUMPS:
        raise NotCovered(
            f"time {times.max():g} is too far from its shortest times for floating-point numbers"
        )
    step_work = 25 + 0.003 * (step.nnz + both.nnz + 3 * size)
    stepping = _steps(jumps.max()) * step_work + sum(100 + (0.2 + 0.002 * columns) * _steps(j) for j in jumps)
    doublings = math.log2(jumps.max() + 2)
    squaring = (doublings * size * size * 1.5e-4 + _TERMS * step.nnz * 0.004) * (
        size + len(times) + 2 * columns
    )
    squaring += 50 * (doublings + _TERMS)
    if size <= _LARGEST_DENSE and squaring < min(stepping, budget.left):
        budget.spend(squaring, what)
        now, so_far, errors = _square(step, start, both.toarray(), jumps)
    else:
        now, so_far, errors = _uniformise(
            step, outflow > 0, start, rewards=both, jumps=jumps, budget=budget, work=step_work, what=what
        )
    so_far /= pace
    cut = 1e-40 * abs(rewards).max(axis=0).toarray().ravel() * (times[:, None] > 0)
    return (
        Bounded(now[:, :columns], errors[:, None] * now[:, -columns:] + cut),
        Bounded(so_far[:, :columns], errors[:, None] * so_far[:, -columns:] + cut * times[:, None]),
    )


def _steps(mean: float) -> int:
    """A Poisson count exceeds this with a chance below 1e-40."""
    return int(mean + 14 * math.sqrt(mean) + 64)


def poisson(mean: float) -> tuple[Floats, Floats]:
    """P(N = k) and P(N > k), by recurrence from the mode: logarithms would lose digits at a large mean."""
    mode, counts = int(mean), np.arange(_steps(mean) + 1.0)
    chances = np.ones(len(counts))
    chances[mode + 1 :] = np.cumprod(mean / counts[mode + 1 :])
    chances[:mode] = np.cumprod(counts[mode:0:-1] / mean)[::-1]
    chances /= chances.sum()
    return chances[:-1], np.cumsum(chances[::-1])[::-1][1:]


def _square(step: Sparse, start: Floats, rewards: Floats, jumps: Floats) -> tuple[Floats, Floats, Floats]:
    whole = np.floor(jumps)
    rest = (jumps - whole)[:, None]
    terms = np.arange(_TERMS)
    rows = [start]
    power, matrix, gained = np.eye(len(start)), np.zeros(step.shape), np.zeros(rewards.shape)
    earned = rewards
    for exactly, beyond in zip(*(weights[:_TERMS] for weights in poisson(1.0)), strict=True):
        matrix += exactly * power
        gained += beyond * earned
        power, earned = step @ power, step @ earned
    turned = step.T.tocsr()
    for _ in terms[1:]:
        rows.append(turned @ rows[-1])
    states = (np.exp(-rest) * rest**terms / special.factorial(terms)) @ np.array(rows)
    so_far = special.gammainc(terms + 1, rest) @ (np.array(rows) @ rewards)
    while whole.any():
        # Rounding in the row sums would double with each squaring.
        matrix[matrix < 1e-150] = 0.0
        matrix /= matrix.sum(axis=1, keepdims=True)
        odd = whole % 2 == 1
        so_far[odd] += states[odd] @ gained
        states[odd] = states[odd] @ matrix
        whole //= 2
        gained += matrix @ gained
        matrix = matrix @ matrix
    return states @ rewards, so_far, EPSILON * (100 + len(start)) * np.log2(jumps + 2) ** 2


def _uniformise(
    step: Sparse,
    moving: Floats,
    start: Floats,
    rewards: Sparse,
    jumps: Floats,
    budget: Budget,
    work: float,
    what: str,
) -> tuple[Floats, Floats, Floats]:
    turned, columns = step.T.tocsr(), rewards.shape[1]
    # What moving states earn, what absorbing states earn, and the chance to be moving still.
    parts = [sparse.diags_array(1.0 * side) @ rewards for side in (moving, moving == 0)]
    readings = sparse.hstack([*parts, sparse.csr_array(1.0 * moving[:, None])]).T.tocsr()
    needed = _steps(jumps.max())
    record = np.empty((0, 2 * columns + 1))
    state, shape, drift = start, start, math.inf
    while len(record) < needed and drift > _SETTLED:
        more = np.empty((min(max(len(record), 2048), needed - len(record)), record.shape[1]))
        budget.spend(len(more) * (work + 0.5 * columns), what)
        for row in more:
            row[:] = readings @ state
            state = turned @ state
        record = np.concatenate([record, more])
        earlier, shape = shape, state * moving / max(float(state @ moving), 1e-300)
        if len(record) >= 8192:
            drift = float((np.abs(shape - earlier) / np.maximum(shape, 1e-100)).max())

    def read(mean: float) -> tuple[Floats, Floats]:
        exactly, beyond = poisson(mean)
        budget.spend(100 + (0.05 + 0.002 * columns) * len(exactly), what)
        return exactly @ record[: len(exactly)], beyond @ record[: len(exactly)]

    # Once its shape has settled, the moving mass only drains into the absorbing states, at a constant rate.
    settled = math.inf if len(record) >= needed else 0.75 * len(record)
    leaving = (turned @ shape) * (moving == 0)
    drain, income = leaving.sum(), leaving @ rewards
    now, so_far = np.empty((2, len(jumps), columns))
    for index, mean in enumerate(jumps):
        at, until = read(min(mean, settled))
        active, absorbed, mass = at[:columns], at[columns:-1], at[-1]
        rest = max(0.0, mean - settled)
        lasted = rest * special.exprel(-drain * rest)
        waited = rest**2 / 2 * special.hyp1f1(1, 3, -drain * rest)  # the integral of lasted
        now[index] = active * math.exp(-drain * rest) + absorbed + mass * income * lasted
        so_far[index] = until[:columns] + until[columns:-1] + active * lasted + absorbed * rest
        so_far[index] += mass * income * waited
    errors = 4 * EPSILON * (np.minimum(jumps, settled) + 100)
    late = jumps > settled
    errors[late] += 2 * drift * jumps[late] / settled
    return now, so_far, errors
