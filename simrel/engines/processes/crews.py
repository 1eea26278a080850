"""Jobs, the repairmen who do them, and the dispatcher who hands them out."""

from __future__ import annotations

from bisect import bisect_left, insort
from collections.abc import Callable
from heapq import heappop, heappush
from math import inf, isnan
from typing import TYPE_CHECKING

import simpy

from simrel.engines.processes.agenda import RESTORING, Clock, Owner
from simrel.engines.processes.draws import Times
from simrel.engines.processes.environment import Occurrence, ProcessGenerator
from simrel.model.expressions.terms import Expr
from simrel.model.system import CrewSpec, Work

if TYPE_CHECKING:
    from simrel.engines.processes.plant import Plant
    from simrel.engines.processes.units import Unit

# Why a repairman may be interrupted, besides a more urgent job.
CANCELLED, GIVE_BACK, SET_ASIDE = "cancelled", "give back", "set aside"


class Queue(list[tuple[int, "Job"]]):
    """The waiting jobs of one priority and one list of crews, by request."""

    def __init__(self, priority: float) -> None:
        self.priority = priority


class Job:
    """Work on a unit, which may need a repairman. ``done`` happens with its clock."""

    def __init__(
        self,
        unit: Unit,
        purpose: str,
        work: Work,
        *,
        kind: int = RESTORING,
        place: int = 0,
        priority: Expr | None = None,
    ) -> None:
        plant = unit.plant
        self.unit = unit
        self.clock = Clock(plant.agenda, unit.owner, purpose, kind, place=place)
        self.done = Occurrence(plant.env) if work.crews else self.clock
        self.crews = [plant.crews[name] for name in work.crews]
        self.times = [Times(plant.streams, unit.owner, name) for name in work.purposes(purpose)]
        self.dispatcher = self.crews[0].dispatcher if self.crews else None
        rank = unit.part.priority if priority is None else priority
        self.queue = self.dispatcher.queue_for(rank, work.crews) if self.dispatcher else Queue(0.0)
        self.on_begin: Callable[[], None] | None = None
        self.factor = 1.0
        self.number = 0  # of its request
        self.requested = False
        self.repairman: Repairman | None = None
        self.resumable_by: CrewState | None = None

    @property
    def standing(self) -> tuple[float, int]:
        return self.queue.priority, self.number

    def line_up(self) -> None:
        insort(self.queue, (self.number, self))
        self._count_waiting(1)

    def leave_line(self) -> None:
        del self.queue[bisect_left(self.queue, (self.number,))]
        self._count_waiting(-1)

    def _count_waiting(self, change: int) -> None:
        for crew in self.crews:
            if crew.waiting_cell:
                self.unit.plant.readings.add(crew.waiting_cell, change)

    @property
    def exists(self) -> bool:
        return self.requested or self.clock.alive

    def request(self, factor: float = 1.0) -> simpy.Event:
        """Join the queue, or without a crew begin at once. Returns its end. ``factor`` scales the time."""
        self.factor = factor
        if self.dispatcher:
            self.dispatcher.admit(self)
        else:
            self.begin(None)
        return self.done.next()

    def begin(self, crew: CrewState | None) -> None:
        if crew and crew is self.resumable_by:
            self.clock.start(self.clock.left)
        else:
            self.clock.run_down(self.times[self.crews.index(crew) if crew else 0], self.factor)
        self.resumable_by = None
        if self.on_begin:
            self.on_begin()

    def cancel(self) -> None:
        self.clock.cancel()
        if self.dispatcher and self.requested:
            self.dispatcher.dismiss(self)
            if self.repairman:
                self.repairman.process.interrupt(CANCELLED)
            else:
                self.leave_line()


class Repairman:
    """Does one job after another, and may go on vacation when there is none."""

    def __init__(self, plant: Plant, crew: CrewState, owner: Owner) -> None:
        self.crew, self.owner = crew, owner
        self.job: Job | None = None
        self.away = False
        self.assignment = Occurrence(plant.env)  # of a job, or of None to leave
        self._readings = plant.readings
        if crew.spec.vacation is not None:
            self.vacation = Clock(plant.agenda, owner, "vacation", RESTORING)
            self.vacations = Times(plant.streams, owner, "vacation")
        self.process = plant.env.process(self.run())

    def run(self) -> ProcessGenerator:
        crew, about_to_leave = self.crew, True
        vacations = crew.spec.vacation is not None
        while True:
            heappush(crew.leaving if vacations and about_to_leave else crew.waiting, self.owner.number)
            crew.dispatcher.call()
            if job := (yield self.assignment.next()):
                about_to_leave = yield from self.work(job)
            else:
                yield from self.take_vacation()
                about_to_leave = crew.spec.multiple_vacations

    def work(self, job: Job) -> ProcessGenerator:
        """Do the job, or any that displaces it. Returns False if it went back to the queue."""
        crew = self.crew
        self._readings.add(crew.busy_cell, 1)
        while True:
            self.job, job.repairman = job, self
            crew.jobs.add(job)
            job.clock.pace = crew.speed
            job.begin(crew)
            cause = None
            try:
                yield job.clock.next()
            except simpy.Interrupt as interrupt:
                cause = interrupt.cause
            self.job = job.repairman = None
            crew.jobs.remove(job)
            if not isinstance(cause, Job):
                break
            self.give_back(job, resume=crew.spec.preempt == "resume")
            job = cause
        self._readings.add(crew.busy_cell, -1)
        if cause is None:
            crew.dispatcher.dismiss(job)
            job.done.happen(job.clock)
        elif cause is not CANCELLED:
            self.give_back(job, resume=cause is SET_ASIDE)
        return cause in (None, CANCELLED)

    def give_back(self, job: Job, resume: bool) -> None:
        job.clock.cancel()
        job.resumable_by = self.crew if resume else None
        job.line_up()

    def take_vacation(self) -> ProcessGenerator:
        self.away = True
        self._readings.add(self.crew.away_cell, 1)
        yield self.vacation.run_down(self.vacations)
        self._readings.add(self.crew.away_cell, -1)
        self.away = False


