"""The functions of the expression language."""

from __future__ import annotations

import math
from functools import lru_cache, partial, reduce
from typing import TYPE_CHECKING, Any

from simrel.errors import InputError
from simrel.model import distributions
from simrel.model.distributions import Distribution
from simrel.model.expressions import measures
from simrel.model.expressions.algebra import Curve, pointwise
from simrel.model.expressions.arithmetic import describe, short
from simrel.model.expressions.context import Context
from simrel.model.expressions.syntax import Call, Name, Node
from simrel.model.expressions.terms import FUNCTIONS, Const, Expr, Level
from simrel.model.problems import clip, suggest

if TYPE_CHECKING:
    from simrel.model.expressions.scope import Scope, Value

AGE = Level("age")  # type: ignore[arg-type]  # only printed into a hazard's formula; no engine meets it
_MANY = range(1, 2**31)
_OF_STATE = {"busy": "crews", "away": "crews", "stock": "spares"}
# For each function: how many arguments it takes, and a use of it.
_SIGNATURES: dict[str, tuple[Any, str]] = {
    **{name: ((1,), f"{name}(2)") for name in FUNCTIONS},
    "min": (_MANY, "min(a, b)"),
    "max": (_MANY, "max(a, b)"),
    "at_least": (_MANY[1:], "at_least(2, a, b, c)"),
    "down": ((1,), "down(pump)"),
    "busy": ((1,), "busy(fitters)"),
    "away": ((1,), "away(fitters)"),
    "stock": ((1,), "stock(seals)"),
    "mean": ((1,), "mean(X)"),
    "sd": ((1,), "sd(X)"),
    "cdf": ((2,), "cdf(X, 10)"),
    "laplace": ((2,), "laplace(X, 0.2)"),
    **measures.FUNCTIONS,
}
_ALSO_CALLED = {"ln": "log", "constant": "fixed", "deterministic": "fixed", "expon": "exponential"}


def example(name: str) -> str | None:
    if name in distributions.NAMES:
        return f"{name}(...)"
    return _SIGNATURES[name][1] if name in _SIGNATURES else None


def call(scope: Scope, node: Call, context: Context) -> Value:
    name, args = node.name.lower(), node.args
    if name in distributions.NAMES or name.startswith("scipy."):
        return _distribution(scope, node)
    if name not in _SIGNATURES:
        return _point_of_curve(scope, node, context)
    counts, use = _SIGNATURES[name]
    if name == "exp" and node.keywords:
        raise InputError("`exp` is the exponential function; the distribution is `exponential`")
    if node.keywords or len(args) not in counts:
        raise InputError(f"`{name}` is given the wrong arguments; write it as in `{use}`")
    if name in measures.FUNCTIONS:
        scope.require(context, Context.MEASURE, f"{name}(...)")
        return measures.call(scope, node)
    if name == "down" or name in _OF_STATE:
        scope.require(context, Context.STATE, f"{name}(...)")
        return _of_state(scope, name, args[0])
    if name in ("mean", "sd", "cdf", "laplace"):
        law = scope.lower(args[0], Context.FIXED)
        if not isinstance(law, Distribution):
            raise InputError(
                f"`{name}` takes a distribution, as in `{use}`; a time average is `average(...)`"
            )
        return pointwise(partial(_of_law, name, law), *(scope.amount(arg, context) for arg in args[1:]))
    op = scope.algebra.op
    if name == "at_least":
        total = pointwise(partial(op, "+"), *scope.each(scope.condition, args[1:], context))
        return pointwise(partial(op, ">="), total, scope.amount(args[0], context))
    values = scope.each(scope.lower, args, context)
    if name in ("min", "max") and any(isinstance(value, Distribution) for value in values):
        return _extreme(name, values)
    return pointwise(partial(op, name), *map(scope.not_a_law, values))


