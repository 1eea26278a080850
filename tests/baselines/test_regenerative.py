"""Models with times of any law, against renewal formulas that SciPy's quadrature evaluates."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, special, stats
from support.solved import declines, exp, solves

import simrel
from simrel.baselines.regenerative import rounds


class Fixed:
    """As much of a SciPy distribution as the formulas need."""

    def __init__(self, value):
        self.value = value

    def mean(self):
        return self.value

    def sf(self, t):
        return 1.0 * (t < self.value)


LAWS = {
    "weibull(shape=2, scale=3)": stats.weibull_min(2, scale=3),
    "weibull(shape=0.5, scale=1)": stats.weibull_min(0.5),
    "lognormal(mu=0, sigma=1.5)": stats.lognorm(1.5),
    "uniform(low=1, high=2)": stats.uniform(1, 1),
    "gamma(shape=0.7, scale=1, shift=1)": stats.gamma(0.7, loc=1),
    "fixed(2)": Fixed(2),
}
LIFE, X = "weibull(shape=1.5, scale=4)", stats.weibull_min(1.5, scale=4)


def area(f, end=math.inf):
    edges = [edge for edge in (0, 1, 2, 10, 100, 1e4, 1e6, 1e9) if edge < end] + [min(end, 1e12)]
    return sum(integrate.quad(f, a, b, epsabs=1e-17, epsrel=1e-12, limit=200)[0] for a, b in pairwise(edges))


def lasts(law, s):
    """(1 − the Laplace transform) / s."""
    return area(lambda t: math.exp(-s * t) * law.sf(t))


def one_unit(life, repair, **crew):
    return {
        "components": {"u": {"life": life, "repair": repair, "crew": "fitter"}},
        "crews": {"fitter": crew},
    }


def pool(count, rate, repair, **crew):
    model = one_unit(exp(rate), repair, **crew)
    model["components"]["u"]["count"] = count
    return model | {"system": {"up": "u >= 1"}}


@pytest.mark.parametrize("text", LAWS)
def test_two_units_in_parallel_with_one_repairman(text):
    rate, law = 0.3, LAWS[text]
    g = 1 - rate * lasts(law, rate)
    cycle = g / (2 * rate) + law.mean()
    truths = {"availability": (2 - g) / (2 * rate) / cycle, "failure_frequency": (1 - g) / cycle}
    solves(pool(2, rate, text), truths | {"mttff": 1 / rate + 1 / (2 * rate * (1 - g))}, "process")


@pytest.mark.parametrize("text", ["weibull(shape=2, scale=3)", "weibull(shape=0.5, scale=1)", "fixed(2)"])
def test_a_repairman_with_thirty_machines(text):
    """Takács' formula for the chance that he is idle."""
    count, rate, law = 30, 0.012, LAWS[text]
    misses = np.array([n * rate * lasts(law, n * rate) for n in range(1, count)])
    terms = special.comb(count - 1, range(count)) * np.cumprod([1, *(misses / (1 - misses))])
    solves(
        pool(count, rate, text), {"probability(u == 30)": 1 / (1 + count * rate * law.mean() * terms.sum())}
    )


def test_a_rare_failure_with_a_fixed_repair_keeps_its_digits():
    x = 3e-8
    waited, cycle = x / 2 - x * x / 6, math.exp(-x) / (2 * x) + 1
    solves(pool(2, x, "fixed(1)"), {"unavailability": waited / cycle}, rel=1e-10)


def test_two_levels_of_repair_with_fixed_times():
    """The skilled man takes over at the second failure, and hands back a job that starts afresh."""
    model = pool(3, 0.5, {"ordinary": "fixed(0.4)", "skilled": "fixed(0.25)"})
    del model["components"]["u"]["crew"]
    model["crews"] = {"ordinary": {}, "skilled": {"start_at": 2, "relieves": "ordinary"}}
    model["system"] = {"up": "u >= 2", "when_down": "pause"}
    lost = 1 - math.exp(-0.4)
    cycle = (1 - lost) / 1.5 + lost + 0.25 * lost
    solves(model, {"unavailability": 0.25 * lost / cycle, "mttff": (1 / 1.5 + lost) / lost})


