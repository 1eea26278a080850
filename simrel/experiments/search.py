"""Roots and minima of a curve that is known exactly at some places, within an interval at others, and
not at all at the rest. It knows nothing of models. docs/methods/solving.md gives the reasoning.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

# "rough" and "pilot" values only steer the search. They are independent of the "final" ones.
Grade = Literal["rough", "pilot", "final"]

SCAN_STEPS = {"simulated": 8, "exact": 16}
ALL_WHOLE = {"simulated": 16, "exact": 200}  # up to so many steps, every whole number is tried
VALLEYS = 3
ROOT_RESOLUTION, MINIMUM_RESOLUTION = 1e-12, 1e-8
TIE = 1e-13


@dataclass(frozen=True)
class Sample:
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


class Curve(Protocol):
    def sample(self, x: float, grade: Grade) -> Sample | None:
        """None where the curve does not exist. The same question gets the same answer."""

    def margin(self, a: Sample, b: Sample) -> float:
        """The half-width of the interval of a − b, for two simulated samples of one grade."""


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    whole: bool = False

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
class Found:
    """An answer, with its interval if it was simulated. ``deciding`` are the samples that it rests on."""

    x: float | None = None
    interval: tuple[float, float] | None = None
    deciding: list[Sample] = field(default_factory=list)
    others: list[tuple[float, float]] = field(default_factory=list)  # brackets of further roots
    skipped: tuple[float, float] | None = None  # the curve goes from one side of 0 to the other between these
    closest: float | None = None


class _StopError(Exception):
    pass


class Search:
    """Holds the best that is known of the curve, which each step adds to."""

    def __init__(self, curve: Curve, axis: Axis) -> None:
        self.curve, self.axis = curve, axis
        self.known: dict[float, Sample | None] = {}
        self.grade: Grade = "final"

    def scan(self) -> None:
        for density in ("simulated", "exact"):
            for x in self.axis.nodes(density):
                if x not in self.known:
                    self.known[x] = self.curve.sample(x, "rough")
            if not all(sample.exact for sample in self.valid().values()):
                break

    def valid(self) -> dict[float, Sample]:
        return {x: sample for x in sorted(self.known) if (sample := self.known[x])}

    def at(self, x: float) -> Sample | None:
        """The curve at full precision."""
        if x not in self.known or ((sample := self.known[x]) and sample.rough):
            self.known[x] = self.curve.sample(x, self.grade)
        return self.known[x]

    def _beyond(self, x: float, side: int) -> list[float]:
        """The known places on one side of x, nearest first."""
        return sorted((place for place in self.known if (place - x) * side > 0), reverse=side < 0)

    # Roots

    def root(self, meets: int, inequality: bool = False) -> Found:
        """The lowest place where the curve is 0.

        Where it steps over 0, as at whole numbers, the answer is the side with the sign ``meets``; if that
        is 0, the higher side. An ``inequality`` asks only for that sign, so a jump meets it too.
        """
        found = self._first_root(meets, inequality)
        if found.x is None and self.valid():
            for sign in (1, -1):  # a narrow dip may reach 0; if none does, these are the ends of the range
                self._lowest(sign)
            found = self._first_root(meets, inequality)
        if found.x is not None or not (valid := self.valid()):
            return found
        if inequality and (met := [x for x, sample in valid.items() if sample.value * meets >= 0]):
            sample = self.at(met[0]) or valid[met[0]]
            return self._with_interval(met[0], met[0], met[0], 1, [sample])
        closest = min(valid, key=lambda x: abs(valid[x].value))
        if valid[closest].exact and valid[closest].holds_zero:
            return Found(closest, deciding=[valid[closest]])
        return Found(skipped=found.skipped, closest=closest, deciding=[valid[closest]])

    def _crossings(self) -> list[tuple[float, float]]:
        valid = self.valid()
        pairs = itertools.pairwise(valid)
        return [(a, b) for a, b in pairs if (valid[a].value < 0) != (valid[b].value < 0)]

    def _first_root(self, meets: int, inequality: bool) -> Found:
        skipped: list[tuple[float, float]] = []
        while crossings := [pair for pair in self._crossings() if pair not in skipped]:
            start, end = crossings[0]
            first, last = self.at(start), self.at(end)
            if not first or not last or (first.value < 0) == (last.value < 0):
                continue  # it was the rough values' noise
            a, b = self._narrow(start, end, lambda sample: sample.value)
            left, right = self.valid()[a], self.valid()[b]
            rise = abs(right.value - left.value)
            jumps = self.axis.whole or (
                not (left.holds_zero or right.holds_zero)
                and (self._has_gap(a, b) or not rise < 1e-4 * abs(last.value - first.value))
            )
            if jumps and not (self.axis.whole or inequality):
                skipped.append((a, b))
                continue
            side = -1 if left.value * meets > 0 else 1
            if not jumps:
                x = self._interpolate(a, b, left.value, right.value)
            elif reached := [x for x, sample in ((a, left), (b, right)) if _is_zero(sample)]:
                x = reached[0]
            else:
                x = a if side < 0 else b
            found = self._with_interval(x, a, b, side, [left, right])
            edge = found.interval[1] if found.interval else b
            found.others = [pair for pair in self._crossings() if pair[0] >= edge]
            return found
        return Found(skipped=skipped[0] if skipped else None)

    def _has_gap(self, a: float, b: float) -> bool:
        return any(a < x < b and sample is None for x, sample in self.known.items())

    def _interpolate(self, a: float, b: float, left: float, right: float) -> float:
        if self._has_gap(a, b) or not math.isfinite(right - left):
            return a if abs(left) <= abs(right) else b
        return a + (b - a) * left / (left - right)

    def _narrow(self, a: float, b: float, height: Callable[[Sample], float]) -> tuple[float, float]:
        """Shrink a bracket in which ``height`` changes sign, until noise or rounding hides the rest."""
        from scipy.optimize import brentq

        def bracket() -> tuple[float, float, Sample, Sample]:
            inside = [(x, sample) for x, sample in self.valid().items() if a <= x <= b and not sample.rough]
            pairs = itertools.pairwise(inside)
            return next((x, y, s, t) for (x, s), (y, t) in pairs if (height(s) < 0) != (height(t) < 0))

        def is_tight() -> bool:
            _, _, s, t = bracket()
            if s.exact and t.exact:
                return height(s) == 0 or height(t) == 0
            arm = min(s.arm, t.arm)
            return abs(height(s) - height(t)) <= arm or any(abs(height(u)) <= u.arm / 20 for u in (s, t))

        def step(x: float) -> float:
            sample = self.at(x)
            if sample is None or not math.isfinite(height(sample)) or is_tight():
                raise _StopError
            return height(sample)

        while self.axis.whole or not is_tight():
            x, y, _, _ = bracket()
            count = len(self.known)
            if (
                not self.axis.whole
                and not self._has_gap(x, y)
                and self.axis.middle(x, y, 4 * ROOT_RESOLUTION)
            ):
                with contextlib.suppress(_StopError):
                    brentq(step, x, y, xtol=1e-300, rtol=ROOT_RESOLUTION, disp=False)
            if len(self.known) == count:  # bisect: towards the edges of the gap, if there is one
                for end, side in ((x, 1), (y, -1)):
                    middle = self.axis.middle(end, self._beyond(end, side)[0], 4 * ROOT_RESOLUTION)
                    if middle is not None:
                        self.at(middle)
                        break
                else:
                    break
        return bracket()[:2]

    def _with_interval(self, x: float, a: float, b: float, side: int, deciding: list[Sample]) -> Found:
        """The interval holds the places around x whose own intervals hold 0.

        A whole answer is on one ``side`` of the root, so on that side the first place that is ruled out
        as a root is still a possible answer.
        """
        if all(sample.exact for sample in deciding):
            return Found(x, deciding=deciding)
        low = self._end(b, -1, side < 0, deciding)
        a = max(place for place in self.valid() if place == a or (place < b and place <= x))
        high = self._end(a, 1, side > 0, deciding)
        return Found(x, (min(low, x), max(high, x)), deciding)

    def _end(self, start: float, side: int, outer: bool, deciding: list[Sample]) -> float:
        inner = start
        for x in self._beyond(start, side):
            if (sample := self.at(x)) is None:
                continue
            if sample.holds_zero:
                inner = x
                continue

            def height(other: Sample, above: bool = sample.low > 0) -> float:
                return -other.low if above else other.high

            valid = self.valid()
            if height(valid[inner]) < 0:  # an inequality that is clearly met throughout
                return inner
            a, b = self._narrow(min(inner, x), max(inner, x), height)
            valid = self.valid()
            deciding += [valid[a], valid[b]]
            if self.axis.whole:
                return b if (side > 0) == outer else a
            if self._has_gap(a, b) or not math.isfinite(height(valid[a]) - height(valid[b])):
                return b if side > 0 else a
            return self._interpolate(a, b, height(valid[a]), height(valid[b]))
        return next(iter(self._beyond(inner, side)), inner)

    # Minima

    def minimum(self, sign: int) -> Found:
        """Where ``sign`` times the curve is least. Of places that tie, the lowest."""
        self.grade = "pilot"
        best = self._lowest(sign)
        if best is None:
            return Found()
        valid = self.valid()
        near = [valid[x] for side in (-1, 1) for x in self._beyond(best, side)[:1] if x in valid]
        rivals = [sample for sample in valid.values() if not self._worse(sample, valid[best], sign, 2)]
        if all(sample.exact for sample in (*near, *rivals)):
            for bound in (self.axis.low, self.axis.high):  # only rounding can favour a place this near one
                close = not self.axis.whole and abs(bound - best) < 1e-4 * abs(bound) and bound in valid
                if (
                    close
                    and abs(valid[bound].value - valid[best].value) <= valid[bound].arm + valid[best].arm
                ):
                    best = bound
            return Found(best, deciding=[valid[best]])
        x = self._vertex(best, sign)
        if (centre := self.curve.sample(x, "final")) is None:
            x, centre = best, self.curve.sample(best, "final") or valid[best]
        deciding = [centre]
        low, high = (self._bound(x, side, sign, valid[best], deciding) for side in (-1, 1))
        return Found(x, (low, high), deciding)

    def _worse(self, a: Sample | None, b: Sample, sign: int, margins: float = 1) -> bool:
        """Whether a is clearly above b. Where there is no curve, there is no minimum."""
        if a is None:
            return True
        if a.exact and b.exact:
            margin = TIE * abs(b.value) if math.isfinite(b.value) else 0.0
        elif a.exact or b.exact or a.rough or b.rough:
            margin = math.hypot(a.arm, b.arm)
        else:
            margin = self.curve.margin(a, b)
        return sign * (a.value - b.value) > margins * margin

    def _least(self, places: Iterable[float], sign: int) -> float | None:
        samples = {x: sample for x in sorted(places) if (sample := self.at(x))}
        if not samples:
            return None
        least = min(samples.values(), key=lambda sample: sign * sample.value)
        ties = (x for x, s in samples.items() if s.value == least.value or _ties(s, least))
        return next(ties)

    def _lowest(self, sign: int) -> float | None:
        """Go down into each of the scan's deepest valleys."""
        places = sorted(self.known)
        heights = [sign * sample.value if (sample := self.known[x]) else math.inf for x in places]
        rims = [math.inf, *heights, math.inf]
        valid = self.valid()
        floors = [x for n, x in enumerate(places) if x in valid and rims[n] > heights[n] <= rims[n + 2]]
        floors = sorted(floors, key=lambda x: sign * valid[x].value)[:VALLEYS] or list(valid)[:1]
        worth = [x for x in floors if valid[x].exact or not self._worse(valid[x], valid[floors[0]], sign, 2)]
        return self._least([x for start in worth if (x := self._descend(start, sign)) is not None], sign)

    def _descend(self, start: float, sign: int) -> float | None:
        """Halve the steps beside the best place, until the two nearest on each side are as good."""
        best, seen = start, {start}
        while True:
            seen |= {x for side in (-1, 1) for x in self._beyond(best, side)[:1]}
            least = self._least(seen, sign)
            if least is None or (centre := self.known[least]) is None:
                return None
            if least != best:
                best = least
                continue
            count = len(self.known)
            # The edge of a gap is not worth finding to more digits than a simulation has.
            resolution = MINIMUM_RESOLUTION if centre.exact else 1e-3
            for side in (-1, 1):
                two = self._beyond(best, side)[:2]
                flat = [x for x in two if not self._worse(self.known[x], centre, sign)]
                settled = len(flat) == 2 and not any((s := self.known[x]) and s.rough for x in flat)
                if two and not settled and (middle := self.axis.middle(best, two[0], resolution)) is not None:
                    self.at(middle)
            if len(self.known) == count:
                return best

    def _vertex(self, best: float, sign: int) -> float:
        """The least of many noisy values is a poor guess, so smooth the valley's floor with a parabola."""
        valid = self.valid()
        floor = [best]
        for side in (-1, 1):
            for x in self._beyond(best, side):
                if x not in valid or valid[x].rough or not math.isfinite(valid[x].value):
                    break
                floor.append(x)
                if self._worse(valid[x], valid[best], sign):
                    break
        if self.axis.whole or len(floor) < 4 or not math.isfinite(valid[best].value):
            return best
        parabola = np.polynomial.Polynomial.fit(floor, [sign * valid[x].value for x in floor], 2)
        if parabola.coef[2] <= 0:
            return min(min(floor), max(floor), key=parabola) if parabola.coef[1] else best
        return float(np.clip(parabola.deriv().roots()[0].real, min(floor), max(floor)))

    def _bound(self, x: float, side: int, sign: int, best: Sample, deciding: list[Sample]) -> float:
        """The nearest place on this side that fresh random numbers show to be worse than x.

        Places are tested from the outside in, up to the first that fails, so that errors do not add up.
        """

        def ruled_out(place: float) -> bool:
            sample = self.curve.sample(place, "final")
            deciding.extend([sample] if sample else [])
            return self._worse(sample, deciding[0], sign)

        places = self._beyond(x, side)
        if not places:
            return x
        doubtful = [n for n, place in enumerate(places) if not self._worse(self.known[place], best, sign, 2)]
        n = min(max(doubtful, default=-1) + 1, len(places) - 1)
        while not ruled_out(places[n]):
            n += 1
            if n == len(places):
                return places[-1]
        while n > 0 and ruled_out(places[n - 1]):
            n -= 1
        end = places[n]
        middle = self.axis.middle(end, places[n - 1] if n else x, MINIMUM_RESOLUTION)
        if middle is not None and ruled_out(middle):
            end = middle
        return end - side if self.axis.whole else end


def _is_zero(sample: Sample) -> bool:
    return sample.value == 0 or (sample.exact and sample.holds_zero)


def _ties(a: Sample, b: Sample) -> bool:
    return a.exact and b.exact and math.isclose(a.value, b.value, rel_tol=TIE)
