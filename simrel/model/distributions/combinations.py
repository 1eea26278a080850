"""Sums, multiples and mixtures of times."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp

from simrel.errors import InputError
from simrel.model.distributions.arguments import show
from simrel.model.distributions.base import MAX_PHASES, Distribution, Phases, Shape
from simrel.model.distributions.numerics import Array
from simrel.model.distributions.phases import PhaseType
from simrel.model.distributions.shapes import Exponential, Gamma, Never, Values, from_tails

MOST_VALUES = 1_000_000
# The tanh-sinh rule on (0, 1): each node's distance from the nearer end, and its weight.
_STEPS = np.arange(0, 57) / 16
_NEAR = 1 / (1 + np.exp(np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi * np.cosh(_STEPS) * _NEAR * (1 - _NEAR) / 16 * np.where(_STEPS > 0, 1.0, 0.5)


@dataclass(frozen=True)
class Mixture(Shape):
    """One of several times, chosen with these chances."""

    chances: tuple[float, ...]
    laws: tuple[Distribution, ...]

    def _mean(self, values: list) -> Array:
        return np.tensordot(self.chances, np.array(values), axes=1)

    def cumulative(self, x: Array) -> Array:
        each = np.array([law.cumulative_hazard(x) for law in self.laws])
        ended = self._mean(list(-np.expm1(-each)))
        return np.where(
            ended < 0.5, -np.log1p(-ended), -logsumexp(-each, b=np.array(self.chances)[:, None], axis=0)
        )

    def density(self, x: Array) -> Array:
        return self._mean([law.pdf(x) for law in self.laws])

    def moment(self, k: int) -> float:
        return float(self._mean([law.moment(k) for law in self.laws]))

    def laplace(self, s: Array) -> Array:
        return self._mean([law.laplace(s) for law in self.laws])

    @property
    def atoms(self) -> tuple[Array, Array]:
        values, places = np.unique(np.concatenate([law.atoms[0] for law in self.laws]), return_inverse=True)
        weights = np.concatenate([p * law.atoms[1] for p, law in zip(self.chances, self.laws, strict=True)])
        return values, np.bincount(places, weights, len(values)).astype(float)

    @property
    def support(self) -> tuple[float, float]:
        return min(law.support[0] for law in self.laws), max(law.support[1] for law in self.laws)

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(sorted({x for law in self.laws for x in law.breaks}))

    @property
    def defect(self) -> float:
        return float(self._mean([law.defect for law in self.laws]))

    @property
    def reach(self) -> float:
        return min(law.standard.reach for law in self.laws)

    def phase_type(self) -> Phases | None:
        each = [phases for law in self.laws if (phases := law.phase_type())]
        if len(each) < len(self.laws) or sum(len(start) for start, _ in each) > MAX_PHASES:
            return None
        starts = [p * start for p, (start, _) in zip(self.chances, each, strict=True)]
        return np.concatenate(starts), block_diag(*(matrix for _, matrix in each))


@dataclass(frozen=True)
class Sum(Shape):
    """Two independent, finite times, one after the other. Neither has atoms."""

    first: Distribution
    second: Distribution

    @cached_property
    def _marks(self) -> list[Array]:
        """Of each law, the times at which its density may change its course."""
        return [
            np.append(law.breaks, law.ppf([1e-4, 0.1, 0.5, 0.9, 0.9999])) for law in (self.first, self.second)
        ]

    def _convolved(self, x: Array, *functions: str) -> list[Array]:
        """The first's density, convolved with each of these functions of the second."""
        found = [np.zeros(len(x)) for _ in functions]
        for begin in range(0, len(x), 256):
            own = x[begin : begin + 256, None]
            # Each half is measured from its own end, where a density may have a pole.
            for side in (0, 1):
                marks = [
                    np.broadcast_to(self._marks[side], (len(own), len(self._marks[side]))),
                    own - self._marks[1 - side],
                ]
                edges = np.sort(np.clip(np.hstack([0 * own, own / 2, *marks]), 0, own / 2))
                rows, pieces = np.nonzero(np.diff(edges) > 0)
                low, high = edges[rows, pieces, None], edges[rows, pieces + 1, None]
                near = np.hstack([low + (high - low) * _NEAR, high - (high - low) * _NEAR])
                y, rest = (near, own[rows] - near)[:: -1 if side else 1]
                weights = np.nan_to_num(self.first.pdf(y), posinf=0.0) * (high - low) * np.tile(_WEIGHTS, 2)
                for total, name in zip(found, functions, strict=True):
                    values = np.nan_to_num(getattr(self.second, name)(rest), posinf=0.0)
                    np.add.at(total, begin + rows, (weights * values).sum(axis=1))
        return found

    def cumulative(self, x: Array) -> Array:
        ended, lasting = self._convolved(x, "cdf", "sf")
        return from_tails(ended, lasting + self.first.sf(x))

    def density(self, x: Array) -> Array:
        return self._convolved(x, "pdf")[0]

    def moment(self, k: int) -> float:
        return float(
            sum(math.comb(k, j) * self.first.moment(j) * self.second.moment(k - j) for j in range(1, k))
            + self.first.moment(k)
            + self.second.moment(k)
        )

    def laplace(self, s: Array) -> Array:
        return np.asarray(self.first.laplace(s) * self.second.laplace(s))

    @property
    def support(self) -> tuple[float, float]:
        (a, b), (c, d) = self.first.support, self.second.support
        return a + c, b + d

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(sorted({a + b for a in self.first.breaks for b in self.second.breaks}))

    @property
    def reach(self) -> float:
        return min(300.0, self.first.standard.reach, self.second.standard.reach)

    @property
    def typical(self) -> float:
        return self.first.typical + self.second.typical


