"""The system's chance to be down at each time of the grid, from its units' chances and its diagram."""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import (
    StateBlock,
    as_floats,
    as_ints,
    group_at,
    hot,
    list_at,
    part_at,
    rule,
    unit_at,
)
from simrel.engines.compiled.kernel.splitting.access import (
    Count,
    Split,
    branch_at,
    count_at,
    lane,
    member_at,
    move_at,
)
from simrel.engines.compiled.layout import NONE


@rule
def fill(address: int, size: int, value: float) -> None:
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
def _stands_for_gap(w: StateBlock, g: Split, u: int) -> bool:
    """Each place in a group that is empty, beyond its units that are down, is put down to one at home."""
    group = group_at(w, part_at(w, unit_at(w, u).part).group)
    empty, is_past = group.active - group.serving, False
    for at in range(group.members, group.members_end if empty > 0 else group.members):
        other = list_at(w, at).value
        is_past |= other == u
        empty -= int(not is_past or as_ints(g.alike)[unit_at(w, other).state] != NONE)
    return bool(empty > 0)


@hot
def _row(w: StateBlock, g: Split, count: Count, u: int) -> int:
    """Which of a count's curves a unit goes by, or NONE if it is at home."""
    state = unit_at(w, u).state
    if as_ints(g.alike)[state] != NONE:
        return int(state - count.first_state)
    return int(count.gap) if count.gap != NONE and _stands_for_gap(w, g, u) else NONE


@rule
def _spread(w: StateBlock, g: Split, n: int, pool: int, m: int, moved: int) -> None:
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
        fill(own, g.lanes, 0.0)
    _add_unit(g, count, g.fewer, g.spreads, at_home if units else own)


@rule
def chances_down(w: StateBlock, g: Split, pool: int, m: int, moved: int) -> int:
    """The address of the system's chances to be down."""
    for n in range(g.n_counts):
        _spread(w, g, n, pool, m, moved)
    numbers = as_ints(g.numbers)
    fill(g.worth, g.lanes * g.n_branches, 0.0)
    fill(lane(g, g.worth, 1), g.lanes, 1.0)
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
def find_slopes(g: Split) -> None:
    """After ``chances_down``: by how much it would rise if one unit at home joined each count."""
    numbers = as_ints(g.numbers)
    fill(g.slopes, g.lanes * g.n_counts, 0.0)
    fill(g.reach, g.lanes * g.n_branches, 0.0)
    fill(lane(g, g.reach, g.root), g.lanes, 1.0)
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
