"""The models that the benchmarks run."""

from typing import Any

import simrel

LIFE = "weibull(shape=2, scale=1000)"
REPAIR = "lognormal(mu=3, sigma=0.5)"
MISSION = "mean_availability(100000)"


def groups(count: int = 1, when_down: str = "run") -> simrel.Model:
    """2-out-of-3 groups in series, each with its own repairman. One group is the benchmark model."""
    numbers = range(count)
    return simrel.Model(
        components={
            f"unit{n}": {"count": 3, "life": LIFE, "repair": REPAIR, "crew": f"crew{n}"} for n in numbers
        },
        crews={f"crew{n}": {} for n in numbers},
        system={"up": " and ".join(f"unit{n} >= 2" for n in numbers), "when_down": when_down},
    )


def told_apart(count: int) -> simrel.Model:
    """As ``groups``, with a component for each unit and shorter repairs, so that the system is mostly up."""
    unit = {"life": LIFE, "repair": "lognormal(mu=1, sigma=0.5)"}
    return simrel.Model(
        components={f"unit{n}_{k}": unit | {"crew": f"crew{n}"} for n in range(count) for k in range(3)},
        crews={f"crew{n}": {} for n in range(count)},
        system={"up": " and ".join(f"unit{n}_0 + unit{n}_1 + unit{n}_2 >= 2" for n in range(count))},
    )


def guarded(count: int) -> simrel.Model:
    """The same groups, each with a shop that is set up when work comes, and closes when there is none."""
    components: dict[str, Any] = {}
    for n in range(count):
        moves = [
            {"from": "closed", "to": "open", "when": f"down(unit{n}) >= 1", "after": "fixed(2)"},
            {"from": "open", "to": "closed", "when": f"down(unit{n}) == 0"},
        ]
        components[f"unit{n}"] = {"count": 3, "life": LIFE, "repair": REPAIR, "crew": f"crew{n}"}
        components[f"shop{n}"] = {"start": "closed", "up": ["closed", "open"], "transitions": moves}
    return simrel.Model(
        components=components,
        crews={f"crew{n}": {"size": f"shop{n}.open"} for n in range(count)},
        system={"up": " and ".join(f"unit{n} >= 2" for n in range(count))},
    )


def queue(units: int) -> simrel.Model:
    """So many units for one repairman that about half of them wait."""
    life = f"weibull(shape=2, mean={11.4 * units})"
    return simrel.Model(
        components={"unit": {"count": units, "life": life, "repair": REPAIR, "crew": "crew"}},
        crews={"crew": {}},
        system={"up": f"unit >= {units // 2}"},
    )


def unlike(count: int) -> dict[str, Any]:
    """The keys of a plant in which every component has its own scale."""
    components = {
        f"c{n}": {
            "life": f"weibull(shape=2, scale={1000 + n})",
            "repair": f"lognormal(mean={20 + n / 1000}, sd={10 + n / 2000})",
        }
        for n in range(count)
    }
    return {
        "components": components,
        "system": {"up": f"at_least({int(0.99 * count)}, {', '.join(components)})"},
    }
