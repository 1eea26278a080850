"""What both engines run: a system, its times listed with their samplers, and the numbers to tally."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

from simrel.model.expressions.terms import Counted, Expr
from simrel.model.system import ComponentSpec, Graph, Plain, ResolvedSystem, Work, works

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution

ROUNDING = 1e-12


@dataclass(frozen=True)
class Probe:
    """A number to tally: an expression's present ``value`` or its ``integral`` over time, or a ``count``."""

    how: Literal["value", "integral", "count"]
    subject: Expr | Counted


@dataclass(frozen=True)
class Timing:
    """One use of a law. Each unit or repairman of the owner draws it from a stream of its own.

    A group's units draw "switch_time" under their component's name, so that it too is theirs alone.
    ``ages`` says that draws may be conditional on an age.
    """

    owner: str
    purpose: str
    law: Distribution
    ages: bool = False


def purposes(purpose: str, work: Work) -> list[str]:
    """The purpose of each of the work's times."""
    return [f"{purpose} by {crew}" for crew in work.crews] or [purpose]


def _part_timings(part: ComponentSpec) -> Iterator[Timing]:
    kind = part.kind
    if isinstance(kind, Plain):
        ages = bool(kind.after_repair and kind.after_repair.kijima)
        yield Timing(part.name, "life", kind.life, ages)
        if kind.standby_life is not None:
            yield Timing(part.name, "standby_life", kind.standby_life, ages)
        if kind.delay is not None:
            yield Timing(part.name, "delay", kind.delay)
        if kind.tests and kind.tests.duration is not None:
            yield Timing(part.name, "test", kind.tests.duration)
    for purpose, work in works(part):
        for name, law in zip(purposes(purpose, work), work.times, strict=True):
            yield Timing(part.name, name, law)


def timings(system: ResolvedSystem) -> tuple[Timing, ...]:
    """Every use of a law in the system."""
    found = [timing for part in system.parts for timing in _part_timings(part)]
    for group in system.groups:
        if group.switch_time is not None:
            found += [Timing(name, "switch_time", group.switch_time) for name in group.parts]
    found += [Timing(c.name, "vacation", c.vacation) for c in system.crews if c.vacation is not None]
    found += [Timing(s.name, "lead_time", s.lead_time) for s in system.shelves if s.lead_time is not None]
    found += [Timing(shock.name, "after", shock.after) for shock in system.shocks]
    return tuple(found)


def periods(part: ComponentSpec) -> list[float]:
    """The fixed intervals of a component's tests and preventive work."""
    kind = part.kind
    if isinstance(kind, Graph):
        return []
    found = [kind.tests.every] if kind.tests else []
    if kind.preventive:
        found += [time for time in (kind.preventive.age, kind.preventive.every) if time is not None]
    return found


def on_calendar(part: ComponentSpec) -> bool:
    """Whether the component is tested or renewed on fixed dates."""
    kind = part.kind
    return isinstance(kind, Plain) and bool(kind.tests or (kind.preventive and kind.preventive.every))


def has_stops(system: ResolvedSystem) -> bool:
    """Whether a unit can be in maintenance, so that an outage may be planned."""
    kinds = [part.kind for part in system.parts if isinstance(part.kind, Plain)]
    return any(kind.preventive or (kind.tests and kind.tests.duration is not None) for kind in kinds)


@dataclass(frozen=True)
class Plan:
    system: ResolvedSystem
    probes: tuple[Probe, ...] = ()

    @cached_property
    def timings(self) -> tuple[Timing, ...]:
        return timings(self.system)

    @cached_property
    def span(self) -> float:
        """How far the clock may run from its origin while the shortest times still keep their digits.

        Engines move the origin up to the present well before that.
        """
        typical = [timing.law.typical for timing in self.timings]
        typical += [period for part in self.system.parts for period in periods(part)]
        return 2.0**24 * min((time for time in typical if 0 < time < math.inf), default=1.0)

    def tolerance(self, time: float) -> float:
        """Clocks that run out within this much of ``time`` do so at one instant."""
        return ROUNDING * min(time, self.span)

    @cached_property
    def loop_limit(self) -> int:
        """More events than this at one instant are a loop in zero time."""
        return 100_000 + 100 * sum(part.count for part in self.system.parts)

    @cached_property
    def may_regenerate(self) -> bool:
        """Whether a return to the starting state can be told from states and clocks alone."""
        return not any(map(_has_memory, self.system.parts))


def _has_memory(part: ComponentSpec) -> bool:
    kind = part.kind
    if isinstance(kind, Graph):
        queues = any(edge.work.crews for edge in kind.edges if edge.source == kind.start)
        return bool(part.start_down or queues)
    return bool(part.start_down or on_calendar(part) or kind.after_repair or kind.replace_at)
