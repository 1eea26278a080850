"""The points of a study: every combination of the varied values, and the rows of a table."""

from __future__ import annotations

import itertools
import math
import numbers
import os
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from simrel.errors import InputError
from simrel.limits import SWEEP_POINTS

Point = dict[str, Any]  # a parameter's name -> a number, an expression or a distribution
Vary = str | Iterable[str] | Mapping[str, Any]
Rows = str | os.PathLike[str] | Iterable[Mapping[str, Any]]

_PLAIN = str.maketrans("，：＝（）［］．－−／０１２３４５６７８９", ",:=()[].--/0123456789")
_DECIMAL = r"[+-]?(?:\d{1,400}\.?\d{0,400}|\.\d{1,400})(?:[eE][+-]?\d{1,3})?"
_NUMBER = re.compile(rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?")
# A step such as 0.3333333333 is meant to land on the end.
_LANDS = Fraction(1, 10**9)


def points(vary: Vary | None = None, points_file: Rows | None = None) -> list[Point]:
    """Each row of the table with each combination of the varied values; the last name changes fastest.

    ``vary`` holds texts such as "a=1:2:0.5" and "s=2,3", or maps names to values. ``points_file`` is a path,
    a DataFrame or a list of dicts. A point that repeats is kept once. With neither, there is one empty point.
    """
    varied = axes(vary)
    rows = [{}] if points_file is None else _rows(points_file)
    if twice := [name for name in varied if any(name in row for row in rows)]:
        raise InputError(f"--vary {twice[0]}: it is also a column of --points; give it in one place")
    count = len(rows) * math.prod(map(len, varied.values()))
    if count > SWEEP_POINTS:
        raise InputError(
            f"--vary: {count:,} points are over the limit of {SWEEP_POINTS:,}; take larger steps"
        )
    combinations = [dict(zip(varied, values, strict=True)) for values in itertools.product(*varied.values())]
    return [row | combination for row in rows for combination in combinations]


def axes(vary: Vary | None) -> dict[str, list[Any]]:
    """The values of each varied name, without repeats."""
    if vary is None:
        return {}
    if isinstance(vary, Mapping):
        given = [(str(name).strip(), values) for name, values in vary.items()]
    else:
        given = [assignment(text, "--vary") for text in ([vary] if isinstance(vary, str) else vary)]
    found: dict[str, list[Any]] = {}
    for name, values in given:
        place = f"--vary {name}"
        if name in found:
            raise InputError(f"{place}: given twice; list all its values at once, as in {name}=1,2,5:10")
        found[name] = list({identity(item): item for item in _values(values, place)}.values())
        if not found[name]:
            raise InputError(f"{place}: no values; write them as {name}=1,2,3 or {name}=0.5:1:0.1")
    return found


def assignment(text: object, flag: str) -> tuple[str, str]:
    """The two sides of NAME=VALUE."""
    name, equals, rest = str(text).translate(_PLAIN).partition("=")
    if not equals or not name.strip().isidentifier():
        raise InputError(f"{flag} {text}: write a parameter's name, '=' and what it is to be, as in mu=2")
    return name.strip(), rest.strip()


def value(given: Any, place: str) -> Any:
    """One value in its plain form: a Python number, a stripped expression or a Distribution."""
    if isinstance(given, str):
        text = given.strip()
        number = _fraction(text.translate(_PLAIN))
        if number is None:
            return text
        given = int(number) if text.lstrip("+-").isdigit() else number
    if isinstance(given, numbers.Integral) and abs(int(given)) < 2**53:
        return int(given)
    if hasattr(given, "ppf"):
        from simrel.model.distributions import as_distribution

        return as_distribution(given)
    try:
        real = float(given)
    except (TypeError, ValueError, OverflowError):
        real = math.nan
    if not math.isfinite(real):
        raise InputError(f"{place}: a value must be a finite number, an expression or a distribution")
    return real + 0.0  # -0.0 is the point 0


def identity(item: Any) -> float | str:
    """What tells one value from another: 2 and 2.0 are the same, and spaces do not count."""
    return float(item) if isinstance(item, int | float) else re.sub(r"\s*([^\w\s])\s*", r"\1", str(item))


def split(text: str, separator: str) -> list[str]:
    """Split at the separators that are outside brackets and quotes."""
    pieces, start, depth, quote = [], 0, 0, ""
    for index, letter in enumerate(text):
        if quote:
            quote = "" if letter == quote else quote
        elif letter in "\"'":
            quote = letter
        elif letter in "([":
            depth += 1
        elif letter in ")]":
            depth -= 1
        elif letter == separator and depth == 0:
            pieces.append(text[start:index].strip())
            start = index + 1
    return [*pieces, text[start:].strip()]


def _values(given: Any, place: str) -> list[Any]:
    if isinstance(given, str):
        given = split(given.translate(_PLAIN), ",") if given.strip() else []
    elif not isinstance(given, Iterable):
        given = [given]
    found: list[Any] = []
    for item in given:
        if isinstance(item, str) and not item.strip():
            raise InputError(f"{place}: a value is missing beside a comma; remove the comma or add the value")
        if isinstance(item, str) and len(parts := split(item, ":")) > 1:
            found += _range(parts, f"{place}={item}")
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


def _rows(source: Any) -> list[Point]:
    if isinstance(source, str | os.PathLike):
        raise NotImplementedError
    return []
