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


def _has_notes(content: Mapping[str, Any]) -> bool:
    return any("note" in own for own in content["cut_sets"])


def rows(found: Listing) -> list[dict[str, Any]]:
    noted = _has_notes(found.content)
    return [
        {
            "components": ", ".join(own["components"]),
            "order": len(own["components"]),
            "probability": own["probability"],
        }
        | ({"note": own.get("note")} if noted else {})
        for own in found.cut_sets
    ]


def table(content: Mapping[str, Any], most: int | None = None) -> TextTable:
    noted = _has_notes(content)
    cells = [
        [
            ", ".join(own["components"]) or "(none: it is down with all units up)",
            digits.rough(own["probability"], 2 if "note" in own else 4),
            *[own.get("note", "")] * noted,
        ]
        for own in content["cut_sets"][:most]
    ]
    return TextTable(
        "Minimal cut sets", ["cut set", "probability", *["note"] * noted], cells, {"probability"}
    )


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
    labels = [
        style.literal(row["components"], 60) + f" ({row.get('note')})" * bool(row.get("note"))
        for row in shown
    ]
    axes.set_yticks(range(len(shown)), labels)
    axes.set(xlabel="probability", ylim=(len(shown) - 0.4, -0.6))
