"""Timelines worked out on paper: queues, pre-emption, thresholds, vacations and shifts."""

import pytest
from support.timelines import graph, tells, unit
from support.timelines import system_of as system


def test_jobs_go_by_priority_then_request_and_those_without_one_last():
    plant = system(
        "a or b or c or d or e",
        a=unit(1, 5, crew="crew"),
        b=unit(2, 0.1, crew="crew"),
        c=unit(4, 0.1, crew="crew", priority=2),
        d=unit(3, 0.1, crew="crew", priority=2),
        e=unit(5, 0.1, crew="crew", priority=1),
        crews={"crew": {}},
    )
    tells(plant, 6.4, """
        1 a life: a failed, crew>a
        2 b life: b failed
        3 d life: d failed
        4 c life: c failed
        5 e life: e failed, down, failure
        6 a repair: a working, crew>e, up
        6.1 e repair: e working, crew>d
        6.2 d repair: d working, crew>c
        6.3 c repair: c working, crew>b
        6.4 b repair: b working, crew free
    """)  # fmt: skip


def test_a_freed_repairman_takes_the_waiting_job_before_a_better_one_of_that_instant():
    plant = system(
        "a or b or c",
        a=unit(1, 2, crew="crew"),
        b=unit(2, 9, crew="crew"),
        c=unit(3, 9, crew="crew", priority=1),
        crews={"crew": {}},
    )
    tells(plant, 3, """
        1 a life: a failed, crew>a
        2 b life: b failed
        3 a repair: a working, crew>b
        3 c life: c failed
    """)  # fmt: skip


def test_the_first_listed_crew_with_a_free_repairman_takes_the_job():
    plant = system("a >= 1", a=unit(5, {"second": 1, "first": 3}, count=3), crews={"first": {}, "second": {}})
    tells(plant, 8, """
        5 a1 life: a1 failed, second>a1
        5 a2 life: a2 failed, first>a2
        5 a3 life: a3 failed, down, failure
        6 a1 repair: a1 working, second>a3, up
        7 a3 repair: a3 working, second free
        8 a2 repair: a2 working, first free
    """)  # fmt: skip


@pytest.mark.parametrize(("preempt", "end"), [("resume", 15), ("restart", 17)])
def test_a_displaced_job_keeps_its_place_in_the_queue(preempt, end):
    plant = system(
        "a or b or c",
        a=unit(10, 4, crew="crew"),
        b=unit(11, 9, crew="crew"),
        c=unit(12, 1, crew="crew", priority=1),
        crews={"crew": {"preempt": preempt}},
    )
    tells(plant, 17, f"""
        10 a life: a failed, crew>a
        11 b life: b failed
        12 c life: c failed, crew>c, down, failure
        13 c repair: c working, crew>a, up
        {end} a repair: a working, crew>b
    """)  # fmt: skip


def test_of_equal_jobs_the_latest_is_displaced():
    plant = system(
        "a >= 1 or b",
        a=unit(1, 9, crew="crew", count=2),
        b=unit(2, 9, crew="crew", priority=1),
        crews={"crew": {"size": 2, "preempt": "resume"}},
    )
    tells(plant, 3, """
        1 a1 life: a1 failed, crew1>a1
        1 a2 life: a2 failed, crew2>a2
        2 b life: b failed, crew2>b, down, failure
    """)  # fmt: skip


def test_a_displaced_job_starts_afresh_with_another_crew():
    plant = system(
        "a or b",
        a=unit(10, {"one": 4, "two": 3}),
        b=unit(12, 9, crew="one", priority=1),
        crews={"one": {"preempt": "resume"}, "two": {}},
    )
    tells(plant, 16, """
        10 a life: a failed, one>a
        12 b life: b failed, one>b, two>a, down, failure
        15 a repair: a working, two free, up
    """)  # fmt: skip


def test_a_job_whose_time_has_run_out_is_not_displaced():
    plant = system(
        "a or b",
        a=graph(
            "good",
            ("good", "waits", 1),
            ("waits", "bad", 2),
            ("bad", "good", 9, {"crew": "crew"}),
            priority=1,
        ),
        b=unit(1, 2, crew="crew"),
        crews={"crew": {"preempt": "restart"}},
    )
    tells(plant, 3, """
        1 a transition 1: a waits
        1 b life: b failed, crew>b, down, failure
        3 a transition 2: a bad
        3 b repair: b working, crew>a, up
    """)  # fmt: skip


def test_a_crew_waits_for_its_threshold_and_then_clears_the_queue():
    plant = system(
        "a or b", a=unit(5, 1, crew="crew"), b=unit(7, 1, crew="crew"), crews={"crew": {"start_at": 2}}
    )
    tells(plant, 14, """
        5 a life: a failed
        7 b life: b failed, crew>a, down, failure
        8 a repair: a working, crew>b, up
        9 b repair: b working, crew free
        13 a life: a failed
    """)  # fmt: skip


