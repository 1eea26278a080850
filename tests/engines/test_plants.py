"""Modes, sets, production, schedules, shutdowns and tanks, against hand-worked timelines and formulas."""

import pytest
from support.estimates import meets

import simrel


def fixed(life, repair, **more):
    return {"life": f"fixed({life})", "repair": f"fixed({repair})", **more}


def markov(life, repair, **more):
    return {"life": f"exponential(mean={life})", "repair": f"exponential(mean={repair})", **more}


def plant(up, components, output=None, demand=None, **sections):
    production = {"output": output, "demand": demand} if output else {}
    return simrel.Model(components=components, system={"up": up, **production}, **sections)


STORIES = {
    # The seal fails at 3 and 7 for 1. The shaft rests meanwhile, so it fails at 9 and is back at 11.
    "a mode does not age while another is down": (
        plant(
            "p", {"p": {"modes": {"seal": fixed(3, 1, repair_cost=10), "shaft": fixed(7, 2, repair_cost=1)}}}
        ),
        {
            "total(down(p), 8.5)": 2,
            "total(down(p), 12)": 4,
            "total(p.shaft.failed, 10)": 1,
            "repair_cost(12)": 21,
        },
    ),
    # a is down in (2, 3) and (5, 6), b in (2.5, 4.5).
    "a set is up while all its units are": (
        plant("s", {"a": fixed(2, 1, part_of="s"), "b": fixed(2.5, 2, part_of="s")}),
        {"total(s, 6)": 2.5, "total(down(s), 6)": 4, "failures(6)": 2},
    ),
    # x serves until a fails at 4. Only then does c age, and it fails at 7, before a is back at 9.
    "a set in a group ages only while it serves": (
        plant(
            "g",
            {"a": fixed(4, 5, part_of="x"), "b": fixed(50, 1, part_of="x"), "c": fixed(3, 9, part_of="y")},
            standby={"g": {"units": ["x", "y"]}},
        ),
        {"mttff": 7, "mean_availability(10)": 0.8},
    ),
    # q waits while p serves. Its seal fails at 2, is back at 3, and fails again at 5. Its shaft rests
    # meanwhile, fails at 7.5 and is back at 9.5. From 9.75 q serves, so its seal outlasts 10.
    "a mode's standby life runs while its unit waits and is whole": (
        plant(
            "g",
            {
                "p": fixed(9.75, 50),
                "q": {
                    "modes": {
                        "seal": fixed(40, 1, standby_life="fixed(2)"),
                        "shaft": fixed(40, 2, standby_life="fixed(5.5)"),
                    }
                },
            },
            standby={"g": {"units": ["p", "q"]}},
        ),
        {
            "count(q.seal.failed, 30)": 2,
            "total(q.shaft.failed, 8)": 0.5,
            "total(down(q), 30)": 4,
            "failures(30)": 0,
        },
    ),
    "so does that of a unit in a set": (
        plant(
            "g",
            {
                "p": fixed(6.5, 50),
                "a": fixed(40, 1, standby_life="fixed(2)", part_of="y"),
                "b": fixed(40, 1, part_of="y"),
            },
            standby={"g": {"units": ["p", "y"]}},
        ),
        {"count(a.failed, 30)": 2, "failures(30)": 0},
    ),
    # a is down in (4, 6) and loses 30 an hour; b in (7, 8) and loses 10. With both up, 10 are short.
    "each unit gets what it loses beyond the remainder": (
        plant("a or b", {"a": fixed(4, 2, capacity=30), "b": fixed(7, 1, capacity=10)}, "capacity()", 50),
        {
            "total(shortfall, 9)": 160,
            "production_availability(9)": 1 - 160 / 450,
            "loss_share(a, 9)": 60 / 160,
            "loss_share(b, 9)": 10 / 160,
        },
    ),
    # The load is 1 in (0, 2) and (5, 7), and 3 in (2, 5) and (7, 10). a is down in (6, 8).
    "a schedule's step can bring the system down": (
        plant(
            "2 * a >= load",
            {"a": fixed(6, 2)},
            schedules={"load": {"values": [1, 3], "times": [0, 2], "period": 5}},
        ),
        {"total(load, 10)": 22, "mean_availability(10)": 0.3, "failures(9)": 2, "mttff": 2},
    ),
    # The stop is (5, 8). b is in repair in (4, 6), and then joins it. Renewed at 8, b fails at 12 and a at
    # 14.
    "a shutdown holds what is repaired meanwhile, and renews": (
        plant(
            "a and b",
            {"a": fixed(6, 1), "b": fixed(4, 2)},
            "10 * a * b",
            10,
            shutdowns={"stop": {"every": 100, "first": 5, "duration": "fixed(3)", "renews": True}},
        ),
        {
            "total(a.maintenance, 20)": 3,
            "total(b.maintenance, 20)": 2,
            "total(a.failed, 14.5)": 0.5,
            "failures(11)": 1,
        },
    ),
    # a has aged 5 by the stop (5, 8), and fails at 9 for 1.
    "a shutdown's loss is its own, and it keeps the age": (
        plant(
            "a",
            {"a": fixed(6, 1)},
            "a",
            1,
            shutdowns={"stop": {"every": 100, "first": 5, "duration": "fixed(3)"}},
        ),
        {"mttff": 9, "loss_share(stop, 12)": 0.75, "loss_share(a, 12)": 0.25},
    ),
    # a is down in (4, 7) and (11, 14). The tank is empty from 6, holds 4 at 11, and is empty from 13.
    "a tank runs empty": (
        plant("not t.empty", {"a": fixed(4, 3)}, tanks={"t": {"capacity": 4, "rate": "3 * a - 2"}}),
        {"mttff": 6, "total(t.empty, 15)": 2, "failures(15)": 2},
    ),
    "a schedule that does not repeat keeps its last value": (
        plant(
            "a >= load",
            {"a": fixed(50, 1)},
            schedules={"load": {"values": [1, 2, 0.5], "step": 2, "repeat": False}},
        ),
        {"total(load, 20)": 14, "failures(20)": 1, "mean_availability(20)": 0.9},
    ),
    # The 500 steps of each period of 50 rise from 0, so the load is over 4 for its last 9.9.
    "steps that change nothing are not lost": (
        plant(
            "4 * a >= load",
            {"a": fixed(500, 1)},
            schedules={"load": {"values": [n / 100 for n in range(500)], "step": 0.1}},
        ),
        {"total(not system, 120)": 19.8, "failures(120)": 2, "average(load, 77.75)": 2.77},
    ),
    # The units fail at 2 and are back at 3. The shock at 2.4 finds them down, and that at 4.8 up.
    "a shock has the loss of the units that it fails": (
        plant(
            "a >= 1",
            {"a": fixed(2, 1, count=2), "b": fixed(50, 1)},
            "a + b",
            3,
            shocks={"s": {"after": "fixed(2.4)", "hits": ["a"]}},
        ),
        {"loss_share(s, 6)": 0.5, "loss_share(a, 6)": 0.5, "loss_share(b, 6)": 0},
    ),
    # a and b are in series. They are down in (2, 5) and (4, 6), and share the hour in which both are.
    "units in series share what they lose together": (
        plant("a and b", {"a": fixed(2, 3), "b": fixed(4, 2)}, "5 * (a and b)", 5),
        {"loss_share(a, 6.5)": 2.5 / 4, "loss_share(b, 6.5)": 1.5 / 4},
    ),
    "the modes of a unit share its variables": (
        plant(
            "p >= 1",
            {
                "p": {
                    "count": 2,
                    "variables": {"k": 1},
                    "modes": {"m": fixed(4, 1, speed="k"), "n": fixed(9, 1)},
                }
            },
            rules={"load": {"every": 100, "first": 0, "do": ["p[2].k = 2"]}},
        ),
        {"total(down(p[2]), 3.5)": 1, "total(down(p[1]), 3.5)": 0},
    ),
    # It is full in (1.5, 4), falls to 1 by 7, and is full again from 8.5.
    "a tank runs full": (
        plant("a", {"a": fixed(4, 3)}, tanks={"t": {"capacity": 4, "start": 1, "rate": "3 * a - 1"}}),
        {"total(t.full, 10)": 4, "total(t.empty, 10)": 0},
    ),
}


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
@pytest.mark.parametrize("story", STORIES)
def test_a_timeline(story, engine):
    model, truths = STORIES[story]
    found = simrel.simulate(model, list(truths), engine=engine, exact=False, replications=4, seed=1)
    assert {key: found[key].estimate for key in truths} == pytest.approx(truths)


