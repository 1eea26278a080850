"""Periodic tests, preventive work, spares and shocks."""

from __future__ import annotations

from collections import deque
from itertools import count
from typing import TYPE_CHECKING

import simpy

from simrel.engines.processes.agenda import FAILING, PLANNED, RESTORING, Clock, Owner
from simrel.engines.processes.crews import Job
from simrel.engines.processes.draws import Chances, Times
from simrel.engines.processes.environment import Occurrence, ProcessGenerator
from simrel.model.system import InspectionSpec, PreventiveSpec, ShockSpec, SparesSpec

if TYPE_CHECKING:
    from simrel.engines.processes.plant import Plant
    from simrel.engines.processes.units import PlainUnit


class Inspector:
    """Tests one unit on the calendar, and so reveals its failures."""

    def __init__(self, unit: PlainUnit, tests: InspectionSpec) -> None:
        plant = unit.plant
        self.unit, self.tests = unit, tests
        self.calendar = Clock(plant.agenda, unit.owner, "test due", PLANNED, place=1)
        self.test = Clock(plant.agenda, unit.owner, "test", RESTORING, place=2)
        self.chances = Chances(plant.streams, unit.owner, "detection")
        self.detection = Occurrence(plant.env)
        self.durations = None if tests.duration is None else Times(plant.streams, unit.owner, "test")
        plant.env.process(self.run())
        plant.env.process(self.finish_tests())

    def run(self) -> ProcessGenerator:
        unit = self.unit
        for dates_passed in count():
            yield self.calendar.run_until(self.tests.first + dates_passed * self.tests.every)
            if self.test.alive or not (unit.up or unit.hidden):
                continue
            if self.durations:
                self.test.run_down(self.durations)
                unit.stop()
            else:
                self.conclude()

    def finish_tests(self) -> ProcessGenerator:
        while True:
            yield self.test.next()
            self.conclude()

    def conclude(self) -> None:
        unit = self.unit
        if not unit.hidden:
            unit.restart()
        elif self.chances.happens(self.tests.detection):
            self.detection.happen()
        elif self.durations:  # it passes for up again
            unit.agenda.unpaced += unit.wear
            if unit.planner:
                unit.planner.remind()


class Planner:
    """Has one unit renewed before it fails: at an age, or on the calendar."""

    def __init__(self, unit: PlainUnit, renewal: PreventiveSpec) -> None:
        plant = unit.plant
        self.unit, self.renewal = unit, renewal
        self.begun = False
        self.overdue = False  # the age has run out, and the unit has not been renewed since
        self.job = Job(unit, "preventive", renewal.work, place=1)
        self.job.on_begin = self.begin
        self.due = Clock(plant.agenda, unit.owner, "preventive due", PLANNED)
        if renewal.age is not None:
            self.due.pace = unit.wear_speed
            unit.wear.append(self.due)
        plant.env.process(self.order_work())
        plant.env.process(self.finish_work())

    def order_work(self) -> ProcessGenerator:
        unit, first, every = self.unit, self.renewal.first or 0.0, self.renewal.every
        for dates in count():
            yield self.due.next() if every is None else self.due.run_until(first + dates * every)
            self.overdue = every is None
            if not unit.passes_for_up or self.job.exists or unit.awaited:
                continue
            if self.renewal.spare and (arrival := unit.plant.shelves[self.renewal.spare].demand(unit)):
                arrival.callbacks.append(self._call)  # the unit runs on meanwhile
            else:
                self.job.request()

    def _call(self, arrival: simpy.Event) -> None:
        self.job.request()

    def finish_work(self) -> ProcessGenerator:
        while True:
            yield self.job.done.next()
            self.begun = False
            self.unit.renew()
            self.unit.restart()

    def begin(self) -> None:
        """The work starts. Until now the unit has run on."""
        unit, self.begun = self.unit, True
        was_running = unit.lives[0].clock.alive
        for clock in unit.wear:
            clock.cancel()
        if was_running:
            unit.worked = unit.running_time
        unit.stop()
        if unit.hidden:  # nobody knows of it, so the work goes ahead
            unit.start_over()
            unit.plant.begin_stop(unit)
            unit.enter("maintenance")

    def restart_age(self, age: float = 0.0) -> None:
        self.overdue = False
        if self.renewal.age is not None:
            self.due.start(max(self.renewal.age - age, 0.0))

    def remind(self) -> None:
        """The unit is back up. If it is past its age, the work falls due again."""
        if self.overdue and not self.due.alive:
            self.due.start(0.0)


class Store:
    """A shelf of spares, with its orders and the units that wait for one."""

    def __init__(self, plant: Plant, shelf: SparesSpec, owner: Owner) -> None:
        self.shelf, self.owner = shelf, owner
        self.stock = 0
        self.waiting: deque[PlainUnit] = deque()
        self._position = shelf.stock  # with what is on order, less the units that wait
        self._orders: dict[Clock, None] = {}  # that are open, the latest last
        self._agenda, self._readings = plant.agenda, plant.readings
        self._cell = plant.readings.level("stock", shelf.name)
        self._lead_times = None if shelf.lead_time is None else Times(plant.streams, owner, "lead_time")
        self._clocks: list[Clock] = []
        self._add(shelf.stock)

    def demand(self, unit: PlainUnit) -> simpy.Event | None:
        """Order, and hand a spare over if there is any. If not, returns the arrival to wait for."""
        self._position -= 1
        if self.shelf.reorder:
            self.order_lots()
        else:
            self._order()
        if self.stock:
            self._add(-1)
            return None
        self.waiting.append(unit)
        unit.awaited = self, self._agenda.env.event()
        return unit.awaited[1]

    def drop(self, unit: PlainUnit) -> None:
        """A unit no longer waits. Without lots, the latest order is cancelled."""
        self.waiting.remove(unit)
        self._position += 1
        if self._orders and not self.shelf.reorder:
            self._orders.popitem()[0].cancel()

    def order_lots(self) -> None:
        while self.shelf.reorder and self._position <= self.shelf.reorder[0]:
            self._position += self.shelf.reorder[1]
            self._order()

    def _order(self) -> None:
        if self._lead_times:
            clock = next((clock for clock in self._clocks if clock not in self._orders), None)
            if clock is None:
                self._clocks.append(clock := Clock(self._agenda, self.owner, "lead_time", RESTORING))
                self._agenda.env.process(self._receive(clock))
            self._orders[clock] = None
            clock.run_down(self._lead_times)

    def _receive(self, clock: Clock) -> ProcessGenerator:
        while True:
            yield clock.next()
            del self._orders[clock]
            for _ in range(self.shelf.reorder[1] if self.shelf.reorder else 1):
                if not self.waiting:
                    self._add(1)
                elif awaited := (unit := self.waiting.popleft()).awaited:
                    unit.awaited = None
                    awaited[1].succeed()
                    self._agenda.env.deliver()

    def _add(self, spares: int) -> None:
        self.stock += spares
        self._readings.add(self._cell, spares)


def shocks(plant: Plant, shock: ShockSpec, owner: Owner) -> ProcessGenerator:
    """A common cause of failure, which comes again and again."""
    clock, intervals = Clock(plant.agenda, owner, "after", FAILING), Times(plant.streams, owner, "after")
    units = {unit.owner.rank: unit for name in shock.hits for unit in plant.units_of[name]}
    exposed = [(u, Chances(plant.streams, u.owner, f"hit by {shock.name}")) for _, u in sorted(units.items())]
    while True:
        yield clock.run_down(intervals)
        for unit, chances in exposed:
            if unit.up and chances.happens(shock.probability):
                unit.force_failure(shock.name)
