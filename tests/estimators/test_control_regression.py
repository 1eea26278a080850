"""The regression on control variates, on samples whose make-up is known."""

import numpy as np
import pytest

from simrel.estimators.controls import controlled, improved
from simrel.estimators.quantities import Doubt, QuantityEstimate, ratios, variance

GROUPS = 2000


def corrected(values, controls, jumps):
    ones = np.ones((GROUPS, 1))
    sums = np.column_stack([values, ones])[:, None]
    (value,), (errors,) = controlled(ones, sums, np.column_stack(controls)[:, None], np.array(jumps, float))
    return value, variance(errors) ** 0.5


def test_a_control_takes_its_part_of_the_error_out():
    """What is left has the variance 0.04² + 0.1² in each group. The false-alarm rate is 1e-5."""
    control, noise = np.random.default_rng(1).normal(size=(2, GROUPS))
    value, error = corrected(5 + control + 0.1 * noise, [control], [1])
    assert error == pytest.approx(np.hypot(0.04, 0.1) / GROUPS**0.5, rel=0.1)
    assert abs(value - 5) < 4.5 * error


@pytest.mark.parametrize("copies", [1, 2])
def test_a_drift_is_left_out_even_if_its_jumps_are_not_known(copies):
    values = np.random.default_rng(2).exponential(size=GROUPS)
    value, _ = corrected(values, [-1e-6 * values] * copies, [0] * copies)
    assert value == pytest.approx(values.mean())


def test_a_drift_in_a_few_groups_is_outweighed_by_its_unseen_jumps():
    """Too few for its mean to give it away."""
    values = 1.0 + 100 * (np.arange(GROUPS) < 8)
    value, _ = corrected(values, [-1e-6 * (values - 1)], [1])
    assert value == pytest.approx(1.4)


def test_a_correction_is_bounded_and_doubts_grow_with_the_gain():
    (mean,), (errors,) = ratios(10.0 + (-1.0) ** np.arange(GROUPS)[:, None], np.ones(GROUPS))
    doubts = (Doubt("a", 1.0), Doubt("b", 1.0, leverage=30), Doubt("c", 1.0, leverage=1000))
    raw = QuantityEstimate(mean, "runs", errors, doubts=doubts)
    found, gain = improved(raw, mean + raw.std_error, errors / 10)
    assert [gain, *(doubt.size for doubt in found.doubts)] == pytest.approx([100, 1, 30, 100])
    assert improved(raw, mean + 7 * raw.std_error, errors / 10) == (raw, 1.0)
