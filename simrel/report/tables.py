"""An outcome's numbers as tables of rounded text."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from simrel.report import digits
from simrel.report.result import Estimate, Result, Study, Trace, Verdict
from simrel.report.rows import Row, estimate_of, point_of, verdict_of

_Entry = tuple[list[str], Estimate, list[str]]


@dataclass
class TextTable:
    """Cells are text. ``numeric`` names the headings of the columns that hold numbers."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    numeric: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)


def of_result(result: Result, curve_points: int | None) -> Iterator[TextTable]:
    claims_tell_all = result.command == "check" and all(e.estimate is None for e in result.values())
    if result.measures and not (claims_tell_all and set(result) <= set(result.claims)):
        entries: list[_Entry] = [([key], found, []) for key, found in _thinned(result, curve_points).items()]
        yield _part_of(_estimates("Measures", ["measure"], entries, [], result.run), len(result))
    if result.claims:
        claims = [([key], claim, result.measures.get(key)) for key, claim in result.claims.items()]
        yield _verdicts(["claim"], claims)


def of_spreads(result: Result) -> TextTable:
    rows = []
    for key, own in result.uncertainty.items():
        low, middle, high = own["quantiles"].values()
        place = digits.place_of(middle, low, high)
        shares = sorted(own["shares"].items(), key=lambda item: -item[1])[:4] if own["sd"] else []
        causes = ", ".join(f"{name} {share:.0%}" for name, share in shares if share >= 0.005)
        rows.append(
            [key, *(digits.rounded(x, place) for x in (low, middle, high)), digits.rough(own["sd"]), causes]
        )
    numeric = ["5% point", "median", "95% point", "sd"]
    return TextTable("Spread", ["measure", *numeric, "shares of the variance"], rows, set(numeric))


def of_study(study: Study, most_rows: int | None) -> TextTable:
    def key(row: Row) -> list[str]:
        return [digits.given(cell) for cell in (*point_of(row, study.varied).values(), row.get("measure"))]

    shown = study.rows
    if most_rows is not None and len(shown) > most_rows:
        shown = sorted(shown, key=lambda row: row.get("verdict") != "disagrees")[:most_rows]
    if study.command == "check":
        claims = [(key(row), verdict_of(row), estimate_of(row)) for row in shown]
        table = _verdicts([*study.varied, "claim"], claims)
    else:
        compared = any(row.get("difference") is not None for row in study.rows)
        trailing = ["difference", f"its {interval_heading(study.run)}"] if compared else []
        entries = [(key(row), estimate_of(row), _difference(row) if compared else []) for row in shown]
        table = _estimates("Points", [*study.varied, "measure"], entries, trailing, study.run)
    return _part_of(table, len(study.rows))


def of_trace(trace: Trace, most_rows: int | None) -> TextTable:
    # Times keep one number of decimals, so that they line up: the fewest that lose nothing, up to 9 digits.
    shown = trace.rows[:most_rows]
    most = max(0, 9 - math.ceil(math.log10(trace.until or 1)))
    decimals = max((len(f"{row[0]:.{most}f}".partition(".")[2].rstrip("0")) for row in shown), default=0)
    rows = [[f"{time:.{decimals}f}", who, what, "up" if up else "DOWN"] for time, who, what, up in shown]
    return _part_of(TextTable("Events", ["time", "who", "what", "system"], rows, {"time"}), len(trace.rows))


def interval_heading(run: Mapping[str, Any]) -> str:
    return f"{digits.percent(run['confidence'])} interval" if run.get("confidence") else "interval"


class _Footnotes:
    """Numbers each different note once."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}

    def mark(self, note: str | None) -> str:
        return f"[{self.numbers.setdefault(note, len(self.numbers) + 1)}]" if note else ""

    def lines(self) -> list[str]:
        return [f"[{number}] {note}" for note, number in self.numbers.items()]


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


def _estimates(
    title: str,
    leading: list[str],
    entries: list[_Entry],
    trailing: list[str],
    run: Mapping[str, Any],
) -> TextTable:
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
            ("DISAGREES with exact" if found.converged else "misses exact,") if found.conflicts else "",
            "not converged" if in_doubt(found) else "",
            notes.mark(found.note),
        ]
        rows.append([*before, *cells, *after, " ".join(filter(None, remarks))])
    table = TextTable(
        title, [*leading, *middle, *trailing, "note"], rows, {*middle, *trailing}, notes.lines()
    )
    return _without_empty_notes(table)


def in_doubt(found: Estimate) -> bool:
    return not found.converged and any(v is not None for v in (found.estimate, found.low, found.high))


def _verdicts(leading: list[str], entries: Sequence[tuple[list[str], Verdict, Estimate | None]]) -> TextTable:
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
    return _without_empty_notes(TextTable("Claims", headings, rows, numeric, notes.lines()))


def _without_empty_notes(table: TextTable) -> TextTable:
    if not any(row[-1] for row in table.rows):
        table.headings, table.rows = table.headings[:-1], [row[:-1] for row in table.rows]
    return table


def _difference(row: Row) -> list[str]:
    value, low, high = (row.get(f"difference{end}") for end in ("", "_low", "_high"))
    place = digits.place_of(value, low, high)
    return [digits.rounded(value, place), digits.interval(low, high, place)]


def _part_of(table: TextTable, total: int) -> TextTable:
    if len(table.rows) < total:
        table.notes.append(f"{len(table.rows):,} of {total:,} rows are shown; a saved .csv or .json has all.")
    return table
