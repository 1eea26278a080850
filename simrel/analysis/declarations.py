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
from simrel.model.expressions.terms import SYSTEM, Counted, Entries, Expr, InState, Level, Rises

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution

ANY_EVENT = ""  # in place of a purpose
# What a record may remember, beyond its units' states and its running clocks.
CALENDAR, REPAIRS, START = "a calendar", "its past repairs", "its start"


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
    def is_random(self) -> bool:
        return self.law.constant is None and not self.law.never


class Period(NamedTuple):
    """A fixed interval, which first ends at ``first`` if it is on the calendar."""

    purpose: str
    length: float
    first: float | None = None


@dataclass(slots=True)
class Declaration:
    """What one component, crew, standby group, shelf or shock can do. Other records are known by name."""

    name: str
    times: tuple[Timing, ...] = ()  # the laws that it draws
    chances: tuple[str, ...] = ()  # the purposes of its clocks at whose firing it draws an outcome
    periods: tuple[Period, ...] = ()
    reads: tuple[Expr | Counted, ...] = ()
    shares: tuple[str, ...] = ()  # what it both reads and writes, as a component does its crew
    fails: tuple[str, ...] = ()  # the components whose up units it may fail
    moves: tuple[str, ...] = ()  # those whose units it may put in, or keep in, any state
    remembers: tuple[str, ...] = ()
    stops: bool = False  # it can put units in maintenance, so that an outage may be planned
    acts_at_start: bool = False  # something of it may happen at time 0, other than a time drawn as 0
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
        self.times: tuple[Timing, ...] = self._all("times")
        self.periods: tuple[Period, ...] = self._all("periods")

    def __iter__(self) -> Iterator[Declaration]:
        return iter(self.of.values())

    def _all(self, field: str) -> tuple[Any, ...]:
        return tuple(item for own in self for item in getattr(own, field))

    @cached_property
    def why_unknown(self) -> str | None:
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
        return not self.unknown and not self._all("remembers")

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


def names_read(subject: Expr | Counted) -> list[str]:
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
        if isinstance(leaf, InState | Level)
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


def _draws(purpose: str, state: str | None = None) -> Role:
    def role(own: Declaration, record: Any, law: Distribution) -> None:
        repair = record.after_repair if state else None
        own.times += (Timing(own.name, purpose, law, ages=bool(repair and repair.kijima), state=state),)

    return role


def _works(purpose: str, state: str | None = None) -> Role:
    def role(own: Declaration, record: Any, work: records.Work) -> None:
        uses = zip(work.purposes(purpose), work.times, strict=True)
        own.times += tuple(Timing(own.name, name, law, state=state) for name, law in uses)
        _declare(own, work)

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
        own.chances += (f"transition {n}",) * (len(edge.targets) > 1)
        own.remembers += (START,) * bool(edge.source == graph.start and edge.work.crews)  # in a queue


def _tests(own: Declaration, plain: records.Plain, tests: records.InspectionSpec) -> None:
    own.periods += (Period("test due", tests.every, tests.first),)
    own.remembers += (CALENDAR,)
    own.stops |= tests.duration is not None
    own.acts_at_start |= tests.first == 0
    _declare(own, tests)


def _preventive(own: Declaration, plain: records.Plain, work: records.PreventiveSpec) -> None:
    own.periods += (Period("preventive due", work.age if work.every is None else work.every, work.every),)  # type: ignore[arg-type]
    own.remembers += (CALENDAR,) * (work.every is not None)
    own.stops = True
    _declare(own, work)


def _changeovers(own: Declaration, group: records.StandbySpec, law: Distribution) -> None:
    own.times += tuple(Timing(name, "switch_time", law) for name in group.parts)


def _locals(names: str) -> dict[str, Role]:
    return dict.fromkeys(names.split(), _local)


_reads, _shares = _adds("reads"), _adds("shares")

ROLES: dict[type, dict[str, Role]] = {
    # Its records declare for themselves, and whoever reads the system's state reads `up`.
    records.ResolvedSystem: _locals("up " + " ".join(records.RECORDS)),
    records.ComponentSpec: _locals("name count priority dormancy")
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
        "after_repair": lambda own, plain, how: _adds("remembers", REPAIRS)(_declare(own, how), plain, how),
        "replace_at": _adds("remembers", REPAIRS),
    },
    records.ImperfectRepair: _locals("kijima q life_factor repair_factor"),
    records.InspectionSpec: _locals("every first") | {"duration": _draws("test")},
    records.PreventiveSpec: _locals("age every") | {"work": _works("preventive")},
    records.Graph: _locals("states up start failed") | {"edges": _transitions},
    records.TransitionSpec: _locals("source targets chances work wear"),
    records.Work: _locals("times") | {"crews": _shares},
    records.CrewSpec: _locals("name size start_at stop_below preempt multiple_vacations start_on_duty")
    | {"relieves": _shares, "vacation": _draws("vacation"), "speed": _reads},
    records.StandbySpec: _locals("name active switch_back")
    | {
        "parts": _shares,
        "switch": _shares,
        "switch_success": _chance(ANY_EVENT),
        "switch_time": _changeovers,
    },
    records.SparesSpec: _locals("name stock") | {"lead_time": _draws("lead_time")},
    records.ShockSpec: _locals("name")
    | {"after": _draws("after"), "hits": _adds("fails"), "probability": _chance("after")},
}
