"""Timelines worked out on paper: tests, preventive work, spares, imperfect repair, shocks and outages."""

import pytest
from support.timelines import graph, tells, unit
from support.timelines import system_of as system


def test_a_failure_goes_through_detection_spare_delay_queue_and_repair():
    plant = system(
        "a",
        a=unit(3, 2, inspection={"every": 50, "first": 5}, spare="seals", delay=1, crew="crew"),
        spares={"seals": {"stock": 0, "lead_time": 4}},
        crews={"crew": {"vacation": 11}},
    )
    tells(plant, 13, """
        start: crew away
        3 a life: a failed, down, failure
        5 a test due
        9 seals lead_time
        10 a delay
        11 crew vacation: crew>a
        13 a repair: a working, crew away, up
    """)  # fmt: skip


def test_a_failure_at_the_instant_of_a_test_waits_for_the_next():
    tells(system("a", a=unit(5, 1, inspection={"every": 5})), 11, """
        5 a test due
        5 a life: a failed, down, failure
        10 a test due
        11 a repair: a working, up
    """)  # fmt: skip


def test_age_stands_still_during_a_test_and_a_failure_shows_at_its_end():
    tells(system("a", a=unit(7, 1, inspection={"every": 5, "duration": 2})), 13, """
        5 a test due: a maintenance, down
        7 a test: a working, up
        9 a life: a failed, down, failure
        10 a test due
        12 a test
        13 a repair: a working, up
    """)  # fmt: skip


def test_a_life_that_has_run_out_ends_during_the_test_that_has_just_begun():
    tells(system("a", a=unit(5, 1, inspection={"every": 5, "duration": 2})), 8, """
        5 a test due: a maintenance, down
        5 a life: a failed, failure
        7 a test
        8 a repair: a working, up
    """)  # fmt: skip


def test_tests_are_skipped_during_the_last_one_and_during_repair():
    tells(system("a", a=unit(1, 3, inspection={"every": 2, "duration": 3})), 8, """
        1 a life: a failed, down, failure
        2 a test due
        4 a test due
        5 a test
        6 a test due
        8 a repair: a working, up
        8 a test due: a maintenance, down
    """)  # fmt: skip


def test_staggered_tests_do_not_stop_the_system():
    plant = system(
        "a or b",
        a=unit(99, inspection={"every": 4, "duration": 1}),
        b=unit(99, inspection={"every": 4, "first": 2, "duration": 1}),
    )
    tells(plant, 6, """
        2 b test due: b maintenance
        3 b test: b working
        4 a test due: a maintenance
        5 a test: a working
        6 b test due: b maintenance
    """)  # fmt: skip


def test_renewal_at_an_age_beats_a_failure_at_that_age():
    tells(system("a", a=unit(5, 1, preventive={"age": 5, "duration": 2})), 12, """
        5 a preventive due: a maintenance, down
        7 a preventive: a working, up
        12 a preventive due: a maintenance, down
    """)  # fmt: skip


def test_calendar_renewal_keeps_its_dates_and_skips_a_failed_unit():
    tells(system("a", a=unit(4, 3, preventive={"every": 5, "duration": 2})), 15, """
        4 a life: a failed, down, failure
        5 a preventive due
        7 a repair: a working, up
        10 a preventive due: a maintenance, down
        12 a preventive: a working, up
        15 a preventive due: a maintenance, down
    """)  # fmt: skip


def test_the_unit_runs_on_until_a_repairman_is_free_and_a_failure_cancels_the_job():
    def plant(vacation):
        a = unit(8, 3, crew="crew", preventive={"age": 5, "duration": 1})
        return system("a", a=a, crews={"crew": {"vacation": vacation}})

    tells(plant(7), 9, """
        start: crew away
        5 a preventive due
        7 crew vacation: a maintenance, crew>a, down
        8 a preventive: a working, crew away, up
    """)  # fmt: skip
    tells(plant(9), 17, """
        start: crew away
        5 a preventive due
        8 a life: a failed, down, failure
        9 crew vacation: crew>a
        12 a repair: a working, crew away, up
        17 a preventive due
    """)  # fmt: skip


