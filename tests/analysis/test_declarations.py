"""Every field has a role, and a rule that has none is left to plain simulation."""

import dataclasses

import pytest

from simrel import Model
from simrel.analysis.declarations import ROLES, declared
from simrel.analysis.deterministic_prefix import deterministic_prefix
from simrel.analysis.independence import Decomposition
from simrel.analysis.static import StaticAnalysis
from simrel.baselines.outcome import Declined, Solved
from simrel.baselines.solver import solve
from simrel.model import system as records
from simrel.model.expressions.terms import DOWN, MTTFF, InState, Measure, Quantity
from simrel.model.resolve import resolve
from simrel.simulation.runs import run
from simrel.simulation.settings import Settings

RECORDS = [
    kind
    for kind in vars(records).values()
    if dataclasses.is_dataclass(kind) and kind.__module__ == records.__name__
]
DOWN_SHARE = Quantity("long_run", DOWN)


@pytest.mark.parametrize("kind", RECORDS)
def test_every_field_is_classified(kind):
    assert set(ROLES[kind]) == {field.name for field in dataclasses.fields(kind)}


def resolved(life="exponential(mean=50)", repair="exponential(mean=1)"):
    unit = {"life": life, "repair": repair}
    return resolve(Model(components={"a": unit, "b": unit}, system={"up": "a or b"})).system


def with_gremlins(record, chance):
    """The record with one more field, as if someone had added a rule and declared nothing."""
    kind = dataclasses.make_dataclass(
        "Haunted", [("gremlins", float, 0.0)], bases=(type(record),), frozen=True
    )
    return kind(**{f.name: getattr(record, f.name) for f in dataclasses.fields(record)}, gremlins=chance)


def first_part(system, part):
    return dataclasses.replace(system, parts=(part, *system.parts[1:]))


@pytest.fixture(
    params=[
        with_gremlins,
        lambda s, chance: first_part(s, with_gremlins(s.parts[0], chance)),
        lambda s, chance: first_part(
            s, dataclasses.replace(s.parts[0], kind=with_gremlins(s.parts[0].kind, chance))
        ),
    ],
    ids=["of the system", "of a component", "of its kind"],
)
def haunted(request):
    return request.param


def test_baselines_decline_a_made_up_rule(haunted):
    asked = [DOWN_SHARE, MTTFF, Quantity("at", DOWN, 3.0)]
    assert all(isinstance(answer, Solved) for answer in solve(haunted(resolved(), 0.0), asked).values())
    for answer in solve(haunted(resolved(), 0.1), asked).values():
        assert isinstance(answer, Declined) and "`gremlins`" in answer.reason


@pytest.mark.parametrize("chance", [0.0, 0.1])
def test_nothing_is_proved_of_a_made_up_rule(haunted, chance):
    known = not chance
    everlasting, clockwork = (
        haunted(resolved(life, "fixed(1)"), chance) for life in ("exponential(rate=0)", "fixed(5)")
    )
    assert bool(StaticAnalysis(everlasting).proven(DOWN_SHARE)) == known
    assert (StaticAnalysis(everlasting).ever.range(DOWN) == (0, 0)) == known
    assert declared(clockwork).deterministic == declared(clockwork).may_regenerate == known
    assert deterministic_prefix(StaticAnalysis(clockwork), None).covers(0.0) == known
    assert len(Decomposition(clockwork).subsystems) == (2 if known else 1)
    assert ("a" not in StaticAnalysis(clockwork).relevant([InState("b", frozenset({"failed"}))])) == known


def test_a_made_up_rule_is_simulated_plainly(haunted):
    def method(chance):
        settings = Settings(seed=1, precision=0.2, method="rare", budget=10**7)
        return (
            run(haunted(resolved(), chance), [Measure("down", DOWN_SHARE)], settings).estimates["down"].method
        )

    assert method(0.0).startswith("splitting (RESTART)") and "regeneration cycles" in method(0.0)
    assert "splitting stepped aside: nothing is declared" in method(0.1) and "cycles" not in method(0.1)
