"""Whether long histories have settled into a long run, and whether there is one to settle into."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from simrel.analysis.reachability import Reachability
from simrel.estimators.differences import significant_changes
from simrel.estimators.quantities import Doubt, Floats, QuantityEstimate, ratios
from simrel.model.expressions.terms import Counted, Expr, InState, Op, Quantity
from simrel.simulation.adequacy import START_SHOWS, SampleAdequacy
from simrel.simulation.samples import Sample, read

FEWEST_PERIODS = 16  # of a calendar, before anything is kept
MOST_CORRELATION = 0.6
USE_A_MISSION = "measure over a mission, as in mean_availability(t)"

DRIFTS = f"the estimate still drifts, so there may be no long run (if so, {USE_A_MISSION})"
KEEPS_APART = "each history keeps to a level of its own, so the long run may depend on the history"
AT_REST = (
    "every history came to rest in a state that it cannot leave, so the long run may depend on the history; "
    "this is its mean, and for more precision measure at a late time, as in availability(t)"
)


@dataclass(frozen=True)
class Window:
    """What groups of histories tallied over a stretch of time, which begins at about ``start``.

    ``sums`` is [group, column]: the quantities, then the time that units spent in transient states.
    ``draws`` is [group, law], or has one row for all groups.
    """

    start: float
    sums: Floats
    times: Floats
    draws: NDArray[np.int64]
    events: float
    rows: Floats | None = None  # with controls, [group, stretch, column]: its time, the sums, the controls

    def __add__(self, later: Window) -> Window:
        return Window(
            self.start,
            self.sums + later.sums,
            self.times + later.times,
            self.draws + later.draws,
            self.events + later.events,
            None if self.rows is None or later.rows is None else _joined(self.rows, later.rows),
        )


def _joined(earlier: Floats, later: Floats) -> Floats:
    """In no more stretches than either has: the longer these are, the less their edges count."""
    rows, most = np.hstack([earlier, later]), max(earlier.shape[1], later.shape[1])
    lengths = rows[0, :, 0]
    places = ((np.cumsum(lengths) - lengths / 2) * most / lengths.sum()).astype(int)
    return np.add.reduceat(rows, np.flatnonzero(np.diff(places, prepend=-1)), axis=1)


def transient(adequacy: SampleAdequacy) -> Expr | None:
    """How many units are in states that they will leave for good."""
    counts = [InState(reach.part.name, reach.transient) for reach in adequacy.reaches if reach.transient]
    return Op("+", tuple(counts)) if len(counts) > 1 else counts[0] if counts else None


def read_windows(
    source: str,
    quantities: Sequence[Quantity],
    adequacy: SampleAdequacy,
    histories: int,
    kept: Window,
    compared: tuple[Window, Window],
    false_alarm: float,
    at_rest: bool,
) -> dict[Quantity, QuantityEstimate]:
    """Read the kept window. ``compared`` are two successive windows, between which nothing should change."""
    count, time = len(quantities), float(kept.times.sum())
    draws = kept.draws.sum(axis=0)
    sample = Sample(
        source, kept.sums[:, :count], kept.times, runs=histories, time=time, events=kept.events, draws=draws
    )
    window = kept.start, kept.start + time / histories
    drifts = _drift_of_laws(*compared, false_alarm)[[use.place for use in adequacy.uses]]

    def warm_up(quantity: Quantity, value: float) -> Iterator[Doubt]:
        subject, event_rate = quantity.subject, kept.events / time
        if not at_rest:
            yield from adequacy.unsettled(subject, value, draws / time, window, event_rate)
        if drifts.any():
            rates = draws[[use.place for use in adequacy.uses]] / time
            sizes = np.nan_to_num(drifts * adequacy.sensitivities(subject, value, rates, event_rate))
            yield Doubt(
                f"{START_SHOWS}: {adequacy.uses[sizes.argmax()].label} drifts", sizes.sum(), "longer", True
            )

    readings = read(sample, quantities, adequacy, warm_up)
    common = [*no_long_run(adequacy), *_on_the_way(adequacy, kept, count)]
    if at_rest:
        readings = {
            quantity: _at_rest(quantity, reading, histories) for quantity, reading in readings.items()
        }
    else:
        common += _too_early(adequacy, kept)
    own = _changes(*compared, count, false_alarm)
    if at_rest or any(len(reach.closed) > 1 for reach in adequacy.reaches):
        own = [[doubt for doubt in doubts if doubt.text != KEEPS_APART] for doubts in own]
    return {
        quantity: replace(reading, doubts=(*common, *reading.doubts, *doubts))
        for (quantity, reading), doubts in zip(readings.items(), own, strict=True)
    }


def no_long_run(adequacy: SampleAdequacy) -> Iterator[Doubt]:
    """What in the model keeps it from having one long run."""
    for reach in adequacy.reaches:
        name = reach.part.name
        if _ages_for_ever(reach):
            yield Doubt(
                f"{name} is never renewed and changes with every repair, so there may be no long run, "
                "and this estimate depends on the histories' length; add replace_at or preventive, or "
                f"{USE_A_MISSION}",
                cure="none",
            )
            return
        if len(reach.closed) > 1:
            yield Doubt(
                f"{name} can end in several sets of states that it cannot leave, so the long run depends "
                "on the history, and this is its mean; for more precision measure at a late time, as in "
                "availability(t)",
                cure="none",
            )
            return


def _ages_for_ever(reach: Reachability) -> bool:
    kind = reach.part.kind
    if not kind.after_repair or kind.replace_at or "failed" not in reach.ever:
        return False
    repair = kind.after_repair
    if kind.preventive or reach.transient:
        return False
    if not repair.kijima:
        return (repair.life_factor, repair.repair_factor) != (1, 1)
    ages = any(law is not None and law.rate is None for law in (kind.life, kind.standby_life))
    return ages and (repair.kijima == 1 or repair.q >= 1)


def _on_the_way(adequacy: SampleAdequacy, kept: Window, count: int) -> Iterator[Doubt]:
    if kept.sums[:, count:].any():
        name = next(reach.part.name for reach in adequacy.reaches if reach.transient)
        yield Doubt(
            f"units such as {name} end in a state that they cannot leave, and the long run begins only then, "
            f"which not all histories have reached (for the time before, {USE_A_MISSION})",
            cure="longer",
        )


def _too_early(adequacy: SampleAdequacy, kept: Window) -> Iterator[Doubt]:
    for own in adequacy.analysis.declared:
        periods = own.periods if own.name in adequacy.relevant else ()
        ends = [first + FEWEST_PERIODS * length for _, length, first in periods if first is not None]
        if kept.start < max(ends, default=0.0) < math.inf:
            yield Doubt(f"the histories span too few periods of {own.name}'s calendar", cure="longer")
            return
    if kept.start < adequacy.longest(kept.draws.sum(axis=0)):
        yield Doubt("the histories are too short for the longest times that can be drawn", cure="longer")


def _drift_of_laws(earlier: Window, later: Window, false_alarm: float) -> Floats:
    """For each law, the share by which the rate of its draws has changed, where that is beyond chance."""
    laws = later.draws.shape[1]
    if len(later.draws) < 2 or not laws:
        return np.zeros(laws)
    (before, first), (after, second) = (ratios(w.draws.astype(float), w.times) for w in (earlier, later))
    drifts = significant_changes((before, first), (after, second), false_alarm)
    return np.asarray(drifts / np.maximum(np.maximum(before, after), 1e-300))


def _changes(earlier: Window, later: Window, count: int, false_alarm: float) -> list[list[Doubt]]:
    """Student's paired test for drift, and the correlation of the groups' errors between the windows."""
    groups = len(later.times)
    if groups < 2:
        return [[] for _ in range(count)]
    (before, first), (after, second) = (ratios(w.sums[:, :count], w.times) for w in (earlier, later))
    drift = significant_changes((before, first), (after, second), false_alarm)
    spread = np.sqrt((first * first).sum(axis=1) * (second * second).sum(axis=1))
    apart = ((first * second).sum(axis=1) > MOST_CORRELATION * spread) & (groups >= 20)
    return [
        [Doubt(DRIFTS, float(drift[n]), "longer")] * bool(drift[n])
        + [Doubt(KEEPS_APART, cure="longer")] * int(apart[n])
        for n in range(count)
    ]


def _at_rest(quantity: Quantity, reading: QuantityEstimate, histories: int) -> QuantityEstimate:
    """Another ending may have a chance of a few in ``histories``, and last for ever."""
    width = reading.limits[1] - reading.limits[0]
    counted = isinstance(quantity.subject, Counted)
    grain = reading.grain if counted or width == math.inf else width / histories
    return replace(reading, grain=grain, doubts=(Doubt(AT_REST, cure="none"),))
