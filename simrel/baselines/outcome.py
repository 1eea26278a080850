"""What a baseline answers, and the limit on its work."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from simrel.model.terms import Quantity

Floats = NDArray[Any]  # NumPy's own hints lose the type of weighted counts and of scaled flags
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)
WORST_ERROR = 1e-6  # relative; a value with a wider bound is declined

# Work is counted from the sizes of arrays, never read from a clock, so that a model is solved or declined
# alike on every machine. One unit is about a microsecond of one core.
QUICK_WORK = 2.5e6
FULL_WORK = 1.2e8


@dataclass(frozen=True)
class Solved:
    """A value, which may be infinite, and a bound on its absolute error."""

    value: float
    error: float
    method: str


@dataclass(frozen=True)
class Declined:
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


class Budget:
    """The work that is left. A share of a budget draws on the whole as well."""

    def __init__(self, work: float, quick: bool = False, whole: Budget | None = None) -> None:
        self._left = work
        self._whole = whole
        self.quick = quick

    @classmethod
    def of(cls, quick: bool) -> Budget:
        return cls(QUICK_WORK if quick else FULL_WORK, quick)

    @property
    def left(self) -> float:
        return min(self._left, self._whole.left) if self._whole else self._left

    def share(self, part: float) -> Budget:
        return Budget(part * self.left, self.quick, self)

    def refuse(self, what: str) -> NoReturn:
        limit = "the limit of a quick look (`simrel exact` goes further)" if self.quick else "the size limit"
        raise TooLarge(f"{what} is past {limit}")

    def spend(self, work: float, what: str) -> None:
        """Book work that is about to be done, or refuse it."""
        if work > self.left:
            self.refuse(what)
        self._left -= work
        if self._whole:
            self._whole.spend(work, what)


@dataclass(frozen=True)
class Bounded:
    """Values, and bounds on their absolute errors."""

    values: Floats
    errors: Floats
