"""The search through a model's states, breadth first."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simrel.baselines.graph import MEMORYLESS, OVERLAP, StateGraph, Timer
from simrel.baselines.outcome import Budget, Flags, Floats, Ints, NotCovered, TooLarge
from simrel.baselines.statespace.clocks import AGED, GENERAL, NEW, PHASED, Reading, Tags, phases_of
from simrel.baselines.statespace.firing import MOST_BYTES, TIES, Firing, Paths, entries_of
from simrel.baselines.statespace.identity import Keys, mix
from simrel.engines.compiled.image import Memory
from simrel.engines.compiled.symbolic import Stepper
from simrel.engines.plan import Plan, Probe
from simrel.errors import InputError
from simrel.model.system import Graph, Imperfect, Part, System
from simrel.model.terms import SYSTEM, Counted, Expr, Failures

MOST_STATES = 500_000
_BATCH_BYTES = 4_000_000


def explore(
    system: System,
    values: Sequence[Expr],
    counts: Sequence[Counted],
    budget: Budget,
    until_failure: bool = False,
) -> StateGraph:
    """The graph, with these expressions' values in each state and these counts on each step.

    With ``until_failure`` the first system failure leads to the last state, which is final.
    """
    size = sum(part.count for part in system.parts) + sum(crew.size for crew in system.crews)
    size += sum(shelf.stock for shelf in system.shelves if shelf.lead_time is not None)
    system = replace(system, parts=tuple(map(_finite, system.parts)))
    budget.spend(3000 + 60 * size + 100 * len(system.parts), f"a model of {size:,} units and repairmen")
    probes = [Probe("value", expr) for expr in (*values, SYSTEM)]
    probes += [Probe("count", counted) for counted in (*counts, Failures())]
    plan = Plan(system, tuple(probes))
    try:
        stepper = Stepper(plan)
        if not any(phases_of(timing.law) for timing in plan.timings):
            return _Search(Firing(stepper, False, budget), until_failure).run()
        try:
            return _Search(Firing(stepper, True, budget.share(0.8)), until_failure).run()
        except TooLarge as refusal:
            # Many phases may be too many states, where the same laws taken whole are not.
            try:
                return _Search(Firing(stepper, False, budget), until_failure).run()
            except NotCovered:
                raise refusal from None
    except InputError as error:
        raise NotCovered(str(error)) from None


def _finite(part: Part) -> Part:
    """The component, if its repairs leave it in one of finitely many conditions."""
    kind = part.kind
    if isinstance(kind, Graph):
        if any(len(edge.targets) > 255 for edge in kind.edges):
            raise NotCovered(f"a transition of {part.name} has more than 255 targets")
        return part
    repair = kind.after_repair
    if repair and repair.kijima:
        if any(law is not None and law.rate is None for law in (kind.life, kind.standby_life)):
            raise NotCovered(f"{part.name} keeps some of its age after a repair")
        return replace(part, kind=replace(kind, after_repair=Imperfect()))
    if repair and repair != Imperfect() and kind.replace_at is None:
        raise NotCovered(f"the times of {part.name} change with every repair, and it is never replaced")
    return part


@dataclass(frozen=True)
class _Front:
    """States whose steps are still to be found."""

    numbers: Ints
    rows: Memory
    tags: Tags
    values: Floats
    units: Keys

    def __getitem__(self, chosen: slice) -> _Front:
        return _Front(*(column[chosen] for column in vars(self).values()))


class _Search:
    """The last value is the system's state and the last count its failures. State 0 is "has failed"."""

    def __init__(self, firing: Firing, until_failure: bool) -> None:
        self._firing, self._clocks, self._until_failure = firing, firing.clocks, until_failure
        self._numbers: dict[int, int] = {0: 0} if until_failure else {}
        self._fronts: deque[_Front] = deque()
        self._waiting = 0
        self._timers: dict[Timer, int] = {}
        self._states: list[tuple[Any, ...]] = []
        self._steps: list[tuple[Any, ...]] = []

    def run(self) -> StateGraph:
        firing = self._firing
        first, *arrival = firing.arrive(firing.start())
        if self._until_failure:
            self._states.append((0 * first.values[:1], np.zeros(1, int), np.zeros(1, int)))
        failed = (first.values[:, -1] == 0) | (first.counts[:, -1] > 0)
        starts = self._register(first, *arrival, failed)
        none = first[:0]
        self._steps.append(
            (none.origins,) * 2
            + (none.weights, none.origins, none.origins > 0, none.counts, none.origins, none.instants)
        )
        batch = max(1, _BATCH_BYTES // (firing.image.size * 8))
        while self._fronts:
            parts = [self._fronts.popleft()]
            while self._fronts and sum(len(part.numbers) for part in (*parts, self._fronts[0])) <= batch:
                parts.append(self._fronts.popleft())
            front = parts[0]
            if len(parts) > 1:
                front = _Front(
                    *map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True))
                )
            for begin in range(0, len(front.numbers), batch):
                self._expand(front[begin : begin + batch])
            self._waiting -= len(front.numbers)
        values, aged, young = map(np.concatenate, zip(*self._states, strict=True))
        sources, targets, weights, timer, steady, counts, owners, instants = map(
            np.concatenate, zip(*self._steps, strict=True)
        )
        graph = StateGraph(
            start=np.bincount(starts, first.weights, len(aged)),
            values=values[:, :-1],
            aged=aged,
            young=young,
            sources=sources,
            targets=targets,
            weights=weights,
            timer=timer,
            steady=steady,
            counts=counts[:, :-1],
            owners=owners,
            instants=instants,
            timers=tuple(self._timers),
            names=firing.names,
            opening=first.weights @ first.counts[:, :-1] if any(first.instants) else None,
        )
        return graph.until(targets == 0, np.arange(graph.size) == 0) if self._until_failure else graph

    def _expand(self, front: _Front) -> None:
        firing, clocks = self._firing, self._clocks
        reading = clocks.read(front.rows)
        # Of the clocks that are alike in alike units, one fires for all.
        rows, running = np.nonzero(reading.speeds)
        ranks = firing.identity.ranks[running]
        marks = front.units[rows, firing.identity.unit_of[running]]
        marks = marks + mix((rows << 42) + (ranks << 20) + front.tags[rows, running])
        _, firsts, several = np.unique(marks, return_index=True, return_counts=True)
        order = np.argsort(firsts)
        firsts, several = firsts[order], several[order]
        if not len(firsts):
            return
        rows, running, ranks = rows[firsts], running[firsts], ranks[firsts]
        laws, speeds, tags = (table[rows, running] for table in (reading.laws, reading.speeds, front.tags))
        general, phased = clocks.kinds[laws] == GENERAL, clocks.kinds[laws] == PHASED
        timer = np.full(len(rows), MEMORYLESS)
        for n in np.flatnonzero(general):
            found = clocks.timer(laws[n], float(speeds[n]), int(ranks[n]))
            timer[n] = self._timers.setdefault(found, len(self._timers))
        rates = (
            np.where(phased, clocks.exits[tags], clocks.rates[laws]) if clocks.phased else clocks.rates[laws]
        )
        chances = np.where(general, 1.0, rates)
        scales = several * np.where(general, 1.0, speeds)
        aged = np.where((reading.kinds == GENERAL) & (reading.speeds > 0), np.int32(AGED), front.tags)

        def paths(origins: Ints, weights: Floats) -> Paths:
            own = rows[origins]
            counts = np.zeros((len(own), self._steps[0][5].shape[1]))
            return Paths(
                front.rows[own],
                aged[own],
                origins,
                weights,
                front.values[own],
                counts,
                np.full(len(own), None),
            )

        firing.what = f"a state space of more than {len(self._numbers):,} states"
        fired, sharp = np.flatnonzero(chances), clocks.has_atoms[laws]
        outcomes = [firing.fire(paths(fired, chances[fired]), running[fired], sharp)]
        if phased.any():
            places, phases, rates = entries_of(clocks.moves, tags[phased])
            firing.book(len(places))
            moved = paths(np.flatnonzero(phased)[places], rates)
            moved.tags[np.arange(len(places)), running[moved.origins]] = phases
            outcomes.append(moved)
        done, after, *keys = firing.arrive(Paths.joined(outcomes))
        origins, before = done.origins, rows[done.origins]
        steady = np.ones(len(done), dtype=bool)
        if clocks.general:
            steady = ((done.tags != AGED) | (after.speeds == reading.speeds[before])).all(axis=1)
            self._check_ties(front, reading, done, before, running[origins], sharp[origins])
        targets = self._register(done, after, *keys, done.counts[:, -1] > 0)
        weights, owners = done.weights * scales[origins], firing.owners[running[origins]]
        steps = (
            front.numbers[before],
            targets,
            weights,
            timer[origins],
            steady,
            done.counts,
            owners,
            done.instants,
        )
        self._steps.append(steps)

    def _check_ties(
        self, front: _Front, reading: Reading, done: Paths, before: Ints, fired: Ints, sharp: Flags
    ) -> None:
        """A job that ends at the instant of another event is not taken from its repairman, as ours would be."""
        if not sharp.any():
            return
        old, new = (self._firing.image.view(rows, "clocks") for rows in (front.rows, done.rows))
        tied = (self._clocks.has_atoms[reading.laws] & (reading.speeds > 0))[before] & sharp[:, None]
        tied[np.arange(len(fired)), fired] = False
        same_job = (new["requested"] != 0) & (new["request"] == old["request"][before])
        if (tied & same_job & (done.tags == NEW)).any():
            raise NotCovered(TIES)

    def _register(self, paths: Paths, reading: Reading, keys: Keys, units: Keys, failed: Flags) -> Ints:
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
        if len(numbers) > MOST_STATES or self._waiting * self._firing.image.size > MOST_BYTES:
            raise TooLarge(f"a state space of more than {known:,} states is past the limit on memory")
        tags, running, kinds = paths.tags[new], reading.speeds[new] > 0, reading.kinds[new]
        aged = (tags == AGED).sum(axis=1)
        young = (running & (kinds == GENERAL) & (tags == NEW)).sum(axis=1)
        # The one kind of overlap that can be solved is a pair of clocks with nothing else going on.
        if (overlap := (aged * young > 0) & ((aged + young > 2) | (running.sum(axis=1) != 2))).any():
            row = np.argmax(overlap)
            clocks = np.flatnonzero((tags[row] == AGED) | (running[row] & (kinds[row] == GENERAL)))
            raise NotCovered(f"{OVERLAP} ({self._listed(clocks)})")
        self._states.append((paths.values[new], aged, young))
        self._fronts.append(_Front(fresh, paths.rows[new], tags, paths.values[new], units[new]))
        return found

    def _listed(self, clocks: Ints) -> str:
        labels = [self._firing.image.labels[c] for c in clocks]
        return ", ".join(list(dict.fromkeys(f"{owner}: {purpose}" for owner, _, purpose in labels))[:3])
