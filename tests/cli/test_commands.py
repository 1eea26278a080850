"""The commands, run in this process, on one unit: its availability is mu / (lambda + mu)."""

import csv
import html
import json
import re
import shlex
from pathlib import Path

import openpyxl
import pytest
import typer

import simrel
from simrel.cli import main
from simrel.cli.commands import JOBS, app
from simrel.errors import Interrupted

SCENARIO = """
name = "[bold]One pump[/red]"
time_unit = "h"

[parameters]
lambda = 0.25
mu = 1

[components."泵"]
life = "exponential(rate=lambda)"
repair = "exponential(rate=mu)"

[claims]
availability = "1 / (1 + lambda)"
"""
QUICK = "--replications 400 --seed 1 --jobs 1"
COMMANDS = {
    "run": f"run pump.toml {QUICK} --set lambda=1/3 --measure availability --measure 'reliability(0:4:1)'",
    "exact": "exact pump.toml --set mu=2",
    "check": f"check pump.toml --no-exact {QUICK}",
    "check over a grid": "check pump.toml --vary lambda=1,2",
    "sweep": f"sweep pump.toml --vary lambda=1:2:0.5 --against lambda=1 --measure mttff {QUICK}",
    "solve": "solve pump.toml --for mu --between 0.1 10 --target 'availability = 0.9'",
    "trace": "trace pump.toml --until 20 --seed 1",
}


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("pump.toml").write_text(SCENARIO, "utf-8")

    def run(line, status=0):
        found = main(shlex.split(line))
        printed = capsys.readouterr()
        assert found == status, printed.err
        assert status == 3 or "Traceback" not in printed.err
        return printed

    return run


def repeated(call, report):
    """The JSON that comes of doing what a report says."""
    blocks = re.findall(r'<pre id="(\w+)">(.*?)</pre>', Path(report).read_text("utf-8"), re.S)
    shown = {key: html.unescape(text) for key, text in blocks}
    Path("scenario.toml").write_text(shown["scenario"], "utf-8")
    Path("points.csv").write_text(shown.get("points", ""), "utf-8")
    return json.loads(call(shown["command"].removeprefix("simrel ") + " --json").out)


def test_run_prints_estimates_beside_exact_values_and_how_they_were_made(call):
    out = call(f"run pump.toml {QUICK} --confidence 90%").out
    assert out.startswith("[bold]One pump[/red]\nlambda = 0.25, mu = 1\n")
    assert re.search(r"^availability +0\.\d{3} +0\.\d{3} to 0\.\d{3} +0\.8", out, re.MULTILINE)
    assert "90% interval" in out and "Stopped after the replications" in out and "seed 1" in out


def test_flags_are_the_keywords_of_the_function(call):
    flags = (
        "--replications 2e2 --seed 18446744073709551617 --engine SimPy --no-exact --method plain --set mu=3"
    )
    printed = json.loads(call(f"run pump.toml {flags} --measure mttff --jobs 1 --json").out)
    keywords = {"replications": 200, "seed": 2**64 + 1, "engine": "simpy", "exact": False, "method": "plain"}
    direct = simrel.simulate("pump.toml", ["mttff"], set={"mu": "3"}, jobs=1, **keywords)
    assert printed == direct.to_dict()


def test_a_drawn_seed_is_printed_and_repeats_the_run(call):
    first = call("run pump.toml --replications 100 --jobs 1").out
    seed = re.search(r"seed (\d+)", first)[1]
    assert call(f"run pump.toml --replications 100 --jobs 1 --seed {seed}").out == first


def test_check_exits_1_only_when_a_claim_is_refuted(call):
    assert "1 agrees" in call("check pump.toml").out
    assert "REFUTED" in call("check pump.toml --set mu=2", status=1).out
    rows = json.loads(call("check pump.toml --vary mu=1,2 --json", status=1).out)["rows"]
    assert [(row["mu"], row["verdict"]) for row in rows] == [(1, "agrees"), (2, "disagrees")]


