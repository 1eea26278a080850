"""Error bounds where values are tiny: through a measure's arithmetic, past cut-off tails and in underflow."""

import math

import pytest
from small_systems import unit
from solved import declines, exp, solves

import simrel


def alone(life, repair=None, **more):
    return {"components": {"u": unit(life, repair, **more)}}


def test_a_formula_keeps_the_digits_of_a_mean_that_is_nearly_1():
    rate = 1e-15
    truths = {
        "8760 - 8760 * availability": 8760 * rate,
        "1/3 - 1/3 * availability": rate / 3,
        "-log(availability)": rate,
        "1 / availability - 1": rate,
        "1 - availability^3": 3 * rate,
        "100 * (1 - probability(u))": 100 * rate,
        "-log(reliability(2))": 2 * rate,
        "5 - 5 * mean_availability(5)": rate * (4 + math.exp(-5)),
        "4 - transform(availability, 0.25)": rate / (0.25 * 1.25),
    }
    solves(alone(exp(rate), exp(1)), truths)
    solves(alone(exp(1), exp(rate)), {"8760 - 8760 * unavailability": 8760 * rate})


def test_the_rounding_of_a_constant_is_in_the_bound():
    key = "1/0.3 - transform(availability, 0.3)"
    solves(alone(exp(1e-12), exp(1)), {key: 1e-12 / (0.3 * 1.3)}, rel=1e-2)


@pytest.mark.parametrize(
    "formula", ["-log(R)", "1 / R", "R^-2", "reliability(7) / R", "R^0.1", "ceil(R)", "mttff / R", "1 / R^2"]
)
def test_a_value_below_its_bound_is_not_taken_for_0(formula):
    declines(alone("weibull(shape=2, scale=1)"), formula.replace("R", "reliability(6)"), "magnifies")


def test_a_true_claim_on_such_a_formula_is_not_refuted():
    model = simrel.Model(**alone("weibull(shape=2, scale=1)"), claims={"-log(reliability(6))": 36})
    assert not simrel.check(model, seed=1, jobs=1, replications=1000, method="plain").refuted


def test_steps_and_overflow_in_a_formula():
    model = alone(exp(0.001), exp(1))
    solves(model, {"floor(mttff / 3)": 333, "max(mttff, 2000)": 2000, "abs(1 - mttff)": 999})
    declines(model, "floor(mttff / 1000)", "magnifies")
    declines(model, "1 / (mttff - 1000)", "magnifies")
    declines(model, "exp(mttff)", "too large")
    solves(model, {"log(exp(mttff))": 1000})