class CrewState:
    """Repairmen who go on and off duty together. Those without a job are listed by number."""

    def __init__(self, plant: Plant, spec: CrewSpec, dispatcher: Dispatcher) -> None:
        self.spec, self.dispatcher = spec, dispatcher
        self.load = 0
        self.on_duty = spec.start_on_duty
        self.works = False
        self.relieved_by: list[CrewState] = []
        self.jobs: set[Job] = set()  # in progress
        self.leaving: list[int] = []
        self.waiting: list[int] = []
        self.speed = plant.speed_of(spec.name)
        self.busy_cell = plant.readings.level("busy", spec.name)
        self.present = spec.size
        self.waiting_cell = plant.readings.level("waiting", spec.name)
        self.away_cell = plant.readings.level("away", spec.name)
        self.repairmen = [Repairman(plant, self, plant.owner(spec.name, n)) for n in range(spec.size)]
        dispatcher.crews.append(self)
        if spec.present is not None:
            plant.guard(spec.present, dispatcher.alert)

    def movable_jobs(self) -> list[Job]:
        """A job whose time has run out is not taken from its repairman."""
        return [job for job in self.jobs if not job.clock.run_out]

    def worst_job(self) -> Job | None:
        return max(self.movable_jobs(), key=lambda job: job.standing, default=None)

    def send_on_vacation(self) -> None:
        while self.leaving:
            self.repairmen[heappop(self.leaving)].assignment.happen(None)


class Dispatcher:
    """Hands out the jobs of crews that are linked by a job or by ``relieves``."""

    def __init__(self, plant: Plant, number: int) -> None:
        self.plant, self.number = plant, number
        self.crews: list[CrewState] = []
        self.queues: dict[tuple[float | Expr, tuple[str, ...]], Queue] = {}
        self._varying: list[tuple[Expr, Queue]] = []  # those whose priority reads the state
        self.jobs = 0
        self._requests = 0

    def call(self) -> None:
        """Something has changed, so the dispatcher must act after this event."""
        self.plant.dispatchers_to_call.add(self.number)

    def alert(self) -> None:
        """A priority or a size has changed, so the dispatcher must act in the next round of steps."""
        assert self.plant.rules
        self.plant.rules.alerted.add(self.number)

    def queue_for(self, priority: float | Expr, crews: tuple[str, ...]) -> Queue:
        if (priority, crews) not in self.queues:
            self.queues[priority, crews] = Queue(priority if isinstance(priority, float | int) else 0.0)
            if not isinstance(priority, float | int):
                self.plant.guard(priority, self.alert)
                self._varying.append((priority, self.queues[priority, crews]))
        return self.queues[priority, crews]

    def admit(self, job: Job) -> None:
        self._requests += 1
        job.number = self._requests
        job.requested, job.resumable_by = True, None
        job.line_up()
        self._count(job, 1)

    def dismiss(self, job: Job) -> None:
        job.requested = False
        self._count(job, -1)

    def _count(self, job: Job, change: int) -> None:
        self.jobs += change
        for crew in job.crews:
            crew.load += change
        self.call()

    def act(self) -> None:
        self._change_duty()
        while any(self.queues.values()) and (offer := self._best_offer()):
            job, crew, displaced = offer
            job.leave_line()
            if displaced and displaced.repairman:
                displaced.repairman.process.interrupt(job)
            else:
                crew.repairmen[heappop(crew.leaving or crew.waiting)].assignment.happen(job)
            self.plant.env.deliver()

    def _change_duty(self) -> None:
        for priority, queue in self._varying:
            queue.priority = inf if isnan(value := self.plant.value(priority)) else value
        for crew in self.crews:
            crew.on_duty = crew.load >= (crew.spec.stop_below if crew.on_duty else crew.spec.start_at)
        for crew in self.crews:
            relieved = crew.relieved_by and any(other.on_duty for other in crew.relieved_by)
            crew.works = crew.on_duty and not relieved
            if crew.jobs and not crew.works:
                for job in crew.movable_jobs():
                    assert job.repairman
                    job.repairman.process.interrupt(GIVE_BACK)
                self.plant.env.deliver()
            if crew.spec.present is not None:
                self._resize(crew, self.plant.value(crew.spec.present) + 1e-9)

    def _resize(self, crew: CrewState, present: float) -> None:
        """The least urgent and latest jobs go back to the queue, and keep their progress."""
        crew.present = int(min(present, crew.spec.size)) if present > 0 else 0
        while len(crew.jobs) > crew.present and (job := crew.worst_job()) and job.repairman:
            job.repairman.process.interrupt(SET_ASIDE)
            self.plant.env.deliver()

    def _best_offer(self) -> tuple[Job, CrewState, Job | None] | None:
        """The best waiting job that can be placed, its crew, and the job that it displaces.

        Where the first job of a queue cannot be placed, no other of that queue can.
        """
        firsts = [queue[0][1] for queue in self.queues.values() if queue]
        for job in sorted(firsts, key=lambda job: job.standing) if len(firsts) > 1 else firsts:
            for crew in job.crews:
                if crew.works and (crew.leaving or crew.waiting) and len(crew.jobs) < crew.present:
                    return job, crew, None
            for crew in job.crews:
                if crew.works and crew.spec.preempt:
                    worst = crew.worst_job()
                    if worst and worst.standing[0] > job.standing[0]:
                        return job, crew, worst
        return None
