"""The cells of a CSV or TSV file."""

from __future__ import annotations

import csv
import io
import re

from simrel import limits
from simrel.errors import InputError
from simrel.files import cells
from simrel.files.cells import Cell, Rows
from simrel.files.layout import TOO_LARGE, TOP, find_header

_DELIMITERS = "\t;,|"
_COMMENT = re.compile(r"#( (?!of )|$|#)")  # not "# of units" or "#N/A"
_FENCE = re.compile(r"(`{3,}|~{3,}) ?\w*")
_RULE = re.compile(r":?-{3,}:?")


def read_rows(text: str, name: str, keys: set[str]) -> tuple[Rows, dict[int, int], str]:
    """The rows, the number of cells that each was written with, and the delimiter."""
    if stated := re.match(rf'"?sep=([{_DELIMITERS}])"?[{_DELIMITERS} ]*(?=\n)', text, re.IGNORECASE):
        text = text[stated.end() :]
    delimiter = stated[1] if stated else _delimiter(text, name, keys)
    return *_split(text, delimiter, name), delimiter


def _is_markup(row: list[Cell]) -> bool:
    """A comment, or what Markdown puts around a table and under its header."""
    first = str(row[0])
    if first == "#" and len(row) > 1:  # the heading of a column of row numbers
        return False
    if _COMMENT.match(first) or (len(row) == 1 and _FENCE.fullmatch(first)):
        return True
    return all(cell is None or _RULE.fullmatch(str(cell)) for cell in row)


def _split(text: str, delimiter: str, name: str, most: int | None = None) -> tuple[Rows, dict[int, int]]:
    """With ``most``, a lenient look at so many rows."""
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
            if row and not _is_markup(row):
                rows[number], widths[number], total = row, len(fields), total + len(row)
            if len(rows) == most:
                break
            over = len(row) > limits.TABLE_COLUMNS or len(rows) > limits.TABLE_ROWS + TOP
            if most is None and (over or total > limits.TABLE_CELLS):
                raise InputError(f"{name}: {TOO_LARGE}")
    except csv.Error as error:
        if most is None:
            raise InputError(
                f"{name}, row {number + 1}: this cannot be read ({error}); check its quotes"
            ) from None
    return rows, widths


def _delimiter(text: str, name: str, keys: set[str]) -> str:
    def fit(delimiter: str) -> tuple[float, ...]:
        rows, widths = _split(text[:1_000_000], delimiter, name, 2 * TOP)
        matched, header = find_header(rows, keys)
        below = [width for number, width in widths.items() if number > header]
        width = widths.get(header, max(below, default=1))
        even = sum(each == width for each in below) / max(1, len(below))
        return matched, width > 1 and (even > 0.5 if header else even == 1), even, width

    return max(_DELIMITERS, key=fit)
