"""The functions of the expression language."""

from __future__ import annotations

import math
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

from simrel.errors import InputError
from simrel.model import distributions
from simrel.model.distributions import Distribution
from simrel.model.expressions import laws, measures
from simrel.model.expressions.algebra import Curve, pointwise
from simrel.model.expressions.arithmetic import short
from simrel.model.expressions.context import Context
from simrel.model.expressions.syntax import Call, Name, Node
from simrel.model.expressions.terms import FUNCTIONS, Const, Draw, Expr, Level
from simrel.model.problems import clip, listed, suggest

if TYPE_CHECKING:
    from simrel.model.expressions.scope import Scope, Value

_MANY = range(1, 2**31)
_OF_STATE = {"busy": "crews", "away": "crews", "waiting": "crews", "stock": "spares"}
# For each function: how many arguments it takes, and a use of it.
_SIGNATURES: dict[str, tuple[Any, str]] = {
    **{name: ((1,), f"{name}(2)") for name in FUNCTIONS},
    "min": (_MANY, "min(a, b)"),
    "max": (_MANY, "max(a, b)"),
    "at_least": (_MANY[1:], "at_least(2, a, b, c)"),
    "all": (_MANY, "all(c[j] for j in 1:n)"),
    "any": (_MANY, "any(c[j] for j in 1:n)"),
    "sum": (_MANY, "sum(c[j] for j in 1:n)"),
    "if": ((3,), "if(pump >= 2, 1, 0.5)"),
    "mod": ((2,), "mod(k, 3)"),
    "age": ((1,), "age(pump)"),
    "draw": ((1,), "draw(exponential(mean=2))"),
    "chance": ((1,), "chance(0.3)"),
    "waiting": ((1,), "waiting(fitters)"),
    "quantile": ((2,), "quantile(X, 0.9)"),
    "capacity": ((0, 1), "capacity(pump)"),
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
_JOINED = {"all": ("and", 1.0), "any": ("or", 0.0), "sum": ("+", 0.0)}  # the sign, and the value of nothing
_ALSO_CALLED = {"ln": "log", "constant": "fixed", "deterministic": "fixed", "expon": "exponential"}
_ALSO_CALLED |= {
    "fussell_vesely": "criticality",
    "raw": "achievement_worth",
    "rrw": "reduction_worth",
    "e": "mean",
}


def example(name: str) -> str | None:
    if name in distributions.NAMES:
        return f"{name}(...)"
    return _SIGNATURES[name][1] if name in _SIGNATURES else None


def call(scope: Scope, node: Call, context: Context) -> Value:
    name, args = node.name.lower(), node.args
    if name in distributions.NAMES or name.startswith("scipy."):
        return laws.named(scope, node, context)
    if name == "fit" and "law" in dict(node.keywords):  # as it is written out with its data
        return scope.lower(dict(node.keywords)["law"], Context.FIXED)
    if name == "fit" and name not in scope.entities:
        raise InputError("write `fit(file='log.csv', family='weibull', column='Hours', failed='State')`")
    if name not in _SIGNATURES:
        return _point_of_curve(scope, node, context)
    counts, use = _SIGNATURES[name]
    if name == "exp" and node.keywords:
        raise InputError("`exp` is the exponential function; the distribution is `exponential`")
    wrong = [key for key, _ in node.keywords if key not in measures.KEYWORDS.get(name, ())]
    if name in measures.FUNCTIONS and wrong and wrong[0] in ("over", "discount"):
        takers = listed([own for own, keys in measures.KEYWORDS.items() if wrong[0] in keys])
        raise InputError(f"`{name}` takes no `{wrong[0]}`; only {takers} do")
    if wrong or len(args) not in counts:
        raise InputError(f"`{name}` is given the wrong arguments; write it as in `{use}`")
    if name in measures.FUNCTIONS:
        scope.require(context, Context.MEASURE, f"{name}(...)")
        return measures.call(scope, node)
    if name in ("down", "capacity") or name in _OF_STATE:
        scope.require(context, Context.STATE, f"{name}(...)")
        return _of_state(scope, name, args[0]) if args else scope.assemblies.capacity(None)
    if name in ("mean", "sd", "cdf", "laplace", "quantile"):
        spreads = name in ("sd", "cdf", "quantile")
        with scope.having(of_one_history=spreads):
            law = scope.lower(args[0], context if spreads and context is Context.MEASURE else Context.FIXED)
        if (
            context is Context.MEASURE
            and name not in ("mean", "laplace")
            and not isinstance(law, Distribution)
        ):
            return measures.spread(
                scope, name, scope.not_a_law(law), *(scope.amount(arg, context) for arg in args[1:])
            )
        if not isinstance(law, Distribution):
            raise InputError(
                f"`{name}` takes a distribution, as in `{use}`; a time average is `average(...)`"
            )
        return pointwise(
            partial(_of_law, scope, name, law), *(scope.amount(arg, context) for arg in args[1:])
        )
    op = scope.algebra.op
    if name in ("age", "draw", "chance"):
        return _on_demand(scope, name, args[0], context)
    if name == "if":
        if isinstance(test := scope.condition(args[0], context), Const):
            return scope.lower(args[1 if test.value else 2], context)
        return pointwise(partial(op, name), test, *scope.each(scope.amount, args[1:], context))
    if name in _JOINED:
        sign, empty = _JOINED[name]
        terms = scope.spread(scope.amount if name == "sum" else scope.condition, args, context)
        return pointwise(partial(op, sign), *terms or [Const(empty)])
    if name == "at_least":
        total = pointwise(partial(op, "+"), *scope.spread(scope.condition, args[1:], context) or [Const(0.0)])
        return pointwise(partial(op, ">="), total, scope.amount(args[0], context))
    values = (scope.spread if name in ("min", "max") else scope.each)(scope.lower, args, context)
    if not values:
        raise InputError(f"`{name}` has nothing to choose from")
    if name in ("min", "max") and any(isinstance(value, Distribution) for value in values):
        return _extreme(name, values)
    return pointwise(partial(op, name), *map(scope.not_a_law, values))


def _on_demand(scope: Scope, name: str, node: Node, context: Context) -> Expr:
    scope.require_on_demand(name)
    scope.require(context, Context.STATE, f"{name}(...)")
    if name == "age":
        found = scope.parts_at(node) if isinstance(node, Name) and not node.state else ()
        if len(found) != 1 or scope.members(found[0]).count > 1 or not scope.members(found[0]).plain:
            raise InputError("`age` takes one unit that has a `life`, as in `age(pump)` or `age(pump[2])`")
        return scope.algebra.leaf(Level("age", found[0]))
    scope.draws += 1
    if name == "draw":
        return scope.algebra.leaf(Draw(scope.draws, laws.unchanging(scope.lower(node, context), "`draw`")))
    draw, chance = scope.algebra.leaf(Draw(scope.draws)), scope.amount(node, context)
    assert not isinstance(chance, Curve)
    if isinstance(chance, Const) and not 0 <= chance.value <= 1:
        raise InputError(f"a chance lies between 0 and 1, but this is {short(chance.value)}")
    return scope.algebra.op("chance", chance, draw)


def _of_state(scope: Scope, name: str, node: Node) -> Expr:
    if not isinstance(node, Name) or node.state or (name in _OF_STATE and node.index is not None):
        raise InputError(f"`{name}` takes a name, as in `{_SIGNATURES[name][1]}`")
    if name == "capacity":
        return scope.assemblies.capacity(node)
    if name != "down":
        return scope.level(name, scope.find(node.text, _OF_STATE[name]).name)
    return scope.algebra.op("+", *map(scope.assemblies.down, scope.assemblies.of(node)))


def _of_law(scope: Scope, name: str, law: Distribution, *args: Expr) -> Expr:
    numbers = [arg.value for arg in args if isinstance(arg, Const)]
    if len(numbers) < len(args):
        raise InputError(f"the second argument of `{name}` must be a number or a parameter")
    if name == "laplace" and not 0 <= numbers[0] < math.inf:
        raise InputError(f"`laplace` needs a finite s of 0 or more, not {short(numbers[0])}")
    if name == "quantile" and not 0 <= numbers[0] <= 1:
        raise InputError(f"`quantile` needs a chance from 0 to 1, not {short(numbers[0])}")
    value = float(getattr(law, "ppf" if name == "quantile" else name)(*numbers))
    if math.isnan(value):
        raise InputError(f"`{name}` is not defined for `{clip(law)}`")
    return scope.algebra.noted(name, (law, *numbers), Const(value))


def _extreme(name: str, values: list[Value]) -> Distribution:
    if len(values) > 20 or not all(isinstance(value, Distribution | Const) for value in values):
        raise InputError(f"`{name}` of distributions takes up to 20 distributions and fixed times")
    times = (laws.unchanging(value, f"`{name}`") for value in values)
    return reduce(distributions.longer if name == "max" else distributions.shorter, times)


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
    word = _ALSO_CALLED.get(node.name.lower(), node.name)
    hint = measures.complement_meant(word, known) or suggest(word, known, "see the format's reference")
    raise InputError(f"unknown function `{clip(node.name)}`{'; write `*` to multiply' if entity else hint}")
