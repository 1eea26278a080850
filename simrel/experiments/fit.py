"""Fitting laws to a log of failures."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from simrel.errors import InputError
from simrel.files.manual import explained_in
from simrel.files.observations import read_observations
from simrel.files.samples import FEW_FAILURES
from simrel.model.distributions.likelihood import FAMILIES, Fit, family_of
from simrel.model.problems import clip
from simrel.report.result import CONFIDENCE, Listing, PathLike
from simrel.report.saving import Paths, check_paths

Label = str | int | None


@explained_in("format.md#observed-times")
def fit(
    file: PathLike,
    family: str | Iterable[str] | None = None,
    *,
    column: Label = None,
    failed: Label = None,
    censored: Label = None,
    entry: Label = None,
    since: Label = None,
    count: Label = None,
    sheet: Label = None,
    confidence: float = CONFIDENCE,
    save: Paths = None,
) -> Listing:
    """Fit laws to observed times by maximum likelihood. The answer's ``fits`` has them, the best first.

    Args:
        file: A CSV or Excel table.
        family: One or more of "exponential", "weibull", "lognormal", "gamma" and "loglogistic".
            By default all.
        column: The column of the times of failure, or at which observation ended.
        failed: The column that says whether each unit failed.
        censored: In place of that, the one that says whether it did not.
        entry: The column of the ages at which observation began.
        since: The column of the last times at which the units were seen good.
        count: The column of how many units each row stands for.
        sheet: The workbook's sheet, if there are several.
    """
    paths, name, warnings = check_paths(save), clip(os.fspath(file), 200), list[str]()
    if not 0 < confidence < 1:
        raise InputError("--confidence: must lie between 0 and 1; write 0.95 for 95%")
    families = list(
        dict.fromkeys(map(family_of, [family] if isinstance(family, str) else family or FAMILIES))
    )
    given = {"column": column, "failed": failed, "censored": censored, "entry": entry, "since": since}
    given |= {
        "count": count,
        "sheet": int(sheet) if isinstance(sheet, str) and sheet.isdecimal() and len(sheet) < 3 else sheet,
    }
    data, unit = read_observations(Path(file), given, None, warnings, zero=False)
    fits, refusals = [], dict[str, list[str]]()
    for own in families:
        try:
            fits.append(Fit(own, data))
        except InputError as error:
            refusals.setdefault(str(error), []).append(own)
    if not fits:
        raise InputError(*(f"{name}: {why}" for why in refusals))
    warnings += [f"not fitted: {', '.join(which)}; {why}" for why, which in refusals.items()]
    if data.failures < FEW_FAILURES:
        warnings.append(
            f"with {data.failures:g} failed, the intervals are rough, and the ranking says little"
        )
    times, survival = data.kaplan_meier()
    found = Listing(
        command="fit",
        run={"confidence": confidence, "settings": {"family": family and families, **given}},
        warnings=warnings,
        content={
            "fits": [
                {
                    "family": own.family,
                    "law": own.law(),
                    "log_likelihood": own.log_likelihood,
                    "aic": own.aic,
                    "parameters": own.intervals(confidence),
                }
                for own in sorted(fits, key=lambda own: own.aic)
            ],
            "data": {
                "file": name,
                "units": float(data.counts.sum()),
                "failures": data.failures,
                "longest": float(data.times.max()),
                "time_unit": unit,
            },
            "kaplan_meier": {"times": times.tolist(), "survival": survival.tolist()},
        },
    )
    found.save(*paths)
    return found
