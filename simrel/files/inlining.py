"""Copying the tables that a scenario names into it, and remembering where each value stood."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from simrel.errors import InputError
from simrel.files import toml
from simrel.files.component_table import ComponentTable, Places
from simrel.files.disk import beside
from simrel.files.observations import read_numbers
from simrel.files.samples import Samples
from simrel.model import problems as mistakes
from simrel.model.fields import edited, plain
from simrel.model.problems import Problems, clip, suggest
from simrel.model.time_units import unit_of

_WORD = re.compile(r"(?<![\w.])\w+")
_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")
_TABLE_KEYS = ("file", "sheet", "columns", "defaults")


@dataclass
class Origin:
    """The files that a model was read from. Lines are looked for only when a message needs one."""

    file: str = ""
    text: str = ""
    places: Places | None = None

    @cached_property
    def lines(self) -> dict[mistakes.Path, int]:
        return toml.key_lines(self.text)

    def place(self, path: mistakes.Path) -> str:
        if self.places and len(path) > 1 and path[0] == "components" and path[1] in self.places.rows:
            return self.places.place(str(path[1]), path[2:])
        known = (self.lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self.lines)
        return f"{self.file}, line {line}" if (line := next(known, None)) else self.file


def inlined(
    given: Mapping[str, Any], origin: Origin, folder: Path, problems: Problems, notices: list[str]
) -> dict[str, Any]:
    """The scenario as plain data that names no file. Adds to ``problems`` and ``notices``."""
    try:
        data = plain(given)
        samples = Samples(folder, notices, unit_of(data.get("time_unit")))
        if "component_table" in data:
            notices += _add_table(data, origin, folder, problems)
        for name, own in data["schedules"].items() if isinstance(data.get("schedules"), dict) else ():
            if (
                isinstance(own, dict)
                and "file" in own
                and problems.attempt(("schedules", name, "file"), _add_values, own, folder, notices) is None
            ):
                problems.muted.add(("schedules", name, "values"))
        tags = _Tags(origin.places.tags if origin.places else {})

        def read_in(value: Any, path: mistakes.Path) -> Any:
            if not isinstance(value, str) or _is_free_text(path):
                return value
            if (text := problems.attempt(path, lambda: tags.refuse(samples.read_in(value)))) is None:
                # What is wrong with a list of names is said at its key.
                problems.muted.add(path[:-1] if isinstance(path[-1], int) else path)
            return text or value

        return edited(data, read_in)
    except RecursionError:
        raise InputError(problems.line((), "lists or tables are nested too deeply")) from None


def _add_values(schedule: dict[str, Any], folder: Path, notices: list[str]) -> bool:
    """Put a schedule's table in its place."""
    file, column, sheet = (schedule.pop(key, None) for key in ("file", "column", "sheet"))
    if "values" in schedule or not isinstance(file, str | os.PathLike):
        raise InputError('give `values`, or a table as in `file = "load.csv"`')
    schedule["values"] = read_numbers(beside(folder, os.fsdecode(file)), column, sheet, notices)
    return True


class _Tags:
    """The tags of a table, which an expression must not use: `pump-2` would be read as a difference."""

    def __init__(self, names: dict[str, str]) -> None:
        self.names = names
        self.lengths: dict[str, set[int]] = {}  # by first word
        for tag in names:
            self.lengths.setdefault(_WORD.findall(tag)[0], set()).add(len(tag))

    def refuse(self, text: str) -> str:
        for word in (
            _WORD.finditer(_QUOTED.sub(lambda match: " " * len(match[0]), text))
            if self.names and text not in self.names
            else ()
        ):
            for length in sorted(self.lengths.get(word.group(), ()), reverse=True):
                end = word.start() + length
                tag = text[word.start() : end]
                if tag in self.names and not f"a{text[end : end + 1] or ' '}".isidentifier():
                    raise InputError(
                        f"a name has only letters, digits and `_`; write `{clip(self.names[tag])}` for the "
                        f"table's `{clip(tag)}`, or put the tag in single quotes"
                    )
        return text


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
    elif isinstance(value, str):
        yield value


def _is_free_text(path: mistakes.Path) -> bool:
    if path[0] == "components":
        return len(path) > 2 and path[-1] in ("description", "tag")
    return path[0] in ("name", "description", "time_unit")


def _add_table(data: dict[str, Any], origin: Origin, folder: Path, problems: Problems) -> list[str]:
    given = data.pop("component_table")
    keys = given if isinstance(given, dict) else {"file": given}
    file = keys.get("file")
    try:
        if unknown := set(keys) - set(_TABLE_KEYS):
            key = str(unknown.pop())
            raise InputError(f"`{clip(key)}` is an unknown key{suggest(key, _TABLE_KEYS)}")
        if not isinstance(file, str | os.PathLike):
            raise InputError('write "plant.csv", or { file = "plant.xlsx", sheet = "Units" }')
        if not all(isinstance(keys.get(key, {}), dict) for key in ("columns", "defaults")):
            raise InputError('`columns` and `defaults` are tables, as in `columns = { name = "Tag" }`')
        parameters = data["parameters"] if isinstance(data.get("parameters"), dict) else {}
        path = beside(folder, os.fsdecode(file))
        table = ComponentTable(path, keys, data.get("time_unit"), _texts(data), parameters)
        components, places = table.components, table.places
    except InputError as error:
        for problem in error.problems:
            problems.add(("component_table",), problem)
        problems.muted.add(("components",))
        return []
    for problem in table.problems:
        problems.add(("component_table",), problem)
    own = data.setdefault("components", {})
    if isinstance(own, dict):
        for name in own.keys() & components.keys():
            mend = "remove one. A cell may hold a law or a parameter, as under a heading `life`"
            problems.add(
                ("components", name), f"this is also in {origin.place(('components', name))}; {mend}"
            )
        problems.muted.update(("components", *path) for path in table.unread)
        data["components"], origin.places = components | own, places
    return table.notices
