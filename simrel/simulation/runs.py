"""The rounds of a simulation: grow the sources until every measure has converged, or the budget is spent."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from simrel.errors import Interrupted
from simrel.estimators.differences import Influence, influence
from simrel.estimators.formulas import from_the_down_side
from simrel.estimators.intervals import Interval, interval
from simrel.estimators.quantities import Doubt, QuantityEstimate
from simrel.estimators.stopping import LOOSEST, Judgement, Want, absorb, judge, wants
from simrel.estimators.threads import ONE_THREAD
from simrel.model.expressions.arithmetic import leaves
from simrel.model.expressions.terms import Measure, Quantity
from simrel.model.system import ResolvedSystem
from simrel.report.progress import Progress
from simrel.report.result import Estimate
from simrel.simulation.samples import NO_FAILURE
from simrel.simulation.settings import BUDGETS, Settings
from simrel.simulation.sources.base import Order, RunContext, Source
from simrel.simulation.sources.choice import ASIDE, choose, reconsider
from simrel.simulation.sources.controlling import is_on_trial, most_growth, reconsider_controls
from simrel.simulation.workers import Workers

MOST_GROWTH, LEAST_GROWTH = 8.0, 1.2  # of a source in one round
FIRST_ALLOWANCE = 1_000_000
# Where no amount of running can remove a doubt, this share of the budget is enough for a rough estimate.
HOPELESS_SHARE = 0.01
MOST_RECORDS = 24
CONTROLLED = "with control variates"
FUTILE = "the exact solution shows that what this waits for never happens, so simulation can only bound it"


@dataclass
class Found:
    """What a simulation found.

    ``stopped`` is "precision", "replications", "budget", "doubt" or "interrupted". ``doubted`` has the keys
    of the estimates that may be off by far more than their intervals say.
    """

    estimates: dict[str, Estimate] = field(default_factory=dict)
    intervals: dict[str, Interval] = field(default_factory=dict)
    events: int = 0
    stopped: str = "precision"
    doubted: set[str] = field(default_factory=set)

    def influence(self, key: str) -> Influence | None:
        """What ``estimators.differences.difference`` needs of this measure."""
        return influence(self.intervals[key])


def run(
    system: ResolvedSystem,
    measures: Sequence[Measure],
    settings: Settings,
    jobs: int | None = 1,
    cluster: Any = None,
    progress: bool | Progress = False,
    unseeable: frozenset[Quantity] = frozenset(),
) -> Found:
    """Estimate the measures. Ctrl-C raises Interrupted, with what has been Found so far.

    The budget is not spent on waiting for the ``unseeable`` quantities, whose events never come.
    """
    simulation = None
    try:
        with contextlib.ExitStack() as stack:
            stack.enter_context(ONE_THREAD)
            if cluster is not None:
                from simrel.simulation.cluster import connect

                stack.enter_context(connect(cluster))
            simulation = Simulation(system, measures, settings, unseeable)
            if not isinstance(progress, Progress):
                progress = stack.enter_context(Progress("simulating", enabled=progress))
            return simulation.finish(Workers(settings.engine, jobs, cluster is not None), progress)
    except KeyboardInterrupt:
        raise Interrupted(simulation and simulation.interrupted()) from None


class Simulation:
    """Grows the sources of some measures, round by round."""

    def __init__(
        self,
        system: ResolvedSystem,
        measures: Sequence[Measure],
        settings: Settings,
        unseeable: frozenset[Quantity],
    ) -> None:
        self.measures, self.settings, self.unseeable = measures, settings, unseeable
        self.formulas = {measure.key: from_the_down_side(measure.formula) for measure in measures}
        self.quantities = {
            key: [leaf for leaf in leaves(formula) if isinstance(leaf, Quantity)]
            for key, formula in self.formulas.items()
        }
        self.futile = {key for key, own in self.quantities.items() if own and unseeable.issuperset(own)}
        context = self.context = RunContext(system, settings)
        context.asides |= dict.fromkeys(unseeable, "")  # nor can splitting bring them about
        self.readings, self.sources = choose(context, self._horizons())
        self.budget = float(settings.budget)
        if context.deterministic:  # it repeats itself, so what is not seen soon is seldom seen later
            self.budget = min(self.budget, max(BUDGETS["simpy"], HOPELESS_SHARE * self.budget))
        self.intervals: dict[str, Interval] = {}
        self.judgements: dict[str, Judgement] = {}
        self.records: dict[str, list[tuple[int, float | None, float | None]]] = {
            key: [] for key in self.formulas
        }

    def finish(self, workers: Workers, bar: Progress) -> Found:
        settings = self.settings
        asked: dict[str, Want] = {}
        while needy := [n for n, source in enumerate(self.sources) if self._needs_more(source, asked)]:
            left = self.budget - sum(source.cost for source in self.sources)
            if left <= 0 and not settings.replications:
                break
            self._show(workers, bar, asked)
            share = left / len(needy)
            # The others wait for a trial, lest they take its source's part of the budget.
            needy = [n for n in needy if is_on_trial(self.sources[n])] or needy
            for n in needy:
                source = self.sources[n]
                want = asked.get(source.name, Want())
                most = self.budget if settings.replications else share
                allowance = max(FIRST_ALLOWANCE, MOST_GROWTH * source.cost)
                if not settings.replications:
                    rough = want.hopeless and source.name in asked and source.ready
                    allowance = min(allowance, most, HOPELESS_SHARE * settings.budget if rough else most)
                factor = min(MOST_GROWTH, max(LEAST_GROWTH, min(want.factor, most_growth(source))))
                self.sources[n] = source.grow(Order(factor, want.longer, allowance, most), workers)
            self._assess([self.sources[n] for n in needy])
            asked = self._wants()
            unsettled = {
                q for key, own in self.quantities.items() if not self.judgements[key].converged for q in own
            }
            self.sources = reconsider(self.context, self.sources, self.readings, unsettled)
            if settings.method == "auto" and settings.engine == "compiled" and not settings.replications:
                asked = self._reconsider_controls(unsettled, asked)
        if not self.intervals:
            self._assess(self.sources)
        return self._found(self._why(asked))

    def _wants(self) -> dict[str, Want]:
        keys = [key for key in self.formulas if key not in self.futile]
        return wants(((self.intervals[key], self.judgements[key]) for key in keys), self.settings.confidence)

    def _reconsider_controls(self, unsettled: set[Quantity], asked: dict[str, Want]) -> dict[str, Want]:
        share = self.settings.budget / max(len(asked), 1)
        for n, source in enumerate(self.sources):
            if source.name in asked:
                self.sources[n] = new = reconsider_controls(
                    self.context, source, self.readings, unsettled, asked[source.name], share
                )
                if new is not source and new.ready:  # the trial has been given up
                    self._assess([new])
                    asked = self._wants()
                elif new is not source:
                    asked[source.name] = Want(hopeless=False)
        return asked

    def interrupted(self) -> Found:
        self._assess(self.sources)
        return self._found("interrupted")

    def _horizons(self) -> dict[Quantity, float]:
        def own(quantity: Quantity) -> float:
            if quantity.kind != "transform":
                return quantity.argument
            return 1 / quantity.argument if quantity.argument > 0 else math.inf

        curves: dict[tuple[str, str], float] = {}
        pairs = [(m.curve, quantity) for m in self.measures for quantity in self.quantities[m.key]]
        for curve, quantity in pairs:
            if curve and own(quantity) < math.inf:
                curves[curve, quantity.kind] = max(own(quantity), curves.get((curve, quantity.kind), 0.0))
        horizons: dict[Quantity, float] = {}
        for curve, quantity in pairs:
            whole = curves.get((curve or "", quantity.kind), 0.0)
            horizons[quantity] = max(own(quantity), whole, horizons.get(quantity, 0.0))
        return horizons

    def _needs_more(self, source: Source, asked: dict[str, Want]) -> bool:
        if source.finished:
            return False
        if self.unseeable.issuperset(source.quantities) and source.cost >= FIRST_ALLOWANCE:
            return False
        if self.settings.replications or not source.ready:
            return True
        want = asked.get(source.name)
        return want is not None and not (
            want.hopeless and source.cost >= HOPELESS_SHARE * self.settings.budget
        )

    def _show(self, workers: Workers, bar: Progress, asked: dict[str, Want]) -> None:
        done = sum(source.cost for source in self.sources)
        total = sum(s.foreseen(min(1e30, asked.get(s.name, Want()).factor)) for s in self.sources)
        total = total if self.settings.replications else min(total, self.budget)

        def tick(events: float) -> None:
            nonlocal done
            done += events
            bar.update(done, max(total, 1.05 * done, 1.0), text=f"{done:.3g} events")

        workers.tick = tick
        tick(0)

    def _assess(self, grown: Sequence[Source]) -> None:
        changed: set[Quantity] = set()
        for source in grown:
            none_yet = QuantityEstimate(math.nan, source.name, doubts=(Doubt("no run has been completed"),))
            # A trial that was cut short must not lose what the plain source had found.
            plain = None if source.ready else getattr(source, "on_trial_for", None)
            self.readings |= dict.fromkeys(source.quantities, none_yet) | (plain or source).read()
            changed.update(source.quantities)
        events = sum(source.events for source in self.sources)
        for measure in self.measures:
            key = measure.key
            if key not in self.intervals or not changed.isdisjoint(self.quantities[key]):
                found = interval(
                    self.formulas[key], self.readings, self.settings.confidence, measure.probability
                )
                self.intervals[key] = found = absorb(found, self.settings.precision)
                if measure.curve is None:
                    self.records[key].append((events, _known(found.value), _finite(found.half_width)))
        self.judgements = judge(self.measures, self.intervals, self.settings.precision)

    def _why(self, asked: dict[str, Want]) -> str:
        if wanted := self.settings.replications:
            short = [q for source in self.sources if source.runs < wanted for q in source.quantities]
            return "budget" if any(self.readings[quantity].source for quantity in short) else "replications"
        if all(judgement.converged for judgement in self.judgements.values()):
            return "precision"
        return "budget" if any(not want.hopeless for want in asked.values()) else "doubt"

    def _found(self, stopped: str) -> Found:
        methods = {source.name: (source.method, source.runs) for source in self.sources}
        homes = {quantity: source.name for source in self.sources for quantity in source.quantities}
        estimates = {}
        for measure in self.measures:
            key = measure.key
            found, judgement = self.intervals[key], self.judgements[key]
            used = [
                methods[name] for name in dict.fromkeys(homes[q] for q in self.quantities[key] if q in homes)
            ]
            asides = dict.fromkeys(filter(None, map(self.context.asides.get, self.quantities[key])))
            controlled = [CONTROLLED] * any(self.readings[q].controlled for q in self.quantities[key])
            note = _note(found, judgement, self.settings, stopped)
            if key in self.futile and not judgement.converged:
                note = FUTILE
            stepped = [aside for aside in asides if aside.startswith(ASIDE)]
            estimates[key] = Estimate(
                _known(found.value),
                _known(found.low),
                _known(found.high),
                _known(found.std_error),
                converged=judgement.converged and math.isfinite(found.value),
                note="; ".join(filter(None, [note, *stepped])) or None,
                method="; ".join([*(method for method, _ in used), *controlled, *asides])
                or "from the model's structure",
                replications=min((runs for _, runs in used), default=None),
                curve=measure.curve,
                at=measure.at,
                percentiles=next(
                    (
                        self.readings[q].percentiles
                        for q in self.quantities[key]
                        if q.by_history and not measure.curve
                    ),
                    (),
                ),
                convergence=tuple(self.records[key][-MOST_RECORDS:]),
            )
        doubted = {
            key
            for key, judgement in self.judgements.items()
            if any(doubt.size > 2 * self.intervals[key].half_width for _, doubt in judgement.doubts)
        }
        return Found(estimates, self.intervals, sum(s.events for s in self.sources), stopped, doubted)


def _note(found: Interval, judgement: Judgement, settings: Settings, stopped: str) -> str | None:
    """Why the measure has not converged and what to do, or else what there is to know of its value."""
    if judgement.converged:
        return found.note
    lasting = [doubt.text for _, doubt in judgement.doubts if doubt.cure == "none"]
    if lasting:
        return lasting[0]
    texts = list(dict.fromkeys(doubt.text for _, doubt in judgement.doubts))[:2]
    if not texts:
        texts = [f"the precision of {100 * min(settings.precision, LOOSEST):.3g}% was not reached"]
        if found.low < 0 < found.high:
            texts[0] += ", and may never be, as the value may be 0"
    if stopped == "interrupted":
        return f"interrupted: {'; '.join(texts)}"
    needs_length = any(doubt.cure == "longer" for _, doubt in judgement.doubts) or math.isnan(found.value)
    flag = "--replications" if stopped == "replications" and not needs_length else "--budget"
    rare = settings.method == "plain" or settings.engine == "simpy"
    hint = ", or use --method auto on the compiled engine" if rare and NO_FAILURE in texts[0] else ""
    return f"{'; '.join(texts)}; raise {flag}{hint}"


def _known(number: float) -> float | None:
    return None if math.isnan(number) else float(number)


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
