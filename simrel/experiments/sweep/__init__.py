"""Running a model at many values of its parameters, all on the same random numbers."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simrel.errors import Interrupted
from simrel.experiments import grid
from simrel.experiments.keep import keep
from simrel.experiments.settings import check_jobs, settle
from simrel.experiments.sweep.cores import spread
from simrel.experiments.sweep.design import (
    Against,
    Design,
    Scenario,
    bare,
    describe,
    earlier_sweep,
    merged,
    read_design,
    refuse_another,
    stored_points,
)
from simrel.experiments.sweep.folder import (
    MANIFEST,
    PLOT,
    TABLE,
    Folder,
    Journal,
    scratch,
)
from simrel.experiments.sweep.point import Runner, compare, key_of, rows
from simrel.model.resolve import Resolved
from simrel.model.syntax import canonical, parse
from simrel.report.progress import Progress
from simrel.report.result import PathLike, Study, plain
from simrel.report.saving import check_paths, encode

if TYPE_CHECKING:
    from pandas import DataFrame

_CHOICES = ("replications", "precision", "budget", "method", "confidence", "seed", "engine")
_STOPS = ("interrupted", "budget", "doubt", "replications", "precision")  # the first that occurs is reported


def sweep(
    model: Scenario,
    vary: grid.Vary | None = None,
    *,
    points: grid.Rows | None = None,
    against: Against | None = None,
    out: PathLike | None = None,
    measures: str | Iterable[str] | None = None,
    replications: int | None = None,
    precision: float | None = None,
    budget: float | None = None,
    method: str | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    engine: str | None = None,
    jobs: int | None = None,
    cluster: Any = None,
    set: Mapping[str, Any] | None = None,
    exact: bool = True,
    save: PathLike | Iterable[PathLike] | None = None,
    progress: bool = False,
) -> DataFrame:
    """Simulate at many points, and return a DataFrame with a row for each point and measure.

    ``vary`` maps parameters to their values (numbers, expressions, distributions, or a range such as
    "0.5:1:0.1"), and every combination is run. ``points`` lists points: a table's path, a DataFrame or a
    list of dicts. An invalid point has its reason in ``note``. ``against`` names the point from which each
    one's ``difference`` is reported.

    With the folder ``out``, each point is kept as it finishes, and the same call resumes. ``model`` may be
    such a folder, whose study is then repeated. The other arguments are those of ``simulate``. The frame's
    ``attrs`` hold the seed, the versions and any warnings.

    Raises InputError on bad input. Ctrl-C raises Interrupted, whose ``result`` has the points that are done.
    """
    arguments = dict(locals())
    try:
        return _frame(run_sweep(**arguments))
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
    vary: grid.Vary | None = None,
    *,
    points: grid.Rows | None = None,
    against: Against | None = None,
    out: PathLike | None = None,
    measures: str | Iterable[str] | None = None,
    jobs: int | None = None,
    cluster: Any = None,
    set: Mapping[str, Any] | None = None,
    exact: bool = True,
    save: PathLike | Iterable[PathLike] | None = None,
    progress: bool = False,
    **choices: Any,
) -> Study:
    """``sweep``, giving the Study that reports are made from. ``choices`` are the arguments of ``settle``."""
    earlier = earlier_sweep(model)
    design = read_design(model, earlier, vary, points, against, set)
    texts = ([measures] if isinstance(measures, str) else list(measures or ())) or None
    choices = {key: choice for key, choice in choices.items() if choice is not None}
    if earlier:
        before = dict(earlier["settings"])
        texts, exact = texts or before.get("measures"), exact and before.get("exact", True)
        overridden = ("replications", "precision") if choices.keys() & {"replications", "precision"} else ()
        choices = {key: before.get(key) for key in _CHOICES if key not in overridden} | choices
    first = design.first_valid(texts)
    settings, jobs = settle(first.run, **choices), check_jobs(jobs)
    path = None if out is None else Path(os.path.expanduser(out))
    paths = check_paths(save, "study", coming=path)

    with scratch() if path is None else Folder(path) as journal:
        manifest = None
        if isinstance(journal, Folder):
            if journal.manifest and choices.get("seed") is None and first.run.seed is None:
                settings = settle(first.run, **choices | {"seed": journal.manifest["settings"].get("seed")})
            manifest = _take(journal, design, design.manifest(texts, settings, bool(exact)))
        runner = Runner(bare(design.model), texts, settings, first.run, exact, design.files)
        again = {"measures": texts, **settings.arguments(), "exact": exact, **_as_flags(vary, points, design)}
        table = _Table(design, first, runner, journal, again)
        try:
            fault = _work(runner, design.points, journal, jobs, cluster, progress)
            study = table.study(design.points)
            if isinstance(journal, Folder) and manifest:
                _publish(journal, table, study, stored_points(manifest))
        except KeyboardInterrupt:
            study = table.study(design.points, interrupted=True)
            if path is not None:
                study.warnings.append(f"the points that are done are in {path}; the same command resumes")
            keep(study, paths, jobs)
            raise Interrupted(study) from None
    keep(study, paths, jobs)
    if fault:
        raise RuntimeError(fault)
    return study


def _as_flags(vary: grid.Vary | None, points: grid.Rows | None, design: Design) -> dict[str, Any]:
    """The points, in the shortest form that a command line can repeat."""
    if isinstance(vary, Mapping):
        names = [grid.declared(name, design.model.parameters, "--vary") for name in vary]
        vary = {name: list(dict.fromkeys(plain(point[name]) for point in design.points)) for name in names}
    return {
        "vary": vary if vary is None or isinstance(vary, str | dict) else list(vary),
        "points": os.fspath(points) if isinstance(points, str | os.PathLike) else None,
        "against": {name: plain(item) for name, item in design.against.items()} or None,
    }


def _take(folder: Folder, design: Design, asked: dict[str, Any]) -> dict[str, Any]:
    """Make the folder ours, unless it is another study's."""
    if folder.manifest:
        refuse_another(folder.path, folder.manifest, asked)
    folder.begin()
    manifest = merged(folder.manifest, asked, folder)
    if len(used := [each.get("simrel") for each in manifest["versions"]]) > 1:
        design.notices.append(
            f"{folder.path}: its points were made with different versions of simrel or its libraries "
            f"({', '.join(map(str, used))}; see {MANIFEST}), so a repeat may give other digits"
        )
    folder.describe(manifest)
    return manifest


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


