"""Which column of a component table holds which key, and in what unit."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from simrel.errors import InputError
from simrel.files.cells import is_number
from simrel.files.layout import is_data, split_heading
from simrel.files.tables import Table, letters
from simrel.files.units import SAY_TIME_UNIT, Unit, counted_in, read_unit, split_cell
from simrel.model.problems import clip, closest, listed, suggest
from simrel.model.sections import AfterRepair, Component, Inspection, Preventive
from simrel.model.time_units import unit_of

# A shorthand's key, and which argument of its distribution it is.
SHORTHANDS = {
    "mttf": ("life", "mean"),
    "mtbf": ("life", "mean"),
    "failure_rate": ("life", "rate"),
    "beta": ("life", "shape"),
    "eta": ("life", "scale"),
    "mttr": ("repair", "mean"),
    "repair_rate": ("repair", "rate"),
}
_INNER: dict[str, Any] = {"inspection": Inspection, "preventive": Preventive, "after_repair": AfterRepair}
NESTED = {f"{outer}_{key}": (outer, key) for outer, section in _INNER.items() for key in section.file_keys()}
COLUMNS = (
    "name",
    "mode",
    *(key for key in Component.file_keys() if key not in ("modes", "tag")),
    *SHORTHANDS,
    *NESTED,
)
# Tables of format 1 may hold anything under these headings, so they are read only when they are needed.
_ON_DEMAND = {
    *("mode", "part_of", "capacity", "repair_cost", "description"),
    *("start_age", "failed_chance", "variables", "repair_rate"),
    *("inspection_detection", "preventive_first", "preventive_spare"),
}
RATES = {"failure_rate", "repair_rate"}
TIMES = {*SHORTHANDS, "life", "repair", "standby_life", "delay", "replacement", "start_age"} - {"beta"} | {
    column for column, (_, key) in NESTED.items() if key in ("every", "first", "age", "duration")
}
_OTHER_NAMES = {
    "name": "tag tag_no tag_number equipment component item",
    "mode": "failure_mode",
    "mttf": "mean_time_to_failure mean_life",
    "mtbf": "mean_time_between_failures mean_time_between_failure",
    "mttr": "mean_time_to_repair mean_repair_time mean_time_to_restore",
    "failure_rate": "lambda λ fit fits",
    "repair_rate": "mu μ",
}
_KEY_OF = {key: key for key in COLUMNS} | {
    name: key for key, own in _OTHER_NAMES.items() for name in own.split()
}
HEADINGS = tuple(_KEY_OF)
_OF_REPAIR = re.compile("repair|ttr|mdt|mrt|restor|down|outage|repar|instands|ремонт|修", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """Where a key stands.

    One that is a ``fallback`` is read only for a row that has no life, or no repair.
    """

    at: int
    heading: str
    unit_text: str
    fallback: bool = False

    @property
    def unit(self) -> Unit | None:
        return read_unit(self.unit_text)


def is_timed(key: str, column: Column) -> bool:
    """Whether it holds times or rates. Of one that only a default reads, its heading tells."""
    return key in TIMES or (keys_of(key)[0] not in COLUMNS and bool(column.unit))


def keys_of(column: str) -> tuple[str, ...]:
    """The key of a component that a column gives, and any key inside it."""
    return SHORTHANDS[column][:1] if column in SHORTHANDS else NESTED.get(column, (column.partition(" ")[0],))


def name_and_unit(heading: str) -> tuple[str, str]:
    """As ``split_heading``, but a unit needs no brackets: `MTTR Hr`, `lambda_per_h`, `MTBF, years`."""
    name, unit = split_heading(heading)
    if name in ("fit", "fits"):
        return name, unit or name
    for gap in re.finditer(r",?_|,|(?=/)", name) if not unit and name not in _KEY_OF else ():
        if gap.start() and read_unit(rest := name[gap.end() :]):
            return name[: gap.start()], rest
    return name, unit


def find_columns(table: Table, mapped: Mapping[str, Any], also: Iterable[str] = ()) -> dict[str, Column]:
    """By key. ``mapped`` is the user's own choice, and ``also`` are further headings that are wanted."""
    split = [name_and_unit(heading) for heading in table.headings]
    found = {}
    pairs = [
        (key, own)
        for key, given in mapped.items()
        for own in (given if key == "part_of" and isinstance(given, list) else [given])
    ]
    for key, heading in pairs:
        if key not in COLUMNS:
            raise InputError(f"columns: `{clip(key)}` is no key of a table{suggest(key, COLUMNS)}")
        if not isinstance(heading, str) or (at := table.column(heading, prefer_exact=True)) is None:
            raise table.no_column(heading)
        found[f"part_of {at}" if key in found else key] = Column(at, table.headings[at], split[at][1])
    taken = {column.at for column in found.values()}
    for key in [key for key in COLUMNS if key not in _ON_DEMAND and key not in found]:
        if (at := table.column(key)) is not None and at not in taken:
            found[key] = Column(at, table.headings[at], split[at][1])
            taken.add(at)
    names, wanted = [name for name, _ in split], set(also)
    for at, (name, unit) in enumerate(split):
        key = name if name in wanted else _KEY_OF.get(name, "")
        needed = key in wanted or key == "name"
        gives = bool(key) and keys_of(key)[0] in ("life", "repair", "failed_chance")
        is_lognormal = name in ("mu", "μ") and not {"sigma", "σ"}.isdisjoint(names)
        if at not in taken and key not in found and (needed or (gives and not is_lognormal)):
            found[key] = Column(at, table.headings[at], unit, fallback=not needed)
    if "name" not in found:
        headings = list(filter(None, table.headings))
        mend = (
            f"the headings are {listed(headings)}; {_how('name', headings[0])}"
            if headings
            else "add a header"
        )
        raise InputError(f"{table.name}: no column is headed `name`; {mend}")
    return found


