"""What a model's structure proves about its measures, before anything is drawn."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

from simrel.analysis.declarations import declared, names_read
from simrel.analysis.reachability import FAILED, GOOD, Lasts, Reachability, States, reaches
from simrel.analysis.reachability import reach as reachable
from simrel.model.expressions.arithmetic import leaves, nodes
from simrel.model.expressions.ranges import ANYTHING, YES_OR_NO, Range, only, range_of
from simrel.model.expressions.terms import (
    HAS_FAILED,
    MTTFF,
    OUTAGE_LENGTH,
    SYSTEM,
    UNFAILED,
    Const,
    Counted,
    Entries,
    Expr,
    Failures,
    InState,
    Level,
    Op,
    Quantity,
    Rises,
    Subject,
)
from simrel.model.system import ComponentSpec, ResolvedSystem, StandbySpec

CANNOT_FAIL = "the system cannot fail"
NEVER_RECOVERS = "in the end the system is down for good"


class Proven(NamedTuple):
    """A value that the model's structure fixes, and why."""

    value: float
    reason: str


class Bounds:
    """Bounds on state expressions while each component keeps to a given set of states."""

    def __init__(
        self, analysis: StaticAnalysis, states: Callable[[Reachability], States], from_start: bool = False
    ) -> None:
        self.analysis, self.states, self.from_start = analysis, states, from_start
        self.known: dict[Expr, Range] = {}
        self._wide: dict[Expr, Range] = {}

    def range(self, expr: Expr) -> Range:
        if expr not in self.known:
            self.known[expr] = range_of(expr, self._leaf, known=self._wide)
        return self.known[expr]

    def _leaf(self, leaf: InState | Level) -> Range:
        system = self.analysis.system
        if leaf in self.known:
            return self.known[leaf]
        if isinstance(leaf, InState):
            return self._count(leaf.part, leaf.states)
        if leaf.kind == "system":
            return self.range(system.up)
        if leaf.kind == "unfailed":
            ever = self.analysis.ever.range(SYSTEM)
            return YES_OR_NO if only(ever) is None else ever
        if leaf.kind == "down_by":
            return 0.0, (1.0 - self.range(SYSTEM)[0]) * self.analysis.may_set_off(leaf.name)
        moved = leaf.name in self.analysis.declared.moved
        if self.analysis.declared.unknown or (moved and leaf.kind == "variable"):
            return ANYTHING
        if leaf.kind == "variable":
            return (start := next(its.start for its in system.variables if its.name == leaf.name)), start
        if leaf.kind == "waiting" or (moved and leaf.kind == "stock"):
            return 0.0, math.inf
        if leaf.kind == "serving":
            return self._serving(self.analysis.groups[leaf.name])
        if leaf.kind == "stock":
            return 0.0, next(shelf.stock for shelf in system.shelves if shelf.name == leaf.name)
        crew = next(crew for crew in system.crews if crew.name == leaf.name)
        return 0.0, crew.size if leaf.kind == "busy" or crew.vacation is not None else 0.0

    def _count(self, name: str, states: States | None = None) -> Range:
        reach = self.analysis.reaches[name]
        states = reach.part.up_states if states is None else states
        possible = self.states(reach)
        return float(reach.part.count * (possible <= states)), float(
            reach.part.count * bool(possible & states)
        )

    def _serving(self, group: StandbySpec) -> Range:
        lows, highs = zip(*map(self._count, group.parts), strict=True)
        switches = group.switch is None or self._count(group.switch)[0] == 1
        if switches and group.switch_success == 1 and group.switch_time is None:
            sure = sum(lows)
        else:  # only units that began in service and never left it
            sure = sum(lows[: lows.index(0) if 0 in lows else None]) if self.from_start else 0.0
        return min(sure, group.active), min(sum(highs), group.active)


