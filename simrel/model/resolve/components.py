"""Checking a component."""

from __future__ import annotations

import math
from dataclasses import replace

from simrel import limits
from simrel.model.distributions import exponential
from simrel.model.expressions.arithmetic import short
from simrel.model.expressions.laws import fixed
from simrel.model.expressions.names import Members, unit_of
from simrel.model.expressions.syntax import canonical
from simrel.model.expressions.terms import ONE, Const, Level
from simrel.model.problems import clip
from simrel.model.resolve.keys import Keys
from simrel.model.resolve.transitions import read_graph, read_states
from simrel.model.system import (
    ComponentSpec,
    Graph,
    ImperfectRepair,
    InspectionSpec,
    Plain,
    PreventiveSpec,
    VariableSpec,
    WhenDown,
    Work,
)

_PLAIN_ONLY = (
    *("life", "repair", "standby_life", "inspection", "spare", "delay"),
    *("preventive", "after_repair", "replace_at", "replacement", "start_age", "failed_chance"),
)


def declare_part(keys: Keys, told_apart: bool) -> None:
    """Tell the scope of a component's units, states and variables, of which any key may then speak."""
    name, scope = keys.record, keys.scope
    count = keys.whole("count", 1, high=limits.UNITS_TOLD_APART if told_apart else limits.UNITS)
    members = read_states(keys, count) if _has_own_states(keys) else Members.of_plain(count)
    if members is None:
        return
    for variable in (variables := tuple(keys.given("variables") or ())):
        if not variable.isidentifier() or variable in members.states or canonical(variable) in scope.entities:
            keys.refuse("variables", f"`{clip(variable)}` is not a name, or is taken; choose another")
    scope.parts[name] = members = replace(members, variables=variables)
    if told_apart and count > 1:
        scope.units[name] = tuple(f"{name}[{n}]" for n in range(1, count + 1))
        scope.parts |= dict.fromkeys(scope.units[name], replace(members, count=1))


def _has_own_states(keys: Keys) -> bool:
    return keys.has("transitions") or (not keys.has("life") and (keys.has("start") or keys.has("up")))


def read_parts(keys: Keys, when_down: WhenDown) -> tuple[list[ComponentSpec], list[VariableSpec]]:
    """A component, or one for each unit where they are told apart, and their variables. None at a mistake."""
    name, scope = keys.record, keys.scope
    parts, variables = [], []
    for n, own in enumerate(scope.units.get(name, (name,))):
        starts = {
            f"{unit_of(own)}.{canonical(key)}": (canonical(key), start)
            for key, start in (keys.given("variables") or {}).items()
        }
        scope.bound = {"i": Const(n + 1.0)}
        scope.local = {key: scope.algebra.leaf(Level("variable", full)) for full, (key, _) in starts.items()}
        part = _part(keys, name, when_down)
        for full, (key, start) in starts.items():
            value = scope.problems.attempt((*keys.path, "variables", key), scope.read_number, start)
            variables.append(VariableSpec(full, value or 0.0))
        scope.bound, scope.local = {}, {}
        if part is None:
            return [], []
        if own != name:
            part = replace(part, name=own, count=1, start_down=int(n < part.start_down), family=name)
        parts.append(part)
    return parts, variables


def _part(keys: Keys, name: str, when_down: WhenDown) -> ComponentSpec | None:
    count = keys.whole("count", 1, high=limits.UNITS)
    kind = (
        _graph(keys, name)
        if _has_own_states(keys)
        else _unfailing(keys)
        if keys.has("failed_chance")
        else _plain(keys)
    )
    keys.either("standby_life", "dormancy")
    priority = keys.number("priority", math.inf, low=-math.inf)
    dormancy, speed = keys.number("dormancy", 0.0, high=1), keys.speed()
    start_down = keys.whole("start_down", 0, low=0, high=count if keys.sound else limits.UNITS)
    if kind is None or not keys.sound:
        return None
    when_down = keys.given("when_down") or when_down
    part = ComponentSpec(
        name, kind, count, priority, dormancy, speed=speed, start_down=start_down, when_down=when_down
    )
    if start_down:
        require_failed_state(keys, "start_down", part)
    return part


def _unfailing(keys: Keys) -> Plain:
    for key in (*_PLAIN_ONLY, "crew", "start", "up", "start_down", "speed", "dormancy"):
        if key != "failed_chance":
            keys.either("failed_chance", key)
    return Plain(exponential(rate=0), failed_chance=keys.read("failed_chance", 0.0, keys.chance))


def require_failed_state(keys: Keys, key: str, part: ComponentSpec) -> None:
    if part.kind.failed is None:
        keys.refuse(
            key, f"it is not clear in which state this leaves `{part.name}`; name a down state `failed`"
        )


