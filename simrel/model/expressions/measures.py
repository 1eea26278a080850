"""The built-in measures, as formulas in expected values."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from simrel import limits
from simrel.errors import InputError
from simrel.model.expressions import importance
from simrel.model.expressions.algebra import Algebra, Curve, pointwise
from simrel.model.expressions.arithmetic import describe, leaves, short, substituted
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
    Subject,
    in_one_history,
)
from simrel.model.problems import clip, closest, suggest
from simrel.model.system import marker_of

if TYPE_CHECKING:
    from simrel.model.expressions.scope import Scope

DEFAULTS = ("availability", "failure_frequency", "mttff", "mean_up_time", "mean_down_time")
_RATES: dict[str, Subject] = {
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
# The nearest spelling of each of these is its complement.
_LOST = "`1 - production_availability`, `average(shortfall)` for the amount, or `loss_share(NAME)`"
COMPLEMENTS = {
    "unreliability": "`1 - reliability(t)`",
    "mean_unavailability": "`1 - mean_availability(t)`",
    **dict.fromkeys(("production_unavailability", "lost_production", "production_loss"), _LOST),
}
_CURVES: dict[str, Subject] = {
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
    "production_availability": ((1,), "production_availability(8760)"),
    "repair_cost": ((1,), "repair_cost(8760)"),
    "loss_share": ((1, 2), "loss_share(pump)"),
    "total": ((2,), "total(down(pump), 100)"),
    **{name: ((1, 2), f"{name}(pump)") for name in importance.NAMES},
}
OF_PRODUCTION = ("production_availability", "repair_cost", "loss_share")
KEYWORDS = dict.fromkeys(("total", "count", "failures", "repair_cost"), ("over", "discount")) | dict.fromkeys(
    ("mean_availability", "reliability", "production_availability", "loss_share"), ("over",)
)


def complement_meant(word: str, known: Iterable[str]) -> str:
    """The end of a message on an unknown word, if it is nearer to a complement than to all that is known."""
    near = closest(word, [*known, *COMPLEMENTS])
    return f"; write {COMPLEMENTS[near]}" if near in COMPLEMENTS else ""


def grid(start: float, end: float, step: float) -> Curve:
    """The points of a range. It includes its end if a whole number of steps lead there."""
    if not (start <= end < math.inf and 0 < step < math.inf and math.isfinite(start)):
        raise InputError("a range is start:end:step, with the end not before the start and a positive step")
    steps = (end - start) / step + 1e-9
    if steps >= limits.CURVE_POINTS:
        raise InputError(f"a curve has at most {limits.CURVE_POINTS:,} points; take a longer step")
    times = tuple(dict.fromkeys(float(short(start + n * step)) for n in range(int(steps) + 1)))
    return Curve(times, tuple(map(Const, times)))


def _quantity(
    algebra: Algebra, kind: Any, subject: Subject, argument: float = 0.0, parameter: float = 0.0
) -> Expr:
    built_in = subject in (SYSTEM, DOWN, UNFAILED) or (
        isinstance(subject, Level) and subject.kind == "down_by"
    )
    yes_or_no = built_in or (not isinstance(subject, Counted) and algebra.facts(subject).condition)
    return algebra.leaf(
        Quantity(kind, subject, argument, parameter),
        probability=yes_or_no and kind in ("long_run", "at", "window"),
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


@dataclass(frozen=True)
class Period:
    """The keywords of a measure up to a time t: it covers only the last ``over``, and may be discounted."""

    algebra: Algebra
    over: float = math.inf
    discount: float = 0.0

    @classmethod
    def of(cls, scope: Scope, node: Call) -> Period:
        given = {key: scope.number(value) for key, value in node.keywords}
        if not (given.get("over", 1) > 0 and 0 <= given.get("discount", 0) < math.inf):
            raise InputError("`over` must be above 0, and `discount` finite and not negative")
        return cls(scope.algebra, **given)

    def start(self, time: float) -> float:
        return float(short(time - self.over)) if self.over < time * (1 - 1e-12) else 0.0

    def total(self, subject: Subject, time: float) -> Expr:
        """The integral, or the count."""

        def until(end: float) -> Expr:
            if self.discount:
                return _quantity(self.algebra, "discounted", subject, end, self.discount)
            return _quantity(self.algebra, "at" if isinstance(subject, Counted) else "integral", subject, end)

        return self.algebra.op("-", until(time), until(start)) if (start := self.start(time)) else until(time)

    def mean(self, subject: Expr, time: float) -> Expr:
        if time == 0:  # the limit, so that a curve may start at 0
            return _quantity(self.algebra, "at", subject, 0.0)
        return self.algebra.op("/", self.total(subject, time), Const(time - self.start(time)))

    def reliability(self, time: float) -> Expr:
        start = self.start(time)
        return (
            _quantity(self.algebra, "window", SYSTEM, time, start)
            if start
            else _quantity(self.algebra, "at", UNFAILED, time)
        )


def spread(scope: Scope, name: str, value: Expr | Curve, *argument: Expr | Curve) -> Expr | Curve:
    """The ``sd``, ``cdf`` or ``quantile`` of a measure's value, from one history to another."""

    def one(formula: Expr, at: Expr = Const(0.0)) -> Expr:  # noqa: B008
        formula = substituted(
            formula, lambda node: in_one_history(node) if isinstance(node, Quantity) else node
        )
        read = [leaf for leaf in leaves(formula) if isinstance(leaf, Quantity)]
        if not read:
            raise InputError(
                f"`{name}` takes a distribution or a measure, as in "
                f"`{name}(failures(100){', 0.9' * bool(argument)})`"
            )
        for leaf in read:
            if leaf.kind not in ("at", "integral", "discounted", "outage") or (
                leaf.kind == "outage" and read[1:]
            ):
                raise InputError(
                    f"`{clip(describe(leaf))}` has no value of its own in one history; `{name}` takes "
                    "measures from time 0, such as `mean_availability(t)` and `mttff`, or `outage_length` "
                    "alone"
                )
        if not isinstance(at, Const) or (name == "quantile" and not 0 < at.value < 1):
            raise InputError(
                f"the second argument of `{name}` must be a number{' between 0 and 1' * (name == 'quantile')}"
            )
        is_share = name == "quantile" and scope.algebra.facts(last).probability
        return scope.algebra.leaf(Quantity(name, formula, at.value), probability=name == "cdf" or is_share)  # type: ignore[arg-type]

    last = value.points[-1] if isinstance(value, Curve) else value
    return pointwise(one, value, *argument)


