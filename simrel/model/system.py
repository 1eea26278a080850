"""A model after checking, with every parameter evaluated: what engines and baselines read.

Each field has its role in ``analysis.declarations``. Tuples keep the order of declaration, which
breaks ties between events.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from simrel.model.expressions.arithmetic import nodes
from simrel.model.expressions.terms import ONE, Draw, Entries, Expr
from simrel.model.expressions.terms import PLAIN_UP as PLAIN_UP

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution

WhenDown = Literal["run", "standby", "pause"]
PLAIN_STATES = ("working", "standby", "failed", "maintenance")


@dataclass(frozen=True)
class Work:
    """A time that may need a repairman: one law for each crew that can serve, or no crew and one law."""

    times: tuple[Distribution, ...]
    crews: tuple[str, ...] = ()

    def purposes(self, purpose: str) -> list[str]:
        """The purpose of each of its times."""
        return [f"{purpose} by {crew}" for crew in self.crews] or [purpose] * len(self.times)


@dataclass(frozen=True)
class Action:
    """Sets a variable to a value, fails so many units of some components or else all, or renews them.

    "stop" puts their up units in maintenance, and "resume" ends that.
    """

    kind: Literal["set", "fail", "renew", "stop", "resume"]
    targets: tuple[str, ...]
    value: Expr | None = None


@dataclass(frozen=True)
class Steps:
    """A variable takes these values at these times, and again after each ``period``, if that is finite."""

    variable: str
    times: tuple[float, ...]
    values: tuple[float, ...]
    period: float

    def date(self, number: int) -> float:
        """Of a step, counted from 0 over all periods."""
        periods, place = divmod(number, len(self.times))
        return self.times[place] + (periods * self.period if periods else 0.0)


@dataclass(frozen=True)
class TransitionSpec:
    """A transition from one state, or with the source "" from any. The target "" leaves the unit where it is.

    It is timed if its work has times. Otherwise it fires ``on`` events, on the ``calendar`` (first, every),
    or at once. ``wear`` holds only without a crew and in up states. Every chance is positive, unless ``odds``
    replace them. Those that one declaration gave, for several states or units, share its ``number``.
    """

    source: str
    targets: tuple[str, ...]
    chances: tuple[float, ...]
    work: Work
    wear: bool
    number: int = 0
    when: Expr = ONE
    on: tuple[Entries, ...] = ()
    calendar: tuple[float, float] | None = None
    pick: int | None = None
    priority: Expr | None = None
    odds: tuple[Expr, ...] = ()
    name: str | None = None
    actions: tuple[Action, ...] = ()
    steps: Steps | None = None  # whose dates replace those of the calendar

    @property
    def immediate(self) -> bool:
        return not (self.work.times or self.on or self.calendar)

    @property
    def simple(self) -> bool:
        """Whether it only takes a time from one state to others."""
        bare = TransitionSpec(self.source, self.targets, self.chances, self.work, self.wear, self.number)
        return self == bare and bool(self.work.times and self.source and all(self.targets))

    @property
    def draws(self) -> list[Draw]:
        """Those of its actions, in order."""
        found = (leaf for action in self.actions if action.value for leaf in nodes(action.value))
        return [leaf for leaf in found if isinstance(leaf, Draw)]


@dataclass(frozen=True)
class Graph:
    """A multi-state component. Shocks, refused changeovers and start_down lead to the state ``failed``."""

    states: tuple[str, ...]
    up: frozenset[str]
    start: str
    edges: tuple[TransitionSpec, ...]
    failed: str | None = None

    # What only a plain component has.
    life: ClassVar[None] = None
    standby_life = repair = replacement = tests = spare = delay = None
    preventive = after_repair = replace_at = failed_chance = None
    start_age: ClassVar = 0.0

    @property
    def works(self) -> dict[str, Work]:
        return {f"transition {n}": edge.work for n, edge in enumerate(self.edges, 1)}

    @property
    def wears(self) -> bool:
        return any(edge.wear for edge in self.edges)

    @property
    def first_times(self) -> list[Distribution]:
        return [law for edge in self.edges if edge.source in (self.start, "") for law in edge.work.times]

    def may_fail(self, edge: TransitionSpec) -> bool:
        """Whether it is wear, or can lead from an up state to a down state."""
        return edge.wear or (
            (edge.source in self.up or not edge.source) and not self.up.issuperset(filter(None, edge.targets))
        )

    def jobs_at_once(self, crew: str) -> int:
        jobs = Counter(edge.source for edge in self.edges if crew in edge.work.crews)
        return jobs.pop("", 0) + max(jobs.values(), default=0)

    def with_works(self, change: Callable[[Work], Work]) -> Graph:
        return replace(self, edges=tuple(replace(edge, work=change(edge.work)) for edge in self.edges))


@dataclass(frozen=True)
class InspectionSpec:
    """Periodic tests, which reveal hidden failures."""

    every: float
    first: float
    duration: Distribution | None = None
    detection: float = 1.0


@dataclass(frozen=True)
class PreventiveSpec:
    """Preventive work: at ``age``, or each ``every`` on the calendar from ``first`` on."""

    work: Work
    age: float | None = None
    every: float | None = None
    first: float | None = None
    spare: str | None = None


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
    start_age: float = 0.0
    failed_chance: float | None = None

    states: ClassVar = PLAIN_STATES
    up: ClassVar = PLAIN_UP
    start: ClassVar = "working"
    failed: ClassVar = "failed"
    edges: ClassVar[tuple[TransitionSpec, ...]] = ()
    wears: ClassVar = True

    @property
    def works(self) -> dict[str, Work]:
        """By purpose."""
        found = {"repair": self.repair, "replacement": self.replacement}
        found["preventive"] = self.preventive.work if self.preventive else None
        return {purpose: work for purpose, work in found.items() if work}

    @property
    def first_times(self) -> list[Distribution]:
        """The laws by which a new unit leaves its first state."""
        return [self.life]

    def jobs_at_once(self, crew: str) -> int:
        """The most that one unit can have for this crew."""
        return int(any(crew in work.crews for work in self.works.values()))

    def with_works(self, change: Callable[[Work], Work]) -> Plain:
        return replace(
            self,
            repair=self.repair and change(self.repair),
            replacement=self.replacement and change(self.replacement),
            preventive=self.preventive and replace(self.preventive, work=change(self.preventive.work)),
        )


@dataclass(frozen=True)
class ComponentSpec:
    """A component. ``when_down`` has the system's rule filled in; no priority is infinity.

    Both kinds answer to the same names, so that only what plays out their rules need tell them apart.
    """

    name: str
    kind: Plain | Graph
    count: int = 1
    priority: float = float("inf")
    dormancy: float = 0.0
    speed: Expr = ONE
    when_down: WhenDown = "run"
    start_down: int = 0
    family: str | None = None  # the component of which this is one unit, where its units differ
    auxiliary: bool = False  # it is no equipment or rule of the user's, but what a key was lowered to
    stands_by_apart: bool = False  # the speed of its standby life's own law says when that runs

    @property
    def component(self) -> str:
        """The one that was written, of which this may be a unit or a mode."""
        return (self.family or self.name).partition(".")[0]

    @property
    def spares(self) -> set[str]:
        preventive = self.kind.preventive
        return set(filter(None, (self.kind.spare, preventive.spare if preventive else None)))

    @property
    def states(self) -> tuple[str, ...]:
        return self.kind.states

    @property
    def up_states(self) -> frozenset[str]:
        return self.kind.up

    @property
    def can_be_down(self) -> bool:
        """One that cannot, such as a shift, is no equipment."""
        return not self.auxiliary and not self.up_states.issuperset(self.states)

    @property
    def crews(self) -> list[str]:
        """Those that may work on it."""
        return list(dict.fromkeys(crew for work in self.kind.works.values() for crew in work.crews))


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
    present: Expr | None = None  # how many of ``size`` may work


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
    direct_return: bool = False


@dataclass(frozen=True)
class SparesSpec:
    """A stock of spares."""

    name: str
    stock: int
    lead_time: Distribution | None = None
    reorder: tuple[int, int] | None = None  # at, and the quantity


@dataclass(frozen=True)
class ShockSpec:
    """A common-cause shock."""

    name: str
    after: Distribution
    hits: tuple[str, ...]
    probability: float = 1.0


@dataclass(frozen=True)
class VariableSpec:
    """A number that actions set."""

    name: str
    start: float


@dataclass(frozen=True)
class EventSpec:
    """The name that some transitions give to their firings."""

    name: str


# The fields of a system that hold named records.
RECORDS = ("parts", "rules", "groups", "crews", "shelves", "shocks", "variables", "events")


@dataclass(frozen=True)
class ResolvedSystem:
    """A whole system. No two of its records share a name, and ``up`` does not read the system's state."""

    parts: tuple[ComponentSpec, ...]
    up: Expr
    crews: tuple[CrewSpec, ...] = ()
    groups: tuple[StandbySpec, ...] = ()
    shelves: tuple[SparesSpec, ...] = ()
    shocks: tuple[ShockSpec, ...] = ()
    rules: tuple[ComponentSpec, ...] = ()  # each as a unit that has one transition, and is no part
    variables: tuple[VariableSpec, ...] = ()
    events: tuple[EventSpec, ...] = ()
    once_an_instant: bool = False  # is when the system is read
    processes: Any = None  # users' own, for the SimPy engine

    @property
    def actors(self) -> tuple[ComponentSpec, ...]:
        """The components, then the rules."""
        return self.parts + self.rules

    @cached_property
    def group_of(self) -> dict[str, StandbySpec]:
        """Each part that belongs to a standby group, and its group."""
        return {name: group for group in self.groups for name in group.parts}

    def having(self, records: Mapping[str, Iterable[Any]], up: Expr) -> ResolvedSystem:
        """The same, with these records for each field of RECORDS."""
        fields: dict[str, Any] = {field: tuple(own) for field, own in records.items()}
        return replace(self, up=up, **fields)

    def keeping(self, names: Container[str], up: Expr) -> ResolvedSystem:
        """The same, with only the records of these names."""
        return self.having({f: [x for x in getattr(self, f) if x.name in names] for f in RECORDS}, up)

    def preferences(self, group: StandbySpec) -> list[int]:
        """Of each of its parts, from 0. The units of one component are equally preferred."""
        families: dict[str, int] = {}
        return [families.setdefault(name.partition("[")[0], len(families)) for name in group.parts]

    def transitions_in_order(self) -> list[tuple[ComponentSpec, int]]:
        """Each component or rule with the place of a transition, in the order of declaration."""
        firsts: dict[str, int] = {}
        ranks = [firsts.setdefault(part.family or part.name, n) for n, part in enumerate(self.actors)]
        found = [
            (ranks[n], e.number, n, k) for n, p in enumerate(self.actors) for k, e in enumerate(p.kind.edges)
        ]
        return [(actors[n], k) for actors in [self.actors] for _, _, n, k in sorted(found)]

    @property
    def records(self) -> list[Any]:
        return [record for field in RECORDS for record in getattr(self, field)]


def marker_of(shutdown: str) -> str:
    """The part that is in maintenance while a shutdown runs."""
    return f"{shutdown} (shutdown)"
