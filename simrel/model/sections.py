"""The tables of a scenario, as classes. A key's docstring is what an editor shows for it."""

from typing import Annotated, Any

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator

from simrel.model.fields import (
    FROZEN,
    Flag,
    Names,
    NamesOrAll,
    Number,
    Numbers,
    OneOrMore,
    Replacement,
    Section,
    Targets,
    Text,
    Time,
    TimeByCrew,
    WhenDown,
    word,
)

_NEW_OR_OLD: Any = word("new", "old")[0].func


class _Triggered(Section):
    """The keys that transitions and rules share."""

    when: Flag | None = None
    """A condition. It is enabled only while this holds."""
    after: TimeByCrew | None = None
    """The time that it takes, or a table of times by crew. With neither this nor `on` it is immediate."""
    on: Names | None = None
    """The events at which it fires: names of transitions or rules, or `COMPONENT.STATE`."""
    speed: Number | None = None
    """A state expression that multiplies the clock's speed."""
    priority: Number | None = None
    """A state expression. Lower goes first, among jobs and among immediate transitions."""
    crew: Names | None = None
    """The crew that does this work."""
    do: Names | None = None
    """Actions, done in order: `x = EXPRESSION`, `fail(C)`, `fail(C, n)` and `renew(C)`."""


class Transition(_Triggered):
    """A way from one state of a component to another."""

    from_: OneOrMore | None = Field(None, alias="from")
    """The state that it leaves, or a list. Default: every state."""
    to: Targets | None = None
    """The state that it enters, or a table of states and their chances. Default: the unit stays."""
    wear: Flag | None = None
    """False if the clock always runs, whatever `speed`, `dormancy` and `when_down` say."""
    pick: Number | None = None
    """With `on`: the most units that fire it at one event, lowest numbers first. Default: all."""
    name: Text | None = None
    """Makes each firing an event of this name."""


class Rule(_Triggered):
    """A transition that belongs to no unit. Each firing is an event of the rule's name."""

    every: Number | None = None
    """In place of `after`: the interval on the calendar at which it fires."""
    first: Number | None = None
    """The first date. Default: `every`."""


class Inspection(Section):
    """Periodic tests. A failure is hidden until one ends."""

    every: Number | None = None
    """The time between the starts of two tests."""
    first: Number | None = None
    """When the first test starts. Default: `every`."""
    duration: Time | None = None
    """How long a test keeps a good unit out of service. Default: it does not."""
    detection: Number | None = None
    """The chance that one test finds a hidden failure. Default: 1."""


class Preventive(Section):
    """Renewal of a good unit, by age or by the calendar."""

    age: Number | None = None
    """The age since new at which it falls due."""
    every: Number | None = None
    """The interval on the calendar at which it falls due."""
    duration: TimeByCrew | None = None
    """How long it takes. Default: 0."""
    crew: Names | None = None
    """Who does it. Default: the crews that repair the unit."""
    first: Number | None = None
    """With `every`: the first date. Default: `every`."""
    spare: Text | None = None
    """The spares from which the work takes one. The unit runs on until it has one."""


class AfterRepair(Section):
    """Imperfect repair: one of Kijima's models, or a geometric process."""

    kijima: Number | None = None
    """1 if a repair acts on the age gained since the last one, 2 if on the whole age."""
    q: Number | None = None
    """The share of that age that remains, from 0 to 1."""
    life_factor: Number | None = None
    """Each life is this many times the one before. Default: 1."""
    repair_factor: Number | None = None
    """Each repair is this many times the one before. Default: 1."""


