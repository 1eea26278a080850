"""Components from the rows of a table."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simrel.errors import InputError
from simrel.files.layout import split_heading
from simrel.files.tables import Table, Value, letters, read_table
from simrel.model.expressions.syntax import as_name, canonical, parse
from simrel.model.problems import clip, closest, listed
from simrel.model.sections import AfterRepair, Component, Inspection, Preventive

# A shorthand's key, its distribution, and which argument of that it is.
_SHORTHANDS = {
    "mttf": ("life", "exponential", "mean"),
    "mtbf": ("life", "exponential", "mean"),
    "failure_rate": ("life", "exponential", "rate"),
    "beta": ("life", "weibull", "shape"),
    "eta": ("life", "weibull", "scale"),
    "mttr": ("repair", "exponential", "mean"),
}
_NESTED = {
    f"{outer}_{key}": (outer, key)
    for outer, section in (
        ("inspection", Inspection),
        ("preventive", Preventive),
        ("after_repair", AfterRepair),
    )
    for key in section.file_keys()
}
COLUMNS = ("name", *Component.file_keys(), *_SHORTHANDS, *_NESTED)
_TIMES = {*_SHORTHANDS, "life", "repair", "standby_life", "delay", "replacement"} - {"beta"} | {
    column for column, (_, key) in _NESTED.items() if key in ("every", "first", "age", "duration")
}
_UNITS = {
    "s": "sec secs second seconds 秒",
    "min": "mins minute minutes 分钟",
    "h": "hr hrs hour hours std stunden heures horas 小时 小時 時間 시간 ч час часы",
    "d": "day days tage jours 天 日 일",
    "week": "w wk weeks",
    "month": "mo months 月",
    "year": "y a yr yrs years jahre ans 年 년 год лет",
}
_TAG = re.compile(r"\w[\w\u0300-\u0eff./ –－-]{0,200}")  # the range has the vowel signs of Indic and Thai
_UNIT_OF = {spelling: unit for unit, others in _UNITS.items() for spelling in (unit, *others.split())}


@dataclass
class Places:
    """Where each component came from: its row, and the columns that are filled there."""

    table: str
    columns: dict[str, int]
    rows: dict[str, tuple[int, tuple[str, ...]]] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)  # the names that tags such as P-101 were given

    def place(self, name: str, keys: tuple[Any, ...]) -> str:
        row, filled = self.rows[name]
        found = [
            column for column in filled if keys and _keys(column)[: len(keys)] == keys[: len(_keys(column))]
        ]
        cells = [f"{letters(self.columns[column])}{row}" for column in found]
        return f"{self.table}, " + (
            f"cell{'s' * (len(cells) > 1)} {' and '.join(cells)}" if cells else f"row {row}"
        )


def _keys(column: str) -> tuple[str, ...]:
    return _SHORTHANDS[column][:1] if column in _SHORTHANDS else _NESTED.get(column, (column,))


def read_components(
    path: Path, sheet: str | int | None, time_unit: Any, known: Iterable[str], problems: list[str]
) -> tuple[dict[str, dict[str, Any]], Places, list[str]]:
    """The components, their places, and notices. A component with a mistake is returned without keys."""
    table = read_table(path, sheet, COLUMNS, known)
    columns = {name: column for name in COLUMNS if (column := table.column(name)) is not None}
    if "name" not in columns:
        found = (
            f"the headings are {listed(filter(None, table.headings))}"
            if any(table.headings)
            else "add a header"
        )
        raise InputError(f"{table.name}: no column is headed `name`; {found}")
    notices = [*table.notices, *_skipped(table, columns), *_check_units(table, columns, time_unit, problems)]
    names_at = columns.pop("name")
    unread: list[str] = []
    values = table.values(columns.values(), unread)
    problems += unread
    components: dict[str, dict[str, Any]] = {}
    places, seen = Places(table.name, columns), dict[str, int]()
    for number, row in table.rows.items():
        tag = row[names_at] if names_at < len(row) else None
        name = as_name(tag) if isinstance(tag, str) and _is_tag(tag) else tag
        given = {column: values[number][at] for column, at in columns.items() if at in values[number]}
        complete = len(given) == sum(at < len(row) and row[at] is not None for at in columns.values())
        if not given and complete and not str(tag or "").isidentifier():
            notices.append(f"{table.place(number)}: skipped, since it holds no component")
        elif not isinstance(name, str):
            problems.append(f"{table.place(number, names_at)}: a name is needed, and it begins with a letter")
        elif seen.setdefault(canonical(name), number) != number:
            first = seen[canonical(name)]
            problems.append(
                f"{table.place(number, names_at)}: `{clip(name)}` is in row {first} too; rename one"
            )
        else:
            if name != tag:
                places.tags[str(tag)] = name
            places.rows[name], components[name] = (number, tuple(given)), {}
            try:
                components[name] = _component(given, table, number, columns) if complete else {}
            except InputError as error:
                problems += error.problems
            if complete and not given:
                problems.append(
                    f"{table.place(number)}: `{clip(name)}` has no life; fill in the row, or remove it"
                )
    if places.tags:
        tag, name = next(iter(places.tags.items()))
        more = ", and the other tags likewise" * (len(places.tags) > 1)
        notices.append(f"{table.name}: `{clip(tag)}` is called `{clip(name)}`{more}")
    return components, places, notices


def _is_tag(text: str) -> bool:
    """Words with a letter among them, joined as in `P-101`, `10-P-1/A` or `Feed pump 2`."""
    return not text.isidentifier() and bool(_TAG.fullmatch(text)) and any(map(str.isalpha, text))


def _component(given: dict[str, Value], table: Table, row: int, columns: dict[str, int]) -> dict[str, Any]:
    def refusal(column: str, message: str) -> InputError:
        return InputError(f"{table.place(row, columns[column])}: {message}")

    component: dict[str, Any] = {}
    givers: dict[str, str] = {}
    for column, value in given.items():
        key, *inner = _keys(column)
        first = givers.setdefault(key, column)
        if first != column and {first, column} != {"beta", "eta"} and not (inner and first in _NESTED):
            raise refusal(column, f"`{first}` and `{column}` both give `{key}`; empty one of the two cells")
        if column in ("beta", "eta") and not {"beta", "eta"} <= given.keys():
            raise refusal(column, "a Weibull life needs both `beta` and `eta`; fill in the other")
        try:
            if column in _SHORTHANDS:
                if isinstance(value, str):
                    parse(value)  # on its own, so that it cannot reach out of its argument
                law = _SHORTHANDS[column][1]
                used = ("beta", "eta") if law == "weibull" else (column,)
                component[key] = f"{law}({', '.join(f'{_SHORTHANDS[c][2]}={given[c]}' for c in used)})"
            elif inner:
                component.setdefault(key, {})[inner[0]] = _written(value)
            else:
                component[key] = _written(value)
        except InputError as error:
            raise refusal(column, str(error)) from None
    return component


def _written(value: Value) -> Any:
    """A cell may hold a table or a list, as a scenario would write it."""
    if not (isinstance(value, str) and value.startswith(("{", "["))):
        return value
    try:
        return tomllib.loads(f"value = {value[:100_000]}")["value"]
    except (ValueError, RecursionError):
        raise InputError('write a table in a cell as in a scenario: { fitters = "fixed(8)" }') from None


def _skipped(table: Table, columns: dict[str, int]) -> list[str]:
    names = []
    for at, heading in enumerate(table.headings):
        if at in columns.values():
            continue
        if heading:
            near = closest(split_heading(heading)[0], set(COLUMNS) - set(columns), 0.75)
            names.append(f"`{clip(heading)}`" + (f" (did you mean `{near}`?)" if near else ""))
        elif table.cells(at):
            names.append(f"column {letters(at)}, which has no heading")
    return [f"{table.name}: these columns were skipped: {', '.join(names)}"] if names else []


def _unit(text: str, rate: bool = False) -> str:
    text = text.casefold().strip().rstrip(".").removeprefix("in ")
    if rate:
        text = re.sub(r"^(1|failures?|f|次)? ?(/|per |每) ?|\^?\(?(-1|⁻¹)\)?$", "", text).strip()
    return _UNIT_OF.get(text, text)


def _check_units(table: Table, columns: dict[str, int], time_unit: Any, problems: list[str]) -> list[str]:
    units: dict[str, str] = {}
    for column, at in columns.items():
        heading = clip(table.headings[at])
        unit = _unit(split_heading(table.headings[at])[1], rate=column == "failure_rate")
        scaled = re.search(r"[0-9%]|\bfits?\b|fpmh|million|billion|thousand|^k ?h", unit)
        if (scaled and column in _TIMES) or "%" in unit:
            problems.append(
                f"{table.name}, column {letters(at)}: the unit of `{heading}` holds a factor, which is not "
                "applied; give plain times, rates and fractions"
            )
        elif unit and column in _TIMES:
            units.setdefault(unit, heading)
    if len(units) > 1:
        problems.append(
            f"{table.name}: the units of {listed(units.values())} differ; convert them to one unit"
        )
    elif units and isinstance(time_unit, str) and _unit(time_unit) not in units:
        return [
            f"{table.name}: {listed(units.values())} is not converted to the `time_unit`, {clip(time_unit)}"
        ]
    return []
