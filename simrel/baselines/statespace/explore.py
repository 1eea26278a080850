"""From a system to its state graph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from simrel.analysis.declarations import declared
from simrel.baselines.budget import Budget
from simrel.baselines.graph import StateGraph
from simrel.baselines.outcome import NotCovered, TooLarge
from simrel.baselines.statespace.clocks import phases_of
from simrel.baselines.statespace.firing import Firing
from simrel.baselines.statespace.identity import REMEMBERED
from simrel.baselines.statespace.search import Search
from simrel.engines.compiled.symbolic import Stepper
from simrel.engines.plan import Plan, Probe
from simrel.errors import InputError
from simrel.model.expressions.terms import UNFAILED, Counted, Expr, Failures
from simrel.model.system import ComponentSpec, ImperfectRepair, ResolvedSystem


def explore(
    system: ResolvedSystem,
    values: Sequence[Expr],
    counts: Sequence[Counted],
    budget: Budget,
    until_failure: bool = False,
    *,
    phases: bool = True,
    labelled: bool = False,
) -> StateGraph:
    """The graph, with these expressions' values in each state and these counts on each step.

    With ``until_failure`` the first system failure leads to the last state, which is final. Without
    ``phases``, laws of phase type are taken whole.
    """
    for own in declared(system):
        if unread := set(own.remembers) - REMEMBERED:
            raise NotCovered(f"{own.name} remembers {min(unread)}, so its states cannot be listed")
    _check_order(system)
    size = sum(part.count for part in system.parts) + sum(crew.size for crew in system.crews)
    size += sum(shelf.stock for shelf in system.shelves if shelf.lead_time is not None)
    system = replace(system, parts=tuple(map(_finite, system.parts)))
    budget.spend(7000 + 60 * size + 200 * len(system.parts), f"a model of {size:,} units and repairmen")
    probes = [Probe("value", expr) for expr in (*values, UNFAILED)]
    probes += [Probe("count", counted) for counted in (*counts, Failures())]
    plan = Plan(system, tuple(probes))
    try:
        stepper = Stepper(plan)
        if not phases or not any(phases_of(timing.law) for timing in plan.timings):
            return Search(Firing(stepper, False, budget), until_failure, labelled).run()
        try:
            return Search(Firing(stepper, True, budget.share(0.8)), until_failure, labelled).run()
        except TooLarge as refusal:
            # Many phases may be too many states, where the same laws taken whole are not.
            try:
                return Search(Firing(stepper, False, budget), until_failure, labelled).run()
            except NotCovered:
                raise refusal from None
    except InputError as error:
        raise NotCovered(str(error)) from None


def _check_order(system: ResolvedSystem) -> None:
    """Refuse a system that hangs on an order which a state does not hold."""
    declarations, counts = (
        declared(system),
        {its.name: getattr(its, "count", getattr(its, "size", 1)) for its in system.records},
    )
    if system.once_an_instant:
        sharp = [
            timing.owner
            for timing in declarations.times
            if len(timing.law.atoms[0]) and timing.law.constant != 0
        ]
        sharp += [own.name for own in declarations for _ in own.periods]
        if sum(counts[name] for name in sharp) > 1:
            raise NotCovered("it is read once an instant, and several fixed times can end at one")
    edges = [edge for part in system.actors for edge in part.kind.edges]
    renewed = {
        name for edge in edges for action in edge.actions if action.kind == "renew" for name in action.targets
    }
    dropped = {part.kind.spare for part in system.parts if part.name in renewed}
    dropped |= {part.kind.preventive.spare for part in system.parts if part.kind.preventive}
    for shelf in system.shelves:
        if shelf.name in dropped and not shelf.reorder and shelf.lead_time and shelf.lead_time.rate is None:
            raise NotCovered(
                f"the latest order for {shelf.name} may be cancelled, and orders are not told apart"
            )


def _finite(part: ComponentSpec) -> ComponentSpec:
    """The component, if its repairs leave it in one of finitely many conditions."""
    kind = part.kind
    if any(len(edge.targets) > 255 for edge in kind.edges):
        raise NotCovered(f"a transition of {part.name} has more than 255 targets")
    repair = kind.after_repair
    if repair and repair.kijima:
        if any(law is not None and law.rate is None for law in (kind.life, kind.standby_life)):
            raise NotCovered(f"{part.name} keeps some of its age after a repair")
        return replace(part, kind=replace(kind, after_repair=ImperfectRepair()))  # type: ignore[arg-type]
    if repair and repair != ImperfectRepair() and kind.replace_at is None:
        raise NotCovered(f"the times of {part.name} change with every repair, and it is never replaced")
    return part
