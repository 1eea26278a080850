"""Arithmetic on quantities: the form in which it is best estimated, and its derivatives."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import digamma

from simrel.model.expressions.arithmetic import apply, nodes
from simrel.model.expressions.terms import (
    DOWN,
    HAS_FAILED,
    MTTFF,
    SYSTEM,
    UNFAILED,
    Const,
    Expr,
    Op,
    Quantity,
)


def from_the_down_side(formula: Expr) -> Expr:
    """The same formula in down time and the chance of failure, which are small and keep their digits."""
    new: dict[int, Expr] = {}
    for node in nodes(formula):
        if isinstance(node, Op):
            new[id(node)] = Op(node.name, tuple(new[id(arg)] for arg in node.args))
        else:
            new[id(node)] = _complement(node) if isinstance(node, Quantity) else node
    return _without_offsets(new[id(formula)])


def _without_offsets(formula: Expr) -> Expr:
    """Drop constants that cancel, as in 1 − (1 − p) or 8760 − 8760 × (1 − p), where p would be rounded."""
    new: dict[int, Expr] = {}
    parts: dict[int, tuple[float, Expr | None]] = {}  # each node as a constant plus the rest
    for node in nodes(formula):
        own: Expr = node
        offset, rest = (node.value, None) if isinstance(node, Const) else (0.0, own)
        if isinstance(node, Op):
            own = Op(node.name, tuple(new[id(arg)] for arg in node.args))
            terms = [parts[id(arg)] for arg in node.args]
            offset, rest = _affine(node.name, terms) or (0.0, own)
            if offset == 0 and rest is not None and any(constant for constant, _ in terms):
                own = rest
        new[id(node)], parts[id(node)] = own, (offset, rest)
    return new[id(formula)]


def _affine(name: str, terms: list[tuple[float, Expr | None]]) -> tuple[float, Expr | None] | None:
    """A sum, or a multiple of one, as a constant plus the rest."""
    offset = float(apply(name, *(constant for constant, _ in terms)))
    rests = [rest for _, rest in terms if rest is not None]
    if not rests:
        return offset, None
    if name == "+":
        return offset, Op("+", tuple(rests)) if rests[1:] else rests[0]
    if name == "-":
        match [rest for _, rest in terms]:
            case [left, None]:
                return offset, left
            case [None, Op("-", (Const(0.0), inner))]:
                return offset, inner
        return offset, Op("-", (terms[0][1] or Const(0.0), rests[-1]))
    if len(rests) == 1 and (name == "*" or (name == "/" and terms[1][1] is None)):
        return offset, Op(name, tuple(rest or Const(constant) for constant, rest in terms))
    return None


def _complement(quantity: Quantity) -> Expr:
    if quantity == Quantity("transform", UNFAILED, 0.0):
        return MTTFF
    if quantity.subject == SYSTEM and quantity.span < math.inf and not quantity.by_history:
        return Op("-", (Const(quantity.span), replace(quantity, subject=DOWN)))
    if quantity.subject == UNFAILED and quantity.kind == "at":
        return Op("-", (Const(1.0), Quantity("at", HAS_FAILED, quantity.argument)))
    return quantity


def linearise(formula: Expr, at: Mapping[Quantity, float]) -> tuple[float, dict[Quantity, float]]:
    """The formula's value, and its derivative by each quantity. Differences would lose 1 − 1e-15."""
    order = list(nodes(formula))
    values: dict[int, float] = {}
    for node in order:
        if isinstance(node, Op):
            values[id(node)] = apply(node.name, *(values[id(arg)] for arg in node.args))
        elif isinstance(node, Const | Quantity):
            values[id(node)] = node.value if isinstance(node, Const) else at[node]
    weights = dict.fromkeys(values, 0.0) | {id(formula): 1.0}
    slopes: dict[Quantity, float] = {}
    with np.errstate(all="ignore"):
        for node in reversed(order):
            weight = weights[id(node)]
            if isinstance(node, Quantity):
                slopes[node] = slopes.get(node, 0.0) + weight
            elif isinstance(node, Op) and weight:
                args = [np.float64(values[id(arg)]) for arg in node.args]
                for arg, slope in zip(node.args, _slopes(node.name, args, values[id(node)]), strict=True):
                    weights[id(arg)] += weight * float(slope)
    return values[id(formula)], slopes


def _slopes(name: str, args: list[np.float64], value: float) -> list[float]:
    x, y = args[0], args[-1]
    match name:
        case "+":
            return [1.0] * len(args)
        case "-":
            return [1.0, -1.0]
        case "*":
            return [math.prod(args[:n] + args[n + 1 :]) for n in range(len(args))]
        case "/":
            return [1 / y, -value / y]
        case "^":
            return [y * x ** (y - 1), value * np.log(x) if value else 0.0]
        case "min" | "max":
            chosen = next((n for n, arg in enumerate(args) if arg == value), 0)
            return [float(n == chosen) for n in range(len(args))]
        case "if":
            return [0.0, float(x != 0), float(x == 0)]
        case "mod":
            return [1.0, -np.floor(x / y)]
        case "exp":
            return [value]
        case "log":
            return [1 / x]
        case "sqrt":
            return [0.5 / np.sqrt(x)]
        case "abs":
            return [math.copysign(1.0, x)]
        case "factorial":
            return [value * digamma(x + 1)]
    return [0.0] * len(args)  # steps: floor, ceil and conditions