MARKOV = {
    "modes": (
        plant("p", {"p": {"modes": {"seal": markov(10, 1), "shaft": markov(20, 4)}}}),
        {"availability": 1 / 1.3, "frequency(p.shaft.failed)": 0.05 / 1.3},
    ),
    "a schedule": (
        plant(
            "a >= load",
            {"a": markov(9, 1, count=2)},
            schedules={"load": {"values": [1, 2], "times": [0, 3], "period": 4}},
        ),
        {
            "unavailability": 0.75 * 0.01 + 0.25 * 0.19,
            "failure_frequency": 0.75 * 0.02 + 0.25 * 0.18 + 0.18 / 4,
        },
    ),
    "production": (
        plant("a >= 1", {"a": markov(9, 1, count=2, capacity=60)}, "capacity(a)", 100),
        {"production_availability": 1 - 0.18 * 0.4 - 0.01},
    ),
    # Each set fails at the rate 0.1 and is repaired at 1: a cold pair with two repairmen.
    "sets in a group": (
        plant(
            "g",
            {f"{n}{s}": markov(20, 1, part_of=s, speed=s) for n in "ab" for s in "xy"},
            standby={"g": {"units": ["x", "y"]}},
        ),
        {"unavailability": 0.005 / 1.105},
    ),
}


