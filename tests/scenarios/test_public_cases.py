"""Systems that others have described, against their answers. ``estimates.meets`` states the false alarms."""

from math import exp

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import binom
from support.estimates import meets

import simrel
from simrel import Model


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_two_blocks_in_series(engine):
    """From ReliaWiki, "Repairable Systems Analysis Through Simulation"."""
    blocks = {
        name: {"life": f"fixed({life})", "repair": "fixed(10)"} for name, life in (("a", 100), ("b", 120))
    }
    model = Model(components=blocks, system={"up": "a and b", "when_down": "pause"})
    history = simrel.trace(model, until=300, engine=engine)
    assert [row.time for row in history.rows if not row.up] == [100, 130, 220, 270]
    meets(model, {"mean_availability(300)": 260 / 300, "failures(300)": 4}, engine=engine)


RTS = [
    *((5, 12, 2940, 60), (4, 20, 450, 50), (6, 50, 1980, 20), (4, 76, 1960, 40), (3, 100, 1200, 50)),
    *((4, 155, 960, 40), (3, 197, 950, 50), (1, 350, 1150, 100), (2, 400, 1100, 150)),
]
RTS_ANSWERS = {"unavailability": 0.0845780608, "failure_frequency": 0.00223356199}


def test_ieee_rts_79():
    capacity = np.ones(1)
    for count, size, life, repair in RTS:
        group = np.zeros(count * size + 1)
        group[::size] = binom.pmf(range(count + 1), count, life / (life + repair))
        capacity = np.convolve(capacity, group)
    shortfall = capacity @ np.maximum(2850 - np.arange(capacity.size), 0)
    meets("ieee_rts_79", RTS_ANSWERS | {"mean_shortfall_mw": shortfall})
    exact = simrel.exact("ieee_rts_79", measures=list(RTS_ANSWERS))
    assert {key: exact[key].exact for key in RTS_ANSWERS} == pytest.approx(RTS_ANSWERS, rel=1e-8)


def test_ieee_rts_79_does_not_depend_on_the_shapes_of_its_laws():
    units = {
        f"u{size}": {"count": count, "life": f"weibull(shape=3, mean={life})", "repair": f"fixed({repair})"}
        for count, size, life, repair in RTS
    }
    up = " + ".join(f"{size}*u{size}" for _, size, _, _ in RTS) + " >= 2850"
    meets(Model(components=units, system={"up": up}), RTS_ANSWERS)


def test_oil_pipeline():
    """The FIG simulator's figure is itself an estimate, good to about 3%."""
    found = simrel.simulate(
        "oil_pipeline", measures=["unavailability"], precision=0.03, seed=1, jobs=1, exact=False
    )
    estimate = found["unavailability"]
    assert estimate.converged
    assert abs(estimate.estimate - 1.53e-5) <= 0.03 * 1.53e-5 + 4.5 * estimate.std_error


def two_processors(up):
    """From the tests of Octave's queueing package. Times are in hours."""
    steps = [
        ("both", {"reconfiguring": 0.9, "rebooting": 0.1}, 2500),
        ("reconfiguring", "one", 30 / 3600),
        ("rebooting", "one", 10 / 60),
        ("one", "both", 4),
        ("one", "none", 5000),
        ("none", "one", 4),
    ]
    transitions = [{"from": a, "to": b, "after": f"exponential(mean={mean})"} for a, b, mean in steps]
    return Model(components={"pair": {"start": "both", "up": up, "transitions": transitions}})


def test_two_processors():
    model = two_processors(up=["both", "one", "reconfiguring"])
    answers = {"probability(pair.both)": 0.9983916, "probability(pair.one)": 0.00159743, "mttff": 24857}
    meets(model, answers)
    exact = simrel.exact(model, measures=list(answers))
    for (key, answer), last_digit in zip(answers.items(), (1e-7, 1e-8, 1), strict=True):
        assert exact[key].exact == pytest.approx(answer, abs=last_digit)


def age_replacement():
    """From the tests of the `reliability` package."""
    renewal = {"age": "T", "duration": "fixed(0)"}
    return Model(
        parameters={"T": 493},
        components={
            "a": {"life": "weibull(shape=2.5, scale=1000)", "repair": "fixed(0)", "preventive": renewal}
        },
        measures={"cost": "5*frequency(a.failed) + frequency(a.maintenance)"},
    )


def test_the_cost_of_age_replacement():
    meets(age_replacement(), {"cost": 0.00346204}, precision=0.003)


def test_solve_finds_the_best_replacement_age():
    best = simrel.solve(age_replacement(), "T", between=(100, 2000), minimize="cost", seed=1)
    assert best.solution.value == pytest.approx(493, abs=1)
    assert best["cost"].exact == pytest.approx(0.00346204, abs=1e-8)


def test_pumps_and_valve():
    """The model is from RePyability's tests, and the answer from the renewal formula."""
    pump = {"count": 2, "life": "weibull(shape=3, scale=100)", "repair": "lognormal(mu=1, sigma=0.5)"}
    pump["preventive"] = {"age": 60, "duration": "weibull(shape=2, scale=3)"}
    valve = {"life": "weibull(shape=2, scale=300)", "repair": "exponential(mean=2)"}
    valve["preventive"] = {"age": 150, "duration": "fixed(1.5)"}
    model = Model(components={"pump": pump, "valve": valve}, system={"up": "pump >= 1 and valve"})
    meets(model, {"availability": 0.9864115704}, precision=0.005)
    exact = simrel.exact(model, measures=["availability"])
    assert exact["availability"].exact == pytest.approx(0.9864115704, abs=1e-9)


def test_1oo2_safety_function():
    own, common, interval = 0.98 * 5e-6, 0.02 * 5e-6, 8760

    def down(t):
        return 1 - exp(-common * t) * (1 - (1 - exp(-own * t)) ** 2)

    # After a test that finds both failed, the first of two repairs takes 4 h. The rest is under 0.2%.
    pfd = (quad(down, 0, interval)[0] + 4 * down(interval)) / interval
    assert pfd == pytest.approx(1.03e-3, abs=0.01e-3)
    meets("safety_function_1oo2", {"pfd": pfd}, precision=0.02)


@pytest.mark.parametrize("name", ["pumping_station", "data_centre_power"])
def test_the_engineers_scenarios_converge_without_a_warning(name):
    result = simrel.simulate(name, precision=0.1, seed=1, jobs=1, exact=False)
    assert not result.warnings
    assert [key for key in result if not result[key].converged] == []
