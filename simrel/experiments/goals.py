"""What solve is asked for, and whether the parameter that it moves is a whole number."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from simrel.errors import InputError
from simrel.model.problems import clip
from simrel.model.resolve import Resolved
from simrel.model.syntax import plain_signs
from simrel.model.terms import COMPARISONS, Const, InState, Level, Measure, Op

# Which side of a target is the good one, where a whole number cannot hit it.
_MORE_IS_BETTER = ("availability", "mean_availability", "reliability", "mttff", "mean_up_time")
_LESS_IS_BETTER = ("unavailability", "failure_frequency", "outage_frequency", "failures", "mean_down_time")
_GOLDEN = (math.sqrt(5) - 1) / 2
_ONE_LETTER = str.maketrans(dict.fromkeys("≥≧⩾", ">=") | dict.fromkeys("≤≦⩽", "<="))
_SIGN = re.compile(r"[()\[\]]|[<>=!]=|[<>=]")


@dataclass(frozen=True)
class Goal:
    """``measure`` has the ``relation`` =, >= or <= to ``target``; or that is "minimize" or "maximize"."""

    measure: str
    relation: str
    target: str | None = None

    def __str__(self) -> str:
        if self.target is None:
            return f"{self.relation} {self.measure}"
        return f"{self.measure} {self.relation} {self.target}"

    def sides(self, resolved: Resolved) -> list[Measure]:
        found = []
        for text in filter(None, (self.measure, self.target)):
            first, *more = resolved.measures([text])
            if more:
                raise InputError(f"`{clip(text)}` is a curve; solve needs one number, so give one time")
            found.append(first)
        return found

    def meets(self, resolved: Resolved) -> int:
        """The sign of measure − target that is wanted, or 0 if that is not known."""
        if self.relation != "=":
            return 1 if self.relation == ">=" else -1
        text = str(resolved.model.measures.get(self.measure, self.measure))
        match = re.fullmatch(r"\s*(\w+)\s*(\([^()]*\))?\s*", text.lower())
        name = match[1] if match else ""
        return (name in _MORE_IS_BETTER) - (name in _LESS_IS_BETTER)


def read_goal(target: Any, minimize: Any, maximize: Any) -> Goal:
    given = {"target": target, "minimize": minimize, "maximize": maximize}
    chosen = [flag for flag, text in given.items() if text is not None]
    if len(chosen) != 1:
        raise InputError("give exactly one of --target, --minimize and --maximize")
    flag, text = chosen[0], given[chosen[0]]
    if not isinstance(text, str) or not text.strip():
        example = "availability = 0.9" if flag == "target" else "availability"
        raise InputError(f'--{flag}: give it as text, such as "{example}"')
    if flag != "target":
        return Goal(text.strip(), flag)
    text, depth, signs = plain_signs(text).translate(_ONE_LETTER), 0, []
    for match in _SIGN.finditer(text):
        depth += (match[0] in "([") - (match[0] in ")]")
        if depth == 0 and match[0] not in ")]":
            signs.append(match)
    left, right = (text[: signs[0].start()].strip(), text[signs[0].end() :].strip()) if signs else ("", "")
    if len(signs) != 1 or signs[0][0] == "!=" or not left or not right:
        raise InputError(
            f'--target {clip(text)}: write a measure, one of = >= <=, and a value, as in "availability = 0.9"'
        )
    relation = signs[0][0][0]
    if re.fullmatch(r"[-+\d.eE]*\d[\d.]*", left) and not left[0].isalpha():  # "0.9 <= availability"
        left, right, relation = right, left, {"<": ">", ">": "<", "=": "="}[relation]
    return Goal(left, relation.rstrip("=") + "=", right)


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
    return isinstance(term, InState | Level) or (isinstance(term, Op) and term.name in conditions)
