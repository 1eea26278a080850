"""The danger of a state: roughly, the down time and the failures that it makes likely.

At each time of a grid, every unit has a chance to be down, and a decision diagram turns those into the
system's. That is done once with all crews at work, and once for each pool of crews on the condition that its
present jobs last. The danger only steers the effort: no estimate is biased by an error in it.
"""

from __future__ import annotations

import math

import numpy as np

from simrel.engines.compiled.jit import (
    Bits,
    World,
    as_bytes,
    as_floats,
    as_ints,
    as_keys,
    bits_of,
    clock_at,
    crew_at,
    group_at,
    hot,
    list_at,
    man_at,
    part_at,
    pool_at,
    rule,
    shelf_at,
    unit_at,
)
from simrel.engines.compiled.kernel.clocks import run_down
from simrel.engines.compiled.kernel.draws import mix
from simrel.engines.compiled.kernel.splitting.access import (
    Count,
    Frame,
    Split,
    branch_at,
    count_at,
    gang_at,
    lane,
    member_at,
    move_at,
    shortage_at,
    use_at,
)
from simrel.engines.compiled.kernel.splitting.ages import band_of, band_start, is_young, law_of, runs
from simrel.engines.compiled.kernel.splitting.records import (
    BY_SHOCK,
    FEW_POOLS,
    FROM_ELSEWHERE,
    FROM_HOME,
    FROM_YOUTH,
    LEVEL_OF_ONE,
)
from simrel.engines.compiled.layout import AWAY, FREE, NONE, OFF

FIRST_OLD_BAND = 4  # a job is not watched as it ages before this


@hot
def _job_curve(w: World, g: Split, c: int) -> int:
    """The curve of a clock's chance to last, given its age."""
    clock = clock_at(w, c)
    if clock.place == OFF or clock.source == NONE:
        return NONE
    use = use_at(g, law_of(w, clock))
    if use.bands <= 1:
        return int(use.curves)
    return int(use.curves + min(band_of(use.typical, run_down(w, clock)), use.bands - 1))


@rule
def _watch(w: World, g: Split, frame: Frame, c: int) -> int:
    """``_job_curve``, with the alarm set for when a heavy-tailed job reaches its next band."""
    curve = _job_curve(w, g, c)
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
def _clock_of(w: World, m: int) -> int:
    """What keeps a repairman who is not free."""
    man = man_at(w, m)
    return int(man.vacation if man.job == AWAY else man.job)


@hot
def _hash(what: int, curve: int) -> Bits:
    return mix(np.uint64((what << 28) + curve + 8))  # never of 0, which `mix` leaves as it is


@rule
def _key(w: World, g: Split, frame: Frame) -> int:
    """A hash of all that the danger depends on. Notes each unit's job on the way."""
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
                key += _hash(4 * k + 3, _watch(w, g, frame, _clock_of(w, m)))
    for n in range(w.n_groups):
        key += _hash(2 * n, -7) * np.uint64(group_at(w, n).serving)
    for s in range(w.n_shelves):
        key += _hash(2 * s, -6) * np.uint64(shelf_at(w, s).stock)
    return int(np.int64(key) | 1)


@rule
def _fill(address: int, size: int, value: float) -> None:
    values = as_floats(address)
    for k in range(size):
        values[k] = value


@rule
def _add_unit(g: Split, count: Count, source: int, target: int, chances: int) -> None:
    """The spread of a count with one more unit, which is in the set with these chances."""
    chance = as_floats(chances)
    for j in range(count.cap, -1, -1):
        new, old = as_floats(lane(g, target, count.spread + j)), as_floats(lane(g, source, count.spread + j))
        for k in range(g.lanes):
            new[k] = old[k] if j == count.cap else old[k] * (1.0 - chance[k])
        if j:
            below = as_floats(lane(g, source, count.spread + j - 1))
            for k in range(g.lanes):
                new[k] += below[k] * chance[k]


