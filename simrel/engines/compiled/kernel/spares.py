"""Shelves of spares: demands, orders, and the line of units that wait."""

from __future__ import annotations

from simrel.engines.compiled.jit import StateBlock, Unit, clock_at, rule, shelf_at, unit_at
from simrel.engines.compiled.kernel.clocks import cancel, start_own
from simrel.engines.compiled.kernel.signals import level
from simrel.engines.compiled.layout import NONE, OFF


@rule
def _order(w: StateBlock, s: int) -> None:
    shelf = shelf_at(w, s)
    for c in range(shelf.orders, shelf.orders_end):
        if clock_at(w, c).place == OFF:
            start_own(w, c)
            w.requests += 1
            clock_at(w, c).request = w.requests
            return


@rule
def order_lots(w: StateBlock, s: int) -> None:
    shelf = shelf_at(w, s)
    while shelf.quantity and shelf.position <= shelf.reorder_at:
        shelf.position += shelf.quantity
        _order(w, s)


@rule
def demand(w: StateBlock, s: int, u: int) -> bool:
    """Order, and hand a spare over if there is any. If not, the unit joins the line."""
    shelf, unit = shelf_at(w, s), unit_at(w, u)
    if shelf.quantity:
        shelf.position -= 1
        order_lots(w, s)
    else:
        _order(w, s)
    if shelf.stock:
        shelf.stock -= 1
        level(w, shelf.stock_node, -1.0)
        return True
    unit.next_in_line, unit.waits_at = NONE, s
    if shelf.head == NONE:
        shelf.head = u
    else:
        unit_at(w, shelf.tail).next_in_line = u
    shelf.tail = u
    return False


@rule
def receive(w: StateBlock, s: int) -> int:
    """One spare has come. Returns the unit that gets it, or NONE if it goes on the shelf."""
    shelf = shelf_at(w, s)
    u = shelf.head
    if u == NONE:
        shelf.stock += 1
        level(w, shelf.stock_node, 1.0)
    else:
        shelf.head, unit_at(w, u).waits_at = unit_at(w, u).next_in_line, NONE
    return int(u)


@rule
def drop_demand(w: StateBlock, unit: Unit) -> None:
    """If the unit waits for a spare it leaves the line, and without lots the latest order is cancelled."""
    s = unit.waits_at
    if s == NONE:
        return
    shelf, unit.waits_at = shelf_at(w, s), NONE
    before, u = NONE, shelf.head
    while unit_at(w, u).waits_at != NONE:
        before, u = u, unit_at(w, u).next_in_line
    if before == NONE:
        shelf.head = unit.next_in_line
    else:
        unit_at(w, before).next_in_line = unit.next_in_line
    if shelf.tail == u:
        shelf.tail = before
    shelf.position += 1
    latest = NONE
    for c in range(shelf.orders, shelf.orders if shelf.quantity else shelf.orders_end):
        clock = clock_at(w, c)
        if clock.place != OFF and (latest == NONE or clock.request > clock_at(w, latest).request):
            latest = c
    if latest != NONE:
        cancel(w, latest)
