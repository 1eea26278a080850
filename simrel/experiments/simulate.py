"""Estimating a model's measures by simulation."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from simrel.errors import InputError, Interrupted
from simrel.experiments.keep import keep
from simrel.experiments.runs import Found, run
from simrel.experiments.settings import Settings, check_jobs, settle
from simrel.files.scenario import Scenario, as_model
from simrel.model.resolve import Resolved, resolve
from simrel.model.terms import Measure, Quantity
from simrel.report.result import PathLike, Result, plain
from simrel.report.saving import check_paths

if TYPE_CHECKING:
    from simrel.experiments.exact import Exact


def simulate(
    model: Scenario,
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
) -> Result:
    """Estimate measures, with confidence intervals, beside their exact values where there are any.

    ``model`` is a Model, a scenario file or a bundled scenario's name, and ``set`` overrides its parameters.
    A setting that is left out is taken from its [run] section. The run stops after exactly ``replications``
    runs of each kind, or else when every half-width is within ``precision`` of its estimate or ``budget``
    events are spent. The ``seed`` fixes the result, whatever ``jobs`` and ``cluster`` are.

    Raises InputError on bad input. Ctrl-C raises Interrupted, whose ``result`` has the estimates so far.
    """
    resolved = resolve(as_model(model).with_parameters(set))
    texts = None if measures is None else [measures] if isinstance(measures, str) else list(measures)
    asked = resolved.measures(texts or None)
    settings = settle(
        resolved.run,
        replications=replications,
        precision=precision,
        budget=budget,
        method=method,
        confidence=confidence,
        seed=seed,
        engine=engine,
    )
    jobs, paths = check_jobs(jobs), check_paths(save)
    overrides = {name: plain(value) for name, value in (set or {}).items()}
    again = {"measures": texts, **settings.arguments(), "exact": exact, "set": overrides or None}
    known: dict[str, Exact] = {}
    never: frozenset[Quantity] = frozenset()
    try:
        if exact:
            from simrel.experiments.exact import exact_values, unseeable  # the baselines take a while to load

            known = exact_values(resolved.system, asked, quick=True)
            never = unseeable(resolved.system, asked, known)
        found = run(resolved.system, asked, settings, jobs, cluster, progress, never)
    except KeyboardInterrupt as interrupt:
        partial = getattr(interrupt, "result", None)
        if not isinstance(partial, Found):
            raise Interrupted() from None
        found = partial
    result = _result(resolved, asked, settings, found, known)
    result.run["settings"] = again
    keep(result, paths, jobs)
    if found.stopped == "interrupted":
        raise Interrupted(result)
    return result


def _result(
    resolved: Resolved, measures: list[Measure], settings: Settings, found: Found, known: dict[str, Exact]
) -> Result:
    estimates = dict(found.estimates)
    for key, baseline in known.items():
        if baseline.value is not None:
            estimates[key] = replace(
                estimates[key], exact=baseline.value, exact_method=baseline.method, exact_error=baseline.error
            )
    made = {"seed": settings.seed, "engine": settings.engine, "confidence": settings.confidence}
    record = {**made, "events": found.events, "stopped": found.stopped}
    result = Result(
        "run", resolved.model, resolved.parameters, record, estimates, warnings=[*resolved.warnings]
    )
    try:
        claims = resolved.claims()
    except InputError as error:  # the estimates stand without them
        claims = []
        result.warnings += error.problems
    # Only claims on what was measured anyway are judged.
    keys = {measure.formula: measure.key for measure in measures}
    for claim, key in [(c, keys[c.measure.formula]) for c in claims if c.measure.formula in keys]:
        from simrel.experiments.check import against_estimate, against_exact

        if key in known and known[key].method:
            result.claims[claim.key] = against_exact(claim, known[key])
        else:
            doubted = key in found.doubted
            result.claims[claim.key] = against_estimate(claim, estimates[key], settings.confidence, doubted)
    return result
