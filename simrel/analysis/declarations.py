"""What each record of a resolved system draws, reads and writes.

All reasoning about a model starts here. ``ROLES`` gives each field of each record its role. A field that is
in use and has none is an *unknown* rule: it may draw, read and write anything, so nothing is proved, solved
or hastened, and the model is left to plain simulation.
"""

from __future__ import annotations

import dataclasses
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from simrel.model import system as records
from simrel.model.expressions.arithmetic import leaves
from simrel.model.expressions.laws import StateLaw
from simrel.model.expressions.terms import ONE, SYSTEM, Counted, Entries, Expr, InState, Level, Rises, Subject

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution

ANY_EVENT = ""  # in place of a purpose
# What a record may remember, beyond its units' states and its running clocks.
CALENDAR, REPAIRS, START = "a calendar", "its past repairs", "its start"
STEP = "how far its schedule has come"
FACTOR, TIME, DRAWS = "by what a time was multiplied", "the time or an age", "the numbers that it draws"


@dataclass(frozen=True)
class Timing:
    """One use of a law. Each unit or repairman of the owner draws it from a stream of its own.

    A group's units draw "switch_time" under their component's name, so that it too is theirs alone.
    ``ages`` says that draws may be conditional on an age. ``state`` is the one that it ends, for a life or a
    transition.
    """

    owner: str
    purpose: str
    law: Distribution
    ages: bool = False
    state: str | None = None

    @property
    def work(self) -> str:
        """Its purpose, whichever crew does it."""
        return self.purpose.partition(" by ")[0]

    @property
    def crew(self) -> str:
        return self.purpose.partition(" by ")[2]

    @property
    def is_random(self) -> bool:
        return self.law.constant is None and not self.law.never


class Period(NamedTuple):
    """A fixed interval, which first ends at ``first`` if it is on the calendar."""

    purpose: str
    length: float
    first: float | None = None


@dataclass(slots=True)
class Declaration:
    """What one component, rule, crew, standby group, shelf or shock can do.

    Other records are known by name.
    """

    name: str
    times: tuple[Timing, ...] = ()  # the laws that it draws
    chances: tuple[str, ...] = ()  # the purposes of its clocks at whose firing it draws an outcome
    periods: tuple[Period, ...] = ()
    reads: tuple[Subject, ...] = ()
    shares: tuple[str, ...] = ()  # what it both reads and writes, as a component does its crew
    fails: tuple[str, ...] = ()  # the components whose up units it may fail
    moves: tuple[str, ...] = ()  # those whose units it may put in, or keep in, any state
    remembers: tuple[str, ...] = ()
    stops: bool = False  # it can put units in maintenance, so that an outage may be planned
    acts_at_start: bool = False  # something of it may happen at time 0, other than a time drawn as 0
    numbers: tuple[str, ...] = ()  # the components among whose units it chooses by their numbers
    hears_all: bool = False  # any event at all may set it off
    unknown: tuple[str, ...] = ()  # its fields that are in use and have no role

    @property
    def writes(self) -> tuple[str, ...]:
        return self.shares + self.fails + self.moves


class Declarations:
    """The declarations of a whole system, by name, and what follows from all of them together."""

    def __init__(self, system: records.ResolvedSystem) -> None:
        whole = Declaration("")
        _declare(whole, system)
        self.of = {record.name: _declare(Declaration(record.name), record) for record in system.records}
        self.unknown = whole.unknown + self._all("unknown")
        self.hears_all = whole.hears_all or any(own.hears_all for own in self) or bool(self.unknown)
        self.times: tuple[Timing, ...] = self._all("times")
        self.periods: tuple[Period, ...] = self._all("periods")

    def __iter__(self) -> Iterator[Declaration]:
        return iter(self.of.values())

    def _all(self, field: str) -> tuple[Any, ...]:
        return tuple(item for own in self for item in getattr(own, field))

    @cached_property
    def why_unknown(self) -> str | None:
        if "processes" in self.unknown:
            return "nothing is known of what users' own processes do"
        return f"nothing is declared of its rule `{self.unknown[0]}`" if self.unknown else None

    @cached_property
    def has_chances(self) -> bool:
        """Whether anything but a time may be drawn."""
        return bool(self.unknown or self._all("chances"))

    @cached_property
    def deterministic(self) -> bool:
        return not self.has_chances and not any(timing.is_random for timing in self.times)

    @cached_property
    def has_stops(self) -> bool:
        return bool(self.unknown) or any(own.stops for own in self)

    @cached_property
    def may_regenerate(self) -> bool:
        """Whether a return to the starting state can be told from the state and the clocks alone."""
        return not (self.unknown or self.random_start or self._all("remembers"))

    @cached_property
    def random_start(self) -> bool:
        """Whether the state at time 0 may be a matter of chance."""
        return any(own.acts_at_start for own in self) and ANY_EVENT in self._all("chances")

    @cached_property
    def moved(self) -> frozenset[str]:
        """The records whose own laws do not tell which states they reach."""
        return frozenset(self.of if self.unknown else self._all("moves"))


