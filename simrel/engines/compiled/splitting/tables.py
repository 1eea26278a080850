"""What steers the splitting of one plan, laid out for the kernel."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np

from simrel.analysis.declarations import Timing
from simrel.analysis.importance.curves import PLAIN_MOVE, Floats, home
from simrel.analysis.importance.model import ImportanceModel
from simrel.analysis.structure_function import TOO_LARGE, Unfit
from simrel.engines.compiled.image import Image
from simrel.engines.compiled.kernel.splitting import records
from simrel.engines.compiled.layout import NONE
from simrel.engines.compiled.records import Row
from simrel.engines.compiled.records import records as as_records
from simrel.engines.plan import Plan
from simrel.model.system import ComponentSpec, ShockSpec, Work

if TYPE_CHECKING:
    from simrel.model.distributions import Distribution

RARE_CHANCE = 0.05  # outcomes less likely than this are sought out
TRIED_HITS = 3  # the units that a shock fails, on average, when its outcomes are tried
MOST_WORK = 2_000_000  # multiplications, to find the importance of one state


@lru_cache(maxsize=2**15)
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


class ImportanceTables:
    """The importance function of a plan, as tables.

    ``arrays`` and ``fields`` are the parts of a SPLIT record that never change.
    """

    def __init__(self, plan: Plan, horizon: float) -> None:
        self.plan, self.system = plan, plan.system
        self.importance = ImportanceModel(plan.system, horizon)
        self.curves, self.setters = self.importance.curves, self.importance.curves.setters()
        self.image = AgeingImage(plan)
        pools = self.image.view(self.image.start, "crews")["pool"].tolist()
        self.pool_of = {crew.name: pool for crew, pool in zip(self.system.crews, pools, strict=True)}
        names = [part.name for part in self.system.parts]
        self.first_unit = dict(
            zip(names, accumulate((p.count for p in self.system.parts), initial=0), strict=False)
        )
        firsts = self.image.fixed["parts"]["first_state"].tolist()
        self.first_state = dict(zip(names, firsts, strict=True))
        self.rows: dict[str, list[Row]] = defaultdict(list)
        self.numbers: list[int] = []
        self.table: list[Floats] = [np.ones_like(self.curves.times)]
        self.counts_of: dict[str, list[int]] = defaultdict(list)

        self._counts()
        self._uses()
        self._clocks(self._moves())
        self._pool_curves()
        self.rows["shortages"] = [self.importance.shortage(shelf) for shelf in self.system.shelves]
        self.arrays: dict[str, Any] = {
            name: as_records(dtype, self.rows[name])
            for name, dtype in records.ARRAYS.items()
            if name != "frames"
        }
        alike = [NONE if _at_home(part, state) else 0 for part in self.system.parts for state in part.states]
        self.arrays.update(
            curves=np.array(self.table),
            weights=self.importance.weights,
            numbers=np.array(self.numbers, np.int32),
            alike=np.array(alike, np.int32),
        )
        moving = [c for c, track in enumerate(self.rows["tracks"]) if track["move"] != NONE]
        self.fields: Row = {
            f"n_{name}": len(self.rows[name]) for name in ("counts", "branches", "moves", "pool_curves")
        }
        self.fields.update(
            lanes=len(self.curves.times),
            root=self.importance.diagram.root,
            background=self.importance.background,
            first_track=min(moving, default=0),
            entry_size=2 + len(self.rows["moves"]),
        )
        # After a transition's or a shock's own choices, each fails a unit or puts one in service.
        choosers = sum(part.count for part in self.system.parts if part.name in self.curves.groups)
        self.fields["script_length"] = 1 + 2 * choosers
        self.weight = self._weight()

    def _weight(self) -> float:
        """About how many events of a small model one of this one's costs."""
        size = self.spread_rows + len(self.numbers) + len(self.rows["members"])
        pools = min(len(self.rows["pool_curves"]), records.FEW_POOLS)
        shocks = len(self.system.shocks)
        work = size * len(self.curves.times) * (1 + pools) * (1 + shocks)
        if work > MOST_WORK:
            raise Unfit(TOO_LARGE)
        return 1 + len(self.image.labels) / 32 + work / 4000

    def _add_curves(self, curves: Floats) -> int:
        first = len(self.table)
        self.table.extend(curves.reshape(-1, len(self.curves.times)))
        return first

    def _listing(self, field: str, numbers: list[int]) -> Row:
        self.numbers += numbers
        return {field: len(self.numbers) - len(numbers), f"{field}_end": len(self.numbers)}

    def _units(self, part: ComponentSpec) -> Row:
        return {"units": self.first_unit[part.name], "units_end": self.first_unit[part.name] + part.count}

    def _counts(self) -> None:
        diagram, spread = self.importance.diagram, 0
        for n, ((part, states, gap), cap) in enumerate(zip(diagram.counts, diagram.caps, strict=True)):
            kind, earlier = part.kind, self.counts_of[part.name]
            failed = PLAIN_MOVE
            if not kind.life:
                failed = kind.states.index(kind.failed) if kind.failed else NONE
            crews = part.crews
            self.rows["counts"].append(
                self._units(part)
                | {"cap": cap, "spread": spread, "next": earlier[-1] if earlier else NONE}
                | {"first_state": self.first_state[part.name], "home": home(part), "failed": failed}
                | {
                    "curves": self._add_curves(self.importance.rows[n]),
                    "pool": self.pool_of[crews[0]] if crews else NONE,
                }
                | {"gap": min(map(part.states.index, states)) if gap else NONE}
                | {"means_down": not gap and states == set(part.states) - part.up_states}
            )
            earlier.append(n)
            spread += cap + 1
        self.spread_rows = spread
        self.rows["branches"] = [{}, {}] + [
            {"count": count, "children": self._listing("all", children)["all"]}
            for count, children in diagram.branches
        ]

    def _uses(self) -> None:
        jobs, places = set(self.curves.jobs), {}
        for timing in self.plan.timings:
            law = timing.law
            row = {"typical": law.typical, "rate": law.rate or 0.0, "smooth": is_smooth(law), "curves": NONE}
            if timing in jobs:
                lasting = self.curves.lasting(law)
                if law not in places:
                    places[law] = self._add_curves(lasting)
                heavy = (lasting * self.curves.widths).sum(axis=1)
                row.update(curves=places[law], bands=len(lasting), heavy=heavy.max() > 1.5 * heavy[0])
                row["final"] = self._is_final(timing)
            self.rows["uses"].append(row)

    def _is_final(self, timing: Timing) -> bool:
        part = self.curves.parts.get(timing.owner)
        if part is None or timing.purpose == "delay" or self.curves.stall(part):
            return False
        if timing.purpose.startswith("transition"):
            return part.kind.edges[int(timing.purpose.split()[1]) - 1].targets == (part.kind.start,)
        return True

    def _call(self, work: Work | None) -> Row:
        """The job that a move gives to a crew."""
        if work is None or not work.crews:
            return {"pool": NONE, "job": 0}
        return {"pool": self.pool_of[work.crews[0]], "job": self._add_curves(self.curves.job(work))}

    def _next_work(self, part: ComponentSpec, states: tuple[str | None, ...]) -> Work | None:
        return next(
            (e.work for e in part.kind.edges if e.source in states and e.work.crews), part.kind.repair
        )

    def _moves(self) -> dict[tuple[str, str], int]:
        """Returns the move of each owner's clocks of each purpose."""
        found, moves = {}, self.rows["moves"]
        for part in self.system.parts:
            kind = part.kind
            row = self._units(part) | {"counts": max(self.counts_of[part.name], default=NONE)}
            row["sets_speed"] = part.name in self.setters
            if kind.life:
                found[part.name, "life"] = found[part.name, "standby_life"] = len(moves)
                moves.append(
                    row | self._call(kind.repair) | {"kind": records.FROM_HOME, "curves": PLAIN_MOVE}
                )
                if self.curves.youth(part):
                    moves.append(moves[-1] | {"kind": records.FROM_YOUTH})
                continue
            for n, edge in enumerate(kind.edges):
                if edge.targets != (kind.start,):
                    found[part.name, f"transition {n + 1}"] = len(moves)
                    moves.append(
                        row
                        | self._call(self._next_work(part, edge.targets))
                        | {"kind": records.FROM_HOME if edge.source == kind.start else records.FROM_ELSEWHERE}
                        | {"source": self.first_state[part.name] + kind.states.index(edge.source)}
                        | {"curves": len(kind.states) + n}
                    )
        for shock in self.system.shocks:
            found[shock.name, "after"] = len(moves)
            first = self.curves.parts[shock.hits[0]]
            moves.append(
                self._listing("hits", [n for name in shock.hits for n in self.counts_of[name]])
                | self._call(self._next_work(first, (first.kind.failed,)))
                | {"kind": records.BY_SHOCK, "chance": shock.probability}
                | {"sets_speed": not self.setters.isdisjoint(shock.hits)}
            )
        return found

    def _clocks(self, moves: dict[tuple[str, str], int]) -> None:
        shocks = {shock.name: shock for shock in self.system.shocks}
        refusals = any(_is_rare(g.switch_success, 1 - g.switch_success) for g in self.system.groups)
        jobs = defaultdict(list)
        for c, (owner, index, purpose) in enumerate(self.image.labels):
            part = self.curves.parts.get(owner)
            track: Row = {"chancy": refusals}
            holds_down = purpose in ("repair", "replacement", "preventive", "delay", "test")
            if owner in shocks:
                track |= self._trial_of(shocks[owner])
            elif part and purpose.startswith("transition"):
                edge = part.kind.edges[int(purpose.split()[1]) - 1]
                track["chancy"] = (refusals or _is_rare(*edge.chances)) and len(edge.targets) < 256
                alone = sum(other.source == edge.source for other in part.kind.edges) == 1
                holds_down = alone and edge.source not in part.kind.up
            if part and purpose == "life":
                track["youth"] = self.curves.youth(part)
            if holds_down:
                jobs[self.first_unit[owner] + index].append(c)
            self.rows["tracks"].append(track | {"move": moves.get((owner, purpose), NONE)})
        for part in self.system.parts:
            row = {"has_youth": self.curves.youth(part) > 0, "sets_speed": part.name in self.setters}
            first = self.first_unit[part.name]
            self.rows["members"] += [self._listing("jobs", jobs[first + n]) | row for n in range(part.count)]

    def _trial_of(self, shock: ShockSpec) -> Row:
        if shock.probability in (0, 1):
            return {}
        units = sum(self.curves.parts[name].count for name in set(shock.hits))
        return {
            "chancy": True,
            "leaning": units,
            "lean": max(shock.probability, min(0.5, TRIED_HITS / units)),
        }

    def _pool_curves(self) -> None:
        longest = [np.zeros_like(self.curves.times) for _ in set(self.pool_of.values())]
        for work in {work for part in self.system.parts for work in part.kind.works.values() if work.crews}:
            pool = self.pool_of[work.crews[0]]
            longest[pool] = np.maximum(longest[pool], self.curves.job(work))
        self.rows["pool_curves"] = [
            {"open": self._add_curves(self.curves.open_share(lasts))} for lasts in longest
        ]


def _at_home(part: ComponentSpec, state: str) -> bool:
    return state in part.up_states if part.kind.life else state == part.kind.start


def _is_rare(*chances: float) -> bool:
    return any(0 < chance < RARE_CHANCE for chance in chances)
