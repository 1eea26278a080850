"""A model's state graph, with each step's rate as a formula in the parameters.

The engine knows only numbers. But a step's rate is a product of a few things that the scenario computes: a
law's rate, speeds and chances. So the graph is explored at several random points, and the logarithms of each
rate are solved for the powers of those factors. There are more points than factors, which tests the answer.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from simrel.analysis.declarations import declared
from simrel.baselines.budget import Budget
from simrel.baselines.graph import StateGraph
from simrel.baselines.outcome import NotCovered
from simrel.baselines.statespace import explore
from simrel.baselines.symbolic.lumping import blocks_of, lumped
from simrel.baselines.symbolic.rational import Field, Ratio, latex_name
from simrel.errors import InputError
from simrel.model.distributions import Distribution
from simrel.model.distributions.combinations import scaled
from simrel.model.expressions.algebra import Algebra
from simrel.model.expressions.arithmetic import apply, leaves, nodes
from simrel.model.expressions.syntax import canonical
from simrel.model.expressions.terms import (
    SYSTEM,
    Const,
    Counted,
    Expr,
    Failures,
    InState,
    Level,
    Op,
    Quantity,
)
from simrel.model.problems import Problems
from simrel.model.resolve import Resolved, resolve
from simrel.model.resolve.indices import indexed

MOST_STATES = 2000
_TRANSFORMS = ("mean", "laplace")
_ARITHMETIC = {"+": Ratio.__add__, "-": Ratio.__sub__, "*": Ratio.__mul__, "/": Ratio.__truediv__}


class NotRational(NotCovered):
    """These variables go into a function such as exp or min."""

    def __init__(self, name: str, variables: set[int]) -> None:
        super().__init__(f"`{name}` of a parameter is not a rational function")
        self.variables = variables


class _Marking(Algebra):
    """Gives each mean and transform of a general law its own last digits, so that a mean of 1 is not a 1."""

    def __init__(self) -> None:
        super().__init__(keeps_folds=True)
        self._marks: dict[tuple[Any, ...], int] = {}

    def noted(self, name: str, args: tuple[Any, ...], value: Const) -> Const:
        if name in _TRANSFORMS and args[0].rate is None:
            mark = self._marks.setdefault(args, 1 + len(self._marks) % 50)
            value = Const(value.value * (1 - 1e-14 * mark))
        return super().noted(name, args, value)


class Point:
    """The model at some values of its parameters, and its graph there."""

    def __init__(
        self, model: Any, values: dict[str, Any], texts: Sequence[str], algebra: Algebra, **options: Any
    ) -> None:
        self.values, self.algebra = values, algebra
        there = model.with_parameters(values)
        self.resolved = Resolved(there, Problems(there._source), indexed(texts), self.algebra)
        self.measures, system = self.resolved.measures(texts), self.resolved.system
        subjects = [q.subject for m in self.measures for q in leaves(m.formula) if isinstance(q, Quantity)]
        self.speeds = [
            own for record in declared(system) for own in record.reads if not isinstance(own, Counted)
        ]
        read = [
            leaf for own in (*self.speeds, *subjects) if not isinstance(own, Counted) for leaf in leaves(own)
        ]
        kept = (
            leaf
            for leaf in read
            if isinstance(leaf, InState)
            or (isinstance(leaf, Level) and leaf.kind not in ("time", "age", "unfailed"))
        )
        self.leaves: list[Expr] = list(dict.fromkeys([SYSTEM, *kept]))
        self.counted = list(
            dict.fromkeys([Failures(), *(own for own in subjects if isinstance(own, Counted))])
        )
        self.graph = explore(system, self.leaves, self.counted, Budget.of(False), **options)
        timed = [timer.law for timer in self.graph.timers]
        of_laws = [
            value
            for name, (law, *_), value in algebra.folds or ()
            if isinstance(law, Distribution) and not (name in _TRANSFORMS and law in timed)
        ]
        self._numbers = np.concatenate([self.graph.weights, self.graph.start, of_laws])
        if self.graph.size > MOST_STATES:
            raise NotCovered(f"its chain has {self.graph.size:,} states, and {MOST_STATES:,} is the most")

    def has_numbers_of(self, other: Point) -> bool:
        """Whether all is the same but the timers' means and transforms."""
        mine, theirs = self._numbers, other._numbers
        return len(mine) == len(theirs) and np.allclose(mine, theirs, rtol=1e-10, atol=0)

    def is_like(self, other: StateGraph) -> bool:
        names = ("sources", "targets", "timer", "counts", "values", "aged")
        return all(np.array_equal(getattr(self.graph, name), getattr(other, name)) for name in names)


