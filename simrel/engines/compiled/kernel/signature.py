"""A number for the discrete part of a state, in which alike units are not told apart."""

from __future__ import annotations

import numpy as np

from simrel.engines.compiled.jit import (
    Bits,
    StateBlock,
    bits_of,
    clock_at,
    crew_at,
    hot,
    man_at,
    node_at,
    part_at,
    rule,
    shelf_at,
    unit_at,
)
from simrel.engines.compiled.kernel.draws import GAMMA, mix
from simrel.engines.compiled.layout import NONE, OFF


@hot
def feature(kind: int, which: int, value: int) -> Bits:
    return mix(mix(np.uint64(8 * which + kind) + GAMMA) + np.uint64(value))


@rule
def discrete_state(w: StateBlock) -> int:
    """It leaves out ages and the order of queues, so it serves to steer and to judge, never to solve."""
    key = feature(0, 0, w.planned)
    for u in range(w.n_units):
        unit = unit_at(w, u)
        part = part_at(w, unit.part)
        failures = unit.failures if part.replace_at or part.steps_end else 0
        key += feature(
            1,
            unit.state,
            16 * failures
            + 8 * int(unit.waits_at != NONE)
            + 4 * unit.overdue
            + 2 * unit.hidden
            + unit.serving,
        )
    for c in range(w.n_clocks):
        clock = clock_at(w, c)
        if clock.requested:
            key += feature(2, clock.alike, 1 if clock.man == NONE else 2 + man_at(w, clock.man).crew)
        elif clock.place != OFF:
            key += feature(2, clock.alike, 0)
    for k in range(w.n_crews):
        key += feature(3, k, crew_at(w, k).on_duty)
    for s in range(w.n_shelves):
        key += feature(4, s, shelf_at(w, s).stock)
    for n in range(w.variables, w.variables_end):
        value = node_at(w, n).value  # of one that is not whole, only the power of two counts
        key += feature(
            5, n, int(value) if abs(value) < 1e9 and value == int(value) else bits_of(value) >> 52 << 32
        )
    return int(np.int64(key))
