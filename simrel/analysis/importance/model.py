"""A rough model of the whole system, in which units are independent: what a chance to be down is worth."""

from __future__ import annotations

import numpy as np

from simrel.analysis.declarations import declared
from simrel.analysis.importance.curves import WAITING, Curves, Floats, home
from simrel.analysis.importance.rates import MOST_DOWN
from simrel.analysis.structure_function import StructureDiagram, Unfit
from simrel.model.system import ResolvedSystem, SparesSpec

FAILURE_WEIGHT = 0.5  # in the importance, of being down over a span of time that grows by e
MOST_STRETCH = 3  # times the unavailability


class ImportanceModel:
    """The system's structure and its units' curves. ``weights`` turn chances to be down into an importance.

    ``background`` is the importance while every unit is in its first state.
    """

    def __init__(self, system: ResolvedSystem, horizon: float) -> None:
        if moved := declared(system).moved:
            raise Unfit(f"it cannot tell what the rules do to {min(moved)}")
        self.diagram, self.curves = StructureDiagram(system), Curves(system, horizon)
        curves, counts = self.curves, self.diagram.counts
        found = [curves.of_count(count) for count in counts]
        self.rows, self.stays = [rows for rows, _ in found], [stay for _, stay in found]
        down_time = self._mean_down_time()
        # So a rare, long outage that matters to the unavailability gets as much effort as the frequent ones.
        self.weights = curves.widths / down_time + FAILURE_WEIGHT * curves.step
        self._stretch(down_time)
        self.background = float((self.weights * self.diagram.chance_down(self.good)).sum()) * (1 + 1e-6)

    @property
    def good(self) -> list[Floats]:
        """For each count, the chances of a unit at home."""
        return [rows[home(count.part), 0] for count, rows in zip(self.diagram.counts, self.rows, strict=True)]

    def _stretch(self, length: float) -> None:
        """Take brief stays to last as long as an outage, so that the failures which they cause count in full.

        That overrates where several must overlap, so they are stretched no further than can be afforded.
        """
        good, times = self.good, self.curves.times
        most = MOST_STRETCH * self.weights @ (self.diagram.chance_down(good) + np.zeros_like(times))
        while length > 2 * min(self.stays, default=length):
            least = [
                np.minimum(own[-1] * np.minimum(times, length) / stay, MOST_DOWN) * (length > 2 * stay)
                for own, stay in zip(good, self.stays, strict=True)
            ]
            if self.weights @ self.diagram.chance_down(list(map(np.maximum, good, least))) <= most:
                self.rows = list(map(np.maximum, self.rows, least))
                return
            length /= 4

    def shortage(self, shelf: SparesSpec) -> dict[str, float]:
        """A wait is as important as the worst user's, while the other users' failures wait too."""
        curves, counts = self.curves, self.diagram.counts
        users = [n for n, own in enumerate(counts) if own.part.kind.spare == shelf.name]
        chances = list(self.good)
        for n in users:
            odds = (
                curves.failures(counts[n].part) * curves.open_share(self.rows[n][WAITING, 0]) * curves.times
            )
            chances[n] = np.maximum(chances[n], np.minimum(odds, 1.0))
        importances = [
            self.weights @ self.diagram.chance_down(chances, n, self.rows[n][WAITING, 0]) for n in users
        ]
        importance = max(0.0, max(importances, default=0.0) - self.background)
        return {"importance": importance, "chance": curves.demand_chance(shelf)}

    def _mean_down_time(self) -> float:
        """The unavailability over the frequency of failure, of independent units and of each shock."""
        curves, counts, stays = self.curves, self.diagram.counts, self.stays
        shortest = min(stays, default=float(curves.times[0]))
        down = frequency = 0.0
        for shock in (None, *curves.system.shocks):
            hit = [shock.probability if shock and count.part.name in shock.hits else 0.0 for count in counts]
            # The second of each pair has shrunk by what units that come back do in a little time.
            chances = [
                (good[-1] + p * (1 - good[-1])) * np.array([1, 1 - 1e-3 * shortest / stay])
                for good, p, stay in zip(self.good, hit, stays, strict=True)
            ]
            now, soon = self.diagram.chance_down(chances) + np.zeros(2)
            leaving = max(now - soon, 0.0) / (1e-3 * shortest)
            share = (
                min(1.0, curves.rate(shock.after) * now / leaving) if shock and leaving else float(not shock)
            )
            down, frequency = down + share * now, frequency + share * leaving
        return min(down / frequency, float(curves.times[-1])) if frequency else shortest
