"""The system, described in sentences for a reader who has never seen a scenario file."""

from __future__ import annotations

import math
from collections.abc import Iterator

from simrel.model.distributions import Distribution
from simrel.model.expressions.arithmetic import describe, short
from simrel.model.expressions.terms import ONE, Const, Expr, InState, Level, Op
from simrel.model.system import (
    ComponentSpec,
    CrewSpec,
    Graph,
    ImperfectRepair,
    Plain,
    ResolvedSystem,
    ShockSpec,
    SparesSpec,
    StandbySpec,
    Work,
)

MOST_ENTRIES = 200
_WHEN_DOWN = {"run": "go on ageing", "standby": "age as standby units do", "pause": "do not age"}


def summary(system: ResolvedSystem) -> str:
    units = _some(sum(part.count for part in system.parts), "unit")
    text = f"The system has {units}. It is up when {_condition(system, system.up)}."
    rules = {part.when_down for part in system.parts}
    return f"{text} While it is down, good units {_WHEN_DOWN[rules.pop()]}." if len(rules) == 1 else text


def entries(system: ResolvedSystem) -> list[tuple[str, str]]:
    """A name and its description, for each component, standby group, crew, shelf and shock."""
    mixed = len({part.when_down for part in system.parts}) > 1
    grouped = {name for group in system.groups for name in group.parts}
    found = [(p.name, _part(p, mixed, p.name in grouped)) for p in system.parts[:MOST_ENTRIES]]
    found += [(group.name, _group(group)) for group in system.groups[:MOST_ENTRIES]]
    found += [(crew.name, _crew(crew)) for crew in system.crews[:MOST_ENTRIES]]
    found += [(shelf.name, _shelf(shelf)) for shelf in system.shelves[:MOST_ENTRIES]]
    found += [(shock.name, _shock(shock)) for shock in system.shocks[:MOST_ENTRIES]]
    described = [(name, " ".join(sentences)) for name, sentences in found]
    total = sum(map(len, (system.parts, system.groups, system.crews, system.shelves, system.shocks)))
    if total > len(found):
        described.append(("…", f"And {total - len(found):,} more, which the scenario at the end lists."))
    return described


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
    if law.constant is not None:
        return short(law.constant)
    text = str(law) if len(str(law)) < 120 else str(law)[:117] + "…"
    return text if "mean=" in text or law.never else f"{text}, of mean {law.mean():.4g}"


def _work(work: Work) -> str:
    if not work.crews:
        return _time(work.times[0])
    return "; or ".join(f"{_time(law)}, by {crew}" for law, crew in zip(work.times, work.crews, strict=True))


def _part(part: ComponentSpec, own_rule: bool, stands_by: bool) -> Iterator[str]:
    yield f"{_some(part.count, 'unit', 'identical units').capitalize()}."
    if isinstance(part.kind, Graph):
        yield from _graph(part.kind)
    else:
        yield from _plain(part.kind)
    if part.dormancy:
        yield f"In standby it ages at {short(part.dormancy)} times the speed."
    elif stands_by and not getattr(part.kind, "standby_life", None):
        yield "In standby it does not age."
    if part.speed != ONE:
        yield f"In service it ages at the speed {describe(part.speed, 200)}."
    if math.isfinite(part.priority):
        yield f"Its priority is {short(part.priority)}."
    if own_rule:
        yield f"While the system is down, its good units {_WHEN_DOWN[part.when_down]}."
    if part.start_down:
        yield f"It starts with {_some(part.start_down, 'unit')} failed."


def _graph(graph: Graph) -> Iterator[str]:
    up = ", ".join(state for state in graph.states if state in graph.up)
    yield f"It starts in the state {graph.start}, and is up in: {up}."
    for edge in graph.edges[:30]:
        chances = zip(edge.targets, edge.chances, strict=True)
        targets = " or ".join(name if p == 1 else f"{name} (chance {p:.6g})" for name, p in chances)
        yield f"From {edge.source} it goes to {targets} after {_work(edge.work)}."
    if len(graph.edges) > 30:
        yield f"It has {len(graph.edges) - 30:,} more transitions."


def _plain(unit: Plain) -> Iterator[str]:
    yield f"Its life is {_time(unit.life)}."
    if unit.standby_life:
        yield f"Its life in standby is {_time(unit.standby_life)}."
    if tests := unit.tests:
        stop = f", which stops it for {_time(tests.duration)}" if tests.duration else ""
        when = f"each {short(tests.every)} from time {short(tests.first)}"
        yield f"A failure is hidden until a test, {when}{stop}."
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
        yield f"It is renewed {when}, which takes {_work(plan.work)}."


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
    if group.switch:
        yield f"No changeover begins while {group.switch} is down."
    if group.switch_time:
        yield f"A changeover takes {_time(group.switch_time)}."
    if group.switch_success < 1:
        yield f"A changeover works with chance {short(group.switch_success)}."


def _crew(crew: CrewSpec) -> Iterator[str]:
    yield f"A crew of {_some(crew.size, 'repairman', 'repairmen')}."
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
    yield (
        f"Each demand orders one, due after {_time(shelf.lead_time)}." if shelf.lead_time else "No more come."
    )


def _shock(shock: ShockSpec) -> Iterator[str]:
    yield f"A common cause that recurs after {_time(shock.after)}."
    chance = f" with chance {short(shock.probability)}" if shock.probability < 1 else ""
    yield f"It fails each up unit of {', '.join(shock.hits[:20])}{', …' * (len(shock.hits) > 20)}{chance}."
