"""When plain simulation gives way to splitting. Nothing of splitting is loaded until it does."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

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
from simrel.simulation.surrogate import Surrogate, stand_in

# Splitting gets one failure for about what this many plain events cost, and more in a larger model.
BREAK_EVEN, BREAK_EVEN_PER_UNIT = 3_000, 40
EVIDENCE = 10  # times that many events, before failures are judged to be rare
WORTH_WHILE = 2e7  # events that plain simulation would need: about a second
MOST_CONDITIONS = 64  # beyond which, as with every unit's importance, one steering cannot serve them
MOST_UNAVAILABILITY = 1e-3
WHOLE = (DOWN, HAS_FAILED, UNFAILED, Failures(), Outages())


def is_of_the_system(quantity: Quantity) -> bool:
    """Whether the quantity is made of nothing but the system's failures and outages."""
    subject = quantity.subject
    by_cause = isinstance(subject, Level) and subject.kind == "down_by"
    return (
        quantity == MTTFF
        or subject in (DOWN, HAS_FAILED)
        or by_cause
        or isinstance(subject, Failures | Outages)
    )


def rare_quantities(
    context: RunContext,
    source: Source,
    readings: Mapping[Quantity, QuantityEstimate],
    unsettled: Collection[Quantity],
) -> list[Quantity]:
    """Those for which splitting would be far quicker, by what a plain source has seen and by the chain."""
    # A curve is held to its largest value, which is as a rule its last.
    asked = [
        q for q in source.quantities if q in unsettled and (q.subject in WHOLE or not is_of_the_system(q))
    ]
    if len({quantity.subject for quantity in asked}) > MOST_CONDITIONS:
        asked = list(filter(is_of_the_system, asked))
    latest = {
        (quantity.kind, quantity.subject): quantity for quantity in sorted(asked, key=lambda q: q.argument)
    }
    rare = {key for key, q in latest.items() if _is_rare(context, source, q, readings[q])}
    together = any(is_of_the_system(latest[key]) for key in rare)
    return [
        q for q in source.quantities if (together if is_of_the_system(q) else (q.kind, q.subject) in rare)
    ]


def may_be_rare(source: Source, quantity: Quantity) -> bool:
    """Before any run, for ``--method rare``."""
    if is_of_the_system(quantity):
        return True
    if not (found := _chain_of(source, quantity)):
        return False
    model, column = found
    events = model.variance(model.jumps[:, column]) * (model.shares @ model.event_rates)
    return bool(events > BREAK_EVEN / 10 * model.means[column] ** 2)


def _chain_of(source: Source, quantity: Quantity) -> tuple[Surrogate, int] | None:
    """None too for what reads the system's past, which a copy forgets."""
    own = is_of_the_system(quantity) or stand_in(quantity.subject) == quantity.subject
    return source.adequacy.chain_of(quantity.subject) if own else None


def _is_rare(context: RunContext, source: Source, quantity: Quantity, reading: QuantityEstimate) -> bool:
    settings, break_even = context.settings, BREAK_EVEN + BREAK_EVEN_PER_UNIT * context.units
    if not settings.replications and source.cost < EVIDENCE * break_even:
        return False
    found, usual = _chain_of(source, quantity), 0.0
    if not is_of_the_system(quantity):
        if not found or not found[0].means[found[1]]:
            return False
        usual = found[0].usual_values[found[1]] * quantity.span
    each = _events_per_failure(quantity, replace(reading, value=abs(reading.value - usual)), source.cost)
    if settings.replications:
        if quantity == MTTFF:  # each of its runs sees a failure, if it ends
            return each >= break_even and each * settings.replications > settings.budget
        return each >= break_even and source.finished and source.cost < each / LOOSEST**2
    worth_while = max(min(WORTH_WHILE, settings.budget / 8), 2 * source.cost)
    if each >= break_even and each * (2 / min(settings.precision, LOOSEST)) ** 2 > worth_while:
        return True
    if not found or reading.trials:
        return False
    # What matters may come so seldom that it has yet to show.
    model, column = found
    affordable = worth_while / float(model.shares @ model.event_rates)
    plain = model.time_to_meet(model.jumps[:, column], affordable)
    return plain > affordable and model.time_to_meet(model.lasting_jumps[:, column], affordable) < plain


def _events_per_failure(quantity: Quantity, reading: QuantityEstimate, cost: float) -> float:
    """From the relative variance, which is one over the number of failures if these are alike."""
    if reading.source is None:
        return 0.0
    if not 0 < reading.value < math.inf or len(reading.errors) < 2:
        return cost
    if (
        quantity.subject == DOWN
        and quantity.kind in ("long_run", "at")
        and reading.value > MOST_UNAVAILABILITY
    ):
        return 0.0
    return cost * min(1.0, (reading.std_error / reading.value) ** 2)
