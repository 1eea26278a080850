"""Access to the records of splitting, and its own random numbers."""

from __future__ import annotations

from typing import Any, TypeAlias

from simrel.engines.compiled.jit import declare, hot, section
from simrel.engines.compiled.kernel.draws import GAMMA, mix, uniform
from simrel.engines.compiled.kernel.splitting import records

Split: TypeAlias = Any
Frame: TypeAlias = Any
Count: TypeAlias = Any

as_split = declare("Split", "split", records.SPLIT)
declare("Frame", "frames", records.FRAME)
declare("Count", "counts", records.COUNT)

count_at, branch_at, move_at, use_at, track_at, member_at, pool_curve_at, shortage_at, frame_at = (
    section(name, dtype, False) for name, dtype in records.ARRAYS.items()
)


@hot
def next_uniform(g: Split) -> float:
    """A uniform number that is no history's own."""
    g.counter += GAMMA
    return uniform(mix(g.counter))


@hot
def lane(g: Split, address: int, row: int) -> int:
    """The address of a row of floats, one for each time of the grid."""
    return int(address + 8 * g.lanes * row)
