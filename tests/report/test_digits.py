import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simrel.report import digits


def shown(value, low, high):
    place = digits.place_of(value, low, high)
    return digits.rounded(value, place), digits.interval(low, high, place)


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ((0.891134, 0.890731, 0.891537), ("0.89113", "0.89073 to 0.89154")),
        ((1 - 1.3e-8, 1 - 1.52e-8, 1 - 1.08e-8), ("0.9999999870", "0.9999999848 to 0.9999999892")),
        ((1.23456e-12, 1.2e-12, 1.26912e-12), ("1.235e-12", "1.200e-12 to 1.269e-12")),
        ((54321.9, 53087.0, 55556.8), ("54300", "53100 to 55600")),
        ((7.6543e11, 7.5e11, 7.8086e11), ("7.65e+11", "7.50e+11 to 7.81e+11")),
        ((-0.00004, -0.03004, 0.02996), ("0", "-0.030 to 0.030")),
        ((0.0, 0.0, 2.996e-6), ("0", "0 to 3.0e-06")),
        ((None, 1234.5, math.inf), ("-", "above 1234.5")),
        ((1.0, 1.0, 1.0), ("1", "certain")),
        ((None, None, None), ("-", "-")),
    ],
)
def test_the_half_width_keeps_two_digits(numbers, expected):
    assert shown(*numbers) == expected


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (49 / 55, None, "0.8909091"),
        (1 - 1.2345678e-8, None, "0.99999998765432"),
        (1 - 2**-53, None, "0.9999999999999999"),
        (1 / 3, 2e-4, "0.3333"),
        (1e-15 / 3, None, "3.333333e-16"),
        (0.5, None, "0.5"),
        (250.0, None, "250"),
        (math.inf, None, "infinite"),
    ],
)
def test_exact_values_keep_the_digits_after_the_nines(value, error, expected):
    assert digits.exact(value, error) == expected


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.floats(-1e300, 1e300), st.floats(0, 1e300))
def test_rounding_moves_a_value_by_a_small_part_of_its_interval(value, half):
    low, high = value - half, value + half
    text, _ = shown(value, low, high)
    allowed = 0.051 * max(high - value, value - low) if low < high else 1e-6 * abs(value)
    assert abs(float(text) - value) <= allowed + 1e-15 * abs(value)
