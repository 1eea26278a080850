"""Replications with splitting (RESTART): a main history, and depth first the copies that branch off it.

The one invariant: where plain simulation has one history, there are on average 2^level, with their floors
spread as ``_push`` spreads them. So each scores 2^−level, and a level may be any function of the past.
"""

from __future__ import annotations

import math

import numpy as np

from simrel.engines.compiled.jit import (
    StateBlock,
    address_of,
    as_block,
    as_bytes,
    as_floats,
    bits_of,
    clock_at,
    copy_bytes,
    float_of,
    hot,
    law_at,
    probe_at,
    rule,
)
from simrel.engines.compiled.kernel.agenda import earliest, move_origin, next_clock, tolerance
from simrel.engines.compiled.kernel.clocks import cancel, run_down
from simrel.engines.compiled.kernel.draws import GAMMA, mix, uniform
from simrel.engines.compiled.kernel.events import handle
from simrel.engines.compiled.kernel.histories import (
    CUT,
    DONE,
    IDLE,
    LONGEST,
    LOOP,
    regenerated,
    replication_key,
    reset,
)
from simrel.engines.compiled.kernel.reading import counter, present_value
from simrel.engines.compiled.kernel.splitting.access import (
    Frame,
    Split,
    as_split,
    frame_at,
    next_uniform,
    track_at,
    use_at,
)
from simrel.engines.compiled.kernel.splitting.ages import (
    age_at,
    first_age,
    hazard_by,
    is_young,
    law_of,
    redraw,
    runs,
)
from simrel.engines.compiled.kernel.splitting.chain import (
    AFTER,
    OWN,
    WORST,
    chain_level,
    look_up,
    rest_idle_vacations,
)
from simrel.engines.compiled.kernel.splitting.importance import assess
from simrel.engines.compiled.kernel.splitting.records import (
    ARRIVE,
    EXPONENTIAL_MARKS,
    FIRE,
    HIGHEST,
    LEAVE,
    PLAN,
    SCAN,
    TRY,
    UNIFORM_MARKS,
)
from simrel.engines.compiled.layout import COUNT, FAULT, INTEGRAL, NONE, OFF, VALUE

# Over a smaller share of itself than this, a cumulative hazard is a straighter line than its table's inverse.
STRAIGHT = 1e-5


@hot
def _power(level: int) -> float:
    return float(float_of((1023 + level) << 52))


@hot
def _level(g: Split, importance: int) -> int:
    return int(min(max(g.steepness * (importance - g.reference), 0.0), HIGHEST))


@hot
def _assessment(g: Split) -> int:
    return int(g.assessments + g.depth * g.entry_size)


@rule
def _push(w: StateBlock, g: Split, below: int, level: int) -> StateBlock:
    """Put a copy on the stack. It stands for one of those that a rise from ``below`` to ``level`` adds."""
    parent, copy = frame_at(g, g.depth), as_block(address_of(w) + g.stride)
    g.depth += 1
    g.spent += 1
    g.copies += 1
    frame = frame_at(g, g.depth)
    copy_bytes(address_of(copy), address_of(w), w.size)
    height = _power(below) + next_uniform(g) * (_power(level) - _power(below))
    copy.key = mix(~g.counter)
    frame.floor = min((bits_of(height) >> 52) - 1022, level)
    frame.level, frame.mark, frame.clones, frame.entry = level, parent.mark, 0.0, parent.entry
    return copy


@rule
def _score(w: StateBlock, g: Split, frame: Frame, how: int, mark: int, factor: float) -> None:
    values = as_floats(g.values + 8 * w.n_probes * (g.done * g.n_marks + mark))
    for p in range(w.n_probes):
        if probe_at(w, p).how == how:
            values[p] += present_value(w, p) * factor * _power(-frame.level)


@rule
def _score_counts(w: StateBlock, g: Split, frame: Frame) -> None:
    _score(w, g, frame, COUNT, frame.mark, 1.0)
    for p in range(w.n_probes):
        counter(w, p).count = 0.0


@rule
def _settle(w: StateBlock, g: Split, frame: Frame, share: float) -> None:
    """Take the level of the state that has been reached, and make this share of the clones for a rise."""
    level, frame.alarm = 0, math.inf
    if g.idles:
        rest_idle_vacations(w, g)
    if g.by_structure:
        copy_bytes(_assessment(g), assess(w, g, frame), g.entry_size)
        level = _level(g, as_bytes(_assessment(g))[0])
        if not w.up:  # an outage may outlast its causes, as when a switch keeps repaired units out of service
            level = max(level, frame.level)
    if g.n_keys:
        entry = look_up(w, g, frame)
        passing = not entry and earliest(w) <= w.now
        g.strays += int(not entry and not passing)
        if entry or (g.by_structure and not passing):
            frame.entry = entry
            level = max(level, chain_level(g, frame, OWN))
        else:  # a state that the chain lacks is taken to be like the last that it had
            level = max(level, frame.level)
    if level < frame.level and frame.stage == FIRE:  # what the event counted is scored at the higher level
        _score_counts(w, g, frame)
    if level < frame.floor:
        frame.stage = LEAVE
        return
    if level > frame.level and share > 0.0:
        frame.below = frame.level
        frame.clones = np.floor(share * (_power(level - frame.level) - 1.0) + next_uniform(g))
    frame.level, frame.stage = level, ARRIVE


