"""What a sweep's folder says of its study: written at the start, and compared on resuming."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simrel.errors import InputError
from simrel.experiments.grid import Point
from simrel.experiments.sweep.design import Design
from simrel.experiments.sweep.folder import MANIFEST, Folder, Journal, read_manifest
from simrel.experiments.sweep.point import key_of
from simrel.experiments.values import identity, is_storable, value
from simrel.files.scenario import Scenario, bundled, from_data, to_data
from simrel.model.problems import clip, listed
from simrel.report.result import plain, versions
from simrel.simulation.settings import Settings


def stored_points(manifest: Mapping[str, Any]) -> list[Point]:
    return [dict(zip(manifest["varied"], row, strict=True)) for row in manifest["points"]]


def earlier_sweep(source: Scenario) -> dict[str, Any] | None:
    """The manifest, if a sweep's folder stands in the scenario's place. A bundled name keeps its meaning."""
    if not isinstance(source, str | os.PathLike) or (isinstance(source, str) and source in bundled()):
        return None
    folder = Path(os.path.expanduser(source))
    return read_manifest(folder) if os.path.isdir(folder) else None


def manifest_of(
    design: Design, measures: list[str] | None, settings: Settings, exact: bool
) -> dict[str, Any]:
    for item in (item for point in design.points for item in point.values()):
        if not is_storable(item):
            raise InputError(f"--out: `{clip(item)}` is a Python object, which a folder cannot hold")
    return {
        "versions": [versions()],
        "settings": {"measures": measures, **settings.arguments(), "exact": exact},
        "scenario": to_data(design.model),
        "files": design.files,
        "against": {name: plain(item) for name, item in design.against.items()},
        "varied": design.varied,
        "points": [[plain(item) for item in point.values()] for point in design.points],
    }


def take(folder: Folder, asked: dict[str, Any], notices: list[str]) -> dict[str, Any]:
    """Make the folder ours, unless it is another study's."""
    if folder.manifest:
        _refuse_another(folder.path, folder.manifest, asked)
    folder.begin()
    manifest = _merged(folder.manifest, asked, folder)
    if len(used := [each.get("simrel") for each in manifest["versions"]]) > 1:
        notices.append(
            f"{folder.path}: its points were made with different versions of simrel or its libraries "
            f"({', '.join(map(str, used))}; see {MANIFEST}), so a repeat may give other digits"
        )
    folder.describe(manifest)
    return manifest


def _refuse_another(folder: Path, stored: Mapping[str, Any], asked: Mapping[str, Any]) -> None:
    """Points may only join those that were made in the same way."""
    before, now = _essence(stored["scenario"]), _essence(asked["scenario"])
    problems = []
    if changed := [key for key in {**before, **now} if before.get(key) != now.get(key)]:
        problems.append(f"another scenario, which differs in {listed(changed)}")
    if set(stored["varied"]) != set(asked["varied"]):
        problems.append(f"{listed(stored['varied'])} varied, not {listed(asked['varied'])}")
    if stored["settings"].get("independent") != asked["settings"].get("independent"):
        problems.append("its points made by another command")
    for key, setting in asked["settings"].items():
        if (was := stored["settings"].get(key, setting)) != setting:
            shown = ["left out" if each is None else clip(each) for each in (was, setting)]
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
        spelt = value(item, name) if isinstance(item, str) else item
        data[f"parameters.{name}"] = identity(spelt)
    return {key: json.dumps(item) for key, item in data.items() if key not in ("claims", "description")}


def _merged(stored: Mapping[str, Any] | None, asked: dict[str, Any], journal: Journal) -> dict[str, Any]:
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
