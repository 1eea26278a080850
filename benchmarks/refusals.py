"""How soon input just past each limit is refused, in processor time from the call to the error."""

import io
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import openpyxl
from table import Table

import simrel
from simrel import limits

UNIT = '[components.a]\nlife = "fixed(1)"\n'
ROWS, COLUMNS = limits.TABLE_ROWS + 100, limits.TABLE_COLUMNS + 1
WIDE = limits.TABLE_CELLS // 100_000 + 1


def lines(form, count):
    return "".join(form.format(n=n, m=n + 1) for n in range(count))


def workbook(row, count):
    book, small, large = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(["name", "mttf"])
    book.save(small)
    with zipfile.ZipFile(small) as source, zipfile.ZipFile(large, "w", zipfile.ZIP_DEFLATED) as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(b"</sheetData>", row * count + b"</sheetData>"))
    return large.getvalue()


def edges(count):
    ways = lines('{{ from = "s{n}", to = "s{m}", after = "fixed(1)" }},\n', count)
    return f'start = "s0"\nup = ["s0"]\ntransitions = [{ways}]\n'


CELL = b"<c><v>1</v></c>"
CASES = {
    "bytes": lambda: (".toml", "#" * (limits.FILE_BYTES + 1)),
    "rows of a CSV": lambda: (".csv", "name,mttf\n" + lines("c{n},100\n", ROWS)),
    "columns of a CSV": lambda: (".csv", "name,mttf" + lines(",h{n}", COLUMNS) + "\na" + ",1" * COLUMNS),
    "cells of a CSV": lambda: (
        ".csv",
        "name,mttf" + lines(",h{n}", WIDE) + lines("\nc{n}" + ",1" * WIDE, 10**5),
    ),
    "units of a CSV": lambda: (".csv", "name,mttf,count\n" + lines("c{n},100,2\n", limits.UNITS // 2 + 1)),
    "rows of a workbook": lambda: (".xlsx", workbook(b"<row>" + 2 * CELL + b"</row>", ROWS)),
    "columns of a workbook": lambda: (".xlsx", workbook(b"<row>" + COLUMNS * CELL + b"</row>", 1000)),
    "cells of a workbook": lambda: (".xlsx", workbook(b"<row>" + WIDE * CELL + b"</row>", 10**5)),
    "units": lambda: (".toml", lines('[components.c{n}]\ncount = 21\nlife = "fixed(1)"\n', 10_000)),
    "components": lambda: (".toml", lines('[components.c{n}]\nlife = "fixed(1)"\n', limits.UNITS + 1)),
    "units told apart": lambda: (".toml", UNIT + f"count = {limits.UNITS_TOLD_APART + 1}\nspeed = 'i'"),
    "repairmen": lambda: (
        ".toml",
        UNIT + f"repair = 'fixed(1)'\ncrew = 'c'\n[crews.c]\nsize = {limits.REPAIRMEN + 1}",
    ),
    "steps": lambda: (
        ".toml",
        f"{UNIT}[schedules.s]\nstep = 1\nvalues = {[1] * (limits.SCHEDULE_STEPS + 1)}",
    ),
    "transitions": lambda: (".toml", "[components.a]\n" + edges(limits.TRANSITIONS + 1)),
    "clocks": lambda: (".toml", "[components.a]\ncount = 1000\n" + edges(limits.CLOCKS // 1000 + 1)),
    "tokens": lambda: (".toml", f'parameters.p = "{"1+" * (limits.TOKENS // 2)}1"\n{UNIT}'),
    "operations in a loop": lambda: (".toml", f'{UNIT}[system]\nup = "all(a + j > 0 for j in 1:400000)"'),
    "operations in two loops": lambda: (
        ".toml",
        f'{UNIT}[system]\nup = "all(all(a + j > k for j in 1:1000) for k in 1:1000)"',
    ),
    "operations in curves": lambda: (
        ".toml",
        UNIT + "[measures]\n" + lines('m{n} = "failures(0:1e4:1)"\n', 60),
    ),
    "operations written out": lambda: (
        ".toml",
        UNIT + "[blocks]\n" + lines('b{n} = "' + " and ".join(["a"] * 500) + '"\n', limits.OPERATIONS // 500),
    ),
    "measures": lambda: (".toml", UNIT + "[measures]\n" + lines('m{n} = "failures(0:1e4:1)"\n', 11)),
    "terms": lambda: (".toml", f'{UNIT}[blocks]\nb0 = "a + a"\n' + lines('b{m} = "b{n} + b{n}"\n', 30)),
    "events of a Galileo tree": lambda: (
        ".dft",
        f"toplevel t;\nt or{lines(' e{n}', limits.UNITS + 1)};\n"
        + lines("e{n} lambda=1;\n", limits.UNITS + 1),
    ),
    "events of an Open-PSA tree": lambda: (
        ".xml",
        '<opsa-mef><define-gate name="t"><or>'
        + lines('<event name="e{n}"/>', limits.UNITS + 1)
        + "</or></define-gate>"
        + lines('<define-basic-event name="e{n}"><int value="0"/></define-basic-event>', limits.UNITS + 1)
        + "</opsa-mef>",
    ),
}


def seconds(case, folder):
    suffix, content = CASES[case]()
    path = folder / f"input{suffix}"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    if suffix in (".csv", ".xlsx"):
        (path := folder / "table.toml").write_text(f'component_table = "input{suffix}"\nsystem.up = "1"')
    began = time.process_time()
    try:
        simrel.simulate(path, budget=1, exact=False)
    except simrel.InputError as error:
        print(f"{case}: {time.process_time() - began:.2f} s, {str(error)[:150]!r}", file=sys.stderr)
        return time.process_time() - began
    raise SystemExit(f"{case}: it was not refused")


def main():
    simrel.simulate("bilevel_2_of_3", budget=1, exact=False)  # loads the package
    with tempfile.TemporaryDirectory() as folder:
        times = {case: seconds(case, Path(folder)) for case in sys.argv[1:] or CASES}
    slowest = max(times, key=times.__getitem__)
    what = f"the slowest refusal of {len(times)} inputs just past a limit"
    Table("Refusals").at_most(what, 2, times[slowest], slowest, unit=" s")


if __name__ == "__main__":
    main()