class SymbolicChain:
    """The graph in ``symbols``: the parameters that are not ``fixed``, and do not shape it."""

    def __init__(self, model: Any, texts: Sequence[str], fixed: Sequence[str] = (), **options: Any) -> None:
        given, resolved = set(map(canonical, fixed)), resolve(model)
        named = {
            name: law
            for name, law in resolved.parameters.items()
            if isinstance(law, Distribution)
            and law.rate is None
            and canonical(name) not in given
            and not resolved.builds_on_others(name)
        }
        # Two names stand for two laws, even if these happen to be equal.
        laws = list(named.values())
        model = model.with_parameters(
            {
                name: replace(law, scale=law.scale * (1 + 3.7e-15 * n))
                for n, (name, law) in enumerate(named.items())
                if law in laws[:n]
            }
        )
        self.own = Point(model, {}, texts, Algebra(), **options)
        timed = [timer.law for timer in self.own.graph.timers]
        self.laws = {name: law for name in named if (law := self.own.resolved.parameters[name]) in timed}
        self.graph, self._model, self._texts = self.own.graph, model, texts
        self._options, self._random = options | {"labelled": False}, np.random.default_rng(0)
        free = [name for name in model.parameters if canonical(name) not in given and self._is_free(name)]
        while True:
            self._take(free)
            try:
                self.weights, self.start = self._formulas()
                for measure in self.generic.measures:
                    for node in nodes(measure.formula):
                        if isinstance(node, Const):
                            self.constant(node.value)
                break
            except NotRational as refusal:
                if not (kept := {free[n] for n in refusal.variables if n < len(free)}):
                    raise
                free = [name for name in free if name not in kept]

        if not self.graph.timers:
            blocks = blocks_of(self.graph, self.generic.graph.weights)
            self.graph, steps = lumped(self.graph, blocks)
            starts, self.start = self.start, [self.field.zero] * self.graph.size
            self.weights = [self.weights[step] for step in steps]
            for block, chance in zip(blocks, starts, strict=True):
                self.start[block] += chance

    def _at(self, values: dict[str, Any]) -> Point:
        return Point(self._model, values, self._texts, _Marking(), **self._options)

    @cached_property
    def with_other_laws(self) -> Point | None:
        """The generic point with other ``laws``, unless the formulas hold a number that comes from them."""
        factors = {name: round(0.83 ** (n + 1), 3) for n, name in enumerate(self.laws)}
        gammas = {
            name: f"gamma(shape={0.54 + factors[name]:.4g}, mean={law.typical * factors[name]:.3g})"
            for name, law in self.laws.items()
        }
        # Fixed times can tie, so a law of another family may give another graph.
        for others in (gammas, {name: scaled(law, factors[name]) for name, law in self.laws.items()}):
            with suppress(InputError, NotCovered):
                point = self._at(self.generic.values | others)
                if others and point.is_like(self.own.graph) and point.has_numbers_of(self.generic):
                    return point
        return None

    def _is_free(self, name: str) -> bool:
        """Whether it is a number that can be a little lower, and higher if that is valid, in one chain."""
        value = self.own.resolved.parameters[name]
        if (
            not isinstance(value, float)
            or not value
            or not math.isfinite(value)
            or self.own.resolved.builds_on_others(name)
        ):
            return False
        for factor in (0.99, 1.01):
            try:
                if not self._at({name: value * factor}).is_like(self.graph):
                    return False
            except (InputError, NotCovered):
                return factor > 1
        return True

    def _somewhere(self) -> Point:
        for spread in (0.4, 0.4, 0.05, 0.01):
            values = {
                name: self.own.resolved.parameters[name] * (1 - spread * self._random.random())
                for name in self.symbols
            }
            with suppress(InputError):
                if (point := self._at(values)).is_like(self.graph):
                    return point
        raise NotCovered("its chain changes with the parameters' values, near those given")

    def _take(self, symbols: list[str]) -> None:
        self.symbols, self.field = symbols, Field(symbols)
        self.generic = self._somewhere()  # where a number tells how it was computed
        self._known: dict[float, Ratio | NotRational] = {
            value: self.field.variable(name) for name, value in self.generic.values.items()
        }
        self._read = 0
        self.transforms: dict[int, tuple[int, Ratio | None]] = {}  # by variable: the law, and the argument

    def constant(self, value: float) -> Ratio:
        """The formula by which a number at the generic point came about."""
        folds = self.generic.algebra.folds or []
        while self._read < len(folds):
            name, args, result = folds[self._read]
            self._read += 1
            if result not in self._known and (
                isinstance(args[0], Distribution) or any(arg in self._known for arg in args)
            ):
                try:
                    found = (
                        self._of_law(name, *args)
                        if isinstance(args[0], Distribution)
                        else self._operate(name, [self.constant_so_far(arg) for arg in args])
                    )
                    if found is not None and found.variables:
                        self._known[result] = found
                except NotRational as refusal:
                    self._known[result] = refusal
        return self.constant_so_far(value)

    def constant_so_far(self, value: float) -> Ratio:
        if isinstance(found := self._known.get(value), NotRational):
            raise found
        return self.field.number(value) if found is None else found

    def _of_law(self, name: str, law: Distribution, *args: float) -> Ratio | None:
        timers = [n for n, timer in enumerate(self.generic.graph.timers) if timer.law == law]
        if timers and name in _TRANSFORMS:
            return self.transform(timers[0], self.constant_so_far(args[0]) if args else None)
        if law.rate and name in ("mean", "sd", "laplace"):
            close = (
                own
                for value, own in self._known.items()
                if isinstance(own, Ratio) and math.isclose(value, law.rate, rel_tol=1e-14)
            )
            rate = next(close, None) or self.field.one / self.constant_so_far(law.scale)
            return rate / (rate + self.constant_so_far(args[0])) if args else self.field.one / rate
        if moving := set().union(*(self.constant_so_far(arg).variables for arg in args)):
            raise NotRational(name, moving)
        return None

    def transform(self, timer: int, at: Ratio | None) -> Ratio:
        """The variable for the transform of a timer's law, or with no argument for its mean."""
        if at is not None and not at:
            return self.field.one
        law = self.graph.timers[timer].law
        name = next((name for name, own in self.own.resolved.parameters.items() if own is law), None)
        name = name or next(
            (name for name, own in self.own.resolved.parameters.items() if own == law), str(law)
        )
        shown = latex_name(name) if name.isidentifier() else f"G_{{{timer + 1}}}"
        if at is None:
            found = self.field.variable(f"mean({name})", rf"\mathrm{{E}}[{shown}]")
        else:
            text, latex = (self.field.text(at, latex, factored=False) for latex in (False, True))
            found = self.field.variable(f"laplace({name}, {text})", rf"\tilde{{{shown}}}({latex})")
        self.transforms[min(found.variables)] = timer, at
        return found

    def _operate(self, name: str, args: list[Ratio]) -> Ratio:
        if name in _ARITHMETIC:
            return reduce(_ARITHMETIC[name], args)
        if name == "if" and not args[0].variables:
            return args[1 if args[0] else 2]
        if (
            name == "^"
            and not args[1].variables
            and (power := args[1].at(())).is_integer()
            and abs(power) < 1000
        ):
            return args[0] ** int(power)
        if moving := set().union(*(arg.variables for arg in args)):
            raise NotRational(name, moving)
        return self.field.number(apply(name, *(arg.at(()) for arg in args)))

    def evaluate(self, expr: Expr, leaf: Any) -> Ratio:
        """Of an expression at the generic point. Only the branch that is taken must have a value."""
        if not isinstance(expr, Op):
            return self.constant(expr.value) if isinstance(expr, Const) else leaf(expr)
        if expr.name == "if" and not (test := self.evaluate(expr.args[0], leaf)).variables:
            return self.evaluate(expr.args[1 if test else 2], leaf)
        return self._operate(expr.name, [self.evaluate(arg, leaf) for arg in expr.args])

    def in_states(self, expr: Expr) -> list[Ratio]:
        """The value of a state expression in each state."""
        read = leaves(expr)
        rows = self.graph.values[:, [self.generic.leaves.index(leaf) for leaf in read]].tolist()
        found = {
            row: self.evaluate(expr, dict(zip(read, map(self.field.number, row), strict=True)).get)
            for row in set(map(tuple, rows))
        }
        return [found[tuple(row)] for row in rows]

    def _factors(self) -> list[Ratio]:
        """The irreducible polynomials of which the rates may be products."""
        self.constant(0.0)
        # The long formulas that parameters may hold for a claim's sake are no rates.
        numbers = [
            own
            for own in self._known.values()
            if isinstance(own, Ratio) and len(own.top) + len(own.bottom) < 12
        ]
        chances = [
            own for value, own in self._known.items() if isinstance(own, Ratio) and self._is_chance(value)
        ]
        numbers += [self.field.one - own for own in chances]
        for speed in self.generic.speeds:
            if set(leaves(speed)) <= set(self.generic.leaves):
                for node in nodes(
                    speed
                ):  # each, since the whole may have no value in a state that does not use it
                    try:
                        numbers += (
                            set(self.in_states(node))
                            if node is speed or (isinstance(node, Op) and node.name in "+-")
                            else []
                        )
                    except NotRational:
                        raise
                    except NotCovered:
                        continue
        found = {
            self.field.whole(factor)
            for own in numbers
            for side in (own.top, own.bottom)
            for factor, _ in side.factor()[1]
        }
        return sorted(
            (own for own in found if max(own.variables) < len(self.symbols)),
            key=lambda own: self.field.text(own),
        )

    def _is_chance(self, value: float) -> bool:
        system = self.generic.resolved.system
        chances = [group.switch_success for group in system.groups] + [
            shock.probability for shock in system.shocks
        ]
        chances += [part.kind.failed_chance or 0 for part in system.parts]
        chances += [part.kind.tests.detection for part in system.parts if part.kind.tests]
        return value in chances or any(
            action.value and Const(value) in nodes(action.value)
            for part in system.actors
            for edge in part.kind.edges
            for action in edge.actions
        )

    def _formulas(self) -> tuple[list[Ratio], list[Ratio]]:
        """Of the steps' weights, and of the chances to start in each state."""
        factors = self._factors()
        if len(factors) > 150:
            raise NotCovered("its rates are made of too many different terms; give some parameters values")
        points = [self.generic, *(self._somewhere() for _ in range(len(factors) + 3 if factors else 0))]
        numbers = np.array([np.append(point.graph.weights, point.graph.start) for point in points])
        sizes = np.array(
            [[own.at(list(point.values.values())) for own in factors] for point in points]
        ).reshape(len(points), -1)
        columns, places = np.unique(numbers, axis=1, return_inverse=True)
        logs = np.log(np.abs(sizes / sizes[0]))
        found = []
        for column in columns.T:
            powers = (
                np.linalg.lstsq(logs, np.log(column / column[0]), rcond=1e-14)[0].round()
                if column[0] and factors
                else np.zeros(len(factors))
            )
            left = column / np.prod(sizes**powers, axis=1)
            if not np.allclose(left, left[0], rtol=1e-10, atol=0):
                unread = [own for own in self._known.values() if isinstance(own, NotRational)]
                raise unread[0] if unread else NotCovered("a rate is no rational function of the parameters")
            used = (own ** int(power) for own, power in zip(factors, powers, strict=True) if power)
            found.append(reduce(Ratio.__mul__, used, self.field.number(float(np.median(left)))))
        formulas = [found[place] for place in places.ravel()]
        return formulas[: len(self.graph.weights)], formulas[len(self.graph.weights) :]

    @cached_property
    def kept(self) -> dict[str, float]:
        """The parameters that are numbers in the formulas."""
        own = self.own.resolved
        return {
            name: value
            for name, value in own.parameters.items()
            if isinstance(value, float) and name not in self.symbols and not own.builds_on_others(name)
        }

    def value(self, ratio: Ratio, point: Point) -> float:
        values = [point.resolved.parameters[name] for name in self.symbols]
        for place in range(len(values), len(self.field.names)):
            timer, at = self.transforms[place]
            law = point.graph.timers[timer].law
            values.append(law.mean() if at is None else float(law.laplace(at.at(values))))
        return ratio.at(values)
