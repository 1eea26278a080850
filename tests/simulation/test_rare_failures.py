"""Rare failures from end to end: known answers, the choice of method, and what the result says of it."""

import importlib
import math
import subprocess
import sys
from pathlib import Path

import pytest
from support.estimates import meets

import simrel
from simrel import Model

sys.path.append(str(Path(__file__).resolve().parents[2] / "benchmarks"))
systems = importlib.import_module("rare_systems")
exponential, k_out_of_n, lognormal, weibull = (
    getattr(systems, name) for name in ("exponential", "k_out_of_n", "lognormal", "weibull")
)
WEARING = k_out_of_n(1, 3, weibull(2000), lognormal(0.8))


def splits(model, truths, **settings):
    result = meets(model, truths, precision=0.05, **settings)
    assert all("splitting (RESTART)" in result[key].method for key in truths)
    return result


def run(model, measures, **settings):
    return simrel.simulate(model, measures, **{"seed": 1, "exact": False, "jobs": 1} | settings)


def test_an_unavailability_of_1e_15():
    truths = systems.long_run(*systems.independent(1, 5, 1000))
    splits(k_out_of_n(1, 5, weibull(1000), lognormal(0.8)), truths | {"mean_down_time": 1 / 5})


def test_a_markov_chain_in_the_long_run_to_its_first_failure_and_over_a_mission():
    model, truths = systems.markov(3, 4000, 100)
    # A failure comes again before all units are back with a chance of about 1 in 4,000.
    splits(model, truths | {"failures(100)": truths["1 - reliability(100)"]})


def test_a_heavy_tailed_repair_that_blocks_the_only_repairman():
    splits(*systems.pair_with_one_repairman(1e6, 1.5))


def test_cold_standby_with_wear_names_its_approximation():
    result = splits(*systems.cold_pair(1000))
    assert "rate of first failure as constant" in result["mttff"].method


def test_the_oil_pipeline():
    found = run(systems.pipeline(), ["unavailability"], precision=0.05)["unavailability"]
    assert "splitting" in found.method
    assert abs(found.estimate - 1.53e-5) < 0.03 * 1.53e-5 + 4.5 * found.std_error  # the source is good to 3%


def test_a_mission_without_repair():
    model = Model(
        components={"a": {"count": 3, "life": "weibull(shape=2, scale=1000)"}}, system={"up": "a >= 1"}
    )
    splits(model, {"1 - reliability(50)": (-math.expm1(-(0.05**2))) ** 3})


def test_a_slow_group_that_causes_half_the_down_time():
    fast = {"count": 3, "life": exponential(1e3), "repair": exponential(1)}
    slow = {"count": 3, "life": exponential(1e6), "repair": "fixed(1000)"}
    model = Model(components={"fast": fast, "slow": slow}, system={"up": "fast >= 1 and slow >= 1"})
    splits(model, {"unavailability": 2 / 1001**3, "downtime_share(slow)": 0.5})


def test_hidden_failures():
    """Three channels are tested together each T, and mended at once: the mean of (1 − exp(−λt))³ up to T."""
    unit = {"count": 3, "life": exponential(1e6), "repair": "fixed(0)", "inspection": {"every": 1000}}
    splits(Model(components={"a": unit}, system={"up": "a >= 1"}), {"unavailability": 1e-9 / 4 - 1.5e-12 / 5})


def test_a_shock_that_no_plain_history_would_meet():
    """It must hit all four units, which are mended in a fixed time and never fail otherwise."""
    shock = {"after": exponential(1e9), "hits": ["a"], "probability": 0.01}
    model = k_out_of_n(1, 4, "exponential(rate=0)", "fixed(2)", shocks={"s": shock})
    # Two shocks within one repair add 14 × 2 × 2e-9 of that.
    splits(model, {"unavailability": 2e-17, "failure_frequency": 1e-17}, method="rare")


def test_a_changeover_that_hardly_ever_fails():
    """The other unit fails in a repair of 1 with a chance of 1e-8, and refuses to take over with as much."""
    model = systems.standby(2, exponential(1e8), "fixed(1)", switch_success=1 - 1e-8)
    splits(model, {"failure_frequency": 2e-16})


def test_a_rare_kind_of_failure_that_takes_very_long_to_mend():
    """A unit is down for 1e-5 of the time in each way, so 3/4 of the answer needs the rare one."""
    ways = [
        {"from": "good", "to": {"brief": 1 - 1e-7, "long": 1e-7}, "after": exponential(1e5)},
        {"from": "brief", "to": "good", "after": exponential(1)},
        {"from": "long", "to": "good", "after": exponential(1e7)},
    ]
    unit = {"count": 2, "start": "good", "up": ["good"], "transitions": ways}
    splits(Model(components={"a": unit}, system={"up": "a >= 1"}), {"unavailability": (2 / 100_002) ** 2})


