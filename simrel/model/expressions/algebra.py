"""Building checked expressions: constants are folded, equal parts are shared, and size is bounded."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

from simrel import limits
from simrel.errors import InputError
from simrel.model.expressions.arithmetic import apply, describe
from simrel.model.expressions.terms import COMPARISONS, ONE, SYSTEM, Const, Expr, Op
from simrel.model.problems import Reported, clip

_QUICK: dict[str, Callable[[float, float], float]] = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_ROUNDING = 4e-16
_STEPS = ("if", "mod", "floor", "ceil", "and", "or", "not", *COMPARISONS)
_FLATTENED = ("and", "or", "+")


@dataclass(frozen=True)
class Curve:
    """One expression for each point of a range."""

    times: tuple[float, ...]
    points: tuple[Expr, ...]


class Facts(NamedTuple):
    """What is known of an expression without walking it."""

    condition: bool  # it is 0 or 1
    probability: bool  # it is a measure in [0, 1]
    uses_system: bool
    depth: int
    size: int


def pointwise(work: Callable[..., Expr], *args: Expr | Curve) -> Expr | Curve:
    """``work(*args)``, at each point if any argument is a curve."""
    grids = {arg.times for arg in args if isinstance(arg, Curve)}
    if not grids:
        return work(*args)
    if len(grids) > 1:
        raise InputError("the ranges in one measure differ; give them the same start, end and step")
    times = grids.pop()
    rows = ([arg.points[n] if isinstance(arg, Curve) else arg for arg in args] for n in range(len(times)))
    return Curve(times, tuple(work(*row) for row in rows))


def fold(name: str, args: Sequence[Const]) -> Const:
    """An operation on plain numbers. An overflow or an undefined result is a mistake."""
    values = [arg.value for arg in args]
    value = reduce(_QUICK[name], values) if name in _QUICK else apply(name, *values)
    if math.isnan(value) or (math.isinf(value) and all(map(math.isfinite, values))):
        shown = clip(describe(Op(name, tuple(map(Const, values)))))
        if name == "/" and values[1] == 0:
            raise InputError(f"{shown} divides by zero")
        if math.isnan(value) or 0 in values:
            raise InputError(f"{shown} is not defined")
        raise InputError(f"{shown} is too large; numbers reach to about 1e308")
    return Const(value + 0.0, _lost(name, args, value))


def _lost(name: str, args: Sequence[Const], value: float) -> float:
    """How far the errors of the arguments can move the value, as where 1 − exp(−1e-9) keeps 7 digits."""
    errors = [arg.lost + _ROUNDING * abs(arg.value) for arg in args]
    values = [arg.value for arg in args]
    if name in ("+", "-"):
        moves = errors
    elif name in ("*", "/") and all(values):
        moves = [error / abs(own) * abs(value) for error, own in zip(errors, values, strict=True)]
    elif name in _STEPS or len(args) > 8:
        moves = []
    else:
        moves = [
            abs(apply(name, *values[:n], values[n] + error, *values[n + 1 :]) - value)
            for n, error in enumerate(errors)
        ]
    return sum(filter(math.isfinite, moves), 0.0)


class Algebra:
    """Makes the nodes of one model. Equal nodes are one object, so comparing them never unfolds a block."""

    def __init__(self, keeps_folds: bool = False) -> None:
        # Each operation on plain numbers, with its arguments and its value: for closed forms.
        self.folds: list[tuple[str, tuple[Any, ...], float]] | None = [] if keeps_folds else None
        self._nodes: dict[Any, Expr] = {}
        self._facts: dict[int, Facts] = {}
        self.spent = 0

    def facts(self, expr: Expr) -> Facts:
        if isinstance(expr, Const):
            return Facts(expr.value in (0, 1), False, False, 0, 1)
        return self._facts[id(expr)]

    @property
    def exhausted(self) -> bool:
        return self.spent > limits.OPERATIONS

    def spend(self, operations: int) -> None:
        self.spent += operations
        if self.spent > limits.OPERATIONS:
            if self.spent - operations > limits.OPERATIONS:
                raise Reported
            raise InputError(
                f"the expressions need more than {limits.OPERATIONS:,} operations; "
                "shorten them, or give curves fewer points"
            )

    def foresee(self, operations: int) -> None:
        """Stop now if so many more are too many."""
        if self.spent + operations > limits.OPERATIONS:
            self.spend(operations)

    def leaf(self, expr: Expr, condition: bool = False, probability: bool = False) -> Expr:
        self.spend(1)
        known = self._nodes.setdefault(expr, expr)
        if id(known) not in self._facts:
            self._facts[id(known)] = Facts(condition, probability, expr == SYSTEM, 0, 1)
        return known

    def as_probability(self, expr: Expr) -> Expr:
        self._facts[id(expr)] = self.facts(expr)._replace(probability=True)
        return expr

    def op(self, name: str, *args: Expr) -> Expr:
        self.spend(1 + len(args) // 16)
        constants = [arg for arg in args if isinstance(arg, Const)]
        if len(constants) == len(args):
            return self.noted(name, tuple(own.value for own in constants), fold(name, constants))
        if name in ("and", "or") and constants:
            if (deciding := Const(float(name == "or"))) in constants:
                return deciding
            args = tuple(arg for arg in args if not isinstance(arg, Const))
        if len(args) == 1 and name in (*_FLATTENED, "*", "min", "max"):
            return args[0]
        if name in _FLATTENED:
            args = tuple(inner for arg in args for inner in self._opened(name, arg))
        key = (name, *(arg if isinstance(arg, Const) else id(arg) for arg in args))
        if key not in self._nodes:
            facts = self._combined(name, args)
            node = self._nodes[key] = Op(name, args)
            hash(node)  # cached now, while the arguments' hashes are, so that it never recurses
            self._facts[id(node)] = facts
        return self._nodes[key]

    def noted(self, name: str, args: tuple[Any, ...], value: Const) -> Const:
        if self.folds is not None:
            self.folds.append((name, args, value.value))
        return value

    def _opened(self, name: str, arg: Expr) -> tuple[Expr, ...]:
        # A long series written as "b2 = b1 and x2, b3 = b2 and x3, ..." must not count as deep nesting.
        # Shallow blocks are kept, as users drew them, and opening long ones would take quadratic time.
        if isinstance(arg, Op) and arg.name == name and len(arg.args) < 256 and self.facts(arg).depth > 10:
            return arg.args
        return (arg,)

    def _combined(self, name: str, args: tuple[Expr, ...]) -> Facts:
        parts = [self.facts(arg) for arg in args]
        complement = name == "-" and args[0] == ONE
        facts = Facts(
            condition=name in ("and", "or", "not", "chance", *COMPARISONS)
            or (name in ("if", "*", "min", "max") and all(part.condition for part in parts))
            or (complement and parts[1].condition),
            probability=complement and parts[1].probability,
            uses_system=any(part.uses_system for part in parts),
            depth=1 + max(part.depth for part in parts),
            size=1 if name in ("and", "or", "not", *COMPARISONS) else 1 + sum(part.size for part in parts),
        )
        if facts.depth > limits.NESTING:
            raise InputError(f"written out in full, this nests more than {limits.NESTING} levels deep")
        if facts.size > limits.UNFOLDED_TERMS:
            raise InputError(f"written out in full, this has more than {limits.UNFOLDED_TERMS:,} terms")
        return facts

    def series(self, signs: Sequence[str], *args: Expr) -> Expr:
        """A chain of ``+`` and ``-``, or of ``*`` and ``/``, as at most three operations."""
        join, undo = ("+", "-") if signs[0] in "+-" else ("*", "/")
        kept, taken = [args[0]], list[Expr]()
        for sign, arg in zip(signs, args[1:], strict=True):
            if len(kept) == 1 and not taken and isinstance(kept[0], Const) and isinstance(arg, Const):
                kept[0] = self.op(sign, kept[0], arg)
            elif sign == "/" and arg == Const(0.0):
                raise InputError("this divides by zero")
            elif sign == join:
                kept.append(arg)
            else:
                taken.append(arg)
        whole = self.op(join, *kept)
        return self.op(undo, whole, self.op(join, *taken)) if taken else whole
