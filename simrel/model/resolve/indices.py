"""Which components have units that differ, or that something tells apart. Each of those units is a part."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from simrel.model.expressions.syntax import canonical, plain_signs
from simrel.model.fields import Section

if TYPE_CHECKING:
    from simrel.model.description import Description

_INDEXED = re.compile(r"\b(\w+)\s*\[")
_OWN_NUMBER = re.compile(r"(?<![\w.])i\b")
_NOT_EXPRESSIONS = ("from_", "start", "name", "description")


def indexed(texts: Iterable[Any]) -> frozenset[str]:
    """The names that an index follows."""
    found = (plain_signs(text) for text in texts if isinstance(text, str))
    return frozenset(canonical(name) for text in found if "[" in text for name in _INDEXED.findall(text))


def told_apart(model: Description, also: frozenset[str], has_i: bool) -> set[str]:
    """``also`` are further indexed names. With ``has_i`` the model declares an ``i`` of its own."""
    names = indexed([*_texts(model), *model.claims]) | also
    return {
        name
        for name, its in model.components.items()
        if canonical(name) in names
        or its.variables
        or (not has_i and its.count not in (None, 1) and any(map(_OWN_NUMBER.search, _texts(its, "up"))))
    }


def _texts(value: Any, *skipped: str) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Section):
        for key, item in vars(value).items():
            if item is not None and key not in _NOT_EXPRESSIONS and key not in skipped:
                yield from _texts(item, *skipped)
    elif isinstance(value, Mapping | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item, *skipped)
