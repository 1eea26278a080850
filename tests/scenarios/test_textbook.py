"""Each feature of a plant against a formula. See ``estimates.meets`` for the rate of false alarms."""

from math import comb, exp, factorial, gamma, inf, pi, sqrt

import pytest
from scipy.integrate import dblquad, quad
from scipy.special import erfcx
from support.estimates import meets

from simrel import Model

INSTANT = "fixed(0)"


def one_unit(sections=None, **keys):
    return Model(components={"a": keys}, **(sections or {}))


def test_a_hidden_failure_waits_for_the_next_test():
    model = one_unit(life="exponential(rate=0.1)", repair=INSTANT, inspection={"every": 4})
    meets(model, {"unavailability": 1 - (1 - exp(-0.4)) / 0.4, "failure_frequency": (1 - exp(-0.4)) / 4})


def test_staggered_tests_of_two_channels():
    def channel(first):
        return {
            "life": "exponential(rate=0.1)",
            "repair": INSTANT,
            "inspection": {"every": 4, "first": first},
        }

    model = Model(components={"a": channel(4), "b": channel(2)}, system={"up": "a or b"})
    both_down = quad(lambda t: (1 - exp(-0.1 * t)) * (1 - exp(-0.1 * (t + 2))), 0, 2)[0] / 2
    meets(model, {"unavailability": both_down})


def test_a_test_that_stops_the_unit_is_an_outage_but_no_failure():
    tests = {"every": 5, "duration": "fixed(1)"}
    model = one_unit(life="exponential(rate=0.1)", repair=INSTANT, inspection=tests)
    fails = 1 - exp(-0.1 * 4)
    meets(
        model,
        {
            "availability": fails / 0.5,
            "failure_frequency": fails / 5,
            "frequency(a.maintenance)": (1 - fails) / 5,
        },
    )


def test_age_replacement_by_the_renewal_reward_theorem():
    renewal = {"age": 6, "duration": "gamma(shape=2, mean=0.5)"}
    model = one_unit(life="weibull(shape=3, scale=10)", repair="lognormal(mean=4, sd=2)", preventive=renewal)
    survives, up_time = exp(-(0.6**3)), quad(lambda t: exp(-((t / 10) ** 3)), 0, 6)[0]
    cycle = up_time + 0.5 * survives + 4 * (1 - survives)
    truths = {"availability": up_time / cycle, "failure_frequency": (1 - survives) / cycle}
    meets(
        model, truths | {"outage_frequency": 1 / cycle, "mttff": (up_time + 0.5 * survives) / (1 - survives)}
    )


def test_block_replacement_follows_the_renewal_function():
    model = one_unit(life="erlang(k=2, rate=1)", repair=INSTANT, preventive={"every": 3, "duration": INSTANT})
    meets(model, {"failure_frequency": (3 / 2 - 1 / 4 + exp(-6) / 4) / 3})


def test_minimal_repair_follows_the_cumulative_hazard():
    keys = {"life": "weibull(shape=2.5, scale=2)", "repair": INSTANT, "after_repair": "old"}
    meets(one_unit(**keys), {"failures(5)": 2.5**2.5})
    meets(one_unit(**keys, preventive={"every": 3, "duration": INSTANT}), {"failure_frequency": 1.5**2.5 / 3})


def test_minimal_repair_passes_each_listed_life_once():
    # With the hazards 1/4, 1/3 and 1/2 at the first three values. In floats, a + (b − a) may fall short of b.
    model = one_unit(life="empirical(values=[0.2, 0.9, 1.8, 9])", repair=INSTANT, after_repair="old")
    assert 0.2 + (0.9 - 0.2) < 0.9
    meets(model, {"failures(2)": 1 / 4 + 1 / 3 + 1 / 2}, precision=0.005)


@pytest.mark.parametrize("kind", [1, 2])
def test_kijima_repair_with_replacement_at_the_third_failure(kind):
    def left(age):  # the mean residual life of the Rayleigh law
        return sqrt(pi) / 2 * erfcx(age)

    def third(second, first):
        age = 0.5 * first
        density = 2 * first * exp(-(first**2)) * 2 * (age + second) * exp(age**2 - (age + second) ** 2)
        return density * left(age + 0.5 * second if kind == 1 else 0.5 * (age + second))

    second = quad(lambda x: 2 * x * exp(-(x**2)) * left(0.5 * x), 0, inf)[0]
    cycle = left(0) + second + dblquad(third, 0, 7, 0, 7)[0]
    repair = {
        "repair": INSTANT,
        "after_repair": {"kijima": kind, "q": 0.5},
        "replace_at": 3,
        "replacement": INSTANT,
    }
    meets(
        one_unit(life="weibull(shape=2, scale=1)", **repair),
        {"failure_frequency": 3 / cycle},
        precision=0.002,
    )


def test_a_geometric_process_with_replacement_at_the_fourth_failure():
    model = one_unit(
        life="weibull(shape=2, mean=10)",
        repair="exponential(mean=1)",
        after_repair={"life_factor": 0.8, "repair_factor": 1.5},
        replace_at=4,
        replacement="fixed(2)",
    )
    up, down = 10 * (1 - 0.8**4) / 0.2, 1 + 1.5 + 1.5**2 + 2
    meets(model, {"unavailability": down / (up + down), "failure_frequency": 4 / (up + down)})


