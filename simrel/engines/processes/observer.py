"""What must be looked at after each event: discounted tallies, and the lengths of outages."""

from __future__ import annotations

import math

from simrel.engines.processes.plant import Plant


class Observer:
    """Of one history. ``outages`` has the end and the length of each that has ended."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.probes = plant, plant.blueprint.plan.probes
        self.outages: list[tuple[float, float]] = []
        self._down_since, self._seen = None if plant.up else 0.0, 0
        self._time, self._plain, self._sums = 0.0, [0.0] * len(self.probes), [0.0] * len(self.probes)

    def read(self, time: float) -> list[float]:
        """The probes at this time from the agenda's origin, until which nothing has changed."""
        agenda = self.plant.agenda
        values, now = self.plant.tallies.read(time), agenda.time + (time - agenda.now)
        for n, probe in enumerate(self.probes):
            if rate := probe.discount:
                weight, span = math.exp(-rate * now), rate * (now - self._time)
                if probe.how == "integral" and span > 0:
                    weight = math.exp(-rate * self._time) * -math.expm1(-span) / span
                self._sums[n] += (values[n] - self._plain[n]) * weight
                self._plain[n], values[n] = values[n], self._sums[n]
        self._time = now
        return values

    def after_event(self) -> None:
        plant, now = self.plant, self.plant.agenda.time
        self.read(plant.agenda.now)
        if plant.counts.outages != self._seen:
            self._end_outage(now)
            self._down_since, self._seen = now, plant.counts.outages
        if plant.up:
            self._end_outage(now)

    def _end_outage(self, now: float) -> None:
        if self._down_since is not None:
            self.outages.append((now, now - self._down_since))
        self._down_since = None
