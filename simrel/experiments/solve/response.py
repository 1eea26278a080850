"""A goal's measure as a function of one parameter: exact where a baseline covers it, and else simulated."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from simrel.engines.streams import digest
from simrel.errors import InputError
from simrel.estimators.differences import Influence, difference
from simrel.estimators.stopping import judge
from simrel.experiments.solve.goal import Goal
from simrel.experiments.solve.scan import Grade, ScanPoint
from simrel.files.scenario import Model
from simrel.model.expressions.terms import Const, Measure, Op
from simrel.model.resolve import Resolved, resolve
from simrel.report.progress import Progress
from simrel.report.result import Estimate
from simrel.simulation import runs
from simrel.simulation.settings import Settings
from simrel.simulation.workers import ClusterError

ROUGH_SHARE = 25  # the scan spends about this many times less on a value
# A baseline may take seconds to decline. Once refusals lead by this many, it is not asked again.
MOST_REFUSALS = 4


class _Simulated(NamedTuple):
    """What simulation has found at one value of the parameter."""

    influence: Influence | None
    doubt: str | None


def _lifted(measure: Measure, lift: float) -> Measure:
    """Precision is relative, so it is never reached at 0. This holds it to the measure's usual size."""
    return Measure(measure.key, Op("+", (measure.formula, Const(lift))))


