"""Actions, and the programs that give their values and the guards that are read on demand."""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import (
    StateBlock,
    Unit,
    action_at,
    clock_at,
    hot,
    list_at,
    node_at,
    part_at,
    program_at,
    rule,
    state_at,
    step_at,
    unit_at,
    value_at,
)
from simrel.engines.compiled.kernel.clocks import cancel
from simrel.engines.compiled.kernel.draws import choose_by_values, draw
from simrel.engines.compiled.kernel.jobs import withdraw
from simrel.engines.compiled.kernel.signals import EXP, IF, assign, fault, operate
from simrel.engines.compiled.kernel.spares import drop_demand
from simrel.engines.compiled.kernel.states import end_edges, end_state, enter, start_edges
from simrel.engines.compiled.kernel.stops import begin_stop
from simrel.engines.compiled.kernel.units import fail, renew, resume_duty, running_time, stop_lives
from simrel.engines.compiled.layout import (
    DRAW_CHANCE,
    DRAW_TIME,
    END_STOP,
    NONE,
    OFF,
    READ_NODE,
    READ_TIME,
    RENEW,
    SET,
    STOP,
)
from simrel.engines.interface import Fault

NO_CHANCE, NO_NUMBER = int(Fault.CHANCE), int(Fault.ACTION)


@rule
def _reading(w: StateBlock, kind: int, which: int, c: int) -> float:
    """What a step puts on the stack, if it is not a node's value."""
    if kind == DRAW_TIME:
        return draw(w, clock_at(w, c).draws + which)
    if kind == READ_TIME:
        return float(w.origin + w.now)
    unit = unit_at(w, which)
    return float(unit.worked if clock_at(w, unit.life).place == OFF else running_time(w, unit))


@rule
def _by_chance(w: StateBlock, chance: float, free: int, which: int, c: int) -> float:
    """1 or 0. The stack's places from ``free`` on are not in use."""
    value_at(w, free).value, value_at(w, free + 1).value = chance, 1.0 - chance
    pick = choose_by_values(w, clock_at(w, c).draws + which, free, 2)
    if pick == NONE:
        fault(w, c, NO_CHANCE)
    return 1.0 if pick == 0 else 0.0


@hot
def evaluate(w: StateBlock, p: int, c: int) -> float:
    """The value of a program, whose random numbers come from the streams of this transition."""
    program, top, depth = program_at(w, p), 0.0, 0  # the values under the top one are in `values`
    for at in range(program.steps, program.steps_end):
        step = step_at(w, at)
        kind = step.kind
        if kind < DRAW_CHANCE:
            value_at(w, depth).value = top
            top = node_at(w, step.which).value if kind == READ_NODE else _reading(w, kind, step.which, c)
            depth += 1
        elif kind == DRAW_CHANCE:
            top = _by_chance(w, top, depth, step.which, c)
        elif kind == IF:
            depth -= 2
            top = value_at(w, depth + 1).value if value_at(w, depth).value != 0.0 else top
        else:
            depth -= int(kind < EXP)
            top = operate(kind, value_at(w, depth).value if kind < EXP else top, top)
    return float(top)


@rule
def _make_new(w: StateBlock, unit: Unit) -> None:
    """At once, up or down, and without its jobs and demands."""
    part, state = part_at(w, unit.part), state_at(w, unit.state)
    if part.graph:
        end_edges(w, unit, part.always, part.always_end)
        if unit.state == part.first_state:
            end_state(w, unit)
            start_edges(w, unit, state.edges, state.edges_end)
        else:
            enter(w, unit, part.first_state, unit.part)
        start_edges(w, unit, part.always, part.always_end)
        return
    for c in (unit.delay, unit.repair, unit.replacement, unit.preventive):
        if c != NONE:
            withdraw(w, c)
    if unit.test != NONE:
        cancel(w, unit.test)
    unit.hidden = unit.testing = unit.serviced = False
    drop_demand(w, unit)
    stop_lives(w, unit)
    renew(w, unit)
    if not state.up:
        resume_duty(w, unit)


@rule
def _act_on_units(w: StateBlock, a: int, most: float) -> None:
    """``most`` is how many may be failed."""
    action = action_at(w, a)
    for at in range(action.units, action.units_end):
        u = list_at(w, at).value
        unit = unit_at(w, u)
        if action.kind == RENEW:
            _make_new(w, unit)
        elif action.kind == STOP:
            if state_at(w, unit.state).up:
                begin_stop(w, unit)
        elif action.kind == END_STOP:
            if state_at(w, unit.state).stopped:
                resume_duty(w, unit)
        elif most < 1.0 - 1e-9:
            return
        elif state_at(w, unit.state).up:
            fail(w, u, unit.part)
            most -= 1.0


@hot
def act(w: StateBlock, a: int, c: int) -> None:
    """Do one action of this transition."""
    action = action_at(w, a)
    value = math.inf if action.program == NONE else evaluate(w, action.program, c)
    if math.isnan(value):
        fault(w, c, NO_NUMBER)
    elif action.kind == SET:
        assign(w, action.node, value)
    else:
        _act_on_units(w, a, value)
