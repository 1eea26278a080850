"""What both engines run: a system, its times listed with their samplers, and the numbers to tally."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from simrel.analysis.controls import Controls
from simrel.analysis.declarations import Declarations, Timing, declared
from simrel.engines.sampling import Sampler, sampler
from simrel.model.expressions.laws import StateLaw
from simrel.model.expressions.terms import Subject
from simrel.model.system import ResolvedSystem

ROUNDING = 1e-12
MOST_SHAPES = 100  # whose sampling tables are worth their memory, 100 kB each


@dataclass(frozen=True)
class Probe:
    """A number to tally: an expression's present ``value`` or its ``integral`` over time, or a ``count``."""

    how: Literal["value", "integral", "count"]
    subject: Subject
    discount: float = 0.0  # in replications, what happens at the time u counts exp(−discount × u)


@dataclass(frozen=True)
class Plan:
    """A system, and the probes that are read of its histories.

    The compiled engine reads the ``controls`` after the probes, and then the hazards that it looked up.
    """

    system: ResolvedSystem
    probes: tuple[Probe, ...] = ()
    controls: Controls | None = None

    @property
    def width(self) -> int:
        """The numbers in one reading."""
        return len(self.probes) + (self.controls.columns + 1 if self.controls else 0)

    @property
    def declared(self) -> Declarations:
        return declared(self.system)

    @property
    def timings(self) -> tuple[Timing, ...]:
        return self.declared.times

    @cached_property
    def _is_varied(self) -> bool:
        return len({timing.law.standard for timing in self.timings}) > MOST_SHAPES

    def sampler(self, timing: Timing) -> Sampler:
        return sampler(timing.law, self._is_varied and not timing.ages)

    @cached_property
    def span(self) -> float:
        """How far the clock may run from its origin while the shortest times still keep their digits.

        Engines move the origin up to the present well before that.
        """
        typical = [timing.law.typical for timing in self.timings]
        typical += [period.length for period in self.declared.periods]
        return 2.0**24 * min((time for time in typical if 0 < time < math.inf), default=1.0)

    def tolerance(self, time: float) -> float:
        """Clocks that run out within this much of ``time`` do so at one instant."""
        return ROUNDING * min(time, self.span)

    @cached_property
    def loop_limit(self) -> int:
        """More events than this at one instant are a loop in zero time."""
        return 100_000 + 100 * sum(part.count for part in self.system.parts)

    @cached_property
    def has_rules(self) -> bool:
        """Whether events need the steps for guards, actions and all else that follows the state."""
        system = self.system
        general = any(not edge.simple for part in system.actors for edge in part.kind.edges)
        lawful = any(isinstance(timing.law, StateLaw) for timing in self.timings)
        sized = any(crew.present for crew in system.crews)
        return general or lawful or sized or system.once_an_instant or bool(system.processes)
