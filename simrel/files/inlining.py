"""Copying the tables that a scenario names into it, and remembering where each value stood."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from simrel.errors import InputError
from simrel.files import toml
from simrel.files.component_table import Cells, read_components
from simrel.files.disk import beside
from simrel.files.samples import Samples
from simrel.model import problems as mistakes
from simrel.model.fields import plain
from simrel.model.problems import Problems

_FREE_TEXT = ("name", "description", "time_unit")


@dataclass
class Origin:
    """The files that a model was read from. Lines are looked for only when a message needs one."""

    file: str = ""
    text: str = ""
    cells: Cells | None = None

    @cached_property
    def lines(self) -> dict[mistakes.Path, int]:
        return toml.key_lines(self.text)

    def place(self, path: mistakes.Path) -> str:
        if self.cells and len(path) > 1 and path[0] == "components" and path[1] in self.cells.rows:
            return self.cells.place(str(path[1]), path[2:])
        known = (self.lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self.lines)
        return f"{self.file}, line {line}" if (line := next(known, None)) else self.file


def inlined(
    given: Mapping[str, Any], origin: Origin, folder: Path, problems: Problems, notices: list[str]
) -> dict[str, Any]:
    """The scenario as plain data that names no file. Adds to ``problems`` and ``notices``."""
    samples = Samples(folder, notices)
    try:
        data = plain(given)
        if "component_table" in data:
            notices += _add_table(data, origin, folder, problems)
        for key in [key for key in data if key not in _FREE_TEXT]:
            data[key] = _with_samples(data[key], (key,), samples, problems)
    except RecursionError:
        raise InputError(problems.line((), "lists or tables are nested too deeply")) from None
    return data


def _with_samples(value: Any, path: mistakes.Path, samples: Samples, problems: Problems) -> Any:
    if isinstance(value, dict):
        return {key: _with_samples(item, (*path, key), samples, problems) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_samples(item, (*path, n), samples, problems) for n, item in enumerate(value)]
    if not isinstance(value, str):
        return value
    if (text := problems.attempt(path, samples.read_in, value)) is None:
        problems.muted.add(path)
    return text or value


def _add_table(data: dict[str, Any], origin: Origin, folder: Path, problems: Problems) -> list[str]:
    given = data.pop("component_table")
    keys = given if isinstance(given, dict) else {"file": given}
    file, sheet, found = keys.get("file"), keys.get("sheet"), list[str]()
    try:
        if set(keys) - {"file", "sheet"} or not isinstance(file, str | os.PathLike):
            raise InputError('write "plant.csv", or { file = "plant.xlsx", sheet = "Units" }')
        path = beside(folder, os.fsdecode(file))
        components, cells, notices = read_components(path, sheet, data.get("time_unit"), found)
    except InputError as error:
        for problem in error.problems:
            problems.add(("component_table",), problem)
        problems.muted.add(("components",))
        return []
    for problem in found:
        problems.add(("component_table",), problem)
    own = data.setdefault("components", {})
    if isinstance(own, dict):
        for name in own.keys() & components.keys():
            problems.add(("components", name), f"this is also in {cells.place(name, ())}; remove one")
        problems.muted.update(("components", name) for name, its in components.items() if not its)
        data["components"], origin.cells = components | own, cells
    return notices
