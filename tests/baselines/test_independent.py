"""Independent subsystems, against sums over all their joint states."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats
from support.solved import declines, exp, solves

import simrel


def unit(life, repair, **more):
    """Laws of awkward shapes with these means."""
    return {
        "life": f"weibull(shape=3, mean={life})",
        "repair": f"lognormal(mean={repair}, sd={repair})",
        **more,
    }


def by_enumeration(means, up):
    """The unavailability, and the frequency of the failures that each unit sets off."""
    down, frequencies = 0.0, np.zeros(len(means))
    for states in itertools.product([1, 0], repeat=len(means)):
        chance = math.prod(pair[1 - state] / sum(pair) for pair, state in zip(means, states, strict=True))
        down += chance * (not up(*states))
        for n, (life, _) in enumerate(means):
            if states[n] and up(*states) and not up(*states[:n], 0, *states[n + 1 :]):
                frequencies[n] += chance / life
    return down, frequencies


@pytest.mark.parametrize(
    "up",
    [
        "(a and d) or (b and e) or (a and c and e) or (b and c and d)",
        "(a or b) and (a or c) and (d or not e)",
        "0.1*a + 0.2*b + 0.15*c + min(d, e) * 0.05 >= 0.3",
    ],
    ids=["bridge", "shared and not coherent", "capacity"],
)
@pytest.mark.parametrize("repair", [5, 1e-6], ids=["often", "rare"])
def test_any_structure_of_five_units(up, repair):
    means = [(100 + 20 * n, repair * (1 + n)) for n in range(5)]
    names = "abcde"
    rounded = up.replace(">= 0.3", ">= 0.2999")
    down, frequencies = by_enumeration(
        means, lambda *states: eval(rounded, dict(zip(names, states, strict=True)))
    )
    model = {
        "components": {name: unit(*pair) for name, pair in zip(names, means, strict=True)},
        "system": {"up": up},
    }
    truths = {"unavailability": down}
    if "not" not in up:
        truths |= {
            "failure_frequency": frequencies.sum(),
            "failure_share(b)": frequencies[1] / frequencies.sum(),
        }
    solves(model, truths | {"frequency(a.failed)": 1 / sum(means[0])}, "")


def test_a_thousand_alike_units():
    model = {"components": {"u": unit(99, 1, count=1000)}, "system": {"up": "u >= 960"}}
    failed = stats.binom(1000, 0.01)
    truths = {"unavailability": failed.sf(40), "failure_frequency": failed.pmf(40) * 960 / 99}
    solves(model, truths | {"average(down(u))": 10}, "1,000 independent")


def test_the_generating_system_of_the_ieee_reliability_test_system():
    result = simrel.exact("ieee_rts_79", ["unavailability", "failure_frequency"])
    assert result["unavailability"].exact == pytest.approx(0.0845780608, abs=5e-11)
    assert result["failure_frequency"].exact == pytest.approx(0.00223356199, abs=5e-12)


def test_ten_subsystems_of_five_units_with_a_crew_each():
    rates = 0.01 * np.arange(1, 11)
    parts = {
        f"u{n}": {"count": 5, "life": exp(float(r)), "repair": exp(1), "crew": f"c{n}"}
        for n, r in enumerate(rates)
    }
    crews = {f"c{n}": {} for n in range(10)}
    model = {
        "components": parts,
        "crews": crews,
        "system": {"up": " and ".join(f"{name} >= 3" for name in parts)},
    }
    generators = [np.diag(rate * np.arange(5, 0, -1), 1) + np.diag(np.ones(5), -1) for rate in rates]
    generators = np.array([matrix - np.diag(matrix.sum(axis=1)) for matrix in generators])
    weights = np.cumprod([[1, *(rate * np.arange(5, 0, -1))] for rate in rates], axis=1)
    availability = (weights[:, :3].sum(axis=1) / weights.sum(axis=1)).prod()

    def good(matrices, t):
        return linalg.expm(matrices * t)[:, 0, :3].sum(axis=1).prod()

    truths = {
        "availability": availability,
        "failure_frequency": availability * (weights[:, 3] / weights[:, :3].sum(axis=1)).sum(),
        "availability(3)": good(generators, 3),
        "mean_availability(3)": integrate.quad(lambda t: good(generators, t), 0, 3, epsrel=1e-13)[0] / 3,
        "reliability(3)": good(generators[:, :3, :3], 3),
        "mttff": integrate.quad(lambda t: good(generators[:, :3, :3], t), 0, 600, epsabs=0, epsrel=1e-12)[0],
    }
    solves(model, truths, "10 independent")


def test_counts_and_transforms_of_independent_units():
    """Two units in series that are each up at t with chance (3 + exp(-4t)) / 4."""
    model = {"components": {"u": {"count": 2, "life": exp(1), "repair": exp(3)}}, "system": {"up": "u == 2"}}
    up_time = (9 * 2 + 6 * (1 - math.exp(-8)) / 4 + (1 - math.exp(-16)) / 8) / 16
    transform = (9 / 0.5 + 6 / 4.5 + 1 / 8.5) / 16
    truths = {"failures(2)": 2 * up_time, "transform(availability, 0.5)": transform}
    solves(model, truths | {"transform(failures, 0.5)": 4 * transform, "failures(0)": 0}, "independent")


def test_a_rare_but_very_long_life_counts_in_the_mttff_of_a_series():
    rare = 1e-10
    mixed = f"hyperexponential(probabilities=[{1 - rare!r}, {rare}], rates=[1, {rare}])"
    model = {"components": {"a": {"life": mixed}, "b": {"life": exp(1e-12)}}, "system": {"up": "a and b"}}
    solves(model, {"mttff": (1 - rare) / (1 + 1e-12) + rare / (rare + 1e-12)}, "independent")


def test_age_replacement_of_independent_units():
    def availability(life, repair, age, duration):
        running = integrate.quad(life.sf, 0, age, epsrel=1e-13)[0]
        return running / (running + life.cdf(age) * repair + life.sf(age) * duration)

    pump = {"count": 2, "life": "weibull(shape=3, scale=100)", "repair": "lognormal(mu=1, sigma=0.5)"}
    pump["preventive"] = {"age": 60, "duration": "weibull(shape=2, scale=3)"}
    valve = {"life": "weibull(shape=2, scale=300)", "repair": exp(0.5)}
    valve["preventive"] = {"age": 150, "duration": "fixed(1.5)"}
    model = {"components": {"pump": pump, "valve": valve}, "system": {"up": "pump >= 1 and valve"}}
    one = availability(stats.weibull_min(3, scale=100), math.exp(1.125), 60, 3 * math.gamma(1.5))
    truth = (1 - (1 - one) ** 2) * availability(stats.weibull_min(2, scale=300), 2, 150, 1.5)
    assert truth == pytest.approx(0.9864115704, abs=5e-11)
    solves(model, {"availability": truth}, "independent")
    declines(model, "failure_frequency", "planned outage")


def test_a_repair_of_no_length_is_still_a_failure():
    parts = {"a": unit(10, 1) | {"repair": "fixed(0)"}, "b": unit(8, 2)}
    solves({"components": parts, "system": {"up": "a and b"}}, {"failure_frequency": 0.8 / 10 + 1 / 10})


def test_units_that_keep_in_step_are_not_independent():
    """The product would give 0.99, but both are always down together."""
    regular = {"life": "fixed(9)", "repair": "fixed(1)"}
    model = {"components": {"a": regular | {"count": 2}}, "system": {"up": "a >= 1"}}
    declines(model, "availability", "in step")
    tested = {"life": exp(0.01), "repair": exp(1)}
    parts = {
        "a": tested | {"inspection": {"every": 10}},
        "b": tested | {"inspection": {"every": 10, "first": 5}},
    }
    declines({"components": parts, "system": {"up": "a or b"}}, "availability", "in step")
    model = {"components": {"a": regular, "b": unit(4, 1)}, "system": {"up": "a or b"}}
    solves(model, {"unavailability": 0.1 * 0.2})


def test_a_component_with_no_bearing_on_the_measure_does_not_stand_in_the_way():
    parts = {"a": {"life": exp(1), "repair": exp(3)}, "b": unit(4, 1, after_repair="old")}
    model = {"components": parts, "system": {"up": "a"}}
    solves(model, {"availability": 0.75, "mttff": 1, "downtime_share(a)": 1})
    declines(model, "probability(b)", "age")


def test_a_crew_with_a_man_for_every_unit_ties_nothing():
    model = {"components": {"u": unit(9, 1, count=3, crew="fitters")}, "system": {"up": "u >= 1"}}
    solves(model | {"crews": {"fitters": {"size": 3}}}, {"unavailability": 1e-3}, "independent")
    declines(model | {"crews": {"fitters": {"size": 2}}}, "unavailability", "side by side")


def test_a_pause_while_down_ties_the_units_together():
    parts = {"a": {"life": exp(1), "repair": exp(4)}, "b": {"life": exp(2), "repair": exp(10)}}
    solves(
        {"components": parts, "system": {"up": "a and b", "when_down": "pause"}}, {"availability": 1 / 1.45}
    )
