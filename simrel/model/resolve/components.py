"""Checking a component."""

from __future__ import annotations

import math
from typing import Any

from simrel import limits
from simrel.errors import InputError
from simrel.model.expressions.arithmetic import short
from simrel.model.expressions.functions import fixed
from simrel.model.expressions.scope import Members
from simrel.model.problems import clip, closest, listed, suggest
from simrel.model.resolve.keys import Keys
from simrel.model.system import (
    PLAIN_STATES,
    PLAIN_UP,
    ComponentSpec,
    Graph,
    ImperfectRepair,
    InspectionSpec,
    Plain,
    PreventiveSpec,
    TransitionSpec,
    WhenDown,
    Work,
)

_PLAIN_ONLY = (
    *("life", "repair", "standby_life", "inspection", "spare", "delay"),
    *("preventive", "after_repair", "replace_at", "replacement"),
)


def read_part(keys: Keys, when_down: WhenDown) -> ComponentSpec | None:
    """A component without its ``speed``, which may speak of any other. None if it has a mistake."""
    name = str(keys.path[-1])
    count = keys.whole("count", 1, high=limits.UNITS)
    own_states = keys.has("transitions") or (not keys.has("life") and (keys.has("start") or keys.has("up")))
    kind = _graph(keys) if own_states else _plain(keys)
    if isinstance(kind, Graph):
        keys.scope.parts[name] = Members(count, kind.states, kind.up)
    elif not own_states:
        keys.scope.parts[name] = Members(count, PLAIN_STATES, PLAIN_UP, plain=True)
    keys.either("standby_life", "dormancy")
    priority = keys.number("priority", math.inf, low=-math.inf)
    dormancy = keys.number("dormancy", 0.0, high=1)
    start_down = keys.whole("start_down", 0, low=0, high=count if keys.sound else limits.UNITS)
    if kind is None or not keys.sound:
        return None
    when_down = keys.given("when_down") or when_down
    part = ComponentSpec(name, kind, count, priority, dormancy, start_down=start_down, when_down=when_down)
    if start_down:
        require_failed_state(keys, "start_down", part)
    return part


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
    if life is None:
        return None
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
    )


def _uses_crew(keys: Keys) -> bool:
    preventive = keys.given("preventive")
    if preventive and not preventive.crew and not isinstance(preventive.duration, dict):
        return True
    return any(keys.has(key) and not isinstance(keys.given(key), dict) for key in ("repair", "replacement"))


def _own_work(keys: Keys, key: str, crews: tuple[str, ...], bare: bool) -> Work | None:
    """The work of a table that has a ``crew`` key of its own."""
    if isinstance(keys.given(key), dict) and keys.given("crew"):
        keys.refuse("crew", f"`{key}` names its own crews; remove this")
    return keys.work(key, keys.names("crew", "crews") or crews, bare)


def _preventive(outer: Keys, crews: tuple[str, ...]) -> PreventiveSpec | None:
    if (section := outer.given("preventive")) is None:
        return None
    keys = outer.within(section, "preventive")
    keys.either("age", "every")
    if not (keys.has("age") or keys.has("every")):
        keys.refuse("", "say when it falls due, with `age` or `every`")
    age, every = keys.number("age", None, above=True), keys.number("every", None, above=True)
    work = _own_work(keys, "duration", crews, bare=True)
    if work is None:
        crews = keys.names("crew", "crews") or crews
        work = Work((fixed(0.0),) * max(1, len(crews)), crews)
    outer.sound &= keys.sound
    return PreventiveSpec(work, age, every)


def _tests(outer: Keys) -> InspectionSpec | None:
    if (section := outer.given("inspection")) is None:
        return None
    keys = outer.within(section, "inspection")
    keys.require("every", "8760")
    every = keys.number("every", 1.0, above=True)
    tests = InspectionSpec(every, keys.number("first", every), keys.time("duration"))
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


def _graph(keys: Keys) -> Graph | None:
    for key in _PLAIN_ONLY:
        if keys.given(key) is not None:
            keys.refuse(key, "a component with its own states cannot have this key; model it as transitions")
    if keys.given("crew"):
        keys.refuse("crew", "a component with its own states names the crew on each transition that needs it")
    keys.require("start", '"good"')
    keys.require("up", '["good", "degraded"]')
    keys.require("transitions", '[{ from = "good", to = "failed", after = "exponential(mean=100)" }]')
    start, up, transitions = keys.given("start"), keys.given("up") or (), keys.given("transitions") or ()
    if keys.given("transitions") is not None and not 0 < len(transitions) <= limits.TRANSITIONS:
        keys.refuse("transitions", f"a component has from 1 to {limits.TRANSITIONS:,} transitions")
        return None
    each = [keys.within(transition, "transitions", n) for n, transition in enumerate(transitions)]
    edges = [_edge(its, frozenset(up)) for its in each]
    keys.sound &= all(its.sound for its in each)
    if not keys.sound:
        return None
    named = dict.fromkeys(state for given in transitions for state in (given.from_, *_chances(given.to)))
    for key, state in [("start", start), *(("up", state) for state in up)]:
        if state not in named:
            keys.refuse(key, f"no transition has the state `{clip(state)}`{suggest(state, named)}")
    if not keys.sound:
        return None
    _warn_of_loose_ends(keys, list(named))
    down = [state for state in named if state not in up]
    failed = "failed" if "failed" in down else down[0] if len(down) == 1 else None
    return Graph(tuple(dict.fromkeys([start, *named])), frozenset(up), start, tuple(edges), failed)


def _chances(to: Any) -> dict[str, Any]:
    return to if isinstance(to, dict) else {to: 1}


def _edge(keys: Keys, up: frozenset[str]) -> TransitionSpec:
    for key, example in (("from", '"good"'), ("to", '"failed"'), ("after", '"exponential(mean=100)"')):
        keys.require(key, example)

    def targets(to: Any) -> dict[str, float]:
        chances = {state: keys.chance(chance) for state, chance in _chances(to).items()}
        if abs((total := math.fsum(chances.values())) - 1) > 1e-9:
            raise InputError(f"the chances add up to {short(total)}, not to 1")
        return {state: chance / total for state, chance in chances.items() if chance > 0}

    chances = keys.read("to", {}, targets)
    work = _own_work(keys, "after", (), bare=False) or Work(())
    may_wear = keys.given("from") in up and not work.crews
    wear = keys.flag("wear", may_wear)
    if wear and not may_wear and keys.sound and up:
        keys.refuse("wear", "only a transition out of an up state, and without a crew, can be wear")
    return TransitionSpec(keys.given("from"), tuple(chances), tuple(chances.values()), work, wear)


def _warn_of_loose_ends(keys: Keys, states: list[str]) -> None:
    transitions = keys.given("transitions")
    entered = {keys.given("start"), "failed"}.union(*(_chances(given.to) for given in transitions))
    left = {given.from_ for given in transitions}
    if unreached := [state for state in states if state not in entered]:
        keys.warn("transitions", f"no transition leads to {listed(unreached)}; is a state misspelt?")
    for state in [state for state in states if state not in left][:20]:
        # States such as `failed1` and `failed2` differ on purpose.
        others = (other for other in left if other.rstrip("0123456789") != state.rstrip("0123456789"))
        if near := closest(state, sorted(others), 0.8):
            keys.warn("transitions", f"no transition leaves `{clip(state)}`; did you mean `{clip(near)}`?")
