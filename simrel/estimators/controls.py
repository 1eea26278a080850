"""Control variates: taking out of an estimate the part of its error that sums with a mean of 0 explain."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from simrel.estimators.quantities import Floats, QuantityEstimate, ratios, variance

FOLDS = 4
ROWS_PER_CONTROL = 10
# What is left keeps a little of the raw error, so that it outweighs the terms of second order.
SHARE_TAKEN = 0.96
# The regression needs about 1,600 events of the kind that is measured, which give this relative error.
MOST_RAW_ERROR = 0.025
RIDGE = 1e-7


def controlled(sizes: Floats, sums: Floats, controls: Floats) -> tuple[Floats, Floats] | None:
    """As ``ratios``, with each column of ``sums`` over the last. None if there are too few rows.

    The arrays are [group, row, column], or for the rows' ``sizes`` [group, row]. A group is corrected by the
    regression on the other folds' rows, so that fitting leaves no bias, and cannot flatter the error.
    """
    controls = controls[:, :, np.abs(controls).max(axis=(0, 1)) > 0]
    groups, rows, count = controls.shape
    if not count or groups < 2 * FOLDS or 2 * groups * rows < ROWS_PER_CONTROL * count:
        return None
    totals, roots = sums.sum(axis=1), np.sqrt(sizes)[:, :, None]
    given = np.concatenate([roots, controls / roots], axis=2)
    scales = np.abs(given).max(axis=(0, 1))
    given, centred = given / scales, (sums - sizes[:, :, None] * totals.sum(axis=0) / sizes.sum()) / roots
    with np.errstate(all="ignore"):
        folds = [
            (given[n::FOLDS].reshape(-1, count + 1), centred[n::FOLDS].reshape(-1, sums.shape[2]))
            for n in range(FOLDS)
        ]
        squares, products = np.array([x.T @ x for x, _ in folds]), np.array([x.T @ y for x, y in folds])
        for n in range(FOLDS):
            square, product = (np.delete(own, n, axis=0).sum(axis=0) for own in (squares, products))
            square += np.diag(RIDGE * square.diagonal() + 1e-12)
            slopes = np.linalg.solve(square, product)[1:] / scales[1:, None]
            totals[n::FOLDS] -= SHARE_TAKEN * controls[n::FOLDS].sum(axis=1) @ slopes
    values, errors = ratios(totals[:, :-1], totals[:, -1])
    # The folds' errors are a little correlated, through the slopes.
    return values, errors * math.sqrt(1 + count / (groups * rows * (1 - 1 / FOLDS)))


def relative_error(raw: QuantityEstimate) -> float:
    """Against its distance from the nearer limit, which is what the events make up."""
    distance = min(abs(raw.value - limit) for limit in (*raw.limits, 0.0))
    return raw.std_error / distance if distance > 0 and raw.std_error else math.inf


def improved(raw: QuantityEstimate, value: float, errors: Floats) -> tuple[QuantityEstimate, float]:
    """The reading to use, and how many times the controls cut the variance. Its doubts are the raw ones."""
    if not (0 < variance(errors) < math.inf and raw.std_error and raw.limits[0] < value < raw.limits[1]):
        return raw, 1.0
    gain = variance(raw.errors) / variance(errors)
    if not relative_error(raw) <= MOST_RAW_ERROR:
        return raw, gain
    return replace(raw, value=float(value), errors=errors, trials=None, controlled=True), gain
