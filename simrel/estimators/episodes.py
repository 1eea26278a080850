"""Whether a sample has seen enough of each of the model's times, and what the missing ones could add.

A sample cannot show what it has not met: a slow unit that has yet to fail, or the tail of a repair time. The
model can. Each time is asked for a number of draws, and is let off if it is too rare or short to matter.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simrel.estimators.outlook import Outlook
from simrel.estimators.states import Reach
from simrel.model.system import Graph, Plain, Work

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution

FEWEST_DRAWS = 160
DRAWS_PER_SQUARED_SKEWNESS = 5
DRAWS_WITHOUT_SKEWNESS = 1e6  # where the variance is finite and the third moment is not
FEWEST_LIVES = 5  # of each unit in each history

Use = tuple[str, str, "Distribution"]  # a law's owner and purpose, as engines count its draws


class Shape(NamedTuple):
    mean: float
    sd: float
    draws: float  # that it takes to see its tail


@lru_cache(maxsize=2**15)
def shape(law: Distribution) -> Shape:
    if law.rate:
        return Shape(1 / law.rate, 1 / law.rate, FEWEST_DRAWS)
    if law.constant is not None and math.isfinite(law.constant):
        return Shape(law.constant, 0.0, FEWEST_DRAWS)
    if law.defect > 0:
        return Shape(math.inf, math.inf, FEWEST_DRAWS)
    mean, sd = law.mean(), law.sd()
    if not math.isfinite(sd):
        return Shape(mean, math.inf, math.inf)
    skewness = law.skewness()
    draws = DRAWS_PER_SQUARED_SKEWNESS * skewness**2 if math.isfinite(skewness) else DRAWS_WITHOUT_SKEWNESS
    return Shape(mean, sd, max(FEWEST_DRAWS, draws))


@dataclass(frozen=True)
class Episode:
    """Something that happens now and then and lasts a while: a repair, a vacation, the outage after a life.

    It comes at most at ``rate``, and ``length`` is the root mean square of its time. ``use`` is the place of the
    law whose draws count it; without one it is taken to come at its rate. A ``life`` is the wait for the episode,
    and is drawn whether or not it ends. ``lives`` of them must pass in a history for its start to be forgotten.
    ``holds`` says that the law keeps a unit up.
    """

    label: str
    use: int | None
    draws: float
    rate: float
    length: float
    life: bool = False
    lives: float = 0.0
    holds: bool = False


class Shortfall(NamedTuple):
    """What is missing, and how much it could add to a share of time and to a count per unit of time."""

    text: str
    share: float
    rate: float
    curable: bool = True


class Episodes:
    """The episodes that can affect what is ``relevant``, in runs that last until ``horizon``."""

    def __init__(
        self, outlook: Outlook, uses: Sequence[Use], relevant: set[str], horizon: float = math.inf
    ) -> None:
        self.outlook, self.uses, self.horizon = outlook, uses, horizon
        self.owned: dict[str, list[int]] = {}
        for place, (owner, _, _) in enumerate(uses):
            self.owned.setdefault(owner, []).append(place)
        self.reaches = [reach for name, reach in outlook.reaches.items() if name in relevant]
        self.rhythms = sum(map(_rhythms, self.reaches)) + sum(not s.after.rate for s in outlook.system.shocks)
        self.all = [episode for episode in self._episodes(relevant) if episode.rate > 0]
        self._places = np.array([-1 if e.use is None else e.use for e in self.all], dtype=int)
        self._draws, self._rate, self._length, self._lives = (
            np.array([getattr(e, name) for e in self.all], dtype=float)
            for name in ("draws", "rate", "length", "lives")
        )
        self._life = np.array([e.life for e in self.all], dtype=bool)
        self._holds = np.array([e.holds for e in self.all], dtype=bool)

    @property
    def typical_length(self) -> float:
        """The length of the episode that a random instant of down time would fall in."""
        known = np.isfinite(self._rate) & np.isfinite(self._length)
        time = self._rate[known] * self._length[known]
        if time.sum() > 0:
            return float((time * self._length[known]).sum() / time.sum())
        return float(self._length.max(initial=0.0))

    def unseen(self, draws: NDArray[np.int64], time: float, events: float) -> Shortfall | None:
        """The laws that were drawn too seldom in this much ``time``."""
        expected = self._rate * time
        seen = np.where(self._places < 0, expected, np.append(draws, 0)[self._places])
        likely = np.where(self._life, expected, np.minimum(expected, seen + 3))
        short = seen < self._draws
        with np.errstate(all="ignore"):
            # An episode that is not even expected once is a bias. One that is comes as noise.
            parts = np.minimum(likely, np.sqrt(likely)) / time
            parts = np.where(self._life & (self._draws > FEWEST_DRAWS), self._rate, parts)
        worst = self._worst(short, parts)
        if worst is None:
            return None
        episode = self.all[worst]
        if episode.draws == math.inf:
            return _boundless(episode, self.uses)
        return self._shortfall(_too_few(episode, seen[worst]), short, parts, likely < 1, events / time)

    def unsettled(
        self, draws: NDArray[np.int64], histories: int, start: float, time: float, events: float
    ) -> Shortfall | None:
        """What keeps histories from having forgotten their beginning by the time ``start``."""
        seen = np.append(draws, 0)[self._places]
        young = seen < self._lives * histories
        with np.errstate(all="ignore"):
            rate = np.where(self._places < 0, self._rate, np.minimum(self._rate, (seen + 3) / time))
            filling = np.where(
                self._life | (self._draws > FEWEST_DRAWS), 0.0, rate * np.exp(-start / self._length)
            )
        parts = np.where(young, self._rate, filling)
        worst = self._worst(parts > 0, parts)
        if worst is None:
            return None
        text = f"the histories are too short for their start to be forgotten, given {self.all[worst].label}"
        return self._shortfall(text, parts > 0, parts, parts > 0, events / time)

    def before_failure(self, draws: NDArray[np.int64], runs: int) -> Shortfall | None:
        """The laws that keep units up and were drawn too seldom. ``share`` is their effect on the mean time."""
        seen = np.append(draws, 0)[self._places]
        worst, size = None, 0.0
        for n in np.flatnonzero(self._holds & (seen < self._draws) & (self._places >= 0)):
            episode = self.all[n]
            mean, sd, needed = shape(self.uses[self._places[n]][2])
            if math.isfinite(sd) and (needed > FEWEST_DRAWS or not episode.life):
                effect = math.sqrt(seen[n] + 3) * math.hypot(mean, sd) / runs
                if effect > size:
                    worst, size = _too_few(episode, seen[n]), effect
        return None if worst is None else Shortfall(worst, size, 0.0)

    def longest(self, draws: NDArray[np.float64]) -> float:
        """The longest heavy-tailed time to be expected among this many draws of each law."""
        places = {e.use for e in self.all if e.use is not None and e.draws > FEWEST_DRAWS}
        times = [float(self.uses[place][2].isf(1 / draws[place])) for place in places if draws[place] > 1]
        return max(filter(math.isfinite, times), default=0.0)

    def _worst(self, short: NDArray[np.bool_], parts: NDArray[np.float64]) -> int | None:
        if not short.any():
            return None
        with np.errstate(all="ignore"):
            effects = np.nan_to_num(parts * (self._length + 1e-300), nan=0.0, posinf=1e300)
        return int(np.argmax(np.where(short, effects + (self._draws == math.inf) * 1e301, -1.0)))

    def _shortfall(
        self,
        text: str,
        short: NDArray[np.bool_],
        parts: NDArray[np.float64],
        biases: NDArray[np.bool_],
        event_rate: float,
    ) -> Shortfall:
        def total(each: NDArray[np.float64]) -> float:
            each = np.nan_to_num(each, nan=0.0, posinf=math.inf)
            return float(each[short & biases].sum() + np.sqrt((each[short & ~biases] ** 2).sum()))

        with np.errstate(all="ignore"):
            # While an episode lasts, any other event may be the one that is counted.
            return Shortfall(
                text, total(parts * self._length), total(parts * (1 + self._length * event_rate))
            )

    def _episodes(self, relevant: set[str]) -> Iterator[Episode]:
        system = self.outlook.system
        for reach in self.reaches:
            kind = reach.part.kind
            yield from self._of_graph(reach, kind) if isinstance(kind, Graph) else self._of_plain(reach, kind)
        for owner in (*system.crews, *system.shelves):
            for place in self.owned.get(owner.name, []) if owner.name in relevant else []:
                yield self._episode(place, math.inf)
        for shock in system.shocks:
            if shock.name in relevant and shock.probability > 0:
                length = max(self._after_shock(self.outlook.reaches[name]) for name in shock.hits)
                rate, needed = self._rate_of(shock.after), self._needed(shock.after)
                yield Episode(f"the shock {shock.name}", None, needed, rate, length)
                if not shock.after.rate:
                    place = self.owned[shock.name][0]
                    yield Episode(f"the shock {shock.name}", place, 0, rate, length, True, FEWEST_LIVES)

    def _of_plain(self, reach: Reach, kind: Plain) -> Iterator[Episode]:
        part = reach.part
        lives = [law for law in (kind.life, kind.standby_life) if law is not None]
        fastest = max(1.0, self.outlook.ever.range(part.speed)[1]) if part.speed else 1.0
        rate = part.count * sum(map(self._rate_of, [*lives, *reach.shocks]))
        most = math.inf if reach.refused or kind.after_repair else rate * fastest if rate else 0.0
        outage = self._outage(kind)
        if kind.repair is None and self.horizon < math.inf:
            yield Episode(f"the failure of {part.name}", None, FEWEST_DRAWS, rate, self.horizon)
        for place in self.owned[part.name]:
            _, purpose, law = self.uses[place]
            if purpose not in ("life", "standby_life"):
                follows_failure = purpose.startswith(("repair", "replacement", "delay"))
                hidden = kind.tests.every if kind.tests and follows_failure else 0.0
                yield self._episode(place, most if follows_failure else math.inf, hidden)
            elif kind.repair is not None or self.horizon < math.inf:
                label = f"the {purpose} of {part.name}"
                needed = 0.0 if law.rate or kind.preventive else self._needed(law)
                passing = (
                    part.count * self._lives_to_forget(law, kind) if purpose == "life" or not law.rate else 0
                )
                if kind.preventive and purpose == "life":  # its stops count too
                    period = kind.preventive.age or kind.preventive.every or math.inf
                    stops = Episode(
                        label, place, 0, part.count / period, self._rms(kind.preventive.work), True, passing
                    )
                    yield stops
                yield Episode(label, place, needed, rate, outage, True, passing, holds=not kind.preventive)
            else:
                yield Episode(
                    f"the {purpose} of {part.name}", place, self._needed(law), rate, 0.0, True, holds=True
                )

    def _of_graph(self, reach: Reach, kind: Graph) -> Iterator[Episode]:
        part = reach.part
        places: dict[int, list[int]] = {}
        for place in self.owned.get(part.name, []):
            purpose = self.uses[place][1].split()
            if purpose[0] == "transition":
                places.setdefault(int(purpose[1]) - 1, []).append(place)
            else:
                yield self._episode(place, math.inf)
        exits: dict[str, list[int]] = {}
        inflow = dict.fromkeys(kind.states, math.inf if reach.refused else 0.0)
        for n, edge in enumerate(kind.edges):
            exits.setdefault(edge.source, []).append(n)
            for target, chance in zip(edge.targets, edge.chances, strict=True):
                inflow[target] += part.count * chance * max(map(self._rate_of, edge.work.times))
        if kind.failed:
            inflow[kind.failed] += part.count * sum(map(self._rate_of, reach.shocks))
        # A race lasts no longer than its shortest runner, whose tail is then the one that counts.
        first = {state: min(ns, key=lambda n: self._rms(kind.edges[n].work)) for state, ns in exits.items()}
        stay = {
            state: self._rms(kind.edges[first[state]].work) if state in first else self.horizon
            for state in reach.ever
        }
        away = max(
            (time for state, time in stay.items() if state != kind.start and time < math.inf), default=0.0
        )
        for state in sorted(reach.ever):
            if (
                state not in first
                or stay[state] == math.inf == shape(kind.edges[first[state]].work.times[0]).mean
            ):
                if self.horizon < math.inf:
                    yield Episode(
                        f"the state {part.name}.{state}", None, FEWEST_DRAWS, inflow[state], self.horizon
                    )
                if state not in first or kind.edges[first[state]].work.times[0].defect > 0:
                    continue
            for place in places[first[state]]:
                law, label = self.uses[place][2], f"the state {part.name}.{state}"
                if state != kind.start:
                    yield Episode(
                        label, place, self._needed(law), inflow[state], stay[state], holds=state in kind.up
                    )
                elif not law.rate:
                    cycle = [shape(kind.edges[n].work.times[0]) for n in first.values()]
                    passing = 0.0 if reach.transient else part.count * self._cycles_to_forget(cycle)
                    rate = part.count * self._rate_of(law)
                    yield Episode(label, place, self._needed(law), rate, away, True, passing, holds=True)

    def _episode(self, place: int, rate: float, longer: float = 0.0) -> Episode:
        owner, purpose, law = self.uses[place]
        length = min(self._rms(Work((law,))) + longer, self.horizon)
        label = f"the {purpose.replace(' by ', f' of {owner} by ', 1) if ' by ' in purpose else f'{purpose} of {owner}'}"
        return Episode(label, place, self._needed(law), 0.0 if law.never else rate, length)

    def _needed(self, law: Distribution) -> float:
        """A horizon cuts the tail off."""
        mean, _, draws = shape(law)
        if self.horizon == math.inf or draws == FEWEST_DRAWS:
            return draws
        return max(
            FEWEST_DRAWS, min(draws, 50 * self.horizon / (mean if math.isfinite(mean) else law.typical))
        )

    def _rate_of(self, law: Distribution) -> float:
        if law.rate is not None:
            return law.rate
        mean = shape(law).mean
        if 0 < self.horizon < mean:
            return float(law.cdf(self.horizon)) / self.horizon
        if mean == math.inf and not law.defect:
            return 1 / law.typical
        return 1 / mean if mean else math.inf

    def _rms(self, work: Work | None) -> float:
        if work is None:
            return self.horizon
        return min(self.horizon, max(math.hypot(*shape(law)[:2]) for law in work.times))

    def _outage(self, kind: Plain) -> float:
        delay = 0.0 if kind.delay is None else self._rms(Work((kind.delay,)))
        return min(self.horizon, self._rms(kind.repair) + delay + (kind.tests.every if kind.tests else 0.0))

    def _after_shock(self, reach: Reach) -> float:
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
            work = shape(renewal.work.times[0])
            # A failure, which comes in this share of the cycles, puts a unit out of step at once.
            scatter = renewal.age * math.sqrt(float(life.cdf(renewal.age)) / 20)
            return self._cycles_to_forget([Shape(renewal.age, scatter, 0), work])
        if life.rate is not None:
            return 0.0
        if renewal:
            return FEWEST_LIVES
        cycle = [shape(life), *([shape(kind.repair.times[0])] if kind.repair else [])]
        return self._cycles_to_forget(cycle) * (kind.replace_at or 1)

    def _cycles_to_forget(self, cycle: list[Shape]) -> float:
        """Units that start together stay in step by exp(−2π² n cv²) after n cycles: wait for exp(−5)."""
        mean, spread = sum(time.mean for time in cycle), math.hypot(*(time.sd for time in cycle))
        if self.rhythms < 2 or not 0 < spread < math.inf:
            return FEWEST_LIVES
        return max(FEWEST_LIVES, 0.25 * (mean / spread) ** 2)


def _rhythms(reach: Reach) -> int:
    """How many of a component's clocks have a beat with which others could be in step."""
    kind = reach.part.kind
    if isinstance(kind, Graph):
        return reach.part.count * any(
            e.work.times[0].rate is None for e in kind.edges if e.source == kind.start
        )
    return reach.part.count * (kind.life.rate is None or kind.preventive is not None) + bool(kind.tests)


def _too_few(episode: Episode, seen: float) -> str:
    return f"{episode.label} came {seen:,.0f} times, and it takes {episode.draws:,.0f} to judge its effect"


def _boundless(episode: Episode, uses: Sequence[Use]) -> Shortfall:
    what = "mean" if episode.use is not None and shape(uses[episode.use][2]).mean == math.inf else "variance"
    text = (
        f"{episode.label} has an infinite {what}, so no interval for the long run holds; "
        "give it a lighter tail, or measure over a mission, as in mean_availability(t)"
    )
    return Shortfall(text, math.inf, math.inf, curable=False)
