"""Vectorised inversion and quadrature that keep their relative accuracy over the whole range of floats.

SciPy's routines take one point at a time or work to an absolute tolerance, which the far tails do not allow.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

Array = np.ndarray[Any, Any]
Function = Callable[[Array], Array]

_TOLERANCE = 1e-12
LARGEST = float(np.finfo(float).max)


def _halfway(low: Array, high: Array) -> Array:
    """The middle one of the floats between two that are not negative."""
    a, b = low.view(np.int64), high.view(np.int64)
    return (a + (b - a) // 2).view(np.float64)


def first_above(f: Function, targets: Array) -> Array:
    """The least x with f(x) > target, to the bit, for a rising f. Infinite where there is none."""
    low, high = np.zeros(targets.shape), np.full(targets.shape, np.inf)
    for _ in range(63):
        middle = _halfway(low, high)
        above = f(middle) > targets
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.where(low == 0, 0.0, high)


class Inverse:
    """The least x with f(x) >= target, for a rising f that may jump at ``breaks``."""

    def __init__(self, f: Function, breaks: Array) -> None:
        self.f = f
        powers = np.concatenate([np.arange(-1020, 1024, 4.0), np.arange(-40, 40, 0.125)])
        self.grid = np.unique(np.concatenate([[0.0, LARGEST], 2**powers, breaks, np.nextafter(breaks, 0)]))
        self.levels = np.fmax.accumulate(f(self.grid))

    def __call__(self, targets: Array) -> Array:
        place = np.searchsorted(self.levels, targets)
        roots = np.where(place == 0, 0.0, np.inf)
        todo = np.flatnonzero((place > 0) & (place < len(self.grid)))
        y, place = targets[todo], place[todo]
        low, high = self.grid[place - 1], self.grid[place]
        # Secant steps on logarithmic axes, where most laws are nearly straight, kept inside a bracket.
        x0, e0 = low, np.log(self.levels[place - 1] / y)
        x1, e1 = high, np.log(self.levels[place] / y)
        for step in range(200):
            if not todo.size:
                break
            move = np.log(x0 / x1) * e1 / (e1 - e0)
            x = x1 * np.exp(move)
            settled = (np.abs(e1) < 2e-15) | ((np.abs(move) < 1e-14) & (np.abs(e1) < 1e-9))
            middle = _halfway(low, high)
            done = settled | (middle == low)
            answer = np.where(settled, np.where((x >= low) & (x <= high), x, x1), high)
            roots[todo[done]] = answer[done]
            trusted = (x > low) & (x < high) & (step < 10 or step % 2 == 0)
            x = np.where(trusted, x, middle)
            todo, y, low, high, x0, e0, x1 = (a[~done] for a in (todo, y, low, high, x1, e1, x))
            value = self.f(x1)
            e1 = np.log(value / y)
            low, high = np.where(value < y, x1, low), np.where(value < y, high, x1)
        return roots


@cache
def _rule() -> tuple[Array, Array]:
    """Nodes on (0, 1), and rows that turn values there into the integral and the last Chebyshev terms."""
    # Nodes next to the ends see a jump anywhere inside a panel, and not one on its edge.
    nodes = -np.cos(np.linspace(0, np.pi, 17)) * (1 - 1e-12)
    terms = np.linalg.inv(chebyshev.chebvander(nodes, 16))
    weights = sum(terms[n] / (1 - n * n) for n in range(0, 17, 2))
    return (nodes + 1) / 2, np.vstack([weights, terms[-3:]])


def panels(f: Function, low: Array, high: Array) -> tuple[Array, Array]:
    """The integral of f over each panel, and an estimate of its error. f may return an array for each x."""
    nodes, rows = _rule()
    width = high - low
    values = f((low[:, None] + width[:, None] * nodes).ravel())
    values = values.reshape(len(low), len(nodes), *values.shape[1:])
    sums = np.tensordot(rows, values, axes=(1, 1)) * width.reshape(-1, *[1] * (values.ndim - 2))
    return sums[0], np.abs(sums[1:]).max(axis=0)


def subdivide(f: Function, edges: Array) -> tuple[Array, Array]:
    """The starts, in no order, of panels on which f is smooth, and its integral over each."""
    low, high = edges[:-1], edges[1:]
    parts, errors = panels(f, low, high)
    most = len(low) + 20_000
    while len(low) < most:
        shares = np.nan_to_num(errors / (np.abs(parts).sum(axis=0) + 1e-290), posinf=0.0)
        shares = shares.reshape(len(low), -1).max(axis=1) * (high - low > 1e-14 * high)
        # The worst go first, so that noise in f cannot use up the panels that a real feature needs.
        bad = shares > max(_TOLERANCE, shares.max() / 1000)
        if not bad.any():
            break
        middle = (low[bad] + high[bad]) / 2
        halves = np.concatenate([low[bad], middle]), np.concatenate([middle, high[bad]])
        low, high, parts, errors = (
            np.concatenate([old[~bad], new])
            for old, new in zip((low, high, parts, errors), (*halves, *panels(f, *halves)), strict=True)
        )
    return low, parts


def integrate(f: Function, edges: Array) -> Array:
    """The integral of f from the first edge to the last, each of its components to a relative tolerance."""
    return subdivide(f, edges)[1].sum(axis=0)


@cache
def _gauss_rule() -> tuple[Array, Array]:
    nodes, weights = legendre.leggauss(10)
    return (nodes + 1) / 2, weights / 2


def gauss(f: Function, low: Array | float, high: Array) -> Array:
    """The integral of f over each of many stretches on which it is smooth."""
    nodes, weights = _gauss_rule()
    width = high - low
    points = np.reshape(low, (-1, 1)) + width[:, None] * nodes
    return (f(points.ravel()).reshape(points.shape) * weights).sum(axis=1) * width
