"""What a claim asserts: a value, and how far the truth may lie from it."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from simrel.errors import InputError
from simrel.model.expressions.syntax import plain_signs
from simrel.model.expressions.terms import Const, Measure
from simrel.model.problems import clip

_PLUS_OR_MINUS = re.compile(r"±|\+/?-")
_PLAIN = re.compile(r"[-+]?([0-9][0-9_]*\.?[0-9_]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")


@dataclass(frozen=True)
class Claim:
    """A value that a measure is said to have. ``lost`` is the error of evaluating its formula."""

    key: str
    measure: Measure
    value: float
    tolerance: float
    lost: float = 0.0


def pieces(text: str) -> list[str]:
    """The formula, and the tolerance if one is stated."""
    found = _PLUS_OR_MINUS.split(plain_signs(text))
    # In "exp(a+-b)" the signs are arithmetic.
    return found if len(found) == 2 and found[0].count("(") == found[0].count(")") else [text]


def of_text(text: str, number: Callable[[str], Const]) -> tuple[Const, float]:
    formula, *stated = pieces(text)
    value = number(formula)
    if stated:
        if not 0 <= (tolerance := number(stated[0]).value) < math.inf:
            raise InputError("the tolerance must be finite and not negative")
        return value, tolerance
    digits = plain_signs(formula).strip()
    if not _PLAIN.fullmatch(digits) or ("." not in digits and value.value.is_integer()):
        return value, 0.0
    return value, float(f"0.5e{Decimal(digits.replace('_', '')).as_tuple().exponent}")


def of_function(function: Callable[..., Any], parameters: Mapping[str, Any]) -> float:
    """Call a claim with the parameters that it names (``lambda_`` for ``lambda``), or a dict of all."""
    try:
        value = float(_call(function, dict(parameters)))
    except Exception as error:
        raise InputError(f"the function raised {type(error).__name__}: {clip(error, 200)}") from error
    if math.isnan(value):
        raise InputError("the function gave NaN")
    return value


def _call(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    arguments = inspect.signature(function).parameters.values()
    named = [arg for arg in arguments if arg.kind in (arg.POSITIONAL_OR_KEYWORD, arg.KEYWORD_ONLY)]
    sources = {arg.name: arg.name if arg.name in parameters else arg.name.removesuffix("_") for arg in named}
    keywords = {name: parameters[source] for name, source in sources.items() if source in parameters}
    if any(arg.kind is arg.VAR_KEYWORD for arg in arguments):
        keywords |= {name: value for name, value in parameters.items() if name not in sources.values()}
    takes_one = len(arguments) == 1 and next(iter(arguments)).kind is not inspect.Parameter.VAR_KEYWORD
    if takes_one and not keywords:
        return function(parameters)
    try:
        return function(**keywords)
    except TypeError:
        required = [arg for arg in arguments if arg.default is arg.empty]
        if not takes_one and len(required) != 1:
            raise
        return function(parameters)  # `lambda p: p["mu"]`, in a model that also has a parameter p
