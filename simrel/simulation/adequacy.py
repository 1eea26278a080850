"""Whether a sample has seen enough of each of the model's times, and what the missing ones could add.

A sample cannot show what it has not met: a slow unit that has yet to fail, or the tail of a repair time. The
model can. Each time is asked for a number of draws, and is let off if it is too rare or short to matter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simrel.analysis.episodes import FEWEST_DRAWS, Episode, Survey, Use, shape
from simrel.analysis.overlaps import overlaps
from simrel.analysis.static import StaticAnalysis
from simrel.analysis.waits import waits
from simrel.estimators.quantities import Floats

Draws = NDArray[np.int64]
Flags = NDArray[np.bool_]


class Shortfall(NamedTuple):
    """What is missing, and how much it could add to a share of time and to a count per unit of time."""

    text: str
    share: float
    rate: float
    curable: bool = True


class SampleAdequacy:
    """The episodes that can affect what is ``relevant``, in runs that last until ``horizon``."""

    def __init__(
        self, analysis: StaticAnalysis, uses: Sequence[Use], relevant: set[str], horizon: float
    ) -> None:
        survey = Survey(analysis, uses, relevant, horizon)
        self.analysis, self.uses, self.reaches = analysis, uses, survey.reaches
        found = [episode for episode in survey.episodes() if episode.rate > 0]
        self.all = [episode for episode in found if not episode.over]
        waiting = waits(analysis, self.all)
        rare = overlaps(analysis.system, self.all, waiting, horizon) if "" in relevant else ()
        self._overlaps = [episode for episode in rare if episode.rate > 0]
        self._holding = [episode for episode in found if episode.holds and episode.use is not None]
        self._places = np.array([-1 if e.use is None else e.use for e in self.all], dtype=int)
        self._life = np.array([e.life for e in self.all], dtype=bool)
        self._draws, self._rate, self._length, self._lives = (
            np.array([getattr(e, name) for e in self.all], dtype=float)
            for name in ("draws", "rate", "length", "lives")
        )
        counts = {reach.part.name: reach.part.count for reach in self.reaches}
        self._units = np.array([1 if e.use is None else counts.get(uses[e.use][0], 1) for e in self.all])
        self._wait = np.minimum([waiting.get(e.owner, 0.0) for e in self.all], horizon)
        self._heavy = self._draws > FEWEST_DRAWS

    @property
    def typical_length(self) -> float:
        """The length of the episode that a random instant of down time would fall in."""
        known = np.isfinite(self._rate) & np.isfinite(self._length)
        time = self._rate[known] * self._length[known]
        if time.sum() > 0:
            return float((time * self._length[known]).sum() / time.sum())
        return float(self._length.max(initial=0.0))

    def unseen(self, draws: Draws, time: float, events: float) -> Shortfall | None:
        """The laws that were drawn too seldom in this much ``time``, and the outages that came too seldom."""
        found = [self._unseen_laws(draws, time, events), *(_unmet(each, time) for each in self._overlaps)]
        if not (known := [shortfall for shortfall in found if shortfall]):
            return None
        worst = max(known, key=lambda shortfall: shortfall.share)
        return worst._replace(share=sum(each.share for each in known), rate=sum(each.rate for each in known))

    def _unseen_laws(self, draws: Draws, time: float, events: float) -> Shortfall | None:
        expected = self._rate * time
        seen = np.where(self._places < 0, expected, self._seen(draws))
        short = seen < self._draws
        if not short.any():
            return None
        if (boundless := np.flatnonzero(short & (self._draws == math.inf))).size:
            return self._boundless(self.all[boundless[0]])
        # An episode that is not even expected once is a bias. One that is comes as noise.
        likely = np.minimum(expected, seen + 3)
        biases = (likely < 1) | (self._life & self._heavy)
        rates = np.where(short, np.where(biases, likely, np.sqrt(likely)) / time, 0.0)
        # Those that were seen bring their waits with them. Those that were not might have been long ones.
        lengths = self._length + np.where(seen < FEWEST_DRAWS, self._wait, 0.0)
        worst = _worst(rates, lengths)
        return _shortfall(_too_few(self.all[worst], seen[worst]), rates, lengths, biases, events / time)

    def unsettled(
        self, draws: Draws, histories: int, start: float, time: float, events: float
    ) -> Shortfall | None:
        """What keeps histories from having forgotten their beginning by the time ``start``."""
        seen = self._seen(draws)
        with np.errstate(all="ignore"):
            rate = np.where(self._places < 0, self._rate, np.minimum(self._rate, (seen + 3) / time))
            filling = np.where(self._life | self._heavy, 0.0, rate * np.exp(-start / self._length))
            # A start that outlasts what was discarded fills only its own share of a long window.
            needed = self._lives * histories
            young = seen * min(1.0, 1.3 * start * histories / time) < needed
            # A life that seldom runs down, as in standby, has gone through at most one more than was drawn.
            most = np.minimum(self._rate, (seen + 2 * self._units * histories) / time)
            rates = np.where(young, most * np.minimum(1.0, needed / seen), filling)
        if not (rates > 0).any():
            return None
        label = self.all[_worst(rates, self._length)].label
        text = f"the histories are too short for their start to be forgotten, given {label}"
        return _shortfall(text, rates, self._length, rates > 0, events / time)

    def before_failure(self, draws: Draws, runs: int) -> Shortfall | None:
        """The time that keeps a unit up, was drawn too seldom, and could add most to the MTTFF."""
        worst = None
        for episode in self._holding:
            assert episode.use is not None
            seen = int(draws[episode.use])
            if seen < episode.draws < math.inf and (episode.draws > FEWEST_DRAWS or not episode.life):
                effect = math.sqrt(seen + 3) * math.hypot(*shape(self.uses[episode.use][2])[:2]) / runs
                if worst is None or effect > worst.share:
                    worst = Shortfall(_too_few(episode, seen), effect, 0.0)
        return worst

    def longest(self, draws: Draws) -> float:
        """The longest heavy-tailed time to be expected among this many draws of each law."""
        places = [
            place for place in set(self._places[self._heavy].tolist()) if place >= 0 and draws[place] > 1
        ]
        times = [float(self.uses[place][2].isf(1 / draws[place])) for place in places]
        return max(filter(math.isfinite, times), default=0.0)

    def _seen(self, draws: Draws) -> Draws:
        return np.append(draws, 0)[self._places]

    def _boundless(self, episode: Episode) -> Shortfall:
        endless = episode.use is not None and shape(self.uses[episode.use][2]).mean == math.inf
        text = (
            f"{episode.label} has an infinite {'mean' if endless else 'variance'}, so no interval for the "
            "long run holds; give it a lighter tail, or measure over a mission, as in mean_availability(t)"
        )
        return Shortfall(text, math.inf, math.inf, curable=False)


def _unmet(outage: Episode, time: float) -> Shortfall | None:
    expected = outage.rate * time
    if expected >= outage.draws:
        return None
    rate = min(expected, math.sqrt(expected)) / time
    text = f"{outage.label} was due {expected:.2g} times, and it takes {outage.draws} to judge its effect"
    return Shortfall(text, rate * outage.length, rate)


def _too_few(episode: Episode, seen: float) -> str:
    return f"{episode.label} came {seen:,.0f} times, and it takes {episode.draws:,.0f} to judge its effect"


def _worst(rates: Floats, lengths: Floats) -> int:
    with np.errstate(all="ignore"):
        return int(np.argmax(np.nan_to_num(rates * (lengths + 1e-300))))


def _shortfall(text: str, rates: Floats, lengths: Floats, biases: Flags, event_rate: float) -> Shortfall:
    def total(each: Floats) -> float:
        each = np.nan_to_num(each, posinf=math.inf)
        return float(each[biases].sum() + np.sqrt((each[~biases] ** 2).sum()))

    with np.errstate(all="ignore"):
        # While an episode lasts, any other event may be the one that is counted.
        return Shortfall(text, total(rates * lengths), total(rates * (1 + lengths * event_rate)))
