"""Transitions and rules lowered to edges, events and actions, with the nodes that guard them."""

from __future__ import annotations

from collections import defaultdict
from itertools import groupby
from typing import TYPE_CHECKING

from simrel.engines.compiled import layout
from simrel.engines.compiled.layout import NONE
from simrel.engines.compiled.programs import Programs
from simrel.engines.compiled.records import Row
from simrel.model.expressions.arithmetic import leaves
from simrel.model.expressions.terms import ONE, SYSTEM, Entries, Level
from simrel.model.system import Action, ComponentSpec, TransitionSpec

if TYPE_CHECKING:
    from simrel.engines.compiled.lowering import Lowering


def kind_of(edge: TransitionSpec) -> int:
    if edge.work.times:
        return layout.TIMED if edge.when == ONE else layout.GUARDED
    return layout.ON_EVENT if edge.on else layout.DATED if edge.calendar else layout.IMMEDIATE


class Transitions:
    """``clocks`` has each unit's clock for each of its transitions, once the clocks have their numbers."""

    def __init__(self, lowering: Lowering) -> None:
        self.lowering, self.rows, self.network = lowering, lowering.rows, lowering.network
        self.programs = Programs(self.rows, self.network, lambda name: lowering.units(name).start)
        self.clocks: dict[int, list[int]] = {}
        self.guards: dict[int, list[int]] = defaultdict(list)
        self._events: dict[Entries, int] = {}
        self._edge_rows: dict[str, dict[int, int]] = {}

    def event(self, entries: Entries) -> int:
        if entries not in self._events:
            self._events[entries] = self.rows.add("happenings")
        return self._events[entries]

    def add_edges(self, part: ComponentSpec, first_state: int) -> dict[int, int]:
        """Add them, sorted by the state that they leave. Returns each one's row."""
        rows, graph = self.rows, part.kind
        states = {state: first_state + n for n, state in enumerate(graph.states)} | {"": NONE}
        leaving, slots = defaultdict(list), defaultdict(list)
        for n, edge in enumerate(graph.edges):
            leaving[edge.source].append(n)
            slots[edge.number].append(n)
        found = self._edge_rows[part.name] = {}
        for state, row in states.items():
            begin = len(rows["edges"])
            timed = [n for n in leaving[state] if graph.edges[n].work.times]
            for n in sorted(leaving[state], key=lambda n: not graph.edges[n].work.times):
                edge = graph.edges[n]
                targets = [states[target] for target in edge.targets]
                plain = len(targets) == 1 and not (edge.odds or edge.name or edge.actions)
                found[n] = rows.add(
                    "edges",
                    slot=n,
                    first_slot=slots[edge.number][0],
                    end_slot=slots[edge.number][-1] + 1,
                    source=row,
                    target=targets[0] if plain else NONE,
                    alone=bool(state) and timed == [n] and all(own.kind == "set" for own in edge.actions),
                    ways=len(targets),
                    outcomes=self.lowering.outcomes(edge.chances, targets)["outcomes"],
                    kind=kind_of(edge),
                    **self._rule(edge),
                )
            if state:
                rows["states"][row].update(
                    edges=begin, edges_end=len(rows["edges"]), timed_end=begin + len(timed)
                )
            else:
                rows["parts"][-1].update(always=begin, always_end=len(rows["edges"]))
        return found

    def _rule(self, edge: TransitionSpec) -> Row:
        if edge.simple:
            return {}
        row: Row = {"pick": edge.pick or 2**31 - 1, "reads_system": SYSTEM in leaves(edge.when)}
        if edge.when != ONE:
            on_demand = edge.on or edge.calendar
            row["when"] = self.programs.add(edge.when) if on_demand else self.network.node(edge.when)
        if edge.priority is not None:
            row["priority_node"] = self.network.node(edge.priority)
        if edge.name:
            row["event"] = self.event(Entries(edge.name))
        if edge.odds:
            row["odds"] = self.rows.listing("all", [self.network.node(chance) for chance in edge.odds])["all"]
        return row | self.rows.extend("actions", [self._action(action, edge) for action in edge.actions])

    def _action(self, action: Action, edge: TransitionSpec) -> Row:
        row: Row = {
            "kind": layout.END_STOP if action.kind == "resume" else getattr(layout, action.kind.upper())
        }
        if action.value is not None:
            row["program"] = self.programs.add(action.value, edge.draws)
        if action.kind == "set":
            return row | {"node": self.network.node(Level("variable", action.targets[0]))}
        return row | self.rows.listing(
            "units", [u for name in action.targets for u in self.lowering.units(name)]
        )

    def wire(self) -> None:
        """Once the clocks have their numbers: say who listens to each event, and what each node guards."""
        rows, lowering = self.rows, self.lowering
        listeners, watchers, declarations, order = defaultdict(list), [], {}, 0  # type: ignore[var-annotated]
        in_order = lowering.system.transitions_in_order() if lowering.plan.has_rules else []
        for declaration, group in groupby(
            in_order, lambda pair: (pair[0].family or pair[0].name, pair[0].kind.edges[pair[1]].number)
        ):
            declarations[declaration] = len(declarations)
            units = [(u, n, own) for own, n in group for u in lowering.units(own.name)]
            for u, n, part in sorted(units, key=lambda unit: unit[:2]):
                c, edge, row = (
                    self.clocks[u][n],
                    part.kind.edges[n],
                    rows["edges"][self._edge_rows[part.name][n]],
                )
                rows["clocks"][c]["order"], row["declaration"], order = (
                    order,
                    declarations[declaration],
                    order + 1,
                )
                for entries in edge.on:
                    listeners[self.event(entries)].append(c)
                if "when" in row and row["kind"] <= layout.IMMEDIATE:
                    self.guards[row["when"]].append(c)
                    watchers += [c] * (row["reads_system"] and edge.immediate)
        for entries, e in self._events.items():
            rows["happenings"][e].update(rows.listing("listeners", listeners[e]))
            if entries.state:
                lowering.state_rows[entries.part, entries.state]["event"] = e
        for row, key in [
            *((queue, "priority_node") for queue in rows["queues"]),
            *((crew, "size_node") for crew in rows["crews"]),
        ]:
            if key in row:
                self.guards[row[key]].append(-1 - row["pool"])
        for node, guarded in self.guards.items():
            immediate = all(
                c >= 0 and rows["edges"][rows["clocks"][c]["edge"]]["kind"] == layout.IMMEDIATE
                for c in guarded
            )
            alerts = layout.WHEN_TRUE if immediate else layout.ON_CHANGE
            rows["nodes"][node].update(rows.listing("guards", guarded), alerts=alerts)
        rows.header.update(rows.listing("watchers", watchers))
