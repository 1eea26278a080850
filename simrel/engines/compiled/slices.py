"""How much the kernel does in one call. Python hears Ctrl-C only between calls; no result depends on them."""

from __future__ import annotations

import time
from typing import Any

from numpy.typing import NDArray

from simrel.engines.compiled.image import Image, Memory
from simrel.engines.interface import Ending

SECONDS = 0.05
MOST_GROWTH = 32  # so that a call stays bearable if steps suddenly cost all that they may


class Slices:
    """Begins with few steps, as each may cost ``1 + size`` usual ones, and takes more if they are quick."""

    def __init__(self, usual: int, size: int) -> None:
        self.steps = self.fewest = max(usual // (1 + size), 64)
        self.most = min(usual, MOST_GROWTH * self.fewest)

    def call(self, image: Image, task: NDArray[Any], block: Memory, most: int = 2**62) -> int:
        task["quota"] = steps = min(self.steps, most)
        began = time.monotonic()
        status = image.call(task, block)
        if status == Ending.CUT and steps < most:
            quick = time.monotonic() - began < SECONDS
            self.steps = min(2 * steps, self.most) if quick else max(steps // 2, self.fewest)
        return status
