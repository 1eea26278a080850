"""What a baseline answers, and how it declines."""

from __future__ import annotations

import math
from dataclasses import dataclass

from simrel.baselines.arrays import EPSILON
from simrel.model.expressions.terms import Quantity

WORST_ERROR = 1e-6  # relative; a value with a wider bound is declined

# Reasons that several solvers give.
LOOP = "events follow each other without end at one instant"
NOT_FINITE = "the expression is infinite or undefined in some state"
OVERLAP = "times that are not exponential or phase-type run side by side from different starts"
STIFF = "its rates and times are too far apart to integrate"


@dataclass(frozen=True)
class Solved:
    """A value, which may be infinite, and a bound on its absolute error."""

    value: float
    error: float
    method: str


@dataclass(frozen=True)
class Declined:
    """Why there is no exact value."""

    reason: str


Answers = dict[Quantity, Solved | Declined]


def judged(value: float, error: float, method: str, size: float) -> Solved | Declined:
    """The value, if it is good enough to be called exact. ``size`` is the most that its subject can be."""
    if math.isinf(value):
        return Solved(float(value), 0.0, method)
    if not error <= WORST_ERROR * abs(value) + 2e-11 * size:
        return Declined(
            f"the numerical solution ({method}) did not reach a relative error of {WORST_ERROR:g}"
        )
    if abs(value) < error:  # its digits are noise
        return Solved(0.0, float(error + abs(value)), method)
    return Solved(float(value), float(error + 4 * EPSILON * abs(value)), method)


class NotCovered(Exception):
    """The model is outside a method's class. The message is the reason."""


class TooLarge(NotCovered):
    """The model is past a method's size."""
