"""The one reader of tables: CSV, TSV and XLSX, as people save them."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from simrel import limits
from simrel.errors import InputError
from simrel.files import cells
from simrel.files.cells import Cell, Rows
from simrel.files.delimited import read_rows
from simrel.files.disk import read_bytes
from simrel.files.layout import TOO_LARGE, find_header, is_data, split_heading, summary_rows
from simrel.files.text import decode
from simrel.files.units import read_unit
from simrel.files.workbooks import Sheet, read_sheets
from simrel.model.expressions.syntax import canonical, plain_signs
from simrel.model.problems import clip, closest, listed, suggest

Value = str | int | float
_NO_UNIT = re.compile(r"[\[(]?(-+|–|%|[Uu]nits?:?|[A-Z]{3}|[$€£¥]|pcs|[Nn]o\.?|#)[\])]?")


@dataclass
class Table:
    """The ``rows`` below the ``headings``, by their numbers in the file. ``notices`` are for the user."""

    name: str
    headings: list[str]
    rows: Rows
    delimiter: str = ""
    notices: list[str] = field(default_factory=list)
    merged: set[tuple[int, int]] = field(default_factory=set)  # the cells that only repeat the one above

    def place(self, row: int, column: int | None = None) -> str:
        return f"{self.name}, row {row}" if column is None else f"{self.name}, cell {letters(column)}{row}"

    def cells(self, column: int) -> list[Cell]:
        """The cells of a column that are not empty."""
        return [row[column] for row in self.rows.values() if column < len(row) and row[column] is not None]

    def column(self, name: str, prefer_exact: bool = False) -> int | None:
        """The one column with this heading, in any spelling. ``prefer_exact`` tells `x` from `X`."""
        exact = [n for n, heading in enumerate(self.headings) if prefer_exact and heading == name]
        key = split_heading(name)[0]
        found = exact or [n for n, heading in enumerate(self.headings) if split_heading(heading)[0] == key]
        if len(found) > 1:
            both = " and ".join(map(letters, found[:2]))
            raise InputError(
                f"{self.name}: columns {both} are both headed `{clip(name)}`; rename or remove one"
            )
        return found[0] if found else None

    def no_column(self, label: object) -> InputError:
        hint = suggest(str(label), filter(None, self.headings))
        return InputError(f"{self.name}: there is no column `{clip(label)}`{hint}")

    def values(
        self, columns: Iterable[int], problems: list[str], asked: Mapping[int, list[int]] | None = None
    ) -> dict[int, dict[int, Value]]:
        """Each row's numbers and texts in these columns, or in those of them that are ``asked`` of it.

        Cells that cannot be read go to ``problems``.
        """
        wanted = list(columns)
        (decimal, shown), told = self._decimal(set(wanted)), False
        found: dict[int, dict[int, Value]] = {}
        for number, row in self.rows.items():
            found[number] = {}
            for column in (column for column in (asked[number] if asked else wanted) if column < len(row)):
                if shown and not told and (told := cells.marks_thousands(row[column], decimal)):
                    self.notices.append(
                        f"{self.place(number, column)}: `{row[column]}` was read as thousands, since other "
                        f"cells have the decimal mark `{decimal}`"
                    )
                try:
                    if (value := cells.value(row[column], decimal, shown)) is not None:
                        found[number][column] = value
                except InputError as error:
                    problems.append(f"{self.place(number, column)}: {error}")
                    if len(problems) >= limits.PROBLEMS:
                        raise InputError(*problems, "there may be more mistakes; mend these first") from None
        return found

    def records(self, names: Collection[str]) -> list[dict[str, Value]]:
        """Each row as a dict without its empty cells. Each heading must be one of the ``names``."""
        keys, problems = dict[int, str](), list[str]()
        for column, heading in enumerate(self.headings):
            bare = canonical(re.split(r"[(\[]", plain_signs(heading))[0].strip())
            alike = [name for name in names if split_heading(name)[0] == split_heading(heading)[0]]
            alike = [name for name in alike if canonical(name) == bare] or alike
            place = f"{self.name}, column {letters(column)}"
            if heading and len(alike) == 1:
                if (key := alike[0]) in keys.values():
                    problems.append(f"{place}: `{clip(key)}` heads two columns; remove one")
                keys[column] = key
            elif not (found := self.cells(column)):
                continue
            elif not (any(map(is_data, found)) or alike or closest(bare, names)):
                self.notices.append(f"{place}: skipped, since it holds only remarks")
            elif heading:
                problems.append(f"{place}: `{clip(heading)}` is unknown{suggest(bare, alike or names)}")
            else:
                problems.append(f"{place}: it has values but no heading; add one")
        rows = self.values(keys, problems)
        if problems:
            raise InputError(*problems[: limits.PROBLEMS])
        return [{keys[column]: value for column, value in row.items()} for row in rows.values()]

    def _decimal(self, columns: set[int]) -> tuple[str | None, bool]:
        """The mark that is surely decimal in a cell such as 1.234 or 1,234, and whether cells show that."""
        shown: dict[bool, set[str | None]] = {True: set(), False: set()}
        for row in self.rows.values():
            for column, cell in enumerate(row):
                shown[column in columns].add(cells.decimal_mark(cell))
        marks = shown[True] - {None}
        if marks == {","}:
            return (None, False) if self.delimiter == "," else (",", self.delimiter == ";")
        if not marks:  # semicolons are the sign of a language whose dots may mark thousands
            return None if self.delimiter == ";" or "," in shown[False] else ".", False
        return (".", self.delimiter != ";") if marks == {"."} else (None, False)


def letters(column: int) -> str:
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def read_table(
    path: str | os.PathLike[str],
    sheet: str | int | None = None,
    expect: Collection[str] = (),
    known: Iterable[str] = (),
) -> Table:
    """Read a table. The headings that it may have, in ``expect``, tell its header from a title above it.

    They and the ``known`` texts, whose words it is likely to share, also tell its encoding.
    """
    content, name = read_bytes(Path(path).expanduser()), clip(os.fspath(path), 200)
    keys = {split_heading(heading)[0] for heading in expect}
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: this is an old or a password-protected workbook; save it as plain .xlsx")
    if content.startswith(b"PK\x03\x04"):
        table = _from_workbook(read_sheets(content, name, sheet), name, keys)
    elif sheet is not None:
        raise InputError(f"{name}: only a workbook has sheets; leave out `sheet`")
    else:
        text, notices = decode(content, name, [*expect, *known])
        table = _from_text(text, name, keys)
        table.notices[:0] = notices
    if not table.rows:
        raise InputError(f"{table.name}: there are no rows of data; put them under a row of headings")
    if len(table.rows) > limits.TABLE_ROWS or sum(map(len, table.rows.values())) > limits.TABLE_CELLS:
        raise InputError(f"{name}: {TOO_LARGE}")
    return table


def _table(name: str, rows: Rows, keys: set[str], delimiter: str = "") -> Table:
    matched, header = find_header(rows, keys)
    top = rows.get(header, [])
    body = {number: row for number, row in rows.items() if number > header and row != top}
    summaries = summary_rows(body)
    body = {number: row for number, row in body.items() if number not in summaries}
    width = max([len(top), *map(len, body.values())])
    headings = [" ".join(str(cell).split()) if isinstance(cell, str | int | float) else "" for cell in top]
    headings += [""] * (width - len(top))
    if header and body and _holds_units(body[first := next(iter(body))]):
        for column, cell in enumerate(body.pop(first)):
            if cell and (cell == "%" or read_unit(str(cell))) and not split_heading(headings[column])[1]:
                headings[column] += f" ({str(cell).strip('[]()')})"
    table = Table(name, headings, body, delimiter)
    table.notices += [f"{table.place(number)}: skipped, since it sums up the others" for number in summaries]
    if header > min(rows, default=0) and not matched:
        table.notices.append(
            f"{name}: row {header} was read as the header, and the rows above it were skipped"
        )
    return table


def _holds_units(row: list[Cell]) -> bool:
    """Whether a row under the header only gives the columns' units."""
    filled = [cell for cell in row if cell is not None]
    units = [
        (isinstance(cell, str) and not cell[0].isdigit()) or str(cell).startswith("1/") for cell in filled
    ]
    units = [maybe and bool(read_unit(str(cell))) for maybe, cell in zip(units, filled, strict=True)]
    others = (cell for cell, is_unit in zip(filled, units, strict=True) if not is_unit)
    return any(units) and all(_NO_UNIT.fullmatch(str(cell)) for cell in others)


