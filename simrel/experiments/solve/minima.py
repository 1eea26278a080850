"""Where a scanned curve is least, and its interval. docs/methods/solving.md gives the reasoning."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from simrel.experiments.solve.scan import Answer, Scan, ScanPoint

VALLEYS = 3
RESOLUTION = 1e-8
TIE, LEVEL = 1e-13, 1e-11


def minimum(scan: Scan, sign: int) -> Answer:
    """Where ``sign`` times the curve is least. Of places that tie, the lowest."""
    scan.grade = "pilot"
    best = lowest(scan, sign)
    if best is None:
        return Answer()
    valid = scan.valid()
    near = [valid[x] for side in (-1, 1) for x in scan.beyond(best, side)[:1] if x in valid]
    rivals = [sample for sample in valid.values() if not _worse(scan, sample, valid[best], sign, 2)]
    if all(sample.exact for sample in (*near, *rivals)):
        for bound in (scan.axis.low, scan.axis.high):  # only rounding can favour a place this near one
            close = not scan.axis.whole and abs(bound - best) < 1e-4 * abs(bound) and bound in valid
            if close and abs(valid[bound].value - valid[best].value) <= valid[bound].arm + valid[best].arm:
                best = bound
        level = [x for x in valid if _is_level(valid[x], valid[best])]
        for end, other in ((scan.axis.high, min(level)), (scan.axis.low, max(level))):
            between = [x for x in valid if min(end, other) <= x <= max(end, other)]
            if (
                end in level
                and not _is_corner(scan, valid, end, other)
                and len(between) > 2
                and abs(end - other) > 1e-3 * abs(end)
                and len(between) == len(level) < len(valid)
            ):
                return Answer(end, deciding=[valid[end]], flat_from=other)
        return Answer(best, deciding=[valid[best]])
    x = _vertex(scan, best, sign)
    if (centre := scan.curve.sample(x, "final")) is None:
        x, centre = best, scan.curve.sample(best, "final") or valid[best]
    deciding = [centre]
    low, high = (_bound(scan, x, side, sign, best=valid[best], deciding=deciding) for side in (-1, 1))
    return Answer(x, (low, high), deciding)


def _worse(scan: Scan, a: ScanPoint | None, b: ScanPoint, sign: int, margins: float = 1) -> bool:
    """Whether a is clearly above b. Where there is no curve, there is no minimum."""
    if a is None:
        return True
    if a.exact and b.exact:
        margin = TIE * abs(b.value) if math.isfinite(b.value) else 0.0
    elif a.exact or b.exact or a.rough or b.rough:
        margin = math.hypot(a.arm, b.arm)
    else:
        margin = scan.curve.margin(a, b)
    return sign * (a.value - b.value) > margins * margin


def _least(scan: Scan, places: Iterable[float], sign: int) -> float | None:
    samples = {x: sample for x in sorted(places) if (sample := scan.at(x))}
    if not samples:
        return None
    least = min(samples.values(), key=lambda sample: sign * sample.value)
    ties = (x for x, s in samples.items() if s.value == least.value or _ties(s, least))
    return next(ties)


def lowest(scan: Scan, sign: int) -> float | None:
    """Go down into each of the scan's deepest valleys."""
    places = sorted(scan.known)
    heights = [sign * sample.value if (sample := scan.known[x]) else math.inf for x in places]
    rims = [math.inf, *heights, math.inf]
    valid = scan.valid()
    floors = [x for n, x in enumerate(places) if x in valid and rims[n] > heights[n] <= rims[n + 2]]
    floors = sorted(floors, key=lambda x: sign * valid[x].value)[:VALLEYS] or list(valid)[:1]
    worth = [x for x in floors if valid[x].exact or not _worse(scan, valid[x], valid[floors[0]], sign, 2)]
    return _least(scan, [x for start in worth if (x := _descend(scan, start, sign)) is not None], sign)


