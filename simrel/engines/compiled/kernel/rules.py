"""Transitions and rules as they fire, and the steps for events, immediate transitions and guards.

A node that guards anything *alerts* when it changes. Its immediate transitions are then *armed*, and its
timed ones are to be *reviewed*. So an event reads only the guards that depend on what it changed.
"""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import (
    Clock,
    StateBlock,
    alert_at,
    armed_at,
    clock_at,
    edge_at,
    event_at,
    hot,
    list_at,
    node_at,
    outcome_at,
    raised_at,
    reviewed_at,
    rule,
    unit_at,
    value_at,
)
from simrel.engines.compiled.kernel.actions import NO_CHANCE, act, evaluate
from simrel.engines.compiled.kernel.draws import choose, choose_by_values
from simrel.engines.compiled.kernel.jobs import close, request, wake_pool, withdraw
from simrel.engines.compiled.kernel.signals import count, fault
from simrel.engines.compiled.kernel.states import (
    NO_REST,
    begin_state,
    end_state,
    mark,
    raise_event,
    start_edges,
)
from simrel.engines.compiled.layout import NONE, OFF

USUAL_STEPS = 8  # in one event. Past these, the last two transitions are noted, to be named in a fault


@hot
def _in_its_state(w: StateBlock, clock: Clock) -> bool:
    source = edge_at(w, clock.edge).source
    return bool(source == NONE or source == unit_at(w, clock.owner).state)


@hot
def _enabled(w: StateBlock, clock: Clock) -> bool:
    """Of an immediate or a guarded transition."""
    n = edge_at(w, clock.edge).when
    return _in_its_state(w, clock) and (n == NONE or node_at(w, n).value != 0.0)


@rule
def holds(w: StateBlock, c: int) -> bool:
    """The guard of a transition on an event or a date."""
    p = edge_at(w, clock_at(w, c).edge).when
    return bool(p == NONE or evaluate(w, p, c) != 0.0)


@rule
def _suspect(w: StateBlock, c: int) -> None:
    if c != w.culprit:
        w.culprit, w.accomplice = c, w.culprit
    if w.firings > w.loop_limit:
        fault(w, c, NO_REST)


@hot
def count_step(w: StateBlock, c: int) -> None:
    """Rules that take too many steps in one event never come to rest."""
    w.firings += 1
    if w.firings > USUAL_STEPS:
        _suspect(w, c)


@rule
def _outcome(w: StateBlock, c: int) -> int:
    """Raise a transition's name and do its actions. Returns the state that it leads to, or NONE."""
    clock = clock_at(w, c)
    edge, pick = edge_at(w, clock.edge), 0
    if edge.odds != NONE:
        for n in range(edge.ways):
            value_at(w, n).value = node_at(w, list_at(w, edge.odds + n).value).value
        pick = choose_by_values(w, clock.target_stream, 0, edge.ways)
        if pick == NONE:
            fault(w, c, NO_CHANCE)
            return NONE
    elif clock.target_stream != NONE:
        pick = choose(w, clock.target_stream, edge.outcomes, edge.ways)
    if edge.event != NONE:
        event = event_at(w, edge.event)
        count(w, event.count_node)
        if event.listeners != event.listeners_end:
            raise_event(w, edge.event)
    for a in range(edge.actions, edge.actions_end):
        act(w, a, c)
    return int(outcome_at(w, edge.outcomes + pick).state)


@rule
def fire(w: StateBlock, c: int) -> None:
    """Choose where a transition leads, raise its name, do its actions, and move its unit."""
    clock = clock_at(w, c)
    close(w, clock)
    count_step(w, c)
    target = int(edge_at(w, clock.edge).target)
    if target == NONE:
        target = _outcome(w, c)
    unit = unit_at(w, clock.owner)
    again = target == NONE or edge_at(w, clock.edge).source == NONE
    if target != NONE:
        if not edge_at(w, clock.edge).alone:
            end_state(w, unit)
        begin_state(w, unit, target, unit.part)
    if again and _in_its_state(w, clock) and clock.place == OFF and not clock.requested:
        start_edges(w, unit, clock.edge, clock.edge + 1)