def _from_workbook(read: dict[str, Sheet], name: str, keys: set[str]) -> Table:
    sheets = {title: sheet.rows for title, sheet in read.items()}
    fits = {title: find_header(rows, keys)[0] for title, rows in sheets.items() if rows}
    if not fits:
        raise InputError(f"{name}: the workbook has no cells to read")
    best = [title for title, fit in fits.items() if fit == max(fits.values())]
    if not keys:
        with_data = [t for t in best if any(any(map(cells.is_number, row)) for row in sheets[t].values())]
        best = with_data or best
    table = _table(f"{name}, sheet {clip(best[0])}", sheets[best[0]], keys)
    table.merged = read[best[0]].merged
    if hidden := [number for number in read[best[0]].hidden if number in table.rows]:
        rows = (
            f"row {hidden[0]} is" if len(hidden) == 1 else f"{len(hidden):,} rows from row {hidden[0]} on are"
        )
        table.notices.append(
            f"{table.name}: {rows} hidden or filtered out, but read like the others; delete what should not "
            "count"
        )
    if others := [title for title, fit in fits.items() if title != best[0] and (title in best or fit > 1)]:
        table.notices.append(f"{name}: the sheet `{clip(best[0])}` was read, and not {listed(others)}")
    return table


def _from_text(text: str, name: str, keys: set[str]) -> Table:
    rows, widths, delimiter = read_rows(text, name, keys)
    table, header = _table(name, rows, keys, delimiter), find_header(rows, keys)[1]
    if header:
        # An unquoted delimiter moves the cells after it, even if what falls off the end is empty.
        padded = min((widths[number] for number in table.rows), default=0)
        long = [
            n
            for n, row in table.rows.items()
            if len(row) > widths[header] or widths[n] > max(widths[header], padded)
        ]
        mend = (
            f"put quotes around a cell that holds `{delimiter}`"
            if delimiter != "\t"
            else "remove the extra ones"
        )
        if long:
            raise InputError(
                *(f"{table.place(n)}: more cells than headings; {mend}" for n in long[: limits.PROBLEMS])
            )
    return table
