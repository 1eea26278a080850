"""What the engines tally, and where they stop, on histories worked out on paper."""

from math import inf, log

import pytest
from support.timelines import graph, rows, unit
from support.timelines import system_of as system

from simrel.engines import streams
from simrel.engines.interface import Ending, prepare
from simrel.engines.plan import Plan, Probe
from simrel.errors import InputError
from simrel.model.expressions.terms import DOWN, SYSTEM, UNFAILED, Entries, Failures, Level, Outages, Rises

pytestmark = pytest.mark.parametrize("engine", ["simpy", "compiled"])

UP_NOW = Probe("value", SYSTEM)
UP_TIME, DOWN_TIME, UNFAILED_TIME = (Probe("integral", subject) for subject in (SYSTEM, DOWN, UNFAILED))
FAILURES, OUTAGES = Probe("count", Failures()), Probe("count", Outages())


def test_a_measure_at_a_time_includes_the_events_of_that_instant(engine):
    found = rows(system("a", a=unit(0.1, 0.02)), [UP_NOW, FAILURES, UP_TIME], engine, marks=(0.05, 0.1, 0.12))
    assert found.values[0].ravel() == pytest.approx([1, 0, 0.05, 0, 1, 0.1, 1, 1, 0.1])


def test_a_system_that_starts_down_has_no_time_to_failure(engine):
    probes = [UNFAILED_TIME, Probe("value", UNFAILED), FAILURES, Probe("count", Entries("a", "failed"))]
    plant = system("a", a=unit(5, 2, start_down=1))
    assert rows(plant, probes, engine, marks=(6.0,)).values.ravel().tolist() == [0, 0, 0, 0]
    assert rows(plant, probes, engine, until="failure").events == 0


def test_outages_and_their_down_time_go_to_what_set_them_off(engine):
    # a's stop takes the system down at 5. b fails at 6 and is back at 9. The storm downs it from 10 to 13.
    plant = system(
        "a and b",
        a=unit(99, preventive={"age": 5, "duration": 2}),
        b=unit(6, 3),
        shocks={"storm": {"after": 10, "hits": ["b"]}},
    )
    names = ("a", "b", "storm")
    probes = [OUTAGES, UNFAILED_TIME, *(Probe("count", Failures(name)) for name in names)]
    probes += [Probe("integral", Level("down_by", name)) for name in names]
    assert rows(plant, probes, engine, marks=(11.0,)).values.ravel().tolist() == [2, 7, 0, 1, 1, 4, 0, 1]


def test_a_unit_that_comes_back_enters_standby_first(engine):
    plant = system(
        "bank", a=unit(5, 1), b=unit(99), standby={"bank": {"units": ["a", "b"], "switch_back": True}}
    )
    probes = [Probe("count", Entries("a", state)) for state in ("failed", "standby", "working")]
    found = rows(plant, [*probes, Probe("count", Rises(SYSTEM))], engine, marks=(6.0,))
    assert found.values.ravel().tolist() == [1, 1, 1, 0]


def test_short_repairs_keep_their_digits_after_lives_1e15_times_as_long(engine):
    plant = system("a", a=unit("exponential(mean=1e15)", 0.3))
    found = rows(plant, [DOWN_TIME, FAILURES], engine, max_events=2000)
    assert found.values.ravel() == pytest.approx([300, 1000], rel=1e-9)


def test_calendars_still_tie_after_the_origin_has_moved_many_times(engine):
    # Each test of b comes with every third of a. If they drifted apart, an end would part from its twin.
    tests = {"duration": 1e-7}
    plant = system(
        "a or b",
        a=unit("exponential(rate=0)", inspection={"every": 0.1, **tests}),
        b=unit("exponential(rate=0)", inspection={"every": 0.3, **tests}),
    )
    found = rows(plant, [OUTAGES, DOWN_TIME], engine, marks=(300.05,))
    assert found.values.ravel() == pytest.approx([1000, 1e-4], rel=1e-5)


