"""The papers' formulas against the general solvers, which share no code with them."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import simrel
from simrel.baselines.papers import bilevel, bilevel_tables, early_warning, two_repair_modes, warm_standby
from simrel.baselines.papers.bilevel import Bilevel
from simrel.baselines.papers.single_vacation import SingleVacation
from simrel.baselines.papers.warm_standby import WarmStandby


def close(expected, rel=1e-8):
    return pytest.approx(expected, rel=rel, abs=0)


def exact(scenario, measures, **parameters):
    measures = list(measures)
    result = simrel.exact(scenario, measures=measures, set=parameters)
    return [result[measure].exact for measure in measures]


# Wu, Tang and Zhang

BILEVEL_MEASURES = [
    "availability",
    "failure_frequency",
    "average(down(unit))",
    "average(unit) / n",
    "average(busy(ordinary))",
    "average(busy(skilled))",
]
WORKING = ["busy(ordinary) + busy(skilled) == 0", "busy(ordinary) == 1", "busy(skilled) == 1"]
# No (n - i) λ equals μ1 here: at such rates the closed form is right at r = s by coincidence.
BILEVEL_GRID = [
    Bilevel(lam, n, k, r, s, mu1, mu)
    for (n, k), (lam, mu1, mu) in itertools.product([(3, 2), (5, 2)], [(0.45, 2.0, 3.5), (0.03, 1.1, 0.4)])
    for r, s in itertools.combinations_with_replacement(range(1, n - k + 2), 2)
]


def solve_bilevel(system, measures, **more):
    parameters = {"lambda" if name == "lam" else name: value for name, value in vars(system).items()}
    return exact("bilevel_2_of_3", measures, **parameters, **more)


@pytest.mark.parametrize("system", [*BILEVEL_GRID, bilevel_tables.TOWERS, bilevel_tables.MACHINES], ids=str)
def test_bilevel_closed_forms_hold_unless_the_thresholds_are_equal(system):
    states = [f"probability(down(unit) == {i} and {WORKING[j]})" for i, j in system.states]
    found = solve_bilevel(system, [*states, *BILEVEL_MEASURES, "mttff"])
    assert found == close(
        [*system.probabilities().values(), *system.measures().values(), system.mttff()[0, 0]]
    )
    printed = list(system.printed_probabilities().values())
    assert (printed == close(found[: len(states)])) == (system.r < system.s)


def test_bilevel_at_equal_thresholds():
    system = Bilevel(r=2, s=2)
    assert round(system.measures(system.printed_probabilities())["availability"], 4) == 0.8835
    assert round(solve_bilevel(system, ["availability"])[0], 4) == 0.8349


def test_bilevel_equation_10_has_the_wrong_rate():
    left, right = Bilevel().printed_equation_10()
    assert right == close(solve_bilevel(Bilevel(), ["failure_frequency"])[0])
    assert left == close(right * 2.0 / 3.5)


def test_bilevel_table_2_gives_the_mttff_from_every_state():
    system = bilevel_tables.TOWERS
    found = {
        (i, j): solve_bilevel(system, ["mttff"], failed=i, on_duty=min(j, 1))[0] for i, j in system.mttff()
    }
    assert found == close(system.mttff())
    assert found == pytest.approx(bilevel_tables.TABLE_2, abs=1.5e-8)


def test_bilevel_tables_1_and_3_hold_but_for_one_mttff():
    tables = bilevel_tables
    assert tables.TOWERS.printed_probabilities() == pytest.approx(tables.TABLE_1_STATES, abs=1.5e-8)
    assert tables.TOWERS.measures() == pytest.approx(tables.TABLE_1_MEASURES, abs=1.5e-8)
    assert tables.MACHINES.printed_probabilities() == pytest.approx(tables.TABLE_3_STATES, abs=1.5e-8)
    assert tables.MACHINES.measures() == pytest.approx(tables.TABLE_3_MEASURES, abs=1.5e-8)
    assert solve_bilevel(tables.MACHINES, ["mttff"]) == close([1000 * tables.TABLE_3_MTTFF])


def test_bilevel_table_4_is_right_only_in_its_textbook_columns():
    misses = []
    for n, (own_a, book_a, own_f, book_f) in bilevel_tables.TABLE_4.items():
        a, f = solve_bilevel(bilevel_tables.one_rate(n), ["availability", "failure_frequency"])
        rates = n, 3, 0.55, 2.5
        assert (bilevel.textbook_availability(*rates), bilevel.textbook_frequency(*rates)) == close((a, f))
        assert (book_a, book_f) == pytest.approx((a, f), abs=1e-6)
        assert bilevel.printed_textbook_frequency(*rates) > 1000 * f
        misses.append(max(abs(own_a / a - 1), abs(own_f / f - 1)))
    assert min(misses) > 1e-5 and 0.03 < max(misses) < 0.04


def test_bilevel_table_5_is_right_in_theory_and_off_in_simulation():
    for lam, (simulated_a, theory_a, simulated_f, theory_f) in bilevel_tables.TABLE_5.items():
        a, f = solve_bilevel(Bilevel(lam), ["availability", "failure_frequency"])
        assert (theory_a, theory_f) == pytest.approx((a, f), abs=1e-6)
        assert simulated_a < 0.99 * a and simulated_f > 1.03 * f


# Zhang and Jiang

STANDBY_GRID = [
    WarmStandby(),
    WarmStandby(lam=0.0),
    WarmStandby(service=(0.1,) * 3, standby=(0.03,) * 3, repair=(1.0,) * 3),
    *(
        WarmStandby(lam, mu, tuple(load * np.array([3, 1, 2])), (0.07, 0.2, 0.01), (0.5, 1.3, 2.9))
        for lam, mu, load in itertools.product([0.005, 0.7], [0.3, 4.0], [0.01, 0.6])
    ),
]


def solve_standby(system, measures):
    rates = {"lambda": system.service, "nu": system.standby, "mu": system.repair}
    units = {f"{name}{i}": rate for name, three in rates.items() for i, rate in enumerate(three, 1)}
    return exact("warm_standby", measures, **{"lambda": system.lam, "mu": system.mu}, **units)


@pytest.mark.parametrize("system", STANDBY_GRID)
def test_warm_standby_formulas_hold_once_mended(system):
    states = [
        f"probability(down(switch) == {switch:d}"
        + "".join(f" and down(a{i}) == {i in failed:d}" for i in "123")
        + ")"
        for switch, failed in warm_standby.STATES
    ]
    p, measures = solve_standby(system, states), system.measures()
    assert system.probabilities() == close(p)
    assert p @ system.generator() == pytest.approx(0, abs=1e-9)
    assert solve_standby(system, measures) == close(list(measures.values()))
    found = solve_standby(system, ["mttff", "transform(reliability, 0.3)", "reliability(2)"])
    assert found == close(
        [system.reliability_transform(0), system.reliability_transform(0.3), system.reliability(2)]
    )
    assert system.printed_reliability_transform(0) != close(found[0], 1e-5)
    assert system.printed_probabilities()[3] != close(p[3], 1e-5)


def test_warm_standby_as_printed_is_up_more_than_all_the_time():
    system = WarmStandby()
    assert round(system.measures(system.printed_probabilities())["availability"], 4) == 1.0018
    assert round(system.printed_reliability_transform(0), 2) == 44.18
    assert math.isnan(system.printed_probabilities()[7])
    found = solve_standby(system, ["availability", "failure_frequency", "mttff"])
    assert found == close([0.9819430171, 0.0245800672, 41.33804426])


# Tang and Liu

OURS = SingleVacation(
    simrel.weibull(shape=2, scale=10), simrel.lognormal(mean=1.5, sd=1), simrel.gamma(shape=3, mean=6)
)
VACATION_GRID = [
    replace(OURS, life=life, vacation=vacation)
    for life in (OURS.life, simrel.exponential(mean=4), simrel.uniform(low=2, high=9))
    for vacation in (OURS.vacation, simrel.fixed(5), simrel.fixed(0))
]


@pytest.mark.parametrize("system", VACATION_GRID, ids=lambda system: f"{system.life}-{system.vacation}")
def test_single_vacation_theorems(system):
    expected = {
        "availability": system.availability(),
        "failure_frequency": system.failure_frequency(),
        "mttff": system.mttff(),
        "mean_down_time": system.mean_wait() + system.repair.mean(),
        "reliability(3)": system.reliability(3),
        "transform(availability, 0.2)": system.availability_transform(0.2),
        "transform(failures, 0.2)": system.failures_transform(0.2) / 0.2,
    }
    found = exact("single_vacation", expected, X=system.life, Y=system.repair, V=system.vacation)
    assert found == close(list(expected.values()), 1e-7)


def test_single_vacation_at_the_bundled_laws():
    found = OURS.availability(), OURS.failure_frequency(), OURS.mttff()
    assert found == close((0.7729485552, 0.0872179047, 8.8622692545), 1e-9)


# Zhou, Wei and Lu


@pytest.mark.parametrize(("lam", "mu"), list(itertools.product([0.05, 0.25, 2.0], [0.1, 0.75, 5.0])))
def test_early_warning_formulas_hold_only_once_mended(lam, mu):
    steady, early = exact("early_warning", ["p0", "probability(pair.both, 4)"], **{"lambda": lam, "mu": mu})
    assert (early_warning.limit(lam, mu), early_warning.p0(4, lam, mu)) == close((steady, early))
    assert early_warning.printed_limit(lam, mu) > 1.02 * steady
    assert early_warning.printed_p0(4, lam, mu) > 1.001 * early


def test_early_warning_p0_dips_below_its_limit():
    steady, lowest = exact("early_warning", ["p0", "probability(pair.both, 9.2)"], mu=0.1)
    assert round(steady - lowest, 4) == 0.0056


def test_early_warning_table_1_solves_the_wrong_equation():
    assert round(early_warning.printed_p0(4, 0.25, 0.75), 6) == 0.602695
    assert round(early_warning.p0(4, 0.25, 0.75), 6) == 0.415702
    for target, mu in early_warning.PRINTED_TABLE_1.items():
        assert early_warning.printed_p0(40, 0.25, mu) == pytest.approx(target, abs=1e-4)
        assert exact("early_warning", ["probability(pair.both, 40)"], mu=mu)[0] < 0.92 * target
    for target, mu in {0.1: 0.062501, 0.2: 0.166667, 0.3: 0.375, 0.4: 1.0}.items():
        assert early_warning.p0(40, 0.25, mu) == pytest.approx(target, abs=1e-6)


# Zhou, Lu and Wang

MACHINE = [f"machine.{state}" for state in two_repair_modes.STATES]


@pytest.mark.parametrize(("lam", "mu"), list(itertools.product([0.1, 0.5, 3.0], [0.2, 0.5])))
def test_two_repair_modes_with_constant_rates(lam, mu):
    measures = [f"probability({state}{when})" for when in (", 2", "") for state in MACHINE]
    repair = simrel.exponential(rate=mu)
    expected = two_repair_modes.probabilities(2, lam, mu) + two_repair_modes.limits(lam, mu, repair, repair)
    assert exact("two_repair_modes", measures, **{"lambda": lam, "mu": mu}) == close(expected)


def smooth_rate(age):
    return 0.5 + age / (1 + age)


@pytest.mark.parametrize("lam", [0.2, 1.5])
def test_two_repair_modes_with_any_repairs(lam):
    laws = simrel.hazard(rate=smooth_rate), simrel.hazard(times=[0, 1, 2], rates=[0.5, 1, 1.5])
    measures = [*(f"probability({state})" for state in MACHINE), "transform(availability, 0.4)"]
    normal, degraded, *down = two_repair_modes.transforms(0.4, lam, 0.5, *laws)
    expected = [*two_repair_modes.limits(lam, 0.5, *laws), normal + degraded]
    assert exact("two_repair_modes_hazard", measures, **{"lambda": lam}) == close(expected, 1e-7)
    assert normal + degraded + sum(down) == close(1 / 0.4)


def test_two_repair_modes_converge_in_step_with_the_steps():
    def transform(law):
        return two_repair_modes.transforms(0.4, 0.5, 0.5, law, law)[0]

    smooth = transform(simrel.hazard(rate=smooth_rate))
    errors = np.array(
        [transform(two_repair_modes.stepped(smooth_rate, 16, n, 1.5)) - smooth for n in (128, 256, 512)]
    )
    assert errors[:-1] / errors[1:] == close([2, 2], 0.05)
