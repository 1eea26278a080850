"""How long a unit that is down may be kept waiting by the rest of the system, beyond its own times."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable

from simrel.analysis.episodes import Episode
from simrel.analysis.static import StaticAnalysis
from simrel.model.expressions.arithmetic import leaves
from simrel.model.expressions.terms import InState
from simrel.model.system import ComponentSpec


def waits(analysis: StaticAnalysis, episodes: Iterable[Episode]) -> dict[str, float]:
    """For each component: roughly the mean wait for its crews, its spares and its switch.

    It has no bound where a `speed` can make units fail faster than they are mended, so that they stay down.
    """
    system, runaway = analysis.system, set()
    busy: dict[str, float] = defaultdict(float)  # how many of an owner's episodes are under way, on average
    left: dict[str, float] = defaultdict(float)  # what is left of one at a random instant
    for episode in episodes:
        if episode.life and episode.owner in analysis.reaches:
            part = analysis.reaches[episode.owner].part
            low, high = analysis.ever.range(part.speed)
            if low < high < math.inf and high * episode.rate / part.count * episode.length > 1:
                runaway.add(part.name)
        elif episode.length > 0 and not episode.life:
            share = episode.rate * episode.length
            busy[episode.owner] += share
            left[episode.owner] += episode.length * min(1.0, share)

    crews_of = {
        part.name: {name for work in part.kind.works.values() for name in work.crews} for part in system.parts
    }
    users: dict[str, list[ComponentSpec]] = defaultdict(list)
    for part in system.parts:
        for name in crews_of[part.name]:
            users[name].append(part)
    for_crew = {}
    for crew in system.crews:
        parts = users[crew.name]
        idle = 1 - sum(busy[part.name] for part in parts) / crew.size
        stalls = sum(left[leaf.part] for leaf in leaves(crew.speed) if isinstance(leaf, InState))
        ahead = min(sum(part.count for part in parts), 1 / idle if idle > 0 else math.inf)
        for_crew[crew.name] = left[crew.name] + stalls + ahead * sum(left[part.name] for part in parts)

    switches = {name: group.switch for group in system.groups for name in group.parts}
    found = {}
    for part in system.parts:
        others = (part.kind.spare, switches.get(part.name))
        crews = max((for_crew[name] for name in crews_of[part.name]), default=0.0)
        found[part.name] = crews + sum(left[name] for name in others if name)
    return found | dict.fromkeys(runaway, math.inf)
