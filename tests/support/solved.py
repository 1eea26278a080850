"""Holding exact values against known ones."""

import simrel


def exp(rate):
    return f"exponential(rate={rate!r})"


def solves(model, truths, method="", rel=1e-8):
    """Each value is within ``rel`` of its truth, and so is its error bound, which must hold too.

    The truths are taken to be good to 1e-11.
    """
    result = simrel.exact(simrel.Model(**model) if isinstance(model, dict) else model, list(truths))
    for key, truth in truths.items():
        found = result[key]
        assert found.exact is not None, f"{key}: {found.note}"
        assert method in found.exact_method, f"{key}: {found.exact_method}"
        assert abs(found.exact - truth) <= found.exact_error + 1e-11 * abs(truth), (
            f"{key}: {found}, not {truth}"
        )
        assert found.exact_error <= rel * abs(truth) + 1e-11 * (truth == 0), f"{key}: {found}"
    return result


def declines(model, measure, reason):
    found = simrel.exact(simrel.Model(**model), [measure])[measure]
    assert found.exact is None and found.exact_method is None, found
    assert reason in found.note, found.note
