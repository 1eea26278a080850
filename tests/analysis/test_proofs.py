"""Values are certain only where that is proven, and then no history may contradict them."""

import math

import numpy as np
import pytest
from support.random_models import plan_of, scenario
from support.small_systems import graph, model, near, simulate, unit

import simrel
from simrel.analysis.deterministic_prefix import deterministic_prefix
from simrel.analysis.static import StaticAnalysis
from simrel.engines.interface import Batch, prepare
from simrel.errors import InputError
from simrel.model.expressions.terms import MTTFF, Failures, Quantity
from simrel.simulation.settings import Settings
from simrel.simulation.sources.base import RunContext

NEVER, QUICK = "exponential(rate=0)", "exponential(mean=1)"
PAIR = {"standby": {"pair": {"units": ["a", "b"], "switch_success": 0.5}}}


def is_certain(found, value):
    return (found.low, found.estimate, found.high, found.std_error, found.converged) == (
        value,
        value,
        value,
        0,
        True,
    )


def is_undefined(found, reason):
    return found.estimate is None and found.note.startswith("undefined") and reason in found.note


@pytest.mark.parametrize(
    "system",
    [
        model(a=unit(NEVER)),
        model("a or b", a=unit(NEVER), b=unit()),
        model("pair", tables=PAIR, a=unit(NEVER), b=unit()),
        model(
            m=graph(["a", "b"], ("a", "b", QUICK), ("b", "a", QUICK), ("b", "c", NEVER), ("c", "a", QUICK))
        ),
    ],
)
def test_a_system_that_cannot_fail_needs_no_event(system):
    result = simulate(
        system, ["availability", "failure_frequency", "reliability(9)", "mttff", "mean_up_time"]
    )
    assert is_certain(result["availability"], 1)
    assert is_certain(result["failure_frequency"], 0)
    assert is_certain(result["reliability(9)"], 1)
    assert is_undefined(result["mttff"], "cannot fail")
    assert is_undefined(result["mean_up_time"], "cannot fail")
    assert result.run["events"] == 0


def test_a_spare_that_never_fails_may_still_be_refused():
    result = simulate(model("pair", tables=PAIR, a=unit(repair=None), b=unit(NEVER, None)), "reliability(10)")
    assert near(result["reliability(10)"], 1 - 0.5 * (1 - math.exp(-1)))


def test_planned_stops_alone_are_no_failures():
    system = model(a=unit(NEVER, preventive={"every": 10, "duration": "fixed(1)"}))
    result = simulate(system, ["availability", "failure_frequency", "mttff"])
    assert near(result["availability"], 0.9)
    assert is_certain(result["failure_frequency"], 0)
    assert is_undefined(result["mttff"], "cannot fail")


@pytest.mark.parametrize(
    ("system", "mttff"),
    [
        (model(a=unit(repair=None)), 10),
        (model("a >= 2", "pause", a=unit(repair=None, count=3)), 10 / 3 + 10 / 2),
        (model("pair", tables=PAIR, a=unit(repair=None), b=unit(repair=None)), 15),
        (model(tables={"spares": {"s": {"stock": 3}}}, a=unit(spare="s")), 10),
    ],
)
def test_a_system_that_never_recovers_has_no_availability_in_the_long_run(system, mttff):
    result = simulate(system)
    assert is_certain(result["availability"], 0)
    assert is_certain(result["failure_frequency"], 0)
    assert is_undefined(result["mean_down_time"], "down for good")
    assert near(result["mttff"], mttff)


@pytest.mark.parametrize(
    "system",
    [
        model(m=graph(["a", "b"], ("a", {"b": 1e-9, "c": 1 - 1e-9}, QUICK), ("c", "a", QUICK))),
        model(a=unit("hazard(times=[0, 30], rates=[1, 0])")),
    ],
)
def test_the_least_chance_of_never_failing_leaves_no_mttff(system):
    assert is_undefined(simulate(system, "mttff")["mttff"], "may never fail")


def test_a_life_with_an_infinite_mean_leaves_no_mttff_unless_another_cuts_it_short():
    assert is_undefined(simulate(model(a=unit("scipy.lomax(c=0.8)")), "mttff")["mttff"], "infinite mean")
    three = model("a >= 3", a=unit("scipy.lomax(c=0.9)", count=3))  # the shortest is Lomax with c = 2.7
    assert near(simulate(three, "mttff", budget=1e7)["mttff"], 1 / 1.7)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_a_loop_in_zero_time_is_named_and_the_rest_is_kept(engine):
    measures = ["availability", "mttff"]
    result = simulate(model(a=unit("fixed(0)", "fixed(0)")), measures[engine == "simpy" :], engine=engine)
    assert is_certain(result["mttff"], 0)
    assert engine == "simpy" or is_undefined(result["availability"], "zero time")


