"""Finding the value of a parameter that meets a target, or at which a measure is least or greatest."""

from __future__ import annotations

import contextlib
import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from simrel.errors import InputError, Interrupted
from simrel.experiments import grid
from simrel.experiments.keep import keep
from simrel.experiments.settings import check_jobs, settle
from simrel.experiments.solve.goal import Goal, read_goal
from simrel.experiments.solve.minima import minimum
from simrel.experiments.solve.response import Response
from simrel.experiments.solve.roots import root
from simrel.experiments.solve.scan import Answer, Axis, Scan
from simrel.experiments.solve.whole import is_whole
from simrel.files.scenario import Model, Scenario, as_model
from simrel.model.resolve import Resolved, resolve
from simrel.report.progress import Progress
from simrel.report.result import PathLike, Result, Solution, plain
from simrel.report.saving import check_paths


def solve(
    model: Scenario,
    for_: str,
    between: Sequence[float | str],
    *,
    target: str | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    measures: str | Iterable[str] | None = None,
    replications: int | None = None,
    precision: float | None = None,
    budget: float | None = None,
    method: str = "auto",
    confidence: float | None = None,
    seed: int | None = None,
    engine: str = "compiled",
    jobs: int | None = None,
    cluster: Any = None,
    set: Mapping[str, Any] | None = None,
    exact: bool = True,
    save: PathLike | Iterable[PathLike] | None = None,
    progress: bool = False,
) -> Result:
    """Find the value of the parameter ``for_``, ``between`` two bounds, that meets a goal.

    The goal is a ``target`` such as "availability = 0.9" (or >=, <=), or a measure to ``minimize`` or
    ``maximize``. The answer is ``result.solution.value``, with ``.low`` and ``.high`` if it rests on
    simulation. Where the target cannot be met it is None, and ``.reachable`` is the measure's range.
    The result holds the goal's measure and any further ``measures`` at the solution. The other arguments are
    those of ``simulate``, and apply to each value that is tried.

    Raises InputError on bad input. Ctrl-C raises Interrupted.
    """
    base = as_model(model).with_parameters(set)
    name = grid.declared(for_, base.parameters, "--for")
    if any(grid.declared(other, base.parameters, "--set") == name for other in set or ()):
        raise InputError(f"--set {name}: it is also solved for; leave it out of --set")
    goal = read_goal(target, minimize, maximize)
    texts = [measures] if isinstance(measures, str) else list(measures or ())
    bounds = _bounds(between, base)
    axis, first = _axis(base, name, goal, bounds)
    first.measures(texts)
    choices = {"replications": replications, "precision": precision, "budget": budget, "method": method}
    settings = settle(first.run, **choices, confidence=confidence, seed=seed, engine=engine)
    jobs, paths = check_jobs(jobs), check_paths(save)
    try:
        with contextlib.ExitStack() as stack:
            if cluster is not None:
                from simrel.experiments.cluster import client_of

                cluster = stack.enter_context(client_of(cluster))
            bar = stack.enter_context(Progress("solving", enabled=progress))
            response = Response(base, name, goal, settings, exact, jobs, cluster, bar)
            scan = Scan(response, axis)
            found = _find(scan, response, first)
            x = found.closest if found.x is None else found.x
            assert x is not None
            there = resolve(base.with_parameters({name: _value(x, axis)}))
            estimates = response.report(x, texts) if found.x is not None else {}
    except KeyboardInterrupt:
        raise Interrupted from None
    overrides = {key: plain(item) for key, item in (set or {}).items()} or None
    again: dict[str, Any] = {"for_": name, "between": list(bounds), "target": target, "minimize": minimize}
    again |= {"maximize": maximize, "measures": texts or None, **settings.arguments()}
    run: dict[str, Any] = {
        "seed": settings.seed,
        "engine": settings.engine,
        "confidence": settings.confidence,
    }
    run |= {"events": response.events, "settings": again | {"exact": exact, "set": overrides}}
    parameters = {key: item for key, item in there.parameters.items() if key != name or found.x is not None}
    result = Result("solve", there.model if found.x is not None else base, parameters, run, estimates)
    result.warnings = list(there.warnings)
    result.solution = _solution(found, scan, response, bounds, first)
    keep(result, paths, jobs)
    return result


