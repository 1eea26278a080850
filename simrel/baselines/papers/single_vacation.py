"""Tang and Liu, "Reliability analysis of one unit repairable system with repairman vacation".

All of its formulas hold. Its integrals against F(t)V(t) are those of the longer of life and vacation.
"""

from dataclasses import dataclass

from simrel.model.distributions import Distribution, longer


@dataclass(frozen=True)
class SingleVacation:
    """The paper's X, Y and V."""

    life: Distribution
    repair: Distribution
    vacation: Distribution

    @property
    def _until_repair(self) -> Distribution:
        return longer(self.life, self.vacation)

    def reliability(self, t: float) -> float:
        """Theorem 1."""
        return self.life.sf(t)

    def mttff(self) -> float:
        """Theorem 1."""
        return self.life.mean()

    def availability_transform(self, s: float) -> float:
        """Equation (1): the Laplace transform of A(t)."""
        return (1 - self.life.laplace(s)) / (s * (1 - self._cycle_transform(s)))

    def availability(self) -> float:
        """Equation (2)."""
        return self.life.mean() * self.failure_frequency()

    def failures_transform(self, s: float) -> float:
        """Equation (4): the Laplace-Stieltjes transform of M(t), which is s times its Laplace transform."""
        return self.life.laplace(s) / (1 - self._cycle_transform(s))

    def failure_frequency(self) -> float:
        """Equation (5)."""
        return 1 / (self.repair.mean() + self._until_repair.mean())

    def mean_wait(self) -> float:
        """Remark 1: the mean time from a failure to the start of its repair."""
        return self._until_repair.mean() - self.life.mean()

    def _cycle_transform(self, s: float) -> float:
        return self.repair.laplace(s) * self._until_repair.laplace(s)
