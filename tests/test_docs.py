"""Every example in the README and the docs runs, and prints what the page shows.

A page is run in an empty folder. A block whose first line is `# file: NAME` is written there; then the
`python` blocks, in one namespace, and the `simrel` lines of the `sh` blocks run in the order of the page.
A `text` block straight after an `sh` block shows paragraphs of what its last command prints.

To rewrite those blocks with today's output: REFRESH_DOCS=1 pytest tests/test_docs.py
"""

import json
import math
import os
import re
import runpy
import shlex
import sys
import textwrap
import types
from pathlib import Path

import pytest

import simrel
from simrel.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
NUMBER = r"-?\d(?:,?\d)*(?:\.\d+)?(?:e[-+]?\d+)?"
EFFORT = ("Estimated", "Stopped", "The exact values")  # lines whose numbers tell of the work, not the model
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def write_file(language, code):
    first, _, rest = code.partition("\n")
    if first.startswith("# file: "):
        path = Path(first.removeprefix("# file: ").strip())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(code if language == "toml" else rest, "utf-8")


def run_command(line, capsys):
    words = shlex.split(line, comments=True)
    end = next((n for n, word in enumerate(words) if word in (">", "|")), len(words))
    capsys.readouterr()
    status = main(words[1:end])
    printed = capsys.readouterr()
    assert status in ((0, 1) if words[1] in ("check", "solve") else (0,)), f"{line}\n{printed.err}"
    if words[end : end + 1] == [">"]:
        Path(words[end + 1]).write_text(printed.out, "utf-8")
    return printed.out


def excerpt(printed, shown):
    """The printed paragraphs that begin with the same word as a shown one; all of them, if one is missing."""
    paragraphs = printed.strip("\n").split("\n\n")
    wanted = {paragraph.split()[0] for paragraph in shown.split("\n\n") if paragraph.strip()}
    chosen = [paragraph for paragraph in paragraphs if paragraph.split()[0] in wanted]
    complete = wanted and wanted == {paragraph.split()[0] for paragraph in chosen}
    return "\n\n".join(chosen if complete else paragraphs) + "\n"


def alike(shown, printed):
    """Whether two outputs differ only as the same seed may between releases.

    The words are the same. On a line with intervals a number may move by twice the widest of them, which is
    5.5 standard errors of the difference of two independent runs. Other numbers keep six digits.
    """
    old, new = (re.sub(r"\n    (?!.*  )", " ", text).splitlines() for text in (shown, printed))
    return len(old) == len(new) and all(map(lines_alike, old, new))


def lines_alike(old, new):
    if re.sub(NUMBER, "#", old).split() != re.sub(NUMBER, "#", new).split():
        return False
    widths = [
        float(high) - float(low) for low, high in re.findall(f"({NUMBER}) to ({NUMBER})", old + " " + new)
    ]
    numbers = ([float(number.replace(",", "")) for number in re.findall(NUMBER, line)] for line in (old, new))
    return old.startswith(EFFORT) or all(
        math.isclose(a, b, rel_tol=1e-6, abs_tol=2 * max(widths, default=0))
        for a, b in zip(*numbers, strict=True)
    )


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("mttff  6085  6027 to 6143", "mttff   5990   5931 to 6049", True),
        ("mttff  6085  6027 to 6143", "mttff  6485  6427 to 6543", False),
        ("mttff  6085  6027 to 6143", "mttff  6085  6027 to 6143  6055.186", False),
        ("Solution: mttr = 29.48609", "Solution: mttr = 29.48709", False),
        (
            "Estimated: 767,613 cycles\n    of length 673.3.",
            "Estimated: 9,000 cycles of\n    length 670.",
            True,
        ),
        ("Estimated: 767,613 cycles.", "Estimated: 767,613 histories.", False),
        ("mttff  6085", "mttff  6085\ncost  20", False),
    ],
)
def test_stale_output_is_told_from_other_luck(old, new, same):
    assert alike(old, new) == same


@each_page
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("example")  # a real module, so that what a page defines can be pickled
    monkeypatch.setitem(sys.modules, "example", module)
    text = page.read_text("utf-8")
    blocks = [(found[2], textwrap.dedent(found[3]), found) for found in BLOCK.finditer(text)]
    for language, code, _ in reversed(blocks):
        write_file(language, code)
    outputs, printed, printed_at = [], "", None
    for language, code, found in blocks:
        write_file(language, code)  # again, for a page that changes a file on the way
        if language == "python":
            exec(compile("\n" * text.count("\n", 0, found.start(3)) + code, str(page), "exec"), vars(module))
        elif language == "sh":
            for command in code.replace("\\\n", " ").splitlines():
                if command.startswith("simrel "):
                    printed, printed_at = run_command(command, capsys), found.end() + len("\n\n")
        elif language == "text" and found.start() == printed_at:
            outputs.append((found, code, excerpt(printed, code)))
    for found, shown, real in reversed(outputs):
        if os.environ.get("REFRESH_DOCS"):
            text = text[: found.start(3)] + textwrap.indent(real, found[1]) + text[found.end(3) :]
            page.write_text(text, "utf-8")
        else:
            assert alike(shown, real), f"stale (REFRESH_DOCS=1 rewrites it):\n{shown}\nis now\n{real}"


@each_page
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_is_current_and_describes_every_argument():
    reference = runpy.run_path(str(ROOT / "docs" / "reference.py"))
    undescribed = [
        (name, argument)
        for name in simrel.__all__
        for argument, text in reference["arguments"](getattr(simrel, name)).items()
        if not text
    ]
    assert undescribed == []
    assert reference["PAGE"].read_text("utf-8") == reference["page"](), "run python docs/reference.py"


def test_the_notebook_runs_and_each_cell_shows_something():
    cells, names = json.loads((ROOT / "docs" / "tour.ipynb").read_text("utf-8"))["cells"], {}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        *first, last = cell["source"]
        exec("".join(first), names)
        assert eval(last, names) is not None
