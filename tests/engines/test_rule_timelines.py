"""Guards, events, variables and actions, against timelines worked out by hand."""

import pytest
from support.timelines import graph, system_of, tells, unit

import simrel
from simrel import InputError

ENGINES = ["compiled", "simpy"]


def own(up, *transitions, **keys):
    return {"start": up.split()[0], "up": up.split(), "transitions": list(transitions), **keys}


def move(source, target, **keys):
    return {key: value for key, value in {"from": source, "to": target, **keys}.items() if value is not None}


def test_a_guard_cancels_its_clock_and_draws_it_anew():
    """The guard holds from 0 to 3 and from 4 to 7, so a time of 3.5 never runs out, and one of 2.5 does."""
    gate = graph("open shut", ("open", "shut", 3), ("shut", "open", 1))
    tells(
        system_of("a", g=gate, a=own("good", move("good", "bad", when="g.open", after=3.5))),
        8,
        """
        3 g transition 1: g shut
        4 g transition 2: g open
        7 g transition 1: g shut
        8 g transition 2: g open
        """,
    )


def test_a_speed_of_zero_keeps_the_progress():
    gate = graph("open shut", ("open", "shut", 3), ("shut", "open", 1))
    tells(
        system_of("a", g=gate, a=own("good", move("good", "bad", speed="g.open", after=3.5))),
        5,
        """
        3 g transition 1: g shut
        4 g transition 2: g open
        4.5 a transition 1: a bad, down, failure
        """,
    )


def test_a_state_that_is_left_at_once_causes_no_failure_unless_by_a_clock():
    wear = move("good", "bad", after=2)
    tells(system_of("a", a=own("good", wear, move("bad", "good"))), 3, "2 a transition 1")
    tells(
        system_of("a", a=own("good", wear, move("bad", "good", after=0))),
        3,
        """
        2 a transition 1: a bad, down, failure
        2 a transition 2: a good, up
        """,
    )


def test_pick_takes_the_lowest_numbers():
    listeners = own("good hit", move("good", "hit", on="a.failed", pick=2), count=3)
    tells(system_of("m >= 1", a=unit(1, 5), m=listeners), 2, "1 a life: a failed, m1 hit, m2 hit")


def test_immediate_transitions_fire_one_at_a_time_by_priority():
    takes = move("idle", "chosen", when="not a and m.chosen == 0", priority="-i")
    tells(
        system_of("m >= 1", a=unit(1), m=own("idle chosen", takes, count=3)),
        2,
        "1 a life: a failed, m[3] chosen",
    )


def test_a_transition_without_from_is_not_restarted_by_a_move():
    a = own("x y", move("x", "y", after=1), move("y", "x", after=1), move(None, "bad", after=2.5))
    tells(
        system_of("a", a=a),
        3,
        """
        1 a transition 1: a y
        2 a transition 2: a x
        2.5 a transition 3: a bad, down, failure
        """,
    )


def test_a_rule_that_reads_the_system_leaves_a_failure_of_no_length():
    rules = {"rebuild": {"when": "not system", "do": ["renew(a)", "renew(b)"]}}
    tells(
        system_of("a or b", rules=rules, a=unit(1), b=unit(3)),
        4,
        """
        1 a life: a failed
        3 b life: a working, failure
        4 a life: a failed
        """,
    )


def test_a_falling_size_sets_the_job_aside_with_its_progress():
    shift = graph("day night", ("day", "night", 2), ("night", "day", 5))
    tells(
        system_of("a", crews={"c": {"size": "shift.day"}}, shift=shift, a=unit(1, 1.5, crew="c")),
        8,
        """
        1 a life: a failed, c>a, down, failure
        2 shift transition 1: shift night, c free
        7 shift transition 2: shift day, c>a
        7.5 a repair: a working, c free, up
        """,
    )


def test_reorder_places_one_order_of_its_quantity():
    spares = {"s": {"stock": 2, "lead_time": 1.5, "reorder": {"at": 0, "quantity": 3}}}
    model = {"components": {"a": unit("fixed(1)", 0, spare="s")}, "spares": spares}
    # Demands at 1 and 2 empty the shelf. The one at 3 waits until 3.5, and then 2 are left.
    values = {"average(stock(s), 2.5)": 0, "availability(3.2)": 0, "average(stock(s), 3.7)": 2}
    certain(model, values)


