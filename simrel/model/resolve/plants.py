"""Failure modes, sets and production, lowered to plain components and rules."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from simrel.errors import InputError
from simrel.model.distributions import exponential
from simrel.model.expressions.laws import reading_state
from simrel.model.expressions.names import SETS, Entity, Members
from simrel.model.expressions.scope import Scope
from simrel.model.expressions.syntax import as_name, canonical
from simrel.model.expressions.terms import ONE, SYSTEM, Const, Entries, Expr
from simrel.model.problems import Reported, clip
from simrel.model.resolve.keys import Keys
from simrel.model.resolve.transitions import own_rule
from simrel.model.system import PLAIN_STATES, PLAIN_UP, Action, ComponentSpec, Plain

if TYPE_CHECKING:
    from simrel.model.sections import Component

_OF_THE_UNIT = {"count", "capacity", "part_of", "variables", "modes", "start_down", "tag"}
_NOT_WITH_MODES = {"transitions", "start", "up"}
_IN_STANDBY = ("dormancy", "standby_life")


def split_modes(components: dict[str, Keys]) -> dict[str, Keys]:
    """The tables of all components, with one for each mode in place of a component that has modes."""
    found = {}
    for name, keys in components.items():
        section: Component = keys.section
        if not section.modes:
            found[name] = keys
            continue
        scope, shared = keys.scope, {key: own for key, own in vars(section).items() if own is not None}
        scope.assemblies.modes[name] = tuple(map(canonical, section.modes))
        for n, (mode, its) in enumerate(section.modes.items()):
            own = {key: value for key, value in vars(its).items() if value is not None}
            table = keys.within(its, "modes", mode)
            if not mode.isidentifier() or mode.lower() in PLAIN_STATES:
                table.refuse("", f"`{clip(mode)}` cannot name a mode; write `{clip(as_name(mode))}_mode`")
            for key in own.keys() & _OF_THE_UNIT:
                table.refuse(key, f"this belongs to the whole unit; move it to [components.{name}]")
            for key in (own.keys() | shared.keys()) & _NOT_WITH_MODES:
                table.refuse(key, "a component with modes cannot have this key")
            merged = shared | ({} if own.keys().isdisjoint(_IN_STANDBY) else dict.fromkeys(_IN_STANDBY))
            merged |= own | {"modes": None, "start_down": None if n else section.start_down}
            table.section, table.record = type(section).model_construct(**merged), f"{name}.{canonical(mode)}"
            scope.entities[canonical(table.record)], found[table.record] = (
                Entity("components", table.record),
                table,
            )
    return found


def declare_assemblies(scope: Scope, components: dict[str, Keys], tables: dict[str, Keys]) -> None:
    """Once the parts are known.

    ``components`` are as they were written, and ``tables`` have their modes apart.
    """
    assemblies, scope.components = scope.assemblies, tuple(map(canonical, components))
    for name, keys in components.items():
        names = [f"{name}.{mode}" for mode in assemblies.modes.get(name, ())] or [name]
        if not all(own in scope.parts for own in names):
            scope.problems.stop()
        units = tuple(zip(*(scope.units.get(own, (own,)) for own in names), strict=True))
        if name in assemblies.modes:
            assemblies.units[name] = units
        for n, unit in enumerate(units):
            scope.bound = {"i": Const(n + 1.0)}
            assemblies.capacities[unit[0]] = Const(keys.number("capacity", 1.0))
            for own, part in zip(names, unit, strict=True):
                if cost := tables[own].number("repair_cost", 0.0):
                    assemblies.costs[part] = cost
                    if scope.parts[part].failed is None:
                        keys.refuse(
                            "repair_cost", "it is not clear what a failure is; name a down state `failed`"
                        )
        scope.bound = {}
        for set_name in map(name_of_set, keys.given("part_of") or ()):
            if getattr(scope.entities.get(canonical(set_name)), "table", "") != SETS:
                scope.declare(SETS, set_name, path=(*keys.path, "part_of"))
            if scope.entities[canonical(set_name)].table == SETS:
                assemblies.units[set_name] = tuple(
                    dict.fromkeys([*assemblies.units.get(set_name, ()), *units])
                )


def name_of_set(text: str) -> str:
    return text if text.isidentifier() else as_name(text)


def members_of(scope: Scope, name: str) -> tuple[str, ...]:
    """The parts by which a component or a set belongs to a standby group."""
    assemblies = scope.assemblies
    if name not in assemblies.units:
        return scope.units.get(name, (name,))
    units = assemblies.units[name]
    wholes = units if name in assemblies.modes else (tuple(part for unit in units for part in unit),)
    found = tuple(scope.assemblies.stand_in(parts) for parts in wholes)
    for member, parts in zip(found, wholes, strict=True):
        assemblies.serves_through |= dict.fromkeys(parts if member in assemblies.stand_ins else (), member)
    return found


def exposed(scope: Scope, name: str, shock: str) -> tuple[str, ...]:
    """The parts that a shock on a component, set or group hits.

    Where there is production, each unit has a part that passes the shock on, and is down while it lasts.
    """
    assemblies = scope.assemblies
    plain = scope.groups.get(name) or scope.units.get(name, (name,))
    units = assemblies.units.get(name) or tuple((part,) for part in plain)
    found = tuple(assemblies.stand_in(unit) if len(unit) > 1 else unit[0] for unit in units)
    if scope.production.read is None or not all(getattr(scope.parts.get(own), "failed", "") for own in found):
        return found
    for part in found:
        scope.parts[f"{part} struck by {shock}"] = Members.of_plain(1)
        scope.production.struck[f"{part} struck by {shock}"] = shock, part
    return tuple(f"{part} struck by {shock}" for part in found)


def ageing(scope: Scope, parts: dict[str, ComponentSpec]) -> dict[str, ComponentSpec]:
    """The parts, which do not age while another mode is down or their stand-in waits in its group."""
    assemblies, op = scope.assemblies, scope.algebra.op
    others = {
        part: tuple(other for other in unit if other != part)
        for name in assemblies.modes
        for unit in assemblies.units[name]
        if len(unit) > 1
        for part in unit
    }
    found = dict(parts)
    for name in (others.keys() | assemblies.serves_through.keys()) & parts.keys():
        part, in_service = parts[name], []
        if name in assemblies.serves_through:
            in_service.append(scope.in_state(assemblies.serves_through[name], frozenset(["working"])))
        if rests := part.when_down == "standby":
            in_service.append(scope.algebra.leaf(SYSTEM, condition=True))
        speed = (
            op("if", op("and", *in_service), part.speed, Const(part.dormancy)) if in_service else part.speed
        )
        if name in others:
            speed = (
                assemblies.holds(others[name])
                if speed == ONE
                else op("*", speed, assemblies.holds(others[name]))
            )
        if in_service and isinstance(part.kind, Plain) and (law := part.kind.standby_life):
            whole = [assemblies.holds(others[name])] if name in others else []
            waits = op("and", op("not", op("and", *in_service)), *whole)
            paced = reading_state(scope, law, str(law), speed=waits)
            part = replace(part, kind=replace(part.kind, standby_life=paced), stands_by_apart=True)
        found[name] = replace(
            part,
            speed=speed,
            dormancy=0.0 if in_service else part.dormancy,
            when_down="run" if rests else part.when_down,
        )
    return found


def stand_ins(scope: Scope) -> tuple[dict[str, ComponentSpec], list[ComponentSpec]]:
    """Their parts, and the rules by which each follows what it stands for, and passes a failure on."""
    parts, rules, op = {}, [], scope.algebra.op
    for name, unit in scope.assemblies.stand_ins.items():
        holds, up = scope.assemblies.holds(unit), scope.in_state(name, PLAIN_UP)
        parts[name] = ComponentSpec(name, Plain(exponential(rate=0)), auxiliary=True)
        first = Action("fail", unit[:1], ONE if scope.parts[unit[0]].count > 1 else None)
        rules += [
            own_rule(f"{name}: struck", first, when=holds, on=(Entries(name, "failed"),)),
            own_rule(f"{name}: down", Action("fail", (name,)), when=op("and", up, op("not", holds))),
            own_rule(f"{name}: up", Action("renew", (name,)), when=op("and", holds, op("not", up))),
        ]
    for name, (_, part) in scope.production.struck.items():
        holds, hit = scope.assemblies.holds((part,)), (Entries(name, "failed"),)
        parts[name] = ComponentSpec(name, Plain(exponential(rate=0)), auxiliary=True)
        over = op("and", holds, op("not", scope.in_state(name, PLAIN_UP)))
        rules += [
            own_rule(f"{name}: in vain", Action("renew", (name,)), when=op("not", holds), on=hit),
            own_rule(f"{name}: fails", Action("fail", (part,)), when=holds, on=hit),
            own_rule(f"{name}: over", Action("renew", (name,)), when=over),
        ]
    return parts, rules


def declare_production(keys: Keys) -> None:
    """`output` and `demand` are read when first asked for, since they and the blocks may name each other."""
    known: dict[str, Expr | None] = {}
    scope = keys.scope

    def read(key: str) -> Expr:
        if key not in known:
            known[key] = None
            with scope.having(bound={}, local={}, on_demand=frozenset()):
                known[key] = keys.read(key, None, scope.read_state)
        if (found := known[key]) is None:
            raise Reported if scope.problems else InputError(f"`{key}` is defined by itself")
        return found

    keys.needs("output", "demand")
    keys.needs("demand", "output")
    if keys.given("output") is not None and keys.given("demand") is not None:
        scope.production.read = read
