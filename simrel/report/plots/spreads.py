"""How each measure spreads over the drawn parameters, and whose doing that is."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.figure import Figure

from simrel.report.plots import style
from simrel.report.result import Result

MOST_MEASURES, MOST_BARS = 6, 8


def draw(figure: Figure, result: Result, wanted: Sequence[str] | None) -> None:
    known = {
        key: own for key, own in style.chosen(result.uncertainty, wanted).items() if own["sd"] is not None
    }
    if not known:
        style.nothing_to_draw(style.panels(figure, 1)[0], "no measure has a value at every draw")
        return
    shown = list(known.items())[:MOST_MEASURES]
    panels = iter(style.panels(figure, 2 * len(shown), 1.9))
    for (key, own), curve, bars in zip(shown, panels, panels, strict=True):
        curve.plot(own["percentiles"], [n / 100 for n in range(1, 100)], color=style.COLOURS[0])
        marks = curve.plot(
            list(own["quantiles"].values()), list(map(float, own["quantiles"])), "o", color=style.COLOURS[1]
        )
        curve.set(xlabel=style.measure_label(result, key), ylabel="chance of that or less", ylim=(0, 1))
        if style.spans_decades(own["percentiles"], 30):
            curve.set_xscale("log")
        else:
            curve.locator_params(axis="x", nbins=4)
        shares = sorted(own["shares"].items(), key=lambda item: item[1])[-MOST_BARS:]
        bars.barh(range(len(shares)), [100 * share for _, share in shares], 0.6, color=style.COLOURS[0])
        bars.set_yticks(range(len(shares)), [style.literal(name, 20) for name, _ in shares])
        bars.set(xlabel="share of the variance, %", xlim=(0, 100), ylim=(-1, len(shares)))
    style.legend(figure, {"5%, 50% and 95% points": marks[0]})


def draw_band(
    figure: Figure, result: Result, curve: str, percentiles: Sequence[Sequence[float | None]]
) -> None:
    """A curve's mean, among the 10th, 50th and 90th percentiles of single histories."""
    (axes,), (low, middle, high) = style.panels(figure, 1, 3.2), map(style.numbers, percentiles)
    points = [own for own in result.values() if own.curve == curve]
    times, means = (style.numbers(getattr(own, key) for own in points) for key in ("at", "value"))
    step, label = style.time_axis(result, curve)
    times = times / step
    entries = {
        "10th to 90th percentile": axes.vlines(
            times, low, high, color=style.COLOURS[0], alpha=0.35, linewidth=7
        ),
        "median": axes.plot(times, middle, "_", color=style.COLOURS[0], markersize=9, mew=2)[0],
        "mean": axes.plot(times, means, "o", color=style.COLOURS[1], markersize=4)[0],
    }
    axes.set(xlabel=label, ylabel=style.measure_label(result, curve))
    style.legend(figure, entries)
