"""Expressions lowered to nodes.

Whatever is a weighted sum of counts becomes a running sum, and a condition on one a threshold gate.
Only other arithmetic is recomputed from its arguments.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from typing import TypeGuard

from simrel.engines.compiled.layout import EXACTLY, FORMULA, GATE, MEMOS, OPERATIONS, SUM
from simrel.engines.compiled.records import RecordBuilder
from simrel.model.expressions.terms import (
    COMPARISON_TOLERANCE,
    COMPARISONS,
    SYSTEM,
    Const,
    Expr,
    InState,
    Level,
    Op,
)
from simrel.model.system import ResolvedSystem

Atom = int | tuple[str, str]  # a node with whole values, or the number of a component's units in a state


@dataclass
class Form:
    """A constant plus a weighted sum."""

    constant: float = 0.0
    weights: dict[Atom, float] = field(default_factory=dict)

    @staticmethod
    def total(*terms: tuple[float, Form]) -> Form:
        weights: dict[Atom, float] = defaultdict(float)
        for factor, form in terms:
            for atom, weight in form.weights.items():
                weights[atom] += factor * weight
        constant = sum(factor * form.constant for factor, form in terms)
        return Form(constant, {atom: weight for atom, weight in weights.items() if weight})

    def complement(self) -> Form:
        return Form.total((1.0, Form(1.0)), (-1.0, self))


def operation(name: str) -> int:
    """The kind of node, or of step in a program, that does this."""
    return FORMULA + 1 + OPERATIONS.index(name)


class Network:
    """Builds the nodes that keep the values of expressions."""

    def __init__(
        self, system: ResolvedSystem, rows: RecordBuilder, first_states: dict[str, str], has_rules: bool
    ) -> None:
        self.system = system
        self.rows = rows
        self.parts = {part.name: part for part in system.parts}
        self.first_states = first_states
        self.levels: dict[Level, int] = {}
        self.links: dict[Atom, list[tuple[int, float]]] = defaultdict(list)
        self.memos = 0
        self._reads: dict[Expr, frozenset[Expr]] = {}
        self._forms: dict[Expr, Form | None] = {}
        self._nodes: dict[Expr, int] = {}
        self._largest: dict[int, float] = {}
        self._gates: dict[tuple[frozenset[tuple[Atom, float]], float, int], int] = {}
        rows.header["variables"] = len(rows["nodes"])
        for variable in system.variables:
            self._nodes[Level("variable", variable.name)] = rows.add("nodes", kind=SUM, total=variable.start)
        rows.header["variables_end"] = len(rows["nodes"])
        if has_rules:  # `system` is then the state that was last read
            self._forms[SYSTEM] = Form(0.0, {self._level(SYSTEM): 1.0})
            rows.header["system_node"] = self.levels[SYSTEM]

    def node(self, expr: Expr) -> int:
        """The node whose value is the expression's."""
        if expr not in self._nodes:
            self._nodes[expr] = self._build(expr)
        return self._nodes[expr]

    def term(self, value: Expr, condition: Expr) -> int:
        """A watched node of its own, that counts only while a condition holds."""
        during, form = self.node(condition), self._exact_form(value)
        if form is not None:
            node = self._sum(form, kind=SUM)
        else:
            node = self._operation("min", [self.node(value)] * 2)
        self.rows["nodes"][during].update(watched=True, tallied=True)
        self.rows["nodes"][node].update(during=during, watched=True, tallied=True)
        return node

    def _build(self, expr: Expr) -> int:
        if isinstance(expr, Const):
            return self.rows.add("nodes", kind=SUM, total=expr.value)
        form = self._exact_form(expr)
        if form is None:
            assert isinstance(expr, Op)
            if any(map(self._is_operation, expr.args)) and len(self._inputs(expr)) == 1:
                return self._formula(expr)
            return self._operation(expr.name, [self.node(argument) for argument in expr.args])
        match list(form.weights.items()):
            case [(int(node), 1.0)] if not form.constant:
                return node
        return self._sum(form, kind=SUM)

    def _exact_form(self, expr: Expr) -> Form | None:
        form = self._form(expr)
        return form if form is not None and self._exact(form) else None

    def _is_operation(self, expr: Expr) -> TypeGuard[Op]:
        return isinstance(expr, Op) and self._exact_form(expr) is None

    def _inputs(self, expr: Expr) -> frozenset[Expr]:
        """Up to two of the running sums and variables that its operations read."""
        if not self._is_operation(expr):
            return frozenset(() if isinstance(expr, Const) else (expr,))
        if expr not in self._reads:
            self._reads[expr] = frozenset(islice(frozenset().union(*map(self._inputs, expr.args)), 2))
        return self._reads[expr]

    def _formula(self, expr: Op) -> int:
        """Several operations on one number, such as a rate that grows with each repair."""
        (source,) = map(self.node, self._inputs(expr))

        @cache
        def step(own: Expr) -> int:
            if self._is_operation(own):
                return self._operation(own.name, [step(argument) for argument in own.args], linked=False)
            return self.node(own)

        first = len(self.rows["nodes"])
        node = self.rows.add("nodes", kind=FORMULA, a=source, b=first, c=step(expr), memo=self.memos)
        self.memos += MEMOS
        self.links[source].append((node, 0.0))
        return node

    def _operation(self, name: str, nodes: list[int], linked: bool = True) -> int:
        if name == "not":
            name, nodes = "-", [self.node(Const(1.0)), *nodes]
        name = {"and": "min", "or": "max"}.get(name, name)
        if name in (">", ">="):
            name, nodes = name.replace(">", "<"), nodes[::-1]
        if len(nodes) == 1 and name in ("+", "*", "min", "max"):
            return nodes[0]
        if len(nodes) > 2 and name != "if":
            half = (len(nodes) + 1) // 2
            nodes = [self._operation(name, own, linked) for own in (nodes[:half], nodes[half:])]
        node = self.rows.add("nodes", kind=operation(name), **dict(zip("abc", nodes * 3, strict=False)))
        for source in set(nodes) if linked else ():
            self.links[source].append((node, 0.0))
        return node

    def _sum(self, form: Form, **fields: float) -> int:
        """A running sum. Weights count from a component's first state, so that most moves change nothing."""
        node = len(self.rows["nodes"])
        total = form.constant
        parts = dict.fromkeys(atom[0] for atom in form.weights if isinstance(atom, tuple))
        for part in (self.parts[name] for name in parts):
            base = form.weights.get((part.name, self.first_states[part.name]), 0.0)
            total += base * part.count
            for state in part.states:
                if weight := form.weights.get((part.name, state), 0.0) - base:
                    self.links[part.name, state].append((node, weight))
        for atom, weight in form.weights.items():
            if isinstance(atom, int):
                self.links[atom].append((node, weight))
        return self.rows.add("nodes", total=total, **fields)

    def _size(self, form: Form) -> float:
        """A bound on the weighted sum."""
        return sum(
            abs(weight) * (self._largest.get(atom, 1) if isinstance(atom, int) else self.parts[atom[0]].count)
            for atom, weight in form.weights.items()
        )

    def _whole(self, form: Form) -> bool:
        """Whether the running sum is exact, however often it changes."""
        whole = all(weight.is_integer() for weight in form.weights.values())
        return whole and self._size(form) + abs(form.constant) < 2.0**50

    def _gate(self, form: Form, strict: bool = False) -> Form | None:
        """The condition that a form is above 0, or with ``strict`` false, not below it."""
        threshold = -form.constant
        if self._whole(form):
            nearest = round(threshold)
            if abs(threshold - nearest) < COMPARISON_TOLERANCE * abs(nearest):
                threshold = nearest
            threshold = math.floor(threshold) + 1 if strict else math.ceil(threshold)
            weights = form.weights
        else:
            size = self._size(form) + abs(threshold)
            if min(map(abs, form.weights.values()), default=0.0) < 1e-7 * size or not 1e-99 < size < 1e99:
                return None
            # On a grid of one power of two, sums are exact and cannot drift.
            grid = 2.0 ** (math.frexp(size)[1] - 52)
            weights = {atom: round(weight / grid) * grid for atom, weight in form.weights.items()}
            units = self._size(Form(0.0, dict.fromkeys(weights, 1.0)))
            threshold += (COMPARISON_TOLERANCE * size + units * grid) * (1 if strict else -1)
        return self._condition(GATE, weights, threshold)

    def _condition(self, kind: int, weights: dict[Atom, float], threshold: float) -> Form:
        key = frozenset(weights.items()), threshold, kind
        if key not in self._gates:
            self._gates[key] = self._sum(Form(0.0, weights), kind=kind, threshold=threshold)
        return Form(0.0, {self._gates[key]: 1.0})

    def _exact(self, form: Form) -> bool:
        return self._whole(form) and form.constant.is_integer()

    def _is_condition(self, form: Form) -> bool:
        """Whether it is sure to be 0 or 1."""
        return self._exact(form) and self._never_negative(form) and self._never_negative(form.complement())

    def _never_negative(self, form: Form) -> bool:
        least, by_part = form.constant, defaultdict[str, list[float]](list)
        for atom, weight in form.weights.items():
            if isinstance(atom, tuple):
                by_part[atom[0]].append(weight)
            elif weight < 0.0:  # a condition is at most 1
                least += -math.inf if atom in self._largest else weight
        least += sum(self.parts[name].count * min(0.0, *weights) for name, weights in by_part.items())
        return least >= 0.0

    def _form(self, expr: Expr) -> Form | None:
        """The expression as a weighted sum, if it is one. Every condition is."""
        if expr not in self._forms:
            form = self._linear(expr)
            finite = form is not None and math.isfinite(form.constant + sum(form.weights.values()))
            self._forms[expr] = form if finite else None
        return self._forms[expr]

    def _linear(self, expr: Expr) -> Form | None:
        match expr:
            case Const(value):
                return Form(float(value))
            case InState(part, states):
                return Form(0.0, {(part, state): 1.0 for state in sorted(states)})
            case Level("system"):
                return Form(0.0, {self.node(self.system.up): 1.0})
            case Level("variable"):  # a sum of such numbers would drift
                return None
            case Level():
                return Form(0.0, {self._level(expr): 1.0})
            case Op(name, (left, right)) if name in COMPARISONS:
                return self._comparison(name, left, right) or Form(
                    0.0, {self._operation(name, [self.node(left), self.node(right)]): 1.0}
                )
            case Op(name, arguments):
                forms = [form for argument in arguments if (form := self._form(argument))]
                return self._combine(name, forms) if len(forms) == len(arguments) else None
        raise TypeError(f"{expr!r} is no state expression")

    def _combine(self, name: str, forms: list[Form]) -> Form | None:
        if name in ("+", "and", "or"):
            total = Form.total(*((1.0, form) for form in forms))
            if name == "+":
                return total
            total.constant -= len(forms) if name == "and" else 1
            return self._gate(total)
        if name == "not":
            return forms[0].complement()
        if name == "-":
            return Form.total((1.0, forms[0]), (-1.0, forms[1]))
        varying = [form for form in forms if form.weights]
        if name == "*" and len(varying) == 1:
            return Form.total((math.prod(form.constant for form in forms if not form.weights), varying[0]))
        if name in ("*", "min", "max") and varying and all(map(self._is_condition, forms)):
            return self._combine("or" if name == "max" else "and", forms)
        if name == "if" and varying == forms[:1] and self._is_condition(forms[0]):
            chosen = Form.total((forms[1].constant, forms[0]), (forms[2].constant, forms[0].complement()))
            return chosen if all(map(self._exact, forms)) and self._exact(chosen) else None
        if name == "/" and not forms[1].weights and forms[1].constant:
            return Form.total((1.0 / forms[1].constant, forms[0]))
        return None

    def _comparison(self, name: str, left: Expr, right: Expr) -> Form | None:
        a, b = self._form(left), self._form(right)
        if a is None or b is None:
            return None
        more, less = Form.total((1.0, a), (-1.0, b)), Form.total((-1.0, a), (1.0, b))
        if name not in ("==", "!="):
            return self._gate(more if ">" in name else less, strict="=" not in name)
        for one, other in ((more, less), (less, more)):
            if self._never_negative(one):  # as in `down(pump) == 0`, which then takes one gate
                return self._gate(other) if name == "==" else self._gate(one, strict=True)
        if self._exact(more):
            equal = self._condition(EXACTLY, more.weights, -more.constant)
            return equal if name == "==" else equal.complement()
        above, below = self._gate(more, strict=True), self._gate(less, strict=True)
        if above is None or below is None:
            return None
        unequal = Form.total((1.0, above), (1.0, below))
        return unequal if name == "!=" else unequal.complement()

    def _level(self, level: Level) -> int:
        first = largest = int(level.kind in ("unfailed", "system"))
        if level.kind == "stock":
            first = largest = next(s.stock for s in self.system.shelves if s.name == level.name)
        elif level.kind == "waiting":
            largest = sum(part.count * len(part.kind.works) for part in self.system.actors)
        elif level.kind in ("busy", "away"):
            largest = next(crew.size for crew in self.system.crews if crew.name == level.name)
        elif level.kind == "serving":
            largest = next(group.active for group in self.system.groups if group.name == level.name)
        node = self.levels[level] = self.rows.add("nodes", kind=SUM, total=first)
        self._largest[node] = max(largest, 1)
        return node
