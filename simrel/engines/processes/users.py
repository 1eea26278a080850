"""Users' own SimPy processes, and the view of the model that they get."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import simpy

from simrel.engines import streams
from simrel.engines.sampling import sampler
from simrel.errors import InputError
from simrel.model.expressions.arithmetic import nodes
from simrel.model.expressions.scope import Scope
from simrel.model.expressions.terms import Draw, Entries, Expr
from simrel.model.resolve import Resolved
from simrel.model.resolve.transitions import read_action, read_event

if TYPE_CHECKING:
    from simrel.engines.processes.plant import Plant


@dataclass(frozen=True, eq=False)
class Processes:
    """The functions, and the model in which their texts are read."""

    functions: tuple[Callable[..., Any], ...]
    resolved: Resolved


@lru_cache(maxsize=1024)
def _read(resolved: Resolved, reader: Callable[[Scope, str], Any], text: str) -> Any:
    return resolved.read(reader, text)


def _condition(scope: Scope, text: str) -> Expr:
    return scope.as_condition(scope.read_state(text))


class Users:
    """Runs the processes in one history, and wakes them when the model's event is over."""

    def __init__(self, plant: Plant, processes: Processes) -> None:
        self.plant, self.processes = plant, processes
        self.conditions: list[tuple[Expr, simpy.Event]] = []
        self.listeners: dict[Entries, list[simpy.Event]] = defaultdict(list)
        self._heard: list[simpy.Event] = []

    def start(self) -> None:
        for n, function in enumerate(self.processes.functions):
            name = getattr(function, "__name__", "process")
            generator = function(self.plant.env, PlantView(self, name, n))
            if not hasattr(generator, "throw"):
                raise InputError(f"processes: {name} yields nothing; a SimPy process is a generator")
            self.plant.env.process(generator)

    def hear(self, event: Entries) -> None:
        self._heard += self.listeners.pop(event, ())

    def wake(self) -> None:
        due = self._heard + [event for condition, event in self.conditions if self.plant.value(condition)]
        for event in due:
            if not event.triggered:
                event.succeed()
        self._heard, self.conditions = [], [pair for pair in self.conditions if not pair[1].triggered]


class _Uniform:
    """Stands for a stream of the engine, in an action of a user's process."""

    def __init__(self, rng: np.random.Generator, draw: Draw) -> None:
        self._rng, self._draw = rng, draw

    def draw(self) -> float:
        return sampler(self._draw.law).draw(int(self._rng.integers(2**64, dtype=np.uint64)))

    def choose(self, chances: list[float]) -> int | None:
        return int(self._rng.random() >= chances[0]) if 0 <= chances[0] <= 1 else None


class PlantView:
    """What a user's process is given as ``plant``."""

    def __init__(self, users: Users, name: str, number: int) -> None:
        self._users, self._plant, self._name = users, users.plant, name
        self.rng = np.random.default_rng([users.plant.streams.key, streams.salt("", "process", number)])

    def value(self, text: str) -> float:
        """The present value of a state expression."""
        return self._plant.value(_read(self._users.processes.resolved, Scope.read_state, text))

    def until(self, text: str) -> simpy.Event:
        """An event for when this condition holds, which may be now."""
        event = self._plant.env.event()
        self._users.conditions.append((_read(self._users.processes.resolved, _condition, text), event))
        self._users.wake()
        return event

    def on(self, text: str) -> simpy.Event:
        """An event for the next firing of this name, or the next entry into this state."""
        event = self._plant.env.event()
        for entries in _read(self._users.processes.resolved, read_event, text):
            self._users.listeners[entries].append(event)
        return event

    def do(self, *texts: str) -> None:
        """Do these actions, as one event."""
        actions = [_read(self._users.processes.resolved, read_action, text) for text in texts]
        leaves = (leaf for action in actions if action.value for leaf in nodes(action.value))
        draws = {leaf: _Uniform(self.rng, leaf) for leaf in leaves if isinstance(leaf, Draw)}
        self._plant.do(actions, self._name, draws)
