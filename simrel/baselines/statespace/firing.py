"""Firing clocks in many states at once, through every chance and every event that takes no time."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from simrel.baselines.arrays import Columns, Floats, Ints, entries_of
from simrel.baselines.budget import Budget
from simrel.baselines.graph import causes
from simrel.baselines.outcome import LOOP, NotCovered
from simrel.baselines.statespace.clocks import NEW, PHASED, Clocks, ClockStates, Tags
from simrel.baselines.statespace.identity import Identity, Keys, mix
from simrel.engines.compiled import layout
from simrel.engines.compiled.image import Memory
from simrel.engines.compiled.symbolic import Stepper

TIES = "several fixed times can end at one instant, in an order that matters"
_MOST_BYTES = {True: 150_000_000, False: 800_000_000}  # of states in hand, for a quick look and otherwise
_LONGEST_BURST = 300


@dataclass(frozen=True)
class Paths(Columns):
    """Steps under way. ``origins`` says which clock each comes from, and ``weights`` how likely it is."""

    rows: Memory
    tags: Tags
    origins: Ints
    weights: Floats
    values: Floats
    counts: Floats
    instants: NDArray[np.object_]  # as in StateGraph


class Firing:
    """The plan's probes are values, then counts. The last of each is for the search alone."""

    def __init__(self, stepper: Stepper, expand_phases: bool, budget: Budget) -> None:
        self.stepper, self.image, self.budget = stepper, stepper.image, budget
        self.clocks = Clocks(self.image, expand_phases)
        self.identity = Identity(self.clocks)
        self.what = "its state space"
        self._values = sum(probe.how == "value" for probe in stepper.plan.probes)
        self.counted = len(stepper.plan.probes) - self._values
        self._row_work = 3 + self.image.size / 1500
        self._scratch = np.empty((0, self.image.size), np.uint8)
        # Where chance has no say an event is never tried again, so its state need not be kept.
        self._certain = (
            bool(np.isin(self.image.fixed["outcomes"]["chance"], (0.0, 1.0)).all())
            and not stepper.plan.declared.has_chances
        )
        places = {name: n for n, name in enumerate(causes(stepper.plan.system))}
        self.owners = np.array([places.get(name, -1) for name, _, _ in self.image.labels], dtype=np.int64)
        shocks = np.flatnonzero(self.clocks.fixed["action"] == layout.SHOCK)
        self._doubtful = {
            int(c): row for c, row in zip(shocks, self.image.fixed["shocks"], strict=True) if row["doubtful"]
        }

    def copies(self, rows: Memory, chosen: Ints) -> Memory:
        """These rows, in memory that the next call uses again: fresh pages cost more than the events do."""
        if len(self._scratch) < len(chosen):
            self._scratch = np.empty((len(chosen), self.image.size), np.uint8)
        return np.take(rows, chosen, axis=0, out=self._scratch[: len(chosen)], mode="clip")

    def hold(self, rows: int) -> None:
        if rows * self.image.size > _MOST_BYTES[self.budget.quick]:
            self.budget.refuse(self.what)

    def foresee(self, rows: float) -> None:
        if rows * self._row_work > self.budget.left:
            self.budget.refuse(self.what)

    def book(self, rows: int) -> None:
        self.hold(4 * rows)  # they are copied on their way
        self.budget.spend(600 + rows * self._row_work, self.what)

    def start(self) -> Paths:
        rows, tags = (
            self.image.start[None, : self.image.size].copy(),
            np.zeros((1, len(self.clocks.fixed)), np.int32),
        )
        paths = Paths(
            rows,
            tags,
            np.zeros(1, np.int64),
            np.ones(1),
            values=np.zeros((1, self._values)),
            counts=np.zeros((1, self.counted)),
            instants=np.full(1, None),
        )
        paths = self._branch(paths, np.array([layout.NONE]))
        return self._settle(paths, np.zeros(1, dtype=bool))

    def fire(self, paths: Paths, clocks: Ints, sharp: NDArray[np.bool_]) -> Paths:
        """``sharp`` says for each origin that its clock's law has atoms."""
        return self._settle(self._branch(paths, clocks), sharp)

    def _settle(self, paths: Paths, sharp: NDArray[np.bool_]) -> Paths:
        settled: list[Paths] = []
        for _ in range(_LONGEST_BURST + 4 * len(self.clocks.fixed)):
            due = self.clocks.due(paths.rows)
            if (due == layout.NONE).all():
                return Paths.joined([*settled, paths])
            settled.append(paths[due == layout.NONE])
            paths, due = paths[due != layout.NONE], due[due != layout.NONE]
            reading = self.clocks.read(paths.rows)
            tied = self.clocks.has_atoms[reading.laws] & sharp[paths.origins, None] & (paths.tags != NEW)
            at_once = self.clocks.may_be_zero[reading.laws]
            if ((tied | at_once) & (reading.speeds > 0)).any():
                raise NotCovered(TIES)
            for n, (values, clock) in enumerate(zip(paths.values, due, strict=True)):
                paths.instants[n] = (*(paths.instants[n] or ()), (values[:-1], int(self.owners[clock])))
            self.budget.spend(5 * len(paths), self.what)
            paths = self._branch(paths, due)
        raise NotCovered(LOOP)

    def _branch(self, paths: Paths, clocks: Ints) -> Paths:
        """One event, in each of the ways that chance can take."""
        picks, scripts, dictated, ways = self._first_scripts(paths, clocks)
        found: list[Paths] = []
        while len(picks):
            self.book(len(picks))
            chosen = paths if len(picks) == len(paths) and not found else paths[picks]
            steps = self.stepper.fire(chosen.rows, clocks[picks], scripts, in_place=self._certain)
            if (missing := steps.choices.max() - scripts.shape[1]) > 0:
                scripts = np.pad(scripts, ((0, 0), (0, missing)))
                continue
            values, counts = np.split(steps.probes, [self._values], axis=1)
            tags = chosen.tags * ~self.clocks.renewed(steps.states) if chosen.tags.any() else chosen.tags
            weights = chosen.weights * steps.chances * ways
            found.append(
                Paths(
                    steps.states,
                    tags,
                    chosen.origins,
                    weights,
                    values,
                    counts=chosen.counts + counts,
                    instants=chosen.instants,
                )
            )
            # Each choice that was left to its first outcome starts a new script for each other outcome.
            places = np.arange(scripts.shape[1])
            others = np.where(
                places >= dictated[:, None], np.maximum(steps.options.astype(int) - 1, 0), 0
            ).ravel()
            parent, place = np.divmod(np.repeat(np.arange(len(others)), others), max(len(places), 1))
            picks, scripts, dictated, ways = picks[parent], scripts[parent], place + 1, ways[parent]
            scripts[np.arange(len(parent)), place] = (
                1 + np.arange(len(parent)) - np.repeat(np.cumsum(others) - others, others)
            )
        return Paths.joined(found) if found else paths

    def _first_scripts(self, paths: Paths, clocks: Ints) -> tuple[Ints, NDArray[np.uint8], Ints, Floats]:
        """The path, script, dictated length and number of ways of each first try.

        A shock's hits on alike units are told apart only by their number.
        """
        struck = np.flatnonzero(np.isin(clocks, list(self._doubtful))) if self._doubtful else np.empty(0, int)
        picks = np.delete(np.arange(len(paths)), struck)
        if not len(struck):
            return (
                picks,
                np.zeros((len(picks), 0), np.uint8),
                np.zeros(len(picks), np.int64),
                np.ones(len(picks)),
            )
        rows = paths.rows[struck]
        _, units = self.identity.keys(rows, paths.tags[struck], self.clocks.read(rows))
        up = self.image.fixed["states"]["up"][self.image.view(rows, "units")["state"]] != 0
        tries: list[tuple[int, NDArray[np.uint8], float]] = []
        for n, pick in enumerate(struck.tolist()):
            shock = self._doubtful[int(clocks[pick])]
            exposed = self.image.fixed["lists"]["value"][shock["hits"] : shock["hits_end"] : 2]
            alike: dict[int, list[int]] = {}
            for place, key in enumerate(units[n, exposed[up[n, exposed]]].tolist()):
                alike.setdefault(key, []).append(place)
            count = math.prod(len(places) + 1 for places in alike.values())
            self.hold(4 * (len(tries) + count))
            self.budget.spend(100 + 20 * count, self.what)
            for hits in itertools.product(*(range(len(places) + 1) for places in alike.values())):
                script, ways = np.ones(sum(map(len, alike.values())), np.uint8), 1.0
                for places, number in zip(alike.values(), hits, strict=True):
                    script[places[:number]] = 0
                    ways *= math.comb(len(places), number)
                tries.append((pick, script, ways))
        lengths = np.array([0] * len(picks) + [len(script) for _, script, _ in tries])
        scripts = np.zeros((len(lengths), lengths.max()), np.uint8)
        for row, (_, script, _) in zip(scripts[len(picks) :], tries, strict=True):
            row[: len(script)] = script
        all_picks = np.append(picks, [pick for pick, _, _ in tries])
        order = np.argsort(all_picks, kind="stable")
        all_ways = np.append(np.ones(len(picks)), [ways for _, _, ways in tries])
        return all_picks[order], scripts[order], lengths[order], all_ways[order]

    def arrive(self, paths: Paths) -> tuple[Paths, ClockStates, Keys, Keys]:
        """Give each phase-type clock that begins to run a phase. Adds the paths' reading and keys."""
        reading = self.clocks.read(paths.rows)
        paths = replace(paths, tags=paths.tags * reading.alive)
        while self.clocks.phased:
            opening = (reading.kinds == PHASED) & (reading.speeds > 0) & (paths.tags == NEW)
            certain = opening & (np.append(np.diff(self.clocks.entries.indptr), 0)[reading.laws] == 1)
            paths.tags[certain] = entries_of(self.clocks.entries, reading.laws[certain])[1]
            opening &= ~certain
            rows = np.flatnonzero(opening.any(axis=1))
            if not len(rows):
                break
            clocks = opening[rows].argmax(axis=1)
            places, phases, chances = entries_of(self.clocks.entries, reading.laws[rows, clocks])
            self.book(len(places) + len(paths))
            branched = paths[rows[places]]
            branched.tags[np.arange(len(places)), clocks[places]] = phases
            branched.weights[:] *= chances
            paths = self._merged(Paths.joined([paths[~opening.any(axis=1)], branched]))
            reading = self.clocks.read(paths.rows)
        return paths, reading, *self.identity.keys(paths.rows, paths.tags, reading)

    def _merged(self, paths: Paths) -> Paths:
        keys = self.identity.keys(paths.rows, paths.tags, self.clocks.read(paths.rows))[0]
        history = np.array([0 if instants is None else id(instants) for instants in paths.instants])
        marks = np.column_stack([keys, mix(paths.origins), mix(history), paths.counts.astype(np.uint64)])
        _, firsts, places = np.unique(marks, axis=0, return_index=True, return_inverse=True)
        return replace(paths[firsts], weights=np.bincount(places.ravel(), paths.weights))
