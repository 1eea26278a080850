"""One independent subsystem, solved for what the rest of the system can see of it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse, special

from simrel.analysis.declarations import declared
from simrel.analysis.independence import Subsystem
from simrel.baselines.arrays import Floats, Ints
from simrel.baselines.budget import Budget
from simrel.baselines.graph import Rewards, StateGraph, causes
from simrel.baselines.independent.diagram import Layer
from simrel.baselines.outcome import NotCovered
from simrel.baselines.statespace import explore
from simrel.baselines.whole import process_of
from simrel.model.distributions import Distribution
from simrel.model.expressions.terms import Entries, Expr, InState
from simrel.model.system import ComponentSpec, Plain


def _sorted(read: Sequence[Expr | Entries]) -> tuple[list[Expr], list[Entries]]:
    values = [leaf for leaf in read if not isinstance(leaf, Entries)]
    return values, [leaf for leaf in read if isinstance(leaf, Entries)]


def _moves(graph: StateGraph) -> tuple[Floats, Ints, Ints, Ints]:
    """The distinct rows of values, which of them each state has, and each change between them with its step.

    A change is (before, after, owner). A step makes several if it passes through states that last no time.
    """
    passed = [(step, *instant) for step in np.flatnonzero(graph.instants) for instant in graph.instants[step]]
    table = np.vstack([graph.values, *(row for _, row, _ in passed)])
    cases, case_of = np.unique(table, axis=0, return_inverse=True)
    case_of, passing = np.split(case_of.ravel(), [graph.size])
    steps = np.append(np.arange(len(graph.sources)), [step for step, _, _ in passed]).astype(int)
    owners = np.append(graph.owners, [owner for _, _, owner in passed]).astype(int)
    order = np.argsort(steps, kind="stable")
    steps, before = steps[order], np.append(case_of[graph.sources], passing)[order]
    after = np.where(np.diff(steps, append=-1) != 0, case_of[graph.targets[steps]], np.roll(before, -1))
    return (
        cases,
        case_of,
        np.column_stack([before, after, owners[order]])[before != after],
        steps[before != after],
    )


class Piece:
    """What is seen of a subsystem: the ``cases`` of its leaves' values, and its ``moves`` between them.

    Its tables have a column for each case's chance, each move's rate, and each rate of entries. Their upper
    half holds values, and the lower half upper bounds on them.

    Copies of a subsystem with two cases make one binomial layer. Otherwise the layer ``repeats``.
    """

    long_run: Floats
    periodic: bool
    method: str
    states: int

    def __init__(
        self, subsystem: Subsystem, read: Sequence[Expr | Entries], cases: Floats, moves: Ints, budget: Budget
    ) -> None:
        self.copies, self._budget = subsystem.copies, budget
        names = causes(subsystem.system)
        self.name = names[0] if names else ""
        values, self._entries = _sorted(read)
        self._causes = np.array([*names, None])[moves[:, 2]]
        self._cases, self._moves = slice(len(cases)), slice(len(cases), len(cases) + len(moves))
        self._binomial = self.copies > 1 and len(cases) == 2
        self.repeats = 1 if self._binomial else self.copies
        before, after = moves[:, 0], moves[:, 1]
        if self._binomial:
            counts = np.arange(self.copies + 1)[:, None]
            cases = (self.copies - counts) * cases[0] + counts * cases[1]
            before, after = (counts[:-1] + before).ravel(), (counts[:-1] + after).ravel()
        self.layer = Layer(values, cases, before, after)

    def chances(self, table: Floats) -> Floats:
        """Of the layer's cases."""
        return self._how_many(table, self.copies) if self._binomial else table[:, self._cases]

    def rates(self, table: Floats, cause: str | None) -> Floats:
        """Of the layer's moves: all, or those that this component or shock sets off."""
        own = table[:, self._moves] * (cause is None or self._causes == cause)
        if not self._binomial:
            return own
        others = self._how_many(table, self.copies - 1)
        return self.copies * (others[:, :, None] * own[:, None, :]).reshape(len(table), -1)

    def entry_rates(self, table: Floats, entries: Entries) -> Floats:
        return self.copies * table[:, self._moves.stop + self._entries.index(entries)]

    def _how_many(self, table: Floats, copies: int) -> Floats:
        """The chance that each number of so many copies is in the second case."""
        what = f"combining {self.copies:,} independent units"
        if len(table) * copies > 1e7:
            self._budget.refuse(what)
        self._budget.spend(0.1 * len(table) * copies, what)
        counts = np.arange(copies + 1)
        ways = -np.log(copies + 1) - special.betaln(counts + 1, copies - counts + 1)
        return np.exp(
            ways + special.xlogy(copies - counts, table[:, :1]) + special.xlogy(counts, table[:, 1:2])
        )