_DECLARED: dict[int, Declarations] = {}  # by identity, since a large system is slow to hash


def declared(system: records.ResolvedSystem) -> Declarations:
    if id(system) not in _DECLARED:
        _DECLARED[id(system)] = Declarations(system)
        weakref.finalize(system, _DECLARED.pop, id(system), None)
    return _DECLARED[id(system)]


def names_read(subject: Subject) -> list[str]:
    """The records that an expression or a count reads, with "" for the system's state."""
    if isinstance(subject, Entries):
        return [subject.part]
    if isinstance(subject, Rises):
        return names_read(subject.condition)
    if isinstance(subject, Counted):
        return [""]
    return [
        leaf.part if isinstance(leaf, InState) else "" if leaf.kind == "down_by" else leaf.name
        for leaf in leaves(subject)
        if isinstance(leaf, InState) or (isinstance(leaf, Level) and leaf.kind != "time")
    ]


Role = Callable[[Declaration, Any, Any], object]  # given the record, and the value of its field


@cache
def _defaults(kind: type) -> list[tuple[str, Any, Role | None]]:
    roles = {name: role for base in kind.__mro__ for name, role in ROLES.get(base, {}).items()}
    return [(field.name, field.default, roles.get(field.name)) for field in dataclasses.fields(kind)]


def _declare(own: Declaration, record: Any) -> Declaration:
    """A field at its default adds no rule."""
    for name, default, role in _defaults(type(record)):  # type: ignore[arg-type]
        value = getattr(record, name)
        if value is not default and (default is None or default is dataclasses.MISSING or value != default):
            if role is None:
                own.unknown += (name,)
            else:
                role(own, record, value)
    return own


def _local(own: Declaration, record: Any, value: Any) -> None:
    """It draws nothing, remembers nothing, and bears only on the record and on what that shares."""


def _nested(own: Declaration, record: Any, value: Any) -> None:
    _declare(own, value)


def _reads_state(own: Declaration, *laws: Distribution) -> None:
    for law in laws:
        if isinstance(law, StateLaw):
            own.reads, own.moves = (*own.reads, law.speed, law.factor), (*own.moves, own.name)
            own.remembers += (FACTOR,) * (law.factor != ONE)


def _draws(purpose: str, state: str | None = None) -> Role:
    def role(own: Declaration, record: Any, law: Distribution) -> None:
        repair = record.after_repair if state else None
        ages = bool(repair and repair.kijima) or (purpose == "life" and record.start_age > 0)
        own.times += (Timing(own.name, purpose, law, ages=ages, state=state),)
        _reads_state(own, law)

    return role


def _works(purpose: str, state: str | None = None) -> Role:
    def role(own: Declaration, record: Any, work: records.Work) -> None:
        uses = zip(work.purposes(purpose), work.times, strict=True)
        own.times += tuple(Timing(own.name, name, law, state=state) for name, law in uses)
        _declare(own, work)
        _reads_state(own, *work.times)

    return role


def _adds(field: str, fixed: str | None = None) -> Role:
    """The value, which may be several, or else ``fixed``, joins this field of the declaration."""

    def role(own: Declaration, record: Any, value: Any) -> None:
        more = (fixed,) if fixed else value if isinstance(value, tuple) else (value,)
        setattr(own, field, getattr(own, field) + more)

    return role


