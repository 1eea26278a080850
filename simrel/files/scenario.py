"""Scenario files: finding, reading and writing them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from simrel.errors import InputError
from simrel.files import toml
from simrel.files.component_table import Cells, read_components
from simrel.files.disk import beside, decode, read_bytes, write_atomically
from simrel.files.samples import Samples
from simrel.model import problems as mistakes
from simrel.model.description import FORMAT, Model, assemble
from simrel.model.distributions import Distribution
from simrel.model.fields import plain
from simrel.model.problems import Problems, clip, closest, dotted, suggest
from simrel.model.resolve import resolve
from simrel.model.syntax import parse

Scenario = Model | str | os.PathLike[str]
_FREE_TEXT = ("name", "description", "time_unit")


@dataclass
class _Origin:
    """The files that a model was read from. Lines are looked for only when a message needs one."""

    file: str = ""
    text: str = ""
    cells: Cells | None = None

    @cached_property
    def lines(self) -> dict[mistakes.Path, int]:
        return toml.key_lines(self.text)

    def place(self, path: mistakes.Path) -> str:
        if self.cells and len(path) > 1 and path[0] == "components" and path[1] in self.cells.rows:
            return self.cells.place(str(path[1]), path[2:])
        known = (self.lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self.lines)
        return f"{self.file}, line {line}" if (line := next(known, None)) else self.file


def bundled() -> dict[str, Path]:
    """The scenarios that come with simrel, by name."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "scenarios" if (package / "scenarios").is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load(scenario: str | os.PathLike[str], parameters: Mapping[str, Any] | None = None) -> Model:
    """Read a scenario file, or the bundled scenario of that name, with other values for some parameters.

    Raises InputError, with every mistake that it has.
    """
    model = as_model(scenario).with_parameters(parameters)
    resolve(model)
    return model


def as_model(scenario: Scenario) -> Model:
    """The model, with its values not yet checked: parameters may still be set."""
    if isinstance(scenario, Model):
        return scenario
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            f"expected a Model, a path or a bundled scenario's name, not a {type(scenario).__name__}"
        )
    given = os.fsdecode(scenario)
    path, name = _locate(given)
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04") or path.suffix.lower() in (".csv", ".tsv"):
        raise InputError(
            f'{name}: this is a table; name it in a scenario, with component_table = "{path.name}"'
        )
    text, notices = decode(content, name)
    return _assembled(toml.loads(text, name), _Origin(name, text), path.parent, notices)


def _locate(given: str) -> tuple[Path, str]:
    """The file, and what to call it. A user's own file goes before a bundled one."""
    path = Path(os.path.expanduser(given))
    if os.path.exists(path) and not os.path.isdir(path):
        return path, clip(given, 200)
    known, stem = bundled(), given.removesuffix(".toml")
    if stem in known:
        return known[stem], known[stem].name
    if os.path.basename(given) == given and not os.path.isdir(path) and closest(stem, known):
        own = [file.name for file in Path().glob("*.toml")]
        hint = suggest(stem, [*known, *own])
        raise InputError(f"{clip(given, 200)}: there is no such file or bundled scenario{hint}")
    return path, clip(given, 200)


def from_data(data: Mapping[str, Any]) -> Model:
    """A model from the keys of a scenario. Files are relative to the current folder."""
    if not isinstance(data, Mapping):
        raise InputError("a scenario is a table of keys")
    return _assembled(data, _Origin(), Path(), [])


def read_in(text: str) -> str:
    """An expression, with the files that it names written out in it."""
    return Samples(Path()).read_in(text)


def _assembled(given: Mapping[str, Any], origin: _Origin, folder: Path, notices: list[str]) -> Model:
    problems, samples = Problems(origin), Samples(folder, notices)
    try:
        data = plain(given)
        if "component_table" in data:
            notices += _add_table(data, origin, folder, problems)
        for key in [key for key in data if key not in _FREE_TEXT]:
            data[key] = _with_samples(data[key], (key,), samples, problems)
    except RecursionError:
        raise InputError(problems.line((), "lists or tables are nested too deeply")) from None
    return assemble(data, problems, tuple(notices))


def _with_samples(value: Any, path: mistakes.Path, samples: Samples, problems: Problems) -> Any:
    if isinstance(value, dict):
        return {key: _with_samples(item, (*path, key), samples, problems) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_samples(item, (*path, n), samples, problems) for n, item in enumerate(value)]
    if not isinstance(value, str):
        return value
    if (text := problems.attempt(path, samples.read_in, value)) is None:
        problems.muted.add(path)
    return text or value


def _add_table(data: dict[str, Any], origin: _Origin, folder: Path, problems: Problems) -> list[str]:
    given = data.pop("component_table")
    keys = given if isinstance(given, dict) else {"file": given}
    file, sheet, found = keys.get("file"), keys.get("sheet"), list[str]()
    try:
        if set(keys) - {"file", "sheet"} or not isinstance(file, str | os.PathLike):
            raise InputError('write "plant.csv", or { file = "plant.xlsx", sheet = "Units" }')
        path = beside(folder, os.fsdecode(file))
        components, cells, notices = read_components(path, sheet, data.get("time_unit"), found)
    except InputError as error:
        for problem in error.problems:
            problems.add(("component_table",), problem)
        problems.muted.add(("components",))
        return []
    for problem in found:
        problems.add(("component_table",), problem)
    own = data.setdefault("components", {})
    if isinstance(own, dict):
        for name in own.keys() & components.keys():
            problems.add(("components", name), f"this is also in {cells.place(name, ())}; remove one")
        problems.muted.update(("components", name) for name, its in components.items() if not its)
        data["components"], origin.cells = components | own, cells
    return notices


def _as_data(value: Any, path: mistakes.Path) -> Any:
    if isinstance(value, dict):
        return {key: _as_data(item, (*path, key)) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_data(item, (*path, n)) for n, item in enumerate(value)]
    if isinstance(value, Distribution):
        try:
            parse(str(value))
        except InputError:
            raise InputError(
                f"{dotted(path)}: `{clip(value)}` is a Python object, which a file cannot hold"
            ) from None
        return str(value)
    return value


def to_data(model: Model) -> dict[str, Any]:
    """The model as JSON can hold it, without the claims that are Python functions.

    Raises InputError if a distribution is a Python object that has no expression.
    """
    data = plain(model)
    if "claims" in data:
        data["claims"] = {key: claim for key, claim in data["claims"].items() if not callable(claim)}
    return {"format": FORMAT, **_as_data(data, ())}


def to_toml(model: Model) -> str:
    """The text of a scenario file that needs no other file."""
    import tomli_w

    return tomli_w.dumps(to_data(model))


def save(model: Model, path: str | os.PathLike[str]) -> None:
    if functions := [key for key, claim in model.claims.items() if callable(claim)]:
        raise InputError(
            f"the claim `{clip(functions[0])}` is a Python function; give it as a formula to save it"
        )
    if Path(path).suffix.lower() != ".toml":
        raise InputError(f"cannot save the model as {path}: a scenario file ends in .toml")
    try:
        write_atomically(os.path.expanduser(path), to_toml(model).encode(errors="replace"))
    except OSError as error:
        raise InputError(f"cannot save the model as {path}: {error.strerror or error}") from None
