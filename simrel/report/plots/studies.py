"""Figures of a study: lines with bands, a family of lines, or a heat map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simrel.report import digits
from simrel.report.plots import style
from simrel.report.plots.results import entries, found_for
from simrel.report.result import Estimate, Study
from simrel.report.rows import Row, column_of, estimate_of

MOST_PANELS = 12
MOST_LINES = len(style.COLOURS)
MOST_NAMED = 30


@dataclass
class _Dimension:
    """A varied parameter, or a curve's time. Distributions have no order but that in which they came."""

    column: str
    label: str
    levels: list[Any]
    numeric: bool

    def places(self, rows: list[Row]) -> list[float]:
        if self.numeric:
            return [row[self.column] for row in rows]
        return self.ranks(rows)  # type: ignore[return-value]

    def ranks(self, rows: list[Row]) -> list[int]:
        rank = {level: number for number, level in enumerate(self.levels)}
        return [rank[row.get(self.column)] for row in rows]


@dataclass
class _Panel:
    """What one measure's axes show."""

    label: str
    rows: list[Row]
    dimensions: list[_Dimension]
    differences: bool = False

    def found(self, row: Row) -> Estimate:
        if self.differences:
            return Estimate(row.get("difference"), row.get("difference_low"), row.get("difference_high"))
        estimate = estimate_of(row)
        return estimate if estimate.value is not None else found_for(row.get("found"), row.get("against"))


def draw(figure: Figure, study: Study, wanted: Sequence[str] | None) -> None:
    panels = _panels(study, wanted)
    if not panels:
        style.nothing_to_draw(style.panels(figure, 1)[0], "no point has a value")
        return
    shown = panels[:MOST_PANELS]
    families: dict[Axes, dict[str, Any]] = {}
    drawn: dict[str, Any] = {}
    for axes, panel in zip(style.panels(figure, len(shown)), shown, strict=True):
        drawn |= _draw_panel(figure, axes, panel, families.setdefault(axes, {}))
    families = {axes: lines for axes, lines in families.items() if lines}
    named = [line for lines in families.values() for line in lines.values()]
    drawn = {kind: handle for kind, handle in drawn.items() if handle not in named}
    shared = next(iter(families.values()), {})
    if any(list(lines) != list(shared) for lines in families.values()):  # one look would mean two things
        shared = {}
        for axes, lines in families.items():
            axes.legend(list(lines.values()), list(lines), fontsize=7)
    note = f"the first {len(shown)} of {len(panels)} panels" if len(shown) < len(panels) else ""
    style.legend(figure, shared | entries(drawn, study.run), note)


def _panels(study: Study, wanted: Sequence[str] | None) -> list[_Panel]:
    grouped: dict[str, list[Row]] = {}
    for row in study.rows:
        if key := row.get("curve") or row.get("measure"):
            grouped.setdefault(key, []).append(row)
    panels = []
    for key, rows in style.chosen(grouped, wanted).items():
        if not any(
            digits.is_number(row.get(name)) for row in rows for name in ("estimate", "exact", "found")
        ):
            continue
        labels = {column_of(name): name for name in study.varied}
        if rows[0].get("curve"):
            labels["at"] = ""
        dimensions = [_dimension(column, label, rows) for column, label in labels.items()]
        for dimension in dimensions:
            dimension.label = style.literal(dimension.label) or style.time_label(study, key)
        dimensions = [d for d in dimensions if len(d.levels) > 1] or dimensions[:1]
        if not dimensions:
            dimensions = [_Dimension("measure", "", [key], False)]
        # The first goes along the x axis: a curve's time, or else the number that has most values.
        dimensions.sort(key=lambda d: (d.column != "at", not d.numeric, -len(d.levels)))
        label = style.measure_label(study, key)
        views = [dimensions] if _fits_one_panel(rows, dimensions) else [[d, d] for d in dimensions]
        panels += [_Panel(label, rows, view) for view in views]
        if study.command == "sweep" and any(digits.is_number(row.get("difference")) for row in rows):
            panels += [_Panel(f"difference in\n{label}", rows, view, differences=True) for view in views]
    return panels


def _dimension(column: str, label: str, rows: list[Row]) -> _Dimension:
    levels = list(dict.fromkeys(row.get(column) for row in rows))
    numeric = all(map(digits.is_number, levels))
    return _Dimension(column, label, sorted(levels) if numeric else levels, numeric)  # type: ignore[type-var]


