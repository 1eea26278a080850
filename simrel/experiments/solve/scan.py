"""A curve that is known exactly at some places, within an interval at others, and not at all at the rest.

The searches for roots and minima work on this, and know nothing of models.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

# "rough" and "pilot" values only steer the search. They are independent of the "final" ones.
Grade = Literal["rough", "pilot", "final"]

SCAN_STEPS = {"simulated": 8, "exact": 16}
ALL_WHOLE = {"simulated": 16, "exact": 200}  # up to so many steps, every whole number is tried


@dataclass(frozen=True)
class ScanPoint:
    """The curve at one place. ``low`` and ``high`` are a confidence interval, or an exact value's error."""

    value: float
    low: float
    high: float
    exact: bool = False
    rough: bool = False
    source: Any = field(default=None, compare=False, repr=False)

    @property
    def arm(self) -> float:
        return 0.0 if self.low == self.high else (self.high - self.low) / 2

    @property
    def holds_zero(self) -> bool:
        return self.low <= 0 <= self.high


class ScannedCurve(Protocol):
    """What a search needs of a measure's response to the parameter."""

    def sample(self, x: float, grade: Grade) -> ScanPoint | None:
        """None where the curve does not exist. The same question gets the same answer."""

    def margin(self, a: ScanPoint, b: ScanPoint) -> float:
        """The half-width of the interval of a − b, for two simulated samples of one grade."""


@dataclass(frozen=True)
class Axis:
    """The range that is searched, and its scale."""

    low: float
    high: float
    whole: bool = False

    def value(self, x: float) -> float:
        """A place as the parameter's value."""
        return int(x) if self.whole else float(x)

    def nodes(self, density: str) -> list[float]:
        """Evenly spaced places; on a range of several decades, evenly in the logarithm as well."""
        if self.whole and self.high - self.low <= ALL_WHOLE[density]:
            return [float(n) for n in range(int(self.low), int(self.high) + 1)]
        shares = [n / SCAN_STEPS[density] for n in range(1, SCAN_STEPS[density])]
        found = [self.low + (self.high - self.low) * share for share in shares]
        start = self.low or self.high / 1000
        if 0 < start < self.high / 20:
            found += [start * (self.high / start) ** share for share in (0, *shares)]
        return sorted({self.low, self.high, *(float(round(x)) if self.whole else x for x in found)})

    def middle(self, a: float, b: float, resolution: float) -> float | None:
        """A place between the two, or None if they are as good as one."""
        a, b = sorted((a, b))
        x = math.sqrt(a) * math.sqrt(b) if 0 < 4 * a < b else (a + b) / 2
        x = float(round(x)) if self.whole else x
        size = max(abs(a), abs(b), resolution * (self.high - self.low))
        return x if a < x < b and (self.whole or b - a > resolution * size) else None


@dataclass
class Answer:
    """An answer, with its interval if it was simulated. ``deciding`` are the samples that it rests on."""

    x: float | None = None
    interval: tuple[float, float] | None = None
    deciding: list[ScanPoint] = field(default_factory=list)
    others: list[tuple[float, float]] = field(default_factory=list)  # brackets of further roots
    skipped: tuple[float, float] | None = None  # the curve goes from one side of 0 to the other between these
    closest: float | None = None
    flat_from: float | None = None  # the curve is level between there and x, an end of the range


class Scan:
    """The best that is known of the curve. A survey comes first, and each search adds to it."""

    def __init__(self, curve: ScannedCurve, axis: Axis) -> None:
        self.curve, self.axis = curve, axis
        self.known: dict[float, ScanPoint | None] = {}
        self.grade: Grade = "final"

    def survey(self) -> None:
        """Take rough values across the axis, and more of them if all are exact."""
        for density in ("simulated", "exact"):
            for x in self.axis.nodes(density):
                if x not in self.known:
                    self.known[x] = self.curve.sample(x, "rough")
            if not all(sample.exact for sample in self.valid().values()):
                break

    def valid(self) -> dict[float, ScanPoint]:
        return {x: sample for x in sorted(self.known) if (sample := self.known[x])}

    def at(self, x: float) -> ScanPoint | None:
        """The curve at full precision."""
        if x not in self.known or ((sample := self.known[x]) and sample.rough):
            self.known[x] = self.curve.sample(x, self.grade)
        return self.known[x]

    def beyond(self, x: float, side: int) -> list[float]:
        """The known places on one side of x, nearest first."""
        return sorted((place for place in self.known if (place - x) * side > 0), reverse=side < 0)
