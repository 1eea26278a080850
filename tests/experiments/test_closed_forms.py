"""Chains and closed forms, against textbook formulas and the numerical solvers."""

import json

import numpy as np
import pytest
import sympy

import simrel
from simrel.cli import main
from simrel.model.resolve import resolve

PAIR = {
    "parameters": {
        "lambda": 0.3,
        "alpha": 0.1,
        "mu": 1.5,
        "c": 0.9,
        "n": 2,
        "Y": "lognormal(mean=1, sd=0.7)",
    },
    "components": {
        "m": {
            "count": "n",
            "life": "exponential(rate=lambda)",
            "standby_life": "exponential(rate=alpha)",
            "repair": "exponential(rate=mu)",
            "crew": "man",
        }
    },
    "standby": {"bank": {"units": ["m"]}},
    "crews": {"man": {}},
    "system": {"up": "bank"},
}


def pair(repair="exponential(rate=mu)", **keys):
    return simrel.Model(**PAIR | {"components": {"m": PAIR["components"]["m"] | {"repair": repair}}} | keys)


def test_the_chain_of_a_warm_standby_pair(tmp_path):
    found = simrel.states(
        pair(), save=[tmp_path / f"q.{end}" for end in ("csv", "tex", "dot", "pdf", "html", "json")]
    )
    weights = np.array([1, 0.4 / 1.5, 0.4 * 0.3 / 1.5**2])
    assert [(s["label"], s["up"]) for s in found.states] == [
        ("all up", True),
        ("1 m failed", True),
        ("2 m failed", False),
    ]
    assert [s["probability"] for s in found.states] == pytest.approx(weights / weights.sum())
    assert [(t["from"], t["to"], t["formula"]) for t in found.transitions] == [
        (0, 1, "lambda + alpha"),
        (1, 0, "mu"),
        (1, 2, "lambda"),
        (2, 1, "mu"),
    ]
    assert r"\mu & -\lambda - \mu & \lambda \\" in (tmp_path / "q.tex").read_text()
    assert '1 -> 2 [label="lambda"]' in (tmp_path / "q.dot").read_text()
    assert simrel.load_result(tmp_path / "q.json").states == found.states


def test_closed_forms_in_sympy():
    found = simrel.derive(pair(), ["mttff", "transform(reliability, s)"]).expressions
    rate, alpha, mu, s = map(sympy.Symbol, ("lambda", "alpha", "mu", "s"))
    assert sympy.cancel(found["mttff"] - (2 * rate + alpha + mu) / (rate * (rate + alpha))) == 0
    transform = (s + 2 * rate + alpha + mu) / ((s + rate + alpha) * (s + rate + mu) - mu * (rate + alpha))
    assert sympy.cancel(found["transform(reliability, s)"] - transform) == 0


def test_gavers_formula_holds_for_any_repair_law():
    claims = {"mttff": "1/lambda + 1 / ((lambda + alpha) * (1 - laplace(Y, lambda)))"}
    assert simrel.check(pair("Y", claims=claims), symbolic=True).claims["mttff"].verdict == "proved"


