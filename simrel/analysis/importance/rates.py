"""How often things happen to a unit, and how long they take, to within a small factor."""

from __future__ import annotations

import math
from functools import cache, lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc

from simrel.model.expressions.arithmetic import evaluate, leaves
from simrel.model.expressions.terms import Expr, InState, Level
from simrel.model.system import ComponentSpec, CrewSpec, ResolvedSystem, SparesSpec, Work

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution

MOST_DOWN = 0.1  # share of the time, beyond which a unit's failure would no longer stand out
TRIED_STATES = 4096


@lru_cache(maxsize=2**15)
def mean(law: Distribution) -> float:
    """The mean, or where that is infinite a long time that is still likely."""
    found = math.inf if law.defect else law.mean()
    return found if found < math.inf else 10 * law.typical


def mean_work(work: Work | None) -> float:
    return max(map(mean, work.times)) if work else math.inf


class Rates:
    """Within the ``horizon``, and at the speeds of the starting state."""

    def __init__(self, system: ResolvedSystem, horizon: float) -> None:
        self.system, self.horizon = system, horizon
        self.parts = {part.name: part for part in system.parts}
        self.crews = {crew.name: crew for crew in system.crews}
        self.shelves = {shelf.name: shelf for shelf in system.shelves}
        self.groups = system.group_of
        self.wait_chance, self.speeds = cache(self._wait_chance), cache(self._speeds)

    def rate(self, law: Distribution, renewed: float = math.inf, speed: float = 1.0) -> float:
        """For each unit of age."""
        if law.rate is not None:
            return law.rate
        span = min(self.horizon * max(1.0, speed), renewed)
        if 0 < span < mean(law):
            return float(law.cdf(span)) / span
        return 1 / mean(law) if mean(law) else math.inf

    def speed(self, part: ComponentSpec) -> float:
        speed = float(evaluate(part.speed, self._at_start))
        return speed if 0 < speed < math.inf else 1.0

    def wear(self, part: ComponentSpec) -> float:
        """The speed of a unit's wear, over the failures that it takes to bring its group down."""
        speed = self.speed(part)
        if part.name not in self.groups:
            return speed
        group = self.groups[part.name]
        units = sum(self.parts[name].count for name in group.parts)
        serving = min(1.0, 2 * group.active / (group.active + units))
        return serving * speed + (1 - serving) * part.dormancy

    def shocks(self, part: ComponentSpec) -> float:
        return sum(self.rate(s.after) * s.probability for s in self.system.shocks if part.name in s.hits)

    def failures(self, part: ComponentSpec) -> float:
        """Of one unit. A multi-state one fails when it leaves its first state."""
        kind = part.kind
        if not kind.life:
            return sum(map(self.rate, kind.first_times)) + self.shocks(part)
        renewed = (kind.preventive.age or kind.preventive.every) if kind.preventive else None
        wear = self.wear(part)
        rate = self.rate(kind.life, renewed or math.inf, wear) * wear + self.shocks(part)
        if kind.standby_life is not None and part.name in self.groups:
            rate += self.rate(kind.standby_life, renewed or math.inf) / 2
        return rate

    def outage(self, part: ComponentSpec) -> float:
        """How long a unit stays away from its first state, with a spare at hand."""
        kind = part.kind
        if kind.life:
            return min(self.horizon, self.waiting(part) + mean_work(kind.repair))
        stays = {state: math.inf for state in kind.states if state != kind.start}
        for edge in kind.edges:
            if edge.source in stays:
                stays[edge.source] = min(stays[edge.source], mean_work(edge.work))
        return min(self.horizon, max(stays.values(), default=0.0))

    def waiting(self, part: ComponentSpec) -> float:
        """From a failure to its repair: for a test, a delay, and whatever holds up the crews."""
        kind = part.kind
        total = (kind.tests.every / 2 if kind.tests else 0.0) + (mean(kind.delay) if kind.delay else 0.0)
        return total + self.stall(part)

    def stall(self, part: ComponentSpec) -> float:
        """What the speed of its crews may add to a job: a standstill, or slow work."""
        jobs = [(work, self.crews[name].speed) for work in part.kind.works.values() for name in work.crews]
        means = [mean_work(work) * (1 / self.speeds(speed, None)[0] - 1) for work, speed in jobs]
        means += [
            mean_work(work)
            for _, speed in jobs
            for other in self.named(speed)
            for work in other.kind.works.values()
            if all(e.work != work or e.source != other.kind.start for e in other.kind.edges)
        ]
        return max((time for time in means if 0 < time < math.inf), default=0.0)

    def named(self, expr: Expr) -> list[ComponentSpec]:
        return [self.parts[leaf.part] for leaf in leaves(expr) if isinstance(leaf, InState)]

    def demand(self, shelf: SparesSpec) -> float:
        users = [p for p in self.system.parts if p.kind.spare == shelf.name]
        return sum(part.count * self.failures(part) for part in users)

    def lead_time(self, shelf: SparesSpec) -> float:
        return min(self.horizon, mean(shelf.lead_time) if shelf.lead_time else math.inf)

    def demand_chance(self, shelf: SparesSpec) -> float:
        """That another demand comes before an order does."""
        demand = self.demand(shelf)
        return 1 - 1 / (1 + demand * self.lead_time(shelf)) if demand else 0.0

    def _wait_chance(self, shelf: SparesSpec) -> float:
        """That a demand finds the shelf empty."""
        orders = self.demand(shelf) * self.lead_time(shelf)
        return float(gammainc(shelf.stock, orders)) if shelf.stock and orders < math.inf else 1.0

    def _speeds(self, speed: Expr, running: str | None) -> tuple[float, float]:
        """The least and the most, apart from 0 and infinity, while a unit of this component is up."""
        generator = np.random.default_rng(0)

        def tried(leaf: InState | Level) -> NDArray[np.float64]:
            low, high = 0, self._most(leaf)
            if isinstance(leaf, InState) and leaf.part == running:
                up = self.parts[leaf.part].up_states
                low, high = int(leaf.states >= up), high - leaf.states.isdisjoint(up)
            values = generator.integers(low, high, TRIED_STATES, endpoint=True).astype(float)
            # Many leaves are seldom all at an end by chance.
            values[:5] = low, high, min(low + 1, high), max(high - 1, low), self._at_start(leaf) and high
            values[5] = low + high - values[4]
            return values

        values = np.atleast_1d(evaluate(speed, cache(tried)))
        values = values[(values > 0) & (values < math.inf)]
        return (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)

    def _most(self, leaf: InState | Level) -> int:
        if isinstance(leaf, InState):
            return self.parts[leaf.part].count
        if leaf.kind == "serving":
            return next(group.active for group in self.system.groups if group.name == leaf.name)
        if leaf.kind == "stock":
            return self.shelves[leaf.name].stock
        return self.crews[leaf.name].size if leaf.name in self.crews else 1

    def _at_start(self, leaf: InState | Level) -> float:
        if isinstance(leaf, Level):
            return 1.0
        part = self.parts[leaf.part]
        return float(part.count * (part.kind.start in leaf.states))


class WorstRates(Rates):
    """Every unit wears as fast as it ever may.

    Overrating a way to fail wastes copies, which shows in a wide interval. Underrating it hides it.
    """

    def __init__(self, system: ResolvedSystem, horizon: float) -> None:
        super().__init__(system, horizon)
        self.usual = Rates(system, horizon)

    def speed(self, part: ComponentSpec) -> float:
        first, fastest = self.usual.speed(part), self.speeds(part.speed, part.name)[1]
        if fastest <= first:
            return first
        down = self.usual.failures(part) * self.outage(part)
        return max(first, min(fastest, first * MOST_DOWN / down)) if down > 0 else fastest

    def setters(self) -> set[str]:
        """The components whose state may change the speed of another."""
        found: set[str] = set()
        owners: tuple[ComponentSpec | CrewSpec, ...] = (*self.system.parts, *self.system.crews)
        for owner in owners:
            for leaf in leaves(owner.speed):
                if isinstance(leaf, Level):
                    return set(self.parts)
                found |= {leaf.part} - {owner.name} if isinstance(leaf, InState) else set()
        return found
