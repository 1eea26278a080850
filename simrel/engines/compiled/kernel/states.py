"""What follows from any unit's change of state, and the transitions of multi-state units."""

from __future__ import annotations

from simrel.engines.compiled.jit import (
    StateBlock,
    Unit,
    armed_at,
    clock_at,
    edge_at,
    group_at,
    hot,
    link_at,
    list_at,
    node_at,
    part_at,
    raised_at,
    reviewed_at,
    rule,
    state_at,
    woken_group_at,
)
from simrel.engines.compiled.kernel.clocks import cancel, mark_stale
from simrel.engines.compiled.kernel.jobs import request, withdraw
from simrel.engines.compiled.kernel.signals import climb, count, fault, level, shift
from simrel.engines.compiled.layout import IMMEDIATE, NONE, OFF, TIMED
from simrel.engines.interface import Fault

NO_REST = int(Fault.NO_REST)


@hot
def wake_group(w: StateBlock, g: int) -> None:
    """Have a group look for a changeover before the event ends."""
    group = group_at(w, g)
    if not group.listed:
        group.listed = True
        woken_group_at(w, w.n_woken_groups).value = g
        w.n_woken_groups += 1


@hot
def review_wear(w: StateBlock, unit: Unit) -> None:
    for at in range(unit.wear, unit.wear_end):
        c = list_at(w, at).value
        if clock_at(w, c).place != OFF:
            mark_stale(w, c)


@hot
def set_serving(w: StateBlock, unit: Unit, serving: bool) -> None:
    group = group_at(w, part_at(w, unit.part).group)
    unit.serving = serving
    group.serving += 1 if serving else -1
    if w.has_rules:  # a guard may read it before the changeovers are made
        level(w, group.serving_node, float(group.serving - group.told))
        group.told = group.serving


@rule
def set_incoming(w: StateBlock, unit: Unit, incoming: bool) -> None:
    change = 1 if incoming else -1
    unit.incoming = incoming
    group_at(w, part_at(w, unit.part).group).incoming += change
    w.stopped += change


@hot
def returns_directly(w: StateBlock, g: int) -> bool:
    """Whether a unit that comes back to this group serves with no changeover."""
    group = group_at(w, g)
    return bool(group.direct != 0 and group.serving + group.incoming < group.active)


@hot
def raise_event(w: StateBlock, e: int) -> None:
    if w.starting:
        return
    if w.n_raised == w.most_raised:
        fault(w, w.culprit, NO_REST)
        return
    raised_at(w, (w.first_raised + w.n_raised) & (w.most_raised - 1)).value = e
    w.n_raised += 1


@hot
def _tell_groups(w: StateBlock, unit: Unit, up: bool) -> None:
    """Of which it is a member or the switch, that it has come up or gone down."""
    part = part_at(w, unit.part)
    if up:
        for at in range(part.groups, part.groups_end):
            g = list_at(w, at).value
            group = group_at(w, g)
            if group.switch_back or group.serving + group.incoming < group.active:
                wake_group(w, g)
        if part.group != NONE and returns_directly(w, part.group):
            set_serving(w, unit, True)
    elif unit.serving:
        wake_group(w, part.group)
        set_serving(w, unit, False)
    elif unit.incoming:
        wake_group(w, part.group)
        cancel(w, unit.switch_time)
        set_incoming(w, unit, False)


@hot
def _send(w: StateBlock, s: int, sign: float) -> None:
    state = state_at(w, s)
    for at in range(state.links, state.links_end):
        link = link_at(w, at)
        shift(w, link.node, sign * link.weight)


@hot
def move(w: StateBlock, unit: Unit, s: int) -> None:
    """Put a unit in a state."""
    was = unit.state
    old, new = state_at(w, was), state_at(w, s)
    unit.state = s
    w.moved = True
    w.displaced += (s ^ unit.home) - (was ^ unit.home)
    if old.noted | new.noted:
        w.stopped += int(new.stopped) - int(old.stopped)
        count(w, new.entries_node)
        if new.event != NONE:
            raise_event(w, new.event)
    _send(w, was, -1.0)
    _send(w, s, 1.0)
    if w.n_stacked:
        climb(w)
    if unit.entangled and not old.up & new.up:
        if old.up != new.up:
            _tell_groups(w, unit, new.up != 0)
        review_wear(w, unit)


@rule
def set_state(w: StateBlock, unit: Unit, s: int) -> None:
    """``move``, for the less common events."""
    move(w, unit, s)


@hot
def mark(w: StateBlock, c: int) -> None:
    """Have the guard of an immediate or a guarded transition read before the event ends."""
    clock = clock_at(w, c)
    edge = edge_at(w, clock.edge)
    barred = edge.when != NONE and node_at(w, edge.when).value == 0.0  # until an alert says otherwise
    if clock.marked or (barred and clock.place == OFF and not clock.requested):
        return
    clock.marked = 1
    if edge.kind == IMMEDIATE:
        armed_at(w, w.n_armed).value = c
        w.n_armed += 1
    else:
        reviewed_at(w, w.n_reviewed).value = c
        w.n_reviewed += 1


@hot
def _start_edges(w: StateBlock, unit: Unit, first: int, end: int) -> None:
    for e in range(first, end):
        edge = edge_at(w, e)
        c = list_at(w, unit.transitions + edge.slot).value
        if edge.kind == TIMED:
            request(w, c)
        elif edge.kind <= IMMEDIATE:
            mark(w, c)


@rule
def start_edges(w: StateBlock, unit: Unit, first: int, end: int) -> None:
    _start_edges(w, unit, first, end)


@hot
def end_edges(w: StateBlock, unit: Unit, first: int, end: int) -> None:
    for e in range(first, end):
        c = list_at(w, unit.transitions + edge_at(w, e).slot).value
        if clock_at(w, c).place != OFF or clock_at(w, c).requested:
            withdraw(w, c)


@hot
def end_state(w: StateBlock, unit: Unit) -> None:
    """End the transitions that leave a multi-state unit's state."""
    end_edges(w, unit, state_at(w, unit.state).edges, state_at(w, unit.state).timed_end)


@hot
def begin_state(w: StateBlock, unit: Unit, s: int, cause: int) -> None:
    """Move a multi-state unit whose transitions have ended, and begin those of the new state."""
    new = state_at(w, s)
    if state_at(w, unit.state).up and not new.up:
        w.last_failed = cause
    move(w, unit, s)
    _start_edges(w, unit, new.edges, new.edges_end)


@rule
def enter(w: StateBlock, unit: Unit, s: int, cause: int) -> None:
    """Both, for the less common events."""
    end_state(w, unit)
    begin_state(w, unit, s, cause)
