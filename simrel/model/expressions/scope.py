"""The meaning of expressions: a model's names, and the lowering of a tree to a checked value."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from simrel.errors import InputError
from simrel.model.distributions import Distribution
from simrel.model.expressions import functions, laws, measures, production
from simrel.model.expressions.algebra import Algebra, Curve, pointwise
from simrel.model.expressions.arithmetic import describe, short
from simrel.model.expressions.assemblies import Assemblies
from simrel.model.expressions.context import Context
from simrel.model.expressions.importance import Forcing
from simrel.model.expressions.production import Production
from simrel.model.expressions.syntax import (
    KEYWORDS,
    Call,
    Chain,
    Duration,
    Each,
    Name,
    Node,
    Prefix,
    Range,
    as_name,
    canonical,
    parse,
)
from simrel.model.expressions.terms import (
    COMPARISONS,
    OUTAGE_LENGTH,
    SYSTEM,
    Const,
    Entries,
    Expr,
    InState,
    Level,
)
from simrel.model.problems import Path, Problems, Reported, clip, listed, suggest
from simrel.model.system import PLAIN_STATES
from simrel.model.time_units import converted

Value = Expr | Curve | Distribution | tuple  # the last is a list

KINDS = {
    "parameters": "a parameter",
    "components": "a component",
    "standby": "a standby group",
    "crews": "a crew",
    "spares": "a stock of spares",
    "shocks": "a shock",
    "variables": "a variable",
    "rules": "a rule",
    "schedules": "a schedule",
    "shutdowns": "a shutdown",
    "tanks": "a tank",
    "blocks": "a block",
    "measures": "a measure",
}
EVENTS = "events"  # in place of a table, for the names of transitions
SETS = "sets"  # likewise, for what `part_of` names
WHAT = KINDS | {EVENTS: "the name of a transition", SETS: "a set"}
CONSTANTS = {"pi": math.pi, "inf": math.inf, "true": 1.0, "false": 0.0}


def unit_of(part: str) -> str:
    """The unit of which it is a mode: `pump[2]` for `pump.seal[2]`."""
    return re.sub(r"\.\w+", "", part)


@dataclass(frozen=True)
class Entity:
    """Something with a name. ``table`` is the top-level key under which it was declared."""

    table: str
    name: str
    definition: Any = None


@dataclass(frozen=True)
class Members:
    """What expressions need to know of a component."""

    count: int
    states: tuple[str, ...]
    up: frozenset[str]
    plain: bool = False
    variables: tuple[str, ...] = ()
    failed: str | None = "failed"


@dataclass
class Scope:
    """The names of one model. What is missing from ``parts``, ``groups`` or ``sizes`` had a mistake."""

    problems: Problems = field(default_factory=Problems)
    algebra: Algebra = field(default_factory=Algebra)
    entities: dict[str, Entity] = field(default_factory=dict)
    parts: dict[str, Members] = field(default_factory=dict)
    groups: dict[str, tuple[str, ...]] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)  # the most in service, at work or on the shelf
    values: dict[str, Value | None] = field(default_factory=dict)
    bound: dict[str, Value] = field(default_factory=dict)  # such as a claim's t
    local: dict[str, Value] = field(default_factory=dict)  # a unit's variables, and those of `for`
    on_demand: frozenset[str] = frozenset()  # which of time, age, draw and chance may be read
    units: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of the components whose units differ
    time_unit: str | None = None
    up: Expr | None = None
    of_one_history: bool = False  # inside `sd`, `cdf` or `quantile`
    _forcing: Forcing | None = None
    draws: int = 0
    used: set[str] = field(default_factory=set)
    defining: str | None = None
    components: tuple[str, ...] = ()  # as they were written
    tanks: dict[str, float] = field(default_factory=dict)  # their capacities

    def __post_init__(self) -> None:
        self.assemblies, self.production = Assemblies(self), Production(self)

    def normal(self, node: Any) -> Any:
        """A name, or a call's arguments, with `pump.seal` as one name where that is a mode."""
        if not self.assemblies.modes:
            return node
        if isinstance(node, Call):
            return replace(
                node, args=tuple(self.normal(arg) if isinstance(arg, Name) else arg for arg in node.args)
            )
        return self.assemblies.named(node) if isinstance(node, Name) else node

    def declare(self, table: str, name: str, definition: Any = None, path: Path = ()) -> None:
        key, path = canonical(name), path or (table, name)
        if key in self.entities:
            self.problems.add(path, f"`{clip(name)}` is also {WHAT[self.entities[key].table]}; rename one")
            return
        if not name.isidentifier():
            self.problems.add(path, f"a name has only letters, digits and `_`; write `{clip(as_name(name))}`")
        elif name.lower() in KEYWORDS or (name in measures.LONG_RUN and table != "measures"):
            self.problems.add(path, f"`{name}` is a built-in word; choose another name")
        self.entities[key] = Entity(table, name, definition)

    def declared(self, table: str, name: str) -> Entity | None:
        """None if the name was taken by something else."""
        entity = self.entities[canonical(name)]
        return entity if (entity.table, entity.name) == (table, name) else None

    def find(self, name: str, *tables: str) -> Entity:
        """What a name stands for, which must have been declared in one of these tables."""
        entity = self.entities.get(canonical(name)) or self.entities.get(canonical(as_name(name)))
        wanted = " or ".join(WHAT[table] for table in tables)
        if entity is None:
            if any((table,) in self.problems.muted for table in tables):
                raise Reported
            known = (other.name for other in self.entities.values() if other.table in tables)
            hint = suggest(name, known, f"declare it as [{tables[0]}.{clip(name)}]")
            raise InputError(f"`{clip(name)}` is not {wanted}{hint}")
        if entity.table not in tables and not (entity.table == SETS and "components" in tables):
            raise InputError(f"`{clip(name)}` is {WHAT[entity.table]}, but {wanted} is needed here")
        return entity

    def defined(self, entity: Entity) -> Value:
        """The value of a parameter, block or measure."""
        if entity.name not in self.values:
            self._define(entity)
        if (value := self.values[entity.name]) is None:
            raise Reported
        return value

    def _needs(self, entity: Entity) -> Iterator[Entity]:
        if not isinstance(entity.definition, str):
            return
        parsed = self.problems.attempt((entity.table, entity.name), parse, entity.definition)
        for name, _ in parsed.names if parsed else ():
            other = self.entities.get(name)
            if other and other.table == entity.table and not self._means_built_in(name, entity.name):
                yield other

    def _define(self, first: Entity) -> None:
        # Depth first with a stack of its own: thousands of blocks may each build on the one before.
        open_: dict[str, tuple[Entity, Iterator[Entity]]] = {first.name: (first, self._needs(first))}
        self.values[first.name] = None
        outer = self.defining, self.bound, self.local, self.on_demand
        while open_:
            entity, needs = open_[next(reversed(open_))]
            path, other = (entity.table, entity.name), next(needs, None)
            if other is None:
                self.defining, self.bound, self.local, self.on_demand = entity.name, {}, {}, frozenset()
                value = self.problems.attempt(path, self.read, entity.definition, Context(entity.table))
                self.values[entity.name] = value
                open_.popitem()
            elif other.name in open_:
                circle = list(open_)[list(open_).index(other.name) :]
                self.problems.add(path, f"this is defined by itself, through {listed(circle)}")
            elif other.name not in self.values:
                self.values[other.name] = None
                open_[other.name] = other, self._needs(other)
        self.defining, self.bound, self.local, self.on_demand = outer

    def _means_built_in(self, name: str, within: str | None) -> bool:
        """In ``mttff = "mttff / 8760"`` the second is the built-in measure."""
        return name == within and name.lower() in measures.LONG_RUN

    def read(self, given: Any, context: Context) -> Value:
        """The value of what a key holds: a number, an expression or a distribution."""
        if isinstance(given, Distribution):
            return given
        if not isinstance(given, str):
            return Const(float(given))
        try:
            return self.lower(parse(given).tree, context)
        except RecursionError:
            raise InputError("the expression has too many levels of nesting") from None

    def lower(self, node: Node, context: Context) -> Value:
        if isinstance(node, float):
            return Const(node)
        if isinstance(node, Name):
            return self._named(self.normal(node), context)
        if isinstance(node, Call):
            return functions.call(self, self.normal(node), context)
        if isinstance(node, Chain):
            return self._chain(node, context)
        if isinstance(node, Prefix):
            if node.sign == "not":
                return pointwise(partial(self.algebra.op, "not"), self.condition(node.operand, context))
            return pointwise(partial(self.algebra.op, "*", Const(-1.0)), self.amount(node.operand, context))
        if isinstance(node, Range):
            if context is not Context.MEASURE:
                raise InputError(
                    "a range stands only for the time of a measure, as in `availability(0:40:0.5)`"
                )
            self.algebra.spend(1)  # which stops here if earlier ranges have used up the limit
            curve = measures.grid(*(self.number(part) for part in (node.start, node.end, node.step)))
            self.algebra.spend(len(curve.times))
            return curve
        if isinstance(node, str):
            raise InputError(f"leave out the inner quotes around `{clip(node)}`")
        if isinstance(node, Duration):
            if self.time_unit is None:
                raise InputError(
                    f"`{short(node.number)} {node.unit}` has a unit; say to what it converts, "
                    'as in `time_unit = "h"`'
                )
            return Const(converted(node.number, node.unit, self.time_unit))
        if isinstance(node, Each):
            raise InputError("`for` stands only in `all`, `any`, `sum`, `min`, `max` and `at_least`")
        return tuple(self.each(self.lower, node, context))

    def spread(self, lower: Any, nodes: tuple[Node, ...], context: Context) -> list[Any]:
        """As ``each``, but a node with ``for`` gives a value for each number."""

        def values(node: Node, context: Context) -> list[Any]:
            if not isinstance(node, Each):
                return [lower(node, context)]
            first, last = (self.whole(end, "the ends of `for`") for end in (node.first, node.last))
            self.algebra.spend(max(0, last - first))
            found, outer = [], self.local
            try:
                for number in range(first, last + 1):
                    self.local = outer | {node.name: Const(float(number))}
                    found += values(node.body, context)
            finally:
                self.local = outer
            return found

        return [value for own in self.each(values, nodes, context) for value in own]

    def whole(self, node: Node, what: str) -> int:
        value = self.number(node)
        if not (math.isfinite(value) and abs(value - round(value)) < 1e-9):
            raise InputError(f"{what} must be whole, not {short(value)}")
        return round(value)

    def place(self, node: Name, size: int) -> int:
        """The index of a name, from 0."""
        assert node.index is not None
        if not 1 <= (index := self.whole(node.index, "an index")) <= size:
            raise InputError(f"`{clip(node.text)}[{index}]` is out of range; its indices go from 1 to {size}")
        return index - 1

    def _chain(self, node: Chain, context: Context) -> Value:
        sign, op = node.signs[0], self.algebra.op
        args = self.each(self.condition if sign in ("and", "or") else self.lower, node.operands, context)
        if any(isinstance(arg, Distribution) for arg in args) and set(node.signs) <= set("+*/"):
            return laws.combined(self, node.signs, args)
        args = list(map(self.not_a_law, args))
        if sign in COMPARISONS:
            links = [pointwise(partial(op, s), *args[n : n + 2]) for n, s in enumerate(node.signs)]
            return pointwise(partial(op, "and"), *links)
        if sign in ("and", "or", "^"):
            return pointwise(partial(op, sign), *args)
        return pointwise(partial(self.algebra.series, node.signs), *args)

    def each(self, lower: Any, nodes: tuple[Node, ...], context: Context) -> list[Any]:
        """Lower several operands, and raise the mistakes of the first few wrong ones together."""
        values, mistakes, reported = [], {}, False
        for node in nodes:
            try:
                values.append(lower(node, context))
            except Reported:
                reported = True
            except InputError as error:
                if len(error.problems) > 10 or self.algebra.exhausted:
                    raise
                mistakes.update(dict.fromkeys(error.problems))
                if len(mistakes) >= 10:
                    break
        if mistakes:
            raise InputError(*mistakes)
        if reported:
            raise Reported
        return values

    def amount(self, node: Node, context: Context) -> Expr | Curve:
        return self.not_a_law(self.lower(node, context))

    def not_a_law(self, value: Value) -> Expr | Curve:
        if isinstance(value, Distribution):
            raise InputError(
                f"`{clip(value)}` is a distribution, but a number is needed here; "
                "use `mean(...)`, or change the distribution's own arguments (`scale=`, `shift=`)"
            )
        if isinstance(value, tuple):
            raise InputError("this is a list, but a number is needed here; pick one, as in `rates[1]`")
        return value

    def number(self, node: Node) -> float:
        return self._constant(self.lower(node, Context.FIXED)).value

    def read_number(self, given: Any) -> float:
        return self.read_constant(given).value

    def read_constant(self, given: Any) -> Const:
        return self._constant(self.read(given, Context.FIXED))

    def _constant(self, value: Value) -> Const:
        number = self.not_a_law(value)
        assert isinstance(number, Const)
        return number

    def read_state(self, given: Any) -> Expr:
        state = self.not_a_law(self.read(given, Context.STATE))
        assert not isinstance(state, Curve)
        return state

    def condition(self, node: Node, context: Context) -> Expr | Curve:
        return pointwise(partial(self.as_condition, node=node), self.amount(node, context))

    def as_condition(self, expr: Expr, node: Node | None = None) -> Expr:
        if self.algebra.facts(expr).condition:
            return expr
        text = clip(describe(expr, 100))
        if isinstance(node, Name) and not isinstance(expr, Const):
            text = ".".join(filter(None, (node.text, node.state)))
        if isinstance(expr, InState) or (
            isinstance(expr, Level) and expr.name in self.sizes and expr.kind != "waiting"
        ):
            most = self.parts[expr.part].count if isinstance(expr, InState) else self.sizes[expr.name]
            raise InputError(
                f"`{text}` counts up to {most}, so it is ambiguous as a condition; "
                f"write `{text} >= 1` for any, or `{text} >= {most}` for all"
            )
        raise InputError(
            f"`{text}` is a number, but a condition is needed here; compare it, as in `{text} >= 1`"
        )

    def _named(self, node: Name, context: Context) -> Value:
        name, word = node.text, node.text.lower()
        entity = None if self._means_built_in(name, self.defining) else self.entities.get(name)
        if not (node.state and self.unit_variable(node)) and (units := self.assemblies.at(node)):
            self.require(context, Context.STATE, name)
            return self.assemblies.value(node, units)
        if entity and entity.table == "tanks":
            self.require(context, Context.STATE, name)
            return self._of_tank(entity.name, node.state)
        if node.index is not None and node.state is None and not (entity and entity.table == "components"):
            items = self._named(Name(name), context)
            if not isinstance(items, tuple):
                raise InputError(f"`{clip(name)}` is neither a list nor a component, so it takes no index")
            return items[self.place(node, len(items))]  # type: ignore[no-any-return]
        if node.state is None and node.index is not None:
            self.require(context, Context.STATE, name)
            return self.in_state(unit := self.parts_at(node)[0], self.members(unit).up)
        if node.state is None and name in self.local:
            if not isinstance(self.local[name], Const):
                self.require(context, Context.STATE, name)
            return self.local[name]
        if node.state is not None:
            self.require(context, Context.STATE, f"{name}.{node.state}")
            if variable := self.unit_variable(node):
                return self.algebra.leaf(Level("variable", variable))
            found = [self.in_state(part, frozenset([state])) for part, state in self.states(node)]
            return self.algebra.op("+", *found)
        if context is Context.AGE and word == "age" and (name == "age" or entity is None):
            return self.algebra.leaf(functions.AGE)
        if entity is not None:
            return self._entity(entity, context)
        if name in self.bound:
            return self.bound[name]
        if word in CONSTANTS:
            return Const(CONSTANTS[word])
        if word == "system":
            self.require(context, Context.STATE, name)
            return self.algebra.leaf(SYSTEM, condition=True)
        if word == "time" and context is Context.STATE:
            self.require_on_demand(word)
            return self.algebra.leaf(Level("time"))
        if word in production.WORDS and (self.production.read or context is not Context.FIXED):
            self.require(context, Context.STATE, name)
            return self.production.state(word)
        if word in measures.OF_PRODUCTION and word != "loss_share":
            self.require(context, Context.MEASURE, name)
            return measures.of_production(self, word, ())
        if word == "outage_length":
            self.require(context, Context.MEASURE, name)
            if not self.of_one_history:
                raise InputError(
                    "`outage_length` stands only in `sd`, `cdf` and `quantile`; its mean is `mean_down_time`"
                )
            return self.algebra.leaf(OUTAGE_LENGTH)
        if word in measures.LONG_RUN:
            self.require(context, Context.MEASURE, name)
            return measures.long_run(self.algebra, word)
        if any((table,) in self.problems.muted for table in KINDS):
            raise Reported
        if example := functions.example(word):
            raise InputError(f"`{name}` needs arguments, as in `{example}`")
        if context == Context.MEASURE and word in measures.ACRONYMS:
            raise InputError(f"unknown name `{name}`; write {measures.ACRONYMS[word]}")
        built_in = {Context.STATE: ["system"], Context.MEASURE: measures.LONG_RUN, Context.AGE: ["age"]}
        known = [*built_in.get(context, ()), *(other.name for other in self.entities.values())]
        mend = "declare it under [parameters]" if context in (Context.FIXED, Context.AGE) else ""
        raise InputError(f"unknown name `{clip(name)}`{suggest(name, known, mend)}")

    def _of_tank(self, name: str, state: str | None) -> Expr:
        op, zero = self.algebra.op, Const(0.0)
        level, rate = (self.algebra.leaf(Level("variable", f"{name}.{key}")) for key in ("level", "rate"))
        if state == "empty":
            return op("and", op("<=", level, zero), op("<=", rate, zero))
        if state == "full":
            return op("and", op(">=", level, Const(self.tanks[name])), op(">=", rate, zero))
        raise InputError(f"`{name}` is a tank; write `{name}.empty` or `{name}.full`")

    def _entity(self, entity: Entity, context: Context) -> Value:
        name = entity.name
        self.used.add(name)
        if entity.table == "parameters":
            return self.defined(entity)
        if entity.table == "measures":
            self.require(context, Context.MEASURE, name)
            return self.defined(entity)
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
        self.require(context, Context.STATE, name)
        if entity.table == "blocks":
            return self.defined(entity)
        if entity.table in ("variables", "schedules"):
            return self.algebra.leaf(Level("variable", name))
        if entity.table == "standby":
            return self.level("serving", name)
        return self.in_state(name, self.members(name).up)

    def require(self, context: Context, needed: Context, text: str) -> None:
        """Refuse a state or a measure where it has no meaning."""
        if context is needed:
            return
        text = clip(text)
        if needed is Context.MEASURE:
            raise InputError(f"`{text}` is a measure, which cannot be used here")
        if context is Context.MEASURE:
            raise InputError(
                f"`{text}` is a state, not a measure; put it in `probability(...)` or `average(...)`"
            )
        raise InputError(f"`{text}` changes with the system's state, but only parameters can be used here")

    def require_on_demand(self, word: str) -> None:
        if word not in self.on_demand:
            guards = ", and in the `when` of something with `on` or `every`" * (word in ("time", "age"))
            raise InputError(f"`{word}` can be read only in actions{guards}")

    def unit_variable(self, node: Name) -> str | None:
        """The full name of ``pump[2].k``, if that is a variable."""
        entity = self.entities.get(node.text)
        modes = self.assemblies.modes.get(entity.name, ()) if entity else ()
        own = self.parts.get(".".join([entity.name, *modes[:1]])) if entity else None
        if not own or canonical(node.state or "") not in map(canonical, own.variables):
            return None
        unit, *others = dict.fromkeys(map(unit_of, self.parts_at(node)))
        if others:
            raise InputError(f"each unit has its own `{node.state}`; write `{node.text}[1].{node.state}`")
        return f"{unit}.{canonical(str(node.state))}"

    def forcing(self) -> Forcing:
        """Of `up`."""
        if self.up is None or self.problems:
            raise Reported
        self._forcing = self._forcing or Forcing(self, self.up)
        return self._forcing

    def members(self, part: str) -> Members:
        if part in self.assemblies.units:
            raise InputError(f"`{clip(part)}` has modes or is a set; name one mode or component here")
        if part not in self.parts:
            raise Reported
        return self.parts[part]

    def in_state(self, part: str, states: frozenset[str]) -> Expr:
        if not states:
            return Const(0.0)
        if part in self.units:
            return self.algebra.op("+", *(self.in_state(unit, states) for unit in self.units[part]))
        return self.algebra.leaf(InState(part, states), condition=self.members(part).count == 1)

    def level(self, kind: Any, name: str) -> Expr:
        if name not in self.sizes:
            raise Reported
        return self.algebra.leaf(Level(kind, name), condition=self.sizes[name] <= 1 and kind != "waiting")

    def parts_of(self, name: str) -> tuple[str, ...]:
        """A component, or the components of a group."""
        entity = self.find(name, "components", "standby")
        self.used.add(entity.name)
        if entity.table == "standby" and entity.name not in self.groups:
            raise Reported
        return self.groups.get(entity.name) or self.units.get(entity.name, (entity.name,))

    def parts_at(self, node: Name) -> tuple[str, ...]:
        """As ``parts_of``, or with an index the one that stands for that unit."""
        if units := self.assemblies.at(node):
            return tuple(part for unit in units for part in unit)
        found = self.parts_of(node.text)
        if node.index is None:
            return found
        count = self.members(self.find(node.text, "components").name).count
        place = self.place(node, count)
        if len(found) < count:
            raise InputError(f"the units of `{node.text}` cannot be told apart here; name one in [measures]")
        return (found[place],)

    def events(self, node: Node) -> list[Entries]:
        """What a name counts, if it is an event's or has a state; else nothing."""
        if not isinstance(node, Name):
            return []
        if (
            node.state is not None
            and any(len(unit) > 1 for unit in self.assemblies.at(node) or ())
            and node.state.lower() != "failed"
            and not self.unit_variable(node)
        ):
            raise InputError(
                f"`{node.text}` has modes; name one, as in `{node.text}.MODE.{node.state}`, or give a "
                "condition"
            )
        is_tank = getattr(self.entities.get(node.text), "table", "") == "tanks"
        if node.state is not None and not is_tank and not self.unit_variable(node):
            return [Entries(*entered) for entered in self.states(node)]
        entity = self.entities.get(node.text)
        return (
            [Entries(entity.name)]
            if entity and entity.table in ("rules", "shutdowns", EVENTS) and not node.index
            else []
        )

    def states(self, node: Name) -> list[tuple[str, str]]:
        """The components and their states that ``name.state`` means."""
        found, known = [], dict[str, None]()
        wanted = canonical(str(node.state))
        for part in self.parts_at(node):
            members = self.members(part)
            known.update(dict.fromkeys(members.states))
            word = wanted.lower() if members.plain else wanted
            found += [(part, state) for state in members.states if canonical(state) == word]
        if not found:
            hint = suggest(wanted, known)
            if wanted.lower() in ("up", "down") and tuple(known) == PLAIN_STATES:
                hint = f"; `{node.text}` counts the units that are up, and `down({node.text})` the others"
            raise InputError(f"`{clip(node.text)}` has no state `{clip(wanted)}`{hint}")
        return found

    def point_key(self, text: str, time: float) -> str:
        """The text of a curve, made into that of one of its points."""
        parsed, shown = parse(text), short(time)
        edits = [(span, shown) for span in parsed.ranges]
        for name, (_, end) in parsed.names:
            if name in self.entities and isinstance(self.values.get(self.entities[name].name), Curve):
                edits.append(((end, end), f"({shown})"))
        for (start, end), new in sorted(edits, reverse=True):
            text = text[:start] + new + text[end:]
        return text
