"""Laws from elsewhere: SciPy's, and any object with a quantile function."""

import math
import pickle
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2b
from typing import Any

import numpy as np

from simrel.errors import InputError
from simrel.model.distributions import copying
from simrel.model.distributions.base import Shape
from simrel.model.distributions.numerics import LARGEST, Array, Inverse, first_above, gauss, subdivide

# SciPy's newer random variables, and surpyval's models, have other names for the same methods.
_SYNONYMS = {"ppf": ("icdf", "qf"), "isf": ("iccdf",), "sf": ("ccdf",), "logsf": ("logccdf",), "cdf": ("ff",)}
# 1 - q still has four good digits of q here, so a plain ppf can be trusted this far.
_PLAIN_REACH = 40 * math.log(2)


def method(source: object, name: str) -> Any:
    names = (name, *_SYNONYMS.get(name, ()))
    if name == "ppf" and hasattr(source, "CDF"):  # of the `reliability` package, whose other methods plot
        names += ("quantile",)
    return next(filter(callable, (getattr(source, own, None) for own in names)), None)


def call(source: object, name: str, points: Array) -> Array:
    """A method of the source on an array, even if it was written for one number at a time."""
    function = method(source, name)
    if not points.size:
        return np.empty(0)
    with warnings.catch_warnings(action="ignore"):
        try:
            return np.array(function(points), dtype=float).reshape(points.shape)
        except (TypeError, ValueError, ArithmeticError):
            return np.array([_call_once(function, point) for point in points.tolist()])


def _call_once(function: Any, point: float) -> float:
    try:
        return float(function(point))
    except (ValueError, ArithmeticError):
        return math.nan


@np.errstate(all="ignore")
def probes_of(source: object) -> Array:
    """Some values of each of its methods, since a copy may have lost what only some of them use."""
    found = [call(source, name, np.array([0.1, 0.5, 0.9])) for name in ("ppf", "isf") if method(source, name)]
    times = found[0] if found else 4.0 ** np.arange(-10.0, 15.0)
    return np.concatenate(
        [*found, *(call(source, name, times) for name in ("cdf", "sf", "pdf") if method(source, name))]
    )


def fingerprint(source: object) -> Hashable:
    """Equal for objects that are equal by value, as far as that can be told."""
    try:
        return blake2b(pickle.dumps(source), digest_size=16).digest()
    except (pickle.PicklingError, TypeError, AttributeError):
        return id(source)


class Integrated:
    """A source that has only a density, with the cdf and sf that SciPy would integrate anew for each time."""

    @np.errstate(all="ignore")
    def __init__(self, source: Any, low: float, high: float) -> None:
        self.source = source
        steps = 2.0 ** np.concatenate([np.arange(-200, -30), np.arange(-30, 40, 0.125), np.arange(40, 200)])
        edges = np.unique(np.concatenate([[low, high], low + steps, high - steps]).clip(low, high))
        edges = edges[edges < math.inf]
        starts, parts = subdivide(self.pdf, edges)
        self.edges, parts = np.append(np.sort(starts), edges[-1]), parts[np.argsort(starts)]
        self.below, self.above = np.append(0, parts.cumsum()), np.append(parts[::-1].cumsum()[::-1], 0)
        if not abs(self.below[-1] - 1) < 1e-7:
            raise InputError(
                f"the pdf integrates to {self.below[-1]:.8g}, not 1; mend it, or give the cdf too"
            )

    def pdf(self, x: Array) -> Array:
        return np.nan_to_num(call(self.source, "pdf", x), posinf=0.0)

    def _place(self, x: Array) -> tuple[Array, Array]:
        x = x.clip(self.edges[0], self.edges[-1])
        return x, np.searchsorted(self.edges[1:-1], x, side="right")

    def cdf(self, x: Array) -> Array:
        x, i = self._place(x)
        return (self.below[i] + gauss(self.pdf, self.edges[i], x)) / self.below[-1]

    def sf(self, x: Array) -> Array:
        x, i = self._place(x)
        return (self.above[i + 1] + gauss(self.pdf, x, self.edges[i + 1])) / self.below[-1]


