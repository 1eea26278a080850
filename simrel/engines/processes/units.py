"""What all units have, and the process of a plain one."""

from __future__ import annotations

from math import inf
from typing import TYPE_CHECKING

import simpy

from simrel.engines.processes.agenda import FAILING, RESTORING, Clock, Owner, Speed
from simrel.engines.processes.crews import Job
from simrel.engines.processes.draws import Chances, Times
from simrel.engines.processes.environment import ProcessGenerator, first_of
from simrel.engines.processes.maintenance import Inspector, Planner, Store
from simrel.model.expressions.terms import Entries
from simrel.model.system import ComponentSpec, Plain

if TYPE_CHECKING:
    from simrel.engines.processes.plant import Plant
    from simrel.engines.processes.standby import Switch


class Unit:
    """What all units have: a state, perhaps a place in a standby group, and clocks that wear."""

    def __init__(self, plant: Plant, part: ComponentSpec, owner: Owner, speed: Speed, state: str) -> None:
        self.plant, self.agenda, self.part, self.owner = plant, plant.agenda, part, owner
        self.group: Switch | None = None
        self.serving = False
        self.starts_down = owner.number < part.start_down
        self.switch_of: list[Switch] = []
        self.wear: list[Clock] = []
        self._speed = speed
        self._up_states = part.up_states
        self._cells = {name: plant.readings.graph.in_state.get((part.name, name), ()) for name in part.states}
        self.state = state
        self.up = state in self._up_states
        self._as_started = (state, False)
        plant.readings.add(self._cells[state], 1)
        self.process = plant.env.process(self.run())

    def run(self) -> ProcessGenerator:
        raise NotImplementedError

    def force_failure(self, cause: str) -> None:
        """Fail the unit, which is up, by something other than its own clocks."""
        raise NotImplementedError

    def make_as_new(self) -> None:
        """Renew the unit at once, up or down, and drop its jobs and demands."""
        raise NotImplementedError

    def enter(self, state: str) -> None:
        plant = self.plant
        if cells := self._cells[self.state]:
            plant.readings.add(cells, -1)
        if cells := self._cells[state]:
            plant.readings.add(cells, 1)
        plant.counts.entries[self.part.name, state] += 1
        plant.moved.add(self)
        if plant.rules:
            plant.rules.raise_event(Entries(self.part.name, state))
        self.state = state
        self.agenda.unpaced += self.wear
        if self.up != (state in self._up_states):
            self.up = not self.up
            if self.group:
                self.group.notice(self)
            for group in self.switch_of:
                group.reconsider()

    def serve(self, serving: bool) -> None:
        """Enter or leave service in the standby group."""
        self.serving = serving
        self.plant.moved.add(self)
        self.agenda.unpaced += self.wear

    @property
    def passes_for_up(self) -> bool:
        return self.up

    def wear_speed(self) -> float:
        if not (self.up or self.passes_for_up) or (not self.plant.up and self._paused()):
            return 0.0
        return self.part.dormancy if self._standing_by() else self._speed()

    def standby_speed(self) -> float:
        waits = self.part.stands_by_apart or self._standing_by()
        return 1.0 if self.up and not self._paused() and waits else 0.0

    def _paused(self) -> bool:
        return self.part.when_down == "pause" and not self.plant.up

    def _standing_by(self) -> bool:
        if self.group and not self.serving:
            return True
        return self.part.when_down == "standby" and not self.plant.up

    def note_start(self) -> None:
        self._as_started = (self.state, self.serving)

    def as_started(self) -> bool:
        return self._as_started == (self.state, self.serving)


