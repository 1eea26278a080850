"""Control variates of a clock's hazard: its firings, less the cumulative hazard that it has run through."""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import (
    StateBlock,
    control_at,
    hot,
    law_at,
    law_control_at,
    limited_at,
    rule,
    table_at,
    watch_at,
)
from simrel.engines.compiled.kernel.draws import polynomial
from simrel.engines.compiled.layout import (
    BEGINS,
    CURVED_LENGTH,
    LENGTH,
    LIMITED_LENGTH,
    NONE,
    OUTAGE,
    POWER,
    STAY,
)


@hot
def cumulative_hazard(w: StateBlock, n: int, age: float) -> float:
    law = law_at(w, n)
    control_at(w, w.n_controls - 1).value += 1.0  # the work that the controls cost
    if law.memoryless:
        return float(age / law_control_at(w, n).mean)
    x = (age - law.shift) / law.scale
    if law.kind == POWER:
        return math.pow(x, 1.0 / law.step) if x > 0.0 else 0.0
    table = table_at(w, law.hazard)
    return polynomial(table.rows, table.first, min(max(x, table.low), table.high)) if x > 0.0 else 0.0


@hot
def knot_place(w: StateBlock, n: int, time: float) -> float:
    """Where a time lies among the knots of a law's limited means, counted in pieces."""
    own = law_control_at(w, n)
    return float(min(max(time, 0.0) / own.spacing, own.knots - 1.000001))


@hot
def limited_mean(w: StateBlock, n: int, place: float) -> float:
    """The mean of min(X, a time), for the law's stay X. It is linear between the knots."""
    at = law_control_at(w, n).limited + int(place)
    low, high = limited_at(w, at).value, limited_at(w, at + 1).value
    return float(low + (place - int(place)) * (high - low))


@hot
def account(w: StateBlock, c: int, age: float, fired: float) -> None:
    """Tally a watched clock up to this age, and close its window.

    In a window a failure also counts by the outage that it would begin, which shrinks to 0 as the hazard that
    was to come until the window's end is used up.
    """
    watch = watch_at(w, c)
    own, as_planned = law_control_at(w, watch.law), watch.exposed and abs(age - watch.end) < 1e-11 * age
    hazard = watch.hazard + watch.to_come if as_planned else cumulative_hazard(w, watch.law, age)
    if not hazard < math.inf:  # the very end of a bounded law, as rounded
        hazard = watch.hazard
    used, watch.hazard = hazard - watch.hazard, hazard
    control_at(w, own.column + 1).value += own.weight * own.mean * (fired - used)
    if watch.exposed == BEGINS:
        control_at(w, OUTAGE).value += fired - used
    if watch.exposed == BEGINS and watch.to_come > 0.0:
        used = min(used, watch.to_come)
        left = 1.0 - used / watch.to_come
        linear = fired * left - used * (1.0 + left) / 2.0
        square = fired * left * left - used * (1.0 + left + left * left) / 3.0
        control_at(w, LENGTH).value += watch.length * linear
        control_at(w, CURVED_LENGTH).value += watch.length * square
        if own.limited != NONE:  # the unit's own repair may end it sooner: a parabola through three points
            place = knot_place(w, watch.law, watch.length)
            whole, half = limited_mean(w, watch.law, place), limited_mean(w, watch.law, place / 2.0)
            bend = 4.0 * half - 2.0 * whole
            control_at(w, LIMITED_LENGTH).value += whole * linear + bend * (linear - square)
    elif watch.exposed:
        control_at(w, STAY).value += own.stay * (fired - used)
    watch.exposed = 0


@rule
def account_to_end(w: StateBlock, c: int, age: float, fired: float) -> None:
    """For a watched clock that fires or is cancelled."""
    account(w, c, age, fired)
    watch_at(w, c).hazard = 0.0
