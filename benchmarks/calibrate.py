"""Do 95% intervals hold the truth 95% of the time? Run many seeds on systems with known answers.

    python benchmarks/calibrate.py                       all cases; writes docs/methods/calibration.md
    python benchmarks/calibrate.py --seeds 200 heavy     a part; only prints

Every run counts, whether or not it said that it had converged. The exit status is 1 if a criterion fails.
"""

import argparse
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import generated
import joblib
import numpy as np
from calibration_cases import CASES
from scipy import stats

import simrel

SEEDS = 1000
LEAST, LEAST_MEAN, MOST = 0.93, 0.94, 0.98
LEAST_CONVERGED = 0.8
FALSE_ALARM = 0.01  # over the whole suite
SEEDS_IN_A_TASK = 25
PAGE = Path(__file__).resolve().parents[1] / "docs" / "methods" / "calibration.md"
BEGIN, END = "<!-- table begins -->", "<!-- table ends -->"


@dataclass
class Row:
    title: str
    stop: str
    measure: str
    binomial: bool
    seeds: int
    covered: int
    converged: int
    events: float
    hard: bool = False  # most of its runs must converge

    @property
    def coverage(self):
        return self.covered / self.seeds


def try_seeds(name, run, seeds):
    """For each seed and measure: whether it was covered, whether it converged, and the run's events."""
    case = CASES[name]()
    found = []
    for seed in seeds:
        result = simrel.simulate(
            case.model, list(case.truths), seed=seed, exact=False, jobs=1, **case.settings | case.runs[run]
        )
        found.append(
            [
                (holds(result[key], truth), result[key].converged, result.run["events"])
                for key, truth in case.truths.items()
            ]
        )
    return np.array(found, dtype=float)


def holds(estimate, truth):
    return estimate.low is not None and estimate.high is not None and estimate.low <= truth <= estimate.high


def calibrate(name, run, seeds, jobs=1):
    """The rows of one case at one of its ways to stop."""
    case = CASES[name]()
    seeds = min(seeds, case.seeds)
    # Components with one name share their random numbers, so each case has seeds of its own.
    first = 10**6 * (10 * sum(name.encode()) + run)
    tasks = [
        range(first + n, first + min(seeds, n + SEEDS_IN_A_TASK)) for n in range(0, seeds, SEEDS_IN_A_TASK)
    ]
    found = np.concatenate(
        joblib.Parallel(jobs)(joblib.delayed(try_seeds)(name, run, task) for task in tasks)
    )
    stop = ", ".join(
        f"{100 * value:g}%"
        if key == "precision"
        else f"{value:,} runs"
        if key == "replications"
        else f"{key} {value}"
        for key, value in case.runs[run].items()
    )
    return [
        Row(
            case.title,
            stop,
            key,
            key in case.binomial,
            seeds,
            int(covered),
            int(converged),
            events / seeds,
            name.startswith("hard_"),
        )
        for key, (covered, converged, events) in zip(case.truths, found.sum(axis=0), strict=True)
    ]


def failures(rows):
    """The criteria that do not hold. Bonferroni's bound shares the false alarms among the rows."""
    level = FALSE_ALARM / len(rows)
    found = []
    for row in rows:
        place = f"{row.title}, {row.stop}, {row.measure}: {row.coverage:.1%}"
        if stats.binom.cdf(row.covered, row.seeds, LEAST) < level:
            found.append(f"{place} is significantly below {LEAST:.0%}")
        if row.hard and row.converged < LEAST_CONVERGED * row.seeds:
            found.append(f"{place}, and only {row.converged / row.seeds:.0%} converge")
        # A few seeds exceed 98% by chance alone, and then only a clear excess over 95% counts.
        beyond_chance = stats.binom.sf(row.covered - 1, row.seeds, 0.95) < level
        if row.coverage > MOST and beyond_chance and not row.binomial:
            found.append(f"{place} is above {MOST:.0%}")
    mean = np.mean([row.coverage for row in rows])
    if mean < LEAST_MEAN and rows[0].seeds >= SEEDS:
        found.append(f"the mean coverage, {mean:.1%}, is below {LEAST_MEAN:.0%}")
    return found


def line(row, first):
    cells = [row.title * first, row.stop, f"`{row.measure}`", f"{row.coverage:.1%}" + " (b)" * row.binomial]
    return "| " + " | ".join([*cells, f"{row.converged / row.seeds:.0%}", f"{row.events:.1e}"]) + " |"


def summary(rows):
    usual = [row.coverage for row in rows if not row.binomial] or [row.coverage for row in rows]
    return (
        f"{len({row.title for row in rows})} systems, {len(rows)} rows, "
        f"with {min(row.seeds for row in rows):,} to {max(row.seeds for row in rows):,} seeds each. "
        f"The mean coverage is {np.mean([row.coverage for row in rows]):.1%}. Without binomial rows it is "
        f"{np.mean(usual):.1%}, from {min(usual):.1%} to {max(usual):.1%}."
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", help=f"only these: {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, default=SEEDS)
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: all cores)")
    parser.add_argument("--write", action="store_true", help="write the page even from a part of the suite")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")

    rows = []
    table = [
        "| system | stop | measure | coverage | converged | events |",
        "| --- | --- | --- | ---: | ---: | ---: |",
    ]
    print(*table, sep="\n")
    for name in options.cases or CASES:
        began = time.monotonic()
        for run in range(len(CASES[name]().runs)):
            for n, row in enumerate(calibrate(name, run, options.seeds, options.jobs)):
                rows.append(row)
                table.append(line(row, first=run == n == 0))
                print(table[-1], flush=True)
        print(f"{name}: {time.monotonic() - began:.0f} s", file=sys.stderr)
    failed = failures(rows)
    told = summary(rows)
    if not options.cases:
        more, also_failed = generated.main(jobs=options.jobs)
        told, failed = "\n".join([told, *more]), failed + also_failed
    verdict = "\n".join(f"- Fails: {text}." for text in failed) or "Every criterion holds."
    print(told, verdict, sep="\n")
    if options.write or (not options.cases and options.seeds >= SEEDS):
        before, rest = PAGE.read_text("utf-8").split(BEGIN)
        text = "\n".join([BEGIN, told, "", verdict, "", *table, END])
        PAGE.write_text(before + text + rest.split(END)[1], "utf-8")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
