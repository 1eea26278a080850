"""Zhang and Jiang, "Reliability analysis of three different components warm standby repairable system
with continuous switch lifetime".

The paper does not number its equations, so sections are named. Its Greek letters are kept as Latin ones:
l for λ, m for μ, v for ν, t for τ, w for ω and d for δ; the switch's rates are lam and mu.
"""

import math
from dataclasses import astuple, dataclass

import numpy as np
from scipy.linalg import expm

# Section 2.1: whether the switch is failed, and the failed units. The first seven are the up states.
STATES = [(False, units) for units in ("", "2", "3", "23", "1", "13", "12", "123")] + [
    (True, units) for units in ("", "1", "2", "3", "12", "13", "23", "123")
]
UP = 7


@dataclass(frozen=True)
class WarmStandby:
    """The rates of the switch's failure and repair, and the units' in service, in standby and in repair.

    The paper has no numerical example: the defaults are those of the bundled scenario.
    """

    lam: float = 0.02
    mu: float = 1.5
    service: tuple[float, float, float] = (0.10, 0.15, 0.20)
    standby: tuple[float, float, float] = (0.03, 0.04, 0.05)
    repair: tuple[float, float, float] = (1.0, 0.8, 0.6)

    def generator(self) -> np.ndarray:
        """Section 2.2: the matrix A, whose blocks are B, C, D and E."""
        lam, mu, (l1, l2, l3), (v1, v2, v3), (m1, m2, m3) = astuple(self)
        rows = [
            {1: v2, 2: v3, 4: l1, 8: lam},
            {0: m2, 3: v3, 6: l1, 10: lam},
            {0: m3, 3: v2, 5: l1, 11: lam},
            {2: m2, 7: l1, 14: lam},
            {0: m1, 5: v3, 6: l2, 9: lam},
            {2: m1, 7: l2, 13: lam},
            {1: m1, 7: l3, 12: lam},
            {3: m1},
            {0: mu, 9: v1, 10: v2, 11: v3},
            {4: mu, 12: v2, 13: v3},
            {1: mu, 12: v1, 14: v3},
            {2: mu, 13: v1, 14: v2},
            {6: mu, 15: v3},
            {5: mu, 15: v2},
            {3: mu, 15: v1},
            {7: mu},
        ]
        rates = np.array([[row.get(j, 0.0) for j in range(16)] for row in rows])
        return rates - np.diag(rates.sum(axis=1))

    def probabilities(self) -> list[float]:
        """Section 3.1: the closed forms of π0 to π15, after five mends."""
        return self._probabilities(mended=True)

    def printed_probabilities(self) -> list[float]:
        """``probabilities`` without its mends. π7 is NaN, as it uses an ω9 that is never defined."""
        return self._probabilities(mended=False)

    def _probabilities(self, mended: bool) -> list[float]:
        lam, mu, (l1, l2, l3), (v1, v2, v3), (m1, m2, m3) = astuple(self)
        both = lam * mu
        t0, t1, t2 = v1 + v2 + v3 + mu, v1 + v3 + mu, v1 + v2 + mu
        t3 = (l2 + lam + v3 + m1) * (v2 + v3 + mu) - both
        t4 = (l2 + lam + m1) * (v2 + mu) - both
        t5 = (l3 + lam + m1) * (v3 + mu) - both
        w0 = l1 * t0 * (v2 + v3 + mu) + both * v1
        w1 = l1 * t0 + v1 * (l2 + lam + v3 + m1)
        w2 = v2 * (t3 * t5 * (t0 * t1 + both) + both * m1 * (v1 * t3 + t1 * w1)) + l2 * m1 * t1 * w0 * (
            v3 + mu
        )
        w3 = t5 * (t1 * (l1 + lam + v3 + m2) - both) - m1 * (l1 * t1 * (v3 + mu) + both * v1)
        w4 = t3 * (t0 * (l1 + lam + v2 + v3) - both) - m1 * w0
        sigma = w3 * w4 - m2 * w2
        w5 = sigma * (l1 * t2 * (v2 + mu) + both * v1)
        factor = t2 if mended else l1 + lam + v2 + m3  # mend 1: τ2 for δ2
        w5 += v3 * m3 * w3 * (factor * w0 * (v2 + mu) + both * (t2 * w1 + v1 * t3))
        w6 = t1 * (v3 + mu) * (l1 * w2 + l2 * w0 * w3) + both * (v1 * w2 + v2 * w3 * (t1 * w1 + v1 * t3))
        inflow = sigma + v3 * m3 * t3 * w3
        w7 = t4 * (t2 * (sigma * (l1 + lam + v2 + m3) - v3 * m3 * t0 * t3 * w3) - both * inflow) - m1 * w5
        n1 = (t5 * (v1 * w2 + v2 * w3 * (v1 * t3 + t1 * w1)) + w6) / (v3 + mu)
        n2 = (t4 * (v1 * sigma + v3 * m3 * w3 * (v1 * t3 + t2 * w1)) + w5) / (v2 + mu)
        n3 = (m2 * t4 * (v3 * m3 * (v2 * t3 * w3 * (t1 + t2) + t2 * w2) + v2 * t1 * sigma) + t1 * w7) / (
            v1 + mu
        )

        inner = t1 * t2 * (m3 * w0 + lam * m3 * w1 + w4) + m3 * t2 * t3 * (lam * t1 + t0 * t1 + lam * v2)
        inner = t2 * w2 * (lam * m3 + m3 * t1 - m2 * t1) + w3 * (inner + lam * v3 * m3 * t1 * t3)
        total = m1 * m2 * mu * t4 * t5 * (inner + lam * t1 * sigma)
        total += mu * (t1 * t5 * (m2 * w5 * (l2 + m1) + w7 * (l1 + m1)) + m2 * m3 * t2 * t4 * w6 * (l3 + m1))
        for v, weight in ((v3, m2 * m3 * t2 * t4 * n1), (v2, m2 * t1 * t5 * n2), (v1, t5 * n3)):
            total += lam * (v * m1 + v * mu + m1 * mu) * weight

        every = m1 * m2 * m3 * mu
        last = v3 * m2 * m3 * t2 * t4 * n1 + t5 * (v2 * m2 * t1 * n2 + v1 * n3)
        w9 = w7 if mended else math.nan  # mend 3
        numerators = [
            every * t0 * t1 * t2 * t3 * t4 * t5 * w3,
            every * t1 * t2 * t4 * t5 * w2,
            m1 * m2 * mu * t1 * t2 * t4 * t5 * sigma,
            m1 * mu * t1 * t5 * (w7 if mended else t4 * w0),  # mend 2
            every * t1 * t2 * t4 * t5 * w0 * w3,
            m1 * m2 * mu * t1 * t5 * w5,
            every * t2 * t4 * w6,
            mu * (t1 * t5 * (l2 * m2 * w5 + l1 * w9) + l3 * m2 * m3 * t2 * t4 * w6 + lam * last),
            lam * every * t1 * t2 * t3 * t4 * t5 * w3,
            lam * every * t1 * t2 * t4 * t5 * w1 * w3,
            lam * every * t2 * t4 * t5 * (w2 + v2 * t3 * w3),
            lam * m1 * m2 * mu * t1 * t4 * t5 * (inflow if mended else w7),  # mend 4
            lam * every * t2 * t4 * n1,
            lam * m1 * m2 * mu * t1 * t5 * n2,
            lam * m1 * mu * (t5 if mended else t3) * n3,  # mend 5
            lam * m1 * last,
        ]
        return [numerator / total for numerator in numerators]

    def measures(self, p: list[float] | None = None) -> dict[str, float]:
        """Section 3.1, results (1) to (5), from these probabilities or else from the right ones."""
        p = p or self.probabilities()
        l1, l2, l3 = self.service
        up = sum(p[:UP])
        frequency = self.lam * up + l1 * p[3] + l2 * p[5] + l3 * p[6]
        return {
            "availability": up,
            "failure_frequency": frequency,
            "mean_up_time": up / frequency,
            "mean_down_time": (1 - up) / frequency,
            "mean_cycle_time": 1 / frequency,
        }

    def reliability(self, t: float) -> float:
        """Section 3.2: the solution of Q' = Q B, summed over the up states."""
        return float(expm(self.generator()[:UP, :UP] * t)[0].sum())

    def reliability_transform(self, s: float) -> float:
        """Section 3.2: the closed form of R*(s), after two mends. At s = 0 it is the MTTFF."""
        return self._transform(s, mended=True)

    def printed_reliability_transform(self, s: float) -> float:
        """``reliability_transform`` without its mends."""
        return self._transform(s, mended=False)

    def _transform(self, s: float, mended: bool) -> float:
        _, _, (l1, l2, _), (_, v2, v3), (m1, m2, m3) = astuple(self)
        d0, d1, d2, d3, d4, d5, d6 = (s - np.diag(self.generator())[:UP]).tolist()
        epsilon = d2 * d3 * d5 - l1 * m1 * d3 - v2 * m2 * d5
        a, b = d1 * d6 - l1 * m1, l1 * l2 * m1 + v2 * d4 * d6  # two factors that recur
        k0 = m2 * d5 * b + (
            d3 * a * (d4 * d5 + l1 * m1) if mended else d5 * a * (d4 * d5 + l1 * d2)
        )  # mend 1
        k = epsilon * (l1 * m1 * (l2 * m2 + a) + v2 * m2 * d4 * d6) + v3 * m3 * k0
        fraction = epsilon / (d0 * d4 * epsilon * a - k)
        bracket = (
            (l1 * d3 + v3 * d6 + d3 * d6) * b / (d3 * d6)
            + (l1 * l2 * d5 + l1 * v3 * d6 + l1 * d5 * d6 + d4 * d5 * d6) * a / (d5 * d6)
            + v3 * (l1 * d3 + v2 * d5 + d3 * d5) * k0 / (d3 * d5 * epsilon)
        )
        return fraction * bracket if mended else fraction + bracket  # mend 2
