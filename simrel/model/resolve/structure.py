"""Checking what ties components together: crews, standby groups, spares, shocks and the system."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from simrel import limits
from simrel.errors import InputError
from simrel.model.expressions.names import EVENTS
from simrel.model.expressions.ranges import ANYTHING, YES_OR_NO, Range, range_of
from simrel.model.expressions.scope import Scope
from simrel.model.expressions.syntax import parse
from simrel.model.expressions.terms import ONE, SYSTEM, Const, Expr, InState, Level
from simrel.model.problems import Problems, listed
from simrel.model.resolve import operations, plants
from simrel.model.resolve.components import declare_part, read_parts, require_failed_state
from simrel.model.resolve.indices import told_apart
from simrel.model.resolve.keys import Keys
from simrel.model.resolve.transitions import read_rule
from simrel.model.system import (
    ComponentSpec,
    CrewSpec,
    EventSpec,
    ResolvedSystem,
    ShockSpec,
    SparesSpec,
    StandbySpec,
    VariableSpec,
    WhenDown,
)

if TYPE_CHECKING:
    from simrel.model.description import Description


def read_system(model: Description, scope: Scope, slips: Problems, indexed: frozenset[str]) -> ResolvedSystem:
    """The system. If ``scope.problems`` has gained any, it is incomplete and must not be used.

    ``indexed`` are components whose units are told apart from outside the model.
    """

    def tables(key: str) -> dict[str, Keys]:
        return {name: Keys(scope, slips, (key, name), its) for name, its in getattr(model, key).items()}

    written, crews = tables("components"), tables("crews")
    components = plants.split_modes(written)
    if not components:
        scope.problems.add(("components",), "there are none; add a table such as [components.pump]")
    when_down: WhenDown = model.system.when_down or "run"
    apart = told_apart(model, indexed, "i" in scope.entities)
    struck = bool(model.shocks) and model.system.output is not None  # its loss is followed unit by unit
    for name, keys in components.items():
        declare_part(keys, name in apart or name not in written or struck)
    _check_units(scope, components)
    if scope.problems and any(name not in scope.parts for name in components):
        written = {name: keys for name, keys in written.items() if name in scope.parts}
    plants.declare_assemblies(scope, written, components)
    plants.declare_production(whole := Keys(scope, slips, ("system",), model.system))
    scope.tanks = {name: keys.number("capacity", 1.0, above=True) for name, keys in tables("tanks").items()}
    standby, spares, rules = tables("standby"), tables("spares"), tables("rules")
    for keys in standby.values():
        _declare_group(keys)
    for keys in spares.values():
        _declare_shelf(keys)
    scope.sizes |= dict.fromkeys(crews, 2)  # for a size that reads another crew
    sizes = {name: _size(keys) for name, keys in crews.items()}

    # Only now is everything known that a state expression may speak of.
    for name in model.blocks:
        scope.problems.attempt(("blocks", name), _block, scope, name)
    read = {name: read_parts(keys, when_down) for name, keys in components.items()}
    parts = {part.name: part for own, _ in read.values() for part in own}
    _check_clocks(scope, parts)
    variables = [
        VariableSpec(name, scope.problems.attempt(("variables", name), scope.read_number, start) or 0.0)
        for name, start in model.variables.items()
    ]
    up = _up(whole, model)
    for key in ("output", "demand") if scope.production.read else ():
        scope.problems.attempt(("system", key), scope.production.state, key)
    schedules = [operations.read_schedule(keys) for keys in tables("schedules").values()]
    own_rules = [rule for _, own in schedules for rule in own] + list(map(read_rule, rules.values()))
    shutdowns = [operations.read_shutdown(keys, parts) for keys in tables("shutdowns").values()]
    tanks = [operations.read_tank(keys) for keys in tables("tanks").values()]
    shocks = {name: _exposed(keys) for name, keys in tables("shocks").items()}
    stand_ins, following = plants.stand_ins(scope)
    parts = plants.ageing(scope, parts) | stand_ins | {marker.name: marker for marker, _ in shutdowns}
    own_rules += [rule for _, own in (*shutdowns, *tanks) for rule in own] + following
    variables += [variable for variable, _ in schedules] + [variable for own, _ in tanks for variable in own]
    homes: dict[str, str] = {}
    order = {name: n for n, name in enumerate(parts)}
    teams = {name: _team(keys, *sizes[name]) for name, keys in crews.items()}
    system = ResolvedSystem(
        tuple(parts.values()),
        up,
        crews=tuple(teams.values()),
        groups=tuple(_group(keys, parts, homes) for keys in standby.values()),
        shelves=tuple(map(_shelf, spares.values())),
        shocks=tuple(_shock(keys, shocks[name], parts, order) for name, keys in tables("shocks").items()),
        rules=tuple(own_rules),
        variables=(*variables, *dict.fromkeys(variable for _, own in read.values() for variable in own)),
        events=tuple(EventSpec(its.name) for its in scope.entities.values() if its.table == EVENTS),
        once_an_instant=model.system.read == "instant",
    )
    scope.up = system.up
    _check_relief(crews, teams)
    if sum(team.size for team in teams.values()) > limits.REPAIRMEN:
        scope.problems.add(("crews",), f"there are more than {limits.REPAIRMEN:,} repairmen in all")
    if parts and all(own for own, _ in read.values()) and all(keys.sound for keys in rules.values()):
        _check_jobs(crews, system.actors)
    return system


def _block(scope: Scope, name: str) -> None:
    if (entity := scope.declared("blocks", name)) is not None:
        scope.not_a_law(scope.defined(entity))


def too_many_units(units: int) -> str:
    return f"there are {units:,} units in all; the limit is {limits.UNITS:,}"


def _check_units(scope: Scope, components: dict[str, Keys]) -> None:
    units = sum(scope.parts[name].count for name in components if name in scope.parts)
    if units > limits.UNITS:
        scope.problems.add(("components",), too_many_units(units))
        scope.problems.stop()


def _check_clocks(scope: Scope, parts: dict[str, ComponentSpec]) -> None:
    if (clocks := sum(part.count * len(part.kind.edges) for part in parts.values())) > limits.CLOCKS:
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
    if scope.algebra.exhausted:
        return ONE
    if len(model.components) == 1 and all(its.count == 1 for its in scope.parts.values()):
        return scope.assemblies.holds(tuple(scope.parts)) if scope.parts else ONE
    if model.components:
        terms = [
            name if its.count == 1 else f"{name} >= 1"
            for name, its in scope.parts.items()
            if name in model.components
        ][:2]
        example = "output > 0" if model.system.output is not None else " and ".join(terms) or "pump"
        keys.require("up", f'"{example}"')
    return ONE


def _members(keys: Keys) -> tuple[str, ...]:
    return tuple(
        part for name in keys.names("units", "components") for part in plants.members_of(keys.scope, name)
    )


def _declare_group(keys: Keys) -> None:
    keys.require("units", '["main", "reserve"]')
    members, active = _members(keys), keys.whole("active", 1)
    if keys.sound:
        keys.scope.groups[keys.record], keys.scope.sizes[keys.record] = members, active


def _group(keys: Keys, parts: dict[str, ComponentSpec], homes: dict[str, str]) -> StandbySpec:
    name, members, active = keys.record, _members(keys), keys.whole("active", 1)
    for member in members:
        if homes.setdefault(member, name) != name:
            keys.refuse("units", f"`{member}` is in the group `{homes[member]}` too; it can be in only one")
    units = sum(parts[member].count for member in members if member in parts)
    if keys.sound and all(member in parts for member in members) and active > units:
        keys.refuse("active", f"{active} units cannot be in service, since the group has {units}")
    switch = keys.name("switch", "components")
    if switch in keys.scope.assemblies.units:
        keys.refuse(
            "switch", f"`{switch}` has modes or is a set, but a switch is one component without modes"
        )
    elif switch in members:
        keys.refuse("switch", f"`{switch}` is one of the group's units; the switch is a component of its own")
    elif (device := keys.scope.parts.get(switch)) and device.count > 1:
        keys.refuse("switch", f"`{switch}` has {device.count} units, but a switch is a single one")
    success = keys.read("switch_success", 1.0, keys.chance)
    for member in members:
        if success < 1 and member in parts:
            require_failed_state(keys, "switch_success", parts[member])
    switch_back = keys.flag("switch_back")
    if switch_back and len(keys.given("units") or ()) == 1:
        keys.warn("switch_back", "this has no effect, since the units of one component are equally preferred")
    return StandbySpec(
        name,
        members,
        active,
        switch_back,
        switch,
        switch_success=success,
        switch_time=keys.time("switch_time"),
        direct_return=keys.flag("direct_return"),
    )


def _stock(keys: Keys) -> tuple[int, tuple[int, int] | None]:
    """At time 0, and the level and quantity of any lots."""
    keys.require("stock", "2")
    stock = keys.whole("stock", 0, low=0, high=limits.STOCK)
    if keys.given("reorder") is None:
        return stock, None
    keys.needs("reorder", "lead_time")
    lots = keys.within(keys.given("reorder"), "reorder")
    lots.require("at", "1")
    lots.require("quantity", "5")
    return stock, (
        lots.whole("at", 0, low=-limits.STOCK, high=limits.STOCK),
        lots.whole("quantity", 1, high=limits.STOCK),
    )


def _declare_shelf(keys: Keys) -> None:
    stock, reorder = _stock(keys)
    if keys.sound:
        keys.scope.sizes[keys.record] = max(stock, sum(reorder), 2) if reorder else stock


def _shelf(keys: Keys) -> SparesSpec:
    stock, reorder = _stock(keys)
    return SparesSpec(keys.record, stock, keys.time("lead_time"), reorder)


def _exposed(keys: Keys) -> set[str]:
    return {
        part
        for name in keys.names("hits", "components", "standby")
        for part in plants.exposed(keys.scope, name, keys.record)
    }


def _shock(keys: Keys, hit: set[str], parts: dict[str, ComponentSpec], order: dict[str, int]) -> ShockSpec:
    keys.require("after", '"exponential(mean=10000)"')
    keys.require("hits", '["pump", "valve"]')
    hits = tuple(sorted(filter(order.__contains__, hit), key=order.__getitem__))
    for name in hits:
        require_failed_state(keys, "hits", parts[name])
    after = keys.time("after", bare=False)
    return ShockSpec(keys.record, after, hits, keys.read("probability", 1.0, keys.chance))


def _size(keys: Keys) -> tuple[int, Expr | None]:
    """The most repairmen, and how many may work if that changes."""
    scope, name = keys.scope, keys.record

    def bounds(leaf: Expr) -> Range:
        if isinstance(leaf, InState):
            return 0.0, scope.parts[leaf.part].count
        assert isinstance(leaf, Level)
        counted = leaf.kind in ("serving", "stock")
        return (
            YES_OR_NO
            if leaf == SYSTEM
            else ANYTHING
            if leaf.kind == "variable"
            else (0.0, scope.sizes[leaf.name] if counted else math.inf)
        )

    present = keys.read("size", ONE, scope.read_state)
    if isinstance(present, Const):
        size, present = keys.whole("size", 1, low=int(keys.has("vacation")), high=limits.REPAIRMEN), None
        size, present = (size, None) if size else (1, Const(0.0))
    else:
        keys.either("vacation", "size")
        if not (most := range_of(present, bounds)[1]) <= limits.REPAIRMEN:
            keys.refuse("size", "its largest value must be known beforehand; bound it, as in `min(x, 5)`")
        size = max(1, math.floor(most + 1e-9)) if keys.sound else 1
    scope.sizes[name] = size
    if not keys.sound:
        del scope.sizes[name]
    return size, present


def _team(keys: Keys, size: int, present: Expr | None) -> CrewSpec:
    name = keys.record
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
        speed=keys.speed(),
        present=present,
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


def _check_jobs(crews: dict[str, Keys], parts: tuple[ComponentSpec, ...]) -> None:
    served: dict[str, dict[str, ComponentSpec]] = {name: {} for name in crews}
    for part in parts:
        for work in part.kind.works.values():
            for crew in work.crews:
                served[crew][part.name] = part
    for name, keys in crews.items():
        if not served[name]:
            keys.refuse(
                "", f'this crew has no possible job; give a component `crew = "{name}"`, or remove it'
            )
        elif keys.given("preempt") and _have_one_priority(list(served[name].values())):
            keys.warn("preempt", "this has no effect, since all of the crew's jobs have the same `priority`")


def _have_one_priority(parts: list[ComponentSpec]) -> bool:
    own = any(edge.priority is not None for part in parts for edge in part.kind.edges)
    return not own and len({part.priority for part in parts}) == 1