@rule
def _binomial(g: Split, count: Count, units: int, chances: int) -> None:
    """Start a count's spread with this many alike units."""
    chance, spread = as_floats(chances), as_floats(lane(g, g.fewer, count.spread))
    for k in range(g.lanes):
        p = min(chance[k], 1.0 - 1e-9)
        term = math.exp(units * math.log1p(-p)) if units else 1.0
        rest = 1.0
        for j in range(count.cap):
            spread[j * g.lanes + k] = term
            rest -= term
            term *= max(units - j, 0) / (j + 1.0) * p / (1.0 - p)
        spread[count.cap * g.lanes + k] = max(term, rest if rest > 1e-9 else 0.0)


@rule
def _stands_for_gap(w: World, g: Split, u: int) -> bool:
    """Each place in a group that is empty, beyond its units that are down, is put down to one at home."""
    group = group_at(w, part_at(w, unit_at(w, u).part).group)
    empty, is_past = group.active - group.serving, False
    for at in range(group.members, group.members_end if empty > 0 else group.members):
        other = list_at(w, at).value
        is_past |= other == u
        empty -= int(not is_past or as_ints(g.alike)[unit_at(w, other).state] != NONE)
    return bool(empty > 0)


@hot
def _row(w: World, g: Split, count: Count, u: int) -> int:
    """Which of a count's curves a unit goes by, or NONE if it is at home."""
    state = unit_at(w, u).state
    if as_ints(g.alike)[state] != NONE:
        return int(state - count.first_state)
    return int(count.gap) if count.gap != NONE and _stands_for_gap(w, g, u) else NONE


@rule
def _spread(w: World, g: Split, n: int, pool: int, m: int, moved: int) -> None:
    """The chances of a count's values; in ``fewer``, without one of the units at home.

    The crews of ``pool`` do nothing. The move ``m`` has been made: a shock, or by the unit ``moved``.
    """
    count = count_at(g, n)
    frozen = int(pool != NONE and count.pool == pool)
    first = count.curves + frozen
    own = lane(g, g.blocked, 3)
    at_home, chance = lane(g, g.curves, first + 2 * count.home), as_floats(own)
    units = seasoned = 0
    for u in range(count.units, count.units_end):
        if _row(w, g, count, u) == NONE and u != moved:
            units, seasoned = units + 1, seasoned + int(member_at(g, u).seasoned)
    if m != NONE and count.failed != NONE:
        move = move_at(g, m)
        for at in range(move.hits, move.hits_end):
            if as_ints(g.numbers)[at] == n:
                good, failed = as_floats(at_home), as_floats(lane(g, g.curves, first + 2 * count.failed))
                at_home, seasoned = lane(g, g.blocked, 4), 0
                for k in range(g.lanes):
                    as_floats(at_home)[k] = good[k] + move.chance * (failed[k] - good[k])
    _binomial(g, count, max(units - max(seasoned, 1), 0), at_home)
    if seasoned:
        at_home = lane(g, g.curves, first + 2 * (count.home + 1))
    for _ in range(seasoned - 1):
        _add_unit(g, count, g.fewer, g.fewer, at_home)
    for u in range(count.units, count.units_end):
        row, member = _row(w, g, count, u), member_at(g, u)
        if u == moved:
            _add_unit(g, count, g.fewer, g.fewer, lane(g, g.curves, first + 2 * move_at(g, m).curves))
        elif row != NONE:
            chances = lane(g, g.curves, first + 2 * row)
            if member.job != NONE and count.means_down:
                usual, lasts = as_floats(chances), as_floats(lane(g, g.curves, member.job))
                if member.final and not frozen:
                    usual = as_floats(lane(g, g.curves, first + 2 * count.home))
                for k in range(g.lanes):
                    chance[k] = max(lasts[k], usual[k])
                chances = own
            _add_unit(g, count, g.fewer, g.fewer, chances)
    if not units:
        _fill(own, g.lanes, 0.0)
    _add_unit(g, count, g.fewer, g.spreads, at_home if units else own)


