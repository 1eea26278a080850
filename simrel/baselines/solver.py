"""The choice of method: independent subsystems apart where that serves, and else the system as a whole."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from simrel.analysis.ample_crews import without_ample_crews
from simrel.analysis.declarations import declared
from simrel.analysis.independence import Decomposition
from simrel.baselines import windows
from simrel.baselines.budget import Budget
from simrel.baselines.graph import causes
from simrel.baselines.independent.combine import Combination, has_history, observed
from simrel.baselines.independent.piece import TwoStates
from simrel.baselines.independent.series import in_series, solve_series
from simrel.baselines.outcome import Answers, Declined, Solved
from simrel.baselines.whole import is_first_passage, solve_whole
from simrel.model.expressions.arithmetic import leaves, substituted
from simrel.model.expressions.terms import SYSTEM, UNFAILED, Entries, Expr, Failures, Level, Quantity
from simrel.model.system import ResolvedSystem


def solve(system: ResolvedSystem, quantities: Iterable[Quantity], quick: bool = False) -> Answers:
    """Each quantity's exact value, or the reason why there is none. ``quick`` allows only a few seconds."""
    asked = list(dict.fromkeys(quantities))
    if reason := declared(system).why_unknown:
        return dict.fromkeys(asked, Declined(reason))
    spreads = dict.fromkeys(
        (q for q in asked if q.kind in ("sd", "cdf", "quantile")),
        Declined("a spread from one history to another is only simulated"),
    )
    asked = [quantity for quantity in asked if quantity not in spreads]
    try:
        with np.errstate(all="ignore"):  # what overflows fails the test of its error, and is declined
            return {**spreads, **(_solve(system, asked, Budget.of(quick)) if asked else {})}
    except (OverflowError, MemoryError):
        return dict.fromkeys(
            [*spreads, *asked], Declined("its numbers or its size are beyond this machine's range")
        )


def _solve(system: ResolvedSystem, asked: list[Quantity], budget: Budget) -> Answers:
    read = dict.fromkeys(observed(quantity.subject) for quantity in asked)
    system = without_ample_crews(system, [expr for expr in read if not isinstance(expr, Entries)])
    split = Decomposition(system)
    answers: Answers = {}
    passages = [quantity for quantity in asked if is_first_passage(quantity)]
    # A time that may never end has a long run only by formula.
    by_formula = any(0 < timing.law.defect < 1 for timing in declared(system).times) and all(
        TwoStates.covers(subsystem, True, False) for subsystem in split.subsystems.values()
    )
    if by_formula or sum(subsystem.copies for subsystem in split.subsystems.values()) > 1:
        apart = [
            quantity
            for quantity in asked
            if not has_history(quantity.subject) and quantity.kind not in windows.KINDS
        ]
        # A system that never recovers has not failed as long as it is up.
        lasting = {
            q: _of_being_up(q) for q in passages if q.kind not in windows.KINDS and _is_unrepaired(system)
        }
        combination = Combination(split, [*apart, *lasting.values()], budget.share(0.9))
        if lasting and not combination.never_recovers():
            lasting = {}
        found = combination.answers([*apart, *lasting.values()])
        answers |= {q: found[q] for q in apart} | {q: found[own] for q, own in lasting.items()}
    passages = [quantity for quantity in passages if not isinstance(answers.get(quantity), Solved)]
    if passages and not declared(system).has_stops and len(systems := in_series(system)) > 1:
        answers |= solve_series(systems, passages, budget.share(0.7))
    if rest := [quantity for quantity in asked if not isinstance(answers.get(quantity), Solved)]:
        for quantity, answer in solve_whole(_needed(split, rest), rest, budget).items():
            earlier = answers.get(quantity)
            if isinstance(answer, Declined) and isinstance(earlier, Declined) and earlier != answer:
                answer = Declined(f"{earlier.reason}; and as a whole, {answer.reason}")
            answers[quantity] = answer
    return {quantity: answers[quantity] for quantity in asked}


def _is_unrepaired(system: ResolvedSystem) -> bool:
    scheduled = any(rule.kind.edges[0].steps for rule in system.rules)
    return not (scheduled or declared(system).has_stops or any(part.kind.repair for part in system.parts))


def _of_being_up(quantity: Quantity) -> Quantity:
    subject: Any = quantity.subject
    return replace(quantity, subject=substituted(subject, lambda own: SYSTEM if own == UNFAILED else own))


def _needed(split: Decomposition, quantities: list[Quantity]) -> ResolvedSystem:
    """The system without the subsystems that have no bearing on these quantities."""
    subjects = dict.fromkeys(
        Failures() if quantity.kind == "window" else quantity.subject for quantity in quantities
    )
    if declared(split.system).has_stops and any(isinstance(s, Failures) or has_history(s) for s in subjects):
        return split.system  # any unit in maintenance keeps an outage planned
    read: list[Expr | Entries] = []
    for subject in map(observed, subjects):
        read += [subject] if isinstance(subject, Entries) else leaves(subject)
    own = [
        leaf
        for leaf in read
        if not isinstance(leaf, Level) or leaf.kind not in ("system", "unfailed", "down_by")
    ]
    system = split.narrowed(own, up=len(own) < len(read))
    named = {subject.cause for subject in subjects if isinstance(subject, Failures) and subject.cause}
    named |= {leaf.name for leaf in read if isinstance(leaf, Level) and leaf.kind == "down_by"}
    return system if named.issubset(causes(system)) else split.system
