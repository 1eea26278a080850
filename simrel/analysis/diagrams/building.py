"""The decision diagram of a condition.

Its leaves read *variables* that have several cases. One with m cases is m − 1 variables of the diagram, of
which the j-th says that the case is beyond j, given that it is j or more.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np

from simrel.analysis.diagrams.ordering import orders
from simrel.analysis.diagrams.store import FALSE, TOO_LARGE, TRUE, Diagram, Store, Unfit
from simrel.analysis.unit_failures import Reading
from simrel.model.expressions.arithmetic import apply, leaves, nodes
from simrel.model.expressions.terms import COMPARISON_TOLERANCE, Const, Expr, Op

Number = dict[float, int]  # each value, with the function that says where it is taken
FIRST_STEPS = 300_000
_SIGNS = (">=", ">", "<=", "<")


@dataclass(frozen=True)
class Built:
    """A condition's diagram. ``places`` has each variable's range among the diagram's, in their order."""

    diagram: Diagram
    places: dict[Hashable, range]
    steps: float  # that it took

    def chances(self, cases: Mapping[Hashable, Any], rows: int) -> Any:
        """[row, it holds or not], from each variable's chances [row, case], which need not add to 1."""
        weights, totals = np.empty((rows, sum(map(len, self.places.values())), 2)), np.ones(rows)
        for variable, place in self.places.items():
            own = cases[variable]
            tails = np.cumsum(own[:, ::-1], axis=1)[:, ::-1]
            known = np.where(tails[:, :-1] > 0, tails[:, :-1], 1.0)
            weights[:, place.start : place.stop, 0] = np.where(tails[:, :-1] > 0, own[:, :-1] / known, 1.0)
            weights[:, place.start : place.stop, 1] = tails[:, 1:] / known
            totals *= tails[:, 0]
        return self.diagram.chances(weights) * totals[:, None]


def build(condition: Expr, read: Callable[[Any], Reading], steps: float) -> Built:
    """The size of a diagram hangs on the order of its variables, and no one rule finds a good one.

    So several orders take turns, each going on from where it was, until one is done.
    """
    readings = {leaf: read(leaf) for leaf in leaves(condition)}
    waiting, builders = orders(condition), list[_Builder]()
    spent, turn = 0.0, float(FIRST_STEPS + 400 * len(readings))
    while spent < steps:
        if (order := next(waiting, None)) is not None:
            builders.append(builder := _Builder(condition, {leaf: readings[leaf] for leaf in order}))
        elif builders:
            builder = min(builders, key=lambda own: own.promise)
            turn = builder.spent / 2
        else:
            break
        given = builder.store.used[1] = int(min(turn, steps - spent)) + 1
        try:
            root = builder.run()
        except Unfit:
            spent, builder.spent = spent + given, builder.spent + given
            if builder.store.used[1] >= 0:  # it is out of memory
                builders.remove(builder)
        else:
            return Built(builder.store.diagram(root), builder.places, spent + given - builder.store.used[1])
    raise Unfit(TOO_LARGE)


