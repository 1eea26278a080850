"""The cells of an Excel workbook, as Excel last showed them."""

from __future__ import annotations

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from simrel import limits
from simrel.errors import InputError
from simrel.files.cells import Cell, Rows, Unusable, tidy
from simrel.files.layout import TOO_LARGE, TOP
from simrel.model.problems import clip, suggest

_LAST_ROW = 1_048_576
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_FILLED_ROW = re.compile(rb"</(?:v|is)></c>(?:<c [^<>]*/>)*+</row>")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')
_HIDDEN = re.compile(rb'<(?:\w+:)?row (?=[^<>]*hidden="(?:1|true)")(?:[^<>]* )?r="([0-9]{1,7})"')
_NO_VALUE = re.compile(
    rb'r="([A-Z]{1,3}[0-9]{1,7})"[^<>]*><(?:\w+:)?f(?:[^<>]*/>|[^<>]*>[^<>]*</(?:\w+:)?f>)</'
)
_STRICT = b"http://purl.oclc.org/ooxml/"
# The built-in formats for dates and times in East Asian and Thai versions, which openpyxl takes for numbers.
_TIME_FORMATS = {*range(27, 37), *range(50, 59), *range(71, 82)}
_UNSAVED = Unusable("this formula has no saved value; open the workbook in a spreadsheet program and save it")


class Sheet(NamedTuple):
    """The cells, the numbers of hidden rows, and the cells that a merge fills from above."""

    rows: Rows
    hidden: list[int]
    merged: set[tuple[int, int]]


def read_sheets(content: bytes, name: str, sheet: str | int | None) -> dict[str, Sheet]:
    """The sheet with this name or number (from 1), or else every visible one."""
    try:
        with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            warnings.simplefilter("ignore")  # openpyxl remarks on styles that it does not keep
            if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
                raise InputError(f"unpacked, it is over the limit of {limits.WORKBOOK_BYTES // 10**6} MB")
            parts = (archive.read(member) for member in archive.infolist())
            if sum(xml.count(b"<") - xml.count(b"</") for xml in parts) > limits.WORKBOOK_ELEMENTS:
                raise InputError("it has too many cells; copy the table to a workbook of its own")
            if _STRICT in archive.read("_rels/.rels") + _part(archive, "xl/workbook.xml"):
                content = _transitional(archive)
            book = _open(content, values=True)
            return {chosen.title: _sheet(content, archive, chosen) for chosen in _choose(book, sheet)}
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except Exception as error:  # a damaged workbook can raise anything from zip, XML or openpyxl
        cause = clip(f"{type(error).__name__}: {error}", 80)
        raise InputError(f"{name}: this cannot be read as a workbook ({cause}); save it as .xlsx") from None


def _part(archive: zipfile.ZipFile, name: str) -> bytes:
    return archive.read(name) if name in archive.namelist() else b""


def _transitional(archive: zipfile.ZipFile) -> bytes:
    """Strict Open XML under the namespaces that openpyxl knows. For cells, the two do not differ."""
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            copy.writestr(
                name,
                re.sub(
                    _STRICT + rb"(\w+)/", rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name)
                ),
            )
    return stream.getvalue()


def _open(content: bytes, values: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)


def _choose(book: Any, sheet: str | int | None) -> list[Any]:
    sheets = book.worksheets
    if sheet is None:
        return [each for each in sheets if each.sheet_state == "visible"]
    named = [each for each in sheets if each.title.strip().casefold() == str(sheet).strip().casefold()]
    if not named and isinstance(sheet, int) and 1 <= sheet <= len(sheets):
        return [sheets[sheet - 1]]
    if not named:
        raise InputError(f"there is no sheet `{clip(sheet)}`{suggest(str(sheet), book.sheetnames)}")
    return named[:1]


def _rows(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the table short
    seen = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        seen += len(row)
        if number > _LAST_ROW or seen > 10 * limits.TABLE_CELLS:
            raise InputError(
                f"the sheet `{clip(sheet.title)}` is too large; copy the table to a new workbook"
            )
        if row:
            yield number, row


def _cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, str | bool):
        return tidy(str(value))
    is_number = isinstance(value, int | float) and abs(value) < 1e308 and math.isfinite(value)
    if value is None or (is_number and not (cell.has_style and cell.style_array.numFmtId in _TIME_FORMATS)):
        return value
    return Unusable(
        f"this holds a date or a time ({clip(value)}); format the cell as a number, and type it again"
    )


def _sheet(content: bytes, archive: zipfile.ZipFile, sheet: Any) -> Sheet:
    from openpyxl.utils import column_index_from_string

    xml = archive.read(sheet._worksheet_path)
    if len(_FILLED_ROW.findall(xml)) > limits.TABLE_ROWS + TOP:  # openpyxl would take many seconds to tell
        raise InputError(TOO_LARGE)
    rows: Rows = {}
    empty_text = set()

    def put(number: int, column: int, cell: Cell) -> None:
        if column >= limits.TABLE_COLUMNS or len(rows) > limits.TABLE_ROWS + TOP:
            raise InputError(TOO_LARGE)
        row = rows.setdefault(number, [])
        row.extend([None] * (column + 1 - len(row)))
        row[column] = cell

    def get(number: int, column: int) -> Cell:
        row = rows.get(number, [])
        return row[column] if column < len(row) else None

    for number, cells in _rows(sheet):
        for column, cell in enumerate(cells):
            if cell.value is not None and (found := _cell(cell)) is not None:
                put(number, column, found)
            elif cell.data_type != "n":
                empty_text.add((number, column))

    if _FORMULA.search(xml):
        # Libraries that write formulas without computing them save nothing, or a 0 and this request.
        stale = b'fullCalcOnLoad="1"' in _part(archive, "xl/workbook.xml")
        without = {place.decode() for place in _NO_VALUE.findall(xml)}
        for number, cells in _rows(_open(content, values=False)[sheet.title]):
            for column in (n for n, cell in enumerate(cells) if cell.data_type == "f"):
                saved = get(number, column)
                is_text = (number, column) in empty_text and cells[column].coordinate not in without
                if (saved is None and not is_text) or (saved == 0 and stale):
                    put(number, column, _UNSAVED)

    last, filled, merged = max(rows, default=0), 0, set()
    for letters, top, bottom in _MERGED.findall(xml):  # a cell merged down over rows speaks for each of them
        column = column_index_from_string(letters.decode()) - 1
        below = range(int(top) + 1, min(int(bottom), last) + 1)
        if (filled := filled + len(below)) > limits.TABLE_CELLS:
            raise InputError("too many cells are merged; unmerge them")
        if (shared := get(int(top), column)) is not None:
            for number in filter(rows.__contains__, below):
                put(number, column, shared)
                merged.add((number, column))
    return Sheet(dict(sorted(rows.items())), list(map(int, _HIDDEN.findall(xml))), merged)
