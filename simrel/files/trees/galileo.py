"""The Galileo format for dynamic fault trees, as Storm and DFTCalc write it: text to a checked tree."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter

from simrel.errors import InputError
from simrel.files.text import decode
from simrel.model.problems import clip, listed, suggest

STATIC, PRIORITY, SPARES = ("and", "or", "vote"), ("pand", "por"), ("csp", "wsp", "hsp", "spare")
DEPENDENCIES, RESTRICTIONS = ("fdep", "pdep"), ("seq", "mutex")
ATTRIBUTES = ("lambda", "dorm", "prob", "repair", "res", "phases", "interval", "rate", "shape", "cov", "repl")
_TOKEN = re.compile(r'\s+|//[^\n]*|/\*.*?\*/|("[^"\n]*"|[;=]|(?:[^\s;="/]|/(?![/*]))+)|(.)', re.S)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COUNT = r"\d{1,6}"


@dataclass
class Element:
    """A gate, or with the kind "event" a basic event. A ``strict`` priority gate does not accept a tie."""

    name: str
    place: str
    kind: str
    inputs: list[str] = field(default_factory=list)
    numbers: dict[str, str] = field(default_factory=dict)  # each is a number or a parameter
    strict: bool = False

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {clip(self.name)}: {message}")


@dataclass
class Tree:
    """The elements, as they were declared. ``parameters`` has each one's place."""

    file: str
    notices: list[str]
    top: str = ""
    elements: dict[str, Element] = field(default_factory=dict)
    parameters: dict[str, str] = field(default_factory=dict)


def parse(file: str, content: bytes) -> Tree:
    text, notices = decode(content, file)
    tree, top_place = Tree(file, notices), file
    for place, (first, *rest) in _statements(file, text):
        if first.lower() == "toplevel":
            if tree.top or len(rest) != 1:
                raise InputError(f'{place}: name one top event, once, as in `toplevel "System";`')
            tree.top, top_place = rest[0].strip('"'), place
        elif first == "param" and len(rest) == 1:
            tree.parameters[rest[0].strip('"')] = place
        elif (name := first.strip('"')) in tree.elements:
            raise InputError(
                f"{place}: {clip(name)} is also defined in {tree.elements[name].place}; rename one"
            )
        else:
            tree.elements[name] = _element(Element(name, place, "event"), rest, tree)
    if tree.top not in tree.elements:
        cause = f"the top event {clip(tree.top)} is not defined" if tree.top else "there is no top event"
        raise InputError(f'{top_place}: {cause}; name a gate, as in `toplevel "System";`')
    _check_inputs(tree)
    _force_gates(tree)
    return tree


def _statements(file: str, text: str) -> Iterator[tuple[str, list[str]]]:
    words, line, place = list[str](), 1, file
    for match in _TOKEN.finditer(text):
        if match[2]:
            raise InputError(f"{file}, line {line}: a quote or a comment is not closed; close it")
        if match[1] == ";":
            if words:
                yield place, words
            words = []
        elif match[1]:
            place = place if words else f"{file}, line {line}"
            words.append(match[1])
        line += match[0].count("\n")
    if words:
        raise InputError(f"{place}: this does not end; add a `;`")


def _element(element: Element, words: list[str], tree: Tree) -> Element:
    if not words:
        raise element.error("give it a gate with its inputs, or a rate as in `lambda=0.001`")
    kind, rest, numbers = words[0].lower(), words[1:], element.numbers
    if kind in ("pand<", "por<", "pdep") and rest[:1] == ["="]:
        kind, rest = f"{kind}=", rest[1:]
    if rest[:1] == ["="]:
        return _event(element, words, tree)
    if kind == "pdep=" and rest:
        element.kind, numbers["prob"] = "pdep", _number(element, "prob", rest.pop(0), tree)
    elif match := re.fullmatch(r"(pand|por)(|<=?|[-_]?(?:in|ex)(?:cl?)?)", kind):
        element.kind, element.strict = match[1], match[2] == "<" or "ex" in match[2]
    elif match := re.fullmatch(rf"({_COUNT})of({_COUNT})|vot({_COUNT})", kind):
        element.kind, numbers["least"] = "vote", match[1] or match[3]
        if not 1 <= int(numbers["least"]) <= len(rest) or int(match[2] or len(rest)) != len(rest):
            raise element.error(f"`{kind}` does not fit its {len(rest)} inputs; mend one or the other")
    elif match := re.fullmatch(rf"({_COUNT})?insp({_NUMBER})", kind):
        element.kind, numbers["phases"], numbers["pace"] = "insp", match[1] or "0", match[2]
    elif kind in ("and", "or", "fdep", *SPARES, *RESTRICTIONS):
        element.kind = kind
    else:
        known = "and, or, 2of3, pand, por, csp, wsp, hsp, fdep, pdep=0.5, seq, mutex and insp"
        raise element.error(f"the gate `{clip(words[0])}` is not supported; there are {known}")
    element.inputs = [word.strip('"') for word in rest]
    if len(rest) < 1 + (element.kind in DEPENDENCIES) or "=" in rest:
        raise element.error("list the gate's inputs, and end them with `;`")
    return element


