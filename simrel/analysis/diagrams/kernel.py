"""The loops of decision diagrams, which are compiled on first use.

``nodes`` has a row (variable, low, high) for each node, after those of its children. ``slots`` is a hash
table of the rows, and ``memo`` holds recent results. ``used`` is the rows taken and the steps left.
"""

from functools import cache
from hashlib import blake2b
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from simrel.compiling import compiled

FULL, TIRED = -1, -2  # in place of a result: there is no row left, or no step
LAST = 2**31 - 1  # the variable of a terminal node
_TABLES = "int32[:, ::1], int32[::1], int32[:, ::1], int64[::1], int64[:, ::1]"


@register_jitable(forceinline=True)
def _hash(a: int, b: int, c: int) -> int:
    mixed = (a * 1_000_003 + b) * 1_000_033 + c
    mixed = (mixed ^ (mixed >> 29)) * 0x2545F4914F6CDD1D
    return (mixed ^ (mixed >> 32)) & LAST


@register_jitable(forceinline=True)
def _row(nodes: Any, slots: Any, used: Any, variable: int, low: int, high: int) -> int:
    """The one row with these entries."""
    slot = _hash(variable, low, high) & (len(slots) - 1)
    while slots[slot]:
        row = slots[slot]
        if nodes[row, 1] == low and nodes[row, 2] == high and nodes[row, 0] == variable:
            return int(row)
        slot = (slot + 1) & (len(slots) - 1)
    row = used[0]
    if row == len(nodes):
        return FULL
    nodes[row, 0], nodes[row, 1], nodes[row, 2], slots[slot], used[0] = variable, low, high, row, row + 1
    return int(row)


def rehash(nodes: Any, slots: Any, count: int) -> None:
    for row in range(2, count):
        slot = _hash(np.int64(nodes[row, 0]), np.int64(nodes[row, 1]), np.int64(nodes[row, 2]))
        while slots[slot & (len(slots) - 1)]:
            slot += 1
        slots[slot & (len(slots) - 1)] = row


def conjoin(nodes: Any, slots: Any, memo: Any, used: Any, stack: Any, f: int, g: int) -> int:
    """f and g. A function is twice its row, plus 1 if negated; 0 is false. With g < 0, the variable f."""
    if g < 0:
        row = _row(nodes, slots, used, f, 0, 1)
        return row if row < 0 else 2 * row
    depth = 0
    while True:
        f, g = min(f, g), max(f, g)
        place = _hash(0, f, g) & (len(memo) - 1)
        if f == 0 or f ^ g == 1:
            found = 0
        elif f == 1 or f == g:
            found = g
        elif memo[place, 0] == f and memo[place, 1] == g:
            found = memo[place, 2]
        else:
            used[1] -= 1
            if used[1] < 0:
                return TIRED
            top, frame = min(nodes[f >> 1, 0], nodes[g >> 1, 0]), stack[depth]
            frame[0], frame[1], frame[2], frame[3], frame[4], frame[5] = f, g, top, f, g, -1
            if nodes[f >> 1, 0] == top:
                frame[3], f = nodes[f >> 1, 2] ^ (f & 1), nodes[f >> 1, 1] ^ (f & 1)
            if nodes[g >> 1, 0] == top:
                frame[4], g = nodes[g >> 1, 2] ^ (g & 1), nodes[g >> 1, 1] ^ (g & 1)
            depth += 1
            continue
        while depth and stack[depth - 1, 5] >= 0:
            depth -= 1
            f, g, top, low = stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 5]
            if low != found:  # the low edge of a row is never negated
                row = _row(nodes, slots, used, top, low & ~1, found ^ (low & 1))
                if row < 0:
                    return FULL
                found = 2 * row + (low & 1)
            place = _hash(0, f, g) & (len(memo) - 1)
            memo[place, 0], memo[place, 1], memo[place, 2] = f, g, found
        if not depth:
            return found
        stack[depth - 1, 5], f, g = found, stack[depth - 1, 3], stack[depth - 1, 4]


