"""The minimal cut sets of a model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import islice
from typing import Any

from simrel import baselines
from simrel.analysis.diagrams.cut_sets import CutSets
from simrel.analysis.diagrams.store import Unfit
from simrel.errors import InputError
from simrel.files.scenario import Scenario, as_model
from simrel.model.expressions.arithmetic import describe
from simrel.model.expressions.terms import Const, InState, Measure, Op, Quantity
from simrel.model.problems import listed
from simrel.model.resolve import MISSION_TIME, Resolved, resolve
from simrel.model.resolve.lint import acting_on_others
from simrel.report.result import Listing
from simrel.report.saving import Paths, check_paths
from simrel.simulation import runs
from simrel.simulation.settings import settle

STEPS, QUICK_STEPS = 2e8, 5e6
MOST_LISTED = 1_000_000
PRECISION, BUDGET = 0.02, 20_000_000  # for the units that have no exact unavailability


def cut_sets(
    model: Scenario,
    *,
    top: int = 20,
    at: float | str | None = None,
    set: Mapping[str, Any] | None = None,
    save: Paths = None,
) -> Listing:
    """The minimal cut sets of `up`: their ``count``, their ``orders``, and the likeliest ``cut_sets``.

    Args:
        top: How many to list.
        at: The time at which they are ranked. By default the long run, unless `set` gives a `mission_time`.
    """
    paths, model = check_paths(save, command="cuts"), as_model(model).with_parameters(set)
    if isinstance(top, bool) or not isinstance(top, int) or not 0 <= top <= MOST_LISTED:
        raise InputError(f"--top: give a whole number from 0 to {MOST_LISTED:,}")
    resolved = resolve(model)
    if at is None and MISSION_TIME in (set or ()):
        at = MISSION_TIME
    try:
        time = None if at is None else resolved.number(at)
    except (InputError, TypeError, ValueError) as error:
        raise InputError(f"--at: {error}") from None
    if time is not None and not 0 <= time < math.inf:
        raise InputError("--at: give a time from 0 on, or leave it out for the long run")
    try:
        content = found_in(resolved, top, time, quick=False)
    except Unfit as refusal:
        raise InputError(f"the cut sets cannot be found: {refusal}") from None
    found = Listing(
        command="cuts",
        model=model,
        parameters=resolved.parameters,
        run={"settings": {"top": top, "at": time}},
        warnings=list(resolved.warnings),
        content=content,
    )
    found.save(*paths)
    return found


def found_in(resolved: Resolved, top: int, time: float | None, quick: bool) -> dict[str, Any]:
    """The keys of the JSON. Raises Unfit."""
    system = resolved.system
    family = CutSets(system, QUICK_STEPS if quick else STEPS)
    counts, places = (
        {part.name: part.count for part in system.parts},
        {p.name: n for n, p in enumerate(system.parts)},
    )
    read = {name for name, _ in family.units}
    chances, rough, notes = _unavailabilities(resolved, read, time, quick)
    if family.fixed:
        kept = listed([describe(leaf, 40) for leaf in family.fixed])
        notes.append(f"What is no unit that can fail keeps its starting value: {kept}.")
    if unread := [name for name in acting_on_others(system) if name not in read]:
        notes.append(f"Only `up` is read, so no cut set shows how others age or fail with {listed(unread)}.")
    if time is None and 1 in chances.values():
        notes.append(
            "Some units are never repaired, and so are down in the long run; rank them at a time, with --at."
        )
    orders = family.orders()
    return {
        "count": sum(orders.values()),
        "orders": {str(size): number for size, number in orders.items()},
        "cut_sets": [
            {
                "components": [
                    f"{name}[{n + 1}]" if counts[name] > 1 else name
                    for name, n in sorted(units, key=lambda unit: (places[unit[0]], unit[1]))
                ],
                "probability": math.prod(chances[name] for name, _ in units),
            }
            | ({"note": "not converged"} if any(name in rough for name, _ in units) else {})
            for units in islice(family.likeliest(chances), top)
        ],
        "at": time,
        "notes": notes,
    }


def _unavailabilities(
    resolved: Resolved, names: set[str], time: float | None, quick: bool
) -> tuple[dict[str, float], list[str], list[str]]:
    """Of one unit of each of these components; those that did not converge; and notes."""
    system = resolved.system
    kind: Any = "long_run" if time is None else "at"
    parts = [part for part in system.parts if part.name in names]
    asked = {
        p.name: Quantity(kind, InState(p.name, frozenset(p.states) - p.up_states), time or 0.0) for p in parts
    }
    answers = baselines.solve(system, asked.values(), quick)
    chances = {
        part.name: answer.value / part.count
        for part in parts
        if isinstance(answer := answers[asked[part.name]], baselines.Solved)
    }
    if not (rest := [part for part in parts if part.name not in chances]):
        return chances, [], []
    measures = [Measure(part.name, Op("/", (asked[part.name], Const(part.count)))) for part in rest]
    settings = settle(resolved.run, precision=PRECISION, budget=BUDGET // (10 if quick else 1), seed=0)
    found = runs.run(system, measures, settings, None).estimates
    notes = [f"The unavailability of {listed(list(found))} was simulated, aiming at {PRECISION:.0%}."]
    if rough := [name for name, own in found.items() if not own.converged]:
        notes.append(f"That of {listed(rough)} did not converge, so its cut sets' probabilities are rough.")
    return chances | {name: own.value or 0.0 for name, own in found.items()}, rough, notes