def certain(data, values):
    for engine in ENGINES:
        found = simrel.simulate(
            simrel.Model(**data), list(values), replications=2, engine=engine, exact=False, seed=1, jobs=1
        )
        assert {key: found[key].estimate for key in values} == pytest.approx(values)


def test_actions_are_done_in_order_and_read_time_and_age():
    rules = {"look": {"every": 4, "first": 3, "when": "time > 5", "do": ["x = age(a)", "y = x + time"]}}
    model = {"components": {"a": unit("fixed(4)", "fixed(1)")}, "variables": {"x": 0, "y": 0}, "rules": rules}
    # The date 3 is skipped. At 7 the unit has run since 5.
    certain(model, {"average(y, 6)": 0, "average(x, 8)": 2, "average(y, 8)": 9, "count(look, 12)": 2})


def test_start_age_and_indices():
    pumps = {"count": 3, "life": "fixed(lives[i])", "start_age": 1}
    model = {"parameters": {"lives": [5, 2, 4]}, "components": {"p": pumps}}
    model["system"] = {"up": "all(p[j] or p[j+1] for j in 1:2)"}
    certain(model, {"mttff": 3, "probability(p[2].failed, 1.5)": 1, "average(p, 3.5)": 1})


def test_read_once_an_instant_sees_no_outage_inside_one():
    components = {"a": unit("fixed(2)", 0)}
    certain({"components": components}, {"failures(5)": 2})
    certain({"components": components, "system": {"up": "a", "read": "instant"}}, {"failures(5)": 0})


def test_a_test_that_detects_nothing_leaves_the_failure_hidden():
    a = unit("fixed(3)", "fixed(1)", inspection={"every": 5, "detection": 0})
    certain({"components": {"a": a}}, {"mean_availability(30)": 0.1})


PAIR = {"a": {"count": 2, "life": "exponential(rate=1)", "repair": "exponential(rate=2)"}}
X = {"variables": {"x": 0}}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"spin": {"when": "a == 1", "do": ["x = 1 - x"]}}, "never come to rest.*spin"),
        (
            {"p": {"on": ["a.failed", "q"], "do": ["x = 1"]}, "q": {"on": "p"}},
            "never come to rest.*[pq], [pq]",
        ),
        ({"r": {"after": "exponential(rate=a - 1.5)", "do": ["x = 1"]}}, "r: a rate or `speed` is negative"),
        ({"r": {"after": "fixed(a - 1.5)", "do": ["x = 1"]}}, "r: a time is negative"),
        (
            {"r": {"on": "a.failed", "do": ["x = sqrt(x - 1)"]}},
            "r: an action gives a value that is not a number",
        ),
        ({"r": {"on": "a.failed", "do": ["x = chance(x + 2)"]}}, "r: chances lie outside"),
        ({"r": {"on": "overhaul", "do": ["x = 1"]}}, "nothing fires the event `overhaul`"),
        ({"r": {"on": "a[3].failed", "do": ["x = 1"]}}, "3.*1 to 2"),
        ({"r": {"after": "weibull(shape=2, scale=1 + x)", "do": ["x = 1"]}}, "give a `speed`"),
        ({"r": {"when": "time > 3", "do": ["x = 1"]}}, "`time`"),
    ],
)
def test_mistakes_in_rules_are_named(rules, message, engine):
    with pytest.raises(InputError, match=message):
        model = simrel.Model(components=PAIR, rules=rules, system={"up": "a >= 1"}, **X)
        simrel.trace(model, until=100, seed=1, engine=engine)


def test_a_variable_without_bound_is_named_when_an_exact_value_is_declined():
    rules = {"r": {"on": "a.failed", "do": ["x = x + 1"]}}
    model = simrel.Model(components=PAIR, rules=rules, system={"up": "a >= 1"}, **X)
    found = simrel.exact(model, "average(x, 3)")["average(x, 3)"]
    assert found.exact is None and "variable x" in found.note
