"""The solvers of bare chains, against closed forms."""

from functools import reduce

import numpy as np
import pytest
from scipy import sparse, special, stats

from simrel.baselines import chains, transient
from simrel.baselines.budget import Budget
from simrel.baselines.outcome import NotCovered
from simrel.baselines.stationary import stationary


def budget():
    return Budget.of(quick=False)


def ladder(ups, downs):
    return sparse.diags_array([np.array(ups, float), np.array(downs, float)], offsets=[1, -1], format="csr")


def ladder_limit(ups, downs):
    logs = np.append(0.0, np.cumsum(np.log(np.array(ups, np.longdouble) / np.array(downs))))
    weights = np.exp(logs - logs.max())
    return (weights / weights.sum()).astype(float)


def side_by_side(ladders):
    rates = reduce(lambda a, b: sparse.kronsum(b, a, format="csr"), (ladder(*pair) for pair in ladders))
    return sparse.csr_array(rates), reduce(np.kron, (ladder_limit(*pair) for pair in ladders))


def worst(found, truth):
    return abs(found / np.maximum(truth, 1e-300) - 1)[truth > 1e-200].max()


@pytest.mark.parametrize(
    "ups, downs",
    [
        ([1e-9] * 20, [1] * 20),
        ([1e12] * 100, [1] * 100),
        ([1] * 300 + [100] * 300, [100] * 300 + [1] * 300),  # two peaks, with 1e-600 between them
        (np.linspace(2, 0.5, 99_999), [1] * 99_999),
    ],
    ids=["rare", "steep", "two peaks", "long"],
)
def test_every_state_of_a_birth_and_death_chain_keeps_its_digits(ups, downs):
    found, error = stationary(ladder(ups, downs), budget())
    assert worst(found, ladder_limit(ups, downs)) <= error < 1e-9


@pytest.mark.parametrize("size, count", [(60, 2), (10, 5), (2, 14)], ids=["band", "100,000 states", "cube"])
def test_chains_of_several_dimensions(size, count):
    ladders = [(1e-3 * (n + 1) * np.arange(size - 1, 0, -1), [1 + n / 2] * (size - 1)) for n in range(count)]
    rates, truth = side_by_side(ladders)
    found, error = stationary(rates, budget())
    assert worst(found, truth) <= error < 1e-8
    assert truth.min() < 1e-15


def test_a_wide_chain_with_two_time_scales_is_right_or_declined():
    rates, truth = side_by_side([([1e-11], [3e-11]), *[([0.1], [1])] * 14])
    try:
        found, error = stationary(rates, Budget(2e6))
    except NotCovered as refusal:
        assert "32,768 states" in str(refusal)
    else:
        assert worst(found, truth) <= error


def test_the_limit_is_taken_from_the_start_where_there_are_several_closed_classes():
    rates = np.zeros((6, 6))
    rates[0, [1, 3]] = 1, 3
    rates[1, 2], rates[2, 1], rates[4, 5], rates[5, 4] = 1, 4, 1, 1
    found, _ = chains.limit(sparse.csr_array(rates), np.eye(6)[0], np.ones(6), budget())
    assert found == pytest.approx([0, 0.2, 0.05, 0.75, 0, 0], rel=1e-14, abs=0)


def test_a_first_passage_of_1e40_keeps_its_digits():
    ups, downs = [1e-2] * 20, [1.0] * 19 + [0.0]
    times, _ = chains.totals(ladder(ups, downs), np.zeros(21), np.eye(21)[0], budget())
    assert times[:20].sum() == pytest.approx(sum((20 - k) * 100.0 ** (k + 1) for k in range(20)), rel=1e-13)
    assert times[20] == np.inf


@pytest.mark.parametrize("size", [30, 3500], ids=["squared", "stepped"])
def test_a_pure_death_process_at_times(size):
    times = np.array([0.0, 0.01, 1.0, 25.0])
    rates = ladder([1.0] * size, [0.0] * size)
    rewards = sparse.csr_array(1.0 * (np.arange(size + 1)[:, None] >= [1, 8]))
    now, so_far = transient.curves(rates, np.eye(1, size + 1)[0], rewards, times, budget())
    for column, k in enumerate([1, 8]):
        assert now.values[:, column] == pytest.approx(stats.gamma(k).cdf(times), rel=1e-12, abs=0)
        area = times * special.gammainc(k, times) - k * special.gammainc(k + 1, times)
        assert so_far.values[:, column] == pytest.approx(area, rel=1e-11, abs=0)


@pytest.mark.parametrize("count", [3, 12], ids=["squared", "settled"])
def test_a_stiff_chain_at_a_far_horizon(count):
    """Fast units that come and go have no bearing on a leak of 1e-12 into a final state."""
    fast, _ = side_by_side([([1.0], [2.0])] * count)
    size = fast.shape[0]
    rates = sparse.block_array(
        [[fast, sparse.csr_array(np.full((size, 1), 1e-12))], [None, sparse.csr_array((1, 1))]]
    )
    failed = np.arange(size + 1) == size
    times = np.array([1.0, 1e3, 1e7] + [1e13] * (count == 3))
    rewards = sparse.csr_array(1.0 * np.column_stack([~failed, failed]))
    now, so_far = transient.curves(rates.tocsr(), np.eye(1, size + 1)[0], rewards, times, budget())
    truth = np.column_stack([np.exp(-1e-12 * times), -np.expm1(-1e-12 * times)])
    assert (abs(now.values - truth) <= now.errors).all()
    assert now.values == pytest.approx(truth, rel=1e-10, abs=0)
    assert so_far.values[:, 0] == pytest.approx(truth[:, 1] * 1e12, rel=1e-10)
