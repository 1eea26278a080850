"""The points of a sweep, with the data that they name and the point that each is held against."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from simrel.errors import InputError
from simrel.experiments.grid import Grid, Point, describe
from simrel.experiments.sweep.point import key_of, written_out
from simrel.experiments.values import assignment, declared, split, value
from simrel.files.scenario import Model, read_in
from simrel.model.problems import listed
from simrel.model.resolve import Resolved

Against = str | Iterable[str] | Mapping[str, Any]


@dataclass
class Design(Grid):
    """The points of a sweep, and the model that they vary.

    ``files`` maps values that name a file to the same with its data in.
    """

    against: Point
    files: dict[str, str]

    def at(self, point: Point) -> Resolved:
        return super().at(written_out(point, self.files))

    def references(self, points: list[Point]) -> list[Point]:
        """The point that each is held against: the only one that fits, or else its fellow among those."""
        wanted = key_of(self.against)
        fits = {key_of(p): p for p in points if key_of({name: p[name] for name in self.against}) == wanted}
        if not fits:
            raise InputError(f"--against: no point has {describe(self.against)}; give values that are varied")
        if len(fits) == 1:
            return list(fits.values()) * len(points)
        return [point | self.against for point in points]


def read_design(grid: Grid, against: Against | None, known_files: Mapping[str, str]) -> Design:
    if not grid.varied:
        raise InputError("there is nothing to vary; give --vary NAME=VALUES or --points FILE")
    texts = dict.fromkeys(item for point in grid.points for item in point.values() if isinstance(item, str))
    read = {text: known_files.get(text) or read_in(text, grid.model, grid.notices) for text in texts}
    files = {text: whole for text, whole in read.items() if whole != text}
    design = Design(**vars(grid), against=_against(against, grid.model, grid.varied), files=files)
    if design.against:
        design.references(design.points)
    return design


def _against(given: Against | None, model: Model, varied: list[str]) -> Point:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = [given] if isinstance(given, str) else given or ()
        pairs = [assignment(piece, "--against") for text in texts for piece in split(str(text), ",")]
    found = {}
    for spelt, item in pairs:
        name = declared(spelt, model.parameters, "--against")
        if name not in varied:
            raise InputError(f"--against {name}: it is not varied; choose from {listed(varied)}")
        if name in found:
            raise InputError(f"--against {name}: given twice; give the one value to compare with")
        found[name] = value(item, f"--against {name}")
    return found
