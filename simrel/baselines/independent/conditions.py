"""Conditions on independent subsystems in which gates share their inputs, as in a fault tree."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from simrel.baselines.arrays import Floats
from simrel.baselines.budget import Budget
from simrel.baselines.independent.diagram import Layer
from simrel.baselines.outcome import NotCovered
from simrel.model.expressions.arithmetic import nodes
from simrel.model.expressions.terms import COMPARISONS, Const, Expr, Op

_WHAT = "the decision diagram of its structure"
STEP_WORK = 0.4
FEWEST_SHARED = 6  # with fewer, the layers of a SubsystemDiagram stay narrow


def shares_parts(expr: Expr) -> bool:
    """Whether it is a condition in which several gates or leaves are read more than once."""
    if not isinstance(expr, Op) or expr.name not in ("and", "or", *COMPARISONS):
        return False
    uses = Counter(
        id(arg)
        for own in nodes(expr)
        if isinstance(own, Op)
        for arg in own.args
        if not isinstance(arg, Const)
    )
    return sum(count > 1 for count in uses.values()) >= FEWEST_SHARED


class SharedCondition:
    """Its binary decision diagram, with a variable for each layer."""

    def __init__(self, expr: Expr, layers: Sequence[Layer], budget: Budget) -> None:
        from simrel.analysis.diagrams.building import build
        from simrel.analysis.diagrams.store import TOO_LARGE, Unfit

        readings: dict[Expr, list[Any]] = defaultdict(list)
        for n, layer in enumerate(layers):
            for leaf, values in zip(layer.leaves, layer.cases.T.tolist(), strict=True):
                readings[leaf].append((n, values))
        self._budget, work = budget, 0.7 * budget.left
        try:
            self._built = build(expr, readings.__getitem__, work / STEP_WORK)
        except Unfit as refusal:
            budget.spend(work, _WHAT)
            if refusal.args == (TOO_LARGE,):
                budget.refuse(_WHAT)
            raise NotCovered(str(refusal)) from None
        budget.spend(min(work, self._built.steps * STEP_WORK), _WHAT)

    def chances(self, chances: Sequence[Floats]) -> Floats:
        """[row, it holds or not], from each layer's [row, case]."""
        self._budget.spend(0.01 * len(chances[0]) * len(self._built.diagram.nodes), _WHAT)
        return self._built.chances(dict(enumerate(chances)), len(chances[0]))  # type: ignore[no-any-return]


def never_recovers(up: Expr, layers: Sequence[Layer]) -> bool:
    """Whether no move of a layer can turn the condition true."""
    signs: dict[Expr, set[int]] = defaultdict(set, {up: {1}})  # of the changes that may raise it
    for node in reversed(list(nodes(up))):
        for place, arg in enumerate(node.args if isinstance(node, Op) else ()):
            signs[arg] |= {sign * own for sign in signs[node] for own in _slopes(node, place)}  # type: ignore[arg-type]
    for layer in layers:
        changes = np.sign(layer.cases[layer.after] - layer.cases[layer.before])
        if any(signs[leaf] & set(own) for leaf, own in zip(layer.leaves, changes.T.tolist(), strict=True)):
            return False
    return True


def _slopes(node: Op, place: int) -> tuple[int, ...]:
    """The ways in which it may move when this argument rises."""
    if node.name in ("and", "or", "+", "min", "max"):
        return (1,)
    if node.name in ("-", ">=", ">"):
        return (-1,) if place else (1,)
    if node.name in ("not", "<=", "<"):
        return (1,) if place else (-1,)
    others = node.args[:place] + node.args[place + 1 :]
    if node.name == "*" and all(isinstance(own, Const) and own.value >= 0 for own in others):
        return (1,)
    return (1, -1)
