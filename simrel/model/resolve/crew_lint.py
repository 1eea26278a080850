"""Warnings about crews that will not work as their author probably meant."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations_with_replacement, islice
from typing import Any

from simrel.model.as_new import as_new
from simrel.model.expressions.arithmetic import evaluate, leaves
from simrel.model.expressions.ranges import ANYTHING, Range, range_of
from simrel.model.expressions.terms import Level
from simrel.model.problems import Path, listed
from simrel.model.system import ComponentSpec, CrewSpec, ResolvedSystem

MOST_TRIED = 200  # sets of failed units
MANY_AT_ONCE = 3  # components on one calendar that look like a turnaround


def find(system: ResolvedSystem) -> Iterator[tuple[Path, str]]:
    served: dict[str, list[ComponentSpec]] = defaultdict(list)
    for part in system.actors:
        for name in part.crews:
            served[name].append(part)
    for crew in system.crews:
        path, parts = ("crews", crew.name), served[crew.name]
        jobs = sum(part.count * part.kind.jobs_at_once(crew.name) for part in parts)
        if crew.start_at > jobs and not crew.start_on_duty:
            yield (*path, "start_at"), f"the crew never starts: its load is at most {jobs}"
        elif crew.start_at > 1 and crew.stop_below and _can_stay_down(system, crew, parts):
            yield (
                (*path, "start_at"),
                (
                    f"the system can go down with fewer than {crew.start_at} jobs, and with "
                    '`when_down = "pause"` no '
                    "more come, so the crew never starts and it stays down; lower this"
                ),
            )
        if Level("away", crew.name) in set(leaves(crew.speed)):
            yield (
                (*path, "speed"),
                (
                    "a repairman who is away does no work at any speed; for work at a lower rate during a "
                    "vacation, follow `simrel examples working_vacation`"
                ),
            )
        elif (harm := _harm_at_rest(crew, parts)) and range_of(crew.speed, _counts)[0] == 0:
            yield (
                (*path, "speed"),
                (
                    f"at speed 0 the crew still takes a job, which {harm}; write shifts as "
                    f'`size = "if(shift.day, {crew.size}, 0)"`, without `speed`'
                ),
            )
        yield from _turnaround(crew, parts)


def _counts(leaf: Any) -> Range:
    return ANYTHING if isinstance(leaf, Level) and leaf.kind == "variable" else (0.0, 1e9)


def _harm_at_rest(crew: CrewSpec, parts: list[ComponentSpec]) -> str:
    works = [
        (purpose, work)
        for part in parts
        for purpose, work in part.kind.works.items()
        if crew.name in work.crews
    ]
    if any(len(work.crews) > 1 for _, work in works):
        return "keeps another crew from it"
    return "stops a good unit for its overhaul" * any(purpose == "preventive" for purpose, _ in works)


def _turnaround(crew: CrewSpec, parts: list[ComponentSpec]) -> Iterator[tuple[Path, str]]:
    calendars: dict[tuple[Any, ...], list[ComponentSpec]] = defaultdict(list)
    for part in parts:
        plan = part.kind.preventive
        if plan and plan.every and crew.name in plan.work.crews and plan.work.times[0].constant != 0:
            calendars[plan.every, plan.first].append(part)
    for due in calendars.values():
        names = list(dict.fromkeys(part.family or part.name for part in due))
        if len(names) >= MANY_AT_ONCE and sum(part.count for part in due) > crew.size:
            yield (
                ("components", names[0], "preventive"),
                (
                    f"{listed(names)} fall due together, and queue for `{crew.name}` one after another; for "
                    "one common stop, such as a turnaround, write [shutdowns.NAME]"
                ),
            )


def _can_stay_down(system: ResolvedSystem, crew: CrewSpec, parts: list[ComponentSpec]) -> bool:
    own = [part for part in parts if part.kind.life and part.crews == [crew.name]]
    if (
        system.shocks
        or system.rules
        or any(part.when_down != "pause" or part.kind.preventive for part in parts)
    ):
        return False
    for chosen in islice(combinations_with_replacement(own, min(crew.start_at - 1, 1000)), MOST_TRIED):
        failed = {part.name: min(n, part.count) for part, n in Counter(chosen).items()}
        if not evaluate(system.up, as_new(system, failed)):
            return True
    return False
