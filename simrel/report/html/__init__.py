"""The report, one file that needs nothing else, and the tables that a notebook shows."""

from __future__ import annotations

import base64
import re
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from simrel.report import digits, repeat
from simrel.report.layout import interval_heading, lay_out, time_unit
from simrel.report.result import Estimate, Outcome, Result, Study, Trace
from simrel.report.text import printable

NOTEBOOK_ROWS = 60
REPORT_ROWS = 2000
MOST_CAUSES = 20


@cache
def _templates() -> Environment:
    return Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def fragment(outcome: Outcome) -> str:
    page = lay_out(outcome, NOTEBOOK_ROWS, NOTEBOOK_ROWS)
    # A notebook reads text between dollar signs as mathematics, unless they are in separate elements.
    return printable(_templates().get_template("fragment.html").render(page=page)).replace(
        "$", "<span>$</span>"
    )


def report(outcome: Outcome) -> str:
    assert isinstance(outcome, Result | Study | Trace)
    text = (
        _templates()
        .get_template("report.html")
        .render(
            page=lay_out(outcome, REPORT_ROWS, curve_points=11),
            varied=outcome.varied if isinstance(outcome, Study) else [],
            description=getattr(outcome.model, "description", None),
            system=_system(outcome),
            unit=time_unit(outcome),
            figures=_figures(outcome),
            causes=_causes(outcome.causes or _measured_shares(outcome))
            if isinstance(outcome, Result)
            else None,
            interval=interval_heading(outcome.run),
            facts=[fact for fact in repeat.facts(outcome) if fact[0] not in ("command", "scenario")],
            command_line=repeat.command_line(outcome),
            scenario_file=repeat.SCENARIO,
            points=(outcome.run.get("settings") or {}).get("points"),
            scenario=repeat.scenario(outcome),
        )
    )
    return printable(text)


def _system(outcome: Result | Study | Trace) -> dict[str, Any] | None:
    from simrel.errors import InputError
    from simrel.model.resolve import resolve
    from simrel.report.html import diagram, words

    if outcome.model is None:
        return None
    try:
        system = resolve(outcome.model).system
    except InputError:  # a study's model need only be valid at its points
        return None
    return {
        "diagram": Markup(diagram.diagram(system)),
        "summary": words.summary(system),
        "entries": words.entries(system),
    }


def _figures(outcome: Result | Study | Trace) -> dict[str, str]:
    """Each as the address of an image, so that no two share a name and none can run a script."""
    from simrel.report import plots

    figures: dict[str, Any] = {}
    if isinstance(outcome, Result):
        if outcome.solution and outcome.solution.trials:
            figures["The search"] = plots.plot(outcome)
        if curves := list(dict.fromkeys(found.curve for found in outcome.values() if found.curve)):
            figures["Curves"] = plots.plot(outcome, curves)
        figures["Convergence"] = plots.convergence(outcome)
    else:
        figures["Timeline" if isinstance(outcome, Trace) else "Over the points"] = plots.plot(outcome)
    return {
        title: "data:image/svg+xml;base64," + base64.b64encode(plots.picture(figure, "svg")).decode()
        for title, figure in figures.items()
        if figure is not None
    }


def _measured_shares(result: Result) -> dict[str, Estimate]:
    matches = ((re.fullmatch(r"downtime_share\(\s*(\w+)\s*\)", key), found) for key, found in result.items())
    return {match[1]: found for match, found in matches if match}


def _causes(causes: dict[str, Estimate]) -> dict[str, Any]:
    known = [(name, found) for name, found in causes.items() if digits.is_number(found.value)]
    known.sort(key=lambda item: -(item[1].value or 0))
    bars = []
    for name, found in known[:MOST_CAUSES]:
        share, low, high = (None if v is None else 100 * v for v in (found.value, found.low, found.high))
        if found.exact is not None:
            low = high = None
        place = digits.place_of(share, low, high)
        bars.append(
            {
                "name": name,
                "width": round(min(max(share or 0, 0), 100), 2),
                "share": digits.rounded(share, place),
                "interval": digits.interval(low, high, place) if found.exact is None else "exact",
            }
        )
    # A doubt about the run shows on the leading cause. That tiny shares are imprecise needs no saying.
    telling = [known[0][1]] if known else causes.values()
    notes = dict.fromkeys(found.note for found in telling if found.note)
    return {"bars": bars, "others": len(known) - len(bars), "notes": list(notes)[:3]}
