"""The one reader of tables: CSV, TSV and XLSX, as people save them."""

from __future__ import annotations

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice, takewhile
from pathlib import Path

from simrel import limits
from simrel.errors import InputError
from simrel.files import cells
from simrel.files.cells import Cell
from simrel.files.disk import decode, read_bytes
from simrel.files.workbooks import Rows, read_sheets
from simrel.model.problems import clip, closest, listed, suggest
from simrel.model.syntax import canonical, plain_signs

Value = str | int | float
_DELIMITERS = "\t;,|"
_TOP = 100  # the header is among this many rows
_SUMMARY = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt|mean|average|mittelwert|合计|总计|平均值?)[:：]?",
    re.IGNORECASE,
)
_DATA = re.compile(r"[-+]?[0-9.,][^ ]*( [^ ]+)?|.*\(.*=.*\)|#[A-Z/0!?]+|(?i:inf|infinity)")
_UNIT = re.compile(r"([^(\[]+)[(\[](.*)[)\]]")


def split_heading(heading: str) -> tuple[str, str]:
    """A heading as a key, in lower case and with underscores, and the unit in its brackets."""
    text = plain_signs(heading[:200]).strip().rstrip(":")
    match = _UNIT.fullmatch(text)
    name, unit = match.groups() if match else (text, "")
    return "_".join(re.split(r"[\s_.-]+", canonical(name).casefold().strip())), unit.strip()


@dataclass
class Table:
    """The ``rows`` below the ``headings``, by their numbers in the file. ``notices`` are for the user."""

    name: str
    headings: list[str]
    rows: Rows
    delimiter: str = ""
    notices: list[str] = field(default_factory=list)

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

    def values(self, columns: Iterable[int], problems: list[str]) -> dict[int, dict[int, Value]]:
        """Each row's numbers and texts in these columns. Cells that cannot be read go to ``problems``."""
        wanted = list(columns)
        decimal = self._decimal(set(wanted))
        found: dict[int, dict[int, Value]] = {}
        for number, row in self.rows.items():
            found[number] = {}
            for column in (column for column in wanted if column < len(row)):
                try:
                    if (value := cells.value(row[column], decimal)) is not None:
                        found[number][column] = value
                except InputError as error:
                    problems.append(f"{self.place(number, column)}: {error}")
                    if len(problems) >= limits.PROBLEMS:
                        raise InputError(*problems, "there may be more mistakes; mend these first") from None
        return found

    def records(self, names: Iterable[str] | None = None) -> list[dict[str, Value]]:
        """Each row as a dict without its empty cells. With ``names``, each heading must be one of them."""
        known, keys, problems = None if names is None else list(names), dict[int, str](), list[str]()
        for column, heading in enumerate(self.headings):
            bare = canonical(re.split(r"[(\[]", plain_signs(heading))[0].strip())
            alike = [name for name in known or () if split_heading(name)[0] == split_heading(heading)[0]]
            alike = [name for name in alike if canonical(name) == bare] or alike
            place = f"{self.name}, column {letters(column)}"
            if heading and (known is None or len(alike) == 1):
                if (key := alike[0] if alike else bare) in keys.values():
                    problems.append(f"{place}: `{clip(key)}` heads two columns; remove one")
                keys[column] = key
            elif not (found := self.cells(column)):
                continue
            elif not (any(map(_is_data, found)) or alike or closest(bare, known or ())):
                self.notices.append(f"{place}: skipped, since it holds only remarks")
            elif heading:
                problems.append(f"{place}: `{clip(heading)}` is unknown{suggest(bare, alike or known or ())}")
            else:
                problems.append(f"{place}: it has values but no heading; add one")
        rows = self.values(keys, problems)
        if problems:
            raise InputError(*problems[: limits.PROBLEMS])
        return [{keys[column]: value for column, value in row.items()} for row in rows.values()]

    def _decimal(self, columns: set[int]) -> str | None:
        """The mark that is surely decimal in a cell such as 1.234 or 1,234, if either is."""
        shown: dict[bool, set[str | None]] = {True: set(), False: set()}
        for row in self.rows.values():
            for column, cell in enumerate(row):
                shown[column in columns].add(cells.decimal_mark(cell))
        marks = shown[True] - {None}
        if marks == {","}:
            return None if self.delimiter == "," else ","
        if not marks:  # semicolons are the sign of a language whose dots may mark thousands
            return None if self.delimiter == ";" or "," in shown[False] else "."
        return "." if marks == {"."} else None


def letters(column: int) -> str:
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def read_table(
    path: str | os.PathLike[str], sheet: str | int | None = None, expect: Iterable[str] = ()
) -> Table:
    """Read a table. The headings that it may have, in ``expect``, tell its header from a title above it."""
    content, name = read_bytes(Path(path).expanduser()), clip(os.fspath(path), 200)
    keys = {split_heading(heading)[0] for heading in expect}
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: this is an old or a password-protected workbook; save it as plain .xlsx")
    if content.startswith(b"PK\x03\x04"):
        table = _from_workbook(read_sheets(content, name, sheet), name, keys)
    elif sheet is not None:
        raise InputError(f"{name}: only a workbook has sheets; leave out `sheet`")
    else:
        table = _from_text(content, name, keys)
    if not table.rows:
        raise InputError(f"{table.name}: there are no rows of data; put them under a row of headings")
    if len(table.rows) > limits.TABLE_ROWS or sum(map(len, table.rows.values())) > limits.TABLE_CELLS:
        raise _too_large(name)
    return table


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name}: a table has at most {limits.TABLE_ROWS:,} rows, {limits.TABLE_COLUMNS:,} columns "
        f"and {limits.TABLE_CELLS:,} cells"
    )


