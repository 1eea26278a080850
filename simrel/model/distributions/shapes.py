"""The shapes that have a formula, and lists of values."""

import math
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np

from simrel.model.distributions.base import MAX_PHASES, Phases, Shape
from simrel.model.distributions.numerics import Array, Function, gauss

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def special() -> ModuleType:
    """Imported on use: an exponential or Weibull model starts faster without it."""
    import scipy.special

    return scipy.special


def from_tails(lower: Array, upper: Array) -> Array:
    """The cumulative hazard, from whichever of the two tail probabilities is the smaller."""
    return np.where(lower < 0.5, -np.log1p(-lower), -np.log(upper))


@dataclass(frozen=True)
class Exponential(Shape):
    """The standard exponential law."""

    rate = 1.0
    typical = math.log(2)

    def cumulative(self, x: Array) -> Array:
        return x

    def inverse(self, h: Array) -> Array:
        return h

    def density(self, x: Array) -> Array:
        return np.exp(-x)

    def moment(self, k: int) -> float:
        return float(math.factorial(k)) if k <= 170 else math.inf


@dataclass(frozen=True)
class Weibull(Shape):
    """The standard Weibull law."""

    shape: float

    def cumulative(self, x: Array) -> Array:
        return x**self.shape

    def inverse(self, h: Array) -> Array:
        return h ** (1 / self.shape)

    def density(self, x: Array) -> Array:
        survival = np.exp(-(x**self.shape))
        return np.where(survival > 0, self.shape * x ** (self.shape - 1) * survival, 0.0)

    def moment(self, k: int) -> float:
        return math.gamma(1 + k / self.shape) if k / self.shape < 170 else math.inf

    @property
    def typical(self) -> float:
        return math.log(2) ** (1 / self.shape)


@dataclass(frozen=True)
class Lognormal(Shape):
    """The standard lognormal law."""

    sigma: float
    typical = 1.0

    def cumulative(self, x: Array) -> Array:
        return -special().log_ndtr(-np.log(x) / self.sigma)

    def inverse(self, h: Array) -> Array:
        return np.exp(-self.sigma * special().ndtri_exp(-h))

    def density(self, x: Array) -> Array:
        log = np.log(x)
        return (
            np.where(x > 0, np.exp(-((log / self.sigma) ** 2) / 2 - log - _LOG_ROOT_TWO_PI), 0) / self.sigma
        )

    def moment(self, k: int) -> float:
        return float(np.exp((k * self.sigma) ** 2 / 2))


@dataclass(frozen=True)
class Gamma(Shape):
    """The standard gamma law."""

    shape: float

    def cumulative(self, x: Array) -> Array:
        a = self.shape
        h = np.empty(x.shape)
        early = x < self.typical
        h[early] = -np.log1p(-special().gammainc(a, x[early]))
        h[~early] = -np.log(special().gammaincc(a, x[~early]))
        # Where the survival underflows, Legendre's continued fraction gives its logarithm.
        far = (h > 600) & (x > a + 1)
        if far.any():
            fraction = late = x[far]
            for n in range(30, 0, -1):
                fraction = late + (2 * n - 1 - a) + n * (a - n) / fraction
            h[far] = late - a * np.log(late) + math.lgamma(a) + np.log(fraction)
        return h

    def density(self, x: Array) -> Array:
        return np.exp(special().xlogy(self.shape - 1, x) - x - math.lgamma(self.shape))

    def moment(self, k: int) -> float:
        return math.prod(self.shape + j for j in range(k))

    def central_moment(self, k: int) -> float:
        return (k - 1) * self.shape

    def laplace(self, s: Array) -> Array:
        return np.exp(-self.shape * special().log1p(s))

    def phase_type(self) -> Phases | None:
        n = int(self.shape)
        if n != self.shape or n > MAX_PHASES:
            return None
        return np.eye(1, n)[0], np.eye(n, k=1) - np.eye(n)

    @property
    def typical(self) -> float:
        return float(special().gammaincinv(self.shape, 0.5))


@dataclass(frozen=True)
class Uniform(Shape):
    """The standard uniform law."""

    support = (0.0, 1.0)
    typical = 0.5

    def cumulative(self, x: Array) -> Array:
        return -np.log1p(-np.minimum(x, 1))

    def inverse(self, h: Array) -> Array:
        return -np.expm1(-h)

    def density(self, x: Array) -> Array:
        return np.where(x <= 1, 1.0, 0.0)

    def moment(self, k: int) -> float:
        return 1 / (k + 1)


@dataclass(frozen=True)
class Triangular(Shape):
    """The standard triangular law."""

    mode: float
    support = (0.0, 1.0)

    def cumulative(self, x: Array) -> Array:
        c, x = self.mode, np.minimum(x, 1)
        lower = np.where(x < c, x * x / c, c + (x - c) * (2 - x - c) / (1 - c))
        upper = np.where(x < c, 1 - c + (c - x) * (c + x) / c, (1 - x) ** 2 / (1 - c))
        return np.where(x < 1, from_tails(lower, upper), np.inf)

    def inverse(self, h: Array) -> Array:
        c, p, q = self.mode, -np.expm1(-h), np.exp(-h)
        return np.where(p <= c, np.sqrt(p * c), (p + c * q) / (1 + np.sqrt(q * (1 - c))))

    def density(self, x: Array) -> Array:
        return np.where(x <= 1, 2 * np.fmin(x / self.mode, (1 - x) / (1 - self.mode)), 0.0)

    def moment(self, k: int) -> float:
        return 2 * sum(self.mode**j for j in range(k + 1)) / ((k + 1) * (k + 2))

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(sorted({0.0, self.mode, 1.0}))


