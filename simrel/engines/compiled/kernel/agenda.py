"""Which clock fires next, and when."""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import (
    Clock,
    StateBlock,
    as_keys,
    bits_of,
    clock_at,
    float_of,
    hot,
    key_at,
    lines_at,
    node_at,
    prefetch_lines,
    rule,
)
from simrel.engines.compiled.kernel.clocks import key_of, set_leaf, tree_address, tree_time
from simrel.engines.compiled.layout import DUE, EMPTY, NONE, OFF, REAL, UPTIME
from simrel.engines.plan import ROUNDING


@hot
def tolerance(w: StateBlock, time: float) -> float:
    """At an absolute time."""
    return float(ROUNDING * min(time, w.span))


@hot
def _least(w: StateBlock, tree: int) -> int:
    return int(as_keys(tree_address(w, tree))[1])


@hot
def _floor(w: StateBlock, key: int) -> float:
    """A time no later than the deadline in a key."""
    return float(float_of(key & ~w.mask))


@rule
def _next_within(w: StateBlock, tree: int, after: int, time: float) -> int:
    """The first clock past the leaf of ``after`` that may run out by this time of its tree, or NONE."""
    keys = as_keys(tree_address(w, tree))
    bound = min(bits_of(max(time, 0.0)) | w.mask, EMPTY - 1)
    at = 1 if after == NONE else clock_at(w, after).leaf
    enter = after == NONE
    while True:
        if enter and keys[at] <= bound:
            if at >= w.leaves:
                return int(keys[at] & w.mask)
            at *= 2
            continue
        while at & 1:
            at >>= 1
        if at == 0:
            return NONE
        at += 1
        enter = True


@rule
def earliest(w: StateBlock) -> float:
    """When the next clock runs out. Keys drop digits, so all that are near the least are looked at."""
    if w.n_due:
        return float(w.now)
    first = math.inf
    for tree in range(2 if w.pauses and w.up else 1):
        bound = _floor(w, _least(w, tree))
        c = _next_within(w, tree, NONE, bound)
        while c != NONE:
            first = min(first, clock_at(w, c).deadline + (w.lag if tree == UPTIME else 0.0))
            c = _next_within(w, tree, c, bound)
    return first


@rule
def gather(w: StateBlock) -> None:
    """Move every clock that runs out at the present instant to DUE."""
    end = w.now + tolerance(w, w.origin + w.now)
    for tree in range(2 if w.pauses and w.up else 1):
        lag = w.lag if tree == UPTIME else 0.0
        bound = end * (1.0 + ROUNDING) - lag  # generous, as the subtraction rounds
        c = _next_within(w, tree, NONE, bound)
        while c != NONE:
            clock = clock_at(w, c)
            if clock.deadline + lag <= end:
                set_leaf(w, tree, c, EMPTY)
                set_leaf(w, DUE, c, c)
                clock.place = DUE
                w.n_due += 1
            c = _next_within(w, tree, c, bound)


@rule
def move_origin(w: StateBlock) -> None:
    """Count time from the present, so that short times keep their digits after a long one."""
    for c in range(w.n_clocks):
        clock = clock_at(w, c)
        if clock.place < DUE:
            present = tree_time(w, clock.place)
            clock.since -= present
            clock.deadline = max(clock.deadline - present, 0.0)
            set_leaf(w, clock.place, c, key_of(w, c, clock.deadline))
    for n in range(w.n_nodes):
        if node_at(w, n).during == NONE:
            node_at(w, n).since -= w.now
    w.origin += w.now
    w.now = w.lag = w.worn = 0.0


@rule
def _next_of_several(w: StateBlock, limit: float) -> int:
    time = earliest(w)
    if time > limit:
        return NONE
    w.burst += 1
    if time > w.now + tolerance(w, w.origin + w.now):
        w.now = time
        w.burst = 0
    gather(w)
    c = _least(w, DUE)
    set_leaf(w, DUE, c, EMPTY)
    w.n_due -= 1
    clock_at(w, c).place = OFF
    return c


@hot
def next_clock(w: StateBlock, limit: float) -> int:
    """Go on to the next event, and return its clock, now off; NONE if there is none by the finite limit."""
    if w.n_due:
        return _next_of_several(w, limit)
    tree, lag, rival = REAL, 0.0, math.inf
    key = _least(w, REAL)
    if w.pauses and w.up:
        worn = _least(w, UPTIME)
        rival = _floor(w, worn) + w.lag
        if rival < _floor(w, key):
            tree, lag, rival, key = UPTIME, w.lag, _floor(w, key), worn
    if _floor(w, key) + lag > limit:
        return NONE
    c = key & w.mask
    clock = clock_at(w, c)
    time = clock.deadline + lag
    rival = min(rival, _floor(w, set_leaf(w, tree, c, EMPTY)) + lag)
    slack = tolerance(w, w.origin + time)
    if rival <= time + slack or time > limit or time <= w.now + slack:
        set_leaf(w, tree, c, key)
        return _next_of_several(w, limit)
    w.now = time
    w.burst = 0
    clock.place = OFF
    return int(c)


@rule
def look_ahead(w: StateBlock, fired: Clock) -> None:
    """Prefetch for a clock that fires soon. It has no effect on any result; see ``prefetching``."""
    c = key_at(tree_address(w, fired.tree), fired.leaf >> w.prefetch_level).value & w.mask
    prefetch_lines(w, lines_at(w, w.coming), lines_at(w, c))
    w.coming = c
