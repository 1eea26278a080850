"""Names for a chain's states, as short as tells them apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from simrel.baselines.statespace.clocks import PHASED, Clocks, Tags
from simrel.engines.compiled import layout
from simrel.engines.compiled.image import Memory

Details = tuple[str, ...]  # of one state, from the most telling to the least


def details(clocks: Clocks, rows: Memory, tags: Tags) -> list[Details]:
    image, system = clocks.image, clocks.image.plan.system
    parts = [part for part in system.actors for _ in range(part.count)]
    states = [state for part in system.actors for state in part.states]
    crews = [crew for crew in system.crews for _ in range(crew.size)]
    first, reading = image.header(image.start)["variables"][0], clocks.read(rows)

    def counted(facts: list[tuple[str, str, bool]]) -> str:
        """Each is a name, what holds of it, and whether there are several of that name."""
        return ", ".join(
            f"{f'{n} ' * several}{name} {what}"
            for (name, what, several), n in Counter(
                sorted(facts, key=lambda fact: (order[fact[0]], fact[1]))
            ).items()
        )

    order, found = {record.name: n for n, record in enumerate(system.records)}, list[Details]()
    for n in range(len(rows)):
        units, men, jobs, shelves, duties, nodes = (
            image.view(rows[n : n + 1], name)[0]
            for name in ("units", "men", "clocks", "shelves", "crews", "nodes")
        )
        now = list(zip(parts, units, (states[state] for state in units["state"]), strict=True))
        usual = [
            state in ("working", "standby")
            if part.kind.life
            else state == part.kind.start and (part.can_be_down or part in system.rules)
            for part, _, state in now
        ]
        changed = [
            (part.name, "failed unseen" if unit["hidden"] else state, part.count > 1)
            for (part, unit, state), same in zip(now, usual, strict=True)
            if not same
        ]
        changed += [
            (crew.name, "away", crew.size > 1)
            for crew, man in zip(crews, men, strict=True)
            if man["job"] == layout.AWAY
        ]
        numbers = [
            f"{shelf.name} = {own['stock']}" for shelf, own in zip(system.shelves, shelves, strict=True)
        ]
        numbers += [f"{own.name} = {nodes['value'][first + k]:g}" for k, own in enumerate(system.variables)]
        working = [
            (crew.name, f"on {parts[jobs['owner'][man['job']]].name}", crew.size > 1)
            for crew, man in zip(crews, men, strict=True)
            if man["job"] >= 0
        ]
        waiting = np.flatnonzero((jobs["requested"] != 0) & (jobs["man"] == layout.NONE))
        line = [parts[owner].name for owner in jobs["owner"][waiting[np.argsort(jobs["request"][waiting])]]]
        phases = [
            (
                image.labels[c][0],
                f"{image.labels[c][2]} in phase {tags[n, c] - clocks.first_phases[reading.laws[n, c]] + 1}",
                False,
            )
            for c in np.flatnonzero((reading.kinds[n] == PHASED) & (tags[n] > 0))
        ]
        found.append(
            (
                "; ".join(filter(None, [counted(changed) or "all up", *numbers])),
                counted(working),
                counted(
                    [(part.name, "in service", part.count > 1) for part, unit, _ in now if unit["serving"]]
                ),
                counted(
                    [
                        (part.name, "changing over", part.count > 1)
                        for part, unit, _ in now
                        if unit["incoming"]
                    ]
                ),
                ", ".join(
                    f"{crew.name} on duty"
                    for crew, own in zip(system.crews, duties, strict=True)
                    if own["on_duty"]
                ),
                counted(
                    [
                        (part.name, f"at failure {unit['failures']}", part.count > 1)
                        for part, unit, _ in now
                        if part.kind.replace_at
                    ]
                ),
                counted(phases),
                f"waiting: {', '.join(line)}" * bool(line),
            )
        )
    return found


def labels(states: Sequence[Details]) -> list[str]:
    """A detail joins the labels of those states that are alike so far, and differ in it."""
    found = [state[0] for state in states]
    for level in range(1, len(states[0])):
        kinds = Counter(
            label for label, _ in {(label, state[level]) for label, state in zip(found, states, strict=True)}
        )
        found = [
            f"{label}; {state[level]}" if kinds[label] > 1 and state[level] else label
            for label, state in zip(found, states, strict=True)
        ]
    alike, seen = Counter(found), Counter[str]()
    for n, label in enumerate(found):
        seen[label] += 1
        found[n] = f"{label} ({seen[label]})" if alike[label] > 1 else label
    return found