@hot
def _foreseen(w: StateBlock, g: Split, frame: Frame, c: int, ago: float) -> int:
    """The level that a clock's firing is taken to lead to, if copies are spawned from its hazard; else 0.

    It must be the same for the whole of a scan and the event at its end. The scan began this long ``ago``.
    """
    move, clock = track_at(g, c).move, clock_at(w, c)
    level = chain_level(g, frame, AFTER + clock.alike)
    if not (level or move != NONE) or not runs(w, clock) or not use_at(g, law_of(w, clock)).smooth:
        return 0
    if move != NONE:
        level = max(level, _level(g, as_bytes(_assessment(g))[1 + move + int(is_young(w, g, c, ago))]))
    return level if 0.0 < clock.factor < math.inf else 0


@rule
def _arrive(w: StateBlock, g: Split, frame: Frame) -> None:
    """Score what the last event counted, and see whether the history is at its end."""
    _score_counts(w, g, frame)
    g.hits += int(not w.up and frame.floor > 0)
    frame.stage = PLAN
    renewed = g.in_cycles and not w.displaced and w.moved and w.may_regenerate and not w.unread
    if (renewed and regenerated(w)) or (g.brief and w.failed):
        for mark in range(frame.mark, g.n_marks):
            _score(w, g, frame, VALUE, mark, 1.0)
        frame.stage = LEAVE


@rule
def _begin_event(w: StateBlock, g: Split, frame: Frame, c: int) -> None:
    if w.now > w.span / 16.0:
        move_origin(w)
    frame.clock = c
    frame.stage = TRY if track_at(g, c).chancy else FIRE


@rule
def _spawn(w: StateBlock, g: Split, frame: Frame) -> bool:
    """Push the next copy in which a clock fires before the frame's end, if there is one.

    Each clock spawns as a Poisson process, at its hazard times the clones that its firing would call for.
    """
    length = frame.end - w.now
    while frame.cursor < w.n_clocks:
        c = frame.cursor
        level = _foreseen(w, g, frame, c, 0.0)
        if level > frame.level:
            clock, clones = clock_at(w, c), _power(level - frame.level) - 1.0
            n, factor = law_of(w, clock), clock.factor
            ageing = length * clock.speed / factor
            age = first = 0.0
            if law_at(w, n).memoryless:
                hazard = ageing * use_at(g, n).rate
            else:
                age = first_age(w, clock) + run_down(w, clock) / factor
                first = hazard_by(w, n, age)
                hazard = hazard_by(w, n, age + ageing) - first
                hazard = hazard if 0.0 < hazard < math.inf else 0.0  # past the end of the law, by rounding
            if frame.gap < (hazard - frame.done) * clones:
                frame.done += frame.gap / clones
                frame.gap = -math.log(next_uniform(g))
                share = frame.done / hazard
                if not law_at(w, n).memoryless and hazard > STRAIGHT * first:
                    share = min(max((age_at(w, n, first + frame.done) - age) / ageing, 0.0), 1.0)
                copy = _push(w, g, frame.level, level)
                copy.now, copy.burst = w.now + share * length, 0
                used = run_down(copy, clock_at(copy, c))
                cancel(copy, c)
                clock_at(copy, c).drawn = used
                _begin_event(copy, g, frame_at(g, g.depth), c)
                redraw(copy, g)
                return True
            frame.gap -= (hazard - frame.done) * clones
        frame.cursor, frame.done = c + 1, 0.0
    return False


@rule
def _try_outcome(w: StateBlock, g: Split, frame: Frame) -> int:
    """Make the clones of an event with chances from one outcome, drawn to favour the rare ones.

    They are weighted by the outcome's true chance, so that a rare one is met long before a history draws it.
    """
    track = track_at(g, frame.clock)
    frame.stage = FIRE
    g.copies -= 1
    copy = _push(w, g, frame.level, frame.level)
    trial = frame_at(g, g.depth)
    trial.stage = TRY
    copy.tilts, copy.leaning, copy.lean = True, track.leaning, track.lean
    copy.choices, copy.chance = 0, 1.0
    handle(copy, frame.clock)
    copy.tilts = False
    _settle(copy, g, trial, copy.chance)
    trial.stage = LEAVE
    return DONE if copy.bad_clock == NONE else FAULT


