"""Panels on the time axis, on each of which a law is smooth enough for a polynomial."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import legendre

from simrel.baselines.arrays import Floats
from simrel.baselines.outcome import NotCovered

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution

ORDER = 8
_roots, _weights = legendre.leggauss(ORDER)
NODES, WEIGHTS = (_roots + 1) / 2, _weights / 2
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_roots, ORDER - 1))
SLOPES = 2 * legendre.legvander(_roots, ORDER - 2) @ legendre.legder(_TO_LEGENDRE)  # of basis j at node i


def basis(places: Floats) -> Floats:
    """The polynomials that are 1 at one node and 0 at the others, at these places in (0, 1)."""
    return legendre.legvander(2 * places - 1, ORDER - 1) @ _TO_LEGENDRE


def nodes(edges: Floats) -> Floats:
    return edges[:-1, None] + np.diff(edges)[:, None] * NODES


def is_discrete(law: Distribution) -> bool:
    return bool(law.atoms[1].sum() > 1 - 1e-13)


def doubling(first: float, last: float) -> Floats:
    return (
        first * 2.0 ** np.arange(math.ceil(math.log2(last) - math.log2(first)))
        if 0 < first < last
        else np.empty(0)
    )


def cut_off(law: Distribution) -> float:
    """At most this much of the law's chance lies beyond its last edge, from level 1 on."""
    return math.exp(6 - min(law.standard.reach, 107.0)) if law.support[1] == math.inf else 0.0


def is_early(law: Distribution, time: float) -> bool:
    """Whether the law has begun by this time, but so faintly that its usual edges do not follow it."""
    low = law.support[0]
    return not is_discrete(law) and time > low and bool(law.cdf(low + (time - low) / 16) < 1e-12)


def law_edges(law: Distribution, level: int, until: float = math.inf) -> Floats:
    """Edges along the law's quantiles, which also follow it up to the time ``until``, however early.

    What lies beyond the last is negligible, more so at each level.
    """
    if law.defect:
        raise NotCovered(f"the time {law} may never end")
    if is_discrete(law):
        return law.atoms[0]
    if not 1e-100 < law.typical < 1e100:
        raise NotCovered(f"the time {law} is too short or too long to integrate")
    low, high = law.support
    depth = 90.0 + 15 * level
    hazards = np.concatenate(
        [4.0 ** np.arange(-21, 1), [2, 3, 4, 6, 8], np.arange(11, 32, 3), np.arange(35, 700, 6)]
    )
    hazards = hazards[hazards <= min(law.standard.reach, 700.0)]
    times = law.inverse_hazard(hazards[hazards <= depth])
    # A heavy tail is followed until it no longer adds to the mean.
    if times[-1] * math.exp(-hazards[len(times) - 1]) > 1e-13 * law.typical:
        times = law.inverse_hazard(hazards)
        light = (times * np.exp(-hazards) <= 1e-13 * law.typical) & (hazards > depth)
        if not light.any():
            fault = "too heavy to integrate" if high == math.inf else "not known far enough"
            raise NotCovered(f"the tail of {law} is {fault}")
        times = times[: np.argmax(light) + 1]
    end = min(times[-1], high - 1e-13 * high) if high < math.inf else times[-1]
    if not np.isfinite(end):
        raise NotCovered(f"the tail of {law} is not known far enough")
    atoms = law.atoms[0]
    first = min(times[0] - low, (until - low) / 4096 if until > low else math.inf)
    first = max(first, 1e-14 * low, 1e-200)
    found = [times, law.breaks, low + doubling(first, end - low), [end]]
    if high < math.inf:
        found.append(high - doubling(high - end, high - low))
    edges = np.concatenate(found)
    return np.unique(np.concatenate([edges[edges <= end], atoms[atoms <= end * (1 + 1e-12)]]))


def refined(parts: Iterable[Floats], level: int) -> Floats:
    """All these edges, from 0, with each panel halved ``level`` times."""
    edges = np.unique(np.concatenate([[0.0], *parts]))
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(2**level) / 2**level)
    return np.unique(np.append(inner, edges[-1]))


def discrete_hazards(law: Distribution) -> Floats:
    """The chance of each atom, given that the time is no shorter."""
    values, chances = law.atoms
    later = np.cumsum(chances[::-1])[::-1] - chances if is_discrete(law) else law.sf(values)
    return chances / (chances + np.maximum(later, 0.0))


def hazards(law: Distribution, edges: Floats, end: float) -> Floats:
    """[panel, node]: the hazard without the atoms, times the panel's width; none after ``end``.

    Each panel is scaled to its exact share of the cumulative hazard, which takes care of poles.
    """
    found = np.zeros((len(edges) - 1, ORDER))
    if is_discrete(law):
        return found
    atoms = law.atoms[0]
    edges = np.minimum(edges[: np.searchsorted(edges, end) + 1], end * (1 - 1e-14) if len(atoms) else end)
    with np.errstate(all="ignore"):
        jumps = np.append(0.0, np.cumsum(-np.log1p(-discrete_hazards(law)))) if len(atoms) else np.zeros(1)
        gains = np.diff(law.cumulative_hazard(edges) - jumps[np.searchsorted(atoms, edges, side="right")])
        times = nodes(edges)
        shape = law.pdf(times) * np.exp(law.cumulative_hazard(times))
        shape /= (shape @ WEIGHTS)[:, None]
    if not np.isfinite(gains).all():
        raise NotCovered(f"the hazard of {law} cannot be evaluated far enough")
    shape[~np.isfinite(shape).all(axis=1)] = 1.0
    found[: len(gains)] = shape * np.maximum(gains, 0.0)[:, None]
    return found


def masses(law: Distribution, edges: Floats, end: float) -> Floats:
    """[panel, node]: the chance of the continuous part that each node stands for."""
    if is_discrete(law):
        return np.zeros((len(edges) - 1, ORDER))
    found = hazards(law, edges, end)
    wanted = law.sf(edges[:-1]) * -np.expm1(-found @ WEIGHTS)
    found *= law.sf(nodes(edges)) * WEIGHTS
    sums = found.sum(axis=1)
    return found * np.divide(wanted, sums, out=np.zeros(len(sums)), where=sums > 0)[:, None]
