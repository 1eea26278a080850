"""The difference between two estimates that were made from the same random numbers."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from simrel.estimators.intervals import Interval, half_width
from simrel.estimators.quantities import Floats, fold, variance

GROUPS = 32

# {"grain": number, "errors": {source: [a number for each group]}}: plain data, to be stored as JSON.
Influence = dict[str, Any]


class Difference(NamedTuple):
    """An estimate of a difference, with its interval."""

    estimate: float
    low: float
    high: float
    std_error: float | None


def influence(found: Interval) -> Influence | None:
    """How an estimate's error is spread over the runs, by their number modulo GROUPS."""
    if not math.isfinite(found.half_width) or not math.isfinite(found.grain):
        return None
    errors = {
        source: [float(f"{error:.7g}") for error in fold(part, GROUPS)]
        for source, part in found.errors.items()
    }
    return {"grain": float(f"{found.grain:.4g}"), "errors": errors}


def difference(
    a: tuple[float | None, Influence | None], b: tuple[float | None, Influence | None], confidence: float
) -> Difference | None:
    """a − b, each given as (estimate, influence); None if either has no interval.

    Runs with different numbers are independent, within a model and between the two. So the groups'
    differences are too, however many runs each side made. Sources with different names share nothing.
    """
    (first, of_first), (second, of_second) = a, b
    if first is None or second is None or of_first is None or of_second is None:
        return None
    errors = []
    for source in sorted({*of_first["errors"], *of_second["errors"]}):
        mine, theirs = of_first["errors"].get(source, []), of_second["errors"].get(source, [])
        part = np.zeros(max(len(mine), len(theirs)))
        part[: len(mine)] += mine
        part[: len(theirs)] -= theirs
        errors.append(part)
    value = first - second
    if not errors:
        return Difference(value, value, value, 0.0)
    if min(map(len, errors)) < 2:
        return None
    grain = max(of_first["grain"], of_second["grain"])
    half, thin = half_width(errors, grain, confidence)
    error = math.sqrt(sum(map(variance, errors)))
    if not thin and error < 5 * grain:  # a handful of runs differ, which 32 groups do not always show
        half = math.hypot(half, grain)
    return Difference(value, value - half, value + half, error or None)


def significant_changes(
    before: tuple[Floats, Floats], after: tuple[Floats, Floats], false_alarm: float
) -> Floats:
    """Each column's change between two windows, or 0 where Student's paired test sees none.

    Each window is of the same groups, as ``ratios`` returns it. A false alarm is one in any column.
    """
    change, groups = np.abs(after[0] - before[0]), after[1].shape[1]
    error = np.sqrt(((after[1] - before[1]) ** 2).sum(axis=1) * groups / (groups - 1))
    limit = stdtrit(groups - 1, 1 - false_alarm / (2 * len(change))) * error + 1e-9 * np.abs(after[0])
    return np.where(change > limit, change, 0.0)