@dataclass(frozen=True)
class Normal(Shape):
    """Unit variance about ``centre``, truncated at zero."""

    centre: float

    def _hazard(self, x: Array) -> Array:
        return math.sqrt(2 / math.pi) / special().erfcx((x - self.centre) / math.sqrt(2))

    def cumulative(self, x: Array) -> Array:
        h = special().log_ndtr(self.centre) - special().log_ndtr(self.centre - x)
        near = x * (1 + abs(self.centre)) < 1  # the difference above cancels here
        h[near] = gauss(self._hazard, 0.0, x[near])
        return h

    def density(self, x: Array) -> Array:
        return np.exp(-((x - self.centre) ** 2) / 2 - _LOG_ROOT_TWO_PI - special().log_ndtr(self.centre))

    def moment(self, k: int) -> float:
        if self.centre < -3:  # the recurrence cancels
            return super().moment(k)
        before, last = 1.0, self.centre + float(self._hazard(np.zeros(1))[0])
        for j in range(1, k):
            before, last = last, self.centre * last + j * before
        return last

    @property
    def typical(self) -> float:
        return self.centre - float(special().ndtri_exp(special().log_ndtr(self.centre) - math.log(2)))


class _Discrete(Shape):
    """A law that has only atoms."""

    def density(self, x: Array) -> Array:
        return np.zeros(x.shape)

    def expect(self, f: Function, breaks: Array | tuple[()] = (), top: float = 700.0) -> Array:
        values, chances = self.atoms
        return np.tensordot(chances, f(values), axes=1)


@dataclass(frozen=True)
class Values(_Discrete):
    """Finite values in order, with their chances, or else each with an equal one."""

    values: tuple[float, ...]
    chances: tuple[float, ...] = ()

    @cached_property
    def _array(self) -> Array:
        return np.array(self.values)

    @cached_property
    def _levels(self) -> Array:
        """The cumulative hazard once 0, 1, 2, ... values have passed."""
        if self.chances:
            return from_tails(
                np.append(0, np.cumsum(self.chances)).clip(0, 1),
                np.append(np.cumsum(self.chances[::-1])[::-1], 0).clip(0, 1),
            )
        shares = np.arange(len(self.values) + 1) / len(self.values)
        return from_tails(shares, shares[::-1])

    def cumulative(self, x: Array) -> Array:
        return self._levels[np.searchsorted(self._array, x, side="right")]

    def inverse(self, h: Array) -> Array:
        # The slack keeps ppf(i / n) on the i-th value, however the logarithms round.
        return self._array[np.searchsorted(self._levels[1:], h * (1 - 1e-14))]

    @property
    def support(self) -> tuple[float, float]:
        return self.values[0], self.values[-1]

    @property
    def atoms(self) -> tuple[Array, Array]:
        values, places = np.unique(self._array, return_inverse=True)
        weights = np.bincount(places, self.chances or None)
        return values, weights / weights.sum()

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys(self.values))

    @property
    def typical(self) -> float:
        return (
            float(self.inverse(np.array(math.log(2)))) if self.chances else self.values[len(self.values) // 2]
        )


@dataclass(frozen=True)
class Never(Shape):
    """The time of an event that does not come."""

    support = (math.inf, math.inf)
    typical = math.inf
    defect = 1.0
    rate = 0.0

    def cumulative(self, x: Array) -> Array:
        return np.zeros(x.shape)

    def inverse(self, h: Array) -> Array:
        return np.full(h.shape, np.inf)

    def density(self, x: Array) -> Array:
        return np.zeros(x.shape)

    def expect(self, f: Function, breaks: Array | tuple[()] = (), top: float = 700.0) -> Array:
        return np.zeros_like(f(np.zeros(1))[0])

    def laplace(self, s: Array) -> Array:
        return np.zeros(s.shape)

    def phase_type(self) -> None:
        return None


@dataclass(frozen=True)
class Loglogistic(Shape):
    """Survival 1 / (1 + x^shape)."""

    shape: float

    def cumulative(self, x: Array) -> Array:
        return np.logaddexp(0.0, self.shape * np.log(x))

    def inverse(self, h: Array) -> Array:
        return np.exp((h + np.log(-np.expm1(-h))) / self.shape)

    def density(self, x: Array) -> Array:
        return np.nan_to_num(
            self.shape * x ** (self.shape - 1) * np.exp(-2 * self.cumulative(x)), posinf=np.inf
        )

    def moment(self, k: int) -> float:
        angle = math.pi * k / self.shape
        return angle / math.sin(angle) if k < self.shape else math.inf


@dataclass(frozen=True)
class Geometric(_Discrete):
    """The number of trials up to the first success.

    Each trial that fails adds the cumulative hazard ``step``.
    """

    step: float

    def cumulative(self, x: Array) -> Array:
        return np.floor(x) * self.step

    def inverse(self, h: Array) -> Array:
        return np.maximum(np.ceil(h / self.step * (1 - 1e-14)), 1.0)

    @property
    def support(self) -> tuple[float, float]:
        return 1.0, math.inf

    @property
    def atoms(self) -> tuple[Array, Array]:
        """Up to where the rest has a chance below 2⁻⁶⁴."""
        trials = np.arange(1.0, math.ceil(45 / self.step) + 1)
        return trials, -math.expm1(-self.step) * np.exp(-self.step * (trials - 1))

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(self.atoms[0].tolist())
