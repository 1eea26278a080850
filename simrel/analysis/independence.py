"""Which parts of a system act on each other."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from scipy import sparse
from scipy.sparse import csgraph

from simrel.analysis.declarations import declared, names_read
from simrel.model.expressions.arithmetic import substituted
from simrel.model.expressions.terms import ONE, SYSTEM, Entries, Expr, Subject
from simrel.model.system import RECORDS, ResolvedSystem


@dataclass(frozen=True, eq=False)
class Subsystem:
    """A part of a system that nothing else acts on.

    With ``copies`` above 1 it is one component whose units are independent of each other too.
    """

    system: ResolvedSystem
    copies: int

    @property
    def one_copy(self) -> ResolvedSystem:
        if self.copies == 1:
            return self.system
        return replace(self.system, parts=(replace(self.system.parts[0], count=1),), up=ONE)


class Decomposition:
    """The subsystems, in order of declaration. What one of ``joined`` reads is kept in one subsystem."""

    def __init__(self, system: ResolvedSystem, joined: Iterable[Expr] = ()) -> None:
        self.system = system
        self._up = names_read(system.up)
        members = [(field, item) for field in RECORDS for item in getattr(system, field)]
        places = {item.name: n for n, (_, item) in enumerate(members)}
        ties = [[places[name] for name in tie] for tie in (*self._ties(), *map(self._reads, joined))]
        pairs = [(tie[0], other) for tie in ties for other in tie]
        ends = tuple(zip(*pairs, strict=True)) if pairs else ([], [])
        links = sparse.csr_array(([1.0] * len(pairs), ends), shape=(len(members),) * 2, dtype=float)
        labels = csgraph.connected_components(links, directed=False)[1].tolist()
        tied = {first for first, _ in pairs} | {other for _, other in pairs}
        self._labels = {member: labels[n] for member, n in places.items()}
        grouped: dict[int, dict[str, list[Any]]] = defaultdict(lambda: {field: [] for field in RECORDS})
        copies = dict.fromkeys(labels, 1)
        for n, (field, item) in enumerate(members):
            grouped[labels[n]][field].append(item)
            if field == "parts" and n not in tied and not item.start_down:
                copies[labels[n]] = item.count
        deciding = {self._labels[member] for member in self._up}
        self.subsystems = {
            label: Subsystem(
                system.having(own, system.up if deciding == {label} else ONE),
                copies[label],
            )
            for label, own in grouped.items()
        }

    def _reads(self, subject: Subject) -> list[str]:
        return [name for read in names_read(subject) for name in ([read] if read else self._up)]

    def _ties(self) -> Iterator[list[str]]:
        declarations = declared(self.system)
        if declarations.hears_all:
            yield list(declarations.of)
        # All who read the system's state are tied to it at once, which in a large plant saves pairs.
        if readers := [own.name for own in declarations if SYSTEM in own.reads]:
            yield [*readers, *self._up]
        for own in declarations:
            read = [name for subject in own.reads if subject != SYSTEM for name in self._reads(subject)]
            if read or own.writes:
                yield [own.name, *own.writes, *read]

    def home(self, leaf: Expr | Entries) -> Subsystem:
        return self.subsystems[self._labels[names_read(leaf)[0]]]

    def inlined(self, expr: Expr) -> Expr:
        """The expression with the system's condition written out."""
        return substituted(expr, lambda own: self.system.up if own == SYSTEM else own)

    def narrowed(self, read: Iterable[Expr | Entries], up: bool) -> ResolvedSystem:
        """The subsystems that bear on these leaves or, with ``up``, on the system's state."""
        kept = {self._labels[names_read(leaf)[0]] for leaf in read}
        deciding = {self._labels[member] for member in self._up}
        kept |= deciding if up else set()
        names = {name for name, label in self._labels.items() if label in kept}
        found = self.system.keeping(names, self.system.up if deciding <= kept else ONE)
        return found if found.parts else self.system
