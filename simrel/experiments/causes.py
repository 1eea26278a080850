"""What a report needs and a command did not measure: causes, cut sets, spreads."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from simrel.errors import InputError
from simrel.model.expressions.arithmetic import leaves
from simrel.model.expressions.terms import InState, Quantity
from simrel.model.resolve import Resolved, resolve
from simrel.report.html.causes import shares_losses, systems
from simrel.report.result import CONFIDENCE, Estimate, Outcome, Result, Study
from simrel.report.rows import Row, estimate_of, few_points, point_of, study_row
from simrel.simulation.settings import settle

# A ranking of causes needs far less precision than a published number.
PRECISION = 0.05
BUDGET = {"compiled": 20_000_000, "simpy": 200_000}
LOSS_COST = 5  # of an event whose loss is shared out, against a plain one
MOST_CAUSES = 2000
BAND_RUNS = 1000
CUT_SETS = 10
AMOUNT = "the shortfall"  # beside the shares of it; no cause has such a name


def add_causes(outcome: Outcome, jobs: int | None) -> None:
    """Find them for a result, or for a few points of a study."""
    if outcome.model is None or outcome.command == "uncertainty":
        return
    if isinstance(outcome, Result) and not (outcome.solution and outcome.solution.value is None):
        resolved = resolve(outcome.model)
        until = _horizon(resolved, outcome)
        losses = shares_losses(outcome.model)
        outcome.causes = _shares(resolved, outcome.measures, outcome.run, jobs, until if losses else None)
        outcome._shortfall = outcome.causes.pop(AMOUNT, None)
        repaired = any(part.can_be_down and part.kind.works for part in resolved.system.parts)
        if until and not losses and not repaired:  # then the long run tells nothing
            outcome._criticalities = _shares(resolved, outcome.measures, outcome.run, jobs, until)
        outcome._cut_sets = _likeliest_cut_sets(resolved, until)
        outcome._bands = _bands(resolved, outcome, jobs)
    elif isinstance(outcome, Study):
        for rows in few_points(filter(_is_valid, outcome.rows), outcome.varied):
            point = point_of(rows[0], outcome.varied)
            measured = {row["measure"]: estimate_of(row) for row in rows}
            try:
                there = resolve(outcome.model.with_parameters(point))
            except InputError:  # the row has only the name of a Python object, or of a file that is gone
                continue
            # A lone cause has it all at every point.
            shares = _shares(there, measured, outcome.run, jobs) if len(_names(there)) > 1 else {}
            shares.pop(AMOUNT, None)
            outcome.causes += [study_row(point, _key(name, there), share) for name, share in shares.items()]


def _horizon(resolved: Resolved, result: Result) -> float | None:
    """The last time that was measured, if nothing was measured in the long run."""
    keys = {own.curve or key for key, own in result.items()}
    try:
        asked = resolved.for_measures(keys).measures(keys)
    except InputError:
        return None
    read = [leaf for own in asked for leaf in leaves(own.formula) if isinstance(leaf, Quantity)]
    times = [own.argument for own in read if own.kind in ("at", "integral") and 0 < own.argument < math.inf]
    return None if any(own.kind == "long_run" for own in read) else max(times, default=None)


def _likeliest_cut_sets(resolved: Resolved, time: float | None) -> dict[str, Any]:
    from simrel.analysis.diagrams.store import Unfit
    from simrel.experiments.cuts import found_in

    telling = len(_names(resolved)) > 1 and not shares_losses(resolved.model)
    try:
        found = found_in(resolved, CUT_SETS, time, quick=True) if telling else {}
    except (Unfit, InputError):
        return {}
    return found if found.get("count") else {}


def _bands(resolved: Resolved, result: Result, jobs: int | None) -> dict[str, list[list[float | None]]]:
    """For each curve of windows, such as years: its 10th, 50th and 90th percentiles among histories."""
    from simrel.simulation import runs

    found = {}
    for curve in dict.fromkeys(own.curve for own in result.values() if own.curve):
        text = str(resolved.model.measures.get(curve, curve))
        if (
            re.search(r"\bover\s*=", text)
            and "reliability" not in text
            and result.run.get("engine") != "simpy"
        ):
            with suppress(InputError):  # it is a spread already
                asked = resolved.measures(f"quantile({curve}, {p})" for p in (0.1, 0.5, 0.9))
                settings = settle(resolved.run, replications=BAND_RUNS, seed=result.run.get("seed", 0))
                values = [
                    own.value for own in runs.run(resolved.system, asked, settings, jobs).estimates.values()
                ]
                found[curve] = [values[n * len(values) // 3 : (n + 1) * len(values) // 3] for n in range(3)]
    return found


def _is_valid(row: Row) -> bool:
    return any(row.get(column) is not None for column in ("estimate", "exact"))


def _names(resolved: Resolved) -> list[str]:
    """A component that is never down is a cause only if `up` reads it, or it acts on others."""
    system = resolved.system
    read = {leaf.part for leaf in leaves(system.up) if isinstance(leaf, InState)}
    parts = [
        p
        for p in system.parts
        if p.can_be_down or p.name in read or any(e.actions or e.name for e in p.kind.edges)
    ]
    names = (part.component for part in parts if not part.auxiliary)
    return [*dict.fromkeys(names), *(shock.name for shock in system.shocks), *resolved.model.shutdowns]


def _key(name: str, resolved: Resolved, until: float | None = None) -> str:
    if until is None:
        return f"{'loss' if shares_losses(resolved.model) else 'downtime'}_share({name})"
    return f"{'loss_share' if shares_losses(resolved.model) else 'criticality'}({name}, {until!r})"


def _shares(
    resolved: Resolved,
    measured: Mapping[str, Estimate],
    run: Mapping[str, Any],
    jobs: int | None,
    until: float | None = None,
) -> dict[str, Estimate]:
    """Of the loss or the down time. With a time and no production, each unit's criticality then."""
    from simrel.experiments.exact import exact_values
    from simrel.simulation import runs  # a trace on SimPy has no need of the estimators

    names, model = _names(resolved), resolved.model
    if losses := shares_losses(model):
        modes = [f"{name}.{mode}" for name, own in model.components.items() for mode in own.modes or ()]
        names += [*systems(model), *modes] if len(names) + len(modes) <= MOST_CAUSES else []
    elif until:
        names = resolved.equipment
    if len(names) > MOST_CAUSES:
        key = _key("NAME", resolved, until)
        return {names[0]: Estimate(note=f"With over {MOST_CAUSES:,} components, measure {key} to find this.")}
    keys = {name: _key(name, resolved, until) for name in names}
    if all(key in measured for key in keys.values()):
        return {name: replace(measured[key], at=until) for name, key in keys.items()}
    if losses and "shortfall" not in resolved.names:
        keys[AMOUNT] = f"total(shortfall, {until!r}) / {until!r}" if until else "average(shortfall)"
    engine = run.get("engine", "compiled")
    choices = {"confidence": run.get("confidence", CONFIDENCE), "seed": run.get("seed", 0), "engine": engine}
    if losses and not any("split" in (own.method or "") for own in measured.values()):
        choices["method"] = "plain"  # the loss is not rare, and a rare share of it does not matter
    settings = settle(
        resolved.run, precision=PRECISION, budget=BUDGET[engine] // (LOSS_COST if losses else 1), **choices
    )
    try:
        asked = resolved.measures(keys.values())
        known = exact_values(resolved.system, asked, quick=True) if until and not losses else {}
        found = {own.key: known[own.key].estimate(own) for own in asked if known and known[own.key].method}
        if rest := [own for own in asked if own.key not in found]:
            found |= runs.run(resolved.system, rest, settings, jobs).estimates
    except InputError as error:  # such as a loop in zero time, which an exact solver may have got round
        return {name: Estimate(note=str(error)) for name in names}
    # No flag reaches this run, so its notes must not advise one.
    return {
        name: replace(share, at=until, note=share.note and share.note.replace("; raise --budget", ""))
        for name, key in keys.items()
        for share in [found[key]]
    }
