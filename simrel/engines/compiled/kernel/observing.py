"""What must be looked at after each event: discounted tallies, and the lengths of outages."""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import StateBlock, Task, as_floats, probe_at, rule
from simrel.engines.compiled.kernel.histories import CUT, advance
from simrel.engines.compiled.kernel.reading import read_probes
from simrel.engines.compiled.layout import INTEGRAL


@rule
def begin_observing(w: StateBlock, task: Task) -> None:
    task.observed_at, task.down_since, task.outages_seen = 0.0, -1.0 if w.up else 0.0, 0
    for at in range(w.n_probes, 3 * w.n_probes):
        as_floats(task.discounts)[at] = 0.0


@rule
def discount(w: StateBlock, task: Task, time: float, address: int) -> None:
    """Read the probes to this address. ``task.discounts`` has their rates, last plain values and sums."""
    read_probes(w, time, address)
    values, kept, n = as_floats(address), as_floats(task.discounts), w.n_probes
    now = w.origin + time
    for p in range(n):
        rate = kept[p]
        if rate > 0.0:
            weight, span = math.exp(-rate * now), rate * (now - task.observed_at)
            if probe_at(w, p).how == INTEGRAL and span > 0.0:
                weight = math.exp(-rate * task.observed_at) * -math.expm1(-span) / span
            kept[2 * n + p] += (values[p] - kept[n + p]) * weight
            kept[n + p], values[p] = values[p], kept[2 * n + p]
    task.observed_at = now


@rule
def _note_outages(w: StateBlock, task: Task) -> None:
    """A row for each that has ended: its replication, its end and its length."""
    now, began = w.origin + w.now, w.outages != task.outages_seen
    for turn in range(2):
        if task.down_since >= 0.0 and (w.up or (began and not turn)):
            row = as_floats(task.outages + 24 * task.n_outages)
            row[0], row[1], row[2] = task.done, now, now - task.down_since
            task.n_outages += 1
            task.down_since = -1.0
        if began and not turn:
            task.down_since = now
    task.outages_seen = w.outages


@rule
def advance_observing(w: StateBlock, task: Task, time: float, last_event: int) -> int:
    """``advance``, one event at a time. It is cut too when the rows for outages are full."""
    while not 0 < task.most_outages < task.n_outages + 2:
        ending = advance(w, time, task.stop_at, min(last_event, w.events + 1))
        if task.has_discounts and w.origin + w.now >= task.observed_at:
            discount(w, task, w.now, task.discounts + 24 * w.n_probes)
        if task.most_outages:
            _note_outages(w, task)
        if ending != CUT or w.events >= last_event:
            return ending
    return CUT