def scaled(law: Distribution, factor: float) -> Distribution:
    """The law of a multiple of a time."""
    text = f"{show(factor)} * ({law})"
    if not factor:
        return Distribution(Values((0.0,)), text=text)
    if isinstance(law.standard, Values):
        return Distribution(
            Values(tuple(factor * x for x in law.standard.values), law.standard.chances), text=text
        )
    return Distribution(law.standard, law.scale * factor, law.shift * factor, text)


def added(first: Distribution, second: Distribution) -> Distribution:
    """The law of the sum of two independent times."""
    text = f"{first} + {second}"
    if first.never or second.never:
        return Distribution(Never(), text=text)
    if isinstance(first.standard, Values) and isinstance(second.standard, Values):
        if len(first.standard.values) * len(second.standard.values) > MOST_VALUES:
            raise InputError(f"this sum has more than {MOST_VALUES:,} values; model its times as two states")
        values = np.add.outer(first.standard.values, second.standard.values)
        order, shares = np.argsort(values, axis=None), list[float]()
        if first.standard.chances or second.standard.chances:
            sides = [
                np.array(own.chances or [1.0] * len(own.values)) for own in (first.standard, second.standard)
            ]
            shares = np.outer(sides[0] / sides[0].sum(), sides[1] / sides[1].sum()).ravel()[order].tolist()
        return Distribution(Values(tuple(values.ravel()[order].tolist()), tuple(shares)), text=text)
    for one, other in ((first, second), (second, first)):
        if one.constant is not None:
            return Distribution(other.standard, other.scale, other.shift + one.constant, text)
    shift = first.shift + second.shift
    first, second = (Distribution(law.standard, law.scale, text=law.text) for law in (first, second))
    shapes = [
        1.0 if isinstance(s, Exponential) else s.shape if isinstance(s, Gamma) else None
        for s in (first.standard, second.standard)
    ]
    if shapes[0] and shapes[1] and first.scale == second.scale:
        return Distribution(Gamma(shapes[0] + shapes[1]), first.scale, shift, text)
    if (a := first.phase_type()) and (b := second.phase_type()) and len(a[0]) + len(b[0]) <= 200:
        matrix = block_diag(a[1], b[1])
        matrix[: len(a[0]), len(a[0]) :] = np.outer(-a[1].sum(axis=1), b[0]).clip(0)
        fastest = -matrix.diagonal().min()
        start = tuple(np.append(a[0], np.zeros(len(b[0]))).tolist())
        return Distribution(
            PhaseType(start, tuple(map(tuple, (matrix / fastest).tolist()))), 1 / fastest, shift, text
        )
    for one, other in ((first, second), (second, first)):
        values, chances = one.atoms
        if 0 < len(values) <= 200 and chances.sum() > 1 - 1e-12:
            laws = tuple(Distribution(other.standard, other.scale, value) for value in values.tolist())
            return Distribution(Mixture(tuple(chances.tolist()), laws), 1.0, shift, text)
        if isinstance(one.standard, Mixture) and (len(values) or one.defect):
            laws = tuple(added(scaled(law, one.scale), other) for law in one.standard.laws)
            return Distribution(Mixture(one.standard.chances, laws), 1.0, shift, text)
    if any(len(law.atoms[0]) or law.defect or isinstance(law.standard, Sum) for law in (first, second)):
        raise InputError(
            "this sum is too intricate to compute; model its times as states that follow each other"
        )
    return Distribution(Sum(first, second), 1.0, shift, text)
