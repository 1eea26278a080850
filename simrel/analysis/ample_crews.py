"""Crews that never keep a job waiting, and so tie no units together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from simrel.analysis.declarations import declared, names_read
from simrel.model.expressions.terms import Expr
from simrel.model.system import CrewSpec, ResolvedSystem, Work


def without_ample_crews(system: ResolvedSystem, read: Iterable[Expr]) -> ResolvedSystem:
    """Drops each crew that has a man for every job and no rule of its own, and that nothing reads."""
    jobs: Counter[str] = Counter()
    needed = {crew.relieves for crew in system.crews}
    for part in system.actors:
        needed.update(crew for work in part.kind.works.values() if len(work.crews) > 1 for crew in work.crews)
        jobs.update({crew: part.count * part.kind.jobs_at_once(crew) for crew in part.crews})
    reads = [system.up, *read, *(expr for own in declared(system) for expr in own.reads)]
    needed.update(name for expr in reads for name in names_read(expr))
    ample = {
        crew.name
        for crew in system.crews
        if crew == CrewSpec(crew.name, crew.size) and crew.size >= jobs[crew.name] and crew.name not in needed
    }
    if not ample:
        return system

    def without_crew(work: Work) -> Work:
        return replace(work, crews=()) if ample.intersection(work.crews) else work

    parts, rules = (
        tuple(replace(part, kind=part.kind.with_works(without_crew)) for part in own)
        for own in (system.parts, system.rules)
    )
    return replace(
        system, parts=parts, rules=rules, crews=tuple(c for c in system.crews if c.name not in ample)
    )
