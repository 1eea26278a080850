"""The probes of one history. Reading one changes nothing, so a pause leaves no mark on any sum."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence

from simrel.engines.plan import Probe
from simrel.engines.processes.agenda import Agenda
from simrel.engines.processes.readings import ExpressionGraph, Readings
from simrel.model.expressions.terms import Counted, Entries, Failures, Outages, Rises


def cell_of(probe: Probe, graph: ExpressionGraph) -> int:
    """The cell that a probe reads, or -1 if it reads none."""
    subject = probe.subject.condition if isinstance(probe.subject, Rises) else probe.subject
    return -1 if isinstance(subject, Counted) else graph.cell(subject)


class Integral:
    """The integral of a cell over time."""

    def __init__(self, agenda: Agenda, readings: Readings, cell: int) -> None:
        self._agenda, self._values, self._cell = agenda, readings.values, cell
        self._value = readings.values[cell]
        self.total = self.since = 0.0
        readings.watch(cell, self._update)

    def _update(self) -> None:
        now = self._agenda.now
        self.total = self.read(now)
        self.since = max(now, self.since)
        self._value = self._values[self._cell]

    def read(self, time: float) -> float:
        return self.total + self._value * (time - self.since) if time > self.since else self.total


class RiseCount:
    """How often a condition has become true."""

    def __init__(self, readings: Readings, cell: int, watched: bool) -> None:
        self._values, self._cell = readings.values, cell
        self._held = bool(readings.values[cell])
        self.total = 0
        if watched:
            readings.watch(cell, self.update)

    def update(self) -> None:
        held, self._held = self._held, bool(self._values[self._cell])
        self.total += self._held and not held


class Counts:
    """What has happened since time 0."""

    def __init__(self) -> None:
        self.entries: Counter[tuple[str, str]] = Counter()
        self.firings: Counter[str] = Counter()
        self.failures_by: Counter[str | None] = Counter()
        self.failures = self.outages = 0


class Tallies:
    """The probes, since time 0 or the last restart. Times count from the agenda's origin."""

    def __init__(
        self,
        probes: Sequence[Probe],
        cells: Sequence[int],
        agenda: Agenda,
        readings: Readings,
        counts: Counts,
        once_an_instant: bool,
    ) -> None:
        self._once_an_instant = once_an_instant
        self.rises: list[RiseCount] = []
        self._agenda, self._readings, self._counts = agenda, readings, counts
        self._probes = probes
        self._integrals: list[Integral] = []
        self._readers = [self._reader(probe, cell) for probe, cell in zip(probes, cells, strict=True)]
        self._counted_before = [0.0] * len(probes)
        agenda.on_move = self._move_origin

    def _reader(self, probe: Probe, cell: int) -> Callable[[float], float]:
        subject, counts, values = probe.subject, self._counts, self._readings.values
        if isinstance(subject, Entries) and not subject.state:
            return lambda time: counts.firings[subject.part]
        if isinstance(subject, Entries):
            return lambda time: counts.entries[subject.part, subject.state]
        if isinstance(subject, Failures):
            return lambda time: counts.failures_by[subject.cause] if subject.cause else counts.failures
        if isinstance(subject, Outages):
            return lambda time: counts.outages
        if isinstance(subject, Rises):
            rises = RiseCount(self._readings, cell, watched=not self._once_an_instant)
            self.rises.append(rises)
            return lambda time: rises.total
        if probe.how == "value":
            return lambda time: values[cell]
        self._integrals.append(Integral(self._agenda, self._readings, cell))
        return self._integrals[-1].read

    def _move_origin(self, shift: float) -> None:
        for integral in self._integrals:
            integral.since -= shift

    def read(self, time: float) -> list[float]:
        return [read(time) - before for read, before in zip(self._readers, self._counted_before, strict=True)]

    def restart(self, time: float) -> None:
        """Let integrals and counts begin again at this time."""
        for integral in self._integrals:
            integral.total, integral.since = 0.0, max(time, integral.since)
        self._counted_before = [
            read(time) if probe.how == "count" else 0.0
            for probe, read in zip(self._probes, self._readers, strict=True)
        ]
