"""The SimPy environment of one history, in which the model's clocks run beside SimPy's own timeouts."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterable
from math import inf
from typing import Any

import simpy
from simpy.core import EmptySchedule
from simpy.events import NORMAL, PENDING, EventPriority

ProcessGenerator = Generator[simpy.Event, Any, Any]


class Environment(simpy.Environment):
    """Keeps SimPy's contract for any process. The model's own processes finish each of its events first.

    Whoever keeps the clocks sets ``next_time`` and ``next_event``.
    """

    next_time: Callable[[], float]
    next_event: Callable[[], None]

    def __init__(self) -> None:
        super().__init__(0.0)
        self.in_event = True  # the model is in the middle of an event, or of its start
        self._consequences: deque[simpy.Event] = deque()

    def schedule(self, event: simpy.Event, priority: EventPriority = NORMAL, delay: float = 0) -> None:
        if self.in_event and not delay:
            self._consequences.append(event)
        else:
            super().schedule(event, priority, delay)

    def deliver(self) -> None:
        """Let the model's processes act on what has happened, until all are waiting again."""
        active, consequences = self._active_proc, self._consequences
        while consequences:
            event = consequences.popleft()
            callbacks, event.callbacks = event.callbacks, None  # type: ignore[assignment]
            for callback in callbacks:
                callback(event)
            if not event._ok and not event.defused:
                raise event.value  # type: ignore[misc]
        self._active_proc = active

    def move_to(self, time: float) -> None:
        self._now = max(self._now, time)

    def next_scheduled(self) -> float:
        """When the first of SimPy's own events is due."""
        return super().peek() if self._queue else inf

    def handle_scheduled(self) -> None:
        self.in_event = False
        super().step()

    def peek(self) -> float:
        return self.next_time()

    def step(self) -> None:
        if self.next_time() == inf:
            raise EmptySchedule
        self.next_event()


class Occurrence:
    """Something that happens again and again, and for whose next time a process can wait."""

    __slots__ = ("env", "pending")

    def __init__(self, env: Environment) -> None:
        self.env = env
        self.pending: simpy.Event | None = None

    def next(self) -> simpy.Event:
        if (event := self.pending) is None or event._value is not PENDING:
            event = self.pending = simpy.Event(self.env)
        return event

    def happen(self, value: object = None) -> None:
        event, self.pending = self.pending, None
        if event is not None and event._value is PENDING:  # or nobody waits
            event.succeed(value)


def first_of(env: Environment, occurrences: Iterable[Occurrence]) -> simpy.Event:
    """As ``env.any_of``, but in one step: the event has the value of whichever happens first."""
    event = simpy.Event(env)
    for occurrence in occurrences:
        occurrence.pending = event
    return event
