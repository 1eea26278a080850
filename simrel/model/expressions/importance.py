"""Importance measures: means of `up`, with a unit or a set forced up or down."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from simrel.errors import InputError
from simrel.model.expressions.arithmetic import nodes
from simrel.model.expressions.terms import DOWN, ONE, Const, Expr, InState, Level, Op

if TYPE_CHECKING:
    from simrel.model.expressions.scope import Scope

NAMES = ("birnbaum", "criticality", "achievement_worth", "reduction_worth")
WIDE = 16  # a sum or a conjunction of more terms is corrected, and not copied


class Forcing:
    """Rewrites one expression of the state.

    A change costs only the nodes above the leaves that it touches.
    """

    def __init__(self, scope: Scope, expr: Expr) -> None:
        self.scope, self.op = scope, scope.algebra.op
        self.expr = expr = self._through_stand_ins(expr) if scope.assemblies.stand_ins else expr
        self._order = {id(node): n for n, node in enumerate(nodes(expr))}
        self._above: dict[int, list[tuple[Op, int]]] = defaultdict(list)
        self._leaves: dict[str, list[InState | Level]] = defaultdict(list)  # by the component that moves them
        self._totals: dict[int, Expr] = {}
        for node in nodes(expr):
            if isinstance(node, Op):
                for place, arg in enumerate(node.args):
                    self._above[id(arg)].append((node, place))
            elif isinstance(node, InState):
                self._leaves[node.part].append(node)
            elif isinstance(node, Level) and node.kind == "serving":
                for part in scope.groups[node.name]:
                    self._leaves[part].append(node)

    def _through_stand_ins(self, expr: Expr) -> Expr:
        """The same in the parts that they stand for, as if changeovers were perfect."""
        scope, op, assemblies, done = self.scope, self.op, self.scope.assemblies, dict[int, Expr]()

        def up(member: str) -> Expr:
            return (
                assemblies.holds(assemblies.stand_ins[member])
                if member in assemblies.stand_ins
                else assemblies.up((member,))
            )

        for node in nodes(expr):
            new = op(node.name, *(done[id(arg)] for arg in node.args)) if isinstance(node, Op) else node
            if isinstance(node, InState) and node.part in assemblies.stand_ins:
                raise InputError(
                    "this reads which unit of a standby group serves, and cannot tell which would take "
                    "over; give them one `capacity`"
                )
            if (
                isinstance(node, Level)
                and node.kind == "serving"
                and not assemblies.stand_ins.keys().isdisjoint(scope.groups[node.name])
            ):
                good = op("+", *map(up, scope.groups[node.name]))
                new = (
                    op(">=", good, ONE)
                    if scope.sizes[node.name] == 1
                    else op("min", Const(scope.sizes[node.name]), good)
                )
            done[id(node)] = new
        return done[id(expr)]

    def parts(self) -> tuple[str, ...]:
        return tuple(self._leaves)

    def reads(self, part: str) -> bool:
        return part in self._leaves

    def whole(self, parts: tuple[str, ...], up: bool) -> Expr:
        """With all units of these components forced."""
        moves = {}
        for part in filter(self.reads, parts):
            members = self.scope.members(part)
            moves[part] = {
                frozenset([s]): self.scope.in_state(part, frozenset([s]))
                for s in members.states
                if (s in members.up) != up
            }
        return self._moved(moves, up)

    def one(self, part: str, up: bool) -> Expr:
        """Its mean over the choice of one unit of a component."""
        members, op = self.scope.members(part), self.op
        if members.count == 1 or not self.reads(part):
            return self.whole((part,), up)
        alike: dict[tuple[bool, ...], set[str]] = defaultdict(set)
        for state in (state for state in members.states if (state in members.up) != up):
            alike[
                tuple(state in leaf.states for leaf in self._leaves[part] if isinstance(leaf, InState))
            ].add(state)
        unmoved = frozenset(state for state in members.states if (state in members.up) == up)
        terms = [op("*", self.scope.in_state(part, unmoved), self.expr)]
        for states in map(frozenset, alike.values()):
            terms.append(op("*", self.scope.in_state(part, states), self._moved({part: {states: ONE}}, up)))
        return op("/", op("+", *terms), Const(members.count))

    def _moved(self, moves: Mapping[str, Mapping[frozenset[str], Expr]], up: bool) -> Expr:
        """``moves`` says how many units leave which states, for the first up state or the failed one."""
        changed: dict[int, Expr] = {}
        for leaf in {id(leaf): leaf for part in moves for leaf in self._leaves[part]}.values():
            new = (
                self._count(leaf, moves[leaf.part], up)
                if isinstance(leaf, InState)
                else self._serving(leaf, moves, up)
            )
            changed[id(leaf)] = new
        return self._with(changed)

    def series_of(self, part: str) -> Op | None:
        """The conjunction through which alone the expression reads that a component's one unit is up."""
        leaf, *others = self._leaves[part]
        above, members = self._above[id(leaf)], self.scope.members(part)
        alone = not others and len(above) == 1 and members.count == 1 and leaf == InState(part, members.up)
        return above[0][0] if alone and above[0][0].name == "and" and members.failed else None

    def holding(self, condition: Op) -> Expr:
        """With one of its conditions true."""
        return self._with({id(condition): ONE})

    def _with(self, changed: dict[int, Expr]) -> Expr:
        """With these nodes, by their ids, replaced."""
        touched: dict[int, tuple[Op, list[int]]] = {}
        stack = list(changed)
        while stack:
            for node, place in self._above[stack.pop()]:
                stack += [id(node)] * (id(node) not in touched)
                touched.setdefault(id(node), (node, []))[1].append(place)
        for node, places in sorted(touched.values(), key=lambda pair: self._order[id(pair[0])]):
            changed[id(node)] = self._rebuilt(
                node, {place: changed[id(node.args[place])] for place in places}
            )
        return changed.get(id(self.expr), self.expr)

    def _count(self, leaf: InState, moves: Mapping[frozenset[str], Expr], up: bool) -> Expr:
        scope, members = self.scope, self.scope.members(leaf.part)
        target = (
            next((state for state in members.states if state in members.up), None) if up else members.failed
        )
        left = frozenset().union(*moves)
        if target is None:
            if leaf.states not in (members.up, frozenset(members.states) - members.up):
                raise InputError(
                    f"it is not clear to which state `{leaf.part}` is forced; name a down state `failed`"
                )
            target = min(frozenset(members.states) - members.up, default="")
        if ONE not in moves.values():
            states = leaf.states | left if target in leaf.states else leaf.states - left
            return (
                Const(members.count)
                if len(states) == len(members.states)
                else scope.in_state(leaf.part, states)
            )
        return self.op("+", leaf, Const((target in leaf.states) - (left <= leaf.states)))

    def _serving(self, leaf: Level, moves: Mapping[str, Mapping[frozenset[str], Expr]], up: bool) -> Expr:
        """A unit that comes up fills a vacant place, and one in standby takes over from one that fails."""
        scope, op, parts = self.scope, self.op, self.scope.groups[leaf.name]
        moved = op("+", Const(0.0), *(count for part in parts for count in moves.get(part, {}).values()))
        if up:
            return op("min", Const(scope.sizes[leaf.name]), op("+", leaf, moved))
        good = op("+", *(scope.in_state(part, scope.members(part).up) for part in parts))
        return op("min", leaf, op("-", good, moved))

    def _rebuilt(self, node: Op, new: dict[int, Expr]) -> Expr:
        op, args = self.op, node.args
        if node.name not in ("+", "and", "or") or len(args) <= max(WIDE, 2 * len(new)):
            return op(node.name, *(new.get(place, arg) for place, arg in enumerate(args)))
        if id(node) not in self._totals:
            self._totals[id(node)] = op("+", *args)
        others = op("-", self._totals[id(node)], op("+", *(args[place] for place in new)))
        if node.name != "+":
            others = op(">=", others, Const(len(args) - len(new) if node.name == "and" else 1.0))
        return op(node.name, others, *new.values())


def measure(
    scope: Scope, name: str, units: tuple[tuple[str, ...], ...], together: bool, mean: Callable[[Expr], Expr]
) -> Expr:
    """Of one of these units, on average.

    Each is a tuple of modes, or with ``together`` of whole components.
    """
    op, forcing = scope.algebra.op, scope.forcing()

    def forced(up: bool) -> Expr:
        each = [
            forcing.whole(unit, up) if together or unit[1:] else forcing.one(unit[0], up) for unit in units
        ]
        return each[0] if len(each) == 1 else op("/", op("+", *each), Const(len(each)))

    def less(left: Expr, right: Expr) -> Expr:
        if left is right:
            return Const(0.0)
        if isinstance(right, Const) and not right.value:
            return left if isinstance(left, Const) else mean(left)
        difference = op("-", left, right)
        return difference if isinstance(difference, Const) else mean(difference)

    if name == "birnbaum":
        return less(forced(True), forced(False))
    if name == "criticality":
        return op("/", less(forced(True), forcing.expr), mean(DOWN))
    if name == "achievement_worth":
        return op("/", less(ONE, forced(False)), mean(DOWN))
    return op("/", mean(DOWN), less(ONE, forced(True)))
