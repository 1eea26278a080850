"""Figures of a value's distribution over the histories, and of the ranking of units by importance."""

from __future__ import annotations

import re

from matplotlib.axes import Axes

from simrel.report import digits
from simrel.report.plots import style
from simrel.report.result import Estimate, Result

MOST_BARS = 20
_IMPORTANCE = re.compile(r"(birnbaum|criticality|achievement_worth|reduction_worth)\(([^(),]+)(,[^()]*)?\)")
_SPREAD = re.compile(r"(?:sd\((.*)|(?:cdf|quantile)\((.*),[^,]*)\)", re.DOTALL)


def rankings(result: Result) -> dict[str, dict[str, str]]:
    """For each importance that several units have, their names and their measures' keys."""
    found: dict[str, dict[str, str]] = {}
    for key, estimate in result.items():
        if (match := _IMPORTANCE.fullmatch(style.definition(result, key))) and not estimate.curve:
            found.setdefault(match[1] + (f" at {match[3][1:].strip()}" if match[3] else ""), {})[
                match[2].strip()
            ] = key
    return {title: keys for title, keys in found.items() if len(keys) > 1}


def draw_ranking(axes: Axes, title: str, found: dict[str, Estimate]) -> None:
    known = [(name, own) for name, own in found.items() if digits.is_number(own.value)]
    shown = sorted(known, key=lambda item: item[1].value or 0.0)[-MOST_BARS:]
    axes.barh(range(len(shown)), [own.value or 0.0 for _, own in shown], 0.6, color=style.COLOURS[5])
    lows, highs = (style.numbers(getattr(own, end) for _, own in shown) for end in ("low", "high"))
    axes.hlines(range(len(shown)), lows, highs, color="black", linewidth=1)
    axes.set_yticks(range(len(shown)), [style.literal(name, 24) for name, _ in shown], fontsize=7)
    more = f" (the first {len(shown)} of {len(known):,})" * (len(known) > len(shown))
    axes.set_xlabel(style.literal(title + more))
    axes.locator_params(axis="x", nbins=4)


def distributions(result: Result) -> dict[str, tuple[float, ...]]:
    """The percentiles of each value whose spread was measured, by its text."""
    found = {}
    for key, estimate in result.items():
        if estimate.percentiles and not estimate.curve:
            match = _SPREAD.fullmatch(style.definition(result, key))
            found[(match[1] or match[2]).strip() if match else f"the value in {key}"] = estimate.percentiles
    return found


def draw_distribution(axes: Axes, title: str, percentiles: tuple[float, ...]) -> None:
    axes.plot(percentiles, [n / 100 for n in range(1, 100)], color=style.COLOURS[0])
    place = digits.place_of(percentiles[49], percentiles[9], percentiles[89])
    for n, marker in zip((10, 50, 90), style.MARKERS, strict=False):
        label = (
            f"{n}th percentile: {digits.rounded(percentiles[n - 1], None if place is None else place - 1)}"
        )
        axes.plot([percentiles[n - 1]], [n / 100], marker, color=style.COLOURS[1], markersize=5, label=label)
    axes.set(xlabel=style.literal(title), ylabel="chance of that or less", ylim=(0, 1))
    axes.locator_params(axis="x", nbins=4)
    axes.legend(handletextpad=0)
