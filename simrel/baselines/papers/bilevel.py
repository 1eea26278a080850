"""Wu, Tang and Zhang (2018), "Reliability analysis of an k/n(G) system with bi-level repair strategy".

doi:10.13383/j.cnki.jse.2018.06.014. State (i, j) has i failed units, with nobody (j = 0), the ordinary
repairman (1) or the skilled one (2) at work.
"""

import math
from dataclasses import dataclass

import numpy as np

State = tuple[int, int]


@dataclass(frozen=True)
class Bilevel:
    """k of n units are needed. The defaults are those of Table 5."""

    lam: float = 0.5
    n: int = 3
    k: int = 2
    r: int = 1
    s: int = 2
    mu1: float = 2.0
    mu: float = 3.5

    def __post_init__(self) -> None:
        if not 1 <= self.r <= self.s <= self.most_failed:
            raise ValueError("the thresholds must satisfy 1 <= r <= s <= n - k + 1")

    @property
    def most_failed(self) -> int:
        return self.n - self.k + 1

    @property
    def states(self) -> list[State]:
        """In the order of section 3. The last is the one down state."""
        idle = [(i, 0) for i in range(self.r)]
        return sorted(idle + [self._repairing(i) for i in range(1, self.most_failed + 1)])

    def _repairing(self, i: int) -> State:
        return i, 0 if i == 0 else 1 if i < self.s else 2

    def _failing(self, i: int) -> float:
        """The paper's λ_i."""
        return (self.n - i) * self.lam

    def _product(self, last: int, first: int, rate: float) -> float:
        """The paper's ρ with rate μ1, and its δ with rate μ."""
        return math.prod(self._failing(i) / rate for i in range(first, last + 1))

    def printed_probabilities(self) -> dict[State, float]:
        """Equations (11), (12), (14) to (19), scaled to add up to 1. Right for r < s.

        The paper also allows r = s, where they do not hold: see ``probabilities``.
        """
        first = self._failing(0) / self.mu1
        weights = {}
        for i, j in self.states:
            if j == 0:  # (12)
                weights[i, j] = self._failing(0) / self._failing(i)
            elif j == 1 and i <= self.r:  # (11), (14)
                weights[i, j] = first * (1 + sum(self._product(i - 1, v, self.mu1) for v in range(1, i)))
            elif j == 1:  # (15), (16)
                weights[i, j] = first * sum(self._product(i - 1, v, self.mu1) for v in range(1, self.r + 1))
            else:  # (17) to (19)
                ways = sum(self._product(self.s - 2, v, self.mu1) for v in range(1, self.r + 1))
                weights[i, j] = first * ways * self._product(i - 1, self.s - 1, self.mu)
        return _scaled(weights)

    def probabilities(self) -> dict[State, float]:
        """Right for any r <= s: in the long run, as many steps go from i - 1 failed units to i as back."""
        weights = {(i, 0): self._failing(0) / self._failing(i) for i in range(self.r)}
        for i in range(1, self.most_failed + 1):
            below = sum(weights.get((i - 1, j), 0.0) for j in range(3))
            weights[self._repairing(i)] = below * self._failing(i - 1) / (self.mu1 if i < self.s else self.mu)
        return _scaled({state: weights[state] for state in self.states})

    def printed_equation_10(self) -> tuple[float, float]:
        """The two sides of (10). Like (7) to (9), it has μ1 where the skilled repairman's μ belongs."""
        p = self.probabilities()
        return self.mu1 * p[self.states[-1]], self.measures(p)["failure_frequency"]

    def measures(self, p: dict[State, float] | None = None) -> dict[str, float]:
        """The six measures that end section 2, from these probabilities or else from the right ones."""
        p = p or self.probabilities()
        failed = sum(i * chance for (i, _), chance in p.items())
        on_edge = sum(chance for (i, _), chance in p.items() if i == self.n - self.k)
        return {
            "availability": 1 - p[self.states[-1]],
            "failure_frequency": self._failing(self.n - self.k) * on_edge,
            "failed_units": failed,
            "utilisation": 1 - failed / self.n,
            "ordinary_busy": sum(chance for (_, j), chance in p.items() if j == 1),
            "skilled_busy": sum(chance for (_, j), chance in p.items() if j == 2),
        }

    def mttff(self) -> dict[State, float]:
        """Section 3: -α T⁻¹ e, from each up state."""
        place = {state: n for n, state in enumerate(self.states)}
        rates = np.zeros((len(place), len(place)))
        for i, j in self.states[:-1]:
            worse = (i + 1, 0) if j == 0 and i + 1 < self.r else self._repairing(i + 1)
            rates[place[i, j], place[worse]] = self._failing(i)
            if j:
                rates[place[i, j], place[self._repairing(i - 1)]] = self.mu1 if j == 1 else self.mu
        generator = rates - np.diag(rates.sum(axis=1))
        times = np.linalg.solve(-generator[:-1, :-1], np.ones(len(place) - 1))
        return dict(zip(self.states[:-1], times.tolist(), strict=True))


def _scaled(weights: dict[State, float]) -> dict[State, float]:
    total = sum(weights.values())
    return {state: weight / total for state, weight in weights.items()}


def _terms(n: int, k: int, lam: float, mu: float) -> list[float]:
    return [(mu / lam) ** i / math.factorial(i) for i in range(k - 1, n + 1)]


def textbook_availability(n: int, k: int, lam: float, mu: float) -> float:
    """Example 3, with one repairman who starts at once. The paper takes it from Cao and Cheng's textbook."""
    terms = _terms(n, k, lam, mu)
    return sum(terms[1:]) / sum(terms)


def textbook_frequency(n: int, k: int, lam: float, mu: float) -> float:
    """Example 3's failure frequency, with its exponent -1 put back."""
    terms = _terms(n, k, lam, mu)
    return mu * terms[0] / sum(terms)


def printed_textbook_frequency(n: int, k: int, lam: float, mu: float) -> float:
    """Multiplies by the sum that ``textbook_frequency`` divides by."""
    terms = _terms(n, k, lam, mu)
    return mu * terms[0] * sum(terms)
