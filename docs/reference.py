"""Writes reference.md from the docstrings: python docs/reference.py"""

import inspect
import re
from pathlib import Path

import simrel

PAGE = Path(__file__).with_suffix(".md")
HEAD = """# Python reference

Every public name, from its docstring. [Python](python.md) is the tour.
This page is written by `docs/reference.py`.
"""
# An argument that many functions share is described once, in one of these.
SHARED = (simrel.exponential, simrel.sweep, simrel.simulate)


def parts(item):
    """A docstring's text, and its arguments by name."""
    text, _, arguments = inspect.getdoc(item).replace("``", "`").partition("\nArgs:\n")
    pairs = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", arguments, re.M)
    return text.strip(), {name: " ".join(words.split()) for name, words in pairs}


def signature(name, function):
    shown = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return f"{name}{inspect.Signature([p for p in shown if p.name != 'self'])}"


def arguments(item):
    """What is said of each argument. A result's constructor is not public."""
    if hasattr(item, "model_fields"):
        return {name: field.description for name, field in item.model_fields.items()} | parts(item)[1]
    if inspect.isclass(item):
        return {}
    known = {name: text for each in (*SHARED, item) for name, text in parts(each)[1].items()}
    return {name: known.get(name) for name in inspect.signature(item).parameters}


def members(kind):
    for name, member in inspect.getmembers(kind):
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        ours = inspect.isfunction(function) and function.__module__.startswith("simrel")
        if ours and not name.startswith(("_", "model_")):
            shown = signature(name, function) if member is function else name
            yield f"- `{shown}`: {' '.join(parts(function)[0].split())}"


def section(name):
    item = getattr(simrel, name)
    blocks = [
        f"## {name}",
        *([] if inspect.isclass(item) else [f"`{signature(name, item)}`"]),
        parts(item)[0],
    ]
    if rows := [f"| `{argument}` | {' '.join(text.split())} |" for argument, text in arguments(item).items()]:
        blocks.append("\n".join(["| argument | meaning |", "| --- | --- |", *rows]))
    if inspect.isclass(item):
        blocks.append("\n".join(members(item)))
    return "\n\n".join(filter(None, blocks))


def page():
    return "\n".join([HEAD, *(section(name) + "\n" for name in sorted(simrel.__all__, key=str.lower))])


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
