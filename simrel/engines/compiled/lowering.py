"""A plan lowered to rows: numbered units, clocks, streams, queues and nodes."""

from __future__ import annotations

from collections import Counter, defaultdict
from itertools import accumulate
from typing import Any

from simrel.analysis.declarations import TIME
from simrel.engines import streams
from simrel.engines.compiled import layout
from simrel.engines.compiled.controls import lower_controls
from simrel.engines.compiled.layout import NONE
from simrel.engines.compiled.network import Atom, Network
from simrel.engines.compiled.probes import lower_probes
from simrel.engines.compiled.records import RecordBuilder, Row
from simrel.engines.compiled.staffing import Staffing
from simrel.engines.compiled.transitions import Transitions
from simrel.engines.plan import Plan
from simrel.model.expressions.arithmetic import leaves
from simrel.model.expressions.laws import StateLaw
from simrel.model.expressions.terms import (
    ONE,
    SYSTEM,
    UNFAILED,
    Counted,
    Expr,
    Level,
)
from simrel.model.system import PLAIN_STATES, ComponentSpec, Graph, ImperfectRepair, Plain, Work

RESTORING, PLANNED, FAILING = range(3)


class Lowering:
    """Fills ``rows``. ``labels`` gives each clock's owner, the owner's index and the purpose."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.system = plan, plan.system
        system = plan.system
        self.rows = RecordBuilder()
        self.law_of = {(timing.owner, timing.purpose): n for n, timing in enumerate(plan.timings)}
        self.part_of = {part.name: n for n, part in enumerate(system.actors)}
        self.cause_of = {cause.name: n for n, cause in enumerate((*system.parts, *system.shocks))}  # type: ignore[attr-defined]
        actions = (action for rule in system.rules for edge in rule.kind.edges for action in edge.actions)
        self.shut_down = {name for action in actions if action.kind == "stop" for name in action.targets}
        self.group_of = {name: g for g, group in enumerate(system.groups) for name in group.parts}
        self.shelf_of = {shelf.name: n for n, shelf in enumerate(system.shelves)}
        self.first_unit = [0, *accumulate(part.count for part in system.actors)]
        self.network = Network(
            system, self.rows, {p.name: self._first_state(p) for p in system.parts}, plan.has_rules
        )
        self.staffing = Staffing(system, self.rows, self.network.node)
        self.transitions = Transitions(self)
        self.aged = {
            leaf.name
            for own in plan.declared
            if TIME in own.remembers
            for x in own.reads
            if not isinstance(x, Counted)
            for leaf in leaves(x)
            if isinstance(leaf, Level) and leaf.kind == "age"
        }
        self.followers: dict[int, list[int]] = defaultdict(list)
        self.state_rows: dict[Atom, Row] = {}
        # Clocks by class, each with its label and the place that is to hold its number.
        self._clocks: list[list[tuple[Row, tuple[str, int, str], Any, Any]]] = [[], [], []]
        self.leaves = 0
        self.labels: list[tuple[str, int, str]] = []

        self.rows.header["up_node"] = self.network.node(system.up)
        self.rows["causes"].extend({} for _ in self.cause_of)
        for part in system.actors:
            self._part(part)
        self._others()
        self._number_clocks()
        self._groups()
        self._pace()
        self.transitions.wire()
        lower_probes(self, plan.probes)
        self._wire()
        if plan.controls:
            lower_controls(self, plan.controls)

    def _first_state(self, part: ComponentSpec) -> str:
        return "standby" if part.kind.life and part.name in self.group_of else part.kind.start

    def units(self, name: str) -> range:
        p = self.part_of[name]
        return range(self.first_unit[p], self.first_unit[p + 1])

    def _stream(self, owner: str, purpose: str, index: int) -> int:
        law = self.law_of.get((owner, purpose), NONE)
        return self.rows.add("streams", salt=streams.salt(owner, purpose, index), law=law)

    def _clock(self, rank: int, label: tuple[str, int, str], holder: Any, key: Any, **row: Any) -> None:
        if "leaf" not in row:
            row["leaf"] = self._new_leaves(1)
        self._clocks[rank].append(({"place": layout.OFF, **row}, label, holder, key))

    def _new_leaves(self, count: int) -> int:
        """Clocks that never run together share a leaf, and a unit's leaves lie side by side."""
        self.leaves += count
        return self.leaves - count

    def outcomes(self, chances: tuple[float, ...], states: list[int]) -> Row:
        rows = zip(chances, accumulate(chances), states, strict=True)
        return self.rows.extend("outcomes", ({"chance": p, "cumulative": c, "state": s} for p, c, s in rows))

    def _yes_or_no(self, chance: float) -> int:
        return int(self.outcomes((chance, 1.0 - chance), [0, 0])["outcomes"])

    def _speed_node(self, speed: Expr) -> int:
        return NONE if speed == ONE else self.network.node(speed)

    def _part(self, part: ComponentSpec) -> None:
        kind, rows = part.kind, self.rows
        first = len(rows["states"])
        row: Row = {
            "first_state": first,
            "start_down": part.start_down,
            "units": self.units(part.name).start,
            "dormancy": part.dormancy,
            "speed_node": self._speed_node(part.speed),
            "stands_by_apart": part.stands_by_apart,
            "group": self.group_of.get(part.name, NONE),
            "rests_when_down": part.when_down == "standby" and not _pauses(part),
            "repair_factor": 1.0,
            "renew_age": -1.0,
            "is_rule": part.name not in self.cause_of,
        }
        p = rows.add("parts", **row)
        for state in part.states:
            stopped = isinstance(kind, Plain) and state == PLAIN_STATES[layout.MAINTENANCE]
            s = rows.add("states", up=state in part.up_states, stopped=stopped)
            self.state_rows[part.name, state] = rows["states"][s]
        if isinstance(kind, Graph):
            edge_rows = self.transitions.add_edges(part, first)
            failed = first + kind.states.index(kind.failed) if kind.failed else NONE
            rows["parts"][p].update(graph=True, failed_state=failed)
        else:
            rows["parts"][p].update(self._plain_fields(kind))
            rows["parts"][p]["elaborate"] |= part.name in self.aged
        for index in range(part.count):
            u = rows.add("units", part=p, state=first + part.states.index(self._first_state(part)))
            if isinstance(kind, Graph):
                self._graph_clocks(part, kind, u, index, edge_rows)
            else:
                self._plain_clocks(part, kind, u, index)
            if part.name in self.group_of:
                self._changeover_clock(part, u, index)

    def _plain_fields(self, kind: Plain) -> Row:
        repair = kind.after_repair or ImperfectRepair()
        row: Row = {
            "imperfect": kind.after_repair is not None,
            "kijima": repair.kijima,
            "q": repair.q,
            "start_age": kind.start_age,
            "life_factor": repair.life_factor,
            "repair_factor": repair.repair_factor,
            "replace_at": kind.replace_at or 0,
            "shelf": self.shelf_of[kind.spare] if kind.spare else NONE,
            "elaborate": kind != Plain(kind.life, kind.repair, standby_life=kind.standby_life),
        }
        if kind.tests:
            row.update(
                test_first=kind.tests.first,
                test_every=kind.tests.every,
                detection=self._yes_or_no(kind.tests.detection),
            )
        if kind.failed_chance is not None:
            row["failed_chance"] = self._yes_or_no(kind.failed_chance)
        if kind.preventive and kind.preventive.spare:
            row["preventive_shelf"] = self.shelf_of[kind.preventive.spare]
        if kind.preventive and kind.preventive.age is not None:
            row["renew_age"] = kind.preventive.age
        elif kind.preventive:
            row.update(renew_first=kind.preventive.first, renew_every=kind.preventive.every)
        return row

    def _job(self, part: ComponentSpec, index: int, purpose: str, work: Work) -> Row:
        """The fields of a clock for this work."""
        first, *_ = [self._stream(part.name, name, index) for name in work.purposes(purpose)] or [NONE]
        return {"stream": first, **self.staffing.job_fields(part, purpose, work)}

    def _wear(self, part: ComponentSpec, pace: int = layout.WEAR, *, stands_still: bool = False) -> Row:
        """The fields of a clock that runs with the unit's wear. Most need never change speed."""
        kind = part.kind
        varies = (
            stands_still
            or pace != layout.WEAR
            or part.speed != ONE
            or part.name in self.group_of
            or part.name in self.shut_down
            or (part.when_down == "standby" and not _pauses(part))
            or (kind.tests is not None and kind.tests.duration is not None)
        )
        tree = layout.UPTIME if _pauses(part) else layout.REAL
        return {"pace": pace if varies else layout.STEADY, "tree": tree}

    def _plain_clocks(self, part: ComponentSpec, kind: Plain, u: int, index: int) -> None:
        unit, leaf = self.rows["units"][u], self._new_leaves(1)

        def add(rank: int, purpose: str, **row: Any) -> None:
            if purpose in ("life", "delay", "repair", "replacement"):
                row["leaf"] = leaf
            key = purpose.replace(" ", "_")
            if (part.name, purpose) in self.law_of and "stream" not in row:
                row["stream"] = self._stream(part.name, purpose, index)
            action = getattr(layout, key.upper())
            self._clock(rank, (part.name, index, purpose), unit, key, owner=u, action=action, **row)

        if kind.failed_chance or (kind.tests and kind.tests.detection < 1):
            unit["chance_stream"] = self._stream(
                part.name, "detection" if kind.tests else "failed_chance", index
            )
        if kind.delay is not None:
            add(RESTORING, "delay")
        renewal = kind.preventive.work if kind.preventive else None
        for purpose, work in (
            ("repair", kind.repair),
            ("replacement", kind.replacement),
            ("preventive", renewal),
        ):
            if work:
                scaled = purpose == "repair" and self.rows["parts"][-1]["repair_factor"] != 1.0
                add(RESTORING, purpose, scaled=scaled, **self._job(part, index, purpose, work))
        if kind.preventive:
            by_age = kind.preventive.age is not None
            add(PLANNED, "preventive due", **(self._wear(part, stands_still=True) if by_age else {}))
        if kind.tests:
            add(PLANNED, "test due")
            if kind.tests.duration is not None:
                add(RESTORING, "test")
        add(FAILING, "life", **self._wear(part))
        if kind.standby_life is not None:
            add(FAILING, "standby_life", **self._wear(part, layout.STANDBY_WEAR))

    def _graph_clocks(
        self, part: ComponentSpec, graph: Graph, u: int, index: int, edge_rows: dict[int, int]
    ) -> None:
        numbers = self.transitions.clocks[u] = [NONE] * len(graph.edges)
        # Those that run in every state have leaves of their own, before those that the states share.
        timed = Counter(edge.source for edge in graph.edges if edge.work.times or edge.calendar)
        always = timed.pop("", 0)
        leaf = self._new_leaves(always + max(timed.values(), default=0))
        taken = Counter(dict.fromkeys(timed, always))
        for n, edge in enumerate(graph.edges):
            purpose = f"transition {n + 1}"
            row = self._job(part, index, purpose, edge.work) | (self._wear(part) if edge.wear else {})
            if len(edge.targets) > 1:
                row["target_stream"] = self._stream(part.name, f"target of {purpose}", index)
            row["draws"] = len(self.rows["streams"])
            for k in range(len(edge.draws)):
                self._stream(part.name, f"draw {k} of {purpose}", index)
            row.update(owner=u, action=layout.TRANSITION, edge=edge_rows[n], leaf=leaf + taken[edge.source])
            taken[edge.source] += bool(edge.work.times)
            rank = (
                PLANNED if part.name not in self.cause_of else FAILING if graph.may_fail(edge) else RESTORING
            )
            if edge.calendar:  # its dates are kept as those of tests are
                row["action"] = layout.DATE
                self.rows["parts"][-1].update(test_first=edge.calendar[0], test_every=edge.calendar[1])
            if steps := edge.steps:
                dates = ({"time": t, "value": v} for t, v in zip(steps.times, steps.values, strict=True))
                first, end = self.rows.extend("dates", dates).values()
                variable = self.network.node(Level("variable", steps.variable))
                self.rows["parts"][-1].update(
                    steps=first, steps_end=end, variable=variable, test_every=steps.period
                )
            self._clock(rank, (part.name, index, purpose), numbers, n, **row)

    def _changeover_clock(self, part: ComponentSpec, u: int, index: int) -> None:
        unit = self.rows["units"][u]
        group = self.system.groups[self.group_of[part.name]]
        if 0.0 < group.switch_success < 1.0:
            unit["switch_stream"] = self._stream(part.name, "switch_success", index)
        if group.switch_time is not None:
            label = (part.name, index, "switch_time")
            row = {
                "owner": u,
                "action": layout.SWITCH_TIME,
                "stream": self._stream(part.name, label[2], index),
            }
            self._clock(RESTORING, label, unit, "switch_time", **row)

    def _others(self) -> None:
        """The clocks of repairmen, spares and shocks. Those of shocks come last of all."""
        rows, system = self.rows, self.system
        for crew, row in zip(system.crews, rows["crews"], strict=True):
            row["speed_node"] = self._speed_node(crew.speed)
            for index, m in enumerate(range(row["men"], row["men_end"]) if crew.vacation is not None else ()):
                clock = {
                    "owner": m,
                    "action": layout.VACATION,
                    "stream": self._stream(crew.name, "vacation", index),
                }
                self._clock(RESTORING, (crew.name, index, "vacation"), rows["men"][m], "vacation", **clock)
        for shelf in system.shelves:
            at, quantity = shelf.reorder or (0, 0)
            s = rows.add(
                "shelves",
                stock=shelf.stock,
                full=shelf.stock,
                position=shelf.stock,
                reorder_at=at,
                quantity=quantity,
            )
            if shelf.lead_time is not None:
                # Each order stands for a gap on the shelf or a unit that waits.
                users = [p for p in system.parts if shelf.name in self.plan.declared.of[p.name].shares]
                waiting = sum(part.count for part in users)
                orders = max(0, at + waiting) // quantity + 2 if quantity else shelf.stock + waiting
                first = len(self._clocks[RESTORING])
                rows["shelves"][s].update(orders=first, orders_end=first + orders)
                clock = {
                    "owner": s,
                    "action": layout.LEAD_TIME,
                    "stream": self._stream(shelf.name, "lead_time", 0),
                }
                for _ in range(orders):
                    self._clock(RESTORING, (shelf.name, 0, "lead_time"), {}, None, **clock)
        for shock in system.shocks:
            doubtful = 0.0 < shock.probability < 1.0
            hits = []
            for name in sorted(set(shock.hits), key=self.part_of.__getitem__) if shock.probability else ():
                for index, u in enumerate(self.units(name)):
                    hits += [u, self._stream(name, f"hit by {shock.name}", index) if doubtful else NONE]
            row = {"cause": self.cause_of[shock.name], "outcomes": self._yes_or_no(shock.probability)}
            s = rows.add("shocks", doubtful=doubtful, **row, **rows.listing("hits", hits))
            clock = {"owner": s, "action": layout.SHOCK, "stream": self._stream(shock.name, "after", 0)}
            self._clock(FAILING, (shock.name, 0, "after"), {}, None, **clock)

    def _number_clocks(self) -> None:
        alike: dict[tuple[str, str], int] = {}
        for clocks in self._clocks:
            for row, label, holder, key in clocks:
                row["alike"] = alike.setdefault(label[::2], len(alike))
                holder[key] = len(self.labels)
                self.rows["clocks"].append(row)
                self.labels.append(label)
        self.rows.header["n_restoring"] = len(self._clocks[RESTORING])
        for u, numbers in self.transitions.clocks.items():
            self.rows["units"][u]["transitions"] = self.rows.listing("all", numbers)["all"]
            if self.rows["clocks"][numbers[0]]["action"] == layout.DATE:
                self.rows["units"][u]["test_due"] = numbers[0]

    def _groups(self) -> None:
        rows = self.rows
        concerns: dict[str, set[int]] = defaultdict(set)
        for g, group in enumerate(self.system.groups):
            rows.add(
                "groups",
                active=group.active,
                switch_back=group.switch_back,
                direct=group.direct_return,
                switch=self.units(group.switch).start if group.switch else NONE,
                doubtful=0.0 < group.switch_success < 1.0,
                refuses=group.switch_success == 0.0,
                outcomes=self._yes_or_no(group.switch_success),
                **rows.listing("members", (u for name in group.parts for u in self.units(name))),
            )
            for preference, name in zip(self.system.preferences(group), group.parts, strict=True):
                rows["parts"][self.part_of[name]]["preference"] = preference
            for name in (*group.parts, *([group.switch] if group.switch else ())):
                concerns[name].add(g)
        for name, groups in concerns.items():
            rows["parts"][self.part_of[name]].update(rows.listing("groups", sorted(groups)))

    def _pace(self) -> None:
        """Say which clocks look at their speed when a unit moves or a node changes."""
        rows = self.rows
        reading = defaultdict(list)
        for timing in self.plan.timings:
            if isinstance(timing.law, StateLaw):
                reading[timing.owner, timing.work].append(timing.law)
        for c, clock in enumerate(rows["clocks"] if reading else ()):
            for law in reading.get(self.labels[c][::2], ()):
                clock["scaled"] = clock.get("scaled") or law.factor != ONE
                if law.speed != ONE:
                    clock["pace"] = clock.get("pace") or layout.LAW_SPEED
                    self.followers[self.network.node(law.speed)].append(c)
                self.network.node(law.factor)
        wear = defaultdict(list)
        for c, clock in enumerate(rows["clocks"]):
            if clock.get("pace") in (layout.WEAR, layout.STANDBY_WEAR):
                wear[clock["owner"]].append(c)
        for u, clocks in wear.items():
            unit = rows["units"][u]
            unit.update(rows.listing("wear", clocks))
            part = rows["parts"][unit["part"]]
            if part["speed_node"] != NONE:
                self.followers[part["speed_node"]] += clocks
            if part["rests_when_down"]:
                self.followers[self.network.node(SYSTEM)] += clocks
        for crew in rows["crews"]:
            if crew["speed_node"] != NONE:
                self.followers[crew["speed_node"]] += [-1 - m for m in range(crew["men"], crew["men_end"])]

    def _wire(self) -> None:
        """Connect the nodes to what feeds them and what follows them."""
        rows, system, levels = self.rows, self.system, self.network.levels
        for source, links in self.network.links.items():
            row = rows["nodes"][source] if isinstance(source, int) else self.state_rows[source]
            row.update(rows.extend("links", ({"node": node, "weight": weight} for node, weight in links)))
        for node, followers in self.followers.items():
            rows["nodes"][node].update(rows.listing("followers", followers), watched=True)
        rows.header["unfailed_node"] = levels.get(UNFAILED, NONE)
        for crew, row in zip(system.crews, rows["crews"], strict=True):
            row["busy_node"] = levels.get(Level("busy", crew.name), NONE)
            row["waiting_node"] = levels.get(Level("waiting", crew.name), NONE)
            row["away_node"] = levels.get(Level("away", crew.name), NONE)
        for queue in rows["queues"]:
            queue["counted"] = any(
                rows["crews"][k]["waiting_node"] != NONE
                for k in rows.lists[queue["crews"] : queue["crews_end"]]
            )
        for group, row in zip(system.groups, rows["groups"], strict=True):
            row["serving_node"] = levels.get(Level("serving", group.name), NONE)
        for shelf, row in zip(system.shelves, rows["shelves"], strict=True):
            row["stock_node"] = levels.get(Level("stock", shelf.name), NONE)
        for level, node in levels.items():
            if level.kind == "down_by":
                rows["causes"][self.cause_of[level.name]]["down_node"] = node


def _pauses(part: ComponentSpec) -> bool:
    """Whether all its wear stops while the system is down, as in cold standby."""
    warm = part.dormancy or part.kind.standby_life is not None
    return part.when_down == "pause" or (part.when_down == "standby" and not warm)