@rule
def _go_on(w: StateBlock, g: Split, frame: Frame, mark: float) -> None:
    """Go to the frame's end: to an event, to a job's growing old, or to a mark."""
    before, limit = w.now, min(mark + tolerance(w, mark), LONGEST) - w.origin
    first = frame.first
    if first <= min(limit, frame.alarm + tolerance(w, w.origin + first)):
        # Copies have been spawned in place of the clones for the rise that was foreseen, so that has none.
        c = next_clock(w, limit)
        _score(w, g, frame, INTEGRAL, frame.mark, w.now - before)
        if frame.end > before:
            clock = clock_at(w, c)
            clock.place = clock.tree
            frame.level = max(frame.level, _foreseen(w, g, frame, c, w.now - before))
            clock.place = OFF
        _begin_event(w, g, frame, c)
        return
    w.now = frame.end
    _score(w, g, frame, INTEGRAL, frame.mark, w.now - before)
    if frame.end == frame.alarm and frame.end < mark - w.origin:
        _settle(w, g, frame, 1.0)
    else:
        _score(w, g, frame, VALUE, frame.mark, 1.0)
        frame.mark += 1
        frame.stage = PLAN if frame.mark < g.n_marks else LEAVE
        if frame.stage == PLAN and g.n_bins > 1:
            _settle(w, g, frame, 1.0)


@rule
def _step(w: StateBlock, g: Split, frame: Frame) -> int:
    """Take the history on top of the stack a stage further."""
    if frame.clones > 0.0:
        frame.clones -= 1.0
        assessment = _assessment(g)
        redraw(_push(w, g, frame.below, frame.level), g)
        copy_bytes(_assessment(g), assessment, g.entry_size)
        frame_at(g, g.depth).stage, frame_at(g, g.depth).alarm = ARRIVE, frame.alarm
        return DONE
    if frame.stage == LEAVE:
        g.depth -= 1
    elif frame.stage == TRY:
        return _try_outcome(w, g, frame)
    elif frame.stage == FIRE:
        handle(w, frame.clock)
        g.spent += 1
        g.own_events += int(g.depth == 0)
        if w.bad_clock != NONE or w.burst > w.loop_limit:
            return FAULT if w.bad_clock != NONE else LOOP
        _settle(w, g, frame, 0.0 if track_at(g, frame.clock).chancy else 1.0)
    elif frame.stage == ARRIVE:
        _arrive(w, g, frame)
    else:
        mark = as_floats(g.marks)[frame.mark] * g.stretch
        if frame.stage == PLAN:
            frame.first = earliest(w)
            frame.end = max(min(frame.first, frame.alarm, mark - w.origin), w.now)
            if frame.end == math.inf:
                return IDLE
            worst = _level(g, as_bytes(_assessment(g))[1 + g.n_moves]) if g.by_structure else 0
            if frame.end > w.now and max(worst, chain_level(g, frame, WORST)) > frame.level:
                frame.stage, frame.cursor = SCAN, g.first_track
                frame.done, frame.gap = 0.0, -math.log(next_uniform(g))
        if frame.stage == PLAN or not _spawn(w, g, frame):
            _go_on(w, g, frame, mark)
    return DONE


@rule
def _begin(w: StateBlock, g: Split) -> None:
    reset(w, g.start, replication_key(g.family, g.first + g.done))
    g.counter = mix(mix(w.key ^ g.stretch_salt))
    u = uniform(mix(mix(w.key ^ g.stretch_salt) + GAMMA))
    g.stretch = -math.log(u) if g.stretches == EXPONENTIAL_MARKS else 1.0
    if g.stretches == UNIFORM_MARKS:
        g.stretch = 0.75 + 0.5 * u
    g.depth, g.spent, g.running = 0, 1, True
    g.own_events += 1
    frame = frame_at(g, 0)
    frame.level = frame.floor = frame.mark = 0
    frame.clones, frame.stage, frame.entry = 0.0, ARRIVE, 0
    _settle(w, g, frame, 1.0)


@rule
def run(task_address: int, block_address: int) -> int:
    """Carry a batch on until it is done, or ``quota`` steps are taken, which returns CUT."""
    g, main = as_split(task_address), as_block(block_address)
    for _ in range(g.quota):
        if not g.running:
            if g.done == g.count:
                return DONE
            _begin(main, g)
        ending = (
            FAULT
            if main.bad_clock != NONE
            else _step(as_block(block_address + g.depth * g.stride), g, frame_at(g, g.depth))
        )
        if ending == FAULT:
            copy_bytes(address_of(main), block_address + g.depth * g.stride, main.size if g.depth else 0)
            return ending
        if g.depth >= 0 and g.spent > min(g.max_events, g.most_in_all - g.events) and ending == DONE:
            ending = CUT
        if g.depth < 0 or ending != DONE:
            as_bytes(g.endings)[g.done] = ending
            g.running = False
            g.events += g.spent
            g.done += 1
            if ending != DONE:
                return DONE
    return CUT
