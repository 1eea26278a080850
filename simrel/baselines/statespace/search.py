"""The search through a model's states, breadth first."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from simrel.baselines.arrays import Columns, Flags, Floats, Ints, entries_of
from simrel.baselines.graph import MEMORYLESS, StateGraph, Timer
from simrel.baselines.outcome import OVERLAP, NotCovered, TooLarge
from simrel.baselines.statespace.clocks import AGED, GENERAL, NEW, PHASED, ClockStates, Tags
from simrel.baselines.statespace.firing import TIES, Firing, Paths
from simrel.baselines.statespace.identity import Keys, mix
from simrel.baselines.statespace.labels import Details, details
from simrel.engines.compiled.image import Memory

MOST_STATES = 500_000
MOST_VALUES = 1_000  # of one variable
_BATCH_BYTES = 3_000_000  # fits a cache; a batch of very large states takes more, to spread its fixed cost


@dataclass(frozen=True)
class _Front(Columns):
    """States whose steps are still to be found."""

    numbers: Ints
    rows: Memory
    tags: Tags
    values: Floats
    units: Keys


@dataclass(frozen=True)
class _Running(Columns):
    """Clocks that run in a front's states. Each stands for all that are like it in its state."""

    states: Ints
    clocks: Ints
    laws: Ints
    tags: Tags
    timer: Ints
    scales: Floats


