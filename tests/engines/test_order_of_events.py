"""Timelines worked out on paper: ties, instants, speeds and multi-state units."""

from support.timelines import graph, tells, unit
from support.timelines import system_of as system


def test_a_repair_comes_before_a_failure_at_the_same_instant():
    plant = system("a or b", a=unit(15, 1), b=unit(10, 5))
    tells(plant, 16, """
        10 b life: b failed
        15 b repair: b working
        15 a life: a failed
        16 a repair: a working
    """)  # fmt: skip


def test_restoring_then_planned_then_failing_whatever_the_declaration():
    plant = system("a or b or c", a=unit(10), b=unit(99, preventive={"age": 10, "duration": 5}), c=unit(4, 6))
    tells(plant, 10, """
        4 c life: c failed
        10 c repair: c working
        10 b preventive due: b maintenance
        10 a life: a failed
    """)  # fmt: skip


def test_within_a_class_units_go_by_declaration_then_number_and_shocks_last():
    plant = system(
        "z or a >= 1 or c",
        z=unit(5),
        a=unit(5, count=2),
        c=unit(9),
        shocks={"storm": {"after": 5, "hits": ["c"]}},
    )
    tells(plant, 5, """
        5 z life: z failed
        5 a1 life: a1 failed
        5 a2 life: a2 failed
        5 storm after: c failed, down, failure
    """)  # fmt: skip


def test_units_are_restored_before_repairmen_and_repairmen_before_spares():
    plant = system(
        "a or b",
        a=unit(1, 3, spare="seals", crew="crew"),
        b=unit(4, 2),
        crews={"crew": {"vacation": 6}},
        spares={"seals": {"stock": 0, "lead_time": 5}},
    )
    tells(plant, 6, """
        start: crew away
        1 a life: a failed
        4 b life: b failed, down, failure
        6 b repair: b working, up
        6 crew vacation: crew free
        6 seals lead_time: crew>a
    """)  # fmt: skip


def test_a_shock_is_one_event_and_one_system_failure():
    plant = system("a >= 2", a=unit(99, 1, count=3), shocks={"storm": {"after": 5, "hits": ["a"]}})
    tells(plant, 10, """
        5 storm after: a1 failed, a2 failed, a3 failed, down, failure
        6 a1 repair: a1 working
        6 a2 repair: a2 working, up
        6 a3 repair: a3 working
        10 storm after: a1 failed, a2 failed, a3 failed, down, failure
    """)  # fmt: skip


def test_times_that_differ_by_rounding_are_one_instant():
    assert 0.1 + 0.02 > 0.12
    tells(system("a or b", a=unit(0.12), b=unit(0.1, 0.02)), 0.12, """
        0.1 b life: b failed
        0.12 b repair: b working
        0.12 a life: a failed
    """)  # fmt: skip


def test_times_that_differ_by_more_than_rounding_are_not():
    tells(system("a or b", a=unit(0.12), b=unit(0.1, 0.0200000001)), 0.13, """
        0.1 b life: b failed
        0.12 a life: a failed, down, failure
        0.1200000001 b repair: b working, up
    """)  # fmt: skip


def test_a_clock_that_has_run_out_fires_though_the_system_has_paused():
    tells(system("a and b", "pause", a=unit(10, 1), b=unit(10, 2)), 21, """
        10 a life: a failed, down, failure
        10 b life: b failed
        11 a repair: a working
        12 b repair: b working, up
    """)  # fmt: skip


def test_a_repair_of_no_length_is_still_a_failure():
    tells(system("a", a=unit(5, 0)), 5, """
        5 a life: a failed, down, failure
        5 a repair: a working, up
    """)  # fmt: skip


def test_a_repair_of_no_length_comes_before_the_next_failure_of_its_instant():
    tells(system("a >= 1", a=unit(5, 0, count=2)), 5, """
        5 a1 life: a1 failed
        5 a1 repair: a1 working
        5 a2 life: a2 failed
        5 a2 repair: a2 working
    """)  # fmt: skip


