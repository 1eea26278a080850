"""The importance function that follows from the structure function, laid out for the kernel."""

from __future__ import annotations

from collections import defaultdict
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from simrel.analysis.declarations import Timing
from simrel.analysis.importance.curves import PLAIN_MOVE, Floats, home
from simrel.analysis.importance.model import ImportanceModel
from simrel.analysis.structure_function import TOO_LARGE, Unfit
from simrel.engines.compiled.kernel.splitting import records
from simrel.engines.compiled.layout import NONE
from simrel.engines.compiled.records import Row
from simrel.engines.compiled.splitting.tables import SplittingTables
from simrel.engines.plan import Plan
from simrel.model.system import ComponentSpec, Work

if TYPE_CHECKING:
    pass

MOST_WORK = 2_000_000  # multiplications, to find the importance of one state


class ImportanceTables(SplittingTables):
    """Adds the tables by which the kernel works out the importance of any state."""

    def __init__(self, plan: Plan, horizon: float) -> None:
        self.importance = ImportanceModel(plan.system, horizon)
        self.curves, self.setters = self.importance.curves, self.importance.curves.setters()
        super().__init__(plan)
        pools = self.image.view(self.image.start, "crews")["pool"].tolist()
        self.pool_of = {crew.name: pool for crew, pool in zip(self.system.crews, pools, strict=True)}
        names = [part.name for part in self.system.parts]
        self.first_unit = dict(
            zip(names, accumulate((p.count for p in self.system.parts), initial=0), strict=False)
        )
        firsts = self.image.fixed["parts"]["first_state"].tolist()
        self.first_state = dict(zip(names, firsts, strict=True))
        self.numbers: list[int] = []
        self.table: list[Floats] = [np.ones_like(self.curves.times)]
        self.counts_of: dict[str, list[int]] = defaultdict(list)

        self._counts()
        self._uses()
        self._clocks(self._moves())
        self._pool_curves()
        self.rows["shortages"] = [self.importance.shortage(shelf) for shelf in self.system.shelves]
        alike = [NONE if _at_home(part, state) else 0 for part in self.system.parts for state in part.states]
        self.arrays.update(
            curves=np.array(self.table),
            weights=self.importance.weights,
            numbers=np.array(self.numbers, np.int32),
            alike=np.array(alike, np.int32),
        )
        moving = [c for c, track in enumerate(self.rows["tracks"]) if track["move"] != NONE]
        self.fields |= {
            f"n_{name}": len(self.rows[name]) for name in ("counts", "branches", "moves", "pool_curves")
        }
        self.fields.update(
            by_structure=True,
            lanes=len(self.curves.times),
            root=self.importance.diagram.root,
            background=self.importance.background,
            first_track=min(moving, default=0),
            entry_size=2 + len(self.rows["moves"]),
        )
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
        for timing, row in zip(self.plan.timings, self.rows["uses"], strict=True):
            law = timing.law
            if timing in jobs:
                lasting = self.curves.lasting(law)
                if law not in places:
                    places[law] = self._add_curves(lasting)
                heavy = (lasting * self.curves.widths).sum(axis=1)
                row.update(curves=places[law], bands=len(lasting), heavy=heavy.max() > 1.5 * heavy[0])
                row["final"] = self._is_final(timing)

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
        jobs = defaultdict(list)
        for c, (owner, index, purpose) in enumerate(self.image.labels):
            part, track = self.curves.parts.get(owner), self.rows["tracks"][c]
            holds_down = purpose in ("repair", "replacement", "preventive", "delay", "test")
            if part and purpose.startswith("transition"):
                edge = part.kind.edges[int(purpose.split()[1]) - 1]
                alone = sum(other.source == edge.source for other in part.kind.edges) == 1
                holds_down = alone and edge.source not in part.kind.up
            if part and purpose == "life":
                track["youth"] = self.curves.youth(part)
            if holds_down:
                jobs[self.first_unit[owner] + index].append(c)
            track["move"] = moves.get((owner, purpose), NONE)
        for part in self.system.parts:
            row = {"has_youth": self.curves.youth(part) > 0, "sets_speed": part.name in self.setters}
            first = self.first_unit[part.name]
            self.rows["members"] += [self._listing("jobs", jobs[first + n]) | row for n in range(part.count)]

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
