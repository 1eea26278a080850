"""Random numbers, and times and outcomes drawn from them. The twin of ``streams`` and ``sampling``."""

from __future__ import annotations

import math

import numpy as np

from simrel.engines import streams
from simrel.engines.compiled.jit import (
    Bits,
    StateBlock,
    ahead_at,
    as_bytes,
    as_floats,
    bits_of,
    control_at,
    draws_at,
    hot,
    law_at,
    law_control_at,
    outcome_at,
    rule,
    stream_at,
    table_at,
    value_at,
)
from simrel.engines.compiled.layout import CONSTANT, GEOMETRIC, NONE, POWER, QUANTILES
from simrel.engines.plan import ROUNDING

GAMMA = np.uint64(streams.GAMMA)
_FIRST, _SECOND = map(np.uint64, streams.MULTIPLIERS)
_FIRST_QUANTILE_ROW = int(np.float64(2.0**-64).view(np.int64)) >> 48
_FRACTION = 2**48 - 1
MOST_TILTED = 6  # choices of one event that a trial makes evenly
_TAIL = 2**63 - 1


@hot
def mix(z: Bits) -> Bits:
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


@hot
def next_bits(w: StateBlock, s: int) -> Bits:
    stream = stream_at(w, s)
    stream.count += np.uint64(1)
    stream.ready = 0
    return mix(mix(w.key ^ stream.salt) + stream.count * GAMMA)


@hot
def uniform(bits: Bits) -> float:
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@hot
def polynomial(address: int, first: int, x: float) -> float:
    """A table's value at x, which is within its range."""
    rows = as_floats(address)
    at = 6 * ((bits_of(x) >> 48) - first)
    u = float(bits_of(x) & _FRACTION) * 2.0**-48
    while math.isnan(rows[at]):  # a piece that was split in 16
        piece = int(u * 16.0)
        u = u * 16.0 - piece
        at = 6 * (int(rows[at + 1]) + piece)
    high = ((rows[at + 5] * u + rows[at + 4]) * u + rows[at + 3]) * u + rows[at + 2]
    return float((high * u + rows[at + 1]) * u + rows[at])


@rule
def lookup(w: StateBlock, t: int, x: float) -> float:
    table = table_at(w, t)
    return polynomial(table.rows, table.first, min(max(x, table.low), table.high))


@rule
def _other_time(w: StateBlock, n: int, bits: Bits) -> float:
    law = law_at(w, n)
    if law.kind == POWER:
        tail = float((np.int64(bits) & _TAIL) | 1) * 2.0**-64
        hazard = -math.log(tail) if np.int64(bits) < 0 else -math.log1p(-tail)
        return float(law.shift + law.scale * math.pow(hazard, law.step))
    if law.kind == GEOMETRIC:
        return float(law.shift + law.scale * np.ceil(-math.log(uniform(bits)) / law.step))
    return float(as_floats(law.values)[int(uniform(bits) * law.size)])


@hot
def _quantile(w: StateBlock, n: int, bits: Bits) -> float:
    law, signed = law_at(w, n), np.int64(bits)
    rows = law.upper if signed < 0 else law.lower
    tail = float((signed & _TAIL) | 1) * 2.0**-64
    return float(max(law.shift + law.scale * polynomial(rows, _FIRST_QUANTILE_ROW, tail), 0.0))


@rule
def _time(w: StateBlock, s: int, count: Bits) -> float:
    """The time with this number in a stream."""
    stream = stream_at(w, s)
    law = law_at(w, stream.law)
    if law.kind == CONSTANT:
        return float(law.shift)
    bits = mix(mix(w.key ^ stream.salt) + count * GAMMA)
    return _quantile(w, stream.law, bits) if law.kind == QUANTILES else _other_time(w, stream.law, bits)


@rule
def _work_ahead(w: StateBlock, s: int) -> None:
    """Each time is a long chain of steps, and the processor overlaps those of several."""
    stream = stream_at(w, s)
    stream.ready = min(np.int64(stream.count) >> 1, w.most_ahead)
    seed, last = mix(w.key ^ stream.salt), stream.count + np.uint64(stream.ready)
    if law_at(w, stream.law).kind == QUANTILES:
        for n in range(stream.ready):
            bits = mix(seed + (last - np.uint64(n)) * GAMMA)
            ahead_at(w, w.most_ahead * s + n).value = _quantile(w, stream.law, bits)
    else:
        for n in range(stream.ready):
            ahead_at(w, w.most_ahead * s + n).value = _time(w, s, last - np.uint64(n))


