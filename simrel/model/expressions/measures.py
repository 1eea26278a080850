"""The built-in measures, as formulas in expected values."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from simrel import limits
from simrel.errors import InputError
from simrel.model.expressions.algebra import Algebra, Curve, pointwise
from simrel.model.expressions.arithmetic import short
from simrel.model.expressions.context import Context
from simrel.model.expressions.syntax import Call, Name, Node
from simrel.model.expressions.terms import (
    DOWN,
    MTTFF,
    ONE,
    SYSTEM,
    UNFAILED,
    Const,
    Counted,
    Expr,
    Failures,
    Level,
    Outages,
    Quantity,
    Rises,
)
from simrel.model.problems import suggest

if TYPE_CHECKING:
    from simrel.model.expressions.scope import Scope

DEFAULTS = ("availability", "failure_frequency", "mttff", "mean_up_time", "mean_down_time")
_RATES: dict[str, Expr | Counted] = {
    "availability": SYSTEM,
    "unavailability": DOWN,
    "failure_frequency": Failures(),
    "outage_frequency": Outages(),
}
_PER_OUTAGE = {"mean_up_time": "availability", "mean_down_time": "unavailability", "mean_cycle_time": None}
LONG_RUN = (*_RATES, *_PER_OUTAGE, "mttff")  # the measures that take no argument
# Books differ on these, and the nearest spelling is often another measure.
ACRONYMS = {
    "mtbf": "`mean_cycle_time` (from one outage to the next) or `mean_up_time` (without the down time)",
    "mttf": "`mttff` (to the first failure) or `mean_up_time` (from a restoration to the next outage)",
    "mut": "`mean_up_time`",
    "mttr": "`mean_down_time`",
    "mdt": "`mean_down_time`",
}
_CURVES: dict[str, Expr | Counted] = {
    "availability": SYSTEM,
    "unavailability": DOWN,
    "reliability": UNFAILED,
    "failures": Failures(),
}
# For each function: how many arguments it takes, and a use of it.
FUNCTIONS = {
    **{name: ((1,), f"{name}(100)") for name in (*_CURVES, "mean_availability")},
    "probability": ((1, 2), "probability(pump >= 2)"),
    "average": ((1, 2), "average(down(pump))"),
    "frequency": ((1,), "frequency(pump.failed)"),
    "count": ((2,), "count(pump.failed, 100)"),
    "failure_share": ((1,), "failure_share(pump)"),
    "downtime_share": ((1,), "downtime_share(pump)"),
    "transform": ((2,), "transform(availability, 0.2)"),
}


def grid(start: float, end: float, step: float) -> Curve:
    """The points of a range. It includes its end if a whole number of steps lead there."""
    if not (start <= end < math.inf and 0 < step < math.inf and math.isfinite(start)):
        raise InputError("a range is start:end:step, with the end not before the start and a positive step")
    steps = (end - start) / step + 1e-9
    if steps >= limits.CURVE_POINTS:
        raise InputError(f"a curve has at most {limits.CURVE_POINTS:,} points; take a longer step")
    times = tuple(dict.fromkeys(float(short(start + n * step)) for n in range(int(steps) + 1)))
    return Curve(times, tuple(map(Const, times)))


def _quantity(algebra: Algebra, kind: Any, subject: Expr | Counted, argument: float = 0.0) -> Expr:
    built_in = subject in (SYSTEM, DOWN, UNFAILED) or (
        isinstance(subject, Level) and subject.kind == "down_by"
    )
    yes_or_no = built_in or (not isinstance(subject, Counted) and algebra.facts(subject).condition)
    return algebra.leaf(
        Quantity(kind, subject, argument), probability=yes_or_no and kind in ("long_run", "at")
    )


def long_run(algebra: Algebra, name: str) -> Expr:
    if name == "mttff":
        return algebra.leaf(MTTFF)
    if name in _RATES:
        return _quantity(algebra, "long_run", _RATES[name])
    share = _PER_OUTAGE[name]
    return algebra.op("/", long_run(algebra, share) if share else ONE, long_run(algebra, "outage_frequency"))


def _time(value: Expr) -> float:
    if not isinstance(value, Const):
        raise InputError("the time of a measure must be a number, not another measure")
    if not 0 <= value.value < math.inf:
        raise InputError(
            f"the time of a measure must be finite and not negative, but is {short(value.value)}"
        )
    return value.value


def _mean_availability(algebra: Algebra, time: float) -> Expr:
    if time == 0:  # the limit, so that a curve may start at 0
        return _quantity(algebra, "at", SYSTEM, 0.0)
    return algebra.as_probability(algebra.op("/", _quantity(algebra, "integral", SYSTEM, time), Const(time)))


def _transform(algebra: Algebra, subject: Expr | Counted, s: float) -> Expr:
    if s > 0:
        return _quantity(algebra, "transform", subject, s)
    if subject == UNFAILED:
        return algebra.leaf(MTTFF)
    raise InputError("a transform needs an s above 0")


def _share(scope: Scope, name: str, node: Node) -> Expr:
    if not isinstance(node, Name) or node.state:
        raise InputError(f"`{name}` takes the name of a component or a shock")
    entity = scope.find(node.text, "components", "shocks", "standby")
    causes = (entity.name,) if entity.table == "shocks" else scope.parts_at(node)
    algebra, failures = scope.algebra, name == "failure_share"
    subjects = [Failures(cause) if failures else Level("down_by", cause) for cause in causes]
    part = algebra.op("+", *(_quantity(algebra, "long_run", subject) for subject in subjects))
    whole = long_run(algebra, "failure_frequency" if failures else "unavailability")
    return algebra.as_probability(algebra.op("/", part, whole))


def _subjects(scope: Scope, name: str, node: Node) -> list[Any]:
    """What a measure observes. There are several where the entries of a group's components are added."""
    if name in ("frequency", "count") and (events := scope.events(node)):
        return events
    subject: Any = (
        scope.amount(node, Context.STATE) if name == "average" else scope.condition(node, Context.STATE)
    )
    return [Rises(subject) if name in ("frequency", "count") else subject]


def call(scope: Scope, node: Call) -> Expr | Curve:
    """One of FUNCTIONS, with the right number of arguments."""
    name, args, algebra = node.name.lower(), node.args, scope.algebra

    def over_time(formula: Callable[[float], Expr]) -> Expr | Curve:
        return pointwise(lambda time: formula(_time(time)), scope.amount(args[-1], Context.MEASURE))

    if name in _CURVES:
        return over_time(partial(_quantity, algebra, "at", _CURVES[name]))
    if name == "mean_availability":
        return over_time(partial(_mean_availability, algebra))
    if name == "transform":
        curve = args[0].text.lower() if isinstance(args[0], Name) and not args[0].state else ""
        if curve not in _CURVES:
            raise InputError(f"the first argument of `transform` names a curve{suggest(curve, _CURVES)}")
        return over_time(partial(_transform, algebra, _CURVES[curve]))
    if name.endswith("_share"):
        return _share(scope, name, args[0])
    subjects = _subjects(scope, name, args[0])

    def total(kind: str, time: float = 0.0) -> Expr:
        return algebra.op("+", *(_quantity(algebra, kind, subject, time) for subject in subjects))

    return total("long_run") if len(args) == 1 else over_time(partial(total, "at"))
