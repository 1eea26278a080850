"""The minimal cut sets of a system, as a zero-suppressed decision diagram that need not list them."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np

from simrel.analysis.diagrams import kernel
from simrel.analysis.diagrams.building import Reading, build
from simrel.analysis.diagrams.store import Store
from simrel.model.expressions.arithmetic import leaves, substituted
from simrel.model.expressions.terms import Const, Expr, InState, Level, Op
from simrel.model.resolve.crew_lint import as_new
from simrel.model.system import ResolvedSystem

Unit = tuple[str, int]  # a component, and a number from 0


class CutSets:
    """The least sets of units whose failure, with all else as at the start, makes `up` false.

    ``units`` are those that `up` reads. ``fixed`` is what it reads besides, which keeps its starting value.
    """

    def __init__(self, system: ResolvedSystem, steps: float) -> None:
        self._parts, self._system = {part.name: part for part in system.parts}, system
        self._start, self._served = as_new(system, {}), dict[Expr, Reading]()
        down = Op("not", (substituted(system.up, self._without_groups),))
        self.fixed = [
            leaf for leaf in leaves(down) if all(len(values) == 1 for _, values in self._read(leaf))
        ]
        built = build(down, self._read, steps)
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

    def _without_groups(self, leaf: Expr) -> Expr:
        """Any good unit serves while the switch is up. Otherwise only those do that served at the start."""
        if not isinstance(leaf, Level) or leaf.kind != "serving":
            return leaf
        group = next(own for own in self._system.groups if own.name == leaf.name)
        good = tuple(InState(name, self._parts[name].up_states) for name in group.parts)
        served = Op("min", (Const(group.active), Op("+", good)))
        if group.switch is None:
            return served
        self._served[leaf] = [term for own in good for term in self._read(own)][: group.active]
        return Op("if", (InState(group.switch, self._parts[group.switch].up_states), served, leaf))

    def _read(self, leaf: Expr) -> Reading:
        if leaf in self._served:
            return self._served[leaf]
        if not isinstance(leaf, InState):
            return [(leaf, [float(self._start(leaf))])]
        part = self._parts[leaf.part]
        down = [state for state in part.states if state not in part.up_states]
        good = [state for state in (part.kind.start, *part.states) if state in part.up_states]
        cases = [part.kind.start]
        if down and good and not (part.auxiliary and part.kind.start in down):
            cases = [good[0], part.kind.failed or down[0]]
        return [((part.name, n), [float(state in leaf.states) for state in cases]) for n in range(part.count)]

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