@hot
def _tell_listeners(w: StateBlock) -> None:
    """Of the event that has waited longest."""
    event = event_at(w, raised_at(w, w.first_raised).value)
    w.first_raised, w.n_raised = (w.first_raised + 1) & (w.most_raised - 1), w.n_raised - 1
    w.handled += 1
    declaration, left = NONE, 0
    for at in range(event.listeners, event.listeners_end):
        c = list_at(w, at).value
        clock = clock_at(w, c)
        edge, unit = edge_at(w, clock.edge), unit_at(w, clock.owner)
        if edge.declaration != declaration:
            declaration, left = edge.declaration, edge.pick
        if left and unit.heard != w.handled and _in_its_state(w, clock) and holds(w, c):
            unit.heard, left = w.handled, left - 1
            fire(w, c)


@hot
def _take_alerts(w: StateBlock) -> None:
    for at in range(w.n_alerts):
        node = node_at(w, alert_at(w, at).value)
        node.alerted = False
        for entry in range(node.guards, node.guards_end):
            c = list_at(w, entry).value
            if c < 0:
                wake_pool(w, -1 - c)
            elif _in_its_state(w, clock_at(w, c)):
                mark(w, c)
    w.n_alerts = 0


@rule
def rearm(w: StateBlock) -> None:
    """Immediate transitions that read the system may fire again once it has been read."""
    w.held_back = False
    for at in range(w.watchers, w.watchers_end):
        mark(w, list_at(w, at).value)


@hot
def _next_immediate(w: StateBlock) -> int:
    """The enabled one that goes first, or NONE. It is disarmed, as are all that are not enabled."""
    best, best_priority, kept = NONE, math.inf, 0
    for at in range(w.n_armed):
        c = armed_at(w, at).value
        clock = clock_at(w, c)
        edge, enabled = edge_at(w, clock.edge), _enabled(w, clock)
        if enabled and edge.reads_system and clock.request == w.readings:
            enabled, w.held_back = False, True
        if not enabled:
            clock.marked = 0
            continue
        priority = math.inf if edge.priority_node == NONE else node_at(w, edge.priority_node).value
        priority = priority if priority < math.inf else math.inf
        if (
            best == NONE
            or priority < best_priority
            or (priority == best_priority and clock.order < clock_at(w, best).order)
        ):
            best, best_priority, c = c, priority, best
        if c != NONE:
            armed_at(w, kept).value = c
            kept += 1
    w.n_armed = kept
    if best != NONE:
        clock_at(w, best).marked = 0
    return best


@hot
def _fire_immediate(w: StateBlock, c: int) -> None:
    clock = clock_at(w, c)
    edge, unit = edge_at(w, clock.edge), unit_at(w, clock.owner)
    # One declaration has a transition for each state that it leaves, side by side.
    for slot in range(edge.first_slot, edge.end_slot if edge.reads_system else 0):
        clock_at(w, list_at(w, unit.transitions + slot).value).request = w.readings
    fire(w, c)


@hot
def _review(w: StateBlock) -> None:
    """All guards are read first. Then clocks and jobs begin or end, in the order of declaration."""
    for at in range(w.n_reviewed):
        c = reviewed_at(w, at).value
        clock = clock_at(w, c)
        clock.marked = 2 if _enabled(w, clock) else 1
        while at and clock_at(w, reviewed_at(w, at - 1).value).order > clock.order:
            reviewed_at(w, at).value = reviewed_at(w, at - 1).value
            at -= 1
        reviewed_at(w, at).value = c
    for at in range(w.n_reviewed):
        c = reviewed_at(w, at).value
        clock = clock_at(w, c)
        enabled, clock.marked = clock.marked == 2, 0
        if enabled != (clock.place != OFF or clock.requested != 0):
            count_step(w, c)
            if enabled:
                request(w, c)
            else:
                withdraw(w, c)
    w.n_reviewed = 0


@hot
def are_pending(w: StateBlock) -> bool:
    return bool((w.n_raised | w.n_alerts | w.n_armed | w.n_reviewed) != 0)


@hot
def follow_rules(w: StateBlock) -> None:
    """Steps a, b and c of docs/rules.md."""
    while w.bad_clock == NONE:
        if w.n_raised:
            _tell_listeners(w)
            continue
        if w.n_alerts:
            _take_alerts(w)
        c = _next_immediate(w) if w.n_armed else NONE
        if c == NONE:
            if w.n_reviewed:
                _review(w)
            return
        _fire_immediate(w, c)
        if not are_pending(w):
            return
