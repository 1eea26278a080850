"""The system's condition as a decision diagram over counts of units."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, Literal, NamedTuple

import numpy as np

from simrel.model.expressions.arithmetic import apply, describe
from simrel.model.expressions.terms import COMPARISON_TOLERANCE, Const, Expr, InState, Level, Op
from simrel.model.system import ComponentSpec, ResolvedSystem

MOST_STEPS = 1_000_000
TOO_LARGE = "the system's structure is too intricate to steer by"


class Unfit(Exception):
    """Why a model has no diagram, or why splitting cannot serve it."""


class Count(NamedTuple):
    """How many of a part's units are in these states, of which its first state is none.

    With ``gap`` it is how many have entered them, and left a gap in their standby group that lasts for that
    reason.
    """

    part: ComponentSpec
    states: frozenset[str]
    gap: Literal["changeover", "switch"] | None = None


class Node(NamedTuple):
    """A child for each value of a count; or, with an infinite ``tests``, a ``value``."""

    tests: float
    children: tuple[int, ...] = ()
    value: float = 0.0


class StructureDiagram:
    """The structure function, as a decision diagram.

    ``branches`` lists (count, children), each after its children. 0 is "up", 1 is "down".

    The last child of a branch serves all higher values of its count too.
    """

    def __init__(self, system: ResolvedSystem, most_steps: int = MOST_STEPS) -> None:
        try:
            builder = _DiagramBuilder(system, most_steps)
            root = builder.condition(system.up, builder.constant(0.0), builder.constant(1.0))
        except RecursionError:
            raise Unfit(TOO_LARGE) from None
        kept = sorted(builder.below(root) - {0, 1})
        caps: dict[int, int] = {}
        for count, children, _ in (builder.nodes[n] for n in kept):
            last = max(j for j, child in enumerate(children) if child != children[-1])
            caps[int(count)] = max(caps.get(int(count), 0), last + 1)
        listed = list(builder.counts)
        self.counts, self.caps = [listed[count] for count in caps], list(caps.values())
        place = {count: n for n, count in enumerate(caps)}
        number = {n: b for b, n in enumerate([0, 1, *kept])}
        self.root = number[root]
        self.branches = [
            (place[int(count)], [number[child] for child in children[: caps[int(count)] + 1]])
            for count, children, _ in (builder.nodes[n] for n in kept)
        ]

    def chance_down(self, chances: list[Any], odd: int | None = None, its_chance: Any = 0.0) -> Any:
        """The system's, if each count's units are independent, and in its set with these arrays of chances.

        One unit of the count ``odd`` has a chance of its own.
        """
        spreads = []
        for n, (count, cap) in enumerate(zip(self.counts, self.caps, strict=True)):
            spread = _binomial(count.part.count - (n == odd), chances[n], cap)
            if n == odd:
                stays = [*(chance * (1 - its_chance) for chance in spread[:-1]), spread[-1]]
                spread = [stays[j] + (its_chance * spread[j - 1] if j else 0.0) for j in range(cap + 1)]
            spreads.append(spread)
        worth: list[Any] = [0.0, 1.0]
        for n, children in self.branches:
            worth.append(sum(chance * worth[b] for chance, b in zip(spreads[n], children, strict=True)))
        return worth[self.root]


def _binomial(units: int, chances: Any, cap: int) -> list[Any]:
    """The chances of each number up to ``cap``, which stands for all above it too."""
    chances = np.minimum(chances, 1 - 1e-9)
    terms = [np.exp(units * np.log1p(-chances))]
    for j in range(cap):
        terms.append(terms[-1] * (units - j) / (j + 1) * chances / (1 - chances))
    rest = 1 - sum(terms[:-1])
    return [*terms[:-1], np.maximum(terms[-1], np.where(rest > 1e-9, rest, 0.0))]


class _DiagramBuilder:
    """Builds a reduced, ordered diagram from an expression, within a number of steps."""

    def __init__(self, system: ResolvedSystem, most_steps: int) -> None:
        self.most_steps = most_steps
        self.parts = {part.name: part for part in system.parts}
        self.groups = {group.name: group for group in system.groups}
        self.grouped = {name for group in system.groups for name in group.parts}
        self.nodes: list[Node] = []
        self.numbers: dict[Node, int] = {}
        self.counts: dict[Count, int] = {}
        self.known: dict[Any, int] = {}
        self.steps = 0
        self.constant(0.0), self.constant(1.0)
        self._order(system.up, set())

    def constant(self, value: float) -> int:
        return self._add(Node(math.inf, value=0.0 if math.isnan(value) else float(value)))

    def below(self, root: int) -> set[int]:
        seen, stack = {root}, [root]
        while stack:
            fresh = set(self.nodes[stack.pop()].children) - seen
            seen |= fresh
            stack += fresh
        return seen

    def condition(self, expr: Expr, yes: int, no: int) -> int:
        key = (expr, yes, no)
        if key not in self.known:
            self.known[key] = self._condition(expr, yes, no)
        return self.known[key]

    def _order(self, expr: Expr, seen: set[Expr]) -> None:
        """Counts are tested in the order in which they appear, which keeps neighbours together."""
        if expr not in seen:
            seen.add(expr)
            if isinstance(expr, Op):
                for argument in expr.args:
                    self._order(argument, seen)
            else:
                self._value(expr)

    def _add(self, node: Node) -> int:
        self.steps += 1 + len(node.children) // 8
        if self.steps > self.most_steps:
            raise Unfit(TOO_LARGE)
        if len(set(node.children)) == 1:
            return node.children[0]
        if node not in self.numbers:
            self.numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self.numbers[node]

    def _condition(self, expr: Expr, yes: int, no: int) -> int:
        match expr:
            case Op("not", (inner,)):
                return self.condition(inner, no, yes)
            case Op("and", arguments):
                return reduce(lambda rest, each: self.condition(each, rest, no), arguments[::-1], yes)
            case Op("or", arguments):
                return reduce(lambda rest, each: self.condition(each, yes, rest), arguments[::-1], no)
            case Op(">=" | ">" | "<=" | "<" as name, (left, right)):
                sign = 1.0 if ">" in name else -1.0
                terms = [*self._terms(left, sign), *self._terms(right, -sign)]
                if "=" in name:
                    return self._threshold(terms, yes, no)
                return self._threshold([(-weight, node) for weight, node in terms], no, yes)
        return self._select(self._value(expr), lambda value: yes if value else no)

    def _terms(self, expr: Expr, weight: float) -> Iterator[tuple[float, int]]:
        match expr:
            case Op("+", arguments):
                for argument in arguments:
                    yield from self._terms(argument, weight)
            case Op("-", (left, right)):
                yield from self._terms(left, weight)
                yield from self._terms(right, -weight)
            case Op("*", (Const(factor), inner) | (inner, Const(factor))):
                yield from self._terms(inner, weight * factor)
            case _:
                yield weight, self._value(expr)

    def _threshold(self, terms: list[tuple[float, int]], yes: int, no: int) -> int:
        """Whether a weighted sum is 0 or more. Partial sums that settle it are not followed."""
        values = [[weight * value for value in self._values(node)] for weight, node in terms]
        slack = 100 * COMPARISON_TOLERANCE * sum(max(map(abs, own)) for own in values)
        if not math.isfinite(slack):
            raise Unfit(TOO_LARGE)
        least, most = sum(map(min, values)), sum(map(max, values))
        layers: list[dict[float, int | None]] = [{0.0: None}]
        for own in [*values, None]:
            layer = layers[-1]
            for total in layer:
                layer[total] = yes if total + least >= -slack else no if total + most < -slack else None
            if own is not None:
                least, most = least - min(own), most - max(own)
                layers.append({total + v: None for total, end in layer.items() if end is None for v in own})
                self.steps += len(layers[-1])
                self.constant(0.0)  # which checks the steps
        for (weight, node), layer, later in list(zip(terms, layers, layers[1:], strict=False))[::-1]:
            for total in [total for total, end in layer.items() if end is None]:
                ends = {value: later[total + weight * value] for value in self._values(node)}
                layer[total] = self._select(node, ends.__getitem__)
        return layers[0][0.0] or 0

    def _values(self, root: int) -> list[float]:
        return [self.nodes[n].value for n in sorted(self.below(root)) if not self.nodes[n].children]

    def _select(self, test: int, then: Callable[[float], Any]) -> int:
        """The diagram that is ``then(v)`` wherever the diagram ``test`` is v."""
        nodes = self.nodes
        chosen = {value: then(value) for value in self._values(test)}
        place = {node: n for n, node in enumerate(dict.fromkeys(chosen.values()))}
        known: dict[tuple[int, ...], int] = {}

        def merge(*together: int) -> int:
            if not nodes[together[0]].children:
                return together[1 + place[chosen[nodes[together[0]].value]]]
            if together not in known:
                top = min(nodes[n].tests for n in together)
                size = next(len(nodes[n].children) for n in together if nodes[n].tests == top)
                rows = [nodes[n].children if nodes[n].tests == top else (n,) * size for n in together]
                self.steps += len(together) * size // 8
                known[together] = self._add(Node(top, tuple(merge(*row) for row in zip(*rows, strict=True))))
            return known[together]

        return merge(test, *place)

    def _value(self, expr: Expr) -> int:
        if expr not in self.known:
            self.known[expr] = self._number(expr)
        return self.known[expr]

    def _number(self, expr: Expr) -> int:
        match expr:
            case Const(value):
                return self.constant(value)
            case InState(name, states):
                return self._in_state(self.parts[name], states)
            case Level("serving", name):
                return self._serving(name)
            case Op("and" | "or" | "not" | ">=" | ">" | "<=" | "<"):
                return self.condition(expr, self.constant(1.0), self.constant(0.0))
            case Op("if", (test, yes, no)):
                return self._select(self._value(test), lambda x: self._value(yes if x else no))
            case Op(name, (only,)):
                return self._select(self._value(only), lambda x: self.constant(apply(name, x)))
            case Op(name, arguments):
                return reduce(lambda a, b: self._combine(name, a, b), map(self._value, arguments))
        raise Unfit(f"it cannot tell what brings about {describe(expr, 60)}, on which the system depends")

    def _combine(self, name: str, a: int, b: int) -> int:
        return self._select(a, lambda x: self._select(b, lambda y: self.constant(apply(name, x, y))))

    def _in_state(self, part: ComponentSpec, states: frozenset[str]) -> int:
        at_home = part.kind.start in states
        if part.kind.life:
            if part.name in self.grouped and at_home != ("standby" in states):
                raise Unfit(f"the system depends on which units of {part.name} are in service")
            states = states | {"standby"} if at_home else states - {"standby"}
        count = Count(part, frozenset(part.states) - states if at_home else states)
        numbers = range(part.count + 1) if count.states else (0,)
        children = tuple(self.constant(part.count - n if at_home else n) for n in numbers)
        return self._add(Node(self.counts.setdefault(count, len(self.counts)), children))

    def _serving(self, name: str) -> int:
        """Any unit that is up can serve, but a changeover may take time, fail, or wait for a switch."""
        group = self.groups[name]
        parts = [self.parts[member] for member in group.parts]
        up = self._value(Op("+", tuple(InState(part.name, part.up_states) for part in parts)))
        places = self.constant(group.active)
        if group.switch_time is not None or group.switch_success < 1:
            places = self._combine("-", places, self._gaps(parts, "changeover", group.active))
        if group.switch is not None:
            stuck = self._value(Op("not", (InState(group.switch, self.parts[group.switch].up_states),)))
            gaps = self._combine("*", stuck, self._gaps(parts, "switch", group.active))
            places = self._combine("min", places, self._combine("-", self.constant(group.active), gaps))
        return self._combine("min", up, places)

    def _gaps(self, parts: list[ComponentSpec], reason: Literal["changeover", "switch"], most: int) -> int:
        total = self.constant(0.0)
        for part in parts:
            down = frozenset(part.states) - part.up_states
            if down and part.kind.start not in down:
                count = self.counts.setdefault(Count(part, down, reason), len(self.counts))
                own = self._add(
                    Node(count, tuple(self.constant(min(n, most)) for n in range(part.count + 1)))
                )
                total = self._combine("min", self._combine("+", total, own), self.constant(most))
        return total
