"""One history, told event by event."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from numbers import Real
from typing import Any, Literal

from simrel import limits
from simrel.engines.interface import AWAY, FREE, Moment, prepare
from simrel.engines.plan import Plan
from simrel.engines.streams import family_key
from simrel.errors import InputError, ProcessError
from simrel.experiments.options import with_processes
from simrel.experiments.saving import conclude
from simrel.files.scenario import Scenario, as_model
from simrel.model.resolve import resolve
from simrel.model.system import ResolvedSystem
from simrel.report.result import Estimate, Event, Span, Trace
from simrel.report.saving import Paths, check_paths
from simrel.simulation.settings import settle

_PHRASES = {
    "start": "starts",
    "life": "fails",
    "standby_life": "fails in standby",
    "delay": "delay ends",
    "repair": "is repaired",
    "replacement": "is replaced",
    "preventive due": "preventive work falls due",
    "preventive": "is renewed",
    "test due": "test falls due",
    "test": "test ends",
    "switch_time": "changeover ends",
    "vacation": "vacation ends",
    "lead_time": "a spare arrives",
    "after": "strikes",
    "process": "a process acts",
}
_STATES = {"working": "works", "standby": "stands by", "failed": "fails", "maintenance": "is stopped"}


def trace(
    model: Scenario,
    until: float | str,
    *,
    seed: int | None = None,
    engine: str | None = None,
    set: Mapping[str, Any] | None = None,
    save: Paths = None,
    processes: Iterable[Callable[..., Any]] | None = None,
) -> Trace:
    """Simulate one history from time 0, and list its events.

    A seed gives the same history on both engines. One with too many events ends early, with a warning.
    Raises InputError on bad input.

    Args:
        until: The last time that is included.
        seed: Fixes the history. By default one is drawn, and kept in the trace's ``run``.
    """
    model = as_model(model).with_parameters(set)
    resolved, system, engine = with_processes(resolve(model), processes, engine)
    end = resolved.number(until) if isinstance(until, str) else until
    if isinstance(end, bool) or not isinstance(end, Real) or not 0 <= end < math.inf:
        raise InputError(f"--until {until!r}: it must be a finite time, 0 or more, such as 100")
    chosen = settle(resolved.run, seed=seed, engine=engine)
    paths = check_paths(save)

    narrator = _Narrator(system)
    found = Trace(
        model=model,
        until=float(end),
        rows=narrator.rows,
        run={"seed": chosen.seed, "engine": chosen.engine},
        parameters=dict(resolved.parameters),
        warnings=list(resolved.warnings),
    )
    most = min(limits.TRACE_EVENTS, limits.TRACE_STATES // len(narrator.units))
    try:
        ready = prepare(Plan(system), chosen.engine)
        moments = ready.moments(family_key(chosen.seed, "trace"), 0, found.until)
        for moment in islice(moments, most + 1):
            narrator.tell(moment)
        if next(moments, None):
            found.until = narrator.rows[-1].time
            found.warnings.append(
                f"The trace ends at t = {found.until:.6g}, at its limit of {most:,} events."
            )
    except ProcessError as error:
        raise error.with_seed(chosen.seed) from error.__cause__
    except KeyboardInterrupt:
        found.until = narrator.rows[-1].time if narrator.rows else 0.0
        found.run["stopped"] = "interrupted"
    found.spans, found.causes = narrator.spans(found.until), narrator.causes(found.until)
    found.run["events"] = max(len(narrator.rows) - 1, 0)
    conclude(found, paths)
    return found


def _label(name: str, index: int, count: int) -> str:
    return name if count == 1 else f"{name} {index + 1}"


def _changed(before: tuple[Any, ...], after: tuple[Any, ...]) -> list[int]:
    return [] if before == after else [n for n, value in enumerate(after) if value != before[n]]


class _Narrator:
    """Turns moments into rows and spans, by comparing each with the one before."""

    def __init__(self, system: ResolvedSystem) -> None:
        self.parts = [part for part in system.parts for _ in range(part.count)]
        self.units = [_label(part.name, n, part.count) for part in system.parts for n in range(part.count)]
        self.repairmen = [_label(crew.name, n, crew.size) for crew in system.crews for n in range(crew.size)]
        self.shelves = [shelf.name for shelf in system.shelves]
        self.rows: list[Event] = []
        self._counts = {part.name: part.count for part in system.parts} | {
            c.name: c.size for c in system.crews
        }
        self._graphs = {part.name: part.kind for part in system.actors if not part.kind.life}
        self._jobs, self._variables = self.units + [rule.name for rule in system.rules], system.variables
        self._grouped = system.group_of
        self._may_set_off = {part.name for part in system.parts} | {shock.name for shock in system.shocks}
        self._set_off: list[str | None] = []  # what set off each outage
        self._lanes: dict[tuple[str, str], list[Span]] = {}
        # The start is told as a change from a system at rest.
        self._last = Moment(
            0.0,
            "",
            index=0,
            event="start",
            states=tuple(part.kind.start for part in self.parts),
            serving=tuple(part.name in self._grouped for part in self.parts),
            repairmen=(FREE,) * len(self.repairmen),
            stocks=tuple(shelf.stock for shelf in system.shelves),
            up=True,
            failures=0,
            outages=0,
            variables=tuple(variable.start for variable in system.variables),
        )
        for unit in range(len(self.units)):
            self._note_unit(self._last, unit)
        for man in range(len(self.repairmen)):
            self._note_repairman(self._last, man)
        self._note("system", "system", "up", 0.0, True)

    def tell(self, moment: Moment) -> None:
        who = _label(moment.owner, moment.index, self._counts.get(moment.owner, 1)) or "system"
        what = [
            self._event(moment),
            *(f"event {name}" for name in moment.fired if name != moment.owner),
            *self._units(moment, who),
            *self._logistics(moment),
            *self._system(moment),
        ]
        if moment.event != "process" or what[1:]:
            self.rows.append(Event(moment.time, who, "; ".join(what), moment.up))
        self._last = moment

    def _event(self, moment: Moment) -> str:
        if not moment.event.startswith("transition"):
            return _PHRASES.get(moment.event, moment.event)
        edge = self._graphs[moment.owner].edges[int(moment.event.split()[1]) - 1]
        return (
            f"leaves {edge.source}"
            if edge.source and all(edge.targets)
            else "fires"
            if moment.owner not in self._counts
            else "a transition fires"
        )

    def _units(self, moment: Moment, who: str) -> Iterator[str]:
        moved = {*_changed(self._last.states, moment.states), *_changed(self._last.serving, moment.serving)}
        for unit in sorted(moved, key=lambda n: (self.units[n] != who, n)):
            self._note_unit(moment, unit)
            part, state = self.parts[unit], moment.states[unit]
            subject = "" if self.units[unit] == who else f"{self.units[unit]} "
            if part.name in self._graphs:
                if state != self._last.states[unit]:
                    yield f"{subject}enters {state}"
                if moment.serving[unit] != self._last.serving[unit]:
                    yield subject + ("enters service" if moment.serving[unit] else "is out of service")
            elif state == "working" and moment.serving[unit]:
                yield f"{subject}enters service"
            elif subject or not (state == "working" or moment.event.endswith("life")):
                yield subject + _STATES[state]

    def _logistics(self, moment: Moment) -> Iterator[str]:
        for man in _changed(self._last.repairmen, moment.repairmen):
            self._note_repairman(moment, man)
            job = moment.repairmen[man]
            doing = {FREE: "is free", AWAY: "goes on vacation"}.get(job) or f"takes {self._jobs[job]}"
            yield f"{self.repairmen[man]} {doing}"
        for shelf in _changed(self._last.stocks, moment.stocks):
            yield f"{self.shelves[shelf]}: {moment.stocks[shelf]} in stock"
        for n in _changed(self._last.variables, moment.variables):
            yield f"{self._variables[n].name} = {moment.variables[n]:.6g}"

    def _system(self, moment: Moment) -> Iterator[str]:
        if moment.up != self._last.up:
            self._note("system", "system", "up" if moment.up else "down", moment.time, moment.up)
            self._set_off += [] if moment.up else [self._cause(moment)]
        if moment.failures > self._last.failures:
            yield "system failure" if self._last.up else "the planned outage becomes a system failure"
        elif moment.outages > self._last.outages:
            yield "planned outage"

    def _cause(self, moment: Moment) -> str | None:
        """What set off the outage that begins here, as ``downtime_share`` counts it."""
        moved = _changed(self._last.states, moment.states)
        stopped = [self.parts[unit].name for unit in moved if moment.states[unit] == "maintenance"]
        if stopped and moment.failures == self._last.failures and moment.owner not in stopped:
            return stopped[0]
        return moment.owner if moment.owner in self._may_set_off else None

    def _note_unit(self, moment: Moment, unit: int) -> None:
        part, state = self.parts[unit], moment.states[unit]
        up = state in part.up_states
        if part.name in self._graphs and up and part.name in self._grouped and not moment.serving[unit]:
            state = f"{state} (standby)"
        self._note("unit", self.units[unit], state, moment.time, up)

    def _note_repairman(self, moment: Moment, man: int) -> None:
        job = moment.repairmen[man]
        state = {FREE: "free", AWAY: "away"}.get(job, "busy")
        self._note("repairman", self.repairmen[man], state, moment.time, job != AWAY)

    def _note(
        self, kind: Literal["unit", "repairman", "system"], who: str, state: str, time: float, up: bool
    ) -> None:
        """A span begins and ends the last one. At the start it replaces that of the system at rest."""
        lane = self._lanes.setdefault((kind, who), [])
        if not self.rows:
            lane.clear()
        elif lane:
            lane[-1] = lane[-1]._replace(end=time)
        lane.append(Span(kind, who, state, start=time, end=time, up=up))

    def spans(self, until: float) -> list[Span]:
        return [
            span
            for lane in self._lanes.values()
            for span in (*lane[:-1], lane[-1]._replace(end=max(until, lane[-1].start)))
        ]

    def causes(self, until: float) -> dict[str, Estimate]:
        outages = [span for span in self.spans(until) if span.kind == "system" and not span.up]
        times: dict[str | None, float] = defaultdict(float)
        for cause, outage in zip(self._set_off, outages, strict=False):  # Ctrl-C may have come between them
            times[cause] += outage.end - outage.start
        total = sum(times.values())
        return {name: Estimate(time / total, converged=True) for name, time in times.items() if name and time}
