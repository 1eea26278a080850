"""The exact values of a model's measures."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simrel import baselines
from simrel.baselines.independent.split import substituted
from simrel.errors import Interrupted
from simrel.estimators.formulas import from_the_down_side
from simrel.experiments.causes import conclude
from simrel.experiments.options import Measures, Request
from simrel.files.scenario import Scenario, as_model
from simrel.model.arithmetic import describe, evaluate, leaves
from simrel.model.resolve import resolve
from simrel.model.system import System
from simrel.model.terms import DOWN, MTTFF, ONE, SYSTEM, Const, Counted, Expr, Measure, Op, Quantity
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
        return Estimate(
            exact=self.value,
            converged=self.value is not None and math.isfinite(self.value),
            note=self.note,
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
    resolved = resolve(model)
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
        warnings=list(resolved.warnings),
    )
    conclude(result, request.paths)
    return result


def exact_values(system: System, measures: Sequence[Measure], quick: bool = False) -> dict[str, Exact]:
    """With ``quick`` the search takes a few seconds at most."""
    formulas = {measure.key: substituted(measure.formula, _complement) for measure in measures}
    needs = {
        key: [q for q in leaves(formula) if isinstance(q, Quantity)] for key, formula in formulas.items()
    }
    answers = baselines.solve(system, [quantity for own in needs.values() for quantity in own], quick)
    return {key: _combined(formula, {q: answers[q] for q in needs[key]}) for key, formula in formulas.items()}


def unseeable(system: System, measures: Sequence[Measure], known: Mapping[str, Exact]) -> frozenset[Quantity]:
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


def _complement(node: Expr) -> Expr:
    """1 − a mean as a mean of its own, which keeps its digits where it is tiny."""

    def rest(subject: Expr) -> Expr:
        return Op("not", (subject,)) if subject == SYSTEM else Op("-", (ONE, subject))

    match node:
        case Op("-", (Const(1.0), Quantity("long_run" | "at" as kind, subject, time))):
            return node if isinstance(subject, Counted) else Quantity(kind, rest(subject), time)
        case Op("-", (Const(1.0), Op("/", (Quantity("integral", subject, time), Const(length))))):
            if time == length and not isinstance(subject, Counted):
                return Op("/", (Quantity("integral", rest(subject), time), Const(time)))
    return node


def _combined(formula: Expr, answers: Mapping[Quantity, baselines.Solved | baselines.Declined]) -> Exact:
    solved = {}
    for quantity, answer in answers.items():
        if isinstance(answer, baselines.Declined):
            return Exact(note=f"no exact value: {answer.reason}")
        solved[quantity] = answer
    method = "; ".join(dict.fromkeys(answer.method for answer in solved.values())) or "arithmetic"
    places = {quantity: n for n, quantity in enumerate(solved)}

    def varied(quantity: Quantity) -> Any:
        # The value, then each quantity in turn at either end of its error.
        values, answer = np.full(1 + 2 * len(solved), solved[quantity].value), solved[quantity]
        values[1 + 2 * places[quantity] :][:2] += [-answer.error, answer.error]
        return values

    values = np.atleast_1d(evaluate(formula, varied))
    value = float(values[0])
    if not math.isfinite(value):
        note = _why(solved, value)
        return Exact(None, None, method, note) if math.isnan(value) else Exact(value, 0.0, method, note)
    error = float(np.nan_to_num(abs(values[1:] - value), nan=0.0).reshape(-1, 2).max(axis=1).sum())
    if not error <= 1e-3 * abs(value) + 1e3 * sum(answer.error for answer in solved.values()):
        return Exact(note="no exact value: the formula magnifies the errors of its parts too much")
    return Exact(value + 0.0, error + 4e-16 * abs(value), method)


def _why(solved: Mapping[Quantity, baselines.Solved], value: float) -> str:
    word = "undefined" if math.isnan(value) else "infinite"
    if MTTFF in solved and math.isinf(solved[MTTFF].value):
        return f"{word}: the system may never fail"
    if zeros := [describe(quantity, 60) for quantity, answer in solved.items() if answer.value == 0]:
        return f"{word}: {' and '.join(zeros[:2])} {'are' if zeros[1:] else 'is'} 0"
    return f"{word}: its formula has no finite value"
