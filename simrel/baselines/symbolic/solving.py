"""Closed forms by the elimination of states, one at a time, with no fractions inside a row."""

from __future__ import annotations

import time
from collections import defaultdict
from functools import reduce
from typing import Any

import numpy as np

from simrel.baselines.chains import closed_classes
from simrel.baselines.graph import MEMORYLESS
from simrel.baselines.outcome import NotCovered
from simrel.baselines.symbolic.chain import SymbolicChain
from simrel.baselines.symbolic.rational import Polynomial, Ratio
from simrel.model.expressions.arithmetic import describe
from simrel.model.expressions.terms import MTTFF, ONE, SYSTEM, UNFAILED, Counted, Expr, Quantity, Subject

MOST_PRODUCTS, MOST_TERMS, MOST_SECONDS = 1e10, 200_000, 120.0
TOO_LARGE = (
    f"it would have over {MOST_TERMS:,} terms, or take over {MOST_SECONDS:.0f} s; fix some parameters, by "
    "writing their numbers in the scenario or with --set"
)
START, END, EARNED, TIME = -1, -2, "earned", "time"
Row = dict[Any, Ratio]  # by the next state, or by what is earned on the way to it


class Solver:
    """Gives the quantities of one chain."""

    def __init__(self, chain: SymbolicChain) -> None:
        self.chain, self.graph, self.field = chain, chain.graph, chain.field
        self._deadline, self._known = time.monotonic() + MOST_SECONDS, dict[Quantity, Ratio]()
        self._steps: dict[int, list[int]] = defaultdict(list)
        for step, source in enumerate(self.graph.sources.tolist()):
            self._steps[source].append(step)
        if self.graph.opening is not None:
            raise NotCovered("events happen at time 0")

    def formula(self, formula: Expr) -> Ratio:
        return self.chain.evaluate(formula, self.quantity)

    def quantity(self, quantity: Quantity) -> Ratio:
        if quantity not in self._known:
            self._known[quantity] = self._solved(quantity)
        return self._known[quantity]

    def _solved(self, quantity: Quantity) -> Ratio:
        subject, field = quantity.subject, self.field
        if quantity.kind == "long_run":
            return self._long_run(self._rows(subject, field.zero, False))
        if quantity.kind != "transform" and quantity != MTTFF:
            raise NotCovered(
                f"{describe(quantity, 60)} is no rational function; there are closed forms of long-run "
                "measures, `mttff`, and transforms such as `transform(availability, s)`"
            )
        s = field.zero if quantity == MTTFF else self.chain.constant(quantity.argument)
        last = self._eliminate(
            self._rows(ONE if subject == UNFAILED else subject, s, subject == UNFAILED), {START}
        )[START]
        total = last.get(EARNED, field.zero) / last.get(END, field.zero)
        return total / s if isinstance(subject, Counted) else total

    def _long_run(self, rows: dict[int, Row]) -> Ratio:
        """In each closed class, what a cycle earns over its length."""
        graph, zero = self.graph, self.field.zero
        classes = closed_classes(graph.matrix(np.ones(len(graph.sources))), np.zeros(graph.size))
        homes = {
            int(classes[state]): state for state in sorted(rows, reverse=True) if state >= 0 <= classes[state]
        }
        if len(homes) == 1:
            rows = {state: row for state, row in rows.items() if state >= 0 <= classes[state]}
        left = self._eliminate(rows, {START, *homes.values()})
        means = [left[home].get(EARNED, zero) / left[home][TIME] for home in homes.values()]
        if len(homes) == 1:
            return means[0]
        chances = [left[START].get(home, zero) for home in homes.values()]
        return sum(map(Ratio.__mul__, chances, means), zero) / sum(chances, zero)

    def _rows(self, subject: Subject, discount: Ratio, until_failure: bool) -> dict[int, Row]:
        """For each state in which all clocks are new: where it leads, and what is earned before that."""
        chain, graph, field = self.chain, self.graph, self.field
        counts = (
            graph.counts[:, chain.generic.counted.index(subject)] if isinstance(subject, Counted) else None
        )
        values = None if isinstance(subject, Counted) else chain.in_states(subject)
        targets = np.where(until_failure & (graph.counts[:, 0] > 0), END, graph.targets).tolist()
        down = graph.values[:, chain.generic.leaves.index(SYSTEM)] == 0
        rows: dict[int, Row] = {START: defaultdict(lambda: field.zero)}
        for state in np.flatnonzero(graph.start).tolist():
            rows[START][END if until_failure and down[state] else state] += chain.start[state]
        waiting = list(rows[START])
        while waiting:
            if (fresh := waiting.pop()) in rows or fresh == END:
                continue
            row = rows[fresh] = defaultdict(lambda: field.zero)
            for state, (stay, ends) in self._period(fresh, discount, targets).items():
                row[TIME] += stay
                row[END] += stay * discount
                row[EARNED] += stay * values[state] if values else field.zero
                for step in self._steps[state]:
                    taken = chain.weights[step] * (stay if graph.timer[step] == MEMORYLESS else ends)
                    row[EARNED] += field.zero if counts is None else taken * field.number(counts[step])
                    if targets[step] == END or not graph.aged[targets[step]]:
                        row[targets[step]] += taken
                        waiting.append(targets[step])
        return rows

    def _period(self, fresh: int, discount: Ratio, targets: list[int]) -> dict[int, tuple[Ratio, Ratio]]:
        """The time in each state until the general time that begins here ends, and the chance to end there.

        Meanwhile the chance of each state is a sum of exponentials, of which the law's transform takes the
        mean. Without such a time, any scale will do.
        """
        chain, graph, field = self.chain, self.graph, self.field
        if not (timers := self._timers(fresh)):
            return {fresh: (field.one, field.zero)}
        sources: dict[int, list[int]] = defaultdict(list, {fresh: []})
        for state in (queue := [fresh]):
            steps = self._steps[state]
            onward = [step for step in steps if targets[step] != END and graph.aged[targets[step]]]
            plain = all(graph.timer[step] == MEMORYLESS and graph.steady[step] for step in onward)
            alone = graph.aged[state] + graph.young[state] == 1 and self._timers(state) == timers
            if not (plain and alone and graph.timers[min(timers)].speed == 1):
                raise NotCovered(
                    "a time that is not exponential runs beside another, or pauses, or changes its speed"
                )
            for step in onward:
                queue += [targets[step]] * (targets[step] not in sources)
                sources[targets[step]].append(step)
        sums: dict[int, dict[Ratio, Ratio]] = {}  # for each state: the factor of each exp(−rate t)

        def exponentials(state: int, above: tuple[int, ...]) -> dict[Ratio, Ratio]:
            if state in above:
                raise NotCovered(
                    "the system can come back to a state while a time that is not exponential runs"
                )
            if state not in sums:
                own = sum(
                    (chain.weights[step] for step in self._steps[state] if graph.timer[step] == MEMORYLESS),
                    discount,
                )
                terms: dict[Ratio, Ratio] = defaultdict(
                    lambda: field.zero, {own: field.one if state == fresh else field.zero}
                )
                for step in sources[state]:
                    for rate, factor in exponentials(int(graph.sources[step]), (*above, state)).items():
                        if rate == own:
                            raise NotCovered(
                                "successive states are left at one rate, so it takes a transform's derivative"
                            )
                        part = factor * chain.weights[step] / (own - rate)
                        terms[rate], terms[own] = terms[rate] + part, terms[own] - part
                sums[state] = terms
            return sums[state]

        found = {}
        for state in sources:
            stay = ends = field.zero
            for rate, factor in exponentials(state, ()).items():
                transform = chain.transform(min(timers), rate)
                stay += factor * (
                    (field.one - transform) / rate if rate else chain.transform(min(timers), None)
                )
                ends += factor * transform
            found[state] = stay, ends
        return found

    def _timers(self, state: int) -> set[int]:
        return {int(self.graph.timer[step]) for step in self._steps[state]} - {MEMORYLESS}

    def _eliminate(self, given: dict[int, Row], kept: set[int]) -> dict[int, Row]:
        """The rows of the states that are kept, each up to a factor, once the others are passed through."""
        rows = {state: _without_fractions(row, state) for state, row in given.items()}
        while others := rows.keys() - kept:
            into: dict[int, list[int]] = {state: [] for state in others}
            for state, row in rows.items():
                for target in others.intersection(row):
                    into[target].append(state)
            sizes = {state: sum(map(len, row.values())) for state, row in rows.items()}
            gone = min(
                others,
                key=lambda state: (sizes[state] * sum(sizes[source] for source in into[state]), -state),
            )
            through = rows.pop(gone)
            leaving = [weight for target, weight in through.items() if isinstance(target, int)]
            if not leaving:
                raise NotCovered("it is infinite: the system may never fail")
            outflow = sum(leaving[1:], leaving[0])
            for source in into[gone]:
                row = rows[source]
                if sizes[source] * sizes[gone] > MOST_PRODUCTS or time.monotonic() > self._deadline:
                    raise NotCovered(TOO_LARGE)
                common = (share := row.pop(gone)).gcd(outflow)
                share, scale = share / common, outflow / common
                new = {
                    key: row.get(key, 0) * scale + through.get(key, 0) * share
                    for key in {**row, **through}
                    if key != source
                }
                rows[source] = new = _reduced(new)
                if max(map(len, new.values()), default=0) > MOST_TERMS:
                    raise NotCovered(TOO_LARGE)
        return {
            state: {key: self.field.whole(own) for key, own in row.items()} for state, row in rows.items()
        }


def _without_fractions(row: Row, state: int) -> dict[Any, Polynomial]:
    """A step to the same state only scales the rest."""
    common = reduce(lambda a, b: a * (b / a.gcd(b)), (own.bottom for own in row.values()))
    return _reduced({key: own.top * (common / own.bottom) for key, own in row.items() if key != state})


def _reduced(row: dict[Any, Polynomial]) -> dict[Any, Polynomial]:
    row = {key: own for key, own in row.items() if not own.is_zero()}
    common = None
    for own in sorted(row.values(), key=len):
        if (common := own if common is None else common.gcd(own)).is_one():
            return row
    return {key: own / common for key, own in row.items()}
