"""The values of expressions: a change climbs only through the nodes above it."""

from __future__ import annotations

import math

import numpy as np

from simrel.engines.compiled.jit import (
    Node,
    StateBlock,
    alert_at,
    bits_of,
    changed_at,
    deferred_at,
    hot,
    link_at,
    lowest_bit,
    memo_at,
    node_at,
    rule,
    stack_at,
)
from simrel.engines.compiled.layout import FORMULA, GATE, MEMOS, NONE, ON_CHANGE, OPERATIONS, SUM
from simrel.model.expressions.terms import COMPARISON_TOLERANCE

IF, BELOW, AT_MOST, EQUAL, UNEQUAL, PLUS, MINUS, TIMES, OVER, MIN, MAX, POWER, MOD = range(
    FORMULA + 1, FORMULA + 14
)
EXP, LOG, SQRT, ABS, FLOOR, CEIL, FACTORIAL = range(MOD + 1, FORMULA + 1 + len(OPERATIONS))


@rule
def _other_operation(kind: int, a: float, b: float) -> float:
    if kind == POWER:
        return a * a if b == 2.0 else math.pow(a, b)
    if kind == MOD:
        return float(a - b * np.floor(a / b))
    if kind == EXP:
        return math.exp(a)
    if kind == LOG:
        return math.log(a)
    if kind == SQRT:
        return math.sqrt(a)
    if kind == ABS:
        return abs(a)
    if kind == FLOOR:
        return float(np.floor(a))
    if kind == CEIL:
        return float(np.ceil(a))
    return math.gamma(a + 1.0)


@hot
def operate(kind: int, a: float, b: float) -> float:
    """Any operation but IF."""
    if kind <= UNEQUAL:
        equal = a == b or abs(a - b) < COMPARISON_TOLERANCE * max(abs(a), abs(b))
        if kind == BELOW:
            return 1.0 if a < b and not equal else 0.0
        if kind == AT_MOST:
            return 1.0 if a < b or equal else 0.0
        return 1.0 if equal == (kind == EQUAL) else 0.0
    if kind <= OVER:
        return a + b if kind == PLUS else a - b if kind == MINUS else a * b if kind == TIMES else a / b
    if kind <= MAX:
        return a if (a < b if kind == MIN else a > b) or math.isnan(a) else b
    return _other_operation(kind, a, b)


@hot
def _add(node: Node, amount: float) -> float:
    """Add to the running sum of a node that is no operation, and return the value that follows."""
    total = node.total + amount
    node.total = total
    if node.kind == GATE:
        return 1.0 if total >= node.threshold else 0.0
    return float(total if node.kind == SUM else 1.0 if total == node.threshold else 0.0)


@hot
def _operated(w: StateBlock, node: Node) -> float:
    a = node_at(w, node.a).value
    if node.kind == IF:
        return float(node_at(w, node.b if a != 0.0 else node.c).value)
    return operate(node.kind, a, node_at(w, node.b).value)


@rule
def _work_through(w: StateBlock, node: Node) -> float:
    for n in range(node.b, node.c + 1):
        if node_at(w, n).kind > FORMULA:
            node_at(w, n).value = _operated(w, node_at(w, n))
    return float(node_at(w, node.c).value)


@rule
def _formula(w: StateBlock, node: Node) -> float:
    a = node_at(w, node.a).value
    memo = memo_at(w, node.memo + (bits_of(a + 2.0**52) & (MEMOS - 1)))  # whole numbers take turns
    if memo.key != ~bits_of(a):  # an empty row's 0 stands for no number
        memo.key, memo.value = ~bits_of(a), _work_through(w, node)
    return float(memo.value)


@hot
def _worked_out(w: StateBlock, node: Node, amount: float) -> float:
    """The value of any node, once an amount is added to its running sum, if it has one."""
    if node.kind <= GATE:
        return _add(node, amount)
    return _formula(w, node) if node.kind == FORMULA else _operated(w, node)


@hot
def _set(w: StateBlock, n: int, node: Node, value: float) -> None:
    node.value = value
    if node.watched and not node.listed:
        node.listed = True
        changed_at(w, w.n_changed).value = n
        w.n_changed += 1
    if node.alerts and not node.alerted and (value != 0.0 or node.alerts == ON_CHANGE):
        node.alerted = True
        alert_at(w, w.n_alerts).value = n
        w.n_alerts += 1


