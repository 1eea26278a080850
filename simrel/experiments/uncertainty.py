"""What doubt about the parameters does to the measures."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np

from simrel import limits
from simrel.errors import InputError
from simrel.estimators.quantities import Floats
from simrel.estimators.sensitivity import spread
from simrel.experiments.grid import Grid
from simrel.experiments.options import Measures, Options, Request, spelt_out
from simrel.experiments.sweep import run_design
from simrel.experiments.sweep.design import read_design
from simrel.experiments.sweep.folder import read_manifest
from simrel.files.samples import data_calls
from simrel.files.scenario import Model, Scenario, as_model, from_data, without_claims
from simrel.model.distributions.likelihood import Fit, family_of
from simrel.model.distributions.observations import Observations
from simrel.model.expressions.syntax import Call, canonical
from simrel.model.fields import edited
from simrel.model.resolve import resolve
from simrel.report.result import Estimate, PathLike, Result
from simrel.report.rows import estimate_of, point_of
from simrel.simulation.settings import settle

DRAWS, SCRAMBLES, FEWEST = 1024, 8, 16
PRECISION = 0.05  # of each draw, whose errors average out
LEVELS = ("0.05", "0.5", "0.95")
MOST_UNSETTLED, MOST_NOISE = 0.05, 0.5


class UncertainInput(NamedTuple):
    """A parameter, or a fitted law: how many uniform numbers a draw of it takes, and its value from them."""

    size: int
    draw: Callable[[Floats], Any]


@spelt_out
def uncertainty(
    model: Scenario,
    measures: Measures = None,
    *,
    draws: int = DRAWS,
    out: PathLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """Draw the parameters of [uncertain] and of every fitted law, and find how each measure spreads.

    The estimates are means over the draws. ``uncertainty`` has each measure's ``sd``, ``quantiles`` and
    ``shares``.

    Args:
        draws: How many sets of parameters. A power of two is best.
        out: A folder in which each draw is kept as it finishes, so that the same call resumes.
        precision: That of each draw that has to be simulated. By default 0.05.
    """
    request, given = Request(measures, options, coming=out), as_model(model)
    given = given.with_parameters(request.set)
    resolved = resolve(given)
    if (
        isinstance(draws, bool)
        or not isinstance(draws, int | np.integer)
        or not FEWEST <= draws <= limits.SWEEP_POINTS
    ):
        raise InputError(f"--draws: give a whole number from {FEWEST} to {limits.SWEEP_POINTS:,}")
    varied, inputs = _inputs(given)
    fixed = {canonical(name) for name in request.set}
    inputs = {name: own for name, own in inputs.items() if canonical(name) not in fixed}
    if not inputs:
        raise InputError(
            "nothing is in doubt; use `fit(…)`, or give a parameter a law under [uncertain], as in "
            'mtbf = "lognormal(median=2000, error_factor=3)"'
        )
    if not request.choices.keys() & {"precision", "replications"} and not (
        resolved.run.precision or resolved.run.replications
    ):
        request.choices["precision"] = PRECISION
    if (
        out is not None
        and resolved.run.seed is None
        and (earlier := read_manifest(Path(os.path.expanduser(out))))
    ):
        request.choices.setdefault("seed", earlier["settings"].get("seed"))
    settings = settle(resolved.run, **request.choices)
    request.choices["seed"] = settings.seed
    uniforms = _sobol(int(draws), {name: own.size for name, own in inputs.items()}, settings.seed)
    points = [{name: own.draw(uniforms[name][n]) for name, own in inputs.items()} for n in range(draws)]
    study, fault = run_design(
        read_design(Grid(varied, points, {}, []), None, {}), request, out, independent=True
    )
    if fault:
        raise RuntimeError(fault)
    if study.run.get("stopped") == "interrupted":
        raise KeyboardInterrupt
    result = Result(
        command="uncertainty",
        model=given,
        parameters=resolved.parameters,
        run=study.run | {"settings": request.arguments(settings) | {"draws": int(draws)}},
        warnings=list(resolved.warnings),
    )
    by_point: dict[str, dict[tuple[Any, ...], Estimate]] = {}
    for row in study.rows:
        by_point.setdefault(row["measure"], {})[tuple(point_of(row, study.varied).values())] = estimate_of(
            row
        )
    for measure in resolved.for_measures(request.measures).measures(request.measures):
        own = by_point.get(measure.key, {})
        found = [own.get(tuple(point.values()), Estimate()) for point in points]
        mean, doubt = _summary(found, uniforms, settings.confidence, measure.probability)
        result.measures[measure.key] = Estimate(**mean, curve=measure.curve, at=measure.at)
        result.uncertainty[measure.key] = doubt
    result.save(*request.paths)
    return result


def _inputs(model: Model) -> tuple[Model, dict[str, UncertainInput]]:
    """The model with a parameter for each fitted law, and all that is to be drawn."""
    inputs = {
        name: UncertainInput(1, lambda u, law=law: float(law.ppf(u[0])))  # type: ignore[misc]
        for name, law in resolve(model).uncertain.items()
    }
    names: dict[str, str] = {}
    added: dict[str, str] = {}

    def named(value: Any, path: tuple[Any, ...]) -> Any:
        if not (isinstance(value, str) and len(path) > 1):
            return value
        for call in data_calls(value):
            law = dict(call.keywords).get("law")
            if call.name.lower() == "fit" and isinstance(law, Call):
                text = value[slice(*call.span)]
                if text not in names:  # one log fitted twice is one doubt
                    whole = path[0] == "parameters" and text == value.strip()
                    name = path[1] if whole else "_".join(key for key in path[1:] if isinstance(key, str))
                    while not whole and name in {*added, *resolve(model).names}:
                        name += "_fit"
                    fitted = Fit(family_of(law.name), Observations.of(dict(call.keywords)))
                    names[text], inputs[name] = name, UncertainInput(fitted.likelihood.size, fitted.drawn)
                    added[name] = fitted.law()
                value = value[: call.span[0]] + names[text] + value[call.span[1] :]
        return value

    data = edited({"parameters": {}} | without_claims(model), named)  # the parameters first
    data["parameters"] |= added
    return from_data(data), inputs


def _sobol(draws: int, sizes: dict[str, int], seed: int) -> dict[str, Floats]:
    """Draw n belongs to the scramble n mod SCRAMBLES, so more draws extend fewer."""
    from scipy.stats import qmc

    points = np.empty((draws, sum(sizes.values())))
    with warnings.catch_warnings(action="ignore"):  # that powers of two are best
        for n in range(SCRAMBLES):
            engine = qmc.Sobol(points.shape[1], bits=52, rng=np.random.default_rng([seed, n]))
            points[n::SCRAMBLES] = engine.random(len(points[n::SCRAMBLES]))
    columns = np.split(points.clip(2.0**-53, 1 - 2.0**-53), np.cumsum(list(sizes.values()))[:-1], axis=1)
    return dict(zip(sizes, columns, strict=True))


def _summary(
    found: list[Estimate], uniforms: dict[str, Floats], confidence: float, probability: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of the mean's Estimate, and the spread."""
    from scipy.stats import t

    values = np.array([math.nan if own.value is None else own.value for own in found])
    if len(missing := np.flatnonzero(~np.isfinite(values))):
        why = found[missing[0]].note or "it is infinite, or the model is not valid"
        cause = f"it has no value at {len(missing):,} of {len(found):,} draws ({why})"
        return {"note": f"{cause}; narrow the laws that are drawn from"}, {
            "sd": None,
            "quantiles": dict.fromkeys(LEVELS),
            "shares": dict.fromkeys(uniforms),
        }
    simulated = [own.exact is None for own in found]
    errors = np.array([own.std_error or 0.0 for own in found]) * simulated
    own = spread(values, errors, uniforms)
    mean, means = float(values.mean()), [values[n::SCRAMBLES].mean() for n in range(SCRAMBLES)]
    error = float(np.std(means, ddof=1)) / math.sqrt(SCRAMBLES)
    arm, ends = (
        float(t.ppf((1 + confidence) / 2, SCRAMBLES - 1)) * error,
        (0.0, 1.0) if probability else (-math.inf, math.inf),
    )
    unsettled = [draw for draw in found if draw.exact is None and not draw.converged and draw.note]
    note = None
    if len(unsettled) > MOST_UNSETTLED * len(found):
        note = f"{len(unsettled):,} draws are in doubt: {unsettled[0].note}"
    elif np.max((values - mean) ** 2) > 0.5 * np.sum((values - mean) ** 2) > 0:
        note = "one draw holds most of the variance, so the moments are unsure; go by the quantiles"
    elif own.noise > MOST_NOISE:
        note = "the sampling error exceeds the spread, which is therefore rough; ask for a finer --precision"
    method = f"the mean over {len(found):,} scrambled Sobol points, "
    method += f"of which {sum(simulated):,} were simulated" if any(simulated) else "each solved exactly"
    percentiles = np.quantile(own.values, np.arange(1, 100) / 100, method="hazen").clip(*ends).tolist()
    fields = {
        "estimate": mean,
        "low": max(mean - arm, ends[0]),
        "high": min(mean + arm, ends[1]),
        "std_error": error,
    }
    return fields | {"converged": note is None, "note": note, "method": method, "replications": len(found)}, {
        "sd": own.sd,
        "quantiles": {level: percentiles[round(100 * float(level)) - 1] for level in LEVELS},
        "shares": own.shares,
        "percentiles": percentiles,
    }
