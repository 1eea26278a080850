"""Verdicts on claims: against the exact value where there is one, and else against a simulation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Unpack

from simrel.errors import InputError, Interrupted
from simrel.experiments.closed_forms import proofs
from simrel.experiments.exact import exact_values
from simrel.experiments.grid import Grid, Rows, Vary, read_grid
from simrel.experiments.options import Measures, Options, Request, spelt_out
from simrel.experiments.saving import conclude
from simrel.experiments.verdicts import against_estimate, against_exact, false_alarm
from simrel.files.scenario import Model, Scenario, as_model, from_data
from simrel.model import fields
from simrel.model.expressions.terms import Measure
from simrel.model.resolve import Resolved
from simrel.model.resolve.claims import Claim
from simrel.report.progress import Progress
from simrel.report.result import Estimate, Result, Study, Verdict
from simrel.report.rows import Row, study_row
from simrel.simulation.runs import Found, run
from simrel.simulation.settings import Settings, settle
from simrel.simulation.workers import ClusterError


@spelt_out
def check(
    model: Scenario,
    claims: Mapping[str, Any] | None = None,
    *,
    vary: Vary | None = None,
    points: Rows | None = None,
    measures: Measures = None,
    symbolic: bool = False,
    **options: Unpack[Options],
) -> Result | Study:
    """Give a verdict on each claim, against the exact value or else against simulation.

    With ``vary`` or ``points`` the claims are tried at each point, and the answer is a Study.
    ``run["false_alarm"]`` bounds the chance that any true claim was refuted.
    Raises InputError on bad input. After Ctrl-C, the KeyboardInterrupt's ``result`` has the verdicts so far.

    Args:
        claims: For each measure a number, a formula or a function of the parameters. They add to the
            model's claims, or replace them.
        measures: Limits the check to the claims on these.
        symbolic: Holds each formula against the closed form, so that it is "proved" for all parameter
            values, or refuted.
    """
    request = Request(measures, options)
    grid = read_grid(as_model(model), vary, points, request.set)
    if symbolic and (grid.varied or not request.exact):
        raise InputError(
            "--symbolic covers all parameter values exactly; leave out --vary, --points and --no-exact"
        )
    checked = _with_claims(grid.model, claims)
    first = grid.first_valid(request.measures)
    checker = _Checker(claims, request, settle(first.run, **request.choices))
    warnings = [*first.warnings, *grid.notices]
    common: dict[str, Any] = {"model": checked, "parameters": grid.fixed(first), "warnings": warnings}
    outcome = (
        Study(command="check", varied=grid.varied, **common)
        if grid.varied
        else Result(command="check", **common)
    )
    try:
        if isinstance(outcome, Result):
            checker.check(first, outcome.measures, outcome.claims, request.progress)
            if symbolic:
                outcome.claims = proofs(checked, outcome.claims, list(request.set))
        else:
            checker.check_grid(grid, outcome.rows)
    except KeyboardInterrupt:
        checker.stopped = "interrupted"
    again = request.arguments(checker.settings) | (grid.arguments if grid.varied else {})
    again |= {"symbolic": True} if symbolic else {}
    outcome.run |= checker.record() | {"settings": again}
    conclude(outcome, request.paths, request.jobs)
    return outcome


def _with_claims(model: Model, claims: Mapping[str, Any] | None) -> Model:
    """The model that an outcome keeps: it has every claim that was checked, so the check can be repeated."""
    if not isinstance(claims, Mapping | None):
        raise InputError('give claims as a dict, such as {"availability": "0.95"}')
    if not model.claims and not claims:
        raise InputError(
            'there is no claim to check; add a [claims] table, with a line such as availability = "0.95"'
        )
    return from_data(fields.plain(model) | {"claims": {**model.claims, **claims}}) if claims else model


@dataclass
class _Checker:
    """Holds claims against exact values and estimates."""

    claims: Mapping[str, Any] | None
    request: Request
    settings: Settings
    quick: bool = False
    events: int = 0
    stopped: str | None = None  # and None for as long as nothing is simulated
    chances: list[float] = field(default_factory=list)

    def record(self) -> dict[str, Any]:
        made = self.settings.record(self.events, self.stopped) if self.stopped else {"events": 0}
        # The sum is a bound however the verdicts depend on each other.
        return made | {"false_alarm": min(1.0, math.fsum(self.chances))}

    def check_grid(self, grid: Grid, rows: list[Row]) -> None:
        refusals = []
        with Progress("checking", enabled=self.request.progress) as bar:
            for done, point in enumerate(grid.points):
                bar.update(done, len(grid.points))
                estimates: dict[str, Estimate] = {}
                verdicts: dict[str, Verdict] = {}
                try:
                    self.check(grid.at(point), estimates, verdicts, False)
                except ClusterError:
                    raise
                except InputError as error:
                    refusals.append(error)
                    rows.append(study_row(point, None, Estimate(note="; ".join(error.problems))))
                finally:
                    rows += [study_row(point, key, e, verdicts.get(key)) for key, e in estimates.items()]
        if len(refusals) == len(grid.points):
            raise refusals[0]

    def _asked(self, resolved: Resolved) -> tuple[list[Claim], list[Measure]]:
        claims = resolved.claims(self.claims)
        measures = resolved.measures(self.request.measures or ())
        if measures:
            formulas = {measure.formula for measure in measures}
            claims = [claim for claim in claims if claim.measure.formula in formulas]
            if not claims:
                raise InputError(
                    "--measure: no claim is about these measures; leave it out to check every claim"
                )
        return claims, list({m.key: m for m in (*measures, *(claim.measure for claim in claims))}.values())

    def check(
        self, resolved: Resolved, estimates: dict[str, Estimate], verdicts: dict[str, Verdict], progress: bool
    ) -> None:
        """Fill in the estimates and verdicts of one point, as far as Ctrl-C allows."""
        resolved = resolved.for_measures([*(self.claims or ()), *(self.request.measures or ())])
        claims, measures = self._asked(resolved)
        known = exact_values(resolved.system, measures, self.quick) if self.request.exact else {}
        solved = {key: value for key, value in known.items() if value.method}
        open_ = [measure for measure in measures if measure.key not in solved]
        found, interrupted = Found(), False
        if open_:
            self.quick = True  # a long search that came to nothing is not repeated at every point
            try:
                found = run(
                    resolved.system, open_, self.settings, self.request.jobs, self.request.cluster, progress
                )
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
            verdicts[claim.key] = against_estimate(
                claim, estimates[claim.key], self.settings.confidence, claim.key in found.doubted
            )
            if claim.key in found.estimates:
                self.chances.append(false_alarm(found, claim.key))
        if interrupted:
            raise KeyboardInterrupt
