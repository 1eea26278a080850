"""Zhou, Lu and Wang (2017), "Study of solution of repairable system with two types of repair facilities".

doi:10.7511/dllgxb201704014. Every failure rate is lam, as in its section 4. Results list the states in the
order of STATES.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

from simrel.model.distributions import Distribution, hazard

STATES = ("normal", "degraded", "broken", "major", "minor")


def probabilities(t: float, lam: float, mu: float) -> list[float]:
    """The solution of (19) to (24), where every repair rate is mu."""
    rates = np.array(
        [
            [0, lam, lam, 0, 0],
            [mu, 0, lam, 0, 0],
            [0, 0, 0, lam, lam],
            [mu, 0, 0, 0, 0],
            [mu, 0, 0, 0, 0],
        ]
    )
    return expm((rates - np.diag(rates.sum(axis=1))) * t)[0].tolist()


def transforms(v: float, lam: float, mu: float, major: Distribution, minor: Distribution) -> list[float]:
    """The Laplace transforms of the five p_j(t) for any repair laws: (15) to (18), from the normal state."""
    sigmas = major.laplace(v), minor.laplace(v)
    matrix = [[v + 2 * lam, -mu, -lam * sum(sigmas)], [-lam, v + lam + mu, 0], [-lam, -lam, v + 2 * lam]]
    first = np.linalg.solve(np.array(matrix), [1, 0, 0]).tolist()
    return first + [lam * first[2] * (1 - sigma) / v for sigma in sigmas]


def limits(lam: float, mu: float, major: Distribution, minor: Distribution) -> list[float]:
    """The long run of (1) to (6). The paper only plots it."""
    degraded = lam / (lam + mu)
    broken = (1 + degraded) / 2
    weights = [1, degraded, broken, lam * broken * major.mean(), lam * broken * minor.mean()]
    return [weight / sum(weights) for weight in weights]


def stepped(rate: Callable[[np.ndarray], np.ndarray], end: float, steps: int, final: float) -> Distribution:
    """Section 2, for a monotone rate: its highest value on each equal step to ``end``, then ``final``."""
    times = np.linspace(0, end, steps + 1)
    rates = rate(times)
    return hazard(times=times, rates=[*np.maximum(rates[:-1], rates[1:]), final])