def test_a_model_without_chance_is_certain():
    result = simulate(model(a=unit("fixed(10)", "fixed(2)")), ["availability", "mttff", "failures(35)"])
    assert is_certain(result["availability"], pytest.approx(10 / 12))
    assert is_certain(result["mttff"], 10)
    assert is_certain(result["failures(35)"], 3)


def test_all_is_certain_until_chance_can_act():
    measures = [
        "availability(9)",
        "availability(10)",
        "availability(11)",
        "mttff",
        "transform(reliability, 1)",
    ]
    result = simulate(model(a=unit("fixed(10)")), measures)
    assert is_certain(result["availability(9)"], 1)
    assert is_certain(result["availability(10)"], 0)
    assert is_certain(result["mttff"], 10)
    assert is_certain(result["transform(reliability, 1)"], pytest.approx(1 - math.exp(-10)))
    assert near(result["availability(11)"], 1 - math.exp(-1))


def test_time_zero_is_certain_unless_a_life_can_be_zero():
    assert is_certain(simulate(model(a=unit()), "availability(0)")["availability(0)"], 1)
    found = simulate(model(a=unit("empirical(values=[0, 1, 2, 3])")), "availability(0)")["availability(0)"]
    assert near(found, 0.75)


def test_a_system_that_starts_down_has_failed():
    result = simulate(model(a=unit(start_down=1)), ["mttff", "reliability(3)"])
    assert is_certain(result["mttff"], 0)
    assert is_certain(result["reliability(3)"], 0)


def contradictions(plan):
    """What is claimed as certain, and how many of those claims 40 histories refute."""
    marks = (0.0, 0.1, 0.5, 1.0, 2.0, 4.0, 300.0, 400.0)
    rows = prepare(plan).replicate(Batch(1, 0, 40, marks, max_events=50_000))
    if rows.endings.any():
        return 0, []
    analysis = StaticAnalysis(plan.system)
    quiet = deterministic_prefix(analysis, RunContext(plan.system, Settings(1)).moments)
    claims = []
    for probe, values in zip(plan.probes, rows.values.transpose(2, 1, 0), strict=True):
        for mark, found in zip(marks, values, strict=True):
            quantity = Quantity("integral" if probe.how == "integral" else "at", probe.subject, mark)
            if reading := analysis.proven(quantity):
                claims.append((quantity, found, reading.value))
            if quiet.covers(mark):
                claims.append((quantity, found, found[0]))
        if probe.how != "value" and (reading := analysis.proven(Quantity("long_run", probe.subject))):
            claims.append(
                (Quantity("long_run", probe.subject), np.median(values[-1] - values[-2]) / 100, reading.value)
            )
        if probe.subject == Failures() and (reading := analysis.proven(MTTFF)) and "cannot" in reading.reason:
            claims.append((MTTFF, values[-1], 0))
    return len(claims), [claim[0] for claim in claims if not np.allclose(claim[1], claim[2], atol=1e-7)]


def test_no_history_of_a_random_model_contradicts_a_proof():
    made = 0
    for seed in range(60):
        try:
            count, wrong = contradictions(plan_of(scenario(seed)))
        except InputError:
            continue
        made += count
        assert not wrong, seed
    assert made > 3000


@pytest.mark.parametrize(
    ("keys", "availability"),
    [
        # Every repair ends before the other unit can fail.
        (
            {
                "components": {
                    "a": {"count": 2, "life": "uniform(low=5, high=9)", "repair": "fixed(1)", "crew": "c"}
                },
                "crews": {"c": {}},
                "standby": {"pair": {"units": ["a"]}},
                "system": {"up": "pair"},
            },
            1,
        ),
        # The third failure, which would call the crew, cannot come; its vacations go on for ever.
        (
            {
                "components": {
                    "a": {"count": 3, "life": "exponential(rate=1)", "repair": "fixed(1)", "crew": "c"}
                },
                "crews": {
                    "c": {"start_at": 3, "vacation": "exponential(rate=1)", "vacation_policy": "multiple"}
                },
                "system": {"up": "a >= 2", "when_down": "pause"},
            },
            0,
        ),
    ],
)
def test_the_budget_is_not_spent_on_what_the_exact_solution_rules_out(keys, availability):
    result = simrel.simulate(simrel.Model(**keys), seed=1, jobs=1)
    found = result["availability"]
    assert found.estimate == found.exact == availability
    assert "never happens" in found.note
    assert result.run["events"] < 3e7