def _work(
    runner: Runner,
    points: list[grid.Point],
    journal: Journal,
    jobs: int | None,
    cluster: Any,
    progress: bool,
) -> str | None:
    """Run the points that the journal lacks. Returns the first fault of the program, if there was one."""
    distinct = {key_of(point): point for point in points}
    waiting = [point for key, point in distinct.items() if key not in journal]
    finished = spread(runner, waiting, jobs, cluster, threaded=runner.settings.engine == "compiled")
    fault = None
    whole = Progress("sweeping", enabled=progress)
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


class _Table:
    """Makes a Study from the journal, and only from it: so a resumed sweep cannot differ from a fresh one."""

    def __init__(
        self, design: Design, first: Resolved, runner: Runner, journal: Journal, again: dict[str, Any]
    ) -> None:
        self.design, self.first, self.runner, self.journal, self.again = design, first, runner, journal, again

    def study(self, points: list[grid.Point], interrupted: bool = False) -> Study:
        design, journal, settings = self.design, self.journal, self.runner.settings
        usual = self.first.measures(self.runner.measures)
        references = design.references(points) if design.against else points
        table, events, invalid, stops = [], 0, 0, {"interrupted"} if interrupted else set()
        for point, reference in zip(points, references, strict=True):
            if (record := journal.get(key_of(point))) is None:
                continue
            events, invalid = events + record.get("events", 0), invalid + ("invalid" in record)
            stops.add(record.get("stopped", ""))
            made = list(rows(point, record, usual))
            if design.against:
                other = journal.get(key_of(reference))
                for row in made:
                    compare(row, record, other, settings.confidence)
            table += made
        run: dict[str, Any] = {
            "seed": settings.seed,
            "engine": settings.engine,
            "confidence": settings.confidence,
        }
        run |= {"events": events, "stopped": next((stop for stop in _STOPS if stop in stops), None)}
        run |= {"settings": self.again}
        warnings = [*design.notices, *self.first.warnings]
        if invalid:
            warnings.append(f"{invalid:,} of {len(points):,} points are invalid; their notes say why")
        return Study("sweep", design.model, design.varied, table, run, self._fixed(), warnings)

    def _fixed(self) -> dict[str, Any]:
        """The parameters that are not varied. One that follows a varied one has only its formula."""
        given = self.design.model.parameters
        moving = {canonical(name) for name in self.design.varied}
        uses = {
            name: {n for n, _ in parse(item).names} for name, item in given.items() if isinstance(item, str)
        }
        while more := {canonical(name) for name, used in uses.items() if used & moving} - moving:
            moving |= more
        return {
            name: item if canonical(name) in moving else self.first.parameters[name]
            for name, item in given.items()
            if name not in self.design.varied
        }


def _publish(folder: Folder, table: _Table, study: Study, held: list[grid.Point]) -> None:
    """Write the table and the plot of all that the folder holds."""
    whole = study
    if (more := len({*map(key_of, held)}) - len({*map(key_of, table.design.points)})) > 0:
        whole = table.study(held)
        study.warnings.append(f"{folder.path / TABLE} also has {more:,} points from earlier commands")
    folder.write(TABLE, encode(whole, ".csv"))
    folder.write(PLOT, encode(whole, ".png"))