def test_the_skilled_repairman_relieves_and_the_ordinary_one_starts_again():
    times = {"ordinary": 5, "skilled": 1}
    plant = system(
        "a or b",
        a=unit(10, times),
        b=unit(12, times),
        crews={"ordinary": {}, "skilled": {"start_at": 2, "relieves": "ordinary"}},
    )
    tells(plant, 18, """
        10 a life: a failed, ordinary>a
        12 b life: b failed, ordinary free, skilled>a, down, failure
        13 a repair: a working, ordinary>b, skilled free, up
        18 b repair: b working, ordinary free
    """)  # fmt: skip


def test_a_crew_that_goes_off_duty_gives_its_jobs_back():
    plant = system(
        "a or b",
        a=unit(10, 1, crew="crew"),
        b=unit(10, 2, crew="crew"),
        crews={"crew": {"size": 2, "start_at": 2, "stop_below": 2}},
    )
    tells(plant, 23, """
        10 a life: a failed
        10 b life: b failed, crew1>a, crew2>b, down, failure
        11 a repair: a working, crew1 free, crew2 free, up
        21 a life: a failed, crew1>b, crew2>a, down, failure
        22 a repair: a working, crew1 free, crew2 free, up
    """)  # fmt: skip


def test_a_crew_may_start_on_duty_below_its_threshold():
    plant = system(
        "a >= 1",
        a=unit(5, 1, crew="crew", count=2, start_down=1),
        crews={"crew": {"start_at": 2, "start_on_duty": True}},
    )
    tells(plant, 5, """
        start: a1 failed, crew>a1
        1 a1 repair: a1 working, crew free
        5 a2 life: a2 failed
    """)  # fmt: skip


def test_after_a_single_vacation_the_repairman_waits():
    tells(system("a", a=unit(5, 1, crew="crew"), crews={"crew": {"vacation": 3}}), 9, """
        start: crew away
        3 crew vacation: crew free
        5 a life: a failed, crew>a, down, failure
        6 a repair: a working, crew away, up
        9 crew vacation: crew free
    """)  # fmt: skip


def test_under_multiple_vacations_he_leaves_again_just_before_a_failure():
    crew = {"vacation": 3, "vacation_policy": "multiple"}
    tells(system("a", a=unit(6, 1, crew="crew"), crews={"crew": crew}), 10, """
        start: crew away
        3 crew vacation
        6 crew vacation
        6 a life: a failed, down, failure
        9 crew vacation: crew>a
        10 a repair: a working, crew away, up
    """)  # fmt: skip


def test_the_repairman_about_to_leave_is_given_the_job_before_one_who_waits():
    two_stages = graph(
        "good",
        ("good", "bad", 5),
        ("bad", "open", 2, {"crew": "crew"}),
        ("open", "good", 9, {"crew": "crew"}),
    )
    plant = system(
        "a or m", a=unit(4.5, 1, crew="crew"), m=two_stages, crews={"crew": {"size": 2, "vacation": 1}}
    )
    tells(plant, 7, """
        start: crew1 away, crew2 away
        1 crew1 vacation: crew1 free
        1 crew2 vacation: crew2 free
        4.5 a life: a failed, crew1>a
        5 m transition 1: m bad, crew2>m, down, failure
        5.5 a repair: a working, crew1 away, up
        6.5 crew1 vacation: crew1 free
        7 m transition 2: m open
    """)  # fmt: skip


def test_a_repairman_whose_job_is_cancelled_leaves_and_one_who_is_relieved_stays():
    cancelled = graph("good", ("good", "bad", 2), ("bad", "good", 9, {"crew": "crew"}), ("bad", "lost", 1))
    tells(system("m", m=cancelled, crews={"crew": {"vacation": 1}}), 3, """
        start: crew away
        1 crew vacation: crew free
        2 m transition 1: m bad, crew>m, down, failure
        3 m transition 3: m lost, crew away
    """)  # fmt: skip
    crews = {"ordinary": {"vacation": 1}, "skilled": {"start_at": 2, "relieves": "ordinary"}}
    tells(system("a >= 1", a=unit(2, {"ordinary": 5, "skilled": 5}, count=2), crews=crews), 3, """
        start: ordinary away
        1 ordinary vacation: ordinary free
        2 a1 life: a1 failed, ordinary>a1
        2 a2 life: a2 failed, ordinary free, skilled>a1, down, failure
    """)  # fmt: skip


def test_a_day_shift_leaves_the_job_overnight():
    shift = graph("day night", ("day", "night", 8, {"wear": False}), ("night", "day", 16, {"wear": False}))
    plant = system("a", a=unit(6, 5, crew="crew"), shift=shift, crews={"crew": {"speed": "shift.day"}})
    tells(plant, 27, """
        6 a life: a failed, crew>a, down, failure
        8 shift transition 1: shift night
        24 shift transition 2: shift day
        27 a repair: a working, crew free, up
    """)  # fmt: skip


def test_a_repair_stands_still_while_the_crane_is_down():
    plant = system("a", a=unit(6, 3, crew="crew"), crane=unit(7, 2), crews={"crew": {"speed": "crane"}})
    tells(plant, 11, """
        6 a life: a failed, crew>a, down, failure
        7 crane life: crane failed
        9 crane repair: crane working
        11 a repair: a working, crew free, up
    """)  # fmt: skip
