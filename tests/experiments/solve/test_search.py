"""The searches on curves whose answers are known, with noise of a known size."""

import math
import random

import pytest
from scipy.stats import binom

from simrel.experiments.solve.minima import minimum
from simrel.experiments.solve.roots import root
from simrel.experiments.solve.scan import Axis, Scan, ScanPoint

Z = 1.959963984540054


class Known:
    """f, exactly or with normal noise. ``shared`` is the share of the variance that is common to all x."""

    def __init__(self, f, sd=0.0, shared=0.0, seed=0):
        self.f, self.sd, self.shared, self.seed = f, sd, shared, seed
        self.asked = set()

    def sample(self, x, grade):
        self.asked.add((x, grade))
        value = self.f(x)
        if value is None:
            return None
        if not self.sd:
            error = 1e-15 * abs(value) if math.isfinite(value) else 0
            return ScanPoint(value, value - error, value + error, exact=True)
        common = random.Random(f"{self.seed} {grade}").gauss()
        own = random.Random(f"{self.seed} {grade} {x!r}").gauss()
        sd = self.sd * (5 if grade == "rough" else 1)
        value += sd * (math.sqrt(self.shared) * common + math.sqrt(1 - self.shared) * own)
        return ScanPoint(value, value - Z * sd, value + Z * sd, rough=grade == "rough")

    def margin(self, a, b):
        return Z * self.sd * math.sqrt(2 * (1 - self.shared))


def scan(f, low, high, whole=False, **noise):
    found = Scan(Known(f, **noise), Axis(low, high, whole))
    found.survey()
    return found


def test_the_lowest_root_is_given_and_the_others_are_named():
    found = root(scan(math.sin, 1, 10), 0)
    assert found.x == pytest.approx(math.pi, rel=1e-11)
    assert found.interval is None
    assert [a < n * math.pi < b for n, (a, b) in enumerate(found.others, 2)] == [True, True]


def test_a_dip_between_the_scanned_places_is_found():
    assert root(scan(lambda x: (x - 3.21) ** 2 - 1e-6, 0, 10), 0).x == pytest.approx(3.209)


def test_a_root_far_below_the_upper_bound_keeps_its_digits():
    assert root(scan(lambda x: math.sqrt(x) - 1e-5, 0, 1e6), 0).x == pytest.approx(1e-10, rel=1e-9)


@pytest.mark.parametrize("x", [1, 2])
def test_a_root_at_a_bound(x):
    assert root(scan(lambda y: y - x, 1, 2), 0).x == x


@pytest.mark.parametrize(
    "f", [lambda x: 1 if x > 2.2 else -1, lambda x: 1 / (x - 2.2) if x != 2.2 else math.inf]
)
def test_a_jump_or_a_pole_is_no_root(f):
    found = root(scan(f, 0, 10), 0)
    assert found.x is None
    assert found.skipped == pytest.approx((2.2, 2.2))


def test_a_root_beside_a_gap_is_found_and_one_inside_it_is_not():
    def gapped(root):
        return lambda x: None if 3.3 < x < 6.1 else x - root

    assert root(scan(gapped(3.29), 0, 10), 0).x == pytest.approx(3.29)
    assert root(scan(gapped(6.11), 0, 10), 0).x == pytest.approx(6.11)
    assert root(scan(lambda x: None if x < 3.3 else x - 3.301, 0, 10), 0).x == pytest.approx(3.301)
    inside = root(scan(gapped(5), 0, 10), 0)
    assert inside.x is None
    assert inside.skipped == pytest.approx((3.3, 6.1))


@pytest.mark.parametrize("high", [10, 100_000])
def test_a_whole_answer_is_on_the_side_that_meets_the_target(high):
    def answer(f, meets):
        return root(scan(f, 1, high, whole=True), meets).x

    assert [answer(lambda n: n - 6.5, meets) for meets in (1, -1, 0)] == [7, 6, 7]
    assert [answer(lambda n: 6.5 - n, meets) for meets in (1, -1, 0)] == [6, 7, 7]
    assert [answer(lambda n: n - 6, meets) for meets in (1, -1, 0)] == [6, 6, 6]
    assert [answer(lambda n: 6 - n, meets) for meets in (1, -1, 0)] == [6, 6, 6]


