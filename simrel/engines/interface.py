"""What an engine offers. Both engines give the same answers to every call here, up to rounding."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from simrel.engines.plan import Plan
from simrel.errors import InputError

EngineName = Literal["compiled", "simpy"]


class Ending(IntEnum):
    """Why a replication or an advance stopped."""

    DONE = 0  # it reached what it was to run until
    IDLE = 1  # nothing more can happen, and the next mark is infinite
    CUT = 2  # its events were spent, or the caller asked to stop
    LOOP = 3  # events follow each other without end at one instant


@dataclass(frozen=True)
class Batch:
    """Replications ``first`` to ``first + count - 1`` of a family, each from the starting state.

    The probes are read at each of the ascending ``marks``, after the events of that instant; the last
    may be infinite. With ``stretch`` a replication first multiplies its marks by −log U, where U is the
    first uniform of the stream STRETCH. A replication ends at the last mark, or sooner: at what ``until``
    names (a system that starts down has failed), in a loop, or when it would need more than ``max_events``
    events. The marks that remain are then read at the time of its last event. A batch ends early after a
    replication that loops or is cut.
    """

    family: int
    first: int
    count: int
    marks: tuple[float, ...] = (float("inf"),)
    stretch: bool = False
    until: Literal["marks", "failure", "regeneration"] = "marks"
    max_events: int = 2**62
    outages: bool = False  # are to be listed


@dataclass(frozen=True)
class Rows:
    """The tallies of a batch, for the replications that were run."""

    values: NDArray[np.float64]  # [replication, mark, probe]; integrals and counts are from time 0
    endings: NDArray[np.uint8]  # [replication]
    events: int
    draws: NDArray[np.int64]  # [timing of the plan]: how often it was drawn
    # [outage that has ended, 3]: its replication's place in the batch, its end and its length
    outages: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 3)))


@dataclass(frozen=True)
class Moment:
    """The state after an event, or at time 0 with ``event`` "start" and no owner.

    ``owner`` and ``index`` (from 0) name the unit, rule, repairman, shelf or shock whose clock fired.
    ``event`` is that clock's purpose without the crew ("life", "repair", "transition 2", "test", "vacation",
    ...), or "test due" or "preventive due". Units and repairmen are listed in the order of declaration.
    """

    time: float
    owner: str
    index: int
    event: str
    states: tuple[str, ...]  # of each unit
    serving: tuple[bool, ...]  # of each unit: in service in a standby group
    repairmen: tuple[int, ...]  # the number of the unit that each works on (rules come last), FREE or AWAY
    stocks: tuple[int, ...]
    up: bool
    failures: int
    outages: int
    variables: tuple[float, ...] = ()
    fired: tuple[str, ...] = ()  # the names of the transitions and rules that fired in it, sorted


FREE = -1
AWAY = -2


class History(Protocol):
    """One replication that can be carried on. It pickles. Where it is paused has no effect on any bit."""

    @property
    def time(self) -> float: ...

    @property
    def events(self) -> int: ...

    @property
    def idle(self) -> bool:
        """No clock is running, so the state is final."""

    def advance(self, until: float, max_events: int) -> Ending:
        """Run up to and including the finite time ``until``, for ``max_events`` further events at most."""

    def take(self) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """The probes and the draws of each timing, since the last take."""


class Engine(Protocol):
    """A plan made ready to run. It pickles, and threads may share it.

    A Fault raises InputError.
    """

    plan: Plan

    def replicate(self, batch: Batch, stop: Callable[[], bool] | None = None) -> Rows:
        """Run a batch. ``stop`` is asked about every 50 ms, and a yes cuts the replication in hand."""

    def history(self, family: int, replication: int) -> History: ...

    def moments(self, family: int, replication: int, until: float) -> Iterator[Moment]:
        """The start and every event up to ``until``. Raises InputError at a loop in zero time."""


def loop_error(moment: Moment) -> InputError:
    """``moment`` is the last event that was handled."""
    return InputError(
        f"events follow each other without end at time {moment.time:g}, through {moment.owner}; "
        "give one of the times in that loop a length above 0"
    )


class Fault(IntEnum):
    """What in a model keeps a history from going on."""

    SPEED = 0
    CREW_SPEED = 1
    RATE = 2
    TIME = 3
    CHANCE = 4
    ACTION = 5
    NO_REST = 6


def fault_error(fault: int, time: float, *names: str) -> InputError:
    """``names`` are the components, rules or crews concerned, the one at fault first."""
    name, mend = names[0], "mend the formula for that state, for instance with max(0, ...)"
    if fault == Fault.NO_REST:
        return InputError(
            f"the rules never come to rest at time {time:g}, through {', '.join(dict.fromkeys(names))}; "
            "let each immediate transition turn its own `when` false, and no event lead back to itself at "
            "once"
        )
    return InputError(
        {
            Fault.SPEED: f"components.{name}.speed: it is negative or not a number",
            Fault.CREW_SPEED: f"crews.{name}.speed: it is negative or not a number",
            Fault.RATE: f"{name}: a rate or `speed` is negative or not a number",
            Fault.TIME: f"{name}: a time is negative or not a number",
            Fault.CHANCE: f"{name}: chances lie outside 0 to 1, or do not add up to 1,",
            Fault.ACTION: f"{name}: an action gives a value that is not a number",
        }[Fault(fault)]
        + f" at time {time:g}; {mend}"
    )


def prepare(plan: Plan, name: EngineName = "compiled") -> Engine:
    if name == "simpy":
        from simrel.engines.processes import ProcessEngine

        return ProcessEngine(plan)
    from simrel.engines.compiled import CompiledEngine

    return CompiledEngine(plan)
