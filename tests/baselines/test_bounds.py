"""Error bounds where values are tiny: through a measure's arithmetic, past cut-off tails and in underflow."""

import math

import pytest
from scipy import special
from support.small_systems import graph, unit
from support.solved import declines, exp, solves

import simrel


def alone(life, repair=None, **more):
    return {"components": {"u": unit(life, repair, **more)}}


def test_a_formula_keeps_the_digits_of_a_mean_that_is_nearly_1():
    rate = 1e-15
    truths = {
        "8760 - 8760 * availability": 8760 * rate,
        "1/3 - 1/3 * availability": rate / 3,
        "-log(availability)": rate,
        "-availability + 1": rate,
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


def holds(model, truths):
    """Each measure is declined, or has a bound that holds however small the truth is."""
    result = simrel.exact(simrel.Model(**model), list(truths))
    for key, truth in truths.items():
        found = result[key]
        if found.exact_method:
            assert found.exact is not None, f"{key}: {found.note}"
            assert abs(found.exact - truth) <= found.exact_error + 1e-11 * abs(truth), f"{key}: {found}"
    return result


def cold_pair(life, repair):
    tables = {"crews": {"c": {}}, "standby": {"pair": {"units": ["u"]}}, "system": {"up": "pair"}}
    return alone(life, repair, count=2, crew="c") | tables


@pytest.mark.parametrize("count", [50, 105, 107, 200])
def test_a_product_that_underflows_is_not_taken_for_0(count):
    model = alone(exp(0.001), exp(1), count=count) | {"system": {"up": "u >= 1"}}
    truths = {"mean_down_time": 1 / count, "log(unavailability)": -count * math.log(1001)}
    truths["unavailability(1) / unavailability(2)"] = (1 + math.exp(-1.001)) ** -count
    assert (holds(model, truths)["mean_down_time"].exact is None) == (count > 50)


def test_a_chain_or_a_series_that_underflows_is_not_taken_for_0():
    model = alone(exp(1e-5), exp(1), count=200, crew="c") | {"crews": {"c": {}}, "system": {"up": "u >= 1"}}
    holds(model, {"mean_down_time": 1, "downtime_share(u)": 1})
    parts = {f"u{n}": unit(exp(1), None) for n in range(10)}
    holds({"components": parts, "system": {"up": " and ".join(parts)}}, {"log(reliability(100))": -1000})


@pytest.mark.parametrize("life", [3, 8, 10, 11, 30])
def test_a_tail_that_was_cut_off_is_in_the_bound(life):
    """The pair is down for as long as a repair outlasts a life."""
    rest, chance = math.sqrt(math.pi) / 2 * special.erfcx(life), math.exp(-(life**2))
    truths = {"mean_down_time": rest, "unavailability": chance * rest / (life + chance * rest)}
    result = holds(cold_pair(f"fixed({life})", "weibull(shape=2, scale=1)"), truths)
    assert 0 < result["unavailability"].exact_error < 1e-8 * chance + 1e-38


def test_a_long_run_that_turns_on_a_cut_off_tail_is_declined():
    """One day the wear outlasts the deadline, and the unit is lost for good."""
    edges = [("a", "b", "weibull(shape=2, scale=1)"), ("a", "lost", "fixed(12)"), ("b", "a", "fixed(1)")]
    declines({"components": {"u": graph(["a"], *edges)}}, "availability", "too rare")


def test_what_the_supports_rule_out_is_still_exactly_0():
    model = cold_pair("weibull(shape=2, scale=1, shift=2)", "uniform(low=0, high=1)")
    result = simrel.exact(simrel.Model(**model), ["unavailability", "mttff", "mean_down_time"])
    assert (result["unavailability"].exact, result["unavailability"].exact_error) == (0, 0)
    assert result["mttff"].exact == math.inf and "undefined" in result["mean_down_time"].note


@pytest.mark.parametrize(("shape", "time"), [(1.5, 1e-12), (2.5, 1e-6), (8, 30)])
def test_a_curve_long_before_the_first_likely_failure(shape, time):
    truths = {f"unavailability({time})": -math.expm1(-((time / 1000) ** shape))}
    solves(alone(f"weibull(shape={shape}, scale=1000)"), truths, rel=1e-6)


@pytest.mark.parametrize("past", [-1.1e-4, 1e-4, 2.3e-4])
def test_the_bound_holds_next_to_the_sum_of_two_shifts(past):
    first, second = 1.2345678, 0.5432112
    model = alone(f"exponential(rate=1, shift={first})", f"exponential(rate=1, shift={second})")
    truth = math.exp(-second - past) + special.gammainc(2, max(past, 0))
    solves(model, {f"availability({first + second + past})": truth}, rel=1e-7)


def with_vacations(life, vacation):
    crew = {"vacation": vacation, "vacation_policy": "multiple"}
    return alone(life, "fixed(0.5)", crew="c") | {"crews": {"c": crew}}


@pytest.mark.parametrize(("vacation", "wait"), [("fixed(1)", 0.5), ("empirical(values=[1, 3])", 1.25)])
def test_a_short_wait_after_a_long_life_has_a_true_bound(vacation, wait):
    """The failure falls at random in a vacation, of which E[V²] / 2E[V] is left."""
    model = with_vacations("weibull(shape=4, scale=1e4)", vacation)
    solves(model, {"mean_down_time": wait + 0.5}, rel=1e-6)


@pytest.mark.parametrize("vacation", ["fixed(1)", "uniform(low=0.3, high=2)"])
@pytest.mark.parametrize("scale", [1e3, 1e9])
def test_a_wait_that_is_lost_in_rounding_is_in_the_bound(scale, vacation):
    """So large an s sees only the first failure, and the life is all but exponential."""
    model = with_vacations(f"weibull(shape=1.0000000000001, scale={scale})", vacation)
    holds(model, {"transform(unavailability, 1e4)": 1 / (1e4 * (1 + 1e4 * scale))})


@pytest.mark.parametrize(("life", "repair"), [(0.3, 0.4), (0.05, 2.5)])
def test_the_bound_of_a_curve_holds_after_hundreds_of_cycles(life, repair):
    model = alone(f"gamma(shape={life}, scale=1)", f"gamma(shape={repair}, scale=1)")
    solves(model, {"availability(300)": life / (life + repair)}, rel=1e-7)
