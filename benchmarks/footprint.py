"""Waiting time, and how loading and memory grow. Each figure comes from a fresh process."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from table import Table

PEAK = "import resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)"
LOWER = """
import time, models, simrel
from simrel.engines.interface import prepare
from simrel.engines.plan import Plan
from simrel.model.resolve import resolve
prepare(Plan(resolve(simrel.Model(**models.unlike(10))).system))
keys, began = models.unlike({count}), time.process_time()
prepare(Plan(resolve(simrel.Model(**keys)).system))
print(time.process_time() - began)
"""
RUN = "import models, simrel; simrel.simulate({}, seed=1); " + PEAK


def python(*arguments: str, **environment: str) -> str:
    options = {"cwd": Path(__file__).parent, "env": os.environ | environment}
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=True, **options
    ).stdout


def seconds(*arguments: str, **environment: str) -> float:
    began = time.perf_counter()
    python(*arguments, **environment)
    return time.perf_counter() - began


def main() -> None:
    table = Table("Waiting time and growth")
    run = ("-m", "simrel", "run", "bilevel_2_of_3", "--seed", "1")
    with tempfile.TemporaryDirectory() as empty:
        table.at_most(
            "the first run, with its compilation", 20, seconds(*run, NUMBA_CACHE_DIR=empty), unit=" s"
        )
    papers = ("bilevel_2_of_3", "warm_standby", "single_vacation", "early_warning", "two_repair_modes")
    commands = {f"`simrel run {name}`": (2, ("-m", "simrel", "run", name, "--seed", "1")) for name in papers}
    commands["`simrel --help`"] = (0.25, ("-m", "simrel", "--help"))
    for what, (target, command) in commands.items():
        pairs = [(seconds(*command), seconds("-c", "import numpy, scipy.stats, numba")) for _ in range(5)]
        mine, imports = map(statistics.median, zip(*pairs, strict=True))
        detail = f"{mine:.2f} against {imports:.2f} s"
        table.at_most(
            f"{what} against importing NumPy, `scipy.stats` and Numba", target, mine / imports, detail
        )

    small, large = (min(float(python("-c", LOWER.format(count=n))) for _ in range(3)) for n in (1000, 10_000))
    what = "loading and lowering 10,000 components against 1,000, for each"
    table.at_most(what, 1.5, large / small / 10, f"{large:.2f} against {small:.2f} s")
    plant = "simrel.Model(**models.unlike(10_000)), budget=2e7"
    table.at_most(
        "peak memory, 10,000 unlike components, default measures",
        400,
        float(python("-c", RUN.format(plant))),
        unit=" MB",
    )
    few, many = (
        float(python("-c", RUN.format(f"'bilevel_2_of_3', ['mttff'], replications={n}, exact=False")))
        for n in (10**4, 10**8)
    )
    table.at_most(
        "peak memory, 1e8 replications against 1e4", 1.1, many / few, f"{many:.0f} against {few:.0f} MB"
    )


if __name__ == "__main__":
    main()