def _filled(row: list[Cell]) -> int:
    return sum(cell is not None for cell in row)


def _header(rows: Mapping[int, list[Cell]], keys: set[str]) -> tuple[int, int]:
    """How many of the keys the header has, and its row: 0 if the data have none."""
    top = dict(islice(rows.items(), _TOP))
    matches = {
        number: len(keys & {split_heading(cell)[0] for cell in row if isinstance(cell, str)})
        for number, row in top.items()
    }
    if any(matches.values()):
        best = max(top, key=lambda number: (matches[number], _filled(top[number])))
        return matches[best], best
    # Otherwise it is the fullest row, and of equals the last, above the first that holds a number.
    header, widest = 0, max(map(_filled, top.values()), default=0)
    for number, row in top.items():
        if any(map(_is_data, row)) and (not header or _filled(row) >= min(widest, _filled(top[header]))):
            break
        if widest == 1 and header and re.search(r"(?<![\w(\[])[0-9]", str(row[-1])):
            break  # a value with a word before it, under the header
        if not header or _filled(row) > _filled(top[header]) or widest == 1:
            header = number
    return 0, header


def _is_data(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return cell is not None
    return cells.is_number(cell) or cell.lower() in cells.NO_VALUE or bool(_DATA.fullmatch(cell[:200]))


def _summaries(rows: Rows) -> list[int]:
    """The rows at the foot that are labelled as totals or means, where no other row has that label."""
    labels = {number: str(next(cell for cell in row if cell is not None)) for number, row in rows.items()}
    counts = Counter(labels.values())
    return list(takewhile(lambda n: _SUMMARY.fullmatch(labels[n]) and counts[labels[n]] == 1, reversed(rows)))


def _table(name: str, rows: Rows, keys: set[str], delimiter: str = "") -> Table:
    matched, header = _header(rows, keys)
    top = rows.get(header, [])
    body = {number: row for number, row in rows.items() if number > header and row != top}
    summaries = _summaries(body)
    body = {number: row for number, row in body.items() if number not in summaries}
    width = max([len(top), *map(len, body.values())])
    headings = [" ".join(str(cell).split()) if isinstance(cell, str | int | float) else "" for cell in top]
    table = Table(name, headings + [""] * (width - len(top)), body, delimiter)
    table.notices += [f"{table.place(number)}: skipped, since it sums up the others" for number in summaries]
    if header > min(rows, default=0) and not matched:
        table.notices.append(
            f"{name}: row {header} was read as the header, and the rows above it were skipped"
        )
    return table


def _from_workbook(sheets: dict[str, Rows], name: str, keys: set[str]) -> Table:
    fits = {title: _header(rows, keys)[0] for title, rows in sheets.items() if rows}
    if not fits:
        raise InputError(f"{name}: the workbook has no cells to read")
    best = [title for title, fit in fits.items() if fit == max(fits.values())]
    if not keys:
        with_data = [t for t in best if any(any(map(cells.is_number, row)) for row in sheets[t].values())]
        best = with_data or best
    table = _table(f"{name}, sheet {clip(best[0])}", sheets[best[0]], keys)
    if others := [title for title, fit in fits.items() if title != best[0] and (title in best or fit > 1)]:
        table.notices.append(f"{name}: the sheet `{clip(best[0])}` was read, and not {listed(others)}")
    return table


def _split(text: str, delimiter: str, name: str, most: int | None = None) -> tuple[Rows, dict[int, int]]:
    """The rows, and the number of cells that each was written with. With ``most``, a lenient first look."""
    # Spaces after a closing quote are harmless, but a strict reader is needed to notice an unclosed one.
    text = re.sub(rf'" +(?=[{delimiter}\n]|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=most is None)
    rows: Rows = {}
    widths: dict[int, int] = {}
    number = total = 0
    try:
        for number, fields in enumerate(reader, 1):
            if not any(fields):
                continue
            row: list[Cell] = list(map(cells.tidy, fields[: 20 * limits.TABLE_COLUMNS]))
            while row and row[-1] is None:
                row.pop()
            if row and not re.match(
                r"#( (?!of )|$|#)", str(row[0]) if len(row) == 1 or row[0] != "#" else ""
            ):
                rows[number], widths[number], total = row, len(fields), total + len(row)
            if len(rows) == most:
                break
            over = len(row) > limits.TABLE_COLUMNS or len(rows) > limits.TABLE_ROWS + _TOP
            if most is None and (over or total > limits.TABLE_CELLS):
                raise _too_large(name)
    except csv.Error as error:
        if most is None:
            raise InputError(
                f"{name}, row {number + 1}: this cannot be read ({error}); check its quotes"
            ) from None
    return rows, widths


def _delimiter(text: str, name: str, keys: set[str]) -> str:
    def fit(delimiter: str) -> tuple[float, ...]:
        rows, widths = _split(text[:1_000_000], delimiter, name, 2 * _TOP)
        matched, header = _header(rows, keys)
        below = [width for number, width in widths.items() if number > header]
        width = widths.get(header, max(below, default=1))
        even = sum(each == width for each in below) / max(1, len(below))
        return matched, width > 1 and (even > 0.5 if header else even == 1), even, width

    return max(_DELIMITERS, key=fit)


def _from_text(content: bytes, name: str, keys: set[str]) -> Table:
    text, notices = decode(content, name)
    if stated := re.match(rf'"?sep=([{_DELIMITERS}])"?[{_DELIMITERS} ]*(?=\n)', text, re.IGNORECASE):
        text = text[stated.end() :]
    delimiter = stated[1] if stated else _delimiter(text, name, keys)
    rows, widths = _split(text, delimiter, name)
    table, header = _table(name, rows, keys, delimiter), _header(rows, keys)[1]
    table.notices[:0] = notices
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
