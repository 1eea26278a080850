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
        self.detection = Occurrence(plant.env)
        self.durations = None if tests.duration is None else Times(plant.streams, unit.owner, "test")
        plant.env.process(self.run())

    def run(self) -> ProcessGenerator:
        unit = self.unit
        for dates_passed in count():
            yield self.calendar.run_until(self.tests.first + dates_passed * self.tests.every)
            if self.test.alive or not (unit.up or unit.hidden):
                continue
            if self.durations:
                unit.plant.env.process(self.stop_and_test(self.durations))
            else:
                self.conclude()

    def stop_and_test(self, durations: Times) -> ProcessGenerator:
        self.unit.stop()
        yield self.test.run_down(durations)
        self.conclude()

    def conclude(self) -> None:
        if self.unit.hidden:
            self.detection.happen()
        else:
            self.unit.restart()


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
        every = self.renewal.every
        for dates in count(1):
            yield self.due.next() if every is None else self.due.run_until(dates * every)
            self.overdue = every is None
            if self.unit.up and not self.job.exists:
                self.job.request()

    def finish_work(self) -> ProcessGenerator:
        while True:
            yield self.job.done.next()
            self.begun = False
            self.unit.renew()
            self.unit.restart()

    def begin(self) -> None:
        """The work starts. Until now the unit has run on."""
        self.begun = True
        for clock in self.unit.wear:
            clock.cancel()
        self.unit.stop()

    def restart_age(self) -> None:
        self.overdue = False
        if self.renewal.age is not None:
            self.due.start(self.renewal.age)

    def remind(self) -> None:
        """The unit is back up. If it is past its age, the work falls due again."""
        if self.overdue:
            self.due.start(0.0)


class Store:
    """A shelf of spares, with its orders and the units that wait for one."""

    def __init__(self, plant: Plant, shelf: SparesSpec, owner: Owner) -> None:
        self.shelf, self.owner = shelf, owner
        self.stock = 0
        self.waiting: deque[simpy.Event] = deque()
        self._agenda, self._readings = plant.agenda, plant.readings
        self._cell = plant.readings.level("stock", shelf.name)
        self._lead_times = None if shelf.lead_time is None else Times(plant.streams, owner, "lead_time")
        self._delivered: list[Clock] = []  # the clocks of past orders, to be used again
        self._add(shelf.stock)

    def demand(self) -> simpy.Event | None:
        """Order a spare, and hand one over if there is any. If not, returns the arrival to wait for."""
        if self._lead_times:
            self._agenda.env.process(self._order(self._lead_times))
        if self.stock:
            self._add(-1)
            return None
        self.waiting.append(self._agenda.env.event())
        return self.waiting[-1]

    def _order(self, lead_times: Times) -> ProcessGenerator:
        spent = self._delivered
        clock = spent.pop() if spent else Clock(self._agenda, self.owner, "lead_time", RESTORING)
        yield clock.run_down(lead_times)
        spent.append(clock)
        if self.waiting:
            self.waiting.popleft().succeed()
        else:
            self._add(1)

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
