"""Does the 90% range of `simrel uncertainty` hold the true availability 90% of the time?

    python benchmarks/fitting.py [LOGS]

Each log is drawn from a known life, and about a third of its units are suspended at random. The law is fitted
and its parameters are drawn as the command draws them. One unit with a mean repair of 10 has the availability
m / (m + 10), for a mean life m.
"""

import sys

import joblib
import numpy as np
from scipy.stats import qmc

from simrel.model.distributions.likelihood import Fit
from simrel.model.distributions.observations import Observations
from simrel.model.expressions.context import Context
from simrel.model.expressions.scope import Scope

LIVES = {
    "exponential": "exponential(mean=1000)",
    "weibull": "weibull(shape=1.8, scale=1000)",
    "lognormal": "lognormal(mu=6.5, sigma=0.8)",
    "gamma": "gamma(shape=2.5, scale=400)",
}
DRAWS = 64


def law_of(text):
    return Scope().read(text, Context.FIXED)


def holds(family, failures, seed):
    rng, life = np.random.default_rng([failures, seed]), law_of(LIVES[family])
    lives, ends = life.ppf(rng.random(10 * failures)), rng.exponential(2.5 * life.mean(), 10 * failures)
    units = 1 + np.searchsorted(np.cumsum(lives < ends), failures)
    fit = Fit(
        family, Observations.of({"values": np.minimum(lives, ends)[:units], "failed": (lives < ends)[:units]})
    )
    means = np.array(
        [law_of(fit.drawn(u)).mean() for u in qmc.Sobol(fit.likelihood.size, rng=rng).random(DRAWS)]
    )
    low, high = np.quantile(means / (means + 10), [0.05, 0.95], method="hazen")
    return low <= life.mean() / (life.mean() + 10) <= high


def main(logs=1000):
    print("| life | 10 failures | 30 | 100 |", "| --- | ---: | ---: | ---: |", sep="\n")
    shares = []
    for family, text in LIVES.items():
        for failures in (10, 30, 100):
            tasks = (joblib.delayed(holds)(family, failures, seed) for seed in range(logs))
            shares.append(np.mean(joblib.Parallel(-1)(tasks)))
        print(f"| `{text}` | " + " | ".join(f"{share:.1%}" for share in shares[-3:]) + " |", flush=True)
    return not all(0.87 <= share <= 0.93 for share in shares)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
