"""Small models, written briefly, for the tests of the estimators."""

import simrel


def unit(life="exponential(mean=10)", repair="exponential(mean=1)", **more):
    return {"life": life, **({"repair": repair} if repair else {}), **more}


def graph(up, *edges):
    """A multi-state component that starts in the state a. Each edge is (from, to, after)."""
    return {"start": "a", "up": up, "transitions": [{"from": a, "to": b, "after": c} for a, b, c in edges]}


def model(up=None, when_down="run", tables=None, **components):
    system = {"system": {"up": up, "when_down": when_down}} if up else {}
    return simrel.Model(components=components, **system, **(tables or {}))


def simulate(model, measures=None, **settings):
    """Plain simulation with no help from the baselines."""
    return simrel.simulate(
        model, measures, **{"seed": 1, "exact": False, "jobs": 1, "method": "plain", **settings}
    )


def near(found, truth):
    """Within 4.5 standard errors, which a right estimate misses about once in 100,000."""
    return abs(found.estimate - truth) <= 4.5 * found.std_error
