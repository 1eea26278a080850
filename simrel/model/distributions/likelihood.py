"""Laws fitted by maximum likelihood to censored and truncated times. See docs/methods/fitting.md."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simrel.errors import InputError
from simrel.model.distributions.numerics import Array
from simrel.model.distributions.observations import Observations
from simrel.model.problems import clip, suggest

FAMILIES = ("exponential", "weibull", "lognormal", "gamma", "loglogistic")
WIDEST = math.log(1e4)  # a shape beyond this factor from 1 has run to its bound; gamma's is the square of one
GRID, GRID_REACH, MANY_FAILURES = 97, 8.0, 500


def family_of(name: object) -> str:
    key = str(name).lower().replace("-", "").replace("_", "")
    if key not in FAMILIES:
        raise InputError(f"`{clip(name)}` is no family that can be fitted{suggest(key, FAMILIES)}")
    return key


def _logs(family: str, z: Array, k: Any, which: str) -> Array:
    """Of the survival function, cdf or density of z = k (log t − m).

    A gamma law has the shape k² and the mean e^m.
    """
    from scipy import special

    if family == "gamma":
        shape = k * k
        x = shape * np.exp(z / k)
        density = shape * (np.log(shape) + z / k) - x - special.gammaln(shape) - np.log(k)
        if which == "pdf":
            return np.asarray(density)
        tail = (special.gammaincc if which == "sf" else special.gammainc)(shape, x)
        return np.where(tail > 1e-290, np.log(tail), density + np.log(k / (1 + abs(x - shape))))
    if family == "lognormal":
        return np.asarray(
            -z * z / 2 - math.log(2 * math.pi) / 2
            if which == "pdf"
            else special.log_ndtr(-z if which == "sf" else z)
        )
    if family == "loglogistic":
        return np.asarray(-np.logaddexp(0, z) * (which != "cdf") - np.logaddexp(0, -z) * (which != "sf"))
    return (
        np.where(z < -30, z, np.log(-np.expm1(-np.exp(z))))
        if which == "cdf"
        else z * (which == "pdf") - np.exp(z)
    )


@dataclass
class Likelihood:
    """That of one family, over points (a, log k), in which it is nearly elliptic: m = centre + a / k."""

    family: str
    data: Observations

    def __post_init__(self) -> None:
        data = self.data
        exact = data.failed & (data.since == data.times)
        with np.errstate(divide="ignore"):
            times, since, entry = np.log(data.times), np.log(data.since), np.log(data.entry)
        self.centre = float(np.average(times[data.failed], weights=data.counts[data.failed]))
        self.size = 1 if self.family == "exponential" else 2

        def rows(chosen: Any, *logs: Array) -> tuple[Array, ...]:
            return data.counts[chosen], *(own[chosen] - self.centre for own in logs)

        self._exact, self._between = rows(exact, times), rows(data.failed & ~exact, since, times)
        self._alive, self._entered = rows(~data.failed & (data.times > 0), times), rows(data.entry > 0, entry)
        self._jacobian = float(data.counts[exact] @ times[exact])

    @np.errstate(all="ignore")
    def __call__(self, points: Array) -> Array:
        """The log-likelihood at points [..., size]."""
        a, k = points[..., :1], np.exp(points[..., 1:]) if self.size == 2 else np.ones(1)

        def logs(times: Array, which: str) -> Array:
            return _logs(self.family, k * times - a, k, which)

        total = (logs(self._exact[1], "pdf") + np.log(k)) @ self._exact[0] - self._jacobian
        total += logs(self._alive[1], "sf") @ self._alive[0] - logs(self._entered[1], "sf") @ self._entered[0]
        counts, since, until = self._between
        if len(counts):
            late = (before := np.where(since == -np.inf, 0.0, logs(since, "sf"))) < -math.log(2)
            larger = np.where(late, before, logs(until, "cdf"))
            smaller = np.where(
                late, logs(until, "sf"), np.where(since == -np.inf, -np.inf, logs(since, "cdf"))
            )
            total += (larger + np.log(-np.expm1(smaller - larger))) @ counts
        return np.nan_to_num(total, nan=-1e300, neginf=-1e300, posinf=-1e300)

    def parameters(self, point: Array) -> dict[str, float]:
        """The logarithms of the law's arguments, but lognormal's `mu` as it is."""
        s = float(point[1]) if self.size == 2 else 0.0
        m = self.centre + float(point[0]) * math.exp(-s)
        return {
            "exponential": {"mean": m},
            "lognormal": {"mu": m, "sigma": -s},
            "gamma": {"shape": 2 * s, "scale": m - 2 * s},
        }.get(self.family, {"shape": s, "scale": m})


def _argument(name: str, value: float) -> float:
    return value if name == "mu" else math.exp(min(max(value, -230.0), 230.0))


def _slopes(function: Callable[[Array], Any], point: Array, step: float) -> Array:
    """[coordinate, ...], by central differences."""
    steps = step * np.eye(len(point))
    return np.array([(np.array(function(point + h)) - function(point - h)) / (2 * step) for h in steps])


class Fit:
    """A family at its greatest likelihood. Raises InputError where the data do not determine it."""

    def __init__(self, family: str, data: Observations) -> None:
        from scipy.optimize import minimize

        data.require_failures()
        self.family, self.failures = family, data.failures
        self.likelihood = likelihood = Likelihood(family, data)
        failed = np.column_stack([data.since, data.times])[data.failed]
        if likelihood.size == 2 and len(np.unique(failed, axis=0)) < 2:
            cause = "there is one failure" if data.failures < 2 else "all failures are at one time"
            raise InputError(f"{cause}, which tells nothing of a shape; fit the exponential law")

        def loss(point: Array) -> float:
            return -float(likelihood(point)) / data.failures

        spread = float(np.log(data.times[data.failed]).std()) or 1.0
        exposure = math.log(data.counts @ (data.times - data.entry) / data.failures) - likelihood.centre
        starts = [np.array([exposure, 0.0]), np.array([0.0, -math.log(spread)])]
        bounds = [(-200, 200), (-WIDEST, WIDEST)][: likelihood.size]
        start = min((own[: likelihood.size].clip(-WIDEST, WIDEST) for own in starts), key=loss)
        options = {
            "xatol": 1e-3,
            "fatol": 1e-7,
            "initial_simplex": np.vstack([start, start - 0.3 * np.eye(len(start))]),
        }
        point = minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=options).x
        for _ in range(8):  # Newton's steps give the last digits
            curvature = _slopes(lambda x: _slopes(loss, x, 1e-3), point, 1e-3)
            if not np.linalg.eigvalsh(curvature).min() > 1e-6:
                break
            point = point - (step := np.linalg.solve(curvature, _slopes(loss, point, 1e-5)))
            if abs(step).max() < 1e-6:
                if (
                    abs(point[1:]).max(initial=0) > WIDEST
                    or max(map(abs, likelihood.parameters(point).values())) > 200
                ):
                    break
                self.point, self.covariance = point, np.linalg.inv(curvature * data.failures)
                self.log_likelihood = float(likelihood(point))
                return
        raise InputError("the fit runs to a bound of its parameters, so these data do not determine this law")

    @property
    def aic(self) -> float:
        return 2 * self.likelihood.size - 2 * self.log_likelihood

    def law(self, point: Array | None = None) -> str:
        """As a scenario writes it."""
        logs = self.likelihood.parameters(self.point if point is None else point)
        return f"{self.family}({', '.join(f'{name}={_argument(name, x):.8g}' for name, x in logs.items())})"

    def intervals(self, confidence: float) -> dict[str, dict[str, float]]:
        """Wald's, for the logarithm of each positive argument."""
        from scipy.special import ndtri

        slopes = _slopes(lambda x: list(self.likelihood.parameters(x).values()), self.point, 1e-6)
        arms = ndtri((1 + confidence) / 2) * np.sqrt(np.diag(slopes.T @ self.covariance @ slopes))
        return {
            name: {
                key: _argument(name, value + side * arm)
                for key, side in (("estimate", 0), ("low", -1), ("high", 1))
            }
            for (name, value), arm in zip(
                self.likelihood.parameters(self.point).items(), arms.tolist(), strict=True
            )
        }

    @cached_property
    def _axes(self) -> Array:
        """Columns along which the point is uncorrelated, that of the shape first."""
        return np.asarray(np.linalg.cholesky(self.covariance[::-1, ::-1])[::-1])

    @cached_property
    def _posterior(self) -> Array:
        """On a grid along the axes, for a prior that is flat in m and log k."""
        nodes = np.linspace(-GRID_REACH, GRID_REACH, GRID)
        points = (
            self.point + np.stack(np.meshgrid(*[nodes] * len(self.point), indexing="ij"), -1) @ self._axes.T
        )
        logs = np.array([self.likelihood(row) for row in points]) - points[..., 1:].sum(axis=-1)
        return np.asarray(np.exp(logs - logs.max()))

    def drawn(self, uniforms: Array) -> str:
        """A law that the data leave possible, by inverting the posterior at one number for each argument."""
        from scipy.special import ndtri

        if self.failures > MANY_FAILURES:
            return self.law(self.point + self._axes @ ndtri(uniforms))
        weights, places, nodes = self._posterior, [], np.arange(GRID)
        for u in uniforms:
            marginal = weights.reshape(GRID, -1).sum(axis=1)
            cumulative = marginal.cumsum() - marginal / 2
            places.append(place := float(np.interp(u * marginal.sum(), cumulative, nodes)))
            below = min(int(place), GRID - 2)
            weights = weights[below] + (place - below) * (weights[below + 1] - weights[below])
        return self.law(self.point + self._axes @ ((2 * np.array(places) / (GRID - 1) - 1) * GRID_REACH))
