from dataclasses import replace
from types import SimpleNamespace

import pytest
from support.outcomes import AWKWARD, RUN, awkward, near, result, study

from simrel.report import progress
from simrel.report.result import Estimate, Result, Solution


def test_a_result_reads_as_a_table_with_its_notes_and_settings():
    found = result()
    found.measures = {key: found[key] for key in ("availability", "mttff", "failure_frequency")}
    assert str(found).splitlines() == [
        "Pumps",
        "lambda = 0.01",
        "",
        "measure            estimate        95% interval      exact  note",
        "availability        0.89113  0.89073 to 0.89154  0.8909091",
        "mttff                     -                   -   infinite  [1]",
        "failure_frequency         0        0 to 3.2e-07          -  not converged [2]",
        "[1] the system cannot fail",
        "[2] no failure was seen",
        "",
        "claim         claimed      found  from   difference  allowed  verdict",
        "availability      0.9  0.8909091  exact      0.0091  5.0e-07  DISAGREES",
        "",
        "A formula may rest on other assumptions than the model's, such as `direct_return` or `when_down`; "
        "`simrel",
        "    states` and `simrel trace` show what the model does.",
        "Unit of time: h.",
        "Stopped at the precision asked for. 2,100,000 events, compiled engine, seed 9223372036854775809.",
        "",
        "!! REFUTED. Verdicts: 1 disagrees.",
        "Not converged (short of the precision, or in doubt): failure_frequency.",
    ]


@pytest.mark.parametrize(
    ("estimate", "loud"),
    [
        (Estimate(10.0, 8.04, 11.96, 1.0, exact=14.4), False),
        (Estimate(10.0, 8.04, 11.96, 1.0, exact=14.6), True),
        (Estimate(10.0, 8.04, 11.96, 1.0, exact=14.6, exact_error=0.2), False),
        (Estimate(0.0, 0.0, 3e-6, 0.0, exact=1e-6), False),  # no failure seen, and none was likely
        (Estimate(0.0, 0.0, 3e-6, 0.0, exact=1e-4), True),
        (Estimate(0.3, 0.3, 0.3, 0.0, exact=0.1 + 0.2), False),
        (Estimate(1 - 1e-12, 1 - 1.1e-12, 1 - 0.9e-12, 5e-14, exact=1 - 3e-12), True),
    ],
)
def test_an_estimate_far_from_its_exact_value_is_said_loudly(estimate, loud):
    assert ("DISAGREE" in str(Result(measures={"mttff": replace(estimate, converged=True)}))) == loud
    in_doubt = str(Result(measures={"mttff": estimate}))
    assert "DISAGREE" not in in_doubt and ("misses exact, not converged" in in_doubt) == loud


def test_the_time_left_leaves_out_the_wait_for_the_first_piece_of_work(monkeypatch, capsys):
    clock = iter([0, 0, 20, 31])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with progress.Progress("work") as bar:
        for done in (0, 1, 12):
            bar.update(done, 100)
    assert capsys.readouterr().err.splitlines() == ["work: 1 of 100", "work: 12 of 100, about 0:01:28 left"]


def test_names_are_shown_as_typed_but_cannot_drive_the_terminal():
    text = str(awkward())
    assert AWKWARD.split("\x1b")[0] in text
    assert "\x1b" not in text


def test_columns_line_up_under_wide_characters():
    lines = str(Result(measures={"泵的成本": near(1.0), "12345678": near(1.0)})).splitlines()
    assert lines[1].replace("泵的成本", "12345678") == lines[2]


def test_a_long_check_shows_its_disagreements_first():
    found = study({"a": range(1000)})
    found.command = "check"
    for row in found.rows:
        row["verdict"] = "disagrees" if row["a"] == 777 else "agrees"
    found.run = RUN | {"false_alarm": 0.00681}
    text = str(found)
    assert next(line for line in text.splitlines() if "mttff" in line).startswith("777 ")
    assert "400 of 1,000 rows" in text and "999 agrees, 1 disagrees" in text and "0.0068" in text


def test_solve_says_its_answer_or_what_can_be_reached():
    met = Solution("mu", 0.37512, 0.3702, 0.38004, "availability = 0.9")
    assert "mu = 0.3751, 95% interval 0.3702 to 0.3800" in str(Result(command="solve", run=RUN, solution=met))
    missed = Solution("mu", measure="availability", between=(1.0, 2.0), reachable=(0.5, 0.75))
    text = str(Result(command="solve", solution=missed))
    assert "No value of mu between 1 and 2" in text and "availability ranges from 0.5 to 0.75" in text
