"""The expression language: text to a tree. Nothing is looked up or computed here."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from simrel import limits
from simrel.errors import InputError
from simrel.model.expressions.terms import RANKS
from simrel.model.problems import clip
from simrel.model.time_units import unit_of

KEYWORDS = ("and", "or", "not")
Span = tuple[int, int]


@dataclass(frozen=True, slots=True)
class Name:
    """A name, as it was written."""

    text: str
    state: str | None = None  # what follows a dot
    index: Node | None = None  # what stands in square brackets


@dataclass(frozen=True, slots=True)
class Call:
    """A function with its arguments."""

    name: str
    args: tuple[Node, ...]
    keywords: tuple[tuple[str, Node], ...]
    span: Span
    keyword_spans: tuple[Span, ...]


@dataclass(frozen=True, slots=True)
class Chain:
    """Operands with signs of one rank between them. It is flat, so that a long sum needs no recursion."""

    operands: tuple[Node, ...]
    signs: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Prefix:
    """A sign or ``not`` before an operand."""

    sign: str
    operand: Node


@dataclass(frozen=True, slots=True)
class Range:
    """A range of numbers, as in 0:10:2."""

    start: Node
    end: Node
    step: Node


@dataclass(frozen=True, slots=True)
class Duration:
    """A number with a unit of time."""

    number: float
    unit: str


@dataclass(frozen=True, slots=True)
class Each:
    """``body for name in first:last``."""

    body: Node
    name: str
    first: Node
    last: Node


# A float is a number, a str is quoted text, and a tuple is a list in square brackets.
Node = float | str | tuple["Node", ...] | Name | Call | Chain | Prefix | Range | Each | Duration


@dataclass(frozen=True)
class Parsed:
    """A tree, with the places in the text of its names, calls and ranges."""

    tree: Node
    names: tuple[tuple[str, Span], ...]
    calls: tuple[Call, ...]
    ranges: tuple[Span, ...]


class _Token(NamedTuple):
    """A word, number or sign of the text."""

    kind: str
    text: str
    start: int
    end: int


# One character for one, so that places in the text stay true.
_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    dict(zip("×⋅∗÷−–、。“”‘’【】\u200b\ufeff", "***/--,.\"\"''[]  ", strict=True))
)
_SPELLINGS = {"**": "^", "≥": ">=", "≧": ">=", "⩾": ">=", "≤": "<=", "≦": "<=", "⩽": "<=", "≠": "!="}
_LETTER = r"[^\s!-/:-@\[-^`{-~≥≧⩾≤≦⩽≠±]"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]{3})*(?:\.(?:[0-9]+(?:_[0-9]+)*)?)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_LETTER}+(?:\.{_LETTER}+)*)"
    r"""|(?P<text>"[^"]*"|'[^']*')"""
    r"|(?P<sign>\*\*|[<>=!]=|\S)"
)
_TAG = re.compile(r"\w[\w\u0300-\u0eff./ –－-]{0,200}")  # the range has the vowel signs of Indic and Thai
_TAG_END = re.compile(r"[\w-]+")
_CHAINED = {sign: rank for sign, rank in RANKS.items() if sign not in ("not", "^")}
_MENDS = {
    "=": "to compare, write `==`, `>=` or `<=`",
    "&": "write `and`",
    "|": "write `or`",
    "!": "write `not`, or `factorial(n)`",
    "~": "write `not`",
    "%": "write a share as a fraction, such as 0.05",
    ",": "a decimal point is a dot, and thousands are not marked",
    ";": "arguments are parted by commas",
    ":": "a range stands in place of a time, as in `availability(0:40:0.5)`",
    '"': "the quotes are not closed",
    "'": "the quotes are not closed",
}


def plain_signs(text: str) -> str:
    """The text with full-width and typographic signs in their ASCII forms."""
    return text if text.isascii() else text.translate(_ASCII)


