import math

import numpy as np
import pytest

import simrel
from simrel.model.expressions.arithmetic import describe, evaluate, leaves
from simrel.model.expressions.terms import SYSTEM, Const, InState, Level, Op
from simrel.model.resolve import resolve

LIFE = "exponential(rate=1)"


def model(up="a", **keys):
    components = {name: {"life": LIFE} for name in "abc"} | {"pump": {"life": LIFE, "count": 3}}
    return simrel.Model(components=components, system={"up": up}, **keys)


@pytest.fixture(scope="module")
def resolved():
    named = {
        "twice": "2*lambda",
        "lambda": 0.5,
        "gamma": 3,
        "泵": 4,
        "μ": 5,
        "X": "exponential(rate=2)",
        "x": 7,
    }
    return resolve(model(parameters=named))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("10 - 3 - 2", 5),
        ("12 / 3 / 2 * 5", 10),
        ("-2^2", -4),
        ("2^3**2", 512),
        ("2^-1", 0.5),
        ("twice + x", 8),
        ("泵 × （3 − 1）", 8),
        ("\N{MICRO SIGN}", 5),
        ("SQRT(16) + Abs(-1) + floor(2.7) + ceil(2.1) + factorial(4) + log(exp(2))", 36),
        ("min(3, 1, 2) + max(3, 1)", 4),
        ("0.1 + 0.2 <= 0.3", 1),
        ("0.1 + 0.2 > 0.3", 0),
        ("1 < 3 < 2", 0),
        ("2 ≥ 1 AND NOT 1 ≠ 1", 1),
        ("1 or 0 and 0", 1),
        ("at_least(2, 1, 0, 1)", 1),
        ("mean(gamma(shape=gamma, scale=2))", 6),
        ("sd(X) + cdf(X, 1)", 1.5 - math.exp(-2)),
        ("laplace(X, 3)", 0.4),
        ("mean(max(X, X)) - mean(min(X, X))", 0.5),
        ("mean(max(X, 1))", 1 + math.exp(-2) / 2),
        ("cdf(hazard(rate=-1/3 + 1 + twice*age), 3)", 1 - math.exp(-6.5)),
        ("mean(hyperexponential(probabilities=[lambda, 1 - lambda], rates=[1, 2]))", 0.75),
        ("mean(scipy.lomax(c=3, scale=4))", 2),
    ],
)
def test_values(resolved, text, value):
    assert resolved.number(text) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2lambda", r"write `\*`"),
        ("x²", "is not a name"),
        ("1,5", "decimal point"),
        ("(1 + 2", r"`\)` is missing"),
        ("x = 2", "`==`"),
        ("lamda", "did you mean `lambda`"),
        ("Lambda", "did you mean `lambda`"),
        ("ln(2)", "did you mean `log`"),
        ("1/(x - 7)", "divides by zero"),
        ("sqrt(-1)", "not defined"),
        ("1e-999", "out of range"),
        ("2*X", "is a distribution"),
        ("exp(rate=2)", "`exponential`"),
        ("pump", "only parameters"),
        ("availability", "is a measure"),
        ("__import__('os')", "unknown function"),
    ],
)
def test_refusals(resolved, text, message):
    with pytest.raises(simrel.InputError, match=message):
        resolved.number(text)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("a or b and not c", lambda a, b, c, n: a or (b and not c)),
        ("at_least(2, a, b, pump >= 2)", lambda a, b, c, n: a + b + (n >= 2) >= 2),
        ("2*pump - a + b/2 - c >= 3", lambda a, b, c, n: 2 * n - a + b / 2 - c >= 3),
        ("1 <= pump <= 2", lambda a, b, c, n: 1 <= n <= 2),
        ("train and true or false", lambda a, b, c, n: a and b),
    ],
)
def test_conditions_over_every_state(text, truth):
    up = resolve(model(text, blocks={"train": "a and b"})).system.up
    for state in np.ndindex(2, 2, 2, 4):
        counts = dict(zip(["a", "b", "c", "pump"], state, strict=True))
        assert evaluate(up, lambda leaf, counts=counts: counts[leaf.part]) == truth(*state)


def test_a_group_counts_its_units_in_service_and_its_members_that_are_down():
    up = resolve(model("bank and down(bank) < 1", standby={"bank": {"units": ["a", "b"]}})).system.up
    down = frozenset({"failed", "maintenance"})
    assert leaves(up) == [Level("serving", "bank"), InState("a", down), InState("b", down)]


def test_long_chains_need_no_recursion():
    blocks = {f"b{n}": f"b{n - 1} and a" for n in range(3000, 0, -1)} | {"b0": " or ".join("bc" * 3000)}
    up = resolve(model("b3000", blocks=blocks)).system.up
    assert evaluate(up, lambda leaf: leaf.part != "b") == 1
    assert evaluate(up, lambda leaf: leaf.part != "a") == 0


def test_evaluation_is_ieee_on_arrays_and_visits_a_shared_node_once():
    assert list(evaluate(Op("/", (Const(1.0), SYSTEM)), lambda _: np.array([0.0, 2.0]))) == [math.inf, 0.5]
    expr = SYSTEM
    for _ in range(200):
        expr = Op("+", (expr, expr))
    assert evaluate(expr, lambda _: 1.0) == 2.0**200
    assert len(describe(expr)) < 3000


def test_a_description_keeps_the_brackets_that_matter():
    text = "(a or b) and not c and (pump - (a + b)) / 2 >= 1"
    assert describe(resolve(model(text)).system.up) == text
