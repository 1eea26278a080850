"""What follows from any unit's change of state, and the transitions of multi-state units."""

from __future__ import annotations

from simrel.engines.compiled.jit import (
    StateBlock,
    Unit,
    clock_at,
    edge_at,
    group_at,
    hot,
    link_at,
    list_at,
    outcome_at,
    part_at,
    rule,
    state_at,
    unit_at,
    woken_group_at,
)
from simrel.engines.compiled.kernel.clocks import cancel, mark_stale
from simrel.engines.compiled.kernel.draws import choose
from simrel.engines.compiled.kernel.jobs import request, withdraw
from simrel.engines.compiled.kernel.signals import count, shift
from simrel.engines.compiled.layout import NONE, OFF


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
    review_wear(w, unit)


@rule
def set_incoming(w: StateBlock, unit: Unit, incoming: bool) -> None:
    change = 1 if incoming else -1
    unit.incoming = incoming
    group_at(w, part_at(w, unit.part).group).incoming += change
    w.stopped += change


@hot
def _tell_groups(w: StateBlock, unit: Unit, up: bool) -> None:
    """A member or a switch has come up or gone down."""
    part = part_at(w, unit.part)
    for at in range(part.groups, part.groups_end):
        wake_group(w, list_at(w, at).value)
    if unit.serving and not up:
        set_serving(w, unit, False)
    if unit.incoming and not up:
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
    w.displaced += int(s != unit.home) - int(was != unit.home)
    w.stopped += int(new.stopped) - int(old.stopped)
    count(w, new.entries_node)
    _send(w, was, -1.0)
    _send(w, s, 1.0)
    part = part_at(w, unit.part)
    if part.groups != part.groups_end and old.up != new.up:
        _tell_groups(w, unit, new.up != 0)
    if unit.wear != unit.wear_end:
        review_wear(w, unit)


@rule
def set_state(w: StateBlock, unit: Unit, s: int) -> None:
    """``move``, for the less common events."""
    move(w, unit, s)


@rule
def start_transitions(w: StateBlock, unit: Unit) -> None:
    state = state_at(w, unit.state)
    for e in range(state.edges, state.edges_end):
        request(w, list_at(w, unit.transitions + edge_at(w, e).slot).value)


@rule
def enter(w: StateBlock, unit: Unit, s: int, cause: int) -> None:
    """Move a multi-state unit: its old state's transitions end, and the new one's begin."""
    old = state_at(w, unit.state)
    for e in range(old.edges, old.edges_end):
        withdraw(w, list_at(w, unit.transitions + edge_at(w, e).slot).value)
    if old.up and not state_at(w, s).up:
        w.last_failed = cause
    set_state(w, unit, s)
    start_transitions(w, unit)


@rule
def follow_transition(w: StateBlock, c: int) -> None:
    clock = clock_at(w, c)
    unit, edge = unit_at(w, clock.owner), edge_at(w, clock.edge)
    pick = 0
    if clock.target_stream != NONE:
        pick = choose(w, clock.target_stream, edge.outcomes, edge.outcomes_end - edge.outcomes)
    enter(w, unit, outcome_at(w, edge.outcomes + pick).state, unit.part)