@dataclass(frozen=True)
class Foreign(Shape):
    """Another library's law.

    ``trusted`` names the source's methods that are worth calling; the rest follow from them.

    Where the source can no longer resolve its upper tail, the tail goes on as a Weibull law's would.
    """

    key: Hashable
    source: Any = field(compare=False)
    trusted: frozenset[str]
    ends: tuple[float, float]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "source": (copying.pickled(self.source), probes_of(self.source)),
            "_solver": None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        content, probes = state["source"]
        vars(self).update(state, source=pickle.loads(content))
        del vars(self)["_solver"]
        if not copying.same(probes_of(self.source), probes):
            raise copying.changed(self.source)

    @property
    def support(self) -> tuple[float, float]:
        return self.ends

    def _own_cumulative(self, x: Array) -> Array:
        h = -np.log1p(-call(self.source, "cdf", x).clip(0, 1))
        if "sf" in self.trusted:
            late = ~(h < math.log(2))
            h[late] = -np.log(call(self.source, "sf", x[late]).clip(0, 1))
        # Formulas break down at absurd times, where the answer is plain.
        return np.where(np.isnan(h), np.where(x < 1, 0.0, np.inf), h)

    @cached_property
    def _solver(self) -> Inverse:
        return Inverse(self._own_cumulative, np.array(self.ends).clip(0, LARGEST))

    def _own_inverse(self, h: Array) -> Array:
        x = np.full(h.shape, np.nan)
        late = (h > math.log(2)) & bool({"isf", "sf"} & self.trusted)
        if "ppf" in self.trusted:
            x[~late] = call(self.source, "ppf", -np.expm1(-h[~late]))
        if "isf" in self.trusted:
            x[late] = call(self.source, "isf", np.exp(-h[late]))
        if {"ppf", "cdf"} <= self.trusted and method(self.source, "pdf"):
            # Some of SciPy's searches (invgauss's, for one) return huge times for tiny probabilities.
            tiny = np.flatnonzero(h < 1e-6)
            x[tiny[~(call(self.source, "cdf", x[tiny]) <= 1.001 * h[tiny] + 1e-14)]] = np.nan
        missing = np.isnan(x)
        if missing.any():
            by_ends = np.where(h[missing] < 1, *self.ends)
            x[missing] = self._solver(h[missing]) if "cdf" in self.trusted else by_ends
        return x.clip(*self.ends)

    @cached_property
    @np.errstate(all="ignore")
    def _tail(self) -> tuple[float, float, float]:
        """The reach, the time there, and the power of the cumulative hazard that the time then follows."""
        for reach in (600.0, 200.0, 80.0, 45.0, _PLAIN_REACH):
            before, near, last = self._own_inverse(np.array([0.9 * reach, reach - 1e-3, reach]))
            if before < near < last < math.inf and self._confirmed(reach, near, last):
                break
        power = math.log(last / before) / -math.log(0.9) if 0 < before < last < math.inf else 0.0
        return reach, float(last), power

    def _confirmed(self, h: float, near: float, x: float) -> bool:
        """Whether the source's other methods bear out its times x at h, and ``near`` at h - 1e-3."""
        if "cdf" not in self.trusted or abs(self._own_cumulative(np.array([x]))[0] - h) < 1e-3:
            return True
        if not method(self.source, "pdf"):
            return "sf" not in self.trusted
        return abs(np.log(self.density(np.array([x]))[0] * (x - near) / 1e-3) + h) < 0.1

    @cached_property
    @np.errstate(all="ignore")
    def _sound_until(self) -> float:
        """The time from which the source's survival function is less accurate than its quantiles."""
        if "cdf" not in self.trusted:
            return 0.0
        levels = np.array([10.0, 20.0, self.reach])
        times = self._own_inverse(levels)
        sound = "isf" not in self.trusted or np.abs(self._own_cumulative(times) / levels - 1).max() < 1e-9
        return math.inf if sound else float(times[0])

    @property
    def reach(self) -> float:
        return self._tail[0]

    def cumulative(self, x: Array) -> Array:
        reach, last, power = self._tail
        h = np.where(x >= self.ends[1], np.inf, reach * (x / last) ** (1 / power if power else np.inf))
        known = (x < last) & (x < self.ends[1])
        direct = known & (x < self._sound_until)
        if direct.any():
            h[direct] = self._own_cumulative(x[direct])
        if (known := known & ~direct).any():
            h[known] = first_above(lambda level: self._own_inverse(np.minimum(level, reach)), x[known])
        return h

    def inverse(self, h: Array) -> Array:
        reach, last, power = self._tail
        x = np.minimum(last * (h / reach) ** power, self.ends[1])
        x[h < reach] = np.minimum(self._own_inverse(h[h < reach]), last)
        return x

    def density(self, x: Array) -> Array:
        if method(self.source, "pdf"):
            return np.nan_to_num(call(self.source, "pdf", x), posinf=np.inf)
        h = self.cumulative(x)
        slope = (self.inverse(h * (1 + 1e-5)) - self.inverse(h * (1 - 1e-5))) / (2e-5 * h)
        return np.where(slope > 0, np.exp(-h) / slope, 0.0)

    @cached_property
    @np.errstate(all="ignore")
    def _defect(self) -> float:
        if self._tail[1] < math.inf:
            return 0.0
        return math.exp(-self.cumulative(np.array([LARGEST]))[0])

    @cached_property
    @np.errstate(all="ignore")
    def _atoms(self) -> tuple[Array, Array]:
        """Found as flat stretches of the quantile function, so one with a chance under 1e-3 may be missed."""
        if method(self.source, "pdf"):
            return np.empty(0), np.empty(0)
        values, counts = np.unique(self.inverse(-np.log(np.arange(1, 2048) / 2048)), return_counts=True)
        values = values[(counts > 1) & (values < math.inf)]
        before = np.where(values > 0, self.cumulative(np.nextafter(values, 0)), 0.0)
        return values, np.exp(-before) - np.exp(-self.cumulative(values))

    @property
    def atoms(self) -> tuple[Array, Array]:
        return self._atoms

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(sorted({*super().breaks, *self._atoms[0].tolist()}))

    @property
    def defect(self) -> float:
        return self._defect
