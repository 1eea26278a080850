"""Laws given by their hazard rate, in steps or as a function of age."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from simrel.errors import InputError
from simrel.model.distributions.base import Shape
from simrel.model.distributions.numerics import Array, gauss, panels


@dataclass(frozen=True)
class StepHazard(Shape):
    """A law whose hazard rate is constant between given ages."""

    times: tuple[float, ...]
    rates: tuple[float, ...]

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        times, rates = np.array(self.times), np.array(self.rates)
        return times, rates, np.append(0.0, np.cumsum(np.diff(times) * rates[:-1]))

    def cumulative(self, x: Array) -> Array:
        times, rates, levels = self._table
        i = np.searchsorted(times, x, side="right") - 1
        return levels[i] + rates[i] * (x - times[i])

    def inverse(self, h: Array) -> Array:
        times, rates, levels = self._table
        i = np.searchsorted(levels, h) - 1
        return times[i] + (h - levels[i]) / rates[i]

    def density(self, x: Array) -> Array:
        times, rates, _ = self._table
        return rates[np.searchsorted(times, x, side="right") - 1] * np.exp(-self.cumulative(x))

    @property
    def breaks(self) -> tuple[float, ...]:
        return self.times

    @property
    def defect(self) -> float:
        return 0.0 if self.rates[-1] else math.exp(-self._table[2][-1])


class _Integral(NamedTuple):
    """The cumulative hazard at the edges of panels on which the rate is smooth.

    Past the last edge the rate goes on as a power of age: H grows by slope * (ratio^power - 1) / power.
    """

    edges: Array
    levels: Array
    slope: float
    power: float


_POWERS = np.concatenate([np.arange(-500, -30), np.arange(-30, 40, 0.125), np.arange(40, 201)])
_MAX_PANELS = 200_000
_NEGLIGIBLE = 45.0  # no draw reaches a higher cumulative hazard from new


@dataclass(frozen=True)
class Formula(Shape):
    """A law whose hazard rate is a function of age.

    ``key`` tells one function from another.
    """

    key: Hashable
    function: Callable[[Any], Any] = field(compare=False)

    def rates(self, ages: Array) -> Array:
        try:
            return np.broadcast_to(np.asarray(self.function(ages), dtype=float), ages.shape)
        except InputError:
            raise
        except (TypeError, ValueError, ArithmeticError):  # written for one age at a time
            return np.array([self._rate(age) for age in ages.tolist()], dtype=float)

    def _rate(self, age: float) -> float:
        try:
            return float(self.function(age))
        except (ValueError, ArithmeticError):
            return math.nan

    @cached_property
    def _integral(self) -> _Integral:
        return _integrate(self)

    def cumulative(self, x: Array) -> Array:
        edges, levels, slope, power = self._integral
        i = np.maximum(np.searchsorted(edges, x, side="right") - 1, 0)
        h = levels[i]
        inside = (x > edges[0]) & (x < edges[-1])
        h[inside] += gauss(self.rates, edges[i[inside]], x[inside])
        h[x < edges[0]] = 0.0
        if slope:
            growth = np.log(x[x > edges[-1]] / edges[-1])
            h[x > edges[-1]] += slope * (np.expm1(power * growth) / power if power else growth)
        return h

    def density(self, x: Array) -> Array:
        return np.nan_to_num(self.rates(x) * np.exp(-self.cumulative(x)), posinf=np.inf).clip(0)

    @property
    def steady_rate(self) -> float | None:
        """The rate, if the formula turns out not to depend on age."""
        edges = self._integral.edges
        rates = self.rates((edges[:-1] + edges[1:]) / 2)
        return float(rates[0]) if rates.min() == rates.max() and self.support[1] == math.inf else None

    @property
    def support(self) -> tuple[float, float]:
        edges, levels, slope, _ = self._integral
        if not levels[-1]:
            return math.inf, math.inf
        return 0.0, float(edges[-1]) if slope == math.inf else math.inf

    @property
    def defect(self) -> float:
        _, levels, slope, power = self._integral
        if slope and power >= 0:
            return 0.0
        return math.exp(-levels[-1] + (slope / power if slope else 0))


def _refuse_rough(errors: Array, levels: Array) -> None:
    if (errors[: len(levels) - 1] * np.exp(-levels[:-1])).sum() > 1e-8:
        raise InputError("hazard: the rate varies too often to integrate; smooth it, or give it in steps")


@lru_cache(maxsize=64)
@np.errstate(all="ignore")
def _integrate(shape: Formula) -> _Integral:
    def valid_rates(ages: Array) -> Array:
        rates = shape.rates(ages)
        return np.where((rates >= 0) & (rates < np.inf), rates, np.nan)

    edges = 2.0**_POWERS
    parts, errors = panels(valid_rates, edges[:-1], edges[1:])
    # At the tiniest ages a sound formula can underflow to 0/0, or round below 0.
    unsound = np.flatnonzero(np.isnan(parts) & (edges[1:] < 1e-12))
    first = unsound[-1] + 1 if unsound.size else 0
    edges, parts, errors = edges[first:], parts[first:], errors[first:]
    while True:
        levels = np.cumsum(parts)
        count = int((levels < 1e15).sum())  # the panels before the first that is invalid, or out of reach
        # The floor stops the chase of rounding noise at ages that have next to no chance of failure.
        rough = ~(errors <= 1e-12 * levels + 1e-22 * (edges[1:] < 1e-3))
        rough &= (np.diff(edges) > 1e-14 * edges[1:]) & (np.arange(len(parts)) <= count)
        bad = np.flatnonzero(rough)[: 200 + len(parts) // 50]
        if not bad.size or len(parts) > _MAX_PANELS:
            break
        if len(parts) > _MAX_PANELS / 20 and levels[bad[0]] > 2 * _NEGLIGIBLE:
            break
        middle = (edges[bad] + edges[bad + 1]) / 2
        parts[bad], errors[bad] = panels(valid_rates, edges[bad], middle)
        new_parts, new_errors = panels(valid_rates, middle, edges[bad + 1])
        edges = np.insert(edges, bad + 1, middle)
        parts, errors = np.insert(parts, bad + 1, new_parts), np.insert(errors, bad + 1, new_errors)

    unresolved = np.flatnonzero(rough[:count] & (levels[:count] - parts[:count] > _NEGLIGIBLE))
    if unresolved.size:  # a rate that swings for ever goes on at its recent mean
        edges, levels = edges[: unresolved[0] + 1], np.append(0.0, levels[: unresolved[0]])
        _refuse_rough(errors * rough, levels)
        return _Integral(edges, levels, 2 * float(levels[-1] - np.interp(edges[-1] / 2, edges, levels)), 1.0)

    invalid = count < len(parts) and np.isnan(parts[count])
    edges, levels = edges[: count + 1], np.append(0.0, levels[:count])
    end = edges[-1]
    earlier, last = shape.rates(np.array([end / 2, end * (1 - 1e-14)]))
    if count and levels[1] > 1e-12:
        raise InputError("hazard: the rate grows too fast toward age 0, so the time would always be 0")
    if invalid and levels[-1] < _NEGLIGIBLE:
        if count and last * end > 1e11:  # a pole whose integral diverges: nothing outlives it
            return _Integral(edges, levels, math.inf, 1.0)
        raise InputError(
            f"hazard: the rate is negative, infinite or undefined at age {end if count else 0:.6g}; "
            "it must be finite and 0 or more at every age, as in max(0, …)"
        )
    _refuse_rough(errors * rough, levels)
    power = math.log2(last / earlier) + 1 if last > 0 and earlier > 0 else 1.0
    if levels[-1] > 1e6 or invalid:  # the power would only be a guess, and must not make the law defective
        power = max(power, 0.0)
    return _Integral(edges, levels, float(max(last, 0) * end), 0.0 if abs(power) < 1e-9 else power)
