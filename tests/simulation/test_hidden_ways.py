"""Ways to fail that a system's structure does not show, beside one that it does.

Were such a way underrated, the interval would close around the other alone. Each makes a third or so of the
answer, which is that of the Markov chain. `meets` states the chance of a false alarm.
"""

import pytest
from support.estimates import meets

import simrel


def unit(life, repair=1, **more):
    return {"life": f"exponential(mean={life})", "repair": f"exponential(mean={repair})", **more}


def group(*units, **more):
    return {"standby": {"g": {"units": list(units), **more}}}


WAYS = {
    "a shared load": ("b >= 1", {"b": unit(1.4e7, count=2, speed="1e5^(2 - b)")}, {}),
    "one failure hastens another": ("b or d", {"b": unit(2e7), "d": unit(5e6, speed="1 + 1e5*down(b)")}, {}),
    "a storm": (
        "b >= 1",
        {"b": unit(1e7, count=2, speed="1 + 1e5*down(s)"), "s": unit(1e7, 100)},
        {},
    ),
    "a crew that slows down": (
        "b >= 1",
        {"b": unit(2e7, count=2, crew="k")},
        {"crews": {"k": {"speed": "0.02^down(b)"}}},
    ),
    "a changeover that outlasts the repair": (
        "g or d",
        {"b": unit(3e4, 0.3, count=4), "d": unit(3e4, 0.3)},
        group("b", switch_time="exponential(mean=2)"),
    ),
    "refused changeovers": (
        "g or d",
        {"b": unit(1e4, count=4), "d": unit(50)},
        group("b", switch_success=0.9),
    ),
    "a switch that keeps repaired units out": (
        "g",
        {"b": unit(1e7, count=2), "w": unit(2e10, 1e4)},
        group("b", switch="w"),
    ),
    "an empty shelf": (
        "b >= 1",
        {"b": unit(1e6, count=2, spare="p")},
        {"spares": {"p": {"stock": 1, "lead_time": "exponential(mean=1000)"}}},
    ),
}


def beside_a_triple(up, components, sections):
    return simrel.Model(
        components={"a": unit(1000, count=3), **components}, system={"up": f"a >= 1 and ({up})"}, **sections
    )


@pytest.mark.parametrize("way", WAYS)
def test_splitting_finds_it(way):
    model = beside_a_triple(*WAYS[way])
    truth = simrel.exact(model, ["unavailability"])["unavailability"].exact
    assert 1.25e-9 < truth < 3e-9  # the triple alone gives 1e-9
    assert "RESTART" in meets(model, {"unavailability": truth}, precision=0.03)["unavailability"].method


def test_a_crew_that_waits_for_three_rare_jobs():
    """The crew comes when all three are down, and stays: 1 in (1/3 + 1/2 + 1) lives of 1e9 is down time."""
    model = beside_a_triple("b >= 1", {"b": unit(1e9, count=3, crew="k")}, {"crews": {"k": {"start_at": 3}}})
    result = simrel.simulate(model, ["unavailability"], method="rare", budget=3 * 10**6, seed=1, exact=False)
    # No affordable history lasts that long, and the result says so.
    assert not result["unavailability"].converged
    assert "life of b" in result["unavailability"].note


def test_splitting_finds_each_of_many_ways_beside_a_greater_one():
    """45 pairs hold a fifth of the down time, in 90 states that are each far less likely than the bank's."""
    pairs = {f"p{n}": unit(2e5, count=2) for n in range(45)}
    model = simrel.Model(
        components={"a": unit(2e5, 48), "b": unit(2e5, 8), **pairs},
        system={"up": " and ".join(["g", *(f"{name} >= 1" for name in pairs)])},
        **group("a", "b"),
    )
    # Each unit of the bank serves half the time, and fails in the other's repair at the rate 5e-6.
    truth = 45 / (2e5 + 1) ** 2 + 5e-6**2 * 48 * 8 / 2
    meets(model, {"unavailability": truth}, precision=0.03)
