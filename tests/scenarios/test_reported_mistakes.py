"""Mistakes that users of other simulators have reported. ``estimates.meets`` gives the false-alarm rate."""

from itertools import islice
from math import gamma

import pytest
from support.estimates import meets
from support.random_models import plan_of, scenario
from support.timelines import system_of, tells, unit

import simrel
from simrel import InputError, Model
from simrel.engines.interface import prepare

PAIR = Model(
    components={"a": {"count": 2, "life": "weibull(shape=2, scale=10)", "repair": "lognormal(mean=2, sd=1)"}},
    system={"up": "a >= 1"},
)


def test_a_repair_leaves_the_other_failure_clocks_alone():
    tells(system_of("a and b", a=unit(3, 1), b=unit(5, 1)), 5, """
        3 a life: a failed, down, failure
        4 a repair: a working, up
        5 b life: b failed, down, failure
    """)  # fmt: skip


def test_the_seed_fixes_every_kind_of_measure_for_any_number_of_workers():
    def numbers(seed, jobs):
        measures = [
            "availability",
            "mttff",
            "reliability(20)",
            "failures(50)",
            "transform(availability, 0.1)",
        ]
        result = simrel.simulate(PAIR, measures=measures, precision=0.02, seed=seed, jobs=jobs, exact=False)
        return [(result[key].estimate, result[key].std_error) for key in measures]

    first = numbers(5, jobs=1)
    assert numbers(5, jobs=2) == first
    assert not set(numbers(6, jobs=1)) & set(first)


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ("gamma(shape=0.4, scale=5)", 2),
        ("gamma(shape=3, rate=2)", 1.5),
        ("scipy.beta(a=2, b=6, scale=10)", 2.5),
        ("triangular(low=1, mode=2, high=9)", 4),
    ],
)
def test_draws_meet_their_means(law, mean):
    meets(Model(components={"a": {"life": law}}), {"mttff": mean}, precision=0.003)


def test_a_changed_distribution_keeps_nothing_of_the_old_one():
    model = Model(parameters={"X": "gamma(shape=2, scale=5)"}, components={"a": {"life": "X"}})
    meets(model, {"mttff": 2 * gamma(1.2)}, set={"X": "weibull(scale=2, shape=5)"})
    with pytest.raises(InputError, match="shape"):
        simrel.simulate(model, set={"X": "weibull(2, 5)"})


def test_no_parameter_is_accepted_and_ignored():
    with pytest.raises(InputError, match="priorty"):
        Model(components={"a": {"life": "fixed(1)", "priorty": 1}})
    with pytest.raises(InputError, match="sigma"):
        Model(components={"a": {"life": "exponential(mean=1, sigma=2)"}})
    with pytest.raises(InputError, match="mu"):
        simrel.simulate(PAIR, set={"mu": 2})


def test_a_wait_is_counted_once():
    a = {
        "life": "exponential(mean=10)",
        "spare": "seals",
        "delay": "fixed(2)",
        "repair": "exponential(mean=1)",
    }
    meets(
        Model(components={"a": a}, spares={"seals": {"stock": 0, "lead_time": "fixed(4)"}}),
        {"mean_down_time": 7},
    )


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_one_job_gets_one_repairman(engine):
    crews = {"first": {"size": 2}, "second": {"size": 2}}
    a = {"life": "fixed(6)", "repair": {"first": "fixed(2)", "second": "fixed(2)"}}
    busy = "average(busy(first) + busy(second), 7)"
    meets(Model(components={"a": a}, crews=crews), {busy: 1}, engine=engine)
    for seed in range(20):
        data = scenario(seed)
        if all("life" in component for component in data["components"].values()):
            for moment in islice(prepare(plan_of(data), engine).moments(1, 0, 40.0), 200):
                served = [job for job in moment.repairmen if job >= 0]
                assert len(served) == len(set(served))


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
@pytest.mark.parametrize("crew", [{"start_at": 2}, {"speed": "0"}, {"vacation": "exponential(rate=0)"}])
def test_a_run_ends_well_when_nobody_is_on_duty(engine, crew):
    a = {"life": "exponential(mean=1)", "repair": "fixed(0.1)", "crew": "crew"}
    model = Model(components={"a": a}, crews={"crew": crew})
    result = simrel.simulate(model, measures=["availability"], seed=1, jobs=1, engine=engine, exact=False)
    assert result["availability"].estimate == 0


def test_the_interval_holds_when_nothing_changes_state():
    model = Model(components={"a": {"life": "exponential(mean=1e9)", "repair": "fixed(1)"}})
    measures = ["reliability(1)", "mean_availability(1)"]
    result = simrel.simulate(model, measures=measures, replications=1000, method="plain", seed=1, exact=False)
    for key in measures:
        assert result[key].estimate == 1
        assert 0.99 < result[key].low < 1 - 1e-9 < result[key].high <= 1


def test_the_estimate_is_the_centre_of_its_interval():
    result = simrel.simulate(PAIR, seed=1, jobs=1, exact=False)
    for key in result:
        found = result[key]
        assert (found.low + found.high) / 2 == pytest.approx(found.estimate, abs=0.05 * found.std_error)


def test_a_stopping_rule_in_the_scenario_is_applied():
    def run(**rule):
        model = Model(components={"a": {"life": "exponential(mean=1)"}}, run={"measures": ["mttff"], **rule})
        return simrel.simulate(model, seed=1, jobs=1, exact=False)

    loose, tight = (run(precision=precision)["mttff"] for precision in (0.02, 0.002))
    assert (tight.high - tight.low) / 2 <= 0.002 * tight.estimate < (loose.high - loose.low) / 2
    assert run(replications=777).run["events"] == 777
    short = run(precision=1e-5, budget=100_000)
    assert not short["mttff"].converged
    assert short.run["events"] < 1_000_000
