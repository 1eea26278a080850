"""Minimal cut sets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from simrel.report import digits
from simrel.report.result import Listing
from simrel.report.tables import TextTable

if TYPE_CHECKING:
    from simrel.report.layout import Page

FIGURE = "The likeliest cut sets"
MOST_BARS = 20
READING = (
    "A cut set brings the system down while all other units are up, so a unit that must be up, as under a "
    "negation, is not listed. Its probability is the product of its units' unavailabilities {}: exact "
    "for independent units, and a ranking for those that share a crew or stand by."
)


def rows(found: Listing) -> list[dict[str, Any]]:
    return [
        {
            "components": ", ".join(own["components"]),
            "order": len(own["components"]),
            "probability": own["probability"],
        }
        for own in found.cut_sets
    ]


def table(content: Mapping[str, Any], most: int | None = None) -> TextTable:
    cells = [
        [
            ", ".join(own["components"]) or "(none: it is down with all units up)",
            digits.rough(own["probability"], 4),
        ]
        for own in content["cut_sets"][:most]
    ]
    return TextTable("Minimal cut sets", ["cut set", "probability"], cells, {"probability"})


def sentences(content: Mapping[str, Any]) -> list[str]:
    orders = [f"{number:,} of order {size}" for size, number in content["orders"].items()]
    when = "in the long run" if content["at"] is None else f"at time {digits.given(content['at'])}"
    counted = f"Minimal cut sets: {content['count']:,}" + f" ({', '.join(orders)})" * bool(orders)
    return [f"{counted}.", READING.format(when), *content["notes"]]


def fill(page: Page, found: Listing, most: int | None) -> None:
    counted, reading, *notes = sentences(found.content)
    page.tables += [table(found.content, most)] * bool(found.cut_sets)
    page.findings += [counted, *notes]
    page.methods.append(reading)


def draw(figure: Any, found: Listing) -> None:
    from simrel.report.plots import style

    (axes,), shown = style.panels(figure, 1), rows(found)[:MOST_BARS]
    if not shown:
        return style.nothing_to_draw(axes, "there is no cut set")
    figure.set_figheight(1.0 + 0.24 * len(shown))
    chances = [row["probability"] for row in shown]
    axes.barh(range(len(shown)), chances, color=style.COLOURS[0], log=style.spans_decades(chances))
    axes.set_yticks(range(len(shown)), [style.literal(row["components"], 60) for row in shown])
    axes.set(xlabel="probability", ylim=(len(shown) - 0.4, -0.6))
