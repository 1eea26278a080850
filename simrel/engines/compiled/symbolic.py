"""The rules, driven one chosen clock at a time with no random numbers: how baselines find states."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simrel.engines.compiled import layout
from simrel.engines.compiled.image import Image, Memory, SymbolicImage, address, new_task
from simrel.engines.plan import Plan


@dataclass(frozen=True)
class Steps:
    """What came of firing a clock in each of several states."""

    states: Memory  # [row, byte]
    probes: NDArray[np.float64]  # [row, probe]: values after the event, and counts in it
    chances: NDArray[np.float64]  # [row]: of the outcomes that the script dictated
    choices: NDArray[np.int64]  # [row]: how many there were; any past the script's end took outcome 0
    options: NDArray[np.uint8]  # [row, choice]: how many outcomes each had, or 0 if it was not reached


class Stepper:
    """A state is a row of bytes, read through ``image.header`` and ``image.view``; see ``layout``.

    Of a clock: ``place`` is OFF unless it is alive, and DUE if it runs out at once (then the lowest such
    clock is the only one that can fire). It runs at ``speed``, which is 0 if HELD, except that a clock in
    the place UPTIME stands while the system is down. Its timing is the ``law`` of the stream ``source``;
    with no source it is the fixed time ``drawn``. It is fresh if ``started`` equals the block's ``events``.
    """

    def __init__(self, plan: Plan, image: Image | None = None) -> None:
        """With an image of the caller's, each state's header gets its ``signature``."""
        self.plan, self._signs = plan, image is not None
        self.image = image or SymbolicImage(plan)
        self._block = self.image.block()

    def fire(
        self, states: Memory, clocks: NDArray[np.int64], scripts: NDArray[np.generic], in_place: bool = False
    ) -> Steps:
        """Fire a live clock in each state. ``scripts[row, n]`` is the outcome of the n-th chance, from 0.

        The clock NONE takes the image's ``start`` to time 0.
        """
        count, length = scripts.shape
        states = np.array(states, np.uint8, order="C", copy=None if in_place else True)
        clocks = np.ascontiguousarray(clocks, np.int64)
        pairs = np.zeros((count, length, 2), np.uint8)
        pairs[:, :, 0] = scripts
        probes = np.empty((count, len(self.plan.probes)))
        task = new_task(
            mode=layout.FIRE, count=count, n_marks=length, values=address(probes), signs=self._signs
        )
        task["rows"], task["clocks"], task["scripts"] = address(states), address(clocks), address(pairs)
        task["start"] = address(self.image.start)
        self.image.call(task, self._block)
        header = self.image.header(states)[:, 0]
        return Steps(states, probes, header["chance"].copy(), header["choices"].copy(), pairs[:, :, 1])
