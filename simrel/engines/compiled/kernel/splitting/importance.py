"""The importance of a state: roughly, the down time and the failures that it makes likely.

At each time of a grid, every unit has a chance to be down, and a decision diagram turns those into the
system's. That is done once with all crews at work, and once for each pool of crews on the condition that its
present jobs last. The importance only steers the effort: no estimate is biased by an error in it.
"""

from __future__ import annotations

from simrel.engines.compiled.jit import (
    StateBlock,
    as_bytes,
    as_floats,
    as_ints,
    as_keys,
    bits_of,
    crew_at,
    list_at,
    man_at,
    part_at,
    pool_at,
    rule,
    shelf_at,
    unit_at,
)
from simrel.engines.compiled.kernel.splitting.access import (
    Frame,
    Split,
    count_at,
    lane,
    member_at,
    move_at,
    pool_curve_at,
    shortage_at,
)
from simrel.engines.compiled.kernel.splitting.chances import chances_down, fill, find_slopes
from simrel.engines.compiled.kernel.splitting.records import (
    BY_SHOCK,
    FEW_POOLS,
    FROM_ELSEWHERE,
    FROM_HOME,
    FROM_YOUTH,
    LEVEL_OF_ONE,
)
from simrel.engines.compiled.kernel.splitting.signature import clock_of, job_curve, signature
from simrel.engines.compiled.layout import FREE, NONE


@rule
def _block(w: StateBlock, g: Split, p: int) -> bool:
    """Whether a pool has anything to do, and the chances that it takes no further job.

    Row 0 of ``blocked`` has those as it is. Row 1, times a new job's chance to last, has them with that job.
    """
    pool = pool_at(w, p)
    now, later = as_floats(g.blocked), as_floats(lane(g, g.blocked, 1))
    fill(g.blocked, g.lanes, 1.0)
    free = busy = 0
    for at in range(pool.crews, pool.crews_end):
        crew = crew_at(w, list_at(w, at).value)
        for m in range(crew.men, crew.men_end if crew.works else crew.men):
            curve = NONE if man_at(w, m).job == FREE else job_curve(w, g, clock_of(w, m))
            if curve == NONE:
                free += 1
                continue
            busy += 1
            lasts = as_floats(lane(g, g.curves, curve))
            for k in range(g.lanes):
                now[k] *= lasts[k]
    chance = as_floats(lane(g, g.curves, pool_curve_at(g, p).open))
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
def _add_importance(w: StateBlock, g: Split, pool: int) -> None:
    """Add to ``gains`` what follows from this pool's being blocked: as things are, and after each move."""
    gains, used = as_floats(g.gains), as_floats(lane(g, g.blocked, 2))
    down = chances_down(w, g, pool, NONE, NONE)
    find_slopes(g)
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
            gains[1 + m] += _weigh(g, m, pool, chances_down(w, g, pool, m, moved))


@rule
def _add_shortage(w: StateBlock, g: Split, s: int) -> None:
    """Add to ``gains`` that a shelf may run out before its orders come."""
    gains, shelf, shortage = as_floats(g.gains), shelf_at(w, s), shortage_at(g, s)
    after_a_demand = shortage.importance * shortage.chance ** float(shelf.stock)
    now = after_a_demand * shortage.chance if shelf.stock < shelf.full else 0.0
    gains[0] += now
    for m in range(g.n_moves):
        move = move_at(g, m)
        demands = move.kind != BY_SHOCK and part_at(w, unit_at(w, move.units).part).shelf == s
        gains[1 + m] += after_a_demand if demands else now


@rule
def _work_out(w: StateBlock, g: Split, entry: int) -> None:
    # The background is reckoned at the worst speeds, and is a real importance once a unit may have set them.
    gains, hurried = as_floats(g.gains), False
    for u in range(w.n_units):
        hurried |= member_at(g, u).sets_speed != 0 and as_ints(g.alike)[unit_at(w, u).state] != NONE
    fill(g.gains, 1 + g.n_moves, 0.0 if hurried else -g.background)
    for m in range(g.n_moves):
        if move_at(g, m).sets_speed:
            gains[1 + m] = 0.0
    fill(g.blocked, g.lanes, 1.0)
    _add_importance(w, g, NONE)
    for p in range(g.n_pool_curves):
        if _block(w, g, p) or g.n_pool_curves <= FEW_POOLS:
            _add_importance(w, g, p)
    for s in range(w.n_shelves):
        _add_shortage(w, g, s)
    worst = 0
    for m in range(1 + g.n_moves):
        importance = gains[m]
        level = (bits_of(importance) >> 52) - 1023 + LEVEL_OF_ONE if importance > 0.0 else 0
        level = min(max(level, 0), 255)
        as_bytes(entry)[m], worst = level, max(worst, level)
    as_bytes(entry)[1 + g.n_moves] = worst


@rule
def assess(w: StateBlock, g: Split, frame: Frame) -> int:
    """The address of bytes: the state's importance, what each move would make it, and the worst of these.

    Sets the frame's alarm.
    """
    key = signature(w, g, frame)
    slot = (key >> 1) & g.key_mask
    entry = g.entries + slot * g.entry_size
    if as_keys(g.keys)[slot] != key:
        as_keys(g.keys)[slot] = key
        _work_out(w, g, entry)
    return int(entry)
