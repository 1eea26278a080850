"""Files as people save them give the clean file's model, or a message that names the cell."""

import datetime
import math
import pickle
import zipfile
from pathlib import Path

import openpyxl
import pytest

import simrel
from simrel import empirical
from simrel.files.tables import read_table
from simrel.model.distributions import exponential, fixed, weibull
from simrel.model.resolve import resolve
from simrel.model.system import InspectionSpec

CLEAN = "name,count,mtbf,mttr\npump,2,1250.5,8.125\nvalve,1,43800,0.5\n"
EXPECTED = [
    ("pump", 2, exponential(mean=1250.5), exponential(mean=8.125)),
    ("valve", 1, exponential(mean=43800), exponential(mean=0.5)),
]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plant(content=None, table="t.csv", up="true", **keys):
    if content is not None:
        Path(table).write_bytes(content if isinstance(content, bytes) else content.encode())
    return resolve(simrel.Model(component_table=table, system={"up": up}, **keys))


def summary(resolved):
    return [
        (part.name, part.count, part.kind.life, part.kind.repair.times[0]) for part in resolved.system.parts
    ]


def workbook(rows, edit=lambda xml: xml, merge=None):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this workbook"])
    sheet = book.create_sheet("Units")
    for row in rows:
        sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as source, zipfile.ZipFile("t.xlsx", "w") as edited:
        for name in source.namelist():
            edited.writestr(name, edit(source.read(name)))
    return "t.xlsx"


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "stated delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Plant 3, north; name list\n\n" + CLEAN,
    "empty rows and columns": "".join(f",{line},,\n\n,,,\n" for line in CLEAN.split()),
    "spaces": CLEAN.replace(",", " ,\xa0"),
    "headings": CLEAN.replace("name,count,mtbf,mttr", " Name,COUNT,MTBF (h),MTTR [hours]"),
    "numbers as text": CLEAN.replace("43800", "'43800").replace("0.5\n", '"=""0.5"""\n'),
    "thousands": "name;count;mtbf;mttr\npump;2;1.250,5;8,125\nvalve;1;43 800;5,0E-01\n",
    "fenced": f"```csv\n{CLEAN}```\n",
    "markdown": "".join(f"| {line.replace(',', ' | ')} |\n" for line in CLEAN.split()).replace(
        "\n", "\n|:---|---|---|---:|\n", 1
    ),
    "total": CLEAN + "Total,3,,\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms(form):
    assert summary(plant(SAVED[form])) == EXPECTED


@pytest.mark.parametrize(
    ("name", "encoding", "called"),
    [(name, "cp1252", "Windows-1252") for name in ("Größe", "Kühler", "manutenção")]
    + [(name, "gbk", "GBK") for name in ("泵", "泵A", "冷却水泵", "阀门_1", "系统")],
)
def test_legacy_encodings_are_inferred_and_named(name, encoding, called):
    resolved = plant(f"name,mttf\n{name},5\n".encode(encoding), up=name)
    assert resolved.system.parts[0].name == name
    assert [called in warning for warning in resolved.warnings] == [True]


NAMES = {
    "cp1252": "Générateur Chaudière Réservoir Unité_à_gaz",
    "gbk": "冷却水泵 阀门 发电机 变压器",
    "cp1251": "Насос Клапан Двигатель",
    "cp932": "ポンプ 弁 発電機",
    "cp949": "냉각펌프 밸브 발전기 변압기",
    "cp950": "冷卻水泵 閥門 發電機",
    "cp1250": "Łożysko Sprężarka Zawór Przekładnia",
    "cp1253": "Αντλία Βαλβίδα Κινητήρας",
    "cp1254": "Soğutucu Değirmen Isıtıcı Dönüştürücü",
}


@pytest.mark.parametrize("encoding", NAMES)
def test_a_code_page_is_told_from_a_few_names(encoding):
    names = NAMES[encoding].split()
    resolved = plant(("name,mttf\n" + "".join(f"{name},5\n" for name in names)).encode(encoding))
    assert [part.name for part in resolved.system.parts] == names


@pytest.mark.parametrize(("name", "encoding"), [("밸브", "cp949"), ("闺宏", "gbk"), ("Čep", "cp1250")])
def test_the_scenario_settles_what_the_bytes_leave_open(name, encoding):
    resolved = plant(f"name,mttf\n{name},5\n".encode(encoding), up=name)
    assert resolved.system.parts[0].name == name
    assert "not certain" not in resolved.warnings[0]


def test_utf8_that_the_scenario_names_stays_utf8_whatever_else_it_could_be():
    resolved = plant("name,mttf\nϵͳ,5\n".encode(), up="ϵͳ")  # these bytes are 系统 in GBK
    assert (resolved.system.parts[0].name, list(resolved.warnings)) == ("ϵͳ", [])


