"""An expression as a decision diagram with a layer for each independent subsystem.

A node stands for all that the earlier layers have left open: the partial results of the operations that still
wait for an argument. A sum of capacities thus becomes a convolution, and a shared component is read once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simrel.baselines.arrays import Floats, Ints
from simrel.baselines.budget import Budget
from simrel.baselines.outcome import TooLarge
from simrel.model.expressions.arithmetic import apply, evaluate, leaves, nodes
from simrel.model.expressions.terms import Const, Expr, Op

_RUNNING = ("+", "*", "min", "max", "and", "or")  # can take their arguments one at a time
_WHAT = "combining the independent subsystems"
_MOST_NUMBERS = 6e7


@dataclass(frozen=True)
class Layer:
    """The values of a subsystem's leaves, with a row for each case, and its moves between cases."""

    leaves: Sequence[Expr]
    cases: Floats
    before: Ints
    after: Ints


class _Sums:
    """Adds up the columns of an array by these labels, dropping those below 0."""

    def __init__(self, labels: Ints) -> None:
        order = np.argsort(labels, kind="stable")
        self._order = order[labels[order] >= 0]
        self._firsts = np.flatnonzero(np.diff(labels[self._order], prepend=-1))

    def __call__(self, terms: Floats) -> Floats:
        return (
            np.add.reduceat(terms[:, self._order], self._firsts, axis=1) if len(self._order) else terms[:, :0]
        )


def _products(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


class SubsystemDiagram:
    """A leaf that is in several layers is the sum of its values there. ``values`` are the last nodes'."""

    def __init__(self, expr: Expr, layers: Sequence[Layer], budget: Budget) -> None:
        self._layers, self._budget, self._root = layers, budget, expr
        self._users: dict[Expr, list[tuple[Op, int]]] = defaultdict(list)
        self._missing: dict[Expr, int] = defaultdict(int)
        self._open: dict[Any, Floats] = {}
        self._constants: dict[tuple[Op, int], float] = {}
        self._link(expr)
        read = set(leaves(expr))
        for layer in layers:
            for leaf in read.intersection(layer.leaves):
                self._missing[leaf] += 1
        self._next: list[Ints] = []
        width = 1
        for layer in layers:
            count = width * len(layer.cases)
            self._afford(count * (len(self._open) + 2), 0.25)
            self._open = {key: np.repeat(column, len(layer.cases)) for key, column in self._open.items()}
            for leaf, column in zip(layer.leaves, layer.cases.T, strict=True):
                if leaf in read:
                    self._feed(leaf, np.tile(column, width))
            following, firsts = np.zeros(count, np.int64), np.zeros(1, np.int64)
            for column in self._open.values():
                own = np.unique(column, return_inverse=True)[1]
                _, firsts, following = np.unique(
                    following * count + own, return_index=True, return_inverse=True
                )
            self._open = {key: column[firsts] for key, column in self._open.items()}
            self._next.append(following.reshape(width, -1))
            width = len(firsts)
        self.values = self._open[None] if read else np.array([evaluate(expr, float)])
        self._sums = [_Sums(following.ravel()) for following in self._next]
        self._pairs: list[_Sums] = []
        self._ends = np.zeros((2, 0), np.int64)

    def _link(self, expr: Expr) -> None:
        constant: dict[Expr, float] = {}
        for node in dict.fromkeys(nodes(expr)):
            if isinstance(node, Const):
                constant[node] = node.value
            elif isinstance(node, Op) and all(arg in constant for arg in node.args):
                constant[node] = apply(node.name, *(constant[arg] for arg in node.args))
            elif isinstance(node, Op):
                for place, arg in enumerate(node.args):
                    if arg in constant:
                        self._constants[node, place] = constant[arg]
                    else:
                        self._users[arg].append((node, place))
                        self._missing[node] += 1

    def _afford(self, numbers: float, cost: float) -> None:
        if numbers > _MOST_NUMBERS:
            raise TooLarge(f"{_WHAT} is past the limit on memory")
        self._budget.spend(40 + cost * numbers, _WHAT)

    def _feed(self, leaf: Expr, column: Floats) -> None:
        """Pass a leaf's value up, through every operation for which it was the last that was missing."""
        arrivals: list[tuple[Expr, int, Floats]] = [(leaf, 0, column)]
        while arrivals:
            node, place, column = arrivals.pop()
            self._afford(len(column), 0.01)
            name = node.name if isinstance(node, Op) else "+"
            if name not in _RUNNING:
                self._open[node, place] = column
            else:
                self._open[node] = apply(name, self._open[node], column) if node in self._open else column
            self._missing[node] -= 1
            if self._missing[node]:
                continue
            if not isinstance(node, Op):
                value = self._open.pop(node)
            else:
                keys = [(node, n) for n in range(len(node.args))]
                given = [self._constants[key] for key in keys if key in self._constants]
                if name in _RUNNING:
                    value = apply(name, self._open.pop(node), *given)
                else:
                    value = apply(
                        name, *(self._open.pop(k) if k in self._open else self._constants[k] for k in keys)
                    )
            if node == self._root:
                self._open[None] = value
            arrivals += [(user, n, value) for user, n in self._users[node]]

    def chances(self, chances: Sequence[Floats]) -> Floats:
        """[row, value], from each layer's [row, case]."""
        found = np.ones((len(chances[0]) if chances else 1, 1))
        for sums, own in zip(self._sums, chances, strict=True):
            self._afford(found.size * own.shape[1], 0.02)
            found = sums(_products(found, own))
        return found

    def changes(self, chances: Sequence[Floats], rates: Sequence[Floats]) -> tuple[Floats, Floats, Floats]:
        """The value before and after each kind of change, and [row, change] its rate.

        One subsystem moves while the others stay as they are. A pair of nodes follows the two sides of such a
        move until they meet or end, so that a rare change is a sum of positive terms.
        """
        if not self._pairs:
            self._pair()
        found = np.ones((len(chances[0]) if chances else 1, 1))
        moving = found[:, :0]
        for sums, pairs, own, moves in zip(self._sums, self._pairs, chances, rates, strict=True):
            self._afford((found.size + moving.size) * (own.shape[1] + moves.shape[1]), 0.02)
            moving = pairs(np.hstack([_products(moving, own), _products(found, moves)]))
            found = sums(_products(found, own))
        return self.values[self._ends[0]], self.values[self._ends[1]], moving

    def _pair(self) -> None:
        pairs, ends = [], self._ends
        for layer, following in zip(self._layers, self._next, strict=True):
            self._afford(ends.shape[1] * following.shape[1] + len(following) * len(layer.before), 0.25)
            before, after = (
                np.concatenate([following[side].ravel(), following[:, cases].ravel()])
                for side, cases in zip(ends, (layer.before, layer.after), strict=True)
            )
            apart, labels = before != after, np.full(len(before), -1)
            codes, labels[apart] = np.unique((before * following.size + after)[apart], return_inverse=True)
            ends = np.array(np.divmod(codes, following.size))
            pairs.append(_Sums(labels))
        self._pairs, self._ends = pairs, ends
