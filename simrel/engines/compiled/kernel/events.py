"""One event from beginning to end, and the start of a history."""

from __future__ import annotations

from simrel.engines.compiled.jit import (
    StateBlock,
    Unit,
    clock_at,
    crew_at,
    group_at,
    hot,
    list_at,
    man_at,
    node_at,
    outcome_at,
    part_at,
    rule,
    shock_at,
    state_at,
    unit_at,
)
from simrel.engines.compiled.kernel.agenda import earliest, tolerance
from simrel.engines.compiled.kernel.clocks import start_given, start_own, start_scaled
from simrel.engines.compiled.kernel.crews import come_back, dispatch, leave
from simrel.engines.compiled.kernel.draws import choose
from simrel.engines.compiled.kernel.jobs import about_to_leave, close, wake_pool
from simrel.engines.compiled.kernel.reading import (
    clear_tallies,
    count_rises,
    lose_reliability,
    pace_clocks,
    read_nodes,
    read_system,
)
from simrel.engines.compiled.kernel.rules import are_pending, count_step, fire, follow_rules, holds, rearm
from simrel.engines.compiled.kernel.schedules import take_steps
from simrel.engines.compiled.kernel.signals import level
from simrel.engines.compiled.kernel.spares import order_lots
from simrel.engines.compiled.kernel.standby import change_over, end_changeover, serve
from simrel.engines.compiled.kernel.states import start_edges, wake_group
from simrel.engines.compiled.kernel.stops import (
    begin_test,
    deliver_spares,
    end_preventive,
    end_test,
    plan_renewal,
    plan_test,
    preventive_due,
)
from simrel.engines.compiled.kernel.units import (
    call_repair,
    end_repair,
    fail,
    fail_plain,
    renew,
    restart_age,
    resume_duty,
)
from simrel.engines.compiled.layout import (
    DATE,
    DELAY,
    LEAD_TIME,
    NO_STOP,
    NONE,
    PREVENTIVE,
    PREVENTIVE_DUE,
    REPAIR,
    REPLACEMENT,
    SHOCK,
    STANDBY_LIFE,
    SWITCH_TIME,
    TEST,
    TEST_DUE,
    TRANSITION,
    VACATION,
)

START = -1  # stands for a clock: the event that begins a history


@rule
def _strike(w: StateBlock, c: int) -> int:
    shock = shock_at(w, clock_at(w, c).owner)
    for at in range(shock.hits, shock.hits_end, 2):
        u, stream = list_at(w, at).value, list_at(w, at + 1).value
        if state_at(w, unit_at(w, u).state).up and (
            not shock.doubtful or choose(w, stream, shock.outcomes, 2) == 0
        ):
            fail(w, u, shock.cause)
    start_own(w, c)
    return int(shock.cause)


@hot
def _cause(w: StateBlock, unit: Unit) -> int:
    return NONE if part_at(w, unit.part).is_rule else int(unit.part)


@rule
def _other_event(w: StateBlock, c: int) -> int:
    """Any event but a life, a repair or a transition. Returns the component or shock that it belongs to."""
    clock = clock_at(w, c)
    action, u = clock.action, clock.owner
    if action == SHOCK:
        return _strike(w, c)
    if action == VACATION:
        come_back(w, u)
        return NONE
    if action == LEAD_TIME:
        deliver_spares(w, u)
        return NONE
    unit = unit_at(w, u)
    if action == DATE and part_at(w, unit.part).steps_end:
        take_steps(w, unit)
    elif action == DATE:
        plan_test(w, unit)
        if holds(w, c):
            fire(w, c)
    elif action == DELAY:
        call_repair(w, unit)
    elif action == REPLACEMENT:
        close(w, clock)
        renew(w, unit)
        resume_duty(w, unit)
    elif action == PREVENTIVE:
        close(w, clock)
        end_preventive(w, unit)
    elif action == PREVENTIVE_DUE:
        preventive_due(w, u)
    elif action == TEST:
        end_test(w, u)
    elif action == TEST_DUE:
        begin_test(w, u)
    elif action == SWITCH_TIME:
        end_changeover(w, u)
    return _cause(w, unit)


@hot
def _settle(w: StateBlock) -> None:
    while True:
        if w.n_woken_groups:
            change_over(w)
        if w.n_busy_pools:
            dispatch(w)
        if not w.n_woken_groups:
            break
    if w.n_leavers:
        leave(w)


@hot
def _first_reading(w: StateBlock) -> None:
    w.up = node_at(w, w.up_node).value != 0.0
    if not w.up:
        lose_reliability(w)


@hot
def _pace(w: StateBlock) -> None:
    if w.n_changed or w.n_deferred:
        read_nodes(w)
    if w.n_stale:
        pace_clocks(w)


