"""Discounted totals, and reliability over a window, of a Markov chain."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from simrel.baselines import transient
from simrel.baselines.arrays import Floats
from simrel.baselines.budget import Budget
from simrel.baselines.graph import MEMORYLESS, StateGraph
from simrel.baselines.outcome import NOT_FINITE, Answers, Declined, NotCovered, judged
from simrel.model.expressions.terms import SYSTEM, Counted, Failures, Quantity, Subject

KINDS = ("discounted", "window")


def answer_windows(
    graph: StateGraph,
    quantities: Sequence[Quantity],
    column: Callable[[Subject], Floats],
    opening: dict[Any, float],
    budget: Budget,
) -> Answers:
    if (graph.timer != MEMORYLESS).any():
        return dict.fromkeys(
            quantities, Declined("discounts and reliability over a window need a Markov chain")
        )
    alike: dict[tuple[str, Subject, float], list[Quantity]] = defaultdict(list)
    for quantity in quantities:
        alike[quantity.kind, quantity.subject, quantity.parameter].append(quantity)
    answers: Answers = {}
    for (kind, subject, parameter), asked in alike.items():
        times = np.array([quantity.argument for quantity in asked])
        try:
            if kind == "window":
                values, errors, size = *_survival(graph, column, parameter, times, budget), 1.0
            else:
                values, errors = _discounted(
                    graph, column(subject), isinstance(subject, Counted), parameter, times, budget
                )
                values, size = (
                    values + opening.get(subject, 0.0),
                    float(abs(column(subject)).max(initial=0.0)),
                )
        except NotCovered as refusal:
            answers |= dict.fromkeys(asked, Declined(str(refusal)))
            continue
        for quantity, value, error in zip(asked, values, errors, strict=True):
            answers[quantity] = judged(value, error, f"Markov chain of {graph.extent}", size)
    return answers


def _ending(
    graph: StateGraph,
    rates: Floats,
    exits: Floats,
    start: Floats,
    earning: Floats,
    times: Floats,
    budget: Budget,
) -> tuple[transient.Bounded, ...]:
    """The curves of the chain with one more state, which is final and earns nothing."""
    matrix = sparse.block_array(
        [[graph.matrix(rates), sparse.csr_array(exits[:, None])], [None, sparse.csr_array((1, 1))]],
        format="csr",
    )
    return transient.curves(
        matrix, np.append(start, 0.0), sparse.csr_array(np.append(earning, 0.0)[:, None]), times, budget
    )


def _discounted(
    graph: StateGraph, rewards: Floats, counted: bool, rate: float, times: Floats, budget: Budget
) -> tuple[Floats, Floats]:
    """Discounting is the same as ending at that rate."""
    if not np.isfinite(rewards).all():
        raise NotCovered(NOT_FINITE)
    earning = np.bincount(graph.sources, graph.weights * rewards, graph.size) if counted else rewards
    found = _ending(graph, graph.weights, np.full(graph.size, rate), graph.start, earning, times, budget)[1]
    return found.values[:, 0], found.errors[:, 0]


def _survival(
    graph: StateGraph, column: Callable[[Subject], Floats], start: float, times: Floats, budget: Budget
) -> tuple[Floats, Floats]:
    if graph.size > 3000:
        raise NotCovered(f"a window is solved for 3,000 states at most, and there are {graph.size:,}")
    each = sparse.diags_array(column(SYSTEM)).tocsr()
    then = transient.curves(graph.matrix(graph.weights), graph.start, each, np.array([start]), budget)[0]
    fails = column(Failures()) > 0
    exits = np.bincount(graph.sources, graph.weights * fails, graph.size)
    if not (up := then.values[0].sum()):
        return 0 * times, then.errors.sum() + 0 * times
    found = _ending(
        graph, graph.weights * ~fails, exits, then.values[0] / up, np.ones(graph.size), times - start, budget
    )[0]
    return up * found.values[:, 0], found.errors[:, 0] + then.errors.sum()
