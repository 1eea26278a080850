"""Sources whose runs are split, for rare failures. See docs/methods/rare-failures.md."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from simrel.analysis.reduction import long_schedules
from simrel.analysis.structure_function import Unfit
from simrel.analysis.times import moments
from simrel.engines.compiled.splitting.engine import SplittingEngine, prepared
from simrel.engines.compiled.splitting.tables import is_smooth
from simrel.engines.interface import Batch
from simrel.engines.plan import Plan, Probe
from simrel.estimators.differences import significant_changes
from simrel.estimators.intervals import unseen
from simrel.estimators.quantities import Doubt, Floats, QuantityEstimate, ratios, variance
from simrel.model.expressions.terms import HAS_FAILED, MTTFF, ONE, Const, Counted, Op, Quantity, Subject
from simrel.report.digits import readable
from simrel.simulation.adequacy import START_SHOWS, SampleAdequacy, rare_outcome
from simrel.simulation.sources.base import Order, RunContext, Source, running_total
from simrel.simulation.sources.missions import FIRST_FAILURE, Schedule
from simrel.simulation.sources.pilot import FEWEST_RUNS, Pilot
from simrel.simulation.sources.rarity import is_of_the_system
from simrel.simulation.sources.replicated import Replicated
from simrel.simulation.surrogate import stand_in
from simrel.simulation.warm_up import DRIFTS, no_long_run
from simrel.simulation.workers import Workers

TRUSTED = 0.05  # half-width, over the estimate, at which enough families of copies have been seen
HANDFUL = 0.5  # and beyond which there is no interval
FEWEST_EVENTS = 300_000
OFTEN_ENOUGH = 30  # times that the steps which leave the chain are due, for the sample to speak of them
# Histories to failure are so skewed that a few hundred give short intervals. Take more, while they are cheap.
AMPLE_RUNS, AMPLE_EVENTS = 512, 3_000_000
FALSE_ALARM = 0.002  # of drift
MOST_FAILED = 0.3  # of the histories, before the window from which the MTTFF is found

FEW_FAMILIES = "too few of the split histories have failed"
NOT_HASTENED = "it comes about in more ways than splitting can hasten"
NOT_SEEN = "it was not seen even with splitting"


def split(context: RunContext, name: str, quantities: Sequence[Quantity]) -> Source:
    """The source for quantities of one kind: a mission's, the long run's, or the MTTFF. Raises Unfit."""
    if reason := context.analysis.declared.why_unknown:
        raise Unfit(reason)
    context = context.narrowed(quantities)
    if any(part.kind.failed_chance for part in context.system.parts):
        raise Unfit("it cannot hasten what is failed from the start")
    if long_schedules(context.system):
        raise Unfit("it cannot follow a long schedule")
    pilot, uses = Pilot(context), context.adequacy(quantities).every_use
    if not any(is_smooth(use.timing.law) for use in uses if use.holds_up or context.analysis.declared.moved):
        raise Unfit("no time to failure has a hazard rate")
    if quantities[0].kind != "long_run" and quantities[0] != MTTFF:
        return SplitMissions(pilot, name, quantities)
    adequacy = context.adequacy(quantities)
    if heavy := [use.label for use in adequacy.uses if use.draws == math.inf]:
        raise Unfit(f"{heavy[0]} has an infinite variance")
    try:
        return _split_long_run(pilot, name, quantities, adequacy)
    except Unfit:
        if quantities[0] != MTTFF or context.analysis.outlives(lambda law: moments(law).sd == math.inf):
            raise
        if not (events := pilot.events_to_failure()):
            raise
    source = SplitCycles(pilot, name, quantities, until="failure")
    source.enough = min(max(FEWEST_RUNS, int(AMPLE_EVENTS / events)), AMPLE_RUNS)
    return source


def _split_long_run(
    pilot: Pilot, name: str, quantities: Sequence[Quantity], adequacy: SampleAdequacy
) -> Source:
    """Where the system settles long before it fails, runs need not wait for a failure."""
    context = pilot.context
    if any(reach.transient for reach in adequacy.reaches) or any(no_long_run(adequacy)):
        raise Unfit("the system changes for good as time goes on")
    if pilot.regenerates(_lasting_engine(context, quantities)):
        return SplitCycles(pilot, name, quantities)
    return SplitWindows(
        pilot, name, quantities, *pilot.warm_up(adequacy, min(context.settings.precision, TRUSTED))
    )


def _lasting_engine(context: RunContext, quantities: Sequence[Quantity]) -> SplittingEngine:
    """It tallies what is counted, then the time that this is divided by."""
    own = [running_total(quantity.subject) for quantity in _departures(context, quantities)]
    probes = FIRST_FAILURE if quantities[0] == MTTFF else (*own, Probe("integral", ONE))
    return SplittingEngine(Plan(context.system, probes), brief=quantities[0] == MTTFF, skips=True)


def _usual_value(context: RunContext, quantities: Sequence[Quantity], quantity: Quantity) -> float:
    """That of its subject, most of the time."""
    if is_of_the_system(quantity):
        return 0.0
    horizon = math.inf if quantity.kind == "long_run" else Schedule(quantities).horizon
    found = context.adequacy(quantities, horizon).chain_of(quantity.subject)
    return float(found[0].usual_values[found[1]]) if found else 0.0


def _departures(context: RunContext, quantities: Sequence[Quantity]) -> list[Quantity]:
    """The quantities less their usual values, which the copies' weights would only blur."""
    usual = [_usual_value(context, quantities, quantity) for quantity in quantities]
    return [
        replace(q, subject=Op("-", (q.subject, Const(value)))) if value else q  # type: ignore[arg-type]
        for q, value in zip(quantities, usual, strict=True)
    ]


