"""The measures of production: its availability, who loses the rest, and the cost of repairs."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING

from simrel.errors import InputError
from simrel.model.expressions.importance import Forcing
from simrel.model.expressions.syntax import Name
from simrel.model.expressions.terms import ONE, Const, Entries, Expr, Op, Subject
from simrel.model.problems import Reported

if TYPE_CHECKING:
    from simrel.model.expressions.scope import Scope

WORDS = ("output", "demand", "shortfall")
Mean = Callable[[Subject], Expr]
ZERO = Const(0.0)


class Production:
    """``read`` gives `output` or `demand`.

    ``stops`` has, for each shutdown, whether it runs and what it stops.
    """

    def __init__(self, scope: Scope) -> None:
        self.scope, self.op = scope, scope.algebra.op
        self.read: Callable[[str], Expr] | None = None
        self.stops: dict[str, tuple[Expr, tuple[str, ...]]] = {}
        self.struck: dict[str, tuple[str, str]] = {}  # parts that are down while a shock holds another down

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
        if scope.up is None or scope.problems:
            raise Reported
        entity, terms = scope.find(node.text, "components", "standby", "shutdowns", "shocks"), []
        if entity.table == "shutdowns":
            parts = self.stops[entity.name][1]
        elif entity.table == "shocks":
            parts = tuple(part for part in self._losses if entity.name in self._stopped(part))
        else:
            stand_ins = scope.assemblies.stand_ins
            parts = tuple(inner for part in scope.parts_at(node) for inner in stand_ins.get(part, (part,)))
        for part in filter(self._losses.__contains__, parts):
            stopped = self._stopped(part)
            share = stopped.get(entity.name) or op("-", ONE, op("+", ZERO, *stopped.values()))
            terms.append(op("*", self._losses[part], share))
        if not terms:
            return ZERO
        return scope.algebra.as_probability(self._ratio(mean(op("+", *terms)), mean(shortfall)))

    def _stopped(self, part: str) -> dict[str, Expr]:
        """The share of a part's down units that each shutdown or shock holds."""
        scope, op, found = self.scope, self.op, {}
        resting = scope.in_state(part, frozenset(["maintenance"] * scope.members(part).plain))
        for name, (shock, hit) in self.struck.items():
            if scope.assemblies.stand_ins.get(hit, (hit,))[0] == part:
                found[shock] = op("*", scope.assemblies.down((name,)), op("not", resting))
        if running := {name: runs for name, (runs, parts) in self.stops.items() if part in parts}:
            down = op("*", scope.assemblies.down((part,)), op("+", *running.values()))
            held = op("/", scope.in_state(part, frozenset(["maintenance"])), op("max", ONE, down))
            found |= {name: op("*", runs, held) for name, runs in running.items()}
        return found

    @cached_property
    def _losses(self) -> dict[str, Expr]:
        """Each part's share of the loss beyond what all units up would leave.

        It goes by what the part's repair would restore. If no one repair would restore anything, it goes by
        what the part would lose alone, and failing that by its number of units that are down.
        """
        scope, op, shortfall = self.scope, self.op, self.state("shortfall")
        forcing = Forcing(scope, shortfall)
        parts = forcing.parts()
        remainder = forcing.whole(parts, True)
        in_series: dict[Expr | str, list[str]] = {}  # are alike, so one formula serves them all
        for part in parts:
            in_series.setdefault(forcing.series_of(part) or part, []).append(part)
        down = {part: scope.assemblies.down((part,)) for part in parts}
        tiers: list[list[Expr]] = [[], [], []]  # by series: the weight of each unit that is down
        counts = [op("+", *(down[part] for part in members)) for members in in_series.values()]
        for (series, (part, *_)), count in zip(in_series.items(), counts, strict=True):
            alone = forcing.whole(tuple(own for own in parts if own != part), True)
            units: Expr = ONE
            if isinstance(series, Op):
                last = op(">=", op("+", *series.args), Const(len(series.args) - 1))
                gain = op("*", last, op("-", forcing.expr, forcing.holding(series)))
                alone = Forcing(scope, alone).whole((part,), False)
            else:
                units = op("max", ONE, count)
                gain = op(
                    "*", Const(scope.members(part).count), op("-", forcing.expr, forcing.one(part, True))
                )
            for tier, weight in zip(tiers, (gain, op("-", alone, remainder), units), strict=True):
                tier.append(op("/", op("max", ZERO, weight), units))
        totals = [op("+", ZERO, *map(partial(op, "*"), counts, tier)) for tier in tiers]

        def chosen(first: Expr, second: Expr, third: Expr) -> Expr:
            # What is left of a difference of equals is rounding.
            tests = [op(">", total, op("*", Const(1e-9), self.state("demand"))) for total in totals[:2]]
            return op("if", tests[0], first, op("if", tests[1], second, third))

        excess = op("max", ZERO, op("-", shortfall, remainder))
        scale = op("/", excess, chosen(totals[0], totals[1], op("max", ONE, totals[2])))
        losses: dict[str, Expr] = {}
        for members, count, *weights in zip(in_series.values(), counts, *tiers, strict=True):
            each = op("if", op(">=", count, ONE), op("*", scale, chosen(*weights)), ZERO)
            losses |= {part: op("*", down[part], each) for part in members}
        return losses
