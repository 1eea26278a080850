"""Standby groups and their changeovers."""

from __future__ import annotations

from simrel.engines.compiled.jit import (
    Group,
    StateBlock,
    Unit,
    group_at,
    hot,
    list_at,
    part_at,
    rule,
    state_at,
    unit_at,
    woken_group_at,
)
from simrel.engines.compiled.kernel.clocks import start_own
from simrel.engines.compiled.kernel.draws import choose
from simrel.engines.compiled.kernel.signals import level
from simrel.engines.compiled.kernel.states import review_wear, set_incoming, set_serving, wake_group
from simrel.engines.compiled.kernel.units import fail, set_plain_state
from simrel.engines.compiled.layout import NONE, STANDBY, WORKING


@rule
def serve(w: StateBlock, unit: Unit, serving: bool) -> None:
    set_serving(w, unit, serving)
    review_wear(w, unit)
    if not part_at(w, unit.part).graph:
        set_plain_state(w, unit, WORKING if serving else STANDBY)


@hot
def _candidate(w: StateBlock, group: Group) -> int:
    """The most preferred unit that could enter service."""
    for at in range(group.members, group.members_end):
        u = list_at(w, at).value
        unit = unit_at(w, u)
        if state_at(w, unit.state).up and not unit.serving and not unit.incoming:
            return int(u)
    return NONE


@hot
def _next_changeover(w: StateBlock, group: Group) -> int:
    excess = group.serving + group.incoming - group.active
    if excess >= 0 and not group.switch_back:
        return NONE
    if group.switch != NONE and not state_at(w, unit_at(w, group.switch).state).up:
        return NONE
    u = _candidate(w, group)
    if u == NONE or excess < 0:
        return u
    preference = part_at(w, unit_at(w, u).part).preference
    for at in range(group.members, group.members_end):
        other = unit_at(w, list_at(w, at).value)
        if other.serving and part_at(w, other.part).preference > preference:
            excess -= 1
    return u if excess < 0 else NONE


@rule
def _take_over(w: StateBlock, group: Group, u: int) -> None:
    unit = unit_at(w, u)
    if group.refuses or (group.doubtful and choose(w, unit.switch_stream, group.outcomes, 2) == 1):
        fail(w, u, unit.part)
        return
    serve(w, unit, True)
    at = group.members_end
    while group.serving > group.active:
        at -= 1
        other = unit_at(w, list_at(w, at).value)
        if other.serving:
            serve(w, other, False)


@rule
def end_changeover(w: StateBlock, u: int) -> None:
    unit = unit_at(w, u)
    g = part_at(w, unit.part).group
    set_incoming(w, unit, False)
    _take_over(w, group_at(w, g), u)
    wake_group(w, g)


@rule
def change_over(w: StateBlock) -> None:
    """Let every group that was woken make its changeovers, in the order of declaration."""
    while w.n_woken_groups:
        first = 0
        for at in range(1, w.n_woken_groups):
            if woken_group_at(w, at).value < woken_group_at(w, first).value:
                first = at
        group = group_at(w, woken_group_at(w, first).value)
        w.n_woken_groups -= 1
        woken_group_at(w, first).value = woken_group_at(w, w.n_woken_groups).value
        while True:
            u = _next_changeover(w, group)
            if u == NONE:
                break
            unit = unit_at(w, u)
            if unit.switch_time == NONE:
                _take_over(w, group, u)
            else:
                set_incoming(w, unit, True)
                start_own(w, unit.switch_time)
        group.listed = False
        if group.serving != group.told:
            level(w, group.serving_node, float(group.serving - group.told))
            group.told = group.serving