class Explored(Piece):
    """Any subsystem, by way of its state graph."""

    def __init__(self, subsystem: Subsystem, read: Sequence[Expr | Entries], budget: Budget) -> None:
        graph = explore(subsystem.one_copy, *_sorted(read), budget)
        budget.spend(3000 + 3 * len(graph.sources), "solving the independent subsystems")
        self.process = process_of(graph, budget)
        self.method, self.states = self.process.method, graph.size
        cases, case_of, changes, steps = _moves(graph)
        moves, move_of = np.unique(changes, axis=0, return_inverse=True)
        super().__init__(subsystem, read, cases, moves, budget)
        width = self._moves.stop + len(self._entries)
        rows, columns = np.nonzero(graph.counts)
        places = np.append(steps, rows), np.append(len(cases) + move_of.ravel(), self._moves.stop + columns)
        on_states = np.ones(graph.size), (np.arange(graph.size), case_of)
        on_steps = np.append(np.ones(len(steps)), graph.counts[rows, columns]), places
        self._rewards = Rewards(
            sparse.csr_array(on_states, (graph.size, width)),
            sparse.csr_array(on_steps, (len(graph.sources), width)),
        )
        self._curves: dict[bytes, Floats] = {}

    @cached_property
    def long_run(self) -> Floats:  # type: ignore[override]
        found = self.process.long_run(self._rewards)
        return np.array([found.values, found.values + found.errors])

    @cached_property
    def periodic(self) -> bool:  # type: ignore[override]
        return self.process.periodic

    def at(self, times: Floats) -> Floats:
        if times.tobytes() not in self._curves:
            found = self.process.curves(self._rewards, times)[0]
            values = np.maximum(found.values, 0.0)
            self._curves[times.tobytes()] = np.vstack([values, values + found.errors])
        return self._curves[times.tobytes()]


class Alternating(Piece):
    """The long run of a unit that has a life, a repair and nothing else: an alternating renewal process.

    A plant may have thousands, so their formula stands in for a search of their two states.
    """

    method, states = "alternating renewal process", 2

    def __init__(self, subsystem: Subsystem, read: Sequence[Expr | Entries], budget: Budget) -> None:
        budget.spend(150, "solving the independent subsystems")
        laws = self.laws(subsystem)
        means = np.array([law.mean() for law in laws])
        if not 0 < means.sum() < np.inf:
            raise NotCovered("a unit's cycle has no length, or no finite mean")
        values, entries = _sorted(read)
        turns = ("working", "failed")
        cases = [[isinstance(leaf, InState) and state in leaf.states for leaf in values] for state in turns]
        super().__init__(subsystem, read, np.array(cases, float), np.array([[0, 1, 0], [1, 0, 0]]), budget)
        table = np.array([*means, 1, 1, *(entered.state in turns for entered in entries)]) / means.sum()
        # An error in a mean moves the two chances by as much as each other.
        errors = 2e-12 * np.append([table[0] * table[1]] * 2, table[2:])
        self.long_run = np.array([table, table + errors])
        self.periodic = all(len(law.atoms[0]) for law in laws)

    @staticmethod
    def laws(subsystem: Subsystem) -> list[Distribution]:
        """The life and the repair time, or none if the subsystem is more than that."""
        system = subsystem.one_copy
        if len(system.records) != 1 or len(system.parts) != 1 or declared(system).moved:
            return []
        kind = system.parts[0].kind
        if not kind.life or kind.repair is None:
            return []
        bare = ComponentSpec(system.parts[0].name, Plain(kind.life, kind.repair)) == system.parts[0]
        return [kind.life, *kind.repair.times] if bare else []
