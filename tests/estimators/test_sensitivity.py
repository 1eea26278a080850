"""Shares of the variance."""

import numpy as np

from simrel.estimators.sensitivity import spread


def test_a_lone_input_has_all_of_the_variance():
    uniforms = (np.arange(256)[:, None] + 0.5) / 256
    assert spread(1.0 * (uniforms[:, 0] > 0.5), np.zeros(256), {"x": uniforms}).shares == {"x": 1.0}
