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
RIDGE, UNSEEN_JUMPS = 1e-7, 2
FARTHEST = 4.0  # standard errors between 0 and the sample's mean of a control that is used
LARGEST_CORRECTION = 6.0  # standard errors of the raw estimate. A larger one is not of its chance error.


def controlled(sizes: Floats, sums: Floats, controls: Floats, jumps: Floats) -> tuple[Floats, Floats] | None:
    """As ``ratios``, with each column of ``sums`` over the last. None if there are too few rows.

    The arrays are [group, row, column], or for the rows' ``sizes`` [group, row]. A group is corrected by the
    regression on the other folds' rows, so that fitting leaves no bias, and cannot flatter the error.

    A control has the mean 0 only with its rare ``jumps``, which are of about these sizes. Until the sample
    has met some, the control or a combination of controls is a steady drift. That may follow the measure
    closely, and would be subtracted from it. So the regression counts a few more, which explain nothing.
    """
    varies = np.abs(controls).max(axis=(0, 1)) > 0
    controls, jumps = controls[:, :, varies], np.append(0.0, jumps[varies])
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
            square += np.diag(RIDGE * square.diagonal() + UNSEEN_JUMPS * (jumps / scales) ** 2 / sizes.mean())
            kept, slopes = _plausible(square, groups * rows - len(folds[n][0])), np.zeros_like(product)
            slopes[kept] = np.linalg.solve(square[np.ix_(kept, kept)], product[kept]) / scales[kept, None]
            totals[n::FOLDS] -= SHARE_TAKEN * controls[n::FOLDS].sum(axis=1) @ slopes[1:]
    values, errors = ratios(totals[:, :-1], totals[:, -1])
    # The folds' errors are a little correlated, through the slopes.
    return values, errors * math.sqrt(1 + count / (groups * rows * (1 - 1 / FOLDS)))


def _plausible(square: Floats, rows: int) -> list[int]:
    """The intercept and the controls that may be used, by their places in ``square``, their sums of products.

    They join one by one, as in Cholesky's method, unless what one adds has a mean far from 0. That tells a
    drift whose jumps are larger than was thought.
    """
    sums = square[0] / math.sqrt(square[0, 0])
    centred, kept = square - np.outer(sums, sums), [0]
    factor, scores = np.zeros_like(square), np.zeros(len(square))
    for n in range(len(square) - 1, 0, -1):  # the laws' own controls first
        added = centred[n] - factor[n] @ factor.T
        if not added[n] > 0:
            continue
        score = (sums[n] * math.sqrt(rows) - factor[n] @ scores) / math.sqrt(added[n])
        if abs(score) <= FARTHEST:
            factor[:, n], scores[n] = added / math.sqrt(added[n]), score
            kept.append(n)
    return kept


def relative_error(raw: QuantityEstimate) -> float:
    """Against its distance from the nearer limit, which is what the events make up."""
    distance = min(abs(raw.value - limit) for limit in (*raw.limits, 0.0))
    return raw.std_error / distance if distance > 0 and raw.std_error else math.inf


def improved(raw: QuantityEstimate, value: float, errors: Floats) -> tuple[QuantityEstimate, float]:
    """The reading to use, and how many times the controls cut the variance.

    Its doubts are the raw ones. A rare outcome that the controls do not explain skews what is left the more.
    """
    if not (0 < variance(errors) < math.inf and raw.std_error and raw.limits[0] < value < raw.limits[1]):
        return raw, 1.0
    if abs(value - raw.value) > LARGEST_CORRECTION * raw.std_error:
        return raw, 1.0
    gain = variance(raw.errors) / variance(errors)
    if gain <= 1 or not relative_error(raw) <= MOST_RAW_ERROR:
        return raw, gain
    doubts = tuple(replace(doubt, size=doubt.size * min(gain, doubt.leverage)) for doubt in raw.doubts)
    return replace(raw, value=float(value), errors=errors, doubts=doubts, trials=None, controlled=True), gain
