"""Where an interval cannot be trusted the result says so, and where a doubt cannot matter it does not."""

import math

import pytest
from support.small_systems import graph, model, near, simulate, unit

from simrel import Model

QUICK = "exponential(mean=1)"
RELIABLE = model("a >= 1", a=unit("exponential(mean=1e7)", count=3))


def doubts(found, *words):
    return not found.converged and all(word in found.note for word in words)


def test_with_no_failure_seen_there_are_bounds_and_never_zero_plus_or_minus_zero():
    measures = ["unavailability", "failure_frequency", "reliability(1e7)", "mean_availability(1e7)", "mttff"]
    result = simulate(RELIABLE, measures, budget=500_000)
    assert result.run["stopped"] == "budget"
    truths = [1e-21, 3e-21, 1 - 3e-14, 1.0, 1 / 3e-21]
    for found, truth in zip(result.values(), truths, strict=True):
        assert doubts(found, "no failure", "--budget")
        assert found.low <= truth <= found.high
        assert found.low < found.high
        assert found.std_error is None
    assert result["mttff"].estimate is None
    assert result["mttff"].low > 1e9


def test_a_run_that_is_cut_is_not_dropped():
    """One history in twenty gets into a loop that it leaves after about 1e9 events."""
    edges = ("a", {"b": 0.05, "x": 0.95}, QUICK), ("b", "c", QUICK), ("c", {"b": 1 - 2e-9, "x": 2e-9}, QUICK)
    found = simulate(model(m=graph(["a", "b", "c"], *edges)), "mttff", budget=1e6)["mttff"]
    assert doubts(found, "more events than the budget")
    assert found.estimate > 1000  # the short histories alone have a mean of 1


@pytest.mark.parametrize(
    "after_repair", ["old", {"kijima": 1, "q": 0.5}, {"life_factor": 0.9, "repair_factor": 1.1}]
)
def test_a_unit_that_is_never_renewed_has_no_long_run(after_repair):
    system = model(a=unit("weibull(shape=2, scale=10)", after_repair=after_repair))
    result = simulate(system, ["availability", "mean_availability(20)"], budget=1e8)
    assert doubts(result["availability"], "no long run", "replace_at")
    assert result["mean_availability(20)"].converged
    assert result.run["stopped"] == "doubt"
    assert result.run["events"] < 4e6


@pytest.mark.parametrize(
    "component",
    [
        unit(after_repair="old"),
        unit("weibull(shape=2, scale=10)", after_repair={"kijima": 2, "q": 0.5}),
        unit("weibull(shape=2, scale=10)", after_repair="old", replace_at=3, replacement=QUICK),
    ],
)
def test_imperfect_repair_that_settles_converges(component):
    assert simulate(model(a=component), "availability")["availability"].converged


def test_drift_is_seen_where_the_model_does_not_tell_of_it():
    """The renewal that would give it a long run lies beyond the budget."""
    wearing = unit("weibull(shape=2, scale=10)", after_repair="old", replace_at=10**9, replacement=QUICK)
    assert doubts(simulate(model(a=wearing), "availability", budget=2e6)["availability"], "raise --budget")
    found = simulate(
        model(a=unit(after_repair={"life_factor": 0.9999}, replace_at=10**9, replacement=QUICK)),
        "availability",
        budget=2e6,
    )
    assert doubts(found["availability"], "drifts")


def test_a_long_run_that_depends_on_the_history_is_averaged_and_said():
    edges = ("a", {"b": 0.3, "d": 0.7}, QUICK), ("b", "c", QUICK), ("c", "b", QUICK)
    found = simulate(model(m=graph(["a", "b"], *edges)), "availability", budget=1e8)["availability"]
    assert doubts(found, "depends on the history")
    assert near(found, 0.15)
    assert found.std_error < 0.01


def test_a_deadlock_ends_promptly():
    stuck = model("a >= 2", "pause", {"crews": {"c": {"start_at": 3}}}, a=unit(count=3, crew="c"))
    result = simulate(stuck, "availability")
    assert result["availability"].estimate == 0
    assert doubts(result["availability"], "came to rest")
    assert result.run["events"] < 1e6


def test_the_long_run_begins_when_a_slow_unit_has_failed_for_good():
    def found(mean):
        system = model("a or b", a=unit(f"exponential(mean={mean})", None), b=unit())
        return simulate(system, "availability", budget=3e6)["availability"]

    assert doubts(found(1e12), "cannot leave")
    assert found(1e3).converged
    assert near(found(1e3), 10 / 11)


def test_an_infinite_variance_spoils_the_long_run_but_not_a_mission():
    measures = ["availability", "mean_availability(50)", "mttff"]
    result = simulate(model(a=unit(repair="scipy.lomax(c=1.5)")), measures, precision=0.05)
    assert doubts(result["availability"], "infinite variance", "mean_availability")
    assert result["mean_availability(50)"].converged
    assert result["mttff"].converged
    assert doubts(
        simulate(model(a=unit("scipy.lomax(c=1.5)")), "mttff", budget=1e7)["mttff"], "infinite variance"
    )


