"""Observed times from a table: failures, suspensions, and what else a field log says of them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from simrel import limits
from simrel.errors import InputError
from simrel.files.cells import is_number
from simrel.files.tables import Table, letters, read_table
from simrel.files.time_columns import heading_unit, take_units, told_of, unit_columns
from simrel.files.units import Unit, in_model_unit, read_unit, split_cell
from simrel.model.distributions.observations import Observations
from simrel.model.problems import clip, listed

COLUMN_KEYS = ("column", "failed", "censored", "entry", "since", "count")
_YES_OR_NO = dict.fromkeys(("1", "1.0", "yes", "y", "true", "t"), True) | dict.fromkeys(
    ("0", "0.0", "no", "n", "false"), False
)
_FAILED = "f fail fails failed failure fault broken dead event"
_SUSPENDED = (
    "s c susp suspend suspended suspension censor censored running working survived survivor alive ok good"
)
_WORDS = dict.fromkeys(_FAILED.split(), True) | dict.fromkeys((*_SUSPENDED.split(), "in service"), False)
_OF_STATUS = re.compile("stat|event|fail|cens|susp|delta|observed", re.IGNORECASE)


def read_observations(
    path: Path, given: Mapping[str, Any], time_unit: str | None, notices: list[str], zero: bool = True
) -> tuple[Observations, str | None]:
    """The times, and their unit if it is known. Without a ``time_unit`` they keep the log's, such as 1000 h.

    ``given`` names a `sheet`, and the columns of COLUMN_KEYS. Without ``zero``, no failure may be at 0.
    """
    named = {key: given[key] for key in COLUMN_KEYS if given.get(key) is not None}
    if {"failed", "censored"} <= named.keys():
        raise InputError("give `failed` or `censored`, not both")
    table = read_table(path, given.get("sheet"), [own for own in named.values() if isinstance(own, str)])
    columns = {key: _named(table, label) for key, label in named.items()}
    if "column" not in columns:
        columns["column"] = _only_times(table, set(columns.values()))
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{table.name}: one column is named twice, among {listed(columns)}")
    timed = [columns[key] for key in ("column", "entry", "since") if key in columns]
    texts, problems = {at: heading_unit(table, at, time_unit) for at in timed}, list[str]()
    headed = {at: _unit(text) for at, text in texts.items()}
    known = {at: text if headed[at] else "" for at, text in texts.items()}
    holders = unit_columns(table, known, columns.values(), time_unit, alike=True)
    _tell_of_others(table, columns, holders.values())
    units = take_units(table, known, holders, time_unit, problems)
    table.notices += told_of(table, holders)
    if time_unit and (odd := [table.headings[at] for at in timed if texts[at] and not headed[at]]):
        table.notices.append(f"{table.name}: {listed(odd)} is not converted to the `time_unit`, {time_unit}")
    first = next(filter(None, [*headed.values(), *units.values()]), None)
    to = Unit(time_unit) if time_unit else first
    if changed := [table.headings[at] for at, unit in headed.items() if unit and unit != to]:
        table.notices.append(f"{table.name}: {listed(changed)} was converted to the unit {to}")
    lists: dict[str, list[float]] = {key: [] for key in ("values", "failed", "entry", "since", "count")}
    wrong: dict[str, list[str]] = {}  # the places of each mistake
    for number, row in table.values(columns.values(), problems).items():
        if (number, columns["column"]) in table.merged or not row:
            continue
        own: dict[str, Any] = {}
        try:
            for key, at in columns.items():
                if at in timed and at in row:
                    beside = units.get((number, timed[0])) if timed[0] in holders else None
                    unit = units.get((number, at)) or headed[at] or beside or headed[timed[0]]
                    own[key] = _in_unit(_not_negative(row[at], "time"), unit, to)
                elif key in ("failed", "censored"):
                    own["failed"] = _status(row.get(at), key)
                elif at in row:
                    own[key] = _not_negative(row[at], "count")
            at = columns["column"]
            for key, value in zip(lists, _checked(own, zero), strict=True):
                lists[key].append(value)
        except InputError as error:
            wrong.setdefault(str(error), []).append(table.place(number, at))
    for mistake, (place, *more) in wrong.items():
        problems.append(f"{place}{f' and {len(more):,} more' * bool(more)}: {mistake}")
    if not lists["values"] and not problems:
        problems.append(f"{table.name}: the column has no values")
    if problems:
        raise InputError(*problems[: limits.PROBLEMS])
    notices += table.notices
    times = lists["values"]
    if len(times) > 3 and times[-1] > 0 and math.isclose(times[-1], sum(times[:-1])):
        notices.append(f"{table.name}: the last value is the sum of the others; if it is a total, remove it")
    return Observations.of(lists), str(to) if to else None


def read_numbers(
    path: Path, column: str | int | None, sheet: str | int | None, notices: list[str]
) -> list[Any]:
    """A column that has a number in every row."""
    table, problems = read_table(path, sheet, [column] if isinstance(column, str) else []), list[str]()
    at = _only_times(table, set()) if column is None else _named(table, column)
    rows = table.values([at], problems)
    problems += [
        f"{table.place(n, at)}: a number is needed"
        for n, row in rows.items()
        if not isinstance(row.get(at), int | float)
    ]
    if problems:
        raise InputError(*problems[: limits.PROBLEMS])
    notices += table.notices
    return [row[at] for row in rows.values()]


def _unit(text: str) -> Unit | None:
    unit = read_unit(text)
    return unit if unit and not unit.per else None


def _in_unit(time: float, unit: Unit | None, to: Unit | None) -> float:
    if unit is None or to is None:
        return time
    return in_model_unit(time, unit._replace(scale=unit.scale / to.scale), to.time)


def _not_negative(value: Any, what: str) -> float:
    if isinstance(value, str) or value < 0:
        raise InputError(f"`{clip(value)}` is not a {what}; give a number, 0 or more")
    return float(value)


def _word(cell: Any) -> str:
    return str(cell).casefold().removeprefix("still ")


def _status(value: Any, key: str) -> bool:
    """Whether the unit failed."""
    word = _word(value)
    if word in _WORDS:
        return _WORDS[word]
    if word not in _YES_OR_NO:
        said = "it is not said" if value is None else f"`{clip(value)}` does not say"
        raise InputError(
            f"{said} whether the unit failed; write failed, F or broken if it did, and suspended, S, "
            "censored or running if it still worked, as at a preventive removal; or 1 or 0, or yes or no"
        )
    return _YES_OR_NO[word] == (key == "failed")


def _checked(row: dict[str, Any], zero: bool) -> tuple[float, ...]:
    failed = row.get("failed", True)
    if "column" not in row and (failed or "since" not in row):
        raise InputError("the time is missing; fill it in, or remove the row")
    time = row["column" if "column" in row else "since"]
    for key in ("entry", "since"):
        if row.get(key, 0) > time:
            raise InputError(f"the time {time:g} is before its `{key}`, {row[key]:g}; mend one")
    if failed and time == 0 and not zero:
        raise InputError(
            "none of these laws can fail at time 0; remove a unit that was dead on arrival, or give the "
            "time by which it was found failed, with a `since` of 0"
        )
    return (
        time,
        failed,
        row.get("entry", 0.0),
        row.get("since", time) if failed else time,
        row.get("count", 1.0),
    )


def _named(table: Table, label: str | int) -> int:
    if (at := table.column(str(label), prefer_exact=True)) is not None and not isinstance(label, int):
        return at
    if str(label).isdecimal() and 1 <= int(label) <= len(table.headings):
        return int(label) - 1
    if at is None:
        raise table.no_column(label)
    return at


def _only_times(table: Table, taken: set[int]) -> int:
    filled = [at for at in range(len(table.headings)) if at not in taken and table.cells(at)]
    numeric = [at for at in filled if any(is_number(split_cell(cell)[0]) for cell in table.cells(at))]
    filled = [at for at in numeric if not _is_status(table, at)] or filled
    if len(filled) != 1:
        choices = (
            listed(filter(None, table.headings))
            or "a number from 1 (if the commas are decimal, add a heading)"
        )
        raise InputError(f"{table.name}: say which column, with `column=` (or the flag --column): {choices}")
    return filled[0]


def _is_status(table: Table, at: int) -> bool:
    """Whether a column seems to tell failures from suspensions."""
    words = set(map(_word, table.cells(at)))
    if _OF_STATUS.search(table.headings[at]) and len(words) > 1 and words <= _YES_OR_NO.keys():
        return True
    known = words & _WORDS.keys()
    return 2 * len(known) >= len(words) and any(
        not _WORDS[word] and (len(word) > 2 or "f" in words) for word in known
    )


def _tell_of_others(table: Table, columns: Mapping[str, int], holders: Iterable[int]) -> None:
    taken = {*columns.values(), *holders}
    others = [at for at in range(len(table.headings)) if at not in taken and table.cells(at)]
    for at in others if columns.keys().isdisjoint(("failed", "censored")) else ():
        if _is_status(table, at):
            heading = clip(table.headings[at])
            key = "censored" if re.search("cens|susp", heading, re.IGNORECASE) else "failed"
            label = f"'{heading}'" if heading else at + 1
            raise InputError(
                f"{table.name}: column {letters(at)} seems to say which units failed, and suspensions must "
                f"not be taken for failures; name it, with {key}={label} (or the flag --{key})"
            )
    if others:
        names = [
            f"`{clip(table.headings[at])}`" if table.headings[at] else f"column {letters(at)}"
            for at in others
        ]
        table.notices.append(f"{table.name}: these columns were skipped: {', '.join(names)}")
