"""Figures of one result: curves, single measures, the search of solve, and convergence."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from simrel.report import digits
from simrel.report.plots import distributions, style
from simrel.report.result import Estimate, Result, Solution, Verdict
from simrel.report.tables import interval_heading

MOST_CURVES = 8
MOST_SINGLES = 24
_CURVE_HEIGHT, _SINGLE_HEIGHT = 2.6, 0.85


def draw(figure: Figure, result: Result, wanted: Sequence[str] | None) -> None:
    if wanted is None and result.solution and result.solution.trials:
        _search(figure, result, result.solution)
        return
    grouped: dict[str, list[Estimate]] = {}
    for key, estimate in result.items():
        grouped.setdefault(estimate.curve or key, []).append(estimate)
    for key, claim in result.claims.items():
        if key not in result:
            grouped[key] = [found_for(claim.found, claim.against)]
    grouped = style.chosen(grouped, wanted)
    ranked = distributions.rankings(result) if wanted is None else {}
    spread = dict(list(distributions.distributions(result).items())[:MOST_CURVES]) if wanted is None else {}
    for key in (key for keys in ranked.values() for key in keys.values()):
        del grouped[key]
    curves = [key for key, points in grouped.items() if points[0].curve][:MOST_CURVES]
    singles = [key for key, points in grouped.items() if not points[0].curve][:MOST_SINGLES]
    if not grouped and not ranked:
        style.nothing_to_draw(style.panels(figure, 1)[0], "nothing was measured")
    drawn: dict[str, Any] = {}
    panels = iter(_grid(figure, len(ranked) + len(spread) + len(curves), len(singles)))
    for title, keys in ranked.items():
        distributions.draw_ranking(next(panels), title, {name: result[key] for name, key in keys.items()})
    for title, percentiles in spread.items():
        distributions.draw_distribution(next(panels), title, percentiles)
    for key, axes in zip([*curves, *singles], panels, strict=True):
        if key in curves:
            found = _curve(axes, result, key, grouped[key])
        else:
            found = _single(axes, grouped[key][0], result.claims.get(key))
            axes.set_xlabel(style.measure_label(result, key, 50))
        drawn = found | drawn
    shown = len(curves) + len(singles)
    note = f"the first {shown} of {len(grouped)} measures" if shown < len(grouped) else ""
    style.legend(figure, entries(drawn, result.run), note)


def draw_beyond_singles(figure: Figure, result: Result, ranking: bool) -> bool:
    """The rankings by importance, or else the distributions. False if there are none."""
    found: dict[str, Any] = distributions.rankings(result) if ranking else distributions.distributions(result)
    shown = list(found.items())[:MOST_CURVES]
    for axes, (title, own) in zip(style.panels(figure, len(shown)), shown, strict=True):
        if ranking:
            distributions.draw_ranking(axes, title, {name: result[key] for name, key in own.items()})
        else:
            distributions.draw_distribution(axes, title, own)
    return bool(shown)


def found_for(value: float | None, against: str | None) -> Estimate:
    """What a claim was held against, where the verdict is all that is left of it."""
    return Estimate(exact=value) if against == "exact" else Estimate(value)


def entries(drawn: dict[str, Any], run: dict[str, Any]) -> dict[str, Any]:
    """The legend's entries for what was drawn."""
    labels = {"estimate": "estimate", "interval": interval_heading(run), "exact": "exact", "claim": "claimed"}
    return {label: drawn[kind] for kind, label in labels.items() if kind in drawn}


def _grid(figure: Figure, curves: int, singles: int) -> list[Axes]:
    """Tall panels for the curves, and low ones under them for the single measures."""
    if not curves + singles:
        return []
    columns = 1 if curves + singles == 1 else 2
    curve_rows, single_rows = math.ceil(curves / columns), math.ceil(singles / columns)
    heights = [_CURVE_HEIGHT + 0.5 * (curves == 1)] * curve_rows + [_SINGLE_HEIGHT] * single_rows
    figure.set_size_inches(style.PAGE_WIDTH if columns == 2 else 5.2, sum(heights) + 0.4)
    ratios = [height - 0.5 for height in heights]  # less the room for the labels
    grid = figure.add_gridspec(len(heights), columns, height_ratios=ratios, wspace=0.06)
    places = [grid[0, :]] if curves == 1 else [grid[number] for number in range(curves)]
    places += [grid[curve_rows * columns + number] for number in range(singles)]
    return [figure.add_subplot(place) for place in places]


