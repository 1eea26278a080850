"""The unit in a table's heading or cell, and the conversion of its numbers."""

from __future__ import annotations

import re
from typing import NamedTuple

from simrel.errors import InputError
from simrel.files import cells
from simrel.model.expressions.syntax import plain_signs
from simrel.model.time_units import converted, unit_of

SAY_TIME_UNIT = 'say to what they convert, as in `time_unit = "h"`'
_SCALES = {"": 1.0, "k": 1e3, "thousand": 1e3, "million": 1e6, "mio": 1e6, "billion": 1e9}
_NAMED_RATES = {"fit": "/1e9 h", "fits": "/1e9 h", "fpmh": "/1e6 h"}
_PER = re.compile(r"^(?:1|failures?|repairs?|f|次)? ?(?:/|per(?= )|每) ?")
_INVERSE = re.compile(r" ?\^?\(?(?:-1|⁻¹)\)?$")
_SCALED = re.compile(
    r"(?:10 ?(?:\^|\*\*) ?([0-9]{1,2})|([0-9][0-9,]{0,12}(?:e\+?[0-9]{1,2})?)|([a-z]+ ))? ?(.*)"
)
_WITH_UNIT = re.compile(r"(.{0,40}?[0-9.,]) ?([^\W\d]{1,10}\.?)")
_POWERS = {ord(raised): f"^{n}" for n, raised in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹") if n != 1}


class Unit(NamedTuple):
    """``scale`` times a unit of time; or with ``per``, one over that."""

    time: str
    scale: float = 1.0
    per: bool = False

    def __str__(self) -> str:
        return f"{'per ' * self.per}{f'{self.scale:.15g} ' * (self.scale != 1)}{self.time}"

    def convert(self, number: float, to: str) -> float:
        """A time in that unit, or a rate per that unit."""
        found = (
            converted(number, to, self.time) / self.scale
            if self.per
            else converted(number * self.scale, self.time, to)
        )
        return float(f"{found:.15g}")


def counted_in(text: str) -> str:
    """A unit without what makes a rate of it: `cycle` for `failures/cycle`."""
    text = text.removeprefix("in ")
    return _INVERSE.sub("", text) if _INVERSE.search(text) else _PER.sub("", text)


def read_unit(text: str) -> Unit | None:
    """As in `h`, `in years`, `1000 h`, `per 1e6 h`, `1/y` or `FIT`."""
    text = text.translate(_POWERS).replace("_", " ").casefold().strip(" .[]()").removeprefix("in ")
    text = _NAMED_RATES.get(text, text)
    bare = counted_in(text)
    match = _SCALED.fullmatch("k h" if bare in ("kh", "khr", "khrs") else bare)
    assert match or "\n" in bare
    power, number, word, rest = match.groups("") if match else ("", "", "", "")
    scale = (
        10.0 ** int(power)
        if power
        else float(number.replace(",", ""))
        if number
        else _SCALES.get(word.strip())
    )
    return Unit(time, scale, bare != text) if (time := unit_of(rest)) and scale else None


def split_cell(cell: cells.Cell) -> tuple[cells.Cell, Unit | None]:
    """`12000 h` as its number and its unit."""
    match = _WITH_UNIT.fullmatch(plain_signs(cell)) if isinstance(cell, str) and cell[-1:] > "9" else None
    if match and (unit := read_unit(match[2])) and cells.is_number(match[1]):
        return match[1], unit
    return cell, None


def in_model_unit(number: float, unit: Unit | None, to: str | None, rate: bool = False) -> float:
    """A time, or a rate, that a cell or its heading gives in this unit."""
    if unit is None:
        return number
    if unit.per and not rate:
        raise InputError("its unit is that of a rate, but a time is needed here")
    to = to or unit.time
    unit = unit._replace(per=rate)
    return number if (unit.time, unit.scale) == (to, 1) else unit.convert(number, to)
