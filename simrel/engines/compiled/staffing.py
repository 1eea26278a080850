"""Crews lowered to repairmen, queues and pools."""

from collections import defaultdict
from collections.abc import Callable

from simrel.engines.compiled import layout
from simrel.engines.compiled.records import RecordBuilder, Row
from simrel.model.expressions.terms import ONE, Const, Expr
from simrel.model.system import ComponentSpec, CrewSpec, ResolvedSystem, Work


class Staffing:
    """Builds the rows of repairmen, crews, queues and pools."""

    def __init__(self, system: ResolvedSystem, rows: RecordBuilder, node: Callable[[Expr], int]) -> None:
        self.crews = {crew.name: crew for crew in system.crews}
        number = {name: k for k, name in enumerate(self.crews)}
        kinds = dict.fromkeys(
            (_priority(part, purpose), work.crews)
            for part in system.actors
            for purpose, work in part.kind.works.items()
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
        for crew, row in zip(system.crews, rows["crews"], strict=True):
            row.update({} if crew.present is None else {"size_node": node(crew.present)})
            if crew.relieves and crew.start_on_duty:
                relieved = rows["crews"][number[crew.relieves]]
                relieved["relievers"] = relieved.get("relievers", 0) + 1

        ties = [crews for _, crews in kinds] + [(c.name, c.relieves) for c in system.crews if c.relieves]
        pools = _connected(list(self.crews), ties)
        pool_of = {name: p for p, names in enumerate(pools) for name in names}
        by_pool = defaultdict(list)
        for priority, crews in sorted(kinds, key=lambda kind: kind[0] if isinstance(kind[0], float) else 0.0):
            by_pool[pool_of[crews[0]]].append((priority, crews))
        self.queues: dict[tuple[float | Expr, tuple[str, ...]], int] = {}
        for p, names in enumerate(pools):
            first = len(rows["queues"])
            for priority, crews in by_pool[p]:
                listed = rows.listing("crews", (number[name] for name in crews))
                listed |= (
                    {"priority": priority}
                    if isinstance(priority, float)
                    else {"priority_node": node(priority)}
                )
                self.queues[priority, crews] = rows.add("queues", pool=p, **listed)
            unsorted = any(not isinstance(priority, float) for priority, _ in by_pool[p])
            has_duties = unsorted or any(_has_duties(self.crews[name]) for name in names)
            listed = rows.listing("crews", (number[name] for name in names))
            rows.add(
                "pools",
                queues=first,
                queues_end=len(rows["queues"]),
                has_duties=has_duties,
                sized=any(self.crews[name].present is not None for name in names),
                unsorted=unsorted,
                **listed,
            )
            for name in names:
                rows["crews"][number[name]].update(pool=p, works=not has_duties)

    def job_fields(self, part: ComponentSpec, purpose: str, work: Work) -> Row:
        if not work.crews:
            return {}
        varies = any(getattr(law, "speed", ONE) != ONE for law in work.times)
        varies |= any(self.crews[name].speed != ONE for name in work.crews)
        pace = layout.CREW_SPEED if varies else layout.STEADY
        return {"queue": self.queues[_priority(part, purpose), work.crews], "pace": pace}


def _priority(part: ComponentSpec, purpose: str) -> float | Expr:
    own = part.kind.edges[int(purpose.split()[1]) - 1].priority if part.kind.edges else None
    return float(part.priority) if own is None else float(own.value) if isinstance(own, Const) else own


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
