"""The Solution that a search's answer makes, with what there is to remark on it."""

from __future__ import annotations

import math
from collections.abc import Iterable

from simrel.experiments.solve.response import Response
from simrel.experiments.solve.scan import Answer, Scan
from simrel.model.resolve import Resolved
from simrel.report.result import Solution


def solution(
    found: Answer, scan: Scan, response: Response, bounds: tuple[float, float], first: Resolved
) -> Solution:
    goal, axis = response.goal, scan.axis
    trials = [(axis.value(x), *response.measured(x, sample)) for x, sample in scan.valid().items()]
    least, most = (_supported(*extreme(trials, key=lambda trial: trial[1])[1:]) for extreme in (min, max))
    targets = {response.offsets[x] for x in scan.valid()}
    low, high = (axis.value(end) for end in found.interval) if found.interval else (None, None)
    simulated = not all(sample.exact for sample in found.deciding) or found.interval is not None
    method = f"{len(scan.known)} {'whole values' if axis.whole else 'values'} were tried, "
    method += "by simulation with common random numbers" if simulated else "with exact results"
    return Solution(
        response.name,
        None if found.x is None else axis.value(found.x),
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
        elif not found.deciding:
            yield "the search was not finished"
        elif found.deciding[0].holds_zero:
            yield f"in doubt: at {name} = {found.closest:.6g} the interval holds the target; run longer"
        else:
            how = "" if found.deciding[0].exact else "the range is an estimate; "
            yield f"{how}it comes closest at {name} = {found.closest:.6g}"
    elif found.flat_from is not None:
        yield (
            f"{goal.measure} is flat, to rounding, from about {name} = {found.flat_from:.3g} to this end of "
            "the range, so there is no inner optimum"
        )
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
