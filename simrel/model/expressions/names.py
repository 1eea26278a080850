"""What a model declares: its names, and what expressions need to know of each."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

from simrel.errors import InputError
from simrel.model.expressions import measures
from simrel.model.expressions.algebra import Algebra
from simrel.model.expressions.assemblies import Assemblies
from simrel.model.expressions.syntax import (
    KEYWORDS,
    as_name,
    canonical,
)
from simrel.model.expressions.terms import (
    PLAIN_UP,
    Const,
    Expr,
    InState,
    Level,
)
from simrel.model.problems import Path, Problems, Reported, clip, suggest
from simrel.model.system import PLAIN_STATES

KINDS = {
    "parameters": "a parameter",
    "components": "a component",
    "standby": "a standby group",
    "crews": "a crew",
    "spares": "a stock of spares",
    "shocks": "a shock",
    "variables": "a variable",
    "rules": "a rule",
    "schedules": "a schedule",
    "shutdowns": "a shutdown",
    "tanks": "a tank",
    "blocks": "a block",
    "measures": "a measure",
}
EVENTS = "events"  # in place of a table, for the names of transitions
SETS = "sets"  # likewise, for what `part_of` names
WHAT = KINDS | {EVENTS: "the name of a transition", SETS: "a set"}


def unit_of(part: str) -> str:
    """The unit of which it is a mode: `pump[2]` for `pump.seal[2]`."""
    return re.sub(r"\.\w+", "", part)


@dataclass(frozen=True)
class Entity:
    """Something with a name. ``table`` is the top-level key under which it was declared."""

    table: str
    name: str
    definition: Any = None


@dataclass(frozen=True)
class Members:
    """What expressions need to know of a component."""

    count: int
    states: tuple[str, ...]
    up: frozenset[str]
    plain: bool = False
    variables: tuple[str, ...] = ()
    failed: str | None = "failed"

    @staticmethod
    def of_plain(count: int) -> Members:
        return Members(count, PLAIN_STATES, PLAIN_UP, plain=True)


@dataclass
class Names:
    """The names of one model. What is missing from ``parts``, ``groups`` or ``sizes`` had a mistake."""

    assemblies: Assemblies = field(init=False)
    problems: Problems = field(default_factory=Problems)
    algebra: Algebra = field(default_factory=Algebra)
    entities: dict[str, Entity] = field(default_factory=dict)
    parts: dict[str, Members] = field(default_factory=dict)
    groups: dict[str, tuple[str, ...]] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)  # the most in service, at work or on the shelf
    units: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of the components whose units differ
    used: set[str] = field(default_factory=set)
    components: tuple[str, ...] = ()  # as they were written
    tanks: dict[str, float] = field(default_factory=dict)  # their capacities

    def declare(self, table: str, name: str, definition: Any = None, path: Path = ()) -> None:
        key, path = canonical(name), path or (table, name)
        if key in self.entities:
            self.problems.add(path, f"`{clip(name)}` is also {WHAT[self.entities[key].table]}; rename one")
            return
        if not name.isidentifier():
            self.problems.add(path, f"a name has only letters, digits and `_`; write `{clip(as_name(name))}`")
        elif name.lower() in KEYWORDS or (name in measures.LONG_RUN and table != "measures"):
            self.problems.add(path, f"`{name}` is a built-in word; choose another name")
        self.entities[key] = Entity(table, name, definition)

    def declared(self, table: str, name: str) -> Entity | None:
        """None if the name was taken by something else."""
        entity = self.entities[canonical(name)]
        return entity if (entity.table, entity.name) == (table, name) else None

    def find(self, name: str, *tables: str) -> Entity:
        """What a name stands for, which must have been declared in one of these tables."""
        entity = self.entities.get(canonical(name)) or self.entities.get(canonical(as_name(name)))
        wanted = " or ".join(WHAT[table] for table in tables)
        if entity is None:
            if any((table,) in self.problems.muted for table in tables):
                raise Reported
            known = (other.name for other in self.entities.values() if other.table in tables)
            hint = suggest(name, known, f"declare it as [{tables[0]}.{clip(name)}]")
            raise InputError(f"`{clip(name)}` is not {wanted}{hint}")
        if entity.table not in tables and not (entity.table == SETS and "components" in tables):
            raise InputError(f"`{clip(name)}` is {WHAT[entity.table]}, but {wanted} is needed here")
        return entity

    def members(self, part: str) -> Members:
        if part in self.assemblies.units:
            raise InputError(f"`{clip(part)}` has modes or is a set; name one mode or component here")
        if part not in self.parts:
            raise Reported
        return self.parts[part]

    def in_state(self, part: str, states: frozenset[str]) -> Expr:
        if not states:
            return Const(0.0)
        if part in self.units:
            return self.algebra.op("+", *(self.in_state(unit, states) for unit in self.units[part]))
        return self.algebra.leaf(InState(part, states), condition=self.members(part).count == 1)

    def level(self, kind: Any, name: str) -> Expr:
        if name not in self.sizes:
            raise Reported
        return self.algebra.leaf(Level(kind, name), condition=self.sizes[name] <= 1 and kind != "waiting")

    def parts_of(self, name: str) -> tuple[str, ...]:
        """A component, or the components of a group."""
        entity = self.find(name, "components", "standby")
        self.used.add(entity.name)
        if entity.table == "standby" and entity.name not in self.groups:
            raise Reported
        return self.groups.get(entity.name) or self.units.get(entity.name, (entity.name,))
