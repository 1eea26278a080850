"""Every unit's importance in a large structure, which the compiled engine splits into terms."""

import numpy as np
import pytest

import simrel
from simrel.engines.compiled.factoring import Factoring
from simrel.engines.interface import Batch, prepare
from simrel.engines.plan import Plan, Probe
from simrel.model.expressions.arithmetic import leaves
from simrel.model.resolve import resolve

UNITS = [f"u{n}" for n in range(54)]
A, B, C = UNITS[:18], UNITS[18:36], UNITS[36:]
TRIPLES = [", ".join(UNITS[n : n + 3]) for n in range(0, 54, 3)]
STRUCTURES = {
    "series": " and ".join(UNITS),
    "k out of n": f"at_least(52, {', '.join(UNITS)})",
    "groups in series": " and ".join(f"at_least(2, {own})" for own in TRIPLES),
    "k out of n groups": "at_least(17, {})".format(", ".join(f"at_least(3, {own})" for own in TRIPLES)),
    "weights": " + ".join(f"{1 + n % 2 / 2} * {name}" for n, name in enumerate(UNITS)) + " > 65",
    "wide blocks": f"(all({', '.join(A)}) or at_least(17, {', '.join(B)})) and not {' + '.join(C)} < 17",
}


def subjects_of(up):
    unit = {"life": "weibull(shape=2, mean=40)", "repair": "exponential(mean=1.5)"}
    resolved = resolve(simrel.Model(components=dict.fromkeys(UNITS, unit), system={"up": up}))
    measures = resolved.measures(["birnbaum(*)", "criticality(*)", "achievement_worth(*)"])
    return resolved.system, list(dict.fromkeys(q.subject for m in measures for q in leaves(m.formula)))


@pytest.mark.parametrize("up", STRUCTURES.values(), ids=STRUCTURES)
def test_the_terms_add_up_to_what_the_other_engine_reads(up):
    system, subjects = subjects_of(up)
    factoring = Factoring(subjects, set(UNITS))
    assert sum(factoring.terms(subject) is not None for subject in subjects) >= len(UNITS)
    plan = Plan(system, tuple(Probe(how, subject) for subject in subjects for how in ("integral", "value")))
    engines = [prepare(plan, name) for name in ("simpy", "compiled")]
    batch = Batch(1, 0, 1, marks=(0.0, 20.0, 45.0, 70.0))
    ours, theirs = (engine.replicate(batch).values for engine in engines)
    assert np.count_nonzero(ours[0, -1]) > len(UNITS)
    np.testing.assert_allclose(theirs, ours, rtol=1e-9, atol=0)
    histories = [engine.history(1, 0) for engine in engines]
    for until in (30.0, 60.0):
        for history in histories:
            history.advance(until, 10_000)
        np.testing.assert_allclose(*(history.take()[0] for history in histories), rtol=1e-9, atol=0)
