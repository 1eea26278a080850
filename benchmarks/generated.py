"""Do intervals hold on models that nobody chose? The truths are the exact solver's, or formulas.

python benchmarks/generated.py [MODELS]
"""

import random
import sys
from typing import NamedTuple

import joblib
from reliable_models import scenario, with_operations
from scipy import stats

import simrel

MODELS, LEAST_CONVERGED, LEAST_COVERAGE = 400, 0.95, 0.93
FALSE_ALARM = 0.01
SETTINGS = {"precision": 0.1, "budget": 2 * 10**7, "exact": False, "jobs": 1}
PRECISE = SETTINGS | {"precision": 0.001, "budget": 10**7}


class Outcome(NamedTuple):
    seed: int
    converged: bool
    holds: bool
    events: int
    text: str


def attempt(seed):
    """None where the model is refused or has no exact value, or the measure is not small."""
    keys, measure = scenario(seed)
    try:
        model = simrel.Model(**keys)
        truth = simrel.simulate(model, [measure], budget=1, seed=0, jobs=1)[measure].exact
    except simrel.InputError:
        return None
    if not truth or (truth > 0.01 and measure != "mttff"):
        return None
    if measure == "unavailability":
        keys, truth = with_operations(seed, keys, truth)
    return outcome_of(seed, simrel.Model(**keys), measure, truth, SETTINGS)


def attempt_with_controls(seed):
    """A common measure of the same model, so precisely that control variates serve. None if they do not."""
    keys, _ = scenario(seed)
    chooser = random.Random(seed)
    name = chooser.choice([own for own in keys["components"] if own[0] in "abc" and own[1].isdigit()])
    common = [f"average(down({name}))", f"frequency({name}.failed)", f"total(down({name}), 1e6)"]
    measure = chooser.choice(common)
    try:
        model = simrel.Model(**keys)
        truth = simrel.simulate(model, [measure], budget=1, seed=0, jobs=1)[measure].exact
    except simrel.InputError:
        return None
    found = truth and outcome_of(seed, model, measure, truth, PRECISE)
    return found if found and found.converged and "control variates" in found.text else None


def outcome_of(seed, model, measure, truth, settings):
    result = simrel.simulate(model, [measure], seed=seed, **settings)
    found = result[measure]
    holds = found.low is not None and found.high is not None and found.low <= truth <= found.high
    text = (
        f"{measure} = {truth:.6g}, found {found.estimate} ± {found.std_error}: {found.method}; {found.note}"
    )
    return Outcome(seed, found.converged, holds, result.run["events"], text)


def outcomes(seeds, jobs=1, attempt=attempt):
    return [found for found in joblib.Parallel(jobs)(map(joblib.delayed(attempt), seeds)) if found]


def verdict(found):
    """A summary, and the criteria that fail beyond chance."""
    converged = [outcome for outcome in found if outcome.converged]
    held = sum(outcome.holds for outcome in converged)
    summary = (
        f"Of {len(found)} generated models, {len(converged) / len(found):.1%} converged at 10% within "
        f"2e7 events, and {held / len(converged):.1%} of those held the truth."
    )
    counts = {
        "converge": (len(converged), len(found), LEAST_CONVERGED),
        "hold": (held, len(converged), LEAST_COVERAGE),
    }
    failed = [
        f"significantly fewer than {least:.0%} of the generated models {what}"
        for what, (count, trials, least) in counts.items()
        if stats.binom.cdf(count, trials, least) < FALSE_ALARM / 2
    ]
    return summary, failed


def verdict_on_controls(found):
    held = sum(outcome.holds for outcome in found)
    summary = f"With a common measure at 0.1%, {len(found)} converged with control variates"
    low = stats.binom.cdf(held, len(found), LEAST_COVERAGE) < FALSE_ALARM / 2
    failed = f"with control variates, significantly fewer than {LEAST_COVERAGE:.0%} of them hold"
    return f"{summary}, and {held / len(found):.1%} of those held it.", [failed] * bool(low)


def main(models=MODELS, jobs=-1):
    """Prints each outcome that is amiss. Returns the summaries, and the criteria that fail."""
    summaries, failed = [], []
    for way, judge in ((attempt, verdict), (attempt_with_controls, verdict_on_controls)):
        found = outcomes(range(models), jobs, way)
        for own in found:
            if not (own.converged and own.holds):
                print("misses" if own.converged else "open", own.seed, own.text, file=sys.stderr)
        summary, more = judge(found)
        summaries, failed = [*summaries, summary], failed + more
    return summaries, failed


if __name__ == "__main__":
    summaries, failed = main(*map(int, sys.argv[1:]))
    print(*summaries, *failed, sep="\n")
    sys.exit(bool(failed))
