"""The control variates that are valid for a system: sums over a history whose mean is known to be 0.

Each is a martingale whatever the rules do, so a poor choice costs precision and never gives a wrong number.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from simrel.analysis.declarations import Timing
from simrel.analysis.static import StaticAnalysis
from simrel.analysis.times import moments
from simrel.analysis.unit_failures import UnitFailures
from simrel.model.distributions import Distribution
from simrel.model.expressions.arithmetic import conjuncts, evaluate, leaves
from simrel.model.expressions.terms import ONE, Expr
from simrel.model.system import ComponentSpec

MOST_LAWS = 63  # that have columns of their own
CAP = 4.0  # times the mean: the square of a longer time would make a control too skewed
MOST_UNITS, MOST_SETS = 62, 5_000  # of one conjunct, and of its sets of failed units that are tried
FASTEST = 1000.0  # speed: far faster clocks run out within the rounding of each other
MOST_CONJUNCTS = 500
WINDOW_COLUMNS = 4  # which come first


class LawControl(NamedTuple):
    """Two columns, from ``column`` on. The first sums ``weight`` × (time − ``mean``) over a law's draws.

    With ``hazard`` the second sums its firings less its cumulative hazard, times ``weight`` × ``mean``.
    Otherwise it sums min(time, ``cap``)² − ``square``, times ``weight`` / ``mean``.

    ``stay`` is, with ``hazard``, the mean time that follows a firing. Otherwise it is the mean of
    min(time, ``mean``), or 0 for a law with atoms.
    """

    column: int
    weight: float
    mean: float
    cap: float
    square: float
    stay: float
    hazard: bool


class Conjunct(NamedTuple):
    """A term of `up`. ``critical`` maps some sets of failed ``units`` to those whose failure would end it.

    A set has a bit for each unit.
    """

    units: tuple[tuple[str, int], ...]
    critical: tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Controls:
    """``laws`` go by the system's timings. The first columns are of critical units and of outages."""

    laws: tuple[LawControl | None, ...]
    conjuncts: tuple[Conjunct, ...]
    columns: int


def controls(analysis: StaticAnalysis) -> Controls | None:
    """None where there is none, or the rules are not all known."""
    system, declarations = analysis.system, analysis.declared
    if declarations.unknown:
        return None
    parts, times = {part.name: part for part in system.parts}, declarations.times
    usable = [0 < moments(timing.law).sd < math.inf for timing in times]
    stays: dict[str, float] = {}
    for timing in times:
        if timing.state is None and moments(timing.law).mean < math.inf:
            stays.setdefault(timing.owner, moments(timing.law).mean)
    laws: list[LawControl | None] = []
    columns: dict[Any, int] = {}
    pooled = sum(usable) > MOST_LAWS
    for timing, used in zip(times, usable, strict=True):
        if not used:
            laws.append(None)
            continue
        law, hazard = timing.law, timing.owner in parts and _has_hazard(timing, parts[timing.owner], analysis)
        mean = moments(law).mean
        column = columns.setdefault(hazard if pooled else timing, WINDOW_COLUMNS + 2 * len(columns))
        # Pooled, each law counts by the down time that it stands for.
        weight = stays.get(timing.owner, 0.0) / mean if pooled and hazard else 1.0
        square, stay = 0.0, stays.get(timing.owner, 0.0)
        if not hazard:
            square, stay = _capped_moments(Distribution(law.standard, shift=law.shift / law.scale))
            square, stay = square * law.scale**2, stay * law.scale * (not len(law.atoms[0]))
        laws.append(LawControl(column, weight, mean, cap=CAP * mean, square=square, stay=stay, hazard=hazard))
    if not columns:
        return None
    units, terms, taken, watched = UnitFailures(system), conjuncts(system.up)[::-1], set[Any](), []
    for term in terms if len(terms) <= MOST_CONJUNCTS else ():
        if (found := _conjunct(units.written_out(term), units)) and taken.isdisjoint(found.units):
            taken.update(found.units)
            watched.append(found)
    return Controls(tuple(laws), tuple(watched), WINDOW_COLUMNS + 2 * len(columns))


def _has_hazard(timing: Timing, part: ComponentSpec, analysis: StaticAnalysis) -> bool:
    """Whether its clock runs unscaled from the age 0, in a state that is up, and cannot tie with another."""
    law = timing.law
    if timing.state not in part.up_states or timing.crew or len(law.atoms[0]):
        return False
    if timing.ages or part.kind.after_repair or getattr(law, "factor", ONE) != ONE:
        return False
    return all(analysis.ever.range(speed)[1] <= FASTEST for speed in (part.speed, getattr(law, "speed", ONE)))


@lru_cache(maxsize=2**12)
def _capped_moments(law: Distribution) -> tuple[float, float]:
    mean = law.mean()
    square, least = law.expect(
        lambda x: np.column_stack([np.minimum(x, CAP * mean) ** 2, np.minimum(x, mean)]), [mean, CAP * mean]
    )
    return float(square), float(least)


def _conjunct(term: Expr, failures: UnitFailures) -> Conjunct | None:
    """From as many of the sets of fewest failed units as can be afforded."""
    readings = {leaf: failures.read(leaf) for leaf in leaves(term)}
    units: list[Any] = list(
        dict.fromkeys(unit for own in readings.values() for unit, values in own if values[1:])
    )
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
            np.where(masks & bits.get(unit, 0), values[-1], values[0]) for unit, values in readings[leaf]
        )

    holds, critical = evaluate(term, value) != 0, np.zeros_like(masks)
    for bit in bits.values():
        places = np.searchsorted(masks, masks | bit).clip(max=len(masks) - 1)
        critical |= bit * (holds & (masks[places] == masks | bit) & ~holds[places])
    critical &= ~critical[0]  # a single point of failure has its law's own control
    pairs = tuple(zip(masks[critical != 0].tolist(), critical[critical != 0].tolist(), strict=True))
    return Conjunct(tuple(units), pairs) if pairs else None
