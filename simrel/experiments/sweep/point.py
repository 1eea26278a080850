"""One point of a sweep: from parameter values to the record that the journal keeps, and on to table rows."""

from __future__ import annotations

import functools
import sys
import threading
import traceback
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from simrel.errors import InputError
from simrel.estimators.differences import difference
from simrel.experiments import grid
from simrel.experiments.runs import run
from simrel.experiments.settings import Settings
from simrel.experiments.workers import ClusterError
from simrel.files.scenario import Model
from simrel.model.resolve import RunKeys, resolve
from simrel.model.terms import Measure, Quantity
from simrel.report.result import DIFFERENCE_COLUMNS, ESTIMATE_COLUMNS, Estimate, study_row

Record = dict[str, Any]
_KEPT = (*ESTIMATE_COLUMNS[1:], "curve", "at")


def key_of(point: Mapping[str, Any]) -> str:
    """A point's name in the journal. The order of the parameters does not count."""
    return "; ".join(f"{name}={grid.identity(point[name])}" for name in sorted(point))


class _OneThread:
    """Linear algebra rounds differently on other numbers of threads, and workers have fewer.

    The limit is the process's, so it is lifted only when the last thread has left.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    @functools.cached_property
    def _libraries(self) -> Any:
        import scipy.linalg  # noqa: F401  it must be loaded to be found
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit = self._libraries.limit(limits=1)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


_ONE_THREAD = _OneThread()


@dataclass
class Runner:
    """All that a worker needs. ``files`` maps values that name a file to the same with its data in."""

    model: Model
    measures: list[str] | None
    settings: Settings
    run_keys: RunKeys
    exact: bool
    files: dict[str, str] = field(default_factory=dict)
    progress: Any = False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "progress": False}

    def __call__(self, point: grid.Point, jobs: int = 1, cluster: Any = None, /) -> Record:
        try:
            with _ONE_THREAD:
                return self._measure(point, jobs, cluster)
        except ClusterError:
            raise
        except InputError as error:
            return {"invalid": "; ".join(error.problems)}
        except Exception:  # one point must not cost the night's work on the others
            if cluster is not None:
                raise
            return {"fault": traceback.format_exc()}

    def _measure(self, point: grid.Point, jobs: int, cluster: Any) -> Record:
        resolved = resolve(self.model.with_parameters(written_out(point, self.files)))
        if resolved.run != self.run_keys:
            raise InputError("[run] depends on a varied parameter, but all points must share their settings")
        measures = resolved.measures(self.measures)
        exact = {}
        never: frozenset[Quantity] = frozenset()
        if self.exact:
            from simrel.experiments.exact import exact_values, unseeable

            known = exact_values(resolved.system, measures, True)
            exact = {key: found.value for key, found in known.items()}
            never = unseeable(resolved.system, measures, known)
        found = run(resolved.system, measures, self.settings, jobs, cluster, self.progress, never)
        kept = {}
        for key, estimate in found.estimates.items():
            values = {name: getattr(estimate, name) for name in _KEPT}
            values |= {"exact": exact.get(key), "influence": found.influence(key)}
            kept[key] = {name: value for name, value in values.items() if value is not None}
        return {"events": int(found.events), "stopped": found.stopped, "measures": kept}


def written_out(point: grid.Point, files: Mapping[str, str]) -> grid.Point:
    return {name: files.get(item, item) if isinstance(item, str) else item for name, item in point.items()}


def rows(point: grid.Point, record: Record, usual: Sequence[Measure]) -> Iterator[dict[str, Any]]:
    """An invalid point has a row for each of the ``usual`` measures too, so that the table stays regular."""
    if "invalid" in record:
        note = f"invalid: {record['invalid']}"
        for measure in usual:
            yield study_row(point, measure.key, Estimate(note=note, curve=measure.curve, at=measure.at))
    for key, values in record.get("measures", {}).items():
        yield study_row(point, sys.intern(key), Estimate(**{n: values[n] for n in _KEPT if n in values}))


def compare(row: dict[str, Any], record: Record, reference: Record | None, confidence: float) -> None:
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
