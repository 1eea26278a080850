import copy
import csv
import json
import math
import os
import pickle
import shutil
import subprocess
from pathlib import Path

import openpyxl
import pytest
from support import outcomes
from support.outcomes import AWKWARD

import simrel
from simrel.report import saving
from simrel.report.result import Solution

STORED = Path(__file__).parent / "format_1"
KINDS = {
    "result": outcomes.result,
    "solution": lambda: outcomes.result(
        command="solve", solution=Solution("lambda", 0.2, 0.1, 0.3, trials=((0.1, 0.9, 0.8, math.inf),))
    ),
    "study": lambda: outcomes.study({"lambda": [0.1, 0.2], "X": ["fixed(1)", "fixed(2)"]}),
    "trace": outcomes.trace,
}


@pytest.mark.parametrize("kind", KINDS)
def test_outcomes_come_back_whole_from_json_and_pickle(kind, tmp_path):
    found = KINDS[kind]()
    found.save(tmp_path / "a.json")
    json.loads((tmp_path / "a.json").read_text("utf-8"), parse_constant=pytest.fail)  # no NaN, no Infinity
    loaded = simrel.load_result(tmp_path / "a.json")
    assert loaded == found == pickle.loads(pickle.dumps(found)) == copy.deepcopy(found)
    assert loaded.model == outcomes.pumps()


def test_json_has_the_keys_of_the_format():
    data = KINDS["solution"]().to_dict()
    assert (data["format"], data["parameters"], data["solution"]) == (1, {"lambda": 0.01}, {"lambda": 0.2})
    assert {"seed", "engine", "confidence", "events"} <= set(data["run"])
    wanted = {
        "estimate": None,
        "low": None,
        "high": None,
        "std_error": None,
        "exact": None,
        "converged": False,
    }
    assert data["measures"]["mttff"].items() >= (wanted | {"note": "the system cannot fail"}).items()
    assert data["claims"]["availability"].items() >= {"claimed": 0.9, "verdict": "disagrees"}.items()
    assert outcomes.result(command="solve", solution=Solution("lambda")).to_dict()["solution"] is None


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("measure,estimate", "not JSON"),
        ("[1]", "not a saved result"),
        ('{"format": 2, "measures": {}}', "upgrade"),
        ('{"format": 1, "measures": 3}', "damaged"),
    ],
)
def test_other_files_are_refused_with_a_reason(content, said, tmp_path):
    (tmp_path / "a.json").write_text(content)
    with pytest.raises(simrel.InputError, match=said):
        simrel.load_result(tmp_path / "a.json")


def test_a_frame_has_a_row_for_each_measure_and_numbers_in_its_columns():
    frame = outcomes.result().to_frame().set_index("measure")
    assert len(frame) == 24 and frame.loc["availability", "verdict"] == "disagrees"
    assert frame.loc["reliability(9)", ["at", "exact"]].tolist() == [9, math.exp(-1)]
    assert math.isnan(frame.loc["mttff", "estimate"])


def test_a_parameter_does_not_take_the_name_of_a_column():
    frame = outcomes.study({"low": [1, 2], "r": [3]}).to_frame()
    assert list(frame)[:8] == [
        "parameter_low",
        "r",
        "measure",
        "estimate",
        "low",
        "high",
        "std_error",
        "exact",
    ]


def test_csv_keeps_every_digit_and_runs_no_text(tmp_path):
    found = outcomes.awkward()
    found.save(tmp_path / "a.csv")
    content = (tmp_path / "a.csv").read_bytes()
    assert content.startswith(b"\xef\xbb\xbf")  # or Excel misreads 泵
    first, second = csv.DictReader(content.decode("utf-8-sig").splitlines())
    assert first["measure"].startswith("'=1+1 <img") and second["measure"] == "'-mttff"
    assert float(first["estimate"]) == found[AWKWARD].estimate < 0


