"""Fault trees in the Open-PSA Model Exchange Format: definitions, gates and common-cause groups."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

from simrel.errors import InputError
from simrel.files.trees.draft import ALWAYS, NEVER, Draft, all_of, any_of, bracketed, fewer_failed, negated
from simrel.files.trees.psa_expressions import Expressions
from simrel.files.trees.xml import Element, parse
from simrel.model.problems import clip, listed, suggest

MOST_MEMBERS = 10  # of a common-cause group in which every subset has its event
_CONTAINERS = ("define-fault-tree", "define-component", "model-data")
_EVENTS = ("gate", "basic-event", "house-event")
_INPUTS = {"not": (1, 1), "imply": (2, 2), "iff": (2, 2), "constant": (0, 0)}


@dataclass(eq=False)
class Definition:
    """An event or a parameter: its ``name`` in the scenario, and the ``path`` of its container."""

    kind: str
    element: Element
    path: str
    name: str
    used: bool = False


class Reader:
    """Writes the ``draft`` of the files of one model."""

    def __init__(self, files: Sequence[tuple[str, bytes]]) -> None:
        draft = self.draft = Draft(files[0][0])
        self._known: dict[tuple[bool, str], Definition] = {}  # by being a parameter, and path or public name
        self._groups: list[tuple[Element, list[Definition]]] = []
        for file, content in files:
            root = parse(file, content)
            if root.tag != "opsa-mef":
                raise root.error("is no Open-PSA model, which begins with <opsa-mef>")
            self._collect(root, "", "public")
        self._expressions = Expressions(draft, lambda element, path: self._find(element, path).name)
        definitions = list(dict.fromkeys(self._known.values()))
        for own in definitions:
            self._write(own)
        for group, members in self._groups:
            self._write_group(group, members)
        gates = [own for own in definitions if own.kind == "gate"]
        if not gates:
            raise InputError(f"{draft.file}: there is no gate; join the model's files with `simrel convert`")
        top, *others = [own.name for own in gates if not own.used] or [gates[0].name]
        if others:
            draft.notices.append(
                f"{draft.file}: the top event is taken to be {clip(top)}, the first that no gate reads; for "
                f"{listed(others)}, measure `probability(not NAME, t)`, or convert the tree and change `up`"
            )
        draft.data["system"] = {"up": top}
        draft.data["run"] = {"measures": [f"unavailability({self._expressions.mission_time})"]}

    def _collect(self, container: Element, path: str, role: str) -> None:
        for element in container.children:
            kind, own_role = element.tag.removeprefix("define-"), element.attributes.get("role", role)
            if element.tag in _CONTAINERS:
                self._collect(
                    element, path if kind == "model-data" else f"{path}{element['name']}.", own_role
                )
            elif element.tag == "define-CCF-group":
                listings = [child for child in element.children if child.tag == "members"]
                members = [
                    self._define("member", own, path, own_role) for each in listings for own in each.children
                ]
                self._groups.append((element, members))
            elif kind in (*_EVENTS, "parameter") and kind != element.tag:
                self._define(kind, element, path, own_role)
            else:
                raise element.error(
                    "is not supported; only fault trees and their data are read, so take it out"
                )

    def _define(self, kind: str, element: Element, path: str, role: str) -> Definition:
        given = element["name"]
        name = self.draft.name(given if role != "private" else f"{path}{given}", element.place)
        found = Definition(kind, element, path, name)
        for key in {path + given, given if role != "private" else path + given}:
            if (other := self._known.setdefault((kind == "parameter", key), found)) is not found:
                raise element.error(f"{clip(given)} is also defined in {other.element.place}; rename one")
        return found

    def _find(self, reference: Element, path: str) -> Definition:
        name, kind = reference["name"], reference.attributes.get("type", reference.tag)
        found = self._known.get((kind == "parameter", path + name)) or self._known.get(
            (kind == "parameter", name)
        )
        if found is None:
            mend = "define it, or join the model's files with `simrel convert FILE… --save NAME.toml`"
            raise reference.error(
                f"{clip(name)} is not defined{suggest(name, (key for _, key in self._known), mend)}"
            )
        if kind not in ("event", found.kind.replace("member", "basic-event")):
            raise reference.error(f"{clip(name)} is defined as a {found.kind}; refer to it so")
        found.used = True
        return found

    def _write(self, own: Definition) -> None:
        draft, element = self.draft, own.element
        if own.kind == "gate":
            draft.put("blocks", own.name, self._up(element.only_child("formula"), own.path))
        elif own.kind == "house-event":  # a parameter, so that --set and --vary can switch it
            draft.put(
                "parameters", own.name, int(bool(element.children) and _truth(element.only_child("constant")))
            )
        elif own.kind == "parameter":
            self._expressions.write_parameter(own.name, element, own.path)
        elif own.kind == "basic-event":
            keys = self._expressions.component(element.only_child("probability"), own.path)
            draft.put(
                "components", own.name, keys | ({"description": element.label} if element.label else {})
            )

    def _up(self, formula: Element, path: str) -> str:
        """That the formula does not hold."""
        tag = formula.tag
        if tag in (*_EVENTS, "event"):
            found = self._find(formula, path)
            return negated(found.name) if found.kind == "house-event" else found.name
        ups = [self._up(child, path) for child in formula.children]
        least, most = _INPUTS.get(tag, (1, math.inf))
        gates: dict[str, Any] = {
            "and": lambda: any_of(ups),
            "or": lambda: all_of(ups),
            "nand": lambda: negated(any_of(ups)),
            "nor": lambda: negated(all_of(ups)),
            "not": lambda: negated(ups[0]),
            "imply": lambda: all_of([negated(ups[0]), ups[1]]),
            "iff": lambda: " != ".join(map(bracketed, ups)),
            "xor": lambda: f"mod({' + '.join(map(bracketed, ups))}, 2) == {len(ups) % 2}",
            "atleast": lambda: fewer_failed(_whole(formula, "min"), ups),
            "cardinality": lambda: any_of(
                [
                    fewer_failed(_whole(formula, "min"), ups),
                    negated(fewer_failed(_whole(formula, "max") + 1, ups)),
                ]
            ),
            "constant": lambda: NEVER if _truth(formula) else ALWAYS,
        }
        if tag not in gates:
            raise formula.error(f"is not supported as a formula{suggest(tag, gates)}")
        if not least <= len(ups) <= most:
            raise formula.error(f"has {len(ups)} inputs; give it {least}{' or more' * (most > least)}")
        return str(gates[tag]())

    def _write_group(self, group: Element, members: list[Definition]) -> None:
        """Each set of members has its own event, with a share of the group's probability."""
        draft, size = self.draft, len(members)
        parts = {
            tag: [own for own in group.children if own.tag == tag]
            for tag in ("members", "distribution", "factors", "factor")
        }
        if stray := [own for own in group.children if own.tag not in parts]:
            raise stray[0].error("is not supported in a common-cause group; take it out")
        if size < 2 or len(parts["distribution"]) != 1:
            raise group.error("needs two members or more, and one <distribution>")
        path, law = members[0].path, parts["distribution"][0].only_child("probability")
        factors = [*parts["factor"], *(own for each in parts["factors"] for own in each.children)]
        shares = _shares(group, size, factors, partial(self._expressions.number, path=path))
        if len(shares) > 2 and size > MOST_MEMBERS:
            raise group.error(f"has more than {MOST_MEMBERS} members; use the beta-factor model")
        causes: dict[str, list[str]] = {member.name: [] for member in members}
        for count, share in shares.items():
            for names in combinations(causes, count):
                label = (
                    f"{names[0]}_alone" if count == 1 else "_".join([group["name"], *names * (count < size)])
                )
                event = draft.name(label, group.place)
                self._expressions.write_share(event, share, law, path)
                for name in names:
                    causes[name].append(event)
        for name, events in causes.items():
            draft.put("blocks", name, all_of(events))


