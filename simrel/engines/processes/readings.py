"""The present values of state expressions.

Each distinct subexpression is a cell, numbered after the cells that it reads. When a count changes, the
cells above it are worked out again, as far up as values keep changing.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from heapq import heappop, heappush
from operator import itemgetter
from typing import Any

from simrel.model.expressions import arithmetic
from simrel.model.expressions.terms import COMPARISON_TOLERANCE, Const, Expr, InState, Level, Op

Formula = Callable[[list[float]], float]


def _close(a: float, b: float) -> bool:
    return a == b or abs(a - b) < COMPARISON_TOLERANCE * max(abs(a), abs(b))


# The common operations on plain floats. NumPy, a hundred times slower on one number, does the others.
_OF_TWO: dict[str, Callable[[float, float], float]] = {
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "<": lambda a, b: a < b and not _close(a, b),
    "<=": lambda a, b: a < b or _close(a, b),
    "==": _close,
    "!=": lambda a, b: not _close(a, b),
    ">=": lambda a, b: a > b or _close(a, b),
    ">": lambda a, b: a > b and not _close(a, b),
}
_OF_MANY: dict[str, Callable[[Any], float]] = {"+": sum, "and": all, "or": any}
_REMEMBERED = 10_000


def operate(name: str, values: Sequence[float]) -> float:
    if name in _OF_TWO and len(values) == 2:
        return float(_OF_TWO[name](*values))
    return float(_OF_MANY[name](values) if name in _OF_MANY else arithmetic.apply(name, *values))


def _formula(name: str, cells: Sequence[int]) -> Formula:
    first, last = cells[0], cells[-1]
    if name == "not":
        return lambda values: not values[first]
    if name in _OF_TWO and len(cells) == 2:
        of_two = _OF_TWO[name]
        return lambda values: of_two(values[first], values[last])
    arguments = itemgetter(*cells) if len(cells) > 1 else lambda values: (values[first],)
    if name in _OF_MANY:
        of_many = _OF_MANY[name]
        return lambda values: of_many(arguments(values))
    known: dict[tuple[float, ...], float] = {}

    def remembered(values: list[float]) -> float:
        given = arguments(values)
        if (value := known.get(given)) is None:
            value = arithmetic.apply(name, *given)
            if len(known) * len(cells) < _REMEMBERED:
                known[given] = value
        return value

    return remembered


class ExpressionGraph:
    """The cells of a plan's expressions, which all its histories share."""

    def __init__(self) -> None:
        self.formulas: list[Formula | None] = []  # None for a count or a constant
        self.readers: list[list[int]] = []
        self.blank: list[float] = []  # the values while every count is 0
        self.levels: dict[Level, int] = {}
        self.in_state: dict[tuple[str, str], list[int]] = defaultdict(list)
        self.known: dict[Expr, int] = {}  # the cells that were asked for
        self._cells: dict[object, int] = {}

    def cell(self, expr: Expr) -> int:
        """The number of the expression's cell, which is added if it is new."""
        if expr in self.known:
            return self.known[expr]
        found: dict[int, int] = {}
        for node in arithmetic.nodes(expr):
            arguments = tuple(found[id(arg)] for arg in node.args) if isinstance(node, Op) else ()
            key = (node.name, arguments) if isinstance(node, Op) else node
            if key not in self._cells:
                self._cells[key] = self._add(node, arguments)
            found[id(node)] = self._cells[key]
        return self.known.setdefault(expr, found[id(expr)])

    def _add(self, node: Expr, arguments: tuple[int, ...]) -> int:
        cell = len(self.blank)
        formula, value = None, 0.0
        if isinstance(node, Op):
            formula = _formula(node.name, arguments)
            value = formula(self.blank)
        elif isinstance(node, Const):
            value = node.value
        elif isinstance(node, InState):
            for state in node.states:
                self.in_state[node.part, state].append(cell)
        elif isinstance(node, Level):
            self.levels[node] = cell
        else:
            raise TypeError(f"{node} is not a state expression")
        for argument in set(arguments):
            self.readers[argument].append(cell)
        self.formulas.append(formula)
        self.readers.append([])
        self.blank.append(value)
        return cell


class Readings:
    """The cells' values in one history."""

    def __init__(self, graph: ExpressionGraph) -> None:
        self.graph = graph
        self.values = graph.blank.copy()
        self._counts = [0.0] * len(self.values)
        self._stale: list[int] = []
        self._watchers: dict[int, list[Callable[[], None]]] = {}
        self._changed: list[int] = []
        self.guarded: dict[int, list[Callable[[], None]]] = {}  # to be called as soon as a cell changes

    def level(self, kind: Any, name: str = "") -> list[int]:
        """The cell of a Level, in a list that is empty if nothing reads it."""
        cell = self.graph.levels.get(Level(kind, name))
        return [] if cell is None else [cell]

    def add(self, cells: Sequence[int], change: int) -> None:
        for cell in cells:
            self._counts[cell] += change
            heappush(self._stale, cell)

    def set(self, cells: Sequence[int], value: float) -> None:
        for cell in cells:
            self._counts[cell] = value
            heappush(self._stale, cell)

    def watch(self, cell: int, watcher: Callable[[], None]) -> None:
        """Call the watcher at the end of each event in which the cell may have changed."""
        self._watchers.setdefault(cell, []).append(watcher)

    def refresh(self) -> None:
        stale, values, formulas, done = self._stale, self.values, self.graph.formulas, -1
        while stale:
            cell = heappop(stale)
            if cell == done:
                continue
            done = cell
            formula = formulas[cell]
            value = formula(values) if formula else self._counts[cell]
            if value != values[cell]:
                values[cell] = value
                for reader in self.graph.readers[cell]:
                    heappush(stale, reader)
                if cell in self._watchers:
                    self._changed.append(cell)
                for alert in self.guarded.get(cell, ()):
                    alert()

    def announce(self) -> None:
        """Call the watchers of the cells that have changed."""
        if self._stale:
            self.refresh()
        while self._changed:
            for watcher in self._watchers[self._changed.pop()]:
                watcher()
