"""The numbers to tally, lowered to nodes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from simrel.engines.compiled import layout
from simrel.engines.compiled.factoring import MANY, ZERO, Factoring, Term
from simrel.engines.compiled.records import Row
from simrel.engines.plan import Probe
from simrel.model.expressions.terms import ONE, Counted, Entries, Failures, Outages, Rises, Subject

if TYPE_CHECKING:
    from simrel.engines.compiled.lowering import Lowering

MOST_PROMPT_NODES = 60  # that only probes read. More are worked out once, at the end of an event


def lower_probes(lowering: Lowering, probes: Sequence[Probe]) -> None:
    """Add a row for each, after all other nodes."""
    rows, terms = lowering.rows, dict[Subject, list[int]]()
    subjects = list(dict.fromkeys(p.subject for p in probes if not isinstance(p.subject, Counted)))
    if len(subjects) > MANY:
        factoring = Factoring(subjects, {part.name for part in lowering.system.parts if part.count == 1})
        for subject in subjects:
            if (found := factoring.terms(subject)) is not None:
                terms[subject] = [lowering.network.term(*term) for term in found or [Term(ZERO, ONE)]]
    first = len(rows["nodes"])
    for probe in probes:
        nodes = terms.get(probe.subject) or [_node(lowering, probe.subject)]
        rows.add("probes", **rows.listing("terms", nodes), how=getattr(layout, probe.how.upper()))
    many = len(rows["nodes"]) - first > MOST_PROMPT_NODES
    rows.header["first_deferred"] = first if many else len(rows["nodes"])


def _node(lowering: Lowering, subject: Subject) -> int:
    rows = lowering.rows

    def counter(row: Row, field: str) -> int:
        if field not in row:
            row[field] = rows.add("nodes")
        return int(row[field])

    match subject:
        case Entries(_, ""):
            return counter(rows["happenings"][lowering.transitions.event(subject)], "count_node")
        case Entries(part, state):
            return counter(lowering.state_rows[part, state], "entries_node")
        case Failures(cause):
            if cause is None:
                return counter(rows.header, "tally_failures")
            return counter(rows["causes"][lowering.cause_of[cause]], "failures_node")
        case Outages():
            return counter(rows.header, "tally_outages")
    node = lowering.network.node(subject.condition if isinstance(subject, Rises) else subject)
    rows["nodes"][node].update(watched=True, tallied=True)
    return node
