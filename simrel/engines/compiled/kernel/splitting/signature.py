"""What of a state its importance depends on, so that each importance is worked out once."""

from __future__ import annotations

import math

import numpy as np

from simrel.engines.compiled.jit import (
    Bits,
    StateBlock,
    as_ints,
    clock_at,
    crew_at,
    group_at,
    hot,
    man_at,
    rule,
    shelf_at,
    unit_at,
)
from simrel.engines.compiled.kernel.clocks import run_down
from simrel.engines.compiled.kernel.draws import mix
from simrel.engines.compiled.kernel.splitting.access import (
    Frame,
    Split,
    member_at,
    use_at,
)
from simrel.engines.compiled.kernel.splitting.ages import band_of, band_start, is_young, law_of, runs
from simrel.engines.compiled.layout import AWAY, FREE, NONE, OFF

FIRST_OLD_BAND = 4  # a job is not watched as it ages before this


@hot
def job_curve(w: StateBlock, g: Split, c: int) -> int:
    """The curve of a clock's chance to last, given its age."""
    clock = clock_at(w, c)
    if clock.place == OFF or clock.source == NONE:
        return NONE
    use = use_at(g, law_of(w, clock))
    if use.bands <= 1:
        return int(use.curves)
    return int(use.curves + min(band_of(use.typical, run_down(w, clock)), use.bands - 1))


@rule
def _watch(w: StateBlock, g: Split, frame: Frame, c: int) -> int:
    """``job_curve``, with the alarm set for when a heavy-tailed job reaches its next band."""
    curve = job_curve(w, g, c)
    clock = clock_at(w, c)
    if curve != NONE and runs(w, clock):
        use = use_at(g, law_of(w, clock))
        band = max(curve - use.curves + 1, FIRST_OLD_BAND)
        if use.heavy and band < use.bands:
            time = w.now + (band_start(use.typical, band) * 1.00001 - run_down(w, clock)) / clock.speed
            if time > w.now:
                frame.alarm = min(frame.alarm, time)
    return curve


@hot
def clock_of(w: StateBlock, m: int) -> int:
    """What keeps a repairman who is not free."""
    man = man_at(w, m)
    return int(man.vacation if man.job == AWAY else man.job)


@hot
def _hash(what: int, curve: int) -> Bits:
    return mix(np.uint64((what << 28) + curve + 8))  # never of 0, which `mix` leaves as it is


@rule
def signature(w: StateBlock, g: Split, frame: Frame) -> int:
    """A hash of all that the importance depends on. Notes each unit's job on the way."""
    numbers, alike = as_ints(g.numbers), as_ints(g.alike)
    key = np.uint64(0)
    frame.alarm = math.inf
    for u in range(w.n_units):
        unit, member = unit_at(w, u), member_at(g, u)
        state = unit.state
        if member.has_youth:
            member.seasoned = unit.serving != 0 and not is_young(w, g, unit.life, 0.0)
            key += _hash(2 * unit.home, -4) if member.seasoned else np.uint64(0)
        if alike[state] == NONE:
            continue
        member.job = NONE
        for at in range(member.jobs, member.jobs_end):
            curve = _watch(w, g, frame, numbers[at])
            if curve != NONE:
                member.job, member.final = curve, use_at(g, law_of(w, clock_at(w, numbers[at]))).final
        key += _hash(2 * state, 2 * member.job + int(member.job == NONE or member.final != 0))
    for k in range(w.n_crews):
        crew = crew_at(w, k)
        key += _hash(4 * k + 1, 0) if crew.works else np.uint64(0)
        for m in range(crew.men, crew.men_end):
            if man_at(w, m).job != FREE:
                key += _hash(4 * k + 3, _watch(w, g, frame, clock_of(w, m)))
    for n in range(w.n_groups):
        key += _hash(2 * n, -7) * np.uint64(group_at(w, n).serving)
    for s in range(w.n_shelves):
        key += _hash(2 * s, -6) * np.uint64(shelf_at(w, s).stock)
    return int(np.int64(key) | 1)