def _event(element: Element, words: list[str], tree: Tree) -> Element:
    numbers = element.numbers
    if len(words) % 3 or set(words[1::3]) != {"="}:
        raise element.error("write its attributes as in `lambda=0.001 dorm=0.5;`")
    for key, value in zip(map(str.lower, words[::3]), words[2::3], strict=True):
        if key not in ATTRIBUTES:
            raise element.error(f"the attribute `{clip(key)}` is not supported{suggest(key, ATTRIBUTES)}")
        if key in numbers:
            raise element.error(f"`{key}` is given twice; keep one")
        numbers[key] = _number(element, key, value, tree)
    for key, neutral in (("cov", "1"), ("repl", "1"), ("res", "0"), ("phases", "1")):
        if numbers.get(key) == neutral:
            del numbers[key]
    if numbers.get("lambda") == "0" and "prob" in numbers:
        del numbers["lambda"]
    given = numbers.keys() - {"dorm"}
    forms = ("prob", "lambda repair res phases interval", "rate shape repair interval")
    if unknown := given & {"cov", "repl"}:
        raise element.error(f"`{min(unknown)}` other than 1 is not supported; write out what it stands for")
    if not any(given <= set(form.split()) for form in forms):
        raise element.error(f"{listed(sorted(given))} together are not supported; keep those of one law")
    if not (given & {"prob", "lambda"} or given >= {"rate", "shape"}):
        raise element.error("give it `lambda`, `prob`, or a Weibull law's `rate` and `shape`")
    return element


def _number(element: Element, key: str, text: str, tree: Tree) -> str:
    whole = key in ("phases", "interval", "repl")
    if (text := text.strip('"')) in tree.parameters and not whole:
        return text
    most = 1 if key in ("prob", "dorm", "res", "cov") else 1000 if whole else math.inf
    if not re.fullmatch(_COUNT if whole else _NUMBER, text) or not (key == "phases") <= float(text) <= most:
        wanted = f"a {'whole ' * whole}number from {int(key == 'phases')}" + f" to {most}" * (most < math.inf)
        raise element.error(f"`{key}` is `{clip(text)}`; give {wanted}")
    return repr(float(text)).removesuffix(".0")


def _check_inputs(tree: Tree) -> None:
    """Dependencies and inspections have no output, so they are dropped from the inputs of gates."""
    elements = tree.elements
    for element in elements.values():
        if missing := [name for name in element.inputs if name not in elements]:
            raise element.error(f"its input {clip(missing[0])} is not defined{suggest(missing[0], elements)}")
        if len(set(element.inputs)) < len(element.inputs) and element.kind not in ("and", "or"):
            raise element.error("an input stands twice; keep one")
    silent = {name for name, own in elements.items() if own.kind in (*DEPENDENCIES, "insp", "mutex")}
    if tree.top in silent:
        raise elements[tree.top].error("this has no output, so it cannot be the top event; name a gate")
    for element in elements.values():
        if not silent.isdisjoint(element.inputs):
            if element.kind not in ("and", "or") or silent.issuperset(element.inputs):
                raise element.error("an input of it has no output; take that out of its inputs")
            element.inputs = [name for name in element.inputs if name not in silent]
    try:
        TopologicalSorter({name: own.inputs for name, own in elements.items()}).prepare()
    except CycleError as circle:
        raise elements[circle.args[1][0]].error(
            f"it is its own input, through {listed(circle.args[1][1:])}; break the circle"
        ) from None


def _force_gates(tree: Tree) -> None:
    """A gate that depends on a trigger becomes an `or` of itself and an event that only the trigger fails."""
    elements = tree.elements
    for dependency in [own for own in elements.values() if own.kind in DEPENDENCIES]:
        for n, name in enumerate(dependency.inputs):
            if n and (gate := elements[name]).kind != "event":
                forced, itself = f'{name}"forced', f'{name}"itself'  # no name in a file has a quote
                if forced not in elements:
                    elements[forced] = Element(
                        forced, gate.place, "event", numbers={"lambda": "0", "dorm": "1"}
                    )
                    elements[itself] = replace(gate, name=itself)
                    elements[name] = Element(name, gate.place, "or", [itself, forced])
                dependency.inputs[n] = forced
