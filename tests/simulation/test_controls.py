"""Control variates."""

import math

import numpy as np
import pytest
from support.random_models import plan_of, scenario
from support.random_plants import plant_scenario

import simrel
from simrel.analysis.controls import controls
from simrel.analysis.static import StaticAnalysis
from simrel.engines.interface import Batch, prepare
from simrel.engines.plan import Plan
from simrel.errors import InputError
from simrel.model.resolve import resolve

RUNS = 4000
UNIT = {"life": "weibull(shape=2, mean=10)", "repair": "lognormal(mean=1, sd=1)"}
TRIPLE = simrel.Model(components={"a": UNIT | {"count": 3}}, system={"up": "a >= 2"})
DOWN = 3 * 10 / 11**3 + 1 / 11**3


def scores(system, family, runs=RUNS, until="marks"):
    """Each control's mean at two times over its standard error, where it is near enough to normal."""
    own = controls(StaticAnalysis(system))
    if own is None:
        return np.zeros(0)
    batch = Batch(family, 0, runs, marks=(2.5, 9.0), until=until, max_events=2000)
    rows, plain = (prepare(Plan(system, (), each)).replicate(batch) for each in (own, None))
    assert (rows.events, list(rows.draws)) == (plain.events, list(plain.draws))
    if rows.endings.any():
        return np.zeros(0)
    values = rows.values[:, :, :-1].reshape(runs, -1)
    centred = values - values.mean(axis=0)
    squares = (centred**2).sum(axis=0)
    # A hazard that has not yet fired in these runs shows only one side of its martingale.
    judged = (np.abs(centred) ** 3).sum(axis=0) < 0.1 * squares**1.5
    judged &= (values > 0).sum(axis=0) >= 200
    return values.sum(axis=0)[judged] / np.sqrt(squares[judged])


@pytest.mark.parametrize("draw", [scenario, plant_scenario])
def test_every_control_has_the_mean_0_on_random_models(draw):
    """Under 5,000 scores, each beyond 6 with a chance of about 1e-7 given its skewness: 5e-4 in all."""
    found = []
    for seed in range(90 if draw is scenario else 30):
        try:
            found += list(scores(plan_of(draw(seed)).system, seed, until=("marks", "failure")[seed % 3 == 0]))
        except InputError:
            continue
    assert 300 < len(found) < 5000
    assert np.abs(found).max() < 6


def test_the_windows_have_the_mean_0():
    """16 scores; the false-alarm rate is 1e-4."""
    components = {"a": UNIT | {"count": 3, "crew": "c", "speed": "1 + down(a)"}}
    model = simrel.Model(components=components, crews={"c": {"size": 2}}, system={"up": "a >= 2"})
    found = scores(resolve(model).system, 1, runs=400_000)
    assert len(found) == 16
    assert np.abs(found).max() < 4.5


def test_they_save_events_and_say_so():
    """The false-alarm rate is 1e-5."""
    options = {"precision": 0.002, "seed": 1, "exact": False}
    auto, plain = (
        simrel.simulate(TRIPLE, ["unavailability"], method=m, **options) for m in ("auto", "plain")
    )
    found = auto["unavailability"]
    assert "control variates" in found.method and "control" not in plain["unavailability"].method
    assert found.converged and abs(found.estimate - DOWN) < 5.3 * found.std_error
    assert 2 * auto.run["events"] < plain.run["events"]


@pytest.mark.parametrize("measure", ["failure_frequency", "mttff", "mean_availability(30)", "reliability(3)"])
def test_one_answer_for_any_number_of_workers(measure):
    one, two = (
        simrel.simulate(TRIPLE, [measure], precision=0.001, seed=2, jobs=n, exact=False) for n in (1, 2)
    )
    assert one[measure] == two[measure]
    assert "control variates" in one[measure].method


def test_a_control_that_explains_everything_leaves_an_interval():
    """One unit's down time is the sum of its repairs. The false-alarm rate is 1e-5."""
    model = simrel.Model(
        components={"a": {"life": "exponential(mean=9)", "repair": "gamma(shape=2, mean=1)"}}
    )
    found = simrel.simulate(model, ["unavailability"], precision=0.0005, seed=3, exact=False)[
        "unavailability"
    ]
    assert "control variates" in found.method and found.converged
    assert 0 < found.std_error < math.inf and abs(found.estimate - 0.1) < 4.5 * found.std_error
