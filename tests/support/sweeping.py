"""A small model with known answers, for the tests of sweep, solve and clusters."""

import math
import time

SCENARIO = """
[parameters]
lambda = 0.5
mu = 2
Y = "exponential(rate=mu)"

[components.unit]
life = "exponential(rate=lambda)"
repair = "Y"
"""
QUICK = {"measures": "mean_availability(20)", "replications": 200, "exact": False, "jobs": 1}


def mean_availability(failure, repair, time=20):
    total = failure + repair
    return repair / total + failure / (total**2 * time) * (1 - math.exp(-total * time))


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def finished(folder):
    journal = folder / "points.jsonl"
    return journal.read_bytes().count(b"\n") if journal.exists() else 0


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
