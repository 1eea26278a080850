"""Quantities from the state graph of a whole system."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from simrel.baselines import windows
from simrel.baselines.arrays import Bounded, Floats
from simrel.baselines.budget import Budget
from simrel.baselines.graph import MEMORYLESS, Process, Rewards, StateGraph
from simrel.baselines.markov import MarkovChain
from simrel.baselines.outcome import NOT_FINITE, Answers, Declined, NotCovered, judged
from simrel.baselines.regenerative import RegenerativeProcess
from simrel.baselines.statespace import explore
from simrel.model.expressions.arithmetic import evaluate, leaves
from simrel.model.expressions.terms import SYSTEM, UNFAILED, Counted, Failures, Quantity, Subject
from simrel.model.system import ResolvedSystem


def process_of(graph: StateGraph, budget: Budget) -> Process:
    return (
        MarkovChain(graph, budget)
        if (graph.timer == MEMORYLESS).all()
        else RegenerativeProcess(graph, budget)
    )


def is_first_passage(quantity: Quantity) -> bool:
    """Whether it asks only if the system has failed yet."""
    return not isinstance(quantity.subject, Counted) and leaves(quantity.subject) == [UNFAILED]


def solve_whole(system: ResolvedSystem, quantities: Sequence[Quantity], budget: Budget) -> Answers:
    passages = [quantity for quantity in quantities if is_first_passage(quantity)]
    others = [quantity for quantity in quantities if not is_first_passage(quantity)]
    answers: Answers = {}
    graph = None
    if others:
        subjects = dict.fromkeys([SYSTEM, Failures(), *(quantity.subject for quantity in others)])
        values = [subject for subject in subjects if not isinstance(subject, Counted)]
        counts = [subject for subject in subjects if isinstance(subject, Counted)]
        try:
            graph = explore(system, values, counts, budget.share(0.85 if passages else 1.0))
            columns: dict[Subject, Floats] = dict(
                zip([*values, *counts], [*graph.values.T, *graph.counts.T], strict=True)
            )
            opening = {} if graph.opening is None else dict(zip(counts, graph.opening, strict=True))
            if special := [quantity for quantity in others if quantity.kind in windows.KINDS]:
                answers |= windows.answer_windows(graph, special, columns.__getitem__, opening, budget)
            if usual := [quantity for quantity in others if quantity not in answers]:
                answers |= answer(process_of(graph, budget), usual, columns.__getitem__, opening)
        except NotCovered as refusal:
            answers |= dict.fromkeys(others, Declined(str(refusal)))
    if passages:
        try:
            if graph is not None and graph.opening is None:
                graph = graph.until(graph.counts[:, 0] > 0, graph.values[:, 0] == 0)
            else:
                graph = explore(system, [], [], budget, until_failure=True)
            answers |= answer_passages(process_of(graph, budget), passages)
        except NotCovered as refusal:
            answers |= dict.fromkeys(passages, Declined(str(refusal)))
    return answers


def answer_passages(process: Process, quantities: Sequence[Quantity]) -> Answers:
    """The last state of the process is that the system has failed."""
    size = process.graph.size
    unfailed = 1.0 * (np.arange(size) < size - 1)
    return answer(process, quantities, lambda subject: evaluate(subject, lambda _: unfailed), {})  # type: ignore[arg-type]


def answer(
    process: Process,
    quantities: Sequence[Quantity],
    column: Callable[[Subject], Floats],
    opening: dict[Counted, float],
) -> Answers:
    """``column`` gives a subject's value in each state or count on each step; ``opening``, at time 0."""
    answers: Answers = {}
    # Quantities that one solution serves: the long run, the totals at one discount, or all that have a time.
    alike: dict[tuple[str, float], list[Quantity]] = defaultdict(list)
    for quantity in quantities:
        if not np.isfinite(column(quantity.subject)).all():
            answers[quantity] = Declined(NOT_FINITE)
        elif quantity.kind == "long_run":
            alike["long_run", 0.0].append(quantity)
        elif quantity.kind == "transform":
            alike["total", quantity.argument].append(quantity)
        elif quantity.argument < math.inf:
            alike["curves", 0.0].append(quantity)
        elif quantity.kind == "integral":
            alike["total", 0.0].append(quantity)
        else:
            answers[quantity] = Declined("its time is infinite")
    for (kind, discount), asked in alike.items():
        subjects = sorted(
            dict.fromkeys(q.subject for q in asked), key=lambda subject: isinstance(subject, Counted)
        )
        states = [column(subject) for subject in subjects if not isinstance(subject, Counted)]
        steps = [column(subject) for subject in subjects if isinstance(subject, Counted)]
        graph = process.graph
        rewards = Rewards.of(
            np.reshape(states, (len(states), graph.size)).T,
            np.reshape(steps, (len(steps), len(graph.sources))).T,
        )
        try:
            found = _read(
                process,
                rewards,
                kind,
                discount,
                asked,
                places={subject: n for n, subject in enumerate(subjects)},
            )
        except NotCovered as refusal:
            answers |= dict.fromkeys(asked, Declined(str(refusal)))
            continue
        for quantity, value, error in zip(asked, found.values, found.errors, strict=True):
            subject = quantity.subject
            size = float(abs(column(subject)).max(initial=0.0))
            if isinstance(subject, Counted) and kind != "long_run":
                value += opening.get(subject, 0.0)
                if kind == "total":  # the transform of a count is that of its increments, over s
                    with np.errstate(all="ignore"):
                        value, error = np.array([value, error]) / discount if value else (value, error)
            elif not isinstance(subject, Counted) and quantity.kind in ("long_run", "at"):
                value = np.clip(value, column(subject).min(), column(subject).max())
            if column(subject).min(initial=0.0) >= 0:
                value = max(value, 0.0)
            answers[quantity] = judged(value, error, process.method, size)
    return answers


def _read(
    process: Process,
    rewards: Rewards,
    kind: str,
    discount: float,
    asked: list[Quantity],
    places: dict[Subject, int],
) -> Bounded:
    columns = [places[quantity.subject] for quantity in asked]
    if kind != "curves":
        found = process.long_run(rewards) if kind == "long_run" else process.total(rewards, discount)
        return Bounded(found.values[columns], found.errors[columns])
    times, rows = np.unique([quantity.argument for quantity in asked], return_inverse=True)
    now, so_far = process.curves(rewards, times)
    summed = [quantity.kind == "integral" or isinstance(quantity.subject, Counted) for quantity in asked]
    return Bounded(
        np.where(summed, so_far.values[rows, columns], now.values[rows, columns]),
        np.where(summed, so_far.errors[rows, columns], now.errors[rows, columns]),
    )
