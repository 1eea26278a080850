"""A scenario that a reader of fault trees is writing."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from simrel.model import problems
from simrel.model.expressions.measures import LONG_RUN
from simrel.model.expressions.syntax import KEYWORDS, as_name, canonical

ALWAYS, NEVER = "1", "0"
NO_LIFE = "exponential(rate=0)"


class Draft:
    """The scenario's ``data``, where each entry came from, and ``notices`` of the readings that were taken.

    A gate is a block that holds while the gate has *not* failed, as a component does.
    """

    def __init__(self, file: str) -> None:
        self.file, self.notices = file, list[str]()
        self.data: dict[str, Any] = {"name": Path(file).stem}
        self._taken = {*KEYWORDS, *LONG_RUN, "system", "pi", "inf"}
        self._places: dict[str, str] = {}

    def name(self, text: str, place: str) -> str:
        """A name that is new, and as near to the text as can be."""
        name = first = canonical(as_name(text))
        number = 1
        while name in self._taken or name.lower() in KEYWORDS:
            name = f"{first}_{(number := number + 1)}"
        self._taken.add(name)
        self._places[name] = place
        return name

    def put(self, table: str, name: str, value: Any) -> str:
        self.data.setdefault(table, {})[name] = value
        return name

    def place(self, path: problems.Path) -> str:
        return self._places.get(str(path[1]), self.file) if len(path) > 1 else self.file


def _joined(sign: str, terms: Iterable[str], neutral: str, deciding: str) -> str:
    kept = [term for term in dict.fromkeys(terms) if term != neutral]
    if deciding in kept:
        return deciding
    return f" {sign} ".join(map(bracketed, kept)) if kept[1:] else kept[0] if kept else neutral


def bracketed(term: str) -> str:
    return f"({term})" if " " in term else term


def all_of(terms: Iterable[str]) -> str:
    return _joined("and", terms, ALWAYS, NEVER)


def any_of(terms: Iterable[str]) -> str:
    return _joined("or", terms, NEVER, ALWAYS)


def negated(term: str) -> str:
    if term.startswith("not ") and term.count(" ") == 1:
        return term.removeprefix("not ")
    return {ALWAYS: NEVER, NEVER: ALWAYS}.get(term) or f"not {bracketed(term)}"


def fewer_failed(than: int, ups: Sequence[str]) -> str:
    """That fewer than so many of these are failed."""
    needed = len(ups) - than + 1
    if needed <= 0 or needed > len(ups):
        return ALWAYS if needed <= 0 else NEVER
    return (
        any_of(ups) if needed == 1 else all_of(ups) if than == 1 else f"at_least({needed}, {', '.join(ups)})"
    )