def test_an_uncertain_encoding_is_shown_with_both_readings():
    notice = plant("name,mttf\n밸브,5\n".encode("cp949")).warnings[0]
    assert all(text in notice for text in ("not certain", "`밸브`", "`闺宏`", "save it as UTF-8"))


@pytest.mark.parametrize("name", ["Kühler", "Насос", "泵"])
def test_a_stray_byte_spoils_only_its_own_cell(name):
    start = f"name,mttf,note\n{name},5,\n".encode()
    resolved = plant(start + b"b,7,caf\xe9\n", up=f"{name} and b")
    assert resolved.warnings[0].startswith("t.csv, line 3: the file is UTF-8")
    with pytest.raises(simrel.InputError, match="cell B3"):
        plant(start + b"b,7\xa0000,\n")


TAGGED = "name,mttf\npump,1\npump-2,2\nP-101/A,3\nFeed pump,4\n10-V-7,5\n"


def test_tags_become_names():
    resolved = plant(TAGGED, up="pump - 2*pump_2 >= 0 and P_101_A and Feed_pump and x10_V_7")
    lives = {part.name: part.kind.life.mean() for part in resolved.system.parts}
    assert lives == {"pump": 1, "pump_2": 2, "P_101_A": 3, "Feed_pump": 4, "x10_V_7": 5}
    assert resolved.warnings[0] == "t.csv: `pump-2` is called `pump_2`, and the other tags likewise"


@pytest.mark.parametrize(
    ("keys", "mend"),
    [
        ({"up": "pump-2 >= 0"}, "pump_2"),
        ({"up": "pump and P-101/A"}, "P_101_A"),
    ],
)
def test_a_tag_in_the_scenario_is_not_taken_for_arithmetic(keys, mend):
    with pytest.raises(simrel.InputError, match=f"write `{mend}`") as caught:
        plant(TAGGED, **keys)
    assert len(caught.value.problems) == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gbk"])
def test_a_scenario_saved_on_windows_finds_its_table(encoding):
    Path("plant/data").mkdir(parents=True)
    Path("plant/data/t.csv").write_text(CLEAN)
    text = "name = '泵站'\r\ncomponent_table = 'data\\t.csv'\r\n[system]\r\nup = 'pump ≥ 1 and valve'\r\n"
    Path("plant/s.toml").write_bytes(text.encode(encoding))
    model = simrel.load("plant/s.toml")
    Path("plant/data/t.csv").unlink()
    assert (model.name, summary(resolve(pickle.loads(pickle.dumps(model))))) == ("泵站", EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('name,mttf\na,"1,234"', r"cell B2: `1,234` could be 1\.234 or 1234"),
        ("name;mttf\na;1,234", "cell B2: `1,234` could be"),
        ("name;mttf\na;1.234", "cell B2: `1.234` could be"),
        ("name\tmttf\tmttr\na\t1.234\t0,5", "cell B2: `1.234` could be"),
        ("name,mttf,mttr\na,1,5,2\nb,1,2", "row 2: more cells than headings"),
        ("name,mttf,mttr\na,1,5,\nb,1,2", "row 2: more cells than headings"),
        ('name,mttf,note\na,1,"open\nb,2,', "check its quotes"),
        ("name,mttf\na,1/2/2024", "cell B2: .* date"),
        ("name,mttf\na,#DIV/0!", "cell B2: .* error"),
        ("name,mttf\na,n/a", "cell B2: .* leave the cell empty"),
        ("name,mttf\n\na,-5", "cell B3, components.a.life"),
        ('name,mttf\na,"1, shift=2"', "cell B2"),
        ("name,mttf\na,1\na,2", "cell A3: `a` is in row 2 too"),
        ("name,mttf\nP-1,1\nP.1,2", "cell A3: `P_1` is in row 2 too"),
        ("name,mttf,life\na,1,fixed(2)", "both give `life`"),
        ("name,beta,eta\na,2,", "needs `beta` with `eta`"),
        ("name,mttf,MTTF (h)\na,1,2", "columns B and C"),
        ("name,MTTF (years),MTTR (h)\na,1,2", "units of .* differ"),
        ("name,Failure rate (per 1000 km)\na,1", "holds a factor"),
        ("what,mttf\na,1", "no column is headed `name`"),
        ("name,mttf\n", "no rows"),
    ],
)
def test_refusals_name_the_place(text, message):
    with pytest.raises(simrel.InputError, match=message) as caught:
        plant(text)
    assert len(caught.value.problems) == 1


def test_mistakes_in_several_rows_come_together():
    with pytest.raises(simrel.InputError) as caught:
        plant('name,count,mttf\na,0,5\nb,1,"1,000"\nc,1,mu\n', up="a and b and c")
    cells = [problem.partition("cell ")[2][:2] for problem in caught.value.problems]
    assert cells == ["B2", "C3", "C4"]


