"""A Markov chain that stands for the model, and tells what a sample cannot: what it has not met.

The engine's own rules give the chain, so it needs no knowledge of them. It judges samples and steers
splitting. No estimate is taken from it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from simrel.analysis.declarations import declared
from simrel.analysis.reduction import idle_vacationers
from simrel.engines.compiled.exploration import Chain, Exploration
from simrel.engines.plan import Plan, Probe
from simrel.errors import InputError
from simrel.estimators.quantities import Floats
from simrel.estimators.stopping import NEGLIGIBLE
from simrel.model.expressions.terms import DOWN, UNFAILED, Counted, Failures, Op, Subject
from simrel.model.system import ResolvedSystem

LEAK = 1e-13  # of a state's steps lead back to the start, so that every state can be left
USUAL = 0.02  # of the events of the busiest state, and of the time of the likeliest
NOT_EVEN_ONCE = 0.3  # steps that are expected fewer times than this in all make a bias, and not noise
# An interval holds once its half-width is 25 times the typical step's effect: about 100 outages of random
# length.
STEPS_IN_DOUBT = 5.0
OFTEN = 2_000  # steps with effects as large or larger, of which a sample can judge for itself
EULER_STEPS = 6  # through the warm-up


def stand_in(subject: Subject) -> Subject:
    """What the chain follows in place of a subject that reads the system's past."""
    if isinstance(subject, Counted):
        return Failures() if isinstance(subject, Failures) else subject
    kinds = Op("+", (subject,)).levels
    return Failures() if UNFAILED.kind in kinds else DOWN if "down_by" in kinds else subject


class Unmet(NamedTuple):
    """How far steps that come too seldom may move a mean, and the worst one's law and expected number.

    The size would be ``leverage`` times as large in a sample whose other steps had no variance.
    """

    size: float
    law: int
    expected: float
    leverage: float = 1.0


def factorised(matrix: Any) -> Any:
    """Without pivoting, which keeps the digits of small chances."""
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def _outflow(chain: Chain, restart: float) -> Any:
    """Minus the generator, with each state leading back to the start at this rate, and by the leak."""
    size, moves = len(chain.keys), chain.sources != chain.targets
    sources, targets, rates = chain.sources[moves], chain.targets[moves], chain.rates[moves]
    exits = np.bincount(sources, rates, size)
    back = restart + LEAK * np.maximum(exits, rates.min() if len(rates) else 1.0)
    back[0], states = 0.0, np.arange(size)
    places = np.concatenate([sources, states, states]), np.concatenate([targets, 0 * states, states])
    return sparse.csr_array((np.concatenate([-rates, -back, exits + back]), places), (size, size))


def _shares(outflow: Any) -> Floats:
    """Of the time, in the long run."""
    if outflow.shape[0] == 1:
        return np.ones(1)
    rest = factorised(outflow[1:, 1:]).solve(-outflow[[0], 1:].toarray()[0], "T")
    shares = np.append(1.0, np.abs(rest))
    return np.asarray(shares / shares.sum())


def surrogate(
    system: ResolvedSystem,
    subjects: Sequence[Subject],
    *,
    horizon: float,
    until_failure: bool,
    states: int,
    work: float,
) -> Surrogate | None:
    """None where the rules cannot be followed, or the chain cannot be solved."""
    probes = [Probe("count" if isinstance(s, Counted) else "value", s) for s in (*subjects, Failures())]
    restart = 1 / horizon if horizon else math.inf

    def urgency(chain: Chain) -> Floats:
        """A third each for the steps that come most often, that splitting would take, and that show."""
        model = Surrogate(chain, subjects, restart, system)
        split = model.flux * model.importance[chain.sources]
        return np.asarray(
            model.flux / model.flux.sum() + np.nan_to_num(split / split.sum()) + model.showing.max(axis=1)
        )

    try:
        with np.errstate(all="ignore"):
            chain = Exploration(Plan(system, tuple(probes)), horizon, until_failure).run(
                states, work, urgency
            )
            found = chain and Surrogate(chain, subjects, restart, system)
            return found if found and np.isfinite(found.worth).all() else None
    except (InputError, RuntimeError):  # a speed with no value in some state; a singular matrix
        return None


