"""Jobs, the repairmen who do them, and the dispatcher who hands them out."""

from __future__ import annotations

from bisect import bisect_left, insort
from collections.abc import Callable
from heapq import heappop, heappush
from typing import TYPE_CHECKING

from simrel.engines.plan import purposes
from simrel.engines.processes.agenda import RESTORING, Actor, Clock, Owner, Story
from simrel.engines.processes.dice import Times
from simrel.model.system import CrewSpec, Work

if TYPE_CHECKING:
    from simrel.engines.processes.plant import Plant
    from simrel.engines.processes.units import Unit

# What a repairman may be told, besides a job to do.
LEAVE, CANCELLED, GIVE_BACK = "leave", "cancelled", "give back"

Queue = list[tuple[float, int, "Job"]]  # by priority, then request


class Job:
    """Work on a unit, which may need a repairman. When it is done, ``client`` is told with its clock."""

    def __init__(
        self, unit: Unit, client: Actor, purpose: str, work: Work, kind: int = RESTORING, place: int = 0
    ) -> None:
        plant = unit.plant
        self.unit, self.client = unit, client
        self.clock = Clock(client, unit.owner, purpose, kind, place)
        self.crews = [plant.crews[name] for name in work.crews]
        self.times = [Times(plant.dice, unit.owner, name) for name in purposes(purpose, work)]
        self.dispatcher = self.crews[0].dispatcher if self.crews else None
        self.queue = self.dispatcher.queues.setdefault(work.crews, []) if self.dispatcher else []
        self.on_begin: Callable[[], None] | None = None
        self.factor = 1.0
        self.standing = (0.0, 0)  # its priority, and the number of its request
        self.requested = False
        self.repairman: Repairman | None = None
        self.resumable_by: Crew | None = None

    @property
    def exists(self) -> bool:
        return self.requested or self.clock.alive

    def request(self, factor: float = 1.0) -> None:
        """Join the queue, or without a crew begin at once. ``factor`` scales the time."""
        self.factor = factor
        if self.dispatcher:
            self.dispatcher.admit(self)
        else:
            self.begin(None)

    def begin(self, crew: Crew | None) -> None:
        if crew and crew is self.resumable_by:
            self.clock.start(self.clock.left)
        else:
            self.times[self.crews.index(crew) if crew else 0].wind(self.clock, self.factor)
        self.resumable_by = None
        if self.on_begin:
            self.on_begin()

    def cancel(self) -> None:
        self.clock.cancel()
        if self.dispatcher and self.requested:
            self.dispatcher.dismiss(self)
            if self.repairman:
                self.repairman.tell(CANCELLED)
            else:
                del self.queue[bisect_left(self.queue, self.standing)]


class Repairman(Actor):
    def __init__(self, plant: Plant, crew: Crew, owner: Owner) -> None:
        super().__init__(plant.agenda)
        self.crew, self.owner = crew, owner
        self.job: Job | None = None
        self.away = False
        self._readings = plant.readings
        if crew.team.vacation is not None:
            self.vacation = Clock(self, owner, "vacation", RESTORING)
            self.vacations = Times(plant.dice, owner, "vacation")

    def run(self) -> Story:
        crew, about_to_leave = self.crew, True
        vacations = crew.team.vacation is not None
        while True:
            heappush(crew.leaving if vacations and about_to_leave else crew.waiting, self.owner.number)
            crew.dispatcher.call()
            news = yield self.signal()
            if news is LEAVE:
                yield from self.take_vacation()
                about_to_leave = crew.team.multiple_vacations
            else:
                about_to_leave = yield from self.work(news)

    def work(self, job: Job) -> Story:
        """Do the job, or any that displaces it. Returns False if it went back to the queue."""
        crew = self.crew
        self._readings.add(crew.busy_cell, 1)
        while True:
            self.job, job.repairman = job, self
            crew.jobs.add(job)
            job.clock.actor, job.clock.pace = self, crew.speed
            job.begin(crew)
            news = yield self.signal()
            self.job = job.repairman = None
            crew.jobs.remove(job)
            if not isinstance(news, Job):
                break
            self.give_back(job, resume=crew.team.preempt == "resume")
            job = news
        self._readings.add(crew.busy_cell, -1)

        if news is job.clock:
            crew.dispatcher.dismiss(job)
            job.client.tell(job.clock)
        elif news is GIVE_BACK:
            self.give_back(job, resume=False)
        return news is not GIVE_BACK

    def give_back(self, job: Job, resume: bool) -> None:
        job.clock.cancel()
        job.resumable_by = self.crew if resume else None
        insort(job.queue, (*job.standing, job))

    def take_vacation(self) -> Story:
        self.away = True
        self._readings.add(self.crew.away_cell, 1)
        self.vacations.wind(self.vacation)
        yield self.signal()
        self._readings.add(self.crew.away_cell, -1)
        self.away = False


