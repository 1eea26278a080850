"""An episode lasts from one state without memory to the next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simrel.baselines.arrays import TINY, Floats, Ints
from simrel.baselines.budget import Budget
from simrel.baselines.graph import MEMORYLESS, StateGraph
from simrel.baselines.regenerative import mesh
from simrel.baselines.regenerative.grid import TimeGrid


@dataclass(frozen=True)
class Totals:
    """From each start: the mean time in each state and the mean number of each step, with a relative error.

    The error of a mesh is not in it: that shows when the level is raised. ``slack`` has the
    absolute errors of the stays and of the flows, where they come of a difference.
    """

    stays: Floats
    flows: Floats
    error: float = 1e-13
    slack: tuple[Floats, Floats] | None = None


class Episodes:
    """The episodes that pass through one connected set of states, and the steps out of those states."""

    def __init__(self, graph: StateGraph, states: Ints, steps: Ints, budget: Budget) -> None:
        self.graph, self.states, self.steps, self.budget = graph, states, steps, budget
        self.firsts = np.flatnonzero(graph.aged[states] == 0)  # places in states, as are sources and targets
        self.sources = np.searchsorted(states, graph.sources[steps])
        self.inner = graph.aged[graph.targets[steps]] > 0
        self.targets = np.where(self.inner, np.searchsorted(states, graph.targets[steps]), -1)
        self.weights = graph.weights[steps]
        self.timer = graph.timer[steps]
        self.timed = self.timer != MEMORYLESS

    @property
    def cut_off(self) -> float:
        """A bound on the chance of the courses that an episode's totals leave out."""
        timers = [self.graph.timers[n] for n in np.unique(self.timer[self.timed])]
        if len(timers) == len(self.states) == 1 and self.timed.all():  # however long it lasts, it ends alike
            return TINY
        return max([TINY, *(mesh.cut_off(timer.law) for timer in timers)])

    def totals(self, discount: float, level: int) -> Totals:
        raise NotImplementedError

    def spread(
        self, grid: TimeGrid, level: int, on_states: Floats, on_steps: Floats
    ) -> tuple[Floats, Floats]:
        """[grid point, start, column]: when these rewards are earned, and the part that comes in atoms."""
        raise NotImplementedError
