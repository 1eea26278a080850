"""A quick part of `make calibrate`."""

import importlib
from pathlib import Path

import pytest
from scipy import stats
from support.estimates import meets

BENCHMARKS = Path(__file__).resolve().parents[2] / "benchmarks"
QUICK = [
    ("heavy", 0, 150),
    ("missions", 0, 80),
    ("nearly_fixed", 0, 60),
    ("periodic", 0, 40),
    ("rare_shared_load", 0, 30),
    ("near_0_and_1", 0, 80),
]


@pytest.fixture
def suite(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module("calibrate")


def test_intervals_cover(suite):
    """With a true coverage of 95%, each of the two checks fails less than once in 100 choices of seeds."""
    parts = [suite.calibrate(name, run, seeds) for name, run, seeds in QUICK]
    assert not suite.failures([row for rows in parts for row in rows])
    independent = [rows[0] for rows in parts[:-1]]
    covered, seeds = sum(row.covered for row in independent), sum(row.seeds for row in independent)
    assert stats.binomtest(covered, seeds, 0.95).pvalue > 0.002


def test_no_hard_case_converges_far_from_its_truth(suite):
    """Some 25 comparisons at 4.5 standard errors: a false alarm in under 1,000 choices of seeds."""
    for name in (name for name in suite.CASES if name.startswith("hard_") and "plant" not in name):
        case = suite.CASES[name]()
        meets(case.model, case.truths, precision=0.1, **case.settings)


def test_generated_models_converge_and_hold(suite):
    assert suite.generated.verdict(suite.generated.outcomes(range(30)))[1] == []


def test_generated_models_hold_with_control_variates(suite):
    """The false-alarm rate is under 0.5%."""
    found = suite.generated.outcomes(range(16), attempt=suite.generated.attempt_with_controls)
    assert len(found) >= 5 and suite.generated.verdict_on_controls(found)[1] == []


@pytest.mark.parametrize(
    ("covered", "binomial", "complaint"),
    [
        (950, False, None),
        (900, False, "below 93%"),
        (935, False, "mean"),
        (990, False, "above 98%"),
        (990, True, None),
    ],
)
def test_the_criteria_can_fail(suite, covered, binomial, complaint):
    found = suite.failures([suite.Row("a system", "10%", "mttff", binomial, 1000, covered, 1000, 1e4)])
    assert complaint in found[0] if complaint else not found
