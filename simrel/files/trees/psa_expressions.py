"""The expressions of the Open-PSA format: numbers, deviates, and the laws of basic events."""

from __future__ import annotations

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

from simrel.files.trees.draft import NO_LIFE, Draft, any_of, bracketed
from simrel.files.trees.xml import Element
from simrel.model.problems import clip

MISSION_TIME = 8760  # the format leaves it to the tool, and this is SCRAM's
_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "and": "and", "or": "or"}
_PAIRS = {"pow": "^", "eq": "==", "df": "!=", "lt": "<", "gt": ">", "leq": "<=", "geq": ">="}
_FORMS = {
    ("pi", 0): "pi",
    ("neg", 1): "0 - {0}",
    ("not", 1): "not {0}",
    ("log10", 1): "log({0}) / log(10)",
    ("mod", 2): "mod({0}, {1})",
    ("ite", 3): "if({0}, {1}, {2})",
    **{(name, 1): f"{name}({{0}})" for name in ("abs", "exp", "log", "sqrt", "ceil", "floor")},
    **{(name, 2): f"{{0}} {sign} {{1}}" for name, sign in _PAIRS.items()},
    # The chance of a law at a time that is fixed.
    ("exponential", 2): "1 - exp(-{0} * {1})",
    ("GLM", 4): "({1} - ({1} - {0} * ({1} + {2})) * exp(-({1} + {2}) * {3})) / ({1} + {2})",
    ("Weibull", 4): "1 - exp(-(max({3} - {2}, 0) / {0})^{1})",
}
# The mean and the law. A lognormal law has its mean, error factor and level, or its mu and sigma.
_DEVIATES = {
    ("uniform-deviate", 2): ("({0} + {1}) / 2", "uniform(low={0}, high={1})"),
    ("normal-deviate", 2): ("{0}", "normal(mean={0}, sd={1})"),
    ("lognormal-deviate", 2): ("exp({0} + {1}^2 / 2)", "lognormal(mu={0}, sigma={1})"),
    ("lognormal-deviate", 3): (
        "{0}",
        "lognormal(mu=log({0}) - (log({1}) / {2})^2 / 2, sigma=log({1}) / {2})",
    ),
    ("gamma-deviate", 2): ("{0} * {1}", "gamma(shape={0}, scale={1})"),
    ("beta-deviate", 2): ("{0} / ({0} + {1})", "scipy.beta(a={0}, b={1})"),
}
# What a multiple of the mission time does to each argument: a rate is multiplied, and a time divided.
_LAWS = {
    ("exponential", 2): "*",
    ("GLM", 4): " **",
    ("Weibull", 4): "/ /",
    ("periodic-test", 4): "*//",
    ("periodic-test", 5): "**//",
}


