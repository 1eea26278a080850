"""The longer and the shorter of two independent times."""

from dataclasses import dataclass

import numpy as np

from simrel.errors import InputError
from simrel.model.distributions.base import MAX_PHASES, Distribution, Phases, Shape
from simrel.model.distributions.numerics import Array
from simrel.model.distributions.shapes import Exponential

MAX_TIMES = 64


def _count(law: Distribution) -> int:
    shape = law.standard
    return _count(shape.first) + _count(shape.second) if isinstance(shape, Extreme) else 1


@dataclass(frozen=True)
class Extreme(Shape):
    """The least or the greatest of independent times."""

    first: Distribution
    second: Distribution
    longer: bool

    def cumulative(self, x: Array) -> Array:
        a, b = self.first.cumulative_hazard(x), self.second.cumulative_hazard(x)
        if not self.longer:
            return a + b
        both = np.expm1(-a) * np.expm1(-b)
        return np.where(both < 0.5, -np.log1p(-both), -np.logaddexp(-a, np.log(-np.expm1(-a)) - b))

    def _yields(self, law: Distribution, x: Array) -> Array:
        """The chance that this one of the times lets the other decide, when the other is x."""
        return law.cdf(x) if self.longer else law.sf(x)

    def density(self, x: Array) -> Array:
        pairs = (self.first, self.second), (self.second, self.first)
        return np.nansum([one.pdf(x) * self._yields(other, x) for one, other in pairs], axis=0)

    @property
    def atoms(self) -> tuple[Array, Array]:
        values = np.union1d(self.first.atoms[0], self.second.atoms[0])
        a, b = np.zeros((2, len(values)))
        for chances, law in ((a, self.first), (b, self.second)):
            chances[np.searchsorted(values, law.atoms[0])] = law.atoms[1]
        ties = -a * b if self.longer else a * b
        chances = a * self._yields(self.second, values) + b * self._yields(self.first, values) + ties
        return values[chances > 0], chances[chances > 0]

    @property
    def support(self) -> tuple[float, float]:
        pick = max if self.longer else min
        (a, b), (c, d) = self.first.support, self.second.support
        return pick(a, c), pick(b, d)

    @property
    def breaks(self) -> tuple[float, ...]:
        low, high = self.support
        return tuple(sorted({x for x in self.first.breaks + self.second.breaks if low <= x <= high}))

    @property
    def defect(self) -> float:
        a, b = self.first.defect, self.second.defect
        return a + b - a * b if self.longer else a * b

    @property
    def reach(self) -> float:
        return min(self.first.standard.reach, self.second.standard.reach)

    def phase_type(self) -> Phases | None:
        one, other = self.first.phase_type(), self.second.phase_type()
        if one is None or other is None or len(one[0]) * len(other[0]) > MAX_PHASES:
            return None
        (a, s), (b, t) = one, other
        m, n = len(a), len(b)
        start, both = np.kron(a, b), np.kron(s, np.eye(n)) + np.kron(np.eye(m), t)
        if not self.longer:
            return start, both
        first_left = np.kron(np.eye(m), (-t.sum(axis=1, keepdims=True)).clip(0))
        second_left = np.kron((-s.sum(axis=1, keepdims=True)).clip(0), np.eye(n))
        matrix = np.block(
            [
                [both, first_left, second_left],
                [np.zeros((m, m * n)), s, np.zeros((m, n))],
                [np.zeros((n, m * n + m)), t],
            ]
        )
        return np.append(start, np.zeros(m + n)), matrix


def _extreme(first: Distribution, second: Distribution, longer: bool) -> Distribution:
    name = "max" if longer else "min"
    for early, late in ((first, second), (second, first)):
        if early.support[1] <= late.support[0]:
            return late if longer else early
    if not longer and first.rate and second.rate:
        rate = first.rate + second.rate
        return Distribution(Exponential(), 1 / rate, text=f"exponential(rate={rate!r})")
    if _count(first) + _count(second) > MAX_TIMES:
        raise InputError(f"{name}: more than {MAX_TIMES} random times are combined; model them as components")
    return Distribution(Extreme(first, second, longer), text=f"{name}({first}, {second})")


def longer(first: Distribution, second: Distribution) -> Distribution:
    """The law of the longer of two independent times."""
    return _extreme(first, second, longer=True)


def shorter(first: Distribution, second: Distribution) -> Distribution:
    """The law of the shorter of two independent times."""
    return _extreme(first, second, longer=False)
