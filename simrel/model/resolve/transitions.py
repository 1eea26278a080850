"""Checking transitions and rules, with their guards, events and actions."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import Any

from simrel import limits
from simrel.errors import InputError
from simrel.model.expressions.arithmetic import describe, short
from simrel.model.expressions.context import Context
from simrel.model.expressions.laws import reading_state
from simrel.model.expressions.names import EVENTS, Members
from simrel.model.expressions.scope import Scope
from simrel.model.expressions.syntax import Call, Name, canonical, parse, plain_signs
from simrel.model.expressions.terms import ONE, Const, Entries, Expr, Level
from simrel.model.problems import clip, closest, listed, suggest
from simrel.model.resolve.keys import Keys
from simrel.model.system import Action, ComponentSpec, Graph, TransitionSpec, Work

_ASSIGNMENT = re.compile(r"(.*?[^=<>!])=(?!=)(.*)", re.DOTALL)
_ACTIONS = "write `x = EXPRESSION`, `fail(C)`, `fail(C, n)` or `renew(C)`"


def _sources(given: Any) -> tuple[str, ...]:
    return (given.from_,) if isinstance(given.from_, str) else tuple(dict.fromkeys(given.from_ or ()))


def _chances(to: Any) -> dict[str, Any]:
    return to if isinstance(to, dict) else {to: 1} if to is not None else {}


def read_states(keys: Keys, count: int) -> Members | None:
    """What expressions need to know of a component with its own states. Declares its events."""
    keys.require("start", '"good"')
    keys.require("up", '["good", "degraded"]')
    keys.require("transitions", '[{ from = "good", to = "failed", after = "exponential(mean=100)" }]')
    start, up, transitions = keys.given("start"), keys.given("up") or (), keys.given("transitions") or ()
    if keys.given("transitions") is not None and not 0 < len(transitions) <= limits.TRANSITIONS:
        keys.refuse("transitions", f"a component has from 1 to {limits.TRANSITIONS:,} transitions")
        return None
    for n, given in enumerate(transitions):
        known = keys.scope.entities.get(canonical(given.name or ""))
        if given.name is not None and not (known and known.table in (EVENTS, "rules")):
            keys.scope.declare(EVENTS, given.name, path=(*keys.path, "transitions", n, "name"))
    if not keys.sound:
        return None
    named = dict.fromkeys(state for given in transitions for state in (*_sources(given), *_chances(given.to)))
    named |= {start: None} if any(given.from_ is None for given in transitions) else {}
    for key, state in [("start", start), *(("up", state) for state in up)]:
        if state not in named:
            keys.refuse(key, f"no transition has the state `{clip(state)}`{suggest(state, named)}")
    if "" in named:
        keys.refuse("transitions", "a state has no name; leave out `from` or `to`, or name it")
    if not keys.sound:
        return None
    _warn_of_loose_ends(keys, list(named))
    down = [state for state in named if state not in up]
    failed = "failed" if "failed" in down else down[0] if len(down) == 1 else None
    return Members(count, tuple(dict.fromkeys([start, *named])), frozenset(up), failed=failed)


def read_graph(keys: Keys, members: Members | None) -> Graph | None:
    each = [keys.within(given, "transitions", n) for n, given in enumerate(keys.given("transitions") or ())]
    edges = [edge for n, its in enumerate(each[: limits.TRANSITIONS]) for edge in _edges(its, n, members)]
    keys.sound &= all(its.sound for its in each)
    if not keys.sound or members is None:
        return None
    return Graph(members.states, members.up, members.states[0], tuple(edges), members.failed)


def read_rule(keys: Keys) -> ComponentSpec:
    name = str(keys.path[-1])
    keys.needs("first", "every")
    for key in ("after", "on", "speed", "priority", "crew"):
        keys.either("every", key)
    edge = replace(_triggered(keys, dated=keys.has("every")), name=name)
    if every := keys.period("every", None):
        edge = replace(edge, calendar=(keys.number("first", every), every))
    elif edge.immediate and not keys.has("when") and keys.sound:
        keys.refuse("", "this would fire at once, and without end; give it `when`, `after`, `on` or `every`")
    return ComponentSpec(name, Graph(("ready",), frozenset({"ready"}), "ready", (edge,)))


def own_rule(
    name: str, *actions: Action, work: Work | None = None, event: bool = False, **trigger: Any
) -> ComponentSpec:
    """A rule to which some other key is lowered."""
    edge = TransitionSpec(
        "", ("",), (1.0,), work or Work(()), False, name=name if event else None, actions=actions, **trigger
    )
    return ComponentSpec(name, Graph(("ready",), frozenset({"ready"}), "ready", (edge,)), auxiliary=True)


def _edges(keys: Keys, number: int, members: Members | None) -> list[TransitionSpec]:
    """One for each state that it leaves."""
    edge, sources = _triggered(keys, dated=False), _sources(keys.section)
    keys.needs("pick", "on")
    chances = keys.read("to", {"": ONE}, _targets, keys)
    fixed = [chance.value for chance in chances.values() if isinstance(chance, Const)]
    odds = tuple(chances.values()) if len(fixed) < len(chances) else ()
    may_wear = bool(members and members.up.issuperset(sources or members.states))
    may_wear &= bool(edge.work.times) and not edge.work.crews
    wear = keys.flag("wear", may_wear)
    if wear and not may_wear and keys.sound and members:
        keys.refuse("wear", "only a timed transition out of up states, and without a crew, can be wear")
    if keys.sound and edge.immediate and not keys.has("when") and not (sources and keys.has("to")):
        keys.refuse(
            "after", 'this key is missing; add it, as in `after = "exponential(mean=100)"`, or `on` or `when`'
        )
    elif keys.sound and not (keys.has("to") or keys.has("do") or keys.has("name") or edge.work.crews):
        keys.refuse("to", 'this key is missing; add it, as in `to = "failed"`, or `do` or `name`')
    name = keys.given("name") and keys.scope.entities[canonical(keys.given("name"))].name
    edge = replace(
        edge,
        targets=tuple(chances),
        chances=(1 / len(odds),) * len(odds) if odds else tuple(fixed),
        odds=odds,
        wear=wear,
        number=number,
        pick=keys.whole("pick", None),
        name=name,
    )
    return [replace(edge, source=source) for source in sources or ("",)]


def _targets(to: Any, keys: Keys) -> dict[str, Expr]:
    chances = {state: keys.scope.read_state(chance) for state, chance in _chances(to).items()}
    if not all(isinstance(chance, Const) for chance in chances.values()):
        return chances
    numbers = {state: keys.chance(chance) for state, chance in _chances(to).items()}
    if abs((total := math.fsum(numbers.values())) - 1) > 1e-9:
        raise InputError(f"the chances add up to {short(total)}, not to 1")
    return {state: Const(chance / total) for state, chance in numbers.items() if chance > 0}


def _triggered(keys: Keys, dated: bool) -> TransitionSpec:
    """From the keys that transitions and rules share."""
    scope = keys.scope
    keys.either("after", "on")
    if not dated:
        keys.needs("speed", "after")
        keys.needs("crew", "after")
    work = keys.own_work("after", (), bare=False) or Work(())
    if (speed := keys.speed()) != ONE:
        text = f" at the speed {describe(speed, 200)}"
        work = replace(
            work, times=tuple(reading_state(scope, law, f"{law}{text}", speed) for law in work.times)
        )
    if keys.given("priority") is not None and (keys.has("on") or (work.times and not work.crews)):
        keys.refuse("priority", "this orders jobs and immediate transitions, and this is neither; remove it")
    with scope.having(on_demand=frozenset(("time", "age") if dated or keys.has("on") else ())):
        when = keys.condition("when")
    return TransitionSpec(
        "",
        ("",),
        (1.0,),
        work,
        wear=False,
        when=when,
        on=keys.read(
            "on", (), lambda texts: tuple(dict.fromkeys(e for t in texts for e in read_event(scope, t)))
        ),
        priority=keys.read("priority", None, scope.read_state),
        actions=keys.read("do", (), lambda texts: tuple(read_action(scope, text) for text in texts)),
    )


def read_event(scope: Scope, text: str) -> list[Entries]:
    if found := scope.events(scope.normal(parse(text).tree)):
        return found
    known = [entity.name for entity in scope.entities.values() if entity.table in (EVENTS, "rules")]
    mend = "an event is the `name` of a transition, a rule, or `COMPONENT.STATE`"
    raise InputError(f"nothing fires the event `{clip(text)}`{suggest(text, known, mend)}")


def read_action(scope: Scope, text: str) -> Action:
    with scope.having(on_demand=frozenset(("time", "age", "draw", "chance"))):
        if (parts := _ASSIGNMENT.fullmatch(plain_signs(text))) and "(" not in parts[1].partition("[")[0]:
            target = scope.lower(parse(parts[1]).tree, Context.STATE)
            if not (isinstance(target, Level) and target.kind == "variable"):
                raise InputError(f"`{clip(parts[1].strip())}` is no variable; declare one under [variables]")
            return Action("set", (target.name,), scope.read_state(parts[2]))
        match scope.normal(parse(text).tree):
            case Call(name, (Name(state=None) as units, *more), ()) if (name.lower(), len(more)) in _FORMS:
                targets = scope.parts_at(units)
                if name.lower() == "renew":
                    return Action("renew", targets)
                if (several := scope.assemblies.at(units)) and any(len(unit) > 1 for unit in several):
                    if more and len(several) > 1:
                        raise InputError(
                            f"`{units.text}` has modes or is a set; name the unit to fail, as in "
                            "`fail(pump[1])`"
                        )
                    targets = tuple(
                        scope.assemblies.stand_in(unit) if len(unit) > 1 else unit[0] for unit in several
                    )
                if unclear := [part for part in targets if scope.members(part).failed is None]:
                    raise InputError(
                        f"it is not clear in which state this leaves `{unclear[0]}`; name one `failed`"
                    )
                return Action("fail", targets, scope.amount(more[0], Context.STATE) if more else None)  # type: ignore[arg-type]
    raise InputError(f"`{clip(text)}` is no action; {_ACTIONS}")


_FORMS = (("fail", 0), ("fail", 1), ("renew", 0))


def _warn_of_loose_ends(keys: Keys, states: list[str]) -> None:
    transitions = keys.given("transitions")
    entered = {keys.given("start"), "failed"}.union(*(_chances(given.to) for given in transitions))
    left = {state for given in transitions for state in _sources(given) or states}
    if unreached := [state for state in states if state not in entered]:
        keys.warn("transitions", f"no transition leads to {listed(unreached)}; is a state misspelt?")
    for state in [state for state in states if state not in left][:20]:
        # States such as `failed1` and `failed2` differ on purpose.
        others = (other for other in left if other.rstrip("0123456789") != state.rstrip("0123456789"))
        if near := closest(state, sorted(others), 0.8):
            keys.warn("transitions", f"no transition leaves `{clip(state)}`; did you mean `{clip(near)}`?")