class Expressions:
    """Turns expressions into a scenario's. ``parameter`` gives the name for a reference in a container."""

    def __init__(self, draft: Draft, parameter: Callable[[Element, str], str]) -> None:
        self.draft, self._parameter = draft, parameter
        self.mission_time = draft.put("parameters", draft.name("mission_time", draft.file), MISSION_TIME)
        self._drawn: dict[Element, str] = {}

    def write_parameter(self, name: str, definition: Element, path: str) -> None:
        element = definition.only_child("expression")
        if element.tag.endswith("-deviate"):
            self._write_deviate(name, element, path)
        else:
            self.draft.put("parameters", name, _plain(self.number(element, path)))

    def _write_deviate(self, name: str, element: Element, path: str) -> str:
        """Its mean is the parameter's value, and `simrel uncertainty` draws from its law."""
        args = [bracketed(self.number(child, path)) for child in element.children]
        if (element.tag, len(args)) not in _DEVIATES:
            raise element.error(f"with {len(args)} arguments is not supported; give a number in its place")
        if len(args) == 3:
            if not isinstance(level := _plain(args[2]), float) or not 0.5 < level < 1:
                raise element.error("needs a number between 0.5 and 1 as its level")
            args[2] = repr(NormalDist().inv_cdf(level))
        mean, law = (form.format(*args) for form in _DEVIATES[element.tag, len(args)])
        self.draft.put("uncertain", name, law)
        return self.draft.put("parameters", name, _plain(mean))

    def number(self, element: Element, path: str) -> str:
        tag = element.tag
        if tag in ("float", "int", "bool"):
            text = {"true": "1", "false": "0"}.get(element["value"], element["value"])
            if not isinstance(value := _plain(text), float):
                raise element.error(f"has the value `{clip(text)}`; give a number")
            return repr(value).removesuffix(".0") if value >= 0 else f"0 - {-value!r}"
        if tag == "parameter":
            return self._parameter(element, path)
        if tag == "system-mission-time":
            raise element.error(
                "is supported only as a factor of the last argument of a basic event's own <exponential>, "
                "<GLM>, <Weibull> or <periodic-test>; write it so, or give a number"
            )
        if tag.endswith("-deviate"):
            if element not in self._drawn:
                self._drawn[element] = self._write_deviate(self.draft.name(tag, element.place), element, path)
            return self._drawn[element]
        known = tag in (*_SIGNS, "min", "max", "mean") and element.children
        if not known and (tag, len(element.children)) not in _FORMS:
            raise element.error(
                f"with {len(element.children)} arguments is not supported here; give a number in its place"
            )
        args = [bracketed(self.number(child, path)) for child in element.children]
        if tag in _SIGNS:
            return f" {_SIGNS[tag]} ".join(args)
        if tag == "mean":
            return f"({' + '.join(args)}) / {len(args)}"
        return f"{tag}({', '.join([*args, args[0]])})" if known else _FORMS[tag, len(args)].format(*args)

    def component(self, element: Element, path: str) -> dict[str, Any]:
        """The keys of a basic event that is failed at each time with this probability."""
        *given, time = element.children or [element]
        factors = time.children if time.tag == "mul" else [time]
        others = [own for own in factors if own.tag != "system-mission-time"]
        if len(others) != len(factors) - 1 or (element.tag, len(element.children)) not in _LAWS:
            return {"failed_chance": _plain(self.number(element, path))}
        args = [self.number(child, path) for child in given]
        if pace := " * ".join(bracketed(self.number(own, path)) for own in others):
            signs = _LAWS[element.tag, len(element.children)]
            args = [
                own if sign == " " else f"{bracketed(own)} {sign} {bracketed(pace)}"
                for own, sign in zip(args, signs, strict=True)
            ]
        if element.tag == "Weibull":
            return {"life": "weibull(scale={}, shape={}, shift={})".format(*args)}
        start = args.pop(0) if element.tag == "GLM" else "0"
        keys: dict[str, Any] = {"life": f"exponential(rate={args.pop(0)})"}
        if element.tag == "periodic-test":
            keys |= {
                "repair": "fixed(0)",
                "inspection": {"first": _plain(args.pop()), "every": _plain(args.pop())},
            }
        if args and (args != ["0"] or "inspection" in keys):
            keys["repair"] = f"exponential(rate={args[0]})"
        if start == "0":
            return keys
        ways = [
            {"from": "new", "to": {"failed": start, "working": f"1 - {bracketed(start)}"}},
            {"from": "working", "to": "failed", "after": keys["life"]},
            {"from": "failed", "to": "working", "after": keys.get("repair", NO_LIFE)},
        ]
        return {"start": "new", "up": ["new", "working"], "transitions": ways[: 1 + len(keys)]}

    def write_share(self, name: str, share: str, law: Element, path: str) -> None:
        """An event whose probability is at all times a share of a law's."""
        draft, keys = self.draft, self.component(law, path)
        if "failed_chance" in keys:
            draft.put("components", name, {"failed_chance": f"({share}) * ({keys['failed_chance']})"})
        elif len(keys) == 1:
            life = f"mixture(probabilities=[{share}, 1 - ({share})], laws=[{keys['life']}, {NO_LIFE}])"
            draft.put("components", name, {"life": life})
        else:
            parts = {"share": {"failed_chance": share}, "cause": keys}
            names = [
                draft.put("components", draft.name(f"{name}_{key}", law.place), own)
                for key, own in parts.items()
            ]
            draft.put("blocks", name, any_of(names))


def _plain(text: str) -> float | str:
    """A number as a number."""
    try:
        return value if text[0] in "+-.0123456789" and math.isfinite(value := float(text)) else text
    except ValueError:
        return text
