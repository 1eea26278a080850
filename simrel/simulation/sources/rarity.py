"""When plain simulation gives way to splitting. Nothing of splitting is loaded until it does."""

from __future__ import annotations

import math
from collections.abc import Mapping

from simrel.estimators.quantities import QuantityEstimate
from simrel.estimators.stopping import LOOSEST
from simrel.model.expressions.terms import (
    DOWN,
    HAS_FAILED,
    MTTFF,
    UNFAILED,
    Failures,
    Level,
    Outages,
    Quantity,
)
from simrel.simulation.sources.base import RunContext, Source

# Splitting gets one failure for about what this many plain events cost, and more in a larger model.
BREAK_EVEN, BREAK_EVEN_PER_UNIT = 3_000, 40
EVIDENCE = 10  # times that many events, before failures are judged to be rare
WORTH_WHILE = 2e7  # events that plain simulation would need: about a second
MOST_UNAVAILABILITY = 1e-3
WHOLE = (DOWN, HAS_FAILED, UNFAILED, Failures(), Outages())


def serves(quantity: Quantity) -> bool:
    """Whether the quantity is made of nothing but the system's failures and outages."""
    subject = quantity.subject
    by_cause = isinstance(subject, Level) and subject.kind == "down_by"
    return (
        quantity == MTTFF
        or subject in (DOWN, HAS_FAILED)
        or by_cause
        or isinstance(subject, Failures | Outages)
    )


def is_rare(context: RunContext, source: Source, readings: Mapping[Quantity, QuantityEstimate]) -> bool:
    """Whether what a plain source has seen so far says that splitting would be far quicker."""
    settings = context.settings
    # A curve is held to its largest value, which is as a rule its last.
    whole = sorted(
        (q for q in source.quantities if serves(q) and q.subject in WHOLE), key=lambda q: q.argument
    )
    latest = {(quantity.kind, quantity.subject): quantity for quantity in whole}
    each = max((_events_per_failure(q, readings[q], source.cost) for q in latest.values()), default=0.0)
    break_even = BREAK_EVEN + BREAK_EVEN_PER_UNIT * sum(part.count for part in context.system.parts)
    if each < break_even:
        return False
    if settings.replications:
        if MTTFF in source.quantities:  # each of its runs sees a failure, if it ends
            return each * settings.replications > settings.budget
        return source.finished and source.cost < each / LOOSEST**2
    needed = each * (2 / min(settings.precision, LOOSEST)) ** 2
    return source.cost >= EVIDENCE * break_even and needed > max(WORTH_WHILE, 2 * source.cost)


def _events_per_failure(quantity: Quantity, reading: QuantityEstimate, cost: float) -> float:
    """From the relative variance, which is one over the number of failures if these are alike."""
    if reading.source is None:
        return 0.0
    if not 0 < reading.value < math.inf or len(reading.errors) < 2:
        return cost
    if quantity == Quantity("long_run", DOWN) and reading.value > MOST_UNAVAILABILITY:
        return 0.0
    return cost * min(1.0, (reading.std_error / reading.value) ** 2)
