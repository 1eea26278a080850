"""Whether a sample has met all that matters, and whether its histories have forgotten their start.

A sample cannot show what it has not met. The surrogate chain can, for any rule, but knows only the laws'
means. So each law is asked for the rest: its tail, and how long it remembers that all units began new.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simrel.analysis.reduction import part_of_system, relevant_system, with_short_schedules
from simrel.analysis.static import StaticAnalysis
from simrel.analysis.times import LIGHT_TAIL, LawUse, excess_renewals, label, law_uses, moments, queue_waits
from simrel.estimators.quantities import Doubt, Floats
from simrel.model.expressions.terms import HAS_FAILED, UNFAILED, Counted, Subject
from simrel.simulation.surrogate import Surrogate, stand_in, surrogate

Draws = NDArray[np.int64]
FEWEST_DRAWS = 30  # of a law that the chain has not met
MOST_COMPONENTS, MOST_SUBJECTS = 40, 64  # in the chain
LARGE = 2_000  # components
STATES, WORK = 600, 4e8
CUT_ORDER = 3  # the failures that a rare event is taken to need, where the chain does not tell
START_SHOWS = "the histories are too short for their start to be forgotten"


class SampleAdequacy:
    """Judges samples of some subjects, in runs that last until ``horizon``.

    The sizes of its doubts are per unit of time: of a mean, or of a count.
    """

    def __init__(self, analysis: StaticAnalysis, subjects: Sequence[Subject], horizon: float) -> None:
        self.analysis, self.horizon = analysis, horizon
        self.subjects = list(dict.fromkeys(map(stand_in, subjects)))
        self.until_failure = set(subjects) <= {UNFAILED, HAS_FAILED}
        relevant = self.relevant = analysis.relevant(subjects)
        self.reaches = [reach for name, reach in analysis.reaches.items() if name in relevant]
        self.every_use = law_uses(analysis, relevant, horizon)
        self.uses = [use for use in self.every_use if use.rate > 0 and not self._is_over(use)]
        self._places = np.array([use.place for use in self.uses], dtype=int)
        self._begins = np.array([use.begins for use in self.uses], dtype=bool)
        self._draws, self._rate, self._stay = (
            np.array([getattr(use, name) for use in self.uses], dtype=float)
            for name in ("draws", "rate", "stay")
        )
        waits = queue_waits(analysis, self.uses)
        self._waits = np.minimum([waits[use.timing.owner] for use in self.uses], horizon)
        self._left: tuple[Any, Floats] = None, np.zeros(0)
        self._by_range: dict[tuple[float, float], Subject] = {}
        self._heavy = self._draws > LIGHT_TAIL
        if len(self.reaches) > LARGE:  # now, so that the search's memory is free again for the histories
            self.chain_of(self.subjects[0])

    def _is_over(self, use: LawUse) -> bool:
        """Whether it has no part in the long run, which begins when its unit has left its state for good."""
        reach = self.analysis.reaches.get(use.timing.owner)
        if self.horizon < math.inf or not reach or not reach.transient:
            return False
        return use.timing.state is None or use.timing.state in reach.transient

    @cached_property
    def _chain(self) -> tuple[Surrogate | None, dict[Subject, int], NDArray[np.int64]]:
        """The chain, each subject's column in it, and each use's place among its laws, or -1."""
        analysis, none = self.analysis, np.full(len(self.uses), -1)
        if analysis.declared.unknown or analysis.declared.deterministic:
            return None, {}, none
        subjects: dict[Subject, Subject | None] = {s: s for s in self.subjects[:MOST_SUBJECTS]}
        system = relevant_system(analysis, subjects)
        if len(system.parts) > MOST_COMPONENTS:
            slowest = sorted(self.uses, key=lambda use: -use.stay)
            groups = [group.name for group in system.groups[: MOST_COMPONENTS // 10]]
            first = dict.fromkeys([*groups, *(use.timing.owner for use in slowest)])
            system, translated = part_of_system(
                analysis, list(first)[: 4 * MOST_COMPONENTS], MOST_COMPONENTS // 2
            )
            subjects = {subject: translated(subject) for subject in subjects}
        followed = [subject for subject in dict.fromkeys(subjects.values()) if subject is not None]
        model = None
        if system.parts and followed:
            model = surrogate(
                with_short_schedules(system),
                followed,
                horizon=self.horizon,
                until_failure=self.until_failure,
                states=STATES,
                work=WORK,
            )
        if model is None:
            return None, {}, none
        timings = model.timings
        places = {
            (timings[law].owner, timings[law].purpose): law
            for law in set(model.chain.laws.tolist())
            if law >= 0
        }
        laws = [places.get((use.timing.owner, use.timing.purpose), -1) for use in self.uses]
        columns = {subject: model.columns[own] for subject, own in subjects.items() if own is not None}
        return model, columns, np.array(laws, dtype=int)

    def chain_of(self, subject: Subject) -> tuple[Surrogate, int] | None:
        """The chain and the subject's column in it."""
        model, columns, _ = self._chain
        column = columns.get(stand_in(subject))
        return None if model is None or column is None else (model, column)

    def alike(self, subject: Subject) -> Subject:
        """One with the same doubts: of a subject that the chain does not follow, only the range counts."""
        if isinstance(subject, Counted) or stand_in(subject) is not subject or self.chain_of(subject):
            return subject
        return self._by_range.setdefault(self.analysis.ever.range(subject), subject)

    @property
    def typical_length(self) -> float:
        """The length of the stay that a random instant of a unit's down time would fall in."""
        known = self._begins & np.isfinite(self._rate) & np.isfinite(self._stay)
        time = self._rate[known] * self._stay[known]
        if time.sum() > 0:
            return float((time * self._stay[known]).sum() / time.sum())
        return float(self._stay.max(initial=0.0))

    def unmet(self, subject: Subject, time: float, split: bool = False, mean: float = 0.0) -> Iterator[Doubt]:
        """The chain's steps that come too seldom in this much time, even if histories are ``split``."""
        if found := self.chain_of(subject):
            model, column = found
            yield rare_outcome(
                model, column, (model.lasting_jumps if split else model.jumps)[:, column], time, mean
            )

    def unseen(self, subject: Subject, draws: Draws, time: float, events: float) -> Iterator[Doubt]:
        """The laws that were drawn too seldom: for their tails, or at all if the chain has not met them."""
        seen, expected = draws[self._places], self._rate * time
        yield from self._unqueued(subject, expected, time, events)
        needed = np.where(self._heavy, self._draws, FEWEST_DRAWS * (self._laws(subject) < 0))
        seen = np.where(
            self._begins & ~self._heavy, expected, seen
        )  # these are drawn whether or not they end
        short = seen < needed
        if (boundless := np.flatnonzero(short & (needed == math.inf))).size:
            yield _boundless(self.uses[boundless[0]])
        elif short.any():
            # What is not even expected once is a bias. What is comes as noise.
            likely = np.minimum(expected, seen + 3)
            biases = (likely < 1) | (self._begins & self._heavy)
            rates = np.where(short, np.where(biases, likely, np.sqrt(likely)) / time, 0.0)
            effects = np.nan_to_num(rates * self._effects(subject, events / time), posinf=math.inf)
            worst = int(effects.argmax())
            size = float(effects[biases].sum() + np.sqrt((effects[~biases] ** 2).sum()))
            yield Doubt(_too_few(self.uses[worst], seen[worst], needed[worst]), size, bounded=True)

    def _unqueued(self, subject: Subject, expected: Floats, time: float, events: float) -> Iterator[Doubt]:
        """The chain leaves out the order of a queue, and so may underrate a rare job's wait in a long one."""
        waits = self._begins & (self._waits > self._stay) & (self._stay > 0) & (expected < FEWEST_DRAWS)
        if waits.any():
            with np.errstate(all="ignore"):
                most = self._rate * self._effects(subject, events / time)
                sizes = np.minimum(most, self.sensitivities(subject, None, self._rate, events / time))
                sizes = np.where(waits, sizes * self._waits / self._stay / np.sqrt(expected.clip(1)), 0.0)
            worst = int(sizes.argmax())
            text = _too_few(self.uses[worst], expected[worst], FEWEST_DRAWS)
            yield Doubt(text, float(sizes.sum()), bounded=True)

    def unsettled(
        self,
        subject: Subject,
        value: float | None,
        draw_rates: Floats,
        window: tuple[float, float],
        event_rate: float,
    ) -> Iterator[Doubt]:
        """What is left of the start in a window. ``draw_rates`` are of each law in one history.

        Sizes are in proportion to the ``value`` that was found, or else to the chain's.
        """
        start, found = window[0], self.chain_of(subject)
        left = self._starts_left(draw_rates, start)
        rates = np.where(self._begins, self._rate, np.minimum(self._rate, draw_rates[self._places]))
        sizes = left * self.sensitivities(subject, value, rates, event_rate)
        if (sizes := np.nan_to_num(sizes, posinf=math.inf)).any():
            yield Doubt(
                f"{START_SHOWS}, given {self.uses[int(sizes.argmax())].label}", sizes.sum(), "longer", True
            )
        if found:
            size = found[0].start_bias(*window)[found[1]] * self._scale(subject, value)
            yield Doubt(f"{START_SHOWS}, as part of the system changes slowly", size, "longer", True)

    def share_unsettled(self, subject: Subject, draw_rates: Floats, window: tuple[float, float]) -> float:
        """As ``unsettled``, but as a share of a value that is rare, and not yet known."""
        left = self._starts_left(draw_rates, window[0])
        model, column = self.chain_of(subject) or (None, 0)
        if model is None or not model.means[column]:
            return float(CUT_ORDER * left.max(initial=0.0))
        laws, mean = self._laws(subject), abs(model.means[column])
        known = (
            left @ (np.abs(model.sensitivities(column))[laws] * (laws >= 0))
            + model.start_bias(*window)[column]
        )
        return float(known / mean + CUT_ORDER * left.max(initial=0.0, where=laws < 0))

    def sensitivities(
        self, subject: Subject, value: float | None, rates: Floats, event_rate: float
    ) -> Floats:
        """For each use, about how far the subject would move if that law came twice as often."""
        with np.errstate(all="ignore"):
            most = rates * self._effects(subject, event_rate)
        if not (found := self.chain_of(subject)):
            return most
        laws = self._laws(subject)
        known = np.abs(found[0].sensitivities(found[1]))[laws] * self._scale(subject, value)
        return np.where(laws < 0, most, known)

    def before_failure(self, draws: Draws, runs: int) -> Iterator[Doubt]:
        """The heavy-tailed times that keep a unit up, and were drawn too seldom. Sizes are of the MTTFF."""
        for use in self.every_use:
            if use.holds_up and max(LIGHT_TAIL, seen := int(draws[use.place])) < use.draws < math.inf:
                effect = math.sqrt(seen + 3) * moments(use.timing.law).rms / runs
                yield Doubt(_too_few(use, seen, use.draws), effect)

    def longest(self, draws: Draws) -> float:
        """The longest heavy-tailed time to be expected among this many draws of each law."""
        heavy = [use for use in self.uses if use.draws > LIGHT_TAIL and draws[use.place] > 1]
        times = [float(use.timing.law.isf(1 / draws[use.place])) for use in heavy]
        return max(filter(math.isfinite, times), default=0.0)

    def _laws(self, subject: Subject) -> NDArray[np.int64]:
        return self._chain[2] if self.chain_of(subject) else np.full(len(self.uses), -1)

    def _scale(self, subject: Subject, value: float | None) -> float:
        """How many times the chain's mean the sample's is, both counted from the usual value."""
        model, column = self.chain_of(subject) or (None, 0)
        if model is None or value is None or not model.means[column] or stand_in(subject) != subject:
            return 1.0
        return min(10.0, abs((value - model.usual_values[column]) / model.means[column])) or 1.0

    def _effects(self, subject: Subject, event_rate: float) -> Floats:
        """The most that one draw of each law adds to the subject's total."""
        if isinstance(stand_in(subject), Counted):  # while a stay lasts, any event may be the one that counts
            return 1 + self._stay * event_rate
        low, high = self.analysis.ever.range(stand_in(subject))  # type: ignore[arg-type]
        if high - low == math.inf and (found := self.chain_of(subject)):
            low, high = 0.0, float(np.abs(found[0].rewards[:, found[1]]).max())
        return self._stay * (high - low if high - low < math.inf else 1.0)

    def _starts_left(self, draw_rates: Floats, start: float) -> Floats:
        """Every subject asks the same."""
        if (key := (start, draw_rates.tobytes())) != self._left[0]:
            self._left = key, np.array([self._start_left(use, draw_rates, start) for use in self.uses])
        return self._left[1]

    def _start_left(self, use: LawUse, draw_rates: Floats, start: float) -> float:
        """By what share the rate at which a law is drawn may still differ from that of the long run."""
        timing = use.timing
        ages = [p.length for p in self.analysis.declared.of[timing.owner].periods if p.first is None]
        if not use.begins or (timing.law.rate is not None and not ages):
            # Where the chain does not follow a stay, that takes its own length to fill its share.
            settled = use.begins or use.place in self._followed or not use.stay
            return 0.0 if settled else math.exp(-start / use.stay)
        lives = max(1.3 * start * draw_rates[use.place] / use.units, 0.0)
        if self._beats < 2:
            return max(math.exp(-lives), excess_renewals(timing.law, 1 << int(math.log2(max(lives, 1)))))
        # Units that start together stay in step by exp(−2π² n cv²) after n cycles.
        cycle = [
            (draw_rates[other.place] / (draw_rates[use.place] or 1.0), moments(other.timing.law))
            for other in self._owned[timing.owner]
            if other is use or not other.begins
        ]
        mean = sum(share * time.mean for share, time in cycle if share)
        variance = sum(share * time.sd**2 for share, time in cycle if share)
        if ages and ages[0] < moments(timing.law).mean:  # a failure puts a unit out of step at once
            own = moments(timing.law)
            mean, variance = (
                ages[0],
                variance - own.sd**2 + ages[0] ** 2 * float(timing.law.cdf(ages[0])) / 20,
            )
        decay = min(1.0, 2 * math.pi**2 * variance / mean**2) if 0 < variance < math.inf and mean else 1.0
        return max(math.exp(-lives * decay), excess_renewals(timing.law, 1 << int(math.log2(max(lives, 1)))))

    @cached_property
    def _followed(self) -> set[int]:
        return set(self._places[self._chain[2] >= 0].tolist())

    @cached_property
    def _owned(self) -> dict[str, list[LawUse]]:
        found: dict[str, list[LawUse]] = {}
        for use in self.uses:
            found.setdefault(use.timing.owner, []).append(use)
        return found

    @cached_property
    def _beats(self) -> int:
        """How many clocks have a beat, with which others could be in step."""
        periods = sum(
            len(self.analysis.declared.of[r.part.name].periods) * r.part.count for r in self.reaches
        )
        return periods + sum(use.units for use in self.uses if use.begins and use.timing.law.rate is None)


def rare_outcome(
    model: Surrogate, column: int, jumps: Floats, time: float, mean: float, copies: Any = 1.0
) -> Doubt:
    """The doubt of steps that come too seldom. It shrinks where the chain overrates the ``mean`` found."""
    size, law, expected, leverage = model.unmet(jumps, time, copies)
    if 0 < abs(mean) < abs(model.means[column]):
        size *= abs(mean / model.means[column])
    what = label(model.timings[law]) if law >= 0 else "a date of the calendar"
    return Doubt(
        f"a rare outcome of {what} was due {expected:.2g} times, too few to judge its effect",
        size,
        bounded=True,
        leverage=leverage,
    )


def _too_few(use: LawUse, seen: float, needed: float) -> str:
    return f"{use.label} came {seen:,.0f} times, and it takes {needed:,.0f} to judge its effect"


def _boundless(use: LawUse) -> Doubt:
    what = "mean" if moments(use.timing.law).mean == math.inf else "variance"
    return Doubt(
        f"{use.label} has an infinite {what}, so no interval for the long run holds; give it a lighter tail, "
        "or measure over a mission, as in mean_availability(t)",
        cure="none",
    )
