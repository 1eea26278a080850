"""Checking what ties components together: crews, standby groups, spares, shocks and the system."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from simrel import limits
from simrel.errors import InputError
from simrel.model.expressions.scope import Scope
from simrel.model.expressions.syntax import parse
from simrel.model.expressions.terms import ONE, Expr
from simrel.model.problems import Problems, listed
from simrel.model.resolve.components import read_part, require_failed_state
from simrel.model.resolve.keys import Keys
from simrel.model.system import (
    ComponentSpec,
    CrewSpec,
    ResolvedSystem,
    ShockSpec,
    SparesSpec,
    StandbySpec,
    WhenDown,
)

if TYPE_CHECKING:
    from simrel.model.description import Description


def read_system(model: Description, scope: Scope, slips: Problems) -> ResolvedSystem:
    """The system. If ``scope.problems`` has gained any, it is incomplete and must not be used."""

    def tables(key: str) -> dict[str, Keys]:
        return {name: Keys(scope, slips, (key, name), its) for name, its in getattr(model, key).items()}

    components, crews = tables("components"), tables("crews")
    if not components:
        scope.problems.add(("components",), "there are none; add a table such as [components.pump]")
    when_down: WhenDown = model.system.when_down or "run"
    parts = {name: part for name, keys in components.items() if (part := read_part(keys, when_down))}
    _check_size(scope, parts)
    homes: dict[str, str] = {}
    groups = tuple(_group(keys, parts, homes) for keys in tables("standby").values())
    shelves = tuple(map(_shelf, tables("spares").values()))
    order = {name: n for n, name in enumerate(parts)}
    shocks = tuple(_shock(keys, parts, order) for keys in tables("shocks").values())
    teams = {name: _team(keys) for name, keys in crews.items()}
    _check_relief(crews, teams)
    if sum(team.size for team in teams.values()) > limits.REPAIRMEN:
        scope.problems.add(("crews",), f"there are more than {limits.REPAIRMEN:,} repairmen in all")
    if parts and len(parts) == len(components):
        _check_jobs(crews, parts)

    # Only now is everything known that a state expression may speak of.
    for name in model.blocks:
        scope.problems.attempt(("blocks", name), _block, scope, name)
    for keys_of, found in ((components, parts), (crews, teams)):
        for name, keys in keys_of.items():
            if (speed := keys.speed()) != ONE and name in found:
                found[name] = replace(found[name], speed=speed)  # type: ignore[assignment]
    up = _up(Keys(scope, slips, ("system",), model.system), model)
    return ResolvedSystem(
        tuple(parts.values()), up, crews=tuple(teams.values()), groups=groups, shelves=shelves, shocks=shocks
    )


def _block(scope: Scope, name: str) -> None:
    if (entity := scope.declared("blocks", name)) is not None:
        scope.not_a_law(scope.defined(entity))


def too_many_units(units: int) -> str:
    return f"there are {units:,} units in all; the limit is {limits.UNITS:,}"


def _check_size(scope: Scope, parts: dict[str, ComponentSpec]) -> None:
    units = sum(part.count for part in parts.values())
    clocks = sum(part.count * len(part.kind.edges) for part in parts.values())
    if units > limits.UNITS:
        scope.problems.add(("components",), too_many_units(units))
    elif clocks > limits.CLOCKS:
        cause = f"the units have {clocks:,} transitions in all; the limit is {limits.CLOCKS:,}"
        scope.problems.add(("components",), cause)


def _up(keys: Keys, model: Description) -> Expr:
    scope = keys.scope

    def condition(text: str) -> Expr:
        up = scope.read_state(text)
        if scope.algebra.facts(up).uses_system:
            raise InputError("`system` stands for this very condition, so it cannot be part of it")
        return scope.as_condition(up, parse(text).tree)

    if keys.has("up"):
        return keys.read("up", ONE, condition)
    if len(model.components) == 1 and all(its.count == 1 for its in scope.parts.values()):
        return next((scope.in_state(name, its.up) for name, its in scope.parts.items()), ONE)
    if model.components:
        terms = [name if its.count == 1 else f"{name} >= 1" for name, its in list(scope.parts.items())[:2]]
        keys.require("up", f'"{" and ".join(terms) or "pump"}"')
    return ONE


def _group(keys: Keys, parts: dict[str, ComponentSpec], homes: dict[str, str]) -> StandbySpec:
    name, scope = str(keys.path[-1]), keys.scope
    keys.require("units", '["main", "reserve"]')
    members = keys.names("units", "components")
    for member in members:
        if homes.setdefault(member, name) != name:
            keys.refuse("units", f"`{member}` is in the group `{homes[member]}` too; it can be in only one")
    active = keys.whole("active", 1)
    if keys.sound:
        scope.groups[name], scope.sizes[name] = members, active
    units = sum(parts[member].count for member in members if member in parts)
    if keys.sound and all(member in parts for member in members) and active > units:
        keys.refuse("active", f"{active} units cannot be in service, since the group has {units}")
    switch = keys.name("switch", "components")
    if switch in members:
        keys.refuse("switch", f"`{switch}` is one of the group's units; the switch is a component of its own")
    elif switch in parts and parts[switch].count > 1:
        keys.refuse("switch", f"`{switch}` has {parts[switch].count} units, but a switch is a single one")
    success = keys.read("switch_success", 1.0, keys.chance)
    for member in members:
        if success < 1 and member in parts:
            require_failed_state(keys, "switch_success", parts[member])
    switch_back = keys.flag("switch_back")
    if switch_back and len(members) == 1:
        keys.warn("switch_back", "this has no effect, since the units of one component are equally preferred")
    return StandbySpec(
        name,
        members,
        active,
        switch_back,
        switch,
        switch_success=success,
        switch_time=keys.time("switch_time"),
    )


def _shelf(keys: Keys) -> SparesSpec:
    name = str(keys.path[-1])
    keys.require("stock", "2")
    stock = keys.whole("stock", 0, low=0, high=limits.STOCK)
    if keys.sound:
        keys.scope.sizes[name] = stock
    return SparesSpec(name, stock, keys.time("lead_time"))


def _shock(keys: Keys, parts: dict[str, ComponentSpec], order: dict[str, int]) -> ShockSpec:
    keys.require("after", '"exponential(mean=10000)"')
    keys.require("hits", '["pump", "valve"]')
    named = keys.names("hits", "components", "standby")
    hit = {part for name in named for part in keys.scope.groups.get(name, (name,))}
    hits = tuple(sorted(filter(order.__contains__, hit), key=order.__getitem__))
    for name in hits:
        require_failed_state(keys, "hits", parts[name])
    after = keys.time("after", bare=False)
    return ShockSpec(str(keys.path[-1]), after, hits, keys.read("probability", 1.0, keys.chance))


def _team(keys: Keys) -> CrewSpec:
    name = str(keys.path[-1])
    size = keys.whole("size", 1, high=limits.REPAIRMEN)
    if keys.sound:
        keys.scope.sizes[name] = size
    start_at, relieves = keys.whole("start_at", 1), keys.name("relieves", "crews")
    stop_below = keys.whole("stop_below", start_at if relieves else 1, low=0)
    if keys.sound and stop_below > start_at:
        keys.refuse("stop_below", f"{stop_below} is above `start_at`, which is {start_at}; lower it")
    keys.needs("vacation_policy", "vacation")
    multiple = keys.given("vacation_policy") == "multiple"
    preempt, vacation, on_duty = keys.given("preempt"), keys.time("vacation"), keys.flag("start_on_duty")
    if multiple and vacation is not None and vacation.constant == 0:
        keys.refuse(
            "vacation", "multiple vacations of length 0 follow each other without end; leave them out"
        )
    return CrewSpec(
        name,
        size,
        start_at,
        stop_below,
        relieves,
        preempt,
        vacation,
        multiple_vacations=multiple,
        speed=ONE,
        start_on_duty=on_duty,
    )


def _check_relief(crews: dict[str, Keys], teams: dict[str, CrewSpec]) -> None:
    walked: dict[str, str] = {}
    for name, team in teams.items():
        chain: list[str] = []
        at: Any = name
        while at is not None and at not in walked:
            walked[at] = name
            chain.append(at)
            at = teams[at].relieves
        if at is not None and walked[at] == name and chain:
            circle = listed(chain[chain.index(at) :])
            crews[at].refuse("relieves", f"relief goes round in a circle, through {circle}")
        if team.relieves is None or not (crews[name].sound and crews[team.relieves].sound):
            continue
        other = teams[team.relieves]
        if team.start_at < other.start_at:
            given = crews[name].given("start_at") or 1, crews[other.name].given("start_at")
            order = f" ({given[1]} is above {given[0]})" if all(isinstance(g, str) for g in given) else ""
            crews[name].refuse(
                "start_at",
                f"this crew starts at {team.start_at}, before `{other.name}`, which it relieves, "
                f"starts at {other.start_at}{order}; raise this threshold or lower that one",
            )


def _check_jobs(crews: dict[str, Keys], parts: dict[str, ComponentSpec]) -> None:
    served: dict[str, dict[str, ComponentSpec]] = {name: {} for name in crews}
    for part in parts.values():
        for work in part.kind.works.values():
            for crew in work.crews:
                served[crew][part.name] = part
    for name, keys in crews.items():
        if not served[name]:
            keys.refuse(
                "", f'this crew has no possible job; give a component `crew = "{name}"`, or remove it'
            )
        elif keys.given("preempt") and len({part.priority for part in served[name].values()}) == 1:
            keys.warn("preempt", "this has no effect, since all of the crew's jobs have the same `priority`")
