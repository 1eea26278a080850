"""Episodes whose clocks with a memory all began together, beside any memoryless steps.

Their ages are then known from the time since the start, so the states form a Markov chain whose rates, the
hazards, change with time. Its equation is solved on a mesh by the discontinuous Galerkin method, which is
stable however stiff the rates are. One clock alone may change its speed: its age then stands in for time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csgraph

from simrel.baselines.arrays import Flags, Floats
from simrel.baselines.graph import Timer
from simrel.baselines.outcome import STIFF, NotCovered
from simrel.baselines.regenerative import mesh
from simrel.baselines.regenerative.episode import Episodes, Totals
from simrel.baselines.regenerative.grid import TimeGrid

_ENTRY, _EXIT = mesh.basis(np.array([0.0, 1.0]))
_DERIVATIVE = mesh.WEIGHTS[:, None] * mesh.SLOPES + np.outer(_ENTRY, _ENTRY)
_MOST_NUMBERS = 4e7


@dataclass(frozen=True)
class _Course:
    """One general clock of a race, over time."""

    edges: Floats
    stays: Floats  # [panel, node, start, state]: the time that the node stands for
    hazards: Floats  # [panel, node, timer], for each unit of time
    moments: Floats  # of the atoms
    jumps: Floats  # [atom, start, step]


class Race(Episodes):
    """Solves the stays in which general clocks that began together race each other."""

    @cached_property
    def steady(self) -> bool:
        return bool(self.graph.steady[self.steps].all())

    @cached_property
    def runners(self) -> list[tuple[Timer, Flags]]:
        """Each timer, in the order in which ties are broken, and which steps are its own."""
        used = np.unique(self.timer[self.timed])
        found = sorted(((self.graph.timers[n], self.timer == n) for n in used), key=lambda pair: pair[0].rank)
        return found if self.steady else [(replace(found[0][0], speed=1.0), self.timed)]

    @cached_property
    def pace(self) -> Floats:
        """How fast the mesh's axis passes in each state."""
        if self.steady:
            return np.ones(len(self.states))
        found = np.zeros(len(self.states))
        found[self.sources[self.timed]] = [self.graph.timers[n].speed for n in self.timer[self.timed]]
        return found

    @cached_property
    def _courses(self) -> dict[tuple[int, float], _Course]:
        return {}

    def generator(self, chosen: Flags) -> Floats:
        found = np.zeros((len(self.states),) * 2)
        moves = chosen & (self.targets != self.sources)
        np.add.at(found, (self.sources[moves], self.sources[moves]), -self.weights[moves])
        moves &= self.inner
        np.add.at(found, (self.sources[moves], self.targets[moves]), self.weights[moves])
        return found

    def work(self, level: int) -> float:
        """About what one level costs."""
        return 150 * max(len(self.runners), 1) * 2**level * self._panel_work

    @property
    def _panel_work(self) -> float:
        unknowns = mesh.ORDER * len(self.states)
        return 20 + 0.02 * unknowns**2 + 4e-5 * unknowns**3

    def totals(self, discount: float, level: int) -> Totals:
        if len(self.states) == 1 and self.timed.all() and not discount and self.weights.sum() < 1.5:
            timer = self.graph.timers[self.timer[0]]
            if not np.isfinite(mean := timer.law.mean()):
                raise NotCovered(f"the time {timer.law} has no finite mean")
            return Totals(np.array([[mean / timer.speed]]), self.weights[None], 1e-12)
        course = self._follow(discount, level)
        stays = course.stays.sum(axis=(0, 1))
        flows = stays[:, self.sources] * self.weights * ~self.timed + course.jumps.sum(axis=0)
        fired = np.tensordot(course.hazards, course.stays, axes=((0, 1), (0, 1))) * self.pace
        for own, (_, steps) in zip(fired, self.runners, strict=True):
            flows += own[:, self.sources] * self.weights * steps
        return Totals(np.maximum(stays, 0.0), np.maximum(flows, 0.0))

    def spread(
        self, grid: TimeGrid, level: int, on_states: Floats, on_steps: Floats
    ) -> tuple[Floats, Floats]:
        if not self.steady:
            raise NotCovered("it depends on time, and a clock with a memory pauses or changes its speed")
        early = any(mesh.is_early(timer.law, grid.end * timer.speed) for timer, _ in self.runners)
        until = grid.end if early else math.inf
        if (level, until) not in self._courses:
            self._courses[level, until] = self._follow(0.0, level, until)
        course = self._courses[level, until]

        def by_state(steps: Flags) -> Floats:
            found = np.zeros(on_states.shape)
            np.add.at(found, self.sources[steps], self.weights[steps, None] * on_steps[steps])
            return found

        earned = course.stays @ (on_states + by_state(~self.timed))
        for n, (_, steps) in enumerate(self.runners):
            earned += course.hazards[:, :, n, None, None] * (course.stays @ by_state(steps))
        atoms = grid.place(course.moments, course.jumps @ on_steps)
        smooth = grid.sharing(course.edges) @ earned.reshape(-1, atoms[0].size)
        return smooth.reshape(atoms.shape) + atoms, atoms

    def _layout(
        self, rates: Floats, level: int, until: float
    ) -> tuple[Floats, list[float], list[tuple[float, int, float]]]:
        """The mesh, where each timer's law ends, and the atoms as (time, timer, chance) in their order."""
        own = [mesh.law_edges(timer.law, level, until * timer.speed) for timer, _ in self.runners]
        parts = [edges / timer.speed for edges, (timer, _) in zip(own, self.runners, strict=True)]
        atoms = []
        for n, (timer, steps) in enumerate(self.runners):
            times = timer.law.atoms[0] / timer.speed
            if len(times) and np.bincount(self.sources[steps], self.weights[steps]).max() > 1.5:
                raise NotCovered(f"several times {timer.law} run side by side, and can end at one instant")
            atoms += [
                (time, n, chance)
                for time, chance in zip(times, mesh.discrete_hazards(timer.law), strict=True)
            ]
            if not mesh.is_discrete(timer.law):
                atoms += [(parts[n][-1], n, 1.0)] * len(self.states)  # the cut-off tail ends at once
        atoms.sort()
        for n in range(1, len(atoms)):
            if atoms[n][0] <= atoms[n - 1][0] * (1 + 1e-12):
                atoms[n] = (atoms[n - 1][0], *atoms[n][1:])
        atoms.sort()
        running = self.pace > 0
        fastest = (-rates.diagonal()[running] / self.pace[running]).max()
        end = max(part[-1] for part in parts) if parts else (90 + 15 * level) / fastest
        if fastest:
            # Memoryless steps start a transient of their own at the start and after each break of a law.
            breaks = [np.array(timer.law.breaks) / timer.speed for timer, _ in self.runners]
            origins = np.unique(np.concatenate([[0.0, end], *breaks]))
            origins = origins[origins <= end]
            parts += [a + mesh.doubling(0.25 / fastest, b - a) for a, b in pairwise(origins)]
        return mesh.refined([*parts, np.array([end])], level), [edges[-1] for edges in own], atoms

    def _follow(self, discount: float, level: int, until: float = math.inf) -> _Course:
        size, starts = len(self.states), len(self.firsts)
        what = "integrating over its times with a memory"
        self.budget.spend(2000 * (1 + len(self.runners)) + 0.5 * self.work(level), what)
        rates = self.generator(~self.timed) - discount * np.eye(size)
        edges, ends, atoms = self._layout(rates, level, until)
        widths = np.diff(edges)
        kept = len(widths) * mesh.ORDER * (size * starts + len(self.runners)) + len(atoms) * starts * len(
            self.steps
        )
        if kept > _MOST_NUMBERS:
            self.budget.refuse(what)
        extra = len(widths) * self._panel_work - 0.5 * self.work(level)
        self.budget.spend(max(extra, 0) + 0.15 * kept + 30 * len(atoms), what)
        hazards = np.zeros((len(widths), mesh.ORDER, len(self.runners)))
        firings = np.zeros((len(self.runners), size, size))
        for n, (timer, steps) in enumerate(self.runners):
            hazards[:, :, n] = mesh.hazards(timer.law, edges * timer.speed, ends[n])
            firings[n] = self.pace[:, None] * self.generator(steps)
        # Rounding must not put anything in a state that cannot be reached.
        links = np.abs(rates) + np.abs(firings).sum(axis=0)
        possible = np.isfinite(csgraph.shortest_path(1.0 * (links > 0), unweighted=True))

        stays = np.empty((len(widths), mesh.ORDER, starts, size))
        jumps = np.zeros((len(atoms), starts, len(self.steps)))
        chances = np.eye(size)[self.firsts]
        done = 0
        batch = max(1, 2**21 // (mesh.ORDER * size) ** 2)
        for panel, edge in enumerate(edges):
            while done < len(atoms) and atoms[done][0] <= edge:
                jumps[done] = self._fire(chances, *atoms[done][1:])
                done += 1
            if panel == len(widths):
                break
            if panel % batch == 0:
                chosen = slice(panel, panel + batch)
                moves = widths[chosen, None, None, None] * rates + np.tensordot(hazards[chosen], firings, 1)
                responses = self._responses(moves) * possible
                onward = np.tensordot(_EXIT, responses, axes=(0, 1)) * self.pace
            stays[panel] = chances @ responses[panel % batch]
            chances = chances @ onward[panel % batch]
        stays *= (widths[:, None] * mesh.WEIGHTS)[:, :, None, None]
        if not np.isfinite(stays).all():
            raise NotCovered(STIFF)
        return _Course(edges, stays, hazards / widths[:, None, None], np.array([a[0] for a in atoms]), jumps)

    def _responses(self, moves: Floats) -> Floats:
        """[panel, node, state at the panel's start, state]: the chances, over the state's pace."""
        panels, order, size, _ = moves.shape
        system = np.tile(np.kron(_DERIVATIVE, np.diag(self.pace)), (panels, 1, 1))
        blocks = system.reshape(panels, order, size, order, size)
        for node in range(order):
            blocks[:, node, :, node, :] -= mesh.WEIGHTS[node] * moves[:, node].transpose(0, 2, 1)
        try:
            solved = np.linalg.solve(system, np.kron(_ENTRY[:, None], np.eye(size))[None])
        except np.linalg.LinAlgError:
            raise NotCovered(STIFF) from None
        return solved.reshape(panels, order, size, size).transpose(0, 1, 3, 2)

    def _fire(self, chances: Floats, runner: int, chance: float) -> Floats:
        """Let a timer run out with this chance. Moves ``chances`` on, and returns the flow of each step."""
        weights = self.weights * self.runners[runner][1]
        several = np.bincount(self.sources, weights, len(self.states))
        flows = chance * chances[:, self.sources] * weights / np.maximum(several, 1.0)[self.sources]
        chances[:, several > 0] *= 1 - chance
        np.add.at(chances.T, self.targets[self.inner], flows.T[self.inner])
        return flows