@pytest.mark.parametrize("count", [1, 12])
def test_a_repair_that_waits_for_a_crane_resumes(count):
    """The crane fails only while it is used, so a repair takes 1 + 0.5 / 2 times as long on average."""
    model = one_unit(exp(0.1), "uniform(low=1, high=2)", speed="crane")
    model["components"]["u"] |= {"count": count, "speed": f"u == {count}"}
    model["components"]["crane"] = {
        "life": exp(0.5),
        "repair": "erlang(k=12, mean=0.5)",
        "speed": "busy(fitter)",
    }
    model["system"] = {"up": f"u == {count}"}
    solves(model, {"mean_down_time": 1.5 * 1.25, "mean_up_time": 10 / count})


@pytest.mark.parametrize("text", LAWS)
def test_a_single_vacation(text):
    law, s = LAWS[text], 0.2

    def longer(t):
        return X.sf(t) + law.sf(t) * X.cdf(t)

    cycle = 1 + area(longer)
    again = math.exp(-s) * (1 - s * area(lambda t: math.exp(-s * t) * longer(t)))
    truths = {"availability": X.mean() / cycle, "failure_frequency": 1 / cycle, "mttff": X.mean()}
    truths[f"transform(availability, {s})"] = lasts(X, s) / (1 - again)
    truths[f"transform(failures, {s})"] = (1 / s - lasts(X, s)) / (1 - again)
    solves(one_unit(LIFE, "fixed(1)", vacation=text), truths, "regenerative")


@pytest.mark.parametrize(
    "text",
    [
        "fixed(2)",
        "fixed(0.01)",
        "empirical(values=[2, 2])",
        "gamma(shape=0.5, scale=2)",
        "gamma(shape=2.5, scale=0.02)",
        "gamma(shape=1.5, scale=30)",
    ],
)
def test_multiple_vacations(text):
    """The mean number of vacations is the sum over n of P(n vacations end within the life)."""
    if text.startswith("gamma"):
        shape, scale = (float(part.split("=")[1].rstrip(")")) for part in text.split(","))
        mean, counts = shape * scale, np.arange(1, int(60 / (shape * scale)) + 60)
        vacations = 1 + area(lambda t: X.pdf(t) * special.gammainc(shape * counts, t / scale).sum(), 50)
    else:
        mean = 0.01 if "0.01" in text else 2
        vacations = X.sf(mean * np.arange(10_000)).sum()
    cycle = 1 + mean * vacations
    truths = {"availability": X.mean() / cycle, "mean_down_time": cycle - X.mean(), "mttff": X.mean()}
    solves(one_unit(LIFE, "fixed(1)", vacation=text, vacation_policy="multiple"), truths, rel=1e-7)


def test_multiple_vacations_at_times():
    """Vacations of 2 and repairs of 1. Up to time 5, a unit that failed by 2 is new again at 3."""
    model = one_unit(LIFE, "fixed(1)", vacation="fixed(2)", vacation_policy="multiple")
    s, steps = 0.2, 2 * np.arange(1, 200)
    again = (X.sf(steps - 2) - X.sf(steps)) @ np.exp(-s * (steps + 1))
    truths = {f"availability({t})": X.sf(t) + X.cdf(2) * X.sf(t - 3) * (t >= 3) for t in (0, 2.5, 3, 4.5)}
    truths["failures(4.5)"] = X.cdf(4.5) + X.cdf(2) * X.cdf(1.5)
    truths["mean_availability(3)"] = area(X.sf, 3) / 3
    solves(model, truths | {f"transform(availability, {s})": lasts(X, s) / (1 - again)}, rel=1e-7)


@pytest.mark.parametrize("policy", ["single", "multiple"])
def test_laws_taken_whole_give_what_their_phases_give(policy):
    """SciPy's gamma is not known to be Erlang's law, so the two models go through different solvers."""

    def model(law):
        times = [law.format(k, scale) for k, scale in ((2, 2), (3, 0.3), (2, 0.7))]
        return one_unit(*times[:2], vacation=times[2], vacation_policy=policy)

    keys = ["availability", "availability(1)", "unavailability(7)", "failures(7)", "mean_availability(7)"]
    keys += ["probability(away(fitter), 7)", "transform(failures, 0.3)", "reliability(7)"]
    chain = simrel.exact(simrel.Model(**model("erlang(k={}, scale={})")), keys)
    assert "Markov chain" in chain["availability"].exact_method
    whole = model("scipy.gamma(a={}.0000000000001, scale={})")
    solves(whole, {key: chain[key].exact for key in keys}, "regenerative", 1e-7)


