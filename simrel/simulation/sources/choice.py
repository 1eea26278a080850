"""Which quantities are certain, and which source serves each of the others."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

from simrel.analysis.deterministic_prefix import deterministic_prefix
from simrel.estimators.quantities import QuantityEstimate
from simrel.model.expressions.arithmetic import leaves
from simrel.model.expressions.terms import HAS_FAILED, MTTFF, OUTAGE_LENGTH, UNFAILED, Counted, Quantity
from simrel.simulation.sources.base import RunContext, Source, unknown
from simrel.simulation.sources.cycles import Cycles, may_cycle
from simrel.simulation.sources.histories import Histories
from simrel.simulation.sources.missions import NO_CHANCE, FirstFailures, Missions
from simrel.simulation.sources.rarity import is_of_the_system, may_be_rare, rare_quantities
from simrel.simulation.sources.windows import Windows

# Missions this many times shorter than others get histories of their own: they need more, and cost less.
SHORTER = 16
LEAST_TO_SPLIT = 700_000  # events left in the budget: for a pilot, and a first round
MOST_PARTS = 2_000  # beyond which a copy costs too much, as does finding that out
ASIDE = "splitting stepped aside"
WIDEST = 50_000  # numbers read from one history
MANY = 20_000


def choose(
    context: RunContext, horizons: Mapping[Quantity, float]
) -> tuple[dict[Quantity, QuantityEstimate], list[Source]]:
    """``horizons`` maps each quantity to the length of history that it needs: that of its whole curve."""
    own = [quantity for quantity in horizons if quantity.by_history]
    horizons = {quantity: horizon for quantity, horizon in horizons.items() if not quantity.by_history}
    proofs = {q: context.analysis.proven(q) for q in horizons}
    known = {q: QuantityEstimate(proof.value, reason=proof.reason) for q, proof in proofs.items() if proof}
    endless = [q for q in horizons if q not in known and q.kind != "long_run" and horizons[q] == math.inf]
    known |= unknown((q for q in endless if q != MTTFF), "it would take a history without end")
    sure: list[Quantity] = []
    if from_start := [q for q in horizons if q not in known and q.kind != "long_run"]:
        quiet = deterministic_prefix(context.analysis, context.moments)
        if quiet.failure is not None:
            known |= {q: _given(q, quiet.failure) for q in from_start if q.subject in (UNFAILED, HAS_FAILED)}
        sure = [q for q in from_start if q not in known and q.kind != "transform" and q != MTTFF]
        sure = [q for q in sure if quiet.covers(q.argument)]
    settled = {*known, *sure}
    sources = by_method(context, {q: horizon for q, horizon in horizons.items() if q not in settled})
    if own:
        from simrel.simulation.sources.spreads import Spreads, own_value

        kinds: dict[str, list[Quantity]] = {}
        for quantity in own:
            read = leaves(own_value(quantity))
            name = (
                "outages" if OUTAGE_LENGTH in read else "spreads to failure" if MTTFF in read else "spreads"
            )
            kinds.setdefault(name, []).append(quantity)
        sources += [Spreads(context, name, quantities) for name, quantities in kinds.items()]
        context.asides |= dict.fromkeys(own, "")
    return known, [Missions(context, "sure", sure, sure=True), *sources] if sure else sources


def by_method(context: RunContext, horizons: Mapping[Quantity, float]) -> list[Source]:
    """The sources of the first round. Under ``auto`` they are plain, until ``reconsider``."""
    sources = plain(context, horizons)
    if context.settings.method == "rare":
        rare = [[q for q in source.quantities if may_be_rare(source, q)] for source in sources]
        others = set(horizons).difference(*rare)
        context.asides |= dict.fromkeys(others, "it was not found to be rare, so it was not split")
        return [
            new
            for source, own in zip(sources, rare, strict=True)
            for new in _with_splitting(context, source, own)
        ]
    return sources


def reconsider(
    context: RunContext,
    sources: list[Source],
    readings: Mapping[Quantity, QuantityEstimate],
    unsettled: Collection[Quantity],
) -> list[Source]:
    """After a round: ``auto`` begins with plain sources, and splits what is rare among the ``unsettled``."""
    if context.settings.method != "auto" or context.settings.engine != "compiled" or context.deterministic:
        return sources
    found: list[Source] = []
    for n, source in enumerate(sources):
        left = context.settings.budget - sum(other.cost for other in (*found, *sources[n:]))
        untried = {q for q in source.quantities if q in unsettled and q not in context.asides}
        is_open = source.name != "sure" and left > LEAST_TO_SPLIT and untried
        rare = rare_quantities(context, source, readings, untried) if is_open else []
        found += _with_splitting(context, source, [q for q in rare if q not in context.asides])
    return found


def _with_splitting(context: RunContext, source: Source, served: list[Quantity]) -> list[Source]:
    """A plain source's successors: those that split what is ``served``, and a plain one for the rest."""
    discounted = [quantity for quantity in served if quantity.kind == "discounted"]
    context.asides |= dict.fromkeys(discounted, f"{ASIDE}: it does not discount")
    if not (served := [quantity for quantity in served if quantity not in discounted]):
        return [source]
    if len(context.system.parts) > MOST_PARTS:
        context.asides |= dict.fromkeys(served, f"{ASIDE}: the model has more than {MOST_PARTS:,} components")
        return [source]
    from simrel.simulation.sources.splitting import Unfit, split

    lasting = served[0].kind == "long_run"
    # A copy ends when the importance has passed, and forgets that it failed. So first failures need runs that
    # end at them.
    kinds: dict[str, list[Quantity]] = {}
    for q in served:
        what = "first failures in " * (q.subject == HAS_FAILED) + "conditions in " * (not is_of_the_system(q))
        at_a_time = q.kind == "at" and q.subject != HAS_FAILED and not isinstance(q.subject, Counted)
        name = f"split {'points of ' * at_a_time}{what}{'long run' if lasting else source.name}"
        kinds.setdefault(name, []).append(q)
    found = []
    for name, quantities in kinds.items():
        try:
            while name in context.split_names:  # sources must have random numbers of their own
                name += " again"
            context.split_names.add(name)
            found.append(split(context, name, quantities))
            context.asides |= dict.fromkeys(quantities, "")
        except Unfit as reason:
            context.asides |= dict.fromkeys(quantities, f"{ASIDE}: {reason}")
    if not found:
        return [source]
    found[0].events, found[0].cost = found[0].events + source.events, found[0].cost + source.cost
    if rest := [
        quantity for quantity in source.quantities if not any(quantity in new.quantities for new in found)
    ]:
        found.append(long_run(context, rest) if lasting else Missions(context, source.name, rest))
    return found


