"""Orders in which a decision diagram may test the leaves of a condition."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from simrel.model.expressions.arithmetic import leaves, nodes
from simrel.model.expressions.terms import Const, Expr, Op


def orders(condition: Expr) -> Iterator[list[Expr]]:
    """Each is a walk, depth first, which keeps together what one gate reads."""
    sizes: dict[int, float] = {}
    below: dict[int, int] = {}  # a bit for each leaf
    uses: Counter[int] = Counter()
    for n, node in enumerate(nodes(condition)):
        args = node.args if isinstance(node, Op) else ()
        sizes[id(node)], below[id(node)] = sum(sizes[id(arg)] for arg in args) or 1.0, 0 if args else 1 << n
        for arg in args:
            uses[id(arg)] += 1
            below[id(node)] |= below[id(arg)]
    if max(uses.values(), default=0) < 2:
        yield leaves(condition)
        return
    yield _walk(condition, lambda node: -below[id(node)].bit_count())
    yield _walk(condition, lambda node: sizes[id(node)])
    yield _walk(condition, lambda node: -uses[id(node)])
    yield leaves(condition)


def _walk(condition: Expr, key: Callable[[Expr], Any]) -> list[Expr]:
    found, seen, stack = [], set(), [condition]
    while stack:
        if id(node := stack.pop()) not in seen:
            seen.add(id(node))
            if isinstance(node, Op):
                stack += sorted(node.args, key=key)[::-1]
            elif not isinstance(node, Const):
                found.append(node)
    return list(dict.fromkeys(found))