def _how(key: str, heading: str) -> str:
    columns = f'columns = {{ {key} = "{clip(heading)}" }}'
    return f"say which holds what, as in `component_table = {{ file = …, {columns} }}`"


def _hint(table: Table, at: int, read: Mapping[str, Column]) -> str:
    """What a skipped column may have been meant for."""
    name = split_heading(table.headings[at])[0]
    if _KEY_OF.get(name) == "mode":
        return f' (to read it, add `columns = {{ mode = "{clip(table.headings[at])}" }}`)'
    near = closest(name, set(COLUMNS) - set(read) - _ON_DEMAND, 0.75)
    is_text = table.cells(at) and not any(map(is_data, table.cells(at)))
    return f" (did you mean `{near}`?)" if near and not (near in SHORTHANDS and is_text) else ""


def skipped(table: Table, read: Mapping[str, Column], lacking: str = "") -> str:
    """A notice of the other columns, or nothing. ``lacking`` is a shorthand whose key the rows need."""
    names, numeric, taken = [], [], {column.at for column in read.values()}
    for at, heading in enumerate(table.headings):
        if at in taken or not (heading or table.cells(at)):
            continue
        name = f"`{clip(heading)}`" if heading else f"column {letters(at)}, which has no heading"
        names.append(name + _hint(table, at, read))
        numeric += [heading] * bool(
            heading and any(is_number(split_cell(c)[0]) for c in table.cells(at)[:20])
        )
    if not names:
        return ""
    text = f"{table.name}: these columns were skipped: {', '.join(names)}"
    numeric.sort(key=lambda heading: bool(_OF_REPAIR.search(heading)) != (lacking == "mttr"))
    if lacking and numeric:
        text += (
            f"; no row has a {keys_of(lacking)[0]}, so if one of them gives it, {_how(lacking, numeric[0])}"
        )
    return text


def common_unit(
    table: Table, columns: Mapping[str, Column], time_unit: Any, problems: list[str], notices: list[str]
) -> str | None:
    """The unit of time to which the columns convert: the scenario's, or else the one that they share."""
    to, units = unit_of(time_unit), dict[str, str]()
    for key, column in columns.items():
        text, unit, heading = column.unit_text.casefold(), column.unit, clip(column.heading)
        if ("%" in text and key != "capacity") or (
            key in TIMES and not unit and re.search(r"[0-9]|illion|thousand", counted_in(text))
        ):
            problems.append(
                f"{table.name}, column {letters(column.at)}: the unit of `{heading}` holds a factor, which "
                "is not understood; give plain times, rates and fractions"
            )
        elif text and is_timed(key, column):
            units.setdefault(unit.time if unit else counted_in(text), heading)
    foreign = [heading for unit, heading in units.items() if not unit_of(unit)]
    if len(units) > 1 and foreign:
        problems.append(
            f"{table.name}: the unit of {listed(foreign)} is not a known unit of time, so the columns cannot "
            "be brought to one unit; give elapsed times in s, min, h, d, wk, month or y"
        )
    elif len(units) > 1 and not to:
        problems.append(f"{table.name}: the units of {listed(units.values())} differ; {SAY_TIME_UNIT}")
    elif (foreign or not to) and units and isinstance(time_unit, str) and time_unit.casefold() not in units:
        notices.append(
            f"{table.name}: {listed(units.values())} is not converted to the `time_unit`, {clip(time_unit)}"
        )
    to = to or next(filter(unit_of, units), None)
    changed = [c.heading for k, c in columns.items() if is_timed(k, c) and c.unit and c.unit[:2] != (to, 1)]
    if changed and not foreign:
        notices.append(f"{table.name}: {listed(changed)} was converted to the unit {to}")
    return to