@rule
def _tally_draw(w: StateBlock, n: int, time: float) -> None:
    own = law_control_at(w, n)
    if own.column != NONE:
        control_at(w, own.column).value += own.weight * (time - own.mean)
        if not own.hazard:
            capped = min(time, own.cap)
            control_at(w, own.column + 1).value += own.weight * (capped * capped - own.square) / own.mean


@hot
def draw(w: StateBlock, s: int) -> float:
    """The next time of a stream. One in steady use works ahead, so that no event waits for a draw."""
    stream = stream_at(w, s)
    draws_at(w, stream.law).value += 1
    stream.count += np.uint64(1)
    if stream.ready:
        stream.ready -= 1
        time = ahead_at(w, w.most_ahead * s + stream.ready).value
    else:
        time = _time(w, s, stream.count)
    if not stream.ready and stream.count >= w.steady:
        _work_ahead(w, s)
    if w.n_controls:
        _tally_draw(w, stream.law, time)
    return float(time)


@rule
def draw_aged(w: StateBlock, s: int, age: float) -> float:
    """The time that remains, given survival to an age."""
    if age == 0.0:
        return draw(w, s)
    n = stream_at(w, s).law
    law = law_at(w, n)
    draws_at(w, n).value += 1
    u = uniform(next_bits(w, s))
    if law.kind == CONSTANT:
        return float(max(law.shift - age, 0.0))
    if law.kind == GEOMETRIC:
        passed = np.floor(max(age * (1.0 + ROUNDING) - law.shift, 0.0) / law.scale)
        return float(law.shift + law.scale * (passed + np.ceil(-math.log(u) / law.step)) - age)
    if law.kind == QUANTILES:
        x = (age - law.shift) / law.scale
        hazard = lookup(w, law.hazard, x) if x > 0.0 else 0.0
        if hazard == math.inf:
            return 0.0
        return float(max(law.shift + law.scale * lookup(w, law.inverse, hazard - math.log(u)) - age, 0.0))
    values = as_floats(law.values)
    low, high = 0, law.size
    while low < high:
        middle = (low + high) // 2
        if values[middle] <= age * (1.0 + ROUNDING):  # an age is a sum, and may fall an ulp short
            low = middle + 1
        else:
            high = middle
    return 0.0 if low == law.size else float(values[low + int(u * (law.size - low))] - age)


@rule
def _dictated(w: StateBlock, count: int) -> int:
    """Which of so many outcomes a script, or a trial of rare ones, asks for. NONE leaves it to chance."""
    n = w.choices
    w.choices += 1
    if w.tilts:
        u = uniform(mix(w.key + np.uint64(n + 1) * GAMMA))
        if n < w.leaning and count == 2:
            w.chance /= w.lean if u < w.lean else 1.0 - w.lean
            return int(u >= w.lean)
        if n >= w.leaning + MOST_TILTED:
            return NONE
        w.chance *= count
        return int(u * count)
    if n >= w.script_length:
        return 0
    script = as_bytes(w.script)
    script[2 * n + 1] = count
    return int(script[2 * n])


@rule
def choose_by_values(w: StateBlock, s: int, first: int, count: int) -> int:
    """As ``choose``, by the chances in ``values`` from ``first`` on. NONE unless they are chances."""
    total, possible, last = 0.0, 0, 0
    for n in range(count):
        chance = value_at(w, first + n).value
        total += chance if chance > -1e-9 else math.nan
        if chance > 1e-15:
            possible, last = possible + 1, n
    if not abs(total - 1.0) < 1e-9:
        return NONE
    if possible == 1:
        return last
    pick = _dictated(w, possible) if w.script or w.tilts else NONE
    u = uniform(next_bits(w, s)) if pick == NONE else math.inf
    for n in range(count):
        chance = value_at(w, first + n).value
        if chance > 1e-15:
            if pick == 0:
                w.chance *= chance
                return n
            pick, u = pick - 1, u - chance
            if u < 0.0:
                return n
    return last


@rule
def choose(w: StateBlock, s: int, first: int, count: int) -> int:
    """One of ``count`` outcomes, from 0. Where the outcome is dictated, its chance is kept."""
    pick = _dictated(w, count) if w.script or w.tilts else NONE
    if pick != NONE:
        w.chance *= outcome_at(w, first + pick).chance
        return pick
    u = uniform(next_bits(w, s))
    pick = 0
    while pick < count - 1 and outcome_at(w, first + pick).cumulative <= u:
        pick += 1
    return pick
