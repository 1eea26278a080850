"""The timeline of a trace: a lane for the system, each unit and each repairman."""

from __future__ import annotations

from collections import Counter
from itertools import cycle
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from simrel.report.plots import style
from simrel.report.result import Trace

MOST_LANES = 48
_ORDER = ("system", "unit", "repairman")
# Up is light and down is dark, so that the picture reads in grey.
_KNOWN = {
    "up": ("#CFE5F5", ""),
    "working": ("#CFE5F5", ""),
    "standby": ("white", "...."),
    "down": ("#8A2B00", ""),
    "failed": ("#8A2B00", ""),
    "maintenance": ("#E69F00", "////"),
    "busy": ("#4D9E85", ""),
    "free": ("white", ""),
    "away": ("#D9D9D9", "xxxx"),
}
_OTHER_UP = (
    ("#DDF0E4", ""),
    ("#FBF3C4", "\\\\\\"),
    ("#F1DDEA", "|||"),
    ("#E6E6E6", "---"),
    ("#CFE5F5", "++"),
)
_OTHER_DOWN = (
    ("#D55E00", "\\\\\\\\"),
    ("#444444", ""),
    ("#A2527F", "||||"),
    ("#7A5C00", "xxx"),
    ("#777", "oo"),
)


def draw(figure: Figure, trace: Trace) -> None:
    spans = trace.spans
    changes = Counter((span.kind, span.who) for span in spans)
    busiest = set(sorted(changes, key=lambda lane: (lane[0] != "system", -changes[lane]))[:MOST_LANES])
    lanes = sorted((lane for lane in changes if lane in busiest), key=lambda lane: _ORDER.index(lane[0]))
    height = {lane: number for number, lane in enumerate(lanes)}
    bars: dict[tuple[str, bool], dict[int, list[tuple[float, float]]]] = {}
    for span in spans:
        if (row := height.get((span.kind, span.who))) is not None:
            stretches = bars.setdefault((span.state, span.up), {}).setdefault(row, [])
            stretches.append((span.start, span.end - span.start))

    figure.set_size_inches(style.PAGE_WIDTH, 1.2 + 0.26 * len(lanes))
    axes = figure.add_subplot()
    spare = {True: cycle(_OTHER_UP), False: cycle(_OTHER_DOWN)}
    names: dict[tuple[str, str], list[str]] = {}
    # Down states come last and have an edge, so that an outage too short for a pixel still shows.
    for (state, up), rows in sorted(bars.items(), key=lambda item: not item[0][1]):
        colour, hatch = _KNOWN.get(state) or next(spare[up])
        names.setdefault((colour, hatch), []).append(state)
        for row, stretches in rows.items():
            axes.broken_barh(stretches, (row - 0.35, 0.7), **_look(colour, hatch, up))
    axes.set_yticks(range(len(lanes)), [style.literal(who, 30) for _, who in lanes])
    axes.set(
        xlabel=style.time_label(trace), xlim=(0, trace.until or 1), ylim=(max(len(lanes), 1) - 0.4, -0.6)
    )
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    entries = {
        style.literal(", ".join(states)): Patch(**_look(*look, True)) for look, states in names.items()
    }
    note = f"the {len(lanes)} of {len(changes)} lanes that change most" if len(lanes) < len(changes) else ""
    style.legend(figure, entries, note)


def _look(colour: str, hatch: str, up: bool) -> dict[str, Any]:
    edge = "#666666" if up or hatch else colour
    return {"facecolor": colour, "hatch": hatch or None, "edgecolor": edge, "linewidth": 0.4}
