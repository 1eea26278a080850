"""Checked expressions: names are looked up, blocks are inlined and parameters are numbers.

A condition is a number that is 0 or 1. Equal expressions compare and hash equal.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

# Two numbers compare equal when they differ by less than this share of the larger: 0.1 + 0.2 >= 0.3.
COMPARISON_TOLERANCE = 1e-12

PLAIN_UP = frozenset({"working", "standby"})  # the states in which a unit with a life is up

COMPARISONS = ("<", "<=", "==", "!=", ">=", ">")
# How tightly each sign binds.
RANKS = {"or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 7}
FUNCTIONS = ("exp", "log", "sqrt", "abs", "floor", "ceil", "factorial")


@dataclass(frozen=True)
class Const:
    """A number.

    ``lost`` estimates the error that the arithmetic behind it has added to its own rounding.
    """

    value: float
    lost: float = field(default=0.0, compare=False, repr=False)


@dataclass(frozen=True)
class InState:
    """How many units of a component are in one of these states."""

    part: str
    states: frozenset[str]


@dataclass(frozen=True)
class Level:
    """A number that the engine keeps.

    ``serving``: units in service in the group ``name``. ``busy``, ``away``: repairmen of that crew.
    ``stock``: spares on that shelf. ``system``: the system is up. ``unfailed``: it started up and
    has had no system failure. ``down_by``: it is down, in an outage that this component or shock set off.
    ``waiting``: jobs that this crew could do and nobody is on. ``variable``: that variable. Only what is read
    on demand, as an action is, has ``time``, and the ``age`` of a plain component's one unit.
    """

    kind: Literal[
        "serving",
        "busy",
        "away",
        "stock",
        "system",
        "unfailed",
        "down_by",
        "waiting",
        "variable",
        "time",
        "age",
    ]
    name: str = ""


@dataclass(frozen=True)
class Draw:
    """A random number in an action: from a law, or with none for a chance.

    Each has a ``number`` of its own.
    """

    number: int
    law: Any = None


@dataclass(frozen=True)
class Op:
    """An operation, in IEEE arithmetic (1/0 is infinite and raises nothing).

    ``+ * min max and or`` take any number of arguments; ``- / ^`` and COMPARISONS two; ``not`` and
    FUNCTIONS one; ``mod`` two and ``if`` three. ``chance`` takes a chance and a Draw. The arguments of ``and
    or not`` are conditions. ``at_least`` is a sum and ``>=``.
    """

    name: str
    args: tuple[Expr, ...]

    @cached_property
    def _hash(self) -> int:
        # Blocks make an expression a graph whose unfolded tree can be exponentially large.
        return hash((self.name, self.args))

    @cached_property
    def levels(self) -> frozenset[str]:
        """The kinds of Level that it reads."""
        inner = (arg.levels for arg in self.args if isinstance(arg, Op))
        return frozenset(arg.kind for arg in self.args if isinstance(arg, Level)).union(*inner)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        pairs: list[tuple[Any, Any]] = [(self, other)]
        seen = set()
        while pairs:
            a, b = pairs.pop()
            if not (isinstance(a, Op) and isinstance(b, Op)):
                if isinstance(a, Op) or isinstance(b, Op) or (a is not b and a != b):
                    return False
            elif a is not b and (id(a), id(b)) not in seen:
                if (a._hash, a.name, len(a.args)) != (b._hash, b.name, len(b.args)):
                    return False
                seen.add((id(a), id(b)))
                pairs += zip(a.args, b.args, strict=True)
        return True

    def __reduce__(self) -> tuple[Any, ...]:
        return Op, (self.name, self.args)  # hashes of strings differ between processes


@dataclass(frozen=True)
class Entries:
    """Counts the entries of a component's units into a state, or with no state the events of that name."""

    part: str
    state: str = ""


@dataclass(frozen=True)
class Rises:
    """Counts the times that a condition, read after each event, has become true."""

    condition: Expr


@dataclass(frozen=True)
class Failures:
    """Counts system failures: all, or those that one component or shock sets off."""

    cause: str | None = None


@dataclass(frozen=True)
class Outages:
    """Counts the system's changes from up to down, planned or not."""


Counted = Entries | Rises | Failures | Outages


@dataclass(frozen=True)
class Quantity:
    """One expected value. Measures are arithmetic on these.

    The subject has a curve f(t): the mean of a state expression at t, or the mean count in (0, t].

    ``long_run``   the limit of the time average of an expression; of count / t for a count
    ``at``         f(argument); reliability is this for UNFAILED
    ``integral``   of f over (0, argument], for expressions; MTTFF is this for UNFAILED, to infinity
    ``transform``  of f, at s = argument
    ``discounted`` the integral or count up to the argument, with the time u weighted by exp(−parameter × u)
    ``window``     the chance of being up at ``parameter``, with no failure from then until the argument

    The subject of ``sd``, ``cdf`` and ``quantile`` is a formula, in which each quantity stands for its value
    in one history, and OUTAGE_LENGTH for that of one outage.
    """

    kind: Literal[
        "long_run", "at", "integral", "transform", "discounted", "window", "sd", "cdf", "quantile", "outage"
    ]
    subject: Expr | Counted
    argument: float = 0.0
    parameter: float = 0.0

    @property
    def by_history(self) -> bool:
        """Whether it takes more than the sums of the histories' tallies."""
        return self.kind in ("window", "sd", "cdf", "quantile")

    @property
    def span(self) -> float:
        """Its value if its subject were always 1."""
        if self.kind == "transform":
            return 1.0 / self.argument if self.argument else float("inf")
        if self.kind == "discounted" and not isinstance(self.subject, Counted):
            return -math.expm1(-self.parameter * self.argument) / self.parameter
        return self.argument if self.kind == "integral" else 1.0


# A state expression has no Quantity in it; a measure's formula has only Const, Op and Quantity.
Expr = Const | InState | Level | Draw | Op | Quantity
Subject = Expr | Counted  # what a quantity is about

ONE = Const(1.0)
SYSTEM = Level("system")
DOWN = Op("not", (SYSTEM,))
UNFAILED = Level("unfailed")
HAS_FAILED = Op("not", (UNFAILED,))
OUTAGE_LENGTH = Quantity("outage", DOWN)
MTTFF = Quantity("integral", UNFAILED, float("inf"))


@dataclass(frozen=True)
class Measure:
    """One number to report.

    ``probability`` says that it lies in [0, 1], so that precision is held to the smaller of p and 1 − p.
    A point of a curve has the curve's key in ``curve`` and its own time (or s) in ``at``.
    """

    key: str
    formula: Expr
    probability: bool = False
    curve: str | None = None
    at: float | None = None


def in_one_history(quantity: Quantity) -> Expr:
    """A window as a formula of the tallies that decide it. Any other quantity is one already."""
    if quantity.kind != "window":
        return quantity
    counts = tuple(Quantity("at", Failures(), time) for time in (quantity.parameter, quantity.argument))
    return Op("and", (Quantity("at", SYSTEM, quantity.parameter), Op("==", counts)))
