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


def on_the_bundled(table):
    """Their own measures at 1%. Left out are those where both do the same work, or only one converges."""
    ratios = {}
    for name in bundled():
        options = {"budget": 3 * 10**7}
        timed(name, None, "auto", 0, budget=10**6)
        pairs = [[timed(name, None, way, seed, **options) for way in ("auto", "plain")] for seed in SEEDS]
        stops = {result.run["stopped"] for pair in pairs for _, result in pair}
        if len(stops) == 1 and any(auto[1].run["events"] != plain[1].run["events"] for auto, plain in pairs):
            ratios[name] = sum(pair[0][0] for pair in pairs) / sum(pair[1][0] for pair in pairs)
            print(name, f"{ratios[name]:.2f}", [own[1].run["events"] for own in pairs[0]], file=sys.stderr)
    worst = max(ratios, key=ratios.get)
    detail = f"`{worst}`; {geometric_mean(ratios.values()):.2f}× over the {len(ratios)} where they differ"
    table.at_most(
        "the default over plain, on the bundled scenario where it is worst", 1.1, ratios[worst], detail
    )


if __name__ == "__main__":
    table = Table("Sooner to 0.2% than `--method plain`")
    if "--gallery" in sys.argv:
        on_the_bundled(table)
    else:
        against_plain(table)
        against_peers(table)
