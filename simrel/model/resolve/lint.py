"""Warnings about models that are valid, but probably not what was meant."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from simrel.model.as_new import as_new
from simrel.model.expressions import importance
from simrel.model.expressions.arithmetic import evaluate, leaves
from simrel.model.expressions.laws import StateLaw
from simrel.model.expressions.syntax import as_name
from simrel.model.expressions.terms import Expr, InState, Level
from simrel.model.problems import Path, listed
from simrel.model.resolve import crew_lint
from simrel.model.system import ComponentSpec, ResolvedSystem

if TYPE_CHECKING:
    from simrel.model.description import Description

Slip = tuple[Path, str]
_IMPORTANCE = re.compile(rf"\b(?:{'|'.join(importance.NAMES)})\(\s*([^\s,().\[]+)[^,()]*(,?)")


def find(model: Description, system: ResolvedSystem, used: set[str]) -> Iterator[Slip]:
    """``used`` holds the names that some expression mentions."""
    yield from _structure(system)
    yield from _unused(model, system, used)
    for part in system.parts:
        yield from _component(part, part.name in system.group_of)
    yield from crew_lint.find(system)


def of_importance(system: ResolvedSystem, measures: Iterable[str], time: str) -> Iterator[str]:
    """What these measures leave out, if they are of importance."""
    found = [match.groups() for text in measures for match in _IMPORTANCE.finditer(text)]
    if not found:
        return
    asked = {as_name(name.strip("'")): bool(timed) for name, timed in found}
    if acting := [name for name in acting_on_others(system) if name in asked]:
        yield (
            "importance reads only `up`, and so leaves out how other units age or fail with "
            f"{listed(acting)}; to see that too, change a life with --set"
        )
    lasting = [part.component for part in system.parts if part.kind.life and not part.kind.repair]
    if ended := [name for name in dict.fromkeys(lasting) if asked.get(name) is False and not system.rules]:
        verb, example = ("are", "*") if ended[1:] else ("is", ended[0])
        yield (
            f"this is the importance in the long run, and {listed(ended)} {verb} never repaired; "
            f"give a time, as in `criticality({example}, {time})`"
        )


def acting_on_others(system: ResolvedSystem) -> list[str]:
    """The components on whose state the speed of another depends, or a rule that fails units."""
    read: list[tuple[str, Expr]] = [(part.component, part.speed) for part in system.parts]
    for part in system.actors:
        failing = (edge for edge in part.kind.edges if any(own.kind == "fail" for own in edge.actions))
        for edge in () if part.auxiliary else failing:
            targets = {name for action in edge.actions for name in action.targets}
            causes = [*leaves(edge.when), *(InState(event.part, frozenset()) for event in edge.on)]
            read += [("", leaf) for leaf in causes if isinstance(leaf, InState) and leaf.part not in targets]
    owners = {part.name: part.component for part in system.parts if not part.auxiliary}
    found = (
        owners[leaf.part]
        for owner, expr in read
        for leaf in leaves(expr)
        if isinstance(leaf, InState) and owners.get(leaf.part, owner) != owner
    )
    return list(dict.fromkeys(found))


def _structure(system: ResolvedSystem) -> Iterator[Slip]:
    named = set(leaves(system.up))
    parts = {leaf.part for leaf in named if isinstance(leaf, InState)}
    for group in system.groups:
        members = [name for name in group.parts if name in parts]
        if members and Level("serving", group.name) not in named:
            yield (
                ("system", "up"),
                f"this names {listed(members)} and not the group `{group.name}`, so a unit that only "
                "stands by counts as up; name the group to count the units in service",
            )
    immediate = any(edge.immediate for part in system.actors for edge in part.kind.edges)
    if not immediate and not evaluate(system.up, as_new(system, {})):
        yield (
            ("system", "up"),
            "the system is down even with every unit as new; are too many units asked for?",
        )


def _unused(model: Description, system: ResolvedSystem, used: set[str]) -> Iterator[Slip]:
    used = used | {leaf.part for leaf in leaves(system.up) if isinstance(leaf, InState)}
    users: dict[str | None, set[str]] = defaultdict(set)
    for part in system.actors:
        for name in (*part.crews, *part.spares):
            users[name].add(part.family or part.name)
    for group in system.groups:
        if group.switch:
            used.add(group.switch)
        if group.name in used:
            used.update(group.parts)
            used.update(
                leaf.part
                for rule in system.rules
                if rule.name.startswith(group.parts)
                for leaf in leaves(rule.kind.edges[0].when)
                if isinstance(leaf, InState)
            )
    for part in system.parts:
        # One that acts on others, or competes for a crew or for spares, has an effect without being read.
        acts = any(edge.actions or edge.name for edge in part.kind.edges)
        shares = any(len(users[name]) > 1 for name in (*part.crews, *part.spares))
        if part.name in used or acts or shares:
            used.add(part.family or part.name)
    for name in model.variables:
        if not any(
            name in action.targets for part in system.actors for e in part.kind.edges for action in e.actions
        ):
            yield ("variables", name), "no action sets this variable, so it keeps its starting value"
    used |= {part.partition(".")[0].partition("[")[0] for part in used}
    for name in model.components:
        if name not in used:
            yield ("components", name), "nothing uses this component; is it missing from `up`?"
    for name in model.blocks:
        if name not in used:
            yield ("blocks", name), "nothing uses this block; is it missing from `up`?"
    for name in model.spares:
        if name not in users:
            yield ("spares", name), f'no component takes these; add `spare = "{name}"` to one'
    if not any(map(callable, model.claims.values())):
        for name in model.parameters:
            if name not in used:
                yield ("parameters", name), "nothing uses this parameter, so setting it changes nothing"


def _component(part: ComponentSpec, grouped: bool) -> Iterator[Slip]:
    name, _, mode = (part.family or part.name).partition(".")
    path, kind = ("components", name, *("modes", mode) * bool(mode)), part.kind
    if kind.tests and kind.preventive:
        yield (*path, "preventive"), "this also renews a unit whose failure is hidden; see docs/upgrading.md"
    if math.isfinite(part.priority) and not part.crews:
        yield (*path, "priority"), "this has no effect, since the component waits for no crew"
    if not (grouped or part.stands_by_apart) and part.when_down != "standby":
        key = "standby_life" if kind.standby_life is not None else "dormancy"
        if part.dormancy or key == "standby_life":
            yield (*path, key), "this has no effect, since the component is in no standby group"
    if (
        kind.life
        and kind.repair
        and not any(isinstance(law, StateLaw) for law in (kind.life, *kind.repair.times))
    ):
        repair = min(kind.repair.times, key=lambda law: law.typical)
        # The medians rule out most components at once, where a mean may need quadrature.
        if repair.typical > kind.life.typical / 1000 and repair.mean() > kind.life.mean():
            yield (
                (*path, "repair"),
                f"the mean repair ({repair.mean():.4g}) is longer than the mean life "
                f"({kind.life.mean():.4g}); are a rate and a mean, or two units of time, mixed up?",
            )
