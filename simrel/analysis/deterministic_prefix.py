"""How long every history of a model is the same: until chance can first change anything."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from simrel.analysis.declarations import ANY_EVENT
from simrel.analysis.static import StaticAnalysis
from simrel.errors import InputError
from simrel.model.distributions import Distribution, fixed
from simrel.model.expressions.terms import SYSTEM
from simrel.model.system import ResolvedSystem

MOST_EVENTS = 1_000  # that are followed


class DeterministicPrefix(NamedTuple):
    """Chance has no effect before ``until``, nor then if ``inclusive``.

    ``failure`` is the time of the first system failure, if that is certain.
    """

    until: float
    inclusive: bool
    failure: float | None = None

    def covers(self, time: float) -> bool:
        return time <= self.until if self.inclusive else time < self.until * (1 - 1e-9)


def deterministic_prefix(
    analysis: StaticAnalysis, moments: Callable[[ResolvedSystem], Iterator[Any]]
) -> DeterministicPrefix:
    """Follow the history whose random times are as short as they can be, until one of them ends.

    ``moments`` gives any one history of a system, as an engine does.
    """
    system, declared = analysis.system, analysis.declared
    if declared.unknown or declared.random_start:
        return DeterministicPrefix(0.0, False)
    if analysis.start.range(SYSTEM)[0] < 1 and not next(moments(system)).up:
        return _at_once(analysis)._replace(failure=0.0)
    if declared.deterministic:
        return DeterministicPrefix(math.inf, True)
    if declared.moved or _may_start_at_once(system) or any(ANY_EVENT in own.chances for own in declared):
        return _at_once(analysis)
    random = {(t.owner, t.work) for t in declared.times if t.is_random}
    random |= {(own.name, purpose) for own in declared for purpose in own.chances}
    failure, time = None, 0.0
    try:
        for count, moment in enumerate(islice(moments(_hurried(system)), MOST_EVENTS)):
            time = moment.time
            if (moment.owner, moment.event) in random or count == MOST_EVENTS - 1:
                break
            if failure is None and moment.failures:
                failure = time
        else:
            return DeterministicPrefix(math.inf, True, failure)
    except InputError:  # such as a loop, which the real times need not have
        return _at_once(analysis)
    if not time:
        return _at_once(analysis)
    smooth = not declared.has_chances and not any(len(t.law.atoms[0]) for t in declared.times if t.is_random)
    return DeterministicPrefix(time, smooth and (moment.owner, moment.event) in random, failure)


def _may_start_at_once(system: ResolvedSystem) -> bool:
    """The common case, seen without an engine: a unit's first time may be as short as any."""
    laws = (law for part in system.parts for law in part.kind.first_times)
    return any(law.constant is None and not law.never and law.support[0] == 0 for law in laws)


def _at_once(analysis: StaticAnalysis) -> DeterministicPrefix:
    """Time 0 itself is certain if no random time can be 0, and no event then could draw a chance."""
    declared = analysis.declared
    instant = [t for t in declared.times if t.law.support[0] == 0 and 0 in t.law.atoms[0]]
    rushed = any(analysis.ever.range(crew.speed)[1] == math.inf for crew in analysis.system.crews)
    eventful = instant or rushed or declared.moved or any(own.acts_at_start for own in declared)
    chancy = any(timing.is_random for timing in instant) or (declared.has_chances and eventful)
    return DeterministicPrefix(0.0, not chancy)


def _hurried(item: Any) -> Any:
    """A copy in which every random time is its shortest."""
    if isinstance(item, Distribution):
        return item if item.never or item.constant is not None else fixed(item.support[0])
    if isinstance(item, tuple):
        return tuple(map(_hurried, item))
    if dataclasses.is_dataclass(item) and type(item).__module__ == ResolvedSystem.__module__:
        fields = {field.name: _hurried(getattr(item, field.name)) for field in dataclasses.fields(item)}
        return dataclasses.replace(item, **fields)  # type: ignore[type-var]
    return item
