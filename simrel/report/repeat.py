"""What is needed to repeat a run."""

from __future__ import annotations

import csv
import io
import re
import shlex
import sys
from collections.abc import Mapping
from typing import Any

from simrel.errors import InputError
from simrel.model.expressions.syntax import canonical
from simrel.model.problems import listed
from simrel.report.result import Outcome, Trace, plain

SCENARIO, POINTS = "scenario.toml", "points.csv"
_FLAGS = {"measures": "--measure", "for_": "--for"}
_HELD_BY_SET = ("derive", "uncertainty")  # here --set also keeps a parameter from being a symbol, or drawn


def facts(outcome: Outcome) -> list[tuple[str, str]]:
    """Names and values, as text: a seed has more digits than a spreadsheet's numbers keep."""
    found = [("scenario", name)] if (name := outcome.model and outcome.model.name) else []
    found.append(("command", command_line(outcome)))
    for key, value in outcome.run.items():
        if key == "versions":
            found.append((key, ", ".join(f"{name} {version}" for name, version in value.items())))
        elif value is not None and not isinstance(value, Mapping):
            found.append((key.replace("_", " "), str(value)))
    return found


def command_line(outcome: Outcome) -> str:
    """The command that gives these numbers again, from the outcome's model saved as SCENARIO."""
    settings = dict(outcome.run.get("settings", {}))
    overrides = settings.pop("set", None)  # the model has their values, and the data of any file named
    if overrides and (outcome.command in _HELD_BY_SET or settings.get("symbolic")):
        settings["set"] = _held(overrides, outcome)
    if isinstance(settings.get("points"), list):
        settings["points"] = POINTS
    for key in ("seed", "engine", "confidence"):
        if outcome.run.get(key) is not None and outcome.command != "exact":
            settings[key] = outcome.run[key]
    if isinstance(outcome, Trace):
        settings["until"] = outcome.until
    words = ["simrel", outcome.command, outcome.data["file"] if outcome.command == "fit" else SCENARIO]  # type: ignore[attr-defined]
    for key, value in settings.items():
        words += _words(key, value)
    return " ".join(map(_quoted, words))


def _held(overrides: Mapping[str, Any], outcome: Outcome) -> Mapping[str, Any]:
    """The parameters that were set, with the model's values, which name no file."""
    if outcome.model is None:
        return overrides
    names = {canonical(name.strip()) for name in overrides}
    return {name: value for name, value in outcome.model.parameters.items() if canonical(name) in names}


def _quoted(word: str) -> str:
    """Double quotes, where they mean the same to sh, cmd.exe and PowerShell."""
    if re.fullmatch(r"[\w.=:/+-]+", word):
        return word
    if not re.search(r'["$`\\!%]', word):
        return f'"{word}"'
    return '"{}"'.format(word.replace('"', '""')) if sys.platform == "win32" else shlex.quote(word)


def _words(key: str, value: Any) -> list[str]:
    flag = _FLAGS.get(key, f"--{key}")
    if key == "exact":
        return ["--no-exact"] if value is False else []
    if value is None or isinstance(value, bool):
        return [flag] * bool(value)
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


def scenario_data(outcome: Outcome) -> tuple[dict[str, Any] | None, list[str]]:
    """As much of the outcome's model as a file can hold, and a warning of what it cannot."""
    if outcome.model is None:
        return None, []
    from simrel.files.scenario import to_data

    mend = "keep the script that made it"
    try:
        data = to_data(outcome.model)
    except InputError as error:  # the numbers are worth saving all the same
        return None, [f"the model is not saved with the result ({error}); {mend}"]
    if functions := [key for key in outcome.model.claims if key not in data["claims"]]:
        return data, [
            f"the saved model lacks the claims that are Python functions ({listed(functions)}); {mend}"
        ]
    return data, []


def points_table(outcome: Outcome) -> str | None:
    """The text of POINTS, for a study whose points were not read from a file."""
    points = outcome.run.get("settings", {}).get("points")
    if not isinstance(points, list):
        return None
    stream = io.StringIO()
    writer = csv.DictWriter(stream, list(points[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(points)
    return stream.getvalue()
