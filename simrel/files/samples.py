"""Observed times: ``empirical(file=...)`` becomes ``empirical(values=[...])``, so a model needs no files."""

from __future__ import annotations

import logging
import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from simrel import limits
from simrel.errors import InputError
from simrel.files.cells import is_number
from simrel.files.disk import beside
from simrel.files.tables import Table, read_table
from simrel.model.distributions import Distribution, build
from simrel.model.expressions.syntax import Call, Name, parse
from simrel.model.problems import clip, listed, suggest

_MENTION = re.compile("empirical", re.IGNORECASE)
_FORMS = 'write `empirical(file="times.csv", column="hours")`, or give `values=` alone'
_SOURCE_KEYS = ("file", "column", "sheet")


@dataclass
class Samples:
    """Reads the files that the expressions of one model name."""

    folder: Path
    notices: list[str] = field(default_factory=list)
    lists: dict[tuple[Any, ...], str] = field(default_factory=dict)
    written: int = 0

    def read_in(self, text: str) -> str:
        if not _MENTION.search(text):
            return text
        try:
            calls = parse(text).calls
        except InputError:
            return text  # it may be no expression at all; if it is, that is said when the model is checked
        for call in sorted(calls, key=lambda call: call.span, reverse=True):
            if call.name.lower() == "empirical" and "file" in dict(call.keywords):
                text = text[: call.span[0]] + self._written_out(call, text) + text[call.span[1] :]
        return text

    def _written_out(self, call: Call, text: str) -> str:
        given = dict(call.keywords)
        if call.args or "values" in given or not isinstance(given["file"], str):
            raise InputError(_FORMS)
        source = given["file"], _label(given.get("column")), _label(given.get("sheet"))
        if source not in self.lists:
            self.lists[source] = ", ".join(map(repr, self.times(*source)))
        self.written += len(self.lists[source])
        if self.written > limits.FILE_BYTES:
            raise InputError(
                "too many observed times are read in; give the distribution a name in [parameters]"
            )
        spans = zip(given, call.keyword_spans, strict=True)
        kept = [text[start:end] for key, (start, end) in spans if key not in _SOURCE_KEYS]
        return f"empirical({', '.join([f'values=[{self.lists[source]}]', *kept])})"

    def times(self, file: str, column: str | int | None, sheet: str | int | None) -> list[float]:
        table = read_table(
            beside(self.folder, file), sheet, expect=[column] if isinstance(column, str) else []
        )
        at, problems = _column(table, column), list[str]()
        times = []
        for number, row in table.values([at], problems).items():
            if isinstance(time := row.get(at), str) or (time is not None and time < 0):
                problems.append(
                    f"{table.place(number, at)}: `{clip(time)}` is not a time; give a number, 0 or more"
                )
            elif time is not None:
                times.append(time)
        if not times and not problems:
            problems.append(f"{table.name}: the column has no values")
        if problems:
            raise InputError(*problems[: limits.PROBLEMS])
        self.notices += table.notices
        if len(times) > 3 and times[-1] > 0 and math.isclose(times[-1], sum(times[:-1])):
            self.notices.append(
                f"{table.name}: the last value is the sum of the others; if it is a total, remove it"
            )
        return times


def empirical(
    *,
    values: ArrayLike | None = None,
    file: str | os.PathLike[str] | None = None,
    column: str | int | None = None,
    sheet: str | int | None = None,
    shift: float = 0,
) -> Distribution:
    """One of the observed times, each with an equal chance.

    Args:
        values: The observed times.
        file: In place of them, a CSV or Excel table.
        column: The heading of the column of times, if there are several.
        sheet: The workbook's sheet, if there are several.
    """
    if values is None and isinstance(file, str | os.PathLike):
        samples = Samples(Path())
        values = samples.times(os.fspath(file), column, sheet)
        for notice in samples.notices:
            logging.getLogger("simrel").warning(notice)
    elif any(key is not None for key in (file, column, sheet)):
        raise InputError(_FORMS)
    return build("empirical", (), {"values": values, "shift": shift})


def _label(node: Any) -> str | int | None:
    if node is None or isinstance(node, str):
        return node
    if isinstance(node, Name) and node.state is None:
        return node.text
    if isinstance(node, float) and node.is_integer():
        return int(node)
    raise InputError("`column=` and `sheet=` take a name in quotes, or a number from 1")


def _column(table: Table, column: str | int | None) -> int:
    headings = [heading for heading in table.headings if heading]
    if column is None:
        filled = [at for at in range(len(table.headings)) if table.cells(at)]
        filled = [at for at in filled if any(map(is_number, table.cells(at)))] or filled
        if len(filled) > 1:
            choices = listed(headings) or "a number from 1 (if the commas are decimal, add a heading)"
            raise InputError(f"{table.name}: say which column with `column=`: {choices}")
        return filled.pop()
    if isinstance(column, int) and 1 <= column <= len(table.headings):
        return column - 1
    if (at := table.column(str(column), prefer_exact=True)) is None:
        raise InputError(f"{table.name}: there is no column `{clip(column)}`{suggest(str(column), headings)}")
    return at
