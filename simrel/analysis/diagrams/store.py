"""The nodes of binary decision diagrams, and the logic on them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simrel.analysis.diagrams import kernel

FALSE, TRUE = 0, 1
TOO_LARGE = "the system's structure is too intricate for a decision diagram"
MOST_NODES = 2**26  # which take 1.5 GB
CALL_STEPS = 25  # a call from Python takes about as long as so many steps


class Unfit(Exception):
    """Why a model has no diagram, or why splitting cannot serve it."""


@dataclass(frozen=True)
class Diagram:
    """One function: its ``nodes`` as in ``kernel``, and its ``root``, which is a constant or the last."""

    nodes: Any
    root: int

    def chances(self, weights: Any) -> Any:
        """[case, it holds or not], from the chances [case, variable, false or true]."""
        if self.root in (FALSE, TRUE):
            return np.tile([self.root, 1.0 - self.root], (len(weights), 1))
        found = kernel.fast(kernel.weigh)(self.nodes, np.ascontiguousarray(weights))
        return found[:, ::-1] if self.root & 1 else found


class Store:
    """Functions of variables 0, 1, …, tested in that order. Each is a number, and ``f ^ 1`` its negation.

    It raises Unfit after so many ``steps``, of which ten million take about a second.
    """

    def __init__(self, variables: int, steps: float) -> None:
        self.used = np.array([2, int(steps)])
        self.nodes = np.array([[kernel.LAST, 0, 0]] * 2, np.int32)
        self._stack = np.empty((variables + 2, 6), np.int64)
        self._grow(2**12)

    def _grow(self, size: int) -> None:
        if size > MOST_NODES:
            raise Unfit(TOO_LARGE)
        nodes, self.nodes = self.nodes, np.empty((size, 3), np.int32)
        self.nodes[: len(nodes)] = nodes
        slots, memo = np.zeros(2 * size, np.int32), np.zeros((size // 2, 3), np.int32)
        kernel.fast(kernel.rehash)(self.nodes, slots, self.used[0])
        self._tables = self.nodes, slots, memo, self.used, self._stack

    def spend(self, steps: int) -> None:
        self.used[1] -= steps
        if self.used[1] < 0:
            raise Unfit(TOO_LARGE)

    def call(self, function: Any, *arguments: Any) -> int:
        """A function of the kernel, with as many rows as it needs."""
        self.spend(CALL_STEPS)
        while True:
            # Many steps for few rows mean that the memo is too small, and results are being found again.
            held = max(0, int(self.used[1]) - 8 * len(self.nodes))
            self.used[1] -= held
            found = kernel.fast(function)(*self._tables, *arguments)
            self.spend(-held)
            if found >= 0:
                return int(found)
            self._grow(len(self.nodes) * (4 if len(self.nodes) < 2**22 else 2))

    def variable(self, number: int) -> int:
        return self.call(kernel.conjoin, number, -1)

    def both(self, f: int, g: int) -> int:
        f, g = min(f, g), max(f, g)
        return f * g if f in (FALSE, TRUE) else self.call(kernel.conjoin, f, g)

    def all_of(self, functions: Iterable[int]) -> int:
        """Those whose first variable comes last go first, so that a long series is not copied each time."""
        found = TRUE
        for function in sorted(functions, key=lambda f: -self.nodes[f >> 1, 0]):
            found = self.both(found, function)
        return found

    def any_of(self, functions: Iterable[int]) -> int:
        return self.all_of(function ^ 1 for function in functions) ^ 1

    def diagram(self, function: int) -> Diagram:
        nodes = kernel.fast(kernel.extract)(self.nodes, function)
        return Diagram(nodes, function if function in (FALSE, TRUE) else 2 * len(nodes) - 2 + (function & 1))
