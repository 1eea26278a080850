"""The system, described in sentences for a reader who has never seen a scenario file."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain

from simrel.model.description import Description
from simrel.model.distributions import Distribution
from simrel.model.expressions.arithmetic import describe, short
from simrel.model.expressions.laws import StateLaw
from simrel.model.expressions.names import unit_of
from simrel.model.expressions.terms import ONE, Const, Expr, InState, Level, Op
from simrel.model.sections import Shutdown, System
from simrel.model.system import (
    Action,
    ComponentSpec,
    CrewSpec,
    Graph,
    ImperfectRepair,
    Plain,
    ResolvedSystem,
    ShockSpec,
    SparesSpec,
    StandbySpec,
    TransitionSpec,
    Work,
)
from simrel.report import digits

MOST_ENTRIES = 200
_WHEN_DOWN = {"run": "go on ageing", "standby": "age as standby units do", "pause": "do not age"}


def summary(system: ResolvedSystem, production: System | None = None) -> str:
    parts = [part for part in system.parts if part.can_be_down] or system.parts
    units = _some(sum({unit_of(part.name): part.count for part in parts}.values()), "unit")
    text = f"The system has {units}. It is up when {_condition(system, system.up)}."
    if production:
        text = f"The system has {units}. It delivers “{production.output}”"
        text += f" against a demand of {production.demand}."
        text += f" It is up when “{production.up}” holds." * (production.up is not None)
    text += " That is read once an instant, after all its events." * system.once_an_instant
    rules = {part.when_down for part in parts}
    return f"{text} While it is down, good units {_WHEN_DOWN[rules.pop()]}." if len(rules) == 1 else text


def entries(system: ResolvedSystem, model: Description) -> list[tuple[str, str]]:
    """A name and its description, for each record of the system."""
    mixed = len({part.when_down for part in system.parts if part.can_be_down}) > 1
    rules = [rule for rule in system.rules if not rule.auxiliary or rule.kind.edges[0].steps]
    variables = [
        own for own in system.variables if own.name.partition(".")[0] not in {*model.tanks, *model.schedules}
    ]
    found: list[tuple[str, Iterator[str]]] = [
        (p.name, chain(_described(p, model), _part(p, mixed, p.name in system.group_of)))
        for p in system.parts[:MOST_ENTRIES]
        if not p.auxiliary
    ]
    found += [(group.name, _group(group)) for group in system.groups[:MOST_ENTRIES]]
    found += [(crew.name, _crew(crew)) for crew in system.crews[:MOST_ENTRIES]]
    found += [(shelf.name, _shelf(shelf)) for shelf in system.shelves[:MOST_ENTRIES]]
    found += [(shock.name, _shock(shock)) for shock in system.shocks[:MOST_ENTRIES]]
    found += [(rule.name, _rule(rule.kind.edges[0])) for rule in rules[:MOST_ENTRIES]]
    found += [(name, _shutdown(own)) for name, own in model.shutdowns.items()]
    found += [
        (name, iter([f"A tank that holds {own.capacity}, with the net inflow {own.rate}."]))
        for name, own in model.tanks.items()
    ]
    found += [
        (its.name, iter([f"A variable that starts at {short(its.start)}."]))
        for its in variables[:MOST_ENTRIES]
    ]
    described = [(name, " ".join(sentences)) for name, sentences in found]
    parts = [part for part in system.parts if not part.auxiliary]
    listed = (parts, system.groups, system.crews, system.shelves, system.shocks, rules, variables)
    total = sum(map(len, listed)) + len(model.shutdowns) + len(model.tanks)
    if total > len(found):
        described.append(("…", f"And {total - len(found):,} more, which the scenario at the end lists."))
    return described


def _described(part: ComponentSpec, model: Description) -> Iterator[str]:
    own = model.components.get(part.component)
    if own and own.description:
        yield f"{own.description.rstrip('.')}."


def _shutdown(own: Shutdown) -> Iterator[str]:
    stops = ", ".join(own.stops) if own.stops else "the plant"
    yield f"A shutdown of {stops}, each {own.every}, that takes {own.duration}."
    if own.renews:
        yield f"It renews {'all that it stops' if own.renews is True else ', '.join(own.renews)}."


def _some(count: int, one: str, many: str = "") -> str:
    return f"one {one}" if count == 1 else f"{count:,} {many or one + 's'}"


def _condition(system: ResolvedSystem, expr: Expr, level: int = 0) -> str:
    if isinstance(expr, Op) and expr.name in ("and", "or") and level < 3:
        words = [_condition(system, arg, level + 1) for arg in expr.args[:10]]
        words += [f"{len(expr.args) - 10:,} more such conditions"] * (len(expr.args) > 10)
        text = (f", {expr.name} " if len(words) > 2 else f" {expr.name} ").join(words)
        return f"({text})" if level else text
    subject, least = expr, 1
    if isinstance(expr, Op) and expr.name == ">=" and isinstance(bound := expr.args[1], Const):
        subject, least = expr.args[0], math.ceil(min(max(bound.value, 0), 1e18))
    verb = "is" if least == 1 else "are"
    if isinstance(subject, Level) and subject.kind == "serving":
        return f"at least {_some(least, 'unit')} of {subject.name} {verb} in service"
    if isinstance(subject, InState):
        part = next(part for part in system.parts if part.name == subject.part)
        if subject.states == part.up_states and (part.count, least) == (1, 1):
            return f"{part.name} is up"
        if subject.states == part.up_states:
            return f"at least {least:,} of the {part.count:,} units of {part.name} {verb} up"
    return f"“{describe(expr, 200)}” holds"


def _time(law: Distribution) -> str:
    if isinstance(law, StateLaw):
        return str(law)
    if law.constant is not None:
        return short(law.constant)
    text = str(law) if len(str(law)) < 120 else str(law)[:117] + "…"
    if law.defect and not law.never:
        return f"{text}, which never ends with chance {digits.readable(law.defect)}"
    if "mean=" in text or law.never:
        return text
    mean = law.mean()
    return (
        f"{text}, of mean {digits.readable(mean)}" if mean < math.inf else f"{text}, whose mean is infinite"
    )


def _work(work: Work) -> str:
    if not work.crews:
        return _time(work.times[0])
    return "; or ".join(f"{_time(law)}, by {crew}" for law, crew in zip(work.times, work.crews, strict=True))


def _part(part: ComponentSpec, own_rule: bool, stands_by: bool) -> Iterator[str]:
    if part.can_be_down:
        yield f"{_some(part.count, 'unit', 'identical units').capitalize()}."
    else:
        yield (
            "A mode of operation, which is never down."
            if part.count == 1
            else f"{part.count:,} alike, never down."
        )
    if isinstance(part.kind, Graph):
        yield from _graph(part.kind)
    else:
        yield from _plain(part.kind)
    if part.dormancy:
        yield f"In standby it ages at {short(part.dormancy)} times the speed."
    elif stands_by and not getattr(part.kind, "standby_life", None):
        yield "In standby it does not age."
    if part.speed != ONE and unit_of(part.name) == part.name:  # that of a mode follows the others
        yield f"In service it ages at the speed {describe(part.speed, 200)}."
    if math.isfinite(part.priority):
        yield f"Its priority is {short(part.priority)}."
    if own_rule and part.can_be_down:
        yield f"While the system is down, its good units {_WHEN_DOWN[part.when_down]}."
    if part.start_down:
        yield f"It starts with {_some(part.start_down, 'unit')} failed."


def _graph(graph: Graph) -> Iterator[str]:
    up = ", ".join(state for state in graph.states if state in graph.up)
    yield f"It starts in the state {graph.start}" + (
        f", and is up in: {up}." if set(graph.states) - graph.up else "."
    )
    for edge in graph.edges[:30]:
        chances = [describe(odds, 80) for odds in edge.odds] or [f"{p:.6g}" for p in edge.chances]
        targets = " or ".join(
            name if p == "1" else f"{name} (chance {p})"
            for name, p in zip(edge.targets, chances, strict=True)
        )
        source = edge.source or "any state"
        move = f"From {source} it goes to {targets}" if any(edge.targets) else f"In {source} it acts"
        yield f"{move} {_trigger(edge)}."
        yield from _effects(edge)
        if edge.name:
            yield f"That is the event {edge.name}."
    if len(graph.edges) > 30:
        yield f"It has {len(graph.edges) - 30:,} more transitions."


def _trigger(edge: TransitionSpec) -> str:
    if edge.calendar:
        text = f"each {short(edge.calendar[1])} from time {short(edge.calendar[0])}"
    elif edge.on:
        events = [f"{on.part} enters {on.state}" if on.state else f"{on.part} happens" for on in edge.on[:5]]
        text = f"when {' or '.join(events)}{' or …' * (len(edge.on) > 5)}"
        text += f", {_some(edge.pick, 'unit')} at most" if edge.pick else ""
    else:
        text = "at once" if edge.immediate else f"after {_work(edge.work)}"
    if edge.when != ONE:
        text += f", {'while' if edge.work.times else 'if'} “{describe(edge.when, 200)}” holds"
    return text if edge.priority is None else f"{text}, with the priority {describe(edge.priority, 200)}"


def _effects(edge: TransitionSpec) -> Iterator[str]:
    if edge.actions:
        yield f"It then {', and '.join(map(_action, edge.actions))}."


def _action(action: Action) -> str:
    targets = ", ".join(action.targets[:10]) + ", …" * (len(action.targets) > 10)
    if action.value is None:
        return f"{action.kind}s {targets}"
    value = describe(action.value, 200)
    return f"sets {targets} to {value}" if action.kind == "set" else f"fails {value} of {targets}"


def _rule(edge: TransitionSpec) -> Iterator[str]:
    if steps := edge.steps:
        again = f", and repeats after {short(steps.period)}" * (steps.period < math.inf)
        low, high = (digits.readable(end(steps.values)) for end in (min, max))
        yield f"A schedule of {_some(len(steps.times), 'step')}, to values from {low} to {high}{again}."
        return
    yield f"A rule that fires {_trigger(edge)}."
    yield from _effects(edge)


def _plain(unit: Plain) -> Iterator[str]:
    if unit.failed_chance is not None:
        yield f"It is failed from the start, and for good, with chance {short(unit.failed_chance)}."
        return
    yield f"Its life is {_time(unit.life)}."
    if unit.start_age:
        yield f"It starts at the age {short(unit.start_age)}."
    if unit.standby_life:
        yield f"Its life in standby is {_time(unit.standby_life)}."
    if tests := unit.tests:
        stop = f", which stops it for {_time(tests.duration)}" if tests.duration else ""
        when = f"each {short(tests.every)} from time {short(tests.first)}"
        yield f"A failure is hidden until a test, {when}{stop}."
        if tests.detection < 1:
            yield f"A test finds it with chance {short(tests.detection)}."
    if unit.spare:
        yield f"A repair needs a spare from {unit.spare}."
    if unit.delay:
        yield f"Before a repair comes a delay of {_time(unit.delay)}."
    yield f"A repair takes {_work(unit.repair)}." if unit.repair else "It is never repaired."
    if unit.after_repair:
        yield _imperfect(unit.after_repair)
    if unit.replace_at and unit.replacement:
        yield f"At failure number {unit.replace_at} it is replaced, which takes {_work(unit.replacement)}."
    if plan := unit.preventive:
        when = f"at age {short(plan.age)}" if plan.age is not None else f"each {short(plan.every or 0)}"
        when += f" from time {short(plan.first)}" if plan.first not in (None, plan.every) else ""
        yield f"It is renewed {when}, which takes {_work(plan.work)}."
        if plan.spare:
            yield f"That needs a spare from {plan.spare}."


def _imperfect(rule: ImperfectRepair) -> str:
    if not rule.kijima:
        life, repair = short(rule.life_factor), short(rule.repair_factor)
        return f"Each life is {life} times the last, and each repair {repair} times the last, on average."
    if rule.q == 1:
        return "A repair leaves it as old as it was."
    return f"A repair is imperfect: Kijima's type {rule.kijima}, with q = {short(rule.q)}."


def _group(group: StandbySpec) -> Iterator[str]:
    yield f"A standby group of {', '.join(group.parts[:20])}{', …' * (len(group.parts) > 20)}."
    yield f"It keeps {_some(group.active, 'unit')} in service."
    if group.switch_back:
        yield "A repaired unit takes over from one that is listed later."
    if group.direct_return:
        yield "A repaired unit takes a vacant place at once, with no changeover."
    if group.switch:
        yield f"No changeover begins while {group.switch} is down."
    if group.switch_time:
        yield f"A changeover takes {_time(group.switch_time)}."
    if group.switch_success < 1:
        yield f"A changeover works with chance {short(group.switch_success)}."


def _crew(crew: CrewSpec) -> Iterator[str]:
    yield f"A crew of {_some(crew.size, 'repairman', 'repairmen')}."
    if crew.present is not None:
        yield f"The number who work is {describe(crew.present, 200)}."
    if (crew.start_at, crew.stop_below) != (1, 1):
        yield f"It goes on duty at {_some(crew.start_at, 'job')}, and off duty below {crew.stop_below}."
    if crew.start_on_duty:
        yield "It starts on duty."
    if crew.relieves:
        yield f"While on duty it takes over from {crew.relieves}."
    if crew.preempt:
        yield f"A job of better priority displaces one in progress, which will {crew.preempt}."
    if crew.vacation:
        again = "leaves again" if crew.multiple_vacations else "waits"
        yield f"With no job, a repairman is away for {_time(crew.vacation)}."
        yield f"If he then finds none, he {again}."
    if crew.speed != ONE:
        yield f"Its work goes at the speed {describe(crew.speed, 200)}."


def _shelf(shelf: SparesSpec) -> Iterator[str]:
    yield f"A stock of {_some(shelf.stock, 'spare')}."
    if not shelf.lead_time:
        yield "No more come."
    elif shelf.reorder:
        at, quantity = shelf.reorder
        yield f"At {at} or fewer, those on order included, {quantity} are ordered."
        yield f"They are due after {_time(shelf.lead_time)}."
    else:
        yield f"Each demand orders one, due after {_time(shelf.lead_time)}."


def _shock(shock: ShockSpec) -> Iterator[str]:
    yield f"A common cause that recurs after {_time(shock.after)}."
    chance = f" with chance {short(shock.probability)}" if shock.probability < 1 else ""
    yield f"It fails each up unit of {', '.join(shock.hits[:20])}{', …' * (len(shock.hits) > 20)}{chance}."
