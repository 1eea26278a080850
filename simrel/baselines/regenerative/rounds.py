"""Episodes in which one clock starts over and over, changing nothing, while a second one runs down.

A repairman who takes vacation after vacation until the unit has failed is the usual case. The repeating clock
is a renewal process. Its rounds that begin while the other clock lasts give all that is needed.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from simrel.baselines.arrays import TINY, Floats, Ints
from simrel.baselines.budget import Budget
from simrel.baselines.graph import StateGraph, Timer
from simrel.baselines.outcome import OVERLAP, NotCovered
from simrel.baselines.regenerative import mesh
from simrel.baselines.regenerative.episode import Episodes, Totals
from simrel.baselines.regenerative.grid import HALVINGS, TimeGrid, common_spacing, extrapolate

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution

_ROUNDING = 2e-12  # relative, of a law's mean and of a sum over a grid
_MOST_CELLS = 2**21
_MOST_SMOOTH_CELLS = 600_000  # sharing a density out takes about 1 kB for each


class Rounds(Episodes):
    """Solves the stays in which one general clock starts again and again while another runs on."""

    def __init__(self, graph: StateGraph, states: Ints, steps: Ints, budget: Budget) -> None:
        super().__init__(graph, states, steps, budget)
        loops = np.flatnonzero(self.sources == self.targets)
        if len(loops) != 1 or len(self.firsts) != 1 or not self.timed.all() or not graph.steady[steps].all():
            raise NotCovered(OVERLAP)
        self._again = int(loops[0])
        self._both = int(self.sources[self._again])
        # The first round differs from the later ones in nothing but the other clock's age.
        first, later = (self._steps_of(state) for state in (self.firsts[0], self._both))
        alike = len(first) == len(later) == 2 and all(
            np.array_equal(column[steps[first]], column[steps[later]])
            for column in (graph.targets, graph.timer, graph.counts, graph.owners)
        )
        if not alike or (graph.values[states[self.firsts[0]]] != graph.values[states[self._both]]).any():
            raise NotCovered(OVERLAP)
        self._ends = int(later[later != self._again][0])
        # The round in hand is run to its end, or is dropped.
        self._waits = int(self.targets[self._ends])
        self._last = self._steps_of(self._waits)
        finishes = (self.timer[self._last] == self.timer[self._again]).all() and not self.inner[
            self._last
        ].any()
        single = np.allclose(self.weights[later], 1) and self.weights[self._last].sum() < 1.5
        if len(states) != 2 + (self._waits >= 0) or not finishes or not single or self._waits == self._both:
            raise NotCovered(OVERLAP)
        self._round, self._other = (graph.timers[self.timer[step]] for step in (self._again, self._ends))

    def _steps_of(self, state: int) -> Ints:
        own = np.flatnonzero(self.sources == state)
        return own[np.argsort(self.timer[own], kind="stable")]

    def _arrange(
        self, both: Floats, waiting: Floats, again: Floats, ends: Floats, last: Floats
    ) -> tuple[Floats, Floats]:
        stays, flows = np.zeros((len(both), len(self.states))), np.zeros((len(both), len(self.steps)))
        stays[:, self._both], flows[:, self._again], flows[:, self._ends] = both, again, ends
        if self._waits >= 0:
            stays[:, self._waits] = waiting
            flows[:, self._last] = last[:, None] * self.weights[self._last]
        return stays, flows

    def totals(self, discount: float, level: int) -> Totals:
        mean = _lasts(self._round, 0.0)
        length, both = _lasts(self._round, discount), _lasts(self._other, discount)
        surplus, error = self._surplus(discount, level, mean)
        waiting = max(both * (length / mean - 1) + surplus * length, 0.0)
        ends = self._other.law.laplace(discount / self._other.speed) if discount else 1.0
        again = both / mean + surplus - 1
        found = np.maximum([[both], [waiting], [again], [ends], [ends - discount * waiting]], 0.0)
        # The wait is a difference, which may be far smaller than its terms.
        slack = (error * length + _ROUNDING * both * (discount > 0)) * (self._waits >= 0)
        slacks = np.array([[0.0], [slack], [error], [0.0], [discount * slack]])
        # It also moves the episode's length and the chance that another follows.
        shares = slacks[[1, 4], 0] / np.maximum([both + waiting, found[4, 0]], TINY)
        return Totals(*self._arrange(*found), 1e-10 + shares.sum() / 4, self._arrange(*slacks))

    def _surplus(self, discount: float, level: int, mean: float) -> tuple[float, float]:
        """The discounted rounds that begin in time beyond their long-run rate, and the error of that."""
        law, other = self._round.law, self._other.law
        ratio = self._other.speed / self._round.speed
        end = mesh.law_edges(other, 0)[-1] / self._other.speed
        end = min(
            end,
            other.inverse_hazard(30.0 + 2 * level) / self._other.speed,
            40 / discount if discount else end,
        )
        end = max(end, 1e-9 * mean)
        atoms = law.atoms[0] / self._round.speed
        if not len(atoms):
            # The surplus has died out when the rounds have lost their beat and the longest of them is over.
            low, high = law.ppf(np.array([0.25, 0.75]))
            times = mesh.doubling(
                law.typical * max(64, 8 * (law.typical / (high - low)) ** 2), end * self._round.speed
            )
            over = times[law.sf(times) * other.sf(times * ratio) * times < 1e-13 * law.typical]
            end = min(end, over[0] * (1 + level / 2) / self._round.speed) if len(over) else end
        breaks = [time / timer.speed for timer in (self._round, self._other) for time in timer.law.breaks]
        cells = 2 ** (6 + 2 * level)
        discrete = mesh.is_discrete(law)
        if discrete:
            spacing = common_spacing(atoms, end, _MOST_CELLS)
        else:
            spacing = common_spacing(breaks, end, 4 * cells) or common_spacing(atoms, end, 4096)
        if spacing is None:
            raise NotCovered(f"the values of {law} do not fit on a grid")
        if discrete:
            grid = TimeGrid.up_to(end, spacing)
            self.budget.spend(3000 + grid.size, f"a renewal equation on {grid.size:,} points")
            begun = float(self._begun(grid, level, discount)[0].sum())
            return begun - _lasts(self._other, discount) / mean, _ROUNDING * begun
        finest = min(end / cells, 4 * mean / 2**level)
        spacing /= 2 ** max(math.ceil(math.log2(spacing / finest)), min(level, 2))
        grids = [TimeGrid.up_to(end, spacing / 2**halving) for halving in range(HALVINGS + 1)]
        what = f"a renewal equation on {grids[-1].size:,} points"
        if grids[-1].size > _MOST_SMOOTH_CELLS:
            self.budget.refuse(what)
        self.budget.spend(sum(3000 + 5 * grid.size for grid in grids), what)
        found = []
        for grid in grids:
            steady = _lasting(self._other, grid, level, discount) / mean
            # Rounds and their steady rate are cut off alike, before the grid's last and partial cell.
            found.append((self._begun(grid, level, discount)[0] - steady)[:-2].sum())
        limit = extrapolate(np.array(found))
        return float(limit.values), float(limit.errors + _ROUNDING * steady.sum())

    def _begun(self, grid: TimeGrid, level: int, discount: float) -> tuple[Floats, Floats]:
        """The rounds that begin while the other clock lasts, and the part of them that comes in atoms."""
        whole, atoms = (
            grid.restore(1 / (1 - grid.transform(part))) for part in _ending(self._round, grid, level)
        )
        # At a tie a round begins if its clock is the first to fire.
        tie = 1 - 1e-12 if self._round.rank < self._other.rank else 1 + 1e-12
        sharp = (
            atoms * self._other.law.sf(grid.times * self._other.speed * tie) * np.exp(-discount * grid.times)
        )
        sharp[0] += 1 - sharp[0] / atoms[0]  # the first round has begun in any case
        if mesh.is_discrete(self._round.law):
            return sharp, sharp
        lasting = _lasting(self._other, grid, level, discount) / grid.spacing
        lasting[0] *= 2
        return sharp + (whole - atoms) * lasting, sharp

    def spread(
        self, grid: TimeGrid, level: int, on_states: Floats, on_steps: Floats
    ) -> tuple[Floats, Floats]:
        both, rounds = _lasting(self._other, grid, level, 0.0), _lasting(self._round, grid, level, 0.0)
        found = []
        for begun, ends, round_ends, timed in zip(
            self._begun(grid, level, 0.0),
            _ending(self._other, grid, level),
            _ending(self._round, grid, level),
            (1.0, 0.0),
            strict=True,
        ):
            spectrum = grid.transform(begun)
            again = begun - (np.arange(grid.size) == 0)
            waiting = grid.restore(spectrum * grid.transform(rounds)) - both
            last = grid.restore(spectrum * grid.transform(round_ends)) - again
            stays, flows = self._arrange(both, waiting, again, ends, last)
            found.append((timed * stays @ on_states + flows @ on_steps)[:, None])
        return found[0], found[1]


def _lasts(timer: Timer, discount: float) -> float:
    """The mean discounted time for which it runs."""
    law: Distribution = timer.law
    if not math.isfinite(mean := law.mean()):
        raise NotCovered(f"the time {law} has no finite mean")
    if not discount:
        return mean / timer.speed
    return float(law.expect(lambda x: -np.expm1(-discount * x / timer.speed))) / discount


def _lasting(timer: Timer, grid: TimeGrid, level: int, discount: float) -> Floats:
    """The discounted time for which it runs, on the grid."""
    own = mesh.law_edges(timer.law, level, grid.end * timer.speed) / timer.speed
    edges = mesh.refined([own, mesh.doubling(0.25 / discount, own[-1]) if discount else own], level + 1)
    times = mesh.nodes(edges)
    weights = (
        timer.law.sf(times * timer.speed) * np.exp(-discount * times) * np.diff(edges)[:, None] * mesh.WEIGHTS
    )
    return grid.sharing(edges) @ weights.ravel()


def _ending(timer: Timer, grid: TimeGrid, level: int) -> tuple[Floats, Floats]:
    """When it runs out, on the grid, and the part that comes in atoms."""
    law = timer.law
    atoms = grid.place(law.atoms[0] / timer.speed, law.atoms[1])
    if mesh.is_discrete(law):
        return atoms, atoms
    own = mesh.law_edges(law, level, grid.end * timer.speed)
    edges = mesh.refined([own], level + 1)
    masses = mesh.masses(law, edges, own[-1])
    masses[-1] += law.sf(own[-1]) * mesh.WEIGHTS
    return atoms + grid.sharing(edges / timer.speed) @ masses.ravel(), atoms
