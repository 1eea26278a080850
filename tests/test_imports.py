"""Imports go one way, as the table in docs/architecture.md says."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_bytes()
    )
    for path in (ROOT / "simrel").rglob("*.py")
}


def documented():
    allowed = {}
    for package, cell in re.findall(
        r"^\| `(\w+)` \|.*\|(.*)\|$", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M
    ):
        allowed[package] = set(allowed) if "all of the above" in cell else set(re.findall(r"`(\w+)`", cell))
    return allowed


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            for alias in node.names:
                name = f"{node.module}.{alias.name}"
                yield from {name if name in MODULES else node.module} & MODULES.keys()


def imported_by_name(tree):
    """What `import_module` could be given: text such as "simrel.files.scenario" or f"simrel.cli.{name}"."""
    texts = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
    return [text for text in texts if isinstance(text, str) and text.rstrip(".") in MODULES]


def test_the_table_lists_every_package():
    assert set(documented()) == {path.parent.name for path in (ROOT / "simrel").glob("*/__init__.py")}


@pytest.mark.parametrize("package", documented())
def test_a_package_imports_only_what_the_table_allows(package):
    forbidden = set(documented()) - documented()[package] - {package}
    wrong = [
        (module, other)
        for module, tree in MODULES.items()
        if module.split(".")[1:2] == [package]
        for other in [*imported(ast.walk(tree)), *imported_by_name(tree)]
        if forbidden & set(other.split(".")[1:2])
    ]
    assert wrong == []


def test_modules_load_without_a_cycle():
    order = TopologicalSorter({module: set(imported(tree.body)) for module, tree in MODULES.items()})
    assert set(order.static_order()) == set(MODULES)
