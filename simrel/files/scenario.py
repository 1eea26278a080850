"""The Model, and its scenario file: finding, reading and writing it."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simrel import limits
from simrel.errors import InputError
from simrel.files import toml, trees
from simrel.files.disk import read_bytes, write_atomically
from simrel.files.inlining import Origin, inlined
from simrel.files.samples import Samples
from simrel.files.text import decode
from simrel.model import problems as mistakes
from simrel.model.description import FORMAT, Description, assemble
from simrel.model.distributions import Distribution
from simrel.model.expressions.syntax import canonical, parse
from simrel.model.fields import Frozen, edited, parameter, plain
from simrel.model.problems import ModelSource, Problems, clip, closest, dotted, suggest
from simrel.model.resolve import resolve
from simrel.model.time_units import unit_of


@dataclass(frozen=True)
class _Overridden:
    """A source in which some parameters no longer have the file's values."""

    source: ModelSource | None
    names: frozenset[str]

    def place(self, path: mistakes.Path) -> str:
        if path[:1] == ("parameters",) and len(path) > 1 and path[1] in self.names:
            return "the value that was set"
        return self.source.place(path) if self.source else ""


class Model(Description):
    """A repairable system, and the measures and claims about it.

    The keyword arguments are the keys of a scenario file. A table is a dict or one of the classes
    ``Component``, ``Crew``, ``Standby``, ``Spares``, ``Shock``, ``Rule`` and ``System``; a time is an
    expression, a distribution or a frozen SciPy distribution. All mistakes are raised together, as an
    ``InputError``.

    Args:
        component_table: A file with a row for each component or failure mode, or a table that names one.
        format: The version of the scenario format, which is 1.
    """

    def __init__(self, /, **keys: Any) -> None:
        self.__setstate__(from_data(keys).__getstate__())
        resolve(self)

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @classmethod
    def file_keys(cls) -> list[str]:
        return [*super().file_keys(), "format", "component_table"]

    def with_parameters(self, parameters: Mapping[str, Any] | None = None, /, **more: Any) -> Model:
        """The same model with other values for some parameters: numbers, expressions or distributions.

        Whether the values fit the model is checked when it is used, so they may be set in several steps.
        """
        if parameters is not None and not isinstance(parameters, Mapping):
            raise InputError('give parameters as a dict, such as {"lambda": 0.8}')
        given = {**(parameters or {}), **more}
        if not given:
            return self
        declared = {canonical(name): name for name in self.parameters}
        problems, values, notices = Problems(), {}, list(self._notices)
        for key, value in given.items():
            name = declared.get(canonical(str(key).strip()))
            if name is None:
                hint = suggest(str(key), self.parameters) or "; the model has no [parameters]"
                problems.add((), f"cannot set `{clip(key)}`, which is not a parameter{hint}")
                continue
            try:
                values[name] = parameter(read_in(value, self, notices) if isinstance(value, str) else value)
            except ValueError as error:
                problems.add((), f"cannot set `{name}`: {error}")
        problems.stop()
        other = self.__copy__()
        other.__dict__["parameters"] = Frozen({**self.parameters, **values})
        before = (
            self._source if isinstance(self._source, _Overridden) else _Overridden(self._source, frozenset())
        )
        other._source, other._resolved = _Overridden(before.source, before.names.union(values)), None
        other._notices = tuple(dict.fromkeys(notices))
        return other

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a scenario file that needs no other file, and that ``simrel.load`` reads back."""
        if functions := [key for key, claim in self.claims.items() if callable(claim)]:
            raise InputError(
                f"the claim `{clip(functions[0])}` is a Python function; give it as a formula to save it"
            )
        if Path(path).suffix.lower() != ".toml":
            raise InputError(f"cannot save the model as {path}: a scenario file ends in .toml")
        try:
            write_atomically(os.path.expanduser(path), to_toml(self).encode(errors="replace"))
        except OSError as error:
            raise InputError(f"cannot save the model as {path}: {error.strerror or error}") from None


Scenario = Model | str | os.PathLike[str]


def bundled() -> dict[str, Path]:
    """The scenarios that come with simrel, by name."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "scenarios" if (package / "scenarios").is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in [*sorted(folder.glob("*.toml")), *sorted(folder.glob("*/*.toml"))]}


def load(scenario: str | os.PathLike[str], parameters: Mapping[str, Any] | None = None) -> Model:
    """Read a scenario as a Model. Raises InputError, with every mistake that it has.

    Args:
        scenario: A scenario file, a fault tree (.dft or .xml), or a bundled scenario's name.
        parameters: Other values for some parameters.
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
    if path.suffix.lower() in trees.ENDINGS:
        return from_trees([given])
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04") or path.suffix.lower() in (".csv", ".tsv"):
        raise InputError(
            f'{name}: this is a table; name it in a scenario, with component_table = "{path.name}"'
        )
    text, notices = decode(content, name)
    for table, most in (("components", limits.UNITS), ("crews", limits.REPAIRMEN)):
        if toml.entries_at_least(text, table, most + 1):  # to parse them would take many seconds
            raise InputError(
                f"{name}: there are more than {most:,} {table}, and so more than that limit of "
                f"{'units' if table == 'components' else 'repairmen'} in all"
            )
    if toml.longest_schedule(text) > limits.SCHEDULE_STEPS:
        raise InputError(f"{name}: a schedule has more than the limit of {limits.SCHEDULE_STEPS:,} values")
    return _assembled(toml.loads(text, name), Origin(name, text), path.parent, notices)


def from_trees(files: Sequence[str]) -> Model:
    """The model of a Galileo file, or of one or more Open-PSA files."""
    draft = trees.read_trees([(file, read_bytes(Path(os.path.expanduser(file)))) for file in files])
    return assemble(Model, draft.data, Problems(draft), tuple(draft.notices))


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
    return _assembled(data, Origin(), Path(), [])


def read_in(text: str, model: Model, notices: list[str]) -> str:
    """An expression, with the files that it names written out in it, in the model's ``time_unit``."""
    return Samples(Path(), notices, unit_of(model.time_unit)).read_in(text)


def _assembled(given: Mapping[str, Any], origin: Origin, folder: Path, notices: list[str]) -> Model:
    problems = Problems(origin)
    data = inlined(given, origin, folder, problems, notices)
    return assemble(Model, data, problems, tuple(notices))


def _as_data(value: Any, path: mistakes.Path) -> Any:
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
    return {"format": FORMAT, **edited(data, _as_data)}


def without_claims(model: Model) -> dict[str, Any]:
    """The model's keys, from which to make a variant that its claims need not fit."""
    return {key: own for key, own in plain(model).items() if key != "claims"}


def to_toml(model: Model) -> str:
    """The text of a scenario file that needs no other file."""
    import tomli_w

    return tomli_w.dumps(to_data(model))
