"""A model's states and the steps between them, and what every solver of such a graph offers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from simrel.baselines.arrays import Bounded, Flags, Floats, Ints, Sparse
from simrel.baselines.chains import reachable

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution
    from simrel.model.system import ResolvedSystem

MEMORYLESS = -1


def causes(system: ResolvedSystem) -> tuple[str, ...]:
    """The names of the components, then of the shocks."""
    return (*(part.name for part in system.parts), *(shock.name for shock in system.shocks))


@dataclass(frozen=True)
class Timer:
    """A running clock whose law has a memory. Of those that end together the lowest ``rank`` is first."""

    law: Distribution
    speed: float
    rank: int


@dataclass(frozen=True)
class StateGraph:
    """States, then steps. A memoryless step's weight is its rate.

    The weight of a timer's step is its chance, times the number of such timers that run in the source.
    """

    start: Floats  # [state]: the chance to start there
    values: Floats  # [state, expression]
    aged: Ints  # [state]: how many clocks with a memory have run for a while
    young: Ints  # [state]: how many run and have only just begun
    sources: Ints
    targets: Ints
    weights: Floats
    timer: Ints  # [step]: its place in timers, or MEMORYLESS
    steady: Flags  # [step]: every clock with a memory that has run, and lives on, keeps its speed
    counts: Floats  # [step, counted]
    owners: Ints  # [step]: the component or shock whose clock fires, as a place in causes(), or -1
    # [step]: None, or for each further event of the same instant the values before it and its owner
    instants: NDArray[np.object_]
    timers: tuple[Timer, ...] = ()
    opening: Floats | None = None  # [counted]: the mean counts of the events at time 0, if there are such
    details: tuple[tuple[str, ...], ...] = ()  # [state]: in words, if labels were asked for

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def extent(self) -> str:
        return f"{self.size:,} state{'s' * (self.size != 1)}"

    def matrix(self, data: Floats) -> Sparse:
        """A number for each step, summed by source and target."""
        found = sparse.csr_array((data, (self.sources, self.targets)), shape=(self.size, self.size))
        found.eliminate_zeros()
        return found

    def until(self, ending: Flags, ended: Flags) -> StateGraph:
        """The graph in which these steps, and a start in these states, lead to a last state that is final."""
        last = self.size
        whole = replace(
            self,
            start=np.append(self.start * ~ended, self.start[ended].sum()),
            targets=np.where(ending, last, self.targets),
        )
        kept = reachable(whole.matrix(whole.weights), whole.start > 0)
        kept[last] = True
        place, steps = np.cumsum(kept) - 1, kept[self.sources]
        return replace(
            self,
            start=whole.start[kept],
            values=np.vstack([self.values, np.zeros(self.values.shape[1])])[kept],
            aged=np.append(self.aged, 0)[kept],
            young=np.append(self.young, 0)[kept],
            sources=place[self.sources[steps]],
            targets=place[whole.targets[steps]],
            weights=self.weights[steps],
            timer=self.timer[steps],
            steady=(self.steady | ending)[steps],
            counts=self.counts[steps],
            owners=self.owners[steps],
            instants=self.instants[steps],
        )


@dataclass(frozen=True)
class Rewards:
    """Columns of what is earned for each unit of time in a state, and at each step."""

    states: Sparse
    steps: Sparse

    @classmethod
    def of(cls, states: Floats, steps: Floats) -> Rewards:
        """A column for each of ``states``, then one for each of ``steps``."""
        return cls(
            sparse.csr_array(np.hstack([states, np.zeros((len(states), steps.shape[1]))])),
            sparse.csr_array(np.hstack([np.zeros((len(steps), states.shape[1])), steps])),
        )

    def earned(self, stays: Floats, flows: Floats, error: float) -> Bounded:
        """What these times in the states and numbers of steps earn, if they have this relative error."""
        values = stays @ self.states + flows @ self.steps
        return Bounded(values, self.sizes(stays, flows) * (error + 1e-14))

    def sizes(self, stays: Floats, flows: Floats) -> Floats:
        """The same with every reward taken as positive, and 0 for what is infinite."""
        sizes = stays @ abs(self.states) + flows @ abs(self.steps)
        return np.where(np.isfinite(sizes), sizes, 0.0)


class Process(Protocol):
    """A graph made ready to solve. Any method may raise NotCovered."""

    graph: StateGraph

    @property
    def method(self) -> str: ...

    @property
    def periodic(self) -> bool:
        """Whether the long run may keep to a fixed beat."""

    def long_run(self, rewards: Rewards) -> Bounded:
        """The earnings for each unit of time."""

    def total(self, rewards: Rewards, discount: float) -> Bounded:
        """All earnings, discounted at a rate that may be 0."""

    def curves(self, rewards: Rewards, times: Floats) -> tuple[Bounded, Bounded]:
        """[time, column]: what the states earn at each time, and all earnings up to and including it."""
