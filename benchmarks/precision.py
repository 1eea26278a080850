"""Processor time to a precision, with control variates and without.

python benchmarks/precision.py [--gallery]
"""

import importlib.util
import math
import re
import shutil
import sys
import time
from pathlib import Path
from statistics import geometric_mean, median

import models
import peers
from speed import ours
from table import Table

import simrel
from simrel.files.scenario import bundled

PRECISION, SEEDS = 0.002, (1, 2, 3)


def timed(model, measures, method, seed, **options):
    began = time.process_time()
    result = simrel.simulate(model, measures, method=method, seed=seed, jobs=1, exact=False, **options)
    return time.process_time() - began, result


def against_plain(table):
    gains = []
    for path in sorted(Path(__file__).with_name("precision_cases").glob("*.toml")):
        for measure, value in re.findall(r"# expect (\w+) = (\S+)", path.read_text("utf-8")):
            timed(path, [measure], "auto", 0, precision=4 * PRECISION)  # builds the laws' tables
            runs = [
                [timed(path, [measure], way, seed, precision=PRECISION) for way in ("auto", "plain")]
                for seed in SEEDS
            ]
            for found in (result[measure] for pair in runs for _, result in pair):
                if not found.converged or abs(found.estimate - float(value)) > 5 * found.std_error:
                    raise SystemExit(f"{path.stem}: {measure} is {value}, and not {found}")
            auto, plain = (sum(pair[side][0] for pair in runs) / len(SEEDS) for side in (0, 1))
            gains.append(plain / auto)
            table.at_least(f"{path.stem}, `{measure}`", 1.5, gains[-1], f"{auto:.2f} against {plain:.2f} s")
    table.at_least("their geometric mean", 8, geometric_mean(gains))


def against_peers(table):
    """A peer's time is projected from its standard error."""
    model = models.groups()
    runs = [timed(model, [models.MISSION], "auto", seed, precision=PRECISION) for seed in SEEDS]
    seconds, target = (
        median(run[0] for run in runs),
        PRECISION * (1 - runs[0][1][models.MISSION].estimate) / 1.96,
    )
    trials = {"a C loop": peers.c_loop(20_000)} if shutil.which("gcc") else {}
    if importlib.util.find_spec("repyability"):
        trials["RePyability"] = peers.repyability(4000, ours(model, models.MISSION, 4000))
    for name, trial in trials.items():
        theirs = trial.seconds * (trial.std_error / target) ** 2
        table.at_least(
            f"the benchmark model against {name}",
            1,
            theirs / seconds,
            f"{seconds:.2f} against {theirs:.2f} s",
        )


def projected(name, method, precision, budget):
    """The time to this precision, and the events. Past the budget, it grows with the widest interval."""
    seconds, result = timed(name, None, method, 1, precision=precision, budget=budget)
    widths = [
        (own.high - own.low) / 2 / min(abs(own.estimate), abs(1 - own.estimate))
        for own in result.values()
        if result.run["stopped"] == "budget" and own.std_error and own.estimate not in (0, 1)
    ]
    return seconds * (max([precision, *widths]) / precision) ** 2, result.run["events"]


def default_over_plain(name, precision):
    """The ratio of their times, and whether they do the same work.

    One seed always does the same. So where the ratio is high, the least of a few times is taken. If it is
    still high, a larger budget leaves less to the projection.
    """
    for budget, tries in ((2e7, 3), (2e8, 1)):
        auto = plain = math.inf
        for _ in range(tries):
            (one, events), (other, plain_events) = (
                projected(name, way, precision, budget) for way in ("auto", "plain")
            )
            auto, plain = min(auto, one), min(plain, other)
            if (same := events == plain_events) or auto < 1.05 * plain:
                break
        if same or auto <= 1.1 * plain:
            break
    print(f"{name}: {auto:.2f} against {plain:.2f} s", events, plain_events, file=sys.stderr)
    return auto / plain, same


def on_the_bundled(table):
    """The bundled scenarios and the gallery, each with its own measures."""
    found = {}
    for name in bundled():
        timed(name, None, "auto", 0, budget=10**5)  # builds the laws' tables
        found |= {(name, own): default_over_plain(name, own) for own in (0.01, PRECISION)}
    differing = {key: ratio for key, (ratio, same) in found.items() if not same}
    name, precision = worst = max(differing, key=differing.get)
    table.at_most(
        "the default's time over plain, where it is worst",
        1.1,
        differing[worst],
        f"`{name}` at {100 * precision:g}%. The two differ in {len(differing)} runs, "
        f"whose geometric mean is {geometric_mean(differing.values()):.2f}×",
    )
    alike = [ratio for ratio, same in found.values() if same]
    table.at_most(
        "the same, where both simulate the same events", 1.1, geometric_mean(alike), f"over {len(alike)} runs"
    )


if __name__ == "__main__":
    table = Table("Sooner to 0.2% than `--method plain`")
    if "--gallery" in sys.argv:
        on_the_bundled(table)
    else:
        against_plain(table)
        against_peers(table)
