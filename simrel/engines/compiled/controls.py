"""Control variates, lowered to rows."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

from simrel.analysis.controls import KNOTS, Controls
from simrel.engines.compiled import layout

if TYPE_CHECKING:
    from simrel.engines.compiled.lowering import Lowering


def lower_controls(lowering: Lowering, controls: Controls) -> None:
    rows = lowering.rows
    rows.extend("controls", ({} for _ in range(controls.columns + 1)))
    for own in controls.laws:
        row = (own._asdict() if own else {"column": layout.NONE}) | {"limited": layout.NONE}
        if own and own.limited:
            first, _ = rows.extend("limited_means", ({"value": mean} for mean in own.limited)).values()
            row.update(limited=first, knots=len(KNOTS), spacing=KNOTS[1] * own.stay)
        rows.add("law_controls", **row)
    clocks = defaultdict(list)
    for c, clock in enumerate(rows["clocks"]):
        stream = clock.get("stream", layout.NONE)
        law = layout.NONE if stream == layout.NONE else rows["streams"][stream]["law"]
        own = None if law == layout.NONE else controls.laws[law]
        rows.add("watches", law=law if own and own.hazard else layout.NONE, conjunct=layout.NONE)
        if clock["action"] not in (layout.VACATION, layout.LEAD_TIME, layout.SHOCK):
            clocks[clock["owner"]].append(c)
    for k, conjunct in enumerate(controls.conjuncts):
        members = []
        for u in (lowering.units(name)[n] for name, n in conjunct.units):
            watched = [c for c in clocks[u] if rows["watches"][c]["law"] != layout.NONE]
            # A window must not depend on when a watched clock will run out.
            others = [c for c in clocks[u] if c not in watched]
            members.append({"unit": u, **rows.listing("watched", watched), **rows.listing("others", others)})
            for c in clocks[u]:
                rows["watches"][c]["conjunct"] = k
        exposures = (dict(zip(("failed", "units", "holds"), own, strict=True)) for own in conjunct.exposures)
        rows.add("conjuncts", **rows.extend("members", members), **rows.extend("exposures", exposures))
    rows.header.update(n_conjuncts=len(controls.conjuncts), queued_conjunct=layout.NONE)
