"""What is shown of an outcome: its tables, and sentences on them. The terminal, LaTeX and HTML set this."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from simrel.report import digits, listings, tables
from simrel.report.result import (
    Estimate,
    Listing,
    Outcome,
    Result,
    Solution,
    Study,
    Trace,
)
from simrel.report.rows import Row, estimate_of, point_of
from simrel.report.tables import TextTable, in_doubt, interval_heading

_STOPS = {
    "precision": "Stopped at the precision asked for",
    "replications": "Stopped after the replications asked for",
    "budget": "Stopped at the budget of events, short of the precision asked for",
    "doubt": "Stopped because more running would not help; the notes say why",
    "interrupted": "Interrupted: this is what had been found by then",
}


@dataclass
class Page:
    """An outcome as a reader sees it, in any format.

    ``alerts`` are what must not be overlooked; ``findings`` answer the question that was asked.
    """

    title: str
    parameters: str = ""
    tables: list[TextTable] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def lay_out(outcome: Outcome, most_rows: int | None = None, curve_points: int | None = None) -> Page:
    """``most_rows`` shortens the table of a study or a trace, and ``curve_points`` each curve of a result."""
    varied = outcome.varied if isinstance(outcome, Study) else []
    if isinstance(outcome, Result) and outcome.solution:
        varied = [outcome.solution.parameter]
    fixed = [f"{name} = {digits.given(v)}" for name, v in outcome.parameters.items() if name not in varied]
    page = Page(
        title=(outcome.model and outcome.model.name) or "",
        parameters=_listed(fixed, 30),
        warnings=list(outcome.warnings),
    )
    if isinstance(outcome, Result):
        _result(page, outcome, curve_points)
    elif isinstance(outcome, Study):
        _study(page, outcome, most_rows)
    elif isinstance(outcome, Listing):
        listings.shown_by(outcome.command).fill(page, outcome, most_rows)
    elif isinstance(outcome, Trace):
        page.tables.append(tables.of_trace(outcome, most_rows))
    if unit := time_unit(outcome):
        page.methods.append(f"Unit of time: {unit}.")
    simulated = isinstance(outcome, Trace) or outcome.run.get("events") or outcome.run.get("stopped")
    if simulated and (line := _how_run(outcome.run)):
        page.methods.append(line)
    return page


def time_unit(outcome: Outcome) -> str:
    return (outcome.model and outcome.model.time_unit) or ""


def _result(page: Page, result: Result, curve_points: int | None) -> None:
    page.tables += tables.of_result(result, curve_points)
    if result.uncertainty:
        _spreads(page, result)
    if result.claims:
        _count_verdicts(page, [claim.verdict for claim in result.claims.values()], result.run)
    if result.solution:
        _solution(page, result.solution, result.run)
    _warn_of_doubt(page, ((found.curve or key, found) for key, found in result.items()))
    uncertain = {key: found for key, found in result.items() if found.low is None or found.low != found.high}
    page.methods += _grouped("Estimated", uncertain, lambda estimate: estimate.method)
    page.methods += _grouped("Exact", result.measures, lambda estimate: estimate.exact_method)
    errors = [e.exact_error / abs(e.exact) for e in result.values() if e.exact_error and e.exact]
    if errors and max(errors) > 0:
        page.methods.append(f"The exact values have a relative error of at most {max(errors):.0e}.")


def _spreads(page: Page, result: Result) -> None:
    page.tables[0].title = "Means over the draws"
    page.tables[0].notes.append("These intervals are of the mean over the draws, and do not show the spread.")
    page.tables.insert(0, tables.of_spreads(result))
    for key, own in list(result.uncertainty.items())[:1]:
        if own["sd"] and len(own["shares"]) > 1:
            name, share = max(own["shares"].items(), key=lambda item: item[1])
            page.findings.append(
                f"Most worth measuring better: {name}, with {share:.0%} of the variance of {key}."
            )


def _count_verdicts(page: Page, verdicts: list[str], run: Mapping[str, Any]) -> None:
    counts = Counter(verdicts)
    tally = ", ".join(
        f"{counts[word]} {word}" for word in ("proved", "agrees", "disagrees", "undecided") if counts[word]
    )
    if counts["disagrees"]:
        page.alerts.append(f"REFUTED. Verdicts: {tally}.")
        page.methods.append(
            "A formula may rest on other assumptions than the model's, such as `direct_return` or "
            "`when_down`; `simrel states` and `simrel trace` show what the model does."
        )
    elif tally:
        page.findings.append(f"Verdicts: {tally}.")
    if digits.is_number(chance := run.get("false_alarm")):
        page.findings.append(f'Chance of a false "disagrees" among them all: {digits.rough(chance)}.')


def _warn_of_doubt(page: Page, estimates: Iterable[tuple[str, Estimate]]) -> None:
    listed = list(estimates)
    if keys := list({key: 0 for key, estimate in listed if estimate.conflicts and estimate.converged}):
        page.alerts.append(
            f"The estimate and the exact value DISAGREE beyond chance for {_listed(keys)}. "
            "One of them is wrong: use neither until a longer run has settled it."
        )
    if keys := list({key: 0 for key, estimate in listed if estimate.conflicts and not estimate.converged}):
        page.findings.append(
            f"The estimate misses the exact value for {_listed(keys)}, but has not converged. "
            "Go by the exact value, or compare them in a longer run."
        )
    if keys := list({key: 0 for key, estimate in listed if in_doubt(estimate)}):
        page.findings.append(f"Not converged (short of the precision, or in doubt): {_listed(keys)}.")


def _solution(page: Page, solution: Solution, run: Mapping[str, Any]) -> None:
    goal = f" ({solution.goal})" if solution.goal else ""
    if solution.value is None:
        bounds = " between {} and {}".format(*map(digits.given, solution.between)) if solution.between else ""
        said = "was found before the interrupt" if run.get("stopped") == "interrupted" else "meets the goal"
        page.alerts.append(f"No value of {solution.parameter}{bounds} {said}{goal}.")
        if solution.reachable:
            least, most = map(digits.exact, solution.reachable)
            page.findings.append(f"There, {solution.measure or 'the measure'} ranges from {least} to {most}.")
    else:
        whole = all(v is None or float(v).is_integer() for v in (solution.value, solution.low, solution.high))
        place = None if whole else digits.place_of(solution.value, solution.low, solution.high)
        line = f"Solution: {solution.parameter} = {digits.rounded(solution.value, place)}"
        if solution.low != solution.high:
            line += f", {interval_heading(run)} {digits.interval(solution.low, solution.high, place)}"
        page.findings.append(f"{line}{goal}.")
    if solution.note:
        page.findings.append(_sentence(f"Note: {solution.note}"))
    if solution.method:
        page.methods.append(_sentence(f"Search: {solution.method}"))


def _study(page: Page, study: Study, most_rows: int | None) -> None:
    page.tables.append(tables.of_study(study, most_rows))
    if study.command == "sweep" and study.run.get("events"):
        page.methods.append("The points share their random numbers, so their errors tend to lean one way.")
    _count_verdicts(page, [row["verdict"] for row in study.rows if row.get("verdict")], study.run)
    if study.command == "check" and (unjudged := sum(not row.get("verdict") for row in study.rows)):
        page.findings.append(f"Without a verdict: {unjudged}; the notes say why.")
    _warn_of_doubt(
        page,
        ((f"{row.get('measure')} at ({point_text(row, study)})", estimate_of(row)) for row in study.rows),
    )


def point_text(row: Row, study: Study) -> str:
    return ", ".join(f"{name} = {digits.given(v)}" for name, v in point_of(row, study.varied).items())


def _grouped(
    verb: str, measures: Mapping[str, Estimate], method: Callable[[Estimate], str | None]
) -> list[str]:
    """A line for each method, with the measures that it gave, unless it gave them all."""
    users: dict[str, dict[str, None]] = {}
    for key, estimate in measures.items():
        if name := method(estimate):
            users.setdefault(name, {})[estimate.curve or key] = None
    if len(users) == 1:
        return [_sentence(f"{verb}: {name}") for name in users]
    return [_sentence(f"{verb} ({_listed(list(keys), 4)}): {name}") for name, keys in users.items()]


def _how_run(run: Mapping[str, Any]) -> str:
    stopped = run.get("stopped")
    words = [_sentence(_STOPS.get(stopped, f"Stopped: {stopped}"))] if stopped else []
    facts = [
        f"{run['events']:,} event{'s' * (run['events'] != 1)}" if run.get("events") is not None else "",
        f"{run['engine']} engine" if run.get("engine") else "",
        f"seed {run['seed']}" if run.get("seed") is not None else "",
    ]
    if any(facts):
        words.append(_sentence(", ".join(filter(None, facts))))
    return " ".join(words)


def _listed(items: list[str], most: int = 5) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?", "!")) else f"{text}."
