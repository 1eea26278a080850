"""The arithmetic of intervals, on made-up samples, against textbook formulas."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from scipy import stats

import simrel
from simrel.estimators.differences import difference, influence
from simrel.estimators.formulas import from_the_down_side, linearise
from simrel.estimators.intervals import BENT, THIN, clopper_pearson, interval
from simrel.estimators.quantities import QuantityEstimate, fold, ratios
from simrel.model.expressions.arithmetic import evaluate
from simrel.model.expressions.ranges import range_of
from simrel.model.expressions.terms import COMPARISONS, DOWN, FUNCTIONS, Const, Op, Quantity
from simrel.model.resolve import resolve

X, Y = Quantity("at", DOWN, 1.0), Quantity("at", DOWN, 2.0)
UNIFORM = np.linspace(0, 1, 200)  # its fourth moment is small, so Student's own degrees of freedom hold


def reading(runs, source="runs", **more):
    values, errors = ratios(np.array(runs, dtype=float)[:, None], np.ones(len(runs)))
    return QuantityEstimate(values[0], source, errors[0], **more)


def test_a_mean_gets_students_interval():
    found = interval(X, {X: reading(UNIFORM)}, 0.9)
    assert (found.low, found.high) == pytest.approx(stats.t.interval(0.9, 199, 0.5, stats.sem(UNIFORM)))
    assert found.std_error == pytest.approx(stats.sem(UNIFORM))


def test_a_ratio_uses_the_covariance_within_a_source_and_none_between_sources():
    top, bottom = 3 + UNIFORM**2, 5 + UNIFORM
    slopes = np.array([1 / bottom.mean(), -top.mean() / bottom.mean() ** 2])
    covariance = np.cov(top, bottom) / 200
    together = interval(Op("/", (X, Y)), {X: reading(top), Y: reading(bottom)}, 0.95)
    apart = interval(Op("/", (X, Y)), {X: reading(top), Y: reading(bottom, "others")}, 0.95)
    assert together.std_error == pytest.approx(math.sqrt(slopes @ covariance @ slopes))
    assert apart.std_error == pytest.approx(math.sqrt(slopes**2 @ np.diag(covariance)))


@pytest.mark.parametrize("successes", [0, 1, 17, 999, 1000])
def test_yes_or_no_gets_the_exact_binomial_interval(successes):
    expected = stats.binomtest(successes, 1000).proportion_ci(0.95, "exact")
    assert clopper_pearson(successes, 1000, 0.95) == pytest.approx(expected, abs=1e-11)
    runs = np.arange(1000) < successes
    found = interval(Op("-", (Const(1.0), X)), {X: reading(runs, trials=1000)}, 0.95)
    assert (1 - found.high, 1 - found.low) == pytest.approx(expected, abs=1e-11)


def test_a_complement_keeps_the_error_of_a_tiny_probability():
    found = interval(Op("-", (Const(1.0), X)), {X: reading(1e-18 * UNIFORM)}, 0.95, probability=True)
    assert found.std_error / 1e-18 == pytest.approx(stats.sem(UNIFORM))
    assert found.scale / 1e-18 == pytest.approx(0.5)


def test_an_estimate_that_rests_on_two_runs_is_in_doubt():
    found = interval(X, {X: reading(np.arange(500) < 2, grain=1 / 500)}, 0.95)
    assert [doubt.text for _, doubt in found.doubts] == [THIN]
    assert found.high > stats.gamma.ppf(0.975, 3) / 500  # the exact Poisson bound


@pytest.mark.parametrize("formula", [Op("/", (Const(1.0), X)), Op("floor", (X,)), Op("abs", (X,))])
def test_a_pole_a_step_or_a_kink_within_the_interval_is_a_doubt(formula):
    found = interval(formula, {X: reading(UNIFORM - 0.49)}, 0.95)
    assert [doubt.text for _, doubt in found.doubts] == [BENT]
    for x in (-0.02, 0.001, 0.04):
        assert found.low <= evaluate(formula, lambda _, x=x: x) <= found.high


@pytest.mark.parametrize("name", ["+", "-", "*", "/", "^", "min", "max", *FUNCTIONS])
def test_slopes_match_differences(name):
    formula = Op("*", (X, Op(name, (X,) if name in FUNCTIONS else (X, Y))))
    at = {X: 1.7, Y: 0.6}
    for quantity, slope in linearise(formula, at)[1].items():
        up, down = (evaluate(formula, (at | {quantity: at[quantity] + step}).get) for step in (1e-6, -1e-6))
        assert slope == pytest.approx((up - down) / 2e-6, abs=1e-7)


NUMBERS = strategies.lists(strategies.integers(-6, 6).map(lambda n: n / 2), min_size=3, max_size=3).map(
    sorted
)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    strategies.sampled_from(["+", "-", "*", "/", "^", "min", "max", *COMPARISONS, *FUNCTIONS]),
    NUMBERS,
    NUMBERS,
)
def test_a_range_holds_every_value(name, xs, ys):
    formula = Op(name, (X,) if name in FUNCTIONS else (X, Y))
    low, high = range_of(formula, {X: (xs[0], xs[2]), Y: (ys[0], ys[2])}.get)
    value = evaluate(formula, {X: xs[1], Y: ys[1]}.get)
    assert math.isnan(value) or low <= value <= high


@pytest.mark.parametrize("rows", [3, 8, 21])
def test_rows_are_summed_by_their_number_modulo_the_groups(rows):
    expected = [sum(range(group, rows, 4)) for group in range(min(rows, 4))]
    assert fold(np.arange(float(rows)), 4).tolist() == expected


def stored(runs):
    found = interval(X, {X: reading(runs, grain=1 / len(runs))}, 0.95)
    return json.loads(json.dumps([found.value, influence(found)]))


def test_paired_differences_cover_and_narrow_when_the_sizes_differ():
    """Coverage over 600 trials falls outside these bounds about once in 4,000 if it is 95%."""
    random = np.random.default_rng(1)
    covered, widths = 0, []
    for _ in range(600):
        shared = random.normal(size=640)
        found = difference(stored(shared[:600] + 1 + 0.1 * random.normal(size=600)), stored(shared), 0.95)
        covered += found.low <= 1 <= found.high
        widths.append(found.high - found.low)
    assert 0.915 < covered / 600 < 0.985
    assert np.mean(widths) < 0.3 * 2 * 1.96 * math.sqrt(1 / 600 + 1 / 640)


def test_two_samples_that_agree_in_every_run_may_still_differ():
    found = difference(stored(UNIFORM), stored(UNIFORM), 0.95)
    assert found.low < 0 == found.estimate < found.high


@pytest.mark.parametrize(
    ("measure", "factor"),
    [
        ("1 - availability", 1),
        ("8760 - 8760*availability", 8760),
        ("100*(1 - reliability(5))", 100),
        ("1 - mean_availability(8)", 1 / 8),
        ("(availability - 1) / 2", -0.5),
    ],
)
def test_constants_that_cancel_take_no_digits(measure, factor):
    model = simrel.Model(components={"a": {"life": "exponential(rate=1)", "repair": "fixed(1)"}})
    formula = from_the_down_side(resolve(model).measures([measure])[0].formula)
    assert evaluate(formula, lambda down: 1e-20) == pytest.approx(factor * 1e-20, rel=1e-14, abs=0)


def test_a_ratio_of_what_is_never_negative_is_not_either():
    ratio = Op("/", (X, Y))
    assert range_of(ratio, lambda _: (0.0, 1.0), defined=True) == (0.0, math.inf)
    assert range_of(ratio, lambda _: (-1.0, 1.0), defined=True) == (-math.inf, math.inf)
