"""Planned stops: tests and preventive work."""

from __future__ import annotations

from simrel.engines.compiled.jit import (
    StateBlock,
    Unit,
    clock_at,
    node_at,
    outcome_at,
    part_at,
    rule,
    shelf_at,
    state_at,
    unit_at,
)
from simrel.engines.compiled.kernel.clocks import cancel, start_given, start_own
from simrel.engines.compiled.kernel.draws import choose
from simrel.engines.compiled.kernel.jobs import request
from simrel.engines.compiled.kernel.spares import demand, receive
from simrel.engines.compiled.kernel.states import review_wear
from simrel.engines.compiled.kernel.units import (
    renew,
    resume_duty,
    reveal,
    running_time,
    set_plain_state,
    stop_lives,
    with_spare,
)
from simrel.engines.compiled.layout import FAILED, MAINTENANCE, NO_STOP, NONE, OFF


@rule
def start_at(w: StateBlock, c: int, time: float) -> None:
    start_given(w, c, max(time - w.origin - w.now, 0.0))


@rule
def plan_test(w: StateBlock, unit: Unit) -> None:
    part = part_at(w, unit.part)
    start_at(w, unit.test_due, part.test_first + (unit.tests * part.test_every if unit.tests else 0.0))
    unit.tests += 1


@rule
def plan_renewal(w: StateBlock, unit: Unit) -> None:
    part = part_at(w, unit.part)
    start_at(w, unit.preventive_due, part.renew_first + unit.renewals * part.renew_every)
    unit.renewals += 1


@rule
def begin_stop(w: StateBlock, unit: Unit) -> None:
    if w.stop_cause == NO_STOP:
        w.stop_cause = unit.part if node_at(w, w.up_node).value != 0.0 else NONE
    set_plain_state(w, unit, MAINTENANCE)


@rule
def _look(w: StateBlock, u: int) -> None:
    """A test may find a hidden failure. If it does not, the unit passes for up."""
    unit = unit_at(w, u)
    outcomes = part_at(w, unit.part).detection
    chance = outcome_at(w, outcomes).chance
    if chance == 1.0 or (chance > 0.0 and choose(w, unit.chance_stream, outcomes, 2) == 0):
        reveal(w, u)
    elif unit.test != NONE:
        review_wear(w, unit)
        if unit.overdue and clock_at(w, unit.preventive_due).place == OFF:
            start_given(w, unit.preventive_due, 0.0)


@rule
def begin_test(w: StateBlock, u: int) -> None:
    unit = unit_at(w, u)
    plan_test(w, unit)
    if unit.testing or not (unit.hidden or state_at(w, unit.state).up):
        return
    if unit.test != NONE:
        unit.testing = True
        start_own(w, unit.test)
        if unit.hidden:
            review_wear(w, unit)
        else:
            begin_stop(w, unit)
    elif unit.hidden:
        _look(w, u)


@rule
def end_test(w: StateBlock, u: int) -> None:
    unit = unit_at(w, u)
    unit.testing = False
    if unit.hidden:
        _look(w, u)
    else:
        resume_duty(w, unit)


@rule
def begin_preventive(w: StateBlock, unit: Unit) -> None:
    if unit.serviced:  # the job had gone back to the queue
        return
    unit.serviced = True
    if not unit.hidden:
        unit.worked = running_time(w, unit)
    stop_lives(w, unit)
    if part_at(w, unit.part).renew_age >= 0.0:
        cancel(w, unit.preventive_due)
    if unit.hidden or state_at(w, unit.state).up:  # nobody knows of a hidden failure, so the work goes ahead
        unit.hidden = False
        begin_stop(w, unit)


@rule
def _call_preventive(w: StateBlock, unit: Unit) -> None:
    request(w, unit.preventive)
    if clock_at(w, unit.preventive).queue == NONE:
        begin_preventive(w, unit)


@rule
def deliver_spares(w: StateBlock, s: int) -> None:
    for _ in range(max(shelf_at(w, s).quantity, 1)):
        u = receive(w, s)
        if u != NONE:
            unit = unit_at(w, u)
            if unit.state == part_at(w, unit.part).first_state + FAILED and not unit.hidden:
                with_spare(w, unit)
            else:
                _call_preventive(w, unit)


@rule
def preventive_due(w: StateBlock, u: int) -> None:
    unit = unit_at(w, u)
    if part_at(w, unit.part).renew_age >= 0.0:
        unit.overdue = True
    else:
        plan_renewal(w, unit)
    passes_for_up = state_at(w, unit.state).up or (unit.hidden and not unit.testing)
    if passes_for_up and not clock_at(w, unit.preventive).requested and unit.waits_at == NONE:
        s = part_at(w, unit.part).preventive_shelf
        if s == NONE or demand(w, s, u):
            _call_preventive(w, unit)


@rule
def end_preventive(w: StateBlock, unit: Unit) -> None:
    unit.serviced = False
    renew(w, unit)
    resume_duty(w, unit)