def _bounds(between: Any, model: Model) -> tuple[float, float]:
    given = list(between) if isinstance(between, Iterable) and not isinstance(between, str) else []
    if len(given) != 2:
        raise InputError("--between: give the lowest and the highest value to try, as in 0.01 10")
    values = [grid.value(item, "--between") for item in given]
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
            resolved = resolve(model.with_parameters({name: x}))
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


def _value(x: float, axis: Axis) -> float:
    return int(x) if axis.whole else float(x)


def _solution(
    found: Answer, scan: Scan, response: Response, bounds: tuple[float, float], first: Resolved
) -> Solution:
    goal, axis = response.goal, scan.axis
    trials = [(_value(x, axis), *response.measured(x, sample)) for x, sample in scan.valid().items()]
    least, most = (_supported(*extreme(trials, key=lambda trial: trial[1])[1:]) for extreme in (min, max))
    targets = {response.offsets[x] for x in scan.valid()}
    low, high = (_value(end, axis) for end in found.interval) if found.interval else (None, None)
    simulated = not all(sample.exact for sample in found.deciding) or found.interval is not None
    method = f"{len(scan.known)} {'whole values' if axis.whole else 'values'} were tried, "
    method += "by simulation with common random numbers" if simulated else "with exact results"
    return Solution(
        response.name,
        None if found.x is None else _value(found.x, axis),
        low,
        high,
        goal=str(goal),
        measure=goal.measure if response.plain_target else f"({goal.measure}) - ({goal.target})",
        target=targets.pop() if goal.target is not None and len(targets) == 1 else None,
        between=bounds,
        reachable=(least, most),
        method=method,
        note="; ".join(_remarks(found, scan, response, first)) or None,
        trials=tuple(trials),
    )


def _supported(value: float, low: float | None, high: float | None) -> float:
    """An estimate, without the digits that its interval does not support."""
    if low is None or high is None or not 0 < high - low < math.inf:
        return value
    return round(value, 1 - math.floor(math.log10((high - low) / 2)))


def _remarks(found: Answer, scan: Scan, response: Response, first: Resolved) -> Iterable[str]:
    goal, name, axis, valid = response.goal, response.name, scan.axis, scan.valid()
    if doubts := [doubt for sample in found.deciding if (doubt := response.doubt(sample))]:
        yield f"in doubt, as an estimate that it rests on is: {doubts[0]}"
    if len(valid) > 1 and len({sample.value for sample in valid.values()}) == 1:
        yield f"{goal.measure} is the same at every value of {name} that was tried"
    if found.x is None:
        if found.skipped:
            a, b = (f"{x:.6g}" for x in found.skipped)
            where = f"at {name} = {a}" if a == b else f"between {name} = {a} and {b}, where it has no value"
            yield f"{goal.measure} jumps past the target {where}; write >= or <= to choose a side"
        elif found.deciding[0].holds_zero:
            yield f"in doubt: at {name} = {found.closest:.6g} the interval holds the target; run longer"
        else:
            how = "" if found.deciding[0].exact else "the range is an estimate; "
            yield f"{how}it comes closest at {name} = {found.closest:.6g}"
    elif found.x in (axis.low, axis.high):
        if goal.target is None:
            yield "this is an end of the range, and a better value may lie beyond it"
        elif goal.relation != "=" and all(s.value * goal.meets(first) >= 0 for s in valid.values()):
            yield "the whole range meets the target"
    elif found.interval and {axis.low, axis.high} & {*found.interval}:
        yield "the interval reaches an end of the range, and may go on beyond it"
    if found.x is not None and axis.whole and goal.relation == "=":
        yield f"{name} is a whole number, so the target may be passed and not hit"
    if found.others:
        brackets = ", and between ".join(f"{a:.6g} and {b:.6g}" for a, b in found.others[:3])
        yield f"the target is also crossed between {brackets}"
    if gaps := sorted(x for x, sample in scan.known.items() if sample is None):
        where = (
            f"{gaps[0]:.6g}" if len(gaps) == 1 else f"{len(gaps)} values from {gaps[0]:.6g} to {gaps[-1]:.6g}"
        )
        yield f"passed over: {name} = {where} ({response.first_reason()})"
