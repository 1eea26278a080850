"""Crews: duty, the handing out of jobs, and vacations."""

from __future__ import annotations

import math

from simrel.engines.compiled.jit import (
    Crew,
    StateBlock,
    busy_pool_at,
    clock_at,
    crew_at,
    hot,
    leaver_at,
    list_at,
    man_at,
    node_at,
    pool_at,
    queue_at,
    rule,
    unit_at,
)
from simrel.engines.compiled.kernel.clocks import cancel, mark_stale, set_speed, start_own
from simrel.engines.compiled.kernel.jobs import (
    about_to_leave,
    engage,
    first_free,
    free_man,
    leave_line,
    line_up,
    start_work,
    wake_pool,
)
from simrel.engines.compiled.kernel.signals import level
from simrel.engines.compiled.kernel.stops import begin_preventive
from simrel.engines.compiled.layout import AWAY, DUE, FREE, NONE, PREVENTIVE, RESUME, STEADY


@rule
def _give_back(w: StateBlock, c: int, resume: bool) -> None:
    """Take a job from its repairman, and put it back in its place in the queue."""
    job = clock_at(w, c)
    if resume:
        job.held_by = man_at(w, job.man).crew
        set_speed(w, c, 0.0)
    else:
        cancel(w, c)
    free_man(w, job)
    before, after = NONE, queue_at(w, job.queue).head
    while after != NONE and clock_at(w, after).request < job.request:
        before, after = after, clock_at(w, after).after
    line_up(w, c, before)


@rule
def _stand_down(w: StateBlock, crew: Crew) -> None:
    for m in range(crew.men, crew.men_end):
        c = man_at(w, m).job
        if c >= 0 and clock_at(w, c).place != DUE:
            _give_back(w, c, False)


@rule
def _worst_job(w: StateBlock, crew: Crew, priority: float) -> int:
    """The job that one of this priority would displace."""
    worst = NONE
    for m in range(crew.men, crew.men_end):
        c = man_at(w, m).job
        if c < 0 or clock_at(w, c).place == DUE:
            continue
        job = clock_at(w, c)
        own = queue_at(w, job.queue).priority
        if own > priority or (own == priority and worst != NONE and job.request > clock_at(w, worst).request):
            worst, priority = c, own
    return worst


@rule
def _resize(w: StateBlock, crew: Crew, present: float) -> None:
    """The least urgent and latest jobs go back to the queue, and keep their progress."""
    size, crew.present = crew.men_end - crew.men, present
    crew.absent = size - int(min(present, size)) if present > 0.0 else size
    while crew.free < crew.absent:
        c = _worst_job(w, crew, -math.inf)
        if c == NONE:
            return
        _give_back(w, c, True)


@hot
def _review_size(w: StateBlock, crew: Crew) -> None:
    if crew.size_node != NONE:
        present = max(node_at(w, crew.size_node).value, 0.0) + 1e-9
        if present != crew.present or crew.free < crew.absent:
            _resize(w, crew, present)


@rule
def _review_duty(w: StateBlock, p: int) -> None:
    pool = pool_at(w, p)
    for q in range(pool.queues, pool.queues_end if pool.unsorted else pool.queues):
        queue = queue_at(w, q)
        if queue.priority_node != NONE:
            priority = node_at(w, queue.priority_node).value
            queue.priority = math.inf if math.isnan(priority) else priority
    for at in range(pool.crews, pool.crews_end):
        crew = crew_at(w, list_at(w, at).value)
        on_duty = crew.load >= (crew.stop_below if crew.on_duty else crew.start_at)
        if crew.relieves != NONE:
            crew_at(w, crew.relieves).relievers += int(on_duty) - int(crew.on_duty)
        crew.on_duty = on_duty
    for at in range(pool.crews, pool.crews_end):
        crew = crew_at(w, list_at(w, at).value)
        works = crew.on_duty != 0 and crew.relievers == 0
        if crew.works and not works:
            _stand_down(w, crew)
        crew.works = works
        _review_size(w, crew)