def _plain(keys: Keys) -> Plain | None:
    keys.require("life", '"exponential(mean=1000)"')
    for key in ("start", "up"):
        keys.needs(key, "transitions")
    for key in ("spare", "delay"):
        keys.needs(key, "repair", "replacement")
    keys.needs("after_repair", "repair")
    keys.needs("crew", "repair", "replacement", "preventive")
    keys.needs("replace_at", "replacement")
    keys.needs("replacement", "replace_at")
    life, standby_life = keys.time("life", bare=False), keys.time("standby_life", bare=False)
    crews = keys.names("crew", "crews")
    repair = keys.work("repair", crews, bare=False)
    others = crews or (repair.crews if repair else ())
    replacement, replace_at = keys.work("replacement", others), keys.whole("replace_at", None)
    preventive = _preventive(keys, others)
    if crews and keys.sound and not _uses_crew(keys):
        keys.refuse("crew", "this has no effect, because each time names its own crews; remove it")
    if replace_at == 1 and not keys.has("repair"):
        repair, replacement, replace_at = replacement, None, None
    elif replace_at and not keys.has("repair"):
        keys.refuse("replace_at", "the failures before this one need a `repair`; add that, or replace at 1")
    spare, delay = keys.name("spare", "spares"), keys.time("delay")
    tests, after = _tests(keys), _after_repair(keys)
    if tests and keys.sound and not repair:
        keys.warn("inspection", "the failures that tests reveal are never repaired; is `repair` missing?")
    start_age = keys.number("start_age", 0.0)
    if life is None:
        return None
    if (
        start_age
        and keys.sound
        and not life.sf(start_age) > 0
        and life.cumulative_hazard(start_age) == math.inf
    ):
        keys.refuse("start_age", f"no life lasts beyond {short(start_age)}; lower it")
    if (start_age or (after and after.kijima)) and any(
        getattr(law, "factor", ONE) != ONE for law in (life, standby_life)
    ):
        keys.refuse(
            "life", "a life that is drawn at an age cannot be multiplied by the state; give a `speed`"
        )
    return Plain(
        life,
        repair,
        standby_life,
        tests,
        spare,
        delay,
        preventive,
        after_repair=after,
        replace_at=replace_at,
        replacement=replacement,
        start_age=start_age,
    )


def _uses_crew(keys: Keys) -> bool:
    preventive = keys.given("preventive")
    if preventive and not preventive.crew and not isinstance(preventive.duration, dict):
        return True
    return any(keys.has(key) and not isinstance(keys.given(key), dict) for key in ("repair", "replacement"))


def _preventive(outer: Keys, crews: tuple[str, ...]) -> PreventiveSpec | None:
    if (section := outer.given("preventive")) is None:
        return None
    keys = outer.within(section, "preventive")
    keys.either("age", "every")
    if not (keys.has("age") or keys.has("every")):
        keys.refuse("", "say when it falls due, with `age` or `every`")
    age, every = keys.number("age", None, above=True), keys.period("every", None)
    work = keys.own_work("duration", crews, bare=True)
    if work is None:
        crews = keys.names("crew", "crews") or crews
        work = Work((fixed(0.0),) * max(1, len(crews)), crews)
    keys.needs("first", "every")
    found = PreventiveSpec(work, age, every, keys.number("first", every), keys.name("spare", "spares"))
    outer.sound &= keys.sound
    return found


def _tests(outer: Keys) -> InspectionSpec | None:
    if (section := outer.given("inspection")) is None:
        return None
    keys = outer.within(section, "inspection")
    keys.require("every", "8760")
    every = keys.period("every", 1.0)
    tests = InspectionSpec(
        every, keys.number("first", every), keys.time("duration"), keys.read("detection", 1.0, keys.chance)
    )
    outer.sound &= keys.sound
    return tests


def _after_repair(outer: Keys) -> ImperfectRepair | None:
    section = outer.given("after_repair")
    if section is None or isinstance(section, str):
        return ImperfectRepair(1, 1.0) if section == "old" else None
    keys = outer.within(section, "after_repair")
    if keys.has("kijima") or keys.has("q"):
        keys.require("kijima", "1")
        keys.require("q", "0.5")
        for factor in ("life_factor", "repair_factor"):
            keys.either("kijima", factor)
        found = ImperfectRepair(keys.whole("kijima", 1, high=2), keys.number("q", 0.0, high=1))
        renews = found.q == 0
    else:
        if not (keys.has("life_factor") or keys.has("repair_factor")):
            keys.refuse("", "give `kijima` and `q`, or `life_factor` and `repair_factor`")
        found = ImperfectRepair(
            0, 0.0, *(keys.number(k, 1.0, above=True) for k in ("life_factor", "repair_factor"))
        )
        renews = found == ImperfectRepair()
    outer.sound &= keys.sound
    return None if renews else found


def _graph(keys: Keys, name: str) -> Graph | None:
    for key in _PLAIN_ONLY:
        if keys.given(key) is not None:
            keys.refuse(key, "a component with its own states cannot have this key; model it as transitions")
    if keys.given("crew"):
        keys.refuse("crew", "a component with its own states names the crew on each transition that needs it")
    return read_graph(keys, keys.scope.parts.get(name))
