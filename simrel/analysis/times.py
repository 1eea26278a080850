"""What each of a model's laws says by itself: how often it is drawn, and how many draws show its tail."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import TYPE_CHECKING, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from simrel.analysis.declarations import Timing
from simrel.analysis.static import StaticAnalysis

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution

LIGHT_TAIL = 160  # draws that show it
DRAWS_PER_SQUARED_SKEWNESS = 5
DRAWS_WITHOUT_SKEWNESS = 1e6  # where the variance is finite and the third moment is not
T = TypeVar("T")


class Moments(NamedTuple):
    """A law's mean and standard deviation, and the draws that it takes to see its tail."""

    mean: float
    sd: float
    draws: float = LIGHT_TAIL

    @property
    def rms(self) -> float:
        return math.hypot(self.mean, self.sd)


def kept_with_the_law(function: Callable[[Distribution], T]) -> Callable[[Distribution], T]:
    """A cache that holds all laws of a large model, and none of a sweep's past points."""
    known: WeakKeyDictionary[Distribution, T] = WeakKeyDictionary()

    @wraps(function)
    def cached(law: Distribution) -> T:
        try:
            return known[law]
        except KeyError:
            return known.setdefault(law, function(law))

    return cached


@kept_with_the_law
def moments(law: Distribution) -> Moments:
    if law.rate:
        return Moments(1 / law.rate, 1 / law.rate)
    if law.defect > 0:
        return Moments(math.inf, math.inf)
    if law.constant is not None:
        return Moments(law.constant, 0.0)
    mean, sd = law.mean(), law.sd()
    if not math.isfinite(sd):
        return Moments(mean, math.inf, math.inf)
    skewness = law.skewness()
    draws = DRAWS_PER_SQUARED_SKEWNESS * skewness**2 if math.isfinite(skewness) else DRAWS_WITHOUT_SKEWNESS
    return Moments(mean, sd, max(LIGHT_TAIL, draws))


def mean_rate(law: Distribution, horizon: float = math.inf) -> float:
    """The constant hazard that best stands for a law, in runs that last until the horizon."""
    if law.rate is not None:
        return law.rate
    mean = moments(law).mean
    if 0 < horizon < mean:
        return float(law.cdf(horizon)) / horizon
    if mean == math.inf:
        return (1 - law.defect) / (10 * law.typical)
    return 1 / mean if mean else math.inf


@lru_cache(maxsize=2**12)
def excess_renewals(law: Distribution, lives: int) -> float:
    """By about what share a renewal process is too frequent after so many mean times, through a long tail.

    It is the tail of the equilibrium law. A hazard that does not fall leaves no such excess.
    """
    mean, sd, _ = moments(law)
    if not mean < sd < math.inf:
        return 0.0
    time = lives * mean
    return float(law.expect(lambda x: np.maximum(x - time, 0.0), [time])) / mean


class LawUse(NamedTuple):
    """One use of a law that bears on a measure. ``place`` is its number among the system's times.

    One that ``begins`` is drawn for a new unit, and ``stay`` is then the longest time that follows it. For
    any other it is the law's own root mean square. Either comes at ``rate`` at most.
    """

    timing: Timing
    place: int
    units: int
    begins: bool
    holds_up: bool
    rate: float
    stay: float
    draws: float

    @property
    def label(self) -> str:
        return label(self.timing)


def label(timing: Timing) -> str:
    what, by, crew = timing.purpose.partition(" by ")
    if what == "after":
        return f"the shock {timing.owner}"
    if what.startswith("transition"):
        return f"the state {timing.owner}.{timing.state}" if timing.state else f"a time of {timing.owner}"
    return f"the {what} of {timing.owner}{by}{crew}"


