"""Means and frequencies of any expression, from independent subsystems that are each solved alone."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from simrel.analysis.declarations import declared
from simrel.analysis.independence import Decomposition, Subsystem
from simrel.baselines.arrays import TINY, UNDERFLOW, Bounded, Floats
from simrel.baselines.budget import LEAST_SUBSYSTEM_WORK, Budget
from simrel.baselines.independent.conditions import SharedCondition, never_recovers, shares_parts
from simrel.baselines.independent.diagram import Layer, SubsystemDiagram
from simrel.baselines.independent.integrals import integrals
from simrel.baselines.independent.piece import Explored, Piece, Scheduled, TwoStates
from simrel.baselines.outcome import NOT_FINITE, Answers, Declined, NotCovered, judged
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
    Subject,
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
        self._read: dict[Subsystem, dict[Expr | Entries, None]] = defaultdict(dict)
        self._homes: dict[Expr | Entries, list[Subsystem]] = {}
        for read in dict.fromkeys(observed(quantity.subject) for quantity in quantities):
            own = [read] if isinstance(read, Entries) else leaves(split.inlined(read))
            # A schedule has many values, so it goes last, when the others have been summed.
            homes = dict.fromkeys(map(split.home, own))
            self._homes[read] = sorted(homes, key=lambda home: Scheduled.covers(home, True, False))
            for leaf in own:
                self._read[split.home(leaf)][leaf] = None
        self._solved: dict[Subsystem, Explored | NotCovered] = {}
        self._simple: dict[Subsystem, Piece] = {}
        self._conditions: dict[tuple[Expr, tuple[Piece, ...]], SharedCondition | None] = {}
        self._diagrams: dict[tuple[Expr, tuple[Piece, ...]], SubsystemDiagram] = {}

    def answers(self, quantities: Sequence[Quantity]) -> Answers:
        """For some of those that it was made for."""
        answers: Answers = {}
        by_subject = defaultdict(list)
        for quantity in dict.fromkeys(quantities):
            by_subject[quantity.subject].append(quantity)
        for subject, asked in by_subject.items():
            alike = defaultdict(list)
            for quantity in asked:
                summed = quantity.kind != "at" or isinstance(subject, Counted)
                kind = "long_run" if quantity.kind == "long_run" else "summed" if summed else "at"
                alike["for ever" if quantity.argument == math.inf else kind].append(quantity)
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

    def _pieces(self, subsystems: list[Subsystem], long_run: bool, counts: bool) -> list[Piece]:
        """The subsystems, by formula where one gives what is needed."""
        if _LEAST_LAYER_WORK * len(subsystems) > self._budget.left:
            self._budget.refuse(f"combining {len(subsystems):,} subsystems")
        simple = {
            own: next((k for k in (TwoStates, Scheduled) if k.covers(own, long_run, counts)), None)
            for own in subsystems
        }
        for own in subsystems:
            if (kind := simple[own]) and own not in self._simple:
                self._simple[own] = kind(own, list(self._read[own]), self._budget)
        others = iter(self._explored([own for own in subsystems if not simple[own]]))
        return [self._simple[own] if simple[own] else next(others) for own in subsystems]

    def never_recovers(self) -> bool:
        """Whether a system that is down stays so."""
        try:
            pieces = self._pieces(list(self._read), False, False)
        except NotCovered:
            return False
        return never_recovers(self._split.system.up, [piece.layer for piece in pieces])

    def _answer(self, subject: Subject, kind: str, asked: list[Quantity]) -> Answers:
        if isinstance(subject, Failures) and declared(self._split.system).has_stops:
            raise NotCovered("whether a planned outage becomes a failure depends on all subsystems' past")
        homes = self._homes[observed(subject)]
        pieces = self._pieces(homes, kind == "long_run", isinstance(subject, Counted))
        if kind == "long_run":
            beating = [piece for piece in pieces if len(pieces) + piece.copies > 2 and piece.periodic]
            if sum(piece.copies for piece in beating) > 1 and not isinstance(subject, Entries):
                names = " and ".join(piece.name for piece in beating[:2])
                raise NotCovered(
                    f"fixed times can keep the units of {names} in step, so they are not independent"
                )
            found = self._mean(subject, pieces, [piece.long_run for piece in pieces])
        else:

            def curve(times: Floats) -> Bounded:
                return self._mean(subject, pieces, [piece.at(times) for piece in pieces])

            if kind == "at":
                found = curve(np.array([quantity.argument for quantity in asked]))
            elif pieces and all(piece.pace is not None for piece in pieces):
                pace = sum(piece.copies * (piece.pace or 0.0) for piece in pieces)
                if kind == "summed":
                    found = integrals(curve, asked, pace)
                elif self._mean(subject, pieces, [piece.long_run for piece in pieces]).values[0] > 0:
                    found = Bounded(np.array([math.inf]), np.zeros(1))
                else:
                    last = 2.0**10 / (pace or 1.0)
                    while last < 1e300 and curve(np.array([last])).values[0] > 1e-100:
                        last *= 2.0**4
                    found = integrals(curve, asked, pace, last)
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

    def _condition(self, key: tuple[Expr, tuple[Piece, ...]], layers: list[Layer]) -> SharedCondition | None:
        if key not in self._conditions:
            self._conditions[key] = None
            if shares_parts(key[0]):
                self._conditions[key] = SharedCondition(key[0], layers, self._budget)
        return self._conditions[key]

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
        pairs = list(zip(pieces, tables, strict=True))
        layers = [piece.layer for piece in pieces for _ in range(piece.repeats)]
        chances = [own for piece, table in pairs for own in [piece.chances(table)] * piece.repeats]
        key = (expr, tuple(pieces))
        if not isinstance(subject, Counted) and (condition := self._condition(key, layers)):
            weights, worth = condition.chances(chances), np.array([1.0 - negated, 1.0 * negated])
        else:
            if key not in self._diagrams:
                self._diagrams[key] = SubsystemDiagram(expr, layers, self._budget)
            diagram = self._diagrams[key]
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
