"""A distribution of a time is a standard shape, stretched by a scale and delayed by a shift.

A shape is defined by its cumulative hazard H = -log(survival). One function then holds both tails to full
relative accuracy, and reaches ages whose survival is too small for a float, as minimal repair does.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simrel.errors import InputError
from simrel.model.distributions.numerics import Array, Function, Inverse, integrate

Phases = tuple[Array, Array]
MAX_PHASES = 2000
_LEVELS = np.concatenate([[0.0], 2.0 ** np.arange(-64, -4, 4), 2.0 ** np.arange(-4, 10)])


class Shape:
    """A law without scale or shift. Methods take flat arrays of finite times that are not negative."""

    def cumulative(self, x: Array) -> Array:
        raise NotImplementedError

    def density(self, x: Array) -> Array:
        raise NotImplementedError

    def inverse(self, h: Array) -> Array:
        """The least time at which the cumulative hazard reaches h, which is positive and finite."""
        return self._inverse(h)

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse(self.cumulative, np.array(self.breaks, dtype=float))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(end for end in self.support if end < math.inf)

    @property
    def atoms(self) -> tuple[Array, Array]:
        return np.empty(0), np.empty(0)

    @property
    def defect(self) -> float:
        return 0.0

    @property
    def rate(self) -> float | None:
        return None

    @property
    def reach(self) -> float:
        """The cumulative hazard up to which the upper tail is known and counts in expectations."""
        return 700.0

    @property
    def typical(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.inverse(-np.log1p([(self.defect - 1) / 2]))[0])

    def phase_type(self) -> Phases | None:
        return None if self.rate is None else (np.ones(1), np.array([[-self.rate]]))

    def expect(self, f: Function, breaks: Array | tuple[()] = (), top: float = 700.0) -> Array:
        """The integral of f over the finite times whose cumulative hazard is below ``top``."""
        # H(X) is exponential, so integrating over h needs no density: atoms, gaps and poles all fit.
        times = np.concatenate([self.breaks, breaks])
        top = min(top, -math.log(self.defect)) if self.defect else top
        edges = np.concatenate([_LEVELS, self.cumulative(np.concatenate([times, np.nextafter(times, 0)]))])

        def weighted(h: Array) -> Array:
            x = self.inverse(h)
            finite = np.isfinite(x)
            return (f(np.where(finite, x, 0.0)).T * (np.exp(-h) * finite)).T

        return integrate(weighted, np.unique(np.append(edges[edges < top], top)))

    def moment(self, k: int) -> float:
        if self.defect:
            return math.inf
        if self.support[1] < math.inf:
            return float(self.expect(lambda x: x**k))
        # Under a power-law tail the integrand falls exponentially in h, or the moment does not exist.
        top = self.reach
        levels = np.array([0.9 * top, top])
        before, last = k * np.log(self.inverse(levels)) - levels
        decay = (before - last) / (0.1 * top)
        if not decay > 1e-5:
            return math.inf
        unit = math.exp(max(last + top - 690, 0) / k)  # keeps x**k within the floats
        body = self.expect(lambda x: (x / unit) ** k, top=top) * np.float64(unit) ** k
        return float(body + np.exp(last) / decay)

    def central_moment(self, k: int) -> float:
        """The second or the third."""
        raw = np.array([self.moment(j) for j in range(1, k + 1)])
        if raw[-1] == math.inf:
            return math.inf
        mean, variance = raw[0], raw[1] - raw[0] ** 2
        if variance < 1e-3 * raw[1]:  # the difference has lost its digits
            return float(self.expect(lambda x: (x - mean) ** k))
        return float(variance if k == 2 else raw[2] - 3 * mean * variance - mean**3)

    def laplace(self, s: Array) -> Array:
        if self.rate is not None:
            return self.rate / (self.rate + s)
        return self.expect(lambda x: np.exp(-x[:, None] * s))


def _elementwise(f: Function, values: ArrayLike) -> Any:
    """Applies a function of flat arrays to a number or to an array of any shape."""
    array = np.asarray(values, dtype=complex if np.iscomplexobj(values) else float)
    with np.errstate(all="ignore"):
        result = np.where(np.isnan(array), np.nan, f(array.ravel()).reshape(array.shape))
    return result if array.ndim else result.item()


@dataclass(frozen=True, repr=False)
class Distribution:
    """The law of a time that is not negative, and may be infinite (the event never comes).

    Make one with ``weibull(shape=2, scale=1000)`` and its like. Its methods take numbers or arrays.
    """

    standard: Shape
    scale: float = 1.0
    shift: float = 0.0
    text: str = field(default="", compare=False)

    def __repr__(self) -> str:
        return self.text

    def cumulative_hazard(self, t: ArrayLike) -> Any:
        """-log P(X > t)."""

        def at(times: Array) -> Array:
            x = (times - self.shift) / self.scale
            h = np.where(x == np.inf, -np.log(self.defect), 0.0) if np.isinf(x).any() else np.zeros(x.shape)
            inside = (x >= 0) & (x < np.inf)
            h[inside] = self.standard.cumulative(x[inside])
            return h + 0.0

        return _elementwise(at, t)

    def inverse_hazard(self, h: ArrayLike) -> Any:
        """The least time at which the cumulative hazard reaches h."""

        def at(levels: Array) -> Array:
            low, high = self.standard.support
            x = np.where(levels == 0, low, np.where(levels > 0, high, np.nan))
            inside = (levels > 0) & (levels < np.inf)
            x[inside] = self.standard.inverse(levels[inside])
            return self.shift + self.scale * x

        return _elementwise(at, h)

    def cdf(self, t: ArrayLike) -> Any:
        """P(X <= t)."""
        return _elementwise(lambda x: -np.expm1(-self.cumulative_hazard(x)), t)

    def sf(self, t: ArrayLike) -> Any:
        """P(X > t)."""
        return _elementwise(lambda x: np.exp(-self.cumulative_hazard(x)), t)

    def ppf(self, p: ArrayLike) -> Any:
        """The least t with P(X <= t) >= p."""
        return _elementwise(lambda x: self.inverse_hazard(-np.log1p(-x)), p)

    def isf(self, q: ArrayLike) -> Any:
        """The least t with P(X > t) <= q."""
        return _elementwise(lambda x: self.inverse_hazard(-np.log(x)), q)

    def pdf(self, t: ArrayLike) -> Any:
        """The density of the continuous part: ``atoms`` has the rest."""

        def at(times: Array) -> Array:
            x = (times - self.shift) / self.scale
            density = np.zeros(x.shape)
            inside = (x >= 0) & (x < np.inf)
            density[inside] = self.standard.density(x[inside]) / self.scale
            return density

        return _elementwise(at, t)

    @np.errstate(all="ignore")
    def moment(self, k: int) -> float:
        """E X^k for a whole k; infinite where it diverges."""
        total = np.float64(self.shift) ** k
        for j in range(1 if self.shift else max(k, 1), k + 1):
            weight = math.comb(k, j) * np.float64(self.shift) ** (k - j) * np.float64(self.scale) ** j
            total += weight * self.standard.moment(j)
        return float(total)

    def mean(self) -> float:
        """The mean; infinite where it diverges."""
        return self.moment(1)

    @np.errstate(all="ignore")
    def sd(self) -> float:
        """The standard deviation; infinite where it diverges."""
        return self.scale * math.sqrt(self.standard.central_moment(2))

    @np.errstate(all="ignore")
    def skewness(self) -> float:
        """Infinite where the third moment diverges, and 0 for a constant."""
        third = self.standard.central_moment(3)
        if third in (0, math.inf):
            return third
        return float(third / np.float64(self.standard.central_moment(2)) ** 1.5)

    def laplace(self, s: ArrayLike) -> Any:
        """The Laplace-Stieltjes transform E exp(-sX), to which an infinite time adds nothing."""
        if np.any(np.real(s) < 0):
            raise InputError(f"laplace({self}, s): s must be 0 or more")
        return _elementwise(lambda z: np.exp(-z * self.shift) * self.standard.laplace(z * self.scale), s)

    @np.errstate(all="ignore")
    def expect(self, f: Callable[[Array], ArrayLike], breaks: Iterable[float] = ()) -> Any:
        """E f(X), to a relative 1e-11 or so in each component.

        f maps n times to an array whose first axis has length n, and is called at infinity if the law has
        a defect. ``breaks`` are times at which f is not smooth: they save work, and are not required.
        """
        x = (np.array(list(breaks), dtype=float) - self.shift) / self.scale
        total = self.standard.expect(
            lambda y: np.asarray(f(self.shift + self.scale * y)), x[(x > 0) & (x < np.inf)]
        )
        if self.defect:
            total = total + self.defect * np.asarray(f(np.array([np.inf])))[0]
        return total if np.ndim(total) else total.item()

    def phase_type(self) -> Phases | None:
        """The starting chances and the sub-generator, if the time is that to absorption in a finite chain."""
        phases = None if self.shift else self.standard.phase_type()
        return None if phases is None else (phases[0].copy(), phases[1] / self.scale)

    @property
    def rate(self) -> float | None:
        """The rate of an exponential law without a shift, 0 for a time that never comes, and else None."""
        rate = self.standard.rate
        return None if rate is None or self.shift else rate / self.scale

    @property
    def constant(self) -> float | None:
        """The value of a time that has only one (infinity if it never comes), and else None."""
        low, high = self.support
        return low if low == high else None

    @property
    def never(self) -> bool:
        """Whether the time is always infinite."""
        return self.support[0] == math.inf

    @property
    def defect(self) -> float:
        """The chance that the time is infinite."""
        return self.standard.defect

    @property
    def atoms(self) -> tuple[Array, Array]:
        """The finite values that have a chance of their own, in order, and those chances."""
        values, chances = self.standard.atoms
        return self.shift + self.scale * values, chances

    @property
    def breaks(self) -> tuple[float, ...]:
        """The times, in order, at which the cdf is known not to be smooth, with the support's ends."""
        return tuple(self.shift + self.scale * x for x in self.standard.breaks)

    @property
    def support(self) -> tuple[float, float]:
        """The least and the most that it can be."""
        low, high = self.standard.support
        return self.shift + self.scale * low, self.shift + self.scale * high

    @property
    def typical(self) -> float:
        """About the median of the finite values, and cheap to find."""
        return self.shift + self.scale * self.standard.typical
