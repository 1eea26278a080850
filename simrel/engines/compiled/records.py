"""Record arrays under construction."""

import ctypes
import sys
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simrel.engines.compiled import layout

Row = dict[str, Any]
LARGE = 2_000_000  # bytes

# Fields that name a row of another array, and so start as NONE rather than 0.
_REFERENCES = frozenset(
    """stream source queue man before after held_by target_stream life repair standby_life delay replacement
    preventive preventive_due test test_due switch_time speed_node group shelf entries_node job vacation
    relieves busy_node away_node head tail switch serving_node stock_node failures_node down_node
    unfailed_node tally_failures tally_outages last_failed outage_cause fired bad_clock
    event when priority_node count_node program waiting_node size_node factor_node system_node culprit
    accomplice preventive_shelf detection failed_chance waits_at during odds target""".split()  # noqa: SIM905
)


def _release_free_memory() -> None:
    """The GNU allocator keeps what was freed, and yet takes a large array from the system anew."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def aligned(size: int) -> NDArray[np.uint8]:
    """Bytes of 0 that begin on a cache line."""
    if size > LARGE:
        _release_free_memory()
    memory = np.zeros(size + layout.LINE, np.uint8)
    return memory[-memory.ctypes.data % layout.LINE :][:size]


@cache
def _blank(dtype: np.dtype) -> Row:
    return {name: layout.NONE if name in _REFERENCES else 0 for name in dtype.names or ()}


def records(dtype: np.dtype, rows: list[Row]) -> NDArray[Any]:
    if not rows:
        return np.zeros(0, dtype)
    array, blank = np.frombuffer(aligned(len(rows) * dtype.itemsize), dtype), _blank(dtype)
    for n, row in enumerate(rows):
        array[n] = tuple((blank | row).values())
    return array


class RecordBuilder:
    """The rows of every array, as dictionaries."""

    def __init__(self) -> None:
        self.rows: dict[str, list[Row]] = {name: [] for name in layout.STATE | layout.FIXED}
        self.lists: list[int] = []
        self.header: Row = {}

    def __getitem__(self, name: str) -> list[Row]:
        return self.rows[name]

    def add(self, name: str, /, **fields: Any) -> int:
        self.rows[name].append(fields)
        return len(self.rows[name]) - 1

    def listing(self, field: str, numbers: Iterable[int]) -> Row:
        """Store a list of numbers, and return the pair of fields that finds it."""
        first = len(self.lists)
        self.lists.extend(numbers)
        return {field: first, f"{field}_end": len(self.lists)}

    def extend(self, name: str, rows: Iterable[Row]) -> Row:
        """Add rows, and return the pair of fields that finds them."""
        first = len(self.rows[name])
        self.rows[name].extend(rows)
        return {name: first, f"{name}_end": len(self.rows[name])}
