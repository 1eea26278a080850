"""Means and frequencies of any expression, from independent subsystems that are each solved alone."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from simrel.analysis.declarations import declared
from simrel.analysis.independence import Decomposition, Subsystem
from simrel.baselines.arrays import TINY, UNDERFLOW, Bounded, Floats
from simrel.baselines.budget import LEAST_SUBSYSTEM_WORK, Budget
from simrel.baselines.independent.diagram import SubsystemDiagram
from simrel.baselines.independent.integrals import fastest, integrals
from simrel.baselines.independent.piece import Alternating, Explored, Piece
from simrel.baselines.outcome import NOT_FINITE, Answers, Declined, NotCovered, judged
from simrel.baselines.whole import Subject
from simrel.model.expressions.arithmetic import leaves
from simrel.model.expressions.terms import (
    DOWN,
    Counted,
    Entries,
    Expr,
    Failures,
    Level,
    Op,
    Outages,
    Quantity,
    Rises,
)

_LEAST_LAYER_WORK = 500  # to combine one subsystem with the others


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


class Combination:
    """Answers quantities from the solutions of independent subsystems."""

    def __init__(self, split: Decomposition, quantities: Sequence[Quantity], budget: Budget) -> None:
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
        self._solved: dict[Subsystem, Explored | NotCovered] = {}
        self._alternating: dict[Subsystem, Piece] = {}
        self._diagrams: dict[tuple[Expr, tuple[Piece, ...]], SubsystemDiagram] = {}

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

    def _explored(self, subsystems: list[Subsystem]) -> list[Explored]:
        if (
            LEAST_SUBSYSTEM_WORK * sum(subsystem not in self._solved for subsystem in subsystems)
            > self._budget.left
        ):
            self._budget.refuse(f"solving {len(subsystems):,} subsystems")
        found = []
        for subsystem in subsystems:
            if subsystem not in self._solved:
                try:
                    self._solved[subsystem] = Explored(subsystem, list(self._read[subsystem]), self._budget)
                except NotCovered as refusal:
                    self._solved[subsystem] = refusal
            if isinstance(solved := self._solved[subsystem], NotCovered):
                raise solved
            found.append(solved)
        return found

    def _lasting(self, subsystems: list[Subsystem]) -> list[Piece]:
        """The subsystems, as far as the long run needs them."""
        if _LEAST_LAYER_WORK * len(subsystems) > self._budget.left:
            self._budget.refuse(f"combining {len(subsystems):,} subsystems")
        for subsystem in subsystems:
            if subsystem not in self._alternating and Alternating.laws(subsystem):
                with contextlib.suppress(NotCovered):
                    self._alternating[subsystem] = Alternating(
                        subsystem, list(self._read[subsystem]), self._budget
                    )
        others = iter(
            self._explored([subsystem for subsystem in subsystems if subsystem not in self._alternating])
        )
        return [self._alternating.get(subsystem) or next(others) for subsystem in subsystems]

    def _answer(self, subject: Subject, kind: str, asked: list[Quantity]) -> Answers:
        if isinstance(subject, Failures) and declared(self._split.system).has_stops:
            raise NotCovered("whether a planned outage becomes a failure depends on all subsystems' past")
        homes = self._homes[observed(subject)]
        pieces: Sequence[Piece]
        if kind == "long_run":
            pieces = self._lasting(homes)
            beating = [piece for piece in pieces if len(pieces) + piece.copies > 2 and piece.periodic]
            if sum(piece.copies for piece in beating) > 1 and not isinstance(subject, Entries):
                names = " and ".join(piece.name for piece in beating[:2])
                raise NotCovered(
                    f"fixed times can keep the units of {names} in step, so they are not independent"
                )
            found = self._mean(subject, pieces, [piece.long_run for piece in pieces])
        else:
            pieces = explored = self._explored(homes)
            graphs = [piece.process.graph for piece in explored]

            def curve(times: Floats) -> Bounded:
                return self._mean(subject, explored, [piece.at(times) for piece in explored])

            if kind == "at":
                found = curve(np.array([quantity.argument for quantity in asked]))
            elif graphs and not any(graph.timers or graph.opening is not None for graph in graphs):
                found = integrals(curve, asked, sum(p.copies * fastest(p.process.graph) for p in explored))
            else:
                raise NotCovered(
                    "it is summed over time, and the independent subsystems are not Markov chains"
                )
        count = sum(piece.copies for piece in pieces)
        largest = max((piece.states for piece in pieces), default=1)
        method = (
            pieces[0].method
            if count == 1
            else f"{count:,} independent subsystems of up to {largest:,} states"
        )
        values, errors = (np.broadcast_to(column, len(asked)) for column in (found.values, found.errors))
        return {
            q: judged(value, error, method, 1.0)
            for q, value, error in zip(asked, values, errors, strict=True)
        }

    def _mean(self, subject: Subject, pieces: Sequence[Piece], tables: list[Floats]) -> Bounded:
        """The subject's mean, or its rate, for each row. Every term is positive, so bounds carry through."""
        read = observed(subject)
        if isinstance(read, Entries):
            values, upper = np.split(pieces[0].entry_rates(tables[0], read), 2)
            return Bounded(values, upper - values)
        expr, negated = self._split.inlined(read), False
        while isinstance(expr, Op) and expr.name == "not":
            expr, negated = expr.args[0], not negated
        self._budget.spend(
            60 * sum(piece.repeats for piece in pieces), "combining the independent subsystems"
        )
        if (key := (expr, tuple(pieces))) not in self._diagrams:
            layers = [piece.layer for piece in pieces for _ in range(piece.repeats)]
            self._diagrams[key] = SubsystemDiagram(expr, layers, self._budget)
        diagram, pairs = self._diagrams[key], list(zip(pieces, tables, strict=True))
        chances = [own for piece, table in pairs for own in [piece.chances(table)] * piece.repeats]
        if isinstance(subject, Counted):
            cause = subject.cause if isinstance(subject, Failures) else None
            rates = [own for piece, table in pairs for own in [piece.rates(table, cause)] * piece.repeats]
            before, _, weights = diagram.changes(chances, rates)
            worth = 1.0 * (before == negated)
        else:
            weights, worth = diagram.chances(chances), 1 - diagram.values if negated else diagram.values
        if not np.isfinite(worth).all():
            raise NotCovered(NOT_FINITE)
        weights, upper = np.split(weights, 2) if pieces else (weights, weights)
        values, count = weights @ worth, sum(piece.copies for piece in pieces)
        if not isinstance(subject, Counted):
            values = np.clip(values, worth.min(), worth.max())
        errors = (upper - weights + 2e-14 * count * weights) @ abs(worth)
        return Bounded(values, errors + UNDERFLOW * abs(worth).sum() * _may_underflow(pairs))


def _may_underflow(pairs: list[tuple[Piece, Floats]]) -> Floats:
    """For each row, whether a product of the pieces' chances can be too small for a float."""
    least = 1.0
    for piece, table in pairs:
        upper = np.split(table, 2)[1]
        least *= upper.min(axis=1, where=upper > 0, initial=1.0) ** piece.copies
    return np.asarray(least < TINY)
