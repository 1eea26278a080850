"""Crews lowered to repairmen, queues and pools."""

from collections import defaultdict

from simrel.engines.compiled import layout
from simrel.engines.compiled.records import RecordBuilder, Row
from simrel.model.expressions.terms import ONE
from simrel.model.system import ComponentSpec, CrewSpec, ResolvedSystem, Work


class Staffing:
    """Builds the rows of repairmen, crews, queues and pools."""

    def __init__(self, system: ResolvedSystem, rows: RecordBuilder) -> None:
        self.crews = {crew.name: crew for crew in system.crews}
        number = {name: k for k, name in enumerate(self.crews)}
        kinds = dict.fromkeys(
            (part.priority, work.crews)
            for part in system.parts
            for work in part.kind.works.values()
            if work.crews
        )
        for k, crew in enumerate(system.crews):
            rows.add(
                "crews",
                start_at=crew.start_at,
                stop_below=crew.stop_below,
                free=crew.size,
                relieves=number[crew.relieves] if crew.relieves else layout.NONE,
                preempt={None: 0, "resume": layout.RESUME, "restart": layout.RESTART}[crew.preempt],
                multiple=crew.multiple_vacations and crew.vacation is not None,
                on_duty=crew.start_on_duty,
                **rows.extend("men", ({"crew": k, "job": layout.FREE} for _ in range(crew.size))),
            )
        for crew in system.crews:
            if crew.relieves and crew.start_on_duty:
                relieved = rows["crews"][number[crew.relieves]]
                relieved["relievers"] = relieved.get("relievers", 0) + 1

        ties = [crews for _, crews in kinds] + [(c.name, c.relieves) for c in system.crews if c.relieves]
        pools = _connected(list(self.crews), ties)
        pool_of = {name: p for p, names in enumerate(pools) for name in names}
        by_pool = defaultdict(list)
        for priority, crews in sorted(kinds, key=lambda kind: kind[0]):
            by_pool[pool_of[crews[0]]].append((priority, crews))
        self.queues: dict[tuple[float, tuple[str, ...]], int] = {}
        for p, names in enumerate(pools):
            first = len(rows["queues"])
            for priority, crews in by_pool[p]:
                listed = rows.listing("crews", (number[name] for name in crews))
                self.queues[priority, crews] = rows.add("queues", priority=priority, pool=p, **listed)
            has_duties = any(_has_duties(self.crews[name]) for name in names)
            listed = rows.listing("crews", (number[name] for name in names))
            rows.add("pools", queues=first, queues_end=len(rows["queues"]), has_duties=has_duties, **listed)
            for name in names:
                rows["crews"][number[name]].update(pool=p, works=not has_duties)

    def job_fields(self, part: ComponentSpec, work: Work) -> Row:
        if not work.crews:
            return {}
        varies = any(self.crews[name].speed != ONE for name in work.crews)
        pace = layout.CREW_SPEED if varies else layout.STEADY
        return {"queue": self.queues[part.priority, work.crews], "pace": pace}


def _has_duties(crew: CrewSpec) -> bool:
    return crew.start_at > 1 or crew.relieves is not None


def _connected(names: list[str], ties: list[tuple[str, ...]]) -> list[list[str]]:
    """The sets of names that ties join, all in the order given."""
    leader = {name: name for name in names}

    def find(name: str) -> str:
        while leader[name] != name:
            leader[name] = leader[leader[name]]
            name = leader[name]
        return name

    for first, *others in ties:
        for other in others:
            leader[find(other)] = find(first)
    sets = defaultdict(list)
    for name in names:
        sets[find(name)].append(name)
    return list(sets.values())