class PlainUnit(Unit):
    """A unit that works or stands by, fails, and is repaired."""

    def __init__(self, plant: Plant, part: ComponentSpec, kind: Plain, owner: Owner, speed: Speed) -> None:
        super().__init__(
            plant,
            part,
            owner,
            speed,
            "standby" if part.name in plant.blueprint.plan.system.group_of else "working",
        )
        self.kind = kind
        self.failures = 0  # since it was last new
        self.hidden = False
        self.awaited: tuple[Store, simpy.Event] | None = None  # the spare that it waits for
        self.worked = self.carried = 0.0  # its running time when it last stopped, and before this life
        self.lives = [Life(self, Clock(self.agenda, owner, "life", FAILING, pace=self.wear_speed))]
        if kind.standby_life is not None:
            clock = Clock(self.agenda, owner, "standby_life", FAILING, place=1, pace=self.standby_speed)
            self.lives.append(Life(self, clock))
        self.delay = Clock(self.agenda, owner, "delay", RESTORING) if kind.delay is not None else None
        self.delays = Times(plant.streams, owner, "delay") if self.delay else None
        self.repair = kind.repair and Job(self, "repair", kind.repair)
        self.replacement = kind.replacement and Job(self, "replacement", kind.replacement)
        self.inspector = kind.tests and Inspector(self, kind.tests)
        self.planner = kind.preventive and Planner(self, kind.preventive)

    @property
    def passes_for_up(self) -> bool:
        return self.up or (self.hidden and not (self.inspector and self.inspector.test.alive))

    @property
    def running_time(self) -> float:
        """Since it was new, while its life runs or has just ended."""
        return self.carried + self.lives[0].clock.used_by_now()

    def run(self) -> ProcessGenerator:
        self.begin()
        while True:
            try:
                if self.state != "failed":
                    # Tests and preventive work, which have processes of their own, may stop it meanwhile.
                    yield first_of(self.plant.env, (life.clock for life in self.lives))
                    self.fail(self.part.name)
                if self.inspector:
                    self.hidden = True
                    yield self.inspector.detection.next()
                    self.hidden = False
                    self.agenda.unpaced += self.wear
                self.drop_preventive()
                if self.kind.spare and (arrival := self.plant.shelves[self.kind.spare].demand(self)):
                    yield arrival
                if self.delay and self.delays:
                    yield self.delay.run_down(self.delays)
                yield from self.be_mended()
                self.come_up()
            except simpy.Interrupt as interrupt:
                if interrupt.cause:  # or else it has been renewed
                    self.fail(interrupt.cause)

    def begin(self) -> None:
        chance, age = self.kind.failed_chance, self.kind.start_age
        if self.starts_down or (
            chance and Chances(self.plant.streams, self.owner, "failed_chance").happens(chance)
        ):
            if self.planner:
                self.planner.restart_age()
            self.fail(self.part.name)
            return
        self.carried = self.lives[0].age = age
        for life in self.lives:
            life.begin()
        if self.planner:
            self.planner.restart_age(age)

    def force_failure(self, cause: str) -> None:
        self.process.interrupt(cause)
        self.plant.env.deliver()

    def start_over(self) -> None:
        """Have its process stop waiting for what follows a failure."""
        self.hidden = False
        self.process.interrupt()

    def make_as_new(self) -> None:
        for work in (self.delay, self.repair, self.replacement, self.inspector and self.inspector.test):
            if work:
                work.cancel()
        self.drop_preventive()
        if self.planner:
            self.planner.begun = False
        for life in self.lives:
            life.clock.cancel()
        self.renew()
        if self.state == "failed":
            self.start_over()
        if not self.up:
            self.come_up()
        self.plant.env.deliver()

    def drop_preventive(self) -> None:
        if self.planner:
            self.planner.job.cancel()
        if self.awaited:
            self.awaited[0].drop(self)
            self.awaited = None

    def fail(self, cause: str) -> None:
        self.failures += 1
        self.worked = self.running_time
        self.carried = self.worked if self.kind.after_repair else 0.0
        for life in self.lives:
            life.end()
        self.plant.last_cause = cause
        self.plant.stopped.discard(self)
        self.enter("failed")

    def be_mended(self) -> ProcessGenerator:
        imperfect = self.kind.after_repair
        replaced = self.failures == self.kind.replace_at
        if replaced and self.replacement:
            yield self.replacement.request()
        elif self.repair:
            yield self.repair.request(
                _power(imperfect.repair_factor, self.failures - 1) if imperfect else 1.0
            )
        else:
            yield self.plant.env.event()  # which never comes

        if replaced:
            self.renew()
        elif imperfect:
            for life in self.lives:
                life.begin(_power(imperfect.life_factor, self.failures))
        else:
            self.make_new()

    def renew(self) -> None:
        """Start as a new unit, with no failures on its record."""
        self.failures = 0
        self.make_new()

    def make_new(self) -> None:
        self.carried = 0.0
        for life in self.lives:
            life.age = 0.0
            life.begin()
        if self.planner:
            self.planner.restart_age()

    def stop(self) -> None:
        """Begin a planned stop, unless the unit is down already."""
        self.agenda.unpaced += self.wear
        if self.up:
            self.plant.begin_stop(self)
            self.enter("maintenance")

    def restart(self) -> None:
        """End a planned stop, unless the test or the preventive work is still going on."""
        testing = self.inspector and self.inspector.test.alive
        if self.state == "maintenance" and not testing and not (self.planner and self.planner.begun):
            self.come_up()

    def come_up(self) -> None:
        self.plant.stopped.discard(self)
        self.enter("standby" if self.group and not self.group.takes_directly() else "working")
        if self.planner:
            self.planner.remind()

    def serve(self, serving: bool) -> None:
        super().serve(serving)
        if self.up and self.state != (state := "working" if serving else "standby"):
            self.enter(state)


class Life:
    """A life clock, and its virtual age under Kijima's models."""

    def __init__(self, unit: PlainUnit, clock: Clock) -> None:
        self.clock = clock
        self.age = 0.0
        self._imperfect = unit.kind.after_repair
        self._times = Times(unit.plant.streams, unit.owner, clock.event)
        unit.wear.append(clock)

    def begin(self, factor: float = 1.0) -> None:
        self.clock.run_down(self._times, factor, self.age)

    def end(self) -> None:
        """The unit has failed, of this or any other cause."""
        if self.clock.alive:
            self.clock.cancel()
        imperfect = self._imperfect
        if imperfect and imperfect.kijima == 1:
            self.age += imperfect.q * self.clock.used
        elif imperfect and imperfect.kijima == 2:
            self.age = imperfect.q * (self.age + self.clock.used)
        else:
            self.age = 0.0


def _power(factor: float, times: int) -> float:
    try:
        return factor**times
    except OverflowError:
        return inf
