"""Processor time to a precision, with control variates and without.

python benchmarks/precision.py [--gallery]
"""

import importlib.util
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


def default_over_plain(name, precision):
    """The ratio of their times, or None unless both stop for one reason.

    One seed always does the same work. So where the ratio is high, the least of a few times is taken.
    """
    times = []
    while not times or (len(times) < 5 and min(times)[0] > 1.05 * min(plain for _, plain in times)):
        pair = [timed(name, None, way, 1, precision=precision, budget=2e7) for way in ("auto", "plain")]
        if len({result.run["stopped"] for _, result in pair}) > 1:
            print(name, precision, *(result.run["stopped"] for _, result in pair), file=sys.stderr)
            return None
        times.append([seconds for seconds, _ in pair])
    auto, plain = map(min, zip(*times, strict=True))
    events = [result.run["events"] for _, result in pair]
    print(name, precision, f"{auto:.2f} {plain:.2f} s", *events, pair[0][1].run["stopped"], file=sys.stderr)
    return auto / plain


def on_the_bundled(table):
    """The bundled scenarios and the gallery, each with its own measures."""
    for name in bundled():
        timed(name, None, "auto", 0, budget=10**5)  # builds the laws' tables
    for precision in (0.01, PRECISION):
        ratios = {name: ratio for name in bundled() if (ratio := default_over_plain(name, precision))}
        worst = max(ratios, key=ratios.get)
        table.at_most(
            f"the default's time over plain at {100 * precision:g}%, where it is worst",
            1.1,
            ratios[worst],
            f"`{worst}`; {geometric_mean(ratios.values()):.2f}× over {len(ratios)} of {len(bundled())}",
        )


if __name__ == "__main__":
    table = Table("Sooner to 0.2% than `--method plain`")
    if "--gallery" in sys.argv:
        on_the_bundled(table)
    else:
        against_plain(table)
        against_peers(table)
