"""What a source of runs offers, and what all sources of one simulation share."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from simrel.analysis.controls import Controls
from simrel.analysis.declarations import Timing, declared
from simrel.analysis.reduction import relevant_system
from simrel.analysis.static import StaticAnalysis
from simrel.engines.interface import Engine, Moment, prepare
from simrel.engines.plan import Plan, Probe
from simrel.engines.streams import family_key
from simrel.estimators.controls import controlled, improved
from simrel.estimators.quantities import Floats, QuantityEstimate
from simrel.model.expressions.terms import Counted, Quantity, Subject
from simrel.model.system import ResolvedSystem
from simrel.simulation.adequacy import SampleAdequacy
from simrel.simulation.settings import Settings
from simrel.simulation.workers import Workers

SLOWDOWN, SLOWDOWN_PER_LOOKUP = 1.5, 0.25  # of an event with controls, against a plain one
LOOPS = (
    "events follow each other without end in zero time; look for times of 0 that lead back to each other, "
    "or a life_factor below 1 without replace_at"
)


@dataclass(frozen=True)
class Order:
    """One round's work: grow to ``factor`` times the present size, for about ``allowance`` events at most.

    ``longer`` asks for longer histories, of which more is discarded. ``most`` is the source's share of all
    that is left of the budget: a single run that needs more is given up.
    """

    factor: float
    longer: bool
    allowance: float
    most: float


class Source(Protocol):
    """Independent runs from which some quantities are estimated.

    ``name`` names its family of random numbers, so that sources are independent of each other. ``cost`` is
    its charge on the budget: its events, or more where runs have hardly any. It is ``ready`` once it is large
    enough to be judged, and ``finished`` when it cannot grow: it has all its replications, or cannot afford
    another round.
    """

    name: str
    quantities: Sequence[Quantity]
    events: int
    cost: float
    finished: bool
    adequacy: SampleAdequacy

    @property
    def runs(self) -> int: ...

    @property
    def ready(self) -> bool: ...

    @property
    def method(self) -> str:
        """In words: what a run is, how many there are, and how long."""

    def foreseen(self, factor: float) -> float:
        """About what it will have cost at that many times its size, or with all its replications."""

    def grow(self, order: Order, workers: Workers) -> Source:
        """Do a round. Returns the source that carries on, which is this one unless it finds itself unfit."""

    def read(self) -> dict[Quantity, QuantityEstimate]:
        """The readings so far. This must work after an interrupt at any point of ``grow``."""


@dataclass
class RunContext:
    """What all sources of one simulation share.

    ``asides`` has the quantities that splitting was tried on: why it did not serve, or "" if it does.
    """

    system: ResolvedSystem
    settings: Settings
    asides: dict[Quantity, str] = field(default_factory=dict)
    split_names: set[str] = field(default_factory=set)
    controls: Controls | None = None  # that its engines tally

    @cached_property
    def analysis(self) -> StaticAnalysis:
        return StaticAnalysis(self.system)

    @cached_property
    def timings(self) -> tuple[Timing, ...]:
        return declared(self.system).times

    @cached_property
    def units(self) -> int:
        return sum(part.count for part in self.system.parts)

    @property
    def deterministic(self) -> bool:
        return declared(self.system).deterministic

    def moments(self, system: ResolvedSystem) -> Iterator[Moment]:
        return prepare(Plan(system), self.settings.engine).moments(0, 0, 1e300)

    def engine(self, probes: Iterable[Probe]) -> Engine:
        return prepare(Plan(self.system, tuple(probes), self.controls), self.settings.engine)

    def narrowed(self, quantities: Iterable[Quantity]) -> RunContext:
        """The context of only those records that can affect these quantities."""
        system = relevant_system(self.analysis, {quantity.subject for quantity in quantities})
        return self if system is self.system else RunContext(system, self.settings, self.asides)

    def family(self, name: str) -> int:
        return family_key(self.settings.seed, name)

    def adequacy(self, quantities: Iterable[Quantity], horizon: float = math.inf) -> SampleAdequacy:
        key = tuple(dict.fromkeys(quantity.subject for quantity in quantities)), horizon
        if key not in self._adequacies:
            self._adequacies[key] = SampleAdequacy(self.analysis, *key)
        return self._adequacies[key]

    @cached_property
    def _adequacies(self) -> dict[Any, SampleAdequacy]:
        return {}


class Controllable:
    """A plain source that can be run again with control variates.

    ``gains`` say how many times they cut each quantity's variance, and ``slowdown`` what they cost.
    """

    context: RunContext
    quantities: Sequence[Quantity]
    tried_controls = False
    on_trial_for: Source | None = None
    trial_budget = 0.0  # events
    gains: Mapping[Quantity, float] = {}
    slowdown = 1.0

    def again(self, context: RunContext) -> Self | None:
        """A new source like it in that context, or None if controls cannot serve it."""
        return None

    def affordable_controls(self, events: float) -> float:
        """How many a trial can have, if it is to take about as long as so many events."""
        raise NotImplementedError

    def _with_controls(
        self,
        readings: dict[Quantity, QuantityEstimate],
        sizes: Floats,
        sums: Floats,
        tallies: Floats,
        events: float,
    ) -> dict[Quantity, QuantityEstimate]:
        """The arguments are those of ``controlled``. ``tallies`` are [group, row, mark, column]."""
        assert self.context.controls
        jumps = np.tile(self.context.controls.jumps, tallies.shape[2])
        if not (found := controlled(sizes, sums, tallies[..., :-1].reshape(*sizes.shape, -1), jumps)):
            return readings
        pairs = {q: improved(readings[q], *own) for q, *own in zip(self.quantities, *found, strict=True)}
        self.gains = {quantity: gain for quantity, (_, gain) in pairs.items()}
        self.slowdown = SLOWDOWN + SLOWDOWN_PER_LOOKUP * float(tallies[:, :, -1, -1].sum()) / max(events, 1.0)
        return {quantity: reading for quantity, (reading, _) in pairs.items()}


def hand_over(old: Source, new: Source) -> Source:
    """What the old source has spent stays spent."""
    new.events, new.cost = old.events, old.cost
    return new


def running_total(subject: Subject) -> Probe:
    return Probe("count" if isinstance(subject, Counted) else "integral", subject)


def unknown(quantities: Iterable[Quantity], reason: str) -> dict[Quantity, QuantityEstimate]:
    """Readings of quantities that have no value, and never will."""
    return {quantity: QuantityEstimate(math.nan, reason=reason) for quantity in quantities}


def certain(readings: dict[Quantity, QuantityEstimate], reason: str) -> dict[Quantity, QuantityEstimate]:
    return {
        quantity: QuantityEstimate(reading.value, reason=reason) for quantity, reading in readings.items()
    }
