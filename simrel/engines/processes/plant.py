"""One history of the whole system: its start, and what follows each event."""

from __future__ import annotations

import math
from functools import partial
from itertools import count

from simrel.engines.interface import AWAY, FREE, Moment, speed_error
from simrel.engines.plan import Plan
from simrel.engines.processes.agenda import RESTORING, Agenda, Clock, Owner, Speed, steady
from simrel.engines.processes.crews import CrewState, Dispatcher
from simrel.engines.processes.draws import Laws, Streams
from simrel.engines.processes.maintenance import Store, shocks
from simrel.engines.processes.readings import ExpressionGraph, Readings
from simrel.engines.processes.standby import Switch
from simrel.engines.processes.tallies import Counts, Tallies, cell_of
from simrel.engines.processes.units import GraphUnit, PlainUnit, Unit
from simrel.model.expressions.terms import ONE
from simrel.model.system import ComponentSpec, CrewSpec, Graph, ResolvedSystem


class Blueprint:
    """All that the histories of one plan have in common."""

    def __init__(self, plan: Plan) -> None:
        system = plan.system
        self.plan = plan
        self.laws = Laws(plan)
        self.graph = graph = ExpressionGraph()
        self.up = graph.cell(system.up)
        self.probe_cells = [cell_of(probe, graph) for probe in plan.probes]
        paced: list[ComponentSpec | CrewSpec] = [*system.parts, *system.crews]
        self.speeds = {each.name: graph.cell(each.speed) for each in paced if each.speed != ONE}
        self.grouped = {name for group in system.groups for name in group.parts}
        self.dispatcher_of = _linked_crews(system)


def _linked_crews(system: ResolvedSystem) -> dict[str, int]:
    """For each crew, the number of the first crew that it is linked to."""
    circles = {spec.name: {spec.name} for spec in system.crews}
    links = {work.crews for part in system.parts for work in part.kind.works.values()}
    links |= {(spec.name, spec.relieves) for spec in system.crews if spec.relieves}
    for link in links:
        circle = set().union(*(circles[name] for name in link))
        circles.update(dict.fromkeys(circle, circle))
    firsts: dict[int, int] = {}
    return {name: firsts.setdefault(id(circle), n) for n, (name, circle) in enumerate(circles.items())}


