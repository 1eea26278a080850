"""The end of an event: the system's state and the watched nodes are read, and clocks take new speeds."""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import (
    Clock,
    Node,
    StateBlock,
    as_floats,
    cause_at,
    changed_at,
    clock_at,
    crew_at,
    hot,
    law_at,
    list_at,
    man_at,
    node_at,
    part_at,
    probe_at,
    rule,
    stale_at,
    state_at,
    stream_at,
    unit_at,
)
from simrel.engines.compiled.kernel.clocks import mark_stale, set_speed
from simrel.engines.compiled.kernel.signals import area_until, catch_up, count, fault, level, own_time
from simrel.engines.compiled.layout import (
    COUNT,
    CREW_SPEED,
    DUE,
    INTEGRAL,
    LAW_SPEED,
    NONE,
    OFF,
    STANDBY_WEAR,
    STEADY,
    UPTIME,
)
from simrel.engines.interface import Fault

SPEED_FAULT, CREW_FAULT, RATE_FAULT = int(Fault.SPEED), int(Fault.CREW_SPEED), int(Fault.RATE)


@rule
def lose_reliability(w: StateBlock) -> None:
    if not w.failed:
        w.failed = True
        level(w, w.unfailed_node, -1.0)


@rule
def _system_failure(w: StateBlock, cause: int) -> None:
    w.planned = False
    w.failures += 1
    count(w, w.tally_failures)
    if cause != NONE:
        count(w, cause_at(w, cause).failures_node)
    lose_reliability(w)


@rule
def _go_down(w: StateBlock, cause: int) -> None:
    w.up = False
    w.worn = max(w.now - w.lag, 0.0)
    w.outages += 1
    count(w, w.tally_outages)
    w.planned = w.stop_cause >= 0
    w.outage_cause = w.stop_cause if w.planned else cause
    if w.outage_cause != NONE:
        level(w, cause_at(w, w.outage_cause).down_node, 1.0)
    if not w.planned:
        _system_failure(w, cause)


@rule
def _come_up(w: StateBlock) -> None:
    w.up = True
    w.planned = False
    w.lag = w.now - w.worn
    if w.outage_cause != NONE:
        level(w, cause_at(w, w.outage_cause).down_node, -1.0)
    if w.doubt:
        w.doubt = False
        for c in range(w.n_clocks):
            if clock_at(w, c).pace != STEADY:
                mark_stale(w, c)


@hot
def read_system(w: StateBlock, cause: int) -> None:
    """``cause`` is the component or shock whose clock fired."""
    if (node_at(w, w.up_node).value != 0.0) != (w.up != 0):
        if w.up:
            _go_down(w, cause)
        else:
            _come_up(w)
    if w.planned and not w.stopped:
        _system_failure(w, w.last_failed)


@rule
def read_nodes(w: StateBlock) -> None:
    if w.n_deferred:
        catch_up(w)
    for at in range(w.n_changed):
        node = node_at(w, changed_at(w, at).value)
        node.listed = False
        if node.value == node.seen:
            continue
        if node.tallied:
            now = own_time(w, node, w.now)
            node.area = area_until(node, now)
            node.since = max(now, node.since)
            node.count += 1.0 if node.seen == 0.0 and not w.once_an_instant else 0.0
        node.seen = node.value
        for entry in range(node.followers, node.followers_end):
            c = list_at(w, entry).value
            if c < 0:
                c = man_at(w, -1 - c).job
            if c >= 0 and clock_at(w, c).place != OFF:
                mark_stale(w, c)
    w.n_changed = 0


@hot
def counter(w: StateBlock, p: int) -> Node:
    """The one node of a probe that counts."""
    return node_at(w, list_at(w, probe_at(w, p).terms).value)


@rule
def count_rises(w: StateBlock) -> None:
    """Where conditions are read once an instant."""
    for p in range(w.n_probes):
        node = counter(w, p)
        if probe_at(w, p).how == COUNT and node.watched:
            node.count += 1.0 if node.value != 0.0 and not node.held else 0.0
            node.held = node.value != 0.0


@hot
def _speed(w: StateBlock, clock: Clock) -> float:
    if clock.pace == LAW_SPEED:
        return 1.0
    if clock.pace == CREW_SPEED:
        if clock.man == NONE:
            return 0.0
        n = crew_at(w, man_at(w, clock.man).crew).speed_node
    else:
        unit = unit_at(w, clock.owner)
        part = part_at(w, unit.part)
        if not (state_at(w, unit.state).up or (unit.hidden and not unit.testing)):
            return 0.0
        if (part.group != NONE and not unit.serving) or (part.rests_when_down and not w.up):
            return 1.0 if clock.pace == STANDBY_WEAR else float(part.dormancy)
        if clock.pace == STANDBY_WEAR:
            return float(part.stands_by_apart)
        n = part.speed_node
    return 1.0 if n == NONE else float(node_at(w, n).value)


@rule
def pace_clocks(w: StateBlock) -> None:
    for at in range(w.n_stale):
        c = stale_at(w, at).value
        clock = clock_at(w, c)
        clock.stale = False
        if clock.place in (OFF, DUE):
            continue
        speed, kind = _speed(w, clock), CREW_FAULT if clock.pace == CREW_SPEED else SPEED_FAULT
        if w.has_rules and speed > 0.0 and clock.source != NONE:
            n = law_at(w, stream_at(w, clock.source).law).speed_node
            if n != NONE:
                speed, kind = speed * node_at(w, n).value if node_at(w, n).value != 0.0 else 0.0, RATE_FAULT
        if clock.tree == UPTIME and not w.up and not 0.0 <= speed < math.inf:
            speed = 0.0
            w.doubt = True  # harmless while the clock is paused: look again when the system is up
        elif not speed >= 0.0:
            speed = 0.0
            fault(w, c, kind)
        if speed != clock.speed:
            set_speed(w, c, speed)
    w.n_stale = 0


@hot
def present_value(w: StateBlock, p: int) -> float:
    """Of a probe's subject."""
    probe, value = probe_at(w, p), 0.0
    for at in range(probe.terms, probe.terms_end):
        node = node_at(w, list_at(w, at).value)
        if node.during == NONE or node_at(w, node.during).seen != 0.0:
            value += node.count if probe.how == COUNT else node.seen
    return value


@rule
def read_probes(w: StateBlock, time: float, address: int) -> None:
    """Write each probe's value at a time that is not past the next event."""
    values = as_floats(address)
    for p in range(w.n_probes):
        probe = probe_at(w, p)
        if probe.how != INTEGRAL:
            values[p] = present_value(w, p)
            continue
        values[p] = 0.0
        for at in range(probe.terms, probe.terms_end):
            node = node_at(w, list_at(w, at).value)
            values[p] += area_until(node, own_time(w, node, time))


@rule
def clear_tallies(w: StateBlock, time: float) -> None:
    for n in range(w.n_nodes):
        node = node_at(w, n)
        node.area = node.count = 0.0
        node.since = time if node.during == NONE else 0.0