class StaticAnalysis:
    """Proofs from structure. Where none is found the answer is "unknown", never a guess."""

    def __init__(self, system: ResolvedSystem) -> None:
        self.system, self.declared = system, declared(system)
        self.reaches = reaches(system)
        self.groups = {group.name: group for group in system.groups}
        self.start = Bounds(self, lambda reach: reach.start, from_start=True)
        self.ever = Bounds(self, lambda reach: reach.ever, from_start=True)
        same = all(reach.lasting == reach.ever for reach in self.reaches.values())
        self.lasting = self.ever if same else Bounds(self, lambda reach: reach.lasting)

    def proven(self, quantity: Quantity) -> Proven | None:
        """The quantity's value, if structure fixes it."""
        if self.declared.unknown:
            return None
        if quantity == MTTFF:
            return self._endless_life()
        if self._may_loop and quantity.kind == "long_run" and self.ever.range(SYSTEM)[0] < 1:
            return None
        if self._only_stops and (quantity.subject == HAS_FAILED or isinstance(quantity.subject, Failures)):
            return Proven(0.0, reason=CANNOT_FAIL)
        if self._only_stops and quantity.subject == UNFAILED:
            return Proven(quantity.span, reason=CANNOT_FAIL)
        subject, long_run = quantity.subject, quantity.kind == "long_run"
        views = [self.ever] if isinstance(subject, Counted) else [self.ever, self.lasting]
        for view in [*views, self.in_the_end] if long_run else views:
            if isinstance(subject, Counted):
                value = None if self._may_count(subject, view) else 0.0
            else:
                value = only(view.range(subject))
            if value is not None:
                return Proven(value * quantity.span if value else 0.0, reason=self._reason(view))
        return None

    def limits(self, quantity: Quantity) -> Range:
        """The least and the most that it can be."""
        if isinstance(quantity.subject, Counted) or quantity in (MTTFF, OUTAGE_LENGTH):
            return 0.0, math.inf
        low, high = self.ever.range(quantity.subject)
        return low * quantity.span, high * quantity.span

    def outlives(self, lasts: Lasts) -> bool:
        """Whether the system may go without a failure for as long as the times that ``lasts`` picks go on."""
        lucky = {name: reach.lucky(lasts) for name, reach in self.reaches.items()}
        if all(lucky[name] == reach.ever for name, reach in self.reaches.items()):
            return self.ever.range(SYSTEM)[0] == 1
        return self._stays_up(lucky)

    @cached_property
    def in_the_end(self) -> Bounds:
        """The states that are left once every unit that surely settles has done so."""
        if not any(reach.transient for reach in self.reaches.values()):
            return self.ever
        view = self._settled(lambda part: part.when_down == "run")
        # Every unit ages while the system is up. If that would end with it down, it is up for a finite time.
        if self._settled(lambda part: True).range(SYSTEM)[1] == 0:
            view.known[SYSTEM] = view.known[self.system.up] = (0.0, 0.0)
        return view

    def may_set_off(self, cause: str) -> bool:
        """Whether an outage may be put down to this component or shock."""
        return cause not in self.reaches or self._causes is None or cause in self._causes

    def relevant(self, subjects: Iterable[Subject]) -> set[str]:
        """The components, crews, groups, shelves and shocks that can affect these subjects."""
        if self.declared.hears_all:
            return {"", *self.declared.of}
        ties = {"": set(names_read(self.system.up))}  # "" stands for the system's state
        for own in self.declared:
            ties.setdefault(own.name, set()).update(own.writes, *map(names_read, own.reads))
            for other in own.writes:
                ties.setdefault(other, set()).add(own.name)
        subjects = list(subjects)
        states = Op("+", tuple(subject for subject in subjects if not isinstance(subject, Counted)))
        read = [names_read(subject) for subject in subjects if isinstance(subject, Counted)]
        return set(reachable(set(names_read(states)).union(*read), ties))

    @cached_property
    def _may_loop(self) -> bool:
        return any(reach.may_loop for reach in self.reaches.values())

    @cached_property
    def _only_stops(self) -> bool:
        """No unit can fail, and the system is up unless some are stopped, so every outage is planned."""
        if self.groups or not all(r.part.kind.life and "failed" not in r.ever for r in self.reaches.values()):
            return False
        return all(map(_favours_good_units, nodes(self.system.up))) and self.start.range(SYSTEM)[0] == 1

    @cached_property
    def _causes(self) -> set[str] | None:
        """The components that can set off an outage; None where planned stops blur that."""
        if self.declared.has_stops or self.declared.moved:
            return None
        named = {leaf for leaf in leaves(self.system.up) if isinstance(leaf, InState | Level)}
        if any(isinstance(leaf, Level) and leaf.kind != "serving" for leaf in named):
            return None
        grouped = {name for group in self.system.groups for name in (*group.parts, group.switch or "")}
        found = grouped.union(names_read(self.system.up))
        return {
            n for n, r in self.reaches.items() if n in found and (r.ever != r.start or r.part.start_down)
        } | grouped

    def _endless_life(self) -> Proven | None:
        if self.ever.range(SYSTEM)[0] == 1 or self._only_stops:
            return Proven(math.inf, reason=CANNOT_FAIL)
        if self.outlives(lambda law: law.defect > 0):
            return Proven(
                math.inf, reason="the system may never fail, so its mean time to failure is infinite"
            )
        # The shortest of several such lives may have a finite mean, so one must be enough by itself.
        for name in [name for name, reach in self.reaches.items() if self._has_infinite_mean(reach)][:10]:
            kept = {other: GOOD if other == name else reach.ever for other, reach in self.reaches.items()}
            if self._stays_up(kept):
                return Proven(math.inf, reason=f"the life of {name} has an infinite mean")
        return None

    def _has_infinite_mean(self, reach: Reachability) -> bool:
        part, kind = reach.part, reach.part.kind
        if not kind.life or kind.life.rate or part.count > 1 or reach.group or reach.shocks or reach.moved:
            return False
        undisturbed = reach.ever == GOOD | FAILED and reach.start == GOOD
        return undisturbed and self.ever.range(part.speed)[1] < math.inf and kind.life.mean() == math.inf

    def _stays_up(self, states: dict[str, States]) -> bool:
        return Bounds(self, lambda reach: states[reach.part.name], from_start=True).range(SYSTEM)[0] == 1

    def _may_count(self, counted: Counted, view: Bounds) -> bool:
        if isinstance(counted, Entries) and not counted.state:
            return True
        if isinstance(counted, Entries):
            states = view.states(self.reaches[counted.part])
            absorbed = view is not self.ever and len(states) == 1 and states in self._dead_ends(counted.part)
            return counted.state in states and not absorbed
        if isinstance(counted, Rises):
            return only(view.range(counted.condition)) is None
        if isinstance(counted, Failures) and counted.cause and not self.may_set_off(counted.cause):
            return False
        return only(view.range(SYSTEM)) is None

    def _dead_ends(self, name: str) -> list[States]:
        reach = self.reaches[name]
        loops = reach.moved or any(edge.source in edge.targets for edge in reach.part.kind.edges)
        return [] if loops else reach.closed

    def _reason(self, view: Bounds) -> str:
        up = only(view.range(SYSTEM))
        if up == 0:
            return NEVER_RECOVERS if self.ever.range(SYSTEM)[1] else "the system is never up"
        if up == 1:
            return (
                CANNOT_FAIL
                if self.ever.range(SYSTEM)[0] == 1
                else "the system is down for no share of the time"
            )
        return "the model's structure allows no other value"

    def _settled(self, ages: Callable[[ComponentSpec], bool]) -> Bounds:
        def wears(reach: Reachability) -> bool:
            return bool(reach.transient) and ages(reach.part) and self.ever.range(reach.part.speed)[0] > 0

        worn = {name for name, reach in self.reaches.items() if wears(reach) and reach.settles()}
        spent = [
            group
            for group in self.system.groups
            if all(name in worn and self._ends_down(name) for name in group.parts)
        ]

        def states(reach: Reachability) -> States:
            group = reach.group
            gets_its_turn = group is None or reach.part.dormancy > 0 or (group in spent and not group.switch)
            return reach.ever - reach.transient if reach.part.name in worn and gets_its_turn else reach.ever

        view = Bounds(self, states)
        view.known.update({Level("serving", group.name): (0.0, 0.0) for group in spent})
        return view

    def _ends_down(self, name: str) -> bool:
        reach = self.reaches[name]
        return not any(states & reach.part.up_states for states in reach.closed)


def _favours_good_units(node: Expr) -> bool:
    """Whether this node of an expression cannot fall when a unit comes back up."""
    if isinstance(node, Op):
        threshold = node.name in (">=", ">") and isinstance(node.args[1], Const)
        return threshold or node.name in ("+", "*", "and", "or", "min", "max")
    return node.states == GOOD if isinstance(node, InState) else isinstance(node, Const) and node.value >= 0
