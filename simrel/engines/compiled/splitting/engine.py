"""Replications with splitting, as their callers see them."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from simrel.engines import streams
from simrel.engines.compiled.image import address
from simrel.engines.compiled.kernel.splitting import records
from simrel.engines.compiled.layout import LINE
from simrel.engines.compiled.records import aligned
from simrel.engines.compiled.records import records as as_records
from simrel.engines.compiled.splitting.structure import ImportanceTables
from simrel.engines.compiled.splitting.tables import SplittingTables, StateLevels
from simrel.engines.interface import Batch, Ending, Rows
from simrel.engines.plan import Plan

NO_SPLITTING = 255  # a reference that no importance exceeds
CACHE_BYTES, MOST_ENTRIES = 2**25, 2**18
SLICE = 2**19  # steps in one call of the kernel, between which Python hears Ctrl-C; fewer in a large model


class Effort(NamedTuple):
    """The events of the main histories, the copies that were made, and how often one was found down."""

    own_events: int
    copies: int
    hits: int
    strays: int = 0  # the events that led to a state that the chain lacks


class Workspace(threading.local):
    """One thread's stack of blocks, and its memory of importances, which changes no result."""

    def __init__(self, tables: SplittingTables) -> None:
        image, fields = tables.image, tables.fields
        lanes, entry = fields["lanes"], fields["entry_size"]
        entries = min(MOST_ENTRIES, 1 << max(8, (CACHE_BYTES // entry).bit_length() - 1))
        rows = (tables.spread_rows,) * 2 + (fields["n_branches"],) * 2 + (fields["n_counts"], 5, entry)
        stride = image.total + -image.total % LINE
        self.stack = aligned(records.DEEPEST * stride).reshape(-1, stride)
        self.stack[0, : image.total] = image.start
        self.arrays: dict[str, Any] = {
            **{name: as_records(dtype, tables.rows[name]) for name, dtype in records.ARRAYS.items()},
            **{name: np.empty((size, lanes)) for name, size in zip(records.LANES, rows, strict=True)},
            "frames": np.zeros(records.DEEPEST, records.FRAME),
            "keys": np.zeros(entries, np.int64),
            "entries": np.empty((entries, entry), np.uint8),
            "assessments": np.empty((records.DEEPEST, entry), np.uint8),
        }
        self.task = np.zeros(1, records.SPLIT)
        given = fields | {name: address(array) for name, array in (tables.arrays | self.arrays).items()}
        given |= {"key_mask": entries - 1, "stride": stride, "start": address(image.start)}
        given["quota"] = max(SLICE // (1 + (len(image.labels) + fields["n_branches"]) // 8), 64)
        for name, value in given.items():
            self.task[name] = value


@lru_cache(maxsize=4)
def prepared(plan: Plan, horizon: float | None) -> tuple[SplittingTables, Workspace]:
    """With a horizon the structure steers too. That raises Unfit if the structure cannot be read."""
    tables = SplittingTables(plan) if horizon is None else ImportanceTables(plan, horizon)
    return tables, Workspace(tables)


@dataclass(frozen=True)
class SplittingEngine:
    """Runs replications whose rows have the same expected values as plain ones, whatever the levels.

    A state's level is the higher of two. By ``chain`` it is that state's, less ``lowered``. By structure, if
    there is a ``horizon``, it is ``steepness`` times the doublings by which the importance exceeds
    ``reference``. Vacations that change nothing are left out if it ``skips``. ``brief`` histories end at the
    first failure, whatever else ends them. With ``even`` each replication stretches its marks by 0.75 to
    1.25, so that no period is always cut alike.
    """

    plan: Plan
    horizon: float | None = None
    reference: int = NO_SPLITTING
    steepness: float = 1.0
    brief: bool = False
    even: bool = False
    chain: StateLevels | None = None
    lowered: int = 0
    skips: bool = False

    def replicate(self, batch: Batch, stop: Callable[[], bool] | None = None) -> Rows:
        return self.split(batch, stop)[0]

    def split(
        self, batch: Batch, stop: Callable[[], bool] | None = None, most: int = 2**62
    ) -> tuple[Rows, Effort]:
        """Run a batch, but cut it after ``most`` events in all. Making a copy counts as an event.

        Draws are not counted.
        """
        tables, space = prepared(self.plan, self.horizon)
        marks = np.array(batch.marks, np.float64)
        values = np.zeros((batch.count, len(marks), len(self.plan.probes)))
        endings = np.empty(batch.count, np.uint8)
        stretches = records.EXPONENTIAL_MARKS if batch.stretch else records.STEADY_MARKS
        task = space.task.copy()
        for name, value in {
            "family": batch.family,
            "first": batch.first,
            "count": batch.count,
            "marks": address(marks),
            "n_marks": len(marks),
            "stretches": records.UNIFORM_MARKS if self.even else stretches,
            "stretch_salt": streams.STRETCH,
            "brief": self.brief or batch.until == "failure",
            "in_cycles": batch.until == "regeneration",
            "reference": self.reference,
            "max_events": min(batch.max_events, 2**62),
            "most_in_all": most,
            "steepness": self.steepness,
            "values": address(values),
            "endings": address(endings),
            "idles": self.skips and any(track["idles"] for track in tables.rows["tracks"]),
        }.items():
            task[name] = value
        if chain := self.chain:
            task["chain_keys"], task["chain_levels"] = address(chain.keys), address(chain.levels)
            task["n_bins"], task["n_keys"], task["chain_width"] = chain.levels.shape
            task["first_bin"], task["lowered"], task["first_track"] = chain.first_bin, self.lowered, 0
        while tables.image.call(task, space.stack[0], "splitting.runs") == Ending.CUT:
            if stop is not None and stop():
                task["max_events"] = 0
        done = task["done"][0]
        if len(marks) > 1:
            running = [probe.how != "value" for probe in self.plan.probes]
            values[:, :, running] = values[:, :, running].cumsum(axis=1)
        rows = Rows(
            values[:done], endings[:done], int(task["events"][0]), np.zeros(len(self.plan.timings), np.int64)
        )
        return rows, Effort(*(int(task[name][0]) for name in Effort._fields))