def test_shorthands_expressions_and_skipped_columns():
    resolved = plant(
        "name,Failure Rate (1/h),beta,eta (h),repair,inspection every,Vendor,MTRR\n"
        'a,2*k,,,"{ c = ""fixed(1)"" }",100,Acme,\nb,,2,50,fixed(2),,,1\n',
        up="a and b",
        parameters={"k": 0.01},
        crews={"c": {}},
    )
    lives = exponential(rate=0.02), weibull(shape=2, scale=50)
    assert summary(resolved) == [("a", 1, lives[0], fixed(1)), ("b", 1, lives[1], fixed(2))]
    assert resolved.system.parts[0].kind.tests == InspectionSpec(100, 100)
    assert resolved.warnings == ["t.csv: these columns were skipped: `Vendor`, `MTRR` (did you mean `mttr`?)"]


def test_a_workbook_with_a_title_text_numbers_and_a_saved_formula():
    rows = [["Plant"], [], ["Name", "count", "MTBF", "MTTR"], ["pump", "2", "1250,5", 8.125]]
    rows += [["valve", 1, "=5*8760", 0.5]]
    table = workbook(
        rows, lambda xml: xml.replace(b"<v />", b"<v/>").replace(b"</f><v/>", b"</f><v>43800</v>")
    )
    assert summary(plant(table=table)) == summary(plant(table={"file": table, "sheet": "units"})) == EXPECTED
    with pytest.raises(simrel.InputError, match="did you mean `Units`"):
        plant(table={"file": table, "sheet": "unit"})


@pytest.mark.parametrize(
    ("cell", "message"), [("=2*4", "no saved value"), (datetime.date(2024, 5, 1), "a date")]
)
def test_cells_of_a_workbook_that_hold_no_number(cell, message):
    with pytest.raises(simrel.InputError, match=f"sheet Units, cell C2: .*{message}"):
        plant(table=workbook([["name", "mttf", "mttr"], ["a", 100, cell]]))


def test_a_merged_cell_speaks_for_each_of_its_rows():
    table = workbook([["name", "mttf", "mttr"], ["a", 100, 4], ["b", 100]], merge="C2:C3")
    assert [row[3] for row in summary(plant(table=table))] == [exponential(mean=4)] * 2


def observed(text, arguments=""):
    Path("t.csv").write_text(text)
    model = simrel.Model(components={"a": {"life": f"empirical(file='t.csv'{arguments})"}})
    Path("t.csv").unlink()
    return resolve(model.model_copy()).system.parts[0].kind.life


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("1.5\n2.5\n7", ""),
        ("hours\n1,5\n2,5\n7", ""),
        ("Repairs in 2024\n\nhours\n1.5\n\n2.5\n7", ""),
        ("hours,remark\n1.5,seal\n2.5,\n7,motor", ""),
        ("id;Hours (h)\n1;1,5\n2;2,5\n3;7\nTotal;11", ", column='hours'"),
        ("1,1.5\n2,2.5\n3,7", ", column=2"),
    ],
)
def test_observed_times(text, arguments):
    assert observed(text, arguments) == empirical(values=[1.5, 2.5, 7])


def test_observed_times_in_python():
    Path("t.csv").write_text("id;hours\n1;1,5\n2;7")
    assert empirical(file=Path("t.csv"), column="hours", shift=1) == empirical(values=[2.5, 8])
    with pytest.raises(simrel.InputError, match="`values=` alone"):
        empirical(values=[1], column="hours")


def test_observed_times_keep_their_shift():
    assert math.isclose(observed("1\n3", ", shift=2*5").mean(), 12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hours\nn/a\n2", "cell A2"),
        ("hours\nabout 3\n2", "cell A2"),
        ("1\n-2", "cell A2"),
        ("a,b\n1,2", "column="),
        ("1,15\n2,25", "column="),
    ],
)
def test_observed_times_that_are_not_clear(text, message):
    with pytest.raises(simrel.InputError, match=message):
        observed(text)


def test_records_match_headings_to_names():
    Path("t.csv").write_text("Study\nLAMBDA (1/h);x;X;Remarks\n0,5;1;fixed(2);base\n1,5;;fixed(3);\n")
    names = ["lambda", "x", "X"]
    expected = [{"lambda": 0.5, "x": 1, "X": "fixed(2)"}, {"lambda": 1.5, "X": "fixed(3)"}]
    assert read_table("t.csv", expect=names).records(names) == expected
    with pytest.raises(simrel.InputError, match=r"column A: .*did you mean `lambda1`"):
        read_table("t.csv", expect=["x"]).records(["lambda1", "x", "X"])


def test_a_fence_is_no_point():
    Path("t.csv").write_text("```csv\nx\n1\n2\n```\n")
    assert read_table("t.csv", expect=["x"]).records(["x"]) == [{"x": 1}, {"x": 2}]