def _descend(scan: Scan, start: float, sign: int) -> float | None:
    """Halve the steps beside the best place, until the two nearest on each side are as good."""
    best, seen = start, {start}
    while True:
        seen |= {x for side in (-1, 1) for x in scan.beyond(best, side)[:1]}
        least = _least(scan, seen, sign)
        if least is None or (centre := scan.known[least]) is None:
            return None
        if least != best:
            best = least
            continue
        count = len(scan.known)
        # The edge of a gap is not worth finding to more digits than a simulation has.
        resolution = RESOLUTION if centre.exact else 1e-3
        for side in (-1, 1):
            two = scan.beyond(best, side)[:2]
            flat = [x for x in two if not _worse(scan, scan.known[x], centre, sign)]
            settled = len(flat) == 2 and not any((s := scan.known[x]) and s.rough for x in flat)
            if two and not settled and (middle := scan.axis.middle(best, two[0], resolution)) is not None:
                scan.at(middle)
        if len(scan.known) == count:
            return best


def _vertex(scan: Scan, best: float, sign: int) -> float:
    """The least of many noisy values is a poor guess, so smooth the valley's floor with a parabola."""
    valid = scan.valid()
    floor = [best]
    for side in (-1, 1):
        for x in scan.beyond(best, side):
            if x not in valid or valid[x].rough or not math.isfinite(valid[x].value):
                break
            floor.append(x)
            if _worse(scan, valid[x], valid[best], sign):
                break
    if scan.axis.whole or len(floor) < 4 or not math.isfinite(valid[best].value):
        return best
    parabola = np.polynomial.Polynomial.fit(floor, [sign * valid[x].value for x in floor], 2)
    if parabola.coef[2] <= 0:
        return min(min(floor), max(floor), key=parabola) if parabola.coef[1] else best
    return float(np.clip(parabola.deriv().roots()[0].real, min(floor), max(floor)))


def _bound(scan: Scan, x: float, side: int, sign: int, best: ScanPoint, deciding: list[ScanPoint]) -> float:
    """The nearest place on this side that fresh random numbers show to be worse than x.

    Places are tested from the outside in, up to the first that fails, so that errors do not add up.
    """

    def ruled_out(place: float) -> bool:
        sample = scan.curve.sample(place, "final")
        deciding.extend([sample] if sample else [])
        return _worse(scan, sample, deciding[0], sign)

    places = scan.beyond(x, side)
    if not places:
        return x
    doubtful = [n for n, place in enumerate(places) if not _worse(scan, scan.known[place], best, sign, 2)]
    n = min(max(doubtful, default=-1) + 1, len(places) - 1)
    while not ruled_out(places[n]):
        n += 1
        if n == len(places):
            return places[-1]
    while n > 0 and ruled_out(places[n - 1]):
        n -= 1
    end = places[n]
    middle = scan.axis.middle(end, places[n - 1] if n else x, RESOLUTION)
    if middle is not None and ruled_out(middle):
        end = middle
    return end - side if scan.axis.whole else end


def _is_corner(scan: Scan, valid: dict[float, ScanPoint], end: float, other: float) -> bool:
    """Whether the curve drops to its level at ``other``, and does not merely fade into it."""
    before = scan.beyond(other, -1 if end > other else 1)[:1]
    return any(
        x in valid
        and abs(valid[x].value - valid[other].value)
        > 1e-3 * abs(valid[other].value * (x - other)) / (abs(other) or 1.0)
        for x in before
    )


def _is_level(a: ScanPoint, b: ScanPoint) -> bool:
    """Whether two exact values differ by no more than their errors."""
    return a.exact and abs(a.value - b.value) <= a.arm + b.arm + LEVEL * abs(b.value) < math.inf


def _ties(a: ScanPoint, b: ScanPoint) -> bool:
    return a.exact and b.exact and math.isclose(a.value, b.value, rel_tol=TIE)