def test_a_replication_says_why_it_ended(engine):
    def end(plant, **batch):
        found = rows(plant, [UP_TIME], engine, **batch)
        return Ending(found.endings[0]), found.events, found.values[0, -1, 0]

    cycling = system("a", a=unit(5, 1))
    assert end(cycling, marks=(14.0,)) == (Ending.DONE, 4, 12)
    assert end(cycling, until="failure") == (Ending.DONE, 1, 5)
    assert end(cycling, until="regeneration") == (Ending.DONE, 2, 5)
    assert end(cycling, max_events=3) == (Ending.CUT, 3, 10)
    assert end(system("a", a=unit(5))) == (Ending.IDLE, 1, 5)
    assert end(system("a", a=unit("exponential(rate=0)")), until="failure") == (Ending.IDLE, 0, 0)
    assert end(system("m", m=graph("a b", ("a", "b", 2), ("b", "c", 0), ("c", "b", 0))))[::2] == (
        Ending.LOOP,
        2,
    )


def test_a_cycle_does_not_end_while_an_older_clock_remembers(engine):
    # The lives 2 + 1 and 5 + 1 end their repairs together at 6, but one event after the other.
    ageing = system("a or b", a=unit(2, 1), b=unit(5, 1))
    assert rows(ageing, [], engine, until="regeneration", max_events=50).endings[0] == Ending.CUT
    forgetful = system("a or b", a=unit(2, 1), b=unit("exponential(mean=1e9)", 1))
    assert rows(forgetful, [], engine, until="regeneration").events == 2


def test_a_cycle_does_not_end_until_the_shelf_is_full(engine):
    a = unit("exponential(mean=1e6)", 1, spare="seals")
    found = rows(
        system("a", a=a, spares={"seals": {"stock": 1, "lead_time": 3}}), [], engine, until="regeneration"
    )
    assert (found.events, found.draws.tolist()) == (3, [2, 1, 1])


def test_stretched_marks_use_their_own_stream(engine):
    u = streams.uniform(streams.bits(streams.replication_key(0, 0), streams.STRETCH, 1))
    found = rows(system("a", a=unit(1e9)), [UP_TIME], engine, marks=(2.0,), stretch=True)
    assert found.values[0, 0, 0] == pytest.approx(-2 * log(u))


def test_a_history_is_taken_in_pieces(engine):
    history = prepare(Plan(system("a", a=unit(5, 1)), (UP_TIME, FAILURES, UP_NOW)), engine).history(0, 0)
    assert history.advance(5.5, 99) == Ending.DONE
    assert [part.tolist() for part in history.take()] == [[5, 1, 0], [1, 1]]
    assert (history.advance(99.0, 3), history.time, history.events) == (Ending.CUT, 12, 4)
    assert [part.tolist() for part in history.take()] == [[5, 1, 1], [2, 1]]


def test_a_negative_speed_is_refused_by_name(engine):
    with pytest.raises(InputError, match=r"^components\.b\.speed: it is negative .* at time 1;"):
        rows(system("a or b", a=unit(1), b=unit(5, speed="a - 0.5")), [], engine, marks=(inf,))


def test_a_negative_speed_of_a_crew_names_the_crew(engine):
    parts = {"a": unit(1, 5, crew="first"), "b": unit(2, 5, crew="second")}
    plant = system("a or b", crews={"first": {}, "second": {"speed": "a - 0.5"}}, **parts)
    with pytest.raises(InputError, match=r"^crews\.second\.speed: it is negative .* at time 2;"):
        rows(plant, [], engine, marks=(9.0,))


def test_a_trace_of_a_loop_in_zero_time_is_refused(engine):
    plant = system("m", m=graph("a b", ("a", "b", 2), ("b", "c", 0), ("c", "b", 0)))
    plan = Plan(plant)
    plan.__dict__["loop_limit"] = 50  # the real limit takes seconds to list
    with pytest.raises(InputError, match="without end at time 2, through m;"):
        list(prepare(plan, engine).moments(0, 0, 9.0))
