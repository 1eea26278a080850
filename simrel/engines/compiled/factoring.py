"""Many expressions that read one large part of the structure, as every unit's importance does.

A change in that part would touch them all. So each is split into terms: a small expression, that counts
while a condition on the large part holds. The kernel integrates it over the time for which that condition
has held, and a change of the condition touches no term. No two terms of an expression count at once, so
nothing cancels.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from simrel.model.expressions.arithmetic import apply, nodes
from simrel.model.expressions.terms import COMPARISONS, ONE, Const, Expr, InState, Op

MANY = 16  # a shared part has more leaves than this, and more readers
MOST_CONDITIONS = 8  # on shared parts, in one expression
ZERO = Const(0.0)
_LOGIC = ("and", "or", "not", *COMPARISONS)


class Term(NamedTuple):
    """An expression that counts while a condition holds."""

    value: Expr
    condition: Expr


class _Mixed(NamedTuple):
    """An operation that reads a shared condition, which stands as its number."""

    name: str
    args: tuple[Tree, ...]


Tree = Expr | _Mixed | int


class _Unfit(Exception):
    """The expression reads a shared part otherwise than through a few conditions."""


def _made(name: str, *args: Tree) -> Tree:
    """An operation, without what constants decide. ``if`` chooses between conditions."""
    if name == "if" and args[1] == args[2]:
        return args[1]
    if name in ("and", "or"):
        if (deciding := Const(float(name == "or"))) in args:
            return deciding
        args = tuple(arg for arg in args if not isinstance(arg, Const)) or (Const(1.0 - deciding.value),)
        if len(args) == 1:
            return args[0]
    known = tuple(arg for arg in args if not isinstance(arg, _Mixed | int))
    if len(known) < len(args):
        return _Mixed(name, args)
    if name == "if":
        return _made("or", _made("and", *known[:2]), _made("and", _made("not", known[0]), known[2]))
    values = [arg.value for arg in known if isinstance(arg, Const)]
    return Const(apply(name, *values)) if len(values) == len(args) else Op(name, known)


def _given(tree: Tree, number: int, value: Const) -> Tree:
    if isinstance(tree, _Mixed):
        return _made(tree.name, *(_given(arg, number, value) for arg in tree.args))
    return value if isinstance(tree, int) and tree == number else tree


class Factoring:
    """Splits some of these expressions into terms. ``single`` are the components of one unit."""

    def __init__(self, subjects: Sequence[Expr], single: Collection[str]) -> None:
        self.single = single
        every = [node for node in nodes(Op("+", tuple(subjects))) if isinstance(node, Op)]
        readers = Counter(id(arg) for node in every for arg in node.args)
        size: dict[int, int] = {}
        self._shared: set[int] = set()
        self._mixed: set[int] = set()
        for node in every:
            varying = [id(arg) for arg in node.args if not isinstance(arg, Const)]
            size[id(node)] = min(sum(size.get(arg, 1) for arg in varying), MANY + 1)
            if min(size[id(node)], readers[id(node)]) > MANY or self._shared.issuperset(varying):
                self._shared.add(id(node))
            elif any(arg in self._shared or arg in self._mixed for arg in varying):
                self._mixed.add(id(node))
        self._conditions: dict[Expr, int] = {}
        self._thresholds: dict[Expr, tuple[object, float]] = {}
        self._steps = 0

    def terms(self, expr: Expr) -> list[Term] | None:
        """None where it reads no shared part, or cannot be split."""
        self._conditions, self._steps = {}, 0
        try:
            tree = self._tree(expr) if id(expr) in self._mixed else None
        except _Unfit:
            return None
        return None if tree is None else list(self._cases(tree, {}, 0))

    def _cases(self, tree: Tree, given: dict[Expr, bool], number: int) -> Iterator[Term]:
        if not isinstance(tree, _Mixed | int):
            held = tuple(own if true else Op("not", (own,)) for own, true in given.items())
            if tree != ZERO:
                yield Term(tree, Op("and", held) if held else ONE)
            return
        condition = list(self._conditions)[number]
        cases = {
            true: _given(tree, number, Const(float(true)))
            for true in (True, False)
            if not any(self._rules_out(*own, condition, true) for own in given.items())
        }
        if len(set(cases.values())) == 1:
            yield from self._cases(cases.popitem()[1], given, number + 1)
            return
        for true, rest in cases.items():
            yield from self._cases(rest, given | {condition: true}, number + 1)

    def _rules_out(self, one: Expr, holds: bool, other: Expr, other_holds: bool) -> bool:
        """Of two thresholds on one sum, the harder is never met alone."""
        if holds == other_holds or one not in self._thresholds or other not in self._thresholds:
            return False
        (sum_a, ease_a), (sum_b, ease_b) = self._thresholds[one], self._thresholds[other]
        return sum_a == sum_b and (ease_a < ease_b) == holds

    def _number(self, condition: Expr) -> int:
        if condition not in self._conditions and len(self._conditions) == MOST_CONDITIONS:
            raise _Unfit
        return self._conditions.setdefault(condition, len(self._conditions))

    def _is_condition(self, expr: Expr) -> bool:
        if isinstance(expr, InState):
            return expr.part in self.single
        return isinstance(expr, Op) and expr.name in _LOGIC

    def _tree(self, expr: Expr) -> Tree:
        self._steps += 1
        if id(expr) in self._shared and self._is_condition(expr):
            return self._number(expr)
        if id(expr) in self._shared or self._steps > 1_000:
            raise _Unfit
        if id(expr) not in self._mixed or not isinstance(expr, Op):
            return expr
        if expr.name in COMPARISONS:
            return self._comparison(expr)
        if expr.name == "if":
            raise _Unfit
        shared = tuple(arg for arg in expr.args if id(arg) in self._shared and expr.name in ("and", "or"))
        others = [self._tree(arg) for arg in expr.args if not shared or id(arg) not in self._shared]
        return _made(expr.name, *others, *([self._number(Op(expr.name, shared))] if shared else ()))

    def _comparison(self, expr: Op) -> Tree:
        """Of a shared sum and a few conditions: for each of their values, a comparison of the sum alone."""
        left, right = expr.args
        weights: dict[Expr, float] = defaultdict(float)
        self._add(weights, left, 1.0)
        offset = weights.pop(ONE, 0.0)
        shared = tuple(Op("*", (Const(w), own)) for own, w in weights.items() if id(own) in self._shared)
        local = [(own, w) for own, w in weights.items() if w and id(own) not in self._shared]
        fixed = isinstance(right, Const) or id(right) in self._shared
        if not fixed or len(local) > 3 or not all(self._is_condition(own) for own, _ in local):
            raise _Unfit

        def case(n: int, offset: float) -> Tree:
            if n < len(local):
                own, weight = local[n]
                return _made("if", self._tree(own), case(n + 1, offset + weight), case(n + 1, offset))
            condition = Op(expr.name, (Op("+", (*shared, Const(offset))), right))
            if expr.name in (">=", ">"):
                self._thresholds[condition] = (expr.name, shared, right), offset
            return self._number(condition)

        return case(0, offset)

    def _add(self, weights: dict[Expr, float], expr: Expr, factor: float) -> None:
        self._steps += 1
        match expr:
            case Const(value):
                weights[ONE] += factor * value
            case _ if id(expr) in self._shared or self._steps > 1_000:
                weights[expr] += factor
            case Op("+" | "-" as name, args):
                for n, arg in enumerate(args):
                    self._add(weights, arg, -factor if name == "-" and n else factor)
            case Op("*", (Const(value), other) | (other, Const(value))):
                self._add(weights, other, factor * value)
            case _:
                weights[expr] += factor
