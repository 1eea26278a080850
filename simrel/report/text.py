"""Plain text, for the terminal and for str()."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator
from typing import Literal

from simrel.report.layout import lay_out
from simrel.report.result import Outcome, Trace
from simrel.report.tables import TextTable

Tone = Literal["plain", "strong", "alert"]
WIDTH = 110
MOST_ROWS = 400
# Control characters would let a scenario file drive the terminal, and XML cannot hold them.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub("\ufffd", text.replace("\r\n", "\n"))


def one_line(text: str) -> str:
    return re.sub(r"\s*[\n\t]\s*", " ", printable(text))


def render(outcome: Outcome) -> str:
    """All that is shown, warnings included."""
    warnings = [f"warning: {printable(text)}" for text in outcome.warnings]
    return "\n".join([*(line for line, _ in lines(outcome)), *warnings])


def lines(outcome: Outcome) -> Iterator[tuple[str, Tone]]:
    """Each line, and how it should stand out. Alerts come last, where the eye rests."""
    page = lay_out(outcome, None if isinstance(outcome, Trace) else MOST_ROWS)
    blocks = [
        [*_wrapped([page.title], "strong"), *_wrapped([page.parameters])],
        *([*_table(table), *_wrapped(table.notes)] for table in page.tables),
        _wrapped(page.methods),
        [*_wrapped([f"!! {alert}" for alert in page.alerts], "alert"), *_wrapped(page.findings, "strong")],
    ]
    for number, block in enumerate(filter(None, blocks)):
        if number:
            yield "", "plain"
        yield from block


def _wrapped(paragraphs: list[str], tone: Tone = "plain") -> list[tuple[str, Tone]]:
    wrapper = textwrap.TextWrapper(
        WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    return [(line, tone) for paragraph in paragraphs for line in wrapper.wrap(one_line(paragraph))]


def _table(table: TextTable) -> Iterator[tuple[str, Tone]]:
    from rich.cells import cell_len  # a Chinese character takes two cells

    rows = [[one_line(cell) for cell in row] for row in (table.headings, *table.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for number, row in enumerate(rows):
        cells = []
        for heading, cell, width in zip(table.headings, row, widths, strict=True):
            padding = " " * (width - cell_len(cell))
            cells.append(padding + cell if heading in table.numeric else cell + padding)
        loud = any(cell.startswith("DISAGREES") for cell in row)
        yield "  ".join(cells).rstrip(), "strong" if number == 0 else "alert" if loud else "plain"
