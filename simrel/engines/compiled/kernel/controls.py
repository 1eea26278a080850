"""Control variates: the windows in which a unit is critical, and reading all the controls."""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import (
    StateBlock,
    as_floats,
    clock_at,
    conjunct_at,
    control_at,
    critical_at,
    hot,
    law_control_at,
    list_at,
    member_at,
    rule,
    state_at,
    stream_at,
    unit_at,
    watch_at,
)
from simrel.engines.compiled.kernel.clocks import run_down, tree_time
from simrel.engines.compiled.kernel.hazards import account, account_to_end, cumulative_hazard
from simrel.engines.compiled.layout import DUE, NONE, OFF


@hot
def _critical(w: StateBlock, k: int, failed: int) -> int:
    conjunct = conjunct_at(w, k)
    low, high = conjunct.critical, conjunct.critical_end
    while high - low > 1:
        middle = (low + high) // 2
        if critical_at(w, middle).failed <= failed:
            low = middle
        else:
            high = middle
    return int(critical_at(w, low).units) if critical_at(w, low).failed == failed else 0


@rule
def _tally_race(w: StateBlock, c: int, rival: float) -> None:
    """A repair that has just begun, beside one that ends after this time, counts until it passes its mean."""
    clock = clock_at(w, c)
    own = law_control_at(w, stream_at(w, clock.source).law)
    if own.stay > 0.0 and clock.factor == 1.0:
        share = min(rival / own.mean, 1.0)
        control_at(w, 3).value += share * share * (min(clock.drawn, own.mean) - own.stay)


@rule
def review_windows(w: StateBlock, k: int, is_new: bool) -> None:
    """Close a conjunct's windows, and open those that are due. They last until its first repair ends."""
    conjunct, failed, length = conjunct_at(w, k), 0, math.inf
    begun, rival = NONE, math.inf
    for m in range(conjunct.members, conjunct.members_end):
        member = member_at(w, m)
        if not state_at(w, unit_at(w, member.unit).state).up:
            failed |= 1 << (m - conjunct.members)
            for at in range(member.others, member.others_end):
                clock = clock_at(w, list_at(w, at).value)
                if clock.place < DUE:
                    left = clock.deadline - tree_time(w, clock.place)
                    length = min(length, left)
                    if clock.started != w.events:
                        rival = min(rival, left)
                    elif clock.source != NONE:
                        begun = list_at(w, at).value
    if is_new and begun != NONE and rival < math.inf:
        _tally_race(w, begun, rival)
    critical = _critical(w, k, failed) if failed else 0
    if critical and length == math.inf:
        w.queued_conjunct = k  # another's event may start its repair
    elif w.queued_conjunct == k:
        w.queued_conjunct = NONE
    touched, conjunct.exposed = critical | conjunct.exposed, critical
    for m in range(conjunct.members, conjunct.members_end if touched else 0):
        member = member_at(w, m)
        for at in range(member.watched, member.watched_end if touched >> (m - conjunct.members) & 1 else 0):
            c = list_at(w, at).value
            clock, watch = clock_at(w, c), watch_at(w, c)
            opens = critical >> (m - conjunct.members) & 1
            if clock.place != OFF and (opens or watch.exposed):
                age = run_down(w, clock)
                account(w, c, age, 0.0)
                watch.exposed, watch.length, watch.to_come, watch.end = opens, length, 0.0, 0.0
                if opens and length < math.inf:
                    watch.end = age + length * clock.speed
                    watch.to_come = cumulative_hazard(w, watch.law, watch.end) - watch.hazard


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
