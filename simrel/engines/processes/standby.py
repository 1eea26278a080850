"""Standby groups: the switch that brings units into service."""

from __future__ import annotations

from bisect import bisect_left, insort
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple

from simrel.engines.processes.agenda import RESTORING, Clock
from simrel.engines.processes.draws import Chances, Times
from simrel.engines.processes.environment import ProcessGenerator, first_of
from simrel.model.system import StandbySpec

if TYPE_CHECKING:
    from simrel.engines.processes.plant import Plant
    from simrel.engines.processes.units import Unit

LAST = 2**62  # a changeover ends after all else that restores its unit


class Member(NamedTuple):
    """A unit of the group. ``worse`` is the first place that belongs to a less preferred component."""

    unit: Unit
    worse: int
    changeover: Clock
    times: Times | None
    chances: Chances


class Switch:
    """The changeovers of one group. Units are known by their place in the order of preference."""

    def __init__(self, plant: Plant, group: StandbySpec, number: int) -> None:
        self.plant, self.group, self.number = plant, group, number
        self.members: list[Member] = []
        ranks = plant.blueprint.plan.system.preferences(group)
        sizes = [len(plant.units_of[name]) for name in group.parts]
        ends = dict(zip(ranks, accumulate(sizes), strict=True))
        for name, rank in zip(group.parts, ranks, strict=True):
            worse = ends[rank]
            for unit in plant.units_of[name]:
                unit.group = self
                clock = Clock(plant.agenda, unit.owner, "switch_time", RESTORING, place=LAST)
                times = None if group.switch_time is None else Times(plant.streams, unit.owner, "switch_time")
                chances = Chances(plant.streams, unit.owner, "switch_success")
                self.members.append(Member(unit, worse, clock, times, chances))
        self.places = {member.unit.owner: place for place, member in enumerate(self.members)}
        self.device = plant.units_of[group.switch][0] if group.switch else None
        if self.device:
            self.device.switch_of.append(self)
        self.standing_by = [place for place, member in enumerate(self.members) if member.unit.up]
        self.in_service: list[int] = []
        self.incoming: set[int] = set()
        self._cell = plant.readings.level("serving", group.name)
        plant.env.process(self.run())

    def run(self) -> ProcessGenerator:
        while True:
            changeover = yield first_of(self.plant.env, (member.changeover for member in self.members))
            place = self.places[changeover.owner]
            self._end_changeover(place)
            self._complete(place)

    def begin_changeover(self) -> None:
        place = self.standing_by.pop(0)
        member = self.members[place]
        if member.times:
            member.changeover.run_down(member.times)
            self.incoming.add(place)
            self.plant.changeovers += 1
        else:
            self._complete(place)

    def has_changeover_to_make(self) -> bool:
        if not self.standing_by or (self.device and not self.device.up):
            return False
        excess = len(self.in_service) + len(self.incoming) - self.group.active
        if excess < 0:
            return True
        worse = self.members[self.standing_by[0]].worse
        return self.group.switch_back and len(self.in_service) - bisect_left(self.in_service, worse) > excess

    def _complete(self, place: int) -> None:
        member = self.members[place]
        if not member.chances.happens(self.group.switch_success):
            member.unit.force_failure(member.unit.part.name)
            return
        self._put_in_service(place)
        if len(self.in_service) > self.group.active:
            outgoing = self.in_service[-1]
            self._take_out_of_service(outgoing)
            insort(self.standing_by, outgoing)
        self.reconsider()

    def fill(self) -> None:
        """At time 0 the first up units serve, without a changeover."""
        for place in self.standing_by[: self.group.active]:
            self._put_in_service(place)
        del self.standing_by[: self.group.active]

    def notice(self, unit: Unit) -> None:
        """A unit of the group has come up, or has stopped being up."""
        place = self.places[unit.owner]
        if unit.up and self.takes_directly():
            self._put_in_service(place)
        elif unit.up:
            insort(self.standing_by, place)
        elif unit.serving:
            self._take_out_of_service(place)
        elif place in self.incoming:
            self._end_changeover(place)
        elif place in self.standing_by:
            self.standing_by.remove(place)
        self.reconsider()

    def takes_directly(self) -> bool:
        """Whether a unit that comes back serves with no changeover."""
        return self.group.direct_return and len(self.in_service) + len(self.incoming) < self.group.active

    def reconsider(self) -> None:
        self.plant.groups_to_check.add(self.number)

    def _end_changeover(self, place: int) -> None:
        self.members[place].changeover.cancel()
        self.incoming.remove(place)
        self.plant.changeovers -= 1

    def _put_in_service(self, place: int) -> None:
        insort(self.in_service, place)
        self.plant.readings.add(self._cell, 1)
        self.members[place].unit.serve(True)

    def _take_out_of_service(self, place: int) -> None:
        del self.in_service[bisect_left(self.in_service, place)]
        self.plant.readings.add(self._cell, -1)
        self.members[place].unit.serve(False)
