"""From the readings of its quantities to a measure's estimate and confidence interval."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import betainccinv, betaincinv, stdtrit

from simrel.estimators.formulas import linearise
from simrel.estimators.quantities import Doubt, Floats, QuantityEstimate, variance
from simrel.model.expressions.arithmetic import describe, evaluate, leaves
from simrel.model.expressions.ranges import ANYTHING, Range, range_of
from simrel.model.expressions.terms import Expr, Quantity

# Beyond this skewness, or this share of the fourth moment, an estimate rests on too few runs to be normal.
MOST_SKEW = 0.3
MOST_WEIGHT = 0.25
FEWEST_TO_JUDGE = 20
# How far a formula may depart from its tangent within the interval, as a share of the half-width.
MOST_BEND = 0.25

THIN = "a few runs or events carry most of the estimate, so the interval may be too short"
BENT = "the formula is far from linear within the interval, which has been widened"
NO_VALUE = "the formula has no finite value at the estimates"
ALONE = "one run gives no interval"
UNVARIED = "every run gave this value; the interval allows for outcomes too rare to have been seen"


@dataclass
class Interval:
    """A measure's estimate. What is unknown is NaN, and ``note`` says why.

    ``errors`` are the groups' errors for each source, and ``doubts`` pairs each doubt with its source, or
    with None if it is the measure's own. ``scale`` is what the precision is relative to.
    """

    value: float
    low: float = math.nan
    high: float = math.nan
    std_error: float = math.nan
    scale: float = 0.0
    grain: float = 0.0
    certain: bool = False
    note: str | None = None
    errors: dict[str, Floats] = field(default_factory=dict)
    doubts: list[tuple[str | None, Doubt]] = field(default_factory=list)
    limits: Range = ANYTHING

    def widened(self, by: float) -> Interval:
        least, most = self.limits
        low, high = max(self.low - by, min(least, self.low)), min(self.high + by, max(most, self.high))
        return replace(self, low=low, high=high)

    @property
    def half_width(self) -> float:
        """The longer arm; infinite if there is no interval."""
        arms = (self.value - self.low, self.high - self.value)
        return math.inf if any(map(math.isnan, arms)) else max(arms)


def interval(
    formula: Expr, readings: Mapping[Quantity, QuantityEstimate], confidence: float, probability: bool = False
) -> Interval:
    """The delta method, with an exact binomial interval where the formula has one yes-or-no quantity."""
    own = {leaf: readings[leaf] for leaf in leaves(formula) if isinstance(leaf, Quantity)}
    value, slopes = linearise(formula, {quantity: reading.value for quantity, reading in own.items()})
    free = {quantity: reading for quantity, reading in own.items() if reading.source is not None}
    if not math.isfinite(value) or any(math.isnan(reading.value) for reading in own.values()):
        return _undefined(formula, own, confidence)
    if not free:
        reasons = dict.fromkeys(reading.reason for reading in own.values() if reading.reason)
        note = f"certain: {'; '.join(reasons)}" if reasons else None
        return Interval(value, value, value, 0.0, _scale(value, free, probability), certain=True, note=note)

    found = Interval(value, scale=_scale(value, free, probability))
    terms = 0.0
    for quantity, reading in free.items():
        assert reading.source is not None
        slope = slopes[quantity] if math.isfinite(slopes[quantity]) else 0.0
        found.errors[reading.source] = found.errors.get(reading.source, 0.0) + slope * reading.errors
        found.grain += abs(slope) * reading.grain if slope else 0.0
        terms += abs(slope) * reading.std_error
        for doubt in reading.doubts:
            size = doubt.size * abs(slope) if doubt.size < math.inf else doubt.size
            found.doubts.append((reading.source, replace(doubt, size=size)))

    first = next(iter(free.values()))
    if len(free) == 1 and (first.trials or first.bounds):
        found.low, found.high = _over(formula, own, confidence)
        found.std_error = terms or (0.0 if first.bounds else math.nan)
        return found
    if min(map(len, found.errors.values())) < 2:
        found.doubts.append((None, Doubt(ALONE)))
        return found

    error = math.sqrt(sum(map(variance, found.errors.values())))
    if error <= 1e-7 * terms:  # the quantities cancel
        error, found.errors = 0.0, {source: 0.0 * errors for source, errors in found.errors.items()}
    half, thin = half_width(list(found.errors.values()), found.grain, confidence)
    found.std_error = error or math.nan
    if not half:  # the formula does not depend on what is uncertain, as in 0 / x
        found.std_error = 0.0
    elif not error and any(reading.value for reading in free.values()):
        found.note = UNVARIED
        if len(free) > 1 or not probability:
            found.scale = max(abs(value), *(abs(slopes[q] * reading.value) for q, reading in free.items()))
    elif thin and error:
        found.doubts.append((None, Doubt(THIN, half)))
    found.low, found.high = value - half, value + half
    _allow_for_bends(found, formula, own, slopes, confidence)
    limits = range_of(formula, lambda quantity: _limits(own[quantity]), defined=True)
    least, most = found.limits = (max(limits[0], 0.0), min(limits[1], 1.0)) if probability else limits
    found.low, found.high = max(found.low, min(least, value)), min(found.high, max(most, value))
    return found


def half_width(errors: list[Floats], grain: float, confidence: float) -> tuple[float, bool]:
    """Student's half-width for the sum of independent sources, and whether it rests on too few runs.

    The degrees of freedom are Satterthwaite's, from the fourth moments. A thin interval is widened by what
    may not have been seen, so that it is never 0 ± 0.
    """
    largest = max(float(np.abs(part).max()) for part in errors)
    if not largest:
        return unseen(confidence) * grain, True
    second = third = fourth = wobble = total = 0.0
    for part in errors:
        scaled = part / largest
        squares, groups = scaled * scaled, len(part)
        own_second, own_fourth = float(squares.sum()), float((squares * squares).sum())
        second, third, fourth = (
            second + own_second,
            third + float((squares * scaled).sum()),
            fourth + own_fourth,
        )
        total += own_second * groups / (groups - 1)
        wobble += max(own_fourth - own_second**2 / groups, 2 * own_second**2 / (groups - 1))
    half = float(stdtrit(2 * second**2 / wobble, (1 + confidence) / 2)) * math.sqrt(total) * largest
    lopsided = abs(third) > MOST_SKEW * second**1.5 or fourth > MOST_WEIGHT * second**2
    thin = lopsided and min(map(len, errors)) >= FEWEST_TO_JUDGE
    # In full where three events or fewer carry the estimate, and less as they grow in number.
    allowance = unseen(confidence) * grain * min(1.0, 3 * fourth / second**2)
    return math.hypot(half, allowance) if thin else half, thin


def unseen(confidence: float) -> float:
    """The most events that can be expected where none was seen: 3.69 at 95%."""
    return -math.log((1 - confidence) / 2)


def clopper_pearson(successes: int, trials: int, confidence: float) -> Range:
    tail = (1 - confidence) / 2
    low = betaincinv(successes, trials - successes + 1, tail) if successes else 0.0
    high = betainccinv(successes + 1, trials - successes, tail) if successes < trials else 1.0
    return float(low), float(high)


def _limits(reading: QuantityEstimate) -> Range:
    return (reading.value, reading.value) if reading.source is None else reading.limits


def _own_interval(reading: QuantityEstimate, confidence: float) -> Range:
    if reading.source is None:
        return reading.value, reading.value
    if reading.survived is not None:
        # Markov's inequality: a time exceeds its mean divided by α with a chance of α at most.
        return reading.survived * (1 - confidence), math.inf
    if reading.bounds:
        return reading.bounds
    if reading.trials:
        return clopper_pearson(round(reading.value * reading.trials), reading.trials, confidence)
    if len(reading.errors) < 2 or math.isnan(reading.value):
        return reading.limits
    half, _ = half_width([reading.errors], reading.grain, confidence)
    return max(reading.value - half, reading.limits[0]), min(reading.value + half, reading.limits[1])


def _over(formula: Expr, own: Mapping[Quantity, QuantityEstimate], confidence: float) -> Range:
    """The least and the most that the formula takes over the interval of its one uncertain quantity."""

    def grid(quantity: Quantity) -> Floats:
        reading = own[quantity]
        if reading.source is None:
            return np.full(34, reading.value)
        ends = _own_interval(reading, confidence)
        low, high = (end if math.isfinite(end) else reading.value for end in ends)
        inner = np.linspace(low, high, 32)
        return np.append(inner, ends) if reading.bounds else np.append(np.linspace(*ends, 33), reading.value)

    values = evaluate(formula, grid)
    return float(np.nanmin(values)), float(np.nanmax(values))


def _scale(value: float, free: Mapping[Quantity, QuantityEstimate], probability: bool) -> float:
    if not probability:
        return abs(value)
    if len(free) == 1 and value == 1 - (other := next(iter(free.values())).value):
        return max(0.0, min(value, other))  # 1 − (1 − p) has lost the digits of a small p
    return max(0.0, min(value, 1 - value))


def _allow_for_bends(
    found: Interval,
    formula: Expr,
    own: Mapping[Quantity, QuantityEstimate],
    slopes: Mapping[Quantity, float],
    confidence: float,
) -> None:
    """Try the formula itself where its tangent stood in for it."""
    if isinstance(formula, Quantity):
        return
    # Column 0 moves all quantities as they move when the measure is high. A quantity on which the tangent
    # does not depend, as at a step, is moved by itself.
    flat = [q for q, reading in own.items() if reading.source and not 0 < abs(slopes[q]) < math.inf]
    half = found.high - found.value
    total = sum(float((errors * errors).sum()) for errors in found.errors.values())

    def moved(quantity: Quantity) -> Floats:
        reading = own[quantity]
        points = np.full(2 + 2 * len(flat), reading.value)
        if reading.source and total:
            step = half * float((reading.errors * found.errors[reading.source]).sum()) / total
            points[:2] += (step, -step)
        if quantity in flat:
            place = 2 + 2 * flat.index(quantity)
            points[place : place + 2] = _own_interval(reading, confidence)
        return points

    values = evaluate(formula, moved)
    expected = np.full(len(values), found.value)
    expected[:2] += (half, -half) if total else 0.0
    if not np.abs(values - expected).max() <= MOST_BEND * half + 1e-14 * abs(found.value):
        low, high = range_of(formula, lambda quantity: _own_interval(own[quantity], confidence))
        found.low, found.high = min(found.low, low), max(found.high, high)
        found.note, found.std_error = None, found.std_error or math.nan
        found.doubts.append((None, Doubt(BENT, found.half_width)))


def _undefined(formula: Expr, own: Mapping[Quantity, QuantityEstimate], confidence: float) -> Interval:
    """No value: for certain, or only so far."""
    found = Interval(math.nan)
    causes = [reading for reading in own.values() if not math.isfinite(reading.value)]
    causes = causes or [reading for reading in own.values() if reading.value == 0]
    reasons = "; ".join(dict.fromkeys(reading.reason for reading in causes if reading.reason))
    unsure = [reading for reading in causes or own.values() if reading.source is not None]
    if any(reading.source is None and reading.value != 0 for reading in causes) or not unsure:
        found.certain = True
        zeros = [describe(quantity) for quantity, reading in own.items() if reading.value == 0]
        because = f"{' and '.join(zeros[:2])} {'are' if len(zeros) > 1 else 'is'} 0" if zeros else ""
        detail = ", as ".join(filter(None, [because * (not causes or causes[0].value == 0), reasons]))
        found.note = f"undefined: {detail or 'the formula has no finite value'}"
        return found
    found.errors = {reading.source: reading.errors for reading in unsure if reading.source}
    found.doubts = [
        (reading.source, Doubt(d.text, cure=d.cure)) for reading in unsure for d in reading.doubts
    ]
    if not found.doubts:
        found.doubts = [(None, Doubt(reasons or NO_VALUE, cure="more" if causes else "none"))]
    low, high = range_of(formula, lambda quantity: _own_interval(own[quantity], confidence))
    if 0 < low < math.inf or -math.inf < high < 0 or (low == 0 and high < math.inf):
        found.low, found.high = low, high
    return found
