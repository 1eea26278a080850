"""Sources whose runs are many replications from the starting state, summed in groups as they come."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simrel.engines.interface import Batch, Ending, Engine
from simrel.engines.plan import Probe
from simrel.estimators.controls import ROWS_PER_CONTROL
from simrel.estimators.quantities import Doubt, Floats, QuantityEstimate, fold
from simrel.estimators.spreads import Histogram
from simrel.model.expressions.terms import Expr, Quantity
from simrel.simulation.adequacy import SampleAdequacy
from simrel.simulation.sources.base import LOOPS, Controllable, Order, RunContext, Source, unknown
from simrel.simulation.workers import Workers

MOST_GROUPS, FEWEST_GROUPS, CONTROL_GROUPS = 4096, 128, 2048
TASK_NUMBERS = 2**18  # that one task may hold before they are summed
SLOWDOWN_PER_NUMBER = 0.1  # that a run with controls yields, for each of its events
FEW_CONTROLS = 134  # that even short runs are tried with
CHEAP = 20_000  # events
FIRST_CAP = 100_000  # events of one run, until a longer one has been met
GIVEN_UP = "a run needed more events than the budget allows"


class Chunk(NamedTuple):
    """Row j of ``sums`` is for the group of the j-th run. ``broken`` is the run that did not end."""

    runs: int
    sums: Floats
    events: int
    draws: NDArray[np.int64]
    ending: Ending
    broken: Floats | None
    histograms: Mapping[Expr, Histogram] = {}


class Tally(NamedTuple):
    """The sums of a source's runs so far."""

    runs: int
    sums: Floats  # [group, mark × probe]
    events: int
    draws: NDArray[np.int64]
    histograms: Mapping[Expr, Histogram] = {}


def run_chunk(engine: Engine, batch: Batch, groups: int, stop: Callable[[], bool] | None) -> Chunk:
    rows = engine.replicate(batch, stop)
    values = rows.values.reshape(len(rows.endings), -1)
    if rows.endings.any():
        first = int(np.flatnonzero(rows.endings)[0])
        ending = Ending(rows.endings[first])
        return Chunk(
            first, fold(values[:first], groups), rows.events, rows.draws, ending, broken=values[first].copy()
        )
    return Chunk(len(values), fold(values, groups), rows.events, rows.draws, ending=Ending.DONE, broken=None)