def law_uses(analysis: StaticAnalysis, relevant: set[str], horizon: float) -> list[LawUse]:
    """Those of the relevant records, in runs that last until the horizon."""
    declared, reaches = analysis.declared, analysis.reaches
    owned: dict[str, list[tuple[int, Timing]]] = defaultdict(list)
    for place, timing in enumerate(declared.times):
        reach = reaches.get(timing.owner)
        unreached = reach and timing.state and timing.state not in reach.ever
        if timing.owner in relevant and not timing.law.never and not unreached:
            owned[timing.owner].append((place, timing))

    def begins(timing: Timing) -> bool:
        if timing.owner not in reaches:
            return bool(declared.of[timing.owner].fails) and not timing.purpose.startswith("draw")
        kind = reaches[timing.owner].part.kind
        return timing.state is not None and (bool(kind.life) or timing.state == kind.start)

    stays: dict[str, float] = {}
    races: dict[tuple[str, str], str] = {}
    for name, own in owned.items():
        # A race lasts no longer than its fastest runner, whose tail is then the one that counts.
        for _, timing in sorted(own, key=lambda pair: moments(pair[1].law).rms):
            races.setdefault((name, timing.state or timing.purpose), timing.work)
        lengths = [moments(t.law).rms for _, t in own if not begins(t) and _wins(t, races)]
        lengths += [math.inf] * bool(name in reaches and reaches[name].transient and horizon < math.inf)
        dates = [period.length for period in declared.of[name].periods if period.first is not None]
        stays[name] = min(horizon, max(lengths, default=0.0) + min(dates, default=0.0))
    found = []
    for name, own in owned.items():
        reach, hit = reaches.get(name), declared.of[name].fails
        units = reach.part.count if reach else 1
        rate = math.inf
        if reach and not (
            reach.moved or reach.refused or declared.of[name].stops or reach.part.kind.after_repair
        ):
            laws = [timing.law for _, timing in own if begins(timing)] + reach.shocks
            speed = max(1.0, analysis.ever.range(reach.part.speed)[1])
            rate = units * total * speed if (total := sum(mean_rate(law, horizon) for law in laws)) else 0.0
        after = max(stays.get(other, 0.0) for other in (name, *hit))
        for place, timing in own:
            mean, _, draws = moments(timing.law)
            if not _wins(timing, races) or (reach and timing.state and reach.part.kind.preventive):
                draws = LIGHT_TAIL
            elif draws > LIGHT_TAIL and horizon < math.inf:  # which cuts the tail off
                draws = max(
                    LIGHT_TAIL, min(draws, 50 * horizon / (mean if mean < math.inf else timing.law.typical))
                )
            first = begins(timing)
            own_stay = min(horizon, moments(timing.law).rms) if _wins(timing, races) else 0.0
            found.append(
                LawUse(
                    timing,
                    place,
                    units=units,
                    begins=first,
                    holds_up=timing.state in reach.part.up_states if reach else first,
                    rate=units * mean_rate(timing.law, horizon) if first else rate,
                    stay=after if first else own_stay,
                    draws=draws,
                )
            )
    return found


def queue_waits(analysis: StaticAnalysis, uses: list[LawUse]) -> dict[str, float]:
    """For each component, about how long its job waits for those that were waiting before it.

    That is the mean wait of Pollaczek and Khinchine less the job in hand, or at most all jobs that can be.
    """
    jobs: dict[str, list[LawUse]] = defaultdict(list)
    for use in uses:
        jobs[use.timing.crew].append(use)
    found: dict[str, float] = defaultdict(float)
    for crew in analysis.system.crews:
        own = [(use, moments(use.timing.law)) for use in jobs[crew.name]]
        own = [(use, time) for use, time in own if 0 < use.rate < math.inf and time.rms < math.inf]
        load = sum(use.rate * time.mean for use, time in own) / crew.size
        in_hand = sum(use.rate * time.rms**2 for use, time in own) / 2 / crew.size**2
        most = sum(use.units * time.mean for use, time in own) / crew.size
        for use, _ in own if len({use.timing.owner for use, _ in own}) > 1 else ():
            wait = min(most, in_hand * load / (1 - load)) if load < 1 else most
            found[use.timing.owner] = max(found[use.timing.owner], wait)
    return found


def _wins(timing: Timing, races: dict[tuple[str, str], str]) -> bool:
    return races[timing.owner, timing.state or timing.purpose] == timing.work
