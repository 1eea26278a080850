"""Every example in the README and the docs runs.

A page is run in an empty folder. A block whose first line is `# file: NAME` is written there; then the
`python` blocks, in one namespace, and the `simrel` lines of the `sh` blocks run in the order of the page.
"""

import re
import shlex
import sys
import textwrap
import types
from pathlib import Path

import pytest

from simrel.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def blocks(page):
    text = page.read_text("utf-8")
    for found in BLOCK.finditer(text):
        yield found[2], textwrap.dedent(found[3]), text.count("\n", 0, found.start(3))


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


@each_page
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("example")  # a real module, so that what a page defines can be pickled
    monkeypatch.setitem(sys.modules, "example", module)
    for language, code, _ in reversed(list(blocks(page))):
        write_file(language, code)
    for language, code, line in blocks(page):
        write_file(language, code)  # again, for a page that changes a file on the way
        if language == "python":
            exec(compile("\n" * line + code, str(page), "exec"), vars(module))
        elif language == "sh":
            for command in code.replace("\\\n", " ").splitlines():
                if command.startswith("simrel "):
                    run_command(command, capsys)


@each_page
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
