"""Random scenarios that mix every feature, with many fixed times so that events tie."""

from random import Random

from hypothesis import strategies
from support.random_rules import RuleAuthor

from simrel.engines.plan import Plan, Probe
from simrel.files.scenario import from_data
from simrel.model.expressions.terms import (
    SYSTEM,
    UNFAILED,
    Const,
    Entries,
    Failures,
    InState,
    Level,
    Op,
    Outages,
    Rises,
)
from simrel.model.resolve import resolve

# Few laws, because each needs a sampling table. Tenths make ties that hold only up to rounding.
FIXED = ["fixed(1)", "fixed(2)", "fixed(3)", "fixed(0.1)", "fixed(0.3)", "fixed(0.5)", "fixed(4)"]
STEPS = [
    "empirical(values=[1, 2, 3])",
    "empirical(values=[0, 0.5, 1, 4])",
    "empirical(values=[0.1, 0.2, 0.7])",
]
EXPONENTIAL = ["exponential(mean=1)", "exponential(mean=3)", "exponential(mean=0.3)"]
SMOOTH = [
    "weibull(shape=2, scale=3)",
    "weibull(shape=0.7, scale=1, shift=0.5)",
    "lognormal(mu=0, sigma=0.5)",
    "uniform(low=0.5, high=2)",
    "gamma(shape=2, mean=1)",
]


def scenarios():
    """A Hypothesis strategy for the data of a scenario."""
    return strategies.randoms(use_true_random=False, note_method_calls=False).map(scenario)


def scenario(source, rules=True):
    """The data of a random scenario, from a seed or a ``random.Random``."""
    author = _Author(source if isinstance(source, Random) else Random(source))
    data = author.write()
    return RuleAuthor(author, data).write() if rules and author.random.randrange(5) > 1 else data


def plan_of(data):
    """The scenario's plan, with a probe for everything that can be tallied."""
    system = resolve(from_data(data)).system
    numbers = [SYSTEM, UNFAILED]
    counts = [Failures(), Outages(), Rises(SYSTEM)]
    for part in system.parts:
        numbers += [InState(part.name, frozenset([state])) for state in part.states]
        counts += [Entries(part.name, state) for state in part.states]
        counts.append(Rises(Op(">=", (InState(part.name, part.up_states), Const(part.count)))))
    for cause in (*system.parts, *system.shocks):
        numbers.append(Level("down_by", cause.name))
        counts.append(Failures(cause.name))
    numbers += [Level(kind, crew.name) for crew in system.crews for kind in ("busy", "away", "waiting")]
    numbers += [Level("variable", variable.name) for variable in system.variables]
    counts += [Entries(record.name) for record in (*system.rules, *system.events)]
    numbers += [Level("serving", group.name) for group in system.groups]
    numbers += [Level("stock", shelf.name) for shelf in system.shelves]
    first, last = (InState(part.name, part.up_states) for part in (system.parts[0], system.parts[-1]))
    numbers.append(Op("min", (Op("*", (Const(2.5), first, SYSTEM)), Op("+", (last, Const(0.5))))))
    probes = [Probe(how, number) for number in numbers for how in ("value", "integral")]
    return Plan(system, (*probes, *(Probe("count", counted) for counted in counts)))


