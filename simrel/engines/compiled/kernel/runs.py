"""The tasks that Python hands to the kernel."""

from __future__ import annotations

import math

import numpy as np

from simrel.engines.compiled.jit import (
    StateBlock,
    Task,
    address_of,
    as_block,
    as_bytes,
    as_floats,
    as_keys,
    as_task,
    control_at,
    copy_bytes,
    rule,
)
from simrel.engines.compiled.kernel.agenda import earliest, gather
from simrel.engines.compiled.kernel.clocks import cancel
from simrel.engines.compiled.kernel.controls import read_controls
from simrel.engines.compiled.kernel.draws import GAMMA, mix, uniform
from simrel.engines.compiled.kernel.events import begin, handle, start_clocks
from simrel.engines.compiled.kernel.histories import CUT, DONE, IDLE, STOPPED, advance, replication_key, reset
from simrel.engines.compiled.kernel.observing import advance_observing, begin_observing, discount
from simrel.engines.compiled.kernel.reading import clear_tallies, read_probes
from simrel.engines.compiled.kernel.signals import evaluate_all
from simrel.engines.compiled.kernel.signature import discrete_state
from simrel.engines.compiled.layout import ADVANCE, BEGIN, FAULT, FIRE, NONE, REPLICATE, RESET, TAKE


@rule
def _replicate(w: StateBlock, task: Task) -> int:
    """Carry a batch on until it is done, or ``quota`` steps of work are spent, which returns CUT."""
    marks = as_floats(task.marks)
    quota, observed = task.quota, task.has_discounts != 0 or task.most_outages != 0
    while task.done < task.count:
        if not task.running:
            reset(w, task.start, replication_key(task.family, task.first + task.done))
            quota -= w.n_clocks + task.n_marks
            task.running, task.mark, task.stretch = True, 0, 1.0
            if observed:
                begin_observing(w, task)
            if task.stretches:
                task.stretch = -math.log(uniform(mix(mix(w.key ^ task.stretch_salt) + GAMMA)))
        ending = DONE
        while task.mark < task.n_marks:
            time = w.now
            if ending == DONE:
                mark = marks[task.mark] * task.stretch
                before = w.events
                last = min(task.max_events, before + max(quota, 0))
                ending = (
                    advance_observing(w, task, mark, last)
                    if observed
                    else advance(w, mark, task.stop_at, last)
                )
                quota -= w.events - before
                if ending == FAULT or (ending == CUT and w.events < task.max_events):
                    return ending
                time = mark - w.origin if ending == DONE else w.now
            row = task.values + 8 * (w.n_probes + w.n_controls) * (task.done * task.n_marks + task.mark)
            if task.has_discounts:
                discount(w, task, time, row)
            else:
                read_probes(w, time, row)
            task.mark += 1
            if w.n_controls:
                read_controls(w, time, row + 8 * w.n_probes, task.mark < task.n_marks)
        as_bytes(task.endings)[task.done] = DONE if ending == STOPPED else ending
        task.running = False
        task.events += w.events
        task.done += 1
        if ending > IDLE:
            break
        if (quota <= 0 or task.n_outages > task.most_outages // 2) and task.done < task.count:
            return CUT
    return DONE


@rule
def _fire(w: StateBlock, task: Task) -> int:
    """Fire one clock in each stored state, in place, with no time passing. See ``symbolic``."""
    for row in range(task.count):
        state = task.rows + row * w.size
        copy_bytes(address_of(w), state, w.size)
        w.script, w.script_length = task.scripts + 2 * row * task.n_marks, task.n_marks
        w.chance, w.choices = 1.0, 0
        clear_tallies(w, 0.0)
        c = as_keys(task.clocks)[row]
        if c != NONE:
            cancel(w, c)
            handle(w, c)
        elif w.begins_late:
            copy_bytes(address_of(w) + w.size, task.start + w.size, w.start_size - w.size)
            if w.by_chance:
                start_clocks(w)
            begin(w)
        gather(w)
        if w.bad_clock != NONE:
            return FAULT
        if task.signs:
            w.signature = discrete_state(w)
        read_probes(w, 0.0, task.values + 8 * row * w.n_probes)
        copy_bytes(state, address_of(w), w.size)
    return DONE


@rule
def run(task_address: int, block_address: int) -> int:
    task, w = as_task(task_address), as_block(block_address)
    if task.mode == REPLICATE:
        return _replicate(w, task)
    if task.mode == ADVANCE:
        return advance(w, task.until, 0, w.events + task.quota)
    if task.mode == FIRE:
        return _fire(w, task)
    if task.mode == BEGIN:
        evaluate_all(w)
        if not w.by_chance:
            start_clocks(w)
        if not w.begins_late:
            begin(w)
    elif task.mode == RESET:
        reset(w, task.start, replication_key(task.family, task.first))
    elif task.mode == TAKE:
        read_probes(w, task.until - w.origin, task.values)
        if w.n_controls:
            read_controls(w, task.until - w.origin, task.values + 8 * w.n_probes, True)
            for n in range(w.n_controls):
                control_at(w, n).value = 0.0
        clear_tallies(w, max(task.until - w.origin, w.now))
    else:
        return IDLE if earliest(w) == np.inf else DONE
    return FAULT if w.bad_clock != NONE else DONE
