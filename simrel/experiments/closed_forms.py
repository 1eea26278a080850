"""A model's chain, its closed forms, and proofs of claims."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from simrel.analysis.declarations import declared
from simrel.baselines import chains
from simrel.baselines.budget import Budget
from simrel.baselines.outcome import NotCovered
from simrel.baselines.statespace.clocks import phases_of
from simrel.baselines.statespace.labels import labels
from simrel.errors import InputError
from simrel.experiments.options import Measures, Request
from simrel.files.scenario import Model, Scenario, as_model, from_data, without_claims
from simrel.model.problems import clip, listed
from simrel.model.resolve import resolve
from simrel.report.result import Listing, Verdict
from simrel.report.saving import Paths, check_paths

if TYPE_CHECKING:
    from simrel.baselines.symbolic.chain import SymbolicChain
    from simrel.baselines.symbolic.rational import Ratio
    from simrel.baselines.symbolic.solving import Solver

DEFAULTS = ("availability", "failure_frequency", "mttff")
_VARIABLE = re.compile(r"transform\s*\(\s*\w+\s*,\s*([^\W\d]\w*)\s*\)")


def states(model: Scenario, *, set: Mapping[str, Any] | None = None, save: Paths = None) -> Listing:
    """The Markov chain of a model: its ``states``, and its ``transitions`` with their rates as formulas.

    ``save`` writes the generator as .csv or .tex, the diagram as .png, .svg or .pdf, and Graphviz text as
    .dot.
    """
    from simrel.baselines.symbolic.chain import SymbolicChain

    paths, model = check_paths(save, command="states"), as_model(model).with_parameters(set)
    resolved = resolve(model)
    times = declared(resolved.system).times
    general = [t for t in times if t.law.rate is None and t.law.constant != 0 and not phases_of(t.law)]
    try:
        if general or declared(resolved.system).periods:
            cause = (
                f"{general[0].owner}'s {general[0].purpose} is {clip(general[0].law)}"
                if general
                else "it has fixed periods"
            )
            raise NotCovered(
                f"{cause}, so it is no Markov chain; `simrel derive` and `simrel exact` take some such models"
            )
        chain = SymbolicChain(model, [], labelled=True)
    except NotCovered as refusal:
        raise InputError(f"the states cannot be listed: {refusal}") from None
    graph, field = chain.graph, chain.field
    shares, _ = chains.limit(graph.matrix(graph.weights), graph.start, np.ones(graph.size), Budget.of(False))
    rates: dict[tuple[int, int], tuple[float, Ratio]] = defaultdict(lambda: (0.0, field.zero))
    for source, target, rate, formula in zip(
        graph.sources.tolist(), graph.targets.tolist(), graph.weights.tolist(), chain.weights, strict=True
    ):
        if source != target:
            rates[source, target] = rates[source, target][0] + rate, rates[source, target][1] + formula
    outflows = [field.zero] * graph.size
    for (source, _), (_, formula) in rates.items():
        outflows[source] -= formula

    def shown(ratio: Ratio, latex: bool = False) -> str:
        if not ratio.variables:
            return f"{ratio.at(()):.12g}"
        return min((field.text(ratio, latex, factored) for factored in (False, True)), key=len)

    content = {
        "states": [
            {
                "label": label,
                "up": bool(graph.values[n, 0]),
                "probability": float(shares[n]),
                "start": float(graph.start[n]),
                "diagonal": shown(outflows[n], True),
            }
            for n, label in enumerate(labels(graph.details))
        ],
        "transitions": [
            {
                "from": source,
                "to": target,
                "rate": rate,
                "formula": shown(formula),
                "latex": shown(formula, True),
            }
            for (source, target), (rate, formula) in sorted(rates.items())
        ],
    }
    found = Listing(
        command="states",
        model=model,
        parameters=resolved.parameters,
        warnings=list(resolved.warnings),
        content=content,
    )
    found.save(*paths)
    return found


def derive(
    model: Scenario, measures: Measures = None, *, set: Mapping[str, Any] | None = None, save: Paths = None
) -> Listing:
    """Closed forms: ``formulas`` in the scenario's language, ``latex``, and SymPy's ``expressions``.

    Parameters that shape the chain keep their values, and so do those in ``set``.

    Args:
        measures: By default `availability`, `failure_frequency` and `mttff`. In `transform(availability, s)`,
            s need not be declared.
    """
    from simrel.baselines.symbolic.solving import Solver

    request = Request(measures, {"set": set, "save": save})
    model, texts = as_model(model).with_parameters(set), request.measures or list(DEFAULTS)
    resolved = resolve(model)
    more = {
        name: 0.77 for text in texts for name in _VARIABLE.findall(str(text)) if name not in resolved.names
    }
    data = without_claims(model)
    extended = from_data(data | {"parameters": data.get("parameters", {}) | more})
    resolve(extended).for_measures(texts).measures(texts)
    formulas, refusals = {}, []
    try:
        chain = _chain(extended, texts, list(set or ()))
        solver = Solver(chain)
    except NotCovered as refusal:
        raise InputError(f"there is no closed form: {refusal}") from None
    for own, measure in zip(chain.own.measures, chain.generic.measures, strict=True):
        try:
            formulas[own.key] = solver.formula(measure.formula)
        except NotCovered as refusal:
            refusals.append(f"there is no closed form of {clip(own.key)}: {refusal}")
    if not formulas:
        raise InputError(*dict.fromkeys(refusals))
    found = Listing(
        command="derive",
        model=model,
        parameters=resolved.parameters,
        run={"settings": request.arguments()},
        warnings=[*resolved.warnings, *refusals],
        content={
            "formulas": {key: chain.field.text(own) for key, own in formulas.items()},
            "latex": {key: chain.field.text(own, latex=True) for key, own in formulas.items()},
            "kept": chain.kept,
        },
    )
    found.save(*request.paths)
    return found


def _chain(model: Model, texts: Sequence[str], fixed: Sequence[str]) -> SymbolicChain:
    """A law that a parameter names stands for any law, even if it happens to be of phase type."""
    from simrel.baselines.symbolic.chain import SymbolicChain

    resolved = resolve(model)
    laws = [timing.law for timing in declared(resolved.system).times]
    if any(phases_of(law) and law in resolved.parameters.values() for law in laws):
        try:
            return SymbolicChain(model, texts, fixed, phases=False)
        except NotCovered:
            pass
    return SymbolicChain(model, texts, fixed)


def proofs(model: Model, verdicts: Mapping[str, Verdict], fixed: Sequence[str]) -> dict[str, Verdict]:
    """The verdicts on claims, once those that are formulas have been held against the closed forms."""
    from simrel.baselines.symbolic.solving import Solver

    keys = [key for key in model.claims if key in verdicts]
    found = dict(verdicts)
    try:
        solver = Solver(_chain(from_data(without_claims(model)), keys, fixed))
    except NotCovered as refusal:
        return {key: _not_proved(own, refusal) for key, own in verdicts.items()}
    for key, own in verdicts.items():
        try:
            if key not in keys or not isinstance(model.claims[key], str):
                raise NotCovered("a curve or a Python function is no formula in the parameters")
            found[key] = _judged(solver, own, {key: model.claims[key]})
        except NotCovered as refusal:
            found[key] = _not_proved(own, refusal)
    return found


def _judged(solver: Solver, own: Verdict, claim: Mapping[str, Any]) -> Verdict:
    chain = solver.chain
    here, there = (point.resolved.claims(claim)[0] for point in (chain.own, chain.generic))
    claimed, truth = chain.constant(there.value), solver.formula(there.measure.formula)
    same = claimed == truth and not (there.tolerance and claimed.variables)
    moves = not math.isclose(here.value, there.value, rel_tol=1e-12)
    if not same and (there.tolerance or (moves and not claimed.variables)):
        raise NotCovered("it is a rounded number, or no rational function")
    # What a claim reads of a law, such as its `sd`, is a number to the proof. So other laws test that too.
    other = chain.with_other_laws
    for point in filter(None, [other] if same else [chain.own, chain.generic, other]):
        value, stated = chain.value(truth, point), point.resolved.claims(claim)[0]
        if not math.isclose(value, stated.value, rel_tol=1e-9, abs_tol=stated.lost):
            varied = [*chain.symbols, *(chain.laws if point is other else ())]
            where = ", ".join(f"{name} = {_shown(point.resolved.parameters[name])}" for name in varied)
            note = f"it fails{f' at {where}' * bool(where)}; the right formula is {chain.field.text(truth)}"
            return Verdict(stated.value, value, stated.value - value, 0.0, "disagrees", "exact", note)
    if not same:
        raise NotCovered("it differs from the closed form, but not for these laws, or by less than rounding")
    names = [chain.symbols[n] for n in sorted(truth.variables) if n < len(chain.symbols)]
    read = [chain.graph.timers[chain.transforms[n][0]].law for n in truth.variables if n in chain.transforms]
    laws = [name for name, law in chain.laws.items() if other and law in read]
    scope = [f"for all values of {listed(names)}"] * bool(names) + [f"for any law {listed(laws)}"] * bool(
        laws
    )
    return replace(own, verdict="proved", note=", and ".join(scope) or None)


def _shown(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _not_proved(own: Verdict, why: NotCovered) -> Verdict:
    return replace(
        own, note="; ".join(filter(None, [own.note, f"judged at the given parameters only: {why}"]))
    )
