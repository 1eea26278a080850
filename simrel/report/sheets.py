"""CSV and XLSX: numbers unrounded, and no text that a spreadsheet would run."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

from simrel.errors import InputError
from simrel.report.records import table
from simrel.report.repeat import facts
from simrel.report.result import Outcome, Span, Trace, plain
from simrel.report.text import printable

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_SHEET_ROWS = 1_048_576
_CELL_CHARACTERS = 32_767


def to_csv(outcome: Outcome) -> bytes:
    """UTF-8, with a byte-order mark only where Excel needs one: where the text is not all ASCII."""
    columns, rows = table(outcome)
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_csv_cell, columns))
    writer.writerows([_csv_cell(row.get(column)) for column in columns] for row in rows)
    text = stream.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _csv_cell(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
    return None if isinstance(value, float) and math.isnan(value) else value


def to_xlsx(outcome: Outcome) -> bytes:
    """The table on the first sheet, and what is needed to repeat the run on the last."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    columns, rows = table(outcome)
    spans = outcome.spans if isinstance(outcome, Trace) else []
    if max(len(rows), len(spans)) >= _SHEET_ROWS:
        raise InputError(f"a sheet holds {_SHEET_ROWS:,} rows, and there are more; save as .csv")
    _sheet(book, "results", columns, [[row.get(column) for column in columns] for row in rows])
    if spans:
        _sheet(book, "timeline", Span._fields, spans)
    if outcome.parameters:
        _sheet(book, "parameters", ("name", "value"), list(outcome.parameters.items()))
    _sheet(book, "run", ("what", "value"), [*facts(outcome), *(("warning", w) for w in outcome.warnings)])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def _sheet(book: Any, title: str, headings: Sequence[str], rows: Sequence[Iterable[Any]]) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheet = book.create_sheet(title)

    def cell(value: Any) -> Any:
        value = plain(value)
        if isinstance(value, float) and not math.isfinite(value):
            value = None if math.isnan(value) else str(value)
        if not isinstance(value, str):
            return value
        made = WriteOnlyCell(sheet, printable(value)[:_CELL_CHARACTERS])
        made.data_type = "s"  # or openpyxl takes "=..." for a formula
        made.quotePrefix = value.lstrip().startswith(_FORMULA_STARTS)  # and it stays text when edited
        return made

    for number, column in enumerate(zip(headings, *rows[:200], strict=True), start=1):
        longest = max(len(value) if isinstance(value, str) else 12 for value in column)
        sheet.column_dimensions[get_column_letter(number)].width = min(longest, 60) + 2
    sheet.freeze_panes = "A2"
    head = [cell(heading) for heading in headings]
    for made in head:
        made.font = Font(bold=True)
    sheet.append(head)
    for row in rows:
        sheet.append([cell(value) for value in row])
