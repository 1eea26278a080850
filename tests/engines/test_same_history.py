"""One seed gives one history on both engines. They share the plan and the streams, and no rule."""

import pickle
import re
import sys
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import HealthCheck, given, reject, settings
from support.random_models import plan_of, scenario, scenarios
from support.random_plants import plant_scenario

from simrel.engines.compiled import image, prefetching
from simrel.engines.interface import Batch, prepare
from simrel.errors import InputError

ENGINES = ("simpy", "compiled")
EVENTS = 300
UNTIL = 40.0


def close(a, b):
    np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-9)


def compare_moments(engines, family):
    ours, theirs = (list(islice(engine.moments(family, 0, UNTIL), EVENTS)) for engine in engines)
    for n, (one, other) in enumerate(zip(ours, theirs, strict=False)):
        assert replace(one, time=0, variables=()) == replace(other, time=0, variables=()), (
            f"event {n}:\n{one}\n{other}"
        )
        close(one.variables, other.variables)
    close([moment.time for moment in ours], [moment.time for moment in theirs])


def compare_rows(engines, family):
    for batch in (
        Batch(family, 0, 2, marks=(0.0, 1.0, 3.0, 7.5), max_events=EVENTS),
        Batch(family, 2, 2, marks=(0.5, 4.0), stretch=True, max_events=EVENTS),
        Batch(family, 4, 3, marks=(2.0, np.inf), until="failure", max_events=100),
        Batch(family, 7, 3, until="regeneration", max_events=100),
    ):
        ours, theirs = (engine.replicate(batch) for engine in engines)
        assert (list(ours.endings), ours.events) == (list(theirs.endings), theirs.events), batch
        assert list(ours.draws) == list(theirs.draws), batch
        close(ours.values, theirs.values)


def compare_histories(engines, family):
    ours, theirs = (engine.history(family, 11) for engine in engines)
    for until, most in ((2.0, EVENTS), (9.0, 5), (9.0, EVENTS), (12.25, EVENTS)):
        assert ours.advance(until, most) == theirs.advance(until, most)
        assert (ours.events, ours.idle) == (theirs.events, theirs.idle)
        close(ours.time, theirs.time)
        for one, other in zip(ours.take(), theirs.take(), strict=True):
            close(one, other)


def compare(plan, family):
    vars(plan)["loop_limit"] = 2000  # so that rules that never rest are found out soon
    engines = [prepare(plan, name) for name in ENGINES]
    try:
        compare_moments(engines, family)
        compare_rows(engines, family)
        compare_histories(engines, family)
    except InputError as error:  # the SimPy engine goes first, and the other must meet the same fault
        with pytest.raises(InputError, match=re.escape(re.search(r"at time \S+?[,;]", str(error))[0][:12])):
            for part in (compare_moments, compare_rows, compare_histories):
                part(engines[1:] * 2, family)


@settings(
    max_examples=120, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(scenarios())
def test_both_engines_give_one_history_on_random_models(data):
    try:
        plan = plan_of(data)
    except InputError:
        reject()
    compare(plan, family=1)


def valid_plans(seeds):
    for seed in seeds:
        try:
            yield plan_of(scenario(seed))
        except InputError:
            continue


def test_the_random_models_are_mostly_valid_and_fire_every_kind_of_clock():
    plans = list(valid_plans(range(60)))
    assert len(plans) >= 45
    fired = {
        moment.event.rstrip(" 0123456789")
        for plan in plans
        for moment in islice(prepare(plan, "simpy").moments(1, 0, UNTIL), 100)
    }
    assert fired == {
        *("start", "life", "standby_life", "transition", "after"),
        *("delay", "repair", "replacement", "switch_time", "vacation", "lead_time"),
        *("test due", "test", "preventive due", "preventive"),
    }


@pytest.mark.parametrize("name", ENGINES)
def test_pausing_and_pickling_a_history_change_no_bit(name):
    for plan in valid_plans(range(12)):
        engine = prepare(plan, name)
        straight, paused = engine.history(3, 0), pickle.loads(pickle.dumps(engine)).history(3, 0)
        for history in (straight, paused):
            history.advance(2.5, 50)
            history.take()
        straight.advance(20.0, 200)
        for until in (3.0, 3.0, 7.77, 20.0):
            paused.advance(until, straight.events - paused.events)
            paused = pickle.loads(pickle.dumps(paused))
        assert (paused.time, paused.events) == (straight.time, straight.events)
        for one, other in zip(paused.take(), straight.take(), strict=True):
            np.testing.assert_array_equal(one, other)


def test_prefetching_changes_no_history_whatever_the_model_lacks(monkeypatch):
    monkeypatch.setattr(image, "CACHE", 0)
    monkeypatch.setattr(prefetching, "MOST_PARTS", 1)
    plans = list(valid_plans(range(40)))
    for plan in plans:
        compare(plan, 1)
    assert {bool(plan.system.crews) for plan in plans} == {False, True}


def test_both_engines_give_one_history_on_random_plants():
    valid = 0
    for seed in range(30):
        try:
            plan = plan_of(plant_scenario(seed))
        except InputError:
            continue
        compare(plan, family=1)
        valid += 1
    assert valid >= 20


def hunt(models):
    """Compare many more models than the suite has time for, and return those on which the engines differ."""
    differences = []
    for seed in range(models):
        for plan in valid_plans([seed]):
            try:
                compare(plan, family=1)
            except (AssertionError, pytest.fail.Exception) as error:
                differences.append((seed, scenario(seed), error))
    return differences


if __name__ == "__main__":
    found = hunt(int(sys.argv[1]))
    print("The engines differ at the seeds:", [seed for seed, _, _ in found] or "none")
    if found:
        print(*min(found, key=lambda difference: len(str(difference[1]))), sep="\n")
    sys.exit(bool(found))
