"""Estimating a model's measures by simulation."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

from simrel.errors import InputError, Interrupted, ProcessError
from simrel.experiments.options import Measures, Options, Request, spelt_out, with_processes
from simrel.experiments.saving import conclude
from simrel.experiments.verdicts import against_estimate, against_exact
from simrel.files.scenario import Scenario, as_model
from simrel.model.expressions.terms import Measure, Quantity
from simrel.model.resolve import Resolved, resolve
from simrel.model.system import ResolvedSystem
from simrel.report.result import Estimate, Result
from simrel.simulation.runs import Found, run
from simrel.simulation.settings import settle

if TYPE_CHECKING:
    from simrel.experiments.exact import Exact


@spelt_out
def simulate(
    model: Scenario,
    measures: Measures = None,
    *,
    processes: Iterable[Callable[..., Any]] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Estimate measures, with confidence intervals, beside their exact values where there are any.

    A setting that is left out is taken from the scenario's [run] section.
    Raises InputError on bad input. After Ctrl-C, the KeyboardInterrupt's ``result`` has the estimates so far.

    Args:
        model: A Model, a scenario file or a bundled scenario's name.
        measures: The measures, as expressions. By default the scenario's.
        processes: Your own SimPy processes, as functions of (env, plant). They select the SimPy engine.
        replications: Stop after exactly this many runs of each kind.
        precision: Stop when every half-width is within this share of its estimate. By default 0.01.
        budget: The most events to spend.
        method: "auto", "plain" or "rare".
        confidence: The level of the intervals. By default 0.95.
        seed: Fixes the result, whatever ``jobs`` and ``cluster`` are. By default one is drawn.
        engine: "compiled" or "simpy".
        jobs: How many workers. By default all cores.
        cluster: A Dask scheduler's address, client or cluster to run on.
        set: Other values for some parameters.
        exact: False skips the exact values.
        save: A file to write, or several. The ending chooses the form.
        progress: Whether long work is shown on standard error.
    """
    request = Request(measures, options)
    model = as_model(model).with_parameters(request.set)
    resolved = resolve(model).for_measures(request.measures)
    resolved, system, engine = with_processes(resolved, processes, request.choices.get("engine"))
    asked = resolved.measures(request.measures)
    settings = settle(resolved.run, **request.choices | {"engine": engine})
    try:
        known, never = known_beforehand(system, asked, request.exact)
        found = run(system, asked, settings, request.jobs, request.cluster, request.progress, never)
    except ProcessError as error:
        raise error.with_seed(settings.seed) from error.__cause__
    except KeyboardInterrupt as interrupt:
        partial = getattr(interrupt, "result", None)
        if not isinstance(partial, Found):
            raise Interrupted from None
        found = partial
    result = Result(
        model=model,
        parameters=resolved.parameters,
        run=settings.record(found.events, found.stopped) | {"settings": request.arguments(settings)},
        measures=beside_exact(found, known),
        warnings=resolved.warnings_on(asked),
    )
    _judge_claims(result, resolved, asked, found, known)
    conclude(result, request.paths, request.jobs)
    return result


def known_beforehand(
    system: ResolvedSystem, measures: list[Measure], exact: bool
) -> tuple[dict[str, Exact], frozenset[Quantity]]:
    """The exact values that are quickly found, and what they show that a simulation will never see."""
    if not exact:
        return {}, frozenset()
    from simrel.experiments.exact import exact_values, unseeable  # the baselines take a while to load

    known = exact_values(system, measures, quick=True)
    return known, unseeable(system, measures, known)


def beside_exact(found: Found, known: dict[str, Exact]) -> dict[str, Estimate]:
    return found.estimates | {
        key: replace(found.estimates[key], exact=e.value, exact_method=e.method, exact_error=e.error)
        for key, e in known.items()
        if e.value is not None
    }


def _judge_claims(
    result: Result, resolved: Resolved, measures: list[Measure], found: Found, known: dict[str, Exact]
) -> None:
    """Only claims on what was measured anyway are judged."""
    try:
        claims = resolved.claims()
    except InputError as error:  # the estimates stand without them
        claims = []
        result.warnings += error.problems
    keys = {measure.formula: measure.key for measure in measures}
    for claim, key in [(c, keys[c.measure.formula]) for c in claims if c.measure.formula in keys]:
        if key in known and known[key].method:
            result.claims[claim.key] = against_exact(claim, known[key])
        else:
            doubted = key in found.doubted
            result.claims[claim.key] = against_estimate(claim, result[key], result.run["confidence"], doubted)
