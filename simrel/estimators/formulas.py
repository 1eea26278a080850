"""Arithmetic on quantities: the form in which it is best estimated, and its derivatives."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import digamma

from simrel.estimators.outlook import HAS_FAILED, span
from simrel.model.arithmetic import apply, nodes
from simrel.model.terms import DOWN, MTTFF, SYSTEM, UNFAILED, Const, Expr, Op, Quantity


def from_the_down_side(formula: Expr) -> Expr:
    """The same formula in down time and the chance of failure, which are small and keep their digits."""
    new: dict[int, Expr] = {}
    for node in nodes(formula):
        if isinstance(node, Op):
            new[id(node)] = Op(node.name, tuple(new[id(arg)] for arg in node.args))
        else:
            new[id(node)] = _complement(node) if isinstance(node, Quantity) else node
    return new[id(formula)]


def _complement(quantity: Quantity) -> Expr:
    if quantity == Quantity("transform", UNFAILED, 0.0):
        return MTTFF
    if quantity.subject == SYSTEM and span(quantity) < math.inf:
        return Op("-", (Const(span(quantity)), Quantity(quantity.kind, DOWN, quantity.argument)))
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