MEASURES = ["availability", "failure_frequency", "mttff", "mean_down_time", "transform(availability, 0.3)"]
MODELS = {
    **{name: (name, MEASURES) for name in ("bilevel_2_of_3", "balking_reneging", "coverage_reboot")},
    "warm_standby": ("warm_standby", ["availability"]),
    "general repair": (
        pair("Y", parameters=PAIR["parameters"] | {"n": 3}, system={"up": "m >= 1"}, standby={}),
        [*MEASURES, "c * average(busy(man))"],
    ),
    "phases": (pair("erlang(k=2, mean=1/mu)"), MEASURES),
    "chances": (
        pair(
            standby={"bank": {"units": ["m"], "switch_success": "c"}},
            shocks={"x": {"after": "exponential(mean=7/alpha)", "hits": ["m"], "probability": "c/2"}},
            crews={"man": {"speed": "1 + c*down(m)"}},
        ),
        MEASURES,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_each_closed_form_meets_the_numerical_solver_at_random_parameters(name):
    model, measures = MODELS[name]
    found, rng = simrel.derive(model, measures), np.random.default_rng(1)
    free = {key: x for key, x in found.parameters.items() if isinstance(x, float) and key not in found.kept}
    assert free
    there = found.model.with_parameters({key: x * rng.uniform(0.2, 1.1) for key, x in free.items()})
    exact = simrel.exact(there, measures)
    for key in measures:
        assert resolve(there).value(found.formulas[key]) == pytest.approx(exact[key].exact, rel=1e-7), key


def test_the_bilevel_system_with_any_repair_laws():
    """With exponential laws put in, these are Wu, Tang and Zhang's formulas."""
    model = simrel.load("bilevel_2_of_3")
    unit = model.components["unit"].model_copy(update={"repair": {"ordinary": "Y1", "skilled": "Y2"}})
    laws = {"Y1": "weibull(shape=2, scale=0.5)", "Y2": "lognormal(mean=0.3, sd=0.2)"}
    general = simrel.Model(
        parameters=model.parameters | laws, components={"unit": unit}, crews=model.crews, system=model.system
    )
    found = simrel.derive(general).formulas
    assert "laplace(Y1, 2*lambda)" in found["mttff"] and "mean(Y2)" in found["availability"]
    special = general.with_parameters(Y1="exponential(rate=mu1)", Y2="exponential(rate=mu)")
    for key, claim in model.claims.items():
        assert resolve(special).value(found[key]) == pytest.approx(resolve(model).value(claim))


def test_claims_are_proved_or_refuted(tmp_path, capsys):
    assert {own.verdict for own in simrel.check("bilevel_2_of_3", symbolic=True).claims.values()} == {
        "proved"
    }
    # Right where mu = 5 lambda, as it happens to be.
    pair(claims={"mttff": "(7*lambda + alpha) / (lambda * (lambda + alpha))"}).save(
        path := tmp_path / "s.toml"
    )
    assert main(["check", str(path)]) == 0 and capsys.readouterr()
    assert main(["check", str(path), "--symbolic", "--json"]) == 1
    note = json.loads(capsys.readouterr().out)["claims"]["mttff"]["note"]
    assert "it fails at lambda = " in note and note.endswith(
        "(2*lambda + alpha + mu) / (lambda*(lambda + alpha))"
    )


def test_a_parameter_inside_a_function_keeps_its_value():
    found = simrel.derive(pair("exponential(rate=mu * sqrt(c + 3.1))"), "mttff")
    assert found.kept == {"c": 0.9, "n": 2} and "2*mu" in found.formulas["mttff"]


@pytest.mark.parametrize(
    ("command", "model", "reason"),
    [
        (simrel.states, pair("Y"), "no Markov chain"),
        (simrel.derive, "single_vacation", "not exponential runs beside another"),
        (lambda model: simrel.derive(model, "availability(3)"), pair(), "no rational function"),
    ],
)
def test_what_is_declined(command, model, reason):
    with pytest.raises(simrel.InputError, match=reason):
        command(model)


def lone(claim, repair="Y", life="exponential(rate=lambda)", **parameters):
    """An alternating renewal process, whose availability is the mean life over the mean cycle."""
    model = simrel.Model(
        parameters={"lambda": 0.1} | parameters, components={"u": {"life": life, "repair": repair}}
    )
    return simrel.check(model, {"availability": claim}, symbolic=True).claims["availability"]


@pytest.mark.parametrize("law", ["gamma(shape=2, mean=1)", "fixed(1)", "weibull(shape=2, mean=1)"])
def test_a_mean_is_not_the_number_that_it_equals(law):
    proved = lone("1 / (1 + lambda*mean(Y))", Y=law)
    assert (proved.verdict, proved.note) == ("proved", "for all values of `lambda`, and for any law `Y`")
    assert lone(f"1 / (1 + lambda*mean({law}))", law).verdict == "proved"
    for false in ("mean(Y) / (1 + lambda*mean(Y))", "1 / (1 + lambda)", "1 / (mean(Y) + lambda)"):
        refuted = lone(false, Y=law)
        assert refuted.verdict == "disagrees" and ", Y = " in refuted.note


def test_a_formula_for_one_family_is_refuted():
    assert lone("sd(Y) / (1 + lambda*mean(Y))", Y="lognormal(mean=2, sd=1)").verdict == "disagrees"
    erlang = {"mttff": "1/lambda + 1 / ((lambda + alpha) * (1 - 1/(1 + lambda*mean(Y)/2)^2))"}
    model = pair("Y", claims=erlang).with_parameters(Y="erlang(k=2, mean=1)")
    assert simrel.check(model).claims["mttff"].verdict == "agrees"
    assert simrel.check(model, symbolic=True).claims["mttff"].verdict == "disagrees"


def test_equal_laws_of_two_names_are_two_laws():
    laws = dict.fromkeys("XY", "weibull(shape=2, mean=3)")
    assert lone("mean(X) / (mean(X) + mean(Y))", life="X", **laws).verdict == "proved"
    assert lone("mean(Y) / (mean(X) + mean(Y))", life="X", **laws).verdict == "disagrees"


def test_a_law_that_is_tied_to_the_rest_is_not_varied():
    assert lone("mu / (mu + lambda)", Y="weibull(shape=2, mean=1/mu)", mu=2).verdict != "disagrees"
    tied = lone("1/2", life="exponential(mean=mean(Y))", Y="weibull(shape=2, mean=3)")
    assert tied.verdict != "disagrees"
