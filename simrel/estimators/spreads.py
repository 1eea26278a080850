"""The sd, cdf and quantiles of a value that each run yields, in memory that does not grow with the runs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from simrel.estimators.intervals import unseen
from simrel.estimators.quantities import Doubt, Floats, QuantityEstimate, ratios, variance
from simrel.model.expressions.ranges import YES_OR_NO, Range
from simrel.model.expressions.terms import COMPARISON_TOLERANCE

GROUPS = 64
FEWEST_BEYOND = 10  # values on each side of a quantile
UNVARIED = "every run gave the same value"
Ints = NDArray[np.int64]


class Histogram(NamedTuple):
    """Bins of one relative width, with the least and the most of each, so that an atom is known exactly.

    The bins do not depend on the values, so neither does a histogram on the order in which they come.
    """

    keys: Ints
    counts: Ints  # [bin, group]
    least: Floats
    most: Floats

    @classmethod
    def of(cls, values: Floats, groups: Ints, bits: int, shares: bool) -> Histogram:
        """A bin is 2^−bits of its value wide, or for ``shares`` of its distance from 0 or 1."""

        def binned(numbers: Floats) -> Ints:
            return np.asarray(
                np.sign(numbers).astype(np.int64) * (np.abs(numbers).view(np.int64) >> (52 - bits))
            )

        keys = binned(values)
        if shares:
            keys = np.where(values > 0.5, 2 * binned(np.array([0.5])) + 1 - binned(1 - values), keys)
        keys, places = np.unique(keys, return_inverse=True)
        counts = np.bincount(places * GROUPS + groups % GROUPS, minlength=len(keys) * GROUPS)
        least, most = np.full(len(keys), np.inf), np.full(len(keys), -np.inf)
        np.minimum.at(least, places, values)
        np.maximum.at(most, places, values)
        return cls(keys, counts.reshape(-1, GROUPS), least, most)

    def joined(self, other: Histogram) -> Histogram:
        keys = np.union1d(self.keys, other.keys)
        found = Histogram(
            keys,
            np.zeros((len(keys), GROUPS), np.int64),
            np.full(len(keys), np.inf),
            np.full(len(keys), -np.inf),
        )
        for own in (self, other):
            at = np.searchsorted(keys, own.keys)
            found.counts[at] += own.counts
            found.least[at], found.most[at] = (
                np.minimum(found.least[at], own.least),
                np.maximum(found.most[at], own.most),
            )
        return found

    def percentiles(self) -> list[float]:
        """The 1st to the 99th."""
        totals = self.counts.sum(axis=1).cumsum()
        return self.most[np.searchsorted(totals, totals[-1] * np.arange(1, 100) / 100)].tolist()


def at_most(values: Floats, limit: float) -> Floats:
    return np.asarray(values <= limit + COMPARISON_TOLERANCE * abs(limit), float)


def cdf(source: str, below: Floats, sizes: Floats, independent: bool) -> QuantityEstimate:
    """From each group's values that are at most the limit.

    Only ``independent`` values give a binomial interval.
    """
    (value,), (errors,) = ratios(below[:, None], sizes)
    count = round(sizes.sum())
    doubts = (
        ()
        if independent or errors.any()
        else (Doubt("no value was seen on the other side of the limit", unseen(0.95) / count),)
    )
    return QuantityEstimate(
        float(value), source, errors, 1 / count, YES_OR_NO, count if independent else None, doubts
    )


def sd(source: str, sums: Floats, sizes: Floats, scale: float) -> QuantityEstimate:
    """``sums`` [group, 2] are of the departures from some fixed value, and of their squares."""
    (mean, square), (of_mean, of_square) = ratios(sums, sizes)
    count = float(sizes.sum())
    value = math.sqrt(max(square - mean * mean, 0.0) * count / max(count - 1, 1))
    if value <= 1e-9 * scale:
        doubt = Doubt(f"{UNVARIED}, so the spread is 0 or comes from outcomes too rare to have been seen")
        return QuantityEstimate(
            0.0, source, 0 * of_mean, (scale or 1.0) / math.sqrt(count), (0, math.inf), doubts=(doubt,)
        )
    errors = (of_square - 2 * mean * of_mean) / (2 * value)
    # An outcome ten standard deviations out is the least that may have gone unseen.
    return QuantityEstimate(value, source, errors, 50 * value / count, (0.0, math.inf))


def quantile(
    source: str, seen: Histogram, level: float, confidence: float, limits: Range, independent: bool
) -> QuantityEstimate:
    """Between two order statistics, which hold for any law.

    Dependent values move them apart, as Woodruff does.
    """
    from scipy.stats import binom

    sizes, totals = seen.counts.sum(axis=0).astype(float), seen.counts.sum(axis=1).cumsum()
    count, tail = int(totals[-1]), (1 - confidence) / 2
    place = int(np.searchsorted(totals, max(1, math.ceil(level * count * (1 - 1e-12)))))
    _, (errors,) = ratios(seen.counts[: place + 1].sum(axis=0)[:, None].astype(float), sizes)
    first, last = int(binom.ppf(tail, count, level)), int(binom.isf(tail, count, level)) + 1
    if not independent:
        arm = float(stdtrit(GROUPS - 1, 1 - tail)) * math.sqrt(variance(errors)) * count
        first, last = min(first, math.floor(level * count - arm)), max(last, math.ceil(level * count + arm))
    value = float(
        seen.least[place]
        + (seen.most[place] - seen.least[place])
        * (level * count > totals[place] - seen.counts[place].sum() / 2)
    )
    low = float(seen.least[np.searchsorted(totals, first)]) if first >= 1 else limits[0]
    high = float(seen.most[np.searchsorted(totals, last)]) if last <= count else limits[1]
    if high - low <= 1e-11 * abs(value):  # an atom, blurred by rounding
        low = high = value
    error, spread = max(value - low, high - value) / float(ndtri(1 - tail)), math.sqrt(variance(errors))
    if not spread:  # at the largest value the groups do not differ
        errors, spread = (errors := np.resize([1.0, -1.0], GROUPS)), math.sqrt(variance(errors))
    few = min(level, 1 - level) * count < FEWEST_BEYOND
    doubts = (Doubt("too few values lie beyond this quantile"),) * few
    return QuantityEstimate(
        value, source, -errors * min(error, 1e150) / spread, 0.0, limits, doubts=doubts, bounds=(low, high)
    )