@pytest.mark.parametrize("name", MARKOV)
def test_the_solvers_and_the_simulation_meet_the_formula(name):
    model, truths = MARKOV[name]
    found = simrel.exact(model, list(truths))
    assert {key: found[key].exact for key in truths} == pytest.approx(truths)
    meets(model, truths, precision=0.02)


def test_a_tank_that_fills_at_once_bridges_each_repair_for_a_fixed_time():
    """It lasts 2, so e^-2 of each repair's mean is lost. The filling takes 2e-9 of a life of 10."""
    model = plant("not t.empty", {"a": markov(10, 1)}, tanks={"t": {"capacity": 2, "rate": "1e9 * a - 1"}})
    meets(model, {"unavailability": 2.718281828**-2 / 11}, precision=0.02)
    assert simrel.simulate(model, ["unavailability"], precision=0.2, seed=1)["unavailability"].exact is None


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize(("end", "rate", "start"), [("empty", "a - 1", 1), ("full", "1 - a", 0)])
@pytest.mark.parametrize("repair", [0.1, 0.3, 0.7, 1.1])
def test_a_tank_that_reaches_its_end_as_its_rate_stops_stays_there(engine, end, rate, start, repair):
    """Three repairs move it all the way, whatever rounding leaves. The third ends at 3 × (700.7 + repair)."""
    tank = {"capacity": 3 * repair, "start": 3 * repair * start, "rate": rate}
    model = plant(f"not t.{end}", {"a": fixed(700.7, repair)}, tanks={"t": tank})
    measure = f"total(not system, {3 * (700.7 + repair) + 5})"
    found = simrel.simulate(model, [measure], engine=engine, replications=2, seed=1, exact=False)
    assert found[measure].estimate == pytest.approx(5)


def test_a_register_gives_modes_and_sets_under_its_own_headings(tmp_path):
    (tmp_path / "register.csv").write_text(
        "Tag,Failure "
        "mode,System,mttf,mttr\n30-P-1,seal,Export,10,1\n30-P-1,shaft,Export,20,4\n40-K-1,trip,Gas,9,1\n"
    )
    (tmp_path / "plant.toml").write_text(
        '[component_table]\nfile = "register.csv"\n'
        'columns = { name = "Tag", mode = "Failure mode", part_of = "System" }\n'
        "[system]\nup = \"'30-P-1' and Gas\"\n"
    )
    found = simrel.exact(tmp_path / "plant.toml", ["availability", "probability(Export)"])
    assert found["availability"].exact == pytest.approx(0.9 / 1.3)
    assert found["probability(Export)"].exact == pytest.approx(1 / 1.3)


def test_many_weibull_shapes_give_one_history_and_their_means():
    """Above 100 shapes they are drawn without tables."""
    units = {
        f"u{n}": {"life": f"weibull(shape={1 + n / 50}, mean=9)", "repair": "fixed(1)"} for n in range(120)
    }
    model = plant(" and ".join(units), units)
    ours, theirs = (simrel.trace(model, until=30, seed=1, engine=name).rows for name in ("compiled", "simpy"))
    assert [row.time for row in ours] == pytest.approx([row.time for row in theirs], rel=1e-12)
    meets(model, {"average(down(u0) + down(u119))": 0.2}, precision=0.003)


def test_a_plants_report_has_its_tags_and_its_losses_at_each_level(tmp_path):
    measures = ["production_availability(1 y : 2 y : 1 y, over=1 y)"]
    found = simrel.simulate("gas_plant", measures, replications=50, seed=1, save=tmp_path / "plant.html")
    page = (tmp_path / "plant.html").read_text("utf-8")
    for words in ("By system", "By equipment", "By failure mode", "<td>20-K-201A.BRD</td>", "The spread of"):
        assert words in page
    shares = {name: own.estimate for name, own in found.causes.items()}
    assert sum(shares[name] for name in (*found.model.components, "turnaround")) == pytest.approx(1)


def test_the_report_shares_out_the_loss_of_the_period_that_was_measured(tmp_path):
    """a is down in (1, 2), and b only from 6 on."""
    model = plant("a and b", {"a": fixed(1, 1, count=1), "b": fixed(6, 50)}, "a * b", 1)
    found = simrel.simulate(model, "production_availability(3)", save=tmp_path / "r.html")
    assert {name: own.value for name, own in found.causes.items()} == {"a": 1, "b": 0}
    assert "shortfall until the time 3" in (tmp_path / "r.html").read_text("utf-8")


def test_the_standby_lives_of_modes_exactly():
    """Two units fail at 3 in service and at 1 in standby, and are not repaired: 1/4 + 1/3."""
    modes = {
        name: {"life": f"exponential(rate={rate})", "standby_life": "exponential(rate=0.5)"}
        for name, rate in (("seal", 1), ("shaft", 2))
    }
    model = plant("g", {"p": {"count": 2, "modes": modes}}, standby={"g": {"units": ["p"]}})
    assert simrel.exact(model, "mttff")["mttff"].exact == pytest.approx(7 / 12)
    meets(model, {"mttff": 7 / 12})
