import math

import pandas as pd
import pytest
import scipy.stats
from support.sweeping import QUICK, mean_availability

import simrel
from simrel.experiments.sweep import cores, point


def test_the_table_is_tidy_and_each_point_is_the_run_with_the_same_seed(scenario):
    laws = ["exponential(mean=1)", "weibull(shape=2, mean=1)"]
    measures = ["mean_availability(20)", "availability(1:2:1)"]
    settings = {"measures": measures, "replications": 300, "seed": 5}
    table = simrel.sweep(scenario, ["lambda=0.1:0.3:0.1", f"Y={','.join(laws)}"], **settings)
    assert list(table)[:8] == ["lambda", "Y", "measure", "estimate", "low", "high", "std_error", "exact"]
    keys = ["mean_availability(20)", "availability(1)", "availability(2)"]
    assert table[["lambda", "Y", "measure"]].values.tolist() == [
        [rate, law, key] for rate in (0.1, 0.2, 0.3) for law in laws for key in keys
    ]
    assert table["exact"][0] == pytest.approx(mean_availability(0.1, 1), rel=1e-8)
    alone = simrel.simulate(scenario, set={"lambda": 0.3, "Y": laws[1]}, exact=False, **settings).to_frame()
    columns = ["estimate", "low", "high", "std_error", "method"]
    assert table[columns].tail(3).values.tolist() == alone[columns].values.tolist()
    assert table.attrs["seed"] == 5


def test_an_invalid_point_has_its_reason_and_the_rest_go_on():
    table = simrel.sweep("bilevel_2_of_3", {"r": [3, 1], "s": [2, 3]}, **QUICK)
    assert table["estimate"].isna().tolist() == [True, False, False, False]
    assert table["note"][0].startswith("invalid: crews.skilled.start_at")
    assert table["measure"].tolist() == [QUICK["measures"]] * 4


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({}, "nothing to vary"),
        ({"vary": "lamda=1"}, "did you mean `lambda`"),
        ({"vary": "mu=-1,-2"}, "no point is valid"),
        ({"vary": "mu=1", "measures": "availabilty"}, "did you mean"),
        ({"vary": "mu=1", "set": {"mu": 2}}, "also varied"),
        ({"vary": "mu=1,2", "against": "mu=3"}, "no point has mu = 3"),
        ({"vary": "mu=1,2", "against": "lambda=0.5"}, "not varied"),
        ({"vary": "mu=1", "save": "table.docx"}, "cannot save"),
        ({"vary": {"Y": [simrel.hazard(rate=abs)]}}, "Python object"),
    ],
)
def test_mistakes_are_refused_before_a_folder_is_made(scenario, tmp_path, arguments, said):
    with pytest.raises(simrel.InputError, match=said):
        simrel.sweep(scenario, out=tmp_path / "out", **QUICK | arguments)
    assert not (tmp_path / "out").exists()


def test_a_parameter_named_like_a_column_gets_a_prefix():
    model = simrel.Model(
        parameters={"low": 1, "high": 5},
        components={"unit": {"life": "uniform(low=low, high=high)", "repair": "fixed(1)"}},
    )
    table = simrel.sweep(model, {"low": [1, 2], "high": 4}, **QUICK)
    assert table[["parameter_low", "parameter_high"]].values.tolist() == [[1, 4], [2, 4]]
    assert (table["low"] < table["estimate"]).all() and (table["high"] < 1).all()


def test_python_objects_that_print_alike_are_different_points(scenario):
    class Uniform:
        def __init__(self, top):
            self.top = top

        def ppf(self, chance):
            return chance * self.top

    table = simrel.sweep(scenario, {"Y": [Uniform(0.1), Uniform(10)]}, seed=1, **QUICK)
    assert table["low"][0] > table["high"][1]