@hot
def _defer(w: StateBlock, n: int, node: Node, amount: float) -> None:
    if node.kind <= GATE:
        node.total += amount
    deferred_at(w, n >> 5).value |= 1 << (n & 31)
    w.n_deferred = 1


@rule
def catch_up(w: StateBlock) -> None:
    """Work out each deferred node that has heard of a change, once, after all that it reads."""
    for word in range(w.first_deferred >> 5, (w.n_nodes >> 5) + 1):
        marks = deferred_at(w, word)
        while marks.value:
            n = 32 * word + lowest_bit(marks.value)
            marks.value &= marks.value - 1
            node = node_at(w, n)
            value = _worked_out(w, node, 0.0)
            if value != node.value:
                _set(w, n, node, value)
                change, node.sent = value - node.sent, value
                for at in range(node.links, node.links_end):
                    link = link_at(w, at)
                    _defer(w, link.node, node_at(w, link.node), link.weight * change)
    w.n_deferred = 0


@hot
def _stack(w: StateBlock, n: int, node: Node) -> None:
    if node.links != node.links_end and not node.stacked:
        node.stacked = True
        stack_at(w, w.n_stacked).value = n
        w.n_stacked += 1


@rule
def climb(w: StateBlock) -> None:
    """Pass the changes of the stacked nodes on to all above them."""
    while w.n_stacked:
        w.n_stacked -= 1
        source = node_at(w, stack_at(w, w.n_stacked).value)
        source.stacked = False
        change = source.value - source.sent
        source.sent = source.value
        for at in range(source.links, source.links_end):
            link = link_at(w, at)
            node = node_at(w, link.node)
            if link.node >= w.first_deferred:
                _defer(w, link.node, node, link.weight * change)
                continue
            value = _worked_out(w, node, link.weight * change)
            if value != node.value:
                _set(w, link.node, node, value)
                _stack(w, link.node, node)


@hot
def shift(w: StateBlock, n: int, amount: float) -> None:
    """Add to a node's running sum. ``climb`` must follow."""
    node = node_at(w, n)
    value = _add(node, amount)
    if value != node.value:
        _set(w, n, node, value)
        _stack(w, n, node)


@rule
def _shift_level(w: StateBlock, n: int, amount: float) -> None:
    shift(w, n, amount)
    if w.n_stacked:
        climb(w)


@hot
def level(w: StateBlock, n: int, amount: float) -> None:
    """Change a number that the engine keeps, if any expression reads it."""
    if n != NONE:
        _shift_level(w, n, amount)


@hot
def assign(w: StateBlock, n: int, value: float) -> None:
    """Set a variable. Nothing keeps a running sum of one."""
    node = node_at(w, n)
    if value != node.value:
        node.total = value
        _set(w, n, node, value)
        _stack(w, n, node)
        if w.n_stacked:
            climb(w)


@rule
def fault(w: StateBlock, c: int, kind: int) -> None:
    """Note that the history cannot go on, because of this clock."""
    if w.bad_clock == NONE:
        w.bad_clock, w.fault = c, kind


@hot
def count(w: StateBlock, n: int) -> None:
    if n != NONE:
        node_at(w, n).count += 1.0


@hot
def area_until(node: Node, time: float) -> float:
    elapsed = time - node.since
    return float(node.area + node.seen * elapsed if elapsed > 0.0 else node.area)


@hot
def own_time(w: StateBlock, node: Node, time: float) -> float:
    """What a node is integrated over: the time, or how much of it a condition has held."""
    return time if node.during == NONE else area_until(node_at(w, node.during), time)


@rule
def evaluate_all(w: StateBlock) -> None:
    """Give the nodes their first values. Each comes after those that it reads."""
    for n in range(w.n_nodes):
        node = node_at(w, n)
        node.sent = node.seen = node.value = _worked_out(w, node, 0.0)
        for at in range(node.links, node.links_end):
            link = link_at(w, at)
            node_at(w, link.node).total += link.weight * node.value