@pytest.mark.parametrize("life", ["exponential(mean=1e8)", "weibull(shape=3, mean=1e8)"])
def test_a_slow_unit_that_matters_and_has_not_failed_is_a_doubt(life):
    system = model("fast and slow", fast=unit(), slow=unit(life, "fixed(1e7)"))
    assert doubts(simulate(system, "availability", budget=2e6)["availability"], "slow")


@pytest.mark.parametrize(
    ("up", "slow"),
    [
        ("fast and slow", unit("weibull(shape=3, mean=1e15)", "fixed(100)")),
        (
            "fast and slow",
            graph(["a"], ("a", "b", "exponential(mean=1e15)"), ("b", "c", QUICK), ("c", "a", "fixed(1e4)")),
        ),
        ("fast", unit("weibull(shape=3, mean=1e8)", "scipy.lomax(c=1.5)")),
    ],
)
def test_one_that_cannot_matter_blocks_nothing(up, slow):
    result = simulate(model(up, fast=unit(), slow=slow), "availability")
    assert result["availability"].converged
    assert near(result["availability"], 10 / 11)
    assert result.run["events"] < 2e6


def test_a_time_that_never_comes_does_not_block_a_periodic_system():
    """Each renewal comes before the failure would, so no repair is ever drawn."""
    system = model(a=unit("fixed(10)", preventive={"every": 9, "duration": "fixed(1)"}))
    result = simulate(system, "availability")
    assert result["availability"].converged
    assert result["availability"].low < 8 / 9 < result["availability"].high
    assert result.run["events"] < 1e6


def test_a_ratio_that_is_the_same_in_every_run_converges_without_being_called_certain():
    found = simulate(model(a=unit(repair="fixed(2)")), "mean_down_time")["mean_down_time"]
    assert found.converged
    assert found.low < found.estimate == pytest.approx(2)
    assert "every run" in found.note


def test_one_replication_has_no_interval():
    found = simulate(model(a=unit()), "mttff", replications=1)["mttff"]
    assert math.isfinite(found.estimate)
    assert (found.low, found.high, found.converged) == (None, None, False)


@pytest.mark.parametrize(
    "crew",
    [{"speed": 1e-7}, {"start_at": 2}, {"vacation": "exponential(mean=1e7)", "vacation_policy": "multiple"}],
)
def test_a_unit_that_has_not_failed_and_would_wait_long_for_its_crew(crew):
    """It is down for a hundredth or a half of the time, though its repair alone would never matter."""
    slow = unit("exponential(mean=2e9)", QUICK, count=2, crew="c")
    components = {"fast": unit("exponential(mean=100)", QUICK), "slow": slow}
    plant = Model(components=components, crews={"c": crew}, system={"up": "fast and slow >= 2"})
    result = simulate(plant, ["unavailability"], precision=0.05, budget=10**6)
    assert doubts(result["unavailability"], "to judge its effect")


def test_a_unit_that_has_not_failed_and_would_queue_behind_long_jobs():
    """It waits for some 39 jobs of 10,000 each, and so is down for over 1e-4 of the time."""
    components = {
        "fast": unit("exponential(mean=100)", "exponential(mean=0.1)"),
        "slow": unit("exponential(mean=3e9)", QUICK, crew="c"),
        "other": unit("exponential(mean=1e4)", "exponential(mean=1e4)", count=40, crew="c"),
    }
    plant = Model(components=components, crews={"c": {}}, system={"up": "fast and slow"})
    result = simulate(plant, ["unavailability"], precision=0.05, budget=10**6)
    assert doubts(result["unavailability"], "slow", "to judge its effect")


def test_a_shared_load_that_would_run_away():
    """After one failure the others follow at once, and the last fails again as soon as it is mended."""
    slow = unit("exponential(mean=1e9)", QUICK, count=3, speed="1e12^(3 - slow)")
    plant = model("fast and slow >= 1", fast=unit("exponential(mean=100)", QUICK), slow=slow)
    result = simulate(plant, ["unavailability"], precision=0.05, budget=10**6)
    assert doubts(result["unavailability"], "slow", "to judge its effect")


@pytest.mark.parametrize(("life", "matters"), [(3e4, True), (3e6, False)])
def test_a_slow_group_whose_units_have_failed_but_never_together(life, matters):
    """The triple is down for (1000 / life)³ of the time, against 1e-4 for the fast unit."""
    plant = model(
        "fast and slow >= 1",
        fast=unit("exponential(mean=1e4)", QUICK),
        slow=unit(f"exponential(mean={life})", "exponential(mean=1000)", count=3),
    )
    found = simulate(plant, ["unavailability"], replications=10_000)["unavailability"]
    assert ("a rare outcome of the life of slow" in found.note) == matters