def test_a_stop_is_skipped_while_the_last_one_waits():
    a = unit(99, preventive={"every": 3, "duration": 1, "crew": "crew"})
    tells(system("a", a=a, crews={"crew": {"vacation": 7}}), 8.5, """
        start: crew away
        3 a preventive due
        6 a preventive due
        7 crew vacation: a maintenance, crew>a, down
        8 a preventive: a working, crew away, up
    """)  # fmt: skip


def test_displaced_preventive_work_keeps_its_unit_stopped():
    plant = system(
        "a or b",
        a=unit(99, preventive={"age": 5, "duration": 3, "crew": "crew"}),
        b=unit(6, 1, crew="crew", priority=1),
        crews={"crew": {"preempt": "resume"}},
    )
    tells(plant, 9, """
        5 a preventive due: a maintenance, crew>a
        6 b life: b failed, crew>b, down, failure
        7 b repair: b working, crew>a, up
        9 a preventive: a working, crew free
    """)  # fmt: skip


def test_a_unit_is_stopped_until_both_its_test_and_its_renewal_have_ended():
    a = unit(
        99,
        inspection={"every": 50, "first": 4, "duration": 5},
        preventive={"age": 3, "duration": 1, "crew": "c"},
    )
    tells(system("a", a=a, crews={"c": {"vacation": 6}}), 12, """
        start: c away
        3 a preventive due
        4 a test due: a maintenance, down
        6 c vacation: c>a
        7 a preventive: c away
        9 a test: a working, up
        12 a preventive due
    """)  # fmt: skip


def test_a_minimal_repair_does_not_reset_the_age_for_renewal():
    a = unit(99, 2, after_repair="old", preventive={"age": 5, "duration": 1})
    tells(system("a", a=a, shocks={"storm": {"after": 4, "hits": ["a"]}}), 7, """
        4 storm after: a failed, down, failure
        6 a repair: a working, up
        7 a preventive due: a maintenance, down
    """)  # fmt: skip


def test_a_unit_past_its_age_falls_due_again_when_it_is_back():
    a = unit(99, 1, after_repair="old", preventive={"age": 3, "duration": 1, "crew": "crew"})
    plant = system("a", a=a, crews={"crew": {"vacation": 6}}, shocks={"storm": {"after": 4, "hits": ["a"]}})
    tells(plant, 7, """
        start: crew away
        3 a preventive due
        4 storm after: a failed, down, failure
        5 a repair: a working, up
        5 a preventive due
        6 crew vacation: a maintenance, crew>a, down
        7 a preventive: a working, crew away, up
    """)  # fmt: skip


def test_each_demand_orders_a_spare_and_units_wait_their_turn():
    plant = system(
        "a or b or c",
        a=unit(10, 1, spare="seals"),
        b=unit(12, 1, spare="seals"),
        c=unit(11, 1, spare="seals"),
        spares={"seals": {"stock": 1, "lead_time": 5}},
    )
    tells(plant, 17, """
        10 a life: a failed, seals=0
        11 a repair: a working
        11 c life: c failed
        12 b life: b failed
        15 seals lead_time
        16 c repair: c working
        16 seals lead_time
        17 b repair: b working
        17 seals lead_time: seals=1
    """)  # fmt: skip


def test_without_a_lead_time_no_spare_comes_and_renewal_takes_none():
    tells(system("a", a=unit(2, 1, spare="seals"), spares={"seals": {"stock": 1}}), 99, """
        2 a life: a failed, seals=0, down, failure
        3 a repair: a working, up
        5 a life: a failed, down, failure
    """)  # fmt: skip
    a = unit(9, 1, spare="seals", preventive={"age": 2, "duration": 1})
    tells(system("a", a=a, spares={"seals": {"stock": 1}}), 3, """
        2 a preventive due: a maintenance, down
        3 a preventive: a working, up
    """)  # fmt: skip


