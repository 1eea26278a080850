"""The meaning of expressions: definitions, and the lowering of a tree to a checked value."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from simrel.errors import InputError
from simrel.model.distributions import Distribution
from simrel.model.expressions import functions, laws, measures, references
from simrel.model.expressions.algebra import Curve, pointwise
from simrel.model.expressions.arithmetic import describe, short
from simrel.model.expressions.assemblies import Assemblies
from simrel.model.expressions.context import Context
from simrel.model.expressions.importance import Forcing
from simrel.model.expressions.names import Entity, Names
from simrel.model.expressions.production import Production
from simrel.model.expressions.syntax import (
    Call,
    Chain,
    Duration,
    Each,
    Name,
    Node,
    Prefix,
    Range,
    parse,
)
from simrel.model.expressions.terms import (
    COMPARISONS,
    Const,
    Entries,
    Expr,
    InState,
    Level,
)
from simrel.model.problems import Reported, clip, listed
from simrel.model.time_units import converted

Value = Expr | Curve | Distribution | tuple  # the last is a list


@dataclass
class Scope(Names):
    """Reads expressions in the names of one model."""

    values: dict[str, Value | None] = field(default_factory=dict)
    bound: dict[str, Value] = field(default_factory=dict)  # such as a claim's t
    local: dict[str, Value] = field(default_factory=dict)  # a unit's variables, and those of `for`
    on_demand: frozenset[str] = frozenset()  # which of time, age, draw and chance may be read
    time_unit: str | None = None
    up: Expr | None = None
    of_one_history: bool = False  # inside `sd`, `cdf` or `quantile`
    _forcing: Forcing | None = None
    draws: int = 0
    defining: str | None = None

    def __post_init__(self) -> None:
        self.assemblies, self.production = Assemblies(self), Production(self)

    @contextmanager
    def having(self, **fields: Any) -> Iterator[None]:
        """With these fields set for a while."""
        outer = {name: getattr(self, name) for name in fields}
        vars(self).update(fields)
        try:
            yield
        finally:
            vars(self).update(outer)

    def normal(self, node: Any) -> Any:
        """A name, or a call's arguments, with `pump.seal` as one name where that is a mode."""
        if not self.assemblies.modes:
            return node
        if isinstance(node, Call):
            return replace(
                node, args=tuple(self.normal(arg) if isinstance(arg, Name) else arg for arg in node.args)
            )
        return self.assemblies.named(node) if isinstance(node, Name) else node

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
            if other and other.table == entity.table and not self.means_built_in(name, entity.name):
                yield other

    def _define(self, first: Entity) -> None:
        # Depth first with a stack of its own: thousands of blocks may each build on the one before.
        open_: dict[str, tuple[Entity, Iterator[Entity]]] = {first.name: (first, self._needs(first))}
        self.values[first.name] = None
        while open_:
            entity, needs = open_[next(reversed(open_))]
            path, other = (entity.table, entity.name), next(needs, None)
            if other is None:
                with self.having(defining=entity.name, bound={}, local={}, on_demand=frozenset()):
                    value = self.problems.attempt(path, self.read, entity.definition, Context(entity.table))
                self.values[entity.name] = value
                open_.popitem()
            elif other.name in open_:
                circle = list(open_)[list(open_).index(other.name) :]
                self.problems.add(path, f"this is defined by itself, through {listed(circle)}")
            elif other.name not in self.values:
                self.values[other.name] = None
                open_[other.name] = other, self._needs(other)

    def means_built_in(self, name: str, within: str | None) -> bool:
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
            return references.named(self, self.normal(node), context)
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
            numbers, found, costs = range(first, last + 1), {}, []
            # Both ends and the middle go first, and tell early of a loop that will pass the limit.
            ahead = (first, last, (first + last) // 2) if len(numbers) > 100 else ()
            with self.having(local=dict(self.local)):
                for number in dict.fromkeys((*ahead, *numbers)):
                    self.local[node.name], before = Const(float(number)), self.algebra.spent
                    found[number] = values(node.body, context)
                    costs.append(self.algebra.spent - before)
                    if len(costs) == len(ahead):
                        self.algebra.foresee(min(costs) * (len(numbers) - len(ahead)))
            return [value for number in numbers for value in found[number]]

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

    def events(self, node: Node) -> list[Entries]:
        return references.events(self, node)

    def forcing(self) -> Forcing:
        """Of `up`."""
        if self.up is None or self.problems:
            raise Reported
        self._forcing = self._forcing or Forcing(self, self.up)
        return self._forcing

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
