"""The things that happen now and then in a model, how often at most, and how long they last."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from simrel.analysis.reachability import Reachability
from simrel.analysis.static import StaticAnalysis
from simrel.model.system import Graph, Plain, ShockSpec, Work

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution

FEWEST_DRAWS = 160
DRAWS_PER_SQUARED_SKEWNESS = 5
DRAWS_WITHOUT_SKEWNESS = 1e6  # where the variance is finite and the third moment is not
FEWEST_LIVES = 5  # of each unit in each history

Use = tuple[str, str, "Distribution"]  # a law's owner and purpose, as engines count its draws


class Moments(NamedTuple):
    mean: float
    sd: float
    draws: float = FEWEST_DRAWS  # that it takes to see its tail


@lru_cache(maxsize=2**15)
def shape(law: Distribution) -> Moments:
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
    return Moments(mean, sd, max(FEWEST_DRAWS, draws))


@dataclass(frozen=True, slots=True)
class Episode:
    """A repair, a vacation, a stay in a state, or the outage that follows a life.

    It comes at most at ``rate``, and ``length`` is the root mean square of its time. ``use`` is the place of
    the law whose draws count it, of which it takes ``draws``; without one it is taken to come at its rate.
    A ``life`` is the wait for the episode, and is drawn whether or not it ends; ``lives`` of them must pass
    in a history for its start to be forgotten. ``holds`` says that the law keeps a unit up, and ``over``
    that it has no part in the long run. In one that ``gathers``, jobs wait until a crew has enough to start.
    In one with a ``state``, a unit of ``owner`` is in that state.
    """

    label: str
    use: int | None
    draws: float
    rate: float
    length: float
    life: bool = False
    lives: float = 0.0
    holds: bool = False
    over: bool = False
    gathers: bool = False
    owner: str = ""
    state: str = ""


class Survey:
    """Lists the episodes of what is ``relevant``, in runs that last until ``horizon``."""

    def __init__(
        self, analysis: StaticAnalysis, uses: Sequence[Use], relevant: set[str], horizon: float
    ) -> None:
        self.analysis, self.uses, self.relevant, self.horizon = analysis, uses, relevant, horizon
        self.crews = {crew.name: crew for crew in analysis.system.crews}
        self.owned: dict[str, list[int]] = {}
        for place, (owner, _, _) in enumerate(uses):
            self.owned.setdefault(owner, []).append(place)
        self.reaches = [reach for name, reach in analysis.reaches.items() if name in relevant]
        self.shocks = [s for s in analysis.system.shocks if s.name in relevant and s.probability > 0]
        self.rhythms = sum(map(_rhythms, self.reaches)) + sum(s.after.rate is None for s in self.shocks)

    def episodes(self) -> Iterator[Episode]:
        system = self.analysis.system
        for reach in self.reaches:
            kind = reach.part.kind
            own = self._of_graph(reach, kind) if isinstance(kind, Graph) else self._of_plain(reach, kind)
            crews = [self.crews[name] for work in reach.part.kind.works.values() for name in work.crews]
            speeds = [self.analysis.ever.range(crew.speed)[0] for crew in crews]
            slowest = min([1.0, *(speed for speed in speeds if speed > 0)])
            for episode in own:
                longer = episode.length if slowest == 1 else min(episode.length / slowest, self.horizon)
                yield replace(episode, length=longer, owner=reach.part.name)
        yield from self._gatherings()
        for name in [crew.name for crew in system.crews] + [shelf.name for shelf in system.shelves]:
            if name in self.relevant:
                yield from (self._of_law(place, math.inf) for place in self.owned.get(name, []))
        for shock in self.shocks:
            yield from self._of_shock(shock)

    def _gatherings(self) -> Iterator[Episode]:
        """Where no crew comes for a lone job, that waits for others to arrive, which may take lifetimes."""
        rates: dict[str, float] = {}
        for reach in self.reaches:
            kind = reach.part.kind
            if isinstance(kind, Plain):
                laws = [kind.life, kind.standby_life, *reach.shocks]
            else:
                laws = [
                    *(edge.work.times[0] for edge in kind.edges if edge.source == kind.start),
                    *reach.shocks,
                ]
            lists = [work.crews for work in reach.part.kind.works.values()]
            late = [names for names in lists if all(self.crews[name].start_at > 1 for name in names)]
            for name in dict.fromkeys(name for names in late for name in names):
                own = sum(self._rate(law) for law in laws if law is not None)
                rates[name] = rates.get(name, 0.0) + reach.part.count * own / self.crews[name].start_at
        for name, rate in rates.items():
            if 0 < rate < math.inf:
                length = min(1 / rate, self.horizon)
                yield Episode(f"a call of {name}", None, FEWEST_DRAWS, rate, length, gathers=True)

    def _of_law(self, place: int, rate: float, longer: float = 0.0) -> Episode:
        owner, purpose, law = self.uses[place]
        what, by, crew = purpose.partition(" by ")
        length = min(self._rms(Work((law,))) + longer, self.horizon)
        label = f"the {what} of {owner}{by}{crew}"
        return Episode(label, place, self._draws(law), 0.0 if law.never else rate, length, owner=owner)

    def _of_shock(self, shock: ShockSpec) -> Iterator[Episode]:
        label, rate = f"the shock {shock.name}", self._rate(shock.after)
        length = max(self._after_shock(self.analysis.reaches[name]) for name in shock.hits)
        yield Episode(label, None, self._draws(shock.after), rate, length, owner=shock.name)
        if shock.after.rate is None:
            yield Episode(label, self.owned[shock.name][0], 0, rate, length, life=True, lives=FEWEST_LIVES)

    def _of_plain(self, reach: Reachability, kind: Plain) -> Iterator[Episode]:
        part = reach.part
        lives = [law for law in (kind.life, kind.standby_life) if law is not None]
        rate = part.count * sum(map(self._rate, [*lives, *reach.shocks]))
        fastest = max(1.0, self.analysis.ever.range(part.speed)[1])
        most = math.inf if reach.refused or kind.after_repair else rate * fastest if rate else 0.0
        if kind.repair is None and self.horizon < math.inf:
            yield Episode(
                f"the failure of {part.name}", None, FEWEST_DRAWS, rate, self.horizon, state="failed"
            )
        for place in self.owned[part.name]:
            _, purpose, law = self.uses[place]
            label = f"the {purpose} of {part.name}"
            if (
                reach.transient and self.horizon == math.inf
            ):  # the long run begins when it has failed for good
                holds = purpose in ("life", "standby_life") and not kind.preventive
                yield Episode(label, place, self._draws(law), rate, 0.0, True, holds=holds, over=True)
            elif purpose.startswith(("repair", "replacement", "delay")):
                yield self._of_law(place, most, kind.tests.every if kind.tests else 0.0)
            elif purpose not in ("life", "standby_life"):
                yield self._of_law(place, math.inf)
            elif kind.repair is not None:
                passing = (
                    part.count * self._lives_to_forget(law, kind)
                    if law is kind.life or law.rate is None
                    else 0
                )
                renewal = kind.preventive
                draws = 0.0 if law.rate is not None or renewal else self._draws(law)
                yield Episode(
                    label,
                    place,
                    draws,
                    rate,
                    self._outage(kind),
                    True,
                    passing,
                    holds=not renewal,
                    state="failed",
                )
                if renewal and purpose == "life":
                    stops = part.count / (renewal.age or renewal.every or math.inf)
                    yield Episode(label, place, 0, stops, self._rms(renewal.work), True, passing)

    def _of_graph(self, reach: Reachability, kind: Graph) -> Iterator[Episode]:
        part = reach.part
        places: dict[int, list[int]] = {}  # of each transition's laws
        for place in self.owned.get(part.name, []):
            purpose = self.uses[place][1].split()
            if purpose[0] == "transition":
                places.setdefault(int(purpose[1]) - 1, []).append(place)
            else:
                yield self._of_law(place, math.inf)
        # A race lasts no longer than its fastest runner, whose tail is then the one that counts.
        fastest: dict[str, int] = {}
        for n, edge in sorted(enumerate(kind.edges), key=lambda pair: _size(pair[1].work)):
            if edge.source in reach.ever and not edge.work.times[0].defect:
                fastest.setdefault(edge.source, n)
        stay = {state: self._rms(kind.edges[n].work) for state, n in fastest.items()}
        away = max((time for state, time in stay.items() if state != kind.start), default=0.0)
        inflow = self._inflow(reach, kind)
        for state in sorted(reach.ever):
            label = f"the state {part.name}.{state}"
            if state not in fastest and self.horizon < math.inf:
                yield Episode(label, None, FEWEST_DRAWS, inflow[state], self.horizon, state=state)
            for place in places[fastest[state]] if state in fastest else ():
                law = self.uses[place][2]
                if state in reach.transient and self.horizon == math.inf:
                    yield Episode(
                        label,
                        place,
                        self._draws(law),
                        inflow[state] or 1.0,
                        0.0,
                        holds=state in kind.up,
                        over=True,
                    )
                elif state != kind.start:
                    yield Episode(
                        label,
                        place,
                        self._draws(law),
                        inflow[state],
                        stay[state],
                        holds=state in kind.up,
                        state=state,
                    )
                elif law.rate is None:
                    cycle = [shape(kind.edges[n].work.times[0]) for n in fastest.values()]
                    passing, rate = part.count * self._cycles_to_forget(cycle), part.count * self._rate(law)
                    yield Episode(label, place, self._draws(law), rate, away, True, passing, holds=True)

    def _inflow(self, reach: Reachability, kind: Graph) -> dict[str, float]:
        """About the most often that each state can be entered: no more often than the one before it."""
        outside = reach.part.count * sum(map(self._rate, reach.shocks)) + (math.inf if reach.refused else 0.0)
        fastest = max(1.0, self.analysis.ever.range(reach.part.speed)[1])
        inflow = dict.fromkeys(kind.states, math.inf)
        for _ in range(min(len(kind.states), 20)):
            before, inflow = (
                inflow,
                {state: outside if state == kind.failed else 0.0 for state in kind.states},
            )
            for edge in kind.edges:
                rate = max(map(self._rate, edge.work.times))
                flow = reach.part.count * rate * (fastest if edge.wear and rate else 1.0)
                flow = flow if edge.source in reach.start else min(flow, before[edge.source])
                for target, chance in zip(edge.targets, edge.chances, strict=True):
                    inflow[target] += chance * flow
        return inflow

    def _draws(self, law: Distribution) -> float:
        """A horizon cuts the tail off."""
        mean, _, draws = shape(law)
        if self.horizon == math.inf or draws == FEWEST_DRAWS:
            return draws
        return max(FEWEST_DRAWS, min(draws, 50 * self.horizon / (mean if mean < math.inf else law.typical)))

    def _rate(self, law: Distribution) -> float:
        if law.rate is not None:
            return law.rate
        mean = shape(law).mean
        if 0 < self.horizon < mean:
            return float(law.cdf(self.horizon)) / self.horizon
        if mean == math.inf and not law.defect:
            return 1 / law.typical
        return 1 / mean if mean else math.inf

    def _rms(self, work: Work | None) -> float:
        return self.horizon if work is None else min(self.horizon, _size(work))

    def _outage(self, kind: Plain) -> float:
        delay = 0.0 if kind.delay is None else self._rms(Work((kind.delay,)))
        return min(self.horizon, self._rms(kind.repair) + delay + (kind.tests.every if kind.tests else 0.0))

    def _after_shock(self, reach: Reachability) -> float:
        kind = reach.part.kind
        if isinstance(kind, Graph):
            works = [edge.work for edge in kind.edges if edge.source == kind.failed]
            length = min(map(self._rms, works), default=self.horizon)
        else:
            works, length = [kind.repair] if kind.repair else [], self._outage(kind)
        queue = reach.part.count if any(work.crews for work in works) else 1
        return min(self.horizon, length * queue) if length < math.inf else 0.0

    def _lives_to_forget(self, life: Distribution, kind: Plain) -> float:
        renewal = kind.preventive
        if renewal and renewal.age is not None:
            # A failure, which comes in this share of the cycles, puts a unit out of step at once.
            scatter = renewal.age * math.sqrt(float(life.cdf(renewal.age)) / 20)
            return self._cycles_to_forget([Moments(renewal.age, scatter), shape(renewal.work.times[0])])
        if life.rate is not None:
            return 0.0
        if renewal or kind.repair is None:
            return FEWEST_LIVES
        return self._cycles_to_forget([shape(life), shape(kind.repair.times[0])]) * (kind.replace_at or 1)

    def _cycles_to_forget(self, cycle: list[Moments]) -> float:
        """Units that start together stay in step by exp(−2π² n cv²) after n cycles: wait for exp(−5)."""
        mean, spread = sum(time.mean for time in cycle), math.hypot(*(time.sd for time in cycle))
        if self.rhythms < 2 or not 0 < spread < math.inf:
            return FEWEST_LIVES
        return max(FEWEST_LIVES, 0.25 * min(1e100, mean / spread) ** 2)


def _size(work: Work) -> float:
    return max(math.hypot(*shape(law)[:2]) for law in work.times)


def _rhythms(reach: Reachability) -> int:
    """How many of a component's clocks have a beat with which others could be in step."""
    kind = reach.part.kind
    if isinstance(kind, Graph):
        beats = any(edge.work.times[0].rate is None for edge in kind.edges if edge.source == kind.start)
        return reach.part.count * beats
    return reach.part.count * (kind.life.rate is None or kind.preventive is not None) + bool(kind.tests)