class Plant:
    """The system, running. It stands at time 0 when it has been made; ``step`` fires the next event."""

    def __init__(self, blueprint: Blueprint, replication_key: int) -> None:
        self.blueprint = blueprint
        self.agenda = Agenda(blueprint.plan)
        self.env = self.agenda.env
        self.env.next_time, self.env.next_event = self._next_time, self.step
        self.streams = Streams(blueprint.laws, replication_key)
        self.readings = Readings(blueprint.graph)
        self.counts = Counts()

        self.up = False
        self.unfailed = False
        self.outage_cause: str | None = None
        self.outage_is_planned = False
        self.last_cause: str | None = None  # what last took a unit down, other than by a planned stop
        self.stopped: set[Unit] = set()  # the units in maintenance
        self.changeovers = 0
        self.moved: set[Unit] = set()  # the units that may no longer be as they started

        # The notes of the event in hand.
        self._fired: Clock | None = None
        self.groups_to_check: set[int] = set()
        self.dispatchers_to_call: set[int] = set()
        self._first_stop: tuple[str, bool] | None = None  # its component, and whether up held before it

        # SimPy's own events, such as timeouts, come by way of one clock, which wins every tie.
        self._scheduled = Clock(self.agenda, Owner("", 0, -1), "process", RESTORING)
        self._build(blueprint.plan.system)
        self._start()
        self.tallies = Tallies(
            blueprint.plan.probes, blueprint.probe_cells, self.agenda, self.readings, self.counts
        )

    # What follows an event

    def upcoming(self) -> float:
        """When the next event is due, from the agenda's origin."""
        date, clock = self.env.next_scheduled(), self._scheduled
        if date < math.inf and not (clock.alive and clock.date == date):
            clock.run_until(date)
            self.agenda.set_speeds()
        return self.agenda.upcoming()

    def _next_time(self) -> float:
        return min(self.agenda.time + (self.upcoming() - self.agenda.now), self.env.next_scheduled())

    def step(self) -> None:
        """Fire the clock that ``upcoming`` has just found."""
        self._fired = clock = self.agenda.take_next()
        self._first_stop = None
        if clock is self._scheduled:
            self.env.handle_scheduled()
            return
        self.env.in_event = True
        clock.happen(clock)
        self.env.deliver()
        self._settle()
        self.readings.refresh()
        if self.up != bool(self.readings.values[self.blueprint.up]):
            if self.up:
                self._begin_outage(clock.owner.name)
            else:
                self._end_outage()
        if self.outage_is_planned and not self.stopped and not self.changeovers:
            self.outage_is_planned = False
            self._count_failure(self.last_cause)
        self.readings.announce()
        self.agenda.set_speeds()
        self.env.in_event = False

    def _settle(self) -> None:
        """Changeovers, then the crews' duty and jobs, then vacations."""
        called: set[int] = set()
        while self.groups_to_check or self.dispatchers_to_call:
            while self.groups_to_check:
                group = self.groups[min(self.groups_to_check)]
                if group.has_changeover_to_make():
                    group.begin_changeover()
                    self.env.deliver()
                else:
                    self.groups_to_check.remove(group.number)
            called |= self.dispatchers_to_call
            for number in sorted(self.dispatchers_to_call):
                self.dispatchers[number].act()
            self.dispatchers_to_call.clear()
        for number in called:
            for crew in self.dispatchers[number].crews:
                if crew.leaving:
                    crew.send_on_vacation()
                    self.env.deliver()

    def begin_stop(self, unit: Unit) -> None:
        """The unit is about to enter maintenance."""
        self.stopped.add(unit)
        if self._first_stop is None:
            self.readings.refresh()
            self._first_stop = (unit.part.name, bool(self.readings.values[self.blueprint.up]))

    def _begin_outage(self, owner: str) -> None:
        self._set_up(False)
        self.counts.outages += 1
        if self._first_stop and self._first_stop[1]:
            self.outage_is_planned, self.outage_cause = True, self._first_stop[0]
        else:
            self.outage_cause = None if owner in self.crews or owner in self.shelves else owner
            self._count_failure(self.outage_cause)
        if self.outage_cause:
            self.readings.add(self.readings.level("down_by", self.outage_cause), 1)

    def _end_outage(self) -> None:
        self._set_up(True)
        if self.outage_cause:
            self.readings.add(self.readings.level("down_by", self.outage_cause), -1)
        self.outage_is_planned, self.outage_cause = False, None

    def _count_failure(self, cause: str | None) -> None:
        self.counts.failures += 1
        self.counts.failures_by[cause] += 1
        if self.unfailed:
            self.unfailed = False
            self.readings.add(self.readings.level("unfailed"), -1)

    def _set_up(self, up: bool) -> None:
        self.up = up
        self.readings.add(self._system_cell, 1 if up else -1)
        self.agenda.unpaced += self._wear_that_heeds_outages

    # Speeds

    def speed_of(self, name: str) -> Speed:
        """A function that reads the ``speed`` of a component or crew."""
        cell = self.blueprint.speeds.get(name)
        if cell is None:
            return steady
        values = self.readings.values

        def speed() -> float:
            if not values[cell] >= 0:
                raise speed_error(self.agenda.time, name, name in self.crews)
            return values[cell]

        self.readings.watch(cell, partial(self._speed_changed, name))
        return speed

    def _speed_changed(self, name: str) -> None:
        if name in self.crews:
            self.agenda.unpaced += [job.clock for job in self.crews[name].jobs]
        else:
            self.agenda.unpaced += [clock for unit in self.units_of[name] for clock in unit.wear]

    # The start

    def owner(self, name: str, number: int = 0) -> Owner:
        """Repairmen, shelves and shocks rank behind all units, in the order in which they ask."""
        return Owner(name, number, next(self._ranks))

    def _build(self, system: ResolvedSystem) -> None:
        self._ranks = count(sum(part.count for part in system.parts))
        self.dispatchers = {n: Dispatcher(self, n) for n in set(self.blueprint.dispatcher_of.values())}
        self.crews: dict[str, CrewState] = {}
        for spec in system.crews:
            self.crews[spec.name] = CrewState(
                self, spec, self.dispatchers[self.blueprint.dispatcher_of[spec.name]]
            )
        for crew in self.crews.values():
            if crew.spec.relieves:
                self.crews[crew.spec.relieves].relieved_by.append(crew)
        self.repairmen = [repairman for crew in self.crews.values() for repairman in crew.repairmen]

        self.units: list[Unit] = []
        self.units_of: dict[str, list[Unit]] = {}
        for part in system.parts:
            speed, first = self.speed_of(part.name), len(self.units)
            for number in range(part.count):
                owner = Owner(part.name, number, first + number)
                if isinstance(part.kind, Graph):
                    self.units.append(GraphUnit(self, part, part.kind, owner, speed))
                else:
                    self.units.append(PlainUnit(self, part, part.kind, owner, speed))
            self.units_of[part.name] = self.units[first:]
        self._wear_that_heeds_outages = [
            clock for unit in self.units if unit.part.when_down != "run" for clock in unit.wear
        ]
        self._system_cell = self.readings.level("system")

        self.groups = [Switch(self, group, number) for number, group in enumerate(system.groups)]
        self.shelves = {shelf.name: Store(self, shelf, self.owner(shelf.name)) for shelf in system.shelves}
        for shock in system.shocks:
            self.env.process(shocks(self, shock, self.owner(shock.name)))

    def _start(self) -> None:
        self.env.deliver()
        for group in self.groups:
            group.fill()
        self._settle()
        self.readings.refresh()
        if self.readings.values[self.blueprint.up]:
            self._set_up(True)
            self.unfailed = True
            self.readings.add(self.readings.level("unfailed"), 1)
        self.readings.announce()
        self.agenda.set_speeds()

        self.env.in_event = False
        self.counts.entries.clear()
        self.moved.clear()
        for unit in self.units:
            unit.note_start()
        self.may_regenerate = self.up and self.blueprint.plan.declared.may_regenerate
        self._crews_at_start = self._crews_now()

    # Looking on

    def has_regenerated(self) -> bool:
        """Whether the last event has left the system as it started, with no memory of the past."""
        if not (self.may_regenerate and self.counts.entries) or self.changeovers:
            return False
        while self.moved:
            unit = self.moved.pop()
            if not unit.as_started():
                self.moved.add(unit)
                return False
        event = self.agenda.events
        return (
            not any(dispatcher.jobs for dispatcher in self.dispatchers.values())
            and all(store.stock == store.shelf.stock for store in self.shelves.values())
            and all(c.memoryless or c.started_in == event for c in self.agenda.clocks if c.alive)
            and self._crews_now() == self._crews_at_start
        )

    def _crews_now(self) -> list[bool]:
        return [man.away for man in self.repairmen] + [crew.on_duty for crew in self.crews.values()]

    def moment(self) -> Moment:
        fired = self._fired
        return Moment(
            time=self.agenda.time,
            owner=fired.owner.name if fired else "",
            index=fired.owner.number if fired else 0,
            event=fired.event if fired else "start",
            states=tuple(unit.state for unit in self.units),
            serving=tuple(unit.serving for unit in self.units),
            repairmen=tuple(
                man.job.unit.owner.rank if man.job else AWAY if man.away else FREE for man in self.repairmen
            ),
            stocks=tuple(store.stock for store in self.shelves.values()),
            up=self.up,
            failures=self.counts.failures,
            outages=self.counts.outages,
        )