class Crew:
    """Repairmen who go on and off duty together. Those without a job are listed by number."""

    def __init__(self, plant: Plant, team: CrewSpec, dispatcher: Dispatcher) -> None:
        self.team, self.dispatcher = team, dispatcher
        self.load = 0
        self.on_duty = team.start_on_duty
        self.works = False
        self.relieved_by: list[Crew] = []
        self.jobs: set[Job] = set()  # in progress
        self.leaving: list[int] = []
        self.waiting: list[int] = []
        self.speed = plant.speed_of(team.name)
        self.busy_cell = plant.readings.level("busy", team.name)
        self.away_cell = plant.readings.level("away", team.name)
        self.repairmen = [Repairman(plant, self, plant.owner(team.name, n)) for n in range(team.size)]
        dispatcher.crews.append(self)

    def movable_jobs(self) -> list[Job]:
        """A job whose time has run out is not taken from its repairman."""
        return [job for job in self.jobs if not job.clock.run_out]

    def send_on_vacation(self) -> None:
        while self.leaving:
            self.repairmen[heappop(self.leaving)].tell(LEAVE)


class Dispatcher:
    """Hands out the jobs of crews that are linked by a job or by ``relieves``."""

    def __init__(self, plant: Plant, number: int) -> None:
        self.plant, self.number = plant, number
        self.crews: list[Crew] = []
        self.queues: dict[tuple[str, ...], Queue] = {}  # one for each list of crews that jobs have
        self.jobs = 0
        self._requests = 0

    def call(self) -> None:
        """Something has changed, so the dispatcher must act after this event."""
        self.plant.dispatchers_to_call.add(self.number)

    def admit(self, job: Job) -> None:
        self._requests += 1
        job.standing = (job.unit.part.priority, self._requests)
        job.requested, job.resumable_by = True, None
        insort(job.queue, (*job.standing, job))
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
        deliver = self.plant.agenda.deliver
        while offer := self._best_offer():
            job, crew, displaced = offer
            del job.queue[0]
            if displaced and displaced.repairman:
                displaced.repairman.tell(job)
            else:
                crew.repairmen[heappop(crew.leaving or crew.waiting)].tell(job)
            deliver()

    def _change_duty(self) -> None:
        for crew in self.crews:
            crew.on_duty = crew.load >= (crew.team.stop_below if crew.on_duty else crew.team.start_at)
        for crew in self.crews:
            relieved = crew.relieved_by and any(other.on_duty for other in crew.relieved_by)
            crew.works = crew.on_duty and not relieved
            if crew.jobs and not crew.works:
                for job in crew.movable_jobs():
                    assert job.repairman
                    job.repairman.tell(GIVE_BACK)
                self.plant.agenda.deliver()

    def _best_offer(self) -> tuple[Job, Crew, Job | None] | None:
        """The best waiting job that can be placed, its crew, and the job that it displaces.

        Where the first job of a queue cannot be placed, no other of that queue can.
        """
        for _, _, job in sorted([queue[0] for queue in self.queues.values() if queue]):
            for crew in job.crews:
                if crew.works and (crew.leaving or crew.waiting):
                    return job, crew, None
            for crew in job.crews:
                if crew.works and crew.team.preempt:
                    worst = max(crew.movable_jobs(), key=lambda other: other.standing, default=None)
                    if worst and worst.standing[0] > job.standing[0]:
                        return job, crew, worst
        return None
