"""A Markov chain that stands for a model, found by firing the engine's clocks as if each were exponential.

The likeliest states are explored first, and so is any in which a count takes a value that it has not had.
That reaches an empty shelf, or a group with all units down, among many likelier states.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from simrel.analysis.declarations import Timing
from simrel.analysis.times import mean_rate
from simrel.engines.compiled import layout
from simrel.engines.compiled.image import Image, Memory
from simrel.engines.compiled.records import Row
from simrel.engines.compiled.symbolic import Stepper
from simrel.engines.plan import Plan

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
MOST_WAVES, SMALLEST_WAVE = 200, 32
MOST_BYTES = 50_000_000  # of the states that wait, and of those in one burst of events
STEP_BYTES = 5_000_000  # of those that are stepped at once
MOST_CHOICES, MOST_HITS = 6, 10  # of one event that are all tried; beyond that, only how many come out yes
LONGEST_BURST = 50  # of events at one instant, beyond one for each clock


class MeanImage(Image):
    """Every time is drawn as its mean, and nothing ages."""

    def __init__(self, plan: Plan, horizon: float) -> None:
        self.horizon = horizon
        self._renewed = {part.name: part.kind.preventive for part in plan.system.parts}
        super().__init__(plan)
        self.fixed["parts"]["kijima"] = 0

    def _law(self, timing: Timing) -> Row:
        renewal = self._renewed.get(timing.owner) if timing.state else None
        rate = mean_rate(
            timing.law, min(self.horizon, (renewal and (renewal.age or renewal.every)) or math.inf)
        )
        return {"kind": layout.CONSTANT, "shift": 1 / rate if rate else math.inf}


@dataclass(frozen=True)
class Chain:
    """The explored states, the first of which is the start, and the steps between them.

    A step to a state that was not explored is ``lost``. If it restores, it leads back to where its source was
    first reached from. Otherwise it leads nowhere.
    """

    keys: Ints  # as in kernel/signature.py
    values: Floats  # [state, probe]
    sources: Ints
    targets: Ints
    rates: Floats
    counts: Floats  # [step, probe]
    alike: Ints  # of the clock that fires, or NONE
    laws: Ints  # its place among the plan's timings, or NONE
    lost: NDArray[np.bool_]
    shows: NDArray[np.bool_]  # [step, probe]: it restores nothing, and the probe counts it or changes
    kinds: int  # of clock that are not alike


def _joined(pieces: list[Any]) -> Any:
    """Each column of these tuples as one array. NumPy would store single rows joined column by column."""
    return tuple(np.ascontiguousarray(np.concatenate(column)) for column in zip(*pieces, strict=True))


class Exploration:
    """The plan's last probe counts system failures. With ``until_failure`` one leads back to the start."""

    def __init__(self, plan: Plan, horizon: float, until_failure: bool) -> None:
        self.image = image = MeanImage(plan, horizon)
        self.stepper, self.until_failure = Stepper(plan, image), until_failure
        self._counted = np.array([probe.how == "count" for probe in plan.probes])
        clocks = image.view(image.start, "clocks")
        self._alike, self._in_uptime = clocks["alike"].astype(np.int64), clocks["tree"] == layout.UPTIME
        parts = {part.name for part in plan.system.actors}
        self._units = clocks["owner"] * [owner in parts for owner, _, _ in image.labels]
        self._laws = np.append(image.view(image.start, "streams")["law"], layout.NONE)
        self._periods = np.array([self._period(owner, purpose) for owner, _, purpose in image.labels])
        self._numbers: dict[int, int] = {}
        self._values: list[Floats] = []
        self._parents: list[int] = []
        self._waiting: dict[int, Memory] = {}
        self._novel: list[int] = []
        self._features: set[int] = set()
        self._expanded: list[int] = []
        self._steps: list[tuple[Any, ...]] = []
        self.work = 0.0  # bytes of state that were stepped
        first = image.start[None, : image.size]
        _, rows, chances, probes = self._fire(first, np.zeros(1, np.int64), np.array([layout.NONE]))
        if len(rows) == 1:
            self._register(rows, probes, np.zeros(1, np.int64), first)
        elif len(rows):  # a state of its own stands for the start, and is left at once
            self._numbers[0], self._parents, self._expanded = 0, [0], [0]
            self._values.append(probes[[chances.argmax()]])
            sources, none = np.zeros(len(rows), np.int64), np.full(len(rows), layout.NONE)
            soon = 1e6 / min(horizon, plan.span / 2**24) * chances
            self._steps.append(
                (sources, self._register(rows, probes, sources, first), soon, probes, none, none)
            )
            self._end_at_failure(soon.sum(), probes.shape[1])

    def _period(self, owner: str, purpose: str) -> float:
        """Of a clock that has no law."""
        found = [
            period.length
            for period in self.image.plan.declared.of[owner].periods
            if period.purpose == purpose
        ]
        rules = self.image.plan.system.rules
        steps = (
            next((rule.kind.edges[0].steps for rule in rules if rule.name == owner), None) if found else None
        )
        return found[0] / (len(steps.times) if steps else 1) if found else math.inf

    def run(self, states: int, work: float, urgency: Callable[[Chain], Floats]) -> Chain | None:
        """Explore so many states and bytes in all.

        ``urgency`` says how much each step of a chain matters.
        """
        for _ in range(MOST_WAVES):
            each = self.work / len(self._expanded) if self._expanded else 0.0
            room = min(states - len(self._expanded), int((work - self.work) / each) if each else 1)
            if room <= 0 or not self._waiting:
                break
            room = min(room, max(SMALLEST_WAVE, len(self._expanded) // 2), 1 + int(MOST_BYTES / (each or 1)))
            self._novel = [n for n in self._novel if n in self._waiting]
            if len(self._waiting) <= room:
                chosen = list(self._waiting)
            elif self._novel and 2 * len(self._expanded) < states and self.work < 0.8 * work:
                chosen = self._novel[:room]
            else:
                chain, targets = self._chain()
                entries = np.bincount(targets, urgency(chain), len(self._numbers))
                waiting = np.fromiter(self._waiting, np.int64)
                ranked = waiting[np.argsort(-entries[waiting], kind="stable")].tolist()
                chosen = ranked[:room]
                for n in ranked[room + MOST_BYTES // self.image.size :]:
                    del self._waiting[n]
            at_once = 1 + int(STEP_BYTES / (each or 1))
            for first in range(0, len(chosen), at_once):
                self._expand(chosen[first : first + at_once])
        return self._chain()[0] if self._expanded else None

    def _chain(self) -> tuple[Chain, Ints]:
        """The chain so far, and the number under which each step's true target was found."""
        sources, targets, rates, counts, clocks, laws = map(np.concatenate, zip(*self._steps, strict=True))
        places = np.full(len(self._numbers), layout.NONE)
        places[self._expanded] = np.arange(len(self._expanded))
        lost = places[targets] == layout.NONE
        restores = clocks < self.image.header(self.image.start)["n_restoring"]
        instead = np.where(restores, np.array(self._parents)[sources], sources)
        ends = places[sources], places[np.where(lost, instead, targets)]
        # Where only lost steps would lead out of a set of states, they lead to the start.
        _, sets = connected_components(
            sparse.csr_array((rates, ends), (len(self._expanded),) * 2), connection="strong"
        )
        has_exit = np.bincount(sets[ends[0]], sets[ends[0]] != sets[ends[1]], len(sets)) > 0
        ends[1][lost & ~has_exit[sets[ends[0]]] & (sets[ends[0]] != sets[0])] = 0
        values = np.nan_to_num(np.concatenate(self._values)) * ~self._counted
        shows = (counts * self._counted != 0) | (values[sources] != values[targets])
        chain = Chain(
            keys=np.fromiter(self._numbers, np.int64)[self._expanded],
            values=np.concatenate(self._values)[self._expanded] * ~self._counted,
            sources=ends[0],
            targets=ends[1],
            rates=rates,
            counts=counts * self._counted,
            alike=np.append(self._alike, layout.NONE)[clocks],
            laws=laws,
            lost=lost,
            shows=shows & ~restores[:, None],
            kinds=int(self._alike.max(initial=0)) + 1,
        )
        return chain, targets

    def _expand(self, numbers: list[int]) -> None:
        rows = np.stack([self._waiting.pop(n) for n in numbers])
        self._expanded += numbers
        clocks = self.image.view(rows, "clocks")
        runs = (clocks["place"] <= layout.UPTIME) & ~(self._in_uptime & (self.image.header(rows)["up"] == 0))
        with np.errstate(all="ignore"):
            times = np.where(clocks["source"] == layout.NONE, self._periods, clocks["drawn"])
            rates = np.nan_to_num(runs * clocks["speed"] / times, posinf=0.0)
        states, fired = np.nonzero(rates)
        rates = rates[states, fired]
        # One clock stands for all that are alike, as fast, and of units in the same condition.
        units = self.image.view(rows, "units")[states, self._units[fired]]
        conditions = [units[name] for name in ("state", "serving", "failures", "hidden", "overdue")]
        marks = np.column_stack([states, self._alike[fired], rates.view(np.int64), *conditions])
        _, firsts, several = np.unique(marks, axis=0, return_index=True, return_counts=True)
        states, fired, rates = states[firsts], fired[firsts], rates[firsts] * several
        origins, after, chances, probes = self._fire(rows, states, fired)
        states, fired, rates = states[origins], fired[origins], rates[origins] * chances
        sources = np.array(numbers)[states]
        targets = self._register(after, probes, sources, rows, states)
        self._steps.append(
            (sources, targets, rates, probes, fired, self._laws[clocks["source"][states, fired]])
        )
        self._end_at_failure(1e6 * rates.sum(), probes.shape[1])

    def _end_at_failure(self, rate: float, probes: int) -> None:
        if (end := self._numbers.get(layout.AFTER_FAILURE, layout.NONE)) in self._waiting:
            del self._waiting[end]
            self._expanded.append(end)
            self._steps.append(([end], [0], [rate], np.zeros((1, probes)), [layout.NONE], [layout.NONE]))

    def _register(
        self, rows: Memory, probes: Floats, sources: Ints, before: Memory, origins: Any = 0
    ) -> Ints:
        """The number of each row's state. Row n came from the row ``origins[n]`` of ``before``."""
        failed = self.until_failure & (probes[:, -1] > 0)
        keys = np.where(failed, layout.AFTER_FAILURE, self.image.header(rows)["signature"][:, 0])
        numbers, known = self._numbers, len(self._numbers)
        found = np.array([numbers.setdefault(key, len(numbers)) for key in keys.tolist()], np.int64)
        fresh, new = np.unique(found, return_index=True)
        fresh, new = fresh[fresh >= known], new[fresh >= known]
        self._values.append(probes[new])
        self._parents += sources[new].tolist()
        self._waiting.update(
            (n, rows[row].copy()) for n, row in zip(fresh.tolist(), new.tolist(), strict=True)
        )
        now, then = self._counts(rows)[new], self._counts(before)[np.broadcast_to(origins, len(rows))[new]]
        changed, columns = np.nonzero(now != then)
        for n, feature in zip(
            fresh[changed].tolist(),
            map(hash, zip(columns.tolist(), now[changed, columns].tolist(), strict=True)),
            strict=True,
        ):
            if feature not in self._features:
                self._features.add(feature)
                self._novel += [n] * (self._novel[-1:] != [n])
        return found

    def _counts(self, rows: Memory) -> Floats:
        """[row, count]: the running sums of all expressions, and the units in each state."""
        states, width = self.image.view(rows, "units")["state"], len(self.image.fixed["states"])
        cells = (states + width * np.arange(len(rows))[:, None]).ravel()
        in_state = np.bincount(cells, minlength=width * len(rows)).reshape(len(rows), width)
        return np.hstack(
            [
                np.round(self.image.view(rows, "nodes")["total"]),
                self.image.view(rows, "shelves")["stock"],
                in_state,
            ]
        )

    def _fire(self, rows: Memory, states: Ints, clocks: Ints) -> tuple[Ints, Memory, Floats, Floats]:
        """Each way in which a clock's firing in ``rows[state]`` can end: origin, state, chance and probes."""
        origins, chances = np.arange(len(states)), np.ones(len(states))
        so_far = np.zeros((len(states), len(self._counted)))
        done = []
        for _ in range(LONGEST_BURST + len(self._alike)):
            picks, rows, own, probes = self._outcomes(rows, states, clocks)
            origins, chances, so_far = (
                origins[picks],
                chances[picks] * own,
                so_far[picks] * self._counted + probes,
            )
            due = self.image.view(rows, "clocks")["place"] == layout.DUE
            more = due.any(axis=1)
            over = ~more if more.any() else slice(None)  # which copies nothing
            done.append((origins[over], rows[over], chances[over], so_far[over]))
            if not more.any() or more.sum() * self.image.size > MOST_BYTES:
                break
            origins, rows, chances, so_far = origins[more], rows[more], chances[more], so_far[more]
            states, clocks = np.arange(len(rows)), due[more].argmax(axis=1)
        return done[0] if len(done) == 1 else _joined(done)

    def _outcomes(self, rows: Memory, states: Ints, clocks: Ints) -> tuple[Ints, Memory, Floats, Floats]:
        """As ``_fire``, for one event."""
        picks, scripts = np.arange(len(states)), np.zeros((len(states), MOST_CHOICES), np.uint8)
        dictated, ways = np.zeros(len(states), np.int64), np.ones(len(states))
        found = [(picks[:0], rows[:0], ways[:0], np.zeros((0, len(self._counted))))]
        while len(picks):
            self.work += len(picks) * self.image.size
            steps = self.stepper.fire(rows[states[picks]], clocks[picks], scripts, in_place=True)
            if len(found) == 1 and not steps.choices.any():
                return picks, steps.states, ways, steps.probes
            many = (steps.choices > MOST_CHOICES) & (dictated == 0)
            kept = ~many & (steps.chances > 0)
            found.append((picks[kept], steps.states[kept], (ways * steps.chances)[kept], steps.probes[kept]))
            # Each choice that was left to its first outcome starts a new script for each other outcome.
            tries: list[tuple[int, list[int], float]] = []
            for row in np.flatnonzero(steps.choices > dictated).tolist():
                pick, choices, script = picks[row], int(steps.choices[row]), scripts[row].tolist()
                if many[row]:
                    hits = {*range(min(choices, MOST_HITS)), choices}
                    tries += [
                        (pick, [0] * n + [1] * (choices - n), math.comb(choices, n)) for n in sorted(hits)
                    ]
                    continue
                for place in range(dictated[row], min(choices, MOST_CHOICES)):
                    tries += [(pick, [*script[:place], n], 1.0) for n in range(1, steps.options[row, place])]
            picks, ways = np.array([t[0] for t in tries], np.int64), np.array([t[2] for t in tries], float)
            dictated = np.array([len(t[1]) for t in tries], np.int64)
            scripts = np.zeros((len(tries), dictated.max(initial=MOST_CHOICES)), np.uint8)
            for script, (_, given, _) in zip(scripts, tries, strict=True):
                script[: len(given)] = given
        return _joined(found)
