"""A regenerative process at given times: its Markov renewal equation, solved on finer and finer grids."""

from __future__ import annotations

import math

import numpy as np

from simrel.baselines.arrays import Bounded, Floats
from simrel.baselines.budget import Budget
from simrel.baselines.graph import MEMORYLESS, Rewards, StateGraph
from simrel.baselines.outcome import LOOP, NotCovered, TooLarge
from simrel.baselines.regenerative import mesh
from simrel.baselines.regenerative.episode import Episodes
from simrel.baselines.regenerative.grid import HALVINGS, TimeGrid, common_spacing, extrapolate

_TOLERANCE = 1e-8
_NOISE = 1e-12  # of the transforms, as a share of a column's largest value
_MOST_CELLS = 2**14  # on the coarsest grid
_MOST_NUMBERS = 6e6  # in one array on the finest
_MARGIN = 2  # an extrapolation's own estimate of its error can fall a little short
_CLEAR_CELLS = 4
_MOST_TERMS = 4  # each term of a sum makes its kink smoother


def curves(
    graph: StateGraph, episodes: list[Episodes], rewards: Rewards, times: Floats, budget: Budget
) -> tuple[Bounded, Bounded]:
    equation = _Equation(graph, episodes, rewards, budget)
    values, errors = np.zeros((2, len(times), 2, rewards.states.shape[1]))
    atoms, breaks = equation.atoms, equation.breaks
    left = np.ones(len(times), dtype=bool)
    while left.any():
        # Times of one magnitude share a grid if they fit on it with the laws' breaks, or at least atoms.
        end = times[left].max()
        band, last = left & (times >= end / 16), times == end
        for chosen, points in ((band, breaks), (last, breaks), (band, atoms), (last, atoms)):
            most = _MOST_CELLS if points is atoms else _MOST_CELLS // 8
            if spacing := common_spacing([*times[chosen], *points], end, most):
                break
        try:
            found = equation.at(times[chosen], spacing)
            values[chosen], errors[chosen] = found.values[:, :, :-1], found.errors[:, :, :-1]
        except NotCovered:
            # A time that is too far off must not cost the others their values.
            errors[chosen] = np.inf
            if np.isinf(errors).all():
                raise
        left &= ~chosen
    return Bounded(values[:, 0], errors[:, 0]), Bounded(values[:, 1], errors[:, 1])


def _nearest_miss(points: list[float], spacing: float, end: float) -> float:
    """How near the points up to ``end`` come to a multiple of the spacing without being one."""
    gaps = ((abs(math.remainder(point, spacing)), point) for point in points if point <= end)
    return min((gap for gap, point in gaps if gap > 1e-12 * point), default=math.inf)


def _sums(breaks: list[float], end: float) -> list[float]:
    """Where times that follow each other have kinks: the sums of a few breaks, as far as they are few."""
    own = np.unique([point for point in breaks if 0 < point <= end])
    found = own
    for _ in range(_MOST_TERMS - 1):
        if len(found) * len(own) > 1e5:
            break
        found = np.union1d(found, found[:, None] + own)
        found = found[found <= end]
    return list(found)


