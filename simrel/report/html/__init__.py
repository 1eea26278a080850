"""The report, one file that needs nothing else, and the tables that a notebook shows."""

from __future__ import annotations

import base64
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import tomli_w
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from simrel.errors import InputError
from simrel.model.resolve import resolve
from simrel.report import listings, repeat
from simrel.report.html import causes, diagram, words
from simrel.report.layout import lay_out, time_unit
from simrel.report.listings import cuts
from simrel.report.result import CONFIDENCE, Listing, Outcome, Result, Study, Trace
from simrel.report.tables import interval_heading
from simrel.report.text import printable

NOTEBOOK_ROWS = 60
REPORT_ROWS = 2000
YEARS = 50  # of a curve of windows that are all listed


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["prose"] = lambda text: Markup(
        re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text)))
    )
    return templates


def fragment(outcome: Outcome) -> str:
    page = lay_out(outcome, NOTEBOOK_ROWS, NOTEBOOK_ROWS)
    # A notebook reads text between dollar signs as mathematics, unless they are in separate elements.
    return printable(_templates().get_template("fragment.html").render(page=page)).replace(
        "$", "<span>$</span>"
    )


def report(outcome: Outcome) -> str:
    scenario, left_out = repeat.scenario_data(outcome)
    content = {
        "page": lay_out(
            outcome, REPORT_ROWS, curve_points=11 if not getattr(outcome, "_bands", None) else YEARS
        ),
        "varied": outcome.varied if isinstance(outcome, Study) else [],
        "description": outcome.model and outcome.model.description,
        "system": _system(outcome),
        "unit": time_unit(outcome),
        "figures": _figures(outcome),
        "causes": causes.charts(outcome),
        "cuts": (found := getattr(outcome, "_cut_sets", None)) and (cuts.table(found), cuts.sentences(found)),
        "tagged": _tagging(outcome),
        "losses": causes.shares_losses(outcome.model) and not isinstance(outcome, Trace),
        "shortfall": causes.shortfall(outcome),
        "until": causes.horizon(outcome),
        "one_history": isinstance(outcome, Trace),
        "interval": interval_heading({"confidence": CONFIDENCE} | outcome.run),
        "facts": [fact for fact in repeat.facts(outcome) if fact[0] not in ("command", "scenario")],
        "command_line": repeat.command_line(outcome),
        "scenario_file": repeat.SCENARIO,
        "scenario": scenario and tomli_w.dumps(scenario),
        "left_out": left_out,
        "points_file": outcome.run.get("settings", {}).get("points"),
        "points": repeat.points_table(outcome),
    }
    if content["points"]:
        content["points_file"] = repeat.POINTS
    return printable(_templates().get_template("report.html").render(content))


def _tagging(outcome: Outcome) -> Callable[[str], str]:
    """Puts the components' tags in place of their names, in text or in markup."""
    components = outcome.model.components if outcome.model else {}
    tags = {name: own.tag for name, own in components.items() if own.tag}

    def tagged(text: str) -> str:
        if not isinstance(text, Markup):
            return re.sub(r"\w+", lambda word: tags.get(word[0], word[0]), text)
        return Markup(
            re.sub(r">([^<]+)<", lambda words: f">{escape(tagged(Markup(words[1]).unescape()))}<", text)
        )

    return tagged if tags else lambda text: text


def _system(outcome: Outcome) -> dict[str, Any] | None:
    if outcome.model is None:
        return None
    try:
        system = resolve(outcome.model).system
    except InputError:  # a study's model need only be valid at its points
        return None
    produces = causes.shares_losses(outcome.model)
    blocks = not produces or "output" not in str(outcome.model.system.up)  # a formula makes no diagram
    return {
        "diagram": Markup(diagram.diagram(system) if blocks else ""),
        "summary": words.summary(system, outcome.model.system if produces else None),
        "entries": words.entries(system, outcome.model),
    }


def _figures(outcome: Outcome) -> dict[str, str]:
    """Each as the address of an image, so that no two share a name and none can run a script."""
    from simrel.report import plots

    figures: dict[str, Any] = {}
    if isinstance(outcome, Listing):
        if title := listings.shown_by(outcome.command).FIGURE:
            figures[title] = plots.plot(outcome)
    elif isinstance(outcome, Result) and outcome.uncertainty:
        figures["The spread, and its causes"] = plots.plot(outcome)
    elif isinstance(outcome, Result):
        if outcome.solution and outcome.solution.trials:
            figures["The search"] = plots.plot(outcome)
        if curves := list(dict.fromkeys(found.curve for found in outcome.values() if found.curve)):
            figures["Curves"] = plots.plot(outcome, curves)
        for curve, band in outcome._bands.items():
            figures[f"The spread of {curve}"] = plots.band(outcome, curve, band)
        figures |= plots.of_report(outcome)
    else:
        figures["Timeline" if isinstance(outcome, Trace) else "Over the points"] = plots.plot(outcome)
    return {
        title: "data:image/svg+xml;base64," + base64.b64encode(plots.picture(figure, "svg")).decode()
        for title, figure in figures.items()
        if figure is not None
    }
