"""Starting a history, and running it on to a time, a failure or a regeneration."""

from __future__ import annotations

import math
import sys

import numpy as np

from simrel.engines.compiled.jit import (
    Bits,
    StateBlock,
    address_of,
    clock_at,
    copy_bytes,
    crew_at,
    hot,
    law_at,
    man_at,
    node_at,
    rule,
    shelf_at,
    stream_at,
    unit_at,
)
from simrel.engines.compiled.kernel.agenda import earliest, look_ahead, move_origin, next_clock, tolerance
from simrel.engines.compiled.kernel.clocks import run_for
from simrel.engines.compiled.kernel.controls import after_event, before_event
from simrel.engines.compiled.kernel.draws import GAMMA, draw, mix
from simrel.engines.compiled.kernel.events import begin, happen, start_clocks
from simrel.engines.compiled.layout import AWAY, DUE, FAULT, NONE, OFF, UNCHANGING, UNTIL
from simrel.engines.interface import Ending

DONE, IDLE, CUT, LOOP = (int(ending) for ending in Ending)
STOPPED = -1  # by the failure or regeneration that was asked for
FAILURE, REGENERATION = UNTIL["failure"], UNTIL["regeneration"]
LONGEST = sys.float_info.max


@hot
def replication_key(family: Bits, replication: int) -> Bits:
    return mix(family + np.uint64(replication + 1) * GAMMA)


@rule
def reset(w: StateBlock, start: int, key: Bits) -> None:
    """Copy the start from that address, and take it to time 0 of the replication with this key."""
    copy_bytes(address_of(w) + UNCHANGING, start + UNCHANGING, w.start_size - UNCHANGING)
    w.key = key
    if w.by_chance:
        start_clocks(w)
    for c in range(0 if w.by_chance else w.n_clocks):
        clock = clock_at(w, c)
        if clock.place != OFF and clock.source != NONE:
            time = draw(w, clock.source)
            clock.drawn = time = time * clock.factor if 0.0 < time < math.inf else time
            if clock.place < DUE:
                run_for(w, c, time / clock.speed if clock.speed != 1.0 and time < math.inf else time)
    if w.begins_late:
        begin(w)


@rule
def regenerated(w: StateBlock) -> bool:
    """Whether all is as at the start, given that every unit is in its first state."""
    for c in range(w.n_clocks):
        clock = clock_at(w, c)
        if clock.requested:
            return False
        old = clock.place != OFF and clock.started != w.events
        if old and (clock.source == NONE or not law_at(w, stream_at(w, clock.source).law).memoryless):
            return False
    for n in range(w.variables, w.variables_end):
        if node_at(w, n).value != node_at(w, n).threshold:  # where its starting value is kept
            return False
    for u in range(w.n_units if w.n_groups else 0):
        unit = unit_at(w, u)
        if unit.incoming or unit.serving != unit.serves_at_home:
            return False
    for m in range(w.n_men):
        man = man_at(w, m)
        crew = crew_at(w, man.crew)
        if (man.vacation != NONE and man.job != AWAY) or crew.on_duty != crew.duty_at_home:
            return False
    for s in range(w.n_shelves):  # noqa: SIM110 (Numba has no generators in calls)
        if shelf_at(w, s).stock != shelf_at(w, s).full:
            return False
    return True


@rule
def advance(w: StateBlock, time: float, until: int, last_event: int) -> int:
    """Handle the events up to an absolute time, but none past the one with the number ``last_event``."""
    limit = min(time + tolerance(w, time), LONGEST)
    move_at = w.span / 16.0
    w.limit, w.last_event = limit, last_event
    while True:
        if w.bad_clock != NONE:
            return FAULT
        if until == FAILURE and w.failed:
            return STOPPED
        if w.burst > w.loop_limit:
            return LOOP
        if w.events >= last_event and earliest(w) <= limit - w.origin:
            return CUT
        c = next_clock(w, limit - w.origin)
        if c == NONE:
            return DONE if time < math.inf else IDLE
        if w.now > move_at:
            move_origin(w)
        if w.prefetch_level:
            look_ahead(w, clock_at(w, c))
        if w.n_controls:
            before_event(w, c)
        happen(w, c)
        if w.n_controls:
            after_event(w, c)
        if (
            until == REGENERATION
            and w.bad_clock == NONE
            and not w.displaced
            and w.moved
            and w.may_regenerate
            and not w.unread
            and regenerated(w)
        ):
            return STOPPED
