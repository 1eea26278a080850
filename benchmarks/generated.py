"""Do intervals hold on models that nobody chose? The truths are the exact solver's, or formulas.

python benchmarks/generated.py [MODELS]
"""

import sys
from typing import NamedTuple

import joblib
from reliable_models import scenario, with_operations
from scipy import stats

import simrel

MODELS, LEAST_CONVERGED, LEAST_COVERAGE = 400, 0.95, 0.93
FALSE_ALARM = 0.01
SETTINGS = {"precision": 0.1, "budget": 2 * 10**7, "exact": False, "jobs": 1}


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
    result = simrel.simulate(simrel.Model(**keys), [measure], seed=seed, **SETTINGS)
    found = result[measure]
    holds = found.low is not None and found.high is not None and found.low <= truth <= found.high
    text = (
        f"{measure} = {truth:.4g}, found {found.estimate} ± {found.std_error}: {found.method}; {found.note}"
    )
    return Outcome(seed, found.converged, holds, result.run["events"], text)


def outcomes(seeds, jobs=1):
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


if __name__ == "__main__":
    found = outcomes(range(int(sys.argv[1]) if sys.argv[1:] else MODELS), jobs=-1)
    for outcome in found:
        if not (outcome.converged and outcome.holds):
            print(
                "misses" if outcome.converged else "open", outcome.seed, f"{outcome.events:.1e}", outcome.text
            )
    summary, failed = verdict(found)
    print(summary, *failed, sep="\n")
    sys.exit(bool(failed))
