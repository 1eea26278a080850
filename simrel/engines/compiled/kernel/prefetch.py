"""Fetching the records of coming events into the processor's cache. It has no effect on any result.

In a large model an event would wait for a dozen reads from memory, each of which names the next. The least
key of a 32nd of the tree is a clock that fires about 32 events from now. So each event picks one such clock,
and takes the last few that it picked one link further down that chain.
"""

from __future__ import annotations

from simrel.engines.compiled.jit import (
    Clock,
    StateBlock,
    Unit,
    address_of,
    ahead_at,
    as_keys,
    clock_at,
    crew_at,
    draws_at,
    hot,
    law_at,
    link_at,
    list_at,
    man_at,
    node_at,
    part_at,
    pool_at,
    prefetch,
    queue_at,
    rule,
    state_at,
    stream_at,
    unit_at,
)
from simrel.engines.compiled.kernel.clocks import tree_address
from simrel.engines.compiled.layout import FAILED, LINE, NONE, REPAIR


@hot
def _fetch(address: int) -> None:
    """The first two lines of a record."""
    prefetch(address)
    prefetch(address + LINE)


@hot
def _repair(unit: Unit) -> int:
    return int(unit.repair if unit.repair != NONE else unit.life)


@hot
def _first_links(w: StateBlock, unit: Unit) -> None:
    prefetch(address_of(part_at(w, unit.part)))
    _fetch(address_of(state_at(w, unit.home)))
    _fetch(address_of(clock_at(w, unit.life)))
    _fetch(address_of(clock_at(w, _repair(unit))))


@hot
def _second_links(w: StateBlock, unit: Unit) -> None:
    job = clock_at(w, _repair(unit))
    for s in (clock_at(w, unit.life).stream, job.stream):
        prefetch(address_of(stream_at(w, s)))
        prefetch(address_of(ahead_at(w, w.most_ahead * s)))
    prefetch(address_of(queue_at(w, job.queue)))
    prefetch(address_of(link_at(w, state_at(w, part_at(w, unit.part).first_state + FAILED).links)))


@hot
def _third_links(w: StateBlock, unit: Unit) -> None:
    job = clock_at(w, _repair(unit))
    for s in (clock_at(w, unit.life).stream, job.stream):
        prefetch(address_of(law_at(w, stream_at(w, s).law)))
        prefetch(address_of(draws_at(w, stream_at(w, s).law)))
    failed = state_at(w, part_at(w, unit.part).first_state + FAILED)
    if failed.links != failed.links_end:
        prefetch(address_of(node_at(w, link_at(w, failed.links).node)))
    if job.queue != NONE:
        queue = queue_at(w, job.queue)
        prefetch(address_of(pool_at(w, queue.pool)))
        prefetch(address_of(crew_at(w, list_at(w, queue.crews).value)))


@hot
def _fourth_links(w: StateBlock, unit: Unit) -> None:
    q = clock_at(w, _repair(unit)).queue
    if q != NONE:
        prefetch(address_of(man_at(w, crew_at(w, list_at(w, queue_at(w, q).crews).value).men)))


@rule
def look_ahead(w: StateBlock, fired: Clock) -> None:
    if w.coming_4 != NONE:
        _fourth_links(w, unit_at(w, w.coming_4))
    if w.coming_3 != NONE:
        _third_links(w, unit_at(w, w.coming_3))
    if w.coming_2 != NONE:
        _second_links(w, unit_at(w, w.coming_2))
    if w.coming_1 != NONE:
        _first_links(w, unit_at(w, w.coming_1))

    tree = tree_address(w, fired.tree)
    clock = clock_at(w, w.coming_clock)
    for level in range(4):
        prefetch(tree + 8 * (clock.leaf >> level))
    u = clock.owner if clock.action <= REPAIR else NONE  # only plain lives and repairs are followed
    prefetch(address_of(unit_at(w, u)))
    w.coming_4, w.coming_3, w.coming_2, w.coming_1 = w.coming_3, w.coming_2, w.coming_1, u

    w.coming_clock = as_keys(tree)[fired.leaf >> w.prefetch_level] & w.mask
    _fetch(address_of(clock_at(w, w.coming_clock)))