@rule
def _conclude(w: StateBlock, cause: int, first: bool) -> None:
    """What follows an event in a system with rules. The steps repeat until nothing is left to do."""
    while w.bad_clock == NONE:
        if w.held_back and not w.unread:
            rearm(w)
        w.unread = True
        if are_pending(w):
            follow_rules(w)
        _settle(w)
        if are_pending(w):
            count_step(w, max(w.culprit, 0))
            continue
        if w.once_an_instant and not first:
            _pace(w)
            if earliest(w) <= w.now + tolerance(w, w.origin + w.now):
                return
        if first:
            _first_reading(w)
        before = node_at(w, w.system_node).value
        read_system(w, cause)
        w.readings, w.unread, w.stop_cause, first = w.readings + 1, False, NO_STOP, False
        if before == w.up:
            break
        level(w, w.system_node, w.up - before)
        if not (w.n_alerts or w.held_back or w.once_an_instant):
            break
        count_step(w, max(w.culprit, 0))
    _pace(w)
    if w.once_an_instant:
        count_rises(w)


@hot
def happen(w: StateBlock, c: int) -> None:
    """Fire a clock that has been turned off, and see everything that follows through."""
    cause = NONE
    if c != START:
        w.events += 1
        w.fired = c
        if not w.unread:
            w.stop_cause = NO_STOP
        w.firings = 0
        clock = clock_at(w, c)
        if clock.action <= STANDBY_LIFE:
            cause = unit_at(w, clock.owner).part
            fail_plain(w, clock.owner, cause)
        elif clock.action == REPAIR:
            unit = unit_at(w, clock.owner)
            cause = unit.part
            close(w, clock)
            end_repair(w, unit)
        elif clock.action == TRANSITION:
            cause = _cause(w, unit_at(w, clock.owner))
            fire(w, c)
        else:
            cause = _other_event(w, c)
    if w.has_rules:
        _conclude(w, cause, c == START)
        return
    _settle(w)
    if c == START:
        _first_reading(w)
    read_system(w, cause)
    _pace(w)


@rule
def handle(w: StateBlock, c: int) -> None:
    """``happen``, for callers outside the main loop."""
    happen(w, c)


@rule
def _begin_unit(w: StateBlock, u: int) -> None:
    unit = unit_at(w, u)
    part = part_at(w, unit.part)
    down = u < part.units + part.start_down
    if part.failed_chance != NONE:
        chance = outcome_at(w, part.failed_chance).chance
        down = chance == 1.0 or (chance > 0.0 and choose(w, unit.chance_stream, part.failed_chance, 2) == 0)
    if part.graph:
        state = state_at(w, unit.state)
        if down:
            fail(w, u, unit.part)
        else:
            start_edges(w, unit, state.edges, state.edges_end)
        start_edges(w, unit, part.always, part.always_end)
    elif down:
        restart_age(w, unit)
        fail(w, u, unit.part)
    elif part.start_age > 0.0:
        unit.age = unit.carried = part.start_age
        start_scaled(w, unit.life, clock_at(w, unit.life).stream, part.start_age, 1.0)
        if unit.standby_life != NONE:
            start_own(w, unit.standby_life)
        if part.renew_age >= 0.0:
            start_given(w, unit.preventive_due, max(part.renew_age - part.start_age, 0.0))
    else:
        renew(w, unit)
    if unit.test_due != NONE:
        plan_test(w, unit)
    if part.renew_every > 0.0:
        plan_renewal(w, unit)


@rule
def start_clocks(w: StateBlock) -> None:
    """Give units their first states and clocks. Unless that is ``by_chance``, only the times drawn vary."""
    w.starting, w.readings = True, 1
    for s in range(w.n_shelves):
        order_lots(w, s)
    for u in range(w.n_units):
        _begin_unit(w, u)
    for g in range(w.n_groups):
        group = group_at(w, g)
        for at in range(group.members, group.members_end):
            unit = unit_at(w, list_at(w, at).value)
            if group.serving < group.active and state_at(w, unit.state).up:
                serve(w, unit, True)
        wake_group(w, g)
    for m in range(w.n_men):
        wake_pool(w, crew_at(w, man_at(w, m).crew).pool)
        if man_at(w, m).vacation != NONE:
            about_to_leave(w, m)
    for c in range(w.n_clocks - w.n_shocks, w.n_clocks):
        start_own(w, c)
    w.starting = False


@rule
def begin(w: StateBlock) -> None:
    """Take a block whose clocks are started to time 0. Unless it ``begins_late``, chance has no say."""
    handle(w, START)
    if w.once_an_instant:
        count_rises(w)
    clear_tallies(w, 0.0)
    w.failures = w.outages = 0
    for n in range(w.variables, w.variables_end):
        node_at(w, n).threshold = node_at(w, n).value
    for u in range(w.n_units):
        unit = unit_at(w, u)
        unit.home, unit.serves_at_home = unit.state, unit.serving
        if not part_at(w, unit.part).graph and not state_at(w, unit.state).up:
            w.may_regenerate = False  # its state does not say how far its repair has come
    for k in range(w.n_crews):
        crew_at(w, k).duty_at_home = crew_at(w, k).on_duty
    w.displaced = 0
    w.moved = False
    w.may_regenerate = w.may_regenerate and w.up and not w.failed
