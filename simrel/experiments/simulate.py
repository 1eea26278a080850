"""Estimating a model's measures by simulation."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from simrel.errors import Interrupted
from simrel.experiments.keep import keep
from simrel.experiments.runs import Found, run
from simrel.experiments.settings import check_jobs, settle
from simrel.files.scenario import Scenario, as_model
from simrel.model.resolve import resolve
from simrel.report.result import PathLike, Result, plain
from simrel.report.saving import check_paths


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
    known: dict[str, Any] = {}

    def result(found: Found) -> Result:
        estimates = dict(found.estimates)
        for key, baseline in known.items():
            if baseline.value is not None:
                estimates[key] = replace(
                    estimates[key],
                    exact=baseline.value,
                    exact_method=baseline.method,
                    exact_error=baseline.error,
                )
        overrides = {name: plain(value) for name, value in (set or {}).items()}
        again = {"measures": texts, **settings.arguments(), "exact": exact, "set": overrides or None}
        made: dict[str, Any] = {
            "seed": settings.seed,
            "engine": settings.engine,
            "confidence": settings.confidence,
        }
        made |= {"events": found.events, "stopped": found.stopped, "settings": again}
        return Result(
            "run", resolved.model, resolved.parameters, made, estimates, warnings=list(resolved.warnings)
        )

    try:
        if exact:
            from simrel.experiments.exact import exact_values

            known = exact_values(resolved.system, asked, quick=True)
        answer = result(run(resolved.system, asked, settings, jobs, cluster, progress))
    except KeyboardInterrupt as interrupt:
        found = getattr(interrupt, "result", None)
        partial = result(found) if isinstance(found, Found) else None
        if partial is not None:
            keep(partial, paths, jobs)
        raise Interrupted(partial) from None
    keep(answer, paths, jobs)
    return answer
