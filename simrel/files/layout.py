"""Where a table's header, data and totals stand among its rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from itertools import islice, takewhile

from simrel import limits
from simrel.files import cells
from simrel.files.cells import Cell, Rows
from simrel.model.expressions.syntax import canonical, plain_signs

TOP = 100  # the header is among this many rows
TOO_LARGE = (
    f"a table has at most {limits.TABLE_ROWS:,} rows, {limits.TABLE_COLUMNS:,} columns "
    f"and {limits.TABLE_CELLS:,} cells"
)
_SUMMARY = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt|suma|razem|celkem|итого|всего|合计|总计|合計|總計|합계"
    r"|mean|average|mittelwert|среднее|平均[值値]?|평균)[:：]?",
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


def _filled(row: list[Cell]) -> int:
    return sum(cell is not None for cell in row)


def find_header(rows: Mapping[int, list[Cell]], keys: set[str]) -> tuple[int, int]:
    """How many of the keys the header has, and its row: 0 if the data have none."""
    top = dict(islice(rows.items(), TOP))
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
        if any(map(is_data, row)) and (not header or _filled(row) >= min(widest, _filled(top[header]))):
            break
        if widest == 1 and header and re.search(r"(?<![\w(\[])[0-9]", str(row[-1])):
            break  # a value with a word before it, under the header
        if not header or _filled(row) > _filled(top[header]) or widest == 1:
            header = number
    return 0, header


def is_data(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return cell is not None
    return cells.is_number(cell) or cell.lower() in cells.NO_VALUE or bool(_DATA.fullmatch(cell[:200]))


def summary_rows(rows: Rows) -> list[int]:
    """The rows at the foot that are labelled as totals or means, where no other row has that label."""
    labels = {number: str(next(cell for cell in row if cell is not None)) for number, row in rows.items()}
    counts = Counter(labels.values())
    return list(takewhile(lambda n: _SUMMARY.fullmatch(labels[n]) and counts[labels[n]] == 1, reversed(rows)))
