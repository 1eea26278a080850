"""Turning 64 random bits into a time, by inversion. The compiled engine reads the same tables."""

import math
from bisect import bisect_right
from enum import IntEnum
from functools import cached_property, lru_cache, partial
from weakref import WeakValueDictionary

import numpy as np

from simrel.engines.streams import uniform
from simrel.engines.tables import PolynomialTable as PolynomialTable
from simrel.engines.tables import tabulate
from simrel.model.distributions import Distribution
from simrel.model.distributions.base import Shape
from simrel.model.distributions.shapes import Geometric, Values, Weibull

_LOW_BITS = 2**63 - 1
# The cumulative hazards that the tables for aged units span. Minimal repair adds 1 with each failure.
_LEAST_HAZARD, _MOST_HAZARD = 2.0**-100, 2.0**40
# An age is a sum of times, so it can fall a rounding error short of the atom at which the unit just failed.
_SAME_AGE = 1.0 + 1e-12


class Kind(IntEnum):
    """How a law is sampled."""

    FIXED = 0
    TABLE = 1
    VALUES = 2
    GEOMETRIC = 3
    POWER = 4


def _tail(hazard: np.ndarray) -> np.ndarray:
    return np.minimum(hazard, np.exp(-hazard))


class _Tables:
    """The tables of one shape, each built when it is first needed."""

    def __init__(self, shape: Shape) -> None:
        self.law = Distribution(shape)
        self._tabulate = partial(tabulate, breaks=len(shape.breaks))

    @cached_property
    def lower(self) -> PolynomialTable:
        return self._tabulate(self.law.ppf, 2.0**-64, 0.5, lambda p, _: p)

    @cached_property
    def upper(self) -> PolynomialTable:
        return self._tabulate(self.law.isf, 2.0**-64, 0.5, lambda q, _: q)

    @cached_property
    def hazard(self) -> PolynomialTable:
        youngest, rarest, oldest = self.law.inverse_hazard([_LEAST_HAZARD, 45.0, _MOST_HAZARD]).tolist()
        horizon = max(2.0**100, min(rarest, 2.0**900) * 2.0**10 if rarest < math.inf else 0.0)
        # A factor 2 to spare takes in an atom at either end.
        high = max(min(2 * oldest, horizon), 2.0**-900)
        low = min(max(youngest / 2, 2.0**-1000), high / 2)
        reach = _SAME_AGE if self.law.atoms[0].size else 1.0
        return self._tabulate(
            lambda x: self.law.cumulative_hazard(x * reach), low, high, lambda _, h: _tail(h)
        )

    @cached_property
    def inverse(self) -> PolynomialTable:
        high = min(self.law.cumulative_hazard(self.hazard.high) + 64, _MOST_HAZARD)
        return self._tabulate(self.law.inverse_hazard, _LEAST_HAZARD, high, lambda h, _: _tail(h))


_IN_USE: WeakValueDictionary[Shape, _Tables] = WeakValueDictionary()


@lru_cache(maxsize=64)  # keeps recent tables between the points of a sweep
def _tables(shape: Shape) -> _Tables:
    return _IN_USE.setdefault(shape, _Tables(shape))


class Sampler:
    """Draws from one law. Laws that differ only in scale or shift share their Table objects.

    FIXED: the time is ``shift``. VALUES: it is one of ``values``. TABLE: it is ``shift`` plus ``scale`` times
    a standard time, which ``lower`` and ``upper`` give for a tail probability, and ``inverse`` for a
    cumulative hazard; ``hazard`` is the inverse of that. GEOMETRIC: the standard time is the number of
    ``step`` that an exponential one takes. POWER: it is an exponential one to the power ``step``. That is a
    slower way to a Weibull time, which needs no table of its own, and is taken to be ``compact``.
    """

    def __init__(self, law: Distribution, compact: bool = False) -> None:
        self.law, self.compact = law, compact
        self.kind, self.shift, self.scale = Kind.TABLE, law.shift, law.scale
        self.values = np.empty(0)
        if (constant := law.constant) is not None:
            self.kind, self.shift, self.scale = Kind.FIXED, constant, 1.0
        elif isinstance(law.standard, Geometric):
            self.kind, self.step = Kind.GEOMETRIC, law.standard.step
        elif compact and isinstance(law.standard, Weibull):
            self.kind, self.step = Kind.POWER, 1 / law.standard.shape
        elif isinstance(law.standard, Values) and not law.standard.chances:
            self.kind, self.values = Kind.VALUES, np.array(law.standard.values)
            self._listed = law.standard.values
        else:
            self._tables = _tables(law.standard)

    def __reduce__(self) -> tuple:
        return sampler, (self.law, self.compact)

    @property
    def lower(self) -> PolynomialTable:
        return self._tables.lower

    @property
    def upper(self) -> PolynomialTable:
        return self._tables.upper

    @property
    def hazard(self) -> PolynomialTable:
        return self._tables.hazard

    @property
    def inverse(self) -> PolynomialTable:
        return self._tables.inverse

    def draw(self, bits: int) -> float:
        if self.kind is Kind.TABLE:
            table = self._tables.upper if bits >> 63 else self._tables.lower
            time = self.shift + self.scale * table.lookup(float(bits & _LOW_BITS | 1) * 2.0**-64)
            return time if time > 0.0 else 0.0
        if self.kind is Kind.FIXED:
            return self.shift
        if self.kind is Kind.POWER:
            tail = float(bits & _LOW_BITS | 1) * 2.0**-64
            return (
                self.shift + self.scale * (-math.log(tail) if bits >> 63 else -math.log1p(-tail)) ** self.step
            )
        if self.kind is Kind.GEOMETRIC:
            return self.shift + self.scale * math.ceil(-math.log(uniform(bits)) / self.step)
        return self._listed[int(uniform(bits) * len(self._listed))]

    def draw_aged(self, bits: int, age: float) -> float:
        """The time that remains, given survival to ``age``; 0 at an age that nothing survives."""
        if age == 0:
            return self.draw(bits)
        if self.kind is Kind.FIXED:
            return max(self.shift - age, 0.0)
        if self.kind is Kind.GEOMETRIC:
            return (
                self.draw(bits)
                + self.scale * math.floor(max(age * _SAME_AGE - self.shift, 0) / self.scale)
                - age
            )
        if self.kind is Kind.VALUES:
            passed = bisect_right(self._listed, age * _SAME_AGE)
            left = len(self._listed) - passed
            return self._listed[passed + int(uniform(bits) * left)] - age if left else 0.0
        x = (age - self.shift) / self.scale
        used = self._tables.hazard.lookup(x) if x > 0 else 0.0
        if used == math.inf:
            return 0.0
        end = self.shift + self.scale * self._tables.inverse.lookup(used - math.log(uniform(bits)))
        return max(end - age, 0.0)


def sampler(law: Distribution, compact: bool = False) -> Sampler:
    """Cheap: tables are shared, and built on first use."""
    return Sampler(law, compact)
