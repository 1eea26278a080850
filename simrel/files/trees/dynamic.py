"""A dynamic fault tree as components, blocks and rules. docs/fault-trees.md gives the readings taken."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import pairwise
from typing import Any

from simrel.files.trees.draft import ALWAYS, NEVER, NO_LIFE, Draft, all_of, any_of, fewer_failed, negated
from simrel.files.trees.galileo import DEPENDENCIES, PRIORITY, RESTRICTIONS, SPARES, STATIC, Element, Tree
from simrel.model.problems import clip

MOST_COPIES = 3000  # of gates, to unroll the circles of dependencies


class _TooManyCopies(Exception):
    """The circles of dependencies are better left to rules."""


class Lowering:
    """Writes the ``draft``. Only what needs a memory becomes a component with its own states, or a rule."""

    def __init__(self, tree: Tree) -> None:
        self.tree, self.elements = tree, tree.elements
        self._below, self._of = cache(self._reached), cache(self._of_kinds)
        self._triggers: dict[str, list[Element]] = defaultdict(list)  # by dependent event
        self._takers: dict[str, list[Element]] = defaultdict(list)  # by input of a spare gate
        self._inspections: dict[str, list[Element]] = defaultdict(list)
        for own in self._of(*DEPENDENCIES, *SPARES, "insp"):
            if own.kind == "insp":
                for name in sorted(self._below(own.name)):
                    self._inspections[name].append(own)
            for name in own.inputs[1:] if own.kind in DEPENDENCIES else own.inputs * (own.kind in SPARES):
                (self._takers if own.kind in SPARES else self._triggers)[name].append(own)
        sharing = [gate for gates in self._takers.values() if gates[1:] for gate in gates]
        ordered = set().union(
            *(self._below(own.name) for own in (*self._of(*PRIORITY, *RESTRICTIONS), *sharing))
        )
        self._repaired = self._inspections or any("repair" in own.numbers for own in self._of("event"))
        # Where no order counts and nothing is repaired, a dependency is only an `or`.
        static = set() if self._repaired else self._triggers.keys() - ordered
        while moved := {name for name in static if self._bears_on(name, self._triggers.keys() - static)}:
            static -= moved
        try:
            self._write(static)
        except _TooManyCopies:
            self._write(set())

    def _of_kinds(self, *kinds: str) -> list[Element]:
        return [own for own in self.elements.values() if own.kind in kinds]

    def _reached(
        self, name: str, through_spares: bool = True, static: frozenset[str] = frozenset()
    ) -> set[str]:
        """It and all below it, and below the triggers of these ``static`` events."""
        found, stack = {name}, [name]
        while stack:
            own = self.elements[stack.pop()]
            more = own.inputs if through_spares or own.kind not in SPARES else []
            more = [gate.inputs[0] for gate in self._triggers[own.name]] if own.name in static else more
            stack += [other for other in more if other not in found]
            found.update(more)
        return found

    def _bears_on(self, name: str, dependents: Iterable[str]) -> bool:
        return any(name in self._below(gate.inputs[0]) for own in dependents for gate in self._triggers[own])

    def _write(self, static: set[str]) -> None:
        tree = self.tree
        draft = self.draft = Draft(tree.file)
        self._static, self._copies = frozenset(static), dict[Any, str]()
        self._names = {name: draft.name(name, own.place) for name, own in self.elements.items()}
        self._values = {name: draft.name(name, place) for name, place in tree.parameters.items()}
        draft.notices += tree.notices
        for name, place in tree.parameters.items():
            draft.put("parameters", self._values[name], 1)
            draft.notices.append(
                f"{place}: the parameter {clip(name)} has no value, and is taken as 1; set it"
            )
        shared = [name for name, gates in self._takers.items() if gates[1:]]
        self._claims = {name: draft.name(f"{name}_use", self.elements[name].place) for name in shared}
        self._orders = {
            (gate.name, pair): draft.name(f"{gate.name}_order", gate.place)
            for gate in self._of(*PRIORITY)
            for pair in _pairs(gate)
        }
        self._modules = self._find_modules()
        # At one instant these fire in the order of declaration: claims, orders, chances, then rules.
        for event in self._of("event"):
            self._write_event(event)
        for name in shared:
            self._write_claim(name)
        for (name, pair), order in self._orders.items():
            self._write_order(order, self._up(pair[0]), self._up(pair[1]), self.elements[name].strict)
        for gate in self._of(*DEPENDENCIES):
            self._write_dependency(gate)
        for gate in self._of("insp"):
            phases, pace = int(gate.numbers["phases"]), gate.numbers["pace"]
            timing = {"after": f"erlang(k={phases}, rate={pace})"} if phases else {"every": pace}
            draft.put("rules", self._names[gate.name], timing)
        draft.data["system"] = {"up": self._up(tree.top)}
        draft.data["run"] = {
            "measures": ["1 - reliability(1)", "mttff", *["unavailability"] * bool(self._repaired)]
        }

    def _up(self, name: str, failed: str = "", ignored: frozenset[str] = frozenset()) -> str:
        """That it has not failed, if the event ``failed`` had, and the ``ignored`` dependencies were gone."""
        own = self.elements[name]
        if name == failed or (own.kind == "event" and name not in self._static):
            return NEVER if name == failed else self._names[name]
        if failed or ignored:
            below = self._below(name, True, self._static)
            failed = failed if failed in below else ""
            ignored = frozenset(
                gate for gate in ignored if not below.isdisjoint(self.elements[gate].inputs[1:])
            )
        if (key := (name, failed, ignored)) not in self._copies:
            if ignored and len(self._copies) > len(self.elements) + MOST_COPIES:
                raise _TooManyCopies
            text = self._gate(own, failed, ignored)
            if failed or ignored or own.kind == "event":
                label = (
                    f"{name}_if_{failed}" if failed else f"{name}_triggered" if own.kind == "event" else name
                )
                self._copies[key] = text if " " not in text else self._block(label, own, text)
            else:
                self._copies[key] = self.draft.put("blocks", self._names[name], text)
        return self._copies[key]

    def _block(self, label: str, element: Element, text: str) -> str:
        return self.draft.put("blocks", self.draft.name(label, element.place), text)

    def _gate(self, gate: Element, failed: str, ignored: frozenset[str]) -> str:
        if gate.kind == "event":  # a trigger cannot owe its failure to its own dependency
            causes = (
                self._names[own.name]
                if own.kind == "pdep"
                else self._up(own.inputs[0], failed, ignored | {own.name})
                for own in self._triggers[gate.name]
                if own.name not in ignored
            )
            return all_of([self._names[gate.name], *causes])
        ups = [self._up(name, failed, ignored) for name in gate.inputs]
        if gate.kind in (*STATIC, "seq"):
            return fewer_failed(int(gate.numbers.get("least", 1 if gate.kind == "or" else len(ups))), ups)
        if gate.kind in SPARES:
            return any_of(self._usable(gate, name, up) for name, up in zip(gate.inputs, ups, strict=True))
        wrong = (f"{self._orders[gate.name, pair]}.wrong" for pair in _pairs(gate))
        return any_of([*(ups if gate.kind == "pand" else ups[:1]), *wrong])

    def _write_order(self, name: str, left: str, right: str, strict: bool) -> None:
        """Remembers whether the right one's failure came before the left one's, or at once with it."""
        ways = [("right", "wrong", all_of([left, negated(right)])), ("wrong", "right", right)]
        if strict:
            ways = [("right", "first", all_of([negated(left), right])), ("first", "right", left)]
            ways += [("right", "wrong", negated(right)), ("wrong", "right", right)]
        self._write_states(name, ways)

    def _write_states(self, name: str, ways: list[tuple[str, str, str]]) -> None:
        transitions = [{"from": source, "to": target, "when": when} for source, target, when in ways]
        states = list(dict.fromkeys(state for way in ways for state in way[:2]))
        self.draft.put("components", name, {"start": states[0], "up": states, "transitions": transitions})

    def _has(self, gate: Element, spare: str) -> str:
        return f"{self._claims[spare]}.by_{self._names[gate.name]}" if spare in self._claims else ALWAYS

    def _usable(self, gate: Element, spare: str, up: str) -> str:
        return all_of([up, any_of([f"{self._claims.get(spare)}.free", self._has(gate, spare)])])

    def _needs(self, gate: Element, spare: str) -> str:
        earlier = gate.inputs[: gate.inputs.index(spare)]
        return negated(any_of(self._usable(gate, name, self._up(name)) for name in earlier))

    def _write_claim(self, spare: str) -> None:
        """Remembers which gate uses a shared spare. A failed event is let go, which saves states."""
        ways, up = [], self._up(spare)
        for gate in sorted(self._takers[spare], key=lambda gate: gate.inputs[0] != spare):
            state, needs = f"by_{self._names[gate.name]}", self._needs(gate, spare)
            keeps = all_of([needs, up]) if self.elements[spare].kind == "event" else needs
            ways += [("free", state, all_of([needs, up])), (state, "free", negated(keeps))]
        self._write_states(self._claims[spare], ways)

    def _find_modules(self) -> dict[str, list[str]]:
        """For each element that may be dormant, the inputs of spare gates whose use makes it active."""
        found, active = defaultdict(list), self._below(self.tree.top, False)
        for spare in self._takers:
            for name in sorted(self._below(spare, False) - active):
                found[name].append(spare)
        read = {name for own in self._of(*STATIC, *PRIORITY, *SPARES) for name in own.inputs}
        for root in self._of(*STATIC, *PRIORITY):
            members = self._below(root.name, False)
            joined = sorted(members & found.keys())
            if joined and root.name not in read and root.name not in found and active.isdisjoint(members):
                if others := members - found.keys() - {own.name for own in self._of(*STATIC, *PRIORITY)}:
                    self.draft.notices.append(
                        f"{root.place}: {clip(root.name)} is outside the tree and reads {clip(joined[0])}, "
                        f"so {clip(min(others))} is dormant with that spare, as in Storm; put it under the "
                        "top event to make it active"
                    )
                found |= dict.fromkeys(members - found.keys(), found[joined[0]])
        return dict(found)

    def _active(self, name: str, within: frozenset[str] = frozenset()) -> str:
        if name not in self._modules:
            return ALWAYS
        return any_of(
            all_of(
                [self._active(gate.name, within | {spare}), self._needs(gate, spare), self._has(gate, spare)]
            )
            for spare in self._modules[name]
            for gate in self._takers[spare]
            if spare not in within
        )

    def _allowed(self, event: str) -> str:
        """That its failure would break no restriction."""
        terms = []
        for gate in self._of(*RESTRICTIONS):
            if event in self._below(gate.name):
                ups = [self._up(name, event) for name in gate.inputs]
                pairs = zip(pairwise(ups), gate.inputs[1:], strict=True)
                ordered = [any_of([negated(a), b]) for (a, b), name in pairs if event in self._below(name)]
                terms += ordered if gate.kind == "seq" else [fewer_failed(2, ups)]
        return all_of(terms)

    def _number(self, event: Element, key: str) -> str:
        return self._values.get(event.numbers[key], event.numbers[key])

    def _dormancy(self, event: Element) -> str:
        if "dorm" in event.numbers:
            return self._number(event, "dorm")
        kinds = {gate.kind for spare in self._modules[event.name] for gate in self._takers[spare]}
        if kinds not in ({"csp"}, {"hsp"}):
            self.draft.notices.append(f"{event.place}: {clip(event.name)} has no `dorm`, which is taken as 1")
        return "0" if kinds == {"csp"} else "1"

    def _write_event(self, event: Element) -> None:
        draft, name, numbers = self.draft, self._names[event.name], event.numbers
        allowed, keys = self._allowed(event.name), dict[str, Any]()
        if "prob" in numbers:
            keys = {"failed_chance": self._number(event, "prob")}
            if allowed != ALWAYS or event.name in self._triggers.keys() - self._static:
                cause = draft.put("components", draft.name(f"{name}_cause", event.place), keys)
                self._write_rule(f"{name}_fails", event, negated(cause))
                keys = {"life": NO_LIFE}
            draft.put("components", name, keys)
            return
        active = self._active(event.name)
        dormancy = "1" if active == ALWAYS else self._dormancy(event)
        speed = "1" if dormancy == "1" else active if dormancy == "0" else f"if({active}, 1, {dormancy})"
        speed = speed if allowed == ALWAYS else allowed if speed == "1" else f"if({allowed}, {speed}, 0)"
        inspections = [self._names[gate.name] for gate in self._inspections.get(event.name, ())]
        if inspections and "repair" in numbers:
            raise event.error("`repair` together with an inspection is not supported; keep one")
        keys = self._life(event, inspections) | ({} if speed == "1" else {"speed": speed})
        if float(numbers.get("repair", "0") if numbers.get("repair") not in self._values else 1):
            keys["repair"] = f"exponential(rate={self._number(event, 'repair')})"
        draft.put("components", name, keys)
        if inspections and "life" in keys:
            rule = {"on": inspections, "when": negated(name), "do": [f"renew({name})"]}
            draft.put("rules", draft.name(f"{name}_found", event.place), rule)

    def _life(self, event: Element, inspections: list[str]) -> dict[str, Any]:
        numbers = event.numbers
        if "shape" in numbers:
            shape, rate = self._number(event, "shape"), self._number(event, "rate")
            return {"life": f"weibull(shape={shape}, scale=1/{rate})"}
        rate, phases = self._number(event, "lambda"), int(numbers.get("phases", 1))
        rate += f" * (1 - {self._number(event, 'res')})" if "res" in numbers else ""
        found = int(numbers.get("interval", 0)) or phases
        if found > phases:
            raise event.error("`interval` is beyond its last phase; lower it")
        if found == phases or not inspections or rate == "0":
            return {
                "life": f"erlang(k={phases}, rate={rate})"
                if phases > 1 and rate != "0"
                else f"exponential(rate={rate})"
            }
        states = ["new", *(f"worn_{n}" for n in range(1, phases)), "failed"]
        ways: list[Any] = [
            {"from": a, "to": b, "after": f"exponential(rate={rate})"} for a, b in pairwise(states)
        ]
        ways.append({"from": states[found:], "to": "new", "on": inspections})
        return {"start": "new", "up": states[:-1], "transitions": ways}

    def _write_rule(self, label: str, event: Element, cause: str) -> None:
        name = self._names[event.name]
        rule = {"when": all_of([cause, name, self._allowed(event.name)]), "do": [f"fail({name})"]}
        self.draft.put("rules", self.draft.name(label, event.place), rule)

    def _write_dependency(self, gate: Element) -> None:
        name, holds = self._names[gate.name], self._up(gate.inputs[0])
        if gate.kind == "pdep":
            chance = self._number(gate, "prob")
            ways = [
                {"from": "idle", "to": {"failed": chance, "missed": f"1 - {chance}"}, "when": negated(holds)},
                {"from": ["failed", "missed"], "to": "idle", "when": holds},
            ]
            if not self._static.isdisjoint(gate.inputs[1:]):
                ways.pop()  # nothing is repaired
            holds = self.draft.put(
                "components", name, {"start": "idle", "up": ["idle", "missed"], "transitions": ways}
            )
        for event in gate.inputs[1:]:
            if event not in self._static:
                self._write_rule(f"{name}_{event}", self.elements[event], negated(holds))


def _pairs(gate: Element) -> Iterator[tuple[str, str]]:
    """Of inputs of which the first must not fail after the second."""
    return (
        pairwise(gate.inputs) if gate.kind == "pand" else ((gate.inputs[0], own) for own in gate.inputs[1:])
    )
