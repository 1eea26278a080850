import json
import math

import pytest
import scipy.stats
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from support.sweeping import QUICK, mean_availability
from typer.testing import CliRunner

import simrel
from simrel.cli.commands import app
from simrel.experiments.solve.response import Response


def machines(up="unit >= k", **measures):
    """Machines that fail at rate 1 and are repaired at rate 4."""
    return simrel.Model(
        parameters={"n": 6, "k": 4, "men": 6, "chance": 1},
        components={
            "unit": {
                "count": "n",
                "life": "exponential(rate=1)",
                "repair": "exponential(rate=4)",
                "crew": "fitters",
            }
        },
        crews={"fitters": {"size": "men"}},
        system={"up": up},
        measures=measures,
    )


def failed(men, n=6):
    """The chance of each number of failed machines, from the birth-and-death equations."""
    weights = [1.0]
    for down in range(1, n + 1):
        weights.append(weights[-1] * (n - down + 1) / (4 * min(down, men)))
    return [weight / sum(weights) for weight in weights]


AGEING = {
    "parameters": {"T": 100},
    "components": {
        "part": {
            "life": "weibull(shape=2.5, scale=1000)",
            "repair": "fixed(0)",
            "preventive": {"age": "T", "duration": "fixed(0)"},
        }
    },
    "measures": {"cost": "5*frequency(part.failed) + frequency(part.maintenance)"},
}


def cost_rate(age):
    def survival(t):
        return math.exp(-((t / 1000) ** 2.5))

    return (5 - 4 * survival(age)) / quad(survival, 0, age)[0]


BEST_AGE = minimize_scalar(cost_rate, bounds=(100, 2000)).x


@pytest.mark.parametrize(("wanted", "mu"), [(0.1, 0.062501), (0.2, 0.166667), (0.3, 0.375), (0.4, 1.0)])
def test_the_corrected_table_1_of_zhou_wei_and_lu(wanted, mu):
    result = simrel.solve("early_warning", "mu", (0.01, 10), target=f"probability(pair.both, 40) = {wanted}")
    assert result.solution.value == pytest.approx(mu, abs=6e-7)
    assert result.solution.low is None and result.run["events"] == 0
    assert result["probability(pair.both, 40)"].exact == pytest.approx(wanted, rel=1e-9)


def test_an_unreachable_target_exits_1_and_shows_the_range():
    flags = ["--for", "mu", "--between", "0.25", "10", "--target", "probability(pair.both) = 0.5"]
    shown = CliRunner().invoke(app, ["solve", "early_warning", *flags])
    assert shown.exit_code == 1
    assert "from 0.25 to 0.4878" in shown.output  # mu / (2 (lambda + mu))
    printed = CliRunner().invoke(app, ["solve", "early_warning", *flags, "--json"])
    assert (printed.exit_code, json.loads(printed.stdout)["solution"]) == (1, None)


def test_the_best_replacement_age():
    result = simrel.solve(simrel.Model(**AGEING), "T", (0, 5000), minimize="cost")
    assert result.solution.value == pytest.approx(BEST_AGE, rel=1e-4)
    assert round(result.solution.value) == 493
    assert result["cost"].exact == pytest.approx(0.00346204, abs=5e-9)
    assert "passed over: T = 0" in result.solution.note


def test_the_best_replacement_age_by_simulation_whatever_the_jobs():
    model, settings = simrel.Model(**AGEING), {"minimize": "cost", "exact": False, "seed": 1}
    result = simrel.solve(model, "T", (100, 2000), confidence=0.9999, precision=0.02, jobs=1, **settings)
    found = result.solution
    assert 300 < found.low <= BEST_AGE <= found.high < 800  # false alarms: under 1 in 10,000
    assert found.low < found.value < found.high
    assert result["cost"].low <= cost_rate(found.value) <= result["cost"].high
    assert (
        simrel.solve(model, "T", (100, 2000), confidence=0.9999, precision=0.02, **settings).solution == found
    )


def test_the_fewest_repairmen_that_meet_a_target():
    between = (sum(failed(2)[:3]) + sum(failed(3)[:3])) / 2
    for target in (
        f"availability = {between}",
        f"unavailability = {1 - between}",
        f"{between} ≤ availability",
    ):
        found = simrel.solve(machines(), "men", (0, 9.5), target=target).solution
        assert (found.value, type(found.value)) == (3, int)
    found = simrel.solve(machines(), "men", (1, 9), target=f"availability >= {between}", exact=False, seed=1)
    assert found.solution.low <= 3 <= found.solution.high  # the neighbours are over 5 standard errors away


def test_a_threshold_in_a_condition_is_whole_and_stays_on_the_good_side():
    assert sum(failed(6)[:3]) > 0.85 > sum(failed(6)[:2])
    for up in ("unit >= k", "2*unit >= 2*floor(k)"):
        assert simrel.solve(machines(up), "k", (1, 6), target="availability = 0.85").solution.value == 4