def test_a_stock_out_follows_erlangs_loss_formula_for_any_lead_time():
    shelf = {"spares": {"seals": {"stock": 2, "lead_time": "lognormal(mean=15, sd=10)"}}}
    terms = [1.5**n / factorial(n) for n in range(4)]  # by the number on order
    on_order = [term / sum(terms) for term in terms]
    truths = {"unavailability": on_order[3], "average(stock(seals))": 2 * on_order[0] + on_order[1]}
    meets(one_unit(shelf, life="exponential(mean=10)", repair=INSTANT, spare="seals"), truths)


def test_without_resupply_the_spares_give_an_erlang_life():
    model = one_unit(
        {"spares": {"seals": {"stock": 2}}}, life="exponential(rate=1)", repair=INSTANT, spare="seals"
    )
    meets(model, {"availability(3)": exp(-3) * (1 + 3 + 9 / 2)})


def test_a_delay_adds_to_the_down_time_and_holds_no_repairman():
    keys = {"life": "weibull(shape=2, mean=20)", "delay": "uniform(low=1, high=5)", "repair": "fixed(2)"}
    model = one_unit({"crews": {"crew": {}}}, **keys, crew="crew")
    meets(model, {"mean_down_time": 5, "unavailability": 5 / 25, "average(busy(crew))": 2 / 25})


def test_shocks_follow_the_binomial_failure_rate_model():
    shocks = {"storm": {"after": "exponential(rate=0.2)", "hits": ["a"], "probability": 0.6}}
    model = one_unit({"shocks": shocks, "system": {"up": "a >= 1"}}, count=2, life="exponential(rate=0.1)")
    one, both = 0.1 + 0.2 * 0.6, 0.2 + 0.2 * (1 - 0.4**2)
    meets(model, {"reliability(4)": 2 * exp(-4 * one) - exp(-4 * both), "mttff": 2 / one - 1 / both})


def test_a_shared_load():
    model = one_unit(
        {"system": {"up": "a >= 1"}},
        count=2,
        life="exponential(rate=0.1)",
        repair="exponential(rate=1)",
        speed="(2 / a)^2",
    )
    weights = [1, 0.2, 0.2 * 0.4 / 2]
    meets(model, {"unavailability": weights[2] / sum(weights), "mttff": (0.2 + 0.4 + 1) / (0.2 * 0.4)})


def test_failure_modes_share_the_failures_and_the_down_time():
    def mode(life, repair):
        return {"life": life, "repair": repair, "speed": "machine"}

    modes = {
        "seal": mode("weibull(shape=3, scale=10)", "fixed(1)"),
        "shaft": mode("gamma(shape=2, mean=40)", "fixed(6)"),
    }
    model = Model(components=modes, blocks={"machine": "seal and shaft"}, system={"up": "machine"})
    seal, shaft = 1 / (10 * gamma(4 / 3)), 1 / 40
    truths = {"failure_share(seal)": seal / (seal + shaft), "downtime_share(seal)": seal / (seal + 6 * shaft)}
    meets(model, truths | {"availability": 1 / (1 + seal + 6 * shaft)})


def test_a_failure_at_night_waits_for_the_morning():
    day = {"from": "day", "to": "night", "after": "fixed(8)", "wear": False}
    night = {"from": "night", "to": "day", "after": "fixed(16)", "wear": False}
    components = {
        "a": {"life": "exponential(rate=0.05)", "repair": INSTANT, "crew": "crew"},
        "shift": {"start": "day", "up": ["day", "night"], "transitions": [day, night]},
    }
    model = Model(components=components, crews={"crew": {"speed": "shift.day"}}, system={"up": "a"})
    meets(model, {"unavailability": (16 - (1 - exp(-0.8)) / 0.05) / 24})


def test_a_repair_facility_that_fails_lengthens_each_repair():
    components = {
        "a": {"life": "weibull(shape=2, mean=20)", "repair": "uniform(low=1, high=5)", "crew": "crew"},
        "crane": {"life": "exponential(rate=0.25)", "repair": "fixed(2)", "speed": "busy(crew)"},
    }
    model = Model(components=components, crews={"crew": {"speed": "crane"}}, system={"up": "a"})
    meets(model, {"mean_down_time": 3 * (1 + 0.25 * 2), "availability": 20 / 24.5})


def test_throughput_is_the_mean_of_the_narrowest_stage():
    components = {
        "pump": {"count": 3, "life": "weibull(shape=2, mean=8)", "repair": "fixed(2)"},
        "filter": {"life": "exponential(mean=9)", "repair": "gamma(shape=3, mean=1)"},
    }
    flow = 0.9 * sum(comb(3, n) * 0.8**n * 0.2 ** (3 - n) * min(40 * n, 100) for n in range(4))
    model = Model(components=components, system={"up": "pump >= 1 and filter"})
    meets(model, {"average(min(40*pump, 100*filter))": flow}, precision=0.003)


def test_warm_standby_behind_a_switch_that_may_refuse():
    sections = {"standby": {"bank": {"units": ["a"], "switch_success": 0.8}}, "system": {"up": "bank"}}
    model = one_unit(sections, count=2, life="exponential(rate=1)", dormancy=0.25)
    meets(model, {"mttff": 1 / 1.25 + (0.8 + 0.25) / 1.25})


def test_a_changeover_that_takes_time():
    sections = {
        "standby": {"bank": {"units": ["a"], "switch_time": "uniform(low=1, high=3)"}},
        "system": {"up": "bank"},
    }
    model = one_unit(sections, count=2, life="weibull(shape=2, mean=18)", repair="fixed(0.5)")
    meets(model, {"unavailability": 2 / 20})
