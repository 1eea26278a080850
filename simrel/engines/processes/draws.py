"""The random streams of one history, as objects that remember how far they have been read."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from math import inf
from typing import TYPE_CHECKING

from simrel.engines import streams
from simrel.engines.interface import Fault
from simrel.engines.plan import Plan
from simrel.model.expressions.laws import StateLaw
from simrel.model.expressions.terms import ONE

if TYPE_CHECKING:
    from simrel.engines.processes.agenda import Clock, Owner, Speed
    from simrel.engines.processes.plant import Plant

_salt = lru_cache(maxsize=1024)(streams.salt)  # each history asks for the same ones


class Laws:
    """The samplers of a plan's timings, which all its histories share."""

    def __init__(self, plan: Plan) -> None:
        self.numbers = {(timing.owner, timing.purpose): n for n, timing in enumerate(plan.timings)}
        self.samplers = list(map(plan.sampler, plan.timings))
        self.laws = [timing.law for timing in plan.timings]
        self.memoryless = [timing.law.rate is not None for timing in plan.timings]


class Streams:
    """Hands out the streams of one replication, and counts the draws of each timing."""

    def __init__(self, laws: Laws, replication_key: int, plant: Plant) -> None:
        self.laws, self.plant = laws, plant
        self.key = replication_key
        self.draws = [0] * len(laws.samplers)


class Stream:
    """One owner's random bits for one purpose."""

    def __init__(self, source: Streams, owner: Owner, purpose: str) -> None:
        self._at = streams.mix(source.key ^ _salt(owner.name, purpose, owner.number))

    def bits(self) -> int:
        """The next of ``streams.bits``."""
        self._at = at = (self._at + streams.GAMMA) & streams.MASK
        return streams.mix(at)


class Chances(Stream):
    """A stream of uniform numbers."""

    def uniform(self) -> float:
        return streams.uniform(self.bits())

    def happens(self, chance: float) -> bool:
        """An outcome that is not in doubt takes no number."""
        return self.uniform() < chance if 0 < chance < 1 else chance >= 1

    def choose(self, chances: Sequence[float]) -> int | None:
        """The place of one outcome, or None if these are no chances."""
        if not abs(sum(chances) - 1) < 1e-9 or min(chances) < -1e-9:
            return None
        possible = [n for n, chance in enumerate(chances) if chance > 1e-15]
        u = self.uniform() if len(possible) > 1 else 0.0
        return next((n for n in possible if (u := u - chances[n]) < 0), possible[-1])


class Times(Stream):
    """A stream of draws from one law."""

    def __init__(self, source: Streams, owner: Owner, purpose: str) -> None:
        super().__init__(source, owner, purpose)
        self._draws = source.draws
        self._timing = timing = source.laws.numbers[owner.name, purpose]
        self._sampler = source.laws.samplers[timing]
        self.memoryless = source.laws.memoryless[timing]
        self._law, self._plant, self._name = source.laws.laws[timing], source.plant, owner.name
        self.reads_state = isinstance(self._law, StateLaw)
        self._followers: set[Clock] = set()

    def speed_for(self, clock: Clock) -> Speed | None:
        """What a law that reads the state multiplies the speed of this clock by."""
        assert isinstance(self._law, StateLaw)
        if self._law.speed == ONE:
            return None
        plant, cell = self._plant, self._plant.readings.graph.cell(self._law.speed)
        if clock not in self._followers:
            self._followers.add(clock)
            plant.readings.watch(cell, lambda: plant.agenda.unpaced.append(clock))
        return lambda: plant.not_negative(plant.readings.values[cell], Fault.RATE, self._name)

    def draw(self, factor: float = 1.0, age: float = 0.0) -> float:
        """A fresh time, given survival to ``age`` and scaled by ``factor``."""
        self._draws[self._timing] += 1
        if isinstance(self._law, StateLaw):
            factor *= self._plant.not_negative(self._plant.value(self._law.factor), Fault.TIME, self._name)
        bits = self.bits()
        time = self._sampler.draw_aged(bits, age) if age else self._sampler.draw(bits)
        return time * factor if factor != 1.0 and 0 < time < inf else time