class Component(Section):
    """Identical units, with either a `life` or their own `transitions`."""

    count: Number | None = None
    """How many units. Default: 1."""
    life: Time | None = None
    """The running time to failure."""
    repair: TimeByCrew | None = None
    """The repair time, or a table of them by crew. Default: never repaired."""
    crew: Names | None = None
    """The crew that repairs it. Default: repair starts at once."""
    priority: Number | None = None
    """Lower numbers are served first. Default: last."""
    standby_life: Time | None = None
    """The time to failure in standby, on a clock of its own."""
    dormancy: Number | None = None
    """How fast `life` runs down in standby, from 0 to 1. Default: 0."""
    speed: Number | None = None
    """A state expression: how fast `life` runs down in service. Default: 1."""
    when_down: WhenDown | None = None
    """How good units age while the system is down. Default: the system's rule."""
    start_down: Number | None = None
    """How many units are failed at time 0. Default: 0."""
    start: Text | None = None
    """With `transitions`: the state at time 0."""
    up: Names | None = None
    """With `transitions`: the states in which a unit is up."""
    transitions: tuple[Transition, ...] | None = None
    """The ways between the component's own states."""
    inspection: Inspection | None = None
    """Periodic tests. A failure is hidden until one ends."""
    spare: Text | None = None
    """The spares from which each failure takes one."""
    delay: Time | None = None
    """A wait before the repair that holds no repairman."""
    preventive: Preventive | None = None
    """Renewal of a good unit, by age or by the calendar."""
    after_repair: AfterRepair | None = None
    """"new" (the default), "old", `{ kijima, q }` or `{ life_factor, repair_factor }`."""
    replace_at: Number | None = None
    """The failure since new that is met by a replacement."""
    replacement: Replacement | None = None
    """The time that a replacement takes, or a table of them by crew."""
    start_age: Number | None = None
    """The age at time 0. The first life is drawn given survival to it."""
    failed_chance: Number | None = None
    """In place of `life`: the chance that a unit is failed from time 0, for good."""
    variables: Annotated[dict[str, Number], FROZEN] | None = None
    """Numbers that each unit has of its own, with their starting values."""
    modes: Annotated[dict[str, "Component"], FROZEN] | None = None
    """Failure modes, each with the keys of a plain component. The component's own keys are their defaults."""
    part_of: Names | None = None
    """The sets to which it belongs."""
    capacity: Number | None = None
    """Of each unit while it is up. Default: 1."""
    repair_cost: Number | None = None
    """Of each failure."""
    description: Text | None = None
    """What it is, in words."""
    tag: Text | None = None
    """What a report calls it. A table's tag that is no name is kept here."""

    @field_validator("after_repair", mode="wrap")
    @classmethod
    def _word_or_table(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        return _NEW_OR_OLD(value) if isinstance(value, str) else handler(value)


class Crew(Section):
    """Repairmen who share a queue."""

    size: Number | None = None
    """How many repairmen. It may be a state expression. Default: 1."""
    start_at: Number | None = None
    """The number of jobs at which the crew goes on duty. Default: 1."""
    stop_below: Number | None = None
    """It goes off duty with fewer jobs than this. Default: 1, or `start_at` if it relieves."""
    relieves: Text | None = None
    """The crew that stands aside while this one is on duty."""
    preempt: Annotated[Any, *word("resume", "restart")] | None = None
    """What becomes of a job that a more urgent one displaces. Default: none is displaced."""
    vacation: Time | None = None
    """The length of the vacation that a repairman takes when he has no job."""
    vacation_policy: Annotated[Any, *word("single", "multiple")] | None = None
    """Back with nothing to do, he waits ("single", the default) or leaves again."""
    speed: Number | None = None
    """A state expression: how fast jobs progress. Default: 1."""
    start_on_duty: Flag | None = None
    """Whether the crew is on duty at time 0, whatever its load. Default: false."""


class Standby(Section):
    """A group in which some units serve and the other good ones stand by."""

    units: Names | None = None
    """The components, the most preferred first."""
    active: Number | None = None
    """How many units serve. Default: 1."""
    switch_back: Flag | None = None
    """Whether a repaired unit displaces a less preferred one. Default: false."""
    switch: Text | None = None
    """A component that must be up for a changeover to begin."""
    switch_success: Number | None = None
    """The chance that a changeover works. Default: 1."""
    switch_time: Time | None = None
    """How long a changeover takes. Default: no time."""
    direct_return: Flag | None = None
    """Whether a unit that comes back while a place is vacant serves with no changeover. Default: false."""


class Reorder(Section):
    """Spares are ordered in lots, by the stock with what is on order, less the units that wait."""

    at: Number | None = None
    """A lot is ordered whenever that is this or lower."""
    quantity: Number | None = None
    """How many spares a lot has."""


class Spares(Section):
    """A shelf of spare parts."""

    stock: Number | None = None
    """How many are on the shelf at time 0."""
    lead_time: Time | None = None
    """The time from a demand to the arrival of its replacement. Default: none comes."""
    reorder: Reorder | None = None
    """In place of an order for each demand: `{ at, quantity }`."""


class Shock(Section):
    """A common cause of failures."""

    after: Time | None = None
    """The time from one shock to the next."""
    hits: Names | None = None
    """The components that it can fail."""
    probability: Number | None = None
    """The chance that it fails each up unit. Default: 1."""


class Schedule(Section):
    """A number that follows the calendar."""

    values: Numbers | None = None
    """Its values, in turn. In their place `file`, `column` and `sheet` may name a table."""
    step: Number | None = None
    """How long each value lasts."""
    times: Numbers | None = None
    """In place of `step`: when each value begins, from 0."""
    period: Number | None = None
    """With `times`: the time after which it begins again."""
    repeat: Flag | None = None
    """False if it keeps its last value for ever. Default: true."""


class Shutdown(Section):
    """One planned stop of many components."""

    every: Number | None = None
    """The time between two starts."""
    first: Number | None = None
    """The first start. Default: `every`."""
    duration: Time | None = None
    """How long it lasts."""
    stops: Names | None = None
    """The components and sets that it stops. Default: every plain component."""
    renews: NamesOrAll | None = None
    """Those that are as new at its end, or true for all that it stops. Default: none."""


class Tank(Section):
    """A buffer, whose level moves between events."""

    capacity: Number | None = None
    """Its greatest level."""
    start: Number | None = None
    """Its level at time 0. Default: full."""
    rate: Number | None = None
    """A state expression for the net inflow."""


class System(Section):
    """What makes the system up."""

    up: Text | None = None
    """The condition under which it is up. It may be left out if there is only one unit."""
    when_down: WhenDown | None = None
    """How good units age while the system is down. Default: "run"."""
    read: Annotated[Any, *word("event", "instant")] | None = None
    """Whether the system is read after each "event" (the default), or once an "instant"."""
    output: Number | None = None
    """A state expression for what it can deliver."""
    demand: Number | None = None
    """A state expression for what is asked of it."""


class Run(Section):
    """Settings for simulation. A flag or a keyword argument overrides them."""

    measures: Names | None = None
    """The measures to report."""
    replications: Number | None = None
    """Exactly this many runs for each kind of measure."""
    precision: Number | None = None
    """The half-width to reach, as a share of the estimate."""
    budget: Number | None = None
    """The most events to spend."""
    confidence: Number | None = None
    """The level of the intervals."""
    seed: Number | None = None
    """The seed of all random numbers."""
