"""Totals, windows, discounts, spreads and importance, against formulas.

One unit fails at the rate 1 and is repaired at 4, so its unavailability is (1 − exp(−5t)) / 5.
"""

import math
from statistics import NormalDist

import pytest
from support.estimates import meets

import simrel

UNIT = simrel.Model(components={"a": {"life": "exponential(rate=1)", "repair": "exponential(rate=4)"}})
PAIR = simrel.Model(
    components={
        "m": {"count": 2, "life": "exponential(rate=0.3)", "repair": "exponential(rate=1.5)", "crew": "c"}
    },
    crews={"c": {}},
    system={"up": "m >= 1"},
)


def down_time(start, end, rate):
    def weight(r):
        return (math.exp(-r * start) - math.exp(-r * end)) / r if r else end - start

    return (weight(rate) - weight(rate + 5)) / 5


WINDOWS = {
    "total(3 * down(a), 2)": 3 * down_time(0, 2, 0),
    "mean_availability(2, over=1.8)": 1 - down_time(0.2, 2, 0) / 1.8,
    "total(not system, 2, over=5, discount=0.7)": down_time(0, 2, 0.7),
    "count(a.working, 2, over=1.5, discount=0.7)": 4 * down_time(0.5, 2, 0.7),
    "failures(2, discount=0.7)": -math.expm1(-1.4) / 0.7 - down_time(0, 2, 0.7),
    "reliability(0.7, over=0.5)": (0.8 + 0.2 * math.exp(-1)) * math.exp(-0.5),
}


def test_windows_and_discounts_exactly():
    found = simrel.exact(UNIT, list(WINDOWS))
    assert {key: found[key].exact for key in WINDOWS} == pytest.approx(WINDOWS, rel=1e-9)


@pytest.mark.parametrize(("engine", "precision"), [("compiled", 0.005), ("simpy", 0.05)])
def test_windows_and_discounts_by_simulation(engine, precision):
    meets(UNIT, WINDOWS, precision, engine=engine)


def test_both_engines_discount_and_list_outages_alike():
    measures = ["sd(total(a, 3, discount=0.4) + failures(3, discount=0.2))", "quantile(outage_length, 0.3)"]
    one, other = (
        simrel.simulate(UNIT, measures, replications=64, seed=1, engine=e, jobs=1)
        for e in ("compiled", "simpy")
    )
    assert [one[key].estimate for key in measures] == pytest.approx(
        [other[key].estimate for key in measures], rel=1e-8
    )


def test_a_discounted_total_without_chance_is_certain():
    model = simrel.Model(components={"a": {"life": "fixed(2)", "repair": "fixed(1)"}})
    values = {"total(not a, 4, discount=0.5)": 2 * (math.exp(-1) - math.exp(-1.5)), "sd(failures(9))": 0}
    found = simrel.simulate(model, list(values), seed=1)
    assert {key: found[key].low for key in values} == pytest.approx(values)


def test_spreads_of_exponential_times():
    truths = {
        "sd(mttff)": 1,
        "quantile(mttff, 0.9)": math.log(10),
        "cdf(2*mttff + 0*failures(1), 1)": -math.expm1(-0.5),
    }
    truths |= {
        "sd(outage_length)": 0.25,
        "quantile(outage_length, 0.5)": math.log(2) / 4,
        "cdf(outage_length, 0.25)": -math.expm1(-1),
    }
    meets(UNIT, truths)


def test_the_spread_of_down_time():
    """The values are from the moments and the absorbing form of the three-state chain."""
    meets(
        PAIR,
        {"sd(total(not system, 10))^2": 0.577210475, "1 - cdf(total(not system, 10), 1)": 0.18202587},
        0.02,
    )
    assert simrel.exact(PAIR, "reliability(5, over=2)")["reliability(5, over=2)"].exact == pytest.approx(
        0.809469654
    )


