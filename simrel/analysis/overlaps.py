"""Long outages that only an overlap of long episodes brings about.

A slow redundant group may cause much of the down time, though a sample in which each of its units has failed
hundreds of times holds none of its outages. How often they come is reckoned as if units were independent.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from simrel.analysis.episodes import Episode
from simrel.analysis.importance.curves import Floats
from simrel.analysis.structure_function import Count, StructureDiagram, Unfit
from simrel.model.system import ResolvedSystem, ShockSpec

FEWEST_OUTAGES = 50  # fewer than of other episodes, whose number is counted and not reckoned
LONGER = 8.0  # the ratio between the classes of length
MOST_CLASSES = 12
MOST_STEPS = 100_000  # on the diagram: about a tenth of a second
MOMENT = 1e-3  # of a class's shortest length


def overlaps(
    system: ResolvedSystem, episodes: Sequence[Episode], waits: Mapping[str, float], horizon: float
) -> Iterator[Episode]:
    """For each class of length but the shortest: the outages in which every unit is down for that long."""
    stays: dict[str, dict[str, tuple[float, float]]] = {}  # of each component's states: rate and length
    for episode in episodes:
        length = min(episode.length + waits.get(episode.owner, 0.0), horizon)
        if episode.state and 0 < length < math.inf and episode.rate < math.inf:
            stays.setdefault(episode.owner, {}).setdefault(episode.state, (episode.rate, length))
    lengths = [length for own in stays.values() for _, length in own.values()]
    floors = min(lengths, default=1.0) * LONGER ** np.arange(1, MOST_CLASSES + 1)
    floors = floors[floors <= max(lengths, default=0.0)]
    if not len(floors):
        return
    try:
        diagram = StructureDiagram(system, MOST_STEPS)
    except Unfit:
        return

    def chances(count: Count, shock: ShockSpec | None) -> Floats:
        """[now or a moment later, class], if no unit were to fail meanwhile."""
        odds, hit = np.zeros((2, len(floors))), np.zeros((2, len(floors)))
        for state, (rate, length) in stays.get(count.part.name, {}).items():
            if state in count.states and count.gap != "changeover":
                lasts = (length >= floors) * np.array([np.ones_like(floors), 1 - MOMENT * floors / length])
                odds += rate / count.part.count * length * lasts
                if shock and count.part.name in shock.hits:
                    hit = np.maximum(hit, shock.probability * lasts)
        return np.maximum(odds / (1 + odds), hit)

    rates = {episode.owner: episode.rate for episode in episodes}
    for shock in (None, *(shock for shock in system.shocks if shock.name in rates)):
        now, later = diagram.chance_down([chances(c, shock) for c in diagram.counts]) + np.zeros(
            (2, len(floors))
        )
        for floor, down, left in zip(floors.tolist(), now.tolist(), later.tolist(), strict=True):
            if down > left:
                length = min(MOMENT * floor * down / (down - left), horizon)
                rate = down * rates[shock.name] if shock else down / length
                label = f"a long outage, of about {length:.2g}" + (f", after {shock.name}," if shock else ",")
                yield Episode(label, None, FEWEST_OUTAGES, rate, length)
