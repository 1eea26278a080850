"""A Markov-regenerative process: a chain of the states without memory, joined by episodes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from simrel.baselines import chains
from simrel.baselines.arrays import Bounded, Floats, Ints, Sparse
from simrel.baselines.budget import Budget
from simrel.baselines.graph import MEMORYLESS, Rewards, StateGraph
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

Found = tuple[Floats, Floats, float]  # the time in each state, the number of each step, their relative error


@dataclass(frozen=True)
class _Kernel:
    """For the episode from each state without memory: its stays, its steps, and the state that follows."""

    stays: Sparse
    flows: Sparse
    jumps: Sparse
    error: float


class RegenerativeProcess:
    def __init__(self, graph: StateGraph, budget: Budget) -> None:
        self.graph = graph
        self._budget = budget
        self._kernels: dict[tuple[float, int], _Kernel] = {}
        self._limits: dict[int, Found] = {}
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
        graph, flows = self.graph, self._limit(0)[1]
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
        error = 0.0
        for episodes in self._episodes:
            totals = episodes.totals(discount, level)
            ended = totals.flows[:, ~episodes.inner].sum(axis=1) + discount * totals.stays.sum(axis=1)
            if not (abs(ended - 1) < 1e-3).all():
                raise NotCovered(STIFF)
            for found, table, columns in (
                (stays, totals.stays, episodes.states),
                (flows, totals.flows, episodes.steps),
            ):
                rows, places = np.nonzero(table)
                found.append((table[rows, places], episodes.states[episodes.firsts[rows]], columns[places]))
            error = max(error, totals.error)
        count = len(graph.sources)
        taken = _assemble(flows, (graph.size, count))
        ending = np.flatnonzero(graph.aged[graph.targets] == 0)
        arrivals = _assemble([(np.ones(len(ending)), ending, graph.targets[ending])], (count, graph.size))
        kernel = _Kernel(_assemble(stays, (graph.size,) * 2), taken, without_loops(taken @ arrivals), error)
        self._kernels[discount, level] = kernel
        return kernel

    def _limit(self, level: int) -> Found:
        if level not in self._limits:
            kernel = self._kernel(0.0, level)
            visits, error = chains.limit(
                kernel.jumps, self.graph.start, kernel.stays.sum(axis=1), self._budget
            )
            self._limits[level] = visits @ kernel.stays, visits @ kernel.flows, error + 8 * kernel.error
        return self._limits[level]

    def _total(self, discount: float, level: int) -> Found:
        graph, kernel = self.graph, self._kernel(discount, level)
        exits = discount * kernel.stays.sum(axis=1)
        visits, error = chains.totals(kernel.jumps, exits, graph.start, self._budget)
        unbounded = any(timer.law.support[1] == np.inf for timer in graph.timers)
        if not discount and (unbounded or (graph.timer == MEMORYLESS).any()):
            # A way out whose chance was cut off with a tail, or underflowed, is not the same as none.
            possible = chains.closed_classes(without_loops(graph.matrix(graph.weights)), np.zeros(graph.size))
            if (np.isinf(visits) & (possible < 0)).any() and not self._bounded_race:
                raise NotCovered("it is infinite, or too large to compute")
        return visits @ kernel.stays, visits @ kernel.flows, error + 8 * kernel.error

    @cached_property
    def _bounded_race(self) -> bool:
        """Every step that looks impossible is so, as far as the supports of the laws show."""
        graph = self.graph
        unused = self._kernel(0.0, 0).flows.sum(axis=0) == 0
        visited = self._kernel(0.0, 0).stays.sum(axis=0) > 0
        low, high = np.array([np.array(t.law.support) / t.speed for t in graph.timers] + [(0, np.inf)])[
            graph.timer
        ].T
        deadline = np.full(graph.size, np.inf)
        np.minimum.at(deadline, graph.sources[~unused], high[~unused])
        return bool((low >= deadline[graph.sources])[unused & visited[graph.sources]].all())

    def _converged(self, rewards: Rewards, solve: Callable[[int], Found]) -> Bounded:
        """Halve the meshes until the values stand still. The last change bounds the error."""
        earlier, found = rewards.earned(*solve(0)), None
        for level in range(1, _LEVELS):
            try:
                stays, flows, error = solve(level)
            except TooLarge:
                if found is None:
                    raise
                break
            later = rewards.earned(stays, flows, error)
            with np.errstate(invalid="ignore"):
                change = np.where(later.values == earlier.values, 0.0, abs(later.values - earlier.values))
            earlier, found = later, Bounded(later.values, later.errors + change)
            if (change <= rewards.earned(stays, flows, _TOLERANCE).errors + 1e-40).all():
                break
        assert found is not None
        return found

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
