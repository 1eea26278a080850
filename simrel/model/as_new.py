"""What expressions read in a system that is new, but for some failed units."""

from collections.abc import Callable

from simrel.model.expressions.terms import Expr, InState, Level
from simrel.model.system import ResolvedSystem


def as_new(system: ResolvedSystem, failed: dict[str, int]) -> Callable[[Expr], int]:
    """The values of a system in which so many plain units have failed, and all else is new."""
    parts = {part.name: part for part in system.parts}
    levels = {Level("stock", shelf.name): shelf.stock for shelf in system.shelves}
    levels |= {Level("variable", its.name): its.start for its in system.variables}  # type: ignore[misc]
    standing_by = {}
    for group in system.groups:
        places = group.active
        for name in group.parts:
            good = parts[name].count - failed.get(name, 0)
            standing_by[name], places = max(0, good - places), max(0, places - good)
        levels[Level("serving", group.name)] = group.active - places

    def value(leaf: Expr) -> int:
        if not isinstance(leaf, InState):
            return levels.get(leaf, 0)  # type: ignore[arg-type]
        part, idle = parts[leaf.part], standing_by.get(leaf.part, 0)
        if not part.kind.life:
            return part.count * (part.kind.start in leaf.states or part.kind.up <= leaf.states)
        counts = {
            "standby": idle,
            "failed": (down := failed.get(leaf.part, 0)),
            "working": part.count - idle - down,
        }
        return sum(counts.get(state, 0) for state in leaf.states)

    return value
