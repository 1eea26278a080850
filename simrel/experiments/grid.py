"""The points of a study: every combination of the varied values, and the rows of a table."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from simrel.errors import InputError
from simrel.experiments.values import assignment, declared, expand, identity, value
from simrel.files.scenario import Model
from simrel.limits import SWEEP_POINTS
from simrel.model.expressions.syntax import canonical, parse
from simrel.model.problems import clip
from simrel.model.resolve import Resolved, resolve
from simrel.model.time_units import unit_of
from simrel.report.result import plain
from simrel.report.rows import column_of

Point = dict[str, Any]  # a parameter's name -> a number, an expression or a distribution
Vary = str | Iterable[str] | Mapping[str, Any]
Rows = str | os.PathLike[str] | Iterable[Mapping[str, Any]]


@dataclass
class Grid:
    """A model and its points. ``arguments`` give them again, and ``notices`` came of reading their table."""

    model: Model
    points: list[Point]
    arguments: dict[str, Any]
    notices: list[str]

    @property
    def varied(self) -> list[str]:
        return list(self.points[0])

    def at(self, point: Point) -> Resolved:
        return resolve(self.model.with_parameters(point))

    def first_valid(self, measures: list[str] | None) -> Resolved:
        """A mistake that every point has is the user's to mend now, not a result."""
        problems: tuple[str, ...] = ()
        for point in self.points:
            try:
                resolved = self.at(point)
                resolved = resolved.for_measures(measures)
                resolved.measures(measures)
                return resolved
            except InputError as error:
                problems = problems or error.problems
        where = [f"no point is valid; at {describe(self.points[0])}:"] if self.varied else []
        raise InputError(*where, *problems)

    def fixed(self, anywhere: Resolved) -> dict[str, Any]:
        """The parameters that are not varied. One that follows a varied one has only its formula."""
        given = self.model.parameters
        moving = {canonical(name) for name in self.varied}
        uses = {
            name: {n for n, _ in parse(item).names} for name, item in given.items() if isinstance(item, str)
        }
        while more := {canonical(name) for name, used in uses.items() if used & moving} - moving:
            moving |= more
        return {
            name: item if canonical(name) in moving else anywhere.parameters[name]
            for name, item in given.items()
            if name not in self.varied
        }


def read_grid(model: Model, vary: Vary | None, table: Rows | None, overrides: Mapping[str, Any]) -> Grid:
    """Each row of the table with each combination of the varied values; the last name changes fastest.

    ``vary`` holds texts such as "a=1:2:0.5" and "s=2,3", or maps names to values. ``table`` is a path, a
    DataFrame or a list of dicts; the model's values stand in for its empty cells. With neither, there is
    one empty point. ``overrides`` are the parameters that --set fixes.
    """
    model = model.with_parameters(overrides)
    notices: list[str] = []
    if vary is not None and not isinstance(vary, str | Mapping):
        if not isinstance(vary, Iterable):
            raise InputError('--vary: give a dict such as {"mu": [1, 2]}, or texts such as "mu=1,2"')
        vary = list(vary)
    axes = _axes(vary, model.parameters)
    rows = [{}] if table is None else _rows(table, model, notices)
    if twice := [name for name in axes if name in rows[0]]:
        raise InputError(f"--vary {twice[0]}: it is also a column of --points; give it in one place")
    names = [*rows[0], *axes]
    if twice := [name for key in overrides if (name := declared(key, model.parameters, "--set")) in names]:
        raise InputError(f"--set {twice[0]}: it is also varied; give it in one place")
    if clash := [name for name in names if column_of(name) != name and column_of(name) in names]:
        raise InputError(f"`{clash[0]}` and `{column_of(clash[0])}` would head the same column; rename one")
    count = len(rows) * math.prod(map(len, axes.values()))
    if count > SWEEP_POINTS:
        raise InputError(
            f"--vary: {count:,} points are over the limit of {SWEEP_POINTS:,}; take larger steps"
        )
    combinations = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    if isinstance(vary, Mapping):
        vary = {name: list(map(plain, values)) for name, values in axes.items()}
    arguments: dict[str, Any] = {"vary": vary or None, "points": None}
    if isinstance(table, str | os.PathLike):
        arguments["points"] = os.fspath(table)
    elif table is not None:
        arguments["points"] = [{name: plain(item) for name, item in row.items()} for row in rows]
    return Grid(model, [row | more for row in rows for more in combinations], arguments, notices)


def describe(point: Point) -> str:
    return ", ".join(f"{name} = {clip(item)}" for name, item in point.items())


def _axes(vary: Vary | None, parameters: Iterable[str]) -> dict[str, list[Any]]:
    """The values of each varied name, without repeats."""
    if vary is None:
        return {}
    if isinstance(vary, Mapping):
        given = [(str(name).strip(), values) for name, values in vary.items()]
    else:
        given = [assignment(text, "--vary") for text in ([vary] if isinstance(vary, str) else vary)]
    found: dict[str, list[Any]] = {}
    for spelt, values in given:
        name = declared(spelt, parameters, "--vary")
        place = f"--vary {name}"
        if name in found:
            raise InputError(f"{place}: given twice; list all its values at once, as in {name}=1,2,5:10")
        found[name] = list({identity(item): item for item in expand(values, place)}.values())
        if not found[name]:
            raise InputError(f"{place}: no values; write them as {name}=1,2,3 or {name}=0.5:1:0.1")
    return found


def _rows(source: Any, model: Model, notices: list[str]) -> list[Point]:
    parameters, to = model.parameters, unit_of(model.time_unit)
    if isinstance(source, str | os.PathLike):
        from simrel.files.layout import split_heading
        from simrel.files.tables import read_table
        from simrel.files.units import read_unit

        table = read_table(source, expect=parameters)
        source = table.records(parameters)
        notices += table.notices
        notices += [
            f"{table.name}: `{clip(heading)}` is not converted to the `time_unit`, {to}; give the values as "
            "the model uses them"
            for heading in table.headings
            if to and (unit := read_unit(split_heading(heading)[1])) and unit[:2] != (to, 1)
        ]
    elif hasattr(source, "to_dict"):
        source = source.astype(object).where(source.notna(), None).to_dict("records")
    given = list(source) if isinstance(source, Iterable) else []
    if not given or not all(isinstance(row, Mapping) for row in given):
        raise InputError("--points: give a table's path, a DataFrame or a list of dicts, with a row or more")
    headings = dict.fromkeys(heading for row in given for heading in row)
    names = {heading: declared(heading, parameters, "--points") for heading in headings}
    rows = []
    for number, row in enumerate(given, 1):
        cells = {name: parameters[name] for name in names.values()}
        cells |= {names[heading]: cell for heading, cell in row.items() if cell is not None}
        place = f"--points, point {number}"
        rows.append({name: value(cell, f"{place}, {name}") for name, cell in cells.items()})
    return rows
