"""The unit of a column of times or rates: anywhere in its heading, or in a column of its own."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

from simrel.errors import InputError
from simrel.files.cells import is_number
from simrel.files.columns import name_and_unit
from simrel.files.layout import split_heading
from simrel.files.tables import Table, letters
from simrel.files.units import Unit, read_unit, split_cell
from simrel.model.expressions.syntax import plain_signs
from simrel.model.problems import clip
from simrel.model.time_units import unit_of

_JOINT = re.compile(
    r"_|(?<=[a-z])(?<!Uo)(?=[A-Z])|(?<=\w\w)(?=(?i:hours|hrs|days|weeks|months|years|stunden)\b)"
    r"|(?=小[时時]|分钟|天)|(?<=小[时時]|分钟)|(?<=天)"
)
_PLURAL = re.compile(r"(?i)(second|minute|hour|hr|day|week|month|year|yr)\(s\)")
_FACTOR = re.compile(
    r"(?i)(?<![\w-])(10 ?(\^|\*\*)|10[³⁶⁹]|1e\+?[0-9]|1?(,?000)+(?![0-9a-gi-rt-z])|[x×] ?10|k ?h)"
    r"|thousand|illion|\bmio\b|(\bin|\bper|/) ?[0-9]+ ?[a-z]"
)
_EFFORT = re.compile(
    r"(?i)\b(man|person|labou?r|(work(ing)?|business)(?=[ -]*(day|week)))[ -]*(h|hrs?|(hour|day|week)s?)\b"
)
_EVERYDAY = {"a", "s", "w", "second", "std"}  # within a heading, these are other words
_DOUBTFUL = {*_EVERYDAY, "h", "d", "y", "min", "sec", "mo"}
_EACH = {"hourly": "h", "daily": "d", "weekly": "wk", "monthly": "month", "yearly": "y", "annual": "y"}
_OF_UNITS = {"unit", "units", "uom", "einheit", "unité", "unidad", "单位"}


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", _JOINT.sub(" ", text))


def heading_unit(table: Table, at: int, to: str | None, rate: bool = False) -> str:
    """The text of the unit, which may be unknown. One in doubt is refused if it is surely not ``to``."""
    heading = _PLURAL.sub(r"\1s", plain_signs(table.headings[at][:200]))
    bracket, given = split_heading(heading)[1], name_and_unit(heading)[1]
    for inner in (bracket, *re.findall(r"[(\[](.*?)[)\]]", heading)):
        if read_unit(inner) or "%" in inner:
            return inner
    text, every = _JOINT.sub(" ", heading), _words(heading)
    words = [word for word in every if unit_of(word)]
    if not words or (len(heading) == 1 and heading.isascii()):
        each = [f"per {_EACH[word]}" for word in map(str.casefold, every) if rate and word in _EACH]
        return given or (heading if len(heading) > 2 and read_unit(heading) else "".join(each[:1]))
    sure = [word for word in words if word.casefold() not in _DOUBTFUL]
    last = every[-1]  # a lone capital is rather a label, as in `Pump D`
    if not sure and unit_of(last) and last != "A" and (len(last) > 1 or last.islower() or text.isupper()):
        sure = [last]
    units = {unit_of(word) for word in sure or words if sure or word.casefold() not in _EVERYDAY}
    if factor := units and _FACTOR.search(text):
        for whole in (given, heading):
            if (unit := read_unit(whole)) and unit.scale != 1:
                return whole
    elif effort := _EFFORT.search(text):
        bracket = bracket or effort[0]
    elif sure and len(units) == 1 and not re.search(rf"[0-9][ -]*{sure[0]}\b", text):
        return "per " * bool(re.search(rf"(?i)(\bper|/|每) *{sure[0]}\b", text)) + sure[0]
    if factor or (to and units - {to}):
        doubt = f"{table.name}, column {letters(at)}: the unit of `{clip(table.headings[at])}` is not clear"
        mend = f"end the heading with it in brackets, as in `({'per ' * rate}{'1000 ' * bool(factor)}h)`"
        if to and (factor or _EFFORT.search(text)):
            raise InputError(f"{doubt}; {mend}")
        table.notices.append(f"{doubt}, so its numbers were taken as they stand; {mend}")
    return bracket


def unit_columns(
    table: Table, headed: Mapping[int, str], taken: Collection[int], to: str | None, alike: bool = False
) -> dict[int, int]:
    """For each column of times that has one, the column of its units.

    ``headed`` has the units in their headings. Times that are ``alike``, as a log's are, share such a column.
    """
    words = [set(map(str.casefold, _words(heading))) for heading in table.headings]
    holders = [at for at, own in enumerate(words) if at not in taken and (own & _OF_UNITS or not own)]
    holders = [at for at in holders if table.cells(at) and not all(map(is_number, table.cells(at)))]
    if not holders:
        return {}
    numeric = {at for at in range(len(words)) if any(map(is_number, table.cells(at)))}
    bare = [at for at, unit in headed.items() if not unit and at in numeric]
    found, loose = dict[int, int](), dict[int, set[str]]()
    for at in holders:
        texts, rest = set(map(str, table.cells(at))), words[at] - _OF_UNITS - {"of", "measure", "time"}
        known = set(filter(read_unit, texts))
        if named := [n for n, own in enumerate(words) if rest and rest <= own and n not in holders]:
            found |= {n: at for n in named if n in headed and (known or to)}
        elif any(len(text) > 1 for text in known) or (known == texts and "A" not in texts):
            loose[at] = known
    for at in loose:
        free = [n for n in bare if n not in found]
        if at - 1 in numeric and at - 1 not in taken and "time" not in words[at]:
            continue  # it may belong to that column
        if len(loose) == 1 and (alike or "time" in words[at]):
            found |= dict.fromkeys(free, at)
        else:
            found |= dict.fromkeys([n for n in (at - 1, at + 1) if n in free][:1], at)
    for at, known in loose.items():
        if (left := [n for n in bare if n not in found]) and _vary(known, to):
            heading = clip(table.headings[left[0]])
            raise InputError(
                f"{table.name}, column {letters(at)}: it holds units, but is it for `{heading}`? Say that "
                f"one's unit in its heading, as `{heading} (h)`, or in a column headed `{heading} unit`"
            )
    return found


def told_of(table: Table, holders: Mapping[int, int]) -> list[str]:
    """Notices of the columns of units."""
    return [
        f"{table.name}: column {letters(holder)} was read as the unit of `{clip(table.headings[at])}`"
        for at, holder in holders.items()
    ]


def _vary(texts: Collection[str], to: str | None) -> bool:
    """Whether these units differ from each other, or from ``to``."""
    return len({unit[:2] for unit in map(read_unit, [*texts, to or ""]) if unit}) > 1


def take_units(
    table: Table, headed: Mapping[int, str], holders: Mapping[int, int], to: str | None, problems: list[str]
) -> dict[tuple[int, int], Unit]:
    """By row and column, the units that are cut off cells such as `12000 h`, or stand in the ``holders``."""
    found, wrong = dict[tuple[int, int], Unit](), dict[str, str]()
    for at, holder in ((at, holders.get(at)) for at in headed):
        needed = holder is not None and not headed[at] and _vary(set(map(str, table.cells(holder))), to)
        for number, row in table.rows.items():
            if at >= len(row) or row[at] is None:
                continue
            row[at], unit = split_cell(row[at])
            if not unit and holder is not None:
                text = row[holder] if holder < len(row) else None
                if not (unit := read_unit(str(text or ""))) and is_number(row[at]) and (text or needed):
                    cause = f"`{clip(text)}` is not a known unit of time" if text else "the unit is missing"
                    wrong.setdefault(cause, table.place(number, holder))
            if unit:
                found[number, at] = unit
    problems += [f"{place}: {cause}; write s, min, h, d, wk, month or y" for cause, place in wrong.items()]
    return found