class SplittingSource(Replicated):
    """Each run is a main history with all its copies, so runs are independent and alike."""

    enough = FEWEST_RUNS

    def __init__(
        self,
        pilot: Pilot,
        name: str,
        quantities: Sequence[Quantity],
        engine: SplittingEngine,
        batch: Batch,
        horizon: float = math.inf,
    ) -> None:
        context = pilot.context
        super().__init__(context, name, quantities, engine.plan.probes, batch)
        self.adequacy = context.adequacy(quantities, horizon)
        self.usual = {
            q: _usual_value(context, quantities, q) * q.span if q != MTTFF else 0.0 for q in quantities
        }
        engine = pilot.steer(engine, batch, quantities, horizon * (3 if batch.stretch else 1))
        self.engine = engine  # type: ignore[assignment]  # it only replicates
        self.steering, self.lowered = pilot.steering, engine.lowered
        self.weight = prepared(engine.plan, engine.horizon)[0].weight
        self.events, self.cost = pilot.events, float(pilot.events)
        # The structure does not see a crew that waits for several jobs.
        self.hastens_all = bool(engine.chain) or all(crew.start_at == 1 for crew in context.system.crews)

    @property
    def ready(self) -> bool:
        return super().ready and self.tally.events >= FEWEST_EVENTS

    @property
    def each(self) -> float:
        return self.weight * super().each

    def _add(self, count: int, cap: int, workers: Workers) -> None:
        """The budget is charged for the time that events take in a large model."""
        before = self.cost
        super()._add(count, cap, replace(workers, tick=lambda events: workers.tick(self.weight * events)))
        self.cost = before + self.weight * (self.cost - before)

    def grow(self, order: Order, workers: Workers) -> Source:
        spent = self.cost + order.allowance
        super().grow(order, workers)
        while not (self.ready or self.finished or self.wanted) and self.cost < spent:
            factor = max(1.2, 1.1 * FEWEST_EVENTS / max(1, self.tally.events))
            super().grow(replace(order, factor=factor, allowance=spent - self.cost), workers)
        return self

    def _readings(self, values: Floats, errors: Floats, time: float) -> dict[Quantity, QuantityEstimate]:
        """``time`` is that of all the main histories."""
        halves = 2 * np.sqrt([variance(own) for own in errors])
        # With a handful of families the estimate may be a hundred times too low, and its error with it.
        handful = not (halves < HANDFUL * np.abs(values)).any()
        readings = {
            quantity: self._reading(quantity, float(value), own, time, handful)
            for quantity, value, own in zip(self.quantities, values, errors, strict=True)
        }
        return self._unless_cut(readings)

    def _reading(
        self, quantity: Quantity, value: float, errors: Floats, time: float, handful: bool
    ) -> QuantityEstimate:
        """``value`` counts from the usual one."""
        subject, usual = quantity.subject, self.usual[quantity]
        counts, limits = isinstance(subject, Counted), self.context.analysis.limits(quantity)
        half = 2 * math.sqrt(variance(errors))
        doubts, grain, reason = [], float(np.abs(errors).max()), None
        if handful or not 0 < abs(value) < math.inf:
            reason = f"{FEW_FAMILIES if 0 < abs(value) < math.inf else NOT_SEEN}, so there is only a bound"
            if quantity == MTTFF:
                safe = min(time, value)
                return QuantityEstimate(
                    math.nan, self.name, doubts=(Doubt(reason),), reason=reason, survived=safe
                )
            # The main histories are plain ones, and only they give a bound.
            lasts = 1.0 if counts else self.adequacy.typical_length
            grain = lasts / time if quantity.kind == "long_run" else quantity.span / self.runs
            width = (limits[1] - limits[0]) / quantity.span
            grain *= width if width < math.inf else 1.0
            grain, errors = max(grain, half), 0.0 * errors
            doubts.append(Doubt(reason, unseen(0.95) * grain))
        elif half > TRUSTED * abs(value):
            doubts.append(Doubt(f"{FEW_FAMILIES} for the interval to be trusted", half))
        if quantity == MTTFF:  # the chain's doubt is of the rate, its inverse
            reach = value * value
        elif quantity.kind == "at":
            reach = quantity.argument if counts or subject == HAS_FAILED else 1.0
        else:
            reach = quantity.span ** (1 + (counts and quantity.kind == "transform"))
        if time and reach:
            doubts += [replace(d, size=d.size * reach) for d in self._unmet(subject, time, value / reach)]
        value = min(max(value + usual, limits[0]), limits[1])
        return QuantityEstimate(value, self.name, errors, grain, limits, doubts=tuple(doubts), reason=reason)

    def _unmet(self, subject: Subject, time: float, mean: float) -> Iterator[Doubt]:
        """What only the main histories can meet, and what even the copies meet too seldom."""
        yield from self.adequacy.unmet(subject, time, split=self.hastens_all, mean=mean)
        if self.steering and self.steering.step_levels is not None:
            model, copies = (
                self.steering.model,
                2.0 ** np.maximum(self.steering.step_levels - self.lowered, 0),
            )
            if (column := model.columns.get(stand_in(subject))) is not None:
                jumps = (model.jumps - model.lasting_jumps)[:, column]
                yield rare_outcome(model, column, jumps, time, mean, copies=copies)
                missed = model.chain.lost * model.showing[:, column]
                if (model.flux * copies)[missed > 0].sum() * time < OFTEN_ENOUGH and missed.any():
                    yield Doubt(
                        NOT_HASTENED, abs(mean) * missed.sum() / max(1 - missed.sum(), 0.01), bounded=True
                    )

    def _lasting(self, sums: Floats) -> tuple[Floats, Floats]:
        """Values and errors from sums [group, probe] of ``_lasting_engine``."""
        if self.quantities[0] == MTTFF:
            return ratios(sums[:, 1:], sums[:, 0])
        return ratios(sums[:, :-1], sums[:, -1])


