"""What the engine's clocks mean to a baseline: which run, how fast, and by which law.

Beside its row of bytes a state has a *tag* for each clock: NEW while the clock has not run or is exponential,
AGED once a clock with a memory has run, or else the phase that a phase-type clock is in.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from simrel.baselines.arrays import Flags, Floats, Ints
from simrel.baselines.graph import Timer
from simrel.engines.compiled import layout
from simrel.engines.compiled.image import Image, Memory
from simrel.model.distributions import Distribution, fixed

Tags = NDArray[np.int32]
NEW, AGED = 0, 1
NEVER, EXPONENTIAL, PHASED, GENERAL = range(4)


def phases_of(law: Distribution) -> tuple[Floats, Floats] | None:
    """The phases of a law that has several, and no atom at 0."""
    found = None if law.rate is not None else law.phase_type()
    return found if found is not None and found[0].sum() > 1 - 1e-12 else None


@dataclass(frozen=True)
class ClockStates:
    """What the clocks of several states are doing.

    [state, clock]. A clock that does not run has speed 0.
    """

    alive: Flags
    laws: Ints
    kinds: Ints
    speeds: Floats


class Clocks:
    """Reads the clocks of the engine's states."""

    def __init__(self, image: Image, expand_phases: bool) -> None:
        self.image = image
        self.laws = [timing.law for timing in image.plan.timings]
        self.fixed = image.view(image.start, "clocks").copy()
        self._stream_laws = np.append(image.view(image.start, "streams")["law"], layout.NONE)
        self._wears = self.fixed["tree"] == layout.UPTIME
        self._read_plans()
        self._read_laws(expand_phases)

    def _read_plans(self) -> None:
        """The clocks of tests and preventive work have no law of their own, so each gets a fixed one."""
        action, image = self.fixed["action"], self.image
        self._planned = np.flatnonzero(np.isin(action, (layout.TEST_DUE, layout.PREVENTIVE_DUE, layout.DATE)))
        self._units = self.fixed["owner"][self._planned]
        parts = image.fixed["parts"][image.view(image.start, "units")["part"][self._units]]
        self._tests = action[self._planned] != layout.PREVENTIVE_DUE
        by_age = ~self._tests & (parts["renew_age"] >= 0)
        later = np.where(
            self._tests, parts["test_every"], np.where(by_age, parts["renew_age"], parts["renew_every"])
        )
        first = np.where(self._tests, parts["test_first"], np.where(by_age, later, parts["renew_first"]))
        lengths, places = np.unique(np.concatenate([first, later]), return_inverse=True)
        self._first, self._later = np.split(len(self.laws) + places, 2)
        self.laws += [fixed(float(length)) for length in lengths]
        # Calendars with the same dates are one clock, the lowest. The others fall due at once behind it.
        leaders: dict[Any, int] = {}
        dates = [n if by_age[n] else (first[n], later[n]) for n in range(len(first))]
        self._leaders = np.array([leaders.setdefault(date, n) for n, date in enumerate(dates)], dtype=int)
        self._follows = self._leaders != np.arange(len(dates))
        # A repair as good as new starts the age again, so a failed unit's age is of no account.
        self._forgets = by_age & (parts["imperfect"] == 0)
        self._failed = parts["first_state"] + layout.FAILED

    def _read_laws(self, expand_phases: bool) -> None:
        self.rates = np.array([law.rate or 0.0 for law in self.laws])
        self.kinds = np.array(
            [NEVER if law.never else EXPONENTIAL if law.rate else GENERAL for law in self.laws] + [NEVER]
        )
        self.has_atoms = np.array([len(law.atoms[0]) > 0 for law in self.laws] + [False])
        self.may_be_zero = np.array([0 in law.atoms[0][:1] for law in self.laws] + [False])
        blocks, starts = [np.zeros((2, 2))], {}
        for n, law in enumerate(self.laws):
            if expand_phases and (phases := phases_of(law)):
                self.kinds[n] = PHASED
                starts[n] = np.append(np.zeros(sum(map(len, blocks))), phases[0])
                blocks.append(phases[1])
        self.phased = bool(starts)
        self.first_phases = {
            n: len(start) - len(block) for (n, start), block in zip(starts.items(), blocks[1:], strict=True)
        }
        self.general = bool((self.kinds == GENERAL).any())
        if not self.phased:
            return
        generator = sparse.block_diag([sparse.csr_array(block) for block in blocks], format="csr")
        exits = -np.asarray(generator.sum(axis=1)).ravel()
        self.exits = np.where(exits > -1e-14 * generator.diagonal(), exits, 0.0)  # by tag
        self.moves = sparse.csr_array(generator.multiply(generator > 0))  # [tag, tag]
        self.moves.eliminate_zeros()
        entries = sparse.lil_array((len(self.laws), len(exits)))
        for n, start in starts.items():
            entries[n, np.flatnonzero(start)] = start[start != 0]
        self.entries = entries.tocsr()  # [law, tag]

    def _dates(self, rows: Memory) -> Ints:
        units = self.image.view(rows, "units")
        return np.where(self._tests, units["tests"][:, self._units], units["renewals"][:, self._units])

    def read(self, rows: Memory) -> ClockStates:
        clocks = self.image.view(rows, "clocks")
        place = np.ascontiguousarray(clocks["place"])
        alive = place != layout.OFF
        runs = place <= layout.UPTIME
        if self._wears.any():
            runs &= ~self._wears | (self.image.header(rows)["up"] != 0)
        laws = self._stream_laws[clocks["source"]]
        # Every time was drawn as 1, so a scaled one is a slower clock.
        with np.errstate(all="ignore"):
            speeds = clocks["speed"] / clocks["drawn"]
        if len(planned := self._planned):
            laws[:, planned] = np.where(self._dates(rows) <= 1, self._first, self._later)
            speeds[:, planned] = clocks["speed"][:, planned]
            units = self.image.view(rows, "units")[:, self._units]
            failed = (units["state"] == self._failed) & (units["hidden"] == 0)
            alive[:, planned] &= ~self._follows & ~(self._forgets & failed)
        kinds = self.kinds[laws]
        return ClockStates(alive, laws, kinds, np.where(runs & alive & (kinds != NEVER), speeds, 0.0))

    def due(self, rows: Memory) -> Ints:
        """The clock that fires before any time passes, or NONE."""
        if not len(self._planned) and not self.image.header(rows)["n_due"].any():
            return np.full(len(rows), layout.NONE)
        due = self.image.view(rows, "clocks")["place"] == layout.DUE
        if len(self._planned):
            dates = self._dates(rows)
            due[:, self._planned] |= dates < dates[:, self._leaders]
        return np.where(due.any(axis=1), due.argmax(axis=1), layout.NONE)

    def renewed(self, rows: Memory) -> Flags:
        """The clocks that the last event has ended or started afresh."""
        clocks = self.image.view(rows, "clocks")
        return (clocks["place"] == layout.OFF) | (clocks["started"] == self.image.header(rows)["events"])

    def timer(self, law: int, speed: float, rank: int) -> Timer:
        return Timer(self.laws[law], speed, rank if self.has_atoms[law] else 0)
