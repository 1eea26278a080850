"""Holding a claim against an exact value or an estimate."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from scipy import special

from simrel.model.resolve.claims import Claim
from simrel.report.result import STANDARD_ERRORS, Estimate, Verdict

if TYPE_CHECKING:
    from simrel.experiments.exact import Exact
    from simrel.simulation.runs import Found

# A formula is evaluated in floating point too, and may hold an integral.
FORMULA_ROUNDING = 1e-10
CANCELS = (
    "the claim's formula loses most of its digits in a subtraction; write it without that for a sharp test"
)


def _compare(claim: Claim, found: float, error: float) -> tuple[Verdict, bool]:
    """The numbers of a verdict, and whether the claim lies within all that it is allowed."""
    size = min(abs(claim.value), abs(found))
    rounding = (1e-15 if claim.tolerance else FORMULA_ROUNDING) * size if math.isfinite(size) else 0.0
    difference = 0.0 if claim.value == found else claim.value - found
    allowed = claim.tolerance + error + max(rounding, claim.lost)
    return Verdict(claim.value, found, difference, allowed), abs(difference) <= allowed


def against_exact(claim: Claim, known: Exact) -> Verdict:
    if known.value is None:
        return Verdict(claim.value, verdict="disagrees", against="exact", note=known.note)
    numbers, within = _compare(claim, known.value, known.error or 0.0)
    blunt = within and claim.lost > max(1e-3 * abs(known.value), claim.tolerance) and known.value != 0
    note = CANCELS if blunt else known.note
    return replace(numbers, verdict="agrees" if within else "disagrees", against="exact", note=note)


def against_estimate(claim: Claim, found: Estimate, confidence: float, doubted: bool) -> Verdict:
    """``doubted`` says that the estimate may be off by far more than its interval shows."""
    if found.estimate is None:
        return Verdict(claim.value, against="estimate", note=found.note)
    error = found.std_error or 0.0
    if found.std_error != 0 and math.isfinite(found.estimate):
        # Where few failures were seen the interval is lopsided, and its long arm shows the true error.
        above = math.inf if found.high is None else found.high - found.estimate
        below = math.inf if found.low is None else found.estimate - found.low
        near, far = (above, below) if claim.value > found.estimate else (below, above)
        if found.std_error is None or near > 1.1 * far:
            error = max(error, near / float(special.ndtri((1 + confidence) / 2)))
    numbers, within = _compare(claim, found.estimate, STANDARD_ERRORS * error)
    certain = found.std_error == 0
    if not within and not doubted and (certain or math.isfinite(found.estimate)):
        return replace(numbers, verdict="disagrees", against="estimate")
    if within and (found.converged or certain):
        return replace(numbers, verdict="agrees", against="estimate")
    return replace(numbers, against="estimate", note=found.note)


def false_alarm(found: Found, key: str) -> float:
    """The chance that a true claim on this measure is refuted."""
    if found.estimates[key].estimate is None or found.estimates[key].std_error == 0:
        return 0.0
    groups = min(map(len, found.intervals[key].errors.values()), default=math.inf)
    return 2 * float(special.stdtr(max(groups - 1, 1), -STANDARD_ERRORS))
