"""What a name stands for in an expression, with its index or state."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING

from simrel.errors import InputError
from simrel.model.expressions import functions, measures, production
from simrel.model.expressions.context import Context
from simrel.model.expressions.names import EVENTS, KINDS, WHAT, Entity, unit_of
from simrel.model.expressions.syntax import (
    Name,
    Node,
    canonical,
)
from simrel.model.expressions.terms import (
    OUTAGE_LENGTH,
    SYSTEM,
    Const,
    Entries,
    Expr,
    Level,
)
from simrel.model.problems import Reported, clip, listed, suggest
from simrel.model.system import PLAIN_STATES

if TYPE_CHECKING:
    from simrel.model.expressions.scope import Scope, Value

CONSTANTS = {"pi": math.pi, "inf": math.inf, "true": 1.0, "false": 0.0}
NOTATIONS = {"E": "; for a mean such as E[Y], write `mean(Y)`", "Var": "; for a variance, write `sd(Y)^2`"}


def named(scope: Scope, node: Name, context: Context) -> Value:
    name, word = node.text, node.text.lower()
    entity = None if scope.means_built_in(name, scope.defining) else scope.entities.get(name)
    if not (node.state and _unit_variable(scope, node)) and (units := scope.assemblies.at(node)):
        scope.require(context, Context.STATE, name)
        return scope.assemblies.value(node, units)
    if entity and entity.table == "tanks":
        scope.require(context, Context.STATE, name)
        if node.index is not None:
            raise InputError(f"`{clip(name)}` is a tank, so it takes no index")
        return _of_tank(scope, entity.name, node.state)
    if node.index is not None and node.state is None and not (entity and entity.table == "components"):
        items = named(scope, Name(name), context)
        if not isinstance(items, tuple):
            raise InputError(f"`{clip(name)}` is neither a list nor a component, so it takes no index")
        return items[scope.place(node, len(items))]  # type: ignore[no-any-return]
    if node.state is None and node.index is not None:
        scope.require(context, Context.STATE, name)
        return scope.in_state(unit := scope.parts_at(node)[0], scope.members(unit).up)
    if node.state is None and name in scope.local:
        if not isinstance(scope.local[name], Const):
            scope.require(context, Context.STATE, name)
        return scope.local[name]
    if node.state is not None:
        scope.require(context, Context.STATE, f"{name}.{node.state}")
        if variable := _unit_variable(scope, node):
            return scope.algebra.leaf(Level("variable", variable))
        found = [scope.in_state(part, frozenset([state])) for part, state in states(scope, node)]
        return scope.algebra.op("+", *found)
    if context is Context.AGE and word == "age" and (name == "age" or entity is None):
        return scope.algebra.leaf(Level("age"))
    if entity is not None:
        return _entity(scope, entity, context)
    if name in scope.bound:
        return scope.bound[name]
    if word in CONSTANTS:
        return Const(CONSTANTS[word])
    if word == "system":
        scope.require(context, Context.STATE, name)
        return scope.algebra.leaf(SYSTEM, condition=True)
    if word == "time" and context is Context.STATE:
        scope.require_on_demand(word)
        return scope.algebra.leaf(Level("time"))
    if word in production.WORDS and (scope.production.read or context is not Context.FIXED):
        scope.require(context, Context.STATE, name)
        return scope.production.state(word)
    if word in measures.OF_PRODUCTION and word != "loss_share":
        scope.require(context, Context.MEASURE, name)
        return measures.of_production(scope, word, ())
    if word == "outage_length":
        scope.require(context, Context.MEASURE, name)
        if not scope.of_one_history:
            raise InputError(
                "`outage_length` stands only in `sd`, `cdf` and `quantile`; its mean is `mean_down_time`"
            )
        return scope.algebra.leaf(OUTAGE_LENGTH)
    if word in measures.LONG_RUN:
        scope.require(context, Context.MEASURE, name)
        return measures.long_run(scope.algebra, word)
    if any((table,) in scope.problems.muted for table in KINDS):
        raise Reported
    if example := functions.example(word):
        raise InputError(f"`{name}` needs arguments, as in `{example}`")
    if context == Context.MEASURE and word in measures.ACRONYMS:
        raise InputError(f"unknown name `{name}`; write {measures.ACRONYMS[word]}")
    raise InputError(f"unknown name `{clip(name)}`{_advice(scope, name, context)}")


def _advice(scope: Scope, name: str, context: Context) -> str:
    """The end of the message on an unknown name."""
    entities, produces = scope.entities.values(), bool(scope.production.read)
    for tag in (getattr(own.definition, "tag", None) or "" for own in entities):
        if context is not Context.FIXED and name in re.split(r"\W+", tag):
            return f"; a tag goes in single quotes, as in `'{clip(tag)}'`"
    if name in NOTATIONS:
        return NOTATIONS[name]
    names = [own.name for own in entities]
    if context is Context.MEASURE:
        usual = [*measures.LONG_RUN, "reliability(t)"]
        usual += ["production_availability", "average(shortfall)", "loss_share(NAME)"] * produces
        usual += [own.name for own in entities if own.table == "measures"]
        known = [*usual, *names]
        return measures.complement_meant(name, known) or suggest(
            name, known, f"choose from {listed(usual, 25)}"
        )
    if context is Context.STATE:
        return suggest(name, ["system", *production.WORDS * produces, *names])
    mend = "declare it under [parameters]" if context in (Context.FIXED, Context.AGE) else ""
    return suggest(name, ["age"] * (context is Context.AGE) + names, mend)


def _of_tank(scope: Scope, name: str, state: str | None) -> Expr:
    op, zero = scope.algebra.op, Const(0.0)
    level, rate = (scope.algebra.leaf(Level("variable", f"{name}.{key}")) for key in ("level", "rate"))
    if state == "empty":
        return op("and", op("<=", level, zero), op("<=", rate, zero))
    if state == "full":
        return op("and", op(">=", level, Const(scope.tanks[name])), op(">=", rate, zero))
    raise InputError(f"`{name}` is a tank; write `{name}.empty` or `{name}.full`")


def _entity(scope: Scope, entity: Entity, context: Context) -> Value:
    name = entity.name
    scope.used.add(name)
    if entity.table == "parameters":
        return scope.defined(entity)
    if entity.table == "measures":
        scope.require(context, Context.MEASURE, name)
        return scope.defined(entity)
    uses = {
        "crews": "`busy({0})` or `away({0})`",
        "spares": "`stock({0})`",
        "shocks": "`failure_share({0})`",
        "rules": "`frequency({0})` or `count({0}, t)`",
        "shutdowns": "`frequency({0})` or `downtime_share({0})`",
        EVENTS: "`frequency({0})` or `count({0}, t)`",
    }
    if entity.table in uses:
        raise InputError(f"`{name}` is {WHAT[entity.table]}; write {uses[entity.table].format(name)}")
    scope.require(context, Context.STATE, name)
    if entity.table == "blocks":
        return scope.defined(entity)
    if entity.table in ("variables", "schedules"):
        return scope.algebra.leaf(Level("variable", name))
    if entity.table == "standby":
        return scope.level("serving", name)
    return scope.in_state(name, scope.members(name).up)


def _unit_variable(scope: Scope, node: Name) -> str | None:
    """The full name of ``pump[2].k``, if that is a variable."""
    entity = scope.entities.get(node.text)
    modes = scope.assemblies.modes.get(entity.name, ()) if entity else ()
    own = scope.parts.get(".".join([entity.name, *modes[:1]])) if entity else None
    if not own or canonical(node.state or "") not in map(canonical, own.variables):
        return None
    unit, *others = dict.fromkeys(map(unit_of, scope.parts_at(node)))
    if others:
        raise InputError(f"each unit has its own `{node.state}`; write `{node.text}[1].{node.state}`")
    return f"{unit}.{canonical(str(node.state))}"


def events(scope: Scope, node: Node) -> list[Entries]:
    """What a name counts, if it is an event's or has a state; else nothing."""
    if not isinstance(node, Name):
        return []
    if (
        node.state is not None
        and any(len(unit) > 1 for unit in scope.assemblies.at(node) or ())
        and node.state.lower() != "failed"
        and not _unit_variable(scope, node)
    ):
        raise InputError(
            f"`{node.text}` has modes; name one, as in `{node.text}.MODE.{node.state}`, or give a condition"
        )
    is_tank = getattr(scope.entities.get(node.text), "table", "") == "tanks"
    if node.state is not None and not is_tank and not _unit_variable(scope, node):
        return [Entries(*entered) for entered in states(scope, node)]
    entity = scope.entities.get(node.text)
    return (
        [Entries(entity.name)]
        if entity and entity.table in ("rules", "shutdowns", EVENTS) and not node.index
        else []
    )


def states(scope: Scope, node: Name) -> list[tuple[str, str]]:
    """The components and their states that ``name.state`` means."""
    found, known = [], dict[str, None]()
    wanted = canonical(str(node.state))
    for part in scope.parts_at(node):
        members = scope.members(part)
        known.update(dict.fromkeys(members.states))
        word = wanted.lower() if members.plain else wanted
        found += [(part, state) for state in members.states if canonical(state) == word]
    if not found:
        hint = suggest(wanted, known)
        if wanted.lower() in ("up", "down") and tuple(known) == PLAIN_STATES:
            hint = f"; `{node.text}` counts the units that are up, and `down({node.text})` the others"
        raise InputError(f"`{clip(node.text)}` has no state `{clip(wanted)}`{hint}")
    return found