def canonical(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and the Greek mu."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def as_name(text: str) -> str:
    """The nearest thing to the text that is a name."""
    words = "".join(c if f"a{c}".isidentifier() else " " for c in text).split()
    return name if (name := "_".join(words)).isidentifier() else f"x{name}"


def is_tag(text: str) -> bool:
    """Words with a letter among them, joined as in `P-101`, `10-P-1/A` or `Feed pump 2`."""
    return bool(_TAG.fullmatch(text)) and any(map(str.isalpha, text))


class _Parser:
    """Reads one expression by precedence."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.matches = _TOKEN.finditer(plain_signs(text))
        self.depth = 0
        self.names: list[tuple[str, Span]] = []
        self.calls: list[Call] = []
        self.ranges: list[Span] = []
        self.token = self.last = self._scan()
        self.ahead = self._scan()

    def _scan(self) -> _Token:
        match = next(self.matches, None)
        if match is None:
            return _Token("end", "", len(self.text), len(self.text))
        kind, text = str(match.lastgroup), match.group()
        if kind == "name" and text.lower() in KEYWORDS:
            kind, text = "sign", text.lower()
        return _Token(kind, _SPELLINGS.get(text, text), *match.span())

    def take(self) -> _Token:
        self.last, self.token, self.ahead = self.token, self.ahead, self._scan()
        return self.last

    def accept(self, sign: str) -> bool:
        return self.token.text == sign and bool(self.take())

    def error(self, cause: str, token: _Token, mend: str = "") -> InputError:
        start = max(0, token.start - 40)
        near = "…" * bool(start) + clip(self.text[start:], 70)
        return InputError(f"{cause} in `{near}`" + (f"; {mend}" if mend else ""))

    def unexpected(self, wanted: str) -> InputError:
        token = self.token
        if token.kind == "end":
            return self.error(f"{wanted} is missing at the end", token)
        mend = _MENDS.get(token.text, f"expected {wanted}")
        if token.kind != "sign" and self.last.kind == "number":
            mend = "write `*` to multiply; the units of time are s, min, h, d, wk and y"
            before = re.search(r"[\w/-]*$", self.text[max(0, token.start - 60) : token.start])
            if (
                before
                and re.search(r"[^\W\d]\w*-", before[0])
                and (after := _TAG_END.match(self.text, token.start))
            ):
                tag = clip(before[0] + after[0])
                mend = f"a tag goes in single quotes, as in `'{tag}'`; to multiply, write `*`"
        return self.error(f"unexpected `{clip(token.text)}`", token, mend)

    def expression(self, above: int = 0) -> Node:
        """Everything that binds tighter than the rank ``above``."""
        self.depth += 1
        if self.depth > limits.NESTING:
            raise self.error(f"more than {limits.NESTING} levels of nesting", self.token)
        left = self.operand()
        while (rank := _CHAINED.get(self.token.text, 0)) > above:
            operands, signs = [left], []
            while _CHAINED.get(self.token.text) == rank:
                signs.append(self.take().text)
                operands.append(self.expression(rank))
            left = Chain(tuple(operands), tuple(signs))
        self.depth -= 1
        return left

    def operand(self) -> Node:
        if self.accept("not"):
            return Prefix("not", self.expression(RANKS["not"]))
        if self.accept("-"):
            return Prefix("-", self.expression(RANKS["^"]))
        if self.accept("+"):
            return self.expression(RANKS["^"])
        base = self.atom()
        return Chain((base, self.expression(RANKS["^"])), ("^",)) if self.accept("^") else base

    def atom(self) -> Node:
        token = self.token
        if token.kind == "number":
            number = self.number(self.take())
            if (
                self.token.kind == "name"
                and self.ahead.text != "("
                and self.token.text not in ("a", "w")
                and (unit := unit_of(self.token.text))
            ):
                return Duration(number, self.take() and unit)
            return number
        if token.kind == "text":
            is_argument, text = self.last.text == "=", self.text[token.start + 1 : token.end - 1]
            self.take()
            if is_argument or not is_tag(text):
                return text
            state = f".{self.take().text}" if self.accept(".") else ""
            return self.named(_Token("name", as_name(text) + state, token.start, self.last.end))
        if token.kind == "name":
            return self.named(self.take())
        if self.accept("["):
            return tuple(self.items("]", self.expression))
        if not self.accept("("):
            raise self.unexpected("a number or a name")
        inner = self.ranged()
        if not self.accept(")"):
            raise self.unexpected("`)`")
        return inner

    def number(self, token: _Token) -> float:
        value = float(token.text)
        if math.isinf(value) or (value == 0 and token.text.lower().partition("e")[0].strip("0._")):
            raise self.error("a number out of range", token, "numbers reach from about 1e-308 to 1e308")
        return value

    def named(self, token: _Token) -> Node:
        name, dot, state = token.text.partition(".")
        if not name.isidentifier():
            mend = "a name has letters, digits and `_`; write `*` to multiply and `^` for a power"
            raise self.error(f"`{clip(name)}` is not a name", token, mend)
        if not self.accept("("):
            self.names.append((canonical(name), (token.start, token.end)))
            if dot or not self.accept("["):
                return Name(canonical(name), state if dot else None)
            index = self.expression()
            if not self.accept("]"):
                raise self.unexpected("`]`")
            if self.accept(".") and self.token.kind != "name":
                raise self.unexpected("a state or a variable")
            return Name(canonical(name), self.take().text if self.last.text == "." else None, index)
        found = self.items(")", self.argument)
        keywords = tuple((key, node) for key, node, _ in found if key)
        args = tuple(node for key, node, _ in found if not key)
        if any(key for key, *_ in found[: len(args)]):
            mend = "name it too (and a decimal point is a dot)"
            raise self.error("an argument without a name follows a named one", self.last, mend)
        if len(dict(keywords)) < len(keywords):
            raise self.error("an argument is given twice", self.last)
        spans = tuple(span for key, _, span in found if key)
        self.calls.append(Call(canonical(token.text), args, keywords, (token.start, self.last.end), spans))
        return self.calls[-1]

    def items(self, closing: str, item: Callable[[], object]) -> list:
        found = []
        while not self.accept(closing):
            found.append(item())
            if not self.accept(",") and self.token.text != closing:
                raise self.unexpected(f"`{closing}`" if self.token.kind == "end" else f"`,` or `{closing}`")
        return found

    def argument(self) -> tuple[str, Node, Span]:
        key, start = "", self.token.start
        if self.token.kind == "name" and self.ahead.text == "=":
            key = self.take().text.lower()
            self.take()
        known = len(self.names)
        return key, self.repeated(self.ranged(), known), (start, self.last.end)

    def repeated(self, body: Node, known: int) -> Node:
        """The body with any ``for`` clauses. Its names begin at the place ``known``."""
        if not self.accept("for"):
            return body
        name = self.take()
        if name.kind != "name" or not self.accept("in"):
            raise self.error("a name and `in` must follow `for`", name, "write `for j in 1:n`")
        first = self.expression()
        if not self.accept(":"):
            raise self.unexpected("`:`, as in `for j in 1:n`")
        last = self.expression()
        found = Each(self.repeated(body, known), canonical(name.text), first, last)
        self.names[known:] = [pair for pair in self.names[known:] if pair[0] != found.name]
        return found

    def ranged(self) -> Node:
        first = self.token
        start = self.expression()
        if not self.accept(":"):
            return start
        end = self.expression()
        if not self.accept(":"):
            raise self.error("a range without a step", first, "write start:end:step, as in 0:40:0.5")
        step = self.expression()
        self.ranges.append((first.start, self.last.end))
        return Range(start, end, step)


@lru_cache(maxsize=4096)
def parse(text: str) -> Parsed:
    """The tree of an expression. Raises InputError."""
    if len(text) > limits.TOKENS and any(islice(_TOKEN.finditer(plain_signs(text)), limits.TOKENS, None)):
        raise InputError(f"the expression has more than {limits.TOKENS:,} numbers, names and signs")
    parser = _Parser(text)
    if parser.token.kind == "end":
        raise InputError("the expression is empty")
    try:
        tree = parser.expression()
    except RecursionError:
        raise parser.error("too many levels of nesting", parser.token) from None
    if parser.token.kind != "end":
        raise parser.unexpected("an operator such as `and`, `+` or `>=`")
    return Parsed(tree, tuple(parser.names), tuple(parser.calls), tuple(parser.ranges))
