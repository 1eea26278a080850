"""The gallery. Each claim in it comes from a formula or a chain that was worked out apart from simrel."""

import tomllib

import pytest
from support.estimates import meets

import simrel
from simrel.files.scenario import bundled
from simrel.model.resolve import resolve

GALLERY = {name: path for name, path in bundled().items() if path.parent.name == "literature"}
# Their variables take a continuum of values, or several of their times are not exponential.
NO_EXACT_VALUE = {
    *("cumulative_shock", "d_policy", "discrete_time"),
    *("discrete_time_parallel", "gamma_degradation", "opportunistic_replacement", "random_order"),
}


def claims(name):
    return tomllib.loads(GALLERY[name].read_text("utf-8"))["claims"]


@pytest.mark.parametrize("name", GALLERY)
def test_simulation_meets_the_claims(name):
    assert not resolve(simrel.load(name)).warnings
    meets(name, claims(name), precision=0.02)


@pytest.mark.parametrize("name", GALLERY)
def test_exact_values_meet_the_claims_or_are_declined(name):
    found = simrel.exact(name, list(claims(name)))
    for key, truth in claims(name).items():
        assert found[key].exact == (None if name in NO_EXACT_VALUE else pytest.approx(truth, rel=2e-7)), key


def test_gamma_degradation_is_low_by_what_it_says():
    """0.0122914823 integrates the law of the passage time. The bounds are over 4.5 standard errors off."""
    found = meets("gamma_degradation", {"corrected": 0.0122914823})
    plain = simrel.simulate("gamma_degradation", "unavailability", seed=2, exact=False)["unavailability"]
    assert 0.83 < plain.estimate / 0.0122914823 < 0.89
    assert found["corrected"].low > plain.high