class Search:
    """The last value says that the system has not failed, and the last count is of its failures.

    With ``until_failure``, state 0 is that the system has failed.
    """

    def __init__(self, firing: Firing, until_failure: bool, labelled: bool = False) -> None:
        self._labelled, self._details = labelled, list[Details]()
        self._firing, self._clocks, self._until_failure = firing, firing.clocks, until_failure
        self._numbers: dict[int, int] = {0: 0} if until_failure else {}
        self._fronts: deque[_Front] = deque()
        self._batch = max(
            1, _BATCH_BYTES // firing.image.size, min(32, 4 * _BATCH_BYTES // firing.image.size)
        )
        self._waiting = self._expanded = self._fired = 0
        self._seen: dict[str, set[float]] = {}
        self._timers: dict[Timer, int] = {}
        self._states: list[dict[str, Any]] = []
        self._steps: list[dict[str, Any]] = []

    def run(self) -> StateGraph:
        firing = self._firing
        first, reading, keys, units = firing.arrive(firing.start())
        if self._until_failure:
            self._note_states(0 * first.values[:1], np.zeros(1, int), np.zeros(1, int))
        starts = self._register(first, reading, keys, units, first.values[:, -1] == 0)
        none = np.zeros(0, np.int64)
        self._note_steps(first[:0], none, none, none, none, none > 0, np.zeros(0))
        while self._fronts:
            self._expand(self._next_front())
        columns = {
            name: np.concatenate([part[name] for part in parts])
            for parts in (self._states, self._steps)
            for name in parts[0]
        }
        graph = StateGraph(
            start=np.bincount(starts, first.weights, len(self._numbers)),
            details=tuple(self._details),
            timers=tuple(self._timers),
            opening=first.weights @ first.counts[:, :-1] if any(first.instants) else None,
            **columns,
        )
        return graph.until(graph.targets == 0, np.arange(graph.size) == 0) if self._until_failure else graph

    def _note_states(self, values: Floats, aged: Ints, young: Ints) -> None:
        self._states.append({"values": values[:, :-1], "aged": aged, "young": young})

    def _note_steps(
        self,
        done: Paths,
        sources: Ints,
        targets: Ints,
        clocks: Ints,
        timer: Ints,
        steady: Flags,
        scales: Floats,
    ) -> None:
        found: dict[str, Any] = {
            "sources": sources,
            "targets": targets,
            "weights": done.weights * scales,
            "timer": timer,
        }
        found |= {"steady": steady, "counts": done.counts[:, :-1], "instants": done.instants}
        self._steps.append(found | {"owners": self._firing.owners[clocks]})

    def _next_front(self) -> _Front:
        parts = [self._fronts.popleft()]
        size = len(parts[0])
        while self._fronts and (size := size + len(self._fronts[0])) <= self._batch:
            parts.append(self._fronts.popleft())
        front = _Front.joined(parts)
        self._waiting -= len(front)
        return front

    def _running(self, front: _Front, reading: ClockStates) -> _Running:
        identity = self._firing.identity
        states, clocks = np.nonzero(reading.speeds)
        marks = mix((states << 42) + (identity.ranks[clocks] << 20) + front.tags[states, clocks])
        marks += front.units[states, identity.unit_of[clocks]]
        _, firsts, several = np.unique(marks, return_index=True, return_counts=True)
        order = np.argsort(firsts)
        states, clocks, several = states[firsts[order]], clocks[firsts[order]], several[order]
        at = states, clocks
        laws, speeds, tags = reading.laws[at], reading.speeds[at], front.tags[at]
        general = self._clocks.kinds[laws] == GENERAL
        timer = np.full(len(states), MEMORYLESS)
        for n in np.flatnonzero(general):
            found = self._clocks.timer(laws[n], float(speeds[n]), int(identity.ranks[clocks[n]]))
            timer[n] = self._timers.setdefault(found, len(self._timers))
        return _Running(states, clocks, laws, tags, timer, scales=several * np.where(general, 1.0, speeds))

    def _expand(self, front: _Front) -> None:
        reading = self._clocks.read(front.rows)
        running = self._running(front, reading)
        self._expanded += len(front)
        self._fired += len(running)
        aged = np.where((reading.kinds == GENERAL) & (reading.speeds > 0), np.int32(AGED), front.tags)
        for begin in range(0, len(running), self._batch):
            # The states that wait will each cost about what the others did, so a hopeless search ends early.
            ahead = len(running) - begin + 0.7 * self._waiting * self._fired / self._expanded
            self._firing.what = f"its state space, with {len(self._numbers):,} states found so far,"
            self._firing.foresee(ahead)
            self._follow(front, reading, aged, running[begin : begin + self._batch])

    def _follow(self, front: _Front, reading: ClockStates, aged: Tags, running: _Running) -> None:
        """Find the steps of these clocks. ``aged`` are the front's tags once some time has passed."""
        firing, clocks = self._firing, self._clocks

        def paths(rows: Memory, origins: Ints, weights: Floats) -> Paths:
            own = running.states[origins]
            counts, instants = np.zeros((len(own), firing.counted)), np.full(len(own), None)
            return Paths(
                rows, aged[own], origins, weights, values=front.values[own], counts=counts, instants=instants
            )

        phased, sharp = clocks.kinds[running.laws] == PHASED, clocks.has_atoms[running.laws]
        rates = np.where(running.timer == MEMORYLESS, clocks.rates[running.laws], 1.0)
        outcomes = []
        if phased.any():
            rates[phased] = clocks.exits[running.tags[phased]]
            places, phases, onward = entries_of(clocks.moves, running.tags[phased])
            firing.book(len(places))
            origins = np.flatnonzero(phased)[places]
            moved = paths(front.rows[running.states[origins]], origins, onward)
            moved.tags[np.arange(len(places)), running.clocks[moved.origins]] = phases
            outcomes.append(moved)
        fired = np.flatnonzero(rates)
        rows = firing.copies(front.rows, running.states[fired])
        outcomes.append(firing.fire(paths(rows, fired, rates[fired]), running.clocks[fired], sharp))
        done, after, keys, units = firing.arrive(Paths.joined(outcomes))
        own = running[done.origins]
        steady = np.ones(len(done), dtype=bool)
        if clocks.general:
            steady = ((done.tags != AGED) | (after.speeds == reading.speeds[own.states])).all(axis=1)
            self._check_ties(front, reading, done, own)
        targets = self._register(done, after, keys, units, done.counts[:, -1] > 0)
        self._note_steps(done, front.numbers[own.states], targets, own.clocks, own.timer, steady, own.scales)

    def _check_ties(self, front: _Front, reading: ClockStates, done: Paths, fired: _Running) -> None:
        """A job that ends at the instant of another event stays with its repairman, but here it would not."""
        sharp = self._clocks.has_atoms[fired.laws]
        if not sharp.any():
            return
        old, new = (self._firing.image.view(rows, "clocks") for rows in (front.rows, done.rows))
        tied = (self._clocks.has_atoms[reading.laws] & (reading.speeds > 0))[fired.states] & sharp[:, None]
        tied[np.arange(len(fired)), fired.clocks] = False
        same_job = (new["requested"] != 0) & (new["request"] == old["request"][fired.states])
        if (tied & same_job & (done.tags == NEW)).any():
            raise NotCovered(TIES)

    def _register(self, paths: Paths, reading: ClockStates, keys: Keys, units: Keys, failed: Flags) -> Ints:
        """The number of each path's state. New states join the front."""
        numbers, known = self._numbers, len(self._numbers)
        if self._until_failure:
            keys = keys * ~failed
        found = np.array([numbers.setdefault(key, len(numbers)) for key in keys.tolist()], dtype=np.int64)
        fresh, new = np.unique(found, return_index=True)
        fresh, new = fresh[fresh >= known], new[fresh >= known]
        if not len(new):
            return found
        self._waiting += len(new)
        self._check_variables(paths.rows[new])
        if len(numbers) > MOST_STATES:
            raise TooLarge(f"its state space is past the limit of {MOST_STATES:,} states")
        self._firing.hold(self._waiting)
        tags, running, kinds = paths.tags[new], reading.speeds[new] > 0, reading.kinds[new]
        aged = (tags == AGED).sum(axis=1)
        young = (running & (kinds == GENERAL) & (tags == NEW)).sum(axis=1)
        # The one kind of overlap that can be solved is a pair of clocks with nothing else going on.
        if (overlap := (aged * young > 0) & ((aged + young > 2) | (running.sum(axis=1) != 2))).any():
            row = np.argmax(overlap)
            clocks = np.flatnonzero((tags[row] == AGED) | (running[row] & (kinds[row] == GENERAL)))
            raise NotCovered(f"{OVERLAP} ({self._listed(clocks)})")
        self._note_states(paths.values[new], aged, young)
        self._details += (
            details(self._clocks, paths.rows[new], tags) if self._labelled and known < 5000 else []
        )
        self._fronts.append(_Front(fresh, paths.rows[new], tags, paths.values[new], units[new]))
        return found

    def _check_variables(self, rows: Memory) -> None:
        image = self._firing.image
        first = image.header(image.start)["variables"][0]
        for n, variable in enumerate(image.plan.system.variables):
            seen = self._seen.setdefault(variable.name, set())
            seen.update(image.view(rows, "nodes")["value"][:, first + n].tolist())
            if len(seen) > MOST_VALUES:
                raise NotCovered(
                    f"the variable {variable.name} takes over {MOST_VALUES:,} values, and may grow without "
                    f"bound; cap it, as in `{variable.name} = min({variable.name} + 1, 10)`"
                )

    def _listed(self, clocks: Ints) -> str:
        labels = [self._firing.image.labels[c] for c in clocks]
        return ", ".join(list(dict.fromkeys(f"{owner}: {purpose}" for owner, _, purpose in labels))[:3])
