"""Smaller systems that stand for a large one: exactly, for some measures, or roughly."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from simrel.analysis.declarations import declared, names_read
from simrel.analysis.static import StaticAnalysis
from simrel.model.expressions.arithmetic import leaves, substituted
from simrel.model.expressions.terms import (
    ONE,
    Const,
    Counted,
    Expr,
    Failures,
    InState,
    Level,
    Op,
    Rises,
    Subject,
)
from simrel.model.system import ResolvedSystem, Steps

MOST_STEPS = 24  # of a schedule that a chain follows one by one


def relevant_system(analysis: StaticAnalysis, subjects: Iterable[Subject]) -> ResolvedSystem:
    """The system without the records that cannot affect these subjects. It gives them the same law."""
    system, subjects = analysis.system, list(subjects)
    names = analysis.relevant(subjects)
    # Any unit in maintenance keeps an outage planned, and any record may be asked for its share.
    causes = {subject.cause for subject in subjects if isinstance(subject, Failures) and subject.cause}
    levels = leaves(Op("+", tuple(subject for subject in subjects if not isinstance(subject, Counted))))
    causes |= {leaf.name for leaf in levels if isinstance(leaf, Level) and leaf.kind == "down_by"}
    planned = "" in names and analysis.declared.has_stops
    if planned or not causes <= names or names >= analysis.declared.of.keys():
        return system
    found = system.keeping(names, system.up if "" in names else ONE)
    return found if found.parts else system


def part_of_system(
    analysis: StaticAnalysis, first: Iterable[str], most: int
) -> tuple[ResolvedSystem, Callable[[Subject], Subject | None]]:
    """A system of ``most`` components or fewer, and what a subject becomes in it, or None.

    It has as many of ``first`` as fit, with all that they depend on. Other components stay as new.
    """
    system, reaches = analysis.system, analysis.reaches
    needs: dict[str, set[str]] = defaultdict(set)
    for own in declared(system):
        needs[own.name].update(own.writes, *map(names_read, own.reads))
        for other in own.writes if own.name not in reaches else ():
            needs[other].add(own.name)
    kept: set[str] = set()
    for name in first:
        more, stack = {name}, [name]
        while stack and len(more) <= 4 * most:
            fresh = needs[stack.pop()] - more - kept
            more |= fresh
            stack += fresh
        if not stack and len((kept | more) & reaches.keys()) <= most:
            kept |= more

    def as_new(leaf: Expr) -> Expr:
        if not isinstance(leaf, InState | Level) or {"", *kept}.issuperset(names_read(leaf)):
            return leaf
        if isinstance(leaf, InState):
            part = reaches[leaf.part].part
            return Const(float(part.count * (part.kind.start in leaf.states)))
        return Const(analysis.start.range(leaf)[leaf.kind in ("serving", "stock")])

    done: dict[Expr, Expr] = {}

    def translated(subject: Subject) -> Subject | None:
        if isinstance(subject, Rises):
            return Rises(substituted(subject.condition, as_new, done))
        if isinstance(subject, Counted):
            return subject if {"", *kept}.issuperset(names_read(subject)) else None
        return substituted(subject, as_new, done)

    return system.keeping(kept, substituted(system.up, as_new, done)), translated


def long_schedules(system: ResolvedSystem) -> list[str]:
    return [
        rule.name for rule in system.rules if (s := rule.kind.edges[0].steps) and len(s.times) > MOST_STEPS
    ]


def with_short_schedules(system: ResolvedSystem) -> ResolvedSystem:
    """Roughly the same, in which a long schedule takes turns among its quartiles and its extremes."""
    rules, long = list(system.rules), long_schedules(system)
    for n, rule in enumerate(rules):
        if rule.name in long and (steps := (edge := rule.kind.edges[0]).steps):
            values = np.quantile(steps.values, [0.0, 0.25, 0.5, 0.75, 1.0]).tolist()
            times = (np.arange(1, 6) * steps.times[-1] / len(steps.times)).tolist()
            steps = Steps(steps.variable, tuple(times), tuple(values), times[-1])
            edge = replace(edge, steps=steps, calendar=(times[0], times[-1]))
            rules[n] = replace(rule, kind=replace(rule.kind, edges=(edge,)))  # type: ignore[arg-type]
    return replace(system, rules=tuple(rules)) if long else system


def idle_vacationers(system: ResolvedSystem) -> set[str]:
    """The crews whose vacations need not be followed while no job waits: a return would change nothing."""
    read = {name for own in declared(system) for subject in own.reads for name in names_read(subject)}
    endless = [
        crew for crew in system.crews if crew.multiple_vacations and crew.vacation and crew.vacation.rate
    ]
    if declared(system).hears_all:
        return set()
    return {crew.name for crew in endless} - read - declared(system).moved
