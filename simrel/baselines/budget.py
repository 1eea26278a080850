"""The limit on a baseline's work."""

from __future__ import annotations

from typing import NoReturn

from simrel.baselines.outcome import TooLarge

# Work is counted from the sizes of arrays, and not read from a clock, so that a value is found or declined
# alike on every machine. One unit is about a microsecond of one core. Only closed forms have a time limit.
QUICK_WORK = 2.5e6
FULL_WORK = 1.2e8
LEAST_SUBSYSTEM_WORK = 12_000  # to explore and solve even the smallest


class Budget:
    """The work that is left. A share of a budget draws on the whole as well."""

    def __init__(self, work: float, quick: bool = False, whole: Budget | None = None) -> None:
        self._left = work
        self._whole = whole
        self.quick = quick

    @classmethod
    def of(cls, quick: bool) -> Budget:
        return cls(QUICK_WORK if quick else FULL_WORK, quick)

    @property
    def left(self) -> float:
        return min(self._left, self._whole.left) if self._whole else self._left

    def share(self, part: float) -> Budget:
        return Budget(part * self.left, self.quick, self)

    def refuse(self, what: str) -> NoReturn:
        limit = "the limit of a quick look (`simrel exact` goes further)" if self.quick else "the size limit"
        raise TooLarge(f"{what} is past {limit}")

    def spend(self, work: float, what: str) -> None:
        """Book work that is about to be done, or refuse it."""
        if work > self.left:
            self.refuse(what)
        self._left -= work
        if self._whole:
            self._whole.spend(work, what)