class _Equation:
    """The Markov renewal equation on one grid of times."""

    def __init__(self, graph: StateGraph, episodes: list[Episodes], rewards: Rewards, budget: Budget) -> None:
        self._graph, self._episodes, self._budget = graph, episodes, budget
        self.atoms = [time / timer.speed for timer in graph.timers for time in timer.law.atoms[0]]
        self.breaks = [time / timer.speed for timer in graph.timers for time in timer.law.breaks]
        self._firsts = np.flatnonzero(graph.aged == 0)
        self._width = len(self._firsts) + 3 * (rewards.states.shape[1] + 1)
        budget.spend(len(graph.sources) * self._width, f"a renewal equation of {len(self._firsts):,} states")
        # A last column holds the total chance, which shows how rounding has built up over the episodes.
        states = np.column_stack([rewards.states.toarray(), np.ones(graph.size)])
        steps = np.column_stack([rewards.steps.toarray(), np.zeros(len(graph.sources))])
        self._values, self._most_on_steps = states, abs(steps).max(axis=0, initial=0.0)
        # Columns: the next episode; what states earn; what steps earn; how a step changes what states earn.
        follows = 1.0 * (graph.targets[:, None] == self._firsts)
        self._on_states = np.hstack(
            [np.zeros((graph.size, len(self._firsts))), states, 0 * states, 0 * states]
        )
        self._on_steps = np.hstack([follows, 0 * steps, steps, states[graph.targets] - states[graph.sources]])
        self._final = np.setdiff1d(self._firsts, graph.sources)

    def _narrowest(self) -> float:
        """The least spread of any random time. A coarser grid could smooth away a real beat."""
        graph = self._graph
        smooth = [timer for timer in graph.timers if not mesh.is_discrete(timer.law)]
        spreads = [np.ptp(timer.law.ppf(np.array([0.05, 0.95]))) / timer.speed / 3 for timer in smooth]
        return min([*filter(None, spreads), *1 / graph.weights[graph.timer == MEMORYLESS]], default=math.inf)

    def at(self, times: Floats, spacing: float | None) -> Bounded:
        if not times.any():
            values = self.solve(times, min([time for time in self.atoms if time > 0], default=1.0) / 8, 0)[0]
            return Bounded(values, 1e-12 * abs(values))
        if not spacing:
            raise NotCovered(f"time {times.max():.12g} and the model's fixed times do not fit on one grid")
        return self._converge(times, spacing)

    def _converge(self, times: Floats, spacing: float) -> Bounded:
        end = times.max()
        # A jump or a kink that misses a time by less than a cell looks as if it were at that time, on every
        # grid alike. So the finest grid must clear the next atom, and a break that is too near adds an error.
        next_atom = min((time for time in self.atoms if time > end * (1 + 1e-12)), default=math.inf)
        nearest_break = _nearest_miss(self.breaks, spacing, 1.01 * end)
        kinks = [
            point for point in _sums(self.breaks, 1.01 * end) if _nearest_miss([point], spacing, point) < end
        ]
        if self.atoms:  # they carry a kink on to any point of the grid
            nearest_break = min(nearest_break, _nearest_miss(kinks, spacing, 1.01 * end))
        elif kinks:
            nearest_break = min(nearest_break, *(abs(np.array(kinks) - time).min() for time in times))
        wanted = min(end / 128, 8 * self._narrowest(), (next_atom - end) * 2**HALVINGS / _CLEAR_CELLS)
        spacing /= 2 ** max(0, math.ceil(math.log2(spacing / wanted)))
        self._afford(TimeGrid.up_to(end, spacing / 2**HALVINGS), 0.0)
        rough, sizes = self.solve(times, spacing, 1)
        for level in range(2, 5):
            sequence = [self.solve(times, spacing, level)[0]]
            meshing, rough = abs(sequence[0] - rough), sequence[0]
            if (meshing <= _TOLERANCE * abs(rough) + _NOISE * sizes).all():
                break
        found = None
        while True:
            try:
                sequence.append(self.solve(times, spacing / 2 ** len(sequence), level)[0])
            except TooLarge:
                if found is None:
                    raise
                break
            if len(sequence) > HALVINGS:
                found = extrapolate(np.array(sequence[-HALVINGS - 1 :]))
                if nearest_break < _CLEAR_CELLS * spacing / 2 ** (len(sequence) - 1):
                    found = Bounded(found.values, found.errors + 3 * abs(found.values - sequence[-1]))
                if (found.errors <= _TOLERANCE * abs(found.values) + _NOISE * sizes).all():
                    break
        drift = 2 * abs(found.values[:, :1, -1:] - 1) * abs(found.values)
        errors = _MARGIN * found.errors + meshing + drift + _NOISE * sizes + self._unseen(end)
        return Bounded(found.values, errors)

    def _unseen(self, end: float) -> Floats:
        """[now or so far, column]: a bound on what is earned in courses that were cut off or underflowed."""
        graph = self._graph
        smooth = [timer for timer in graph.timers if not mesh.is_discrete(timer.law)]
        begun = [timer.law for timer in smooth if timer.law.support[0] < end * timer.speed]
        if not begun and (graph.timer != MEMORYLESS).all():
            return np.zeros(1)
        chance = 1e4 * max([1e-44, *map(mesh.cut_off, begun)])
        states, steps = abs(self._values).max(axis=0), self._most_on_steps
        return chance * np.array([states, states * end + steps])

    def _afford(self, grid: TimeGrid, share: float) -> None:
        count = len(self._firsts)
        what = f"a renewal equation of {count:,} states on {grid.size:,} points"
        work = 5000 * len(self._episodes) + grid.size * (
            3 * count + 0.3 * count * self._width + 0.003 * count**3
        )
        if grid.size * count * self._width > _MOST_NUMBERS or work > self._budget.left:
            self._budget.refuse(what)
        self._budget.spend(share * work, what)

    def solve(self, times: Floats, spacing: float, level: int) -> tuple[Floats, Floats]:
        """[time, now or so far, column] on one grid, and the largest that each is up to the last time."""
        grid, count = TimeGrid.up_to(times.max(), spacing), len(self._firsts)
        self._afford(grid, 1.0)
        whole, atoms = np.zeros((2, grid.size, count, self._width))
        for part in self._episodes:
            rows = np.searchsorted(self._firsts, part.states[part.firsts])
            whole[:, rows], atoms[:, rows] = part.spread(
                grid, level, self._on_states[part.states], self._on_steps[part.steps]
            )
        lasting = np.append(spacing / 2, np.full(grid.size - 1, spacing))
        whole[:, np.searchsorted(self._firsts, self._final)] = (
            lasting[:, None, None] * self._on_states[self._final]
        )
        columns = self._values.shape[1]
        stays, steps = np.split(self._renew(grid, whole[:, :, : count + 2 * columns]), 2, axis=1)
        if self.atoms:
            _, counted, jumps = np.split(self._renew(grid, atoms), 3, axis=1)
        else:
            counted = jumps = np.zeros(stays.shape)
        # A grid point holds as much from after its time as from before, but all of its atoms.
        now = stays / spacing + jumps / 2
        so_far = np.cumsum(stays + steps, axis=0) - (stays + steps - counted) / 2 - jumps * spacing / 4
        now[0], so_far[0] = self._graph.start @ self._values + jumps[0], counted[0]
        found = np.stack([now, so_far], axis=1)[:-2]
        return found[np.rint(times / spacing).astype(int)], abs(found).max(axis=0)

    def _renew(self, grid: TimeGrid, episodes: Floats) -> Floats:
        """What all episodes earn, one after the other from the start."""
        count = len(self._firsts)
        spectrum = grid.transform(episodes)
        system = np.eye(count) - spectrum[:, :, :count].transpose(0, 2, 1)
        try:
            begun = np.linalg.solve(system, self._graph.start[self._firsts][None, :, None])
        except np.linalg.LinAlgError:
            raise NotCovered(LOOP) from None
        return grid.restore((begun * spectrum[:, :, count:]).sum(axis=1))
