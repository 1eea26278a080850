"""Fitted laws: their ranking, their parameters and the probability plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from simrel.report import digits
from simrel.report.result import Listing
from simrel.report.tables import TextTable, interval_heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from simrel.report.layout import Page

FIGURE = "Probability plot"
ALIKE = 2.0  # laws whose AIC differs by less are not told apart
_UNITS = {
    "s": "seconds",
    "min": "minutes",
    "h": "hours",
    "d": "days",
    "wk": "weeks",
    "month": "months",
    "y": "years",
}


def rows(found: Listing) -> list[dict[str, Any]]:
    return [
        {key: fit[key] for key in ("family", "law", "log_likelihood", "aic")} | {"parameter": name, **values}
        for fit in found.fits
        for name, values in fit["parameters"].items()
    ]


def _in_unit(found: Listing) -> str:
    unit = found.data.get("time_unit")
    return f", in {_UNITS.get(unit, f'units of {unit}')}" if unit else ""


def fill(page: Page, found: Listing, most: int | None) -> None:
    best, data, interval = found.fits[0], found.data, interval_heading(found.run)
    page.title = f"{data['file']}: {data['failures']:,g} failed of {data['units']:,g}"
    ranks = [[fit["law"], f"{fit['log_likelihood']:.3f}", f"{fit['aic']:.2f}"] for fit in found.fits]
    page.tables.append(TextTable("Laws", ["law", "log-likelihood", "AIC"], ranks, {"log-likelihood", "AIC"}))
    cells = []
    for row in rows(found):
        place = digits.place_of(row["estimate"], row["low"], row["high"])
        shown = digits.rounded(row["estimate"], place), digits.interval(row["low"], row["high"], place)
        cells.append([row["family"], row["parameter"], *shown])
    page.tables.append(
        TextTable("Parameters", ["family", "parameter", "estimate", interval], cells, {"estimate", interval})
    )
    page.methods.append(
        "Maximum likelihood, ranked by AIC, with Wald intervals for the parameters' logarithms."
    )
    page.findings.append(f"{'Best' if len(found.fits) > 1 else 'Fitted'}: {best['law']}{_in_unit(found)}.")
    if rivals := [fit["family"] for fit in found.fits[1:] if fit["aic"] < best["aic"] + ALIKE]:
        page.findings.append(f"The data do not tell it from: {', '.join(rivals)}.")


def draw(figure: Figure, found: Listing) -> None:
    """On Weibull paper, where that law and the exponential are straight lines."""
    import numpy as np
    from matplotlib.ticker import NullFormatter

    from simrel.model.expressions.context import Context
    from simrel.model.expressions.scope import Scope
    from simrel.report.plots import style

    (axes,) = style.panels(figure, 1)
    figure.set_figheight(4.2)
    times, survival = (np.array(found.kaplan_meier[key]) for key in ("times", "survival"))
    hazards = -np.log((survival + np.append(1.0, survival[:-1])).clip(1e-300) / 2)  # the middle of each step
    shown = np.unique(np.geomspace(1, len(times), 200).round().astype(int)) - 1
    shown = np.union1d(shown, len(times) - 1 - shown)
    entries = {"Kaplan–Meier": axes.plot(times[shown], hazards[shown], "ko", fillstyle="none", mew=0.7)[0]}
    grid = np.geomspace(times[0] / 1.5, max(times[-1], found.data["longest"]) * 1.5, 200)
    for n, fit in enumerate(found.fits):
        law: Any = Scope().read(fit["law"], Context.FIXED)
        entries[fit["family"]] = axes.plot(
            grid, law.cumulative_hazard(grid), color=style.COLOURS[n], linestyle=style.DASHES[n]
        )[0]
    axes.set(
        xscale="log",
        yscale="log",
        xlabel=f"time{_in_unit(found)}",
        ylabel="failed, %",
    )
    percents = np.array([1e-4, 1e-3, 0.01, 0.1, 0.3, 1, 3, 10, 30, 60, 90, 99, 99.99])
    axes.set_yticks(-np.log1p(-percents / 100), [f"{p:g}" for p in percents])
    axes.yaxis.set_minor_formatter(NullFormatter())
    if grid[-1] > 12 * grid[0]:
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.tick_params(axis="y", which="minor", left=False)
    axes.set_ylim(hazards[0] / 2, 3 * min(hazards[-1], 15))
    style.legend(figure, entries)
