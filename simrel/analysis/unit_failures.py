"""Conditions as functions of which units are failed, with all else as at the start."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from simrel.model.as_new import as_new
from simrel.model.expressions.arithmetic import substituted
from simrel.model.expressions.terms import Const, Expr, InState, Level, Op
from simrel.model.system import ResolvedSystem

Reading = Sequence[tuple[Hashable, Sequence[float]]]  # a leaf is the sum of these variables' values, by case


class UnitFailures:
    """A variable is a unit, (component, number from 0), with the cases up and failed. Others have one."""

    def __init__(self, system: ResolvedSystem) -> None:
        self._parts, self._system = {part.name: part for part in system.parts}, system
        self._start, self._served = as_new(system, {}), dict[Expr, Reading]()

    def written_out(self, condition: Expr) -> Expr:
        return substituted(condition, self._without_groups)

    def _without_groups(self, leaf: Expr) -> Expr:
        """Any good unit serves while the switch is up. Otherwise only those do that served at the start."""
        if not isinstance(leaf, Level) or leaf.kind != "serving":
            return leaf
        group = next(own for own in self._system.groups if own.name == leaf.name)
        good = tuple(InState(name, self._parts[name].up_states) for name in group.parts)
        served = Op("min", (Const(group.active), Op("+", good)))
        if group.switch is None:
            return served
        self._served[leaf] = [term for own in good for term in self.read(own)][: group.active]
        return Op("if", (InState(group.switch, self._parts[group.switch].up_states), served, leaf))

    def read(self, leaf: Expr) -> Reading:
        if leaf in self._served:
            return self._served[leaf]
        if not isinstance(leaf, InState):
            return [(leaf, [float(self._start(leaf))])]
        part = self._parts[leaf.part]
        down = [state for state in part.states if state not in part.up_states]
        good = [state for state in (part.kind.start, *part.states) if state in part.up_states]
        cases = [part.kind.start]
        if down and good and not (part.auxiliary and part.kind.start in down):
            cases = [good[0], part.kind.failed or down[0]]
        return [((part.name, n), [float(state in leaf.states) for state in cases]) for n in range(part.count)]
