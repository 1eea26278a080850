"""What is needed to repeat a run."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from typing import Any

from simrel.report.result import Result, Study, Trace, plain

SCENARIO = "scenario.toml"
_FLAGS = {"measures": "--measure", "for_": "--for"}


def facts(outcome: Result | Study | Trace) -> list[tuple[str, str]]:
    """Names and values, as text: a seed has more digits than a spreadsheet's numbers keep."""
    found = [("scenario", name)] if (name := getattr(outcome.model, "name", None)) else []
    found.append(("command", command_line(outcome)))
    for key, value in outcome.run.items():
        if key == "versions":
            found.append((key, ", ".join(f"{name} {version}" for name, version in value.items())))
        elif value is not None and not isinstance(value, Mapping):
            found.append((key.replace("_", " "), str(value)))
    return found


def command_line(outcome: Result | Study | Trace) -> str:
    """The command that gives these numbers again, from the outcome's model saved as SCENARIO."""
    settings = dict(outcome.run.get("settings") or {})
    for key in ("seed", "engine", "confidence"):
        if outcome.run.get(key) is not None and outcome.command != "exact":
            settings[key] = outcome.run[key]
    if isinstance(outcome, Trace):
        settings["until"] = outcome.until
    words = ["simrel", outcome.command, SCENARIO]
    for key, value in settings.items():
        words += _words(key, value)
    return shlex.join(words)


def _words(key: str, value: Any) -> list[str]:
    flag = _FLAGS.get(key, f"--{key}")
    if key == "exact":
        return ["--no-exact"] if value is False else []
    if value is None:
        return []
    if key == "between":
        return [flag, *map(_text, value)]
    if isinstance(value, Mapping):
        value = [f"{name}={_text(item)}" for name, item in value.items()]
    return [
        word
        for item in (value if isinstance(value, list | tuple) else [value])
        for word in (flag, _text(item))
    ]


def _text(value: Any) -> str:
    if isinstance(value, list | tuple | range):
        return ",".join(map(_text, value))
    return str(plain(value)).removesuffix(".0") if isinstance(value, float) else str(plain(value))


def scenario(outcome: Result | Study | Trace) -> str | None:
    """The outcome's model as a scenario file, or None if no file can stand for it."""
    from simrel.errors import InputError
    from simrel.files.scenario import to_toml

    try:
        return None if outcome.model is None else to_toml(outcome.model)
    except InputError:
        return None
