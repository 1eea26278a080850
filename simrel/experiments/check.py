"""Verdicts on claims: against the exact value where there is one, and else against a simulation."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from scipy import special

from simrel.errors import InputError, Interrupted
from simrel.experiments import grid
from simrel.experiments.exact import Exact, exact_values
from simrel.experiments.keep import keep
from simrel.experiments.runs import Found, run
from simrel.experiments.settings import Settings, check_jobs, settle
from simrel.experiments.workers import ClusterError
from simrel.files.scenario import Model, as_model
from simrel.model.claims import Claim
from simrel.model.resolve import Resolved, resolve
from simrel.model.terms import Measure
from simrel.report.progress import Progress
from simrel.report.result import Estimate, PathLike, Result, Study, Verdict, plain, study_row
from simrel.report.saving import check_paths

STANDARD_ERRORS = 4.5
# A formula is evaluated in floating point too, and may hold an integral.
FORMULA_ROUNDING = 1e-10


def check(
    model: Model | PathLike,
    claims: Mapping[str, Any] | None = None,
    vary: grid.Vary | None = None,
    points: grid.Rows | None = None,
    measures: str | Iterable[str] | None = None,
    replications: int | None = None,
    precision: float | None = None,
    budget: float | None = None,
    method: str = "auto",
    confidence: float | None = None,
    seed: int | None = None,
    engine: str = "compiled",
    jobs: int | None = None,
    cluster: Any = None,
    set: Mapping[str, Any] | None = None,
    exact: bool = True,
    save: PathLike | Iterable[PathLike] | None = None,
    progress: bool = False,
) -> Result | Study:
    """Give a verdict on each of the model's claims, and on ``claims``, which adds to them or replaces them.

    A claim is a number, a formula or a function of the parameters. With ``vary`` or ``points`` the claims
    are tried at each point of a grid, and the answer is a Study. ``measures`` limits the check to the claims
    on those measures. The other arguments are for ``simulate``, which is used where there is no exact value.
    ``run["false_alarm"]`` bounds the chance that any true claim was refuted.

    Raises InputError on bad input. Ctrl-C raises Interrupted, whose ``result`` has the verdicts so far.
    """
    base = as_model(model).with_parameters(set)
    warnings: list[str] = []
    over_grid = bool(vary) or points is not None
    places = grid.points(vary or None, points, parameters=base.parameters, notices=warnings)
    if twice := [name for name in places[0] if name in (set or {})]:
        raise InputError(f"--set {twice[0]}: it is also varied; give it in one place")
    if not base.claims and not claims:
        raise InputError(
            'there is no claim to check; add a [claims] table, with a line such as availability = "0.95"'
        )
    first = _first_valid(base, places)
    settings = settle(
        first.run,
        replications=replications,
        precision=precision,
        budget=budget,
        method=method,
        confidence=confidence,
        seed=seed,
        engine=engine,
    )
    texts = None if measures is None else [measures] if isinstance(measures, str) else list(measures)
    checker = _Checker(claims, texts, settings, check_jobs(jobs), exact)
    paths = check_paths(save, "study" if over_grid else "result")
    warnings = [*first.warnings, *warnings]
    again = {"measures": texts, **settings.arguments(), "exact": exact}
    again["set"] = {name: plain(value) for name, value in (set or {}).items()} or None
    if over_grid:
        again["vary"] = {
            name: list(map(plain, values)) for name, values in grid.axes(vary or None).items()
        } or None
        again["points"] = os.fspath(points) if isinstance(points, str | os.PathLike) else None
    outcome: Result | Study
    if over_grid:
        fixed = {name: value for name, value in first.parameters.items() if name not in places[0]}
        outcome = Study("check", base, list(places[0]), parameters=fixed, warnings=warnings)
    else:
        outcome = Result("check", base, first.parameters, warnings=warnings)
    try:
        if isinstance(outcome, Result):
            checker.check(first, outcome.measures, outcome.claims, cluster, progress)
        else:
            checker.check_grid(base, places, outcome, cluster, progress)
    except KeyboardInterrupt:
        checker.stopped = "interrupted"
    outcome.run |= checker.record() | {"settings": again}
    keep(outcome, paths, checker.jobs)
    if checker.stopped == "interrupted":
        raise Interrupted(outcome)
    return outcome


def _first_valid(model: Model, places: list[grid.Point]) -> Resolved:
    refusals = []
    for point in places:
        try:
            return resolve(model.with_parameters(point))
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


@dataclass
class _Checker:
    claims: Mapping[str, Any] | None
    texts: list[str] | None
    settings: Settings
    jobs: int | None
    exact: bool
    quick: bool = False
    events: int = 0
    stopped: str | None = None
    chances: list[float] = field(default_factory=list)

    def record(self) -> dict[str, Any]:
        # The sum is a bound however the verdicts depend on each other.
        found: dict[str, Any] = {"false_alarm": min(1.0, math.fsum(self.chances)), "events": self.events}
        if self.stopped:
            settings = self.settings
            found |= {"seed": settings.seed, "engine": settings.engine, "confidence": settings.confidence}
            found["stopped"] = self.stopped
        return found

    def check_grid(
        self, model: Model, places: list[grid.Point], study: Study, cluster: Any, progress: bool
    ) -> None:
        refusals = []
        with Progress("checking", enabled=progress) as bar:
            for done, point in enumerate(places):
                bar.update(done, len(places))
                estimates: dict[str, Estimate] = {}
                verdicts: dict[str, Verdict] = {}
                try:
                    resolved = resolve(model.with_parameters(point))
                    # A parameter that follows a varied one is not the study's.
                    own = {name: plain(value) for name, value in resolved.parameters.items()}
                    study.parameters = {
                        name: value for name, value in study.parameters.items() if own[name] == value
                    }
                    self.check(resolved, estimates, verdicts, cluster, False)
                except ClusterError:
                    raise
                except InputError as error:
                    refusals.append(error)
                    study.rows.append(study_row(point, None, Estimate(note="; ".join(error.problems))))
                finally:
                    study.rows += [
                        study_row(point, key, e, verdicts.get(key)) for key, e in estimates.items()
                    ]
        if len(refusals) == len(places):
            raise refusals[0]

    def _asked(self, resolved: Resolved) -> tuple[list[Claim], list[Measure]]:
        claims = resolved.claims(self.claims)
        measures = resolved.measures(self.texts) if self.texts else []
        if measures:
            formulas = {measure.formula for measure in measures}
            claims = [claim for claim in claims if claim.measure.formula in formulas]
            if not claims:
                raise InputError(
                    "--measure: no claim is about these measures; leave it out to check every claim"
                )
        return claims, list({m.key: m for m in (*measures, *(claim.measure for claim in claims))}.values())

    def check(
        self,
        resolved: Resolved,
        estimates: dict[str, Estimate],
        verdicts: dict[str, Verdict],
        cluster: Any,
        progress: bool,
    ) -> None:
        """Fill in the estimates and verdicts of one point, as far as Ctrl-C allows."""
        claims, measures = self._asked(resolved)
        known = exact_values(resolved.system, measures, self.quick) if self.exact else {}
        solved = {key: value for key, value in known.items() if value.method}
        open_ = [measure for measure in measures if measure.key not in solved]
        found, interrupted = Found(), False
        if open_:
            self.quick = True  # a long search that came to nothing is not repeated at every point
            try:
                found = run(resolved.system, open_, self.settings, self.jobs, cluster, progress)
            except Interrupted as interrupt:
                found, interrupted = interrupt.result if isinstance(interrupt.result, Found) else found, True
            self.events += found.events
            self.stopped = found.stopped if self.stopped in (None, "precision") else self.stopped
        for measure in measures:
            unknown = Estimate(note="interrupted", curve=measure.curve, at=measure.at)
            key = measure.key
            estimates[key] = (
                solved[key].estimate(measure) if key in solved else found.estimates.get(key, unknown)
            )
        for claim in claims:
            if claim.key in solved:
                verdicts[claim.key] = against_exact(claim, solved[claim.key])
                continue
            estimate = estimates[claim.key]
            verdicts[claim.key] = against_estimate(
                claim, estimate, self.settings.confidence, claim.key in found.doubted
            )
            if estimate.estimate is not None and estimate.std_error != 0:
                groups = min(map(len, found.intervals[claim.key].errors.values()), default=math.inf)
                self.chances.append(2 * float(special.stdtr(max(groups - 1, 1), -STANDARD_ERRORS)))
        if interrupted:
            raise KeyboardInterrupt


def _compare(claim: Claim, found: float, error: float) -> tuple[Verdict, bool]:
    """The numbers of a verdict, and whether the claim lies within all that it is allowed."""
    size = min(abs(claim.value), abs(found))
    rounding = (1e-15 if claim.tolerance else FORMULA_ROUNDING) * size if math.isfinite(size) else 0.0
    difference = 0.0 if claim.value == found else claim.value - found
    allowed = claim.tolerance + error + rounding
    return Verdict(claim.value, found, difference, allowed), abs(difference) <= allowed


def against_exact(claim: Claim, known: Exact) -> Verdict:
    if known.value is None:
        return Verdict(claim.value, verdict="disagrees", against="exact", note=known.note)
    numbers, within = _compare(claim, known.value, known.error or 0.0)
    return replace(numbers, verdict="agrees" if within else "disagrees", against="exact", note=known.note)


def against_estimate(claim: Claim, found: Estimate, confidence: float, doubted: bool) -> Verdict:
    """``doubted`` says that the estimate may be off by far more than its interval shows."""
    if found.estimate is None:
        return Verdict(claim.value, against="estimate", note=found.note)
    error = found.std_error or 0.0
    if found.std_error != 0 and math.isfinite(found.estimate):
        # Where few failures were seen the interval is lopsided, and its long arm shows the true error.
        above = math.inf if found.high is None else found.high - found.estimate
        below = math.inf if found.low is None else found.estimate - found.low
        near, far = (above, below) if claim.value > found.estimate else (below, above)
        if found.std_error is None or near > 1.1 * far:
            error = max(error, near / float(special.ndtri((1 + confidence) / 2)))
    numbers, within = _compare(claim, found.estimate, STANDARD_ERRORS * error)
    certain = found.std_error == 0
    if not within and not doubted and (certain or math.isfinite(found.estimate)):
        return replace(numbers, verdict="disagrees", against="estimate")
    if within and (found.converged or certain):
        return replace(numbers, verdict="agrees", against="estimate")
    return replace(numbers, against="estimate", note=found.note)