def test_a_first_failure_that_comes_while_a_unit_is_still_ageing():
    result = splits(*systems.pair_beside_wear(600), method="rare")
    assert "histories to failure" in result["mttff"].method


def test_the_chance_of_failure_keeps_its_digits_below_those_of_1():
    model = k_out_of_n(1, 4, exponential(1e6), exponential(1e30))
    chance = (-math.expm1(-1e-5)) ** 4
    splits(model, {"1 - reliability(10)": chance, "8760 - 8760*availability(10)": 8760 * chance})


@pytest.mark.parametrize("build", ["empty_shelf", "shortfall", "down_at_a_time", "degraded", "crew_speeds"])
def test_any_rare_measure_is_hastened(build):
    assert splits(*getattr(systems, build)()).run["events"] < 5e6


def test_a_condition_that_nearly_always_holds():
    model, truths = systems.empty_shelf()
    found = run(model, ["probability(stock(x) > 0)"], precision=0.05)["probability(stock(x) > 0)"]
    assert found.converged
    assert abs(1 - found.estimate - sum(truths.values())) < 4.5 * found.std_error < 1e-9


def test_a_curve():
    model = k_out_of_n(1, 3, exponential(1000), exponential(1))
    result = run(model, ["unavailability(1:3:1)"], precision=0.05)
    for t in (1, 2, 3):
        found, truth = result[f"unavailability({t})"], (-math.expm1(-1.001 * t) / 1001) ** 3
        assert abs(found.estimate - truth) < 4.5 * found.std_error < truth


def test_other_quantities_are_estimated_beside_the_rare_ones():
    model, truths = systems.markov(3, 1000, 1)
    busy = 1 - 1 / (1 + 3e-3 + 6e-6 + 6e-9)
    cost = {"1e6*unavailability + average(busy(c))": 1e6 * truths["unavailability"] + busy}
    result = meets(model, cost | {"average(busy(c))": busy}, precision=0.05)
    assert "splitting" not in result["average(busy(c))"].method
    assert "splitting" in result[next(iter(cost))].method


def test_the_number_of_workers_changes_no_bit():
    one, two = (run(WEARING, ["unavailability"], precision=0.01, jobs=jobs) for jobs in (1, 2))
    assert one.run["events"] > 3e6  # enough for several tasks
    assert one["unavailability"] == two["unavailability"]


@pytest.mark.parametrize("method", ["auto", "rare"])
def test_replications_are_split_too(method):
    found = run(WEARING, ["unavailability"], replications=300, method=method)["unavailability"]
    assert found.replications == 300
    assert abs(found.estimate - 2001.0**-3) < 4.5 * found.std_error < found.estimate


def test_a_loose_precision_is_tightened():
    found = run(k_out_of_n(1, 5, weibull(1000), lognormal(1)), ["unavailability"], precision=0.5)[
        "unavailability"
    ]
    assert found.high - found.estimate < 0.055 * found.estimate


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"life": "empirical(values=[900, 1000.5, 1100.25])"}, "no time to failure has a hazard rate"),
        ({"after_repair": "old"}, "changes for good"),
        ({"repair": "scipy.lomax(c=1.5)"}, "infinite variance"),
    ],
)
def test_it_steps_aside_and_says_why(changes, reason):
    unit = {"count": 3, "life": weibull(2000), "repair": lognormal(0.5)} | changes
    model = Model(components={"a": unit}, system={"up": "a >= 1"})
    found = run(model, ["unavailability"], method="rare", budget=10**6)["unavailability"]
    assert "splitting stepped aside" in found.note
    assert reason in found.note
    assert "RESTART" not in found.method


def test_simpy_never_splits():
    found = run(WEARING, ["unavailability"], engine="simpy", budget=20_000)["unavailability"]
    assert not found.converged
    assert "splitting" not in found.method
    with pytest.raises(simrel.InputError, match="compiled engine"):
        run(WEARING, ["unavailability"], engine="simpy", method="rare")


def test_auto_is_plain_where_failures_are_not_rare_and_loads_no_splitting():
    script = """
import sys, simrel
auto, plain = (
    simrel.simulate("bilevel_2_of_3", seed=1, exact=False, method=method) for method in ("auto", "plain")
)
assert all(auto[key] == plain[key] for key in ("availability", "mttff"))
assert not [name for name in sys.modules if "splitting" in name]
"""
    subprocess.run([sys.executable, "-c", script], check=True)
