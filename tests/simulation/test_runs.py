"""How a run stops, and what it does not depend on."""

import math
import tracemalloc

import pytest
from support.small_systems import model, near, simulate, unit

import simrel
from simrel.errors import InputError, Interrupted
from simrel.report import progress
from simrel.simulation import runs, workers

MARKOV = model("a >= 2", a=unit(count=3))
WEARING = model("a >= 2", a=unit("weibull(shape=2, mean=10)", "lognormal(mean=1, sd=0.5)", count=3))
EVERY_KIND = [
    "availability",
    "mttff",
    "mean_availability(20)",
    "reliability(0:20:5)",
    "transform(failures, 0.1)",
]
TWO_OF_THREE = (10 / 11) ** 3 + 3 * (10 / 11) ** 2 / 11


@pytest.mark.parametrize("system", [MARKOV, WEARING])
def test_a_run_stops_at_the_precision_of_the_smaller_side_of_a_probability(system):
    result = simulate(system, ["availability", "mttff"], precision=0.02)
    availability, mttff = result.values()
    assert result.run["stopped"] == "precision"
    assert availability.converged and mttff.converged
    assert 0.005 < (availability.high - availability.estimate) / (1 - availability.estimate) <= 0.02
    assert 0.01 < (mttff.high - mttff.estimate) / mttff.estimate <= 0.02
    assert (mttff.low + mttff.high) / 2 == pytest.approx(mttff.estimate)
    assert near(availability, TWO_OF_THREE)
    assert ("cycles" if system is MARKOV else "32 histories") in availability.method
    assert availability.convergence[-1][1] == availability.estimate


@pytest.mark.parametrize("system", [MARKOV, WEARING])
@pytest.mark.parametrize("count", [3, 1001])
def test_a_run_makes_exactly_the_replications_asked_for(system, count):
    result = simulate(
        system, ["availability", "mttff", "failures(20)", "transform(failures, 0.1)"], replications=count
    )
    assert result.run["stopped"] == "replications"
    assert [found.replications for found in result.values()] == [count] * 4


@pytest.mark.parametrize("system", [MARKOV, WEARING])
@pytest.mark.parametrize("budget", [20_000, 2_000_000])
def test_a_run_stops_near_its_budget(system, budget):
    result = simulate(system, EVERY_KIND, precision=1e-5, budget=budget)
    assert result.run["stopped"] == "budget"
    assert 0.6 * budget < result.run["events"] < 1.5 * budget
    assert not result["mttff"].converged
    assert "--budget" in result["mttff"].note
    assert near(result["availability"], TWO_OF_THREE)


def test_missions_without_events_spend_the_budget_too():
    result = simulate(model(a=unit("exponential(mean=1e30)")), "reliability(1)", budget=1e5)
    assert result.run["stopped"] == "budget"
    assert 1e5 <= result["reliability(1)"].replications < 2e5


def test_a_curve_is_held_to_its_largest_value_and_comes_from_one_set_of_histories():
    result = simulate(model(a=unit()), "reliability(0:200:10)")
    values = [found.estimate for found in result.values()]
    assert values == sorted(values, reverse=True)
    assert all(found.converged for found in result.values())
    assert max(found.high - found.low for found in result.values()) <= 2 * 0.01 * math.exp(-1) * 1.05
    assert result["reliability(200)"].replications < 200_000


def test_a_short_mission_does_not_make_a_long_one_run_as_often():
    result = simulate(model(a=unit()), ["unavailability(1)", "mean_availability(1e4)"], precision=0.02)
    assert result["unavailability(1)"].replications > 100 * result["mean_availability(1e4)"].replications


@pytest.mark.parametrize(
    ("system", "stop"),
    [(MARKOV, {"budget": 3e5}), (WEARING, {"budget": 1e6}), (WEARING, {"replications": 700})],
)
def test_the_number_of_jobs_changes_no_bit(system, stop, monkeypatch):
    monkeypatch.setitem(workers.TASK_EVENTS, "compiled", 5_000)
    one, three = (simulate(system, EVERY_KIND, jobs=jobs, **stop) for jobs in (1, 3))
    assert (one.measures, one.run) == (three.measures, three.run)


def test_nor_does_it_on_the_processes_of_the_simpy_engine(monkeypatch):
    monkeypatch.setitem(workers.TASK_EVENTS, "simpy", 100)
    one, two = (
        simulate(WEARING, EVERY_KIND[:2], engine="simpy", budget=15_000, jobs=jobs) for jobs in (1, 2)
    )
    assert (one.measures, one.run) == (two.measures, two.run)


