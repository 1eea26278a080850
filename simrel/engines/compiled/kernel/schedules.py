"""A schedule's steps. Its unit counts those of this period in ``failures``, and periods in ``renewals``."""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import StateBlock, Unit, date_at, node_at, part_at, rule
from simrel.engines.compiled.kernel.agenda import earliest, tolerance
from simrel.engines.compiled.kernel.signals import assign
from simrel.engines.compiled.kernel.stops import start_at


@rule
def take_steps(w: StateBlock, unit: Unit) -> None:
    """The step that is due, and then those that follow it with no other event and no change in between.

    They count as events, and leave every bit as it would be if each had had an event's whole work.
    """
    part, up = part_at(w, unit.part), node_at(w, w.up_node).value
    quiet = w.events < w.last_event and not (w.held_back or w.once_an_instant)
    end = min(earliest(w), w.limit - w.origin, w.span / 16.0) if quiet else 0.0
    end -= 4.0 * tolerance(w, w.origin + end)
    while True:
        assign(w, part.variable, date_at(w, part.steps + unit.failures).value)
        unit.failures += 1
        if part.steps + unit.failures == part.steps_end:
            unit.failures, unit.renewals = 0, unit.renewals + 1
        begun = unit.renewals * part.test_every if unit.renewals else 0.0
        if begun == math.inf:
            return
        date = date_at(w, part.steps + unit.failures).time + begun
        later = w.now + max(date - w.origin - w.now, 0.0)
        changed = w.n_changed | w.n_alerts | w.n_deferred or node_at(w, w.up_node).value != up
        if changed or not w.now + tolerance(w, date) < later < end or w.events >= w.last_event:
            start_at(w, unit.test_due, date)
            return
        w.now, w.burst = later, 0
        w.events += 1