def _of_state(scope: Scope, name: str, node: Node) -> Expr:
    if not isinstance(node, Name) or node.state:
        raise InputError(f"`{name}` takes a name, as in `{_SIGNATURES[name][1]}`")
    if name != "down":
        return scope.level(name, scope.find(node.text, _OF_STATE[name]).name)
    parts = {part: scope.members(part) for part in scope.parts_of(node.text)}
    counts = [scope.in_state(part, frozenset(its.states) - its.up) for part, its in parts.items()]
    return scope.algebra.op("+", *counts)


def _of_law(name: str, law: Distribution, *args: Expr) -> Expr:
    numbers = [arg.value for arg in args if isinstance(arg, Const)]
    if len(numbers) < len(args):
        raise InputError(f"the second argument of `{name}` must be a number or a parameter")
    if name == "laplace" and not 0 <= numbers[0] < math.inf:
        raise InputError(f"`laplace` needs a finite s of 0 or more, not {short(numbers[0])}")
    value = float(getattr(law, name)(*numbers))
    if math.isnan(value):
        raise InputError(f"`{name}` is not defined for `{clip(law)}`")
    return Const(value)


def _extreme(name: str, values: list[Value]) -> Distribution:
    if len(values) > 20 or not all(isinstance(value, Distribution | Const) for value in values):
        raise InputError(f"`{name}` of distributions takes up to 20 distributions and fixed times")
    laws: list[Any] = [fixed(value.value) if isinstance(value, Const) else value for value in values]
    return reduce(distributions.longer if name == "max" else distributions.shorter, laws)


def _point_of_curve(scope: Scope, node: Call, context: Context) -> Value:
    """``name(t)`` for a curve in [measures], which is how its points are keyed; else an unknown function."""
    entity = scope.entities.get(node.name)
    if entity and entity.table == "measures" and context is Context.MEASURE and len(node.args) == 1:
        curve, time = scope.defined(entity), scope.number(node.args[0])
        if isinstance(curve, Curve) and not node.keywords:
            if time not in curve.times:
                raise InputError(f"{short(time)} is not in the range of the curve `{entity.name}`")
            return curve.points[curve.times.index(time)]
    if node.name.lower() in measures.LONG_RUN:
        raise InputError(f"`{node.name}` takes no arguments; leave out the brackets")
    known = [*distributions.NAMES, *_SIGNATURES]
    hint = suggest(_ALSO_CALLED.get(node.name.lower(), node.name), known, "see the format's reference")
    raise InputError(f"unknown function `{clip(node.name)}`{'; write `*` to multiply' if entity else hint}")


def _argument(scope: Scope, node: Node) -> Any:
    if isinstance(node, tuple):
        return tuple(item if isinstance(item, float) else _argument(scope, item) for item in node)
    return scope.number(node)


def _distribution(scope: Scope, node: Call) -> Distribution:
    name = node.name.lower() if "." not in node.name else "scipy." + node.name.partition(".")[2]
    keywords = {}
    for key, value in node.keywords:
        if (name, key) == ("hazard", "rate"):
            rate: Any = scope.amount(value, Context.AGE)
            # As text, with the parameters' values filled in to the last digit.
            keywords[key] = rate.value if isinstance(rate, Const) else describe(rate, 10**7, repr)
        else:
            keywords[key] = _argument(scope, value)
    return _build(name, tuple(_argument(scope, arg) for arg in node.args), tuple(keywords.items()))


def _as_lists(value: Any) -> Any:
    return list(map(_as_lists, value)) if isinstance(value, tuple) else value


@lru_cache(maxsize=1024)
def _build(name: str, args: tuple[Any, ...], keywords: tuple[tuple[str, Any], ...]) -> Distribution:
    # The points of a sweep share the laws that they do not vary, and so what has been computed of them.
    return distributions.build(name, _as_lists(args), {key: _as_lists(value) for key, value in keywords})


def fixed(time: float) -> Distribution:
    return _build("fixed", (time,), ())