class Replicated(Controllable):
    """Replications 0, 1, 2, … of one family. None is ever skipped, as that would favour the short ones.

    A run that is cut is tried again with more events. If the budget does not allow that, the source ends
    there.
    """

    adequacy: SampleAdequacy
    enough = 256  # runs to be judged by: four times as many if they are cheap, and fewer if very long

    def __init__(
        self,
        context: RunContext,
        name: str,
        quantities: Sequence[Quantity],
        probes: Sequence[Probe],
        batch: Batch,
    ) -> None:
        self.context, self.name, self.quantities = context, name, quantities
        self.engine = context.engine(probes)
        self.batch = replace(batch, family=context.family(name))
        self.wanted = context.settings.replications
        self.run_chunk: Callable[..., Chunk] = run_chunk
        width = len(batch.marks) * self.engine.plan.width
        self._set_width(width, groups=CONTROL_GROUPS if context.controls else None)
        if context.controls:
            self.enough = max(self.enough, ROWS_PER_CONTROL * width)
        self.events, self.cost, self.finished = 0, 0.0, False
        self.cap: float = FIRST_CAP
        self.ending = Ending.DONE
        self.broken: Floats | None = None

    def _set_width(self, width: int, columns: int | None = None, groups: int | None = None) -> None:
        """A run yields so many numbers, of which ``columns`` are summed."""
        self.width = width
        self.groups = groups or max(
            FEWEST_GROUPS, min(MOST_GROUPS, 2 ** int(math.log2(max(1, 2**17 // width))))
        )
        draws = np.zeros(len(self.context.timings), np.int64)
        self.tally = Tally(0, np.zeros((self.groups, columns or width)), 0, draws)

    @property
    def runs(self) -> int:
        return self.tally.runs

    @property
    def ready(self) -> bool:
        if self.runs >= self.enough:
            return self.runs >= 4 * self.enough or self.cost >= CHEAP
        return self.runs >= 32 and self.events >= 10**7

    @property
    def each(self) -> float:
        """The cost of one run."""
        return _cost(self.tally.runs, self.tally.events, self.tally.draws) / self.runs if self.runs else 1.0

    @property
    def method(self) -> str:
        raise NotImplementedError

    def affordable_controls(self, events: float) -> float:
        marks = len(self.batch.marks)
        readable = max(FEW_CONTROLS, self.each / SLOWDOWN_PER_NUMBER / marks)
        return min(readable, events / (ROWS_PER_CONTROL * self.each * marks))

    def foreseen(self, factor: float) -> float:
        return self.each * self.wanted if self.wanted else self.cost * factor

    def grow(self, order: Order, workers: Workers) -> Source:
        target = self.wanted or max(self.enough, math.ceil(self.runs * order.factor))
        if not self.wanted and self.runs >= self.enough and not self.ready:
            target = max(target, min(4 * self.enough, math.ceil(CHEAP / self.each) + 1))
        spent = self.cost + order.allowance
        while self.runs < target and self.cost < spent:
            count = min(
                target - self.runs, max(1, 15 * self.runs), math.ceil((spent - self.cost) / self.each)
            )
            # The last of many ordinary runs is not cut for the budget's sake.
            cap = max(min(self.cap, order.most), 30 * self.each, 1000)
            self._add(count, math.ceil(cap), workers)
            if self.ending != Ending.DONE:
                self.finished = self.ending != Ending.CUT or cap >= order.most
                self.cap = 16 * cap
                break
        self.finished |= self.runs == self.wanted
        return self

    def read(self) -> dict[Quantity, QuantityEstimate]:
        if self.ending == Ending.LOOP:
            return unknown(self.quantities, LOOPS)
        readings = self._read() if self.runs else {}
        if not self.context.controls or not readings or self.ending != Ending.DONE:
            return readings
        (sums, sizes), plan = self._sums(), self.engine.plan
        tallies = self.tally.sums[: len(sizes)].reshape(len(sizes), 1, -1, plan.width)[
            ..., len(plan.probes) :
        ]
        readings = self._with_controls(
            readings, sizes[:, None], self._ratio(sums, sizes)[:, None], tallies, self.tally.events
        )
        self.slowdown += SLOWDOWN_PER_NUMBER * self.width / self.each
        return readings

    def _ratio(self, sums: Floats, sizes: Floats) -> Floats:
        """[group, column]: each quantity's sum, and then that by which they are divided."""
        return np.column_stack([sums, sizes])

    def _read(self) -> dict[Quantity, QuantityEstimate]:
        raise NotImplementedError

    def _unless_cut(self, readings: dict[Quantity, QuantityEstimate]) -> dict[Quantity, QuantityEstimate]:
        """The readings, with a doubt if a run did not end."""
        if self.ending == Ending.DONE:
            return readings
        doubt = Doubt(f"{GIVEN_UP}, and the estimate is from those before it")
        return {q: replace(reading, doubts=(doubt, *reading.doubts)) for q, reading in readings.items()}

    def _sums(self) -> tuple[Floats, Floats]:
        """The sums and the sizes of the groups that have runs."""
        whole, rest = divmod(self.runs, self.groups)
        used = min(self.runs, self.groups)
        sums, plan = self.tally.sums[:used], self.engine.plan
        if self.context.controls:
            sums = sums.reshape(used, -1, plan.width)[..., : len(plan.probes)].reshape(used, -1)
        return sums, whole + (np.arange(used) < rest).astype(float)

    def _add(self, count: int, cap: int, workers: Workers) -> None:
        fits = max(TASK_NUMBERS // self.width, self.groups)
        size = max(1, min(fits, int(workers.task_events / (self.each + 4))))
        size -= size % self.groups if size > self.groups else 0
        start, end = self.runs, self.runs + count
        batches = (
            replace(self.batch, first=first, count=min(size, end - first), max_events=cap)
            for first in range(start, end, size)
        )
        tasks = ((self.engine, batch, self.groups) for batch in batches)
        with workers.map(
            self.run_chunk, tasks, count * (self.each + 4 + self.width / 4) if count > size else 0
        ) as chunks:
            for chunk in chunks:
                tally = self.tally
                # An interrupt must not leave sums without their runs, so the tally is replaced whole.
                sums = tally.sums.copy()
                at, rows = tally.runs % self.groups, len(chunk.sums)
                before = min(rows, self.groups - at)  # the groups wrap round
                sums[at : at + before] += chunk.sums[:before]
                sums[: rows - before] += chunk.sums[before:]
                whole = chunk.ending == Ending.DONE
                events = chunk.events if whole else round(chunk.runs * self.each)
                draws = tally.draws + chunk.draws if whole else tally.draws
                seen = {
                    own: new.joined(tally.histograms[own]) if tally.histograms else new
                    for own, new in chunk.histograms.items()
                }
                self.tally = Tally(tally.runs + chunk.runs, sums, tally.events + events, draws, seen)
                self.ending, self.broken = chunk.ending, chunk.broken
                cost = _cost(chunk.runs, chunk.events, chunk.draws)
                self.events, self.cost = self.events + chunk.events, self.cost + cost
                workers.tick(cost)
                if not whole:
                    break


def _cost(runs: int, events: int, draws: NDArray[np.int64]) -> float:
    """Runs in which nothing happens take time too, and must not go on for ever."""
    return max(events, runs, int(draws.sum()) / 4)
