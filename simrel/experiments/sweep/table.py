"""A sweep's table. It is made from the journal alone, so a resumed sweep cannot differ from a fresh one."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from simrel.estimators.differences import difference
from simrel.experiments.grid import Point
from simrel.experiments.sweep.design import Design
from simrel.experiments.sweep.folder import PLOT, TABLE, Folder, Journal
from simrel.experiments.sweep.point import Record, key_of
from simrel.model.expressions.terms import Measure
from simrel.model.resolve import Resolved
from simrel.report.result import Estimate, Study
from simrel.report.rows import DIFFERENCE_COLUMNS, KEPT, Row, study_row
from simrel.report.saving import encode
from simrel.simulation.settings import Settings

_STOPS = ("interrupted", "budget", "doubt", "replications", "precision")  # the first that occurs is reported


@dataclass
class SweepTable:
    """Gathers a sweep's points into its table.

    ``first`` is the model at a valid point, and ``arguments`` are those that repeat the sweep.
    """

    design: Design
    first: Resolved
    settings: Settings
    journal: Journal
    arguments: dict[str, Any]

    def study(self, points: list[Point], interrupted: bool = False) -> Study:
        design, journal = self.design, self.journal
        usual = self.first.measures(self.arguments["measures"])
        references = design.references(points) if design.against else points
        table, events, invalid, stops = [], 0, 0, {"interrupted"} if interrupted else set()
        for point, reference in zip(points, references, strict=True):
            if (record := journal.get(key_of(point))) is None:
                continue
            events, invalid = events + record.get("events", 0), invalid + ("invalid" in record)
            stops.add(record.get("stopped", ""))
            made = list(_rows(point, record, usual))
            if design.against:
                other = journal.get(key_of(reference))
                for row in made:
                    _compare(row, record, other, self.settings.confidence)
            table += made
        stopped = next((stop for stop in _STOPS if stop in stops), None)
        warnings = [*design.notices, *self.first.warnings]
        if invalid:
            warnings.append(f"{invalid:,} of {len(points):,} points are invalid; their notes say why")
        return Study(
            model=design.model,
            parameters=design.fixed(self.first),
            run=self.settings.record(events, stopped) | {"settings": self.arguments},
            warnings=warnings,
            varied=design.varied,
            rows=table,
        )

    def publish(self, folder: Folder, study: Study, held: list[Point]) -> None:
        """Write the table and the plot of all the points that the folder holds."""
        whole = study
        if (more := len({*map(key_of, held)}) - len({*map(key_of, self.design.points)})) > 0:
            whole = self.study(held)
            study.warnings.append(f"{folder.path / TABLE} also has {more:,} points from earlier commands")
        folder.write(TABLE, encode(whole, ".csv"))
        folder.write(PLOT, encode(whole, ".png"))


def _rows(point: Point, record: Record, usual: Sequence[Measure]) -> Iterator[Row]:
    """An invalid point has a row for each of the ``usual`` measures too, so that the table stays regular."""
    if "invalid" in record:
        note = f"invalid: {record['invalid']}"
        for measure in usual:
            yield study_row(point, measure.key, Estimate(note=note, curve=measure.curve, at=measure.at))
    for key, values in record.get("measures", {}).items():
        yield study_row(point, sys.intern(key), Estimate(**{n: values[n] for n in KEPT if n in values}))


def _compare(row: Row, record: Record, reference: Record | None, confidence: float) -> None:
    """Add to a row of ``record`` its difference from the same measure at the reference point."""
    row.update(dict.fromkeys(("difference", *DIFFERENCE_COLUMNS)))
    mine = record.get("measures", {}).get(row["measure"], {})
    theirs = (reference or {}).get("measures", {}).get(row["measure"], {})
    if "estimate" not in mine:
        return
    remark = None
    if reference is not None and reference["point"] == record["point"]:
        row.update(dict.fromkeys(("difference", *DIFFERENCE_COLUMNS), 0.0))
    elif "estimate" not in theirs:
        remark = "no difference: the point that it is held against has no value"
    elif found := difference(
        (mine["estimate"], mine.get("influence")), (theirs["estimate"], theirs.get("influence")), confidence
    ):
        row.update(zip(("difference", *DIFFERENCE_COLUMNS), found, strict=True))
        if mine["converged"] and not theirs["converged"]:
            remark = f"at the point that it is held against, {theirs.get('note')}"
    else:
        remark = "no difference: one of the two points has no interval"
    row["note"] = "; ".join(filter(None, (row["note"], remark))) or None
