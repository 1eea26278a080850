"""The long run from regeneration cycles, where the system often returns to a state that forgets its past."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from simrel.analysis.declarations import declared
from simrel.engines.interface import Batch, Ending
from simrel.engines.plan import Probe
from simrel.estimators.quantities import Floats, QuantityEstimate
from simrel.model.expressions.terms import ONE, Quantity
from simrel.report.digits import readable
from simrel.simulation.samples import Sample, read
from simrel.simulation.sources.base import Order, RunContext, Source, certain, hand_over, running_total
from simrel.simulation.sources.missions import NO_CHANCE
from simrel.simulation.sources.replicated import Replicated
from simrel.simulation.workers import Workers

# Returns are often enough if the first cycles all end within the longest, and within the mean on average.
TRIAL_CYCLES, TRIAL_LONGEST, TRIAL_MEAN = 64, 5_000, 500
UNITS_PER_EVENT = 6
LONGEST = 10**7  # events of any later cycle


def may_cycle(context: RunContext) -> bool:
    """Whether cycles are worth a trial, which in a large plant takes a while to prepare."""
    reaches = context.analysis.reaches.values()
    # A unit that can leave for good may do so too seldom for a trial to notice.
    if any(reach.transient for reach in reaches) or not declared(context.system).may_regenerate:
        return False
    if context.units > UNITS_PER_EVENT * TRIAL_MEAN and not context.settings.replications:
        return False
    # A life that is not exponential must be drawn in the event that ends the cycle, which renews one unit.
    ageing = [r.part for r in reaches if not r.group and r.part.kind.life and r.part.kind.life.rate is None]
    return sum(part.count for part in ageing) < 2


class Cycles(Replicated):
    """Cycles are independent and alike, so nothing is discarded. ``otherwise`` serves if they do not end."""

    enough = 2048

    def __init__(
        self, context: RunContext, quantities: Sequence[Quantity], otherwise: Callable[[], Source]
    ) -> None:
        probes = [*(running_total(quantity.subject) for quantity in quantities), Probe("integral", ONE)]
        super().__init__(context, "cycles", quantities, probes, Batch(0, 0, 0, until="regeneration"))
        self.otherwise, self.tried = otherwise, False
        self.adequacy = context.adequacy(quantities)
        if context.deterministic:
            self.wanted = 1

    @property
    def method(self) -> str:
        length = self.tally.sums[:, len(self.quantities)].sum() / max(1, self.runs)
        return f"{self.runs:,} regeneration cycles of mean length {readable(length)}"

    def again(self, context: RunContext) -> Cycles:
        found = Cycles(context, self.quantities, self.otherwise)
        found.tried = True
        return found

    def _ratio(self, sums: Floats, sizes: Floats) -> Floats:
        return sums

    def grow(self, order: Order, workers: Workers) -> Source:
        if not self.tried:
            self.tried = True
            if not self._returns_often():
                return hand_over(self, self.otherwise())
        super().grow(order, workers)
        too_long = self.cap > LONGEST or (self.cap > order.most > self.cost)
        endless = self.ending == Ending.IDLE or (self.ending == Ending.CUT and too_long)
        return hand_over(self, self.otherwise()) if endless else self

    def _returns_often(self) -> bool:
        """A trial with random numbers of its own, so that the choice does not favour short cycles."""
        batch = replace(self.batch, family=self.context.family("trial cycles"), max_events=TRIAL_LONGEST)
        events, time = 0, 0.0
        for first, count in ((0, 4), (4, TRIAL_CYCLES - 4)):
            rows = self.engine.replicate(replace(batch, first=first, count=count))
            events, time = events + rows.events, time + float(rows.values[:, 0, -1].sum())
            self.events, self.cost = events, float(events)
            if rows.endings.any() or events > TRIAL_CYCLES * TRIAL_MEAN / (1 if first else 4):
                return False
        # Each cycle draws every unit's time afresh, which among many units costs more than cycles save.
        wasteful = self.context.units > UNITS_PER_EVENT * events / TRIAL_CYCLES and not self.wanted
        return 0 < time < math.inf and not wasteful

    def _read(self) -> dict[Quantity, QuantityEstimate]:
        sums, _ = self._sums()
        times = sums[:, -1]
        if not times.any():
            return {}
        tally = self.tally
        sample = Sample(
            self.name,
            sums[:, :-1],
            weights=times,
            runs=self.runs,
            time=float(times.sum()),
            events=tally.events,
            draws=tally.draws,
        )
        readings = read(sample, self.quantities, self.adequacy)
        return certain(readings, NO_CHANCE) if self.context.deterministic else self._unless_cut(readings)
