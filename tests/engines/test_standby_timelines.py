"""Timelines worked out on paper: standby groups and their switches."""

from support.timelines import graph, tells, unit
from support.timelines import system_of as system


def bank(*units, **keys):
    return {"bank": {"units": list(units), **keys}}


def test_an_instant_changeover_is_no_outage_and_a_cold_unit_does_not_age():
    tells(system("bank", a=unit(10, 1, count=2), standby=bank("a")), 20, """
        start: a2 standby
        10 a1 life: a1 failed, a2 working
        11 a1 repair: a1 standby
        20 a2 life: a1 working, a2 failed
    """)  # fmt: skip


def test_a_dormant_unit_uses_up_its_life_slowly():
    tells(system("bank", a=unit(10, count=2, dormancy=0.25), standby=bank("a")), 20, """
        start: a2 standby
        10 a1 life: a1 failed, a2 working
        17.5 a2 life: a2 failed, down, failure
    """)  # fmt: skip


def test_the_standby_clock_stands_still_in_service_and_life_in_standby():
    plant = system("bank", a=unit(4, 2), b=unit(3, standby_life=5), standby=bank("a", "b", switch_back=True))
    tells(plant, 8, """
        start: b standby
        4 a life: a failed, b working
        6 a repair: a working, b standby
        7 b standby_life: b failed
    """)  # fmt: skip


def test_the_next_unit_is_the_most_preferred_not_the_first_declared():
    plant = system("bank >= 2", a=unit(9), b=unit(3, count=3), standby=bank("b", "a", active=2))
    tells(plant, 3, """
        start: a standby, b3 standby
        3 b1 life: b1 failed, b3 working
        3 b2 life: a working, b2 failed
    """)  # fmt: skip


def test_a_changeover_that_takes_time_is_a_failure():
    tells(system("bank", a=unit(10, count=2), standby=bank("a", switch_time=2)), 12, """
        start: a2 standby
        10 a1 life: a1 failed, down, failure
        12 a2 switch_time: a2 working, up
    """)  # fmt: skip


def test_on_a_switch_back_the_outgoing_unit_serves_until_the_end():
    plant = system("bank", a=unit(10, 3), b=unit(99), standby=bank("a", "b", switch_back=True, switch_time=2))
    tells(plant, 15, """
        start: b standby
        10 a life: a failed, down, failure
        12 b switch_time: b working, up
        13 a repair: a standby
        15 a switch_time: a working, b standby
    """)  # fmt: skip


def test_a_changeover_runs_to_its_end_though_a_better_unit_is_back():
    plant = system("bank", a=unit(10, 1), b=unit(99), standby=bank("a", "b", switch_back=True, switch_time=2))
    tells(plant, 14, """
        start: b standby
        10 a life: a failed, down, failure
        11 a repair: a standby
        12 b switch_time: b working, up
        14 a switch_time: a working, b standby
    """)  # fmt: skip


def test_a_changeover_ends_when_the_incoming_unit_fails():
    plant = system(
        "bank",
        a=unit(10),
        b=unit(99, standby_life=11),
        c=unit(99),
        standby=bank("a", "b", "c", switch_time=2),
    )
    tells(plant, 13, """
        start: b standby, c standby
        10 a life: a failed, down, failure
        11 b standby_life: b failed
        13 c switch_time: c working, up
    """)  # fmt: skip


def test_no_changeover_begins_while_the_switch_is_down_but_one_under_way_goes_on():
    tells(system("bank", a=unit(10, count=2), s=unit(9, 3), standby=bank("a", switch="s")), 12, """
        start: a2 standby
        9 s life: s failed
        10 a1 life: a1 failed, down, failure
        12 s repair: a2 working, s working, up
    """)  # fmt: skip
    plant = system("bank", a=unit(10, count=2), s=unit(11), standby=bank("a", switch="s", switch_time=2))
    tells(plant, 12, """
        start: a2 standby
        10 a1 life: a1 failed, down, failure
        11 s life: s failed
        12 a2 switch_time: a2 working, up
    """)  # fmt: skip


def test_a_refused_changeover_fails_the_unit_and_the_next_is_tried():
    tells(system("bank", a=unit(10, count=3), standby=bank("a", switch_success=0)), 10, """
        start: a2 standby, a3 standby
        10 a1 life: a1 failed, a2 failed, a3 failed, down, failure
    """)  # fmt: skip
    tells(system("bank", a=unit(10, count=3), standby=bank("a", switch_success=0, switch_time=1)), 12, """
        start: a2 standby, a3 standby
        10 a1 life: a1 failed, down, failure
        11 a2 switch_time: a2 failed
        12 a3 switch_time: a3 failed
    """)  # fmt: skip


def test_the_first_up_unit_serves_at_the_start_without_a_changeover():
    plant = system("bank", a=unit(10, 1, count=2, start_down=1), standby=bank("a", switch_time=5))
    tells(plant, 5, """
        start: a1 failed
        1 a1 repair: a1 standby
    """)  # fmt: skip


def test_changeovers_come_before_jobs_are_handed_out():
    plant = system(
        "bank",
        a=unit(10, 1, crew="crew"),
        b=unit(10, 1, crew="crew", priority=1),
        standby=bank("a", "b", switch_success=0),
        crews={"crew": {}},
    )
    tells(plant, 10, """
        start: b standby
        10 a life: a failed, b failed, crew>b, down, failure
    """)  # fmt: skip


def test_a_multi_state_unit_keeps_its_state_and_its_place():
    machine = graph("good worn", ("good", "worn", 4), ("worn", "bad", 4), count=2, dormancy=0.5)
    tells(system("bank", m=machine, standby=bank("m")), 12, """
        start: +m1
        4 m1 transition 1: m1 worn
        8 m1 transition 2: m1 bad, -m1, +m2
        8 m2 transition 1: m2 worn
        12 m2 transition 2: m2 bad, -m2, down, failure
    """)  # fmt: skip


def test_a_unit_in_maintenance_leaves_service():
    renewed = unit(99, preventive={"age": 5, "duration": 1})
    tells(system("bank", a=renewed, b=unit(99), standby=bank("a", "b")), 20, """
        start: b standby
        5 a preventive due: a maintenance, b working
        6 a preventive: a standby
    """)  # fmt: skip