def test_solve_exits_1_with_the_range_when_the_target_is_out_of_reach(call):
    assert json.loads(call(COMMANDS["solve"] + " --json").out)["solution"] == {"mu": pytest.approx(2.25)}
    out_of_reach = "solve pump.toml --for mu --between 0.25 0.75 --target 'availability = 0.9'"
    assert re.search(r"from 0\.50* to 0\.750*\b", call(out_of_reach, status=1).out)
    assert json.loads(call(f"{out_of_reach} --json", status=1).out)["solution"] is None


@pytest.mark.parametrize("command", COMMANDS)
def test_every_form_is_saved_and_the_report_repeats_the_run(call, command):
    saves = " ".join(f"--save out.{form}" for form in ("json", "csv", "xlsx", "tex", "html", "svg"))
    printed = json.loads(call(f"{COMMANDS[command]} --json {saves}").out)
    loaded = simrel.load_result("out.json")
    with open("out.csv", encoding="utf-8-sig") as file:
        table = list(csv.reader(file))
    assert table[0] == list(loaded.to_frame()) and len(table) == len(loaded.to_frame()) + 1
    assert openpyxl.load_workbook("out.xlsx")["results"].max_row == len(table)
    assert r"\begin{tabular}" in Path("out.tex").read_text("utf-8")
    assert "<svg" in Path("out.svg").read_text("utf-8")

    again = repeated(call, "out.html")
    for key in {"measures", "claims", "rows", "solution", "events"} & set(printed):
        assert printed[key] == again[key] == loaded.to_dict()[key]


def test_a_report_repeats_points_and_claims_that_came_from_python(call):
    points = [{"lambda": 1, "mu": "min(1, 2)"}, {"lambda": 2}]
    study = simrel.check("pump.toml", {"mttff": "1 / lambda"}, points=points, save="r.html")
    assert len(study.rows) == 4 and repeated(call, "r.html")["rows"] == study.rows


def test_a_report_repeats_the_sweep_of_a_folder(call):
    call(f"{COMMANDS['sweep']} --out study")
    printed = json.loads(call("sweep study --jobs 1 --json --save r.html").out)
    assert repeated(call, "r.html")["rows"] == printed["rows"]


def test_a_report_repeats_a_run_without_the_file_that_set_named(call):
    Path("lives.csv").write_text("hours\n1\n3\n")
    model = simrel.Model(parameters={"X": "fixed(1)"}, components={"u": {"life": "X", "repair": "fixed(1)"}})
    simrel.exact(model, "mttff", set={"X": 'empirical(file="lives.csv")'}, save="r.html")
    Path("lives.csv").unlink()
    assert repeated(call, "r.html")["measures"]["mttff"]["exact"] == pytest.approx(2)


@pytest.mark.parametrize("command", ["check", "sweep"])
def test_the_report_of_a_study_finds_the_causes_at_four_of_its_valid_points(call, command):
    # With `pause`, a has the share r / (r + 1) of the down time.
    Path("two.toml").write_text(
        "parameters.r = 1\n"
        'components.a = { life = "exponential(mean=10)", repair = "fixed(r)" }\n'
        'components.b = { life = "exponential(mean=10)", repair = "fixed(1)" }\n'
        'system = { up = "a and b", when_down = "pause" }\n'
        'claims.mttff = "5"\n'
    )
    call(f"{command} two.toml --vary r=-1,1:7 --measure mttff {QUICK} --save r.html --save r.json")
    shares = [row for row in simrel.load_result("r.json").causes if row["measure"] == "downtime_share(a)"]
    assert [row["r"] for row in shares] == [1, 3, 5, 7]
    for row in shares:  # false alarms: 3e-5 in all
        assert abs(row["estimate"] - row["r"] / (row["r"] + 1)) < 4.5 * row["std_error"] < 0.07
    assert re.findall("<h3>r = (.)</h3>", Path("r.html").read_text("utf-8")) == list("1357")


