"""Which parts of a system act on each other."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from scipy import sparse
from scipy.sparse import csgraph

from simrel.model.expressions.arithmetic import leaves, substituted
from simrel.model.expressions.terms import ONE, SYSTEM, Entries, Expr, InState, Level
from simrel.model.system import ComponentSpec, Graph, Plain, ResolvedSystem, works

Member = tuple[str, str]  # a field of System, and a name in it
_FIELDS = ("parts", "crews", "groups", "shelves", "shocks")
_FIELD_OF_LEVEL = {"serving": "groups", "busy": "crews", "away": "crews", "stock": "shelves"}


@dataclass(frozen=True, eq=False)
class Subsystem:
    """With ``copies`` above 1 it is one component whose units are independent of each other too."""

    system: ResolvedSystem
    copies: int

    @property
    def one_copy(self) -> ResolvedSystem:
        if self.copies == 1:
            return self.system
        return replace(self.system, parts=(replace(self.system.parts[0], count=1),), up=ONE)


def _member(leaf: Expr | Entries) -> Member:
    if isinstance(leaf, InState | Entries):
        return "parts", leaf.part
    assert isinstance(leaf, Level)
    return _FIELD_OF_LEVEL[leaf.kind], leaf.name


def _wears(part: ComponentSpec) -> bool:
    return not isinstance(part.kind, Graph) or any(edge.wear for edge in part.kind.edges)


class Decomposition:
    """The subsystems, in order of declaration. What one of ``joined`` reads is kept in one subsystem."""

    def __init__(self, system: ResolvedSystem, joined: Iterable[Expr] = ()) -> None:
        self.system = system
        self._up = [_member(leaf) for leaf in leaves(system.up)]
        members = [(field, item) for field in _FIELDS for item in getattr(system, field)]
        places = {(field, item.name): n for n, (field, item) in enumerate(members)}
        ties = [[places[member] for member in tie] for tie in (*self._ties(), *map(self._reads, joined))]
        pairs = [(tie[0], other) for tie in ties for other in tie]
        ends = tuple(zip(*pairs, strict=True)) if pairs else ([], [])
        links = sparse.csr_array(([1.0] * len(pairs), ends), shape=(len(members),) * 2, dtype=float)
        labels = csgraph.connected_components(links, directed=False)[1].tolist()
        tied = {first for first, _ in pairs} | {other for _, other in pairs}
        self._labels = {member: labels[n] for member, n in places.items()}
        grouped: dict[int, dict[str, list[Any]]] = defaultdict(lambda: {field: [] for field in _FIELDS})
        copies = dict.fromkeys(labels, 1)
        for n, (field, item) in enumerate(members):
            grouped[labels[n]][field].append(item)
            if field == "parts" and n not in tied and not item.start_down:
                copies[labels[n]] = item.count
        deciding = {self._labels[member] for member in self._up}
        self.subsystems = {
            label: Subsystem(
                ResolvedSystem(
                    up=system.up if deciding == {label} else ONE, **{f: tuple(v) for f, v in own.items()}
                ),
                copies[label],
            )
            for label, own in grouped.items()
        }

    def _reads(self, expr: Expr) -> list[Member]:
        return [
            member for leaf in leaves(expr) for member in (self._up if leaf == SYSTEM else [_member(leaf)])
        ]

    def _ties(self) -> Iterator[list[Member]]:
        system = self.system
        resting = [("parts", part.name) for part in system.parts if part.when_down != "run" and _wears(part)]
        if resting:
            yield [*resting, *self._up]
        for part in system.parts:
            needs = [("crews", crew) for _, work in works(part) for crew in work.crews] + self._reads(
                part.speed
            )
            if isinstance(part.kind, Plain) and part.kind.spare:
                needs.append(("shelves", part.kind.spare))
            if needs:
                yield [("parts", part.name), *needs]
        for crew in system.crews:
            yield [("crews", crew.name), *self._reads(crew.speed), *[("crews", crew.relieves or crew.name)]]
        for group in system.groups:
            yield [
                ("groups", group.name),
                *(("parts", name) for name in (*group.parts, group.switch) if name),
            ]
        for shock in system.shocks:
            yield [("shocks", shock.name), *(("parts", name) for name in shock.hits)]

    def home(self, leaf: Expr | Entries) -> Subsystem:
        return self.subsystems[self._labels[_member(leaf)]]

    def inlined(self, expr: Expr) -> Expr:
        """The expression with the system's condition written out."""
        return (
            self.system.up
            if expr == SYSTEM
            else substituted(expr, lambda e: self.system.up if e == SYSTEM else e)
        )

    def narrowed(self, read: Iterable[Expr | Entries], up: bool) -> ResolvedSystem:
        """The subsystems that bear on these leaves or, with ``up``, on the system's state."""
        kept = {self._labels[_member(leaf)] for leaf in read}
        deciding = {self._labels[member] for member in self._up}
        kept |= deciding if up else set()
        own = {
            f: tuple(x for x in getattr(self.system, f) if self._labels[f, x.name] in kept) for f in _FIELDS
        }
        return (
            ResolvedSystem(up=self.system.up if deciding <= kept else ONE, **own)
            if own["parts"]
            else self.system
        )