class SplitMissions(SplittingSource):
    """As ``Missions``. HAS_FAILED must be its only subject, or none of them."""

    def __init__(self, pilot: Pilot, name: str, quantities: Sequence[Quantity]) -> None:
        self.schedule = schedule = Schedule(_departures(pilot.context, quantities))
        plan = Plan(pilot.context.system, schedule.probes)
        engine = SplittingEngine(plan, brief=schedule.probes == FIRST_FAILURE[:1], skips=True)
        super().__init__(pilot, name, quantities, engine, schedule.batch, schedule.horizon)

    @property
    def method(self) -> str:
        return f"splitting (RESTART) of {self.runs:,} histories of {self.schedule.length}"

    def _read(self) -> dict[Quantity, QuantityEstimate]:
        sums, sizes = self._sums()
        values, errors = ratios(self.schedule.pick(sums), sizes)
        return self._readings(values, errors, self.runs * self.schedule.horizon)


class SplitCycles(SplittingSource):
    """The MTTFF is the mean of a cycle that a failure cuts short, over the chance that one does.

    That holds too for runs that only a failure ends. The chance is then 1, but its estimate from the copies
    grows with the length of the run, and so takes most of that length's variance away.
    """

    def __init__(
        self,
        pilot: Pilot,
        name: str,
        quantities: Sequence[Quantity],
        until: Literal["regeneration", "failure"] = "regeneration",
    ) -> None:
        engine = _lasting_engine(pilot.context, quantities)
        super().__init__(pilot, name, quantities, engine, Batch(0, 0, 0, until=until))

    @property
    def method(self) -> str:
        length = self.tally.sums[:, -1].sum() / max(1, self.runs)
        runs = "regeneration cycles" if self.batch.until == "regeneration" else "histories to failure,"
        return f"splitting (RESTART) of {self.runs:,} {runs} of mean length {readable(length)}"

    def _read(self) -> dict[Quantity, QuantityEstimate]:
        sums, _ = self._sums()
        return self._readings(*self._lasting(sums), float(sums[:, -1].sum()))


