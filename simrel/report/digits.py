"""Numbers written with the digits that are known, and no more."""

from __future__ import annotations

import math
from decimal import Decimal
from itertools import pairwise
from typing import Any

MISSING = "-"
EXACT_DIGITS = 7
_FLOAT_DIGITS = 16


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def place_of(value: float | None, low: float | None, high: float | None) -> int | None:
    """The power of ten of the last digit worth showing: the half-width keeps two digits.

    None where the interval says nothing, because it is missing, unbounded or a single point.
    """
    known = sorted(end for end in (low, value, high) if end is not None and math.isfinite(end))
    arms = [upper - lower for lower, upper in pairwise(known) if upper > lower]
    if not arms:
        return None
    # The shorter arm of a lopsided interval must show, unless it is next to nothing.
    return _magnitude(min(max(min(arms), max(arms) / 100), 1e308)) - 1


def rounded(value: float | None, place: int | None) -> str:
    """The value, to this power of ten."""
    if value is None or not math.isfinite(value) or place is None:
        return exact(value)
    if value == 0:
        return "0"
    place = max(place, _magnitude(value) - _FLOAT_DIGITS + 1)
    number = Decimal(float(value)).quantize(Decimal(1).scaleb(place))
    if number == 0:
        return "0"
    size = number.adjusted()
    if -4 <= size < 7 or (size > 0 and place <= 0):
        return f"{number:f}"
    return f"{number.scaleb(-size):f}e{size:+03d}"


def exact(value: float | None, error: float | None = None, place: int | None = None) -> str:
    """A value with no sampling error: seven digits, counted after the nines of a probability near 1.

    It goes at least one digit past ``place``, that of an estimate beside it, and stops at its ``error``.
    """
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if value == 0:
        return "0"
    first = _magnitude(1 - value if 0.99 < value < 1 else value)
    last = first - EXACT_DIGITS + 1
    if place is not None:
        last = min(last, place - 1)
    if error and math.isfinite(error):
        last = max(last, min(_magnitude(error), first))
    text = rounded(value, last)
    digits, mark, power = text.partition("e")
    if "." in digits and float(text) == value:  # 0.5, not 0.5000000
        digits = digits.rstrip("0").rstrip(".")
    return digits + mark + power


def interval(low: float | None, high: float | None, place: int | None) -> str:
    below, above = is_number(low), is_number(high)
    if below and above:
        return "certain" if low == high else f"{rounded(low, place)} to {rounded(high, place)}"
    if below:
        return f"above {rounded(low, place)}"
    return f"below {rounded(high, place)}" if above else MISSING


def rough(value: float | None, digits: int = 2) -> str:
    """A difference or an error, of which only the size matters."""
    if value is None or not math.isfinite(value) or value == 0:
        return exact(value)
    return rounded(value, _magnitude(value) - digits + 1)


def readable(value: float) -> str:
    """A figure in a sentence: three digits, or four if it is whole by then, with the thousands marked."""
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.3g}".replace("inf", "infinite")
    return f"{float(f'{value:.4g}'):,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def given(value: Any) -> str:
    """A parameter's value or a claim, as its author would have typed it."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return MISSING
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def _magnitude(value: float) -> int:
    return Decimal(repr(abs(float(value)))).adjusted()