# A life of 8 leaves 8 − v from the virtual age v. With q = 1/2, type 1 has v = 4, 6 and type 2 has v = 4, 4.
@pytest.mark.parametrize(("kijima", "third"), [(1, 16), (2, 18)])
def test_kijima_repairs_take_back_part_of_the_age(kijima, third):
    tells(system("a", a=unit(8, 1, after_repair={"kijima": kijima, "q": 0.5})), third, f"""
        8 a life: a failed, down, failure
        9 a repair: a working, up
        13 a life: a failed, down, failure
        14 a repair: a working, up
        {third} a life: a failed, down, failure
    """)  # fmt: skip


def test_the_age_at_a_shock_is_the_life_used_so_far():
    a = unit(16, 1, after_repair="old", speed=2, replace_at=2, replacement=9)
    tells(system("a", a=a, shocks={"storm": {"after": 6, "hits": ["a"]}}), 9, """
        6 storm after: a failed, down, failure
        7 a repair: a working, up
        9 a life: a failed, down, failure
    """)  # fmt: skip


def test_a_geometric_process_starts_again_at_the_replacement():
    a = unit(8, 1, after_repair={"life_factor": 0.5, "repair_factor": 2}, replace_at=3, replacement=5)
    tells(system("a", a=a), 31, """
        8 a life: a failed, down, failure
        9 a repair: a working, up
        13 a life: a failed, down, failure
        15 a repair: a working, up
        17 a life: a failed, down, failure
        22 a replacement: a working, up
        30 a life: a failed, down, failure
        31 a repair: a working, up
    """)  # fmt: skip


def test_preventive_renewal_clears_the_count_of_failures():
    a = unit(4, 1, replace_at=2, replacement=9, preventive={"every": 7, "duration": 1})
    tells(system("a", a=a), 13, """
        4 a life: a failed, down, failure
        5 a repair: a working, up
        7 a preventive due: a maintenance, down
        8 a preventive: a working, up
        12 a life: a failed, down, failure
        13 a repair: a working, up
    """)  # fmt: skip


def test_a_shock_hits_standby_and_multi_state_units_but_none_that_is_stopped():
    plant = system(
        "bank or m or b",
        a=unit(99, count=2),
        m=graph("good", ("good", "broken", 99)),
        b=unit(99, preventive={"age": 4, "duration": 2}),
        standby={"bank": {"units": ["a"]}},
        shocks={"storm": {"after": 5, "hits": ["b", "m", "a"]}},
    )
    tells(plant, 6, """
        start: a2 standby
        4 b preventive due: b maintenance
        5 storm after: a1 failed, a2 failed, m broken, down, failure
        6 b preventive: b working, up
    """)  # fmt: skip


def test_a_planned_outage_becomes_a_failure_if_it_outlasts_the_stop():
    plant = system("a and b", a=unit(99, preventive={"age": 5, "duration": 2}), b=unit(6, 3))
    tells(plant, 9, """
        5 a preventive due: a maintenance, down
        6 b life: b failed
        7 a preventive: a working, failure
        9 b repair: b working, up
    """)  # fmt: skip


def test_the_changeover_after_a_planned_stop_is_part_of_it():
    a = unit(99, preventive={"age": 5, "duration": 1})
    tells(system("bank", a=a, b=unit(99), standby={"bank": {"units": ["a", "b"], "switch_time": 2}}), 7, """
        start: b standby
        5 a preventive due: a maintenance, down
        6 a preventive: a standby
        7 b switch_time: b working, up
    """)  # fmt: skip


def test_a_stop_that_a_failure_lets_begin_does_not_make_its_outage_planned():
    plant = system(
        "a and b",
        a=unit(99, preventive={"age": 5, "duration": 1, "crew": "crew"}),
        b=unit(6, 1, crew="crew"),
        crews={"crew": {"start_at": 2}},
    )
    tells(plant, 8, """
        5 a preventive due
        6 b life: a maintenance, b failed, crew>a, down, failure
        7 a preventive: a working, crew>b
        8 b repair: b working, crew free, up
    """)  # fmt: skip
