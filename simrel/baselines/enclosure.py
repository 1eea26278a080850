"""Arithmetic on values that are known only within bounds.

It is done in decimals with many digits, so that 1 − 1e-30 is not 1 and rounding adds nothing to the bounds.
"""

from __future__ import annotations

import decimal
import math
import operator
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import partial, reduce
from itertools import product
from typing import NamedTuple

from simrel.baselines.outcome import NotCovered
from simrel.model.expressions.arithmetic import apply, nodes, short
from simrel.model.expressions.terms import Const, Expr, Op

MAGNIFIED = "the formula magnifies the errors of its parts too much"
_CONTEXT = decimal.Context(prec=80, traps=[decimal.Overflow, decimal.Underflow])
_OPERATIONS: dict[str, Callable[..., Decimal]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": lambda base, power: base**power if power else Decimal(1),
    "min": min,
    "max": max,
    "abs": abs,
    "exp": Decimal.exp,
    "log": Decimal.ln,
    "sqrt": Decimal.sqrt,
    "floor": lambda x: x.to_integral_value(decimal.ROUND_FLOOR),
    "ceil": lambda x: x.to_integral_value(decimal.ROUND_CEILING),
}


class Enclosure(NamedTuple):
    """A value and the ends of the range that holds the truth. All three are NaN if it is undefined."""

    value: Decimal
    low: Decimal
    high: Decimal

    @classmethod
    def around(cls, value: float, error: float = 0.0) -> Enclosure:
        """The value is read as it is written, so 0.1 is a tenth."""
        middle, reach = Decimal(repr(float(value))), Decimal(float(error))
        return cls(middle, _CONTEXT.subtract(middle, reach), _CONTEXT.add(middle, reach))

    def rounded(self) -> tuple[float, float]:
        """The nearest float, and a bound on its error."""
        value = float(self.value)
        if self.value.is_nan() or (self.value.is_infinite() and self.low == self.high):
            return value, 0.0
        if not (self.low.is_finite() and self.high.is_finite()):
            raise NotCovered(MAGNIFIED)
        if math.isinf(value):
            raise NotCovered("it is finite, but too large for a floating-point number")
        error = float(max(self.high - self.value, self.value - self.low)) + 4e-16 * abs(value)
        return value + 0.0, max(error, math.ulp(0.0)) if any(self) else 0.0


def enclose(formula: Expr, known: Mapping[Expr, Enclosure]) -> Enclosure:
    """The formula of these leaves. Raises NotCovered if their bounds leave open whether it has a value."""
    numbers = {node.value: Enclosure.around(node.value) for node in nodes(formula) if isinstance(node, Const)}
    found, slack = _evaluated(formula, known, numbers), Decimal(0)
    with decimal.localcontext(_CONTEXT):
        # A number such as 1/3 was rounded, and by the same amount wherever it stands.
        for number in numbers:
            if found.value.is_finite() and math.isfinite(number) and float(short(number)) != number:
                nudged = numbers | {number: Enclosure.around(number * (1 + 5e-16))}
                slack += abs(_evaluated(formula, known, nudged).value - found.value)
        return Enclosure(found.value, found.low - slack, found.high + slack)


def _evaluated(
    formula: Expr, known: Mapping[Expr, Enclosure], numbers: Mapping[float, Enclosure]
) -> Enclosure:
    done: dict[int, Enclosure] = {}
    for node in nodes(formula):
        if isinstance(node, Op):
            args = [done[id(arg)] for arg in node.args]
            step = partial(operate, node.name)
            done[id(node)] = reduce(step, args) if len(args) > 2 else step(*args)
        else:
            done[id(node)] = numbers[node.value] if isinstance(node, Const) else known[node]
    return done[id(formula)]


def operate(name: str, *args: Enclosure) -> Enclosure:
    """One operation. Each is monotone on either side of 0, so its extremes are at the ends or there."""
    for arg in args:
        if arg.value.is_nan():
            return arg
    function = _OPERATIONS.get(name) or partial(_in_floats, name)
    trials = [{*arg, *[Decimal(0)] * (arg.low < 0 < arg.high)} for arg in args]
    try:
        with decimal.localcontext(_CONTEXT):
            value = function(*(arg.value for arg in args))
            found = [function(*corner) for corner in product(*trials)]
            if name in ("==", "!=") and (shared := max(a.low for a in args)) <= min(a.high for a in args):
                found.append(function(shared, shared))
            if name == "factorial" and value.is_finite() and args[0].low < args[0].high:
                found += [number * (1 + side * Decimal("1e-13")) for number in found for side in (-1, 1)]
    except (decimal.Overflow, decimal.Underflow):
        raise NotCovered("a part of its formula is beyond the range of floating-point numbers") from None
    if all(number.is_nan() for number in found):
        return Enclosure(value, value, value)
    # Across a pole the values are not those between the extremes.
    if len({(number.is_nan(), number.is_finite()) for number in found}) > 1:
        raise NotCovered(MAGNIFIED)
    return Enclosure(value, min(found), max(found))


def _in_floats(name: str, *args: Decimal) -> Decimal:
    found = apply(name, *map(float, args))
    if math.isinf(found) and args[0].is_finite():
        raise decimal.Overflow
    return Decimal(found)