def test_an_inequality_that_holds_everywhere_gives_the_lower_bound():
    assert root(scan(lambda x: x, 1, 5), 1, inequality=True).x == 1
    assert root(scan(lambda x: x, 1, 5, sd=0.01), 1, inequality=True).interval == (1, 1)
    assert root(scan(lambda x: x, 1, 5), -1, inequality=True).x is None


def test_an_unreachable_target_has_the_ends_of_the_range_searched_out():
    found = scan(lambda x: 3 + math.sin(x), 0, 6)
    assert root(found, 0).x is None
    values = [sample.value for sample in found.valid().values()]
    assert (min(values), max(values)) == pytest.approx((2, 4), rel=1e-10)


@pytest.mark.parametrize(
    ("f", "best"),
    [
        (lambda x: x + 9 / x, 3),
        (lambda x: abs(x - math.e), math.e),
        (lambda x: x, 0.5),
        (lambda x: -x, 10),
        (lambda x: None if x < 4.4 else x, 4.4),
        (lambda x: min((x - 2) ** 2, 200 * (x - 7.77) ** 2 - 0.01), 7.77),  # the deeper valley is narrow
        (lambda x: max(6 - x, 1), 5),
        (lambda x: 1, 0.5),
    ],
)
def test_exact_minima(f, best):
    assert minimum(scan(f, 0.5, 10), 1).x == pytest.approx(best, rel=2e-6)


def test_whole_minima_and_maxima():
    assert minimum(scan(lambda n: (n - 4321.4) ** 2, 1, 10**6, whole=True), 1).x == 4321
    assert minimum(scan(lambda n: min(n, 4), 1, 9, whole=True), -1).x == 4
    assert minimum(scan(lambda n: None if n % 2 else (n - 4.9) ** 2, 1, 9, whole=True), 1).x == 4


TRIALS = 300
# A true 95% interval falls short of this in one run of 10,000.
ENOUGH = binom.ppf(1e-4, TRIALS, 0.95)


def coverage(truth, find):
    intervals = [find(seed).interval or (math.inf, math.inf) for seed in range(TRIALS)]
    widths = sorted(high - low for low, high in intervals if low < math.inf)
    return sum(low <= truth <= high for low, high in intervals), widths[len(widths) // 2]


@pytest.mark.parametrize("shared", [0, 0.9, 1])
@pytest.mark.parametrize("sd", [0.002, 0.03])
def test_the_interval_of_a_noisy_root_covers_and_is_no_wider_than_the_noise_requires(shared, sd):
    def find(seed):
        return root(scan(lambda x: x / (1 + x) - 0.75, 0.1, 50, sd=sd, shared=shared, seed=seed), 0)

    covered, width = coverage(3, find)
    assert covered >= ENOUGH
    assert width < 1.3 * 2 * Z * sd * 16  # the slope at the root is 1/16


@pytest.mark.parametrize("shared", [0, 0.99])
@pytest.mark.parametrize(
    ("f", "best"), [(lambda x: x + 9 / x, 3), (lambda x: x / 10, 0.5), (lambda x: max(4 - x, (x - 4) / 9), 4)]
)
def test_the_interval_of_a_noisy_minimum_covers(shared, f, best):
    covered, width = coverage(
        best, lambda seed: minimum(scan(f, 0.5, 20, sd=0.02, shared=shared, seed=seed), 1)
    )
    assert covered >= ENOUGH
    assert width < (2 if shared == 0 else 0.7)


def test_the_intervals_of_whole_answers_cover():
    def noisy(f, seed):
        return scan(f, 1, 40, whole=True, sd=0.7, shared=0.5, seed=seed)

    assert coverage(13, lambda seed: root(noisy(lambda n: n - 12.1, seed), 1))[0] >= ENOUGH
    assert coverage(12, lambda seed: root(noisy(lambda n: n - 12.1, seed), -1))[0] >= ENOUGH
    assert coverage(12, lambda seed: minimum(noisy(lambda n: (n - 12.4) ** 2 / 4, seed), 1))[0] >= ENOUGH


def test_a_curve_that_fades_into_its_level_has_no_inner_minimum():
    found = minimum(scan(lambda x: 1 + math.exp(-x * x), 0.5, 20), 1)
    # exp(-x²) is below 1e-11 from x = 5.03 on.
    assert found.x == 20 and 5 < found.flat_from < 10
