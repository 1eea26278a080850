"""The first failure of independent subsystems in series: the system lasts while each of them does."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simrel.analysis.independence import Decomposition
from simrel.baselines.arrays import UNDERFLOW, Bounded, Floats
from simrel.baselines.budget import LEAST_SUBSYSTEM_WORK, Budget
from simrel.baselines.graph import Process, Rewards
from simrel.baselines.independent.integrals import fastest, integrals
from simrel.baselines.markov import MarkovChain
from simrel.baselines.outcome import Answers, Declined, NotCovered, Solved, judged
from simrel.baselines.statespace import explore
from simrel.baselines.whole import process_of
from simrel.model.expressions.arithmetic import conjuncts, evaluate, leaves
from simrel.model.expressions.terms import MTTFF, Expr, Op, Quantity
from simrel.model.system import ResolvedSystem


def in_series(system: ResolvedSystem) -> list[ResolvedSystem]:
    """The independent systems that must all be up. Planned stops are not allowed for."""
    terms = conjuncts(system.up)
    if len(terms) < 2 or not all(map(leaves, terms)):
        return [system]
    # What units do while the system is down has no bearing on its first failure.
    split = Decomposition(
        replace(system, parts=tuple(replace(part, when_down="run") for part in system.parts)), terms
    )
    own = defaultdict(list)
    for term in terms:
        own[split.home(leaves(term)[0])].append(term)
    return [replace(home.system, up=_all_of(conditions)) for home, conditions in own.items()]


def _all_of(conditions: list[Expr]) -> Expr:
    return Op("and", tuple(conditions)) if len(conditions) > 1 else conditions[0]


def solve_series(
    systems: Sequence[ResolvedSystem], quantities: Sequence[Quantity], budget: Budget
) -> Answers:
    try:
        if LEAST_SUBSYSTEM_WORK * len(systems) > budget.left:
            budget.refuse(f"solving {len(systems):,} subsystems")
        processes = [
            process_of(explore(system, [], [], budget, until_failure=True), budget) for system in systems
        ]
    except NotCovered as refusal:
        return dict.fromkeys(quantities, Declined(str(refusal)))
    method = (
        f"{len(systems):,} independent subsystems of up to {max(p.graph.size for p in processes):,} states"
    )
    alike = defaultdict(list)
    for quantity in quantities:
        alike[quantity.subject, quantity.kind == "at", quantity == MTTFF].append(quantity)
    answers: Answers = {}
    for (subject, at, mean), asked in alike.items():
        worth = np.asarray(evaluate(subject, lambda _: np.array([1.0, 0.0])))  # type: ignore[arg-type]

        def curve(times: Floats, worth: Floats = worth) -> Bounded:
            chances, upper = _lasting(processes, times)
            return Bounded(np.minimum(chances, 1.0) @ worth, (upper - chances) @ abs(worth))

        try:
            if at:
                found = curve(np.array([quantity.argument for quantity in asked]))
            elif not all(isinstance(process, MarkovChain) for process in processes):
                raise NotCovered("it is summed over time, and the subsystems in series are not Markov chains")
            elif (last := _horizon(processes) if mean else math.inf) == math.inf and mean:
                answers[MTTFF] = Solved(math.inf, 0.0, method)
                continue
            else:
                found = integrals(curve, asked, sum(fastest(process.graph) for process in processes), last)
        except NotCovered as refusal:
            answers |= dict.fromkeys(asked, Declined(str(refusal)))
            continue
        answers |= {
            q: judged(v, e, method, 1.0) for q, v, e in zip(asked, found.values, found.errors, strict=True)
        }
    return answers


def _sides(process: Process) -> Rewards:
    """That it has not failed yet, and that it has."""
    graph = process.graph
    failed = np.arange(graph.size) == graph.size - 1
    return Rewards.of(1.0 * np.column_stack([~failed, failed]), np.zeros((len(graph.sources), 0)))


def _horizon(processes: Sequence[Process]) -> float:
    """A time by which one of them has long failed, or infinity if all may last for ever."""
    time = 2.0**10 * min(process.total(_sides(process), 0.0).values[0] for process in processes)
    # A rare but very long life can carry much of the mean, far beyond any multiple that is fixed in advance.
    while 0 < time < math.inf and _lasting(processes, np.array([time]))[0, 0, 0] > 1e-100:
        time *= 2.0**10
    return float(time)


def _lasting(processes: Sequence[Process], times: Floats) -> Floats:
    """[value or upper bound, time, none has failed or some has], with no subtraction."""
    found = np.zeros((2, len(times), 2))
    found[:, :, 0] = 1.0
    for process in processes:
        own = process.curves(_sides(process), times)[0]
        values = np.maximum(own.values, 0.0)
        sides = np.array([values, values + own.errors])
        found[:, :, 1] += found[:, :, 0] * sides[:, :, 1]
        possible = (found[1, :, 0] > 0) & (sides[1, :, 0] > 0)
        found[:, :, 0] *= sides[:, :, 0]
        found[1, :, 0] += UNDERFLOW * possible
    return found