def of_production(
    scope: Scope, name: str, args: tuple[Node, ...], period: Period | None = None, time: float = 0.0
) -> Expr:
    """In the long run, or over a period."""

    def mean(subject: Subject) -> Expr:
        if isinstance(subject, Const):
            return subject
        if period is None:
            return _quantity(scope.algebra, "long_run", subject)
        return period.total(subject, time) if isinstance(subject, Counted) else period.mean(subject, time)

    if name != "loss_share":
        return (scope.production.repair_cost if name == "repair_cost" else scope.production.availability)(
            mean
        )
    if not isinstance(args[0], Name) or args[0].state:
        raise InputError("`loss_share` takes the name of a component, mode, set, shock or shutdown")
    return scope.production.loss_share(args[0], mean)


def _transform(algebra: Algebra, subject: Subject, s: float) -> Expr:
    if s > 0:
        return _quantity(algebra, "transform", subject, s)
    if subject == UNFAILED:
        return algebra.leaf(MTTFF)
    raise InputError("a transform needs an s above 0")


def _share(scope: Scope, name: str, node: Node) -> Expr:
    if not isinstance(node, Name) or node.state:
        raise InputError(f"`{name}` takes the name of a component or a shock")
    entity = scope.find(node.text, "components", "shocks", "standby", "shutdowns")
    causes = {"shocks": (entity.name,), "shutdowns": (marker_of(entity.name),)}.get(
        entity.table
    ) or scope.parts_at(node)
    if entity.table == "standby":
        causes = tuple(
            dict.fromkeys(
                inner for part in causes for inner in (part, *scope.assemblies.stand_ins.get(part, ()))
            )
        )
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
        scope.amount(node, Context.STATE)
        if name in ("average", "total")
        else scope.condition(node, Context.STATE)
    )
    return [Rises(subject) if name in ("frequency", "count") else subject]


def call(scope: Scope, node: Call) -> Expr | Curve:
    """One of FUNCTIONS, with the right number of arguments."""
    name, args, algebra = node.name.lower(), node.args, scope.algebra

    def over_time(formula: Callable[[float], Expr]) -> Expr | Curve:
        return pointwise(lambda time: formula(_time(time)), scope.amount(args[-1], Context.MEASURE))

    period = Period.of(scope, node)
    if name == "loss_share" and len(args) == 1:
        if node.keywords:
            raise InputError("`over` needs a time, as in `loss_share(pump, 100, over=10)`")
        return of_production(scope, name, args)
    if name in OF_PRODUCTION:
        return over_time(partial(of_production, scope, name, args, period))
    if name == "reliability":
        return over_time(period.reliability)
    if name == "failures":
        return over_time(partial(period.total, Failures()))
    if name in _CURVES:
        return over_time(partial(_quantity, algebra, "at", _CURVES[name]))
    if name == "mean_availability":
        return over_time(lambda time: algebra.as_probability(period.mean(SYSTEM, time)))
    if name in importance.NAMES:
        if not isinstance(args[0], Name) or args[0].state:
            raise InputError(f"`{name}` takes the name of a component or a set")
        units, assemblies = scope.assemblies.of(args[0]), scope.assemblies
        if together := scope.find(args[0].text, "components", "standby").table != "components":
            units = (
                tuple(
                    inner
                    for unit in units
                    for part in unit
                    for inner in assemblies.stand_ins.get(part, (part,))
                ),
            )

        def at(kind: str, time: float = 0.0) -> Expr:
            return importance.measure(
                scope, name, units, together, lambda own: _quantity(algebra, kind, own, time)
            )

        return at("long_run") if len(args) == 1 else over_time(partial(at, "at"))
    if name == "transform":
        curve = args[0].text.lower() if isinstance(args[0], Name) and not args[0].state else ""
        if curve not in _CURVES:
            hint = "; write `1/s - transform(reliability, s)`" * (curve == "unreliability") or suggest(
                curve, _CURVES
            )
            raise InputError(f"the first argument of `transform` names a curve{hint}")
        return over_time(partial(_transform, algebra, _CURVES[curve]))
    if name.endswith("_share"):
        return _share(scope, name, args[0])
    subjects = _subjects(scope, name, args[0])

    if name in ("total", "count"):
        return over_time(lambda time: algebra.op("+", *(period.total(subject, time) for subject in subjects)))

    def total(kind: str, time: float = 0.0) -> Expr:
        return algebra.op("+", *(_quantity(algebra, kind, subject, time) for subject in subjects))

    return total("long_run") if len(args) == 1 else over_time(partial(total, "at"))
