"""The Model: all that a user describes, in the keys of a scenario file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Annotated, Any

from pydantic import Field, PrivateAttr, ValidationError

from simrel.errors import InputError
from simrel.model.fields import (
    FROZEN,
    Claimed,
    Frozen,
    Number,
    Parameter,
    Section,
    Text,
    explain,
    parameter,
    plain,
)
from simrel.model.problems import Path, Problems, Source, clip, suggest
from simrel.model.resolve import Resolved, resolve
from simrel.model.sections import Component, Crew, Run, Shock, Spares, Standby, System
from simrel.model.syntax import canonical

FORMAT = 1


def _files() -> Any:
    # Files are read and written one layer up. A Model calls there only for what its user asks of it.
    return import_module("simrel.files.scenario")


@dataclass(frozen=True)
class _Overridden:
    """A source in which some parameters no longer have the file's values."""

    source: Source | None
    names: frozenset[str]

    def place(self, path: Path) -> str:
        if path[:1] == ("parameters",) and len(path) > 1 and path[1] in self.names:
            return "the value that was set"
        return self.source.place(path) if self.source else ""


class Model(Section):
    """A repairable system, and the measures and claims about it.

    The keyword arguments are the keys of a scenario file. A table is a dict or one of the classes
    ``Component``, ``Crew``, ``Standby``, ``Spares``, ``Shock`` and ``System``; a time is an expression, a
    distribution or a frozen SciPy distribution. All mistakes are raised together, as an ``InputError``.
    """

    name: Text | None = None
    """A title for the output."""
    description: Text | None = None
    """What the model is, in words."""
    time_unit: Text | None = None
    """A label for the output. Nothing is converted."""
    parameters: Annotated[dict[str, Parameter], FROZEN] = Field(default_factory=Frozen)
    """Named numbers, expressions and distributions."""
    components: Annotated[dict[str, Component], FROZEN] = Field(default_factory=Frozen)
    crews: Annotated[dict[str, Crew], FROZEN] = Field(default_factory=Frozen)
    standby: Annotated[dict[str, Standby], FROZEN] = Field(default_factory=Frozen)
    spares: Annotated[dict[str, Spares], FROZEN] = Field(default_factory=Frozen)
    shocks: Annotated[dict[str, Shock], FROZEN] = Field(default_factory=Frozen)
    blocks: Annotated[dict[str, Number], FROZEN] = Field(default_factory=Frozen)
    """Named state expressions."""
    system: System = Field(default_factory=System)
    measures: Annotated[dict[str, Number], FROZEN] = Field(default_factory=Frozen)
    """Named measures. They are reported by default."""
    claims: Annotated[dict[str, Claimed], FROZEN] = Field(default_factory=Frozen)
    """For a measure, the formula or number that someone asserts."""
    run: Run = Field(default_factory=Run)

    _source: Source | None = PrivateAttr(None)
    _notices: tuple[str, ...] = PrivateAttr(())
    _resolved: Resolved | None = PrivateAttr(None)

    def __init__(self, /, **keys: Any) -> None:
        self.__setstate__(_files().from_data(keys).__getstate__())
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
        problems, values = Problems(), {}
        for key, value in given.items():
            name = declared.get(canonical(str(key).strip()))
            if name is None:
                hint = suggest(str(key), self.parameters) or "; the model has no [parameters]"
                problems.add((), f"cannot set `{clip(key)}`, which is not a parameter{hint}")
                continue
            try:
                values[name] = parameter(_files().read_in(value) if isinstance(value, str) else value)
            except ValueError as error:
                problems.add((), f"cannot set `{name}`: {error}")
        problems.stop()
        other = self.__copy__()
        other.__dict__["parameters"] = Frozen({**self.parameters, **values})
        before = (
            self._source if isinstance(self._source, _Overridden) else _Overridden(self._source, frozenset())
        )
        other._source, other._resolved = _Overridden(before.source, before.names.union(values)), None
        return other

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a scenario file that needs no other file, and that ``simrel.load`` reads back."""
        _files().save(self, path)

    def __eq__(self, other: object) -> bool:
        return _same(plain(self), plain(other)) if isinstance(other, Model) else NotImplemented

    def __hash__(self) -> int:
        return hash((self.name, *self.parameters, *self.components))

    def __getstate__(self) -> dict[Any, Any]:
        state = super().__getstate__()
        return {**state, "__pydantic_private__": {**state["__pydantic_private__"], "_resolved": None}}

    def __deepcopy__(self, memo: Any = None) -> Model:
        return self

    def _repr_html_(self) -> str:
        from simrel.model.display import as_html

        return as_html(plain(self))


def _same(a: Any, b: Any) -> bool:
    """Equality in which order counts, since it breaks ties, and a distribution equals its expression."""
    if isinstance(a, dict) and isinstance(b, dict):
        return _same(list(map(list, a.items())), list(map(list, b.items())))
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, str) != isinstance(b, str):
        return str(a) == str(b)
    return bool(a == b)


def _set_aside(data: Any, path: Path, meant: str | None) -> None:
    """Take a wrong key out of the data, or give it the name that was meant."""
    with suppress(LookupError, TypeError, AttributeError):
        for step in path[:-1]:
            data = data[step]
        if isinstance(data, list) or (len(path) == 2 and path[0] in _TABLES_OF_TABLES):
            data[path[-1]] = {}  # type: ignore[index]
        elif len(path) == 2 and path[0] in ("parameters", "blocks", "measures"):
            data[path[-1]] = ""  # the name stays known, so its uses are not blamed
        else:
            value = data.pop(path[-1])
            if meant:
                data.setdefault(meant, value)


_TABLES_OF_TABLES = ("components", "crews", "standby", "spares", "shocks")


def assemble(data: dict[str, Any], problems: Problems, notices: tuple[str, ...] = ()) -> Model:
    """A Model from plain data, which is used up. If anything is wrong, the rest is checked as well."""
    version = data.pop("format", FORMAT)
    if version != FORMAT:
        cause = f"this version of simrel reads format {FORMAT}; upgrade it, or check the number"
        raise InputError(problems.line(("format",), cause))
    for _ in range(4):  # a key that has been given its right name may hold further mistakes
        try:
            model = Model.model_validate(data)
        except ValidationError as error:
            for path, meant in explain(Model, error, problems):
                _set_aside(data, path, meant)
                problems.muted.add(path)
                if meant and len(path) > 1:
                    problems.muted.add((*path[:-1], meant))
            continue
        model._source, model._notices = problems.source, notices
        if not problems:
            return model
        Resolved(model, problems)
        break
    raise InputError(*problems.lines())
