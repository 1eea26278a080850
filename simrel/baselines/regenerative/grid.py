"""Renewal equations on an even grid: convolutions by FFT, and extrapolation to a spacing of zero.

A measure on the time axis is shared between the two grid points around each of its parts so that the mean is
kept. Atoms must fall on grid points, and are carried a second time on their own, so that jumps stay sharp.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import fft, sparse

from simrel.baselines.arrays import Bounded, Floats, Sparse
from simrel.baselines.regenerative import mesh

HALVINGS = 5  # an extrapolation uses this many grids after the coarsest


@dataclass(frozen=True)
class TimeGrid:
    """The times 0, spacing, 2 × spacing and so on, ``size`` in all. They go a little past ``end``."""

    spacing: float
    size: int
    end: float

    @classmethod
    def up_to(cls, end: float, spacing: float) -> TimeGrid:
        return cls(spacing, math.ceil(end / spacing) + 3, end)

    @property
    def times(self) -> Floats:
        return self.spacing * np.arange(self.size)

    def sharing(self, edges: Floats) -> Sparse:
        """[grid point, panel and node]: how the mass at each node of a mesh is shared out."""
        end = min(edges[-1], self.spacing * (self.size - 1))
        cuts = np.union1d(edges[edges <= end], self.times[self.times <= end])
        low, width = cuts[:-1], np.diff(cuts)
        panel = np.searchsorted(edges, low, side="right") - 1
        cell = np.searchsorted(self.times, low, side="right") - 1
        roots, weights = legendre.leggauss(mesh.ORDER // 2 + 1)
        offsets = width[:, None] * (roots + 1) / 2
        whole = np.diff(edges)[panel, None]
        shares = mesh.basis(((low - edges[panel])[:, None] + offsets) / whole)
        weight = width[:, None] / whole * weights / 2
        upper = ((low - self.times[cell])[:, None] + offsets) / self.spacing
        data = np.stack([weight * (1 - upper), weight * upper], axis=1) @ shares / mesh.WEIGHTS
        rows = np.broadcast_to((cell[:, None] + np.arange(2))[:, :, None], data.shape)
        columns = np.broadcast_to((panel[:, None] * mesh.ORDER + np.arange(mesh.ORDER))[:, None], data.shape)
        shape = (self.size, (len(edges) - 1) * mesh.ORDER)
        return sparse.csr_array((data.ravel(), (rows.ravel(), columns.ravel())), shape=shape)

    def place(self, times: Floats, chances: Floats) -> Floats:
        """Atoms, each on its grid point. The first axis of ``chances`` goes with the times.

        One that lies past the last time of interest need not fit, so none is moved to an earlier point.
        """
        points = np.ceil(times / self.spacing * (1 - 1e-11))
        found = np.zeros((self.size, *chances.shape[1:]))
        np.add.at(found, points[points < self.size].astype(int), chances[points < self.size])
        return found

    @cached_property
    def _length(self) -> int:
        return int(fft.next_fast_len(4 * self.size, real=True))

    def _damping(self, dimensions: int) -> Floats:
        # What wraps round the end of the transform comes back 1e-15 times as large.
        return (1e-15 ** (np.arange(self.size) / self._length)).reshape(-1, *[1] * (dimensions - 1))

    def transform(self, series: Floats) -> Any:
        """Along the first axis. Products of transforms are convolutions."""
        return fft.rfft(series * self._damping(series.ndim), self._length, axis=0)

    def restore(self, transform: Any) -> Floats:
        return fft.irfft(transform, self._length, axis=0)[: self.size] / self._damping(transform.ndim)


def common_spacing(points: Iterable[float], end: float, most: int) -> float | None:
    """The widest spacing that fits each point up to ``end``, with at most this many cells up to there."""
    given = sorted({float(point) for point in points if 0 < point <= end * (1 + 1e-9)})
    if not given:
        return end
    cells = 1
    for point in given:
        ratio = Fraction(point / given[-1]).limit_denominator(most)
        cells = math.lcm(cells, ratio.denominator)
        if abs(float(ratio) * given[-1] - point) > 1e-12 * point or cells * end / given[-1] > most * (
            1 + 1e-9
        ):
            return None
    return given[-1] / cells


def extrapolate(sequence: Floats) -> Bounded:
    """The limit of values on grids that halve along the first axis.

    The error goes with whole powers of the spacing, which Richardson's rule removes, or with a broken power
    where a density has a pole, which Aitken's rule finds. Each value takes the column that has settled best.
    """
    columns = [sequence]
    for powers in ((1, 2, 3), (2, 4, 6), (2, 3, 4)):
        column = sequence
        for power in powers:
            column = column[1:] + np.diff(column, axis=0) / (2**power - 1)
            columns.append(column)
    for column in [column for column in columns if len(column) >= 5]:
        steps = np.diff(column, axis=0)
        with np.errstate(all="ignore"):
            ratio = steps[1:] / steps[:-1]
            columns.append(
                np.where((ratio > 0) & (ratio < 0.8), column[2:] + steps[1:] * ratio / (1 - ratio), np.nan)
            )
    values = np.array([column[-1] for column in columns])
    # The step before the last counts too, since one small step may be luck.
    errors = np.array([np.maximum(3 * abs(c[-1] - c[-2]), abs(c[-2] - c[-3]) / 4) for c in columns])
    best = np.argmin(np.nan_to_num(errors, nan=np.inf), axis=0)[None]
    return Bounded(np.take_along_axis(values, best, 0)[0], np.take_along_axis(errors, best, 0)[0])
