"""How long every history of a model is the same: until chance can first change anything."""

from __future__ import annotations

import dataclasses
import math
from itertools import islice
from typing import Any, NamedTuple

from simrel.engines.interface import prepare
from simrel.engines.plan import Plan
from simrel.errors import InputError
from simrel.model.distributions import Distribution, fixed
from simrel.model.expressions.terms import SYSTEM
from simrel.model.system import Graph, Plain
from simrel.simulation.sources.base import RunContext, is_random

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


def deterministic_prefix(context: RunContext) -> DeterministicPrefix:
    """Follow the history whose random times are as short as they can be, until one of them ends."""
    system, engine = context.system, context.settings.engine
    if context.analysis.start.range(SYSTEM)[0] < 1 and not next(context.engine([]).moments(0, 0, 0.0)).up:
        return _at_once(context)._replace(failure=0.0)
    if context.deterministic:
        return DeterministicPrefix(math.inf, True)
    if _may_start_at_once(context) or any(0 < group.switch_success < 1 for group in system.groups):
        return _at_once(context)
    random = {(t.owner, t.purpose.split(" by ")[0]) for t in context.timings if is_random(t)}
    random |= {(shock.name, "after") for shock in system.shocks if 0 < shock.probability < 1}
    for part in system.parts:
        edges = part.kind.edges if isinstance(part.kind, Graph) else ()
        random |= {(part.name, f"transition {n}") for n, edge in enumerate(edges, 1) if len(edge.targets) > 1}
    failure, time = None, 0.0
    try:
        for count, moment in enumerate(
            islice(prepare(Plan(_hurried(system)), engine).moments(0, 0, 1e300), MOST_EVENTS)
        ):
            time = moment.time
            if (moment.owner, moment.event) in random or count == MOST_EVENTS - 1:
                break
            if failure is None and moment.failures:
                failure = time
        else:
            return DeterministicPrefix(math.inf, True, failure)
    except InputError:  # such as a loop, which the real times need not have
        return _at_once(context)
    if not time:
        return _at_once(context)
    smooth = not context.has_chances and not any(len(t.law.atoms[0]) for t in context.timings if is_random(t))
    return DeterministicPrefix(time, smooth and (moment.owner, moment.event) in random, failure)


def _may_start_at_once(context: RunContext) -> bool:
    """The common case, seen without an engine: a unit's first time may be as short as any."""
    for part in context.system.parts:
        kind = part.kind
        if isinstance(kind, Plain):
            laws = [kind.life]
        else:
            laws = [law for edge in kind.edges if edge.source == kind.start for law in edge.work.times]
        if any(law.constant is None and not law.never and law.support[0] == 0 for law in laws):
            return True
    return False


def _at_once(context: RunContext) -> DeterministicPrefix:
    """Time 0 itself is calm if no random time can be 0, and no event then could draw a chance."""
    instant = [t for t in context.timings if t.law.support[0] == 0 and 0 in t.law.atoms[0]]
    parts = context.system.parts
    tested = any(isinstance(p.kind, Plain) and p.kind.tests and p.kind.tests.first == 0 for p in parts)
    rushed = any(context.analysis.ever.range(owner.speed)[1] == math.inf for owner in context.system.crews)
    eventful = instant or tested or rushed or any(part.start_down for part in parts)
    return DeterministicPrefix(
        0.0, not any(map(is_random, instant)) and not (context.has_chances and eventful)
    )


def _hurried(item: Any) -> Any:
    """A copy in which every random time is its shortest."""
    if isinstance(item, Distribution):
        return item if item.never or item.constant is not None else fixed(item.support[0])
    if isinstance(item, tuple):
        return tuple(map(_hurried, item))
    if dataclasses.is_dataclass(item) and type(item).__module__ == Plain.__module__:
        fields = {field.name: _hurried(getattr(item, field.name)) for field in dataclasses.fields(item)}
        return dataclasses.replace(item, **fields)  # type: ignore[type-var]
    return item
