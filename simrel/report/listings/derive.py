"""Closed forms."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from simrel.errors import InputError
from simrel.model.expressions.syntax import Call, Chain, Name, Node, Prefix, parse
from simrel.report import digits
from simrel.report.result import Listing

if TYPE_CHECKING:
    from simrel.report.layout import Page

FIGURE = ""
LONGEST = 4000  # characters of a formula on a page


def rows(found: Listing) -> list[dict[str, Any]]:
    return [
        {"measure": key, "formula": text, "latex": found.latex[key]} for key, text in found.formulas.items()
    ]


def fill(page: Page, found: Listing, most: int | None) -> None:
    page.parameters = ", ".join(f"{name} = {digits.given(value)}" for name, value in found.kept.items())
    for key, text in found.formulas.items():
        rest = f" … ({len(text):,} characters; --json and --save give it whole)"
        page.findings.append(f"{key} = {text if len(text) <= LONGEST else text[: LONGEST // 4] + rest}")


def draw(figure: Any, found: Listing) -> None:
    raise InputError("closed forms have no figure; save them as .tex, .json or .csv")


def _latex(found: Listing) -> bytes:
    from simrel.report.latex import escape

    return "".join(
        f"\\[ \\mbox{{{escape(key)}}} = {text} \\]\n" for key, text in found.latex.items()
    ).encode()


FORMS = {".tex": _latex}


def expressions(found: Listing) -> dict[str, Any]:
    """The formulas in SymPy, built from their trees: no text is evaluated."""
    import sympy

    def built(node: Node) -> Any:
        if isinstance(node, float):
            return sympy.Rational(repr(node))
        if isinstance(node, Name):
            return sympy.Symbol(node.text)
        if isinstance(node, Prefix):
            return -built(node.operand)
        if isinstance(node, Call):
            return sympy.Function(node.name)(*map(built, (*node.args, *(own for _, own in node.keywords))))
        if not isinstance(node, Chain):
            return sympy.Tuple(*map(built, node))  # type: ignore[arg-type]
        first, *rest = map(built, node.operands)
        if node.signs[0] == "^":
            return first ** rest[0]
        rest = [
            -own if sign == "-" else 1 / own if sign == "/" else own
            for sign, own in zip(node.signs, rest, strict=True)
        ]
        return (sympy.Add if node.signs[0] in "+-" else sympy.Mul)(first, *rest)

    return {key: built(parse(text).tree) for key, text in found.formulas.items()}