@hot
def _taker(w: StateBlock, q: int) -> int:
    """Which of a queue's crews would take its first job, counted from 0."""
    queue = queue_at(w, q)
    for at in range(queue.crews, queue.crews_end):
        crew = crew_at(w, list_at(w, at).value)
        if crew.works and crew.free > crew.absent:
            return int(at - queue.crews)
    for at in range(queue.crews, queue.crews_end):
        crew = crew_at(w, list_at(w, at).value)
        if crew.preempt and crew.works and _worst_job(w, crew, queue.priority) != NONE:
            return int(at - queue.crews)
    return NONE


@hot
def _next_man(w: StateBlock, crew: Crew) -> int:
    first = first_free(w, crew)
    if w.n_leavers:
        for m in range(first, crew.men_end):
            if man_at(w, m).leaving and man_at(w, m).job == FREE:
                return int(m)
    return int(first)


@hot
def _assign(w: StateBlock, q: int, option: int) -> None:
    queue = queue_at(w, q)
    c = queue.head
    job = clock_at(w, c)
    k = list_at(w, queue.crews + option).value
    crew = crew_at(w, k)
    leave_line(w, job)
    if crew.free <= crew.absent:
        displaced = _worst_job(w, crew, queue.priority)
        m = clock_at(w, displaced).man
        _give_back(w, displaced, crew.preempt == RESUME)
    else:
        m = _next_man(w, crew)
    engage(w, c, m)
    if job.held_by != k:
        start_work(w, c, option)
    elif job.pace == STEADY:
        set_speed(w, c, 1.0)
    else:
        mark_stale(w, c)
    job.held_by = NONE
    if job.action == PREVENTIVE:
        begin_preventive(w, unit_at(w, job.owner))


@rule
def _best_queue(w: StateBlock, p: int) -> int:
    """The queue whose first job is the best that can be placed."""
    pool = pool_at(w, p)
    best = NONE
    for q in range(pool.queues, pool.queues_end):  # in order of priority
        queue = queue_at(w, q)
        if queue.head == NONE:
            continue
        if best != NONE:
            rival = queue_at(w, best)
            if queue.priority > rival.priority:
                if pool.unsorted:
                    continue
                break
            if (
                queue.priority == rival.priority
                and clock_at(w, queue.head).request > clock_at(w, rival.head).request
            ):
                continue
        if _taker(w, q) != NONE:
            best = q
    return best


@hot
def _hand_out(w: StateBlock, p: int) -> None:
    pool = pool_at(w, p)
    while pool.waiting:
        q = pool.queues if pool.queues_end - pool.queues == 1 else _best_queue(w, p)
        option = NONE if q == NONE else _taker(w, q)
        if option == NONE:
            return
        _assign(w, q, option)


@rule
def _sort_pools(w: StateBlock) -> None:
    for at in range(1, w.n_busy_pools):
        p = busy_pool_at(w, at).value
        while at and busy_pool_at(w, at - 1).value > p:
            busy_pool_at(w, at).value = busy_pool_at(w, at - 1).value
            at -= 1
        busy_pool_at(w, at).value = p


@hot
def dispatch(w: StateBlock) -> None:
    """Let every pool that was woken act, in the order of declaration."""
    if w.n_busy_pools > 1:
        _sort_pools(w)
    for at in range(w.n_busy_pools):
        p = busy_pool_at(w, at).value
        pool = pool_at(w, p)
        pool.listed = False
        if pool.has_duties:
            _review_duty(w, p)
        elif pool.sized:
            for entry in range(pool.crews, pool.crews_end):
                _review_size(w, crew_at(w, list_at(w, entry).value))
        _hand_out(w, p)
    w.n_busy_pools = 0


@rule
def leave(w: StateBlock) -> None:
    """Those who were about to leave, and have found no job, go on vacation."""
    for at in range(w.n_leavers):
        man = man_at(w, leaver_at(w, at).value)
        man.leaving = False
        if man.job == FREE:
            crew = crew_at(w, man.crew)
            man.job = AWAY
            crew.free -= 1
            level(w, crew.away_node, 1.0)
            start_own(w, man.vacation)
    w.n_leavers = 0


@rule
def come_back(w: StateBlock, m: int) -> None:
    man = man_at(w, m)
    crew = crew_at(w, man.crew)
    man.job = FREE
    crew.free += 1
    level(w, crew.away_node, -1.0)
    wake_pool(w, crew.pool)
    if crew.multiple:
        about_to_leave(w, m)