@pytest.mark.parametrize("text", LAWS)
def test_two_units_in_cold_standby(text):
    law = LAWS[text]
    late, cycle = area(lambda t: X.pdf(t) * law.sf(t)), area(lambda t: X.sf(t) + law.sf(t) * X.cdf(t))
    model = one_unit(LIFE, text) | {"standby": {"pair": {"units": ["u"]}}, "system": {"up": "pair"}}
    model["components"]["u"]["count"] = 2
    truths = {"availability": X.mean() / cycle, "failure_frequency": late / cycle}
    solves(model, truths | {"mttff": X.mean() * (1 + 1 / late)})


def competing(first, second):
    moves = [("good", "worn", first), ("good", "broken", second), ("worn", "good", "fixed(20)")]
    transitions = [
        {"from": a, "to": b, "after": time} for a, b, time in (*moves, ("broken", "good", "fixed(30)"))
    ]
    return {"components": {"u": {"start": "good", "up": ["good"], "transitions": transitions}}}


@pytest.mark.parametrize("text", LAWS)
def test_competing_laws_of_a_multi_state_unit(text):
    law = LAWS[text]
    good, worn = area(lambda t: X.sf(t) * law.sf(t)), area(lambda t: X.pdf(t) * law.sf(t))
    truths = {"availability": good / (good + 30 - 10 * worn), "mttff": good}
    truths |= {f"probability(u.worn, {t})": area(lambda x: X.pdf(x) * law.sf(x), t) for t in (1, 2, 3)}
    truths |= {f"reliability({t})": X.sf(t) * law.sf(t) for t in (1, 2)}
    solves(competing(LIFE, text), truths, "semi-Markov", 1e-7)


def test_of_two_times_that_end_together_the_first_listed_wins():
    values = "empirical(values=[1, 2, 3])"
    solves(competing("fixed(2)", values), {"frequency(u.worn) / failure_frequency": 2 / 3})
    solves(competing(values, "fixed(2)"), {"frequency(u.worn) / failure_frequency": 2 / 3})
    solves(competing("fixed(0.3)", "fixed(0.1, shift=0.2)"), {"frequency(u.worn) / failure_frequency": 1})


def test_a_curve_with_a_kink_at_each_multiple_of_the_repair_time():
    """Up at t after n failures means n Poisson events in the t − n that is left for running."""
    model = {"components": {"u": {"life": exp(0.7), "repair": "fixed(1)"}}}
    times = (0.5, 1, 2, 3.25, 40)
    truths = {
        f"availability({t})": sum(stats.poisson.pmf(n, 0.7 * (t - n)) for n in range(int(t) + 1))
        for t in times
    }
    solves(model, truths, rel=1e-7)


def test_a_curve_with_poles_in_its_densities():
    """With gamma times of one scale, every sum of them is a gamma time."""
    model = {
        "components": {"u": {"life": "gamma(shape=0.6, scale=1)", "repair": "gamma(shape=0.3, scale=1)"}}
    }
    cycles = 0.9 * np.arange(200)
    failures, repairs = special.gammainc(cycles + 0.6, 3).sum(), special.gammainc(cycles + 0.9, 3).sum()
    solves(model, {"failures(3)": failures, "unavailability(3)": failures - repairs}, rel=1e-7)


def test_a_measure_at_a_time_includes_the_events_at_that_time():
    model = {"components": {"u": {"life": "fixed(0.3)", "repair": "fixed(0.1)"}}}
    truths = {
        "availability(0.3)": 0,
        "availability(0.8)": 1,
        "failures(0.7)": 2,
        "mean_availability(0.7)": 6 / 7,
    }
    solves(model, truths | {"availability": 0.75})


def test_a_measure_just_before_a_fixed_time_does_not_see_it():
    model = {"components": {"u": {"life": "fixed(1)", "repair": exp(1)}}}
    solves(model, {"failures(0.9999)": 0, "reliability(0.9999)": 1})
    declines(model, "failures(0.9999999)", "size limit")
    tested = {"components": {"u": {"life": exp(1e-6), "repair": 0, "inspection": {"every": 1000}}}}
    solves(tested, {"count(u.working, 999.9)": 0, "unavailability(999.9)": -math.expm1(-999.9e-6)})


