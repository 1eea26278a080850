"""Holding simulated estimates against known values."""

import simrel


def meets(model, truths, precision=0.01, seed=1, **settings):
    """Each estimate lies within 4.5 standard errors of its truth, and has the precision asked for.

    A right simulator fails one comparison in about 100,000. The baselines are off, so that they cannot help.
    """
    settings = {"jobs": 1, "exact": False, **settings}
    result = simrel.simulate(model, measures=list(truths), precision=precision, seed=seed, **settings)
    for key, truth in truths.items():
        found = result[key]
        assert found.converged, f"{key}: {found}"
        assert found.high - found.low <= 2.1 * precision * abs(truth), f"{key}: {found}"
        assert abs(found.estimate - truth) <= 4.5 * found.std_error + 1e-9 * abs(truth), (
            f"{key}: {found}, not {truth}"
        )
    return result
