"""Starting, stopping and pacing clocks.

Running clocks are the leaves of tournament trees. A key is the bits of a deadline with the clock's
number in place of the lowest ones, so that one integer minimum for each level finds the next clock.
"""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import (
    Clock,
    StateBlock,
    address_of,
    bits_of,
    clock_at,
    hot,
    key_at,
    law_at,
    node_at,
    rule,
    stale_at,
    stream_at,
    tree_at,
    watch_at,
)
from simrel.engines.compiled.kernel.draws import draw, draw_aged
from simrel.engines.compiled.kernel.hazards import account_to_end
from simrel.engines.compiled.kernel.signals import fault
from simrel.engines.compiled.layout import DUE, EMPTY, HELD, NONE, OFF, STEADY, UPTIME
from simrel.engines.interface import Fault

NEGATIVE_TIME = int(Fault.TIME)


@hot
def tree_address(w: StateBlock, tree: int) -> int:
    return int(address_of(tree_at(w, 2 * w.leaves * tree)))


@hot
def set_leaf(w: StateBlock, tree: int, c: int, key: int) -> int:
    """Put a key in a clock's leaf, and return the tree's least key."""
    keys, at = tree_address(w, tree), int(clock_at(w, c).leaf)
    key_at(keys, at).value = key
    while True:
        key = min(key, key_at(keys, at ^ 1).value)
        at >>= 1
        key_at(keys, at).value = key
        if at == 1:
            return key


@hot
def tree_time(w: StateBlock, tree: int) -> float:
    if tree == UPTIME:
        return float(w.now - w.lag if w.up else w.worn)
    return float(w.now)


@hot
def key_of(w: StateBlock, c: int, deadline: float) -> int:
    return int(bits_of(deadline) & ~w.mask | c) if deadline < math.inf else EMPTY


@hot
def run_for(w: StateBlock, c: int, time: float) -> None:
    """Let a clock run, so that it runs out after this time."""
    clock = clock_at(w, c)
    tree = clock.tree
    since = tree_time(w, tree)
    clock.since = since
    clock.deadline = since + time
    clock.place = tree
    set_leaf(w, tree, c, key_of(w, c, since + time))


@hot
def mark_stale(w: StateBlock, c: int) -> None:
    """Have a clock's speed looked at when the event ends."""
    clock = clock_at(w, c)
    if not clock.stale:
        clock.stale = True
        stale_at(w, w.n_stale).value = c
        w.n_stale += 1


@hot
def start(w: StateBlock, c: int, time: float, source: int) -> None:
    """Start a clock that is off."""
    clock = clock_at(w, c)
    clock.drawn = time
    clock.used = 0.0
    clock.factor = 1.0
    clock.source = source
    clock.started = w.events
    if clock.pace == STEADY:
        clock.speed = 1.0
        run_for(w, c, time)
    else:
        clock.speed = 0.0
        clock.place = HELD
        mark_stale(w, c)


@rule
def start_scaled(w: StateBlock, c: int, stream: int, age: float, factor: float) -> None:
    """Start a clock with a time that is drawn at an age, or scaled."""
    time, n = draw_aged(w, stream, age), law_at(w, stream_at(w, stream).law).factor_node
    if n != NONE:
        factor *= node_at(w, n).value
        if not factor >= 0.0:
            fault(w, c, NEGATIVE_TIME)
            factor = 1.0
    start(w, c, time * factor if 0.0 < time < math.inf else time, stream)
    clock_at(w, c).factor = factor


@hot
def start_drawn(w: StateBlock, c: int, stream: int) -> None:
    if clock_at(w, c).scaled:
        start_scaled(w, c, stream, 0.0, 1.0)
    else:
        start(w, c, draw(w, stream), stream)


@rule
def start_own(w: StateBlock, c: int) -> None:
    """Start a clock with the next time of its own stream."""
    start_drawn(w, c, clock_at(w, c).stream)


@rule
def start_given(w: StateBlock, c: int, time: float) -> None:
    start(w, c, time, NONE)


@hot
def run_down(w: StateBlock, clock: Clock) -> float:
    """How much of its drawn time a clock has used. One that is off has just fired."""
    if clock.place == HELD:
        return float(clock.used)
    if clock.place >= DUE:
        return float(clock.drawn)
    elapsed = tree_time(w, clock.tree) - clock.since
    return float(min(clock.used + elapsed * clock.speed, clock.drawn) if elapsed > 0.0 else clock.used)


@rule
def cancel(w: StateBlock, c: int) -> None:
    clock = clock_at(w, c)
    if w.n_controls and clock.place != OFF and watch_at(w, c).law != NONE:
        account_to_end(w, c, run_down(w, clock), 0.0)
    if clock.place <= DUE:
        set_leaf(w, clock.place, c, EMPTY)
        if clock.place == DUE:
            w.n_due -= 1
    clock.place = OFF


@hot
def set_speed(w: StateBlock, c: int, speed: float) -> None:
    """Change the speed of a clock that is alive and has not run out."""
    clock = clock_at(w, c)
    clock.used = run_down(w, clock)
    clock.speed = speed
    if speed > 0.0:
        left = clock.drawn - clock.used
        run_for(w, c, left / speed if left < math.inf else left)
    elif clock.place != HELD:
        set_leaf(w, clock.place, c, EMPTY)
        clock.place = HELD
