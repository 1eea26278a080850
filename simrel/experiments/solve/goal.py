"""What solve is asked for: a target, a minimum or a maximum."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from simrel.errors import InputError
from simrel.model.expressions.syntax import plain_signs
from simrel.model.expressions.terms import Measure
from simrel.model.problems import clip
from simrel.model.resolve import Resolved

# Which side of a target is the good one, where a whole number cannot hit it.
_MORE_IS_BETTER = ("availability", "mean_availability", "reliability", "mttff", "mean_up_time")
_LESS_IS_BETTER = ("unavailability", "failure_frequency", "outage_frequency", "failures", "mean_down_time")
_ONE_LETTER = str.maketrans(dict.fromkeys("≥≧⩾", ">=") | dict.fromkeys("≤≦⩽", "<="))
_SIGN = re.compile(r"[()\[\]]|[<>=!]=|[<>=]")


@dataclass(frozen=True)
class Goal:
    """What ``solve`` is to achieve.

    ``measure`` has the ``relation`` =, >= or <= to ``target``; or that is "minimize" or "maximize".
    """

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
