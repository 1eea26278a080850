"""What a sweep is asked to do: checked before any work, written to its folder, and compared on resuming."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simrel.errors import InputError
from simrel.experiments import grid
from simrel.experiments.settings import Settings
from simrel.experiments.sweep.folder import (
    Journal,
    read_manifest,
)
from simrel.experiments.sweep.point import key_of, written_out
from simrel.files.scenario import Model, as_model, from_data, read_in, to_data
from simrel.model.problems import clip, listed
from simrel.model.resolve import Resolved, resolve
from simrel.report.result import column_of, plain, versions

Scenario = Model | str | os.PathLike[str]
Against = str | Iterable[str] | Mapping[str, Any]


@dataclass
class Design:
    """``model`` has --set applied. ``files`` maps values that name a file to the same with its data in."""

    model: Model
    points: list[grid.Point]
    against: grid.Point
    files: dict[str, str]
    notices: list[str]

    @property
    def varied(self) -> list[str]:
        return list(self.points[0])

    def first_valid(self, measures: list[str] | None) -> Resolved:
        """A mistake that every point has is the user's to mend now, not a result."""
        first = None
        for point in self.points:
            try:
                resolved = resolve(self.model.with_parameters(written_out(point, self.files)))
                resolved.measures(measures)
                return resolved
            except InputError as error:
                first = first or error
        assert first is not None
        raise InputError(f"no point is valid; at {describe(self.points[0])}:", *first.problems)

    def references(self, points: list[grid.Point]) -> list[grid.Point]:
        """The point that each is held against: the only one that fits, or else its fellow among those."""
        wanted = key_of(self.against)
        fits = {key_of(p): p for p in points if key_of({name: p[name] for name in self.against}) == wanted}
        if not fits:
            raise InputError(f"--against: no point has {describe(self.against)}; give values that are varied")
        if len(fits) == 1:
            return list(fits.values()) * len(points)
        return [point | self.against for point in points]

    def manifest(self, measures: list[str] | None, settings: Settings, exact: bool) -> dict[str, Any]:
        for item in (item for point in self.points for item in point.values()):
            if not grid.is_storable(item):
                raise InputError(f"--out: `{clip(item)}` is a Python object, which a folder cannot hold")
        return {
            "versions": [versions()],
            "settings": {"measures": measures, **settings.arguments(), "exact": exact},
            "scenario": to_data(self.model),
            "files": self.files,
            "against": {name: plain(item) for name, item in self.against.items()},
            "varied": self.varied,
            "points": [[plain(item) for item in point.values()] for point in self.points],
        }


def describe(point: grid.Point) -> str:
    return ", ".join(f"{name} = {clip(item)}" for name, item in point.items())


def stored_points(manifest: Mapping[str, Any]) -> list[grid.Point]:
    return [dict(zip(manifest["varied"], row, strict=True)) for row in manifest["points"]]


def earlier_sweep(source: Scenario) -> dict[str, Any] | None:
    """The manifest, if a sweep's folder stands in the scenario's place. A bundled name keeps its meaning."""
    from simrel.files.scenario import bundled

    if not isinstance(source, str | os.PathLike) or (isinstance(source, str) and source in bundled()):
        return None
    folder = Path(os.path.expanduser(source))
    return read_manifest(folder) if os.path.isdir(folder) else None