def _families(rows: list[Row], others: list[_Dimension]) -> dict[tuple[Any, ...], list[Row]]:
    families: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        families.setdefault(tuple(row.get(other.column) for other in others), []).append(row)
    return families


def _fits_one_panel(rows: list[Row], dimensions: list[_Dimension]) -> bool:
    return len(dimensions) <= 2 or len(_families(rows, dimensions[1:])) <= MOST_LINES


def _draw_panel(figure: Figure, axes: Axes, panel: _Panel, lines: dict[str, Any]) -> dict[str, Any]:
    """Draw in the form that suits the points. ``lines`` gathers the legend's entries for a family."""
    across, *others = panel.dimensions
    if others == [across]:  # too many parameters for one picture: each has a panel with all the points
        drawn = _line(axes, panel, panel.rows, 0, joined=False)
    elif len(families := _families(panel.rows, others)) > MOST_LINES:
        _heat_map(figure, axes, panel)
        return {}
    else:
        drawn = {}
        for number, (values, rows) in enumerate(families.items()):
            names = (
                f"{o.label} = {style.literal(digits.given(v), 60)}"
                for o, v in zip(others, values, strict=True)
            )
            name = ", ".join(names)
            offset = 0.0 if across.numeric else 0.5 * ((number + 0.5) / len(families) - 0.5)
            found = _line(axes, panel, rows, number, joined=across.numeric, offset=offset)
            if name and "line" in found:
                lines[name] = found["line"]
            drawn = found | drawn
    if panel.differences:
        axes.axhline(0, color="0.5", linewidth=0.6, zorder=0)
    elif style.spans_decades((panel.found(row).value for row in panel.rows), 1000):
        axes.set_yscale("log")
    _set_axis(axes.xaxis, across)
    axes.set_ylabel(panel.label)
    return drawn


def _line(
    axes: Axes, panel: _Panel, rows: list[Row], number: int, joined: bool, offset: float = 0.0
) -> dict[str, Any]:
    across = panel.dimensions[0]
    if across.numeric:
        rows = sorted(rows, key=lambda row: row[across.column])
    x = [place + offset for place in across.places(rows)]
    drawn = style.series(axes, x, [panel.found(row) for row in rows], number, joined)
    claimed = style.numbers(row.get("claimed") for row in rows)
    if not np.isnan(claimed).all():
        drawn["claim"] = axes.plot(x, claimed, "x", color="black", markersize=5, mew=0.8)[0]
    return drawn


def _set_axis(axis: Any, dimension: _Dimension, ranked: bool = False) -> None:
    """``ranked``: the levels stand at 0, 1, 2, ..., whatever their values."""
    axis.set_label_text(dimension.label)
    levels = dimension.levels
    if dimension.numeric and not ranked:
        if style.spans_decades(levels):
            axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        elif all(float(level).is_integer() for level in levels):
            axis.get_major_locator().set_params(integer=True)
        return
    step = -(-len(levels) // (8 if dimension.numeric else MOST_NAMED))
    slanted = axis.axis_name == "x" and not dimension.numeric and len(levels) > 3
    names = [_tick(level, 30 if slanted else 14) for level in levels]
    look = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axis.set_ticks(range(0, len(levels), step), names[::step], fontsize=7.5, **look)
    axis.axes.set(**{f"{axis.axis_name}lim": (-0.5, len(levels) - 0.5)})


def _tick(level: Any, width: int) -> str:
    if digits.is_number(level):
        return f"{level:.6g}"
    # A distribution breaks best before its arguments.
    return style.literal(str(level).replace("(", " (", 1), width).replace(" (", "(", 1)


def _heat_map(figure: Figure, axes: Axes, panel: _Panel) -> None:
    across, up = panel.dimensions
    values = style.numbers(panel.found(row).value for row in panel.rows)
    look: Any = {"cmap": "viridis", "norm": "log" if style.spans_decades(values, 1000) else "linear"}
    # Points from a table need not lie on a grid.
    on_grid = len(across.levels) * len(up.levels) <= 4 * len(panel.rows)
    if on_grid:
        cells = np.full((len(up.levels), len(across.levels)), np.nan)
        cells[up.ranks(panel.rows), across.ranks(panel.rows)] = values
        image: Any = axes.imshow(cells, origin="lower", aspect="auto", interpolation="none", **look)
    else:
        image = axes.scatter(across.places(panel.rows), up.places(panel.rows), c=values, s=18, **look)
    _set_axis(axes.xaxis, across, on_grid)
    _set_axis(axes.yaxis, up, on_grid)
    figure.colorbar(image, ax=axes, label=panel.label)