@pytest.mark.parametrize(
    ("text", "law", "time"),
    [
        ("weibull(shape=1.5, scale=1, shift=1)", stats.weibull_min(1.5, 1), 1.00001),
        ("triangular(low=1, mode=1.5, high=2)", stats.triang(0.5, 1, 1), 1.00003),
        ("triangular(low=1, mode=1.5, high=2)", stats.triang(0.5, 1, 1), 0.99999),
    ],
)
def test_the_bound_holds_next_to_a_kink_that_is_off_the_grid(text, law, time):
    solves({"components": {"u": {"life": text}}}, {f"reliability({time})": law.sf(time)}, rel=1e-6)


@pytest.mark.parametrize(
    ("vacation", "until_repair"),
    [
        ("fixed(10)", 10),
        ("empirical(values=[4, 10])", 10 / 2 + 14 / 4 + 12 / 8 + 18 / 8),  # 10; 4, 10; 4, 4, 4; 4, 4, 10
    ],
)
def test_multiple_vacations_that_outlast_the_longest_life(vacation, until_repair):
    model = {
        "components": {"u": {"life": "fixed(9)", "repair": "fixed(1)", "crew": "fitter"}},
        "crews": {"fitter": {"vacation": vacation, "vacation_policy": "multiple"}},
    }
    solves(model, {"availability": 9 / (until_repair + 1)})


def test_multiple_vacations_are_declined_before_their_grid_outgrows_the_memory(monkeypatch):
    """A fixed life x <= 1 sees exp(x) vacations begin, if they are uniform on (0, 1)."""
    model = {
        "components": {"u": {"life": "fixed(0.7)", "repair": "fixed(1)", "crew": "fitter"}},
        "crews": {"fitter": {"vacation": "uniform(low=0, high=1)", "vacation_policy": "multiple"}},
    }
    solves(model, {"availability": 0.7 / (math.exp(0.7) / 2 + 1)})
    monkeypatch.setattr(rounds, "_MOST_SMOOTH_CELLS", 1000)
    declines(model, "availability", "size limit")


def test_age_replacement():
    life = stats.weibull_min(2.5, scale=1000)
    unit = {"life": "weibull(shape=2.5, scale=1000)", "repair": "fixed(0)"}
    unit["preventive"] = {"age": 493, "duration": "fixed(0)"}
    cost = (5 * life.cdf(493) + life.sf(493)) / area(life.sf, 493)
    assert cost == pytest.approx(0.00346204, abs=5e-9)
    truths = {"5 * frequency(u.failed) + frequency(u.maintenance)": cost}
    solves({"components": {"u": unit}}, truths | {"mttff": area(life.sf, 493) / life.cdf(493)})


def test_hidden_failures_of_two_channels_that_are_tested_together():
    unit = {"count": 2, "life": exp(1e-4), "repair": "fixed(0)", "inspection": {"every": 1000}}
    truth = area(lambda t: math.expm1(-1e-4 * t) ** 2, 1000) / 1000
    solves({"components": {"u": unit}, "system": {"up": "u >= 1"}}, {"unavailability": truth})


def test_units_that_are_never_repaired_all_age_together():
    model = {"components": {"u": {"count": 3, "life": LIFE}}, "system": {"up": "u >= 2"}}
    shortest = X.mean() * np.array([2, 3]) ** (-1 / 1.5)
    solves(model, {"mttff": shortest @ [3, -2], "reliability(4)": 3 * math.exp(-2) - 2 * math.exp(-3)})


def test_a_repair_that_always_ends_in_time_means_no_failure():
    model = one_unit("uniform(low=2, high=3)", "fixed(1)")
    model |= {"standby": {"pair": {"units": ["u"]}}, "system": {"up": "pair"}}
    model["components"]["u"]["count"] = 2
    assert simrel.exact(simrel.Model(**model), "mttff")["mttff"].exact == math.inf
    model["components"]["u"] |= {"life": "fixed(100)", "repair": "weibull(shape=2, scale=1)"}
    declines(model, "mttff", "too large")


def test_times_that_overlap_are_declined():
    model = pool(3, 1, "uniform(low=1, high=2)", size=2)
    declines(model, "availability", "side by side")
    model["crews"]["fitter"]["size"] = 1
    model["components"]["u"]["life"] = LIFE
    declines(model, "availability", "side by side")
