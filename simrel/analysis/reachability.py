"""Which states a component can reach, and which it keeps to in the end, read from the model alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, cast

from simrel.analysis.declarations import declared
from simrel.model.system import ComponentSpec, Plain, ResolvedSystem, StandbySpec, Work

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution

States = frozenset[str]
Lasts = Callable[["Distribution"], bool]  # says which times are taken never to end

GOOD: States = frozenset({"working", "standby"})
FAILED: States = frozenset({"failed"})


@lru_cache(maxsize=256)
def _shared(states: States) -> States:
    """One object for equal sets, of which a large plant has thousands."""
    return states


def never(law: Distribution) -> bool:
    return law.never


def reach(starts: Iterable[str], arrows: dict[str, set[str]]) -> States:
    seen = set(starts)
    stack = list(seen)
    while stack:
        for state in arrows.get(stack.pop(), set()) - seen:
            seen.add(state)
            stack.append(state)
    return frozenset(seen)


class Reachability:
    """The states of a component that another rule may move: nothing is known of them."""

    moved = True

    def __init__(
        self,
        part: ComponentSpec,
        group: StandbySpec | None,
        shocks: list[Distribution],
        system: ResolvedSystem,
    ) -> None:
        self.part, self.group, self.shocks, self.system = part, group, shocks, system

    @cached_property
    def refused(self) -> bool:
        """A changeover may fail a unit that has not been down before."""
        if self.group is None or self.group.switch_success >= 1:
            return False
        ahead = self.group.parts[: self.group.parts.index(self.part.name) + 1]
        return sum(part.count for part in self.system.parts if part.name in ahead) > self.group.active

    @cached_property
    def start(self) -> States:
        """Those in which a unit may be at time 0."""
        return _shared(frozenset(self.part.states))

    @cached_property
    def ever(self) -> States:
        """Every state that a unit may be in, if only for an instant."""
        return _shared(self._reached(never))

    @cached_property
    def lasting(self) -> States:
        """Those in which it may spend time."""
        return self.ever if self.may_loop else _shared(self.ever - self._passing()) or self.ever

    @cached_property
    def may_loop(self) -> bool:
        """Whether times of 0, or times that shrink without end, may keep time from passing."""
        return True

    def lucky(self, lasts: Lasts) -> States:
        """States to which all units may keep for good, if the times that ``lasts`` picks are never to end."""
        return self._reached(lasts)

    @cached_property
    def closed(self) -> list[States]:
        """The sets of states that a unit never leaves once it is in them."""
        return [self.ever]

    @cached_property
    def transient(self) -> States:
        """The states that a unit leaves for good, if it is given time."""
        return _shared(self.ever.difference(*self.closed))

    def settles(self) -> bool:
        """Whether a unit that is never kept from ageing surely leaves its transient states."""
        return False

    def _struck(self, lasts: Lasts) -> bool:
        return self.refused or not all(map(lasts, self.shocks))

    def _reached(self, lasts: Lasts) -> States:
        return self.start

    def _passing(self) -> set[str]:
        return set()


class _OfPlain(Reachability):
    """The states of a plain component."""

    moved = False

    @property
    def kind(self) -> Plain:
        return cast(Plain, self.part.kind)

    @cached_property
    def start(self) -> States:
        return _shared(GOOD | FAILED) if self.part.start_down or self.kind.failed_chance else GOOD

    @cached_property
    def may_loop(self) -> bool:
        kind = self.kind
        shrinks = bool(kind.after_repair and kind.after_repair.life_factor < 1 and not kind.replace_at)
        return kind.repair is not None and (shrinks or kind.life.constant == 0)

    @cached_property
    def closed(self) -> list[States]:
        kind = self.kind
        if kind.failed_chance:
            return [GOOD, FAILED]
        orders = [shelf.lead_time for shelf in self.system.shelves if shelf.name == kind.spare]
        works = [work for work in (kind.repair, kind.replacement) if work]
        unmended = any(law is None or law.never for law in orders)
        unmended |= all(law.defect > 0 for work in works for law in work.times)
        unmended |= bool(kind.tests and not kind.tests.detection)
        unmended &= not (kind.tests and kind.preventive)  # which renews a unit whose failure is hidden
        return [FAILED if "failed" in self.ever and unmended else self.ever]

    def settles(self) -> bool:
        return self.kind.life.defect == 0 and not self.kind.after_repair and not self.kind.preventive

    def _reached(self, lasts: Lasts) -> States:
        kind, planned = self.kind, declared(self.system).of[self.part.name].stops
        lives = [kind.life] if kind.standby_life is None else [kind.life, kind.standby_life]
        fails = not all(map(never if kind.preventive else lasts, lives)) or self._struck(lasts)
        fails |= planned and self.group is not None and self.group.switch_success < 1
        return self.start | (FAILED if fails else set()) | ({"maintenance"} if planned else set())

    def _passing(self) -> set[str]:
        kind, passing = self.kind, set()
        waits = kind.delay is not None or kind.tests or kind.spare
        if _instant(kind.repair) and not waits and (kind.replacement is None or _instant(kind.replacement)):
            passing.add("failed")
        if not kind.tests and kind.preventive and _instant(kind.preventive.work):
            passing.add("maintenance")
        return passing


class _OfGraph(Reachability):
    """The states of a multi-state component."""

    moved = False

    @cached_property
    def start(self) -> States:
        kind = self.part.kind
        return _shared(frozenset({kind.start, kind.failed or ""} if self.part.start_down else {kind.start}))

    @cached_property
    def may_loop(self) -> bool:
        arrows: dict[str, set[str]] = {}
        for edge in self.part.kind.edges:
            if edge.source in self.ever and any(law.constant == 0 for law in edge.work.times):
                arrows.setdefault(edge.source, set()).update(edge.targets)
        return any(state in reach(onward, arrows) for state, onward in arrows.items())

    def lucky(self, lasts: Lasts) -> States:
        kind, found = self.part.kind, self._reached(lasts)
        if self._struck(lasts) or self.part.start_down:
            return found
        arrows = self._arrows(lasts)
        open_arrows: dict[str, set[str]] = {}
        for edge in kind.edges:
            rivals = [other for other in kind.edges if other.source == edge.source and other is not edge]
            unbounded = all(law.support[1] == math.inf for rival in rivals for law in rival.work.times)
            if unbounded and not edge.work.crews and not edge.work.times[0].never:
                onward = set(edge.targets) & kind.up & arrows.get(edge.source, set())
                open_arrows.setdefault(edge.source, set()).update(onward)
        safe = any(reach([state], arrows) <= kind.up for state in reach([kind.start], open_arrows))
        return found & kind.up if safe and kind.start in kind.up else found

    @cached_property
    def closed(self) -> list[States]:
        arrows = self._arrows(lambda law: law.defect > 0, self._struck(never))
        onward = {state: reach([state], arrows) for state in sorted(self.ever)}
        return list(dict.fromkeys(to for s, to in onward.items() if all(s in onward[t] for t in to)))

    def settles(self) -> bool:
        edges = [edge for edge in self.part.kind.edges if edge.source in self.transient]
        return not self._struck(never) and all(
            not edge.work.crews
            and edge.work.times[0].defect == 0
            and (
                edge.work.times[0].support == (0, math.inf)
                or sum(other.source == edge.source for other in edges) == 1
            )
            for edge in edges
        )

    def _reached(self, lasts: Lasts) -> States:
        # A unit that has been down may be refused on its way back, even if it began in service.
        found = reach(self.start, self._arrows(lasts, self._struck(lasts)))
        risky = self.group is not None and self.group.switch_success < 1 and not found <= self.part.up_states
        return reach(found, self._arrows(lasts, True)) if risky else found

    def _passing(self) -> set[str]:
        return {edge.source for edge in self.part.kind.edges if _instant(edge.work) and not edge.wear}

    def _arrows(self, lasts: Lasts, struck: bool = False) -> dict[str, set[str]]:
        """Where each state leads. One whose ways out may all last for ever leads nowhere."""
        kind = self.part.kind
        leaving = {edge.source for edge in kind.edges if not all(map(lasts, edge.work.times))}
        arrows: dict[str, set[str]] = {}
        for edge in kind.edges:
            if edge.source in leaving and not all(map(never, edge.work.times)):
                arrows.setdefault(edge.source, set()).update(edge.targets)
        if struck and kind.failed:
            for state in kind.up:
                arrows.setdefault(state, set()).add(kind.failed)
        return arrows


def _instant(work: Work | None) -> bool:
    return work is not None and not work.crews and work.times[0].constant == 0


def reaches(system: ResolvedSystem) -> dict[str, Reachability]:
    """The Reachability of each component."""
    shocks: dict[str, list[Distribution]] = {}
    for shock in system.shocks:
        for name in shock.hits if shock.probability > 0 else ():
            shocks.setdefault(name, []).append(shock.after)
    found = {}
    for part in system.parts:
        known = _OfPlain if isinstance(part.kind, Plain) else _OfGraph
        kind = Reachability if part.name in declared(system).moved else known
        found[part.name] = kind(part, system.group_of.get(part.name), shocks.get(part.name, []), system)
    return found