def test_quantiles_at_atoms():
    """The unit lasts until 0.5 with the chance 0.61, and a Poisson count of mean 3 is at most 2 with 0.42."""
    instant = simrel.Model(components={"a": {"life": "exponential(rate=1)", "repair": 0}})
    for model, key, value in [
        (UNIT, "quantile(total(not system, 0.5), 0.5)", 0),
        (UNIT, "quantile(mean_availability(0.5), 0.5)", 1),
        (instant, "quantile(failures(3), 0.5)", 3),
    ]:
        found = simrel.simulate(model, key, seed=1)[key]
        assert (found.low, found.high, found.converged) == (value, value, True)
    meets(UNIT, {"cdf(total(not system, 0.5), 0)": math.exp(-0.5)})


def test_spreads_do_not_depend_on_the_workers(tmp_path):
    measures = ["quantile(mean_availability(20), 0.1)", "sd(failures(1:3:1, over=1))"]
    one, two = (simrel.simulate(PAIR, measures, replications=300_000, seed=5, jobs=n) for n in (1, 2))
    assert one.measures == two.measures
    one.save(tmp_path / "r.html", tmp_path / "r.json", tmp_path / "r.png")
    assert "From one history to another" in (tmp_path / "r.html").read_text("utf-8")
    assert simrel.load_result(tmp_path / "r.json").measures == one.measures


def test_a_spread_in_solve():
    model = simrel.Model(parameters={"m": 1}, components={"a": {"life": "normal(mean=m, sd=1)"}})
    found = simrel.solve(
        model, for_="m", between=(6, 20), target="quantile(mttff, 0.1) = 10", seed=1
    ).solution
    assert (
        abs(found.value - 10 - NormalDist().inv_cdf(0.9)) < 2.3 * (found.high - found.low) / 2
    )  # 4.5 errors


def unit(down, **keys):
    return {"life": f"exponential(rate={down})", "repair": f"exponential(rate={1 - down})", **keys}


def test_importance():
    """A valve in series with 2 of 3 pumps. Two pumps are both down with 0.04, and one or both with 0.36."""
    model = simrel.Model(components={"v": unit(0.1), "p": unit(0.2, count=3)}, system={"up": "v and p >= 2"})
    whole, better, worse = 1 - 0.9 * 0.896, 1 - 0.9 * 0.96, 1 - 0.9 * 0.64
    truths = {"birnbaum(v)": 0.896, "achievement_worth(v)": 1 / whole, "birnbaum(p)": worse - better}
    truths |= {"criticality(p)": 1 - better / whole, "reduction_worth(p)": whole / better}
    truths |= {"birnbaum(v, 1)": (lambda q: (1 - q) ** 2 * (1 + 2 * q))(-0.2 * math.expm1(-1))}
    for measures in (truths, {"achievement_worth(p[2])": worse / whole}):
        found = simrel.exact(model, list(measures))
        assert {key: found[key].exact for key in measures} == pytest.approx(measures)
        meets(model, measures)


def test_importance_in_a_wide_system_and_a_standby_group(tmp_path):
    names = [f"c{n}" for n in range(20)]
    components = {name: unit(0.01) for name in names} | {"s": unit(0.5, count=2, dormancy=1)}
    model = simrel.Model(
        components=components, standby={"g": {"units": ["s"]}}, system={"up": " and ".join([*names, "g"])}
    )
    truths = {"birnbaum(c3)": 0.75 * 0.99**19, "birnbaum(s)": 0.5 * 0.99**20, "birnbaum(g)": 0.99**20}
    meets(model, truths)
    found = simrel.exact(model, list(truths), save=tmp_path / "r.html")
    assert {key: found[key].exact for key in truths} == pytest.approx(truths)
    assert "<h2>Importance" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sd(availability)", "no value of its own in one history"),
        ("outage_length", "only in `sd`"),
        ("quantile(mttff, 1)", "between 0 and 1"),
        ("availability(3, over=1)", "takes no `over`"),
        ("failures(3, over=0)", "above 0"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(simrel.InputError, match=message):
        simrel.exact(UNIT, text)