def _curve(axes: Axes, result: Result, key: str, points: list[Estimate]) -> dict[str, Any]:
    points = sorted(points, key=lambda point: point.at or 0.0)
    step, label = style.time_axis(result, key)
    drawn = style.series(axes, [(point.at or 0.0) / step for point in points], points)
    if not drawn:
        style.nothing_to_draw(axes, points[-1].note or "no value")
    elif len(points) > 15:
        drawn["line"].set_marker("")
    axes.set(xlabel=label, ylabel=style.measure_label(result, key))
    return drawn


def _single(axes: Axes, found: Estimate, claim: Verdict | None) -> dict[str, Any]:
    estimate, low, high, exact, claimed = style.numbers(
        [found.estimate, found.low, found.high, found.exact, claim and claim.claimed]
    )
    drawn: dict[str, Any] = {}
    colour = style.COLOURS[0]
    if low < high:
        drawn["interval"] = axes.plot([low, high], [0, 0], "|-", color=colour, markersize=8)[0]
    if not np.isnan(estimate):
        drawn["estimate"] = axes.plot([estimate], [0], "o", color=colour, markersize=5)[0]
    if not np.isnan(exact):
        drawn["exact"] = axes.axvline(exact, color="black", linestyle=(0, (4, 3)), linewidth=0.8)
    if not np.isnan(claimed):
        drawn["claim"] = axes.plot([claimed], [0.5], "x", color=style.COLOURS[1], markersize=6)[0]
    axes.spines["left"].set_visible(False)
    axes.set(yticks=[], ylim=(-1, 1))
    if not drawn:
        style.nothing_to_draw(axes, found.note or "no value")
        return drawn
    ends = np.array([estimate, low, high, exact, claimed])
    least, most = np.nanmin(ends), np.nanmax(ends)
    if most - least <= 1e-6 * min(abs(most), abs(1 - most)):  # one value: the only tick says which
        margin = 0.1 * abs(most) or 1.0
        axes.set_xlim(most - margin, most + margin)
        axes.set_xticks([most], [digits.exact(found.value if digits.is_number(found.value) else most)])
    else:
        axes.set_xlim(least - 0.2 * (most - least), most + 0.2 * (most - least))
        axes.locator_params(axis="x", nbins=4 if most - least > 1e-4 * abs(most) else 2)
    return drawn


def _search(figure: Figure, result: Result, solution: Solution) -> None:
    (axes,) = style.panels(figure, 1)
    trials = sorted(solution.trials, key=lambda trial: trial[0])
    x = [trial[0] for trial in trials]
    simulated = any(low != high for _, _, low, high in trials)
    points = [Estimate(*trial[1:]) if simulated else Estimate(exact=trial[1]) for trial in trials]
    shown = entries(style.series(axes, x, points), result.run)
    if solution.target is not None:
        shown["target"] = axes.axhline(solution.target, color="black", linestyle=":", linewidth=0.8)
    if solution.value is not None:
        shown["solution"] = axes.axvline(solution.value, color=style.COLOURS[1], linestyle="--")
        if digits.is_number(solution.low) and digits.is_number(solution.high):
            axes.axvspan(solution.low or 0, solution.high or 0, color=style.COLOURS[1], alpha=0.15, lw=0)
    if style.spans_decades(x):
        axes.set_xscale("log")
    if style.spans_decades([point.value for point in points], 1000):
        axes.set_yscale("log")
    label = style.measure_label(result, solution.measure or "measure")
    axes.set(xlabel=style.literal(solution.parameter), ylabel=label)
    style.legend(figure, shown)


def draw_convergence(figure: Figure, result: Result) -> bool:
    """Each estimate with its band against the events spent. False if no measure had two rounds."""
    shown = [(key, found) for key, found in result.items() if len(found.convergence) > 1][:6]
    if not shown:
        return False
    drawn: dict[str, Any] = {}
    for axes, (key, found) in zip(style.panels(figure, len(shown), 1.9), shown, strict=True):
        events, values, halves = (style.numbers(column) for column in zip(*found.convergence, strict=True))
        rounds = [Estimate(v, v - h, v + h) for v, h in zip(values, halves, strict=True)]
        drawn |= style.series(axes, list(events), rounds)
        if not np.isnan(exact := style.numbers([found.exact])[0]):
            drawn["exact"] = axes.axhline(exact, color="black", ls=(0, (4, 3)), linewidth=0.8)
        known = events[np.isfinite(values)]
        if len(known) and known[-1] > 20 * known[0] > 0:
            axes.set_xscale("log")
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            axes.locator_params(axis="x", nbins=4)
            axes.ticklabel_format(axis="x", scilimits=(0, 4))
        axes.set(xlabel="events", ylabel=style.measure_label(result, key, 24))
    style.legend(figure, entries(drawn, result.run))
    return True
