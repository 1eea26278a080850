"""Random Markov models of highly reliable systems, over all rules, with rates up to 1e4 apart."""

import math
import random


def _markov(life, repair):
    return {"life": f"exponential(mean={life})", "repair": f"exponential(mean={repair})"}


class Builder:
    """Draws a scenario of one to three blocks in series. Each block is a group of redundant units."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.scenario = {key: {} for key in ("components", "crews", "standby", "spares", "shocks")}
        self.life = self.between(1e3, 1e5)

    def between(self, low, high):
        return low * (high / low) ** self.random.random()

    def maybe(self, chance):
        return self.random.random() < chance

    def exponential(self, low, high):
        return f"exponential(mean={self.between(low, high):.3g})"

    def lifetime(self):
        return self.exponential(self.life, 100 * self.life)

    def job(self):
        return self.exponential(0.1, 1000) if self.maybe(0.3) else self.exponential(1, 30)

    def crew(self):
        crews = self.scenario["crews"]
        if crews and self.maybe(0.5):
            return self.random.choice(list(crews))
        name = f"crew{len(crews)}"
        crew = crews[name] = {"size": self.random.choice([1, 1, 2])}
        if self.maybe(0.3):
            crew |= {"vacation": self.job(), "vacation_policy": self.random.choice(["single", "multiple"])}
        elif self.maybe(0.15):
            self.scenario["components"][f"{name}_crane"] = {"life": self.lifetime(), "repair": self.job()}
            crew["speed"] = f"{name}_crane"
        elif self.maybe(0.1):
            crew["start_at"] = 2
        if self.maybe(0.2):
            crew["preempt"] = "resume"
        return name

    def plain(self, name, count):
        unit = {"count": count, "life": self.lifetime(), "repair": self.job()}
        if self.maybe(0.6):
            unit |= {"crew": self.crew(), "priority": self.random.randint(1, 2)}
        if self.maybe(0.25):
            self.scenario["spares"][f"{name}_kit"] = {
                "stock": self.random.randint(1, 3),
                "lead_time": self.exponential(10, self.life),
            }
            unit["spare"] = f"{name}_kit"
        if self.maybe(0.1):
            unit["delay"] = self.job()
        if self.maybe(0.15):
            unit["speed"] = f"{self.between(1, 100):.3g}^down({name})"
        if self.maybe(0.05):
            unit |= {"replace_at": 2, "replacement": self.job()}
        return unit

    def graph(self, name, count):
        rare = round(self.between(1e-4, 0.3), 6)
        crew = {"crew": self.crew()} if self.maybe(0.6) else {}
        if self.maybe(0.5):
            up, ways = ["good"], [("good", {"failed": 1 - rare, "wrecked": rare}, self.lifetime(), {})]
            ways += [("wrecked", "good", self.exponential(30, 3000), crew)]
        else:
            up, ways = ["good", "worn"], [("good", {"worn": 1 - rare, "failed": rare}, self.lifetime(), {})]
            ways += [("worn", "failed", self.exponential(self.life / 100, 100 * self.life), {})]
            ways += [("worn", "good", self.job(), crew)] * self.maybe(0.5)
        ways += [("failed", "good", self.job(), crew)]
        transitions = [{"from": a, "to": b, "after": law, **more} for a, b, law, more in ways]
        return {"count": count, "start": "good", "up": up, "transitions": transitions}

    def block(self, name):
        """Adds its components, and returns its condition."""
        components = self.scenario["components"]
        counts = self.random.choice([[1], [2], [2], [3], [3], [1, 1], [1, 1], [2, 1]])
        names = [f"{name}{n}" for n in range(len(counts))]
        for own, count in zip(names, counts, strict=True):
            components[own] = self.graph(own, count) if self.maybe(0.25) else self.plain(own, count)
        needed = 2 if sum(counts) == 3 and self.maybe(0.3) else 1
        if self.maybe(0.15):
            shock = {"after": self.exponential(10 * self.life, 1e4 * self.life), "hits": names}
            self.scenario["shocks"][f"{name}_shock"] = shock | {
                "probability": round(self.between(0.01, 1), 3)
            }
        if sum(counts) == 1 or self.maybe(0.55):
            return f"{' + '.join(names)} >= {needed}"
        group = self.scenario["standby"][name] = {"units": names, "active": needed}
        group["switch_back"] = self.maybe(0.3)
        if self.maybe(0.3):
            group["switch_success"] = 1 - round(self.between(1e-4, 0.1), 5)
        if self.maybe(0.2):
            group["switch_time"] = self.exponential(0.001, 1)
        if self.maybe(0.2):
            components[f"{name}_switch"] = {"life": self.lifetime(), "repair": self.job()}
            group["switch"] = f"{name}_switch"
        for own in names:
            components[own]["dormancy"] = self.random.choice([0, 0, 0.1, 1])
        return f"{name} >= {needed}"

    def policy(self):
        """Adds one policy that takes guards, events or actions."""
        scenario, components = self.scenario, self.scenario["components"]
        name = self.random.choice(list(components))
        crews = [crew for crew in scenario["crews"].values() if crew.keys() <= {"size", "preempt"}]
        kind = self.random.choice(["set-up", "rest", "overhaul", "cascade", "rebuild"][0 if crews else 2 :])
        if kind in ("set-up", "rest"):
            crew, busy = crews[0], " + ".join(f"down({own})" for own in components)
            back = {"from": "off", "to": "on", "after": self.job()}
            if kind == "set-up":
                moves = [back | {"when": f"{busy} >= 1"}, {"from": "on", "to": "off", "when": f"{busy} == 0"}]
            else:
                moves = [back, {"from": "on", "to": {"off": 0.3, "on": 0.7}, "on": f"{name}.failed"}]
            components["shop"] = {"start": "on", "up": ["on", "off"], "transitions": moves}
            crew["size"] = f"{crew['size']} * shop.on"
        elif kind == "overhaul":
            scenario["variables"] = {"faults": 0}
            scenario["rules"] = {
                "note": {"on": f"{name}.failed", "do": ["faults = min(faults + 1, 2)"]},
                "overhaul": {
                    "when": "faults == 2",
                    "after": self.job(),
                    "do": [f"renew({name})", "faults = 0"],
                },
            }
        elif kind == "cascade":
            action = f"fail({self.random.choice(list(components))}, chance({self.between(1e-4, 0.1):.3g}))"
            scenario["rules"] = {"spread": {"on": f"{name}.failed", "do": [action]}}
        else:
            renewals = [f"renew({own})" for own in components]
            scenario["rules"] = {"rebuild": {"when": "not system", "after": self.job(), "do": renewals}}

    def plant(self, long_run):
        """Adds machines with failure modes, two trains or a scheduled need, and returns their condition."""
        scenario, components = self.scenario, self.scenario["components"]

        def unit(**more):
            return {"life": self.lifetime(), "repair": self.job(), **more}

        if long_run and self.maybe(0.5):
            components["engine"] = unit(count=3)
            scenario["schedules"] = {"need": {"values": [1, 2, 1, 3], "step": self.between(100, 1e4)}}
            return "engine >= need"
        if self.maybe(0.5):
            components["machine"] = {"count": 2, "modes": {"wear": unit(), "trip": unit()}}
            return "machine >= 1"
        components |= {f"{name}_{side}": unit(part_of=side) for name in "pq" for side in ("east", "west")}
        scenario["standby"]["trains"] = {"units": ["east", "west"], "switch_success": 0.99}
        return "trains"

    def tank(self):
        """A source and its buffer, and the share of the time that this is empty, as for any fluid queue."""
        life, repair, rise = self.between(1e3, 1e4), self.between(3, 30), self.between(0.1, 1)
        capacity = repair * self.between(0.3, 5)
        growth = 1 / repair - 1 / (life * rise)
        between = (1 + 1 / rise) * math.expm1(growth * capacity) / growth
        keys = {
            "components": {"source": _markov(life, repair)},
            "tanks": {"buffer": {"capacity": capacity, "rate": f"if(source, {rise}, -1)"}},
        }
        return keys, "not buffer.empty", repair / (repair + between + life * math.exp(growth * capacity))

    def shutdown(self):
        """Two units, of which one is stopped and renewed by the calendar, and the share with both down."""
        life, repair, every = self.between(1e3, 1e4), self.between(3, 100), self.between(1e3, 3e4)
        duration, share, rate = (
            every * self.between(1e-3, 0.05),
            repair / (life + repair),
            1 / life + 1 / repair,
        )
        down = duration + share * (every - duration + math.expm1(-rate * (every - duration)) / rate)
        keys = {
            "components": {"stopped": _markov(life, repair), "other": _markov(life, repair)},
            "shutdowns": {
                "stop": {"every": every, "duration": duration, "stops": ["stopped"], "renews": True}
            },
        }
        return keys, "(stopped or other)", share * down / every

    def build(self):
        blocks = [self.block(name) for name in "abc"[: self.random.choice([1, 1, 2, 2, 3])]]
        system = {"up": " and ".join(blocks), "when_down": self.random.choice(["run", "run", "pause"])}
        measures = ["unavailability"] * 4 + ["failure_frequency", "mttff", "mttff"]
        measures += [f"unavailability({self.life:.3g})", f"1 - reliability({self.life:.3g})"]
        measures += [f"probability(stock({shelf}) == 0)" for shelf in self.scenario["spares"]]
        measure = self.random.choice(measures)
        if self.maybe(0.4):
            self.policy()
        elif self.maybe(0.3):
            system["up"] += f" and {self.plant(measure == 'unavailability')}"
        return self.scenario | {"system": system}, measure


def scenario(seed):
    """A scenario's keys, and a measure to ask of it."""
    return Builder(seed).build()


def with_operations(seed, keys, unavailability):
    """Now and then, the scenario in series with a tank or a shutdown, and the unavailability of both.

    The exact solver takes neither, so they are independent of the rest and have formulas.
    """
    builder = Builder(f"operations {seed}")
    if keys["system"]["when_down"] != "run" or "rebuild" in keys.get("rules", ()) or builder.maybe(0.5):
        return keys, unavailability
    more, condition, own = builder.tank() if builder.maybe(0.5) else builder.shutdown()
    joined = keys | {table: keys.get(table, {}) | more[table] for table in more}
    joined["system"] = {"up": f"{keys['system']['up']} and {condition}"}
    return joined, unavailability + own - unavailability * own
