"""A graph whose steps are all memoryless: a Markov chain in continuous time."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from simrel.baselines import chains, transient
from simrel.baselines.arrays import UNDERFLOW, Bounded, Floats
from simrel.baselines.budget import Budget
from simrel.baselines.graph import Rewards, StateGraph


class MarkovChain:
    """Solves a state graph whose steps are all memoryless."""

    periodic = False

    def __init__(self, graph: StateGraph, budget: Budget) -> None:
        self.graph = graph
        self._budget = budget
        self._rates = graph.matrix(graph.weights)

    @property
    def method(self) -> str:
        return f"Markov chain of {self.graph.extent}"

    @cached_property
    def _limit(self) -> tuple[Floats, float]:
        return chains.limit(self._rates, self.graph.start, np.ones(self.graph.size), self._budget)

    def _earned(self, rewards: Rewards, stays: Floats, error: float) -> Bounded:
        sources, rates = self.graph.sources, self.graph.weights
        found = rewards.earned(stays, stays[sources] * rates, error)
        doubts = (stays > 0) * UNDERFLOW * stays.max(where=np.isfinite(stays), initial=1.0)
        return Bounded(found.values, found.errors + rewards.sizes(doubts, doubts[sources] * rates))

    def long_run(self, rewards: Rewards) -> Bounded:
        return self._earned(rewards, *self._limit)

    def total(self, rewards: Rewards, discount: float) -> Bounded:
        exits = np.full(self.graph.size, discount)
        return self._earned(rewards, *chains.totals(self._rates, exits, self.graph.start, self._budget))

    def curves(self, rewards: Rewards, times: Floats) -> tuple[Bounded, Bounded]:
        """At each time a step's reward counts too, by the rate at which the step is taken."""
        graph = self.graph
        steps = np.arange(len(graph.sources))
        rates = sparse.csr_array((graph.weights, (graph.sources, steps)), shape=(graph.size, len(steps)))
        earning = (rewards.states + rates @ rewards.steps).tocsr()
        return transient.curves(self._rates, graph.start, earning, times, self._budget)
