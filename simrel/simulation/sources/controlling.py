"""Whether a plain source is to carry on with control variates."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Mapping

from simrel.analysis.controls import controls
from simrel.estimators.controls import MOST_RAW_ERROR, relative_error
from simrel.estimators.quantities import QuantityEstimate
from simrel.estimators.stopping import Want
from simrel.model.expressions.terms import Quantity
from simrel.simulation.sources.base import RunContext, Source, hand_over
from simrel.simulation.sources.histories import Histories
from simrel.simulation.sources.replicated import Replicated

# A trial repeats the work so far, so it must be small against what is foreseen, as must its preparation.
LEAST_GROWTH, LEAST_EVENTS = 12, 3e6
ROUGHEST = 0.3  # relative error at which the foreseen work means something
TELLING, TRIAL_GROWTH = 0.05, 3.0  # a rougher trial may not yet show the gain, and grows so much in a round


def reconsider_controls(
    context: RunContext,
    source: Source,
    readings: Mapping[Quantity, QuantityEstimate],
    unsettled: Collection[Quantity],
    want: Want,
    share: float,
) -> Source:
    """After a round: begin a trial with controls, or judge one and perhaps go back to the plain source.

    ``share`` is the source's part of the budget.
    """
    if not isinstance(source, Histories | Replicated):
        return source
    if source.finished or not source.ready:
        return hand_over(source, source.on_trial_for) if source.finished and source.on_trial_for else source
    if plain := source.on_trial_for:
        open_ = [q for q in source.quantities if q in unsettled] or source.quantities
        worst = max(open_, key=lambda q: relative_error(readings[q]))
        if source.gains.get(worst, 1.0) >= source.slowdown:
            source.on_trial_for = None
            return source
        may_grow = TRIAL_GROWTH * source.cost * source.slowdown < source.trial_budget
        return source if may_grow and relative_error(readings[worst]) > TELLING else hand_over(source, plain)
    if source.tried_controls or want.hopeless or want.longer:
        return source
    errors = [relative_error(readings[q]) for q in source.quantities if q in unsettled]
    growth = min(want.foreseen, share / source.cost if source.cost else 0.0)
    if growth < LEAST_GROWTH or growth * source.cost < LEAST_EVENTS or not errors or max(errors) > ROUGHEST:
        return source
    source.tried_controls = True
    if max(errors) ** 2 / growth > MOST_RAW_ERROR**2 / 4:  # it would end before they may be used
        return source
    own = copy.copy(context)
    budget = growth * source.cost / LEAST_GROWTH
    affordable = source.affordable_controls(budget)
    for most in (affordable, 0):
        own.controls = controls(context.analysis, most)
        if own.controls and own.controls.columns <= affordable and (trial := source.again(own)):
            trial.on_trial_for, trial.tried_controls, trial.trial_budget = source, True, budget
            return hand_over(source, trial)
    return source


def is_on_trial(source: Source) -> bool:
    return isinstance(source, Histories | Replicated) and source.on_trial_for is not None


def most_growth(source: Source) -> float:
    """In the next round. What a trial would need to converge is not asked of it before it has been judged."""
    return (TRIAL_GROWTH if source.ready else 1.0) if is_on_trial(source) else math.inf
