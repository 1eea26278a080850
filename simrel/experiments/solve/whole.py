"""Whether a parameter is a whole number, found by trying values."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from simrel.model.expressions.terms import COMPARISONS, Const, InState, Level, Op

_GOLDEN = (math.sqrt(5) - 1) / 2


def is_whole(meaning: Callable[[float], Any], low: float, high: float) -> bool:
    """Whether only whole values count: the model refuses the others, or they all mean the same.

    ``meaning`` gives the system and the measures at a value, or None where the value is refused.
    """
    first, last = math.ceil(low), math.floor(high)
    if first > last or max(abs(low), abs(high)) > 1e12:
        return False
    wholes = {first + round((last - first) * n / 4) for n in range(5)}
    wholes |= {first + 2**n for n in range(30) if first + 2**n < last}
    # These fractions are irrational, so that no simple multiple of them is whole.
    shares = [n * _GOLDEN % 1 for n in range(1, 8)] + [_GOLDEN**n for n in (6, 9, 14)]
    probes = [low + (high - low) * share for share in shares] + [high - (high - low) * _GOLDEN**9]
    probes += [n + side * _GOLDEN**14 for n in {*wholes, 0, 1} for side in (-1, 1)]
    for x in probes:
        if low <= x <= high and (found := meaning(x)) is not None:
            beside = meaning(math.floor(x) + math.sqrt(0.5))
            if _rounded(found, {}) != _rounded(beside, {}):
                return False
    return any(meaning(n) is not None for n in sorted(wholes))


def _rounded(item: Any, seen: dict[int, Any]) -> Any:
    """The item with each threshold on a count moved to the half-way mark: `unit >= 2.3` as `unit >= 2.5`."""
    if id(item) not in seen:
        made = item
        if isinstance(item, Op) and item.name in COMPARISONS and any(map(_counts, item.args)):
            made = Op(item.name, tuple(_halfway(arg) if isinstance(arg, Const) else arg for arg in item.args))
        if isinstance(made, tuple | list):
            made = tuple(_rounded(each, seen) for each in made)
        elif isinstance(made, Op):
            made = Op(made.name, tuple(_rounded(arg, seen) for arg in made.args))
        elif dataclasses.is_dataclass(made) and not hasattr(made, "ppf"):
            made = (type(made), *(_rounded(getattr(made, f.name), seen) for f in dataclasses.fields(made)))
        seen[id(item)] = made
    return seen[id(item)]


def _halfway(threshold: Const) -> Const:
    value = threshold.value
    return threshold if not math.isfinite(value) or value == int(value) else Const(math.floor(value) + 0.5)


def _counts(term: Any) -> bool:
    """Whether it moves with the state, and only through whole numbers."""
    if isinstance(term, Op) and term.name in ("+", "-", "*", "min", "max"):
        return all(float(a.value).is_integer() if isinstance(a, Const) else _counts(a) for a in term.args)
    conditions = ("and", "or", "not", *COMPARISONS)
    if isinstance(term, Level):
        return term.kind not in ("time", "age", "variable")
    return isinstance(term, InState) or (isinstance(term, Op) and term.name in conditions)
