import io
import re
import zipfile
from pathlib import Path

import openpyxl
import pytest

import simrel
from simrel import limits
from simrel.files.tables import read_table

UNIT = '[components.a]\nlife = "fixed(1)"\n'
DOUBLING = "".join(f'b{n + 1} = "(b{n} and a) or (b{n} and not a)"\n' for n in range(60))
TOO_MUCH = {
    "power": ('parameters.p = "9**9**9"\n' + UNIT, "too large"),
    "factorial": ('parameters.p = "factorial(1e9)"\n' + UNIT, "too large"),
    "brackets": (f'parameters.p = "{"(" * 10**5}1{")" * 10**5}"\n' + UNIT, "levels of nesting"),
    "blocks": (f'{UNIT}[blocks]\nb0 = "a"\n{DOUBLING}', "written out in full"),
    "units": (UNIT + "count = 1e12", "at most 200,000"),
    "all units": (UNIT + 'count = 2e5\n[components.b]\nlife = "fixed(1)"', "units in all"),
    "computed units": (UNIT + 'count = "2e5"\n[components.b]\nlife = "fixed(1)"', "200,001 units in all"),
    "tokens": (f'parameters.p = "{"1+" * (limits.TOKENS // 2)}1"\n' + UNIT, "numbers, names and signs"),
    "stock": (UNIT + "[spares.s]\nstock = 100_001", "at most 100,000"),
    "curve": (UNIT + '[measures]\nm = "availability(0:1e9:1)"', "10,001 points"),
    "ranges": (UNIT + f'[measures]\nm = "{"+".join(["(0:1e4:1)"] * 5000)}"', "operations"),
    "loop": (UNIT + '[system]\nup = "all(a + j > 0 for j in 1:400000)"', "operations"),
    "curves": (
        UNIT + "[measures]\n" + "".join(f'm{n} = "failures(0:1e4:1)"\n' for n in range(26)),
        "operations",
    ),
    "steps": (
        f"{UNIT}[schedules.s]\nstep = 1\nvalues = {[1] * (limits.SCHEDULE_STEPS + 1)}",
        "200,000 values",
    ),
    "dotted key": ("a" + ".a" * 10**5 + " = 1", "100 parts"),
    "lists": ("a = " + "[" * 10**5, "nested too deeply"),
    "digits": ("a = " + "9" * 10**5, "too many digits"),
    "open quotes": ("a = 1 泵\n" + '"\\' * 10**5, "line 1"),
}


@pytest.mark.parametrize("case", TOO_MUCH)
def test_too_much_is_refused(case, tmp_path):
    text, message = TOO_MUCH[case]
    (path := tmp_path / "s.toml").write_text(text, "utf-8")
    with pytest.raises(simrel.InputError, match=message):
        simrel.load(path)


def test_a_file_that_is_too_large(tmp_path):
    with (path := tmp_path / "s.toml").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(simrel.InputError, match="over the limit"):
        simrel.load(path)


@pytest.mark.parametrize(
    ("old", "new", "times", "message"),
    [
        (b"<sheetData>", b" ", limits.WORKBOOK_BYTES, "unpacked"),
        (b"</row>", b"<c/>", limits.WORKBOOK_ELEMENTS, "too many cells"),
        (b"</sheetData>", b"<row><c><v>1</v></c></row>", 2 * limits.TABLE_ROWS, "200,000 rows"),
        (b"</sheetData>", b'<row r="2000000000"/>', 1, "too large"),
    ],
)
def test_a_small_workbook_that_unpacks_to_a_huge_one(old, new, times, message, tmp_path):
    book, small = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["name"])
    book.save(small)
    with (
        zipfile.ZipFile(small) as source,
        zipfile.ZipFile(tmp_path / "t.xlsx", "w", 8, compresslevel=1) as bomb,
    ):
        for name in source.namelist():
            bomb.writestr(name, source.read(name).replace(old, new * times + old))
    with pytest.raises(simrel.InputError, match=message):
        read_table(tmp_path / "t.xlsx")


def test_the_docs_state_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text("utf-8")
    stated = {name: int(n.replace(",", "")) for n, name in re.findall(r"\| ([0-9,]+) \| `(\w+)` \|", page)}
    assert stated == {name: value for name, value in vars(limits).items() if name.isupper()}