@rule
def _down(w: World, g: Split, pool: int, m: int, moved: int) -> int:
    """The address of the system's chances to be down."""
    for n in range(g.n_counts):
        _spread(w, g, n, pool, m, moved)
    numbers = as_ints(g.numbers)
    _fill(g.worth, g.lanes * g.n_branches, 0.0)
    _fill(lane(g, g.worth, 1), g.lanes, 1.0)
    for b in range(2, g.n_branches):
        branch, worth = branch_at(g, b), as_floats(lane(g, g.worth, b))
        count = count_at(g, branch.count)
        for j in range(count.cap + 1):
            if numbers[branch.children + j]:
                child = as_floats(lane(g, g.worth, numbers[branch.children + j]))
                chance = as_floats(lane(g, g.spreads, count.spread + j))
                for k in range(g.lanes):
                    worth[k] += chance[k] * child[k]
    return lane(g, g.worth, g.root)


@rule
def _slopes(g: Split) -> None:
    """After ``_down``: by how much it would rise if one unit at home joined each count."""
    numbers = as_ints(g.numbers)
    _fill(g.slopes, g.lanes * g.n_counts, 0.0)
    _fill(g.reach, g.lanes * g.n_branches, 0.0)
    _fill(lane(g, g.reach, g.root), g.lanes, 1.0)
    for b in range(g.n_branches - 1, 1, -1):
        branch, reach = branch_at(g, b), as_floats(lane(g, g.reach, b))
        count, slope = count_at(g, branch.count), as_floats(lane(g, g.slopes, branch.count))
        for j in range(count.cap + 1):
            child, worse = numbers[branch.children + j], numbers[branch.children + min(j + 1, count.cap)]
            if child > 1:
                below = as_floats(lane(g, g.reach, child))
                chance = as_floats(lane(g, g.spreads, count.spread + j))
                for k in range(g.lanes):
                    below[k] += reach[k] * chance[k]
            if child != worse:
                chance = as_floats(lane(g, g.fewer, count.spread + j))
                now, then = as_floats(lane(g, g.worth, child)), as_floats(lane(g, g.worth, worse))
                for k in range(g.lanes):
                    slope[k] += reach[k] * chance[k] * (then[k] - now[k])


@rule
def _block(w: World, g: Split, p: int) -> bool:
    """Whether a pool has anything to do, and the chances that it takes no further job.

    Row 0 of ``blocked`` has those as it is. Row 1, times a new job's chance to last, has them with that job.
    """
    pool = pool_at(w, p)
    now, later = as_floats(g.blocked), as_floats(lane(g, g.blocked, 1))
    _fill(g.blocked, g.lanes, 1.0)
    free = busy = 0
    for at in range(pool.crews, pool.crews_end):
        crew = crew_at(w, list_at(w, at).value)
        for m in range(crew.men, crew.men_end if crew.works else crew.men):
            curve = NONE if man_at(w, m).job == FREE else _job_curve(w, g, _clock_of(w, m))
            if curve == NONE:
                free += 1
                continue
            busy += 1
            lasts = as_floats(lane(g, g.curves, curve))
            for k in range(g.lanes):
                now[k] *= lasts[k]
    chance = as_floats(lane(g, g.curves, gang_at(g, p).open))
    for k in range(g.lanes):
        later[k] = now[k] * chance[k] ** float(free - 1) if free else 0.0
        now[k] = (later[k] * chance[k] if free else now[k]) if busy else 0.0
    return busy > 0


@rule
def _weigh(g: Split, m: int, pool: int, down: int) -> float:
    """The weighted sum of these chances, each times the chance that the pool is blocked after a move.

    The weights that were used are left in row 2 of ``blocked``.
    """
    weights, now, later = as_floats(g.weights), as_floats(g.blocked), as_floats(lane(g, g.blocked, 1))
    used, chance = as_floats(lane(g, g.blocked, 2)), as_floats(down)
    calls = m != NONE and pool != NONE and move_at(g, m).pool == pool
    lasts = as_floats(lane(g, g.curves, move_at(g, m).job if calls else 0))
    total = 0.0
    for k in range(g.lanes):
        used[k] = weights[k] * (max(now[k], later[k] * lasts[k]) if calls else now[k])
        total += used[k] * chance[k]
    return total


