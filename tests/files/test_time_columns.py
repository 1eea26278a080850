"""Units in headings and in columns of their own, and the advice on tables that are refused."""

from pathlib import Path

import pytest

import simrel
from simrel import InputError
from simrel.model.resolve import resolve


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def register(text, time_unit="h", parameters=None, **keys):
    Path("t.csv").write_text(text, "utf-8")
    table = {"file": "t.csv", **keys}
    return simrel.Model(
        component_table=table, time_unit=time_unit, parameters=parameters or {}, system={"up": "a"}
    )


def logged(text, arguments=""):
    Path("log.csv").write_text(text, "utf-8")
    life = f"fit(file='log.csv', family='exponential'{arguments})"
    return simrel.Model(time_unit="h", components={"a": {"life": life}})


def value(model, measure="mttff"):
    return simrel.exact(model, measure)[measure].exact


def refusal(work, *args, **keys):
    with pytest.raises(InputError) as caught:
        work(*args, **keys)
    (problem,) = caught.value.problems
    return problem


HOURS = {
    24: "Days in service|days_to_failure|DaysInService|rundays|Day(s)|Age (calendar days)|Age (d) at removal"
    "|Days run (approx.)|Days to second failure|Pump A days|Days per failure|运行天数|Min days|age_d",
    1: "Days in service (h)|Pump A|Time to a failure|Pump 2 hours|K-201 hours|Hour(s)|Working hours|d|Age",
    1000: "Thousand hours|Life (1000 h)|Life in 1000 h",
    8760: "Years of service|TTF_Y",
}


@pytest.mark.parametrize(("heading", "hours"), [(h, n) for n, own in HOURS.items() for h in own.split("|")])
def test_a_unit_anywhere_in_a_heading(heading, hours):
    assert value(logged(f"{heading}\n1\n5\n")) == pytest.approx(3 * hours, rel=1e-6)
    assert value(register(f"name,{heading}\na,3\n", columns={"mtbf": heading})) == pytest.approx(3 * hours)


@pytest.mark.parametrize("heading", ["Days or hours", "Min life", "Pump D", "Life last 12 months"])
def test_a_heading_that_may_mean_the_models_unit_draws_a_warning(heading):
    for model in (
        logged(f"{heading}\n1\n5\n"),
        register(f"name,{heading}\na,3\n", columns={"mtbf": heading}),
    ):
        assert value(model) == pytest.approx(3)
        assert any("taken as they stand" in warning for warning in simrel.exact(model, ["mttff"]).warnings)


@pytest.mark.parametrize("heading", ["Working days", "Hours (x1000)", "Man-days"])
def test_a_unit_in_doubt_is_refused(heading):
    assert "in brackets" in refusal(logged, f"{heading}\n1\n5\n")
    assert "in brackets" in refusal(register, f"name,{heading}\na,3\n", columns={"mtbf": heading})


@pytest.mark.parametrize("heading", ["Failures per year of service", "Annual failure rate", "Rate/yr (est.)"])
def test_the_unit_of_a_rate(heading):
    model = register(f"name,{heading}\na,2\n", columns={"failure_rate": heading})
    assert value(model) == pytest.approx(8760 / 2)


def test_a_column_that_only_a_default_reads_converts_too():
    model = register("name,MTBF,Outage (days)\na,72,1\n", defaults={"repair": "exponential(mean=outage)"})
    assert value(model, "availability") == pytest.approx(72 / 96)


@pytest.mark.parametrize(
    "text",
    [
        "Tag,Failure mode,MTBF,MTBF unit,MTTR,MTTR unit\na,seal,200,days,16,hours",
        "Tag,MTBF,MTTR,Unit of MTTR,MTBF_UoM\na,200,960,min,d",
        "Tag,MTBF,Unit,MTTR,Unit\na,200,days,960,min",
        "Tag,UoM,MTBF,UoM,MTTR\na,D,200,H,16",
        "Tag,MTBF,Unit,MTTR (h)\na,200,days,16",
        "Tag,Time unit,MTBF,MTTR\na,days,200,0.666666666666667",
        "Tag,Failure rate,Failure rate unit,MTTR\na,1.825,per year,16",
        "Tag,MTBF,MTTR,Unit\na,4800,16,h",
        "Tag,MTBF (d),MTTR (d)\na,100,8 h",
        "Tag,MTBF,Unit,MTTR,Units\na,4800,A,16,2",
    ],
)
def test_a_column_of_units(text):
    assert value(register(text), "availability") == pytest.approx(4800 / 4816)


def test_one_unit_throughout_needs_no_time_unit():
    model = register("Tag,MTBF,MTBF unit,MTTR,MTTR unit\na,9,d,1,days", time_unit=None)
    assert value(model, "availability") == pytest.approx(0.9)


