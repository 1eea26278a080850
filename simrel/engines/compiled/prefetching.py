"""Which cache lines the kernel fetches ahead of an event.

In a large model an event would wait for a dozen reads from memory, each of which names the next. The least
key of a part of the tree is a clock that fires a few events from now. So each event picks one such clock and
fetches its row of LINES, and the next event fetches what that row lists.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from simrel.engines.compiled import layout
from simrel.engines.compiled.layout import LINE
from simrel.engines.compiled.records import aligned

Arrays = dict[str, NDArray[Any]]
# The parts of the tree, and so about the events until a clock that was picked fires. A larger model's
# lines come from farther away.
FEWEST_PARTS, MOST_PARTS, LEAVES_IN_A_PART = 8, 32, 512


def level(leaves: int) -> int:
    """How far above the leaves the parts of the tree have their roots."""
    parts = min(max(leaves // LEAVES_IN_A_PART, FEWEST_PARTS), MOST_PARTS)
    return max((leaves // parts).bit_length() - 1, 0)


def lines(state: Arrays, fixed: Arrays, offsets: dict[str, int], most_ahead: int) -> NDArray[Any]:
    """A row for each clock. The guess is that a life and a repair take turns, and does no harm if wrong."""
    arrays: Arrays = state | fixed | {"ahead": np.empty(0), "draws": np.empty(0)}

    def read(name: str, field: str, rows: NDArray[Any]) -> NDArray[Any]:
        column = arrays[name][field]
        return column.take(rows, mode="clip") if len(column) else np.zeros_like(rows)

    def place(name: str, rows: NDArray[Any]) -> NDArray[np.int64]:
        first = offsets[name] if name in offsets else arrays[name].ctypes.data
        return first + arrays[name].itemsize * np.maximum(rows, 0).astype(np.int64)

    clocks = state["clocks"]
    own, unit = np.arange(len(clocks)), clocks["owner"]
    life, repair, part = (read("units", field, unit) for field in ("life", "repair", "part"))
    following = np.where(own == life, repair, life)
    stream = read("clocks", "stream", following)
    law = read("streams", "law", stream)
    queue = read("clocks", "queue", repair)
    listed = read("queues", "crews", queue)
    crew = read("lists", "value", listed)
    working = read("parts", "first_state", part)
    link = read("states", "links", working + layout.FAILED)
    tree = place("trees", len(state["trees"]) // 3 * clocks["tree"].astype(np.int64))

    table = aligned(len(clocks) * layout.LINES.itemsize).view(layout.LINES)
    table["state"].T[:] = [
        *(place("clocks", c) + start for c in (own, following) for start in (0, LINE)),
        *(tree + 8 * (clocks["leaf"] >> n) for n in range(3)),
        place("units", unit),
        place("streams", stream),
        place("ahead", most_ahead * stream),
        place("draws", law),
        place("nodes", read("links", "node", link)),
        place("queues", queue),
        place("pools", read("queues", "pool", queue)),
        place("crews", crew),
        place("men", read("crews", "men", crew)),
    ]
    table["fixed"].T[:] = [
        place("parts", part),
        place("states", working),
        place("states", working + layout.FAILED),
        place("links", link),
        place("laws", law),
        place("lists", listed),
    ]
    return table
