"""One history of the whole system: its start, and what follows each event."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import count
from types import MappingProxyType
from typing import Any

from simpy.core import StopSimulation

from simrel.engines.interface import AWAY, FREE, Fault, Moment, fault_error
from simrel.engines.plan import Plan
from simrel.engines.processes.agenda import RESTORING, Agenda, Clock, Owner, Speed, steady
from simrel.engines.processes.crews import CrewState, Dispatcher
from simrel.engines.processes.draws import Laws, Streams
from simrel.engines.processes.maintenance import Store, shocks
from simrel.engines.processes.readings import ExpressionGraph, Readings, operate
from simrel.engines.processes.rules import Rules
from simrel.engines.processes.standby import Switch
from simrel.engines.processes.tallies import Counts, Tallies, cell_of
from simrel.engines.processes.transitions import GraphUnit
from simrel.engines.processes.units import PlainUnit, Unit
from simrel.engines.processes.users import Users
from simrel.errors import InputError, ProcessError
from simrel.model.expressions.arithmetic import leaves
from simrel.model.expressions.terms import ONE, SYSTEM, Const, Counted, Draw, Expr, InState, Level, Op
from simrel.model.system import Action, ComponentSpec, CrewSpec, Graph, ResolvedSystem


class Blueprint:
    """All that the histories of one plan have in common."""

    def __init__(self, plan: Plan) -> None:
        system = plan.system
        self.plan = plan
        self.laws = Laws(plan)
        self.graph = graph = ExpressionGraph()
        self.up = graph.cell(system.up)
        self.probe_cells = [cell_of(probe, graph) for probe in plan.probes]
        paced: list[ComponentSpec | CrewSpec] = [*system.parts, *system.crews]
        self.speeds = {each.name: graph.cell(each.speed) for each in paced if each.speed != ONE}
        self.dispatcher_of = _linked_crews(system)
        self.causes = {part.name for part in system.parts} | {shock.name for shock in system.shocks}
        self.rules = {rule.name for rule in system.rules}
        read = (
            [x for own in plan.declared for x in own.reads if not isinstance(x, Counted)]
            if plan.has_rules
            else []
        )
        read += [Level("variable", variable.name) for variable in system.variables]
        for expr in [*read, *(_all_counts(system) if system.processes else ())]:
            own = [
                leaf
                for leaf in leaves(expr)
                if not isinstance(leaf, Draw) and getattr(leaf, "kind", "") not in ("time", "age")
            ]
            for part in [expr] if len(own) == len(leaves(expr)) else own:
                graph.cell(part)


def _all_counts(system: ResolvedSystem) -> list[Expr]:
    """All that a user's process may read."""
    found: list[Expr] = [
        InState(part.name, frozenset([state])) for part in system.parts for state in part.states
    ]
    found += [Level(kind, crew.name) for crew in system.crews for kind in ("busy", "away", "waiting")]  # type: ignore[arg-type]
    found += [Level("serving", group.name) for group in system.groups]
    return [*found, SYSTEM, *(Level("stock", shelf.name) for shelf in system.shelves)]


def _linked_crews(system: ResolvedSystem) -> dict[str, int]:
    """For each crew, the number of the first crew that it is linked to."""
    circles = {spec.name: {spec.name} for spec in system.crews}
    links = {work.crews for part in system.actors for work in part.kind.works.values()}
    links |= {(spec.name, spec.relieves) for spec in system.crews if spec.relieves}
    for link in links:
        circle = set().union(*(circles[name] for name in link))
        circles.update(dict.fromkeys(circle, circle))
    firsts: dict[int, int] = {}
    return {name: firsts.setdefault(id(circle), n) for n, (name, circle) in enumerate(circles.items())}


