"""The measures of production: its availability, who loses the rest, and the cost of repairs."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

from simrel.errors import InputError
from simrel.model.expressions.importance import Forcing
from simrel.model.expressions.syntax import Name
from simrel.model.expressions.terms import ONE, Const, Counted, Entries, Expr
from simrel.model.problems import Reported

if TYPE_CHECKING:
    from simrel.model.expressions.scope import Scope

WORDS = ("output", "demand", "shortfall")
Mean = Callable[[Expr | Counted], Expr]
ZERO = Const(0.0)


class Production:
    """``read`` gives `output` or `demand`.

    ``stops`` has, for each shutdown, whether it runs and what it stops.
    """

    def __init__(self, scope: Scope) -> None:
        self.scope, self.op = scope, scope.algebra.op
        self.read: Callable[[str], Expr] | None = None
        self.stops: dict[str, tuple[Expr, tuple[str, ...]]] = {}
        self.has_shocks = False

    def state(self, word: str) -> Expr:
        if self.read is None:
            raise InputError("the model has no production; give [system] an `output` and a `demand`")
        if word != "shortfall":
            return self.read(word)
        return self.op("max", ZERO, self.op("-", self.read("demand"), self.read("output")))

    def availability(self, mean: Mean) -> Expr:
        lost = self.scope.algebra.as_probability(
            self._ratio(mean(self.state("shortfall")), mean(self.state("demand")))
        )
        return self.op("-", ONE, lost)

    def _ratio(self, part: Expr, whole: Expr) -> Expr:
        found = self.op("/", part, whole)
        if isinstance(found, Const):
            raise InputError("`output` and `demand` never change, so there is nothing to measure")
        return found

    def repair_cost(self, count: Mean) -> Expr:
        scope, costs = self.scope, self.scope.assemblies.costs
        if not costs:
            raise InputError(
                "no component has a `repair_cost`; give one, or name a table's column under `columns`"
            )
        return self.op(
            "+",
            *(
                self.op("*", Const(cost), count(Entries(part, str(scope.members(part).failed))))
                for part, cost in costs.items()
            ),
        )

    def loss_share(self, node: Name, mean: Mean) -> Expr:
        scope, op, shortfall = self.scope, self.op, self.state("shortfall")
        if self.has_shocks:
            raise InputError(
                "`loss_share` cannot tell which failures are a shock's; write the shock as a component"
            )
        if scope.up is None or scope.problems:
            raise Reported
        excess, weights, whole = self._weights
        entity = scope.find(node.text, "components", "standby", "shutdowns")
        terms = []
        for part in self.stops[entity.name][1] if entity.table == "shutdowns" else scope.parts_at(node):
            if part in weights:
                stopped = self._stopped(part)
                share = op("-", ONE, op("+", ZERO, *stopped.values()))
                terms.append(
                    op("*", weights[part], stopped[entity.name] if entity.table == "shutdowns" else share)
                )
        if not terms:
            return ZERO
        own = op("if", op(">", whole, ZERO), op("/", op("*", excess, op("+", *terms)), whole), ZERO)
        return scope.algebra.as_probability(self._ratio(mean(own), mean(shortfall)))

    def _stopped(self, part: str) -> dict[str, Expr]:
        """The share of a part's down units that each shutdown holds."""
        scope, op = self.scope, self.op
        if not (running := {name: runs for name, (runs, parts) in self.stops.items() if part in parts}):
            return {}
        down = op("*", scope.assemblies.down((part,)), op("+", *running.values()))
        held = op("/", scope.in_state(part, frozenset(["maintenance"])), op("max", ONE, down))
        return {name: op("*", runs, held) for name, runs in running.items()}

    @cached_property
    def _weights(self) -> tuple[Expr, dict[str, Expr], Expr]:
        """The loss beyond what all units up would leave, each part's weight in it, and their sum.

        A weight is what the part's repair would restore. If no one repair would restore anything, it is what
        the part would lose alone, and failing that its number of units that are down.
        """
        scope, op, shortfall = self.scope, self.op, self.state("shortfall")
        forcing = Forcing(scope, shortfall)
        parts = forcing.parts()
        remainder = forcing.whole(parts, True)
        gains, alone, down = (
            dict[str, Expr](),
            dict[str, Expr](),
            {part: scope.assemblies.down((part,)) for part in parts},
        )
        for part in parts:
            count = Const(scope.members(part).count)
            gains[part] = op("*", count, op("max", ZERO, op("-", forcing.expr, forcing.one(part, True))))
            others = tuple(other for other in parts if other != part)
            alone[part] = op("max", ZERO, op("-", forcing.whole(others, True), remainder))
        tiers = [(tier, op("+", ZERO, *tier.values())) for tier in (gains, alone, down)]

        def chosen(first: Expr, second: Expr, third: Expr) -> Expr:
            # What is left of a difference of equals is rounding.
            tests = [op(">", total, op("*", Const(1e-9), self.state("demand"))) for _, total in tiers[:2]]
            return op("if", tests[0], first, op("if", tests[1], second, third))

        weights = {part: chosen(*(tier[part] for tier, _ in tiers)) for part in parts}
        return op("max", ZERO, op("-", shortfall, remainder)), weights, chosen(*(total for _, total in tiers))
