"""From the sums of a set of independent runs to a reading of each quantity."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from simrel.estimators.intervals import unseen
from simrel.estimators.quantities import ROUNDING, Doubt, Floats, QuantityEstimate, ratios
from simrel.model.expressions.arithmetic import describe
from simrel.model.expressions.ranges import YES_OR_NO
from simrel.model.expressions.terms import (
    COMPARISONS,
    DOWN,
    HAS_FAILED,
    Counted,
    Expr,
    Failures,
    InState,
    Level,
    Op,
    Outages,
    Quantity,
    Subject,
)
from simrel.simulation.adequacy import SampleAdequacy

NO_FAILURE = "no failure of the system was seen"


@dataclass(frozen=True)
class Sample:
    """The sums of a set of independent runs.

    ``sums`` is [group, quantity]; each column is to be divided by the total of ``weights``.

    The ``runs`` lasted ``time`` in all, in which there were ``events`` and each law had its ``draws``.
    """

    source: str
    sums: Floats
    weights: Floats
    runs: int
    time: float
    events: float
    draws: NDArray[np.int64]


def read(
    sample: Sample,
    quantities: Sequence[Quantity],
    adequacy: SampleAdequacy,
    warm_up: Callable[[Quantity, float], Iterable[Doubt]] = lambda quantity, value: (),
) -> dict[Quantity, QuantityEstimate]:
    """Each quantity's ratio of sums, with the doubts that the model and the sample raise."""
    values, errors = ratios(sample.sums, sample.weights)
    length = adequacy.typical_length or sample.time / max(1.0, sample.events)
    found, raised = {}, dict[object, list[Doubt]]()
    for n, quantity in enumerate(quantities):
        subject, value, long_run = quantity.subject, float(values[n]), quantity.kind == "long_run"
        if not math.isfinite(value):
            found[quantity] = QuantityEstimate(
                math.nan, reason=f"{describe(subject, 80)} is at times not a finite number"
            )
            continue
        trials, limits = None, adequacy.analysis.limits(quantity)
        if isinstance(subject, Counted):
            each = quantity.span
            grain = 1 / sample.time if long_run else each / sample.runs
            reach = 1.0 if long_run else each * each if quantity.kind == "transform" else quantity.argument
        else:
            low, high = adequacy.analysis.ever.range(subject)
            width = high - low if high - low < math.inf else max(1.0, abs(value) / quantity.span)
            reach = quantity.span
            if quantity.kind == "at":
                grain = width / sample.runs
                trials = sample.runs if (low, high) == YES_OR_NO and _is_whole(subject) else None
            elif long_run:
                grain = width * min(length / sample.time, 1 / sample.runs if length == math.inf else 1.0)
            else:
                lasts = math.inf if subject == Level("unfailed") else length
                grain = width * min(lasts, quantity.span) / sample.runs
        doubts: list[Doubt] = []
        if sample.time and not trials:
            if (alike := adequacy.alike(subject)) not in raised or adequacy.chain_of(subject):
                seldom = adequacy.unseen(subject, sample.draws, sample.time, sample.events)
                raised[alike] = [*seldom, *adequacy.unmet(subject, sample.time), *warm_up(quantity, value)]
            doubts = [replace(doubt, size=doubt.size * reach) for doubt in raised[alike]]
        reason = None
        reached = [limit for limit in limits if math.isclose(value, limit, rel_tol=ROUNDING)]
        if reached and not errors[n].any():
            value = reached[0]
            reason = _not_seen(subject, value)
            if long_run and subject == DOWN and value:  # another run may not have been stuck at all
                grain = 1 / sample.runs
            doubts.insert(0, Doubt(f"{reason}, so there is only a bound", unseen(0.95) * grain))
        value = min(max(value, limits[0]), limits[1])  # rounding may carry a share past 1
        found[quantity] = QuantityEstimate(
            value,
            sample.source,
            errors=errors[n],
            grain=grain,
            limits=limits,
            trials=trials,
            doubts=tuple(doubts),
            reason=reason,
        )
    return found


def _is_whole(expr: Expr) -> bool:
    """Whether it takes only whole values, so that between 0 and 1 it is a yes or a no."""
    if isinstance(expr, Op):
        return expr.name in (*COMPARISONS, "and", "or", "not", "floor", "ceil")
    return isinstance(expr, InState | Level)


def _not_seen(subject: Subject, value: float) -> str:
    if subject in (DOWN, HAS_FAILED) and value:
        return "the system was never seen up" if subject == DOWN else "the system failed in every run"
    if subject in (DOWN, HAS_FAILED, Failures(), Outages()):
        return NO_FAILURE
    if isinstance(subject, Counted):
        return f"{describe(subject, 80)}: none was seen"
    return f"{describe(subject, 80)} was never seen to vary"
