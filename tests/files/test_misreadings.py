"""Tables as people bring them. Two units in parallel, each up for 380 of 400 hours, give 0.9975."""

import io
import math
import zipfile

import openpyxl
import pytest

import simrel
from simrel import InputError
from simrel.files.tables import read_table
from simrel.model.resolve import resolve


@pytest.fixture
def plant(tmp_path):
    def load(text, time_unit="h", **keys):
        (path := tmp_path / "plant.csv").write_text(text, "utf-8")
        table = {"file": path, **keys}
        return simrel.Model(component_table=table, time_unit=time_unit, system={"up": "a or b"})

    return load


def two(header, row):
    return f"name,{header}\na,{row}\nb,{row}\n"


@pytest.mark.parametrize(
    "text",
    [
        two("MTTF,MTTR Hr", "380,20"),
        two("MTTF in hours,Mean time to repair", "380,20"),
        two("failure_rate,repair_rate", "0.0025,0.0475"),
        two("lambda_per_h,mu_per_h", "0.0025,0.0475"),
        two("λ (1/y),MTTR (min)", f"{8760 / 380!r},1200"),
        two("Failure rate (per 1e6 h),MTTR (h)", "2500,21.0526315789474"),
        two("FIT,MTTR [d]", "2.5e6,0.87719298245614"),
        two("MTBF (years),MTTR (h)", f"{380 / 8760!r},20"),
        two("MTBF (h),MTTR (h)", "380 h,1200 min"),
        two("MTBF,Beta,MTTR", "380,2.5,20"),
        "name,MTTF,MTTR\n,[d],h\na,19,24\nb,19,24\n",
        'name,MTTF,MTTR\na,"38,000",2000.0\nb,380,20.0\n',
        "name;MTTF;MTTR\na;38.000;2000,0\nb;380;20,0\n",
        "Tag,MTTF,MTTR\na,380,20\nb,380,20\n",
    ],
)
def test_each_way_of_writing_one_plant(plant, text):
    assert simrel.exact(plant(text), "availability")["availability"].exact == pytest.approx(0.9975, rel=1e-9)


def test_a_conversion_draws_a_notice(plant):
    assert "`MTBF (years)` was converted" in " ".join(
        resolve(plant(two("MTBF (years),MTTR", "1,20"))).warnings
    )


def test_columns_and_defaults(plant):
    model = plant(
        two("Zeit,Dauer (d)", "380,2"),
        columns={"mttf": "Zeit", "mttr": "Dauer"},
        defaults={"repair": "lognormal(mean=mttr, sd=mttr/2)", "delay": 3},
    )
    assert (model.components["a"].repair, model.components["a"].delay) == (
        "lognormal(mean=48.0, sd=48.0/2)",
        3,
    )


def test_a_column_that_is_not_needed_may_hold_anything(plant):
    model = plant(two("MTTF,MTTR,Repair rate,Start age,mu,sigma", "380,20,85 USD/h,n/a,3,1"))
    assert model.components["a"].repair == "exponential(mean=20)"
    assert "skipped: `Repair rate`" in resolve(model).warnings[0]


def test_a_missed_column_is_named_with_the_way_to_map_it(plant):
    assert (
        'columns = { mttr = "Downtime" }' in resolve(plant(two("MTTF,Cost,Downtime", "380,7,20"))).warnings[0]
    )
    with pytest.raises(InputError, match=r'`Zeit`, `Dauer`.*columns = \{ mttf = "Zeit" \}'):
        plant(two("Zeit,Dauer", "380,20"))


def test_zeros_that_stand_for_no_data(plant):
    with pytest.raises(InputError, match=r"cell B3: `b` would fail and be repaired in no time"):
        plant("name,MTTF,MTTR\na,1900,100\nb,0,0\n")


def test_units_that_differ_need_a_time_unit(plant):
    with pytest.raises(InputError, match="time_unit"):
        plant(two("MTBF (y),MTTR (h)", "1,20"), time_unit=None)


