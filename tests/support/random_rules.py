"""Guards, events, variables, actions and the smaller keys, added at random to a scenario."""


class RuleAuthor:
    """``author`` has written ``data``, and lends its chances and its laws."""

    def __init__(self, author, data):
        self.author, self.data = author, data
        self.maybe, self.pick, self.law = author.maybe, author.pick, author.law
        self.components = data["components"]
        self.plain = [name for name, part in self.components.items() if "life" in part]
        self.events = [f"{name}.failed" for name in self.components]

    def write(self):
        data = self.data
        data["variables"] = {"x": 0, "y": 1}
        data["rules"] = {name: {} for name in ("r", "s") if self.maybe(0.6)}
        self.events += list(data["rules"])
        for name, part in self.components.items():
            (self.add_to_plain if name in self.plain else self.add_to_graph)(name, part)
        for rule in data["rules"].values():
            rule |= self.rule()
        for crew in data["crews"].values():
            if "vacation" not in crew and self.maybe(0.3):
                crew["size"] = f"if({self.condition()}, {self.pick([1, 2])}, {self.pick([0, 1, 3])})"
        for group in data["standby"].values():
            group["direct_return"] = self.maybe(0.4)
        for shelf in data["spares"].values():
            if "lead_time" in shelf and self.maybe(0.4):
                shelf["reorder"] = {"at": self.pick([0, 1]), "quantity": self.pick([1, 2, 3])}
        if self.maybe(0.15):
            data["system"]["read"] = "instant"
        return data

    def unit(self):
        name = self.pick(list(self.components))
        return f"{name}[{self.author.random.randint(1, self.components[name]['count'])}]"

    def condition(self):
        crews = [f"{what}({crew}) >= 1" for crew in self.data["crews"] for what in ("busy", "waiting")]
        own = ["x >= 1", "x == 0", "y < 2", "not system", "system", self.unit(), self.author.structure(1)]
        return self.pick(own + crews[: self.pick([0, 0, 9])])

    def number(self):
        return self.pick(["1 + x", "y", "2", "0.5", f"1 + down({self.pick(list(self.components))})"])

    def time(self):
        if self.maybe(0.25):
            forms = [f"exponential(rate={self.number()})", f"fixed({self.number()})"]
            return self.pick([*forms, f"({self.number()}) * {self.law(False)}"])
        return self.law(False)

    def actions(self):
        name = self.pick(list(self.components))
        choices = [
            "x = mod(x + 1, 3)",
            "x = 0",
            "y = 3 - y",
            "x = chance(0.5)",
            f"y = 1 + ({self.condition()})",
        ]
        choices += [f"fail({name}, 1)", f"fail({self.unit()})", f"renew({name})", f"renew({self.unit()})"] * 2
        choices += ["x = if(draw(exponential(mean=1)) > y, 2, 0)", "x = time > 5.05"]
        choices += [f"x = age({plain}[1]) > 1.234" for plain in self.plain]
        return [self.pick(choices) for _ in range(self.pick([1, 1, 2, 3]))]

    def rule(self):
        rule = {"do": self.actions()} | ({"when": self.condition()} if self.maybe(0.5) else {})
        kind = self.pick(["after", "after", "every", "on", "at once"])
        if kind == "after":
            rule["after"] = self.time()
            if self.data["crews"] and self.maybe(0.4):
                rule |= {"crew": self.pick(list(self.data["crews"])), "priority": self.number()}
        elif kind == "every":
            rule |= {"every": self.pick([1, 2, 0.7]), "first": self.pick([0, 0.5, 1])}
        elif kind == "on":
            rule["on"] = self.pick(self.events)
        else:
            rule["when"], last = self.pick(
                [("x == 2", ["x = 0"]), ("not system", []), ("not system", ["x = 1"])]
            )
            rule["do"] += last
        return rule

    def add_to_plain(self, name, part):
        if "inspection" in part and self.maybe(0.5):
            part["inspection"]["detection"] = self.pick([0, 0.5, 0.8])
        if "every" in part.get("preventive", {}) and self.maybe(0.5):
            part["preventive"]["first"] = self.pick([0, 0.5, 2])
        if "preventive" in part and self.data["spares"] and self.maybe(0.5):
            part["preventive"]["spare"] = self.pick(list(self.data["spares"]))
        if self.maybe(0.15):
            part["start_age"] = 0.05
        elif "after_repair" not in part and self.maybe(0.2):
            part["life"] = self.time()
        if isinstance(part.get("repair"), str) and self.maybe(0.2):
            part["repair"] = self.time()
        if self.maybe(0.05) and not self.author.has_jobs(part):
            self.components[name] = {"count": part["count"], "failed_chance": 0.3}

    def add_to_graph(self, name, part):
        transitions = part["transitions"]
        states = list(dict.fromkeys(transition["from"] for transition in transitions))
        if self.maybe(0.3):
            part["variables"] = {"k": 0}
            self.pick(transitions)["do"] = ["k = mod(k + i, 3)"]
            self.pick(transitions)["when"] = "k < 2"
        for transition in transitions:
            if self.maybe(0.3):
                transition["when"] = self.condition()
            if self.maybe(0.15):
                transition["speed"] = self.number()
            if "crew" in transition and self.maybe(0.3):
                transition["priority"] = self.number()
            if self.maybe(0.2):
                transition["do"] = self.actions()
            if self.maybe(0.2):
                transition["name"] = "step"
                self.events.append("step")
            if isinstance(transition["to"], dict) and self.maybe(0.5):
                transition["to"] = dict(zip(transition["to"], ["x/2", "1 - x/2"], strict=True))
        for _ in range(self.pick([0, 1, 2])):
            source, target = self.author.random.sample(states, 2)
            added = {"from": self.pick([source, [source, self.pick(states)], None]), "to": target}
            kind = self.pick(["on", "on", "at once", "after"])
            if kind == "on":
                added |= {"on": self.pick(self.events), "pick": self.pick([1, None])}
            elif kind == "at once":
                added |= {
                    "from": source,
                    "when": self.condition(),
                    "priority": self.pick([None, self.number()]),
                }
            else:
                added |= {"after": self.time(), **self.pick([{}, {"to": None, "do": self.actions()}])}
            transitions.append({key: value for key, value in added.items() if value is not None})
