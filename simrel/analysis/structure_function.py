"""The system's condition as a decision diagram over counts of units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from simrel.analysis.diagrams.building import build
from simrel.analysis.diagrams.store import TRUE
from simrel.analysis.diagrams.store import Unfit as Unfit
from simrel.analysis.unit_failures import Reading
from simrel.model.expressions.arithmetic import describe, substituted
from simrel.model.expressions.terms import Const, Expr, InState, Level, Op
from simrel.model.system import ComponentSpec, ResolvedSystem

MOST_STEPS = 2e7
MOST_BRANCHES = 200_000
TOO_LARGE = "the system's structure is too intricate to steer by"


class Count(NamedTuple):
    """How many of a part's units are in these states, of which its first state is none.

    With ``gap`` it is how many have entered them, and left a gap in their standby group that lasts for that
    reason.
    """

    part: ComponentSpec
    states: frozenset[str]
    gap: Literal["changeover", "switch"] | None = None


class StructureDiagram:
    """The structure function, as a decision diagram.

    ``branches`` lists (count, children), each after its children. 0 is "up", 1 is "down".

    The last child of a branch serves all higher values of its count too.
    """

    def __init__(self, system: ResolvedSystem) -> None:
        counting = _Counting(system)
        built = build(substituted(system.up, counting.without_groups), counting.read, MOST_STEPS)
        if len(built.diagram.nodes) > MOST_BRANCHES:
            raise Unfit(TOO_LARGE)
        rows = built.diagram.nodes.tolist()
        owners = [(count, place.start) for count, place in built.places.items() for _ in place]

        def children(function: int) -> list[int]:
            """For each value of the count that it tests first, up to the last that it tells apart."""
            found: list[int] = []
            count, first = owners[rows[function >> 1][0]]
            while function > TRUE and owners[rows[function >> 1][0]][0] == count:
                variable, low, high = rows[function >> 1]
                found += [low ^ (function & 1)] * (variable - first + 1 - len(found))
                function = high ^ (function & 1)
            return [*found, function]

        below, stack = dict[int, list[int]](), [built.diagram.root]
        while stack:
            if (function := stack.pop()) > TRUE and function not in below:
                below[function] = children(function)
                stack += below[function]
        tested: list[tuple[Any, list[int]]] = [(owners[rows[f >> 1][0]][0], below[f]) for f in sorted(below)]
        caps: dict[Count, int] = {}
        for count, own in tested:
            caps[count] = max(caps.get(count, 0), len(own) - 1)
        self.counts, self.caps = list(caps), list(caps.values())
        place = {count: n for n, count in enumerate(caps)}
        number = {function: n for n, function in enumerate([TRUE, TRUE ^ 1, *sorted(below)])}
        self.root = number[built.diagram.root]
        self.branches = [
            (place[count], [number[own[min(n, len(own) - 1)]] for n in range(caps[count] + 1)])
            for count, own in tested
        ]

    def chance_down(self, chances: list[Any], odd: int | None = None, its_chance: Any = 0.0) -> Any:
        """The system's, if each count's units are independent, and in its set with these arrays of chances.

        One unit of the count ``odd`` has a chance of its own.
        """
        spreads = []
        for n, (count, cap) in enumerate(zip(self.counts, self.caps, strict=True)):
            spread = _binomial(count.part.count - (n == odd), chances[n], cap)
            if n == odd:
                stays = [*(chance * (1 - its_chance) for chance in spread[:-1]), spread[-1]]
                spread = [stays[j] + (its_chance * spread[j - 1] if j else 0.0) for j in range(cap + 1)]
            spreads.append(spread)
        worth: list[Any] = [0.0, 1.0]
        for n, children in self.branches:
            worth.append(sum(chance * worth[b] for chance, b in zip(spreads[n], children, strict=True)))
        return worth[self.root]


def _binomial(units: int, chances: Any, cap: int) -> list[Any]:
    """The chances of each number up to ``cap``, which stands for all above it too."""
    chances = np.minimum(chances, 1 - 1e-9)
    terms = [np.exp(units * np.log1p(-chances))]
    for j in range(cap):
        terms.append(terms[-1] * (units - j) / (j + 1) * chances / (1 - chances))
    rest = 1 - sum(terms[:-1])
    return [*terms[:-1], np.maximum(terms[-1], np.where(rest > 1e-9, rest, 0.0))]


class _Counting:
    """Reads the leaves of `up` as counts of units."""

    def __init__(self, system: ResolvedSystem) -> None:
        self.parts = {part.name: part for part in system.parts}
        self.groups = {group.name: group for group in system.groups}
        self.grouped = system.group_of
        self._gaps: dict[Expr, Reading] = {}

    def read(self, leaf: Expr) -> Reading:
        if leaf in self._gaps:
            return self._gaps[leaf]
        if not isinstance(leaf, InState):
            raise Unfit(f"it cannot tell what brings about {describe(leaf, 60)}, on which the system depends")
        part, states = self.parts[leaf.part], leaf.states
        at_home = part.kind.start in states
        if part.kind.life:
            if part.name in self.grouped and at_home != ("standby" in states):
                raise Unfit(f"the system depends on which units of {part.name} are in service")
            states = states | {"standby"} if at_home else states - {"standby"}
        count = Count(part, frozenset(part.states) - states if at_home else states)
        numbers = range(part.count + 1) if count.states else (0,)
        return [(count, [float(part.count - n if at_home else n) for n in numbers])]

    def without_groups(self, leaf: Expr) -> Expr:
        """Any unit that is up can serve, but a changeover may take time, fail, or wait for a switch."""
        if not isinstance(leaf, Level) or leaf.kind != "serving":
            return leaf
        group = self.groups[leaf.name]
        parts, places = [self.parts[member] for member in group.parts], Const(group.active)
        bounds: list[Expr] = [places, Op("+", tuple(InState(part.name, part.up_states) for part in parts))]
        if group.switch_time is not None or group.switch_success < 1:
            bounds.append(Op("-", (places, self._gap(parts, "changeover", group.active))))
        if group.switch is not None:
            stuck = Op("not", (InState(group.switch, self.parts[group.switch].up_states),))
            bounds.append(Op("-", (places, Op("*", (stuck, self._gap(parts, "switch", group.active))))))
        return Op("min", tuple(bounds))

    def _gap(
        self, parts: Sequence[ComponentSpec], reason: Literal["changeover", "switch"], most: int
    ) -> Expr:
        leaf = Level("variable", f"gaps for want of a {reason} among {parts[0].name}")
        self._gaps[leaf] = [
            (Count(part, down, reason), [float(min(n, most)) for n in range(part.count + 1)])
            for part in parts
            if (down := frozenset(part.states) - part.up_states) and part.kind.start not in down
        ]
        return Op("min", (leaf, Const(most)))
