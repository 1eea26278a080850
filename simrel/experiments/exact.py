"""The exact values of a model's measures."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from simrel import baselines
from simrel.baselines.enclosure import MAGNIFIED, Enclosure, enclose, operate
from simrel.baselines.outcome import Answers, NotCovered
from simrel.errors import Interrupted
from simrel.estimators.formulas import from_the_down_side
from simrel.experiments.options import Measures, Request
from simrel.experiments.saving import conclude
from simrel.files.scenario import Scenario, as_model
from simrel.model.expressions.arithmetic import describe, leaves, nodes
from simrel.model.expressions.terms import (
    DOWN,
    MTTFF,
    ONE,
    SYSTEM,
    Const,
    Counted,
    Expr,
    Measure,
    Op,
    Quantity,
)
from simrel.model.resolve import resolve
from simrel.model.system import ResolvedSystem
from simrel.report.result import Estimate, Result
from simrel.report.saving import Paths


@dataclass(frozen=True)
class Exact:
    """A measure's value, which may be infinite, and a bound on its error.

    With no ``method`` the baselines declined, and with a method but no value the measure does not exist.
    ``note`` says why.
    """

    value: float | None = None
    error: float | None = None
    method: str | None = None
    note: str | None = None

    def estimate(self, measure: Measure) -> Estimate:
        bound = (
            f"0 to within {self.error:.1g}" if self.value == 0 and self.error and not measure.curve else None
        )
        return Estimate(
            exact=self.value,
            converged=self.value is not None and math.isfinite(self.value),
            note=self.note or bound,
            exact_method=self.method,
            exact_error=self.error,
            curve=measure.curve,
            at=measure.at,
        )


def exact(
    model: Scenario, measures: Measures = None, *, set: Mapping[str, Any] | None = None, save: Paths = None
) -> Result:
    """The exact value of each measure, with its method and error bound, or the reason why there is none.

    ``model`` is a Model, a scenario file or a bundled scenario's name, and ``set`` overrides its parameters.
    Raises InputError on bad input.
    """
    request = Request(measures, {"set": set, "save": save})
    model = as_model(model).with_parameters(set)
    resolved = resolve(model).for_measures(request.measures)
    asked = resolved.measures(request.measures)
    try:
        known = exact_values(resolved.system, asked, quick=False)
    except KeyboardInterrupt:
        raise Interrupted from None
    result = Result(
        command="exact",
        model=model,
        parameters=resolved.parameters,
        run={"settings": request.arguments()},
        measures={measure.key: known[measure.key].estimate(measure) for measure in asked},
        warnings=resolved.warnings_on(asked),
    )
    conclude(result, request.paths)
    return result


def exact_values(
    system: ResolvedSystem, measures: Sequence[Measure], quick: bool = False
) -> dict[str, Exact]:
    """With ``quick`` the search takes a few seconds at most."""
    needs = {measure.key: _needs(measure.formula) for measure in measures}
    asked = [quantity for own in needs.values() for quantity in own]
    rests = [rest for own in needs.values() for rest in own.values() if rest]
    answers = baselines.solve(system, asked + rests, quick)
    known = {}
    for measure in measures:
        try:
            known[measure.key] = _combined(measure.formula, needs[measure.key], answers)
        except NotCovered as refusal:
            known[measure.key] = Exact(note=f"no exact value: {refusal}")
    return known


def unseeable(
    system: ResolvedSystem, measures: Sequence[Measure], known: Mapping[str, Exact]
) -> frozenset[Quantity]:
    """What a simulation would wait for in vain, because the exact solution shows that it never happens."""
    if not any(found.method and found.value in (None, 0, math.inf) for found in known.values()):
        return frozenset()
    tallied = [leaf for measure in measures for leaf in leaves(from_the_down_side(measure.formula))]
    answers = baselines.solve(system, [leaf for leaf in tallied if isinstance(leaf, Quantity)], True)
    return frozenset(
        quantity
        for quantity, answer in answers.items()
        if isinstance(answer, baselines.Solved)
        and (
            answer.value == math.inf
            or (answer.value == 0 and not answer.error)
            or (answer.value == 1 and quantity == Quantity("long_run", DOWN))
        )
    )


def _needs(formula: Expr) -> dict[Quantity, Quantity | None]:
    """Its quantities, each with its complement if the formula could cancel the digits of one near 1."""
    cancels = any(
        (isinstance(node, Op) and node.name in ("-", "log")) or (isinstance(node, Const) and node.value < 0)
        for node in nodes(formula)
    )
    return {q: _complement(q) if cancels else None for q in leaves(formula) if isinstance(q, Quantity)}


def _complement(quantity: Quantity) -> Quantity | None:
    """The same mean of 1 − its subject."""
    subject = quantity.subject
    if (
        isinstance(subject, Counted)
        or quantity == MTTFF
        or quantity.by_history
        or quantity.kind == "discounted"
    ):
        return None
    rest = DOWN if subject == SYSTEM else SYSTEM if subject == DOWN else Op("-", (ONE, subject))
    return Quantity(quantity.kind, rest, quantity.argument)


def _sharpest(
    quantity: Quantity, rest: Quantity | None, answers: Answers
) -> tuple[Enclosure, baselines.Solved]:
    """The quantity, from its own solution or from its complement's, and the solution that was used."""
    own, other = answers[quantity], answers[rest] if rest else None
    if isinstance(other, baselines.Solved) and (
        isinstance(own, baselines.Declined) or other.error < own.error
    ):
        whole = Enclosure.around(quantity.argument if quantity.kind == "integral" else 1.0)
        if quantity.kind == "transform":
            whole = operate("/", whole, Enclosure.around(quantity.argument))
        return operate("-", whole, Enclosure.around(other.value, other.error)), other
    if isinstance(own, baselines.Declined):
        raise NotCovered(own.reason)
    return Enclosure.around(own.value, own.error), own


def _combined(formula: Expr, needs: Mapping[Quantity, Quantity | None], answers: Answers) -> Exact:
    parts = {quantity: _sharpest(quantity, rest, answers) for quantity, rest in needs.items()}
    method = "; ".join(dict.fromkeys(answer.method for _, answer in parts.values())) or "arithmetic"
    value, error = enclose(formula, {quantity: part for quantity, (part, _) in parts.items()}).rounded()
    if not math.isfinite(value):
        note = _why({quantity: float(part.value) for quantity, (part, _) in parts.items()}, value)
        return Exact(None, None, method, note) if math.isnan(value) else Exact(value, 0.0, method, note)
    # A difference may be 0, and is then known no better than its parts.
    if not error <= 1e-3 * abs(value) + 1e3 * sum(answer.error for _, answer in parts.values()) + 1e-300:
        raise NotCovered(MAGNIFIED)
    return Exact(0.0, error + abs(value), method) if abs(value) < error else Exact(value, error, method)


def _why(parts: Mapping[Quantity, float], value: float) -> str:
    word = "undefined" if math.isnan(value) else "infinite"
    if parts.get(MTTFF) == math.inf:
        return f"{word}: the system may never fail"
    if zeros := [describe(quantity, 60) for quantity, part in parts.items() if part == 0]:
        return f"{word}: {' and '.join(zeros[:2])} {'are' if zeros[1:] else 'is'} 0"
    return f"{word}: its formula has no finite value"
