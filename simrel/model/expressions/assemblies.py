"""Components with failure modes, and sets. To the engines each mode is a component of its own."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from simrel.errors import InputError
from simrel.model.expressions.syntax import Name
from simrel.model.expressions.terms import PLAIN_UP, Const, Expr
from simrel.model.problems import clip, suggest
from simrel.model.system import PLAIN_STATES

if TYPE_CHECKING:
    from simrel.model.expressions.scope import Scope

Unit = tuple[str, ...]  # the parts that are its modes; or one part, which may have several units


@dataclass
class Assemblies:
    """What expressions need to know of modes and sets.

    A standby group, or a shock, deals with a *stand-in*: a plain unit that is up while several parts all are.
    """

    scope: Scope
    units: dict[str, tuple[Unit, ...]] = field(default_factory=dict)  # by component with modes, or by set
    modes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    stand_ins: dict[str, Unit] = field(default_factory=dict)
    serves_through: dict[str, str] = field(default_factory=dict)  # a part's stand-in in a standby group
    capacities: dict[str, Expr] = field(default_factory=dict)  # by the first part of a unit
    costs: dict[str, float] = field(default_factory=dict)  # of a failure, by part

    def named(self, node: Name) -> Name:
        """`pump.seal` as one name."""
        mode, _, state = (node.state or "").partition(".")
        known = (entity := self.scope.entities.get(node.text)) and mode in self.modes.get(entity.name, ())
        return Name(f"{node.text}.{mode}", state or None, node.index) if known else node

    def at(self, node: Name) -> tuple[Unit, ...] | None:
        """The units that a name stands for, if it has modes or is a set."""
        entity = self.scope.entities.get(node.text)
        if entity is None or entity.name not in self.units:
            return None
        units = self.units[entity.name]
        self.scope.used.update([entity.name, *(part for unit in units for part in unit)])
        if node.index is not None and entity.name not in self.modes:
            raise InputError(f"`{clip(node.text)}` is a set, so it takes no index")
        return units if node.index is None else (units[self.scope.place(node, len(units))],)

    def of(self, node: Name) -> tuple[Unit, ...]:
        """The units of any component, set or standby group."""
        parts = () if (units := self.at(node)) else self.scope.parts_at(node)
        return units or tuple((part,) for part in parts)

    def stand_in(self, parts: Unit) -> str:
        """The part that is up while all of these are."""
        known = self.scope.parts
        if len(parts) == 1 and known[parts[0]].count == 1:
            return parts[0]
        name = next((own for own, its in self.stand_ins.items() if its == parts), None)
        name = name or f"all of {self._owner(parts)}"
        self.stand_ins[name] = parts
        known[name] = replace(
            known[parts[0]], count=1, states=PLAIN_STATES, up=PLAIN_UP, plain=True, failed="failed"
        )
        return name

    def _owner(self, parts: Unit) -> str:
        """The unit with these modes, or the set with these parts."""
        component, _, mode = parts[0].partition(".")
        if parts in self.units.get(component, ()):
            return component + "".join(mode.partition("[")[1:])
        return next(name for name, units in self.units.items() if sum(units, ()) == parts)

    def holds(self, parts: Unit) -> Expr:
        scope, op = self.scope, self.scope.algebra.op
        counts = [(scope.in_state(part, scope.members(part).up), scope.members(part).count) for part in parts]
        return op("and", *(own if count == 1 else op(">=", own, Const(count)) for own, count in counts))

    def up(self, unit: Unit) -> Expr:
        return (
            self.holds(unit)
            if len(unit) > 1
            else self.scope.in_state(unit[0], self.scope.members(unit[0]).up)
        )

    def down(self, unit: Unit) -> Expr:
        scope, members = self.scope, self.scope.members(unit[0])
        return (
            scope.algebra.op("not", self.holds(unit))
            if len(unit) > 1
            else scope.in_state(unit[0], frozenset(members.states) - members.up)
        )

    def value(self, node: Name, units: tuple[Unit, ...]) -> Expr:
        op = self.scope.algebra.op
        if node.state is not None:
            return op("+", *(self._in_state(node, unit) for unit in units))
        if self.scope.entities[node.text].name in self.modes:
            return op("+", *map(self.up, units))
        return self.holds(tuple(part for unit in units for part in unit))

    def _in_state(self, node: Name, unit: Unit) -> Expr:
        scope, op, state = self.scope, self.scope.algebra.op, str(node.state).lower()

        def any_in(word: str) -> Expr:
            return op("or", *(scope.in_state(part, frozenset([word])) for part in unit))

        if state not in scope.members(unit[0]).states:
            known = [*self.modes.get(scope.entities[node.text].name, ()), *scope.members(unit[0]).states]
            raise InputError(
                f"`{clip(node.text)}` has no mode or state `{clip(node.state)}`{suggest(state, known)}"
            )
        if state in PLAIN_UP and unit[0] in self.serves_through:
            return op("*", self.up(unit), scope.in_state(self.serves_through[unit[0]], frozenset([state])))
        if len(unit) == 1:
            return scope.in_state(unit[0], frozenset([state]))
        if state in PLAIN_UP:
            return self.up(unit) if state == "working" else Const(0.0)
        return any_in(state) if state == "failed" else op("and", any_in(state), op("not", any_in("failed")))

    def capacity(self, node: Name | None) -> Expr:
        """Of the up units, or of a standby group's units in service."""
        scope, op = self.scope, self.scope.algebra.op
        if node is None:
            units = dict.fromkeys(unit for name in scope.components for unit in self.of(Name(name)))
        elif scope.find(node.text, "components", "standby").table == "standby":
            return self._in_service(node)
        else:
            units = dict.fromkeys(self.of(node))
        return op("+", *(op("*", self.capacities[unit[0]], self.up(unit)) for unit in units))

    def _in_service(self, node: Name) -> Expr:
        scope, op, group = self.scope, self.scope.algebra.op, self.scope.find(node.text, "standby").name
        sizes = {
            member: op(
                "+",
                *(
                    op(
                        "*",
                        self.capacities[part],
                        Const(scope.members(part).count if member in self.stand_ins else 1),
                    )
                    for part in self.stand_ins.get(member, (member,))
                    if part in self.capacities
                ),
            )
            for member in scope.groups[group]
        }
        scope.used.add(group)
        if len(set(sizes.values())) == 1:
            return op("*", next(iter(sizes.values())), scope.level("serving", group))
        if not all(scope.members(member).plain for member in sizes):
            raise InputError(
                f"the units of `{group}` have their own states, and so must all have one `capacity`"
            )
        return op(
            "+",
            *(
                op("*", size, scope.in_state(member, frozenset(["working"])))
                for member, size in sizes.items()
            ),
        )
