"""Modes, sets, schedules, shutdowns and tanks, added at random to a scenario."""

from random import Random

from support.random_models import scenario


def plant_scenario(seed):
    data, random = scenario(seed), Random(f"plant {seed}")
    pick, components, system = random.choice, data["components"], data["system"]

    def unit(**more):
        life = pick(["fixed(2)", "fixed(3)", "exponential(mean=2)", "weibull(shape=2, scale=3)"])
        return {"life": life, "repair": pick(["fixed(1)", "exponential(mean=0.5)"]), **more}

    components["machine"] = {"count": pick([1, 2]), "modes": {"wear": unit(), "trip": unit()}}
    components |= {
        f"{name}_{side}": unit(part_of=side) for name in ("fan", "motor") for side in ("east", "west")
    }
    conditions = ["machine >= 1", "east or west"]
    if pick([True, False]):
        members = pick([["east", "west"], ["machine", "west"]])
        data["standby"] = {
            **data.get("standby", {}),
            "trains": {"units": members, "switch_success": pick([1, 0.7])},
        }
        conditions.append("trains")
    if pick([True, False]):
        data["schedules"] = {"need": {"values": [0, 1, 2], "step": pick([1, 1.5]), "repeat": seed % 3 > 0}}
        conditions.append("machine + east >= need")
    if pick([True, False]):
        stop = {"every": pick([3, 4.5]), "duration": pick(["fixed(1)", "exponential(mean=1)"])}
        data["shutdowns"] = {"turnaround": stop | pick([{}, {"renews": True}, {"stops": ["east"]}])}
    if pick([True, False]):
        data["tanks"] = {"buffer": {"capacity": 2, "rate": "2 * east + machine - 2"}}
        conditions.append("not buffer.empty")
    if seed % 4 == 0:
        system |= {"output": "machine + east", "demand": 2}
        data["shocks"] = {
            **data["shocks"],
            "storm": {"after": "exponential(mean=3)", "hits": ["machine", "east"]},
        }
    if seed % 3 == 0:
        components["machine"]["modes"]["trip"]["standby_life"] = pick(["fixed(1.25)", "exponential(mean=2)"])
        components["fan_west"] |= {"standby_life": "weibull(shape=2, scale=2)", "count": pick([1, 2])}
    system["up"] = f"({system['up']}) {pick(['and', 'or'])} ({pick(conditions)})"
    return data
