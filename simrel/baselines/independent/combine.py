"""Means and frequencies of any expression, from independent subsystems that are each solved alone."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from simrel.baselines.graph import Rewards
from simrel.baselines.independent.diagram import Diagram, Layer
from simrel.baselines.independent.integrals import fastest, integrals
from simrel.baselines.independent.split import Split, Subsystem
from simrel.baselines.markov import MarkovChain
from simrel.baselines.outcome import Answers, Bounded, Budget, Declined, Floats, NotCovered, judged
from simrel.baselines.statespace import explore
from simrel.baselines.statespace.identity import has_stops
from simrel.baselines.whole import Subject, process_of
from simrel.model.arithmetic import leaves
from simrel.model.terms import DOWN, Counted, Entries, Expr, Failures, Level, Op, Outages, Quantity, Rises

_LEAST_WORK = 7000  # for one subsystem


def observed(subject: Subject) -> Expr | Entries:
    """What a subject reads: its own expression, or the condition whose rises it counts."""
    if isinstance(subject, Failures | Outages):
        return DOWN
    return subject.condition if isinstance(subject, Rises) else subject


def has_history(subject: Subject) -> bool:
    """Whether it depends on the system's past, and not only on its subsystems' states."""
    read = observed(subject)
    found = [] if isinstance(read, Entries) else leaves(read)
    return any(isinstance(leaf, Level) and leaf.kind in ("unfailed", "down_by") for leaf in found)


class _Solved:
    """A subsystem. Its columns are the chance of each case, the rate of each move, and the rates of entries."""

    def __init__(self, subsystem: Subsystem, read: Sequence[Expr | Entries], budget: Budget) -> None:
        self.copies = subsystem.copies
        values = [leaf for leaf in read if not isinstance(leaf, Entries)]
        self.entries = [leaf for leaf in read if isinstance(leaf, Entries)]
        self.graph = graph = explore(subsystem.one_copy, values, self.entries, budget)
        self.process = process_of(graph, budget)
        self.name = subsystem.system.parts[0].name if subsystem.system.parts else ""
        # A step is one move, or a chain of them through states that last no time.
        passed = [
            (step, *instant) for step in np.flatnonzero(graph.instants) for instant in graph.instants[step]
        ]
        table = np.vstack([graph.values, *(row for _, row, _ in passed)])
        cases, case_of = np.unique(table, axis=0, return_inverse=True)
        case_of = case_of.ravel()
        steps = np.array([*range(len(graph.sources)), *(step for step, _, _ in passed)], dtype=int)
        before = np.concatenate([case_of[graph.sources], case_of[graph.size :]])
        owners = np.array([*graph.owners, *(owner for _, _, owner in passed)], dtype=int)
        order = np.argsort(steps, kind="stable")
        steps, before, owners = steps[order], before[order], owners[order]
        is_last = np.diff(steps, append=-1) != 0
        after = np.where(is_last, case_of[graph.targets[steps]], np.roll(before, -1))
        real = before != after
        moves, move_of = np.unique(
            np.column_stack([before, after, owners])[real], axis=0, return_inverse=True
        )
        self.layer = Layer(values, cases, moves[:, 0], moves[:, 1])
        self.causes = np.array([*graph.names, None])[moves[:, 2]]
        self.cases, self.moves = slice(len(cases)), slice(len(cases), len(cases) + len(moves))
        width = self.moves.stop + len(self.entries)
        rows, columns = np.nonzero(graph.counts)
        on_steps = (
            np.append(np.ones(real.sum()), graph.counts[rows, columns]),
            (
                np.append(steps[real], rows),
                np.append(len(cases) + move_of.ravel(), self.moves.stop + columns),
            ),
        )
        self._rewards = Rewards(
            sparse.csr_array(
                (np.ones(graph.size), (np.arange(graph.size), case_of[: graph.size])), (graph.size, width)
            ),
            sparse.csr_array(on_steps, shape=(len(graph.sources), width)),
        )
        self._curves: dict[bytes, Floats] = {}

    @cached_property
    def long_run(self) -> Floats:
        """A row of values, and a row of their upper bounds."""
        found = self.process.long_run(self._rewards)
        return np.array([found.values, found.values + found.errors])

    def at(self, times: Floats) -> Floats:
        """A row of values for each time, then a row of upper bounds for each."""
        if times.tobytes() not in self._curves:
            found = self.process.curves(self._rewards, times)[0]
            values = np.maximum(found.values, 0.0)
            self._curves[times.tobytes()] = np.vstack([values, values + found.errors])
        return self._curves[times.tobytes()]


class Combination:
    def __init__(self, split: Split, quantities: Sequence[Quantity], budget: Budget) -> None:
        self._split, self._budget = split, budget
        self._asked: dict[Subject, list[Quantity]] = defaultdict(list)
        for quantity in quantities:
            self._asked[quantity.subject].append(quantity)
        self._read: dict[Subsystem, dict[Expr | Entries, None]] = defaultdict(dict)
        self._homes: dict[Expr | Entries, list[Subsystem]] = {}
        for read in dict.fromkeys(map(observed, self._asked)):
            own = [read] if isinstance(read, Entries) else leaves(split.inlined(read))
            self._homes[read] = list(dict.fromkeys(map(split.home, own)))
            for leaf in own:
                self._read[split.home(leaf)][leaf] = None
        self._solved: dict[Subsystem, _Solved | NotCovered] = {}
        self._diagrams: dict[Expr, Diagram] = {}

    def answers(self) -> Answers:
        answers: Answers = {}
        for subject, asked in self._asked.items():
            alike = defaultdict(list)
            for quantity in asked:
                summed = quantity.kind != "at" or isinstance(subject, Counted)
                alike["long_run" if quantity.kind == "long_run" else "summed" if summed else "at"].append(
                    quantity
                )
            for kind, quantities in alike.items():
                try:
                    answers |= self._answer(subject, kind, quantities)
                except NotCovered as refusal:
                    answers |= dict.fromkeys(quantities, Declined(str(refusal)))
        return answers

    def _solve(self, subsystems: list[Subsystem]) -> list[_Solved]:
        new = [subsystem for subsystem in subsystems if subsystem not in self._solved]
        if _LEAST_WORK * len(new) > self._budget.left:
            self._budget.spend(math.inf, f"solving {len(subsystems):,} subsystems")
        found = []
        for subsystem in subsystems:
            if subsystem not in self._solved:
                try:
                    self._solved[subsystem] = _Solved(subsystem, list(self._read[subsystem]), self._budget)
                except NotCovered as refusal:
                    self._solved[subsystem] = refusal
            if isinstance(solved := self._solved[subsystem], NotCovered):
                raise solved
            found.append(solved)
        return found

    def _answer(self, subject: Subject, kind: str, asked: list[Quantity]) -> Answers:
        if isinstance(subject, Failures) and has_stops(self._split.system):
            raise NotCovered("whether a planned outage becomes a failure depends on all subsystems' past")
        pieces = self._solve(self._homes[observed(subject)])
        if kind == "long_run":
            beating = [piece for piece in pieces if len(pieces) + piece.copies > 2 and piece.process.periodic]
            if sum(piece.copies for piece in beating) > 1 and not isinstance(subject, Entries):
                names = " and ".join(piece.name for piece in beating[:2])
                raise NotCovered(
                    f"fixed times can keep the units of {names} in step, so they are not independent"
                )
            found = self._mean(subject, pieces, lambda piece: piece.long_run)
        elif kind == "at":
            times = np.array([quantity.argument for quantity in asked])
            found = self._mean(subject, pieces, lambda piece: piece.at(times))
        elif pieces and all(isinstance(p.process, MarkovChain) and p.graph.opening is None for p in pieces):
            pace = sum(piece.copies * fastest(piece.graph) for piece in pieces)
            found = integrals(
                lambda times: self._mean(subject, pieces, lambda piece: piece.at(times)), asked, pace
            )
        else:
            raise NotCovered("it is summed over time, and the independent subsystems are not Markov chains")
        count = sum(piece.copies for piece in pieces)
        method = f"{count:,} independent subsystems of up to {max((p.graph.size for p in pieces), default=1):,} states"
        if count == 1:
            method = pieces[0].process.method
        values, errors = (np.broadcast_to(column, len(asked)) for column in (found.values, found.errors))
        return {
            q: judged(value, error, method, 1.0)
            for q, value, error in zip(asked, values, errors, strict=True)
        }

    def _mean(self, subject: Subject, pieces: list[_Solved], table: Callable[[_Solved], Floats]) -> Bounded:
        """The subject's mean, or its rate, for each row. Every term is positive, so bounds carry through."""
        read = observed(subject)
        if isinstance(read, Entries):
            (piece,) = pieces
            values, upper = np.split(
                piece.copies * table(piece)[:, piece.moves.stop + piece.entries.index(read)], 2
            )
            return Bounded(values, upper - values)
        expr, negated = self._split.inlined(read), False
        while isinstance(expr, Op) and expr.name == "not":
            expr, negated = expr.args[0], not negated
        self._budget.spend(20 * sum(piece.copies for piece in pieces), "combining the independent subsystems")
        layers = [piece for piece in pieces for _ in range(piece.copies)]
        if expr not in self._diagrams:
            self._diagrams[expr] = Diagram(expr, [piece.layer for piece in layers], self._budget)
        diagram = self._diagrams[expr]
        chances = [table(piece)[:, piece.cases] for piece in layers]
        if isinstance(subject, Counted):
            cause = subject.cause if isinstance(subject, Failures) else None
            rates = [table(p)[:, p.moves] * (cause is None or p.causes == cause) for p in layers]
            before, _, weights = diagram.changes(chances, rates)
            worth = 1.0 * (before == negated)
        else:
            weights, worth = diagram.chances(chances), 1 - diagram.values if negated else diagram.values
        if not np.isfinite(worth).all():
            raise NotCovered("the expression is infinite or undefined in some state")
        weights, upper = np.split(weights, 2) if layers else (weights, weights)
        values = weights @ worth
        if not isinstance(subject, Counted):
            values = np.clip(values, worth.min(), worth.max())
        return Bounded(values, (upper - weights + 1e-15 * len(layers) * weights) @ abs(worth))
