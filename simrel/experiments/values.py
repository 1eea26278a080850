"""Parameters' names and values as flags give them: NAME=VALUE, lists and ranges."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from simrel.errors import InputError
from simrel.limits import SWEEP_POINTS
from simrel.model.distributions import as_distribution
from simrel.model.distributions.foreign import method
from simrel.model.expressions.syntax import canonical, parse, plain_signs
from simrel.model.problems import clip, suggest

_DECIMAL = r"[+-]?(?:\d{1,400}\.?\d{0,400}|\.\d{1,400})(?:[eE][+-]?\d{1,3})?"
_NUMBER = re.compile(rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?")
_DOTTED = re.compile(rf"({_DECIMAL})\s*(?:(?<!\.)\.{{2,3}}|…|~|to)\s*({_DECIMAL})")
# A step such as 0.3333333333 is meant to land on the end.
_LANDS = Fraction(1, 10**9)


def declared(name: object, parameters: Iterable[str], flag: str) -> str:
    """A parameter's name as the model spells it."""
    spelt = str(name).strip()
    for known in parameters:
        if canonical(known) == canonical(spelt):
            return known
    hint = suggest(spelt, parameters) or "; name it in the scenario's [parameters]"
    raise InputError(f"{flag}: `{clip(spelt)}` is not a parameter{hint}")


def assignment(text: object, flag: str) -> tuple[str, str]:
    """The two sides of NAME=VALUE."""
    name, equals, rest = str(text).replace("＝", "=").partition("=")
    if not equals or not name.strip().isidentifier():
        raise InputError(
            f"{flag} {clip(text)}: write a parameter's name, '=' and what it is to be, as in mu=2"
        )
    return name.strip(), rest.strip()


def value(given: Any, place: str) -> Any:
    """One value in its plain form: a Python number, a stripped expression or a Distribution."""
    if isinstance(given, str):
        text = given.strip()
        number = _fraction(plain_signs(text))
        if number is None:
            return text
        given = int(number) if plain_signs(text).lstrip("+-").isdigit() else number
    if isinstance(given, numbers.Integral) and abs(int(given)) < 2**53:
        return int(given)
    if method(given, "ppf"):
        return as_distribution(given)
    try:
        real = float(given)
    except (TypeError, ValueError, OverflowError):
        real = math.nan
    if not math.isfinite(real):
        raise InputError(f"{place}: a value must be a finite number, an expression or a distribution")
    return real + 0.0  # -0.0 is the point 0


def identity(item: Any) -> float | str:
    """What tells one value from another: 2 and 2.0 are the same, and spaces beside signs do not count."""
    if isinstance(item, int | float):
        return float(item)
    if not is_storable(item):
        return f"{item} at {id(item)}"
    return re.sub(r"""("[^"]*"|'[^']*')|\s*([^\w\s"'])\s*""", r"\1\2", str(item))


def is_storable(item: Any) -> bool:
    """Whether a file can hold it. A distribution that wraps a Python object has no expression."""
    try:
        return isinstance(item, int | float | str) or bool(parse(str(item)))
    except InputError:
        return False


def split(text: str, separator: str) -> list[str]:
    """Split at the separators that are outside brackets and quotes."""
    pieces, start, depth, quote = [], 0, 0, ""
    for index, letter in enumerate(map(plain_signs, text)):
        if quote:
            quote = "" if letter == quote else quote
        elif letter in ('"', "'"):
            quote = letter
        elif letter in ("(", "["):
            depth += 1
        elif letter in (")", "]"):
            depth -= 1
        elif letter == separator and depth == 0:
            pieces.append(text[start:index].strip())
            start = index + 1
    return [*pieces, text[start:].strip()]


def expand(given: Any, place: str) -> list[Any]:
    """The values in a list, or in its text, with each range written out."""
    if isinstance(given, str):
        given = split(given, ",") if given.strip() else []
    elif not isinstance(given, Iterable):
        given = [given]
    found: list[Any] = []
    for item in given:
        if isinstance(item, str) and not item.strip():
            raise InputError(f"{place}: a value is missing beside a comma; remove the comma or add the value")
        if isinstance(item, str) and (dots := _DOTTED.fullmatch(item.strip())):
            raise InputError(
                f"{place}={clip(item)}: a range has a colon; write {clip(':'.join(dots.groups()))}"
            )
        if isinstance(item, str) and len(parts := split(item, ":")) > 1:
            found += _range(list(map(plain_signs, parts)), f"{place}={clip(item)}")
        else:
            found.append(value(item, place))
        if len(found) > SWEEP_POINTS:
            raise InputError(f"{place}: more than the limit of {SWEEP_POINTS:,} values; give fewer")
    return found


def _fraction(text: str) -> Fraction | None:
    match = _NUMBER.fullmatch(text)
    if not match or not (divisor := Fraction(match[2] or 1)):
        return None
    return Fraction(match[1]) / divisor


def _range(parts: list[str], place: str) -> list[float]:
    """The arithmetic is exact, so that the third value of 0.1:1:0.1 is 0.3."""
    parts = [*parts, "1"] if len(parts) == 2 else parts
    given = [number for part in parts if (number := _fraction(part)) is not None]
    if len(parts) != 3 or len(given) != 3 or any(abs(number) > 1e300 for number in given):
        raise InputError(f"{place}: a range is three plain numbers, FIRST:LAST:STEP, as in 0.5:1:0.05")
    first, last, step = given
    if step == 0 or (last - first) * step < 0:
        raise InputError(
            f"{place}: steps of {parts[2]} never lead from {parts[0]} to {parts[1]}; mend the step"
        )
    if 0 < abs(last - first) < abs(step) * (1 - _LANDS):
        raise InputError(f"{place}: the step, {parts[2]}, is longer than the range; write FIRST:LAST:STEP")
    steps = (last - first) / step
    if steps >= SWEEP_POINTS:
        raise InputError(f"{place}: more than the limit of {SWEEP_POINTS:,} values; take a larger step")
    lands = abs(steps - round(steps)) <= _LANDS * steps
    found = [first + n * step for n in range(round(steps) if lands else math.floor(steps) + 1)]
    kind = int if all(part.lstrip("+-").isdigit() for part in parts) else float
    return [kind(number) for number in ([*found, last] if lands else found)]
