"""The rows of a study's table: one for each point and measure."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from simrel.report.result import Estimate, Verdict, plain

Row = dict[str, Any]
FEW = 4  # points at which a report shows the causes of down time

# The columns that a study's table may have after its parameters, in their order.
ESTIMATE_COLUMNS = ("measure", "estimate", "low", "high", "std_error", "exact", "converged", "note")
VERDICT_COLUMNS = ("claimed", "found", "difference", "tolerance", "verdict", "against")
DIFFERENCE_COLUMNS = ("difference_low", "difference_high", "difference_std_error")
STUDY_COLUMNS = (*ESTIMATE_COLUMNS, *VERDICT_COLUMNS, *DIFFERENCE_COLUMNS, "curve", "at", "method")
KEPT = (*ESTIMATE_COLUMNS[1:], "curve", "at", "method")  # what a row holds of an Estimate


def column_of(parameter: str) -> str:
    """A varied parameter's column in a study's table."""
    return f"parameter_{parameter}" if parameter in STUDY_COLUMNS else parameter


def study_row(
    point: Mapping[str, Any], key: str | None, estimate: Estimate, verdict: Verdict | None = None
) -> Row:
    """The row of one measure, and of the claim on it, at one point."""
    row = {column_of(name): plain(value) for name, value in point.items()}
    row["measure"] = key
    row.update((column, getattr(estimate, column)) for column in ESTIMATE_COLUMNS[1:])
    if verdict is not None:
        row.update((column, getattr(verdict, column)) for column in VERDICT_COLUMNS)
        row["note"] = verdict.note or estimate.note
    if estimate.curve is not None:
        row.update(curve=estimate.curve, at=estimate.at)
    if estimate.method is not None:
        row["method"] = estimate.method
    return row


def estimate_of(row: Row) -> Estimate:
    return Estimate(**_known(row, KEPT))


def verdict_of(row: Row) -> Verdict:
    return Verdict(**_known(row, (*VERDICT_COLUMNS, "note")))


def _known(row: Row, columns: Iterable[str]) -> Row:
    return {column: row[column] for column in columns if row.get(column) is not None}


def point_of(row: Row, varied: Sequence[str]) -> dict[str, Any]:
    return {name: row.get(column_of(name)) for name in varied}


def few_points(rows: Iterable[Row], varied: Sequence[str]) -> list[list[Row]]:
    """The rows of the first point, of the last, and of some at even steps between them."""
    grouped: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        grouped.setdefault(tuple(point_of(row, varied).values()), []).append(row)
    points = list(grouped.values())
    if len(points) <= FEW:
        return points
    return [points[round(n * (len(points) - 1) / (FEW - 1))] for n in range(FEW)]
