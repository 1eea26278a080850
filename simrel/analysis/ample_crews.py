"""Crews that never keep a job waiting, and so tie no units together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from simrel.model.expressions.arithmetic import leaves
from simrel.model.expressions.terms import Expr, Level
from simrel.model.system import ComponentSpec, CrewSpec, Graph, ResolvedSystem, Work, works


def without_ample_crews(system: ResolvedSystem, read: Iterable[Expr]) -> ResolvedSystem:
    """Drops each crew that has a man for every job and no rule of its own, and that nothing reads."""
    jobs: Counter[str] = Counter()
    needed = {crew.relieves for crew in system.crews}
    for part in system.parts:
        needed.update(crew for _, work in works(part) if len(work.crews) > 1 for crew in work.crews)
        jobs.update({crew: part.count * most for crew, most in _jobs_at_once(part).items()})
    speeds = [*(part.speed for part in system.parts), *(crew.speed for crew in system.crews)]
    needed.update(
        leaf.name for expr in (system.up, *speeds, *read) for leaf in leaves(expr) if isinstance(leaf, Level)
    )
    ample = {
        crew.name
        for crew in system.crews
        if crew == CrewSpec(crew.name, crew.size) and crew.size >= jobs[crew.name] and crew.name not in needed
    }
    if not ample:
        return system
    parts = tuple(_released(part, ample) for part in system.parts)
    return replace(system, parts=parts, crews=tuple(crew for crew in system.crews if crew.name not in ample))


def _jobs_at_once(part: ComponentSpec) -> dict[str, int]:
    if not isinstance(part.kind, Graph):
        return {crew: 1 for _, work in works(part) for crew in work.crews}
    by_state = Counter((crew, edge.source) for edge in part.kind.edges for crew in edge.work.crews)
    return {crew: most for (crew, _), most in reversed(by_state.most_common())}


def _released(part: ComponentSpec, crews: set[str]) -> ComponentSpec:
    def free(work: Work) -> Work:
        return Work(work.times) if crews.intersection(work.crews) else work

    kind = part.kind
    if isinstance(kind, Graph):
        return replace(
            part, kind=replace(kind, edges=tuple(replace(e, work=free(e.work)) for e in kind.edges))
        )
    kind = replace(
        kind,
        repair=kind.repair and free(kind.repair),
        replacement=kind.replacement and free(kind.replacement),
        preventive=kind.preventive and replace(kind.preventive, work=free(kind.preventive.work)),
    )
    return replace(part, kind=kind)
