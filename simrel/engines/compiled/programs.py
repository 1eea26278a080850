"""Expressions that are read on demand, lowered to steps on a stack."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from simrel.engines.compiled import layout
from simrel.engines.compiled.network import Network, operation
from simrel.engines.compiled.records import RecordBuilder
from simrel.model.expressions.arithmetic import leaves
from simrel.model.expressions.terms import ONE, Draw, Expr, Level, Op

_ON_DEMAND = ("variable", "time", "age")


class Programs:
    """Adds programs. What reads only counts is left to a node, which is always up to date."""

    def __init__(self, rows: RecordBuilder, network: Network, unit_of: Callable[[str], int]) -> None:
        self.rows, self.network, self.unit_of = rows, network, unit_of
        self.longest = 0

    def add(self, expr: Expr, draws: Sequence[Draw] = ()) -> int:
        """``draws`` are all those of the transition, in the order of their streams."""
        steps = [{"kind": kind, "which": which} for kind, which in self._steps(expr, draws)]
        self.longest = max(self.longest, len(steps))
        return self.rows.add("programs", **self.rows.extend("steps", steps))

    def _steps(self, expr: Expr, draws: Sequence[Draw]) -> Iterator[tuple[int, int]]:
        match expr:
            case Draw():
                yield layout.DRAW_TIME, draws.index(expr)
            case Level("time"):
                yield layout.READ_TIME, 0
            case Level("age", part):
                yield layout.READ_AGE, self.unit_of(part)
            case Op("chance", (chance, Draw() as draw)):
                yield from self._steps(chance, draws)
                yield layout.DRAW_CHANCE, draws.index(draw)
            case Op(name, args) if any(
                isinstance(x, Draw) or getattr(x, "kind", "") in _ON_DEMAND for x in leaves(expr)
            ):
                name, args = ("-", (ONE, *args)) if name == "not" else (_AS.get(name, name), args)
                turned = name in (">", ">=")
                yield from self._steps(args[turned], draws)
                for arg in args[:1] if turned else args[1:]:
                    yield from self._steps(arg, draws)
                    if name != "if":
                        yield operation(name.replace(">", "<")), 0
                if name == "if" or len(args) == 1:
                    yield operation(name), 0
            case _:
                yield layout.READ_NODE, self.network.node(expr)


_AS = {"and": "min", "or": "max"}
