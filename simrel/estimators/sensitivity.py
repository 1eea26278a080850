"""The spread of a measure over drawn parameters, and each one's share in it. See docs/methods/fitting.md."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import ndtri

from simrel.estimators.quantities import Floats


class Spread(NamedTuple):
    """``values`` are the draws less their sampling error, which was the share ``noise`` of their variance."""

    sd: float
    values: Floats
    shares: dict[str, float]
    noise: float


def _basis(uniforms: Floats, degree: int) -> Floats:
    """Polynomials in the numbers follow a bounded response, and those in their normal scores a long tail."""
    columns = []
    for points, most in ((2 * uniforms - 1, degree), (ndtri(uniforms) / 3, (degree + 1) // 2)):
        powers = legvander(points, most)
        for orders in product(range(most + 1), repeat=uniforms.shape[1]):
            if 0 < sum(orders) <= most:
                columns.append(np.prod([powers[:, n, order] for n, order in enumerate(orders)], axis=0))
    return np.column_stack(columns) - np.mean(columns, axis=1)


def spread(values: Floats, errors: Floats, inputs: Mapping[str, Floats]) -> Spread:
    """``errors`` are the standard errors of the independent ``values``.

    ``inputs`` are uniform [draw, number].

    The values are regressed on a smooth function of each input. Its variance is that input's first-order
    share.
    """
    count, centred = len(values), values - values.mean()
    total, noise = float(centred @ centred) / (count - 1), float(np.mean(errors**2))
    if total <= noise or np.ptp(values) <= 1e-11 * np.abs(values).max():
        return Spread(0.0, values - centred, dict.fromkeys(inputs, 0.0), float(noise > 0))
    for degree in range(8, 0, -1):
        bases = [_basis(own, degree if own.shape[1] == 1 else max(1, degree - 2)) for own in inputs.values()]
        if 6 * sum(basis.shape[1] for basis in bases) <= count:
            break
    design = np.hstack(bases)
    weights, _, rank, _ = np.linalg.lstsq(design, centred, rcond=1e-7)
    residuals = centred - design @ weights
    unexplained = float(residuals @ residuals) / max(1, count - 1 - int(rank))
    shares = {}
    for name, basis, own in zip(
        inputs, bases, np.split(weights, np.cumsum([b.shape[1] for b in bases])), strict=False
    ):
        # Each term also fits a little of the sampling error.
        explained = (float(np.sum((basis @ own) ** 2)) - basis.shape[1] * min(noise, unexplained)) / (
            count - 1
        )
        shares[name] = max(explained / (total - noise), 0.0)
    shares = {name: share / max(1.0, sum(shares.values())) for name, share in shares.items()}
    if len(shares) == 1:  # what the regression misses has no other cause
        shares = dict.fromkeys(shares, 1.0)
    kept = np.sqrt(max(0.0, 1 - noise / unexplained)) if noise and unexplained else 1.0
    return Spread(float(np.sqrt(total - noise)), values - (1 - kept) * residuals, shares, noise / total)
