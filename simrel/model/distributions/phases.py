"""Phase-type laws: the time until a finite Markov chain is absorbed."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simrel.model.distributions.base import Phases, Shape
from simrel.model.distributions.numerics import Array


def closure(marked: Array, links: Array) -> Array:
    """The marked states, and all that the links lead to from them."""
    fresh = marked
    while fresh.any():
        fresh = links[fresh].any(axis=0) & ~marked
        marked = marked | fresh
    return marked


def exit_rates(matrix: Array) -> Array:
    """Each phase's rate of absorption. What is only the rounding of a row that sums to 0 is none."""
    exits = -np.array([math.fsum(row) for row in matrix])
    return np.where(exits > -1e-15 * np.diag(matrix), exits, 0.0)


@dataclass(frozen=True)
class PhaseType(Shape):
    """Every phase can be reached, and the fastest is left at a rate of at most 1."""

    start: tuple[float, ...]
    matrix: tuple[tuple[float, ...], ...]

    @cached_property
    def _exits(self) -> Array:
        return exit_rates(np.array(self.matrix))

    @cached_property
    def _mortal(self) -> Array:
        return closure(self._exits > 0, np.array(self.matrix).T > 0)

    @cached_property
    def _step(self) -> Array:
        """The uniformised chain, with the absorbing state last. Sums of its powers never cancel."""
        n = len(self.start)
        step = np.eye(n + 1)
        step[:n, :n] += self.matrix
        step[:n, n] = self._exits
        return step

    @cached_property
    def _series(self) -> Array:
        """The Taylor terms of the state's distribution, times exp(t), for t up to 1."""
        terms = [np.append(self.start, 0.0)]
        for k in range(1, min(len(self.start), 150) + 20):
            terms.append(terms[-1] @ self._step / k)
        return np.array(terms)

    @cached_property
    def _doublings(self) -> list[tuple[Array, Array, float]]:
        """Over times 1, 2, 4, ...: the chances of moving, of absorption, and the log of the first's unit."""
        whole = term = np.eye(len(self._step))
        for k in range(1, len(self._series)):
            term = term @ self._step / k
            whole = whole + term
        moves, absorbed, log_unit = whole[:-1, :-1] / math.e, whole[:-1, -1] / math.e, 0.0
        doublings = []
        for _ in range(100):
            # Rows are made to sum to 1 again, or a stiff chain's slow rates would drown in rounding.
            total = moves.sum(axis=1) * math.exp(log_unit) + absorbed
            peak = max(moves.max(), 1e-300)
            moves, absorbed, log_unit = (
                moves / total[:, None] / peak,
                absorbed / total,
                log_unit + math.log(peak),
            )
            doublings.append((moves, absorbed, log_unit))
            absorbed = absorbed + moves @ absorbed * math.exp(log_unit)
            moves, log_unit = moves @ moves, 2 * log_unit
        return doublings

    def _state(self, x: Array) -> tuple[Array, Array]:
        """At each time, the cumulative hazard, and the chances of the phases given survival."""
        rest, whole = np.modf(np.minimum(x, 2.0**99))
        state = np.vander(rest, len(self._series), increasing=True) @ self._series * np.exp(-rest)[:, None]
        phases, absorbed, log_unit = state[:, :-1], state[:, -1], np.zeros(len(x))
        rows = np.arange(len(x))
        for moves, ends, log_factor in self._doublings:
            rows, whole = rows[whole > 0], whole[whole > 0]
            if not rows.size:
                break
            odd, whole = rows[whole % 2 == 1], np.floor(whole / 2)
            absorbed[odd] += phases[odd] @ ends * np.exp(log_unit[odd])
            moved = phases[odd] @ moves
            total = np.maximum(moved.sum(axis=1), 1e-300)
            phases[odd] = moved / total[:, None]
            log_unit[odd] += log_factor + np.log(total)
        alive = phases.sum(axis=1)
        h = np.where(absorbed < 0.5, -np.log1p(-absorbed), -log_unit - np.log(alive))
        return h, np.nan_to_num(phases / alive[:, None])

    def cumulative(self, x: Array) -> Array:
        return self._state(x)[0]

    def density(self, x: Array) -> Array:
        h, phases = self._state(x)
        return phases @ self._exits * np.exp(-h)

    def _solve(self, rewards: Array, leaks: Array) -> Array:
        """Solves (leaks - moves) v = rewards by eliminating phases without a subtraction (GTH)."""
        n = len(self.start)
        work = np.column_stack([np.array(self.matrix), leaks, rewards])
        for i in range(n):
            leaving = work[i, i + 1 : n + 1].sum()
            work[i] = work[i] / leaving if leaving else 0
            work[i + 1 :, i + 1 :] += np.outer(work[i + 1 :, i], work[i, i + 1 :])
        for i in reversed(range(n)):
            work[i, -1] += work[i, i + 1 : n] @ work[i + 1 :, -1]
        return work[:, -1]

    def moment(self, k: int) -> float:
        if self.defect:
            return math.inf
        values = np.ones(len(self.start))
        for j in range(1, k + 1):
            values = self._solve(j * values, self._exits)
        return float(values @ self.start)

    def laplace(self, s: Array) -> Array:
        return np.array([self._solve(self._exits, self._exits + z) @ self.start for z in s])

    def phase_type(self) -> Phases | None:
        return None if self.defect else (np.array(self.start), np.array(self.matrix))

    @property
    def defect(self) -> float:
        if self._mortal.all():
            return 0.0
        stuck = (~self._mortal).astype(float)
        return float(self._solve(stuck, self._exits + stuck) @ self.start)

    @property
    def typical(self) -> float:
        return super().typical if self.defect else self.moment(1) * math.log(2)
