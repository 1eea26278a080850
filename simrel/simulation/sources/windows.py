"""The long run from a given number of histories, each long enough that its start no longer shows."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simrel.engines.interface import Batch, Ending
from simrel.estimators.quantities import Floats, QuantityEstimate
from simrel.estimators.stopping import NEGLIGIBLE
from simrel.model.expressions.terms import Quantity
from simrel.report.digits import readable
from simrel.simulation.sources.base import LOOPS, Order, RunContext, Source, hand_over, unknown
from simrel.simulation.sources.histories import HISTORIES, Histories, stretches
from simrel.simulation.sources.replicated import TASK_NUMBERS, run_chunk
from simrel.simulation.warm_up import Window, read_windows
from simrel.simulation.workers import Workers

MOST_GROUPS = 256
FALSE_ALARM = 0.005
# A history has at least the first of these events. Few histories are longer, up to the second.
SHORTEST, AMPLE, EVENTS_IN_ALL = 200, 2_000, 100_000


class GroupTotals(NamedTuple):
    """The sums of one group of histories."""

    runs: int
    sums: Floats  # [mark, probe]
    draws: NDArray[np.int64]
    events: int


class Windows:
    """A trial finds the length. The histories are run in groups, each with an end of its own.

    If they then show that they were too short, they are all run again at twice the length, while the budget
    lasts.
    """

    name = "windows"

    def __init__(self, context: RunContext, quantities: Sequence[Quantity], wanted: int) -> None:
        self.context, self.quantities, self.wanted = context, quantities, wanted
        fewest = HISTORIES * min(AMPLE, max(SHORTEST, EVENTS_IN_ALL / wanted))
        self.trial = Histories(context, quantities, "trial histories", fewest)
        self.adequacy = self.trial.adequacy
        self.stretches = stretches(context.family(self.name), min(wanted, MOST_GROUPS))
        self.events, self.cost, self.finished, self.loops = 0, 0.0, False, False
        self.time = self.each = 0.0  # of one history, and its events
        self.length = 0.0  # that the groups were run to
        self.groups: list[GroupTotals] = []

    @property
    def runs(self) -> int:
        return sum(group.runs for group in self.groups)

    @property
    def ready(self) -> bool:
        return self.finished

    @property
    def method(self) -> str:
        if not self.groups:
            return f"a trial of {self.trial.method}"
        return f"{self.runs:,} histories of length about {readable(self.length)}, less the first half"

    def foreseen(self, factor: float) -> float:
        return self.cost + self.wanted * self.each

    def grow(self, order: Order, workers: Workers) -> Source:
        if not self.time:
            return self._try(order, workers)
        self._run(order, workers)
        affordable = 2 * self.wanted * self.each <= order.most
        if not self.finished and affordable and self._too_short(self.read(), 1.0):
            self.time, self.each = 2 * self.time, 2 * self.each
        else:
            self.finished = True
        return self

    def read(self) -> dict[Quantity, QuantityEstimate]:
        if self.loops:
            return unknown(self.quantities, LOOPS)
        if not self.groups:  # as after an interrupt
            return self.trial.read()
        runs, sums, draws, events = (np.array(column) for column in zip(*self.groups, strict=True))
        quarter = runs * self.stretches[: len(runs)] * self.length / 4
        # Draws are counted over whole histories. Those of the start must not pass for later ones.
        kept_draws = np.maximum(0, draws.sum(axis=0, keepdims=True) - self.runs * self.first_draws) // 2
        earlier = Window(self.length / 4, sums[:, 1] - sums[:, 0], quarter, kept_draws // 2, events.sum() / 4)
        kept = Window(self.length / 2, sums[:, 2] - sums[:, 1], 2 * quarter, kept_draws, events.sum() / 2)
        at_rest = bool(self.trial.progress and self.trial.progress.at_rest)
        return read_windows(
            self.name,
            self.quantities,
            self.adequacy,
            histories=self.runs,
            kept=kept,
            compared=(earlier, kept),
            false_alarm=FALSE_ALARM,
            at_rest=at_rest,
        )

    def _try(self, order: Order, workers: Workers) -> Source:
        trial, longer = self.trial, replace(order, longer=True, allowance=order.most)
        trial.grow(longer, workers)
        while not trial.finished and 2 * self.wanted * trial.events / trial.runs <= order.most:
            if not self._too_short(trial.read(), math.sqrt(trial.runs / self.wanted)):
                break
            trial.grow(longer, workers)
        self.events, self.cost = self.events + trial.events, self.cost + trial.cost
        if trial.loops or not trial.progress or (trial.progress.at_rest and self.context.deterministic):
            return hand_over(self, trial)
        self.time, self.each = trial.progress.time, max(1.0, trial.events / trial.runs)
        self.first_draws = trial.engine.replicate(Batch(0, 0, 1, (0.0,))).draws
        return self

    def _too_short(self, readings: dict[Quantity, QuantityEstimate], shrinks: float) -> bool:
        """Whether a doubt that length would cure matters once the errors have shrunk by this factor."""
        hopeless = any(doubt.cure == "none" for reading in readings.values() for doubt in reading.doubts)
        if hopeless and not any(reach.transient for reach in self.adequacy.reaches):
            return False
        return any(
            doubt.cure == "longer"
            and doubt.size > NEGLIGIBLE * 2 * max(reading.std_error, reading.grain) * shrinks
            for reading in readings.values()
            for doubt in reading.doubts
        )

    def _run(self, order: Order, workers: Workers) -> None:
        engine, count = self.trial.engine, len(self.stretches)
        size = max(
            1, min(TASK_NUMBERS // (3 * len(engine.plan.probes)), int(workers.task_events / self.each))
        )
        ends = [self.wanted * (n + 1) // count for n in range(count)]
        cap, family = math.ceil(max(order.most, 100 * self.each)), self.context.family(self.name)

        def batches() -> Iterator[Batch]:
            for start, end, stretch in zip([0, *ends], ends, self.stretches.tolist(), strict=False):
                marks = tuple(stretch * self.time * share for share in (0.25, 0.5, 1.0))
                for first in range(start, end, size):
                    yield Batch(family, first, min(size, end - first), marks, max_events=cap)

        self.groups, self.length = [], self.time
        done = 0
        group: GroupTotals | None = None
        with workers.map(
            run_chunk, ((engine, batch, 1) for batch in batches()), self.wanted * self.each
        ) as chunks:
            for chunk in chunks:
                self.events, self.cost = self.events + chunk.events, self.cost + chunk.events
                workers.tick(chunk.events)
                if chunk.ending != Ending.DONE:
                    self.finished, self.loops, self.groups = True, chunk.ending == Ending.LOOP, []
                    return
                new = GroupTotals(chunk.runs, chunk.sums.reshape(3, -1), chunk.draws, chunk.events)
                group = GroupTotals(*map(operator.add, group, new)) if group else new
                done += chunk.runs
                if done == ends[len(self.groups)]:
                    self.groups.append(group)
                    group = None