def test_a_system_that_starts_down_has_had_no_failure():
    tells(system("a >= 2", a=unit(5, 2, count=2, start_down=1)), 5, """
        start: a1 failed, down
        2 a1 repair: a1 working, up
        5 a2 life: a2 failed, down, failure
    """)  # fmt: skip


def test_each_component_ages_by_its_own_rule_while_the_system_is_down():
    plant = system(
        "a and (runs or rests or idles or waits)",
        "pause",
        a=unit(10, 4),
        runs=unit(15, when_down="run"),
        rests=unit(15),
        idles=unit(15, when_down="standby", dormancy=0.5),
        waits=unit(99, when_down="standby", standby_life=3),
    )
    tells(plant, 20, """
        10 a life: a failed, down, failure
        13 waits standby_life: waits failed
        14 a repair: a working, up
        15 runs life: runs failed
        17 idles life: idles failed
        19 rests life: rests failed, down, failure
    """)  # fmt: skip


def test_a_shared_load_speeds_up_the_survivor():
    # From 4 to 5, b uses 4 of its remaining 6.
    plant = system("a or b", a=unit(4, 1), b=unit(10, speed="(2 / (a + b))^2"))
    tells(plant, 8, """
        4 a life: a failed
        5 a repair: a working
        7 b life: b failed
    """)  # fmt: skip


def test_failure_modes_of_one_machine_keep_their_ages():
    both = "seal and shaft"
    tells(system(both, seal=unit(4, 3, speed=both), shaft=unit(6, 1, speed=both)), 12, """
        4 seal life: seal failed, down, failure
        7 seal repair: seal working, up
        9 shaft life: shaft failed, down, failure
        10 shaft repair: shaft working, up
        12 seal life: seal failed, down, failure
    """)  # fmt: skip


def test_a_clock_at_speed_zero_does_not_run_out_even_if_it_is_zero():
    tells(system("a or b", a=unit(3), b=unit(0, speed="down(a)")), 9, """
        3 a life: a failed
        3 b life: b failed, down, failure
    """)  # fmt: skip


def test_a_clock_at_infinite_speed_runs_out_at_once():
    tells(system("a or b", a=unit(3), b=unit(50, speed="1 / a")), 9, """
        3 a life: a failed
        3 b life: b failed, down, failure
    """)  # fmt: skip


def test_a_paused_clock_ignores_even_an_infinite_speed():
    tells(system("a and b", "pause", a=unit(3, 2), b=unit(4, speed="1 / a")), 6, """
        3 a life: a failed, down, failure
        5 a repair: a working, up
        6 b life: b failed, down, failure
    """)  # fmt: skip


def test_the_first_transition_wins_and_the_others_start_afresh():
    machine = graph(
        "good worn", ("good", "worn", 3), ("good", "bad", 4), ("worn", "good", 2), ("bad", "good", 1)
    )
    tells(system("m", m=machine), 8, """
        3 m transition 1: m worn
        5 m transition 3: m good
        8 m transition 1: m worn
    """)  # fmt: skip


def test_a_restoring_transition_beats_wear_listed_before_it():
    machine = graph(
        "good worn", ("good", "worn", 1), ("worn", "bad", 2), ("worn", "good", 2, {"wear": False})
    )
    tells(system("m", m=machine), 3, """
        1 m transition 1: m worn
        3 m transition 3: m good
    """)  # fmt: skip


def test_only_wear_transitions_pause():
    plant = system(
        "a and m and shift.day + shift.night >= 1",
        "pause",
        a=unit(2, 3),
        m=graph("good", ("good", "bad", 3)),
        shift=graph("day night", ("day", "night", 4, {"wear": False}), ("night", "day", 9, {"wear": False})),
    )
    tells(plant, 6, """
        2 a life: a failed, down, failure
        4 shift transition 1: shift night
        5 a repair: a working, up
        6 m transition 1: m bad, down, failure
    """)  # fmt: skip
