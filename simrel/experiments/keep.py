"""Saving what a command found, with the one thing that a report needs and the command did not measure."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from simrel.errors import InputError, Interrupted
from simrel.report.result import Estimate, Outcome, PathLike, Result
from simrel.report.saving import check_paths, save

# A ranking of causes needs far less precision than a published number.
PRECISION = 0.05
BUDGET = {"compiled": 20_000_000, "simpy": 200_000}
MOST_CAUSES = 2000


def keep(outcome: Outcome, paths: PathLike | Iterable[PathLike] | None, jobs: int | None = None) -> None:
    """Save the outcome. For an HTML report, first find what causes the down time.

    That is a run of its own, so the other numbers are the same whether a report is saved or not.
    """
    checked = check_paths(paths, outcome.kind)
    reports = [path for path in checked if path.suffix.lower() == ".html"]
    try:
        if reports and isinstance(outcome, Result) and not outcome.causes:
            outcome.causes = _causes(outcome, jobs)
    except KeyboardInterrupt:
        raise Interrupted(outcome) from None
    finally:
        save(outcome, checked)


def _causes(result: Result, jobs: int | None) -> dict[str, Estimate]:
    from simrel.experiments.simulate import simulate
    from simrel.model.resolve import resolve

    if result.model is None or result.run.get("stopped") == "interrupted":
        return {}
    if result.solution and result.solution.value is None:
        return {}
    system = resolve(result.model).system
    names = [part.name for part in system.parts] + [shock.name for shock in system.shocks]
    if len(names) > MOST_CAUSES:
        note = (
            f"With over {MOST_CAUSES:,} components this is not found unasked: measure downtime_share(NAME)."
        )
        return {names[0]: Estimate(note=note)}
    keys = {name: f"downtime_share({name})" for name in names}
    if all(key in result for key in keys.values()):
        return {name: result[key] for name, key in keys.items()}
    engine = result.run.get("engine") or "compiled"
    try:
        shares = simulate(
            result.model,
            measures=list(keys.values()),
            precision=PRECISION,
            budget=BUDGET[engine],
            confidence=result.run.get("confidence"),
            seed=result.run.get("seed") or 0,
            engine=engine,
            jobs=jobs,
            exact=False,
        )
    except InputError as error:  # such as a loop in zero time, which an exact solver may have got round
        return {name: Estimate(note=str(error)) for name in names}
    # No flag reaches this run, so its notes must not advise one.
    notes = {key: found.note and found.note.replace("; raise --budget", "") for key, found in shares.items()}
    return {name: replace(shares[key], note=notes[key]) for name, key in keys.items()}
