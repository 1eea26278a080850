"""How old a clock's time is, what hazard it runs, and drawing the rest of it afresh."""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import (
    Clock,
    StateBlock,
    bits_of,
    clock_at,
    hot,
    law_at,
    rule,
    stream_at,
    unit_at,
)
from simrel.engines.compiled.kernel.clocks import run_down, set_speed
from simrel.engines.compiled.kernel.draws import draw, draw_aged, lookup
from simrel.engines.compiled.kernel.splitting.access import Split, track_at, use_at
from simrel.engines.compiled.layout import DUE, HELD, LIFE, NONE, OFF, REAL, STANDBY_LIFE, UPTIME


@hot
def law_of(w: StateBlock, clock: Clock) -> int:
    return int(stream_at(w, clock.source).law)


@hot
def runs(w: StateBlock, clock: Clock) -> bool:
    """Whether it is running down a drawn time, at a finite speed."""
    moving = clock.place == REAL or (clock.place == UPTIME and w.up != 0)
    return bool(moving and clock.source != NONE and clock.speed < math.inf and clock.drawn > 0.0)


@hot
def first_age(w: StateBlock, clock: Clock) -> float:
    """The virtual age at which the time was drawn."""
    if clock.action == LIFE:
        return float(unit_at(w, clock.owner).age)
    return float(unit_at(w, clock.owner).standby_age) if clock.action == STANDBY_LIFE else 0.0


@hot
def is_young(w: StateBlock, g: Split, c: int, ago: float) -> bool:
    """Whether a life was in its youth this long ago. None counts as young while all units are at home."""
    youth, clock = track_at(g, c).youth, clock_at(w, c)
    return bool(youth > 0.0 and w.displaced > 0 and run_down(w, clock) - ago * clock.speed < youth)


@rule
def hazard_by(w: StateBlock, n: int, age: float) -> float:
    """The cumulative hazard of a smooth law."""
    law = law_at(w, n)
    x = (age - law.shift) / law.scale
    return lookup(w, law.hazard, x) if x > 0.0 else 0.0


@rule
def age_at(w: StateBlock, n: int, hazard: float) -> float:
    law = law_at(w, n)
    return float(law.shift + law.scale * lookup(w, law.inverse, hazard))


@rule
def redraw(w: StateBlock, g: Split) -> None:
    """Give a copy a future of its own: draw what is left of each time, given how much of it has passed.

    A time with atoms is kept once it has begun to run, as rounding could bring back an atom that is past.
    """
    for c in range(w.n_clocks):
        clock = clock_at(w, c)
        if clock.place in (OFF, DUE) or clock.source == NONE or clock.speed == math.inf:
            continue
        n, used, factor = law_of(w, clock), run_down(w, clock), clock.factor
        if not 0.0 < factor < math.inf:
            continue
        if law_at(w, n).memoryless:
            left = draw(w, clock.source)
        elif (use_at(g, n).smooth and clock.drawn > 0.0) or (used == 0.0 and clock.started == w.events):
            left = draw_aged(w, clock.source, first_age(w, clock) + used / factor)
        else:
            continue
        clock.drawn = used + left * factor
        if clock.place != HELD:
            set_speed(w, c, clock.speed)


@hot
def band_of(typical: float, age: float) -> int:
    """Band b begins at the age typical × (√2^b − 1) / 2."""
    x = 1.0 + 2.0 * age / typical
    return int((bits_of(x * x) >> 52) - 1023)


@hot
def band_start(typical: float, band: int) -> float:
    return float(typical * (2.0 ** (0.5 * band) - 1.0) / 2.0)
