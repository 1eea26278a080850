"""What is known of one quantity: its estimate, how that errs, and why it may be in doubt."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from simrel.model.expressions.ranges import ANYTHING, Range

Floats = NDArray[np.float64]
Cure = Literal["more", "longer", "none"]

# Errors this much smaller than the value are those of floating-point sums, not of chance.
ROUNDING = 1e-11


@dataclass(frozen=True)
class Doubt:
    """A reason not to trust an interval.

    ``size`` is how far it may move the quantity; a measure ignores a doubt that is small against its own
    error. ``cure`` is ``more`` data, ``longer`` histories of which more is discarded, or ``none``.
    """

    text: str
    size: float = math.inf
    cure: Cure = "more"
    bounded: bool = False  # the model vouches for the size, so an interval can be widened by it instead
    leverage: float = 1.0  # the most that it grows by, as control variates take other errors out


@dataclass(frozen=True)
class QuantityEstimate:
    """An estimate, or without a ``source`` a value that is certain.

    A source's runs fall into independent groups by their number modulo the number of groups. ``errors`` has
    each group's linearised part in the estimate's error, so they sum to 0. ``grain`` is what one more event
    would add, and bounds what has not been seen. ``trials`` is the number of runs if each says yes or no. A
    value that is not finite has its ``reason``, and perhaps a time without failure in ``survived``.
    """

    value: float
    source: str | None = None
    errors: Floats = field(default_factory=lambda: np.zeros(0))
    grain: float = 0.0
    limits: Range = ANYTHING
    trials: int | None = None
    doubts: tuple[Doubt, ...] = ()
    reason: str | None = None
    survived: float | None = None
    bounds: Range | None = None  # an interval of its own, as a quantile has
    percentiles: tuple[float, ...] = ()  # of the values whose spread it measures
    controlled: bool = False  # by control variates

    @property
    def std_error(self) -> float:
        return math.sqrt(variance(self.errors))


def variance(errors: Floats) -> float:
    groups = len(errors)
    return float((errors * errors).sum()) * groups / (groups - 1) if groups > 1 else 0.0


def ratios(sums: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each column's total over the total weight, and the errors [column, group] of those ratios.

    ``sums`` is [group, column]. The ratio of sums is consistent where the mean of ratios is not.
    """
    columns = np.ascontiguousarray(sums.T)
    with np.errstate(all="ignore"):
        total = weights.sum()
        values = columns.sum(axis=1) / total
        errors = (columns - values[:, None] * weights) / total
        errors[np.abs(errors).sum(axis=1) <= ROUNDING * np.abs(values)] = 0.0
    return values, errors


def fold(rows: Floats, groups: int) -> Floats:
    """Add up the rows whose positions agree modulo ``groups``. Fewer rows than that come back as they are."""
    whole = len(rows) // groups * groups
    if not whole:
        return rows
    sums: Floats = rows[:whole].reshape(-1, groups, *rows.shape[1:]).sum(axis=0)
    sums[: len(rows) - whole] += rows[whole:]
    return sums
