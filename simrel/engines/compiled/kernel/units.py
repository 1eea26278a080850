"""A plain unit's round: failure, a spare, the delay, repair, and coming back up."""

from __future__ import annotations

from simrel.engines.compiled.jit import StateBlock, Unit, clock_at, hot, part_at, rule, unit_at
from simrel.engines.compiled.kernel.clocks import (
    cancel,
    run_down,
    start_drawn,
    start_given,
    start_own,
    start_scaled,
)
from simrel.engines.compiled.kernel.jobs import request, request_alone, withdraw
from simrel.engines.compiled.kernel.spares import demand, drop_demand
from simrel.engines.compiled.kernel.states import enter, move, returns_directly, review_wear, set_state
from simrel.engines.compiled.layout import FAILED, NONE, OFF, STANDBY, WORKING


@rule
def _start_worn_lives(w: StateBlock, unit: Unit) -> None:
    factor = part_at(w, unit.part).life_factor ** float(unit.failures)
    start_scaled(w, unit.life, clock_at(w, unit.life).stream, unit.age, factor)
    if unit.standby_life != NONE:
        start_scaled(w, unit.standby_life, clock_at(w, unit.standby_life).stream, unit.standby_age, factor)


@hot
def start_lives(w: StateBlock, unit: Unit) -> None:
    if part_at(w, unit.part).imperfect:
        _start_worn_lives(w, unit)
    else:
        start_drawn(w, unit.life, clock_at(w, unit.life).stream)
        if unit.standby_life != NONE:
            start_own(w, unit.standby_life)


@rule
def restart_age(w: StateBlock, unit: Unit) -> None:
    """Count towards preventive work from now."""
    age = part_at(w, unit.part).renew_age
    if age >= 0.0:
        unit.overdue = False
        cancel(w, unit.preventive_due)
        start_given(w, unit.preventive_due, age)


@rule
def renew(w: StateBlock, unit: Unit) -> None:
    """Make a unit that is not up as good as new."""
    unit.failures = 0
    unit.age = unit.standby_age = unit.carried = 0.0
    restart_age(w, unit)
    start_lives(w, unit)


@hot
def come_up(w: StateBlock, unit: Unit) -> None:
    part = part_at(w, unit.part)
    move(
        w,
        unit,
        part.first_state + (WORKING if part.group == NONE or returns_directly(w, part.group) else STANDBY),
    )
    if unit.overdue and clock_at(w, unit.preventive_due).place == OFF:
        start_given(w, unit.preventive_due, 0.0)


@hot
def end_repair(w: StateBlock, unit: Unit) -> None:
    if unit.preventive_due != NONE and not part_at(w, unit.part).imperfect:
        restart_age(w, unit)
    start_lives(w, unit)
    come_up(w, unit)


@rule
def resume_duty(w: StateBlock, unit: Unit) -> None:
    """After a replacement, a test or preventive work."""
    if not unit.testing and not unit.serviced:
        come_up(w, unit)


@rule
def call_repair(w: StateBlock, unit: Unit) -> None:
    c = unit.replacement if unit.failures == part_at(w, unit.part).replace_at else unit.repair
    if c != NONE:
        request(w, c)


@rule
def with_spare(w: StateBlock, unit: Unit) -> None:
    if unit.delay == NONE:
        call_repair(w, unit)
    else:
        start_own(w, unit.delay)


@rule
def drop_preventive(w: StateBlock, unit: Unit) -> None:
    if unit.preventive != NONE:
        withdraw(w, unit.preventive)
        drop_demand(w, unit)


@rule
def reveal(w: StateBlock, u: int) -> None:
    """A failure is known: preventive work is dropped, and the unit gets a spare if it needs one."""
    unit = unit_at(w, u)
    unit.hidden = False
    review_wear(w, unit)
    drop_preventive(w, unit)
    s = part_at(w, unit.part).shelf
    if s == NONE or demand(w, s, u):
        with_spare(w, unit)


@rule
def running_time(w: StateBlock, unit: Unit) -> float:
    """Since it was new, for a unit whose life runs or has just ended."""
    return float(unit.carried + run_down(w, clock_at(w, unit.life)))


@rule
def _virtual_age(w: StateBlock, unit: Unit, c: int, age: float) -> float:
    part = part_at(w, unit.part)
    used = run_down(w, clock_at(w, c))
    return float(age + part.q * used if part.kijima == 1 else part.q * (age + used))


@hot
def stop_lives(w: StateBlock, unit: Unit) -> None:
    cancel(w, unit.life)
    if unit.standby_life != NONE:
        cancel(w, unit.standby_life)


@rule
def _wind_up(w: StateBlock, unit: Unit) -> None:
    """End what a unit had running when it failed."""
    part = part_at(w, unit.part)
    unit.worked = running_time(w, unit)
    unit.carried = unit.worked if part.imperfect else 0.0
    unit.age = _virtual_age(w, unit, unit.life, unit.age) if part.kijima else 0.0
    if part.kijima and unit.standby_life != NONE:
        unit.standby_age = _virtual_age(w, unit, unit.standby_life, unit.standby_age)
    stop_lives(w, unit)


@hot
def fail_plain(w: StateBlock, u: int, cause: int) -> None:
    unit = unit_at(w, u)
    part = part_at(w, unit.part)
    if part.elaborate:
        _wind_up(w, unit)
    elif unit.standby_life != NONE or clock_at(w, unit.life).place != OFF:
        stop_lives(w, unit)
    unit.failures += 1
    w.last_failed = cause
    move(w, unit, part.first_state + FAILED)
    if not part.elaborate:
        if w.fired == unit.life and not w.n_woken_groups and not w.has_rules and unit.repair != NONE:
            request_alone(w, unit.repair)
        else:
            call_repair(w, unit)
    elif unit.test_due != NONE:
        unit.hidden = True
    else:
        reveal(w, u)


@rule
def fail(w: StateBlock, u: int, cause: int) -> None:
    """Fail a unit of either kind, by something other than its own clock."""
    unit = unit_at(w, u)
    part = part_at(w, unit.part)
    if part.graph:
        enter(w, unit, part.failed_state, cause)
    else:
        fail_plain(w, u, cause)


@rule
def set_plain_state(w: StateBlock, unit: Unit, state: int) -> None:
    part = part_at(w, unit.part)
    if not part.graph and unit.state != part.first_state + state:
        set_state(w, unit, part.first_state + state)
