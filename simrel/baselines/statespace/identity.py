"""When two of the engine's states are the same state of a chain.

A state's key is a 64-bit hash of all that bears on its future. Alike units enter it as a sum, so that their
numbers do not matter: that is what lumps them. Among a million states a clash has a chance of 3e-8.
"""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simrel.analysis.declarations import CALENDAR, FACTOR, REPAIRS, START, declared
from simrel.baselines.statespace.clocks import Clocks, ClockStates, Tags
from simrel.engines.compiled import layout
from simrel.engines.compiled.image import Memory
from simrel.engines.streams import GAMMA, MULTIPLIERS
from simrel.model.expressions.arithmetic import leaves
from simrel.model.expressions.terms import Counted, Failures, Level
from simrel.model.system import ComponentSpec, Plain, ResolvedSystem

Keys = NDArray[np.uint64]
REMEMBERED = {CALENDAR, FACTOR, REPAIRS, START}  # what a key takes in, of all that a record may remember


def mix(numbers: Any) -> Keys:
    """A step of SplitMix64 and its output function, on arrays."""
    z = np.asarray(numbers).astype(np.uint64) + np.uint64(GAMMA)
    z ^= z >> np.uint64(30)
    z *= np.uint64(MULTIPLIERS[0])
    z ^= z >> np.uint64(27)
    z *= np.uint64(MULTIPLIERS[1])
    z ^= z >> np.uint64(31)
    return z


_FACTORS = (mix(np.arange(16)) | np.uint64(1)).view(np.int64)


def _packed(*fields: Any) -> Any:
    """Several small whole numbers as one."""
    return sum(field * factor for field, factor in zip(fields, _FACTORS, strict=False))


def counts_failures(part: ComponentSpec) -> bool:
    return part.kind.replace_at is not None


def _interchangeable(system: ResolvedSystem, part: ComponentSpec, sharp_times: int) -> bool:
    """Whether its units' numbers never decide between units that differ. ``sharp_times`` have atoms."""
    kind, declarations = part.kind, declared(system)
    by_age, dated = kind.preventive is not None, CALENDAR in declarations.of[part.name].remembers
    struck = (counts_failures(part) or by_age) and any(part.name in own.fails for own in declarations)
    if dated or struck or sharp_times + by_age > 1:
        return False
    if any(part.name in own.numbers for own in declarations):
        bare = Plain(kind.life, kind.repair) == kind if kind.life else False
        if not (
            bare
            and kind.first_times[0].rate is not None
            and FACTOR not in declarations.of[part.name].remembers
        ):
            return False
    group = next((group for group in system.groups if part.name in group.parts), None)
    if group and part.name in declarations.moved and not kind.life:
        return False
    if group is None:
        return True
    if not kind.life:
        works = [edge.work for edge in kind.edges if edge.source in kind.up]
        return len(kind.up) == 1 and all(not work.crews and work.times[0].rate is not None for work in works)
    ageless = all(law is None or law.rate is not None for law in (kind.life, kind.standby_life))
    cold = not part.dormancy and kind.standby_life is None and not group.switch_back
    return (ageless or cold) and not counts_failures(part) and not by_age