class _Author:
    def __init__(self, random):
        self.random = random
        self.pick = random.choice
        self.instants = ["fixed(0)", "fixed(0)", "exponential(rate=0)"]
        self.laws = self.pick(
            [FIXED + STEPS, FIXED + STEPS, FIXED + STEPS + EXPONENTIAL + SMOOTH, EXPONENTIAL * 3 + SMOOTH]
        )
        if self.random.randrange(5) == 4:  # a time so short that the engines must keep moving their origin
            self.instants = ["fixed(1e-6)"] * 3 + self.instants
        self.counts = self.pick([[1, 1, 2, 3]] * 4 + [[1, 5, 9]])
        self.richness = self.pick([0.4, 1, 1, 1.6])
        self.crews = ["fitters", "experts", "riggers"][: self.pick([0, 1, 1, 2, 2, 3])]
        self.used_crews = set()
        self.shelves = {}
        self.components = {}
        self.conditions = []  # true when things are well

    def maybe(self, chance):
        return self.random.randrange(100) >= 100 - min(90, 100 * chance * self.richness)

    def law(self, may_be_zero=True):
        if self.random.randrange(100) >= 92:
            return self.pick(self.instants if may_be_zero else ["fixed(7)"])
        return self.pick(self.laws)

    def some(self, names):
        return self.random.sample(names, self.random.randint(1, len(names)))

    def crew(self):
        name = self.pick(self.crews)
        self.used_crews.add(name)
        return name

    def write(self):
        names = ["a", "b", "c", "d"][: self.random.randint(1, 4)]
        for name in names:
            self.components[name] = self.component(name)
        data = {"components": self.components, "standby": self.groups(names), "shocks": self.shocks(names)}
        self.conditions += [f"stock({shelf}) >= 1" for shelf in self.shelves]
        data["system"] = {"up": self.structure(), "when_down": self.pick(["run", "run", "standby", "pause"])}
        data["crews"] = self.teams()
        data["spares"] = self.shelves
        for component in self.components.values():
            if self.maybe(0.25):
                component["speed"] = self.speed()
        return data

    def component(self, name):
        count = self.pick(self.counts)
        part = {"count": count} | (self.graph(name) if self.random.randrange(4) == 3 else self.plain())
        self.conditions.append(f"{name} >= {self.random.randint(1, count)}")
        if self.maybe(0.15):
            part["when_down"] = self.pick(["run", "standby", "pause"])
        if self.maybe(0.1):
            part["start_down"] = self.random.randint(1, count)
        if self.has_jobs(part) and self.maybe(0.6):
            part["priority"] = self.random.randint(1, 3)
        return part

    @staticmethod
    def has_jobs(part):
        places = [part, part.get("preventive", {}), *part.get("transitions", [])]
        return isinstance(part.get("repair"), dict) or any("crew" in place for place in places)

    def plain(self):
        part = {"life": self.law(may_be_zero=self.maybe(0.2))}
        if self.maybe(0.3):
            part["inspection"] = {"every": self.pick([1, 2, 3, 0.7])}
            if self.maybe(0.4):
                part["inspection"]["first"] = self.pick([0, 0.5, 1, 3])
            if self.maybe(0.6):
                part["inspection"]["duration"] = self.law()
        if self.maybe(0.3):
            part["preventive"] = {
                self.pick(["age", "every"]): self.pick([1, 2, 3, 0.6]),
                "duration": self.law(),
            }
            if self.crews and self.maybe(0.4):
                part["preventive"]["crew"] = self.crew()
        if self.random.randrange(20) < 19:
            part |= self.repair()
        return part

    def repair(self):
        part = {"repair": self.law()}
        if len(self.crews) > 1 and self.maybe(0.4):
            part["repair"] = {crew: self.law() for crew in self.some(self.crews)}
            self.used_crews.update(part["repair"])
        elif self.crews and self.random.randrange(5):
            part["crew"] = self.crew()
        if self.maybe(0.2):
            part["delay"] = self.law()
        if self.maybe(0.2):
            part["spare"] = shelf = self.pick(["seals", "belts"])
            self.shelves[shelf] = {"stock": self.random.randint(0, 2)}
            if self.random.randrange(8) or not self.shelves[shelf]["stock"]:
                self.shelves[shelf]["lead_time"] = self.law()
        if self.maybe(0.25):
            part["after_repair"] = self.pick(
                [
                    "old",
                    {"kijima": 1, "q": 0.5},
                    {"kijima": 2, "q": 0.5},
                    {"life_factor": 0.5, "repair_factor": 2},
                    {"life_factor": 1.25, "repair_factor": 1},
                ]
            )
        if self.maybe(0.7 if "after_repair" in part else 0.1):
            part |= {"replace_at": self.random.randint(1, 4), "replacement": self.law()}
        return part

    def graph(self, name):
        states = ["good", "worn", "failed", "idle"][: self.random.randint(3, 4)]
        up = states[: self.random.randint(1, 2)]
        edges = [(state, states[(n + 1) % len(states)]) for n, state in enumerate(states)]
        edges += [tuple(self.random.sample(states, 2)) for _ in range(self.random.randint(0, 3))]
        if self.maybe(0.15):
            edges.append((self.pick(states),) * 2)
        transitions = []
        for source, target in edges:
            transition = {"from": source, "to": target, "after": self.law(may_be_zero=self.maybe(0.5))}
            if self.maybe(0.25):
                transition["to"] = {target: 0.7, self.pick([s for s in states if s != target]): 0.3}
            if self.crews and self.maybe(0.2 if source in up else 0.6):
                transition["crew"] = self.crew()
            elif source in up and self.maybe(0.2):
                transition["wear"] = False
            transitions.append(transition)
        self.conditions.append(f"{name}.worn == 0")
        return {"start": self.pick(["good"] * 5 + states), "up": up, "transitions": transitions}

    def groups(self, names):
        groups, free = {}, list(names)
        for name in ("bank", "pool"):
            if not free or not self.maybe(0.5):
                continue
            members = self.some(free)
            free = [other for other in free if other not in members]
            active = self.random.randint(1, max(1, sum(self.components[m]["count"] for m in members) - 1))
            group = groups[name] = {"units": members, "active": active}
            switches = [n for n in names if n not in members and self.components[n]["count"] == 1]
            if switches and self.maybe(0.4):
                group["switch"] = self.pick(switches)
            if len(members) > 1 and self.maybe(0.5):
                group["switch_back"] = True
            if self.maybe(0.35):
                group["switch_success"] = self.pick([0.5, 0.8, 0.8, 0])
            if self.maybe(0.4):
                group["switch_time"] = self.law()
            self.conditions += [f"{name} >= {self.random.randint(1, active)}"] * 3
        grouped = [name for group in groups.values() for name in group["units"]]
        for name, part in self.components.items():
            if name in grouped or part.get("when_down") == "standby":
                if "life" in part and self.maybe(0.3):
                    part["standby_life"] = self.law(may_be_zero=False)
                elif self.maybe(0.4):
                    part["dormancy"] = self.pick([0.5, 1, 0.1])
        return groups

    def shocks(self, names):
        return {
            name: {
                "after": self.law(False),
                "hits": self.some(names),
                "probability": self.pick([1, 0.5, 0.2]),
            }
            for name in ("storm", "flood")
            if self.maybe(0.15)
        }

    def structure(self, depth=2):
        if not depth or not self.random.randrange(3):
            return f"({self.pick(self.conditions)})"
        if self.maybe(0.1):
            return f"(not {self.structure(depth - 1)} or {self.structure(0)})"
        if self.maybe(0.15):
            return f"at_least(2, {', '.join(self.structure(depth - 1) for _ in range(3))})"
        if self.maybe(0.15):
            first, second = self.pick(list(self.components)), self.pick(list(self.components))
            return f"(0.1*{first} + 0.2*{second} >= 0.3)"
        return f"({self.structure(depth - 1)} {self.pick(['and', 'or'])} {self.structure(depth - 1)})"

    def speed(self):
        name = self.pick(list(self.components))
        choices = [self.structure(1), self.structure(1), "2", f"1 + down({name})", f"2 / (1 + {name})"]
        choices += [f"(2 / {name})^2", *(f"1 + busy({crew})" for crew in sorted(self.used_crews))]
        return self.pick(choices)

    def teams(self):
        teams = {}
        for name in self.crews:
            if name not in self.used_crews:
                continue
            team = {"size": self.pick([1, 1, 2, 3])}
            if teams and self.maybe(0.4):
                team["relieves"] = self.pick(list(teams))
            if self.maybe(0.7 if "relieves" in team else 0.2):
                team["start_at"] = self.random.randint(2, 3)
                if self.maybe(0.4):
                    team["stop_below"] = self.random.randint(1, team["start_at"])
                if self.maybe(0.3):
                    team["start_on_duty"] = True
            if "relieves" in team:
                team["start_at"] = max(team.get("start_at", 1), teams[team["relieves"]].get("start_at", 1))
            if self.maybe(0.4):
                team["preempt"] = self.pick(["resume", "restart"])
            if self.maybe(0.35):
                team["vacation_policy"] = policy = self.pick(["single", "multiple"])
                team["vacation"] = self.law(may_be_zero=policy == "single")
            if self.maybe(0.2):
                team["speed"] = self.speed()
            teams[name] = team
        return teams
