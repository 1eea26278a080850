"""Control variates of a clock's hazard: its firings, less the cumulative hazard that it has run through."""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import (
    StateBlock,
    control_at,
    hot,
    law_at,
    law_control_at,
    rule,
    table_at,
    watch_at,
)
from simrel.engines.compiled.kernel.draws import polynomial
from simrel.engines.compiled.layout import POWER


@hot
def cumulative_hazard(w: StateBlock, n: int, age: float) -> float:
    law = law_at(w, n)
    x = (age - law.shift) / law.scale
    control_at(w, w.n_controls - 1).value += 1.0  # the work that the controls cost
    if law.kind == POWER:
        return math.pow(x, 1.0 / law.step) if x > 0.0 else 0.0
    table = table_at(w, law.hazard)
    return polynomial(table.rows, table.first, min(max(x, table.low), table.high)) if x > 0.0 else 0.0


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
    if watch.exposed:
        watch.exposed = False
        control_at(w, 0).value += fired - used
        if watch.to_come > 0.0:
            used = min(used, watch.to_come)
            share = used / watch.to_come
            outage = watch.length * (fired * (1.0 - share) - used * (1.0 - share / 2.0))
            control_at(w, 1).value += outage
            if own.stay > 0.0:  # the unit's own repair may end it sooner
                control_at(w, 2).value += outage * own.stay / (own.stay + watch.length)


@rule
def account_to_end(w: StateBlock, c: int, age: float, fired: float) -> None:
    """For a watched clock that fires or is cancelled."""
    account(w, c, age, fired)
    watch_at(w, c).hazard = 0.0
