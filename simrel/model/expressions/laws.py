"""Laws in expressions: by name, combined, and reading the state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import lru_cache, reduce
from typing import TYPE_CHECKING, Any

from simrel.errors import InputError
from simrel.model import distributions
from simrel.model.distributions import Distribution
from simrel.model.distributions.combinations import added, scaled
from simrel.model.expressions.algebra import Curve
from simrel.model.expressions.arithmetic import describe, short
from simrel.model.expressions.context import Context
from simrel.model.expressions.syntax import Call, Node
from simrel.model.expressions.terms import ONE, Const, Expr
from simrel.model.problems import clip

if TYPE_CHECKING:
    from simrel.model.expressions.scope import Scope, Value

ONLY_THESE = (
    "only `exponential(rate=EXPRESSION)`, `fixed(EXPRESSION)` and `EXPRESSION * LAW` may read the state; "
    "to make any other time follow it, give a `speed`"
)


@dataclass(frozen=True, repr=False)
class StateLaw(Distribution):
    """A law that reads the state: its draw is multiplied by ``factor``, and runs down at ``speed``."""

    speed: Expr = ONE
    factor: Expr = ONE


def reading_state(
    scope: Scope, law: Distribution, text: str, speed: Expr = ONE, factor: Expr = ONE
) -> Distribution:
    own: dict[str, Any] = {field.name: getattr(law, field.name) for field in fields(law)} | {"text": text}
    for key, more in (("speed", speed), ("factor", factor)):
        own[key] = scope.algebra.op("*", *([x for x in (own.get(key, ONE), more) if x != ONE] or [ONE]))
    return StateLaw(**own)


def unchanging(value: Value, use: str) -> Distribution:
    """A law that does not read the state, or a number as a fixed time."""
    if isinstance(value, Const):
        return fixed(value.value)
    if not isinstance(value, Distribution) or isinstance(value, StateLaw):
        raise InputError(f"{use} takes distributions and fixed times; {ONLY_THESE}")
    return value


def combined(scope: Scope, signs: Sequence[str], args: list[Any]) -> Distribution:
    """A sum of independent times, or a multiple of one."""
    if signs[0] == "+":
        return reduce(added, (unchanging(arg, "a sum of times") for arg in args))
    places = [n for n, arg in enumerate(args) if isinstance(arg, Distribution)]
    law = args[places[0]]
    if len(places) > 1 or (places[0] and signs[places[0] - 1] == "/"):
        raise InputError(
            f"`{clip(law)}` is a distribution, which can only be added to or multiplied by a number"
        )
    if any(isinstance(arg, Curve) for arg in args):
        raise InputError(f"`{clip(law)}` is a distribution, which cannot be multiplied by a range")
    factor = scope.algebra.series(signs, *(ONE if arg is law else scope.not_a_law(arg) for arg in args))  # type: ignore[arg-type]
    if not isinstance(factor, Const):
        return reading_state(scope, law, f"({describe(factor)}) * {law}", factor=factor)
    if not 0 <= factor.value < math.inf:
        raise InputError(f"a time cannot be multiplied by {short(factor.value)}")
    if isinstance(law, StateLaw):
        return reading_state(scope, law, f"{short(factor.value)} * {law}", factor=factor)
    return scaled(law, factor.value)


def named(scope: Scope, node: Call, context: Context) -> Distribution:
    """A law from its name and arguments."""
    name = node.name.lower() if "." not in node.name else "scipy." + node.name.partition(".")[2]
    context = context if context is Context.STATE else Context.FIXED
    given = [*(("value", arg) for arg in node.args), *node.keywords]
    if context is Context.STATE and len(given) == 1 and (name, given[0][0]) in _READ_STATE:
        value = scope.amount(given[0][1], context)
        if not isinstance(value, Const):
            shown = describe(value)  # type: ignore[arg-type]
            if name == "fixed":
                return reading_state(scope, fixed(1.0), f"fixed({shown})", factor=value)  # type: ignore[arg-type]
            unit = _build(name, (), (("rate", 1.0),))
            return reading_state(scope, unit, f"exponential(rate={shown})", speed=value)  # type: ignore[arg-type]
    keywords = {}
    for key, own in node.keywords:
        if (name, key) == ("hazard", "rate"):
            rate: Any = scope.amount(own, Context.AGE)
            # As text, with the parameters' values filled in to the last digit.
            keywords[key] = rate.value if isinstance(rate, Const) else describe(rate, 10**7, repr)
        else:
            keywords[key] = _argument(scope, own, context, laws=(name, key) == ("mixture", "laws"))
    return _build(name, tuple(_argument(scope, arg, context) for arg in node.args), tuple(keywords.items()))


_READ_STATE = (("exponential", "rate"), ("fixed", "value"))


def _argument(scope: Scope, node: Node, context: Context, laws: bool = False) -> Any:
    def plain(value: Value) -> Any:
        if isinstance(value, tuple):
            return tuple(map(plain, value))
        if laws:
            return (law := unchanging(value, "`mixture`")), law.text  # equal laws may differ in text
        if not isinstance(number := scope.not_a_law(value), Const):
            raise InputError(f"`{clip(describe(number))}` changes with the system's state; {ONLY_THESE}")  # type: ignore[arg-type]
        return number.value

    if isinstance(node, tuple) and all(isinstance(item, float) for item in node) and not laws:
        return node
    return plain(scope.lower(node, context))


def _as_lists(value: Any) -> Any:
    if isinstance(value, tuple) and value and isinstance(value[0], Distribution):
        return value[0]
    return list(map(_as_lists, value)) if isinstance(value, tuple) else value


@lru_cache(maxsize=1024)
def _build(name: str, args: tuple[Any, ...], keywords: tuple[tuple[str, Any], ...]) -> Distribution:
    # The points of a sweep share the laws that they do not vary, and so what has been computed of them.
    return distributions.build(name, _as_lists(args), {key: _as_lists(value) for key, value in keywords})


def fixed(time: float) -> Distribution:
    return _build("fixed", (time,), ())
