"""What the text of a cell means, however its number is written."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from simrel.errors import InputError
from simrel.model.expressions.syntax import plain_signs
from simrel.model.problems import clip


@dataclass(frozen=True)
class Unusable:
    """A cell that holds no value that can be used, such as a date. That matters only if it is asked for."""

    why: str


Cell = str | int | float | Unusable | None
Rows = dict[int, list[Cell]]  # by row number; empty rows, and empty cells at a row's end, are left out

NO_VALUE = ("n/a", "n.a.", "nan", "null", "tbd", "?", "-", "--", "–", "—")
_NUMBER = re.compile(r"([-+]?) ?([0-9.,][0-9.,' ]{0,400}?)([eE][-+]?[0-9]{1,4})? ?(%?)")
_DATE = re.compile(
    r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}|[0-9]{1,2}-[A-Za-z]{3}|[0-9]+:[0-9]{2}(:[0-9]{2})?"
)
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPACES = str.maketrans(
    dict.fromkeys("\xa0\u2007\u2009\u202f\u3000", " ") | dict.fromkeys("\u200b\ufeff\u200e\u200f")
)


def _grouped(decimal: str) -> re.Pattern[str]:
    marks = ".,' ".replace(decimal, "")
    thousands = rf"[1-9][0-9]{{0,2}}([{marks}])(?:[0-9]{{3}}\1)*[0-9]{{3}}"
    lakhs = rf"[1-9][0-9]?([{marks}])(?:[0-9]{{2}}\2)+[0-9]{{3}}"
    return re.compile(rf"(?:{thousands}|{lakhs}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+")


_WITH_DECIMAL = {mark: _grouped(mark) for mark in ".,"}


def tidy(text: str) -> str | None:
    """Text without stray spaces, or the wrappings that keep a number as text. None if nothing is left."""
    text = (text if text.isascii() else text.translate(_SPACES)).strip()
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1].strip()
    elif text.startswith("'") and _NUMBER.fullmatch(text[1:]):
        text = text[1:]
    return text or None


def _readings(text: str) -> dict[str, float]:
    """For each decimal mark under which the text is a number, that number."""
    if not (match := _NUMBER.fullmatch(plain_signs(text))):
        return {}
    sign, digits, exponent, percent = match.groups("")
    found = {}
    for mark, pattern in _WITH_DECIMAL.items():
        # Nobody marks thousands in 1,234E-05.
        if pattern.fullmatch(digits) and not (exponent and _EITHER.fullmatch(digits) and mark not in digits):
            bare = re.sub(f"[^0-9{mark}]", "", digits).replace(",", ".")
            found[mark] = float(f"{sign}{bare}e{int(exponent[1:] or 0) - 2 * len(percent)}")
    return found


def is_number(cell: Cell) -> bool:
    return isinstance(cell, int | float) or (isinstance(cell, str) and bool(_readings(cell)))


def decimal_mark(cell: Cell) -> str | None:
    """The decimal mark that this cell shows its table to use, if it does."""
    readings = _readings(cell) if isinstance(cell, str) and ("." in cell or "," in cell) else {}
    return next(iter(readings)) if len(readings) == 1 else None


def value(cell: Cell, decimal: str | None, shown: bool = False) -> str | int | float | None:
    """A number, or text.

    ``1,234`` and ``1.234`` need the table's ``decimal`` mark. To be thousands, other cells must have
    ``shown`` it.
    """
    if isinstance(cell, Unusable):
        raise InputError(cell.why)
    if not isinstance(cell, str):
        return cell
    if len(cell) < 16 and cell.isascii() and cell.isdigit():
        return int(cell)
    if cell.startswith(("#", "=")):
        raise InputError(f"`{clip(cell)}` is a spreadsheet's formula or error, not a value; mend the cell")
    if cell.lower() in NO_VALUE:
        raise InputError(
            f"`{cell}` is not a value; give one, remove the row, or leave the cell empty if it is optional"
        )
    readings = _readings(cell)
    if not readings:
        if _DATE.fullmatch(cell):
            raise InputError(f"`{cell}` looks like a date or a time of day; write a plain number")
        return cell
    if len(set(readings.values())) > 1:
        if decimal is None or not (shown or decimal in plain_signs(cell)):
            low, high = sorted(readings.values(), key=abs)
            raise InputError(f"`{cell}` could be {low:g} or {high:g}; write {low:.4f} or {high:g}")
        return readings[decimal]
    number = next(iter(readings.values()))
    if math.isinf(number):
        raise InputError(f"`{clip(cell)}` is too large; numbers reach to about 1e308")
    return int(number) if cell.isdigit() and number < 2**53 else number


def marks_thousands(cell: Cell, decimal: str | None) -> bool:
    """Whether only the table's decimal mark says that it does."""
    return isinstance(cell, str) and bool(_EITHER.fullmatch(cell)) and str(decimal) not in cell