class Identity:
    """Gives each of the engine's states its key."""

    def __init__(self, clocks: Clocks) -> None:
        self._clocks = clocks
        image = self._image = clocks.image
        system, fixed = image.plan.system, clocks.fixed
        sharp = Counter(timing.owner for timing in image.plan.timings if len(timing.law.atoms[0]))
        lumped = {part.name: _interchangeable(system, part, sharp[part.name]) for part in system.actors}
        # A clock's rank is the number of the first that is like it.
        firsts: dict[Any, int] = {}
        labels = [(name, 0 if lumped.get(name, True) else index, what) for name, index, what in image.labels]
        self.ranks = np.array([firsts.setdefault(label, c) for c, label in enumerate(labels)], dtype=np.int64)
        self._clock_salts = mix(self.ranks + 2**40).view(np.int64)
        of_part = image.view(image.start, "units")["part"]
        alike = np.array(list(lumped.values()))[of_part]
        self._unit_salts = mix(
            np.where(alike, image.fixed["parts"]["units"][of_part], np.arange(len(of_part))) + 2**41
        )
        self._counting = np.array([counts_failures(part) for part in system.actors])[of_part]
        self._scaled = fixed["scaled"] != 0
        header = image.header(image.start)[0]
        self._variables = slice(header["variables"], header["variables_end"])
        self._elaborate = bool(system.groups or image.fixed["parts"]["elaborate"].any())

        others = np.isin(fixed["action"], (layout.VACATION, layout.LEAD_TIME, layout.SHOCK))
        self.unit_of = np.where(others, len(of_part), fixed["owner"])
        self._by_unit = np.argsort(self.unit_of, kind="stable")
        self._bounds = np.searchsorted(self.unit_of[self._by_unit], np.arange(len(of_part) + 2))

        self._jobs = np.flatnonzero(fixed["queue"] != layout.NONE)
        queues = image.view(image.start, "queues")[fixed["queue"][self._jobs]]
        unsorted = image.view(image.start, "pools")["unsorted"][queues["pool"]] != 0
        # The order of requests counts only among equals in priority whose crews act together.
        self._lines = np.unique(
            np.column_stack([queues["pool"], np.where(unsorted, 0.0, queues["priority"])]),
            axis=0,
            return_inverse=True,
        )[1]
        self._lines = self._lines.ravel()
        self._line_starts = np.searchsorted(np.sort(self._lines), self._lines)
        self._crew_of = np.append(image.view(image.start, "men")["crew"], layout.NONE)
        relieved = {crew.relieves for crew in system.crews}
        gives_back = [
            bool(c.preempt or c.present or c.stop_below > 1 or c.name in relieved) for c in system.crews
        ]
        self._keeps_place = np.array([*gives_back, True])  # by crew; the last stands for none

        def ordered(shelf: str) -> bool:
            users = [part for part in system.parts if shelf in declared(system).of[part.name].shares]
            return len(users) > 1 or any(
                not lumped[part.name] or counts_failures(part) or part.kind.preventive for part in users
            )

        self._ordered_shelves = [n for n, shelf in enumerate(system.shelves) if ordered(shelf.name)]
        subjects = [probe.subject for probe in image.plan.probes]
        levels = [leaf for s in subjects if not isinstance(s, Counted) for leaf in leaves(s)]
        self._asks_outage_cause = any(isinstance(leaf, Level) and leaf.kind == "down_by" for leaf in levels)
        self._asks_last_failed = declared(system).has_stops and any(
            isinstance(s, Failures) and s.cause for s in subjects
        )

    def keys(self, rows: Memory, tags: Tags, reading: ClockStates) -> tuple[Keys, Keys]:
        """Each state's key, and [state, unit] each unit's; the last column is for the clocks of no unit."""
        image = self._image
        codes = _packed(tags, np.where(reading.alive, reading.laws + 2, 0))
        if self._scaled.any():
            codes += np.where(self._scaled & reading.alive, image.view(rows, "clocks")["factor"], 0.0).view(
                np.int64
            )
        if len(self._jobs):
            codes[:, self._jobs] *= self._scaled[self._jobs]
            codes[:, self._jobs] += self._job_codes(rows, tags[:, self._jobs])
        sums = np.zeros((len(rows), codes.shape[1] + 1), np.uint64)
        np.cumsum(mix(codes + self._clock_salts)[:, self._by_unit], axis=1, out=sums[:, 1:])
        own = np.diff(sums[:, self._bounds], axis=1)
        own[:, :-1] = mix(own[:, :-1] + self._unit_codes(rows).view(np.uint64) + self._unit_salts)
        block = image.header(rows)
        shared = [
            block["planned"],
            np.where(block["up"], layout.NONE, block["outage_cause"]) * self._asks_outage_cause,
            block["last_failed"] * self._asks_last_failed,
            image.view(rows, "crews")["on_duty"],
            image.view(rows, "shelves")["stock"],
        ]
        numbers = np.concatenate(shared, axis=1, dtype=np.int64)
        rest = mix(numbers + (np.arange(numbers.shape[1]) << 42))
        # Rounded, so that 0.1 + 0.2 - 0.3 leads back to a state that was seen.
        variables = np.round(image.view(rows, "nodes")["value"][:, self._variables], 12) + 0.0
        values = mix(mix(variables.view(np.int64)) + np.arange(variables.shape[1], dtype=np.uint64))
        return own.sum(axis=1) + rest.sum(axis=1) + values.sum(axis=1), own

    def _job_codes(self, rows: Memory, tags: Tags) -> NDArray[np.int64]:
        clocks = self._image.view(rows, "clocks")
        requested = clocks["requested"][:, self._jobs] != 0
        crews = self._crew_of[clocks["man"][:, self._jobs]]
        in_line = requested & self._keeps_place[crews]
        requests = np.where(in_line, clocks["request"][:, self._jobs], 2**40)
        places = np.empty(requests.shape, np.int64)
        order = np.argsort(requests + (self._lines << 41), axis=1, kind="stable")
        np.put_along_axis(places, order, np.arange(len(self._jobs))[None], axis=1)
        held = (clocks["held_by"][:, self._jobs] + 1) * (tags != 0)
        return _packed(tags, crews + 2, (places - self._line_starts + 1) * in_line, held) * requested

    def _unit_codes(self, rows: Memory) -> NDArray[np.int64]:
        units = self._image.view(rows, "units")
        if not self._elaborate:
            return _packed(units["state"])
        places = np.zeros(units.shape, np.int64)
        for shelf in self._ordered_shelves:
            states, waiting = np.arange(len(rows)), self._image.view(rows, "shelves")["head"][:, shelf]
            place = 0
            while (more := waiting != layout.NONE).any():
                states, waiting, place = states[more], waiting[more], place + 1
                places[states, waiting] = place
                waiting = units["next_in_line"][states, waiting]
        flags = [units[name] for name in ("serving", "incoming", "hidden", "testing", "serviced", "overdue")]
        return _packed(units["state"], units["failures"] * self._counting, places, units["waits_at"], *flags)
