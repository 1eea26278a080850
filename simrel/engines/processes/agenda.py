"""The model's clocks, and the order in which they fire.

They are not SimPy's timeouts, which cannot change speed, know nothing of ties within rounding, and lose the
digits of a short time that follows a very long one.
"""

from __future__ import annotations

from collections.abc import Callable
from heapq import heapify, heappop, heappush
from itertools import count
from math import inf
from typing import NamedTuple

import simpy

from simrel.engines.plan import Plan
from simrel.engines.processes.draws import Times
from simrel.engines.processes.environment import Environment, Occurrence

Speed = Callable[[], float]

# The classes of events, in the order in which they fire within an instant.
RESTORING, PLANNED, FAILING = range(3)


class Owner(NamedTuple):
    """The unit, repairman, shelf or shock that a clock belongs to. The lower ``rank`` wins a tie."""

    name: str
    number: int
    rank: int


def steady() -> float:
    return 1.0


class Clock(Occurrence):
    """A time that runs down at the speed that ``pace`` gives. What happens is that it fires.

    Among the clocks of one owner and class, the lower ``place`` fires first.
    """

    __slots__ = (
        "agenda", "alive", "date", "drawn", "due", "event", "law_speed", "left", "memoryless", "order",
        "owner", "pace", "run_out", "since", "speed", "started_in", "ticket", "used",
    )  # fmt: skip

    def __init__(
        self, agenda: Agenda, owner: Owner, event: str, kind: int, *, place: int = 0, pace: Speed = steady
    ) -> None:
        super().__init__(agenda.env)
        self.agenda, self.owner, self.event, self.pace = agenda, owner, event, pace
        self.order = (kind, owner.rank, place)
        self.alive = self.run_out = self.memoryless = False
        self.drawn = self.left = self.used = self.speed = self.since = 0.0  # left and used are as of since
        self.due = inf
        self.law_speed: Speed | None = None
        self.date: float | None = None
        self.ticket = 0  # its entry in the agenda; entries with other tickets are void
        self.started_in = 0
        self.agenda.clocks.append(self)

    def start(self, time: float, memoryless: bool = False) -> None:
        """Set the clock. It takes its speed at the end of the event."""
        if self.alive:
            self.cancel()
        self.alive = True
        self.drawn = self.left = time
        self.used = 0.0
        self.memoryless = memoryless
        self.started_in = self.agenda.events
        self.agenda.unpaced.append(self)

    def run_down(self, times: Times, factor: float = 1.0, age: float = 0.0) -> simpy.Event:
        """Set the clock to a fresh draw. Returns its firing."""
        self.start(times.draw(factor, age), times.memoryless)
        self.law_speed = times.speed_for(self) if times.reads_state else None
        return self.next()

    def run_until(self, date: float) -> simpy.Event:
        """Set the clock for a time on the calendar. Returns its firing."""
        self.start(max(self.agenda.from_origin(date) - self.agenda.now, 0.0))
        self.date = date
        return self.next()

    def cancel(self) -> None:
        """Stop the clock, and leave what it had ``used`` and had ``left`` there to be read."""
        if self.run_out:
            self.used, self.left = self.drawn, 0.0
        elif self.speed:
            self.catch_up()
        self.alive = self.run_out = False
        self.speed = 0.0
        self.ticket = 0

    def used_by_now(self) -> float:
        if self.run_out:
            return self.drawn
        elapsed = self.agenda.now - self.since
        return self.used + elapsed * self.speed if self.speed and elapsed > 0 else self.used

    def catch_up(self) -> None:
        now = self.agenda.now
        if now > self.since:
            self.used += (now - self.since) * self.speed
            if self.due < inf:
                self.left = (self.due - now) * self.speed


class Agenda:
    """The clocks of one history. ``now`` and every ``due`` count from an origin that moves up with time."""

    def __init__(self, plan: Plan) -> None:
        self.env = Environment()
        self.now = 0.0
        self.events = 0
        self.events_this_instant = 0
        self.clocks: list[Clock] = []
        self.unpaced: list[Clock] = []  # clocks whose speed may have changed in this event
        self._tolerance = plan.tolerance
        self._reach = plan.span / 256
        self._origin = self._origin_error = 0.0
        self._instant_ends = 0.0
        self._running: list[tuple[float, int, Clock]] = []
        self._run_out: list[tuple[tuple[int, int, int], int, Clock]] = []
        self._tickets = count(1)
        self.on_move: Callable[[float], None] = lambda shift: None

    @property
    def time(self) -> float:
        """The time of the last event."""
        return self._origin + (self._origin_error + self.now)

    def from_origin(self, time: float) -> float:
        return (time - self._origin) - self._origin_error

    def instant_is_over(self) -> bool:
        self.upcoming()  # which drops what was cancelled
        return not self._run_out

    def upcoming(self) -> float:
        """When the next clock fires, from the origin: infinity if none is running."""
        run_out, running = self._run_out, self._running
        while run_out:
            if run_out[0][1] == run_out[0][2].ticket:
                return self.now
            heappop(run_out)
        while running:
            due, ticket, clock = running[0]
            if ticket == clock.ticket:
                return due
            heappop(running)
        return inf

    def take_next(self) -> Clock:
        """Move on to the clock that ``upcoming`` has just found, and stop it."""
        if not self._run_out:
            if self._running[0][0] > self._reach:
                self._move_origin(self._running[0][0])
            self.now = now = self._running[0][0]
            self._instant_ends = now + self._tolerance(self._origin + now)
            self.events_this_instant = 0
            self.env.move_to(self.time)
            self._gather()
        clock = heappop(self._run_out)[2]
        clock.cancel()
        self.events += 1
        self.events_this_instant += 1
        return clock

    def set_speeds(self) -> None:
        """End an event: clocks take their new speeds, unless they have run out."""
        now, running = self.now, self._running
        for clock in self.unpaced:
            if not clock.alive or clock.run_out:
                continue
            speed = clock.pace()
            if speed and clock.law_speed:
                speed = speed * own if (own := clock.law_speed()) else 0.0
            if speed == clock.speed:
                continue
            if clock.speed:
                clock.catch_up()
            clock.speed, clock.since = speed, now
            clock.due = due = now + clock.left / speed if speed and clock.left < inf else inf
            clock.ticket = ticket = next(self._tickets) if due < inf else 0
            if ticket:
                heappush(running, (due, ticket, clock))
        self.unpaced.clear()
        if len(running) > 2 * len(self.clocks) + 64:
            self._rebuild()
        if running and running[0][0] <= self._instant_ends:
            self._gather()

    def _gather(self) -> None:
        """Clocks that are due within this instant have run out."""
        running = self._running
        while running and running[0][0] <= self._instant_ends:
            _, ticket, clock = heappop(running)
            if ticket == clock.ticket:
                clock.run_out = True
                heappush(self._run_out, (clock.order, ticket, clock))

    def _rebuild(self) -> None:
        self._running[:] = [(c.due, c.ticket, c) for c in self.clocks if c.ticket and not c.run_out]
        heapify(self._running)

    def _move_origin(self, shift: float) -> None:
        # Knuth's two-sum keeps the digits that the addition drops, so calendars do not drift.
        origin = self._origin + shift
        taken = origin - self._origin
        self._origin_error += (self._origin - (origin - taken)) + (shift - taken)
        self._origin = origin
        for clock in self.clocks:
            clock.since -= shift
            clock.due = clock.due - shift if clock.date is None else max(self.from_origin(clock.date), 0.0)
        self._rebuild()
        self.on_move(shift)
