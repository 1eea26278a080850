"""Running a model at many values of its parameters, all on the same random numbers."""

from __future__ import annotations

import contextlib
import os
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from simrel.errors import Interrupted
from simrel.experiments.grid import Point, Rows, Vary, describe, read_grid
from simrel.experiments.options import Measures, Options, Request, spelt_out
from simrel.experiments.saving import conclude
from simrel.experiments.sweep.cores import spread
from simrel.experiments.sweep.design import Against, Design, read_design
from simrel.experiments.sweep.folder import Folder, Journal, scratch
from simrel.experiments.sweep.manifest import earlier_sweep, manifest_of, stored_points, take
from simrel.experiments.sweep.point import Runner, bare, key_of
from simrel.experiments.sweep.table import SweepTable
from simrel.files.scenario import Scenario, as_model, from_data
from simrel.report.progress import Progress
from simrel.report.result import PathLike, Study, plain
from simrel.simulation.settings import CHOICES, settle

if TYPE_CHECKING:
    from pandas import DataFrame


@spelt_out
def sweep(
    model: Scenario,
    vary: Vary | None = None,
    *,
    points: Rows | None = None,
    against: Against | None = None,
    out: PathLike | None = None,
    measures: Measures = None,
    **options: Unpack[Options],
) -> DataFrame:
    """Simulate at many points, and return a DataFrame with a row for each point and measure.

    An invalid point has its reason in ``note``. The frame's ``attrs`` hold the seed, the versions and any
    warnings.
    Raises InputError on bad input. After Ctrl-C, the KeyboardInterrupt's ``result`` has the points so far.

    Args:
        vary: For each parameter its values: numbers, expressions, distributions, or a range such as
            "0.5:1:0.1". Every combination is run.
        points: Points, as a table's path, a DataFrame or a list of dicts.
        against: The point from which each one's ``difference`` is reported.
        out: A folder in which each point is kept as it finishes, so that the same call resumes. ``model``
            may be such a folder, whose study is then repeated.
    """
    try:
        return _frame(
            run_sweep(model, vary, points=points, against=against, out=out, measures=measures, **options)
        )
    except KeyboardInterrupt as interrupt:
        partial = getattr(interrupt, "result", None)
        raise Interrupted(_frame(partial) if isinstance(partial, Study) else None) from None


def _frame(study: Study) -> DataFrame:
    frame = study.to_frame()
    # pandas copies attrs at every step, so they hold nothing that grows with the points.
    frame.attrs = {key: item for key, item in study.run.items() if key != "settings"}
    frame.attrs["warnings"] = study.warnings
    return frame


def run_sweep(
    model: Scenario,
    vary: Vary | None = None,
    *,
    points: Rows | None = None,
    against: Against | None = None,
    out: PathLike | None = None,
    measures: Measures = None,
    **options: Unpack[Options],
) -> Study:
    """``sweep``, giving the Study that reports are made from."""
    request = Request(measures, options, coming=out)
    files = {}
    if earlier := earlier_sweep(model):
        model, files = from_data(earlier["scenario"]), earlier.get("files", {})
        _inherit(request, earlier["settings"])
        if not vary and points is None:
            points, against = stored_points(earlier), against or earlier["against"]
    design = read_design(read_grid(as_model(model), vary, points, request.set), against, files)
    study, fault = run_design(design, request, out)
    conclude(study, request.paths, request.jobs)
    if fault:
        raise RuntimeError(fault)
    return study


def run_design(
    design: Design, request: Request, out: PathLike | None, independent: bool = False
) -> tuple[Study, str | None]:
    """The study so far, and any fault of the program.

    ``independent`` points have random numbers of their own, and are simulated only for want of exact values.
    """
    first = design.first_valid(request.measures)
    settings = settle(first.run, **request.choices)

    with scratch() if out is None else Folder(Path(os.path.expanduser(out))) as journal:
        if isinstance(journal, Folder):
            if journal.manifest and "seed" not in request.choices and first.run.seed is None:
                settings = settle(first.run, **request.choices, seed=journal.manifest["settings"].get("seed"))
            manifest = manifest_of(design, request.measures, settings, request.exact)
            manifest["settings"] |= {"independent": True} if independent else {}
            manifest = take(journal, manifest, design.notices)
        runner = Runner(
            bare(design.model),
            request.measures,
            settings,
            run_keys=first.run,
            exact=request.exact,
            files=design.files,
            independent=independent,
        )
        compared = {"against": {name: plain(item) for name, item in design.against.items()} or None}
        table = SweepTable(
            design, first, settings, journal, request.arguments(settings) | design.arguments | compared
        )
        fault = None
        try:
            fault = _work(runner, design.points, journal, request)
            study = table.study(design.points)
            if isinstance(journal, Folder):
                table.publish(journal, study, stored_points(manifest))
        except KeyboardInterrupt:
            study = table.study(design.points, interrupted=True)
            if out is not None:
                study.warnings.append(f"the points that are done are in {out}; the same command resumes")
    return study, fault


def _inherit(request: Request, before: dict[str, Any]) -> None:
    """Take from an earlier sweep's settings what this call leaves out."""
    stops = {"replications", "precision"}
    inherited = [key for key in CHOICES if not (key in stops and request.choices.keys() & stops)]
    request.choices = {key: before[key] for key in inherited if before.get(key) is not None} | request.choices
    request.measures = request.measures or before.get("measures")
    request.exact = request.exact and before.get("exact", True)


class _PointBar(Progress):
    """Turns the progress of one point into a share of a step of the sweep's bar."""

    def __init__(self, whole: Progress, done: int, total: int) -> None:
        self.whole, self.done, self.total, self._bar = whole, done, total, None
        self.over, self._thread = False, threading.get_ident()

    def __exit__(self, *_: object) -> None:
        self.over = True

    def update(self, done: float, total: float | None, text: str = "") -> None:
        if self.over:
            raise KeyboardInterrupt  # which ends a point on a thread that nobody waits for
        if threading.get_ident() != self._thread:
            return
        share = min(done / total, 1.0) if total else 0.0
        self.whole.update(self.done + share, self.total, f"{self.done:,} of {self.total:,} points")


def _work(runner: Runner, points: list[Point], journal: Journal, request: Request) -> str | None:
    """Run the points that the journal lacks. Returns the first fault of the program, if there was one."""
    distinct = {key_of(point): point for point in points}
    waiting = [point for key, point in distinct.items() if key not in journal]
    finished = spread(
        runner, waiting, request.jobs, request.cluster, threaded=runner.settings.engine == "compiled"
    )
    fault = None
    whole = Progress("sweeping", enabled=request.progress)
    runner.progress = bar = _PointBar(whole, len(distinct) - len(waiting), len(distinct))
    with whole, contextlib.closing(finished), bar:
        bar.update(0, None)
        for point, record in finished:
            if "fault" in record:
                fault = fault or f"the point {describe(point)} failed; the others were run\n{record['fault']}"
            else:
                journal.add(key_of(point), record)
            bar.done += 1
            bar.update(0, None)
    return fault