def extract(nodes: Any, root: int) -> Any:
    """The rows that a function reaches, numbered anew. The first two stand for the terminal."""
    numbers = np.zeros(max(root >> 1, 1) + 1, np.int32)
    numbers[root >> 1] = 1
    for row in range(root >> 1, 1, -1):
        if numbers[row]:
            numbers[nodes[row, 1] >> 1] = numbers[nodes[row, 2] >> 1] = 1
    numbers[0], count = 0, 2
    found = np.empty((2 + np.count_nonzero(numbers[2:]), 3), np.int32)
    for row in range(len(numbers)):
        if row < 2:
            found[row, 0], found[row, 1], found[row, 2] = LAST, 0, 0
        elif numbers[row]:
            found[count, 0], numbers[row] = nodes[row, 0], count
            for side in (1, 2):
                found[count, side] = 2 * numbers[nodes[row, side] >> 1] + (nodes[row, side] & 1)
            count += 1
    return found


def weigh(nodes: Any, weights: Any) -> Any:
    """[case, holds or not] for the last row, from [case, variable, false or true]. Nothing is subtracted."""
    found, chances = np.empty((len(weights), 2)), np.zeros(2 * len(nodes))
    chances[1] = 1.0
    for case in range(len(weights)):
        for row in range(2, len(nodes)):
            no, yes = weights[case, nodes[row, 0], 0], weights[case, nodes[row, 0], 1]
            for side in (0, 1):
                chances[2 * row + side] = (
                    no * chances[nodes[row, 1] ^ side] + yes * chances[nodes[row, 2] ^ side]
                )
        found[case, 0], found[case, 1] = chances[-2], chances[-1]
    return found


def minimal(nodes: Any, slots: Any, memo: Any, used: Any, stack: Any, source: Any, families: Any) -> int:
    """Fill in each function's minimal sets of true variables, as zero-suppressed diagrams (Rauzy's method).

    A family is a row: 0 has no set, and 1 the empty one. Those wanted are marked FULL in ``families``.
    """
    for function in range(4, len(families)):
        if families[function] != FULL:
            continue
        variable, negated = source[function >> 1, 0], function & 1
        without, found = families[source[function >> 1, 1] ^ negated], 0
        # The sets of p that contain none of q.
        p, q, depth = families[source[function >> 1, 2] ^ negated], without, 0
        while True:
            while p and nodes[q, 0] < nodes[p, 0]:
                q = nodes[q, 1]
            place = _hash(0, p, q) & (len(memo) - 1)
            if p == 0 or q == 1 or p == q:
                found = 0
            elif q == 0:
                found = p
            elif memo[place, 0] == p and memo[place, 1] == q:
                found = memo[place, 2]
            else:
                used[1] -= 1
                if used[1] < 0:
                    return TIRED
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = p, q, 0
                p, q, depth = nodes[p, 1], nodes[q, 1] if nodes[q, 0] == nodes[p, 0] else q, depth + 1
                continue
            while depth:
                p, q, stage = stack[depth - 1, 0], stack[depth - 1, 1], stack[depth - 1, 2]
                shared = nodes[q, 0] == nodes[p, 0]
                stack[depth - 1, 2] += 1
                if stage == 0:
                    stack[depth - 1, 3], p, q = found, nodes[p, 2], nodes[q, 1] if shared else q
                    break
                if stage == 1 and shared:
                    p, q = found, nodes[q, 2]
                    break
                depth -= 1
                low = stack[depth, 3]
                found = _row(nodes, slots, used, np.int64(nodes[p, 0]), low, found) if found else low
                if found < 0:
                    return FULL
                place = _hash(0, p, q) & (len(memo) - 1)
                memo[place, 0], memo[place, 1], memo[place, 2] = p, q, found
            if not depth:
                break
        found = _row(nodes, slots, used, np.int64(variable), np.int64(without), found) if found else without
        if found < 0:
            return FULL
        families[function] = found
    return 0


_SIGNATURES = {
    rehash: "none(int32[:, ::1], int32[::1], int64)",
    conjoin: f"int64({_TABLES}, int64, int64)",
    extract: "int32[:, ::1](int32[:, ::1], int64)",
    weigh: "float64[:, ::1](int32[:, ::1], float64[:, :, ::1])",
    minimal: f"int64({_TABLES}, int32[:, ::1], int64[::1])",
}


@cache
def fast(function: Any) -> Any:
    """One of the functions above, compiled."""
    if numba.config.DISABLE_JIT:
        return np.errstate(over="ignore")(function)
    digest = blake2b(Path(__file__).read_bytes(), digest_size=8).hexdigest()
    return compiled(function, _SIGNATURES[function], function.__name__, digest)
