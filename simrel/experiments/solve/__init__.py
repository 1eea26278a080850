"""Finding the value of a parameter that meets a target, or at which a measure is least or greatest."""

from __future__ import annotations

import contextlib
import math
import statistics
from collections.abc import Iterable, Sequence
from typing import Any, Unpack

from simrel.errors import InputError, Interrupted
from simrel.experiments.options import Measures, Options, Request, spelt_out
from simrel.experiments.saving import conclude
from simrel.experiments.solve.goal import Goal, read_goal
from simrel.experiments.solve.minima import minimum
from simrel.experiments.solve.response import Response
from simrel.experiments.solve.roots import root
from simrel.experiments.solve.scan import Answer, Axis, Scan
from simrel.experiments.solve.solution import solution
from simrel.experiments.solve.whole import is_whole
from simrel.experiments.values import declared, value
from simrel.files.scenario import Model, Scenario, as_model
from simrel.model.resolve import Resolved, resolve
from simrel.report.progress import Progress
from simrel.report.result import Result
from simrel.simulation.settings import settle


@spelt_out
def solve(
    model: Scenario,
    for_: str,
    between: Sequence[float | str],
    *,
    target: str | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    measures: Measures = None,
    **options: Unpack[Options],
) -> Result:
    """Find the value of a parameter that meets a goal.

    The answer is ``result.solution.value``, with ``.low`` and ``.high`` if it rests on simulation. Where the
    target cannot be met it is None, and ``.reachable`` is the measure's range. Settings apply to each value
    that is tried.
    Raises InputError on bad input. After Ctrl-C, the KeyboardInterrupt's ``result`` has the values tried.

    Args:
        for_: The parameter's name.
        between: The least and the most that it may be.
        target: The goal, such as "availability = 0.9", or with >= or <=.
        minimize: In place of a target, a measure to make least.
        maximize: In place of a target, a measure to make most.
        measures: Further measures to report at the solution.
    """
    request = Request(measures, options)
    model = as_model(model).with_parameters(request.set)
    name = declared(for_, model.parameters, "--for")
    if any(declared(other, model.parameters, "--set") == name for other in request.set):
        raise InputError(f"--set {name}: it is also solved for; leave it out of --set")
    goal = read_goal(target, minimize, maximize)
    bounds = _bounds(between, model)
    axis, first = _axis(model, name, goal, bounds)
    texts = [target, minimize, maximize, *(request.measures or ())]
    first = first.for_measures(texts)
    first.measures(request.measures or ())
    settings = settle(first.run, **request.choices)
    scan, found, estimates, stopped = None, Answer(), {}, None
    try:
        with _connection(request.cluster) as cluster, Progress("solving", enabled=request.progress) as bar:
            response = Response(
                model, name, goal, settings, request.exact, request.jobs, cluster, bar=bar, texts=texts
            )
            scan = Scan(response, axis)
            found = _find(scan, response, first)
            if found.x is not None:
                estimates = response.report(found.x, request.measures or [])
    except KeyboardInterrupt:
        if scan is None or not scan.valid():
            raise Interrupted from None
        stopped = "interrupted"
    # With no solution, the other parameters are as they were at the closest value, or at any.
    place = found.closest if found.x is None else found.x
    moved = model if place is None else model.with_parameters({name: axis.value(place)})
    there = first if place is None else resolve(moved)
    again = {
        "for_": name,
        "between": list(bounds),
        "target": target,
        "minimize": minimize,
        "maximize": maximize,
    }
    result = Result(
        command="solve",
        model=model if found.x is None else moved,
        parameters={
            key: item for key, item in there.parameters.items() if key != name or found.x is not None
        },
        run=settings.record(response.events, stopped) | {"settings": again | request.arguments(settings)},
        measures=estimates,
        warnings=list(there.warnings),
        solution=solution(found, scan, response, bounds, first),
    )
    conclude(result, request.paths, request.jobs)
    return result


def _connection(cluster: Any) -> contextlib.AbstractContextManager[Any]:
    """One client serves all the values that are tried."""
    if cluster is None:
        return contextlib.nullcontext()
    from simrel.simulation.cluster import client_of

    return client_of(cluster)


def _bounds(between: Any, model: Model) -> tuple[float, float]:
    given = list(between) if isinstance(between, Iterable) and not isinstance(between, str) else []
    if len(given) != 2:
        raise InputError("--between: give the lowest and the highest value to try, as in 0.01 10")
    values = [value(item, "--between") for item in given]
    low, high = sorted(float(v) if isinstance(v, int | float) else resolve(model).number(v) for v in values)
    if not 0 < high - low < math.inf:
        raise InputError("--between: give two finite numbers that differ, as in 0.01 10")
    return low, high


def _axis(model: Model, name: str, goal: Goal, bounds: tuple[float, float]) -> tuple[Axis, Resolved]:
    """The values to search, and the model at one of them."""
    errors: dict[float, InputError] = {}
    valid: list[Resolved] = []

    def meaning(x: float) -> Any:
        try:
            resolved = resolve(model.with_parameters({name: x})).for_measures([goal.measure, goal.target])
            sides = goal.sides(resolved)
        except InputError as error:
            errors[x] = error
            return None
        if bounds[0] <= x <= bounds[1] and (not valid or x == int(x)):
            valid[:] = [resolved]
        return resolved.system, sides

    whole = is_whole(meaning, *bounds)
    axis = Axis(math.ceil(bounds[0]), math.floor(bounds[1]), True) if whole else Axis(*bounds)
    nodes = axis.nodes("exact")
    if not valid and not any(map(meaning, nodes)):
        x = nodes[len(nodes) // 2]
        raise InputError(f"no value of {name} in the range is valid; at {x:.6g}:", *errors[x].problems)
    return axis, valid[0]


def _find(scan: Scan, response: Response, first: Resolved) -> Answer:
    goal = response.goal
    scan.survey()
    if not scan.valid() and isinstance(x := first.parameters[response.name], int | float):
        scan.at(float(x))  # the valid stretch is narrower than the scan's steps
    if not scan.valid():
        raise InputError(f"`{goal.measure}` has no value anywhere in the range: {response.first_reason()}")
    if goal.target is None:
        found = minimum(scan, 1 if goal.relation == "minimize" else -1)
    else:
        sizes = [abs(sample.value) for sample in scan.valid().values() if math.isfinite(sample.value)]
        response.scale = statistics.median(sizes or [0.0])
        found = root(scan, goal.meets(first), inequality=goal.relation != "=")
    if found.x is None and found.closest is None:
        raise InputError(f"`{goal.measure}` has no value anywhere in the range: {response.first_reason()}")
    return found
