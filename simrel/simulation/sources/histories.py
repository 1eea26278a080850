"""The long run from a few histories that are carried on until their start no longer shows."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simrel.analysis.declarations import declared
from simrel.engines import streams
from simrel.engines.interface import Ending, Engine, History
from simrel.estimators.controls import ROWS_PER_CONTROL
from simrel.estimators.quantities import Floats, QuantityEstimate
from simrel.model.expressions.terms import Quantity
from simrel.report.digits import readable
from simrel.simulation.adequacy import SampleAdequacy
from simrel.simulation.sources.base import (
    LOOPS,
    Controllable,
    Order,
    RunContext,
    Source,
    certain,
    hand_over,
    running_total,
    unknown,
)
from simrel.simulation.sources.missions import NO_CHANCE
from simrel.simulation.warm_up import Window, no_long_run, read_windows, transient
from simrel.simulation.workers import Workers

HISTORIES = 32
# Each history holds the state of every unit, and must be long, so a large plant has fewer.
FEWER_HISTORIES = {5_000: 8, 2_000: 12}  # above so many units
FEWEST_EVENTS = 200_000
EVENTS_PER_ROW = 200  # of the regression on controls: about as long as it takes to read one
LATEST = 1e300
# The chance of a false alarm of drift, when the earlier window is discarded, and once both have been trusted.
ALARM_WHILE_SETTLING, ALARM_ONCE_SETTLED = 0.05, 0.002
END = streams.salt("", "end")


class Leg(NamedTuple):
    """What one history tallied on its way to one end."""

    values: Floats
    draws: NDArray[np.int64]
    events: int


class Position(NamedTuple):
    """Where the histories stand: at ``time``, with ``kept`` to be read."""

    time: float
    kept: Window
    compared: tuple[Window, Window]
    false_alarm: float
    at_rest: bool


def carry_on(
    history: History, ends: Sequence[float], most: int, step: int, stop: Callable[[], bool] | None
) -> tuple[History, list[Leg], Ending]:
    """Advance to each end in turn, in steps that are short enough to be interrupted."""
    legs: list[Leg] = []
    limit = history.events + most
    for end in ends:
        before = history.events
        while (ending := history.advance(end, min(step, limit - history.events))) == Ending.CUT:
            if history.events >= limit or (stop and stop()):
                return history, legs, ending
        if ending == Ending.LOOP:
            return history, legs, ending
        legs.append(Leg(*history.take(), history.events - before))
    return history, legs, Ending.DONE


def stretches(family: int, count: int) -> Floats:
    """Each history has its own multiple of the nominal times, so that no period is always cut alike."""
    keys = (streams.replication_key(family, n) for n in range(count))
    return np.array([0.75 + 0.5 * streams.uniform(streams.bits(key, END, 1)) for key in keys])


def long_run_engine(context: RunContext, quantities: Sequence[Quantity], adequacy: SampleAdequacy) -> Engine:
    passing = transient(adequacy)
    subjects = [*(quantity.subject for quantity in quantities), *([passing] if passing else [])]
    return context.engine(map(running_total, subjects))


class Histories(Controllable):
    """While their start may show, the histories double and lose their first half. Then they only grow.

    If they all come to rest, more length is of no use, and ``at_rest`` gives the source that carries on.
    """

    def __init__(
        self,
        context: RunContext,
        quantities: Sequence[Quantity],
        name: str = "histories",
        fewest: float = FEWEST_EVENTS,
        at_rest: Callable[[], Source] | None = None,
    ) -> None:
        self.at_rest = at_rest
        self.context, self.quantities, self.name, self.fewest = context, quantities, name, fewest
        self.adequacy = context.adequacy(quantities)
        self.engine = long_run_engine(context, quantities, self.adequacy)
        self.family = context.family(name)
        self.runs = next((few for units, few in FEWER_HISTORIES.items() if context.units > units), HISTORIES)
        self.histories: list[History] = []  # made late, when the memory of all lowering is free again
        self.stretches = stretches(self.family, self.runs)
        self.events, self.cost = 0, 0.0
        self.finished = self.loops = self.idle = False
        self.progress: Position | None = None
        self.first_end = _first_time(context)
        self.latest = _first_time(context) * 2.0**32 if any(no_long_run(self.adequacy)) else LATEST

    @property
    def ready(self) -> bool:
        return self.progress is not None and 2 * self.progress.kept.events >= self.fewest

    @property
    def method(self) -> str:
        time, start = (self.progress.time, self.progress.kept.start) if self.progress else (0.0, 0.0)
        return f"{self.runs} histories of length about {readable(time)}, less the first {readable(start)}"

    def again(self, context: RunContext) -> Histories:
        found = Histories(context, self.quantities, self.name, self.fewest, self.at_rest)
        found.first_end = self.progress.time if self.progress else self.first_end
        return found

    def affordable_controls(self, events: float) -> float:
        return events / (ROWS_PER_CONTROL * EVENTS_PER_ROW)

    def foreseen(self, factor: float) -> float:
        return self.cost * factor

    def grow(self, order: Order, workers: Workers) -> Source:
        if self.progress is None:
            self.histories = self.histories or [self.engine.history(self.family, n) for n in range(self.runs)]
            self._lengthen(self.first_end, order, workers)
        elif self.ready:
            self._step(order, workers)
        spent = self.cost + order.most
        while self.progress and not self.ready and not self.finished:
            # Jump by the power of two that gives the next window the events that are lacking.
            events = max(1.0, self.progress.kept.events)
            steady = events >= 100 and self.latest == LATEST
            jump = 2.0 ** min(7 if steady else 4, math.ceil(math.log2(max(2.0, self.fewest / 2 / events))))
            while jump >= 2 and 2 * (jump - 1) * events > spent - self.cost:
                jump /= 2
            if jump < 2:
                self.finished = True
            else:
                self._lengthen(jump * self.progress.time, order, workers)
        if self.at_rest and self.progress and self.progress.at_rest and not self.context.deterministic:
            return hand_over(self, self.at_rest())
        return self

    def read(self) -> dict[Quantity, QuantityEstimate]:
        if self.loops:
            return unknown(self.quantities, LOOPS)
        if self.progress is None:
            return {}
        _, kept, compared, alarm, at_rest = self.progress
        readings = read_windows(
            self.name,
            self.quantities,
            self.adequacy,
            histories=self.runs,
            kept=kept,
            compared=compared,
            false_alarm=alarm,
            at_rest=at_rest,
        )
        if kept.rows is not None and not at_rest:
            sums = kept.rows[:, :, [*range(1, 1 + len(self.quantities)), 0]]
            tallies = kept.rows[:, :, None, 1 + len(self.engine.plan.probes) :]
            readings = self._with_controls(readings, kept.rows[:, :, 0], sums, tallies, kept.events)
        return certain(readings, NO_CHANCE) if at_rest and self.context.deterministic else readings

    def _step(self, order: Order, workers: Workers) -> None:
        assert self.progress is not None
        time, kept = self.progress[:2]
        affordable = order.allowance / kept.events * (time - kept.start)
        if order.longer and affordable >= time:
            self._lengthen(2 * time, order, workers)
        elif order.longer or affordable < 0.05 * (time - kept.start):
            self.finished = True  # more of the same would only bury the doubt
        else:
            end = time + min(affordable, max(0.25, order.factor - 1) * (time - kept.start))
            if windows := self._advance([end], order, workers):
                later = windows[0]
                self.progress = Position(end, kept + later, (kept, later), ALARM_ONCE_SETTLED, False)

    def _lengthen(self, end: float, order: Order, workers: Workers) -> None:
        """Run on to ``end`` and keep the second half."""
        time = self.progress.time if self.progress else 0.0
        idle = self.idle
        if windows := self._advance([t for t in (end / 4, end / 2, end) if t > time], order, workers):
            earlier = windows[-2] if len(windows) > 1 or not self.progress else self.progress.kept
            self.progress = Position(end, windows[-1], (earlier, windows[-1]), ALARM_WHILE_SETTLING, idle)
            self.finished = idle or end > self.latest

    def _advance(self, ends: list[float], order: Order, workers: Workers) -> list[Window] | None:
        """The windows up to each end; None if the histories did not get there, which finishes the source."""
        times = [self.progress.time if self.progress else 0.0, *ends]
        kept = self.progress.kept if self.progress else None
        expected = kept.events * (ends[-1] - times[0]) / (times[0] - kept.start) if kept else 0.0
        # The regression on controls needs more rows than there are histories.
        controls, probes = self.context.controls, len(self.engine.plan.probes)
        parts = math.ceil(ROWS_PER_CONTROL * controls.columns / self.runs) if controls else 1
        marks = np.array([*times[:-2], *np.linspace(times[-2], times[-1], parts + 1)])
        most = math.ceil(
            max(2 * order.most / self.runs, 2 * self.engine.plan.loop_limit if not kept else 1000)
        )
        tasks = (
            (history, (stretch * marks[1:]).tolist(), most, workers.task_events)
            for history, stretch in zip(self.histories, self.stretches.tolist(), strict=True)
        )
        histories, legs = [], []
        counts = [history.events for history in self.histories]
        with workers.map(carry_on, tasks, expected) as results:
            for (history, own, ending), before in zip(results, counts, strict=True):
                histories.append(history)
                legs.append(own)
                spent = history.events - before
                self.events, self.cost = self.events + spent, self.cost + spent
                workers.tick(spent)
                if ending != Ending.DONE:
                    self.finished, self.loops = True, ending == Ending.LOOP
                    return None
        self.histories, self.idle = histories, all(history.idle for history in histories)
        values, draws, events = (np.array([[leg[n] for leg in own] for own in legs]) for n in range(3))
        rows = np.concatenate([np.diff(self.stretches[:, None] * marks)[:, :, None], values], axis=2)
        spans = [slice(n, n + 1 if n + 1 < len(ends) else None) for n in range(len(ends))]
        return [
            Window(
                start,
                values[:, span, :probes].sum(axis=1),
                self.stretches * end - self.stretches * start,
                draws[:, span].sum(axis=1),
                int(events[:, span].sum()),
                rows[:, span] if controls else None,
            )
            for span, (start, end) in zip(spans, pairwise(times), strict=True)
        ]


def _first_time(context: RunContext) -> float:
    """A power of two, so that the histories of similar models cover the same stretches of time."""
    times = [timing.law.typical for timing in context.timings]
    times += [period.length for period in declared(context.system).periods]
    return 2.0 ** math.ceil(math.log2(4 * min((time for time in times if 0 < time < LATEST), default=1.0)))
