"""Models whose times are all exponential or phase-type, against formulas and chains written out by hand."""

import math

import numpy as np
import pytest
from scipy import linalg, stats
from support.solved import declines, exp, solves

import simrel
from simrel import baselines
from simrel.model.expressions.terms import MTTFF
from simrel.model.resolve import resolve


def queue(count, life, repair, up, crew=None, **unit):
    unit = {"count": count, "life": life, "repair": repair, "crew": "fitter", **unit}
    return {"components": {"u": unit}, "crews": {"fitter": crew or {}}, "system": {"up": up}}


def limit(size, rates):
    generator = np.zeros((size, size))
    for (source, target), rate in rates.items():
        generator[source, target] += rate
        generator[source, source] -= rate
    found = linalg.null_space(generator.T)[:, 0]
    return found / found.sum()


def test_every_kind_of_measure_of_one_unit():
    a, b, t, s = 0.3, 2.0, 1.7, 0.4
    up_time = b * t / (a + b) + a / (a + b) ** 2 * (1 - math.exp(-(a + b) * t))
    transform = (s + b) / (s * (s + a + b))
    truths = {
        "availability": b / (a + b),
        "failure_frequency": a * b / (a + b),
        "mttff": 1 / a,
        "mean_down_time": 1 / b,
        "availability(0)": 1,
        f"availability({t})": (b + a * math.exp(-(a + b) * t)) / (a + b),
        f"reliability({t})": math.exp(-a * t),
        f"mean_availability({t})": up_time / t,
        f"failures({t})": a * up_time,
        f"count(u.working, {t})": b * (t - up_time),
        f"transform(availability, {s})": transform,
        f"transform(failures, {s})": a * transform / s,
        f"transform(reliability, {s})": 1 / (s + a),
        "average(3 * u - 1) - 5 * frequency(u.failed)": (3 - 5 * a) * b / (a + b) - 1,
    }
    solves({"components": {"u": {"life": exp(a), "repair": exp(b)}}}, truths, "Markov chain", 1e-11)


def test_an_unavailability_of_1e_15_keeps_its_digits():
    rate = 5e-6
    weights = np.cumprod([1, 3 * rate, 2 * rate, rate])
    down = weights[3] / weights.sum()
    truths = {"unavailability": down, "1 - availability": down, "unavailability(1e7)": down}
    truths["mttff"] = sum(weights[: k + 1].sum() / weights[k + 1] for k in range(3))
    solves(queue(3, exp(rate), exp(1), "u >= 1"), truths, rel=1e-10)
    lone = {"components": {"u": {"life": exp(1e-15)}}}
    solves(lone, {"1 - reliability(2)": 2e-15, "1 - mean_availability(2)": 1e-15})


def test_500_out_of_1000_with_two_levels_of_repair():
    model = queue(1000, exp(0.001), None, "u >= 500")
    model["components"]["u"] |= {"repair": {"ordinary": exp(0.3), "skilled": exp(0.55)}, "crew": None}
    model["crews"] = {"ordinary": {}, "skilled": {"start_at": 100, "relieves": "ordinary"}}
    model["system"]["when_down"] = "pause"
    weights = np.cumprod([1] + [0.001 * (1001 - n) / (0.55 if n >= 100 else 0.3) for n in range(1, 502)])
    down = weights[-1] / weights.sum()
    solves(model, {"unavailability": down, "failure_frequency": 0.55 * down}, "502 states")


@pytest.mark.parametrize("preempt", ["resume", "restart"])
def test_a_displaced_job_of_two_phases(preempt):
    """States: a's phase of repair (0 if up), plus 3 while b is down. b displaces a."""
    rates = {(0, 1): 0.5, (1, 2): 2, (2, 0): 2, (3, 4): 0.5, (0, 3): 0.7, (1, 4): 0.7}
    rates |= {(2, 5 if preempt == "resume" else 4): 0.7, (3, 0): 3, (4, 1): 3, (5, 2): 3}
    chances = limit(6, rates)
    parts = {
        "a": {"life": exp(0.5), "repair": "erlang(k=2, rate=2)", "crew": "fitter", "priority": 2},
        "b": {"life": exp(0.7), "repair": exp(3), "crew": "fitter", "priority": 1},
    }
    model = {"components": parts, "crews": {"fitter": {"preempt": preempt}}, "system": {"up": "a or b"}}
    solves(model, {"unavailability": chances[4:].sum(), "probability(a)": chances[[0, 3]].sum()})


def test_the_long_run_of_a_queue_depends_on_the_mean_life_alone():
    """The machine-repair queue is insensitive to the law of the lives, which here have two phases."""
    life = "hyperexponential(probabilities=[0.25, 0.75], rates=[0.05, 0.15])"
    weights = np.cumprod([1] + [(8 - n) / 10 for n in range(8)])
    truths = {"unavailability": weights[4:].sum() / weights.sum()}
    solves(queue(8, life, exp(1), "u >= 5"), truths, "Markov chain of 45 states")


def test_several_closed_classes_give_the_limit_from_the_start():
    moves = [("new", {"good": 0.3, "scrap": 0.7}, 1), ("good", "bad", 1), ("bad", "good", 4)]
    transitions = [{"from": a, "to": b, "after": exp(rate)} for a, b, rate in moves]
    unit = {"start": "new", "up": ["new", "good"], "transitions": transitions}
    solves({"components": {"u": unit}}, {"availability": 0.24, "failure_frequency": 0.24, "mttff": 1.3})