class Surrogate:
    """A chain, solved for some subjects. In runs of a limited length it starts again at the rate ``restart``.

    ``means`` are per unit of time.
    """

    def __init__(
        self, chain: Chain, subjects: Sequence[Subject], restart: float, system: ResolvedSystem
    ) -> None:
        self.chain, self.restart, self.timings = chain, restart, declared(system).times
        self._idlers = idle_vacationers(system)
        self.columns = {subject: n for n, subject in enumerate(subjects)}
        self.outflow, size = _outflow(chain, restart), len(chain.keys)
        self.shares = _shares(self.outflow)
        self.flux = self.shares[chain.sources] * chain.rates
        self.event_rates = np.bincount(chain.sources, chain.rates * (chain.alike >= 0), size) + restart
        self.counts = chain.counts[:, :-1]
        self.busiest = int((self.shares * self.event_rates).argmax())
        # Values count from the usual one, so that a rare departure from it keeps its digits.
        self.usual_values = np.nan_to_num(chain.values[int(self.shares.argmax()), :-1], posinf=0, neginf=0)
        self.rewards = np.nan_to_num(chain.values[:, :-1], posinf=0, neginf=0) - self.usual_values
        np.add.at(self.rewards, chain.sources, chain.rates[:, None] * self.counts)
        self.means = self.shares @ self.rewards
        self._windows: dict[tuple[float, float], Floats] = {}

    @cached_property
    def worth(self) -> Floats:
        """[state, subject]: what a start there adds to the total, over a start in the busiest state."""
        return self.until(np.arange(len(self.shares)) == self.busiest, self.rewards - self.means)

    @cached_property
    def weights(self) -> Floats:
        """Of the subjects, so that all count alike."""
        scales = self.shares @ np.abs(self.rewards)
        return np.divide(1.0, scales, out=np.zeros_like(scales), where=scales > 0)

    @cached_property
    def importance(self) -> Floats:
        """What a state adds before a usual one comes, over the root of the events that this takes."""
        usual = self.usual
        common = self.shares[usual] @ self.rewards[usual] / self.shares[usual].sum()
        earned = self.until(usual, np.column_stack([self.rewards - common, self.split_rates]))
        return np.asarray(np.abs(earned[:, :-1]) @ self.weights / np.sqrt(np.maximum(earned[:, -1], 1.0)))

    @cached_property
    def showing(self) -> Floats:
        """[step, subject]: its share of the steps that show in the subject. Those that are lost count too."""
        flux = self.flux[:, None] * self.chain.shows[:, :-1]
        return np.asarray(np.divide(flux, flux.sum(axis=0), out=np.zeros_like(flux), where=flux > 0))

    def until(self, ends: NDArray[np.bool_], rewards: Floats) -> Floats:
        """[state, column]: what is earned at these rates until one of these states is reached."""
        found, rest = np.zeros_like(rewards), np.flatnonzero(~ends)
        if len(rest):
            found[rest] = factorised(self.outflow[rest][:, rest]).solve(np.ascontiguousarray(rewards[rest]))
        return found

    @cached_property
    def split_rates(self) -> Floats:
        """Each state's rate of events under splitting, which leaves out the vacations that change nothing."""
        chain = self.chain
        idles = np.array([*(timing.owner in self._idlers for timing in self.timings), False])
        followed = (chain.alike >= 0) & ~(idles[chain.laws] & (chain.sources == chain.targets) & ~chain.lost)
        return np.asarray(np.bincount(chain.sources, chain.rates * followed, len(self.shares)) + self.restart)

    @cached_property
    def usual(self) -> NDArray[np.bool_]:
        """The states in which the main histories of splitting spend both their time and their events."""
        events = self.shares * self.split_rates
        often = (events >= USUAL * events.max()) & (self.shares >= USUAL * self.shares.max())
        return np.asarray(often | (events == events.max()))

    @cached_property
    def jumps(self) -> Floats:
        """[step, subject]: by how much taking the step changes what the total will be."""
        return np.asarray(self.worth[self.chain.targets] - self.worth[self.chain.sources] + self.counts)

    @cached_property
    def lasting_jumps(self) -> Floats:
        """The part of ``jumps`` that outlasts the return to a usual state. Splitting does not reduce it."""
        usual = self.usual
        arrivals = -(self.outflow @ (self.worth * usual[:, None]))
        lasting = np.where(usual[:, None], self.worth, self.until(usual, arrivals))
        return np.asarray(lasting[self.chain.targets] - lasting[self.chain.sources])

    def variance(self, jumps: Floats) -> float:
        """Of a subject's total, per unit of time."""
        return float(self.flux @ (jumps * jumps))

    def unmet(self, jumps: Floats, time: float, copies: Any = 1.0) -> Unmet:
        """In runs of this much time in all, in which each step is taken by so many copies of a history."""
        order = np.argsort(-np.abs(jumps / copies))
        jumps, flux = (jumps / copies)[order], (self.flux * copies)[order]
        never = np.cumsum(flux) * time < NOT_EVEN_ONCE
        effects = flux * jumps * never
        bias = max(effects[effects > 0].sum(), -effects[effects < 0].sum())
        squares, seldom = flux * jumps * jumps * ~never, np.cumsum(flux) * time < OFTEN
        noise = STEPS_IN_DOUBT * seldom * squares * np.abs(jumps) / (squares.sum() or 1.0) / time
        if not len(order):
            return Unmet(0.0, -1, 0.0)
        worst = int((np.maximum(effects, 0.0) + noise * np.where(jumps > 0, 1.0, 0.5)).argmax())
        alike = np.abs(jumps) >= abs(jumps[worst]) / 2
        size, own = float(bias + noise.sum()), float(squares[seldom].sum())
        leverage = (bias + noise.sum() * squares.sum() / own) / size if own and size else 1.0
        return Unmet(size, int(self.chain.laws[order[worst]]), flux[alike].sum() * time / 2, leverage)

    def time_to_meet(self, jumps: Floats, time: float) -> float:
        """About the least time from this one on at which no step that matters comes too seldom."""
        while time < 1e290 and self.unmet(jumps, time).size > 2 * NEGLIGIBLE * math.sqrt(
            self.variance(jumps) / time
        ):
            time *= 4
        return time

    def sensitivities(self, column: int) -> Floats:
        """For each law, the change in a subject's mean over the relative change in that law's rate."""
        drawn = self.chain.laws >= 0
        effects = (self.flux * self.jumps[:, column])[drawn]
        return np.asarray(np.bincount(self.chain.laws[drawn], effects, len(self.timings)), float)

    def start_bias(self, start: float, end: float) -> Floats:
        """For each subject, how far its mean between these times is from that of the long run."""
        return np.asarray(np.abs(self._occupancy(start, end) @ self.rewards - self.means))

    def unmixed(self, start: float, end: float) -> float:
        """The share of the time between these that is spent in other states than in the long run."""
        return float(np.abs(self._occupancy(start, end) - self.shares).sum() / 2)

    def _occupancy(self, start: float, end: float) -> Floats:
        if (start, end) not in self._windows:
            step = max(start, end / 16) / EULER_STEPS
            solver = factorised(sparse.eye_array(len(self.shares)) + step * self.outflow)
            chances = [np.eye(1, len(self.shares))[0]]
            for _ in range(math.ceil(end / step)):
                later = solver.solve(chances[-1], "T")
                chances.append(later / later.sum())
            self._windows[start, end] = np.mean(chances[1 + int(start / step) :], axis=0)
        return self._windows[start, end]