@pytest.mark.parametrize("heading", ["Age unit", "Unit", "UoM"])
def test_a_log_with_a_column_of_units(heading):
    model = logged(f"Entry,Age,{heading}\n1,3,days\n2,14,hours\n", ", column='Age', entry='Entry'")
    assert value(model) == pytest.approx((2 * 24 + 12) / 2, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Tag,MTBF,MTTR,Unit\na,200,16,days", "column D: it holds units, but is it for `MTBF`?"),
        ("Tag,MTBF,MTBF unit\na,2,d\nb,2,cycles\nc,2,cycles", "cell C3: `cycles` is not a known unit"),
        ("Tag,MTBF,MTBF unit\na,2,d\nb,2,", "cell C3: the unit is missing"),
        ("Tag,MTBF (yrs),MTTR (man-hours)\na,2,16", "`MTTR (man-hours)` is not a known unit"),
        ("Tag,MTBF\na,same", "cell B2: `same` is a distribution, but `mtbf` takes a number; move it"),
        ("Tag,Life (d)\na,fixed(2 h)", "cell B2: `fixed(2 h)` has a unit, and so has its column"),
        ("Tag,MTBF,MTTR\na,1,fixed(2)", "a column headed `repair`"),
        ("Tag,Mode,MTBF\na,x,1\na,y,N/A", "cell C3: `N/A` is not a value; give one, remove the row"),
        ("Tag,Mode,MTBF,Description\na,x,1,\na,y,1,\nb,-,,Tank", "row 4: `b` has no life; fill in"),
    ],
)
def test_one_mistake_gives_one_message(text, message):
    assert message in refusal(register, text, parameters={"law": "weibull(shape=2, mean=3)", "same": "law"})


def test_a_missing_time_unit_is_said_once():
    text = "Tag,Mode,MTBF,MTTR\na,x,1 y,2 h\na,y,3 d,4 h\n"
    assert 'time_unit = "h"' in refusal(register, text, time_unit=None)


def test_a_skipped_mode_is_not_taken_for_a_rate():
    (notice,) = resolve(register("Tag,Failure mode,Failure cause,MTBF\na,seal,wear,5")).warnings
    assert 'columns = { mode = "Failure mode" }' in notice
    assert "failure_rate" not in notice


def test_fit_says_its_unit_and_gives_advice_for_the_command_line():
    Path("log.csv").write_text("WO,Days in service,Status\n7,1,F\n8,5,F\n")
    assert "exponential(mean=3), in days." in str(simrel.fit("log.csv", "exponential", column=2))
    assert "--column" in refusal(simrel.fit, "log.csv")
    Path("log.csv").write_text("Hours,Status\n1,Preventive\n2,F\n3,Preventive\n")
    with pytest.raises(InputError, match=r"^log.csv, cell B2 and 1 more: `Preventive`.*suspended") as caught:
        simrel.fit("log.csv", failed="Status")
    assert len(caught.value.problems) == 1
    assert "docs/format.md#observed-times" in caught.value.__notes__[0]


@pytest.mark.parametrize("name", ["t.dft", "t.xml"])
def test_a_tree_that_cannot_be_parsed_cites_the_manual(name):
    Path(name).write_text("<toplevel")
    with pytest.raises(InputError) as caught:
        simrel.load(name)
    assert "docs/fault-trees.md" in caught.value.__notes__[0]


def test_files_that_are_varied_or_set_convert_and_say_so():
    Path("t.csv").write_text("Days\n1\n5\n")
    model = simrel.Model(time_unit="h", parameters={"L": "fixed(1)"}, components={"a": {"life": "L"}})
    law = "empirical(file='t.csv')"
    table = simrel.sweep(model, {"L": [law]}, measures="mttff", replications=20, seed=1, jobs=1)
    assert table["exact"][0] == pytest.approx(3 * 24)
    assert "`Days` was converted" in table.attrs["warnings"][0]
    assert "`Days` was converted" in resolve(model.with_parameters(L=law)).warnings[0]


def test_units_that_cannot_be_converted_draw_a_notice(caplog):
    Path("d.csv").write_text("Days\n1\n5\n")
    Path("h.csv").write_text("Hours\n1\n5\n")
    both = {"life": "empirical(file='d.csv')", "repair": "empirical(file='h.csv')"}
    assert "`d.csv`, `h.csv` differ" in resolve(simrel.Model(components={"a": both})).warnings[0]
    simrel.empirical(file="d.csv")
    assert "in the unit d" in caplog.text


@pytest.mark.parametrize("keys", [{}, {"time_unit": "kh"}])
@pytest.mark.parametrize("text", ["Time (1000 h)\n1\n5\n", "Time (1000 h)\n1\n5000 h\n"])
def test_without_a_unit_to_convert_to_a_log_keeps_its_own(text, keys):
    Path("log.csv").write_text(text, "utf-8")
    assert value(simrel.Model(components={"a": {"life": "empirical(file='log.csv')"}}, **keys)) == 3


@pytest.mark.parametrize("keys", [{}, {"time_unit": "kh"}])
def test_without_a_unit_to_convert_to_a_register_keeps_that_of_its_unit_column(keys):
    Path("register.csv").write_text("name,MTBF,MTBF unit\na,3,kh\n", "utf-8")
    assert value(simrel.Model(component_table="register.csv", **keys)) == pytest.approx(3)


@pytest.mark.parametrize(
    "text",
    ["MTBF (kh)\na,3", "MTBF,MTBF unit,MTTR,MTTR unit\na,3,kh,5,h", "failure_rate,Unit\na,3,FIT"],
)
def test_a_register_is_not_scaled_away_from_a_label(text):
    Path("register.csv").write_text(f"name,{text}\n", "utf-8")
    assert "only a label" in refusal(simrel.Model, time_unit="kh", component_table="register.csv")


def test_a_fit_names_the_unit_that_it_keeps():
    Path("log.csv").write_text("Time (1000 h)\n1\n5\n", "utf-8")
    assert "exponential(mean=3), in units of 1000 h" in str(simrel.fit("log.csv"))