def test_against_pairs_each_point_with_its_fellow_or_with_the_only_one_that_fits(scenario):
    def references(against, **where):
        table = simrel.sweep(scenario, against=against, seed=1, **where, **QUICK)
        estimates = table["estimate"].round(12).tolist()
        return [estimates.index(value) for value in (table["estimate"] - table["difference"]).round(12)]

    grid = {"lambda": [0.3, 0.5], "mu": [1, 2]}
    assert references("mu=2.0", vary=grid) == [1, 1, 3, 3]
    assert references("mu=1,lambda=0.5", vary=grid) == [2, 2, 2, 2]
    assert references({"mu": 3}, points=[{"lambda": 1, "mu": 1}, {"lambda": 2, "mu": 3}]) == [1, 1]


@pytest.mark.parametrize(
    ("settings", "truth"),
    [
        (QUICK, mean_availability(0.5, 2.2) - mean_availability(0.5, 2)),
        # Here the two points stop after different numbers of runs.
        (QUICK | {"measures": "availability", "replications": None, "precision": 0.05}, 2.2 / 2.7 - 2 / 2.5),
    ],
)
def test_differences_cover_and_are_narrower_than_independent_runs_would_give(scenario, settings, truth):
    model, trials = simrel.load(scenario), 80
    tables = [
        simrel.sweep(model, "mu=2,2.2", against="mu=2", seed=seed, **settings) for seed in range(trials)
    ]
    assert all(table["difference"][0] == table["difference_high"][0] == 0 for table in tables)
    rows = pd.concat(table.tail(1) for table in tables)
    covered = ((rows["difference_low"] <= truth) & (truth <= rows["difference_high"])).sum()
    assert covered >= scipy.stats.binom.ppf(1e-4, trials, 0.95)  # false alarms: 1 in 10,000
    width = (rows["difference_high"] - rows["difference_low"]).median()
    assert width < (rows["high"] - rows["low"]).median() * 2**0.5 / 2


def test_threads_and_processes_write_the_same_bytes(scenario, tmp_path, monkeypatch, simulated, no_plots):
    settings = QUICK | {"vary": "mu=-1:30", "against": "mu=2", "seed": 3, "exact": True}
    simrel.sweep(scenario, out=tmp_path / "one", **settings)
    monkeypatch.setattr(cores, "BUSY", math.inf)
    monkeypatch.setattr(cores, "THREAD_SECONDS", 0)
    monkeypatch.setattr(cores, "_processes_pay", lambda *_: False)
    simrel.sweep(scenario, out=tmp_path / "threads", **settings | {"jobs": 4})
    assert (tmp_path / "one/results.csv").read_bytes() == (tmp_path / "threads/results.csv").read_bytes()
    simulated.clear()
    monkeypatch.setattr(cores, "THREAD_SECONDS", math.inf)
    monkeypatch.setattr(cores, "_processes_pay", lambda *_: True)
    simrel.sweep(scenario, out=tmp_path / "two", **settings | {"jobs": 2})
    assert len(simulated) < 5
    assert (tmp_path / "one/results.csv").read_bytes() == (tmp_path / "two/results.csv").read_bytes()


def test_a_lone_point_gets_every_core():
    assert list(cores.spread(lambda item, jobs, cluster=None: jobs, ["a", "b"], 6, None)) == [
        ("a", 6),
        ("b", 6),
    ]


def test_a_fault_at_one_point_is_raised_after_the_others_are_kept(scenario, tmp_path, monkeypatch, no_plots):
    run = point.run

    def faulty(system, *rest):
        return 1 / 0 if system.parts[0].kind.life.rate == 2 else run(system, *rest)

    monkeypatch.setattr(point, "run", faulty)
    with pytest.raises(RuntimeError, match=r"(?s)lambda = 2 failed.*ZeroDivisionError"):
        simrel.sweep(scenario, "lambda=1:3", out=tmp_path / "out", **QUICK)
    assert pd.read_csv(tmp_path / "out/results.csv")["lambda"].tolist() == [1, 3]


def test_progress_shows_the_points_and_the_time_left(scenario, monkeypatch, capsys):
    monkeypatch.setattr("simrel.report.progress.QUIET_SECONDS", 0)
    monkeypatch.setattr("simrel.report.progress.LOG_SECONDS", 0)
    simrel.sweep(scenario, "mu=1:3", progress=True, **QUICK)
    printed = capsys.readouterr()
    assert "2 of 3 points, about 0:00:" in printed.err
    assert not printed.out