@rule
def _add_danger(w: World, g: Split, pool: int) -> None:
    """Add to ``gains`` what follows from this pool's being blocked: as things are, and after each move."""
    gains, used = as_floats(g.gains), as_floats(lane(g, g.blocked, 2))
    down = _down(w, g, pool, NONE, NONE)
    _slopes(g)
    gains[0] += _weigh(g, NONE, pool, down)
    for m in range(g.n_moves):
        move = move_at(g, m)
        if move.kind != FROM_HOME:
            continue
        total, n = _weigh(g, m, pool, down), move.counts
        while n != NONE:
            count, slope = count_at(g, n), as_floats(lane(g, g.slopes, n))
            first = count.curves + int(pool != NONE and count.pool == pool)
            after = as_floats(lane(g, g.curves, first + 2 * move.curves))
            before = as_floats(lane(g, g.curves, first + 2 * count.home))
            for k in range(g.lanes):
                total += used[k] * slope[k] * (after[k] - before[k])
            n = count.next
        gains[1 + m] += total
    for m in range(g.n_moves):
        move, moved = move_at(g, m), NONE
        for u in range(move.units, move.units_end if move.kind == FROM_ELSEWHERE else move.units):
            moved = u if unit_at(w, u).state == move.source else moved
        for u in range(move.units, move.units_end if move.kind == FROM_YOUTH else move.units):
            moved = u if unit_at(w, u).serving and not member_at(g, u).seasoned else moved
        if moved != NONE or move.kind == BY_SHOCK:
            gains[1 + m] += _weigh(g, m, pool, _down(w, g, pool, m, moved))


@rule
def _add_shortage(w: World, g: Split, s: int) -> None:
    """Add to ``gains`` that a shelf may run out before its orders come."""
    gains, shelf, shortage = as_floats(g.gains), shelf_at(w, s), shortage_at(g, s)
    after_a_demand = shortage.danger * shortage.chance ** float(shelf.stock)
    now = after_a_demand * shortage.chance if shelf.stock < shelf.full else 0.0
    gains[0] += now
    for m in range(g.n_moves):
        move = move_at(g, m)
        demands = move.kind != BY_SHOCK and part_at(w, unit_at(w, move.units).part).shelf == s
        gains[1 + m] += after_a_demand if demands else now


@rule
def _work_out(w: World, g: Split, entry: int) -> None:
    # The background is reckoned at the worst speeds, and is a real danger once a unit may have set them.
    gains, hurried = as_floats(g.gains), False
    for u in range(w.n_units):
        hurried |= member_at(g, u).sets_speed != 0 and as_ints(g.alike)[unit_at(w, u).state] != NONE
    _fill(g.gains, 1 + g.n_moves, 0.0 if hurried else -g.background)
    for m in range(g.n_moves):
        if move_at(g, m).sets_speed:
            gains[1 + m] = 0.0
    _fill(g.blocked, g.lanes, 1.0)
    _add_danger(w, g, NONE)
    for p in range(g.n_gangs):
        if _block(w, g, p) or g.n_gangs <= FEW_POOLS:
            _add_danger(w, g, p)
    for s in range(w.n_shelves):
        _add_shortage(w, g, s)
    worst = 0
    for m in range(1 + g.n_moves):
        danger = gains[m]
        level = (bits_of(danger) >> 52) - 1023 + LEVEL_OF_ONE if danger > 0.0 else 0
        level = min(max(level, 0), 255)
        as_bytes(entry)[m], worst = level, max(worst, level)
    as_bytes(entry)[1 + g.n_moves] = worst


@rule
def assess(w: World, g: Split, frame: Frame) -> int:
    """The address of bytes: the state's danger, what each move would make it, and the worst of these.

    Sets the frame's alarm.
    """
    key = _key(w, g, frame)
    slot = (key >> 1) & g.key_mask
    entry = g.entries + slot * g.entry_size
    if as_keys(g.keys)[slot] != key:
        as_keys(g.keys)[slot] = key
        _work_out(w, g, entry)
    return int(entry)
