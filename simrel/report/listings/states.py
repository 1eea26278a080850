"""A Markov chain: its states, its generator and its transition diagram."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

from simrel.report import digits
from simrel.report.result import Listing
from simrel.report.tables import TextTable
from simrel.report.text import one_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from simrel.report.layout import Page

FIGURE = "Transition diagram"
MOST_DRAWN = 40


def rows(found: Listing) -> list[dict[str, Any]]:
    """The generator."""
    names = [state["label"] for state in found.states]
    table: list[dict[str, Any]] = [{"state": name, **dict.fromkeys(names, 0.0)} for name in names]
    for step in found.transitions:
        table[step["from"]][names[step["to"]]] += step["rate"]
        table[step["from"]][names[step["from"]]] -= step["rate"]
    return table


def fill(page: Page, found: Listing, most: int | None) -> None:
    states = [
        [str(n), own["label"], "up" if own["up"] else "down", digits.exact(own["probability"])]
        for n, own in enumerate(found.states)
    ]
    steps = [
        [str(own["from"]), str(own["to"]), own["formula"], digits.exact(own["rate"])]
        for own in found.transitions
    ]
    page.tables.append(
        TextTable(
            "States",
            ["state", "label", "system", "long-run share"],
            states[:most],
            {"state", "long-run share"},
        )
    )
    page.tables.append(
        TextTable("Transitions", ["from", "to", "rate", "value"], steps[:most], {"from", "to", "value"})
    )
    cut = " Not all are shown; --json and --save have them." * (len(steps[:most]) < len(steps))
    page.methods.append(f"{len(states):,} states and {len(steps):,} transitions.{cut}")


def _latex(found: Listing) -> bytes:
    from simrel.report.latex import escape

    size = len(found.states)
    cells = [
        [state["diagonal"] if k == n else "0" for k in range(size)] for n, state in enumerate(found.states)
    ]
    for step in found.transitions:
        cells[step["from"]][step["to"]] = step["latex"]
    lines = [
        f"% {n}: {escape(state['label'])}{'' if state['up'] else ' (down)'}"
        for n, state in enumerate(found.states)
    ]
    lines += [rf"\[ Q = \left(\begin{{array}}{{{'c' * size}}}", *(" & ".join(row) + r" \\" for row in cells)]
    return "\n".join([*lines, r"\end{array}\right) \]", ""]).encode()


def _graphviz(found: Listing) -> bytes:
    def quoted(text: str) -> str:
        return json.dumps(one_line(text), ensure_ascii=False)

    lines = ["digraph chain {", "  rankdir=LR;"]
    lines += [
        f"  {n} [label={quoted(own['label'])}, shape={'ellipse' if own['up'] else 'box'}];"
        for n, own in enumerate(found.states)
    ]
    lines += [
        f"  {own['from']} -> {own['to']} [label={quoted(own['formula'])}];" for own in found.transitions
    ]
    return "\n".join([*lines, "}", ""]).encode()


FORMS = {".tex": _latex, ".dot": _graphviz, ".gv": _graphviz}


def _places(found: Listing) -> dict[int, tuple[float, float]]:
    """In columns by the fewest steps from the start, each state near those that lead to it."""
    depths, sources = {0: 0}, defaultdict(list)
    for step in found.transitions:
        depths.setdefault(step["to"], depths.setdefault(step["from"], 0) + 1)
        sources[step["to"]].append(step["from"])
    places: dict[int, tuple[float, float]] = {}
    for depth in range(max(depths.values()) + 1):
        column = [n for n in range(len(found.states)) if depths.get(n, 0) == depth]
        above = {n: [places[source][1] for source in sources[n] if source in places] or [0.0] for n in column}
        column.sort(key=lambda n: -sum(above[n]) / len(above[n]))
        places |= {n: (1.5 * depth, (len(column) - 1) / 2 - row) for row, n in enumerate(column)}
    return places


def draw(figure: Figure, found: Listing) -> None:
    """Circles are up, and squares down. The key below names them."""
    from matplotlib.patches import FancyArrowPatch

    from simrel.report.plots import style

    (axes,) = style.panels(figure, 1)
    if len(found.states) > MOST_DRAWN:
        style.nothing_to_draw(axes, f"over {MOST_DRAWN} states make no readable diagram; save it as .dot")
        return
    places = _places(found)
    width, top = (max(place[n] for place in places.values()) for n in (0, 1))
    labels: list[tuple[float, float]] = []
    for step in found.transitions:
        (x, y), (u, v) = places[step["from"]], places[step["to"]]
        bend = 0.3 if math.hypot(u - x, v - y) > 2.9 or x == u else 0.18
        shape = {
            "arrowstyle": "-|>",
            "mutation_scale": 8,
            "shrinkA": 12,
            "shrinkB": 12,
            "linewidth": 0.7,
            "color": "black",
        }
        axes.add_patch(FancyArrowPatch((x, y), (u, v), connectionstyle=f"arc3,rad={-bend}", **shape))  # type: ignore[arg-type]
        # The point of the arc that is farthest from the labels so far.
        spots = [
            (
                x + t * (u - x) - 2 * t * (1 - t) * bend * (v - y),
                y + t * (v - y) + 2 * t * (1 - t) * bend * (u - x),
            )
            for t in (0.5, 0.35, 0.65, 0.25)
        ]
        labels.append(
            max(
                spots,
                key=lambda spot: min(
                    [0.3, *(math.dist(spot, other) for other in (*labels, *places.values()))]
                ),
            )
        )
        text = (
            f"${step['latex']}$"
            if step["latex"].isascii() and len(step["latex"]) < 200
            else style.literal(step["formula"], 24)
        )
        axes.text(
            *labels[-1],
            text,
            ha="center",
            va="center",
            fontsize=7.5,
            bbox={"fc": "white", "ec": "none", "pad": 0.6},
        )
    for n, state in enumerate(found.states):
        axes.plot(
            *places[n],
            "o" if state["up"] else "s",
            markersize=20,
            mfc="white" if state["up"] else "0.85",
            mec="black",
            mew=0.8,
        )
        axes.text(*places[n], str(n), ha="center", va="center")
    axes.set(
        xlim=(-0.6, width + 0.6), ylim=(-top - 0.4 - 0.12 * width, top + 0.4 + 0.12 * width), aspect="equal"
    )
    axes.set_axis_off()
    figure.set_size_inches(max(4.5, min(width + 1.2, 2 * style.PAGE_WIDTH)), 2 * top + 1.2 + 0.24 * width)
    style.legend(
        figure,
        {
            f"{n}: {style.literal(own['label'], 50)}": axes.plot([], [], " ")[0]
            for n, own in enumerate(found.states)
        },
    )
