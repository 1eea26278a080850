"""Splitting against plain simulation of the same main histories, on random models that mix every feature."""

import math
import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats
from support.random_models import plan_of, scenario

from simrel import Model
from simrel.analysis.structure_function import StructureDiagram, Unfit
from simrel.engines.compiled.splitting.engine import NO_SPLITTING, SplittingEngine
from simrel.engines.interface import Batch, prepare
from simrel.errors import InputError
from simrel.model.expressions.arithmetic import evaluate
from simrel.model.resolve import resolve
from simrel.simulation.settings import Settings
from simrel.simulation.sources.base import RunContext
from simrel.simulation.sources.pilot import Pilot

MARKS = (2.0, 6.0)


def paired(seed, runs):
    """The rows of plain and of split replications; None if the model is long, loops or is not split."""
    plan, trial = plan_of(scenario(seed)), Batch(seed, 0, 50, MARKS, max_events=200)
    try:
        plain, engine = prepare(plan), SplittingEngine(plan, MARKS[-1])
        rows, (unsplit, effort) = plain.replicate(trial), engine.split(trial)
    except (Unfit, InputError):
        return None
    if rows.endings.any():
        return None
    assert effort.copies == 0
    np.testing.assert_allclose(unsplit.values, rows.values, rtol=1e-9, atol=1e-9)
    trial, batch = replace(trial, max_events=10**6), Batch(seed + 1, 0, runs, MARKS)
    tuned, effort = Pilot(RunContext(plan.system, Settings(seed))).lowest(engine, trial, 4 * unsplit.events)
    if effort.copies < trial.count / 2:
        return None
    return plain.replicate(batch).values, tuned.replicate(batch).values


def worst_score(plain, split):
    """The largest t statistic of the paired differences, among the tallies that differ in many runs."""
    differences = (split - plain).reshape(len(plain), -1)
    often = np.isfinite(differences).all(axis=0) & ((differences > 1e-9).sum(axis=0) > 200)
    differences = differences[:, often & ((differences < -1e-9).sum(axis=0) > 200)]
    scores = differences.mean(axis=0) / differences.std(axis=0) * math.sqrt(len(plain))
    return np.abs(scores).max(initial=0.0), len(scores)


def test_splitting_changes_no_expected_value():
    """Under 2,000 tallies, each held to 5 standard errors: a false alarm in about 1,000 choices of seeds."""
    compared = 0
    for seed in range(36):
        if rows := paired(seed, 2000):
            score, tallies = worst_score(*rows)
            assert score < 5, f"model {seed}"
            compared += tallies
    assert compared > 300


def test_an_engine_gives_the_same_rows_in_pieces_and_after_pickling():
    model = Model(
        components={
            "a": {"count": 3, "life": "weibull(shape=2, mean=100)", "repair": "lognormal(mu=0, sigma=1)"}
        },
        system={"up": "a >= 1"},
    )
    engine = SplittingEngine(plan_of(model.model_dump(exclude_none=True)), math.inf, NO_SPLITTING - 70)
    whole, effort = engine.split(Batch(1, 0, 20, (500.0,)))
    pieces = [pickle.loads(pickle.dumps(engine)).replicate(Batch(1, n, 10, (500.0,))) for n in (10, 0)]
    assert effort.hits > 100
    assert np.array_equal(whole.values, np.concatenate([piece.values for piece in pieces[::-1]]))


@pytest.mark.parametrize(
    "up",
    [
        "(a >= 1 and b >= 1) or (a >= 3 and c) or not (b < 2 or not c)",
        "0.1*a + 0.2*b + c/2 >= 0.8",
        "at_least(2, a >= 2, b == 2, c) and down(a) < 3",
        "min(a, 2*b) * (1 + c) > 2",
        "a != 1",
    ],
)
def test_the_diagram_is_the_condition(up):
    counts = {"a": 3, "b": 2, "c": 1}
    units = {name: {"count": count, "life": "exponential(mean=1)"} for name, count in counts.items()}
    system = resolve(Model(components=units, system={"up": up})).system
    diagram = StructureDiagram(system)
    chances, total = {"a": 0.1, "b": 0.37, "c": 0.6}, 0.0
    for numbers in product(*(range(count + 1) for count in counts.values())):
        down = dict(zip(counts, numbers, strict=True))

        def units_in(leaf, down=down):
            return counts[leaf.part] - down[leaf.part] if "working" in leaf.states else down[leaf.part]

        chance = np.prod([stats.binom.pmf(down[name], counts[name], chances[name]) for name in counts])
        total += chance * (1 - evaluate(system.up, units_in))
    own = [chances[count.part.name] for count in diagram.counts]
    assert diagram.chance_down(own) == pytest.approx(total, rel=1e-12)
    assert diagram.chance_down(own, 0, own[0]) == pytest.approx(total, rel=1e-12)
