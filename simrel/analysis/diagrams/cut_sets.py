"""The minimal cut sets of a system, as a zero-suppressed decision diagram that need not list them."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np

from simrel.analysis.diagrams import kernel
from simrel.analysis.diagrams.building import build
from simrel.analysis.diagrams.store import Store
from simrel.analysis.unit_failures import UnitFailures
from simrel.model.expressions.arithmetic import leaves
from simrel.model.expressions.terms import Op
from simrel.model.system import ResolvedSystem

Unit = tuple[str, int]  # a component, and a number from 0


class CutSets:
    """The least sets of units whose failure, with all else as at the start, makes `up` false.

    ``units`` are those that `up` reads. ``fixed`` is what it reads besides, which keeps its starting value.
    """

    def __init__(self, system: ResolvedSystem, steps: float) -> None:
        units = UnitFailures(system)
        down = Op("not", (units.written_out(system.up),))
        self.fixed = [
            leaf for leaf in leaves(down) if all(len(values) == 1 for _, values in units.read(leaf))
        ]
        built = build(down, units.read, steps)
        self.units: list[Any] = [unit for unit, place in built.places.items() if place]
        source, root = built.diagram.nodes, built.diagram.root
        families = np.zeros(2 * len(source), np.int64)
        families[1], wanted = 1, np.array([root])
        while len(wanted := wanted[(wanted > 1) & (families[wanted] == 0)]):
            families[wanted] = kernel.FULL
            wanted = np.unique(source[wanted >> 1, 1:] ^ (wanted & 1)[:, None])
        store = Store(len(self.units), steps)
        store.call(kernel.minimal, source, families)
        self._root, self._nodes = int(families[root]), store.nodes[: store.used[0]]
        reached, rows = np.zeros(len(self._nodes), bool), np.array([self._root])
        while len(rows := rows[~reached[rows] & (rows > 1)]):
            reached[rows] = True
            rows = np.unique(self._nodes[rows, 1:])
        rows = np.flatnonzero(reached)
        rows = rows[np.argsort(-self._nodes[rows, 0], kind="stable")]
        self._levels = np.split(
            rows, np.flatnonzero(np.diff(self._nodes[rows, 0])) + 1
        )  # the last unit first

    def orders(self) -> dict[int, int]:
        """How many there are of each size."""
        width = self._summed(0).bit_length() + 1  # one whole number holds them all, in so many bits each
        packed = self._summed(width)
        found = (
            (size, packed >> (size * width) & ((1 << width) - 1))
            for size in range(packed.bit_length() // width + 1)
        )
        return {size: number for size, number in found if number}

    def _summed(self, shift: int) -> int:
        sums = np.zeros(len(self._nodes), object)
        sums[1] = 1
        for rows in self._levels:
            sums[rows] = sums[self._nodes[rows, 1]] + (sums[self._nodes[rows, 2]] << shift)
        return int(sums[self._root])

    def likeliest(self, chances: Mapping[str, float]) -> Iterator[list[Unit]]:
        """All, by the product of their components' chances, and then by size."""
        with np.errstate(divide="ignore"):
            costs = np.minimum(-np.log([chances[name] for name, _ in self.units]), 1e4)
        costs = np.round(costs * 2**26) + 1  # whole numbers, so that equal sums are equal
        least = np.zeros(len(self._nodes))
        least[0] = np.inf
        for rows in self._levels:
            variables, low, high = self._nodes[rows].T
            least[rows] = np.minimum(least[low], costs[variables] + least[high])
        latest = count(0, -1)  # of equals, go on with the one in hand
        waiting: list[Any] = [(least[self._root], 0, self._root, ())] * bool(self._root)
        while waiting:
            cost, _, row, taken = heapq.heappop(waiting)
            if row == 1:
                yield [self.units[n] for n in taken]
                continue
            (variable, low, high), cost = self._nodes[row].tolist(), cost - least[row]
            if low:
                heapq.heappush(waiting, (cost + least[low], next(latest), low, taken))
            heapq.heappush(
                waiting, (cost + costs[variable] + least[high], next(latest), high, (*taken, variable))
            )
