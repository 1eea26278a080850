"""LaTeX tables, to be put in a paper with \\input. They round as the terminal does."""

from __future__ import annotations

import re
import unicodedata

from simrel.report.layout import lay_out
from simrel.report.result import Outcome
from simrel.report.tables import TextTable
from simrel.report.text import one_line

PAGE_ROWS = 45
_SPECIAL = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "`": r"\`{}",
    # After the end of a row, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "×": r"$\times$",
    "−": "$-$",
    "±": r"$\pm$",
    "∞": r"$\infty$",
    "\ufffd": "?",
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?)(?:e([+-]\d+))?")


def _command(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name.capitalize() if letter.isupper() else name}$"


_ESCAPES = str.maketrans(_SPECIAL | {letter: _command(letter) for letter in _GREEK})


def escape(text: str) -> str:
    return one_line(text).translate(_ESCAPES)


def to_latex(outcome: Outcome) -> bytes:
    page = lay_out(outcome)
    about = [page.title, page.parameters, *page.methods, *page.warnings]
    lines = [f"% {escape(line)}" for line in about if line]
    for table in page.tables:
        lines += _table(table)
        lines += [f"\\par\\noindent{{\\footnotesize {escape(note)}\\par}}" for note in table.notes]
        lines.append(r"\par\medskip")
    lines += [f"\\noindent\\textbf{{{escape(alert)}}}\\par" for alert in page.alerts]
    lines += [f"\\noindent {escape(finding)}\\par" for finding in page.findings]
    text = "\n".join(lines) + "\n"
    if not text.isascii():
        text = (
            "% Some names are not ASCII: set them with XeLaTeX or LuaLaTeX, in a font that has them.\n" + text
        )
    return text.encode()


def _table(table: TextTable) -> list[str]:
    numeric = [heading in table.numeric for heading in table.headings]
    columns = "".join("r" if is_numeric else "l" for is_numeric in numeric)
    head = [r"\hline", " & ".join(map(escape, table.headings)) + r" \\", r"\hline"]
    body = [
        " & ".join(_numbers(cell) if n else escape(cell) for cell, n in zip(row, numeric, strict=True))
        + r" \\"
        for row in table.rows
    ]
    if len(body) <= PAGE_ROWS:
        return [f"\\begin{{tabular}}{{{columns}}}", *head, *body, r"\hline", r"\end{tabular}"]
    begin = [r"% This table needs \usepackage{longtable}.", f"\\begin{{longtable}}{{{columns}}}"]
    return [*begin, *head, r"\endhead", *body, r"\hline", r"\end{longtable}"]


def _numbers(cell: str) -> str:
    def in_mathematics(match: re.Match[str]) -> str:
        digits, power = match.groups()
        return f"${digits} \\times 10^{{{int(power)}}}$" if power else f"${digits}$"

    return "--" if cell == "-" else _NUMBER.sub(in_mathematics, escape(cell))