def test_numbers_with_units():
    model = simrel.Model(
        time_unit="hours",
        parameters={"x": "log(2) / 1 y + 2^1 d * 0", "d": 5, "z": "3 d + 90min + d"},
        components={"a": {"life": "weibull(shape=2, mean=3 y)"}},
        claims={"mttff": "26280.000_1"},
    )
    assert resolve(model).parameters == pytest.approx({"x": 0.69314718056 / 8760, "d": 5, "z": 78.5})
    assert resolve(model).claims()[0].tolerance == 5e-5


def test_a_windows_path_in_double_quotes(tmp_path):
    (path := tmp_path / "s.toml").write_text('component_table = "C:\\temp\\table.csv"\n')
    with pytest.raises(InputError, match=r"`\\t` stands for a control character"):
        simrel.load(path)


def workbook(path, rows, edit=lambda sheet: None, replace=()):
    book, plain = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    edit(book.active)
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            for old, new in replace:
                content = content.replace(old, new)
            target.writestr(name, content)
    return path


ROWS = [["name", "MTTF", "MTTR"], ["a", 380, 20], ["b", 380, 0.1875]]


def test_hidden_rows_draw_a_notice(tmp_path):
    path = workbook(tmp_path / "t.xlsx", ROWS, lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True))
    assert "row 3 is hidden" in read_table(path).notices[0]


@pytest.mark.parametrize("number", [20, 32, 56, 76])
def test_built_in_time_formats_of_any_language(tmp_path, number):
    replace = [(b'numFmtId="20"', b'numFmtId="%d"' % number)]
    path = workbook(
        tmp_path / "t.xlsx", ROWS, lambda sheet: setattr(sheet["C3"], "number_format", "h:mm"), replace
    )
    with pytest.raises(InputError, match="cell C3: this holds a date or a time"):
        simrel.Model(component_table=path, system={"up": "a or b"})


def test_a_text_formula_without_a_saved_value(tmp_path):
    replace = [(b'<c r="C3">', b'<c r="C3" t="str">'), (b"<v />", b""), (b"<v></v>", b""), (b"<v/>", b"")]
    path = workbook(tmp_path / "t.xlsx", [*ROWS[:2], ["b", 380, "=2*10"]], replace=replace)
    with pytest.raises(InputError, match="cell C3: this formula has no saved value"):
        simrel.Model(component_table=path, system={"up": "a or b"})


def test_strict_open_xml(tmp_path):
    kinds = (b"spreadsheetml", b"officeDocument")
    replace = [
        (b"http://schemas.openxmlformats.org/%s/2006/" % k, b"http://purl.oclc.org/ooxml/%s/" % k)
        for k in kinds
    ]
    assert read_table(workbook(tmp_path / "t.xlsx", ROWS, replace=replace)).rows[2] == ["a", 380, 20]


def test_a_merged_cell_is_one_observation(tmp_path):
    rows = [["Hours", "Remark"], [10, "x"], [None, "y"], [None, "z"], [40, "x"]]
    path = workbook(tmp_path / "t.xlsx", rows, lambda sheet: sheet.merge_cells("A2:A4"))
    assert simrel.empirical(file=path).mean() == 25


def test_a_capacity_in_per_cent_and_a_unit_that_is_still_running(plant, tmp_path):
    model = plant(two("MTTF,MTTR,Capacity (%)", "380,20,50"), columns={"capacity": "Capacity (%)"})
    assert simrel.exact(model, "average(capacity())")["average(capacity())"].exact == pytest.approx(95)
    (log := tmp_path / "log.csv").write_text("Hours,State\n10,Failed\n30,Still running\n20,Failed\n")
    (found,) = simrel.fit(log, family="exponential", failed="State").fits
    assert found["log_likelihood"] == pytest.approx(-2 * math.log(30) - 2)
