"""The control variates that are valid for a system: sums over a history whose mean is known to be 0.

Each is a martingale whatever the rules do. Whether a sample has met enough of one is for the estimator.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from simrel.analysis.declarations import Timing
from simrel.analysis.static import StaticAnalysis
from simrel.analysis.times import moments
from simrel.analysis.unit_failures import UnitFailures
from simrel.model.distributions import Distribution
from simrel.model.expressions.arithmetic import conjuncts, evaluate, leaves
from simrel.model.expressions.terms import ONE, Expr, Op
from simrel.model.system import ComponentSpec, ResolvedSystem

MOST_LAWS = 250  # that have columns of their own
CAP = 4.0  # times the mean: the square of a longer time would make a control too skewed
MOST_UNITS, MOST_SETS = 62, 5_000  # of one conjunct, and of its sets of failed units that are tried
FASTEST = 1000.0  # speed: far faster clocks run out within the rounding of each other
TAIL, STEEPEST = np.logspace(-3, -12, 10), 4.0  # chances, and the most growth of a time from each to the next
MOST_CONJUNCTS = 500
WINDOW_COLUMNS = 8  # which come first
KNOTS = np.linspace(0.0, CAP, 9)  # times the mean


class LawControl(NamedTuple):
    """Two columns, from ``column`` on. The first sums ``weight`` × (time − ``mean``) over a law's draws.

    With ``hazard`` the second sums its firings less its cumulative hazard, times ``weight`` × ``mean``.
    Otherwise it sums min(time, ``cap``)² − ``square``, times ``weight`` / ``mean``.

    ``stay`` is the mean of the time X: its own, or with ``hazard`` the one that follows a firing.
    ``limited`` has the mean of min(X, k × ``stay``) for each k of KNOTS. It is empty where X has atoms.
    """

    column: int
    weight: float
    mean: float
    cap: float
    square: float
    stay: float
    limited: tuple[float, ...]
    hazard: bool


class Conjunct(NamedTuple):
    """A term of `up`, and the ``units`` that it reads. A set of them has a bit for each.

    ``exposures`` has some sets of failed units, in order. With each goes the set of those whose failure
    would begin or prolong an outage, and whether the term holds.
    """

    units: tuple[tuple[str, int], ...]
    exposures: tuple[tuple[int, int, bool], ...]


@dataclass(frozen=True, eq=False)
class Controls:
    """``laws`` go by the system's timings. The first columns are of critical units and of outages.

    ``jumps`` has about the most that one event adds to each column.
    """

    laws: tuple[LawControl | None, ...]
    conjuncts: tuple[Conjunct, ...]
    jumps: tuple[float, ...]

    @property
    def columns(self) -> int:
        return len(self.jumps)


def controls(analysis: StaticAnalysis, most: float = math.inf) -> Controls | None:
    """None where there is none, or the rules are not all known. Past ``most`` columns, laws share them."""
    system, declarations = analysis.system, analysis.declared
    if declarations.unknown:
        return None
    parts, times = {part.name: part for part in system.parts}, declarations.times
    usable = [0 < moments(own.law).sd < math.inf and _shows_its_tail(_unscaled(own.law)) for own in times]
    stays: dict[str, Distribution] = {}
    for timing in times:
        if timing.state is None and moments(timing.law).mean < math.inf:
            stays.setdefault(timing.owner, timing.law)
    laws: list[LawControl | None] = []
    columns: dict[Any, int] = {}
    pooled = sum(usable) > min((most - WINDOW_COLUMNS) / 2, MOST_LAWS)
    for timing, used in zip(times, usable, strict=True):
        if not used:
            laws.append(None)
            continue
        law, hazard = timing.law, timing.owner in parts and _has_hazard(timing, parts[timing.owner], analysis)
        mean = moments(law).mean
        column = columns.setdefault(hazard if pooled else timing, WINDOW_COLUMNS + 2 * len(columns))
        following = stays.get(timing.owner) if hazard else law
        stay = moments(following).mean if following else 0.0
        square, *limited = _capped_moments(following) if following and stay else (0.0,)
        laws.append(
            LawControl(
                column,
                # Pooled, each law counts by the down time that it stands for.
                weight=stay / mean if pooled and hazard else 1.0,
                mean=mean,
                cap=CAP * mean,
                square=square,
                stay=stay,
                limited=tuple(limited) if hazard or not len(law.atoms[0]) else (),
                hazard=hazard,
            )
        )
    if not columns:
        return None
    terms = tuple(_conjuncts(system))
    members = {name for term in terms for name, _ in term.units}
    downs = (own for own in times if own.owner in members and own.state not in parts[own.owner].up_states)
    stay = max(filter(math.isfinite, (moments(own.law).mean for own in downs)), default=0.0)
    at_risk = max((law.stay**2 / law.mean for law in laws if law and law.hazard), default=0.0)
    jumps = [1.0, *[stay] * 5, at_risk, at_risk, *[0.0] * (2 * len(columns))]
    for own in filter(None, laws):
        jumps[own.column] = jumps[own.column + 1] = max(jumps[own.column], own.weight * own.mean)
    return Controls(tuple(laws), terms, tuple(jumps))


def _conjuncts(system: ResolvedSystem) -> Iterator[Conjunct]:
    """No two share a unit. Terms that do are joined, or if that is too large, some are left out."""
    failures, terms = UnitFailures(system), conjuncts(system.up)[::-1]
    if not 0 < len(terms) <= MOST_CONJUNCTS:
        return
    written = [failures.written_out(term) for term in terms]
    readers: dict[Any, int] = {}
    shares = np.eye(len(written), dtype=bool)
    for n, term in enumerate(written):
        shares[n, [readers.setdefault(unit, n) for unit in _units(term, failures)]] = True
    overlapping = defaultdict(list)
    for term, label in zip(written, connected_components(shares, directed=False)[1], strict=True):
        overlapping[label].append(term)
    taken: set[tuple[str, int]] = set()
    for own in overlapping.values():
        for term in [Op("and", tuple(own)), *own] if len(own) > 1 else own:
            if taken.isdisjoint(_units(term, failures)) and (found := _conjunct(term, failures)):
                taken.update(found.units)
                yield found


def _units(term: Expr, failures: UnitFailures) -> list[Any]:
    readings = (own for leaf in leaves(term) for own in failures.read(leaf))
    return list(dict.fromkeys(unit for unit, values in readings if values[1:]))


def _has_hazard(timing: Timing, part: ComponentSpec, analysis: StaticAnalysis) -> bool:
    """Whether its clock runs unscaled from the age 0, in a state that is up, and cannot tie with another."""
    law = timing.law
    if timing.state not in part.up_states or timing.crew or len(law.atoms[0]):
        return False
    if timing.ages or part.kind.after_repair or getattr(law, "factor", ONE) != ONE:
        return False
    return all(analysis.ever.range(speed)[1] <= FASTEST for speed in (part.speed, getattr(law, "speed", ONE)))


def _unscaled(law: Distribution) -> Distribution:
    return Distribution(law.standard, shift=law.shift / law.scale)


@lru_cache(maxsize=2**12)
def _shows_its_tail(law: Distribution) -> bool:
    """Whether the longest times in any sample are a guide to those that it lacks.

    If a rare time is far longer than all others, a sample without it has a mean that is short of the law's.
    """
    times = law.isf(TAIL)
    return bool((times[1:] <= STEEPEST * times[:-1]).all())


def _capped_moments(law: Distribution) -> list[float]:
    """The mean of min(X, CAP × E X)², and then of min(X, k × E X) for each k of KNOTS."""
    square, *limited = _of_unit_scale(_unscaled(law))
    return [square * law.scale**2, *(own * law.scale for own in limited)]


@lru_cache(maxsize=2**12)
def _of_unit_scale(law: Distribution) -> list[float]:
    knots = KNOTS * law.mean()
    return law.expect(  # type: ignore[no-any-return]
        lambda x: np.column_stack([np.minimum(x, knots[-1]) ** 2, np.minimum.outer(x, knots)]), knots
    ).tolist()


def _conjunct(term: Expr, failures: UnitFailures) -> Conjunct | None:
    """From as many of the sets of fewest failed units as can be afforded."""
    units = _units(term, failures)
    if not 1 < len(units) <= MOST_UNITS:
        return None
    bits, sets = {unit: 1 << n for n, unit in enumerate(units)}, [0]
    for size in range(1, len(units) + 1):
        if len(sets) + math.comb(len(units), size) > MOST_SETS:
            break
        sets += map(sum, combinations(bits.values(), size))
    masks = np.array(sorted(sets), np.int64)

    def value(leaf: Expr) -> Any:
        return sum(
            np.where(masks & bits.get(unit, 0), values[-1], values[0]) for unit, values in failures.read(leaf)
        )

    holds, critical = evaluate(term, value) != 0, np.zeros_like(masks)
    for bit in bits.values():
        places = np.searchsorted(masks, masks | bit).clip(max=len(masks) - 1)
        critical |= bit * (holds & (masks[places] == masks | bit) & ~holds[places])
    critical &= ~critical[0]  # a single point of failure has its law's own control
    exposed, listed = critical.copy(), (critical != 0) | ~holds
    for bit in bits.values():  # in an outage, the units that would be critical once a repair has ended
        exposed |= ~holds * (critical[np.searchsorted(masks, masks & ~bit)] & ~masks)
    exposures = zip(masks[listed].tolist(), exposed[listed].tolist(), holds[listed].tolist(), strict=True)
    return Conjunct(tuple(units), tuple(exposures)) if critical.any() else None
