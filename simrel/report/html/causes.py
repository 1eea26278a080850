"""What causes the down time, as bars: of a result, of some points of a study, or of one history."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from simrel.model.resolve.plants import name_of_set
from simrel.report import digits
from simrel.report.layout import point_text
from simrel.report.result import Estimate, Outcome, Result, Study, Trace
from simrel.report.rows import estimate_of, few_points

MOST_BARS = 20
_SHARE = re.compile(r"(?:downtime|loss)_share\(\s*([\w.]+)\s*\)")


class Bar(NamedTuple):
    """One cause's share."""

    name: str
    width: float
    share: str
    interval: str


class Chart(NamedTuple):
    """The shares of the causes, as bars.

    ``others`` counts the smaller causes that have no bar.
    """

    point: str
    bars: list[Bar]
    others: int
    notes: list[str]


def shares_losses(model: Any) -> bool:
    """Whether the causes are those of lost production, and not of down time."""
    return bool(model and model.system.output is not None)


def horizon(outcome: Outcome) -> str:
    """The time at or until which a result's causes were found; nothing for the long run."""
    shown = (outcome._criticalities or outcome.causes) if isinstance(outcome, Result) else {}
    times = [own.at for own in shown.values() if own.at]
    return digits.given(times[0]) if times else ""


def shortfall(outcome: Outcome) -> str:
    """The amount that a result's shares of the loss divide, with its interval."""
    found = outcome._shortfall if isinstance(outcome, Result) else None
    if found is None or not digits.is_number(found.value):
        return ""
    if (place := digits.place_of(found.value, found.low, found.high)) is None:
        return digits.rough(found.value, 3)
    interval = digits.interval(found.low, found.high, place) + ", not converged" * (not found.converged)
    return f"{digits.rounded(found.value, place)} (interval {interval})"


def systems(model: Any) -> list[str]:
    """The first set of each component."""
    sets = (own.part_of[0] for own in model.components.values() if own.part_of)
    return list(dict.fromkeys(map(name_of_set, sets)))


def _levels(causes: Mapping[str, Estimate], model: Any) -> dict[str, dict[str, Estimate]]:
    """The shares by system, by component and by mode. Shocks and shutdowns stand in each."""
    modes = {name for name in causes if "." in name}
    sets = set(systems(model)) & causes.keys() if model else set()
    if model is None or not (modes or sets):
        return {"": dict(causes)}
    units, parted = causes.keys() & model.components.keys(), {name.partition(".")[0] for name in modes}
    apart = {name for name in units if not model.components[name].part_of}
    levels = {
        "By system": sets and sets | apart,
        "By equipment": units,
        "By failure mode": modes and modes | (units - parted),
    }
    others = causes.keys() & {*model.shocks, *model.shutdowns}
    return {
        title: {name: own for name, own in causes.items() if name in names | others}
        for title, names in levels.items()
        if names
    }


def charts(outcome: Outcome) -> list[Chart]:
    """From the outcome's ``causes``, or else from the shares that are among its measures."""
    found = []
    if isinstance(outcome, Study):
        shares = outcome.causes or [row for row in outcome.rows if _SHARE.fullmatch(row["measure"] or "")]
        for rows in few_points(shares, outcome.varied):
            measured = _by_name((row["measure"], estimate_of(row)) for row in rows)
            measured = _levels(measured, outcome.model).get("By equipment", measured)
            found.append(_chart(measured, point_text(rows[0], outcome)))
    elif isinstance(outcome, Result):
        levels = _levels(outcome._criticalities or outcome.causes or _by_name(outcome.items()), outcome.model)
        found += [_chart(causes, title) for title, causes in levels.items()]
    elif isinstance(outcome, Trace):
        found.append(_chart(outcome.causes))
    return [chart for chart in found if chart.bars or chart.notes]


def _by_name(measures: Iterable[tuple[str, Estimate]]) -> dict[str, Estimate]:
    return {match[1]: found for key, found in measures if (match := _SHARE.fullmatch(key))}


def _chart(causes: Mapping[str, Estimate], point: str = "") -> Chart:
    known = [(name, found) for name, found in causes.items() if digits.is_number(found.value)]
    known.sort(key=lambda item: -(item[1].value or 0))
    bars = [_bar(name, found) for name, found in known[:MOST_BARS]]
    # A doubt about the run shows on the leading cause. That tiny shares are imprecise needs no saying.
    telling = [known[0][1]] if known else causes.values()
    notes = dict.fromkeys(found.note for found in telling if found.note)
    return Chart(point, bars, len(known) - len(bars), list(notes)[:3])


def _bar(name: str, found: Estimate) -> Bar:
    share, low, high = (None if v is None else 100 * v for v in (found.value, found.low, found.high))
    width = round(min(max(share or 0, 0), 100), 2)
    if found.exact is not None:
        return Bar(name, width, digits.exact(share), "exact")
    place = digits.place_of(share, low, high)
    shown = digits.rough(share, 3) if place is None else digits.rounded(share, place)
    return Bar(name, width, shown, digits.interval(low, high, place))
