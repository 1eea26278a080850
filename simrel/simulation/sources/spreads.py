"""Measures that need each history's own value: sd, cdf, quantiles, and reliability over a window."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simrel.analysis.structure_function import Unfit
from simrel.analysis.times import moments
from simrel.engines.interface import Batch, Ending, Engine
from simrel.estimators import spreads
from simrel.estimators.formulas import from_the_down_side
from simrel.estimators.quantities import Doubt, QuantityEstimate, fold
from simrel.estimators.spreads import Histogram
from simrel.model.expressions.arithmetic import evaluate, leaves
from simrel.model.expressions.ranges import range_of
from simrel.model.expressions.terms import (
    DOWN,
    MTTFF,
    OUTAGE_LENGTH,
    Expr,
    Outages,
    Quantity,
    in_one_history,
)
from simrel.report.digits import readable
from simrel.simulation.samples import NO_FAILURE, Sample, read
from simrel.simulation.sources.base import RunContext, certain, unknown
from simrel.simulation.sources.missions import FIRST_FAILURE, HEAVY, NO_CHANCE, Schedule
from simrel.simulation.sources.pilot import Pilot
from simrel.simulation.sources.replicated import Chunk, Replicated
from simrel.simulation.warm_up import no_long_run

KEPT = 4.0  # times the warm-up, over which outages are collected
MOST_DRAWN = 6  # values that get a histogram only for their picture


def own_value(quantity: Quantity) -> Expr:
    """The formula that each history, or each outage, gives a value of."""
    return in_one_history(quantity) if quantity.kind == "window" else from_the_down_side(quantity.subject)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Summary:
    """Runs a batch, and turns its histories into sums and histograms. A worker gets it whole.

    The columns are the schedule's quantities, the number of values, and two for each of ``quantities``.
    """

    quantities: Sequence[Quantity]
    schedule: Schedule
    to_failure: Engine | None
    warm_up: float | None  # of histories whose outages give the values
    binned: dict[Expr, bool]  # the formulas that get a histogram, and whether each is a share
    bits: int
    centres: dict[Expr, float]

    def __call__(self, engine: Engine, batch: Batch, groups: int, stop: Callable[[], bool] | None) -> Chunk:
        rows = engine.replicate(batch, stop)
        endings, events = rows.endings, rows.events
        plain = self.schedule.pick(rows.values.reshape(len(endings), -1))
        known: dict[Any, Any] = dict(zip(self.schedule.quantities, plain.T, strict=True))
        if self.to_failure:  # the same streams give the same histories
            more = self.to_failure.replicate(
                Batch(batch.family, batch.first, len(endings), until="failure", max_events=batch.max_events),
                stop,
            )
            known[MTTFF], events = more.values[:, 0, 1], events + more.events
            endings = np.maximum(endings[: len(more.endings)], more.endings)
        runs = int(np.flatnonzero(np.append(endings, 1))[0])
        owners = np.arange(runs)
        known = {quantity: values[:runs] for quantity, values in known.items()}
        if self.warm_up is not None:
            ended = rows.outages[(rows.outages[:, 0] < runs) & (rows.outages[:, 1] > self.warm_up)]
            # A length is a difference of dates, whose rounding would blur a fixed repair.
            known[OUTAGE_LENGTH] = ended[:, 2].round(13 - math.ceil(math.log10(self.schedule.horizon)))
            owners = ended[:, 0].astype(int)
        formulas = dict.fromkeys(map(own_value, self.quantities))
        values = {
            own: np.broadcast_to(evaluate(own, known.__getitem__), owners.shape) + 0.0 for own in formulas
        }
        columns = [np.ones(len(owners))]
        for quantity in self.quantities:
            own = values[formula := own_value(quantity)]
            if quantity.kind == "sd":
                columns += [(apart := own - self.centres.get(formula, 0.0)), apart * apart]
            else:
                columns += [
                    spreads.at_most(own, quantity.argument) if quantity.kind == "cdf" else own,
                    np.isnan(own),
                ]
        sums = np.column_stack([plain[:runs], *(np.bincount(owners, column, runs) for column in columns)])
        seen = {
            own: Histogram.of(
                np.nan_to_num(values[own], posinf=1e300), batch.first + owners, self.bits, share
            )
            for own, share in self.binned.items()
        }
        ending = Ending(endings[runs]) if runs < len(endings) else Ending.DONE
        return Chunk(runs, fold(sums, groups), events, rows.draws, ending, None, seen)


class Spreads(Replicated):
    """Each history gives one value; or with `outage_length`, one for each outage after a warm-up."""

    enough = 1024

    def __init__(self, context: RunContext, name: str, quantities: Sequence[Quantity]) -> None:
        formulas = list(dict.fromkeys(map(own_value, quantities)))
        read = dict.fromkeys(leaf for own in formulas for leaf in leaves(own) if isinstance(leaf, Quantity))
        timed = [quantity for quantity in read if quantity not in (MTTFF, OUTAGE_LENGTH)]
        self.doubts: list[Doubt] = []
        warm_up, events = None, 0
        if OUTAGE_LENGTH in read:
            warm_up, events = self._warm_up(context)
            end = (1 + KEPT) * warm_up
            timed = [Quantity("integral", DOWN, end), Quantity("at", Outages(), end)]
        self.schedule = schedule = Schedule(timed or [Quantity("at", DOWN, 0.0)])
        super().__init__(
            context, name, quantities, schedule.probes, replace(schedule.batch, outages=warm_up is not None)
        )
        self.events = events
        self.adequacy = context.adequacy(
            [*timed, *[MTTFF] * (MTTFF in read)], schedule.horizon if timed else math.inf
        )
        self.heavy = MTTFF in read and context.analysis.outlives(lambda law: moments(law).sd == math.inf)
        self.limits = {own: range_of(own, context.analysis.limits, defined=True) for own in formulas}
        ranked = [own_value(quantity) for quantity in quantities if quantity.kind == "quantile"]
        drawn = [own_value(quantity) for quantity in quantities if quantity.kind != "window"]
        binned = {
            own: self.limits[own][0] >= -1e-9 and self.limits[own][1] <= 1 + 1e-9
            for own in [*ranked, *list(dict.fromkeys(drawn))[:MOST_DRAWN]]
        }
        bits = int(np.clip(math.ceil(math.log2(8 / context.settings.precision)), 10, 16))
        to_failure = context.engine(FIRST_FAILURE) if MTTFF in read else None
        self.summary = Summary(quantities, schedule, to_failure, warm_up, binned, bits, {})
        self._set_width(
            max(self.width, len(schedule.quantities) + 1 + 2 * len(quantities)),
            len(schedule.quantities) + 1 + 2 * len(quantities),
            spreads.GROUPS if ranked else None,
        )
        # Squares keep their digits when they are taken about a typical value.
        trial = self.summary(self.engine, replace(self.batch, count=1, max_events=10**5), 1, None)
        if trial.runs and trial.sums[0, len(schedule.quantities)]:
            firsts = (
                trial.sums[0, len(schedule.quantities) + 1 :: 2] / trial.sums[0, len(schedule.quantities)]
            )
            centres = {
                own_value(q): float(x)
                for q, x in zip(quantities, firsts, strict=True)
                if q.kind == "sd" and math.isfinite(x)
            }
            self.summary = replace(self.summary, centres=centres)
        self.run_chunk = self.summary
        if context.deterministic and warm_up is None:
            self.wanted = 1

    def _warm_up(self, context: RunContext) -> tuple[float, int]:
        pilot, adequacy = (
            Pilot(context),
            context.adequacy([Quantity("long_run", DOWN), Quantity("long_run", Outages())]),
        )
        self.doubts += no_long_run(adequacy)
        try:
            return pilot.warm_up(adequacy, context.settings.precision)[0], pilot.events
        except (Unfit, ValueError):
            self.doubts.append(Doubt("the histories may not have forgotten their start", cure="none"))
            return 100 * (adequacy.typical_length or 1.0), pilot.events

    @property
    def method(self) -> str:
        if (start := self.summary.warm_up) is not None:
            runs = f"{self.runs:,} histories of {self.schedule.length}"
            return f"the outages of {runs}, less the first {readable(start)}"
        return f"{self.runs:,} histories " + (
            "to the first failure" if self.summary.to_failure else f"of {self.schedule.length}"
        )

    def read(self) -> dict[Quantity, QuantityEstimate]:
        if self.ending == Ending.IDLE:
            return unknown(
                self.quantities, "a history came to rest without a failure; measure reliability(t)"
            )
        return super().read()

    def _read(self) -> dict[Quantity, QuantityEstimate]:
        sums, runs = self._sums()
        plain = len(self.schedule.quantities)
        sizes, independent = sums[:, plain], self.summary.warm_up is None
        if not sizes.any():
            return dict.fromkeys(
                self.quantities,
                QuantityEstimate(
                    math.nan, self.name, doubts=(*self.doubts, Doubt(NO_FAILURE)), reason=NO_FAILURE
                ),
            )
        sample = Sample(
            self.name,
            sums[:, :plain],
            runs,
            self.runs,
            self.runs * self.schedule.horizon,
            self.tally.events,
            self.tally.draws,
        )
        means = (
            read(sample, self.schedule.quantities, self.adequacy)
            if any(q.kind == "sd" for q in self.quantities) and sample.time
            else {}
        )
        found: dict[Quantity, QuantityEstimate] = {}
        for n, quantity in enumerate(self.quantities):
            own, formula = sums[:, plain + 1 + 2 * n : plain + 3 + 2 * n], own_value(quantity)
            seen = self.tally.histograms.get(formula)
            if not np.isfinite(own).all() if quantity.kind == "sd" else own[:, 1].any():
                found |= unknown([quantity], "in some histories its formula has no finite value")
                continue
            if quantity.kind == "sd":
                reading = spreads.sd(self.name, own, sizes, abs(self.summary.centres.get(formula, 0.0)))
                reading = replace(reading, doubts=(*reading.doubts, *self._of_tails(formula, reading, means)))
            elif quantity.kind == "quantile":
                assert seen is not None
                level, confidence = quantity.argument, self.context.settings.confidence
                reading = spreads.quantile(
                    self.name, seen, level, confidence, self.limits[formula], independent
                )
            else:
                reading = spreads.cdf(self.name, own[:, 0], sizes, independent)
            found[quantity] = replace(
                reading,
                doubts=(*self.doubts, *reading.doubts),
                percentiles=tuple(seen.percentiles()) if seen and len(seen.keys) else (),
            )
        return (
            certain(found, NO_CHANCE)
            if self.context.deterministic and independent
            else self._unless_cut(found)
        )

    def _of_tails(
        self, formula: Expr, own: QuantityEstimate, means: dict[Quantity, QuantityEstimate]
    ) -> list[Doubt]:
        """What keeps a mean in doubt does the same to a spread, in proportion to their errors."""
        read = leaves(formula)
        doubts = [Doubt(HEAVY, cure="none")] * (self.heavy and MTTFF in read)
        for quantity, mean in means.items():
            if mean.std_error and (quantity in read or OUTAGE_LENGTH in read):
                doubts += [
                    replace(d, size=d.size * own.std_error / mean.std_error, bounded=False)
                    for d in mean.doubts
                ]
        return doubts
