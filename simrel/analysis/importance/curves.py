"""Rough chances that a unit is in each state at a grid of later times, from which importances are found."""

from __future__ import annotations

import math
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from simrel.analysis.declarations import Timing, declared
from simrel.analysis.importance.rates import WorstRates, mean, mean_work
from simrel.analysis.structure_function import Count
from simrel.model.system import ComponentSpec, Graph, Plain, ResolvedSystem, Work

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution

Floats = NDArray[np.float64]

MOST_TIMES, BANDS = 24, 40
RAREST_JOB = 1e-10  # the grid ends where all jobs have ended but for this chance
YOUTH = 0.03  # of a mean life
LONGEST_WAIT = 12  # times its mean
WAITING, PLAIN_MOVE = 2, 4  # rows of a plain unit's curves: failed with no job, and just after a failure


def home(part: ComponentSpec) -> int:
    """The row of the state that its units start in."""
    return part.states.index(part.kind.start)


class Curves(WorstRates):
    """Each unit's chances to be in each state, on a grid of later times.

    ``times`` are the middles of the grid's cells, and ``widths`` their lengths.
    """

    def __init__(self, system: ResolvedSystem, horizon: float) -> None:
        super().__init__(system, horizon)
        self.jobs = [timing for timing in declared(system).times if self._is_job(timing)]
        laws = [law for law in {timing.law for timing in self.jobs} if 0 < law.typical < math.inf]
        waits = [*map(self.outage, system.parts), *map(self.lead_time, system.shelves)]
        waits += [mean(group.switch_time) for group in system.groups if group.switch_time is not None]
        waits = [time for time in waits if 0 < time < math.inf]
        low = min([horizon, *waits, *(law.typical for law in laws)]) / 4
        low = low if 0 < low < math.inf else 1.0
        tails = [float(law.isf(RAREST_JOB)) for law in laws]
        high = max([0.0, *(LONGEST_WAIT * time for time in waits), *tails])
        high = max(4 * low, min(high, horizon, 1e15 * low))
        cells = min(MOST_TIMES, 4 * math.ceil((math.log2(high / low) + 1) / 4))
        edges = np.append(0.0, np.geomspace(low, high, cells))
        self.widths, self.times = np.diff(edges), (edges[:-1] + edges[1:]) / 2
        self.step = math.log(edges[2] / edges[1])
        self._points = edges[:-1, None] + self.widths[:, None] * np.array([1, 3, 5]) / 6
        self.lasting = cache(self._lasting)
        self._chain = cache(self._transitions)

    def _is_job(self, timing: Timing) -> bool:
        if timing.purpose.startswith("transition"):
            graph = self.parts[timing.owner].kind
            edge = graph.edges[int(timing.purpose.split()[1]) - 1]
            return bool(edge.work.crews) or edge.source not in graph.up
        return timing.purpose not in ("life", "standby_life", "after", "switch_time", "lead_time")

    @np.errstate(all="ignore")
    def _lasting(self, law: Distribution) -> Floats:
        """[band, time]: the chance that a job goes on, given that it has reached the band's first age."""
        ageless = law.rate is not None or not 0 < law.typical < math.inf
        ages = law.typical * (np.sqrt(2) ** np.arange(BANDS) - 1) / 2 if not ageless else np.zeros(1)
        spent = np.append(0.0, law.cumulative_hazard(ages[1:]))
        ages, spent = ages[spent < 100], spent[spent < 100]
        later = law.cumulative_hazard(ages[:, None, None] + self._points)
        chances: Floats = np.nan_to_num(np.exp(spent[:, None, None] - later)).mean(axis=2)
        chances[:, 0] = 1.0  # however soon it ends, it has not ended yet
        return chances

    def job(self, work: Work | None) -> Floats:
        if work is None:
            return np.ones_like(self.times)
        return np.max([self.lasting(law)[0] for law in work.times], axis=0)

    def open_share(self, lasts: Floats) -> Floats:
        """The chance that something which began at any time since now still lasts."""
        return (np.cumsum(lasts * self.widths) - lasts * self.widths / 2) / self.times

    def of_count(self, count: Count) -> tuple[Floats, float]:
        """A unit's chances to be counted [state and then move, crews at work or not, time]; its mean stay."""
        part, states, gap = count
        if isinstance(part.kind, Graph):
            rows = self._of_graph(part, part.kind, states)
        else:
            rows = self._of_plain(part, part.kind, states)
        stay = self._stay(part, states, rows)
        return self._of_gap(count, rows, stay) if gap else (rows, stay)

    def _of_gap(self, count: Count, down: Floats, stay: float) -> tuple[Floats, float]:
        """From the chances to be down: each time that a unit goes down, it leaves a gap that ``lasts``."""
        part, group = count.part, self.groups[count.part.name]
        if count.gap == "switch":
            assert group.switch is not None
            mean_gap = max(stay, self.outage(self.parts[group.switch]))
            lasts = np.exp(-self.times / mean_gap)
        else:
            spares = max(1, sum(self.parts[name].count for name in group.parts) - group.active)
            mean_gap, lasts = stay, (1 - group.switch_success) ** spares * np.exp(-self.times / stay)
            if group.switch_time is not None:
                lasts = np.maximum(lasts, self.lasting(group.switch_time)[0])
                mean_gap = float(lasts @ self.widths)
        rate = down[home(part), 0, -1] / stay
        usual = np.minimum(rate * self.times * self.open_share(lasts), 0.5)
        # For as long as a unit is down, its gap is taken to have just begun.
        return np.maximum(usual, down[:, :, :1] * lasts), max(mean_gap, float(self.times[0]))

    def _of_plain(self, part: ComponentSpec, kind: Plain, states: frozenset[str]) -> Floats:
        def after(wait: float) -> Floats:
            whole = wait + mean_work(kind.repair)
            return np.maximum(self.job(kind.repair), np.exp(-self.times / whole) if wait else 0.0)

        fresh = failed = after(self.waiting(part))
        if kind.spare:
            shelf = self.shelves[kind.spare]
            failed = after(self.waiting(part) + self.lead_time(shelf))
            fresh = fresh + self.wait_chance(shelf) * (failed - fresh)
        stops = []
        if kind.tests and kind.tests.duration is not None:
            stops.append((kind.tests.every, self.lasting(kind.tests.duration)[0]))
        if kind.preventive:
            stops.append(
                (kind.preventive.age or kind.preventive.every or math.inf, self.job(kind.preventive.work))
            )
        is_failed, is_stopped = float("failed" in states), float("maintenance" in states)
        # Row 0 is for units at home, and row 1 for the seasoned ones among them.
        rate = np.full((2, len(self.times)), self.failures(part))
        if self.starts_new(part):
            rate[0] = self._when_new(part, kind)
        rate = is_failed * np.minimum(rate, 1e6 / self.times[0])
        stopping = is_stopped * sum(self.open_share(lasts) / every for every, lasts in stops)
        odds = (rate * self.open_share(fresh) + stopping) * self.times
        good = odds / (1 + odds)
        stopped = np.max([good[1], *(is_stopped * lasts for _, lasts in stops)], axis=0)
        free = np.array([*good, is_failed * failed, stopped, is_failed * fresh])
        free[2:] = np.maximum(free[2:], good[0])  # a unit that is back may fail again
        frozen = free.copy()
        if kind.repair and kind.repair.crews:
            frozen[:2] = np.maximum(good, -np.expm1(-rate * self.times))
            frozen[3] = np.maximum(frozen[3], frozen[0])
            frozen[[2, 4]] = np.maximum(is_failed, good[0])
        return np.stack([free, frozen], axis=1)

    def starts_new(self, part: ComponentSpec) -> bool:
        """Whether its units take over from cold standby as new, and that changes their hazard."""
        group, kind = self.groups.get(part.name), part.kind
        if not group or group.switch_back or part.dormancy or not kind.life or kind.standby_life:
            return False
        return not kind.after_repair and kind.life.rate is None and 0 < mean(kind.life) < math.inf

    def youth(self, part: ComponentSpec) -> float:
        """Up to what age such a unit counts as new, if others may be serving beside it; else 0."""
        if part.kind.life and self.starts_new(part) and self.groups[part.name].active > 1:
            return YOUTH * mean(part.kind.life)
        return 0.0

    def _stay(self, part: ComponentSpec, states: frozenset[str], rows: Floats) -> float:
        """A unit's mean stay in these states: its last chance to be there, over its rate of coming."""
        kind = part.kind
        if isinstance(kind, Plain):
            chance, entering = rows[1, 0, -1], rows[1, 0, 0]
        else:
            chain = self._chain(kind, self.wear(part), self.shocks(part), self.stall(part))[0]
            last, inside = chain[-1, kind.states.index(kind.start)], np.isin(kind.states, list(states))
            chance = last[inside].sum()
            entering = (last[~inside] * chain[0][~inside][:, inside].sum(axis=1)).sum()
        stay = chance / entering * self.times[0] if entering > 0 else math.inf
        return float(min(max(stay, self.times[0]), self.times[-1]))

    def _when_new(self, part: ComponentSpec, kind: Plain) -> Floats:
        """A new unit's mean rate of failure up to each time."""
        ages = np.minimum(self.times * self.wear(part), mean(kind.life))
        return np.asarray(kind.life.cdf(ages) / ages * self.wear(part) + self.shocks(part))

    def _of_graph(self, part: ComponentSpec, graph: Graph, states: frozenset[str]) -> Floats:
        inside = np.array([state in states for state in graph.states], float)
        chains = self._chain(graph, self.wear(part), self.shocks(part), self.stall(part))
        rows = np.clip((chains * inside).sum(axis=-1), 0.0, 1.0).transpose(2, 0, 1)
        for edge in graph.edges:  # a job's own law has the tail that the chain lacks
            if edge.source in states and sum(other.source == edge.source for other in graph.edges) == 1:
                row = rows[graph.states.index(edge.source)]
                row[:] = np.maximum(row, self.job(edge.work))
        moves = [
            sum(
                chance * rows[graph.states.index(to)] for to, chance in zip(e.targets, e.chances, strict=True)
            )
            for e in graph.edges
        ]
        return np.array([*rows, *moves])

    def _transitions(self, graph: Graph, wear: float, shocks: float, stall: float) -> Floats:
        """[crews at work or not, time, from, to], as if every time were exponential."""
        place = graph.states.index
        rates = np.zeros((2, len(graph.states), len(graph.states)))
        for edge in graph.edges:
            rate = min(self.rate(edge.work.times[0]) * (wear if edge.wear else 1.0), 10 / self.times[0])
            rate = rate / (1 + rate * stall) if edge.work.crews else rate
            for target, chance in zip(edge.targets, edge.chances, strict=True):
                rates[: 1 if edge.work.crews else 2, place(edge.source), place(target)] += rate * chance
        for state in graph.up if graph.failed else ():
            rates[:, place(state), place(graph.failed or "")] += min(shocks, 10 / self.times[0])
        rates -= rates.sum(axis=2)[:, :, None] * np.eye(len(graph.states))
        # Rounded, as the last bits of the linear algebra may differ with its threads.
        return (
            np.nan_to_num(expm(rates[:, None] * self.times[:, None, None])).astype(np.float32).astype(float)
        )