def _shares(group: Element, size: int, factors: list[Element], number: Any) -> dict[int, str]:
    """For each number of members, the share of the total probability that one set of so many has."""
    model = group["model"]
    first = {"beta-factor": size, "MGL": 2, "alpha-factor": 1, "phi-factor": 1}.get(model)
    if first is None:
        raise group.error(
            f"has the model `{clip(model)}`; there are beta-factor, MGL, alpha-factor and phi-factor"
        )
    given, level = {}, first - 1
    for factor in factors:
        level = (
            _whole(factor, "level") if "level" in factor.attributes and model != "beta-factor" else level + 1
        )
        given[level] = bracketed(number(factor.only_child("expression")))
    if not given or sorted(given) != list(range(first, first + len(factors))) or max(given) > size:
        raise group.error(f"needs one factor for each level from {first} on, and none beyond {size}")
    if model == "beta-factor":
        return {1: f"1 - {given[size]}", size: given[size]}
    shares = {}
    for k in range(1, max(given) + 1):
        if model == "MGL":
            share = " * ".join([*(given[j] for j in range(2, k + 1)), f"(1 - {given.get(k + 1, 0)})"])
        elif model == "alpha-factor":  # for tests that are not staggered
            share = f"{k} * {given[k]} / ({' + '.join(f'{j} * {own}' for j, own in given.items())})"
        else:
            share = given[k]
        shares[k] = share if model == "phi-factor" else f"{share} / {math.comb(size - 1, k - 1)}"
    return shares


def _whole(element: Element, attribute: str) -> int:
    if not (element[attribute].isdecimal() and len(element[attribute]) < 9):
        raise element.error(f"has `{clip(element[attribute])}` for `{attribute}`; give a whole number")
    return int(element[attribute])


def _truth(element: Element) -> bool:
    if element.tag != "constant" or element["value"] not in ("true", "false", "1", "0"):
        raise element.error('is no constant; write <constant value="true"/> or "false"')
    return element["value"] in ("true", "1")
