"""Episodes of one clock with a memory over many states, as when a repairman works through a long queue.

The memoryless steps are uniformised. The number of them within the clock's time is then a Poisson mixture,
and the totals are sums of positive terms.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse, special

from simrel.baselines.arrays import Floats
from simrel.baselines.budget import Budget
from simrel.baselines.outcome import TooLarge
from simrel.baselines.regenerative import mesh
from simrel.baselines.regenerative.episode import Totals
from simrel.baselines.regenerative.race import Race
from simrel.baselines.stationary import time_spent

_BLOCK = 32
_MOST_STEPS = 200_000
_NEGLIGIBLE = 1e-45


class LoneClock(Race):
    """Solves the stays in which one general clock runs with nothing beside it."""

    @cached_property
    def _known(self) -> dict[float, Totals | None]:
        return {}

    @property
    def cut_off(self) -> float:
        return max(super().cut_off, _NEGLIGIBLE)

    def totals(self, discount: float, level: int) -> Totals:
        if discount not in self._known:
            # A stiff chain takes too many steps, and the mesh is then the cheaper way.
            meshing = self.work(0) + self.work(1)
            allowed = (
                min(meshing, self.budget.left - meshing) if meshing < self.budget.left else self.budget.left
            )
            try:
                self._known[discount] = self._sum(discount, Budget(allowed, self.budget.quick, self.budget))
            except TooLarge:
                self._known[discount] = None
        return self._known[discount] or super().totals(discount, level)

    def _sum(self, discount: float, budget: Budget) -> Totals:
        size, starts = len(self.states), len(self.firsts)
        what = f"summing over an episode of {size:,} states"
        running = self.pace > 0
        paused = int((~running).sum())
        budget.spend(5000 + 0.1 * size**2 + 2e-3 * paused**3, what)
        rates = self.generator(~self.timed)
        np.fill_diagonal(rates, 0.0)
        leaves = ~self.timed & ~self.inner
        exits = discount + np.bincount(self.sources[leaves], self.weights[leaves], size)
        # While the clock stands still none of its time passes, so those states are censored.
        onward = rates[~running][:, running]
        detours = rates[running][:, ~running]
        if paused:
            detours = detours @ time_spent(rates[~running][:, ~running], exits[~running] + onward.sum(axis=1))
        timer = self.runners[0][0]
        pace = self.pace[running] * timer.speed
        moves = (rates[running][:, running] + detours @ onward) / pace[:, None]
        np.fill_diagonal(moves, 0.0)
        outflow = moves.sum(axis=1) + (exits[running] + detours @ exits[~running]) / pace
        fastest = 1.05 * outflow.max() or 1.0 / timer.law.typical
        step = sparse.csr_array((moves / fastest + np.diag(1 - outflow / fastest)).T)

        edges = mesh.law_edges(timer.law, 2)
        widths = np.arange(1.0, min(_MOST_STEPS, fastest * edges[-1]) ** 0.5) ** 2 / fastest
        rules = [self._rule([edges, widths], edges[-1], level, fastest) for level in (0, 1)]
        state = np.eye(size)[running][:, self.firsts]
        ended, stayed = np.zeros(state.shape), np.zeros(state.shape)
        error = 1e-11
        for count in range(0, _MOST_STEPS, _BLOCK):
            budget.spend(_BLOCK * (20 + 0.004 * starts * (step.nnz + size) + 0.1 * len(rules[1][0])), what)
            rough, (exactly, beyond, rest) = (_mixture(*rule, count) for rule in rules)
            error = max(error, (abs(rough[0] - exactly) / (exactly + 1e-30)).max() * 1e-2)
            before = state
            for n in range(_BLOCK):
                ended += exactly[n] * state
                stayed += beyond[n] * state
                state = step @ state
            state[state < 1e-200] = 0.0
            # Stop when the clock has surely run out, or when further steps change nothing.
            if rest < _NEGLIGIBLE or (abs(state - before) <= 1e-14 * state + _NEGLIGIBLE).all():
                break
        else:
            raise TooLarge(f"{what} takes too many steps")
        stays, fired = np.zeros((2, starts, size))
        stays[:, running] = (stayed + rest * state).T / (fastest * pace)
        stays[:, ~running] = stays[:, running] @ detours
        fired[:, running] = (ended + beyond[-1] * state).T
        return Totals(
            stays, np.where(self.timed, fired[:, self.sources], stays[:, self.sources]) * self.weights, error
        )

    def _rule(self, parts: list[Floats], end: float, level: int, fastest: float) -> tuple[Floats, Floats]:
        """A quadrature rule for the mean number of steps within the clock's time."""
        law = self.runners[0][0].law
        edges = mesh.refined(parts, level)
        times = np.append(mesh.nodes(edges), law.atoms[0])
        chances = np.append(mesh.masses(law, edges, end), law.atoms[1])
        if law.support[1] < np.inf and not mesh.is_discrete(law):
            times, chances = np.append(times, end), np.append(chances, law.sf(end))
        return fastest * times[chances > 0], chances[chances > 0]


def _mixture(means: Floats, chances: Floats, first: int) -> tuple[Floats, Floats, float]:
    """For a block of counts k: P(N = k), P(N > k), and the sum of P(N > k) over all later k."""
    counts = np.arange(first, first + _BLOCK)[:, None]
    exactly = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1)) @ chances
    after = first + _BLOCK
    later = special.gammainc(after, means)
    beyond = later @ chances + np.append(np.cumsum(exactly[:0:-1])[::-1], 0.0)
    rest = np.maximum(means * later - after * special.gammainc(after + 1, means), 0.0) @ chances
    return exactly, beyond, float(rest)