def test_the_most_profitable_crew():
    def profit(men):
        return 100 * sum(failed(men)[:3]) - 4 * men

    model = machines(profit="100*availability - 4*men")
    result = simrel.solve(model, "men", (1, 6), maximize="profit", measures="mttff")
    assert result.solution.value == max(range(1, 7), key=profit)
    assert list(result) == ["profit", "mttff"]


def test_a_parameter_that_is_valid_only_in_a_part_of_the_range_is_not_taken_for_whole():
    model = simrel.Model(
        parameters={"p": 0.5},
        components={"unit": {"count": 2, "life": "exponential(rate=1)"}},
        standby={"pair": {"units": ["unit"], "switch_success": "p"}},
        system={"up": "pair"},
    )
    for between in ((0, 1), (0.5, 2), (-3, 30)):  # the MTTFF is 1 + p
        assert simrel.solve(model, "p", between, target="mttff = 1.7").solution.value == pytest.approx(0.7)


def test_an_optimum_at_a_bound_and_a_second_root_are_said(scenario):
    best = simrel.solve(scenario, "mu", (1, 3), maximize="availability").solution
    assert best.value == 3 and "end of the range" in best.note
    root = simrel.solve(scenario, "mu", (0.01, 10), target="availability - mu/10 = 0.5").solution
    assert root.value == pytest.approx((4.5 - math.sqrt(10.25)) / 2)  # mu² − 4.5 mu + 2.5 = 0
    assert "also crossed" in root.note


@pytest.mark.parametrize("target", ["availability = 4*unavailability", "availability - 0.8 = 0"])
def test_a_target_of_zero_or_of_another_measure_does_not_spend_the_budget(scenario, target):
    result = simrel.solve(scenario, "mu", (0.5, 9), target=target, exact=False, seed=1, confidence=0.9999)
    assert 1.8 < result.solution.low <= 2 <= result.solution.high < 2.2  # false alarms: 1 in 10,000
    assert result.run["events"] < 1e8


def test_the_interval_of_a_simulated_root_covers(scenario):
    model, trials = simrel.load(scenario), 40
    truth = brentq(lambda mu: mean_availability(0.5, mu) - 0.8, 1, 3)
    settings = QUICK | {"measures": None, "target": "mean_availability(20) = 0.8"}
    found = [simrel.solve(model, "mu", (0.5, 5), seed=seed, **settings).solution for seed in range(trials)]
    covered = sum(each.low <= truth <= each.high for each in found)
    assert covered >= scipy.stats.binom.ppf(1e-4, trials, 0.95)  # false alarms: 1 in 10,000
    assert max(each.high - each.low for each in found) < 0.5


def test_doubt_in_the_estimates_is_passed_on():
    model = simrel.Model(
        parameters={"m": 1},
        components={"unit": {"life": "exponential(mean=m)", "repair": "scipy.lomax(c=1.5)"}},
    )
    found = simrel.solve(model, "m", (1, 50), target="availability = 0.8", exact=False, budget=1e5, seed=1)
    assert found.solution.note.startswith("in doubt")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"for_": "m"}, "did you mean `mu`"),
        ({"for_": "Y"}, "no value of Y"),
        ({"between": (1, 1)}, "differ"),
        ({"between": (1, math.inf)}, "finite"),
        ({"between": (-2, -1)}, "no value of mu"),
        ({"target": None}, "exactly one"),
        ({"minimize": "mttff"}, "exactly one"),
        ({"target": "availability"}, "one of = >= <="),
        ({"target": "availabilty = 0.9"}, "did you mean"),
        ({"target": "availability(1:3:1) = 0.9"}, "is a curve"),
        ({"set": {"mu": 1}}, "also solved for"),
    ],
)
def test_mistakes(scenario, arguments, said):
    with pytest.raises(simrel.InputError, match=said):
        simrel.solve(
            scenario, **{"for_": "mu", "between": (1, 9), "target": "availability = 0.9"} | arguments
        )


def test_an_interrupted_search_keeps_its_trials(monkeypatch):
    sample = Response.sample

    def interrupted(response, x, grade):
        if x > 2:
            raise KeyboardInterrupt
        return sample(response, x, grade)

    monkeypatch.setattr(Response, "sample", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        simrel.solve(machines(), "men", (1, 6), target="availability >= 0.9")
    found = caught.value.result
    assert (found.solution.value, found.run["stopped"]) == (None, "interrupted")
    assert [trial[1] for trial in found.solution.trials] == pytest.approx(
        [sum(failed(n)[:3]) for n in (1, 2)]
    )
    assert "was found before the interrupt" in str(found)


def test_a_threshold_on_the_time_is_not_taken_for_a_whole_number():
    """The unit is failed at time T, and so is up for T of the first 4."""
    model = simrel.Model(
        parameters={"T": 1},
        components={"a": {"life": "fixed(10)"}},
        rules={"stop": {"every": 0.01, "when": "time >= T", "do": ["fail(a)"]}},
    )
    found = simrel.solve(model, "T", between=(0.2, 2.8), target="mean_availability(4) = 0.375", seed=1)
    assert found.solution.value == pytest.approx(1.5, abs=0.02)
