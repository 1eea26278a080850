"""Sums, multiples and mixtures of laws, and the geometric and log-logistic laws, against their formulas."""

import math

import pytest
from support.estimates import meets

import simrel
from simrel.model.resolve import resolve

LAWS = {
    "E": "exponential(rate=1)",
    "F": "exponential(rate=2)",
    "U": "uniform(low=0, high=1)",
    "G": "geometric(p=0.25)",
    "L": "loglogistic(shape=4, scale=2)",
    "M": "mixture(probabilities=[0.25, 0.75], laws=[fixed(2), U])",
}


def model(life="E", **parameters):
    return simrel.Model(parameters=LAWS | parameters, components={"a": {"life": life}})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("cdf(E + F, 1)", (1 - math.exp(-1)) ** 2),
        ("cdf(U + U, 0.5)", 0.125),
        ("sd(U + 3 * U)", math.sqrt(10 / 12)),
        ("laplace(U + E, 1)", (1 - math.exp(-1)) / 2),
        ("cdf(U + fixed(2), 2.25)", 0.25),
        ("quantile(2 * E, 0.5)", 2 * math.log(2)),
        ("mean(M)", 0.875),
        ("cdf(M, 1.9)", 0.75),
        ("quantile(M, 0.8)", 2),
        ("mean(G)", 4),
        ("cdf(G, 2.5)", 1 - 0.75**2),
        ("quantile(G, 0.25)", 1),
        ("mean(L)", 2 * (math.pi / 4) / math.sin(math.pi / 4)),
        ("cdf(L, 4)", 16 / 17),
    ],
)
def test_values(text, value):
    assert resolve(model(x=text)).parameters["x"] == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize(
    ("life", "mean", "t", "survival"),
    [("U + U", 1, 1.5, 0.125), ("M", 0.875, 1.5, 0.25), ("G", 4, 2, 0.5625), ("L", math.pi / 2**0.5, 2, 0.5)],
)
def test_draws(life, mean, t, survival):
    meets(model(life), {"mttff": mean, f"reliability({t})": survival}, precision=0.02)