def test_a_report_finds_the_causes_of_down_time_and_changes_no_other_number(call):
    # With `pause`, each unit's share of the down time is in proportion to its mean repair over its mean life.
    Path("two.toml").write_text(
        'components.a = { life = "exponential(mean=10)", repair = "fixed(3)" }\n'
        'components.b = { life = "weibull(shape=2, mean=10)", repair = "fixed(1)" }\n'
        'system = { up = "a and b", when_down = "pause" }\n'
    )
    line = "run two.toml --seed 1 --precision 0.05 --no-exact --jobs 1 --json"
    assert call(line).out == call(f"{line} --save r.html --save r.json").out
    share = simrel.load_result("r.json").causes["a"]
    assert abs(share.estimate - 0.75) < 4.5 * share.std_error < 0.05  # false alarms: 7e-6
    assert "What causes the down time" in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("run nothing.toml", "nothing.toml"),
        ("run pump.toml --precison 0.1", "--precision"),
        ("run pump.toml --replications 1.5", "--replications: '1.5' is not a whole number"),
        ("run pump.toml --budget 1e999999999", "--budget"),
        ("run pump.toml --precision nan", "--precision"),
        ("run pump.toml --confidence 95", "0.95"),
        ("run pump.toml --engine fast", "compiled or simpy"),
        ("run pump.toml --set lambda", "as in mu=2"),
        ("run pump.toml --set mu=1 --set mu=2", "two values"),
        ("run pump.toml --set lamda=1", "lambda"),
        ("run pump.toml --measure '[/red]'", "[/red]"),
        ("exact pump.toml --seed 1", "--seed"),
        ("solve pump.toml --for mu --between 1 2", "--target"),
        ("sweep pump.toml", "--vary"),
        ("trace pump.toml", "--until"),
        ("trace pump.toml --until -1", "until"),
        ("examples bilevel_2_of3", "did you mean bilevel_2_of_3?"),
    ],
)
def test_bad_input_exits_2_with_its_cause(call, line, said):
    printed = call(line, status=2)
    assert said in printed.err and not printed.out


def test_a_path_that_cannot_be_written_is_refused_before_the_run(call, monkeypatch):
    monkeypatch.setattr("simrel.experiments.simulate.simulate", lambda *_, **__: pytest.fail("it ran"))
    assert "no folder" in call("run pump.toml --save missing/a.csv", status=2).err


def test_a_fault_of_the_program_exits_3(call, monkeypatch):
    monkeypatch.setattr("simrel.experiments.simulate.simulate", lambda *_, **__: 1 / 0)
    printed = call("run pump.toml --json", status=3)
    assert "ZeroDivisionError" in printed.err and "fault of simrel" in printed.err and not printed.out


def test_an_interrupt_prints_and_saves_what_there_is(call, monkeypatch):
    partial = simrel.Result(
        run={"stopped": "interrupted"}, measures={"mttff": simrel.Estimate(4.0, 3.0, 5.0)}
    )

    def simulate(*_, **__):
        print("a library talks")
        raise Interrupted(partial)

    monkeypatch.setattr("simrel.experiments.simulate.simulate", simulate)
    assert json.loads(call("run pump.toml --json --save a.json", status=130).out) == partial.to_dict()
    assert simrel.load_result("a.json") == partial


def test_a_warning_is_given_once_on_standard_error(call):
    printed = call("exact pump.toml --set lambda=5 --json")
    (warning,) = json.loads(printed.out)["warnings"]
    assert printed.err.count(warning) == 1


def test_an_example_is_a_scenario_to_start_from(call):
    assert re.search(r"^bilevel_2_of_3 +2-out-of-3 with", call("examples").out, re.MULTILINE)
    Path("mine.toml").write_text(call("examples bilevel_2_of_3").out, "utf-8")
    assert simrel.load("mine.toml") == simrel.load("bilevel_2_of_3")


def test_the_version_is_printed(call):
    assert call("--version").out == f"simrel {simrel.__version__}\n"


def test_help_lists_every_command_under_a_job():
    assert sorted(" ".join(JOBS.values()).split()) == sorted(typer.main.get_command(app).commands)


def test_a_mistake_in_a_key_names_its_page(tmp_path, capsys):
    (tmp_path / "bad.toml").write_text('[components.a]\nlife = "fixed(1)"\n[spares.kit]\nstock = -1\n')
    assert main(["run", str(tmp_path / "bad.toml")]) == 2
    assert "docs/format.md#spares" in capsys.readouterr().err


def test_an_unknown_option_points_to_set(capsys):
    assert main(["exact", "s.toml", "--mission-time", "24"]) == 2
    assert "--set mission_time=VALUE" in capsys.readouterr().err
