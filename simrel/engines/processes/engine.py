"""Running plants: replications, histories that can be carried on, and traces."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simrel.engines import streams
from simrel.engines.interface import Batch, Ending, Moment, Rows, loop_error
from simrel.engines.plan import Plan
from simrel.engines.processes.observer import Observer
from simrel.engines.processes.plant import Blueprint, Plant


def _run(
    plant: Plant,
    until: float,
    last_event: int,
    arrived: Callable[[], bool] | None = None,
    stop: Callable[[], bool] | None = None,
) -> Ending | None:
    """Fire the events up to and including the instant ``until``. None says that no more are due by then."""
    agenda, plan = plant.agenda, plant.blueprint.plan
    allowance, loop_limit = plan.tolerance(until), plan.loop_limit
    while True:
        due = plant.upcoming()
        if due == math.inf:
            return Ending.IDLE if until == math.inf else None
        if due - agenda.from_origin(until) > allowance:
            return None
        if agenda.events_this_instant >= loop_limit and due == agenda.now:
            return Ending.LOOP
        if agenda.events >= last_event or (stop and not agenda.events % 64 and stop()):
            return Ending.CUT
        plant.step()
        if arrived and arrived():
            return Ending.DONE


class ProcessEngine:
    """The Engine of ``interface``, with a SimPy process for each unit, switch and repairman."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._blueprint = Blueprint(plan)

    def __reduce__(self) -> tuple[Any, ...]:
        return ProcessEngine, (self.plan,)

    def plant(self, family: int, replication: int) -> Plant:
        plant = Plant(self._blueprint, streams.replication_key(family, replication))
        plant.number = replication + 1
        return plant

    def replicate(self, batch: Batch, stop: Callable[[], bool] | None = None) -> Rows:
        values = np.zeros((batch.count, len(batch.marks), len(self.plan.probes)))
        draws = np.zeros(len(self.plan.timings), np.int64)
        endings: list[Ending] = []
        events, outages = 0, list[tuple[float, ...]]()
        observed = batch.outages or any(probe.discount for probe in self.plan.probes)
        for n in range(batch.count):
            plant = self.plant(batch.family, batch.first + n)
            observer = Observer(plant) if observed else None
            endings.append(_replicate(plant, batch, values[n], stop, observer))
            outages += [(n, *outage) for outage in observer.outages] if observer and batch.outages else []
            events += plant.agenda.events
            draws += np.array(plant.streams.draws, np.int64)
            if endings[-1] in (Ending.CUT, Ending.LOOP):
                break
        return Rows(
            values[: len(endings)], np.array(endings, np.uint8), events, draws, np.reshape(outages, (-1, 3))
        )

    def history(self, family: int, replication: int) -> ProcessHistory:
        return ProcessHistory(self, family, replication)

    def moments(self, family: int, replication: int, until: float) -> Iterator[Moment]:
        plant = self.plant(family, replication)
        yield plant.moment()
        while (ending := _run(plant, until, 2**62, arrived=lambda: True)) is Ending.DONE:
            yield plant.moment()
        if ending is Ending.LOOP:
            raise loop_error(plant.moment())


def _replicate(
    plant: Plant,
    batch: Batch,
    rows: NDArray[np.float64],
    stop: Callable[[], bool] | None,
    observer: Observer | None,
) -> Ending:
    """Fill a row for each mark."""
    stretch = 1.0
    if batch.stretch:
        stretch = -math.log(streams.uniform(streams.bits(plant.streams.key, streams.STRETCH, 1)))
    goals = {"marks": None, "failure": lambda: not plant.unfailed, "regeneration": plant.has_regenerated}
    goal, read = goals[batch.until], observer.read if observer else plant.tallies.read

    def observe() -> bool:
        assert observer
        observer.after_event()
        return bool(goal and goal())

    arrived = observe if observer else goal
    for n, mark in enumerate(batch.marks):
        ending = Ending.DONE if batch.until == "failure" and not plant.unfailed else None
        if ending is None:
            ending = _run(plant, mark * stretch, batch.max_events, arrived, stop)
        if ending is not None:
            rows[n:] = read(plant.agenda.now)
            return ending
        rows[n] = read(plant.agenda.from_origin(mark * stretch))
    return Ending.DONE


class ProcessHistory:
    """The History of ``interface``. Generators do not pickle, so a copy replays the events so far."""

    def __init__(self, engine: ProcessEngine, family: int, replication: int) -> None:
        self._identity = (engine, family, replication)
        self._plant = engine.plant(family, replication)
        self._paused_at = 0.0
        self._last_take: tuple[int, float] | None = None

    @property
    def time(self) -> float:
        return self._paused_at

    @property
    def events(self) -> int:
        return self._plant.agenda.events

    @property
    def idle(self) -> bool:
        return self._plant.upcoming() == math.inf

    def advance(self, until: float, max_events: int) -> Ending:
        ending = _run(self._plant, until, self.events + max_events)
        self._paused_at = max(self._paused_at, until if ending is None else self._plant.agenda.time)
        return Ending.DONE if ending is None else ending

    def take(self) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        plant = self._plant
        now = plant.agenda.from_origin(self._paused_at)
        if self._paused_at == plant.agenda.time:
            now = plant.agenda.now  # the same time, with all its digits
        taken = np.array(plant.tallies.read(now), np.float64), np.array(plant.streams.draws, np.int64)
        plant.tallies.restart(now)
        plant.streams.draws[:] = [0] * len(plant.streams.draws)
        self._last_take = (self.events, self._paused_at)
        return taken

    def __reduce__(self) -> tuple[Any, ...]:
        return ProcessHistory, self._identity, (self._last_take, (self.events, self._paused_at))

    def __setstate__(self, state: tuple[tuple[int, float] | None, tuple[int, float]]) -> None:
        last_take, present = state
        if last_take:
            self._replay(*last_take)
            self.take()
        self._replay(*present)

    def _replay(self, events: int, paused_at: float) -> None:
        _run(self._plant, math.inf, events)
        self._paused_at = paused_at
