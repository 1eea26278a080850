"""A monotone function as a table of polynomials, indexed by the bits of its argument.

Each power of two has 16 pieces of degree 5. A piece that misses the tolerance (at a kink, a gap, an atom or
a jump to infinity) is split into 16, again and again. Both engines read these tables with the same
operations in the same order, so they draw the same times to the bit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

TOLERANCE = 1e-10
MAX_DEPTH = 8  # by then a piece is 1e-11 of its argument wide
MAX_SPLITS = 1536, 100_000  # of a table without known breaks (1 MB), and of any table

# Near Chebyshev's points, and exact in binary at every depth. With both ends among them no jump is missed.
_NODES = np.array([0, 6, 22, 42, 58, 64]) / 64
_CHECKS = np.array([2, 13, 32, 51, 62]) / 64
_FIT = np.linalg.inv(polynomial.polyvander(_NODES[1:], 5)[:, 1:])


@dataclass(frozen=True, eq=False)
class PolynomialTable:
    """Row i < ``count`` serves the arguments whose top 16 bits are ``first + i``.

    A row holds the coefficients c0 to c5 in the fraction of its piece, or NaN and the row of the first of
    its 16 parts. Arguments are clamped to ``low`` and ``high``.
    """

    rows: np.ndarray
    first: int
    count: int
    low: float
    high: float

    @cached_property
    def _listed(self) -> list[list[float]]:
        return self.rows.tolist()

    def lookup(self, x: float) -> float:
        if x < self.low:
            x = self.low
        elif x > self.high:
            x = self.high
        mantissa, exponent = math.frexp(x)
        frac = mantissa * 32
        k = int(frac)
        frac -= k
        rows = self._listed
        c0, c1, c2, c3, c4, c5 = rows[(exponent + 1021) * 16 + k - self.first]
        while c0 != c0:
            frac *= 16
            k = int(frac)
            frac -= k
            c0, c1, c2, c3, c4, c5 = rows[int(c1) + k]
        return ((((c5 * frac + c4) * frac + c3) * frac + c2) * frac + c1) * frac + c0


def _fit(f: Callable, start: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each piece: its coefficients, their relative error, and the values at its two ends."""
    points = start[:, None] + width[:, None] * np.concatenate([_NODES, _CHECKS])
    points[:, 5] = np.nextafter(points[:, 5], 0)  # the end itself belongs to the next piece
    values = f(points)
    rises = values[:, 1:6] - values[:, :1]
    # Summed in a fixed order: a BLAS product could round differently with another number of threads.
    rows = np.column_stack([values[:, 0], sum(rises[:, [n]] * _FIT[:, n] for n in range(5))])
    misses = np.abs(polynomial.polyval(_CHECKS, rows.T) - values[:, 6:]).max(axis=1)
    errors = np.nan_to_num(misses / (np.abs(values).min(axis=1) + 1e-290), nan=np.inf, posinf=np.inf)
    level = (values == values[:, :1]).all(axis=1)
    rows[level, 1:], errors[level] = 0.0, 0.0
    return rows, errors, values[:, [0, 5]]


@np.errstate(all="ignore")
def tabulate(f: Callable, low: float, high: float, rarity: Callable, breaks: int = 0) -> PolynomialTable:
    """The table of f from ``low`` to ``high``.

    ``rarity(x, f(x))`` is the tail probability at a point: it tells where an error matters least. ``breaks``
    is the number of known kinks and jumps, each of which may need a split at every depth.
    """
    first, last = (np.array([low, high]).view(np.int64) >> 48).tolist()
    edges = (np.arange(first, last + 2) << 48).view(np.float64)
    start, width = edges[:-1], np.diff(edges)
    levels: list[np.ndarray] = []
    size, before = 0, np.empty(0)
    splits_left = min(MAX_SPLITS[0] + 2 * MAX_DEPTH * breaks, MAX_SPLITS[1])
    while start.size:
        rows, errors, ends = _fit(f, start, width)
        rough = errors > TOLERANCE
        harm = np.minimum(errors, 1) * np.nan_to_num(rarity(start[:, None], ends)).max(axis=1)
        split = rough & (len(levels) < MAX_DEPTH)
        if levels:
            # Where most parts of a piece are no better than the whole was, f is noisy, and splitting is vain.
            stuck = ((errors > before.repeat(16) / 100) & rough).reshape(-1, 16).sum(axis=1) >= 8
            split &= ~(stuck.repeat(16) & (harm < 1e-8))
        chosen = np.flatnonzero(split)
        chosen = np.sort(chosen[np.argsort(-harm[chosen], kind="stable")[:splits_left]])

        # A polynomial through a jump would overshoot it. The value at a jump is that on its right.
        line = np.isfinite(ends).all(axis=1) & (len(levels) < MAX_DEPTH)
        wild = rough & ((errors > 1e-6) | ~line)
        rows[wild] = 0.0
        rows[wild, 0] = np.nan_to_num(np.where(line, ends[:, 0], ends[:, 1]), nan=np.inf, posinf=np.inf)[wild]
        rows[wild & line, 1] = (ends[:, 1] - ends[:, 0])[wild & line]

        size += len(rows)
        rows[chosen] = 0.0
        rows[chosen, 0], rows[chosen, 1] = np.nan, size + 16 * np.arange(len(chosen))
        levels.append(rows)
        splits_left -= len(chosen)
        before, width = errors[chosen], (width[chosen] / 16).repeat(16)
        start = start[chosen].repeat(16) + width * np.tile(np.arange(16), len(chosen))
    return PolynomialTable(np.concatenate(levels), first, last - first + 1, low, high)
