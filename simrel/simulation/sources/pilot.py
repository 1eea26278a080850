"""The trials before splitting: how long a history must be, and how hard to split it.

They have random numbers of their own, and none of their tallies enters an estimate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from simrel.analysis.declarations import declared
from simrel.analysis.reduction import idle_vacationers
from simrel.analysis.structure_function import Unfit
from simrel.engines.compiled.splitting.engine import NO_SPLITTING, Effort, SplittingEngine, prepared
from simrel.engines.interface import Batch, Ending
from simrel.estimators.quantities import Floats
from simrel.estimators.stopping import TINY
from simrel.model.expressions.terms import HAS_FAILED, Counted, Quantity
from simrel.simulation.adequacy import MOST_COMPONENTS, MOST_SUBJECTS, SampleAdequacy
from simrel.simulation.levels import HIGHEST, Steering, steering
from simrel.simulation.sources.base import RunContext
from simrel.simulation.sources.cycles import TRIAL_CYCLES, TRIAL_LONGEST, TRIAL_MEAN
from simrel.simulation.sources.rarity import BREAK_EVEN, is_of_the_system
from simrel.simulation.surrogate import Surrogate, stand_in, surrogate
from simrel.simulation.warm_up import FEWEST_PERIODS

PILOT_EVENTS = 10_000  # of the main histories
# The cost of all histories, over that of the main ones. Where these are long, it is for the sake of some
# slow unit, whose few lives bring a variance that no copy removes.
MOST_COST, MOST_COST_IF_LONG, LONG = 6, 1.6, 5_000
# Where fewer than this share of the copies reach a failure, the importances rise too slowly towards it.
FEWEST_HITS, STEEPNESSES = 1 / 60, (1.0, 1.15, 1.3, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0, 6.0)
TRIAL_HISTORIES, FEWEST_RUNS = 4, 32
FEWEST_EVENTS, MOST_EVENTS = 16, 2_000_000  # of a history, before anything is kept
MIXING_EVENTS = 2_000_000  # of the first round's main histories
AMPLE_TRIAL = 40_000  # events
RAREST_JOB = 1e-10  # the warm-up ends once a job of the start has ended but for this chance
CHAIN_STATES = (1_000, 4_000)  # the second where the first loses too many steps, and nothing else steers
CHAIN_WORK = 1e6  # for each state
# The share of the copies' steps that may leave the chain, if it is to steer alone, and at all.
FEW_LOST, MANY_LOST = 0.02, 0.1
CHAIN_COST, CHAIN_COST_IF_LONG, CHAIN_COST_BESIDE = 4.0, 1.0, 0.7  # of its copies, over the main histories


class Pilot:
    """Trial runs that set up splitting.

    ``events`` is what its trials have cost.
    """

    def __init__(self, context: RunContext) -> None:
        self.context, self.family, self.events = context, context.family("pilot"), 0
        self.steering: Steering | None = None  # where the chain steers alone

    def regenerates(self, engine: SplittingEngine) -> bool:
        if not declared(self.context.system).may_regenerate:
            return False
        batch = Batch(self.family, 0, TRIAL_CYCLES, until="regeneration", max_events=TRIAL_LONGEST)
        rows = engine.replicate(batch)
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

    def warm_up(self, adequacy: SampleAdequacy, precision: float) -> tuple[float, Floats]:
        """A time by which the start no longer shows at this precision, and the rate of each law's draws."""
        declarations, engine = declared(self.context.system), self.context.engine([])
        jobs = [use.timing.law for use in adequacy.uses if not use.begins and use.stay]
        times = [float(law.isf(RAREST_JOB)) for law in jobs]
        times += [(first or 0.0) + FEWEST_PERIODS * length for _, length, first in declarations.periods]
        shortest = min(use.timing.law.typical for use in adequacy.uses) or 1.0
        time = max(filter(math.isfinite, times), default=0.0) or shortest
        rates, events = np.zeros(len(declarations.times)), 0
        while time < 1e300:
            if events < AMPLE_TRIAL:  # a longer one would find the same rates
                rows = engine.replicate(
                    Batch(self.family, 0, TRIAL_HISTORIES, (time,), max_events=MOST_EVENTS)
                )
                self.events, events = self.events + rows.events, rows.events
                if rows.endings.any():
                    break
                # The draws at time 0 are of lives that have yet to pass.
                first = engine.replicate(Batch(self.family, 0, TRIAL_HISTORIES, (0.0,))).draws
                rates, event_rate = (
                    (rows.draws - first) / TRIAL_HISTORIES / time,
                    events / TRIAL_HISTORIES / time,
                )
            left = max(adequacy.share_unsettled(s, rates, (time, 4 * time)) for s in adequacy.subjects)
            # A chain that lacks states may underrate what slow parts do, so let all of them mix if that is
            # cheap.
            found = adequacy.chain_of(adequacy.subjects[0])
            cheap = 4 * FEWEST_RUNS * event_rate * time < min(
                MIXING_EVENTS, self.context.settings.budget / 20
            )
            if found and found[0].chain.lost.any() and cheap:
                left = max(left, found[0].unmixed(time, 4 * time))
            if event_rate * time >= FEWEST_EVENTS and left <= TINY * precision:
                return time, rates
            if event_rate * time > max(
                MOST_EVENTS, self.context.settings.budget / 200
            ) and not idle_vacationers(self.context.system):
                break
            time *= math.sqrt(2) if events >= AMPLE_TRIAL else 2
        raise Unfit("its histories take too many events to forget their start")

    def steer(
        self, engine: SplittingEngine, batch: Batch, quantities: Sequence[Quantity], horizon: float
    ) -> SplittingEngine:
        """The engine with levels: by the surrogate chain, and by the structure where the chain is rough."""
        batch = replace(batch, family=self.family, count=PILOT_EVENTS)
        batch, own_events = self._main_histories(engine, batch)
        is_long = batch.until != "regeneration" and own_events > LONG * batch.count
        first = quantities[0]
        at_a_time = (
            first.kind == "at" and first.subject != HAS_FAILED and not isinstance(first.subject, Counted)
        )
        subjects = list(dict.fromkeys(stand_in(quantity.subject) for quantity in quantities))[:MOST_SUBJECTS]
        system, declarations = self.context.system, declared(self.context.system)

        @cache
        def chain(states: int) -> Surrogate | None:
            if len(system.parts) > 2 * MOST_COMPONENTS:
                return None
            return surrogate(
                system,
                subjects,
                horizon=horizon,
                until_failure=engine.brief,
                states=states,
                work=CHAIN_WORK * states,
            )

        def levels(states: int, cost: float) -> Steering | None:
            return steering(model, cost, at_a_time) if (model := chain(states)) else None

        cost = CHAIN_COST_IF_LONG if is_long else CHAIN_COST
        found = levels(CHAIN_STATES[0], cost)
        memoryless = not declarations.periods and all(
            t.law.rate is not None or t.law.constant == 0 for t in declarations.times
        )
        if found and found.lost < FEW_LOST and (memoryless or at_a_time):
            alone, spent, strays = self._affordable(engine, found, batch, (1 + 3 * cost) * own_events)
            if strays < FEW_LOST * spent:
                self.steering = found
                return alone
        unfit = Unfit("it found no way to what is rare")
        if is_of_the_system(first):
            try:
                prepared(engine.plan, horizon)
                beside = (
                    levels(CHAIN_STATES[0], CHAIN_COST_BESIDE) if found and found.lost < MANY_LOST else None
                )
                both, spent, strays = self._affordable(
                    engine, beside, batch, (1 + 3 * CHAIN_COST_BESIDE) * own_events
                )
                if strays > MANY_LOST * spent:  # levels would leap as histories enter and leave the chain
                    both, spent = engine, 0
                most = (MOST_COST_IF_LONG if is_long else MOST_COST) * own_events + max(0, spent - own_events)
                return self._tune(replace(both, horizon=horizon), batch, math.ceil(most))
            except Unfit as reason:
                unfit = reason
        if not found or found.lost > FEW_LOST:
            found = levels(CHAIN_STATES[1], cost)
        if not found:
            raise unfit
        self.steering = found
        return self._affordable(engine, found, batch, (1 + 3 * cost) * own_events)[0]

    def _affordable(
        self, engine: SplittingEngine, found: Steering | None, batch: Batch, most: float
    ) -> tuple[SplittingEngine, int, int]:
        """The chain's levels, lowered if a trial costs far more than it says; and its events and strays."""
        engine, spent, strays = replace(engine, chain=found.levels if found else None, lowered=0), 0, 0
        while found and engine.lowered < HIGHEST:
            rows, effort = engine.split(batch, most=math.ceil(most + PILOT_EVENTS))
            self.events, spent, strays = self.events + rows.events, rows.events, effort.strays
            if not rows.endings.any():
                break
            engine = replace(engine, lowered=engine.lowered + 1 + engine.lowered // 4)
        return engine, spent, strays

    def _main_histories(self, engine: SplittingEngine, batch: Batch) -> tuple[Batch, int]:
        """A batch of a size for trials, and its events without splitting."""
        rows, effort = engine.split(batch, most=PILOT_EVENTS)
        if len(rows.endings) == 1:
            rows, effort = engine.split(
                replace(batch, count=1), most=max(self.context.settings.budget // 100, 10**6)
            )
        self.events += rows.events
        runs = int((rows.endings == Ending.DONE).sum())
        if not runs or rows.endings[-1] in (Ending.IDLE, Ending.LOOP):
            raise Unfit("a trial history did not end within its share of the budget")
        return replace(batch, count=runs), effort.own_events

    def _tune(self, engine: SplittingEngine, batch: Batch, most: int) -> SplittingEngine:
        """The gentlest levels by structure that bring many copies to a failure within so many events."""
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
