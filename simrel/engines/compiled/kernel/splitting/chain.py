"""Levels that are looked up by a history's discrete state, and vacations that need not be followed."""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import (
    StateBlock,
    as_bytes,
    as_floats,
    as_keys,
    bits_of,
    clock_at,
    crew_at,
    hot,
    man_at,
    pool_at,
    rule,
)
from simrel.engines.compiled.kernel.clocks import set_speed
from simrel.engines.compiled.kernel.signature import discrete_state
from simrel.engines.compiled.kernel.splitting.access import Frame, Split, track_at
from simrel.engines.compiled.layout import AFTER_FAILURE, AWAY, DUE, NONE

OWN, WORST, AFTER = range(3)  # the columns of a state's levels


@rule
def look_up(w: StateBlock, g: Split, frame: Frame) -> int:
    """The address of the state's levels, or 0. Sets the alarm for when the next bin of time begins."""
    key, keys = AFTER_FAILURE if g.brief and w.failed else discrete_state(w), as_keys(g.chain_keys)
    low, high = 0, g.n_keys - 1
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    place = 0
    if g.n_bins > 1:
        mark = as_floats(g.marks)[frame.mark] * g.stretch - w.origin
        place = min(
            max((bits_of(max(mark - w.now, 0.0) / g.first_bin * 0.9999) >> 52) - 1022, 0), g.n_bins - 1
        )
        alarm = mark - g.first_bin * 2.0 ** float(place - 1) if place else math.inf
        frame.alarm = min(frame.alarm, alarm if alarm > w.now else math.inf)
    return int(g.chain_levels + (place * g.n_keys + low) * g.chain_width) if keys[low] == key else 0


@hot
def chain_level(g: Split, frame: Frame, column: int) -> int:
    return int(max(as_bytes(frame.entry)[column] - g.lowered, 0)) if frame.entry else 0


@rule
def rest_idle_vacations(w: StateBlock, g: Split) -> None:
    for m in range(w.n_men):
        man = man_at(w, m)
        if man.job == AWAY and man.vacation != NONE and track_at(g, man.vacation).idles:
            speed = 1.0 if pool_at(w, crew_at(w, man.crew).pool).waiting else 0.0
            clock = clock_at(w, man.vacation)
            if clock.place != DUE and clock.speed != speed:
                set_speed(w, man.vacation, speed)
