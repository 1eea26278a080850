"""The trials before splitting: how long a history must be, and how hard to split it.

They have random numbers of their own, and none of their tallies enters an estimate.
"""

from __future__ import annotations

import math
from dataclasses import replace

from simrel.analysis.declarations import declared
from simrel.analysis.episodes import FEWEST_LIVES
from simrel.analysis.importance.curves import Curves
from simrel.analysis.structure_function import Unfit
from simrel.engines.compiled.splitting.engine import NO_SPLITTING, Effort, SplittingEngine
from simrel.engines.interface import Batch, Ending
from simrel.simulation.adequacy import SampleAdequacy
from simrel.simulation.sources.base import RunContext
from simrel.simulation.sources.cycles import TRIAL_CYCLES, TRIAL_LONGEST, TRIAL_MEAN
from simrel.simulation.sources.rarity import BREAK_EVEN
from simrel.simulation.warm_up import FEWEST_PERIODS

PILOT_EVENTS = 10_000  # of the main histories
# The cost of all histories, over that of the main ones. Where these are long, it is for the sake of some
# slow unit, whose few lives bring a variance that no copy removes.
MOST_COST, MOST_COST_IF_LONG, LONG = 6, 1.6, 5_000
# Where fewer than this share of the copies reach a failure, the importances rise too slowly towards it.
FEWEST_HITS, STEEPNESSES = 1 / 60, (1.0, 1.15, 1.3, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0, 6.0)
TRIAL_HISTORIES, FEWEST_RUNS = 4, 32
FEWEST_EVENTS, MOST_EVENTS = 16, 2_000_000  # of a history, before anything is kept


class Pilot:
    """Trial runs that set up splitting.

    ``events`` is what its trials have cost.
    """

    def __init__(self, context: RunContext) -> None:
        self.context, self.family, self.events = context, context.family("pilot"), 0

    def regenerates(self) -> bool:
        if not declared(self.context.system).may_regenerate:
            return False
        batch = Batch(self.family, 0, TRIAL_CYCLES, until="regeneration", max_events=TRIAL_LONGEST)
        rows = self.context.engine([]).replicate(batch)
        self.events += rows.events
        return not rows.endings.any() and rows.events <= TRIAL_CYCLES * TRIAL_MEAN

    def events_to_failure(self) -> float | None:
        """The mean of a few plain histories, if they are long enough to gain by splitting, yet affordable."""
        most = TRIAL_HISTORIES * self.context.settings.budget // (2 * FEWEST_RUNS)
        engine, events = self.context.engine([]), 0
        for n in range(TRIAL_HISTORIES):
            rows = engine.replicate(Batch(self.family, n, 1, until="failure", max_events=most - events))
            events, self.events = events + rows.events, self.events + rows.events
            if rows.endings.any():
                return None
        return events / TRIAL_HISTORIES if events > TRIAL_HISTORIES * BREAK_EVEN / 10 else None

    def settling_time(self, episodes: SampleAdequacy, curves: Curves) -> float:
        """By when any job of the start has ended, and each unit that ages has had lives enough."""
        needed = {
            episode.use: episode.lives
            for episode in episodes.all
            if episode.use is not None and episode.lives
        }
        time = float(curves.times[-1])
        gathers = any(crew.start_at > 1 for crew in self.context.system.crews)
        for part in (reach.part for reach in episodes.reaches):
            kind = part.kind
            periods = declared(self.context.system).of[part.name].periods
            time = max([time, *((first or 0.0) + FEWEST_PERIODS * length for length, first in periods)])
            # Here even exponential lives leave a trace that outlasts their repair.
            counts = kind.after_repair or kind.replace_at
            if (gathers or counts) and 0 < (rate := curves.usual.failures(part)) < math.inf:
                time = max(time, FEWEST_LIVES * (getattr(kind, "replace_at", None) or 1) / rate)
        engine = self.context.engine([])
        while time < 1e300:
            rows = engine.replicate(Batch(self.family, 0, TRIAL_HISTORIES, (time,), max_events=MOST_EVENTS))
            self.events += rows.events
            if rows.endings.any():
                break
            shares = [rows.draws[use] / TRIAL_HISTORIES / lives for use, lives in needed.items()]
            if min([*shares, rows.events / TRIAL_HISTORIES / FEWEST_EVENTS]) >= 1:
                return time
            time *= 2
        raise Unfit("its histories take too many events to forget their start")

    def tune(self, engine: SplittingEngine, batch: Batch) -> SplittingEngine:
        """The gentlest splitting that brings many copies to a failure, as far down as its cost allows."""
        batch = replace(batch, family=self.family, count=PILOT_EVENTS)
        rows, effort = engine.split(batch, most=PILOT_EVENTS)
        if len(rows.endings) == 1:
            rows, effort = engine.split(
                replace(batch, count=1), most=max(self.context.settings.budget // 100, 10**6)
            )
        self.events += rows.events
        runs = int((rows.endings == Ending.DONE).sum())
        if not runs or rows.endings[-1] in (Ending.IDLE, Ending.LOOP):
            raise Unfit("a trial history did not end within its share of the budget")
        is_long = batch.until != "regeneration" and effort.own_events > LONG * runs
        cost = MOST_COST_IF_LONG if is_long else MOST_COST
        batch, most = replace(batch, count=runs), math.ceil(cost * effort.own_events)
        best, most_hits = engine, 0
        for steepness in STEEPNESSES:
            tuned, effort = self.lowest(replace(engine, steepness=steepness), batch, most)
            if effort.hits > 2 * most_hits:
                best, most_hits = tuned, effort.hits
            if effort.hits > FEWEST_HITS * effort.copies:
                return tuned
        if not most_hits:
            raise Unfit("in a trial it brought about no failure")
        return best

    def lowest(self, engine: SplittingEngine, batch: Batch, most: int) -> tuple[SplittingEngine, Effort]:
        """Bisect for the lowest reference at which the batch takes no more than ``most`` events."""
        low, high, effort = 0, NO_SPLITTING, Effort(0, 0, 0)
        while high - low > 1:
            middle = (low + high) // 2
            rows, tried = replace(engine, reference=middle).split(batch, most=most)
            self.events += rows.events
            if rows.endings.any():
                low = middle
            else:
                high, effort = middle, tried
        return replace(engine, reference=high), effort