class _Builder:
    """Builds with the leaves in one order."""

    def __init__(self, condition: Expr, readings: Mapping[Expr, Reading]) -> None:
        self.condition, self.readings, self.spent = condition, readings, 0.0
        cases = {variable: len(values) - 1 for own in readings.values() for variable, values in own}
        ends = accumulate(cases.values())
        self.places = {v: range(end - cases[v], end) for v, end in zip(cases, ends, strict=True)}
        self.store = Store(sum(cases.values()), 0)
        self._gates = [node for node in nodes(condition) if _is_gate(node)]
        self._truths: dict[int, int] = {}
        self._numbers: dict[int, Number] = {}
        self._done = 0

    @property
    def promise(self) -> float:
        """The less, the sooner it should go on: the steps that it took, against the gates that it built."""
        return self.spent * (1.2 - self._done / (1 + len(self._gates))) ** 2

    def run(self) -> int:
        for gate in self._gates[self._done :]:
            self._truth(gate)
            self._done += 1
        return self._truth(self.condition)

    def _truth(self, expr: Expr) -> int:
        if id(expr) not in self._truths:
            self._truths[id(expr)] = self._condition(expr)
        return self._truths[id(expr)]

    def _condition(self, expr: Expr) -> int:
        store = self.store
        match expr:
            case Op("not", (inner,)):
                return self._truth(inner) ^ 1
            case Op("and" | "or" as name, arguments):
                return (store.all_of if name == "and" else store.any_of)(map(self._truth, arguments))
            case Op(name, (left, right)) if name in _SIGNS:
                sign = 1.0 if name in (">=", "<") else -1.0
                return self._threshold([*self._terms(left, sign), *self._terms(right, -sign)]) ^ (
                    "=" not in name
                )
        return store.any_of(where for value, where in self._number(expr).items() if value)

    def _terms(self, expr: Expr, weight: float) -> Iterator[Number]:
        match expr:
            case Op("+", arguments):
                for argument in arguments:
                    yield from self._terms(argument, weight)
            case Op("-", (left, right)):
                yield from self._terms(left, weight)
                yield from self._terms(right, -weight)
            case Op("*", (Const(factor), inner) | (inner, Const(factor))):
                yield from self._terms(inner, weight * factor)
            case Op() | Const():
                yield self._combined(lambda x, y: x * y, self._number(expr), {weight: TRUE})
            case _:
                for variable, values in self.readings[expr]:
                    yield self._variable(variable, [weight * value for value in values])

    def _threshold(self, terms: list[Number]) -> int:
        """Whether a sum is 0 or more. Partial sums that settle it are not followed."""
        store = self.store
        terms.sort(key=lambda own: int(store.nodes[next(iter(own.values())) >> 1, 0]) * (len(own) > 1))
        slack = COMPARISON_TOLERANCE * sum(max(map(abs, own)) for own in terms) / 2
        if not math.isfinite(slack):
            raise Unfit(TOO_LARGE)
        least, most = (list(accumulate(map(end, terms[::-1]), initial=0.0))[::-1] for end in (min, max))
        layers = [{0.0}]
        for n, own in enumerate(terms):
            layers[n] = {total for total in layers[n] if total + least[n] < -slack <= total + most[n]}
            store.spend(3 * len(layers[n]) * len(own))
            layers.append({total + value for total in layers[n] for value in own})
        later: dict[float, int] = {}
        for n, own in reversed(list(enumerate(terms))):
            now = {}
            for total in layers[n]:
                ends = defaultdict(list)
                for value, where in own.items():
                    ends[later.get(total + value, int(total + value + least[n + 1] >= -slack))].append(where)
                now[total] = store.any_of(store.both(store.any_of(cases), end) for end, cases in ends.items())
            later = now
        return later.get(0.0, int(least[0] >= -slack))

    def _variable(self, variable: Hashable, values: Sequence[float]) -> Number:
        found: dict[float, list[int]] = defaultdict(list)
        store, reached, last = self.store, TRUE, len(values) - 1
        while last and values[last - 1] == values[last]:
            last -= 1
        for value, number in zip(values[:last], self.places[variable], strict=False):
            beyond = store.variable(number)
            found[value].append(store.both(reached, beyond ^ 1))
            reached = store.both(reached, beyond)
        found[values[last]].append(reached)
        return {value: store.any_of(cases) for value, cases in found.items()}

    def _number(self, expr: Expr) -> Number:
        if id(expr) not in self._numbers:
            self._numbers[id(expr)] = self._values(expr)
        return self._numbers[id(expr)]

    def _values(self, expr: Expr) -> Number:
        if isinstance(expr, Const):
            return {expr.value: TRUE}
        if not isinstance(expr, Op):
            terms = [self._variable(*own) for own in self.readings[expr]] or [{0.0: TRUE}]
            return reduce(partial(self._combined, lambda x, y: x + y), terms[::-1])
        if _is_gate(expr):
            holds = self._truth(expr)
            return {value: where for value, where in ((1.0, holds), (0.0, holds ^ 1)) if where != FALSE}
        first, *rest = map(self._number, expr.args)
        if expr.name == "if":
            test = self._truth(expr.args[0])
            return self._gathered(
                (value, self.store.both(where, test ^ side))
                for side in (0, 1)
                for value, where in rest[side].items()
            )
        if not rest:
            return self._gathered((apply(expr.name, value), where) for value, where in first.items())
        return reduce(partial(self._combined, partial(apply, expr.name)), rest, first)

    def _combined(self, operation: Callable[[float, float], float], a: Number, b: Number) -> Number:
        self.store.spend(30 * len(a) * len(b))
        return self._gathered(
            (operation(x, y), self.store.both(f, g)) for x, f in a.items() for y, g in b.items()
        )

    def _gathered(self, cases: Iterator[tuple[float, int]]) -> Number:
        found: dict[float, list[int]] = defaultdict(list)
        for value, where in cases:
            if where != FALSE:
                if math.isnan(value):
                    raise Unfit("the system's condition has no value in some state")
                found[value].append(where)
        return {value: self.store.any_of(own) for value, own in found.items()}


def _is_gate(expr: Expr) -> bool:
    return isinstance(expr, Op) and expr.name in ("and", "or", "not", *_SIGNS)