@pytest.mark.parametrize(("system", "stop"), [(MARKOV, {"replications": 300}), (WEARING, {"budget": 20_000})])
def test_both_engines_give_the_same_estimates(system, stop):
    compiled, simpy = (
        simulate(system, EVERY_KIND, engine=engine, **stop) for engine in ("compiled", "simpy")
    )
    assert compiled.run["events"] == simpy.run["events"]
    for one, other in zip(compiled.values(), simpy.values(), strict=True):
        assert (one.estimate, one.low, one.high) == pytest.approx(
            (other.estimate, other.low, other.high), rel=1e-8
        )


def test_a_drawn_seed_is_recorded_and_the_settings_repeat_the_run():
    first, second = (simulate(MARKOV, "mttff", seed=None, replications=100) for _ in range(2))
    assert first["mttff"] != second["mttff"]
    assert simrel.simulate(MARKOV, **first.run["settings"]).measures == first.measures


def test_memory_does_not_grow_with_the_replications():
    def peak(count):
        tracemalloc.start()
        simulate(model(a=unit()), ["mttff", "availability"], replications=count)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(10)
    assert peak(2_000_000) < 1.5 * peak(500_000) < 20e6


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_interrupt_keeps_what_has_been_estimated(jobs, monkeypatch, tmp_path):
    def update(self, done, total, text=""):
        if done > 3e6:
            raise KeyboardInterrupt

    monkeypatch.setattr(progress.Progress, "update", update)
    with pytest.raises(Interrupted) as caught:
        simulate(WEARING, ["availability", "mttff"], precision=1e-6, jobs=jobs, save=tmp_path / "part.json")
    result = caught.value.result
    assert result.run["stopped"] == "interrupted"
    assert near(result["availability"], TWO_OF_THREE)
    assert "interrupted" in result["mttff"].note
    assert simrel.load_result(tmp_path / "part.json")["mttff"].estimate == result["mttff"].estimate


def test_progress_goes_to_standard_error(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    simulate(MARKOV, "mttff", replications=1000, progress=True)
    output = capsys.readouterr()
    assert "events" in output.err
    assert not output.out


def test_an_argument_overrides_the_scenario_and_its_way_to_stop():
    system = model(
        a=unit(), tables={"run": {"replications": 50, "seed": 7, "confidence": 0.9, "measures": ["mttff"]}}
    )
    own = simulate(system, seed=None)
    assert (list(own), own["mttff"].replications, own.run["seed"], own.run["confidence"]) == (
        ["mttff"],
        50,
        7,
        0.9,
    )
    assert simulate(system, precision=0.1, seed=0).run["stopped"] == "precision"
    assert simulate(system, seed=0).run["seed"] == 0


@pytest.mark.parametrize(
    "wrong",
    [
        {"replications": 0},
        {"replications": 2.5},
        {"replications": 10, "precision": 0.1},
        {"precision": 5},
        {"precision": math.nan},
        {"budget": math.inf},
        {"confidence": 95},
        {"seed": -1},
        {"seed": "one"},
        {"engine": "fast"},
        {"method": "quick"},
        {"jobs": 0},
    ],
)
def test_a_bad_setting_is_refused_by_name(wrong):
    with pytest.raises(InputError, match=f"--{next(iter(wrong))}"):
        simulate(MARKOV, **wrong)


def test_exact_values_and_verdicts_stand_beside_the_estimates():
    system = model(a=unit(), tables={"claims": {"availability": "0.5", "mttff": "10"}})
    result = simulate(system, "availability", exact=True, replications=1000)
    assert result["availability"].exact == pytest.approx(10 / 11)
    assert not result["availability"].conflicts
    assert {key: claim.verdict for key, claim in result.claims.items()} == {"availability": "disagrees"}


def test_an_estimate_that_misses_its_exact_value_is_shouted(monkeypatch):
    other = simrel.model.resolve.resolve(model(a=unit("exponential(mean=11)"))).system
    monkeypatch.setattr("simrel.experiments.simulate.run", lambda system, *rest: runs.run(other, *rest))
    result = simulate(model(a=unit()), "mttff", exact=True)
    assert result["mttff"].conflicts
    assert "disagree" in str(result).lower()


def test_without_exact_values_no_baseline_is_asked(monkeypatch):
    monkeypatch.setattr("simrel.baselines.solve", None)
    assert simulate(MARKOV, replications=100)["availability"].exact is None
