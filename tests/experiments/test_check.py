"""Verdicts on claims. Those against an estimate are seeded, and wrong about once in 10,000."""

import math

import pytest
from support.solved import exp

import simrel
from simrel import InputError
from simrel.errors import Interrupted
from simrel.experiments import check as checking


def unit(**claims):
    """Its availability is mu / (lambda + mu), or 2/3."""
    parts = {"u": {"life": "exponential(rate=lambda)", "repair": "exponential(rate=mu)"}}
    return simrel.Model(parameters={"lambda": 1, "mu": 2}, components=parts, claims=claims)


@pytest.mark.parametrize(
    "claimed, verdict",
    [
        ("mu / (lambda + mu)", "agrees"),
        ("mu / (lambda + mu) * (1 + 1e-8)", "disagrees"),
        ("0.67", "agrees"),
        ("0.66", "disagrees"),
        ("0.666666666667", "agrees"),
        ("0.666666666666", "disagrees"),
        ("0.65 ± 0.02", "agrees"),
        ("0.65 +- 0.01", "disagrees"),
        ("1", "disagrees"),
        (lambda lambda_, mu: mu / (lambda_ + mu), "agrees"),
        (lambda p: p["lambda"] / p["mu"], "disagrees"),
    ],
)
def test_a_claim_against_an_exact_value(claimed, verdict):
    result = simrel.check(unit(), claims={"availability": claimed})
    found = result.claims["availability"]
    assert (found.verdict, found.against, result.refuted) == (verdict, "exact", verdict == "disagrees")
    assert found.found == pytest.approx(2 / 3, rel=1e-14)
    assert found.difference == found.claimed - found.found
    assert result.run["false_alarm"] == 0


@pytest.mark.parametrize("rate", [1e-7, 1e-9, 1e-12, 1e-15])
def test_a_true_formula_is_not_refuted_for_the_digits_that_it_loses(rate):
    claims = {
        "unavailability": "1 - mu / (lambda + mu)",
        "1 - reliability(3)": "1 - exp(-3 * lambda)",
        "1 / unavailability": "1 / (1 - laplace(exponential(rate=mu), lambda))",
    }
    result = simrel.check(unit(**claims), set={"lambda": rate})
    assert [verdict.verdict for verdict in result.claims.values()] == ["agrees"] * 3
    assert ("loses most" in str(result)) == (rate <= 1e-12)
    assert simrel.check(unit(unavailability="1.01 * (1 - mu / (lambda + mu))"), set={"lambda": 1e-12}).refuted


@pytest.mark.parametrize(
    "claimed, stop, verdict",
    [
        ("2/3", {"precision": 0.02}, "agrees"),
        ("0.7 + 0", {"precision": 0.02}, "disagrees"),
        ("2/3", {"replications": 500}, "undecided"),
        ("0.4 + 0", {"replications": 500}, "disagrees"),
    ],
)
def test_a_claim_against_an_estimate(claimed, stop, verdict):
    result = simrel.check(unit(availability=claimed), exact=False, seed=1, jobs=1, **stop)
    found = result.claims["availability"]
    assert (found.verdict, found.against) == (verdict, "estimate")
    assert found.tolerance == pytest.approx(4.5 * result["availability"].std_error, rel=1e-6)
    assert 6.7e-6 < result.run["false_alarm"] < 1e-4


def test_a_model_with_no_baseline_is_simulated():
    """Under minimal repair the mean number of failures is the cumulative hazard."""
    part = {"life": "weibull(shape=2, scale=1)", "repair": "fixed(0)", "after_repair": "old"}
    model = simrel.Model(components={"u": part}, claims={"failures(2)": "4", "failures(3)": "3"})
    result = simrel.check(model, seed=1, jobs=1)
    assert [(v.verdict, v.against) for v in result.claims.values()] == [
        ("agrees", "estimate"),
        ("disagrees", "estimate"),
    ]


def test_a_rare_outcome_that_was_not_seen_refutes_no_small_claim():
    model = simrel.Model(components={"u": {"life": exp(1e-6)}})
    settings = {"exact": False, "method": "plain", "replications": 1000, "seed": 1, "jobs": 1}
    assert not simrel.check(model, {"unavailability(1)": "1 - exp(-1e-6)"}, **settings).refuted
    assert simrel.check(model, {"unavailability(1)": "1/2"}, **settings).refuted


def test_a_formula_that_holds_at_one_point_only_is_found_out_on_a_grid():
    study = simrel.check(unit(availability="mu / (1 + mu)"), vary=["lambda=1,2,-1", "mu=2,3"])
    verdicts = [(row["lambda"], row.get("verdict")) for row in study.rows]
    assert verdicts == [(1, "agrees")] * 2 + [(2, "disagrees")] * 2 + [(-1, None)] * 2
    assert study.refuted and "rate" in study.rows[-1]["note"]
    assert study.rows[2]["difference"] == pytest.approx(2 / 3 - 1 / 2)


def test_a_parameter_that_follows_a_varied_one_is_listed_as_its_formula():
    model = unit(mttff="1 / lambda").with_parameters({"mu": "2 * lambda"})
    assert simrel.check(model, vary="lambda=1,2").parameters == {"mu": "2 * lambda"}
    assert simrel.check(unit(mttff="1 / lambda"), vary="lambda=1,2").parameters == {"mu": 2}


def test_the_chance_of_a_false_alarm_is_for_the_whole_grid():
    model, settings = unit(mttff="1 / lambda"), {"exact": False, "replications": 2000, "seed": 1, "jobs": 1}
    one, grid = simrel.check(model, **settings), simrel.check(model, vary={"lambda": [1, 2, 3]}, **settings)
    assert grid.run["false_alarm"] == pytest.approx(3 * one.run["false_alarm"])
    assert not grid.refuted and "Chance of a false" in str(grid)


def test_a_claim_on_a_curve_is_tried_at_each_time():
    result = simrel.check(
        unit(**{"availability(0:2:1)": "2/3 + exp(-3 * t) / 3", "reliability(0:2:1)": "1 - t/2"})
    )
    assert [v.verdict[0] for v in result.claims.values()] == list("aaaadd")


def test_a_number_for_what_is_infinite_or_undefined_disagrees():
    result = simrel.check(unit(mttff="1000", mean_down_time="1 / mu"), set={"lambda": 0})
    assert result.claims["mttff"].found == math.inf and result.claims["mttff"].verdict == "disagrees"
    assert (
        result.claims["mean_down_time"].verdict == "disagrees"
        and "undefined" in result["mean_down_time"].note
    )


def test_measures_choose_among_the_claims():
    model = unit(availability="0.5", mttff="1")
    assert not simrel.check(model, measures="mttff").refuted
    with pytest.raises(InputError, match="no claim is about"):
        simrel.check(model, measures="failure_frequency")


def test_bad_requests_are_refused():
    with pytest.raises(InputError, match="no claim to check"):
        simrel.check(unit())
    with pytest.raises(InputError, match="also varied"):
        simrel.check(unit(mttff="1"), vary="mu=1,2", set={"mu": 3})
    with pytest.raises(InputError, match="rate"):
        simrel.check(unit(mttff="1"), vary="mu=-1,-2")


def test_an_interrupt_keeps_the_verdicts_so_far():
    def claimed(mu):
        if mu == 3:
            raise KeyboardInterrupt
        return 1.0

    with pytest.raises(Interrupted) as interrupt:
        checking.check(unit(), {"mttff": claimed}, vary="mu=1:4")
    assert [row["verdict"] for row in interrupt.value.result.rows] == ["agrees"] * 2
