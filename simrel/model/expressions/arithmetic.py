"""Evaluating, walking and printing checked expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from functools import reduce
from typing import Any

import numpy as np

from simrel.model.expressions.terms import (
    COMPARISON_TOLERANCE,
    DOWN,
    MTTFF,
    PLAIN_UP,
    RANKS,
    SYSTEM,
    UNFAILED,
    Const,
    Counted,
    Draw,
    Entries,
    Expr,
    Failures,
    InState,
    Level,
    Op,
    Outages,
    Quantity,
    Rises,
    Subject,
)


def _equal(a: Any, b: Any) -> Any:
    return (a == b) | (np.abs(a - b) < COMPARISON_TOLERANCE * np.maximum(np.abs(a), np.abs(b)))


def _factorial_of(x: float) -> float:
    if not x >= 0:
        return math.nan
    if x > 170.6:
        return math.inf
    return float(math.factorial(int(x))) if x == int(x) else math.gamma(x + 1)


_CHAINS: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "*": np.multiply,
    "min": np.minimum,
    "max": np.maximum,
    "and": np.minimum,
    "or": np.maximum,
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "-": np.subtract,
    "/": np.divide,
    "^": np.power,
    "<": lambda a, b: (a < b) & ~_equal(a, b),
    "<=": lambda a, b: (a < b) | _equal(a, b),
    "==": _equal,
    "!=": lambda a, b: ~_equal(a, b),
    ">=": lambda a, b: (a > b) | _equal(a, b),
    ">": lambda a, b: (a > b) & ~_equal(a, b),
    "not": lambda a: 1.0 - a,
    "if": lambda condition, a, b: np.where(condition != 0, a, b),
    "mod": lambda a, b: a - b * np.floor(a / b),
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "factorial": np.vectorize(_factorial_of, otypes=[float]),
}


def _apply(name: str, values: list[Any]) -> Any:
    arrays = [np.asarray(value, dtype=float) for value in values]
    found = reduce(_CHAINS[name], arrays) if name in _CHAINS else _OPERATIONS[name](*arrays)
    return float(found) if np.ndim(found) == 0 else np.asarray(found, dtype=float)


def apply(name: str, *values: Any) -> Any:
    """One operation on floats or arrays. A condition comes out as 0.0 or 1.0."""
    with np.errstate(all="ignore"):
        return _apply(name, list(values))


def is_wide(node: Expr) -> bool:
    return isinstance(node, Op) and len(node.args) > 16


def nodes(expr: Expr, closed: Collection[Expr] = ()) -> Iterator[Expr]:
    """Every node once, each after its arguments, from left to right. A Quantity is not entered.

    Nor is a wide node among the ``closed``.
    """
    seen: set[int] = set()
    stack = [(expr, False)]
    while stack:
        node, ready = stack.pop()
        if ready:
            yield node
        elif id(node) not in seen:
            seen.add(id(node))
            stack.append((node, True))
            if isinstance(node, Op) and not (closed and is_wide(node) and node in closed):
                stack.extend((arg, False) for arg in reversed(node.args))


def leaves(expr: Expr) -> list[Expr]:
    """The distinct InState, Level and Quantity nodes, in the order in which they first appear."""
    return list(dict.fromkeys(node for node in nodes(expr) if not isinstance(node, Op | Const)))


def conjuncts(expr: Expr) -> list[Expr]:
    """The distinct terms of a conjunction, however it is nested, from left to right."""
    found, waiting = dict[Expr, None](), [expr]
    while waiting:
        if (term := waiting.pop()) not in found:
            found[term] = None
            waiting += reversed(term.args) if isinstance(term, Op) and term.name == "and" else ()
    return [term for term in found if not (isinstance(term, Op) and term.name == "and")]


def substituted(expr: Expr, change: Callable[[Expr], Expr], wide: dict[Expr, Expr] | None = None) -> Expr:
    """The expression with each node changed, after its arguments. ``wide`` is kept between calls."""
    done: dict[int, Expr] = {}
    wide = {} if wide is None else wide
    for node in nodes(expr, wide):
        if is_wide(node) and node in wide:
            done[id(node)] = wide[node]
            continue
        args = tuple(done[id(arg)] for arg in node.args) if isinstance(node, Op) else ()
        same = not isinstance(node, Op) or all(new is old for new, old in zip(args, node.args, strict=True))
        done[id(node)] = change(node if same or not isinstance(node, Op) else Op(node.name, args))
        if is_wide(node):
            wide[node] = done[id(node)]
    return done[id(expr)]


def evaluate(expr: Expr, leaf: Callable[[Any], Any]) -> Any:
    """The value in IEEE arithmetic. ``leaf`` gives a float or an array, once for each of ``leaves(expr)``."""
    values: dict[int, Any] = {}
    asked: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in nodes(expr):
            if isinstance(node, Op):
                values[id(node)] = _apply(node.name, [values[id(arg)] for arg in node.args])
            elif isinstance(node, Const):
                values[id(node)] = node.value
            else:
                if node not in asked:
                    asked[node] = leaf(node)
                values[id(node)] = asked[node]
    return values[id(expr)]


def short(number: float) -> str:
    """A number without the noise of rounding: 0.1 + 0.2 is "0.3", and 40.0 is "40"."""
    return f"{number + 0.0:.15g}"


_ATOM = 1 + max(RANKS.values())


def describe(expr: Subject, longest: int = 2000, number: Callable[[float], str] = short) -> str:
    """The expression as text for people, cut off after about ``longest`` characters."""
    if isinstance(expr, Entries):
        return f"{expr.part}.{expr.state}" if expr.state else expr.part
    if isinstance(expr, Rises):
        return describe(expr.condition, longest)
    if isinstance(expr, Failures):
        return "system failures" + (f" set off by {expr.cause}" if expr.cause else "")
    if isinstance(expr, Outages):
        return "outages"
    texts: dict[int, tuple[str, int]] = {}
    for node in nodes(expr):
        if isinstance(node, Op):
            text, binding = _joined(node.name, [texts[id(arg)] for arg in node.args])
        else:
            text = number(node.value) if isinstance(node, Const) else _leaf_text(node)
            binding = RANKS["+"] if text.startswith("-") else _ATOM
        texts[id(node)] = (text if len(text) <= longest else text[:longest] + " …"), binding
    return texts[id(expr)][0]


def _joined(name: str, args: list[tuple[str, int]]) -> tuple[str, int]:
    if name not in RANKS:
        args = args[:1] if name == "chance" else args
        return f"{name}({', '.join(text for text, _ in args)})", _ATOM
    own = RANKS[name]
    leans_left = name in ("+", "-", "*", "/")
    parts = [
        text if binding > own or (binding == own and n == 0 and leans_left) else f"({text})"
        for n, (text, binding) in enumerate(args)
    ]
    return (f"not {parts[0]}" if name == "not" else f" {name} ".join(parts)), own


def _leaf_text(node: InState | Level | Draw | Quantity) -> str:
    if isinstance(node, Draw):
        return f"draw({node.law})"
    if isinstance(node, Quantity):
        return _quantity_text(node)
    if isinstance(node, Level):
        if node.kind in ("serving", "variable"):
            return node.name
        return f"{node.kind}({node.name})" if node.name else node.kind
    if node.states == PLAIN_UP:
        return node.part
    if node.states == {"failed", "maintenance"}:
        return f"down({node.part})"
    text = " + ".join(f"{node.part}.{state}" for state in sorted(node.states))
    return text if len(node.states) == 1 else f"({text or 0})"


_NAMED: dict[tuple[str, Subject], str] = {
    ("long_run", SYSTEM): "availability",
    ("long_run", DOWN): "unavailability",
    ("long_run", Failures()): "failure_frequency",
    ("long_run", Outages()): "outage_frequency",
    ("at", SYSTEM): "availability({})",
    ("at", DOWN): "unavailability({})",
    ("at", UNFAILED): "reliability({})",
    ("at", Failures()): "failures({})",
    ("transform", SYSTEM): "transform(availability, {})",
    ("transform", UNFAILED): "transform(reliability, {})",
    ("transform", Failures()): "transform(failures, {})",
}


def _quantity_text(quantity: Quantity) -> str:
    if quantity == MTTFF:
        return "mttff"
    if quantity.kind == "outage":
        return "outage_length"
    argument = short(quantity.argument)
    if quantity.kind == "window":
        return f"reliability({argument}, over={short(quantity.argument - quantity.parameter)})"
    if name := _NAMED.get((quantity.kind, quantity.subject)):
        return name.format(argument)
    subject = describe(quantity.subject)
    counted = isinstance(quantity.subject, Counted)
    if quantity.kind == "long_run":
        return f"{'frequency' if counted else 'average'}({subject})"
    if quantity.kind == "at":
        return f"{'count' if counted else 'average'}({subject}, {argument})"
    return f"{quantity.kind}({subject}, {argument})"