def _chance(purpose: str) -> Role:
    def role(own: Declaration, record: Any, chance: float) -> None:
        own.chances += (purpose,) * (0 < chance < 1)

    return role


def _when_down(own: Declaration, part: records.ComponentSpec, rule: str) -> None:
    own.reads += (SYSTEM,) * part.kind.wears


def _start_down(own: Declaration, part: records.ComponentSpec, count: int) -> None:
    own.remembers, own.acts_at_start = (*own.remembers, START), True


def _transitions(own: Declaration, graph: records.Graph, edges: tuple[records.TransitionSpec, ...]) -> None:
    for n, edge in enumerate(edges, 1):
        _works(f"transition {n}", edge.source)(own, edge, edge.work)
        _declare(own, edge)
        if not edge.simple:
            own.moves += (own.name,)
            own.acts_at_start |= edge.immediate
            own.hears_all |= edge.immediate and SYSTEM in leaves(edge.when)
        if len(edge.targets) > 1 or edge.draws:
            own.chances += (f"transition {n}" if edge.work.times else ANY_EVENT,)
        own.times += tuple(
            Timing(own.name, f"draw {k} of transition {n}", draw.law)
            for k, draw in enumerate(edge.draws)
            if draw.law
        )
        own.remembers += (DRAWS,) * any(draw.law for draw in edge.draws)
        own.remembers += (START,) * bool(edge.source == graph.start and edge.work.crews)  # in a queue
        if edge.calendar:
            own.periods += (Period(f"transition {n}", edge.calendar[1], edge.calendar[0]),)
        if not edge.simple and _goes_by_number(graph, edge):
            own.numbers += (own.name,)


def _goes_by_number(graph: records.Graph, edge: records.TransitionSpec) -> bool:
    """Whether it takes units in the order of their numbers, and those may differ in more than that."""
    others = [other.work for other in graph.edges if other is not edge and other.source in (edge.source, "")]
    remembered = any(work.crews or any(law.rate is None for law in work.times) for work in others)
    several = not edge.source or sum(other.number == edge.number for other in graph.edges) > 1
    scaled = any(getattr(law, "factor", ONE) != ONE for work in others for law in work.times)
    if edge.work.times:  # clocks that begin together are drawn alike, but jobs join their queue in turn
        lasts = not edge.source and any(law.rate is None for law in edge.work.times)
        return lasts or bool(
            edge.work.crews and (not edge.source or (edge.when != ONE and (several or remembered)))
        )
    return (several or remembered or scaled) and bool(
        edge.immediate or edge.pick or edge.actions or edge.name
    )


def _read_on_demand(own: Declaration, record: Any, expr: Expr) -> None:
    own.reads += (expr,)
    own.remembers += (TIME,) * any(isinstance(x, Level) and x.kind in ("time", "age") for x in leaves(expr))


def _actions(own: Declaration, edge: records.TransitionSpec, actions: tuple[records.Action, ...]) -> None:
    for action in actions:
        _declare(own, action)
        own.moves += action.targets
        own.stops |= action.kind == "stop"
        own.fails += action.targets * (action.kind == "fail")
        own.numbers += action.targets * (action.kind == "fail" and action.value is not None)


def _steps(own: Declaration, edge: records.TransitionSpec, steps: records.Steps) -> None:
    own.moves, own.remembers = (*own.moves, steps.variable), (*own.remembers, STEP)
    _declare(own, steps)


def _start_age(own: Declaration, plain: records.Plain, age: float) -> None:
    own.remembers += (START, TIME) if plain.life.rate is None or plain.preventive else (START,)
    own.moves += (own.name,)
    own.acts_at_start = True


def _failed_chance(own: Declaration, plain: records.Plain, chance: float) -> None:
    own.remembers, own.acts_at_start = (*own.remembers, START), True
    _chance(ANY_EVENT)(own, plain, chance)


def _reorder(own: Declaration, shelf: records.SparesSpec, lots: tuple[int, int]) -> None:
    own.remembers, own.moves = (*own.remembers, START), (*own.moves, own.name)


