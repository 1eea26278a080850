"""Control variates: the windows in which a unit is critical, and reading all the controls."""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import (
    StateBlock,
    as_floats,
    clock_at,
    conjunct_at,
    control_at,
    exposure_at,
    hot,
    law_control_at,
    list_at,
    lowest_bit,
    member_at,
    rule,
    state_at,
    stream_at,
    unit_at,
    watch_at,
)
from simrel.engines.compiled.kernel.clocks import run_down, tree_time
from simrel.engines.compiled.kernel.hazards import (
    account,
    account_to_end,
    cumulative_hazard,
    knot_place,
    limited_mean,
)
from simrel.engines.compiled.layout import (
    BEGINS,
    DUE,
    NONE,
    OFF,
    PROLONGS,
    RACE,
    REPAIR_AT_RISK,
    SQUARE_AT_RISK,
)


@hot
def _exposure(w: StateBlock, k: int, failed: int) -> int:
    """The row for this set of a conjunct's failed units, or NONE."""
    at = int(conjunct_at(w, k).exposures)
    left = conjunct_at(w, k).exposures_end - at
    while left > 1:
        half = left >> 1
        at += half & ((exposure_at(w, at + half).failed - failed - 1) >> 63)  # a branch would be mispredicted
        left -= half
    return at if exposure_at(w, at).failed == failed else NONE


@hot
def _tally_repair(w: StateBlock, c: int, rival: float, holds: bool, rate: float) -> None:
    """A repair that has just begun counts by what was known before its time was drawn.

    In an outage that is the time until its ``rival`` ends, and otherwise the ``rate`` at which one may begin.
    """
    clock = clock_at(w, c)
    n = stream_at(w, clock.source).law
    own = law_control_at(w, n)
    if own.limited == NONE or own.hazard or clock.factor != 1.0:
        return
    if holds:
        capped = min(clock.drawn, own.cap)
        control_at(w, REPAIR_AT_RISK).value += rate * own.mean * (clock.drawn - own.mean)
        control_at(w, SQUARE_AT_RISK).value += rate * (capped * capped - own.square)
    else:
        place = knot_place(w, n, rival)
        below = int(place)
        low, high = min(clock.drawn, below * own.spacing), min(clock.drawn, (below + 1) * own.spacing)
        control_at(w, RACE).value += low + (place - below) * (high - low) - limited_mean(w, n, place)


@hot
def _failed_units(w: StateBlock, k: int) -> int:
    conjunct, failed = conjunct_at(w, k), 0
    for m in range(conjunct.members_end - 1, conjunct.members - 1, -1):
        failed = 2 * failed + 1 - state_at(w, unit_at(w, member_at(w, m).unit).state).up
    return failed


@hot
def _expose(w: StateBlock, m: int, exposed: int, length: float) -> float:
    """Close a member's windows, and open new ones if it is exposed. Returns about its hazard rate."""
    member, rate = member_at(w, m), 0.0
    for at in range(member.watched, member.watched_end):
        c = list_at(w, at).value
        clock, watch = clock_at(w, c), watch_at(w, c)
        if clock.place != OFF and (exposed or watch.exposed):
            age = run_down(w, clock)
            account(w, c, age, 0.0)
            watch.exposed, watch.length, watch.to_come, watch.end = exposed, length, 0.0, 0.0
            if exposed == BEGINS and length < math.inf:
                watch.end = age + length * clock.speed
                watch.to_come = cumulative_hazard(w, watch.law, watch.end) - watch.hazard
                own = law_control_at(w, watch.law)
                rate += clock.speed * watch.hazard / (age + 0.01 * own.mean)  # its mean so far, kept finite
    return rate


@rule
def review_windows(w: StateBlock, k: int, is_new: bool) -> None:
    """Close a conjunct's windows, and open those that are due. They last until its first repair ends."""
    conjunct, failed = conjunct_at(w, k), _failed_units(w, k)
    row = _exposure(w, k, failed) if failed else NONE
    units, holds = (0, True) if row == NONE else (exposure_at(w, row).units, exposure_at(w, row).holds != 0)
    length, rival, begun, waits = math.inf, math.inf, NONE, False
    while failed and row != NONE:
        member = member_at(w, conjunct.members + lowest_bit(failed))
        failed &= failed - 1
        for at in range(member.others, member.others_end):
            clock = clock_at(w, list_at(w, at).value)
            if clock.place < DUE:
                left = clock.deadline - tree_time(w, clock.place)
                length = min(length, left)
                if clock.started != w.events:
                    rival = min(rival, left)
                elif clock.source != NONE:
                    begun = list_at(w, at).value
            waits |= clock.place == OFF and clock.requested != 0
    if (units and length == math.inf) or (waits and not holds):
        w.queued_conjunct = k  # another's event may start its repair
    elif w.queued_conjunct == k:
        w.queued_conjunct = NONE
    closing, conjunct.exposed, rate = conjunct.exposed & ~units, units, 0.0
    while closing:
        _expose(w, conjunct.members + lowest_bit(closing), 0, length)
        closing &= closing - 1
    while units:
        rate += _expose(w, conjunct.members + lowest_bit(units), BEGINS if holds else PROLONGS, length)
        units &= units - 1
    if is_new and begun != NONE:
        _tally_repair(w, begun, rival, holds, rate)


@hot
def before_event(w: StateBlock, c: int) -> None:
    if watch_at(w, c).law != NONE:
        account_to_end(w, c, clock_at(w, c).drawn, 1.0)


@hot
def after_event(w: StateBlock, c: int) -> None:
    k = watch_at(w, c).conjunct
    if w.queued_conjunct != NONE and w.queued_conjunct != k:
        review_windows(w, w.queued_conjunct, True)
    if k != NONE:
        review_windows(w, k, True)


@rule
def read_controls(w: StateBlock, time: float, address: int, goes_on: bool) -> None:
    """Write the controls at a time that is not past the next event."""
    now = w.now
    w.now = max(time, now)
    for c in range(w.n_clocks):
        clock = clock_at(w, c)
        if watch_at(w, c).law != NONE and clock.place != OFF and run_down(w, clock) > 0.0:
            account(w, c, run_down(w, clock), 0.0)
    for k in range(w.n_conjuncts if goes_on else 0):
        if conjunct_at(w, k).exposed:
            review_windows(w, k, False)
    w.now = now
    values = as_floats(address)
    for n in range(w.n_controls):
        values[n] = control_at(w, n).value
