"""Planned stops: tests and preventive work."""

from __future__ import annotations

from simrel.engines.compiled.jit import StateBlock, Unit, clock_at, node_at, part_at, rule, state_at, unit_at
from simrel.engines.compiled.kernel.clocks import cancel, start_given, start_own
from simrel.engines.compiled.kernel.jobs import request
from simrel.engines.compiled.kernel.units import renew, resume_duty, reveal, set_plain_state, stop_lives
from simrel.engines.compiled.layout import MAINTENANCE, NO_STOP, NONE


@rule
def _start_at(w: StateBlock, c: int, time: float) -> None:
    start_given(w, c, max(time - w.origin - w.now, 0.0))


@rule
def plan_test(w: StateBlock, unit: Unit) -> None:
    part = part_at(w, unit.part)
    _start_at(w, unit.test_due, part.test_first + unit.tests * part.test_every)
    unit.tests += 1


@rule
def plan_renewal(w: StateBlock, unit: Unit) -> None:
    unit.renewals += 1
    _start_at(w, unit.preventive_due, unit.renewals * part_at(w, unit.part).renew_every)


@rule
def _stop(w: StateBlock, unit: Unit) -> None:
    if not state_at(w, unit.state).up:
        return
    if w.stop_cause == NO_STOP:
        w.stop_cause = unit.part if node_at(w, w.up_node).value != 0.0 else NONE
    set_plain_state(w, unit, MAINTENANCE)


@rule
def begin_test(w: StateBlock, u: int) -> None:
    unit = unit_at(w, u)
    plan_test(w, unit)
    if unit.testing or not (unit.hidden or state_at(w, unit.state).up):
        return
    if unit.test != NONE:
        unit.testing = True
        start_own(w, unit.test)
        _stop(w, unit)
    elif unit.hidden:
        reveal(w, u)


@rule
def end_test(w: StateBlock, u: int) -> None:
    unit = unit_at(w, u)
    unit.testing = False
    if unit.hidden:
        reveal(w, u)
    else:
        resume_duty(w, unit)


@rule
def begin_preventive(w: StateBlock, unit: Unit) -> None:
    if unit.serviced:  # the job had gone back to the queue
        return
    unit.serviced = True
    stop_lives(w, unit)
    if part_at(w, unit.part).renew_age >= 0.0:
        cancel(w, unit.preventive_due)
    _stop(w, unit)


@rule
def preventive_due(w: StateBlock, unit: Unit) -> None:
    if part_at(w, unit.part).renew_age >= 0.0:
        unit.overdue = True
    else:
        plan_renewal(w, unit)
    job = clock_at(w, unit.preventive)
    if state_at(w, unit.state).up and not job.requested:
        request(w, unit.preventive)
        if job.queue == NONE:
            begin_preventive(w, unit)


@rule
def end_preventive(w: StateBlock, unit: Unit) -> None:
    unit.serviced = False
    renew(w, unit)
    resume_duty(w, unit)