def _present(own: Declaration, crew: records.CrewSpec, size: Expr) -> None:
    own.reads, own.moves = (*own.reads, size), (*own.moves, own.name)


def _once_an_instant(own: Declaration, system: records.ResolvedSystem, flag: bool) -> None:
    own.hears_all = True


def _tests(own: Declaration, plain: records.Plain, tests: records.InspectionSpec) -> None:
    own.periods += (Period("test due", tests.every, tests.first),)
    own.remembers += (CALENDAR,)
    own.stops |= tests.duration is not None
    own.acts_at_start |= tests.first == 0
    _declare(own, tests)


def _preventive(own: Declaration, plain: records.Plain, work: records.PreventiveSpec) -> None:
    own.periods += (Period("preventive due", work.age if work.every is None else work.every, work.first),)  # type: ignore[arg-type]
    own.remembers += (CALENDAR,) * (work.every is not None)
    own.stops = True
    own.acts_at_start |= work.first == 0
    _declare(own, work)


def _changeovers(own: Declaration, group: records.StandbySpec, law: Distribution) -> None:
    own.times += tuple(Timing(name, "switch_time", law) for name in group.parts)
    _reads_state(own, law)


def _locals(names: str) -> dict[str, Role]:
    return dict.fromkeys(names.split(), _local)


_reads, _shares = _adds("reads"), _adds("shares")

ROLES: dict[type, dict[str, Role]] = {
    # Its records declare for themselves, and whoever reads the system's state reads `up`.
    records.ResolvedSystem: _locals("up " + " ".join(records.RECORDS))
    | {"once_an_instant": _once_an_instant, "processes": _adds("unknown", "processes")},
    records.ComponentSpec: _locals("name count priority dormancy family auxiliary stands_by_apart")
    | {"kind": _nested, "speed": _reads, "when_down": _when_down, "start_down": _start_down},
    records.Plain: {
        "life": _draws("life", "working"),
        "standby_life": _draws("standby_life", "standby"),
        "delay": _draws("delay"),
        "repair": _works("repair"),
        "replacement": _works("replacement"),
        "tests": _tests,
        "preventive": _preventive,
        "spare": _shares,
        "start_age": _start_age,
        "failed_chance": _failed_chance,
        "after_repair": lambda own, plain, how: _adds("remembers", REPAIRS)(_declare(own, how), plain, how),
        "replace_at": _adds("remembers", REPAIRS),
    },
    records.ImperfectRepair: _locals("kijima q life_factor repair_factor"),
    records.InspectionSpec: _locals("every first")
    | {"duration": _draws("test"), "detection": _chance(ANY_EVENT)},
    records.PreventiveSpec: _locals("age every first") | {"work": _works("preventive"), "spare": _shares},
    records.Graph: _locals("states up start failed") | {"edges": _transitions},
    records.TransitionSpec: _locals("source targets chances work wear number pick")
    | {
        "when": _read_on_demand,
        "on": _reads,
        "priority": _reads,
        "odds": _reads,
        "name": _shares,
        "calendar": _adds("remembers", CALENDAR),
        "actions": _actions,
        "steps": _steps,
    },
    records.Action: _locals("kind targets") | {"value": _read_on_demand},
    records.Steps: _locals("variable times values period"),
    records.VariableSpec: _locals("name start"),
    records.EventSpec: _locals("name"),
    records.Work: _locals("times") | {"crews": _shares},
    records.CrewSpec: _locals("name size start_at stop_below preempt multiple_vacations start_on_duty")
    | {"relieves": _shares, "vacation": _draws("vacation"), "speed": _reads, "present": _present},
    records.StandbySpec: _locals("name active switch_back direct_return")
    | {
        "parts": _shares,
        "switch": _shares,
        "switch_success": _chance(ANY_EVENT),
        "switch_time": _changeovers,
    },
    records.SparesSpec: _locals("name stock") | {"lead_time": _draws("lead_time"), "reorder": _reorder},
    records.ShockSpec: _locals("name")
    | {"after": _draws("after"), "hits": _adds("fails"), "probability": _chance("after")},
}
