"""Interval arithmetic: bounds that an expression cannot leave, given bounds on its leaves."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from simrel.model.expressions.arithmetic import apply, is_wide, nodes
from simrel.model.expressions.terms import Const, Expr, Op

Range = tuple[float, float]

ANYTHING: Range = (-math.inf, math.inf)
YES_OR_NO: Range = (0.0, 1.0)
_RISING = {"+", "min", "max", "and", "or", "exp", "log", "sqrt", "floor", "ceil"}


def range_of(
    expr: Expr, leaf: Callable[[Any], Range], defined: bool = False, known: dict[Expr, Range] | None = None
) -> Range:
    """Bounds on the expression. They hold, but need not be the tightest.

    With ``defined`` they need hold only where it has a value, so that 0 / 0 does not count. ``known`` keeps
    the bounds of wide nodes, for expressions that share them.
    """
    found: dict[int, Range] = {}
    for node in nodes(expr, known or ()):
        if known and is_wide(node) and node in known:
            found[id(node)] = known[node]
        elif isinstance(node, Op):
            args = [found[id(arg)] for arg in node.args]
            low, high = _operation(node.name, args)
            if defined and node.name in ("*", "/") and min(args)[0] >= 0 and not low >= 0:
                low, high = 0.0, math.inf
            found[id(node)] = ANYTHING if math.isnan(low) or math.isnan(high) else (low, high)
            if known is not None and is_wide(node):
                known[node] = found[id(node)]
        else:
            found[id(node)] = (node.value, node.value) if isinstance(node, Const) else leaf(node)
    return found[id(expr)]


def only(bounds: Range) -> float | None:
    """The one value in the range, if there is just one."""
    return bounds[0] if bounds[0] == bounds[1] else None


def _operation(name: str, args: list[Range]) -> Range:
    lows, highs = zip(*args, strict=True)
    if name == "chance":
        return YES_OR_NO
    if name == "if":
        taken = [args[1]] * (highs[0] > 0) + [args[2]] * (lows[0] < 1)
        return min(low for low, _ in taken), max(high for _, high in taken)
    if name == "mod" and lows != highs:
        return (0.0, highs[1]) if lows[1] > 0 else ANYTHING
    if name in _RISING or lows == highs:
        return apply(name, *lows), apply(name, *highs)
    if name == "not":
        return 1.0 - highs[0], 1.0 - lows[0]
    if name in ("-", ">", ">="):
        return apply(name, lows[0], highs[1]), apply(name, highs[0], lows[1])
    if name in ("<", "<="):
        return apply(name, highs[0], lows[1]), apply(name, lows[0], highs[1])
    if name in ("==", "!="):
        apart = apply("<", highs[0], lows[1]) or apply(">", lows[0], highs[1])
        return (float(name == "!="),) * 2 if apart else YES_OR_NO
    if name == "abs":
        return max(0.0, lows[0], -highs[0]), max(-lows[0], highs[0])
    if name == "*":
        product = args[0]
        for factor in args[1:]:
            product = _corners(name, product, factor)
        return product
    if (name == "/" and (lows[1] >= 0 or highs[1] < 0)) or (name == "^" and lows[0] >= 0):
        return _corners(name, *args)
    return ANYTHING


def _corners(name: str, left: Range, right: Range) -> Range:
    corners = [apply(name, a, b) for a in left for b in right]
    return ANYTHING if any(map(math.isnan, corners)) else (min(corners), max(corners))
