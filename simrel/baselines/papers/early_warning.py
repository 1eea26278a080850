"""Zhou, Wei and Lu (2020), "Study of reliability of parallel redundant repairable system with two
identical components under early warning state".

doi:10.7511/dllgxb202003014. Every failure rate is lam and every repair rate mu, as in its (9) and (10).
p0 is the chance that both units are good. Equation (12) takes the states other than the warning state to
add up to 1, so what follows from it does not describe the model, (1) to (8).
"""

import math

import numpy as np
from scipy.linalg import expm

# Table 1, at lam = 0.25: the repair rate that is said to give each value of p0(40).
PRINTED_TABLE_1 = {
    0.1: 0.0556,
    0.2: 0.125,
    0.3: 0.2143,
    0.4: 0.3333,
    0.5: 0.5,
    0.6: 0.75,
    0.7: 1.1667,
    0.8: 2.0,
    0.9: 4.5,
}


def printed_p0(t: float, lam: float, mu: float) -> float:
    """Equations (26) and (28). See ``p0``."""
    return (mu + 2 * lam * math.exp(-(2 * lam + mu) * t)) / (2 * lam + mu)


def printed_limit(lam: float, mu: float) -> float:
    """Equation (27). See ``limit``."""
    return mu / (2 * lam + mu)


def p0(t: float, lam: float, mu: float) -> float:
    """The solution of (14) with (12) mended: p0' = -(2 lam + mu) p0 + mu (1 - pc).

    It can fall below its limit, against Theorem 1.
    """
    steady = limit(lam, mu)  # of both p0 and pc
    drift = np.array([[-(2 * lam + mu), -mu], [lam, -lam]])
    return steady + float(expm(drift * t)[0] @ [1 - steady, -steady])


def limit(lam: float, mu: float) -> float:
    """The long-run p0. It stays under 1/2 at any repair rate, against Theorem 2."""
    return mu / (2 * (lam + mu))
