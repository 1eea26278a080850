"""Which quantities are certain, and which source serves each of the others."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from simrel.engines.plan import Plan
from simrel.errors import InputError
from simrel.estimators.outlook import HAS_FAILED
from simrel.estimators.readings import Reading
from simrel.experiments.sources.base import Context, Source, unknown
from simrel.experiments.sources.calm import calm
from simrel.experiments.sources.cycles import Cycles
from simrel.experiments.sources.histories import Histories
from simrel.experiments.sources.missions import NO_CHANCE, FirstFailures, Missions
from simrel.experiments.sources.windows import Windows
from simrel.model.terms import MTTFF, UNFAILED, Quantity

# Missions this many times shorter than others get histories of their own: they need more, and cost less.
SHORTER = 16
MANY = 20_000


def choose(
    context: Context, horizons: Mapping[Quantity, float]
) -> tuple[dict[Quantity, Reading], list[Source]]:
    """``horizons`` maps each quantity to the length of history that it needs: that of its whole curve."""
    known = {q: reading for q in horizons if (reading := context.outlook.proven(q)) is not None}
    endless = [q for q in horizons if q not in known and q.kind != "long_run" and horizons[q] == math.inf]
    known |= unknown((q for q in endless if q != MTTFF), "it would take a history without end")
    sure: list[Quantity] = []
    if from_start := [q for q in horizons if q not in known and q.kind != "long_run"]:
        quiet = calm(context)
        if quiet.failure is not None:
            known |= {q: _given(q, quiet.failure) for q in from_start if q.subject in (UNFAILED, HAS_FAILED)}
        sure = [q for q in from_start if q not in known and q.kind != "transform" and q != MTTFF]
        sure = [q for q in sure if quiet.covers(q.argument)]
    left = {q: horizons[q] for q in dict.fromkeys(horizons.keys()) if q not in known}
    for quantity in sure:
        del left[quantity]
    sources = by_method(context, left)
    return known, [Missions(context, "sure", sure, sure=True), *sources] if sure else sources


def by_method(context: Context, horizons: Mapping[Quantity, float]) -> list[Source]:
    """The one place where the method is chosen."""
    if context.settings.method == "rare":
        raise InputError("--method rare: it is not available; use auto or plain")
    return plain(context, horizons)


def plain(context: Context, horizons: Mapping[Quantity, float]) -> list[Source]:
    """The sources of plain simulation."""
    sources: list[Source] = []
    if lasting := [quantity for quantity in horizons if quantity.kind == "long_run"]:
        sources.append(long_run(context, lasting))
    for name, kinds in (("missions", ("at", "integral")), ("transforms", ("transform",))):
        own = {q: horizon for q, horizon in horizons.items() if q.kind in kinds and q != MTTFF}
        sources += [Missions(context, f"{name} {n}", band) for n, band in enumerate(bands(own), 1)]
    if MTTFF in horizons:
        sources.append(FirstFailures(context))
    return sources


def long_run(context: Context, quantities: Sequence[Quantity]) -> Source:
    def many() -> Source:
        """Where histories end in different places, it is their number that gives precision."""
        return Windows(context, quantities, max(32, min(MANY, context.settings.budget // 50_000)))

    def histories() -> Source:
        wanted = context.settings.replications
        if wanted:
            return Windows(context, quantities, wanted)
        few = Histories(context, quantities, at_rest=many)
        return many() if any(len(reach.closed) > 1 for reach in few.episodes.reaches) else few

    # A unit that can leave for good may do so too seldom for a trial to notice.
    recurrent = not any(reach.transient for reach in context.outlook.reaches.values())
    return (
        Cycles(context, quantities, histories)
        if recurrent and Plan(context.system).may_regenerate
        else histories()
    )


def bands(horizons: Mapping[Quantity, float]) -> list[list[Quantity]]:
    """Quantities whose horizons are alike, the longest first."""
    found: list[list[Quantity]] = []
    for quantity in sorted(horizons, key=lambda quantity: -horizons[quantity]):
        if not found or horizons[quantity] * SHORTER < horizons[found[-1][0]]:
            found.append([])
        found[-1].append(quantity)
    return found


def _given(quantity: Quantity, failure: float) -> Reading:
    """A measure of the first failure, when the time of that is certain."""
    argument = quantity.argument
    if quantity.kind == "at":
        value = float(failure <= argument * (1 + 1e-12))
    elif quantity.kind == "integral":
        value = min(argument, failure)
    else:
        value = -math.expm1(-argument * failure) / argument
    return Reading(value, reason=NO_CHANCE if failure else "the system is down from the start")
