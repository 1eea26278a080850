"""Observed times, some of which ended without a failure, and their Kaplan–Meier estimate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simrel.errors import InputError
from simrel.model.distributions.arguments import show
from simrel.model.distributions.numerics import Array


@dataclass(frozen=True)
class Observations:
    """Each row stands for ``counts`` units, which were watched from the age ``entry`` until ``times``.

    Those that ``failed`` were last seen good at ``since``, which is their time where that is known exactly.
    """

    times: Array
    failed: Any
    entry: Array
    since: Array
    counts: Array

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Observations:
        """From lists under the names of ``arguments``. Only `values` is needed."""
        try:
            times = np.array(given["values"], dtype=float)
            defaults = {"failed": 1.0, "entry": 0.0, "since": times, "count": 1.0}
            failed, entry, since, counts = (
                np.broadcast_to(np.array(given.get(key, default), dtype=float), times.shape)
                for key, default in defaults.items()
            )
        except (KeyError, TypeError, ValueError):
            raise InputError("the observations must be lists of numbers, all of one length") from None
        sound = (entry >= 0) & (entry <= times) & (since >= 0) & (since <= times) & (counts >= 0)
        if times.ndim != 1 or not (sound & np.isfinite(times + counts) & np.isin(failed, (0, 1))).all():
            raise InputError("each observation needs 0 ≤ entry, since ≤ its time, and `failed` of 0 or 1")
        kept = counts > 0
        return cls(times[kept], failed[kept] > 0, entry[kept], np.maximum(since, entry)[kept], counts[kept])

    def arguments(self) -> str:
        """As an expression writes them."""
        lists = {
            "values": self.times,
            "failed": self.failed,
            "entry": self.entry,
            "since": self.since,
            "count": self.counts,
        }
        usual = {"values": math.nan, "failed": 1, "entry": 0, "since": self.times, "count": 1}
        return ", ".join(
            f"{key}={show(own.astype(float).tolist())}"
            for key, own in lists.items()
            if (own != usual[key]).any()
        )

    @property
    def failures(self) -> float:
        return float(self.counts[self.failed].sum())

    def require_failures(self) -> None:
        exposure = float(self.counts @ (self.times - self.entry))
        if not self.failures:
            raise InputError(
                f"there are no failures, so no law follows; after a total time of {exposure:.6g}, an "
                f"exponential life has a mean above {exposure / math.log(20):.4g}, at 95%"
            )
        if not exposure:
            raise InputError("no unit was watched for any time")

    def kaplan_meier(self) -> tuple[Array, Array]:
        """The times of failures, and the chance of surviving each.

        One in an interval counts at its middle.
        """
        ends = np.where(self.failed, (self.since + self.times) / 2, self.times)
        times, places = np.unique(ends[self.failed], return_inverse=True)

        def below(values: Array) -> Array:
            order = np.argsort(values)
            return np.asarray(
                np.append(0, self.counts[order].cumsum())[np.searchsorted(values[order], times)]
            )

        # A unit that fails at the very age at which it enters is at risk then.
        at_risk = below(
            np.where((self.entry == ends) & self.failed, np.nextafter(ends, -1), self.entry)
        ) - below(ends)
        return times, np.cumprod(1 - np.minimum(np.bincount(places, self.counts[self.failed]) / at_risk, 1))

    def law(self) -> tuple[str, str]:
        """The Kaplan–Meier law as an expression, and what there is to say of its tail."""
        self.require_failures()
        times, survival = self.kaplan_meier()
        left, last, chances = float(survival[-1]), float(self.times.max()), -np.diff(survival, prepend=1.0)
        shares = (chances / chances.sum()).tolist()
        body = f"empirical(values={show(times.tolist())}, probabilities={show(shares)})"
        if left < 1e-12:
            return (
                body,
                f"the estimate ends at {times[survival < 1e-12][0]:.6g}, before later units enter"
                * bool(survival[:-1].min(initial=1) < 1e-12),
            )
        mean = last / -math.log(left)
        return (
            f"mixture(probabilities={show([1 - left, left])}, laws=[{body}, exponential(mean={mean!r}, "
            f"shift={last!r})])",
            f"{left:.0%} of the units outlast the last observation, at {last:.6g}; from there they are "
            f"given the constant rate 1/{mean:.6g}, the mean until then. `fit(…)` would give the tail a "
            "shape",
        )