class SplitWindows(SplittingSource):
    """Histories that are read at 1, 2 and 4 times ``start``, by when their beginning should not show.

    What lies before the first mark is discarded, and the two windows after it are held against each other.
    For the MTTFF it is kept, and histories that outlast it are taken to fail at the windows' rate for ever.
    """

    def __init__(
        self, pilot: Pilot, name: str, quantities: Sequence[Quantity], start: float, draw_rates: Floats
    ) -> None:
        self.start, self.draw_rates, self.change = start, draw_rates, ""
        engine = replace(_lasting_engine(pilot.context, quantities), even=True)
        if engine.brief:
            rows = engine.replicate(Batch(pilot.family, 0, 16, (start,), until="failure"))
            pilot.events += rows.events
            if rows.values[:, 0, 0].mean() > MOST_FAILED:
                raise Unfit("the system often fails before its rate of failure has settled")
        super().__init__(pilot, name, quantities, engine, Batch(0, 0, 0, (start, 2 * start, 4 * start)))

    @property
    def method(self) -> str:
        runs = f"splitting (RESTART) of {self.runs:,} histories of length about {readable(4 * self.start)}"
        if self.quantities[0] != MTTFF:
            return f"{runs}, less the first {readable(self.start)}"
        return (
            f"{runs}, taking the rate of first failure as constant after {readable(self.start)}{self.change}"
        )

    def grow(self, order: Order, workers: Workers) -> Source:
        if not order.longer:
            return super().grow(order, workers)
        pilot = Pilot(self.context)
        pilot.events = math.ceil(self.cost)
        try:
            if order.most > 2 * self.cost:
                longer = SplitWindows(pilot, self.name, self.quantities, 2 * self.start, self.draw_rates)
                longer.enough = max(self.enough, self.runs // 2)  # which keeps the precision that was won
                return longer.grow(replace(order, longer=False, allowance=order.most), workers)
        except Unfit:
            pass
        self.finished = True  # more of the same would only bury the doubt
        return self

    def _read(self) -> dict[Quantity, QuantityEstimate]:
        sums, sizes = self._sums()
        first, second, last = sums.reshape(len(sums), 3, -1).transpose(1, 0, 2)
        values, errors = self._lasting(last - first)
        (before, early), (after, late) = self._lasting(second - first), self._lasting(last - second)
        if self.quantities[0] == MTTFF:
            (failed, lived), (of_failed, of_lived) = ratios(first, sizes)
            errors = errors * (1 - failed) - values * of_failed + of_lived
            values = lived + (1 - failed) * values
        readings = self._readings(values, errors, float((last - first)[:, -1].sum()))
        drifts = significant_changes((before, early), (after, late), FALSE_ALARM) if len(sums) > 1 else values
        for n, (quantity, reading) in enumerate(readings.items()):
            if 0 < abs(before[n]) < math.inf and 0 < abs(after[n]) < math.inf and len(sums) > 1:
                drift, error = float(after[n] - before[n]), math.sqrt(variance(late[n] - early[n]))
                self.change = (
                    f" (it changes by {-drift / after[n]:.1%} ± {2 * error / after[n]:.1%} from there on)"
                )
                if drifts[n] and all(doubt.bounded for doubt in reading.doubts):
                    reading = replace(reading, doubts=(*reading.doubts, Doubt(DRIFTS, abs(drift), "longer")))
            left = self.adequacy.share_unsettled(
                quantity.subject, self.draw_rates, (self.start, 4 * self.start)
            )
            doubt = Doubt(START_SHOWS, float(np.nan_to_num(left * abs(values[n]))), "longer", bounded=True)
            readings[quantity] = replace(reading, doubts=(*reading.doubts, doubt))
        return readings
