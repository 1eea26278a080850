"""Events, immediate transitions, guards and actions: steps a, b and c of docs/rules.md."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Mapping
from itertools import groupby
from math import inf, isnan
from typing import TYPE_CHECKING, Any

from simrel.engines.interface import Fault
from simrel.model.expressions.terms import Draw, Entries
from simrel.model.system import Action

if TYPE_CHECKING:
    from simrel.engines.processes.plant import Plant
    from simrel.engines.processes.transitions import Transition


class Rules:
    """What is pending in the event in hand. A guard is read only if something that it reads has changed."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.raised: deque[Entries] = deque()
        self.armed: set[Transition] = set()  # immediate transitions that may be enabled
        self.reviewed: set[Transition] = set()  # timed ones whose guards may have changed
        self.alerted: set[int] = set()  # dispatchers
        self.listeners: dict[Entries, list[list[Transition]]] = defaultdict(list)  # by declaration
        self.starting = True
        self.readings = 1  # of the system
        self.steps = 0
        self._held_back: set[Transition] = set()
        self._busy: deque[str] = deque(maxlen=2)

    def wire(self) -> None:
        plant, order = self.plant, 0
        declared = plant.blueprint.plan.system.transitions_in_order()
        for _, group in groupby(declared, lambda x: (x[0].family or x[0].name, x[0].kind.edges[x[1]].number)):
            own = [unit.transitions[n] for part, n in group for unit in plant.units_of[part.name]]  # type: ignore[attr-defined]
            by_event = defaultdict(list)
            for transition in sorted(own, key=lambda transition: transition.unit.owner.rank):
                transition.order, order = order, order + 1
                for event in transition.spec.on:
                    by_event[event].append(transition)
            for event, listeners in by_event.items():
                self.listeners[event].append(listeners)

    @property
    def pending(self) -> bool:
        self.plant.readings.refresh()
        return bool(self.raised or self.armed or self.reviewed or self.alerted)

    def raise_event(self, event: Entries) -> None:
        if not self.starting:
            if self.plant.users:
                self.plant.users.hear(event)
            if event in self.listeners:
                self.raised.append(event)

    def count_step(self, name: str | None = None) -> None:
        """Rules that take too many steps in one event never come to rest."""
        if name and name not in self._busy:
            self._busy.append(name)
        self.steps += 1
        if self.steps > self.plant.blueprint.plan.loop_limit:
            raise self.plant.fault(Fault.NO_REST, *self._busy or ["system"])

    def rearm(self) -> None:
        """Immediate transitions that read the system may fire again once it has been read."""
        self.armed |= self._held_back
        self._held_back = set()

    def follow(self) -> None:
        while True:
            if self.raised:
                self._tell_listeners(self.raised.popleft())
            elif transition := self._next_immediate():
                if transition.reads_system:
                    transition.unit.fired_at[transition.spec.number] = self.readings
                transition.fire()
            else:
                break
        self.plant.dispatchers_to_call |= self.alerted
        self.alerted.clear()
        wanted = [(own, own.enabled) for own in sorted(self.reviewed, key=lambda own: own.order)]
        self.reviewed.clear()
        for transition, enabled in wanted:
            if enabled != transition.job.exists:
                self.count_step(transition.unit.part.name)
                if enabled:
                    transition.job.request()
                else:
                    transition.job.cancel()
                self.plant.env.deliver()

    def _tell_listeners(self, event: Entries) -> None:
        fired = set()
        for listeners in self.listeners[event]:
            left = listeners[0].spec.pick or inf
            for transition in listeners:
                if left and transition.unit not in fired and transition.enabled:
                    fired.add(transition.unit)
                    left -= 1
                    transition.fire()

    def _next_immediate(self) -> Transition | None:
        self.plant.readings.refresh()
        self.armed = {transition for transition in self.armed if transition.enabled}
        held = {own for own in self.armed if own.unit.fired_at.get(own.spec.number) == self.readings}
        self._held_back |= held
        self.armed -= held
        return min(self.armed, key=lambda transition: transition.standing, default=None)

    def act(self, action: Action, name: str, draws: Mapping[Draw, Any]) -> None:
        """Do one action, for the component, rule or process of this name."""
        plant = self.plant
        value = inf if action.value is None else plant.value(action.value, draws, name)
        if isnan(value):
            raise plant.fault(Fault.ACTION, name)
        if action.kind == "set":
            plant.readings.set(plant.readings.level("variable", action.targets[0]), value)
            return
        for unit in (unit for target in action.targets for unit in plant.units_of[target]):
            if action.kind == "renew":
                unit.make_as_new()
            elif action.kind != "fail":
                (unit.stop if action.kind == "stop" else unit.restart)()  # type: ignore[attr-defined]
            elif unit.up and value >= 1 - 1e-9:
                unit.force_failure(unit.part.name)
                value -= 1
