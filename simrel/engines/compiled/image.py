"""A plan laid out in memory, ready for the kernel."""

from __future__ import annotations

import gc
import math
import pickle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simrel.analysis.declarations import Timing
from simrel.engines import sampling
from simrel.engines.compiled import layout, prefetching
from simrel.engines.compiled.entry import kernel
from simrel.engines.compiled.layout import NONE
from simrel.engines.compiled.lowering import Lowering
from simrel.engines.compiled.records import LARGE, Row, aligned, records
from simrel.engines.interface import Fault, fault_error
from simrel.engines.plan import Plan
from simrel.model.expressions.laws import StateLaw
from simrel.model.expressions.terms import ONE

Memory = NDArray[np.uint8]
CACHE = 500_000  # bytes of state past which it pays to fetch ahead
# The most times that a stream works out at once, below so many streams. More would crowd the cache.
AHEAD = {200: 16, 4_000: 8, math.inf: 1}


def address(array: NDArray[Any]) -> int:
    return array.ctypes.data


def new_task(**fields: Any) -> NDArray[Any]:
    task = np.zeros(1, layout.TASK)
    for name, value in fields.items():
        task[name] = value
    return task


class Image:
    """The fixed arrays, and ``start``: a block at time 0, whose clocks are yet to be drawn.

    Where rules or chances act at time 0, it has yet to begin: see ``reset`` in ``kernel/histories.py``.
    """

    steady = 4  # draws of a stream, after which it pays to work out several times at once

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        # The rows of a large plan take ten times the memory of its block. Python gives that back only if no
        # object among them lives on, as a label would, or one that waits on a free list.
        labels = pickle.dumps(self._lay_out(Lowering(plan)))
        if self.size > LARGE:
            gc.collect()
        self.labels: list[tuple[str, int, str]] = pickle.loads(labels)
        self.call(new_task(mode=layout.BEGIN), self.start)
        self.view(self.start, "streams")[["count", "ready"]] = 0
        self.draws(self.start)[:] = 0
        self.header(self.start)["n_controls"] = self.lengths["controls"]

    def _lay_out(self, lowering: Lowering) -> list[tuple[str, int, str]]:
        plan = self.plan
        rows = lowering.rows
        self._table_rows: dict[int, int] = {}
        self._kept: dict[int, object] = {}  # whatever the kernel knows by address
        self._tables = rows["tables"]
        rows["laws"].extend(map(self._law, plan.timings))

        for n, (row, timing) in enumerate(zip(rows["laws"], plan.timings, strict=True)):
            if (
                plan.controls
                and (control := plan.controls.laws[n])
                and control.hazard
                and row["kind"] != layout.POWER
            ):
                row["hazard"] = self._table(sampling.sampler(timing.law).hazard)
            if isinstance(law := timing.law, StateLaw):
                read = {"speed_node": law.speed, "factor_node": law.factor}
                row |= {key: lowering.network.node(expr) for key, expr in read.items() if expr != ONE}
        self.fixed = {name: records(dtype, rows[name]) for name, dtype in layout.FIXED.items()}
        self.fixed["lists"] = np.array(rows.lists, np.int32).view(layout.INT)
        state = {name: records(dtype, rows[name]) for name, dtype in layout.STATE.items()}
        states, units, parts = self.fixed["states"], state["units"], self.fixed["parts"]
        states["noted"] = states["stopped"] | (states["entries_node"] != NONE) | (states["event"] != NONE)
        in_groups = parts["groups"] != parts["groups_end"]
        units["entangled"] = in_groups[units["part"]] | (units["wear"] != units["wear_end"])
        leaves = 1 << max(lowering.leaves - 1, 1).bit_length()
        state["clocks"]["leaf"] += leaves
        state["trees"] = np.full(3 * 2 * leaves, layout.EMPTY).view(layout.KEY)
        self.lengths = {name: len(array) for name, array in state.items()}
        scratch = ("draws", "stack", "changed", "stale", "woken_groups", "busy_pools", "leavers")
        listed = ("laws", "nodes", "nodes", "clocks", "groups", "pools", "men")
        self.lengths |= {name: len(rows[of]) for name, of in zip(scratch, listed, strict=True)}

        ruled = len(rows["clocks"]) * plan.has_rules
        self.lengths |= {"alerts": len(lowering.transitions.guards), "armed": ruled, "reviewed": ruled}
        most_ahead = next(times for streams, times in AHEAD.items() if len(rows["streams"]) < streams)
        self.lengths["ahead"] = most_ahead * len(rows["streams"]) * (self.steady < 2**63)
        self.lengths["deferred"] = len(rows["nodes"]) // 32 + 1
        odds = max((edge["ways"] for edge in rows["edges"]), default=0)
        self.lengths |= {
            "raised": plan.has_rules << (255 + 8 * ruled).bit_length(),  # a ring, of a power of two
            "values": 3 + odds + lowering.transitions.programs.longest,
            "memos": lowering.network.memos,
        }
        self.offsets: dict[str, int] = {}
        self.total = layout.HEADER.itemsize
        for name, dtype in (layout.STATE | layout.SCRATCH).items():
            self.offsets[name] = self.total = self.total + -self.total % (
                8 if name in layout.PENDING else layout.LINE
            )
            self.total += dtype.itemsize * self.lengths[name]
        self.size = self.offsets["deferred"]  # the bytes that hold the state

        counted = ("clocks", "units", "nodes", "men", "crews", "groups", "shelves", "shocks", "probes")
        header = rows.header | self.offsets | {f"n_{name}": len(rows[name]) for name in counted}
        header.update(
            size=self.size,
            leaves=leaves,
            mask=(1 << len(lowering.labels).bit_length()) - 1,
            span=plan.span,
            up=True,
            steady=self.steady,
            most_ahead=most_ahead,
        )
        header.update(
            loop_limit=plan.loop_limit, may_regenerate=plan.declared.may_regenerate, stop_cause=layout.NO_STOP
        )
        by_chance = any(part.kind.start_age or part.kind.failed_chance for part in plan.system.parts)
        header.update(has_rules=plan.has_rules, by_chance=by_chance, begins_late=plan.has_rules or by_chance)
        header["start_size"] = self.offsets["draws"] if header["begins_late"] else self.size
        header.update(most_raised=self.lengths["raised"], once_an_instant=plan.system.once_an_instant)
        if self.size > CACHE:
            header["prefetch_level"] = prefetching.level(leaves)
            self.fixed["lines"] = prefetching.lines(state, self.fixed, self.offsets, most_ahead)
        header["pauses"] = bool((state["clocks"]["tree"] == layout.UPTIME).any())
        self.start = aligned(self.total)
        self.header(self.start)[:] = records(layout.HEADER, [header])
        self._bind(self.start)
        for name, array in state.items():
            self.view(self.start, name)[:] = array
        return lowering.labels

    def _law(self, timing: Timing) -> Row:
        sampler = self.plan.sampler(timing)
        row: Row = {"kind": int(sampler.kind), "shift": sampler.shift, "scale": sampler.scale}
        row["memoryless"] = timing.law.rate is not None or timing.law.never
        if sampler.kind == layout.VALUES:
            row.update(values=self._keep(sampler.values), size=len(sampler.values))
        elif sampler.kind in (layout.GEOMETRIC, layout.POWER):
            row["step"] = sampler.step
        elif sampler.kind == layout.QUANTILES:
            row.update(lower=self._keep(sampler.lower.rows), upper=self._keep(sampler.upper.rows))
            if timing.ages:
                row.update(hazard=self._table(sampler.hazard), inverse=self._table(sampler.inverse))
        return row

    def _keep(self, array: NDArray[Any]) -> int:
        self._kept[id(array)] = array
        return address(array)

    def _table(self, table: sampling.PolynomialTable) -> int:
        if id(table) not in self._table_rows:
            self._table_rows[id(table)] = len(self._tables)
            self._tables.append(
                {"rows": self._keep(table.rows), "first": table.first, "low": table.low, "high": table.high}
            )
        return self._table_rows[id(table)]

    def block(self, source: Memory | None = None) -> Memory:
        """A copy of ``start``, or of another block of this plan."""
        block = aligned(self.total)
        block[:] = self.start if source is None else source
        if source is not None:
            self._bind(block)
        return block

    @staticmethod
    def header(block: Memory) -> NDArray[Any]:
        """The HEADER record of a block, or of each in a stack of them."""
        return block[..., : layout.HEADER.itemsize].view(layout.HEADER)

    def view(self, block: Memory, name: str) -> NDArray[Any]:
        """One of the arrays of a block, or of each in a stack of them."""
        dtype = layout.STATE.get(name) or layout.SCRATCH[name]
        first = self.offsets[name]
        return block[..., first : first + dtype.itemsize * self.lengths[name]].view(dtype)

    def draws(self, block: Memory) -> NDArray[np.int64]:
        return self.view(block, "draws")["value"]

    def _bind(self, block: Memory) -> None:
        """Point a block at the fixed arrays, which lie elsewhere in each process."""
        header = self.header(block)
        for name, array in self.fixed.items():
            header[name] = address(array)

    def call(self, task: NDArray[Any], block: Memory, module: str = "runs") -> int:
        status = kernel(module)(address(task), address(block))
        if status == layout.FAULT:
            header = self.header(block)[0]
            clock = self.view(block, "clocks")[header["bad_clock"]]
            others = [header["accomplice"]] * bool(
                header["fault"] == Fault.NO_REST and header["accomplice"] >= 0
            )
            names = [self.labels[c][0] for c in (header["bad_clock"], *others)]
            if header["fault"] == Fault.CREW_SPEED:
                names = [self.plan.system.crews[self.view(block, "men")["crew"][clock["man"]]].name]
            raise fault_error(header["fault"], header["origin"] + header["now"], *names)
        return status


class SymbolicImage(Image):
    """Every time is drawn as 1, but for those that are always 0 or always infinite."""

    def _law(self, timing: Timing) -> Row:
        time = math.inf if timing.law.never else 0.0 if timing.law.constant == 0 else 1.0
        return {"kind": layout.CONSTANT, "shift": time}
