"""One independent subsystem, solved for what the rest of the system can see of it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse, special

from simrel.analysis.independence import Subsystem
from simrel.baselines.arrays import TINY, Floats, Ints
from simrel.baselines.budget import Budget
from simrel.baselines.graph import Rewards, StateGraph, causes
from simrel.baselines.independent.diagram import Layer
from simrel.baselines.independent.integrals import fastest
from simrel.baselines.statespace import explore
from simrel.baselines.whole import process_of
from simrel.model.expressions.laws import StateLaw
from simrel.model.expressions.terms import Entries, Expr, InState
from simrel.model.system import ComponentSpec, InspectionSpec, Plain

TIE = 1e-12  # a test this near to a time, as a share of it, has been done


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
    pace: float | None = None  # its fastest rate, if it is a Markov chain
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

    def at(self, times: Floats) -> Floats:
        """Its table at these times."""
        raise NotImplementedError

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
        self.pace = None if graph.timers or graph.opening is not None else fastest(graph)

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


class TwoStates(Piece):
    """A unit that has a life, perhaps a repair or periodic tests, and nothing else.

    A plant or a fault tree may have thousands, so formulas stand in for a search of their two states.
    """

    method, states = "alternating renewal process", 2

    def __init__(self, subsystem: Subsystem, read: Sequence[Expr | Entries], budget: Budget) -> None:
        budget.spend(150, "solving the independent subsystems")
        kind = subsystem.system.parts[0].kind
        assert kind.life
        self._life, self._chance = kind.life, kind.failed_chance or 0.0
        self._tests = kind.tests
        self._repair = kind.repair.times[0] if kind.repair else None
        values, entries = _sorted(read)
        turns = ("working", "failed")
        cases = [[isinstance(leaf, InState) and state in leaf.states for leaf in values] for state in turns]
        moves = np.array([[0, 1, 0], [1, 0, 0]][: 1 + bool(kind.repair)])
        super().__init__(subsystem, read, np.array(cases, float), moves, budget)
        self._entered = [[entered.state == state for entered in entries] for state in turns[::-1]]
        rates = [0.0 if law is None or law.never else law.rate for law in (self._life, self._repair)]
        self._rates = [rate for rate in rates if rate is not None]
        self.pace = sum(self._rates) if len(self._rates) == 2 else None
        self.periodic = self._repair is not None and all(
            len(law.atoms[0]) for law in (self._life, self._repair)
        )
        self.method = self.method if kind.repair else "the law of a life"

    @staticmethod
    def covers(subsystem: Subsystem, long_run: bool, counts: bool) -> bool:
        """Whether it has a formula, for the long run or else for a time."""
        system = subsystem.one_copy
        if len(system.records) != 1 or len(system.parts) != 1 or system.processes:
            return False
        part, kind = system.parts[0], system.parts[0].kind
        if (
            not kind.life
            or ComponentSpec(
                part.name, Plain(kind.life, kind.repair, tests=kind.tests, failed_chance=kind.failed_chance)
            )
            != part
        ):
            return False
        laws = [kind.life, *(kind.repair.times if kind.repair else ())]
        if any(isinstance(law, StateLaw) for law in laws):
            return False
        if tests := kind.tests:
            at_once = (
                len(laws) == 2 and laws[1].constant == 0 and tests == InspectionSpec(tests.every, tests.first)
            )
            return at_once and kind.life.rate is not None and not long_run and not counts
        if all(law.never or law.rate is not None for law in laws):
            return True
        if long_run:
            ends = kind.repair is None or any(law.defect for law in laws)
            return ends or 0 < sum(law.mean() for law in laws) < np.inf
        return kind.repair is None and not counts and not len(kind.life.atoms[0])

    @cached_property
    def long_run(self) -> Floats:  # type: ignore[override]
        if self.pace is not None or self._repair is None:
            return self.at(np.array([np.inf]))
        if (stays_up := self._life.defect) or self._repair.defect:  # a time that never ends is the last
            ends = np.array([[stays_up], [(1 - stays_up) * self._repair.defect]])
            up, down = ends / ends.sum()
            return self._table(up, down, [0 * up] * 2, 1e-9)
        means = np.array([[self._life.mean()], [self._repair.mean()]])
        up, down = means / means.sum()
        # An error in a mean moves the two chances by as much as each other.
        return self._table(up, down, [1 / means.sum() + 0 * up] * 2, 2e-12)

    def at(self, times: Floats) -> Floats:
        if tests := self._tests:  # each leaves it as new
            done = np.floor((times * (1 + TIE) - tests.first) / tests.every)
            times = np.where(done < 0, times, np.maximum(times - tests.first - done * tests.every, 0.0))
        if self.pace is None:
            up, down = (np.asarray(side(times), float) for side in (self._life.sf, self._life.cdf))
            return self._table(up, down, [0 * up] * 2, 1e-9)
        if not self.pace:
            return self._table(
                np.full(len(times), 1 - self._chance),
                np.full(len(times), self._chance),
                [np.zeros(len(times))] * 2,
                0.0,
            )
        fails, mends = self._rates
        up = (mends + fails * np.exp(-self.pace * times)) / self.pace
        down = -fails / self.pace * np.expm1(-self.pace * times)
        table = self._table(up, down, [fails * up, mends * down], 0.0)
        table[len(times) :, 0] += TINY * ((up == 0) & (times < np.inf))
        return table

    def _table(self, up: Floats, down: Floats, rates: list[Floats], error: float) -> Floats:
        moves = np.column_stack(rates)
        entries = moves @ np.reshape(self._entered, (2, -1))
        table = np.column_stack([up, down, moves[:, : self._moves.stop - 2], entries])
        errors = error * table
        errors[:, :2] = error * (up * down)[:, None]
        return np.vstack([table, table + errors])


class Scheduled(Piece):
    """A schedule that nothing else in its subsystem follows. Its cases are its values."""

    method, periodic = "a schedule", True

    def __init__(self, subsystem: Subsystem, read: Sequence[Expr | Entries], budget: Budget) -> None:
        steps = self._steps = subsystem.system.rules[0].kind.edges[0].steps
        assert steps
        budget.spend(100 + len(steps.times), "solving the independent subsystems")
        values, cases = np.unique([subsystem.system.variables[0].start, *steps.values], return_inverse=True)
        self._turns, self.states = cases, len(values)
        times = np.array([0.0, *steps.times])
        if steps.period == np.inf:
            self.periodic, shares, moves = False, np.eye(1, len(values), cases[-1])[0], np.zeros((0, 3), int)
        else:
            shares = np.bincount(cases, np.diff(times, append=steps.period), len(values)) / steps.period
            moves = np.column_stack([cases[:-1], cases[1:], np.full(len(steps.times), -1)])
        super().__init__(subsystem, read, values[:, None].repeat(len(read), axis=1), moves, budget)
        table = np.append(shares, np.full(len(moves), 1 / steps.period))
        self.long_run = np.array([table, table * (1 + 1e-12)])

    @staticmethod
    def covers(subsystem: Subsystem, long_run: bool, counts: bool) -> bool:
        system = subsystem.system
        alone = len(system.records) == 2 and len(system.rules) == 1 == len(system.variables)
        return bool(alone and system.rules[0].kind.edges[0].steps and (long_run or not counts))

    def at(self, times: Floats) -> Floats:
        assert self._steps
        places = np.searchsorted(self._steps.times, times * (1 + TIE) % self._steps.period, "right")
        table = np.zeros((len(times), self._moves.stop))
        table[np.arange(len(times)), self._turns[places]] = 1.0
        return np.vstack([table, table])
