"""Jobs: asking for a repairman, waiting in line, and letting him go."""

from __future__ import annotations

from simrel.engines.compiled.jit import (
    Clock,
    Crew,
    StateBlock,
    busy_pool_at,
    clock_at,
    crew_at,
    hot,
    leaver_at,
    list_at,
    man_at,
    part_at,
    pool_at,
    queue_at,
    rule,
    unit_at,
)
from simrel.engines.compiled.kernel.clocks import cancel, start, start_scaled
from simrel.engines.compiled.kernel.draws import draw
from simrel.engines.compiled.kernel.signals import level
from simrel.engines.compiled.layout import FREE, NONE, REPAIR


@hot
def wake_pool(w: StateBlock, p: int) -> None:
    """Have these crews act before the event ends."""
    pool = pool_at(w, p)
    if not pool.listed:
        pool.listed = True
        busy_pool_at(w, w.n_busy_pools).value = p
        w.n_busy_pools += 1


@rule
def _count_waiting(w: StateBlock, q: int, change: float) -> None:
    queue = queue_at(w, q)
    for at in range(queue.crews, queue.crews_end):
        level(w, crew_at(w, list_at(w, at).value).waiting_node, change)


@hot
def line_up(w: StateBlock, c: int, before: int) -> None:
    """Put a job in its queue, behind the job ``before``, or first."""
    job = clock_at(w, c)
    queue = queue_at(w, job.queue)
    after = queue.head if before == NONE else clock_at(w, before).after
    job.before, job.after = before, after
    if before == NONE:
        queue.head = c
    else:
        clock_at(w, before).after = c
    if after == NONE:
        queue.tail = c
    else:
        clock_at(w, after).before = c
    pool_at(w, queue.pool).waiting += 1
    if queue.counted:
        _count_waiting(w, job.queue, 1.0)


@hot
def leave_line(w: StateBlock, job: Clock) -> None:
    queue = queue_at(w, job.queue)
    if job.before == NONE:
        queue.head = job.after
    else:
        clock_at(w, job.before).after = job.after
    if job.after == NONE:
        queue.tail = job.before
    else:
        clock_at(w, job.after).before = job.before
    pool_at(w, queue.pool).waiting -= 1
    if queue.counted:
        _count_waiting(w, job.queue, -1.0)


@hot
def _add_load(w: StateBlock, job: Clock, amount: int) -> None:
    queue = queue_at(w, job.queue)
    pool = pool_at(w, queue.pool)
    if pool.has_duties:  # only duties depend on the load
        for at in range(queue.crews, queue.crews_end):
            crew_at(w, list_at(w, at).value).load += amount
    if pool.has_duties | pool.sized or pool.waiting:
        wake_pool(w, queue.pool)


@rule
def _start_scaled_work(w: StateBlock, c: int, stream: int) -> None:
    job = clock_at(w, c)
    unit = unit_at(w, job.owner)
    factor = part_at(w, unit.part).repair_factor ** float(unit.failures - 1) if job.action == REPAIR else 1.0
    start_scaled(w, c, stream, 0.0, factor)


@hot
def start_work(w: StateBlock, c: int, option: int) -> None:
    """Draw the time that this one of a job's crews takes."""
    stream = clock_at(w, c).stream + option
    if clock_at(w, c).scaled:
        _start_scaled_work(w, c, stream)
    else:
        start(w, c, draw(w, stream), stream)


@hot
def _open(w: StateBlock, job: Clock) -> None:
    w.requests += 1
    job.request = w.requests
    job.requested = True
    job.held_by = NONE


@hot
def _queue_up(w: StateBlock, c: int) -> None:
    job = clock_at(w, c)
    _open(w, job)
    line_up(w, c, queue_at(w, job.queue).tail)
    _add_load(w, job, 1)


@hot
def request(w: StateBlock, c: int) -> None:
    """Begin a piece of work at once, or queue it if it needs a repairman."""
    if clock_at(w, c).queue == NONE:
        start_work(w, c, 0)
    else:
        _queue_up(w, c)


@hot
def engage(w: StateBlock, c: int, m: int) -> None:
    man = man_at(w, m)
    crew = crew_at(w, man.crew)
    clock_at(w, c).man, man.job = m, c
    crew.free -= 1
    level(w, crew.busy_node, 1.0)


@hot
def first_free(w: StateBlock, crew: Crew) -> int:
    m = int(crew.men)
    while man_at(w, m).job != FREE:
        m += 1
    return m


@hot
def request_alone(w: StateBlock, c: int) -> None:
    """``request``, in an event that does nothing else. If the first crew is free, no queue can matter."""
    job = clock_at(w, c)
    if job.queue != NONE:
        queue = queue_at(w, job.queue)
        crew = crew_at(w, list_at(w, queue.crews).value)
        if not crew.free or pool_at(w, queue.pool).has_duties:
            _queue_up(w, c)
            return
        _open(w, job)
        engage(w, c, first_free(w, crew))
    start_work(w, c, 0)


@rule
def about_to_leave(w: StateBlock, m: int) -> None:
    man = man_at(w, m)
    if not man.leaving:
        man.leaving = True
        leaver_at(w, w.n_leavers).value = m
        w.n_leavers += 1


@hot
def free_man(w: StateBlock, job: Clock) -> None:
    man = man_at(w, job.man)
    crew = crew_at(w, man.crew)
    man.job = FREE
    job.man = NONE
    crew.free += 1
    level(w, crew.busy_node, -1.0)


@hot
def close(w: StateBlock, job: Clock) -> None:
    """End the job of a clock that is off, if it is one."""
    if not job.requested:
        return
    job.requested = False
    m = job.man
    if m == NONE:
        leave_line(w, job)
    else:
        free_man(w, job)
        if man_at(w, m).vacation != NONE:
            about_to_leave(w, m)
    _add_load(w, job, -1)


@rule
def withdraw(w: StateBlock, c: int) -> None:
    """Cancel a clock, and its job."""
    cancel(w, c)
    close(w, clock_at(w, c))
