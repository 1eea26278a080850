"""The bundled papers' systems, simulated, against values that the papers' formulas give.

Each estimate must lie within 4.5 standard errors, so each of the 75 or so comparisons here raises a false
alarm with chance 7e-6, and the whole file with about 5e-4.
"""

import math

import numpy as np
import pytest

import simrel
from simrel.baselines.papers import bilevel_tables
from simrel.baselines.papers.bilevel import Bilevel

TOWERS = {"lambda": 0.4, "n": 18, "k": 5, "r": 4, "s": 12, "mu1": 2.5, "mu": 3.5}
MODES = {"normal": 4 / 15, "degraded": 2 / 15, "broken": 1 / 5, "major": 1 / 5, "minor": 1 / 5}
CASES = [
    (
        "bilevel_2_of_3",
        TOWERS,
        {"availability": 0.93332492, "failure_frequency": 0.23336279, "mttff": 11.13258701},
    ),
    ("bilevel_2_of_3", {"r": 2}, {"availability": 91 / 109}),
    (
        "warm_standby",
        {},
        {"availability": 0.9819430171, "failure_frequency": 0.0245800672, "mttff": 41.33804426},
    ),
    (
        "single_vacation",
        {},
        {"availability": 0.7729485552, "failure_frequency": 0.0872179047, "mttff": 8.8622692545},
    ),
    ("early_warning", {}, {"p0": 0.375, "availability": 0.825, "probability(pair.both, 4)": 0.415702}),
    ("two_repair_modes", {}, {f"probability(machine.{state})": p for state, p in MODES.items()}),
    # With shape 1 this variant is the exponential system again, and the other's long run needs only means.
    ("warm_standby_weibull", {"shape": 1, "repair_shape": 1}, {"availability": 0.9819430171}),
    ("early_warning_weibull", {}, {"p0": 0.375, "availability": 0.825}),
]


def assert_near(estimate, expected):
    assert estimate.converged, estimate.note
    assert abs(estimate.estimate - expected) <= 4.5 * estimate.std_error


@pytest.mark.parametrize(("name", "parameters", "expected"), CASES, ids=[case[0] for case in CASES])
def test_simulation_meets_the_paper_s_model(name, parameters, expected):
    result = simrel.simulate(name, measures=list(expected), set=parameters, seed=1, exact=False, jobs=1)
    for measure, value in expected.items():
        assert_near(result[measure], value)


@pytest.mark.parametrize("lam", bilevel_tables.TABLE_5)
def test_the_500_000_run_check(lam):
    _, availability, _, frequency = bilevel_tables.TABLE_5[lam]
    theory = {
        "availability": availability,
        "failure_frequency": frequency,
        "mttff": Bilevel(lam).mttff()[0, 0],
    }
    result = simrel.simulate(
        "bilevel_2_of_3",
        measures=list(theory),
        replications=500_000,
        set={"lambda": lam},
        seed=round(100 * lam),
        exact=False,
        jobs=1,
    )
    assert result.run["engine"] == "compiled"
    for measure, value in theory.items():
        found = result[measure]
        assert found.replications == 500_000
        assert abs(found.estimate - value) <= 4.5 * found.std_error
        assert (found.high - found.low) / 2 < 0.008 * (1 - value if measure == "availability" else value)


@pytest.mark.parametrize(
    "name",
    [
        "bilevel_2_of_3",
        "warm_standby",
        "single_vacation",
        "single_vacation_fixed",
        "early_warning_weibull",
        "two_repair_modes",
        "two_repair_modes_hazard",
    ],
)
def test_the_bundled_claims_hold(name):
    result = simrel.check(name, seed=1)
    assert {claim.verdict for claim in result.claims.values()} == {"agrees"}


def test_the_early_warning_paper_s_claim_is_refuted():
    claim = simrel.check("early_warning", seed=1).claims["p0"]
    assert (claim.verdict, claim.claimed, claim.found) == (
        "disagrees",
        pytest.approx(0.6),
        pytest.approx(0.375),
    )


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("bilevel_2_of_3_weibull", {"shape": 1}),
        ("warm_standby_weibull", {"shape": 1}),
        ("single_vacation_fixed", {}),
        ("two_repair_modes_hazard", {}),
    ],
)
def test_a_variant_s_simulation_meets_its_exact_values(name, parameters):
    result = simrel.simulate(name, measures=["availability", "mttff"], set=parameters, seed=1, jobs=1)
    for estimate in result.values():
        assert_near(estimate, estimate.exact)


def test_wearing_units_against_a_simulation_written_for_them_alone():
    """No formula covers them. Until the first outage, only the ordinary repairman works."""
    rng, runs = np.random.default_rng(1), 200_000
    scale, sigma = 2 / math.gamma(1.5), math.sqrt(math.log(1.25))
    failures, outages = scale * rng.weibull(2, (runs, 3)), []
    while len(failures):
        failures.sort(axis=1)
        repaired = failures[:, 0] + rng.lognormal(math.log(0.5) - sigma**2 / 2, sigma, len(failures))
        in_time = repaired < failures[:, 1]
        outages.extend(failures[~in_time, 1])
        failures = failures[in_time]
        failures[:, 0] = repaired[in_time] + scale * rng.weibull(2, len(failures))
    settings = {"replications": runs, "seed": 1, "exact": False, "jobs": 1}
    found = simrel.simulate("bilevel_2_of_3_weibull", ["mttff"], **settings)["mttff"]
    error = math.hypot(found.std_error, np.std(outages) / math.sqrt(runs))
    assert abs(found.estimate - np.mean(outages)) <= 4.5 * error
