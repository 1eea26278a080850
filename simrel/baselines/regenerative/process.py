"""A Markov-regenerative process: a chain of the states without memory, joined by episodes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from simrel.baselines import chains
from simrel.baselines.arrays import TINY, Bounded, Flags, Floats, Ints, Sparse
from simrel.baselines.budget import Budget
from simrel.baselines.graph import Rewards, StateGraph
from simrel.baselines.outcome import STIFF, NotCovered, TooLarge
from simrel.baselines.regenerative import curves
from simrel.baselines.regenerative.episode import Episodes
from simrel.baselines.regenerative.lone import LoneClock
from simrel.baselines.regenerative.race import Race
from simrel.baselines.regenerative.rounds import Rounds
from simrel.baselines.stationary import without_loops

_TOLERANCE = 2e-9
_LEVELS = 6
_MANY_STATES = 10


@dataclass(frozen=True)
class _Found:
    """The time in each state and the number of each step, with a relative error and absolute ones."""

    stays: Floats
    flows: Floats
    error: float
    slack: tuple[Floats, Floats]


@dataclass(frozen=True)
class _Kernel:
    """For the episode from each state without memory: its stays, its steps, and the state that follows."""

    stays: Sparse
    flows: Sparse
    jumps: Sparse
    error: float
    slack: tuple[Sparse, Sparse]


class RegenerativeProcess:
    """Solves a state graph with general clocks, as a Markov regenerative process."""

    def __init__(self, graph: StateGraph, budget: Budget) -> None:
        self.graph = graph
        self._budget = budget
        self._kernels: dict[tuple[float, int], _Kernel] = {}
        self._limits: dict[int, _Found] = {}
        self._plain = (graph.aged == 0) & (graph.young == 0)
        inner = graph.aged[graph.targets] > 0
        _, labels = csgraph.connected_components(graph.matrix(1.0 * inner), connection="weak")
        timed = np.flatnonzero(~self._plain)
        steps = np.flatnonzero(~self._plain[graph.sources])
        own_steps = _grouped(steps, labels[graph.sources[steps]])
        self._episodes = [
            self._episodes_of(states, own_steps[label])
            for label, states in _grouped(timed, labels[timed]).items()
        ]

    def _episodes_of(self, states: Ints, steps: Ints) -> Episodes:
        graph = self.graph
        self._budget.spend(500, f"solving episodes of {graph.size:,} states")
        aged, young = graph.aged[states], graph.young[states]
        if (aged * young).any():
            return Rounds(graph, states, steps, self._budget)
        alone = (aged + young).max() == 1
        if not alone and not graph.steady[steps].all():
            raise NotCovered(
                "times that are not exponential or phase-type run side by side, and pause or change speed"
            )
        race = (LoneClock if alone and len(states) > _MANY_STATES else Race)(
            graph, states, steps, self._budget
        )
        if not race.steady:
            links = sparse.csr_array(
                (np.ones(race.inner.sum()), (race.sources[race.inner], race.targets[race.inner])),
                (len(states),) * 2,
            )
            exits = np.bincount(race.sources[~race.inner], minlength=len(states))
            if (chains.closed_classes(links, exits) >= 0).any():
                raise NotCovered("a clock with a memory may stand still for ever")
        return race

    @property
    def method(self) -> str:
        kind = "Markov-regenerative" if self.graph.aged.any() else "semi-Markov"
        return f"{kind} process of {self.graph.extent}"

    @property
    def periodic(self) -> bool:
        # An episode that can end at a time with a density takes its class off any fixed beat.
        graph, flows = self.graph, self._limit(0).flows
        smooth = np.array([not len(timer.law.atoms[0]) for timer in graph.timers] + [True])[graph.timer]
        _, labels = csgraph.connected_components(graph.matrix(flows), connection="strong")
        loosened = labels[graph.sources[(flows > 0) & smooth & (graph.aged[graph.targets] == 0)]]
        return not np.isin(labels[graph.sources[flows > 0]], loosened).all()

    def _kernel(self, discount: float, level: int) -> _Kernel:
        if (discount, level) in self._kernels:
            return self._kernels[discount, level]
        graph = self.graph
        self._budget.spend(4000 + len(graph.sources), f"solving a process of {graph.size:,} states")
        plain, steps = np.flatnonzero(self._plain), np.flatnonzero(self._plain[graph.sources])
        outflow = np.bincount(graph.sources[steps], graph.weights[steps], graph.size) + discount
        waits = 1 / np.where(outflow > 0, outflow, 1.0)  # a final state is visited once in each unit of time
        stays = [(waits[plain], plain, plain)]
        flows = [(graph.weights[steps] * waits[graph.sources[steps]], graph.sources[steps], steps)]
        loose_stays, loose_flows = ([(np.zeros(0), plain[:0], plain[:0])] for _ in range(2))
        error = 0.0
        for episodes in self._episodes:
            totals = episodes.totals(discount, level)
            ended = totals.flows[:, ~episodes.inner].sum(axis=1) + discount * totals.stays.sum(axis=1)
            if not (abs(ended - 1) < 1e-3).all():
                raise NotCovered(STIFF)
            for found, table, columns in zip(
                (stays, flows, loose_stays, loose_flows),
                (totals.stays, totals.flows, *(totals.slack or ())),
                (episodes.states, episodes.steps) * 2,
                strict=False,
            ):
                rows, places = np.nonzero(table)
                found.append((table[rows, places], episodes.states[episodes.firsts[rows]], columns[places]))
            error = max(error, totals.error)
        count = len(graph.sources)
        taken = _assemble(flows, (graph.size, count))
        ending = np.flatnonzero(graph.aged[graph.targets] == 0)
        arrivals = _assemble([(np.ones(len(ending)), ending, graph.targets[ending])], (count, graph.size))
        jumps = without_loops(taken @ arrivals)
        slack = _assemble(loose_stays, (graph.size,) * 2), _assemble(loose_flows, taken.shape)
        kernel = _Kernel(_assemble(stays, (graph.size,) * 2), taken, jumps, error, slack)
        self._kernels[discount, level] = kernel
        return kernel

    def _cut_short(self, visits: Floats) -> float:
        """A generous bound on how many of these episodes took a course that was cut off."""
        chance = max((episodes.cut_off for episodes in self._episodes), default=TINY)
        return float(100 * chance * visits.sum(where=np.isfinite(visits)))

    def _found(self, kernel: _Kernel, visits: Floats, error: float, possible: Flags) -> _Found:
        """A course that was cut off may have been through any of the ``possible`` states."""
        lost = self._cut_short(visits) * possible
        slack = (
            visits @ kernel.slack[0] + lost * kernel.stays.sum(axis=1).max(),
            visits @ kernel.slack[1] + lost[self.graph.sources] * self._possible(kernel),
        )
        return _Found(visits @ kernel.stays, visits @ kernel.flows, error + 8 * kernel.error, slack)

    def _limit(self, level: int) -> _Found:
        if level not in self._limits:
            kernel = self._kernel(0.0, level)
            visits, error = chains.limit(
                kernel.jumps, self.graph.start, kernel.stays.sum(axis=1), self._budget
            )
            reached, closed = self._structure(kernel)
            if level and ((visits > 0) & ~closed).any() and self._unseen(kernel).any():
                raise NotCovered("its long run turns on an event that is too rare to compute")
            self._limits[level] = self._found(kernel, visits, error, reached & closed)
        return self._limits[level]

    def _total(self, discount: float, level: int) -> _Found:
        graph, kernel = self.graph, self._kernel(discount, level)
        exits = discount * kernel.stays.sum(axis=1)
        visits, error = chains.totals(kernel.jumps, exits, graph.start, self._budget)
        reached, closed = self._structure(kernel)
        if not discount:
            if (np.isinf(visits) & ~closed).any() and self._unseen(kernel).any():
                raise NotCovered("it is infinite, or too large to compute")
            error += self._cut_short(visits)  # any of them might have been the last
        return self._found(kernel, visits, error, reached)

    def _unseen(self, kernel: _Kernel) -> Flags:
        """The steps that were never taken, though the supports of the laws do not rule them out.

        A chance that was cut off with a tail, or underflowed, is not the same as none.
        """
        graph = self.graph
        unused = kernel.flows.sum(axis=0) == 0
        supports = [np.array(timer.law.support) / timer.speed for timer in graph.timers]
        low, high = np.array([*supports, (0, np.inf)])[graph.timer].T
        if np.isfinite(high).all():
            return np.zeros(len(unused), dtype=bool)
        deadline = np.full(graph.size, np.inf)
        np.minimum.at(deadline, graph.sources[~unused], high[~unused])
        return unused & (low < deadline[graph.sources]) & (kernel.stays.sum(axis=0) > 0)[graph.sources]

    def _possible(self, kernel: _Kernel) -> Flags:
        unvisited = kernel.stays.sum(axis=0) == 0
        return (kernel.flows.sum(axis=0) > 0) | self._unseen(kernel) | unvisited[self.graph.sources]

    def _structure(self, kernel: _Kernel) -> tuple[Flags, Flags]:
        """The states that can be reached, and those in closed classes, by steps that are not ruled out."""
        graph = self.graph
        links = without_loops(graph.matrix(1.0 * self._possible(kernel)))
        closed = chains.closed_classes(links, np.zeros(graph.size)) >= 0
        return chains.reachable(links, graph.start > 0), closed

    def _converged(self, rewards: Rewards, solve: Callable[[int], _Found]) -> Bounded:
        """Halve the meshes until the values stand still. The last change bounds the error."""
        found = solve(0)
        later, change = rewards.earned(found.stays, found.flows, found.error), None
        for level in range(1, _LEVELS):
            try:
                found = solve(level)
            except TooLarge:
                if change is None:
                    raise
                break
            earlier, later = later, rewards.earned(found.stays, found.flows, found.error)
            with np.errstate(invalid="ignore"):
                change = np.where(later.values == earlier.values, 0.0, abs(later.values - earlier.values))
            if (change <= _TOLERANCE * rewards.sizes(found.stays, found.flows) + 1e-40).all():
                break
        return Bounded(later.values, later.errors + change + rewards.sizes(*found.slack))

    def long_run(self, rewards: Rewards) -> Bounded:
        return self._converged(rewards, self._limit)

    def total(self, rewards: Rewards, discount: float) -> Bounded:
        return self._converged(rewards, lambda level: self._total(discount, level))

    def curves(self, rewards: Rewards, times: Floats) -> tuple[Bounded, Bounded]:
        graph = self.graph
        moving = self._plain[graph.sources]
        waits = _grouped(np.flatnonzero(moving), graph.sources[moving])
        races = [Race(graph, np.array([state]), steps, self._budget) for state, steps in waits.items()]
        return curves.curves(graph, [*self._episodes, *races], rewards, times, self._budget)


def _grouped(items: Ints, labels: Ints) -> dict[int, Ints]:
    order = np.argsort(labels, kind="stable")
    found, firsts = np.unique(labels[order], return_index=True)
    return dict(zip(found.tolist(), np.split(items[order], firsts[1:]), strict=False))


def _assemble(parts: list[tuple[Floats, Ints, Ints]], shape: tuple[int, int]) -> Sparse:
    data, rows, columns = (np.concatenate(column) for column in zip(*parts, strict=True))
    return sparse.csr_array((data, (rows, columns)), shape=shape)