def test_a_workbook_has_numbers_as_numbers_and_no_formula(tmp_path):
    outcomes.awkward().save(tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames == ["results", "parameters", "run"]
    assert book["results"]["A2"].value.startswith("=1+1") and book["results"]["F2"].value == -2.5
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n", "b"}
    assert dict(book["run"].values)["seed"] == "9223372036854775809"


def test_latex_rounds_as_the_terminal_does(tmp_path):
    outcomes.result().save(tmp_path / "a.tex")
    text = (tmp_path / "a.tex").read_text()
    assert r"availability & $0.89113$ & $0.89073$ to $0.89154$ & $0.8909091$ &" in text
    assert r"failure\_frequency & $0$ & $0$ to $3.2 \times 10^{-7}$ & -- &" in text


def test_latex_keeps_names_as_text(tmp_path):
    outcomes.awkward().save(tmp_path / "a.tex")
    assert r"\$a\_\{\$ \textbackslash{}input\{x\} 100\% \& 泵" in (tmp_path / "a.tex").read_text("utf-8")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(tmp_path):
    name = AWKWARD.replace("泵", 'λ ≥ Δ ~^#|"`\n\n')
    measures = {
        name: outcomes.near(-2e-9, 1e-10, note=name),
        "[x]": outcomes.near(1.0),
        "*": outcomes.near(1.0),
    }
    outcomes.result(model=outcomes.pumps(name=name), measures=measures).save(tmp_path / "a.tex")
    outcomes.study({"λ": range(60)}).save(tmp_path / "b.tex")
    paper = r"\documentclass{article}\usepackage{longtable}\begin{document}\input{a}\input{b}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    command = [
        "pdflatex",
        "-halt-on-error",
        "-no-shell-escape",
        "-interaction=nonstopmode",
        "-draftmode",
        "paper",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout.decode(errors="replace")


def test_paths_that_cannot_be_written_are_all_refused_at_once(tmp_path):
    (tmp_path / "folder.csv").mkdir()
    paths = ["a.jsn", "b", "missing/c.csv", "folder.csv", "x" * 300 + ".csv", "good.CSV"]
    with pytest.raises(simrel.InputError) as caught:
        saving.check_paths([tmp_path / path for path in paths])
    said = ["did you mean .json", "use one of", "no folder", "is a folder", "too long"]
    assert [words in problem for words, problem in zip(said, caught.value.problems, strict=True)] == [
        True
    ] * 5
    assert os.listdir(tmp_path) == ["folder.csv"]


def test_a_failed_write_leaves_the_old_file_and_the_other_files_are_written(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("old")
    failures = [OSError(28, "No space left on device")]

    def fsync(descriptor):
        if failures:
            raise failures.pop()

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(simrel.InputError, match=r"a\.csv: No space"):
        outcomes.result().save(tmp_path / "a.csv", tmp_path / "b.csv")
    assert sorted(os.listdir(tmp_path)) == ["a.csv", "b.csv"] and (tmp_path / "a.csv").read_text() == "old"


@pytest.mark.parametrize("command", ["check", "solve", "sweep", "trace"])
def test_files_of_the_first_release_still_open(command):
    """These files are never written again. Their model is Table 5's, whose MTTFF is (5λ + μ1) / 6λ²."""
    loaded = simrel.load_result(STORED / f"{command}.json")
    assert loaded.command == command and loaded.model.name in str(loaded)
    assert simrel.exact(loaded.model, "mttff", set={"mu1": 2})["mttff"].exact == pytest.approx(3)
    if command == "check":
        assert (loaded["mttff"].estimate, loaded.claims["mttff"].claimed) == (3.0103772956640915, 3)
    elif command == "solve":
        assert loaded.solution.value == pytest.approx(3.5)
    elif command == "sweep":
        assert loaded.to_frame()["exact"].tolist() == pytest.approx([3, 7 / 6])
    else:
        assert loaded.rows[0].up and max(span.end for span in loaded.spans) == loaded.until == 1


def test_a_parameter_called_time_may_be_a_distribution():
    assert outcomes.study({"time": ["fixed(1)"]}).to_frame()["time"].tolist() == ["fixed(1)"]


@pytest.mark.parametrize(
    ("keys", "said", "has_model"),
    [
        ({"claims": {"mttff": lambda: 1.0, "availability": "0.9"}}, "Python functions (`mttff`)", True),
        ({"parameters": {"lambda": 1, "X": simrel.hazard(rate=abs)}}, "parameters.X", False),
    ],
)
def test_python_objects_are_left_out_with_a_warning(keys, said, has_model, tmp_path, caplog):
    found = outcomes.result(model=outcomes.pumps(**keys))
    found.save(tmp_path / "a.csv")
    assert not caplog.messages
    found.save(tmp_path / "a.json", tmp_path / "a.html")
    (warning,) = caplog.messages
    shown = said.replace("(`", "(<code>").replace("`)", "</code>)")
    assert said in warning and shown in (tmp_path / "a.html").read_text("utf-8")
    loaded = simrel.load_result(tmp_path / "a.json")
    assert (loaded.model is not None, loaded.measures) == (has_model, found.measures)
    assert loaded.warnings == loaded.to_dict()["warnings"] == [warning]
