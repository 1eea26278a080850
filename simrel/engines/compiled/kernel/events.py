"""One event from beginning to end, and the start of a history."""

from __future__ import annotations

from simrel.engines.compiled.jit import (
    StateBlock,
    clock_at,
    crew_at,
    group_at,
    hot,
    list_at,
    man_at,
    node_at,
    part_at,
    rule,
    shock_at,
    state_at,
    unit_at,
)
from simrel.engines.compiled.kernel.clocks import start_own
from simrel.engines.compiled.kernel.crews import come_back, dispatch, leave
from simrel.engines.compiled.kernel.draws import choose
from simrel.engines.compiled.kernel.jobs import about_to_leave, close, wake_pool
from simrel.engines.compiled.kernel.reading import (
    clear_tallies,
    lose_reliability,
    pace_clocks,
    read_nodes,
    read_system,
)
from simrel.engines.compiled.kernel.signals import evaluate_all
from simrel.engines.compiled.kernel.standby import change_over, end_changeover, serve
from simrel.engines.compiled.kernel.states import follow_transition, start_transitions, wake_group
from simrel.engines.compiled.kernel.stops import (
    begin_test,
    end_preventive,
    end_test,
    plan_renewal,
    plan_test,
    preventive_due,
)
from simrel.engines.compiled.kernel.units import (
    call_repair,
    deliver_spare,
    end_repair,
    fail,
    fail_plain,
    renew,
    restart_age,
    resume_duty,
)
from simrel.engines.compiled.layout import (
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


@rule
def _other_event(w: StateBlock, c: int) -> int:
    """Any event but a plain life or repair. Returns the component or shock that it belongs to."""
    clock = clock_at(w, c)
    action, u = clock.action, clock.owner
    if action == SHOCK:
        return _strike(w, c)
    if action == VACATION:
        come_back(w, u)
        return NONE
    if action == LEAD_TIME:
        deliver_spare(w, u)
        return NONE
    unit = unit_at(w, u)
    if action == TRANSITION:
        follow_transition(w, c)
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
        preventive_due(w, unit)
    elif action == TEST:
        end_test(w, u)
    elif action == TEST_DUE:
        begin_test(w, u)
    elif action == SWITCH_TIME:
        end_changeover(w, u)
    return int(unit.part)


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
def happen(w: StateBlock, c: int) -> None:
    """Fire a clock that has been turned off, and see everything that follows through."""
    cause = NONE
    if c != START:
        w.events += 1
        w.fired = c
        w.stop_cause = NO_STOP
        clock = clock_at(w, c)
        if clock.action <= STANDBY_LIFE:
            cause = unit_at(w, clock.owner).part
            fail_plain(w, clock.owner, cause)
        elif clock.action == REPAIR:
            unit = unit_at(w, clock.owner)
            cause = unit.part
            close(w, clock)
            end_repair(w, unit)
        else:
            cause = _other_event(w, c)
    _settle(w)
    if c == START:
        w.up = node_at(w, w.up_node).value != 0.0
        if not w.up:
            lose_reliability(w)
    read_system(w, cause)
    if w.n_changed:
        read_nodes(w)
    if w.n_stale:
        pace_clocks(w)


@rule
def handle(w: StateBlock, c: int) -> None:
    """``happen``, for callers outside the main loop."""
    happen(w, c)


@rule
def _begin_unit(w: StateBlock, u: int) -> None:
    unit = unit_at(w, u)
    part = part_at(w, unit.part)
    if u < part.units + part.start_down:
        if not part.graph:
            restart_age(w, unit)
        fail(w, u, unit.part)
    elif part.graph:
        start_transitions(w, unit)
    else:
        renew(w, unit)
    if unit.test_due != NONE:
        plan_test(w, unit)
    if part.renew_every > 0.0:
        plan_renewal(w, unit)


@rule
def begin(w: StateBlock) -> None:
    """Take a block as it was laid out to its state at time 0. No random number affects the outcome."""
    evaluate_all(w)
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
    for c in range(w.n_clocks):
        if clock_at(w, c).action == SHOCK:
            start_own(w, c)
    handle(w, START)
    clear_tallies(w, 0.0)
    for u in range(w.n_units):
        unit = unit_at(w, u)
        unit.home, unit.serves_at_home = unit.state, unit.serving
    for k in range(w.n_crews):
        crew_at(w, k).duty_at_home = crew_at(w, k).on_duty
    w.displaced = 0
    w.moved = False
    w.may_regenerate = w.may_regenerate and w.up
