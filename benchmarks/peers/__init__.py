"""The benchmark model in other programs."""

import random
import subprocess
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import simpy

HORIZON = 100_000.0


@dataclass(frozen=True)
class Trial:
    """One timed run, and its answer."""

    events: float
    seconds: float
    value: float
    std_error: float

    @property
    def rate(self) -> float:
        return self.events / self.seconds


def plain_simpy(replications: int) -> Trial:
    """The script that one would write after reading SimPy's tutorial."""
    rng = random.Random(1)
    events = 0

    def unit(env: simpy.Environment, repairman: simpy.Resource, tally: dict[str, float]) -> Any:
        def change(step: int) -> None:
            nonlocal events
            events += 1
            if tally["failed"] > 1:
                tally["down"] += env.now - tally["since"]
            tally["since"] = env.now
            tally["failed"] += step

        while True:
            yield env.timeout(rng.weibullvariate(1000, 2))
            change(1)
            with repairman.request() as turn:
                yield turn
                yield env.timeout(rng.lognormvariate(3, 0.5))
            change(-1)

    shares = []
    began = time.process_time()
    for _ in range(replications):
        env = simpy.Environment()
        repairman, tally = simpy.Resource(env), {"failed": 0.0, "down": 0.0, "since": 0.0}
        for _ in range(3):
            env.process(unit(env, repairman, tally))
        env.run(HORIZON)
        shares.append(1 - (tally["down"] + (tally["failed"] > 1) * (HORIZON - tally["since"])) / HORIZON)
    seconds = time.process_time() - began
    return Trial(events, seconds, float(np.mean(shares)), float(np.std(shares, ddof=1) / replications**0.5))


@cache
def _built() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    source = Path(__file__).with_name("loop.c")
    subprocess.run(["gcc", "-O3", str(source), "-o", f"{folder.name}/loop", "-lm"], check=True)
    return folder


def c_loop(replications: int) -> Trial:
    printed = subprocess.run([f"{_built().name}/loop", str(replications)], capture_output=True, check=True)
    return Trial(*map(float, printed.stdout.split()))


def repyability(replications: int, like: Trial) -> Trial:
    """It reports neither its events nor this standard error, so both come from a like run of ours."""
    import surpyval
    from repyability import RepairableRBD

    unit = {
        "reliability": surpyval.Weibull.from_params([1000.0, 2.0]),
        "repairability": surpyval.LogNormal.from_params([3.0, 0.5]),
    }
    edges = [("in", name) for name in "abc"] + [(name, "out") for name in "abc"]
    system = RepairableRBD(edges, dict.fromkeys("abc", unit), k={"out": 2}, repair_crews=1)
    options = {
        "seed": 1,
        "engine": "numba",
        "curve_points": 1,
        "control_variate": False,
        "conditional": False,
    }
    system.availability(HORIZON, mc_samples=10, **options)  # compiles
    began = time.process_time()
    result = system.availability(HORIZON, mc_samples=replications, **options)
    seconds = time.process_time() - began
    return Trial(like.events, seconds, result.system_uptime / (replications * HORIZON), like.std_error)