def plain(context: RunContext, horizons: Mapping[Quantity, float]) -> list[Source]:
    """The sources of plain simulation."""
    sources: list[Source] = []
    if lasting := [quantity for quantity in horizons if quantity.kind == "long_run"]:
        sources.append(long_run(context, lasting))
    # Discounting slows every event, so it has histories of its own.
    for name, *kinds in (
        ("missions", "at", "integral"),
        ("discounts", "discounted"),
        ("transforms", "transform"),
    ):
        own = {q: horizon for q, horizon in horizons.items() if q.kind in kinds and q != MTTFF}
        sources += [Missions(context, f"{name} {n}", band) for n, band in enumerate(bands(own), 1)]
    if MTTFF in horizons:
        sources.append(FirstFailures(context))
    return sources


def long_run(context: RunContext, quantities: Sequence[Quantity]) -> Source:
    def many() -> Source:
        """Where histories end in different places, it is their number that gives precision."""
        return Windows(context, quantities, max(32, min(MANY, context.settings.budget // 50_000)))

    def histories() -> Source:
        wanted = context.settings.replications
        if wanted:
            return Windows(context, quantities, wanted)
        few = Histories(context, quantities, at_rest=many)
        return many() if any(len(reach.closed) > 1 for reach in few.adequacy.reaches) else few

    return Cycles(context, quantities, histories) if may_cycle(context) else histories()


def bands(horizons: Mapping[Quantity, float]) -> list[list[Quantity]]:
    """Quantities whose horizons are alike, the longest first."""
    found: list[list[Quantity]] = []
    for quantity in sorted(horizons, key=lambda quantity: -horizons[quantity]):
        if not found or horizons[quantity] * SHORTER < horizons[found[-1][0]]:
            found.append([])
        found[-1].append(quantity)
    return [part for band in found for part in _narrow(band)]


def _narrow(band: list[Quantity]) -> list[list[Quantity]]:
    """Every subject is read at every time. Where that is too much, part those whose times differ."""
    times: dict[object, list[float]] = {}
    for quantity in band:
        times.setdefault(quantity.subject, []).append(quantity.argument)
    if len(times) * len({quantity.argument for quantity in band}) <= WIDEST:
        return [band]
    grids = {subject: hash(tuple(own)) for subject, own in times.items()}
    parts: dict[int, list[Quantity]] = {}
    for quantity in band:
        parts.setdefault(grids[quantity.subject], []).append(quantity)
    return list(parts.values())


def _given(quantity: Quantity, failure: float) -> QuantityEstimate:
    """A measure of the first failure, when the time of that is certain."""
    argument = quantity.argument
    if quantity.kind == "at":
        value = float(failure <= argument * (1 + 1e-12))
    elif quantity.kind == "integral":
        value = min(argument, failure)
    else:
        value = -math.expm1(-argument * failure) / argument
    return QuantityEstimate(value, reason=NO_CHANCE if failure else "the system is down from the start")
