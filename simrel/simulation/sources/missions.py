"""Measures from the starting state: at a time, over a mission, as a transform, and to the first failure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simrel.analysis.times import moments
from simrel.engines.interface import Batch, Ending
from simrel.engines.plan import Probe
from simrel.estimators.quantities import Doubt, Floats, QuantityEstimate, ratios
from simrel.model.expressions.terms import HAS_FAILED, MTTFF, UNFAILED, Counted, Quantity
from simrel.report.digits import readable
from simrel.simulation.samples import NO_FAILURE, Sample, read
from simrel.simulation.sources.base import RunContext, certain, running_total
from simrel.simulation.sources.replicated import GIVEN_UP, Replicated

MOST_CONTROLS = 400  # at all marks together
NO_CHANCE = "chance has no part in it"
FIRST_FAILURE = (Probe("value", HAS_FAILED), Probe("integral", UNFAILED))  # nothing later changes these
HEAVY = (
    "a time that keeps the system up has an infinite variance, so the time to failure may have an infinite "
    "variance or mean, and no interval holds; measure reliability(t) instead"
)


class Schedule:
    """Which probes a history is read by, at which marks, and where each quantity is among those numbers.

    For transforms every history stretches its marks, 1/s, by one exponential number E. The transform of an
    expression's curve is the mean of its integral up to E/s, and that of a count's is the mean count by then,
    over s.
    """

    def __init__(self, quantities: Sequence[Quantity]) -> None:
        stretch = quantities[0].kind == "transform"
        own = [(1 / q.argument if stretch else q.argument, _probe(q)) for q in quantities]
        marks = {time: n for n, time in enumerate(sorted({time for time, _ in own}))}
        probes = {probe: n for n, probe in enumerate(dict.fromkeys(probe for _, probe in own))}
        self.quantities, self.probes, self.horizon = quantities, tuple(probes), max(marks)
        self.batch = Batch(0, 0, 0, tuple(marks), stretch)
        self.length = f"{'exponential lengths with mean' if stretch else 'length'} {self.horizon:.6g}"
        self._columns = [marks[time] * len(probes) + probes[probe] for time, probe in own]
        self._factors = np.array([time if stretch and probe.how == "count" else 1.0 for time, probe in own])

    def pick(self, sums: Floats) -> Floats:
        """[group, quantity], from [group, mark × probe]."""
        return sums[:, self._columns] * self._factors


class Missions(Replicated):
    """Histories that are read at each quantity's time. With ``sure`` the first is like all others."""

    def __init__(
        self, context: RunContext, name: str, quantities: Sequence[Quantity], sure: bool = False
    ) -> None:
        self.schedule = schedule = Schedule(quantities)
        self.sure, self.brief = sure, set(schedule.probes) <= set(FIRST_FAILURE)
        batch = replace(schedule.batch, until="failure" if self.brief else "marks")
        super().__init__(context, name, quantities, schedule.probes, batch)
        if sure:
            self.wanted = 1
        else:
            self.adequacy = context.adequacy(quantities, schedule.horizon)

    @property
    def method(self) -> str:
        if self.sure:
            return "one history, which chance does not reach"
        return f"{self.runs:,} histories of {self.schedule.length}"

    def again(self, context: RunContext) -> Missions | None:
        wide = not context.controls or len(self.batch.marks) * context.controls.columns > MOST_CONTROLS
        return None if wide or self.sure else Missions(context, self.name, self.quantities)

    def _ratio(self, sums: Floats, sizes: Floats) -> Floats:
        return np.column_stack([self.schedule.pick(sums), sizes])

    def _read(self) -> dict[Quantity, QuantityEstimate]:
        sums, sizes = self._sums()
        sums = self.schedule.pick(sums)
        if self.sure:
            values = {
                q: QuantityEstimate(float(value)) for q, value in zip(self.quantities, sums[0], strict=True)
            }
            return certain(values, NO_CHANCE)
        # The time to the first failure is bounded by the horizon, and is not made of outages.
        time = 0.0 if self.brief else self.runs * self.schedule.horizon
        sample = Sample(
            self.name,
            sums,
            weights=sizes,
            runs=self.runs,
            time=time,
            events=self.tally.events,
            draws=self.tally.draws,
        )
        return self._unless_cut(read(sample, self.quantities, self.adequacy))


def _probe(quantity: Quantity) -> Probe:
    if quantity.kind == "at" and not isinstance(quantity.subject, Counted):
        return Probe("value", quantity.subject)
    return replace(running_total(quantity.subject), discount=quantity.parameter)


class FirstFailures(Replicated):
    """Histories that end at the first system failure."""

    def __init__(self, context: RunContext) -> None:
        batch = Batch(0, 0, 0, until="failure")
        super().__init__(context, "first failures", [MTTFF], [Probe("integral", UNFAILED)], batch)
        self.adequacy = context.adequacy([MTTFF])
        self.heavy = context.analysis.outlives(lambda law: moments(law).sd == math.inf)
        if context.deterministic:
            self.wanted = 1

    @property
    def method(self) -> str:
        return f"{self.runs:,} histories to the first failure"

    def again(self, context: RunContext) -> FirstFailures:
        return FirstFailures(context)

    def read(self) -> dict[Quantity, QuantityEstimate]:
        if self.ending == Ending.IDLE:
            reason = "a history came to rest without a failure, so the system may never fail"
            return {MTTFF: QuantityEstimate(math.inf, reason=reason)}
        if self.broken is not None and self.ending == Ending.CUT and not self.runs:
            time = float(self.broken[0])
            reason = f"{NO_FAILURE} in one history of length {readable(time)}"
            doubt = Doubt(f"{reason}, so there is only a bound")
            return {
                MTTFF: QuantityEstimate(math.nan, self.name, doubts=(doubt,), reason=reason, survived=time)
            }
        return super().read()

    def _read(self) -> dict[Quantity, QuantityEstimate]:
        sums, sizes = self._sums()
        doubts = [Doubt(HEAVY, cure="none")] if self.heavy else []
        if self.broken is not None:
            sums = sums.copy()
            sums[self.runs % len(sums)] += self.broken  # time without a failure is still evidence
            doubts.append(Doubt(f"{GIVEN_UP}: the mean may be far larger, or infinite"))
        doubts += self.adequacy.before_failure(self.tally.draws, self.runs)
        values, errors = ratios(sums, sizes)
        value = float(values[0])
        if self.context.deterministic:
            return {MTTFF: QuantityEstimate(value, reason=NO_CHANCE)}
        if 0 < (time := float(sums.sum())) < math.inf:  # the chain's doubt is of the rate, its inverse
            doubts += [replace(d, size=d.size * value * value) for d in self.adequacy.unmet(UNFAILED, time)]
        grain = (value or self.adequacy.typical_length) / self.runs
        return {
            MTTFF: QuantityEstimate(value, self.name, errors[0], grain, (0.0, math.inf), doubts=tuple(doubts))
        }
