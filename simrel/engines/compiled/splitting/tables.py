"""What the splitting kernel must know of a plan's laws and chances, however it is steered."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from simrel.analysis.declarations import Timing
from simrel.analysis.reduction import idle_vacationers
from simrel.analysis.times import kept_with_the_law
from simrel.engines.compiled.image import Image
from simrel.engines.compiled.layout import NONE
from simrel.engines.compiled.records import Row
from simrel.engines.plan import Plan
from simrel.model.system import TransitionSpec

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution

RARE_CHANCE = 0.05  # outcomes less likely than this are sought out
TRIED_HITS = 3  # the units that a shock fails, on average, when its outcomes are tried


@dataclass(frozen=True, eq=False)
class StateLevels:
    """Levels by discrete state, for the ascending ``keys`` of ``kernel/signature.py``.

    ``levels`` is [bin, state, column]. The columns are the state's own level, the highest that follows, and
    the one that follows the firing of each kind of clock. With several bins, bin b serves while the next
    mark is less than 2^b × ``first_bin`` away.
    """

    keys: NDArray[np.int64]
    levels: NDArray[np.uint8]
    first_bin: float = 1.0


@kept_with_the_law
def is_smooth(law: Distribution) -> bool:
    """Whether it has a hazard: no atoms, and no heap of times too short to tell from its least."""
    if law.constant is not None or law.never or len(law.atoms[0]):
        return False
    return law.rate is not None or float(law.cdf(law.support[0] + 1e-10 * min(law.typical, 1e300))) < 1e-4


class AgeingImage(Image):
    """Every smooth law has its tables of hazard."""

    steady = 2**63  # a copy has random numbers of its own, so no time may be worked out early

    def _law(self, timing: Timing) -> Row:
        return super()._law(
            replace(timing, ages=timing.ages or (is_smooth(timing.law) and not timing.law.rate))
        )


class SplittingTables:
    """The parts of a SPLIT record that never change: ``rows`` of records, other ``arrays``, and ``fields``.

    ``weight`` is about how many events of a small model one of this one's costs.
    """

    spread_rows = 0

    def __init__(self, plan: Plan) -> None:
        self.plan, self.system, self.image = plan, plan.system, AgeingImage(plan)
        system, laws = plan.system, [timing.law for timing in plan.timings]
        self.rows: dict[str, list[Row]] = defaultdict(list)
        self.arrays: dict[str, Any] = {}
        self.rows["uses"] = [
            {"typical": law.typical, "rate": law.rate or 0.0, "smooth": is_smooth(law), "curves": NONE}
            for law in laws
        ]
        trials, idlers = self._trials(), idle_vacationers(system)
        anywhere = any(_is_rare(group.switch_success, 1 - group.switch_success) for group in system.groups)
        edges = [edge for part in system.actors for edge in part.kind.edges if not edge.work.times]
        anywhere |= any(map(_may_be_rare, edges))  # any event may lead to these
        self.rows["tracks"] = [
            {"move": NONE, "chancy": anywhere, "idles": owner in idlers} | trials.get((owner, purpose), {})
            for owner, _, purpose in self.image.labels
        ]
        self.fields: Row = {"lanes": 1, "entry_size": 1, "n_branches": 0, "n_counts": 0}
        self.weight = 1 + len(self.image.labels) / 32

    def _trials(self) -> dict[tuple[str, str], Row]:
        """How the outcomes are tried, for the clocks whose firing may draw a rare one."""
        counts = {part.name: part.count for part in self.system.parts}
        found: dict[tuple[str, str], Row] = {}
        for part in self.system.actors:
            for n, edge in enumerate(part.kind.edges, 1):
                if _may_be_rare(edge):
                    found[part.name, f"transition {n}"] = {"chancy": True}
        for shock in (shock for shock in self.system.shocks if 0 < shock.probability < 1):
            units = sum(counts[name] for name in set(shock.hits))
            lean = max(shock.probability, min(0.5, TRIED_HITS / units))
            found[shock.name, "after"] = {"chancy": True, "leaning": units, "lean": lean}
        return found


def _may_be_rare(edge: TransitionSpec) -> bool:
    return _is_rare(*edge.chances) or bool(edge.odds) or any(draw.law is None for draw in edge.draws)


def _is_rare(*chances: float) -> bool:
    return any(0 < chance < RARE_CHANCE for chance in chances)
