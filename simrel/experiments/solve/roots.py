"""Where a scanned curve is first 0, and its interval. docs/methods/solving.md gives the reasoning."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable

from simrel.experiments.solve.minima import lowest
from simrel.experiments.solve.scan import Answer, Scan, ScanPoint

RESOLUTION = 1e-12


class _StopError(Exception):
    """Ends SciPy's search early."""


def root(scan: Scan, meets: int, inequality: bool = False) -> Answer:
    """The lowest place where the curve is 0.

    Where it steps over 0, as at whole numbers, the answer is the side with the sign ``meets``; if that
    is 0, the higher side. An ``inequality`` asks only for that sign, so a jump meets it too.
    """
    found = _first_root(scan, meets, inequality)
    if found.x is None and scan.valid():
        for sign in (1, -1):  # a narrow dip may reach 0; if none does, these are the ends of the range
            lowest(scan, sign)
        found = _first_root(scan, meets, inequality)
    if found.x is not None or not (valid := scan.valid()):
        return found
    if inequality and (met := [x for x, sample in valid.items() if sample.value * meets >= 0]):
        sample = scan.at(met[0]) or valid[met[0]]
        return _with_interval(scan, met[0], a=met[0], b=met[0], side=1, deciding=[sample])
    closest = min(valid, key=lambda x: abs(valid[x].value))
    if valid[closest].exact and valid[closest].holds_zero:
        return Answer(closest, deciding=[valid[closest]])
    return Answer(skipped=found.skipped, closest=closest, deciding=[valid[closest]])


def _crossings(scan: Scan) -> list[tuple[float, float]]:
    valid = scan.valid()
    pairs = itertools.pairwise(valid)
    return [(a, b) for a, b in pairs if (valid[a].value < 0) != (valid[b].value < 0)]


def _first_root(scan: Scan, meets: int, inequality: bool) -> Answer:
    skipped: list[tuple[float, float]] = []
    while crossings := [pair for pair in _crossings(scan) if pair not in skipped]:
        start, end = crossings[0]
        first, last = scan.at(start), scan.at(end)
        if not first or not last or (first.value < 0) == (last.value < 0):
            continue  # it was the rough values' noise
        a, b = _narrow(scan, start, end, lambda sample: sample.value)
        left, right = scan.valid()[a], scan.valid()[b]
        rise = abs(right.value - left.value)
        jumps = scan.axis.whole or (
            not (left.holds_zero or right.holds_zero)
            and (_has_gap(scan, a, b) or not rise < 1e-4 * abs(last.value - first.value))
        )
        if jumps and not (scan.axis.whole or inequality):
            skipped.append((a, b))
            continue
        side = -1 if left.value * meets > 0 else 1
        if not jumps:
            x = _interpolate(scan, a, b, left.value, right.value)
        elif reached := [x for x, sample in ((a, left), (b, right)) if _is_zero(sample)]:
            x = reached[0]
        else:
            x = a if side < 0 else b
        found = _with_interval(scan, x, a, b, side, deciding=[left, right])
        edge = found.interval[1] if found.interval else b
        found.others = [pair for pair in _crossings(scan) if pair[0] >= edge]
        return found
    return Answer(skipped=skipped[0] if skipped else None)


def _has_gap(scan: Scan, a: float, b: float) -> bool:
    return any(a < x < b and sample is None for x, sample in scan.known.items())


def _interpolate(scan: Scan, a: float, b: float, left: float, right: float) -> float:
    if _has_gap(scan, a, b) or not math.isfinite(right - left):
        return a if abs(left) <= abs(right) else b
    return a + (b - a) * left / (left - right)


def _narrow(scan: Scan, a: float, b: float, height: Callable[[ScanPoint], float]) -> tuple[float, float]:
    """Shrink a bracket in which ``height`` changes sign, until noise or rounding hides the rest."""
    from scipy.optimize import brentq

    def bracket() -> tuple[float, float, ScanPoint, ScanPoint]:
        inside = [(x, sample) for x, sample in scan.valid().items() if a <= x <= b and not sample.rough]
        pairs = itertools.pairwise(inside)
        return next((x, y, s, t) for (x, s), (y, t) in pairs if (height(s) < 0) != (height(t) < 0))

    def is_tight() -> bool:
        _, _, s, t = bracket()
        if s.exact and t.exact:
            return height(s) == 0 or height(t) == 0
        arm = min(s.arm, t.arm)
        return abs(height(s) - height(t)) <= arm or any(abs(height(u)) <= u.arm / 20 for u in (s, t))

    def step(x: float) -> float:
        sample = scan.at(x)
        if sample is None or not math.isfinite(height(sample)) or is_tight():
            raise _StopError
        return height(sample)

    while scan.axis.whole or not is_tight():
        x, y, _, _ = bracket()
        count = len(scan.known)
        if not scan.axis.whole and not _has_gap(scan, x, y) and scan.axis.middle(x, y, 4 * RESOLUTION):
            with contextlib.suppress(_StopError):
                brentq(step, x, y, xtol=1e-300, rtol=RESOLUTION, disp=False)
        if len(scan.known) == count:  # bisect: towards the edges of the gap, if there is one
            for end, side in ((x, 1), (y, -1)):
                middle = scan.axis.middle(end, scan.beyond(end, side)[0], 4 * RESOLUTION)
                if middle is not None:
                    scan.at(middle)
                    break
            else:
                break
    return bracket()[:2]


def _with_interval(scan: Scan, x: float, a: float, b: float, side: int, deciding: list[ScanPoint]) -> Answer:
    """The interval holds the places around x whose own intervals hold 0.

    A whole answer is on one ``side`` of the root, so on that side the first place that is ruled out
    as a root is still a possible answer.
    """
    if all(sample.exact for sample in deciding):
        return Answer(x, deciding=deciding)
    low = _end(scan, b, -1, side < 0, deciding)
    a = max(place for place in scan.valid() if place == a or (place < b and place <= x))
    high = _end(scan, a, 1, side > 0, deciding)
    return Answer(x, (min(low, x), max(high, x)), deciding)


def _end(scan: Scan, start: float, side: int, outer: bool, deciding: list[ScanPoint]) -> float:
    inner = start
    for x in scan.beyond(start, side):
        if (sample := scan.at(x)) is None:
            continue
        if sample.holds_zero:
            inner = x
            continue

        def height(other: ScanPoint, above: bool = sample.low > 0) -> float:
            return -other.low if above else other.high

        valid = scan.valid()
        if height(valid[inner]) < 0:  # an inequality that is clearly met throughout
            return inner
        a, b = _narrow(scan, min(inner, x), max(inner, x), height)
        valid = scan.valid()
        deciding += [valid[a], valid[b]]
        if scan.axis.whole:
            return b if (side > 0) == outer else a
        if _has_gap(scan, a, b) or not math.isfinite(height(valid[a]) - height(valid[b])):
            return b if side > 0 else a
        return _interpolate(scan, a, b, height(valid[a]), height(valid[b]))
    return next(iter(scan.beyond(inner, side)), inner)


def _is_zero(sample: ScanPoint) -> bool:
    return sample.value == 0 or (sample.exact and sample.holds_zero)
