import math

import pytest

import simrel
from simrel.model.expressions.terms import (
    DOWN,
    MTTFF,
    SYSTEM,
    UNFAILED,
    Const,
    Entries,
    Failures,
    InState,
    Level,
    Op,
    Outages,
    Quantity,
    Rises,
)
from simrel.model.resolve import resolve

FAILED = InState("a", frozenset({"failed"}))


def resolved(**keys):
    unit = {"life": "exponential(rate=lambda)", "repair": "exponential(rate=mu)"}
    return resolve(simrel.Model(parameters={"lambda": 1, "mu": 3, "p": 9}, components={"a": unit}, **keys))


def ratio(top, bottom):
    return Op("/", (Quantity("long_run", top), Quantity("long_run", bottom)))


@pytest.mark.parametrize(
    ("text", "formula", "probability"),
    [
        ("Availability", Quantity("long_run", SYSTEM), True),
        ("mttff", MTTFF, False),
        ("mean_down_time", ratio(DOWN, Outages()), False),
        ("1 - reliability(mu)", Op("-", (Const(1), Quantity("at", UNFAILED, 3))), True),
        ("2 - reliability(mu)", Op("-", (Const(2), Quantity("at", UNFAILED, 3))), False),
        ("mean_availability(4)", Op("/", (Quantity("integral", SYSTEM, 4), Const(4))), True),
        ("mean_availability(0)", Quantity("at", SYSTEM, 0), True),
        ("probability(a.failed, 2)", Quantity("at", FAILED, 2), True),
        ("average(a.failed)", Quantity("long_run", FAILED), True),
        ("average(2*a.failed)", Quantity("long_run", Op("*", (Const(2), FAILED))), False),
        ("frequency(a.failed)", Quantity("long_run", Entries("a", "failed")), False),
        ("count(not system, 5)", Quantity("at", Rises(DOWN), 5), False),
        ("failure_share(a)", ratio(Failures("a"), Failures()), True),
        ("downtime_share(a)", ratio(Level("down_by", "a"), DOWN), True),
        ("transform(failures, 0.2)", Quantity("transform", Failures(), 0.2), False),
        ("transform(availability, 0.2)", Quantity("transform", SYSTEM, 0.2), False),
    ],
)
def test_formulas(text, formula, probability):
    (measure,) = resolved().measures([text])
    assert (measure.key, measure.formula, measure.probability) == (text, formula, probability)


def test_the_choice_of_measures():
    defaults = ["availability", "failure_frequency", "mttff", "mean_up_time", "mean_down_time"]
    named = {"years": "hours / 8760", "hours": "mttff"}
    assert [m.key for m in resolved(measures=named).measures()] == [*defaults, "years", "hours"]
    assert [m.key for m in resolved(measures=named, run={"measures": ["years"]}).measures()] == ["years"]


def test_the_points_of_curves():
    model = resolved(measures={"A": "availability(0:0.3:0.1)", "U": "1 - A"})
    points = model.measures(["availability(0:0.3:0.1)"])
    assert [point.key for point in points] == [f"availability({t})" for t in ("0", "0.1", "0.2", "0.3")]
    assert (points[3].curve, points[3].at) == ("availability(0:0.3:0.1)", 0.3)
    last = model.measures(["U"])[3]
    assert (last.key, last.curve, last.probability) == ("U(0.3)", "U", True)
    assert (
        last.formula
        == Op("-", (Const(1), Quantity("at", SYSTEM, 0.3)))
        == model.measures([last.key])[0].formula
    )
    assert [point.key for point in model.measures(["failures(1:4:2)/(1:4:2)"])] == [
        "failures(1)/(1)",
        "failures(3)/(3)",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("availability(-1)", "not negative"),
        ("availability(mttff)", "not another measure"),
        ("availability(0:4:1) - reliability(0:4:2)", "ranges in one measure differ"),
        ("availability(4:0:1)", "end not before the start"),
        ("transform(availability, 0)", "above 0"),
        ("probability(availability)", "is a measure"),
        ("a.failed", "is a state"),
        ("failure_share(mu)", "is a parameter"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(simrel.InputError, match=message):
        resolved().measures([text])


@pytest.mark.parametrize(
    ("claimed", "value", "tolerance"),
    [
        ("0.890909", 0.890909, 5e-7),
        (0.75, 0.75, 5e-3),
        ("1.53e-5", 1.53e-5, 5e-8),
        ("24857", 24857, 0),
        (3, 3, 0),
        ("inf", math.inf, 0),
        ("0.89 ± 0.02", 0.89, 0.02),
        ("3/4 +- 1e-3", 0.75, 1e-3),
        ("mu / (lambda + mu)", 0.75, 0),
        (lambda lambda_, mu: mu / (lambda_ + mu), 0.75, 0),
        (lambda values: values["mu"] / 4, 0.75, 0),
        (lambda p: p["mu"] / 4, 0.75, 0),
        (lambda p: p / 12, 0.75, 0),
        (lambda **values: values["lambda"], 1, 0),
    ],
)
def test_claims(claimed, value, tolerance):
    (claim,) = resolved(claims={"availability": claimed}).claims()
    assert (claim.value, claim.tolerance) == (value, tolerance)


def test_a_claim_in_a_file_keeps_its_last_zero(tmp_path):
    (path := tmp_path / "a.toml").write_text('components.a.life = "fixed(1)"\nclaims.mttff = 0.890')
    assert resolve(simrel.load(path)).claims()[0].tolerance == 5e-4


def test_a_claim_on_a_curve_is_a_formula_in_t():
    claims = resolved(claims={"reliability(0:2:1)": "exp(-lambda*t)"}).claims()
    assert {c.key: c.value for c in claims} == pytest.approx(
        {f"reliability({t})": math.exp(-t) for t in range(3)}
    )
