"""Multi-state units and rules, and their transitions."""

from __future__ import annotations

import math
from itertools import accumulate, count
from math import inf, isnan
from typing import TYPE_CHECKING

from simrel.engines.interface import Fault
from simrel.engines.processes.agenda import FAILING, PLANNED, RESTORING, Owner, Speed
from simrel.engines.processes.crews import Job
from simrel.engines.processes.draws import Chances, Times
from simrel.engines.processes.environment import ProcessGenerator, first_of
from simrel.engines.processes.units import Unit
from simrel.model.expressions.arithmetic import leaves
from simrel.model.expressions.terms import ONE, SYSTEM, Draw, Entries
from simrel.model.system import ComponentSpec, Graph, Steps, TransitionSpec

if TYPE_CHECKING:
    from simrel.engines.processes.plant import Plant


class Transition:
    """One transition of one unit. ``order`` is its place among all of them, by declaration."""

    def __init__(self, unit: GraphUnit, n: int, spec: TransitionSpec) -> None:
        plant, purpose = unit.plant, f"transition {n}"
        self.unit, self.plant, self.spec, self.order = unit, plant, spec, 0
        kind = PLANNED if unit.is_rule else FAILING if unit.graph.may_fail(spec) else RESTORING
        # Restoring transitions come after places 0 to 2: a repair, preventive work and a test.
        self.job = Job(unit, purpose, spec.work, kind=kind, place=2 + n, priority=spec.priority)
        if spec.wear:
            self.job.clock.pace = unit.wear_speed
            unit.wear.append(self.job.clock)
        self.guarded = bool(spec.work.times) and spec.when != ONE
        self.reads_system = spec.when != ONE and SYSTEM in leaves(spec.when)
        self._outcomes = Chances(plant.streams, unit.owner, f"target of {purpose}")
        self.draws: dict[Draw, Times | Chances] = {
            draw: (Times if draw.law else Chances)(plant.streams, unit.owner, f"draw {k} of {purpose}")
            for k, draw in enumerate(spec.draws)
        }
        if spec.when != ONE and (self.guarded or spec.immediate):
            plant.guard(spec.when, self.mark)

    @property
    def in_its_state(self) -> bool:
        return self.spec.source in ("", self.unit.state)

    @property
    def enabled(self) -> bool:
        return self.in_its_state and bool(self.plant.value(self.spec.when))

    @property
    def standing(self) -> tuple[float, int]:
        """Among immediate transitions."""
        priority = inf if self.spec.priority is None else self.plant.value(self.spec.priority)
        return inf if isnan(priority) else priority, self.order

    def mark(self) -> None:
        """Have its guard read before the event ends."""
        if self.plant.rules and self.in_its_state:
            (self.plant.rules.armed if self.spec.immediate else self.plant.rules.reviewed).add(self)

    def start(self) -> None:
        if self.guarded or self.spec.immediate:
            self.mark()
        elif self.spec.work.times:
            self.job.request()

    def fire(self) -> None:
        """Choose where it leads, raise its name, do its actions, and move its unit."""
        spec, unit, rules = self.spec, self.unit, self.plant.rules
        target = self._target()
        if rules:
            rules.count_step(unit.part.name)
            if spec.name:
                self.plant.counts.firings[spec.name] += 1
                rules.raise_event(Entries(spec.name))
            for action in spec.actions:
                rules.act(action, unit.part.name, self.draws)
        if target:
            unit.move(target, unit.part.name)
        if not (target and spec.source) and self.in_its_state and not self.job.exists:
            self.start()

    def _target(self) -> str:
        spec = self.spec
        if spec.odds:
            place = self._outcomes.choose([self.plant.value(chance) for chance in spec.odds])
            if place is None:
                raise self.plant.fault(Fault.CHANCE, self.unit.part.name)
            return spec.targets[place]
        u = self._outcomes.uniform() if len(spec.targets) > 1 else 0.0
        return next(
            (to for to, total in zip(spec.targets, accumulate(spec.chances), strict=True) if total > u),
            spec.targets[-1],
        )


class GraphUnit(Unit):
    """A unit with states of its own, or a rule. The transitions out of a state race each other."""

    def __init__(self, plant: Plant, part: ComponentSpec, graph: Graph, owner: Owner, speed: Speed) -> None:
        super().__init__(plant, part, owner, speed, graph.start)
        self.graph, self.is_rule = graph, part.name in plant.blueprint.rules
        self.transitions = [Transition(self, n, edge) for n, edge in enumerate(graph.edges, 1)]
        self.exits: dict[str, list[Transition]] = {state: [] for state in (*graph.states, "")}
        for transition in self.transitions:
            self.exits[transition.spec.source].append(transition)
        self.fired_at: dict[int, int] = {}  # for each declaration that reads the system, the last reading

    def run(self) -> ProcessGenerator:
        if steps := self.graph.edges[0].steps:
            yield from self.take_steps(self.transitions[0], steps)
            return
        if calendar := self.graph.edges[0].calendar:
            yield from self.keep_dates(self.transitions[0], *calendar)
        if self.starts_down:
            self.force_failure(self.part.name)
        else:
            self._start(self.state)
        self._start("")
        timed = {transition.job.clock: transition for transition in self.transitions}
        while True:
            clock = yield first_of(self.plant.env, (transition.job.done for transition in timed.values()))
            timed[clock].fire()

    def keep_dates(self, rule: Transition, first: float, every: float) -> ProcessGenerator:
        for dates in count():
            yield rule.job.clock.run_until(first + dates * every)
            if rule.enabled:
                rule.fire()

    def take_steps(self, rule: Transition, steps: Steps) -> ProcessGenerator:
        readings = self.plant.readings
        for number in count() if steps.period < math.inf else range(len(steps.times)):
            yield rule.job.clock.run_until(steps.date(number))
            readings.set(readings.level("variable", steps.variable), steps.values[number % len(steps.values)])

    def force_failure(self, cause: str) -> None:
        assert self.graph.failed  # a model that can send the unit there has such a state
        self.move(self.graph.failed, cause)

    def make_as_new(self) -> None:
        self._end("")
        if self.state == self.graph.start:
            self._end(self.state)
            self._start(self.state)
        else:
            self.move(self.graph.start, self.part.name)
        self._start("")

    def move(self, target: str, cause: str) -> None:
        self._end(self.state)
        if self.up and target not in self.graph.up:
            self.plant.last_cause = cause
        self.enter(target)
        self._start(target)

    def _start(self, state: str) -> None:
        for transition in self.exits[state]:
            transition.start()

    def _end(self, state: str) -> None:
        for transition in self.exits[state]:
            transition.job.cancel()
        if self.plant.rules and not self.plant.rules.starting:  # what follows may read who is busy
            self.plant.env.deliver()