@dataclass
class Response:
    """The scan's Curve: the measure less its target. ``offsets`` holds the target at each value."""

    model: Model
    name: str
    goal: Goal
    settings: Settings
    exact: bool
    jobs: int | None
    cluster: Any
    bar: Progress
    texts: Sequence[Any] = ()  # of all the measures
    scale: float = 0.0  # a usual distance from the target
    events: int = 0
    plain_target: bool = True  # the target is a number, and no measure
    offsets: dict[float, float] = field(default_factory=dict)
    _reasons: dict[float, str] = field(default_factory=dict)
    _samples: dict[tuple[float, Grade | None], ScanPoint | None] = field(default_factory=dict)
    _refusals: int = 0

    def sample(self, x: float, grade: Grade) -> ScanPoint | None:
        if (x, None) in self._samples:  # it holds for every grade
            return self._samples[x, None]
        if (x, grade) not in self._samples:
            self.bar.update(
                len(self._samples), None, f"trial {len(self._samples) + 1}, {self.name} = {x:.6g}"
            )
            try:
                self._evaluate(x, grade)
            except ClusterError:
                raise
            except InputError as error:
                self._reasons[x], self._samples[x, None] = "; ".join(error.problems), None
        return self._samples.get((x, None), self._samples.get((x, grade)))

    def margin(self, a: ScanPoint, b: ScanPoint) -> float:
        found = difference(
            (a.value, a.source.influence), (b.value, b.source.influence), self.settings.confidence
        )
        return a.arm + b.arm if found is None else (found.high - found.low) / 2

    def doubt(self, sample: ScanPoint) -> str | None:
        return sample.source and sample.source.doubt

    def first_reason(self) -> str:
        return self._reasons[min(self._reasons)]

    def measured(self, x: float, sample: ScanPoint) -> tuple[float, float | None, float | None]:
        """The measure itself, and its interval."""
        offset = self.offsets[x]
        if sample.exact:
            return sample.value + offset, None, None
        return sample.value + offset, sample.low + offset, sample.high + offset

    def report(self, x: float, more: list[str]) -> dict[str, Estimate]:
        """The goal's measures and ``more`` at x. Only those without an exact value are simulated."""
        resolved = self._resolve(x)
        both = self.goal.sides(resolved)
        sides = [side for side in both if not isinstance(side.formula, Const)]
        asked = list({measure.key: measure for measure in (*sides, *resolved.measures(more))}.values())
        estimates = {}
        known = self._exact_values(resolved, asked) if self.exact else {}
        for measure in asked:
            if (found := known.get(measure.key)) and found.value is not None:
                estimates[measure.key] = found.estimate(measure)
        if rest := [measure for measure in asked if measure.key not in estimates]:
            # At a target of 0, the measure is lifted here as it was in the search.
            lift = self.scale if [side.formula for side in both[1:]] == [Const(0)] else 0
            key = sides[0].key if lift and sides and sides[0] in rest else None
            rest = [_lifted(measure, lift) if measure.key == key else measure for measure in rest]
            estimates |= self._run(resolved, rest, self.settings).estimates
            if key is not None:
                ends = {name: getattr(estimates[key], name) for name in ("estimate", "low", "high")}
                ends = {name: None if end is None else end - lift for name, end in ends.items()}
                estimates[key] = replace(estimates[key], **ends, convergence=())
        return {measure.key: estimates[measure.key] for measure in asked}

    def _resolve(self, x: float) -> Resolved:
        return resolve(self.model.with_parameters({self.name: x})).for_measures(self.texts)

    def _exact_values(self, resolved: Resolved, measures: list[Measure]) -> dict[str, Any]:
        from simrel.experiments.exact import exact_values

        return exact_values(resolved.system, measures, True)

    def _run(self, resolved: Resolved, measures: list[Measure], settings: Settings) -> runs.Found:
        found = runs.run(resolved.system, measures, settings, self.jobs, self.cluster)
        self.events += found.events
        return found

    def _evaluate(self, x: float, grade: Grade) -> None:
        resolved = self._resolve(x)
        measure, *target = self.goal.sides(resolved)
        offset, new = 0.0, x not in self.offsets
        if target and isinstance(target[0].formula, Const):
            offset = target[0].formula.value
        elif target:
            measure, self.plain_target = Measure("gap", Op("-", (measure.formula, target[0].formula))), False
        if not math.isfinite(offset):
            raise InputError("the target is not a finite number")
        self.offsets[x] = offset
        if new and self.exact and self._refusals < MOST_REFUSALS:
            known = self._exact_values(resolved, [measure])[measure.key]
            self._refusals += 1 if known.method is None else -1
            if known.method is not None and known.value is None:
                raise InputError(known.note or "the measure is undefined")
            if known.value is not None and not math.isnan(known.value):
                value = known.value - offset
                error = max(known.error or 0.0, 4 * math.ulp(known.value)) if math.isfinite(value) else 0.0
                self._samples[x, None] = ScanPoint(value, value - error, value + error, exact=True)
                return
        if target and offset == 0 and self.scale:
            measure, offset = _lifted(measure, self.scale), self.scale
        sample = self._simulate(x, resolved, measure, offset, grade)
        if sample is None and grade == "rough":  # the scan's small budget may be to blame
            sample = self._simulate(x, resolved, measure, offset, "pilot")
            sample = sample and replace(sample, rough=not sample.exact)
        self._samples[x, None if sample is None or sample.exact else grade] = sample

    def _simulate(
        self, x: float, resolved: Resolved, measure: Measure, offset: float, grade: Grade
    ) -> ScanPoint | None:
        found = self._run(resolved, [measure], self._settings(grade))
        estimate, interval = found.estimates[measure.key], found.intervals[measure.key]
        if estimate.estimate is None:
            self._reasons[x] = estimate.note or "the measure is undefined"
            return None
        low = -math.inf if estimate.low is None else estimate.low
        high = math.inf if estimate.high is None else estimate.high
        doubts = judge([measure], found.intervals, self.settings.precision)[measure.key].doubts
        source = _Simulated(found.influence(measure.key), doubts[0][1].text if doubts else None)
        certain = bool(interval.certain) and low == high
        rough = grade == "rough" and not certain
        return ScanPoint(
            estimate.estimate - offset,
            low - offset,
            high=high - offset,
            exact=certain,
            rough=rough,
            source=source,
        )

    def _settings(self, grade: Grade) -> Settings:
        given = self.settings
        if grade == "final":
            return given
        pilot = replace(given, seed=digest(given.seed, "pilot"))
        if grade == "pilot":
            return pilot
        count = given.replications
        return replace(
            pilot,
            replications=count and max(count // ROUGH_SHARE, min(count, 400)),
            precision=max(given.precision, min(0.05, given.precision * math.sqrt(ROUGH_SHARE))),
            budget=max(given.budget // ROUGH_SHARE, min(given.budget, 400_000)),
        )
