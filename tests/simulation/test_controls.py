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
    """24 scores; the false-alarm rate is 2e-4."""
    components = {"a": UNIT | {"count": 3, "crew": "c", "speed": "1 + down(a)"}}
    model = simrel.Model(components=components, crews={"c": {"size": 2}}, system={"up": "a >= 2"})
    found = scores(resolve(model).system, 1, runs=600_000)
    assert len(found) == 24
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


@pytest.mark.parametrize(
    ("measure", "precision"),
    [
        ("failure_frequency", 0.001),
        ("mttff", 0.001),
        ("mean_availability(30)", 0.001),
        ("reliability(3)", 0.004),
    ],
)
def test_one_answer_for_any_number_of_workers(measure, precision):
    one, two = (
        simrel.simulate(TRIPLE, [measure], precision=precision, seed=2, jobs=n, exact=False) for n in (1, 2)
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


@pytest.mark.parametrize(
    ("count", "up", "measure", "truth"),
    [(1, "a or b", "average(down(a))", 0.1), (2, "a + b >= 2", "unavailability", 0.01)],
)
@pytest.mark.parametrize("seed", [1, 2])
def test_a_control_whose_jumps_never_come_is_left_out(count, up, measure, truth, seed):
    """The hazard of b then follows the down time of a exactly. The false-alarm rate is 1e-4 in all."""
    components = {
        "a": {"count": count, "life": "weibull(shape=2, mean=9)", "repair": "lognormal(mean=1, sd=1)"},
        "b": {"life": "exponential(mean=1e11)", "repair": "exponential(mean=1)"},
    }
    model = simrel.Model(components=components, system={"up": up})
    found = simrel.simulate(model, [measure], precision=0.001 * count, seed=seed, exact=False)[measure]
    assert "control variates" in found.method and found.converged
    assert abs(found.estimate - truth) < 5 * found.std_error


@pytest.mark.parametrize(
    ("repair", "has_controls"),
    [
        ("lognormal(mu=0, sigma=1.5)", True),
        ("uniform(low=1, high=2)", True),
        ("mixture(probabilities=[0.999999, 0.000001], laws=[gamma(shape=2, mean=1), fixed(1000)])", False),
    ],
)
def test_a_law_with_a_rare_remote_time_has_no_control(repair, has_controls):
    """A sample without that time would correct a short mission for what can hardly touch it."""
    system = resolve(simrel.Model(components={"a": UNIT | {"repair": repair}})).system
    analysis = StaticAnalysis(system)
    laws = dict(zip((own.purpose for own in analysis.declared.times), controls(analysis).laws, strict=True))
    assert laws["life"] and bool(laws["repair"]) == has_controls


def test_terms_that_share_units_are_watched_as_one():
    """Of three in a row, the outer two are critical while the middle one is failed."""
    model = simrel.Model(components=dict.fromkeys("abc", UNIT), system={"up": "(a or b) and (b or c)"})
    (conjunct,) = controls(StaticAnalysis(resolve(model).system)).conjuncts
    bits = {name: 1 << n for n, (name, _) in enumerate(conjunct.units)}
    assert (bits["b"], bits["a"] | bits["c"], True) in conjunct.exposures
    assert (bits["a"] | bits["b"], bits["c"], False) in conjunct.exposures


def test_a_few_windows_without_a_failure_explain_nothing():
    """A failure takes a second unit along with the chance p, and the third is then critical but never fails.

    Lives are so long that a cycle has the down time 1, or 3 with the chance p. Of 20 intervals, fewer than 15
    hold with a chance of 3e-4.
    """
    p, life = 0.0014, 1e7
    model = simrel.Model(
        components={
            "a": {
                "count": 3,
                "life": f"exponential(mean={life})",
                "repair": "exponential(mean=1)",
                "crew": "c",
            }
        },
        crews={"c": {}},
        rules={"spread": {"on": "a.failed", "do": [f"fail(a, chance({p}))"]}},
        system={"up": "a >= 1"},
    )
    truth, measure = 3 / life * (1 + 2 * p + 3 * p * p), "average(down(a))"
    found = [
        simrel.simulate(model, [measure], precision=0.001, seed=seed, exact=False)[measure]
        for seed in range(20)
    ]
    assert all("control variates" in own.method for own in found)
    assert sum(own.low <= truth <= own.high for own in found) >= 15


def test_a_rough_run_is_the_plain_run():
    """The first long outage widens the interval for a while, which is no sign of a long run to come."""
    model = simrel.Model(
        components={
            "fast": {"life": "exponential(mean=1)", "repair": "exponential(mean=0.003)"},
            "slow": {"count": 3, "life": "exponential(mean=300)", "repair": "exponential(mean=30)"},
        },
        system={"up": "fast and slow >= 1"},
    )
    for seed in range(6):
        auto, plain = (
            simrel.simulate(model, ["unavailability"], precision=0.1, seed=seed, exact=False, method=method)
            for method in ("auto", "plain")
        )
        assert auto["unavailability"].estimate == plain["unavailability"].estimate
        assert auto.run["events"] == plain.run["events"]
