"""A plain unit's round: failure, a spare, the delay, repair, and coming back up."""

from __future__ import annotations

from simrel.engines.compiled.jit import StateBlock, Unit, clock_at, hot, part_at, rule, shelf_at, unit_at
from simrel.engines.compiled.kernel.clocks import (
    cancel,
    run_down,
    start_drawn,
    start_given,
    start_own,
    start_scaled,
)
from simrel.engines.compiled.kernel.jobs import request, request_alone, withdraw
from simrel.engines.compiled.kernel.signals import level
from simrel.engines.compiled.kernel.states import enter, move, set_state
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
    unit.age = unit.standby_age = 0.0
    restart_age(w, unit)
    start_lives(w, unit)


@hot
def come_up(w: StateBlock, unit: Unit) -> None:
    part = part_at(w, unit.part)
    move(w, unit, part.first_state + (WORKING if part.group == NONE else STANDBY))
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
def _with_spare(w: StateBlock, unit: Unit) -> None:
    if unit.delay == NONE:
        call_repair(w, unit)
    else:
        start_own(w, unit.delay)


@rule
def reveal(w: StateBlock, u: int) -> None:
    """A failure is known: get a spare, if the unit needs one."""
    unit = unit_at(w, u)
    unit.hidden = False
    s = part_at(w, unit.part).shelf
    if s == NONE:
        _with_spare(w, unit)
        return
    shelf = shelf_at(w, s)
    for c in range(shelf.orders, shelf.orders_end):
        if clock_at(w, c).place == OFF:
            start_own(w, c)
            break
    if shelf.stock:
        shelf.stock -= 1
        level(w, shelf.stock_node, -1.0)
        _with_spare(w, unit)
        return
    unit.next_in_line = NONE
    if shelf.head == NONE:
        shelf.head = u
    else:
        unit_at(w, shelf.tail).next_in_line = u
    shelf.tail = u


@rule
def deliver_spare(w: StateBlock, s: int) -> None:
    shelf = shelf_at(w, s)
    if shelf.head == NONE:
        shelf.stock += 1
        level(w, shelf.stock_node, 1.0)
    else:
        unit = unit_at(w, shelf.head)
        shelf.head = unit.next_in_line
        _with_spare(w, unit)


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
    if part_at(w, unit.part).kijima:
        unit.age = _virtual_age(w, unit, unit.life, unit.age)
        if unit.standby_life != NONE:
            unit.standby_age = _virtual_age(w, unit, unit.standby_life, unit.standby_age)
    stop_lives(w, unit)
    if unit.preventive != NONE:
        withdraw(w, unit.preventive)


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
        if w.fired == unit.life and not w.n_woken_groups and unit.repair != NONE:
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