def test_spares_with_a_lead_time():
    """With instant repair, the orders under way are a truncated Poisson count."""
    unit = {"life": exp(2), "repair": "fixed(0)", "spare": "kit"}
    model = {"components": {"u": unit}, "spares": {"kit": {"stock": 3, "lead_time": "erlang(k=2, mean=1)"}}}
    orders = stats.poisson(2).pmf(range(5)) / stats.poisson(2).cdf(4)
    truths = {"unavailability": orders[4], "average(stock(kit))": orders @ [3, 2, 1, 0, 0]}
    solves(model, truths | {"failure_frequency": 2 * (1 - orders[4])}, "Markov chain")


def test_a_shock_on_many_alike_units():
    """The first shock that hits any of 25 units in series fails the system."""
    model = {
        "components": {"u": {"count": 25, "life": exp(0.001), "repair": exp(1)}},
        "shocks": {"storm": {"after": exp(0.1), "hits": ["u"], "probability": 0.02}},
        "system": {"up": "u >= 25"},
    }
    struck = 0.1 * (1 - 0.98**25)
    truths = {"mttff": 1 / (0.025 + struck), "failure_share(storm)": struck / (0.025 + struck)}
    solves(model, truths | {"average(u)": 25 / (1 + 0.001 + 0.002)})


def test_a_shared_load():
    weights = np.cumprod([1, 2 * 0.1, 4 * 0.1])
    model = queue(2, exp(0.1), exp(1), "u >= 1", speed="(2 / u)^2")
    solves(model, {"unavailability": weights[2] / weights.sum(), "mttff": 1 / 0.2 + 1.2 / 0.08})


def test_a_geometric_process_with_replacement():
    unit = {"life": exp(1), "repair": exp(5), "replace_at": 3, "replacement": exp(2)}
    unit["after_repair"] = {"life_factor": 0.5, "repair_factor": 2}
    cycle = 1.75 + 0.6 + 0.5
    solves({"components": {"u": unit}}, {"availability": 1.75 / cycle, "failure_frequency": 3 / cycle})


def test_a_changeover_that_may_be_refused():
    model = {
        "components": {"u": {"count": 4, "life": exp(2)}},
        "standby": {"bank": {"units": ["u"], "switch_success": 0.7}},
        "system": {"up": "bank"},
    }
    solves(model, {"mttff": (1 + 3 * 0.7) / 2})


def test_shares_of_the_down_time_go_to_the_cause_of_the_outage():
    parts = {"a": {"life": exp(1), "repair": exp(4)}, "b": {"life": exp(2), "repair": exp(10)}}
    model = {"components": parts, "system": {"up": "a and b", "when_down": "pause"}}
    solves(model, {"downtime_share(a)": 0.25 / 0.45, "failure_share(a)": 1 / 3})


def test_events_at_time_0_count():
    moves = [("box", {"good": 0.9, "dud": 0.1}, "fixed(0)"), ("good", "dud", exp(1))]
    transitions = [{"from": a, "to": b, "after": time} for a, b, time in moves]
    model = {"components": {"u": {"start": "box", "up": ["box", "good"], "transitions": transitions}}}
    solves(model, {"mttff": 0.9, "reliability(0)": 0.9, "failures(0)": 0.1, "failures(1)": 1 - 0.9 / math.e})


def test_a_test_at_time_0_is_no_failure():
    unit = {"life": exp(1), "repair": exp(1), "inspection": {"every": 1000, "first": 0, "duration": exp(2)}}
    solves({"components": {"u": unit}}, {"availability(0)": 0, "reliability(0)": 1, "mttff": 1.5})


def test_a_system_that_starts_down():
    model = {"components": {"u": {"life": exp(1), "repair": exp(3), "start_down": 1}}}
    solves(model, {"mttff": 0, "reliability(1)": 0, "availability(1)": 0.75 * (1 - math.exp(-4))})


def test_what_does_not_exist_says_why():
    result = simrel.exact(simrel.Model(components={"u": {"life": exp(0), "repair": exp(1)}}))
    assert result["availability"].exact == 1 and result["failure_frequency"].exact == 0
    assert result["mttff"].exact == math.inf and "may never fail" in result["mttff"].note
    assert result["mean_down_time"].exact is None and "undefined" in result["mean_down_time"].note
    assert result.to_dict()["measures"]["mttff"]["exact"] is None


@pytest.mark.parametrize(
    "unit, reason",
    [
        (
            {"life": "weibull(shape=2, scale=1)", "repair": exp(1), "after_repair": "old"},
            "keeps some of its age",
        ),
        (
            {"life": exp(1), "repair": exp(1), "after_repair": {"life_factor": 0.9, "repair_factor": 1}},
            "never replaced",
        ),
        ({"life": "fixed(0)", "repair": "fixed(0)"}, "without end at one instant"),
        ({"life": exp(1), "repair": "scipy.pareto(b=0.9)"}, "no finite mean"),
    ],
)
def test_a_model_outside_every_class_is_declined(unit, reason):
    declines({"components": {"u": unit}}, "availability", reason)


def test_a_quick_look_stops_at_a_stated_size():
    parts = {f"u{n}": {"life": exp(1 + n), "repair": exp(50), "crew": "fitter"} for n in range(400)}
    model = simrel.Model(components=parts, crews={"fitter": {}}, system={"up": " or ".join(parts)})
    answer = baselines.solve(resolve(model).system, [MTTFF], quick=True)[MTTFF]
    assert isinstance(answer, baselines.Declined) and "quick look" in answer.reason


def test_a_value_below_its_own_error_says_so():
    """exp(-36) is less than a curve's rounding."""
    model = simrel.Model(components={"a": {"life": "weibull(shape=2, scale=1)", "repair": "fixed(1)"}})
    found = simrel.exact(model, ["reliability(6)"])["reliability(6)"]
    assert found.exact == 0 and found.note.startswith("0 to within")
    assert found.exact_error > math.exp(-36)
