"""Actions, and the programs that give their values and the guards that are read on demand."""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import (
    StateBlock,
    Unit,
    action_at,
    clock_at,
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
from simrel.engines.compiled.kernel.signals import EXP, assign, fault, operate
from simrel.engines.compiled.kernel.spares import drop_demand
from simrel.engines.compiled.kernel.states import end_edges, enter, start_edges
from simrel.engines.compiled.kernel.stops import begin_stop
from simrel.engines.compiled.kernel.units import fail, renew, resume_duty, running_time, stop_lives
from simrel.engines.compiled.layout import (
    CHOOSE,
    DRAW_CHANCE,
    DRAW_TIME,
    END_STOP,
    NONE,
    OFF,
    READ_AGE,
    READ_NODE,
    READ_TIME,
    RENEW,
    SET,
    STOP,
)
from simrel.engines.interface import Fault

NO_CHANCE, NO_NUMBER = int(Fault.CHANCE), int(Fault.ACTION)


@rule
def evaluate(w: StateBlock, p: int, c: int) -> float:
    """The value of a program, whose random numbers come from the streams of this transition."""
    program, top = program_at(w, p), -1
    for at in range(program.steps, program.steps_end):
        step = step_at(w, at)
        kind = step.kind
        if kind == READ_NODE:
            top += 1
            value_at(w, top).value = node_at(w, step.which).value
            continue
        if kind >= 0:
            top -= 0 if kind >= EXP else 1
        else:
            top += 1 if kind < DRAW_CHANCE else -2 if kind == CHOOSE else 0
        own, after = value_at(w, top), value_at(w, top + 1)
        if kind >= 0:
            own.value = operate(kind, own.value, after.value)
        elif kind == CHOOSE:
            own.value = after.value if own.value != 0.0 else value_at(w, top + 2).value
        elif kind == READ_TIME:
            own.value = w.origin + w.now
        elif kind == READ_AGE:
            unit = unit_at(w, step.which)
            own.value = unit.worked if clock_at(w, unit.life).place == OFF else running_time(w, unit)
        elif kind == DRAW_TIME:
            own.value = draw(w, clock_at(w, c).draws + step.which)
        else:
            after.value = 1.0 - own.value
            pick = choose_by_values(w, clock_at(w, c).draws + step.which, top, 2)
            if pick == NONE:
                fault(w, c, NO_CHANCE)
            own.value = 1.0 if pick == 0 else 0.0
    return float(value_at(w, 0).value)


@rule
def _make_new(w: StateBlock, unit: Unit) -> None:
    """At once, up or down, and without its jobs and demands."""
    part, state = part_at(w, unit.part), state_at(w, unit.state)
    if part.graph:
        end_edges(w, unit, part.always, part.always_end)
        if unit.state == part.first_state:
            end_edges(w, unit, state.edges, state.edges_end)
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
def act(w: StateBlock, a: int, c: int) -> None:
    """Do one action of this transition."""
    action = action_at(w, a)
    value = math.inf if action.program == NONE else evaluate(w, action.program, c)
    if math.isnan(value):
        fault(w, c, NO_NUMBER)
    elif action.kind == SET:
        assign(w, action.node, value)
    else:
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
            elif value < 1.0 - 1e-9:
                return
            elif state_at(w, unit.state).up:
                fail(w, u, unit.part)
                value -= 1.0
