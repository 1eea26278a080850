"""A model after checking, with every parameter evaluated: what engines and baselines read.

Tuples keep the order of declaration, which breaks ties between events.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from simrel.model.expressions.terms import ONE, Expr

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution

WhenDown = Literal["run", "standby", "pause"]
PLAIN_STATES = ("working", "standby", "failed", "maintenance")
PLAIN_UP = frozenset(PLAIN_STATES[:2])


@dataclass(frozen=True)
class Work:
    """A time that may need a repairman: one law for each crew that can serve, or no crew and one law."""

    times: tuple[Distribution, ...]
    crews: tuple[str, ...] = ()


@dataclass(frozen=True)
class TransitionSpec:
    """A transition. ``wear`` holds only without a crew and out of an up state. Every chance is positive."""

    source: str
    targets: tuple[str, ...]
    chances: tuple[float, ...]
    work: Work
    wear: bool


@dataclass(frozen=True)
class Graph:
    """A multi-state component. Shocks, refused changeovers and start_down lead to the state ``failed``."""

    states: tuple[str, ...]
    up: frozenset[str]
    start: str
    edges: tuple[TransitionSpec, ...]
    failed: str | None = None


@dataclass(frozen=True)
class InspectionSpec:
    every: float
    first: float
    duration: Distribution | None = None


@dataclass(frozen=True)
class PreventiveSpec:
    """Preventive work: at ``age``, or each ``every`` on the calendar."""

    work: Work
    age: float | None = None
    every: float | None = None


@dataclass(frozen=True)
class ImperfectRepair:
    """Kijima's model of this type (minimal repair is type 1, q = 1), or with type 0 a geometric process."""

    kijima: Literal[0, 1, 2] = 0
    q: float = 0.0
    life_factor: float = 1.0
    repair_factor: float = 1.0


@dataclass(frozen=True)
class Plain:
    """A plain component's times. ``after_repair`` is None where a repair renews (q = 0 included)."""

    life: Distribution
    repair: Work | None = None
    standby_life: Distribution | None = None
    tests: InspectionSpec | None = None
    spare: str | None = None
    delay: Distribution | None = None
    preventive: PreventiveSpec | None = None
    after_repair: ImperfectRepair | None = None
    replace_at: int | None = None
    replacement: Work | None = None


@dataclass(frozen=True)
class ComponentSpec:
    """A component. ``when_down`` has the system's rule filled in; no priority is infinity."""

    name: str
    kind: Plain | Graph
    count: int = 1
    priority: float = float("inf")
    dormancy: float = 0.0
    speed: Expr = ONE
    when_down: WhenDown = "run"
    start_down: int = 0

    @property
    def states(self) -> tuple[str, ...]:
        return self.kind.states if isinstance(self.kind, Graph) else PLAIN_STATES

    @property
    def up_states(self) -> frozenset[str]:
        return self.kind.up if isinstance(self.kind, Graph) else PLAIN_UP


def works(part: ComponentSpec) -> Iterator[tuple[str, Work]]:
    """Every Work of a component, with its purpose."""
    kind = part.kind
    if isinstance(kind, Graph):
        yield from ((f"transition {n}", edge.work) for n, edge in enumerate(kind.edges, 1))
        return
    if kind.repair:
        yield "repair", kind.repair
    if kind.replacement:
        yield "replacement", kind.replacement
    if kind.preventive:
        yield "preventive", kind.preventive.work


@dataclass(frozen=True)
class CrewSpec:
    """A crew."""

    name: str
    size: int = 1
    start_at: int = 1
    stop_below: int = 1
    relieves: str | None = None
    preempt: Literal["resume", "restart"] | None = None
    vacation: Distribution | None = None
    multiple_vacations: bool = False
    speed: Expr = ONE
    start_on_duty: bool = False


@dataclass(frozen=True)
class StandbySpec:
    """A standby group. A component is in one group at most, and a switch is a component of one unit."""

    name: str
    parts: tuple[str, ...]
    active: int = 1
    switch_back: bool = False
    switch: str | None = None
    switch_success: float = 1.0
    switch_time: Distribution | None = None


@dataclass(frozen=True)
class SparesSpec:
    """A stock of spares."""

    name: str
    stock: int
    lead_time: Distribution | None = None


@dataclass(frozen=True)
class ShockSpec:
    """A common-cause shock."""

    name: str
    after: Distribution
    hits: tuple[str, ...]
    probability: float = 1.0


@dataclass(frozen=True)
class ResolvedSystem:
    """The whole of it. ``up`` does not depend on the system's own state."""

    parts: tuple[ComponentSpec, ...]
    up: Expr
    crews: tuple[CrewSpec, ...] = ()
    groups: tuple[StandbySpec, ...] = ()
    shelves: tuple[SparesSpec, ...] = ()
    shocks: tuple[ShockSpec, ...] = ()