class Plant:
    """The system, running. It stands at time 0 when it has been made; ``step`` fires the next event."""

    number = 1  # among the histories of its family

    def __init__(self, blueprint: Blueprint, replication_key: int) -> None:
        self.blueprint = blueprint
        self.agenda = Agenda(blueprint.plan)
        self.env = self.agenda.env
        self.env.next_time, self.env.next_event = self._next_time, self.step
        self.streams = Streams(blueprint.laws, replication_key, self)
        self.readings = Readings(blueprint.graph)
        self.counts = Counts()

        self.up = True  # as it was last read
        self.unfailed = False
        self.outage_cause: str | None = None
        self.outage_is_planned = False
        self.last_cause: str | None = None  # what last took a unit down, other than by a planned stop
        self.stopped: set[Unit] = set()  # the units in maintenance
        self.changeovers = 0
        self.moved: set[Unit] = set()  # the units that may no longer be as they started

        # The notes of the event in hand.
        self._fired: Clock | None = None
        self.groups_to_check: set[int] = set()
        self.dispatchers_to_call: set[int] = set()
        self._first_stop: tuple[str, bool] | None = None  # its component, and whether up held before it

        # SimPy's own events, such as timeouts, come by way of one clock, which wins every tie.
        self._scheduled = Clock(self.agenda, Owner("", 0, -1), "process", RESTORING)
        system = blueprint.plan.system
        self.rules = Rules(self) if blueprint.plan.has_rules else None
        self.users = Users(self, system.processes) if system.processes else None
        self._unread = False  # the system has not been read since the last event
        self._named: Counter[str] = Counter()  # the firings when the last moment was taken
        self._build(system)
        self._start()
        self.tallies = Tallies(
            blueprint.plan.probes,
            blueprint.probe_cells,
            self.agenda,
            self.readings,
            self.counts,
            once_an_instant=system.once_an_instant,
        )
        if self.users:
            self.users.start()

    # What follows an event

    def upcoming(self) -> float:
        """When the next event is due, from the agenda's origin."""
        date, clock = self.env.next_scheduled(), self._scheduled
        if date < math.inf and not (clock.alive and clock.date == date):
            clock.run_until(date)
            self.agenda.set_speeds()
        return self.agenda.upcoming()

    def _next_time(self) -> float:
        return min(self.agenda.time + (self.upcoming() - self.agenda.now), self.env.next_scheduled())

    def step(self) -> None:
        """Fire the clock that ``upcoming`` has just found."""
        self._fired = clock = self.agenda.take_next()
        if clock is self._scheduled:
            self._run_users()
            return
        self._begin_event()
        clock.happen(clock)
        self.env.deliver()
        self._conclude(clock.owner.name)

    def _run_users(self) -> None:
        try:
            self.env.handle_scheduled()
        except (StopSimulation, InputError):
            raise
        except Exception as error:
            raise ProcessError(
                f"a process raised {error!r} at time {self.env.now:g} of history {self.number}"
            ) from error.__cause__ or error
        if self._unread and self.rules:  # the instant may be over by now
            self._begin_event()
            self._conclude("")

    def do(self, actions: Iterable[Action], name: str, draws: Mapping[Draw, Any]) -> None:
        """Do a user's actions, as one event."""
        assert self.rules
        self._begin_event()
        for action in actions:
            self.rules.act(action, name, draws)
        self._conclude("")

    def _begin_event(self) -> None:
        self.env.in_event = True
        if not self._unread:
            self._first_stop = None
        if self.rules:
            self.rules.steps = 0

    def _conclude(self, owner: str, first: bool = False) -> None:
        """The steps that follow an event, or with ``first`` the start."""
        if self.rules:
            self._repeat_steps(self.rules, owner, first)
        else:
            self._settle()
            self._read_system(owner, first)
        self.readings.announce()
        self.agenda.set_speeds()
        if not first and not self._unread and self.blueprint.plan.system.once_an_instant:
            for rises in self.tallies.rises:
                rises.update()
        self.env.in_event = False
        if self.users:
            self.users.wake()

    def _repeat_steps(self, rules: Rules, owner: str, first: bool) -> None:
        while True:
            if not self._unread:
                rules.rearm()
            self._unread = True
            rules.follow()
            self._settle()
            if rules.pending:
                rules.count_step()
                continue
            if self.blueprint.plan.system.once_an_instant and not first:
                self.readings.announce()
                self.agenda.set_speeds()
                if not self.agenda.instant_is_over():
                    return
            before = self.up
            self._read_system(owner, first)
            rules.readings += 1
            self._unread, self._first_stop, first = False, None, False
            if self.up == before:
                return
            rules.count_step()

    def _read_system(self, owner: str, first: bool) -> None:
        self.readings.refresh()
        holds = bool(self.readings.values[self.blueprint.up])
        if first:
            self.unfailed = holds
            self.readings.add(self.readings.level("unfailed"), holds)
            if not holds:
                self._set_up(False)
        elif self.up and not holds:
            self._begin_outage(owner)
        elif holds and not self.up:
            self._end_outage()
        if self.outage_is_planned and not self.stopped and not self.changeovers:
            self.outage_is_planned = False
            self._count_failure(self.last_cause)

    def _settle(self) -> None:
        """Changeovers, then the crews' duty and jobs, then vacations."""
        called: set[int] = set()
        while self.groups_to_check or self.dispatchers_to_call:
            while self.groups_to_check:
                group = self.groups[min(self.groups_to_check)]
                if group.has_changeover_to_make():
                    group.begin_changeover()
                    self.env.deliver()
                else:
                    self.groups_to_check.remove(group.number)
            called |= self.dispatchers_to_call
            for number in sorted(self.dispatchers_to_call):
                self.dispatchers[number].act()
            self.dispatchers_to_call.clear()
        for number in called:
            for crew in self.dispatchers[number].crews:
                if crew.leaving:
                    crew.send_on_vacation()
                    self.env.deliver()

    def begin_stop(self, unit: Unit) -> None:
        """The unit is about to enter maintenance."""
        self.stopped.add(unit)
        if self._first_stop is None:
            self.readings.refresh()
            self._first_stop = (unit.part.name, bool(self.readings.values[self.blueprint.up]))

    def _begin_outage(self, owner: str) -> None:
        self._set_up(False)
        self.counts.outages += 1
        if self._first_stop and self._first_stop[1]:
            self.outage_is_planned, self.outage_cause = True, self._first_stop[0]
        else:
            self.outage_cause = owner if owner in self.blueprint.causes else None
            self._count_failure(self.outage_cause)
        if self.outage_cause:
            self.readings.add(self.readings.level("down_by", self.outage_cause), 1)

    def _end_outage(self) -> None:
        self._set_up(True)
        if self.outage_cause:
            self.readings.add(self.readings.level("down_by", self.outage_cause), -1)
        self.outage_is_planned, self.outage_cause = False, None

    def _count_failure(self, cause: str | None) -> None:
        self.counts.failures += 1
        self.counts.failures_by[cause] += 1
        if self.unfailed:
            self.unfailed = False
            self.readings.add(self.readings.level("unfailed"), -1)

    def _set_up(self, up: bool) -> None:
        self.up = up
        self.readings.add(self._system_cell, 1 if up else -1)
        self.agenda.unpaced += self._wear_that_heeds_outages

    # Values

    def value(self, expr: Expr, draws: Mapping[Draw, Any] = MappingProxyType({}), name: str = "") -> float:
        """The present value.

        An action's random numbers come from these streams of the record with this name.
        """
        self.readings.refresh()
        if (cell := self.readings.graph.known.get(expr)) is not None:
            return float(self.readings.values[cell])
        match expr:
            case Const(value):
                return value
            case Draw():
                return float(draws[expr].draw())
            case Op("chance", (chance, Draw() as draw)):
                if (place := draws[draw].choose([p := self.value(chance, draws, name), 1 - p])) is None:
                    raise self.fault(Fault.CHANCE, name)
                return float(place == 0)
            case Op(sign, args):
                return operate(sign, [self.value(arg, draws, name) for arg in args])
            case Level("time"):
                return self.agenda.time
            case Level("age", part):
                unit = self.units_of[part][0]
                assert isinstance(unit, PlainUnit)
                return unit.running_time if unit.lives[0].clock.alive else unit.worked
        assert isinstance(expr, InState)
        return sum(self.value(InState(expr.part, frozenset([state]))) for state in expr.states)

    def guard(self, expr: Expr, alert: Callable[[], None]) -> None:
        """Have this called as soon as the expression is found to have changed."""
        self.readings.guarded.setdefault(self.readings.graph.cell(expr), []).append(alert)

    def fault(self, kind: Fault, *names: str) -> InputError:
        return fault_error(kind, self.agenda.time, *names)

    def not_negative(self, value: float, kind: Fault, name: str) -> float:
        if not value >= 0:
            raise self.fault(kind, name)
        return value

    def speed_of(self, name: str) -> Speed:
        """A function that reads the ``speed`` of a component or crew."""
        cell = self.blueprint.speeds.get(name)
        if cell is None:
            return steady
        values = self.readings.values

        def speed() -> float:
            if not values[cell] >= 0:
                raise self.fault(Fault.CREW_SPEED if name in self.crews else Fault.SPEED, name)
            return values[cell]

        self.readings.watch(cell, partial(self._speed_changed, name))
        return speed

    def _speed_changed(self, name: str) -> None:
        if name in self.crews:
            self.agenda.unpaced += [job.clock for job in self.crews[name].jobs]
        else:
            self.agenda.unpaced += [clock for unit in self.units_of[name] for clock in unit.wear]

    # The start

    def owner(self, name: str, number: int = 0) -> Owner:
        """Repairmen, shelves and shocks rank behind all units, in the order in which they ask."""
        return Owner(name, number, next(self._ranks))

    def _build(self, system: ResolvedSystem) -> None:
        self._ranks = count(sum(part.count for part in system.actors))
        self._system_cell = self.readings.level("system")
        self.readings.add(self._system_cell, 1)
        for variable in system.variables:
            self.readings.set(self.readings.level("variable", variable.name), variable.start)
        self.dispatchers = {n: Dispatcher(self, n) for n in set(self.blueprint.dispatcher_of.values())}
        self.crews: dict[str, CrewState] = {}
        for spec in system.crews:
            self.crews[spec.name] = CrewState(
                self, spec, self.dispatchers[self.blueprint.dispatcher_of[spec.name]]
            )
        for crew in self.crews.values():
            if crew.spec.relieves:
                self.crews[crew.spec.relieves].relieved_by.append(crew)
        self.repairmen = [repairman for crew in self.crews.values() for repairman in crew.repairmen]

        self.units: list[Unit] = []
        self.units_of: dict[str, list[Unit]] = {}
        for part in system.actors:
            speed, first = self.speed_of(part.name), len(self.units)
            for number in range(part.count):
                owner = Owner(part.name, number, first + number)
                if isinstance(part.kind, Graph):
                    self.units.append(GraphUnit(self, part, part.kind, owner, speed))
                else:
                    self.units.append(PlainUnit(self, part, part.kind, owner, speed))
            self.units_of[part.name] = self.units[first:]
        self._wear_that_heeds_outages = [
            clock for unit in self.units if unit.part.when_down != "run" for clock in unit.wear
        ]
        self.groups = [Switch(self, group, number) for number, group in enumerate(system.groups)]
        self.shelves = {shelf.name: Store(self, shelf, self.owner(shelf.name)) for shelf in system.shelves}
        for shock in system.shocks:
            self.env.process(shocks(self, shock, self.owner(shock.name)))

    def _start(self) -> None:
        for store in self.shelves.values():
            store.order_lots()
        if self.rules:
            self.rules.wire()
        self.env.deliver()
        for group in self.groups:
            group.fill()
        if self.rules:
            self.rules.starting = False
        self._conclude("", first=True)
        self.counts.failures = self.counts.outages = 0
        self.counts.failures_by.clear()
        self.counts.firings.clear()
        self.counts.entries.clear()
        self.moved.clear()
        for unit in self.units:
            unit.note_start()
        in_repair = any(isinstance(unit, PlainUnit) and not unit.up for unit in self.units)
        self.may_regenerate = self.unfailed and not in_repair and self.blueprint.plan.declared.may_regenerate
        self._variables_at_start = self._variables()
        self._crews_at_start = self._crews_now()

    # Looking on

    def has_regenerated(self) -> bool:
        """Whether the last event has left the system as it started, with no memory of the past."""
        if not (self.may_regenerate and self.counts.entries) or self.changeovers or self._unread:
            return False
        while self.moved:
            unit = self.moved.pop()
            if not unit.as_started():
                self.moved.add(unit)
                return False
        event = self.agenda.events
        return (
            not any(dispatcher.jobs for dispatcher in self.dispatchers.values())
            and all(store.stock == store.shelf.stock for store in self.shelves.values())
            and all(c.memoryless or c.started_in == event for c in self.agenda.clocks if c.alive)
            and self._crews_now() == self._crews_at_start
            and self._variables() == self._variables_at_start
        )

    def _crews_now(self) -> list[bool]:
        return [man.away for man in self.repairmen] + [crew.on_duty for crew in self.crews.values()]

    def _variables(self) -> tuple[float, ...]:
        return tuple(self.value(Level("variable", its.name)) for its in self.blueprint.plan.system.variables)

    def moment(self) -> Moment:
        fired, units = self._fired, self.units[: len(self.units) - len(self.blueprint.rules)]
        named, self._named = self.counts.firings - self._named, self.counts.firings.copy()
        return Moment(
            time=self.agenda.time,
            owner=fired.owner.name if fired else "",
            index=fired.owner.number if fired else 0,
            event=fired.event if fired else "start",
            states=tuple(unit.state for unit in units),
            serving=tuple(unit.serving for unit in units),
            repairmen=tuple(
                man.job.unit.owner.rank if man.job else AWAY if man.away else FREE for man in self.repairmen
            ),
            stocks=tuple(store.stock for store in self.shelves.values()),
            up=self.up,
            failures=self.counts.failures,
            outages=self.counts.outages,
            variables=self._variables(),
            fired=tuple(sorted(named)),
        )
