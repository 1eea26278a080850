"""What is shown of an outcome, in rounded words and tables. The terminal, LaTeX and HTML all set this."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from simrel.report import digits
from simrel.report.result import (
    Estimate,
    Outcome,
    Result,
    Solution,
    Study,
    Trace,
    Verdict,
    column_of,
)

_Entry = tuple[list[str], Estimate, list[str]]
_STOPS = {
    "precision": "Stopped at the precision asked for",
    "replications": "Stopped after the replications asked for",
    "budget": "Stopped at the budget of events, short of the precision asked for",
    "doubt": "Stopped because more running would not help; the notes say why",
    "interrupted": "Interrupted: this is what had been found by then",
}


@dataclass
class Table:
    """Cells are text. ``numeric`` names the headings of the columns that hold numbers."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    numeric: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)


@dataclass
class Page:
    """``alerts`` are what must not be overlooked; ``findings`` answer the question that was asked."""

    title: str
    parameters: str = ""
    tables: list[Table] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Footnotes:
    """Numbers each different note once."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}

    def mark(self, note: str | None) -> str:
        return f"[{self.numbers.setdefault(note, len(self.numbers) + 1)}]" if note else ""

    def lines(self) -> list[str]:
        return [f"[{number}] {note}" for note, number in self.numbers.items()]


def lay_out(outcome: Outcome, most_rows: int | None = None, curve_points: int | None = None) -> Page:
    """``most_rows`` shortens the table of a study or a trace, and ``curve_points`` each curve of a result."""
    assert isinstance(outcome, Result | Study | Trace)
    varied = outcome.varied if isinstance(outcome, Study) else []
    if isinstance(outcome, Result) and outcome.solution:
        varied = [outcome.solution.parameter]
    fixed = [f"{name} = {digits.given(v)}" for name, v in outcome.parameters.items() if name not in varied]
    page = Page(
        title=getattr(outcome.model, "name", None) or "",
        parameters=_listed(fixed, 30),
        warnings=list(outcome.warnings),
    )
    if isinstance(outcome, Result):
        _result(page, outcome, curve_points)
    elif isinstance(outcome, Study):
        _study(page, outcome, most_rows)
    else:
        _trace(page, outcome, most_rows)
    if unit := time_unit(outcome):
        page.methods.append(f"Unit of time: {unit}.")
    simulated = isinstance(outcome, Trace) or outcome.run.get("events") or outcome.run.get("stopped")
    if simulated and (line := _how_run(outcome.run)):
        page.methods.append(line)
    return page


def time_unit(outcome: Outcome) -> str:
    return getattr(getattr(outcome, "model", None), "time_unit", None) or ""


def interval_heading(run: Mapping[str, Any]) -> str:
    return f"{digits.percent(run['confidence'])} interval" if run.get("confidence") else "interval"


def estimate_of(row: Mapping[str, Any]) -> Estimate:
    """The Estimate in a row of a study."""
    names = ("estimate", "low", "high", "std_error", "exact", "exact_error", "note", "curve", "at")
    known = {name: row[name] for name in names if _known(row.get(name))}
    return Estimate(converged=bool(row.get("converged")), **known)


def _known(value: Any) -> bool:
    return value is not None and value == value


def _thinned(result: Result, most: int | None) -> dict[str, Estimate]:
    """The measures, with no more than about this many points of each curve, evenly spread."""
    curves: dict[str, list[str]] = {}
    for key, estimate in result.items():
        if estimate.curve and most:
            curves.setdefault(estimate.curve, []).append(key)
    left_out: set[str] = set()
    for keys in curves.values():
        step = math.ceil((len(keys) - 1) / ((most or 2) - 1)) or 1
        left_out |= set(keys[:-1]) - set(keys[::step])
    return {key: found for key, found in result.items() if key not in left_out or found.conflicts}


def _result(page: Page, result: Result, curve_points: int | None) -> None:
    claims_tell_all = result.command == "check" and all(e.estimate is None for e in result.values())
    if result.measures and not (claims_tell_all and set(result) <= set(result.claims)):
        rows: list[_Entry] = [([key], found, []) for key, found in _thinned(result, curve_points).items()]
        page.tables.append(_estimates("Measures", ["measure"], rows, [], result.run))
        _say_shortened(page.tables[-1], len(result))
    if result.claims:
        claims = [([key], claim, result.measures.get(key)) for key, claim in result.claims.items()]
        page.tables.append(_verdicts(["claim"], claims))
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


def _estimates(
    title: str,
    leading: list[str],
    entries: list[_Entry],
    trailing: list[str],
    run: Mapping[str, Any],
) -> Table:
    """A row for each entry: its leading cells, its estimate, its trailing cells and its remarks."""
    simulated = any(e.estimate is not None or e.low is not None or e.high is not None for _, e, _ in entries)
    solved = any(e.exact is not None for _, e, _ in entries) or not simulated
    middle = (["estimate", interval_heading(run)] if simulated else []) + (["exact"] if solved else [])
    notes, rows = _Footnotes(), []
    for before, found, after in entries:
        place = digits.place_of(found.estimate, found.low, found.high)
        cells = []
        if simulated:
            cells += [digits.rounded(found.estimate, place), digits.interval(found.low, found.high, place)]
        if solved:
            cells.append(digits.exact(found.exact, found.exact_error, place))
        remarks = [
            "DISAGREES with exact" if found.conflicts else "",
            "not converged" if _in_doubt(found) else "",
            notes.mark(found.note),
        ]
        rows.append([*before, *cells, *after, " ".join(filter(None, remarks))])
    table = Table(title, [*leading, *middle, *trailing, "note"], rows, {*middle, *trailing}, notes.lines())
    return _without_empty_notes(table)


def _in_doubt(found: Estimate) -> bool:
    return not found.converged and any(v is not None for v in (found.estimate, found.low, found.high))


def _verdicts(leading: list[str], entries: Sequence[tuple[list[str], Verdict, Estimate | None]]) -> Table:
    notes, rows = _Footnotes(), []
    for before, claim, found in entries:
        if claim.against == "estimate" and found is not None:
            place = digits.place_of(found.estimate, found.low, found.high)
            shown = digits.rounded(claim.found, place)
            claimed = digits.exact(claim.claimed, place=place)
        else:
            # A small difference must be there to see in the digits.
            place = (
                digits.place_of(claim.found, claim.claimed, None) if claim.verdict == "disagrees" else None
            )
            shown, claimed = digits.exact(claim.found, place=place), digits.exact(claim.claimed, place=place)
        verdict = claim.verdict.upper() if claim.verdict == "disagrees" else claim.verdict
        verdict = digits.MISSING if claim == Verdict(note=claim.note) else verdict  # an invalid point
        sizes = [digits.rough(claim.difference), digits.rough(claim.tolerance)]
        against = claim.against or digits.MISSING
        rows.append([*before, claimed, shown, against, *sizes, verdict, notes.mark(claim.note)])
    headings = [*leading, "claimed", "found", "from", "difference", "allowed", "verdict", "note"]
    numeric = {"claimed", "found", "difference", "allowed"}
    return _without_empty_notes(Table("Claims", headings, rows, numeric, notes.lines()))


def _without_empty_notes(table: Table) -> Table:
    if not any(row[-1] for row in table.rows):
        table.headings, table.rows = table.headings[:-1], [row[:-1] for row in table.rows]
    return table


def _count_verdicts(page: Page, verdicts: list[str], run: Mapping[str, Any]) -> None:
    counts = Counter(verdicts)
    tally = ", ".join(
        f"{counts[word]} {word}" for word in ("agrees", "disagrees", "undecided") if counts[word]
    )
    if counts["disagrees"]:
        page.alerts.append(f"REFUTED. Verdicts: {tally}.")
    elif tally:
        page.findings.append(f"Verdicts: {tally}.")
    if digits.is_number(chance := run.get("false_alarm")):
        page.findings.append(f'Chance of a false "disagrees" among them all: {digits.rough(chance)}.')


def _warn_of_doubt(page: Page, estimates: Iterable[tuple[str, Estimate]]) -> None:
    listed = list(estimates)
    if keys := list({key: 0 for key, estimate in listed if estimate.conflicts}):
        page.alerts.append(
            f"The estimate and the exact value DISAGREE beyond chance for {_listed(keys)}. "
            "One of them is wrong: use neither until a longer run has settled it."
        )
    if keys := list({key: 0 for key, estimate in listed if _in_doubt(estimate)}):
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
    def point(row: Mapping[str, Any]) -> list[str]:
        return [digits.given(row.get(column_of(name))) for name in study.varied]

    def key(row: Mapping[str, Any]) -> list[str]:
        return [*point(row), digits.given(row.get("measure"))]

    def where(row: Mapping[str, Any]) -> str:
        values = ", ".join(f"{name} = {value}" for name, value in zip(study.varied, point(row), strict=True))
        return f"{row.get('measure')} at ({values})"

    shown = study.rows
    if most_rows is not None and len(shown) > most_rows:
        shown = sorted(shown, key=lambda row: row.get("verdict") != "disagrees")[:most_rows]
    if study.command == "check":
        claims = [(key(row), _verdict_of(row), estimate_of(row)) for row in shown]
        table = _verdicts([*study.varied, "claim"], claims)
        _count_verdicts(page, [row["verdict"] for row in study.rows if row.get("verdict")], study.run)
    else:
        compared = any(_known(row.get("difference")) for row in study.rows)
        trailing = ["difference", f"its {interval_heading(study.run)}"] if compared else []
        entries = [(key(row), estimate_of(row), _difference(row) if compared else []) for row in shown]
        table = _estimates("Points", [*study.varied, "measure"], entries, trailing, study.run)
    _say_shortened(table, len(study.rows))
    page.tables.append(table)
    _warn_of_doubt(page, ((where(row), estimate_of(row)) for row in study.rows))


def _verdict_of(row: Mapping[str, Any]) -> Verdict:
    names = ("claimed", "found", "difference", "tolerance", "verdict", "against", "note")
    return Verdict(**{name: row[name] for name in names if _known(row.get(name))})


def _difference(row: Mapping[str, Any]) -> list[str]:
    value, low, high = (row.get(f"difference{end}") for end in ("", "_low", "_high"))
    place = digits.place_of(value, low, high)
    return [digits.rounded(value, place), digits.interval(low, high, place)]


def _trace(page: Page, trace: Trace, most_rows: int | None) -> None:
    # Times keep one number of decimals, so that they line up: the fewest that lose nothing, up to 9 digits.
    shown = trace.rows[:most_rows]
    most = max(0, 9 - math.ceil(math.log10(trace.until or 1)))
    decimals = max((len(f"{row[0]:.{most}f}".partition(".")[2].rstrip("0")) for row in shown), default=0)
    rows = [[f"{time:.{decimals}f}", who, what, "up" if up else "DOWN"] for time, who, what, up in shown]
    table = Table("Events", ["time", "who", "what", "system"], rows, {"time"})
    _say_shortened(table, len(trace.rows))
    page.tables.append(table)


def _say_shortened(table: Table, total: int) -> None:
    if len(table.rows) < total:
        table.notes.append(f"{len(table.rows):,} of {total:,} rows are shown; a saved .csv or .json has all.")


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