def read_design(
    source: Scenario,
    earlier: Mapping[str, Any] | None,
    vary: grid.Vary | None,
    table: grid.Rows | None,
    against: Against | None,
    overrides: Mapping[str, Any] | None,
) -> Design:
    model = (from_data(earlier["scenario"]) if earlier else as_model(source)).with_parameters(overrides)
    notices: list[str] = []
    points = grid.points(vary, table, model.parameters, notices)
    if earlier and not points[0]:
        points, against = stored_points(earlier), against or earlier["against"]
    if not points[0]:
        raise InputError("there is nothing to vary; give --vary NAME=VALUES or --points FILE")
    names = list(points[0])
    for name in (grid.declared(name, model.parameters, "--set") for name in overrides or ()):
        if name in names:
            raise InputError(f"--set {name}: it is also varied; give it in one place")
    if clash := [name for name in names if column_of(name) != name and column_of(name) in names]:
        raise InputError(f"`{clash[0]}` and `{column_of(clash[0])}` would head the same column; rename one")
    known = (earlier or {}).get("files", {})
    texts = dict.fromkeys(item for point in points for item in point.values() if isinstance(item, str))
    files = {text: whole for text in texts if (whole := known.get(text) or read_in(text)) != text}
    design = Design(model, points, _against(against, model, names), files, notices)
    if design.against:
        design.references(points)
    return design


def _against(given: Against | None, model: Model, varied: list[str]) -> grid.Point:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = [given] if isinstance(given, str) else given or ()
        pairs = [
            grid.assignment(piece, "--against") for text in texts for piece in grid.split(str(text), ",")
        ]
    found = {}
    for spelt, item in pairs:
        name = grid.declared(spelt, model.parameters, "--against")
        if name not in varied:
            raise InputError(f"--against {name}: it is not varied; choose from {listed(varied)}")
        if name in found:
            raise InputError(f"--against {name}: given twice; give the one value to compare with")
        found[name] = grid.value(item, f"--against {name}")
    return found


def bare(model: Model) -> Model:
    """The model as a folder holds it, so that messages name no path or line, and without its claims."""
    try:
        return from_data({key: item for key, item in to_data(model).items() if key != "claims"})
    except InputError:
        return model


def refuse_another(folder: Path, stored: Mapping[str, Any], asked: Mapping[str, Any]) -> None:
    """Points may only join those that were made in the same way."""
    before, now = _essence(stored["scenario"]), _essence(asked["scenario"])
    problems = []
    if changed := [key for key in {**before, **now} if before.get(key) != now.get(key)]:
        problems.append(f"another scenario, which differs in {listed(changed)}")
    if set(stored["varied"]) != set(asked["varied"]):
        problems.append(f"{listed(stored['varied'])} varied, not {listed(asked['varied'])}")
    for key, value in asked["settings"].items():
        if (was := stored["settings"].get(key, value)) != value:
            shown = ["left out" if each is None else clip(each) for each in (was, value)]
            problems.append(f"{key} {shown[0]}, not {shown[1]}")
    for text, whole in asked["files"].items():
        if stored.get("files", {}).get(text, whole) != whole:
            problems.append(f"other data in `{clip(text)}`")
    if problems:
        raise InputError(
            f"{folder}: it holds a sweep with {'; '.join(problems)}; "
            "ask for the same as before, or choose another folder for --out"
        )


def _essence(scenario: Mapping[str, Any]) -> dict[str, str]:
    """All but what a sweep does not read, as this release writes it. Order counts, since it breaks ties."""
    data = to_data(from_data(scenario))
    for name, item in data.pop("parameters", {}).items():
        spelt = grid.value(item, name) if isinstance(item, str) else item
        data[f"parameters.{name}"] = grid.identity(spelt)
    return {key: json.dumps(item) for key, item in data.items() if key not in ("claims", "description")}


def merged(stored: Mapping[str, Any] | None, asked: dict[str, Any], journal: Journal) -> dict[str, Any]:
    """The manifest of a folder that also keeps the finished points that are not asked for this time."""
    if stored is None:
        return asked
    names = asked["varied"]
    now = {key_of(point): point for point in stored_points(asked)}
    before = {
        key: point for point in stored_points(stored) if (key := key_of(point)) in journal or key in now
    }
    points = asked["points"]
    if before.keys() - now.keys():
        points = [[point[name] for name in names] for point in (before | now).values()]
    used = list(stored["versions"])
    if asked["versions"][0] not in used and any(key not in journal for key in now):
        used += asked["versions"]
    return asked | {"versions": used, "files": stored.get("files", {}) | asked["files"], "points": points}
