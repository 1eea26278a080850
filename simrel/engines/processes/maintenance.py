"""Periodic tests, preventive work, spares and shocks."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING

from simrel.engines.processes.agenda import FAILING, PLANNED, RESTORING, Actor, Blow, Clock, Owner, Story
from simrel.engines.processes.crews import Job
from simrel.engines.processes.dice import Chances, Times
from simrel.model.system import InspectionSpec, PreventiveSpec, ShockSpec, SparesSpec

if TYPE_CHECKING:
    from simrel.engines.processes.plant import Plant
    from simrel.engines.processes.units import PlainUnit, Unit


class Inspector(Actor):
    """Tests one unit on the calendar, and so reveals its failures."""

    def __init__(self, unit: PlainUnit, tests: InspectionSpec) -> None:
        super().__init__(unit.agenda)
        self.unit, self.tests = unit, tests
        self.calendar = Clock(self, unit.owner, "test due", PLANNED, 1)
        self.test = Clock(self, unit.owner, "test", RESTORING, 2)
        self.durations = None if tests.duration is None else Times(unit.plant.dice, unit.owner, "test")

    def run(self) -> Story:
        unit, dates_passed = self.unit, 0
        self.calendar.start_for(self.tests.first)
        while True:
            clock = yield self.signal()
            if clock is self.test:
                self.conclude()
                continue
            dates_passed += 1
            self.calendar.start_for(self.tests.first + dates_passed * self.tests.every)
            if self.test.alive or not (unit.up or unit.hidden):
                continue
            if self.durations:
                self.durations.wind(self.test)
                unit.stop()
            else:
                self.conclude()

    def conclude(self) -> None:
        if self.unit.hidden:
            self.unit.tell("revealed")
        else:
            self.unit.restart()


class Planner(Actor):
    """Has one unit renewed before it fails: at an age, or on the calendar."""

    def __init__(self, unit: PlainUnit, renewal: PreventiveSpec) -> None:
        super().__init__(unit.agenda)
        self.unit, self.renewal = unit, renewal
        self.begun = False
        self.overdue = False  # the age has run out, and the unit has not been renewed since
        self.job = Job(unit, self, "preventive", renewal.work, RESTORING, 1)
        self.job.on_begin = self.begin
        self.due = Clock(self, unit.owner, "preventive due", PLANNED)
        if renewal.age is not None:
            self.due.pace = unit.wear_speed
            unit.wear.append(self.due)

    def run(self) -> Story:
        unit, every, dates_passed = self.unit, self.renewal.every, 0
        if every is not None:
            self.due.start_for(every)
        while True:
            clock = yield self.signal()
            if clock is self.job.clock:
                self.begun = False
                unit.renew()
                unit.restart()
                continue
            if every is None:
                self.overdue = True
            else:
                dates_passed += 1
                self.due.start_for((dates_passed + 1) * every)
            if unit.up and not self.job.exists:
                self.job.request()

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


class Store(Actor):
    """A shelf of spares, with its orders and the units that wait for one."""

    def __init__(self, plant: Plant, shelf: SparesSpec, owner: Owner) -> None:
        super().__init__(plant.agenda)
        self.shelf, self.owner = shelf, owner
        self.stock = 0
        self.waiting: deque[Unit] = deque()
        self._readings = plant.readings
        self._cell = plant.readings.level("stock", shelf.name)
        self._lead_times = None if shelf.lead_time is None else Times(plant.dice, owner, "lead_time")
        self._delivered: list[Clock] = []  # the clocks of past orders, to be used again
        self._add(shelf.stock)

    def run(self) -> Story:
        while True:
            self._delivered.append((yield self.signal()))
            if self.waiting:
                self.waiting.popleft().tell("spare")
            else:
                self._add(1)

    def demand(self, unit: Unit) -> bool:
        """Order a spare, and hand one over if there is any. If not, the unit is told when its turn comes."""
        if self._lead_times:
            spent = self._delivered
            self._lead_times.wind(spent.pop() if spent else Clock(self, self.owner, "lead_time", RESTORING))
        if not self.stock:
            self.waiting.append(unit)
            return False
        self._add(-1)
        return True

    def _add(self, spares: int) -> None:
        self.stock += spares
        self._readings.add(self._cell, spares)


class Shock(Actor):
    """A common cause of failure."""

    def __init__(self, plant: Plant, cause: ShockSpec, owner: Owner) -> None:
        super().__init__(plant.agenda)
        self.cause = cause
        self.clock = Clock(self, owner, "after", FAILING)
        self.intervals = Times(plant.dice, owner, "after")
        units = {unit.owner.rank: unit for name in cause.hits for unit in plant.units_of[name]}
        self.exposed = [
            (unit, Chances(plant.dice, unit.owner, f"hit by {cause.name}"))
            for _, unit in sorted(units.items())
        ]

    def run(self) -> Story:
        while True:
            self.intervals.wind(self.clock)
            yield self.signal()
            for unit, luck in self.exposed:
                if unit.up and luck.happens(self.cause.probability):
                    unit.tell(Blow(self.cause.name))
