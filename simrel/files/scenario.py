"""Scenario files: finding, reading and writing them."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simrel.errors import InputError
from simrel.model.description import FORMAT, Model, assemble
from simrel.model.distributions import Distribution
from simrel.model.fields import Written, plain
from simrel.model.problems import Problems, clip, suggest
from simrel.model.resolve import resolve

Scenario = Model | str | os.PathLike[str]


def bundled() -> dict[str, Path]:
    """The scenarios that come with simrel, by name."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "scenarios" if (package / "scenarios").is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load(scenario: str | os.PathLike[str], parameters: Mapping[str, Any] | None = None) -> Model:
    """Read and check a scenario file, or the bundled scenario of that name."""
    model = as_model(scenario).with_parameters(parameters)
    resolve(model)
    return model


def as_model(scenario: Scenario) -> Model:
    if isinstance(scenario, Model):
        return scenario
    path = Path(scenario)
    if not path.is_file():
        if str(scenario) not in bundled():
            raise InputError(f"{clip(scenario)}: no such file{suggest(str(scenario), bundled())}")
        path = bundled()[str(scenario)]
    return from_data(tomllib.loads(path.read_text("utf-8"), parse_float=Written))


def from_data(data: Mapping[str, Any]) -> Model:
    return assemble(plain(data), Problems())


def read_in(text: str) -> str:
    return text


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_text(item) for key, item in value.items() if not callable(item)}
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return str(value) if isinstance(value, Distribution) else value


def to_data(model: Model) -> dict[str, Any]:
    """The model as JSON can hold it. Claims that are Python functions are left out."""
    return {"format": FORMAT, **_as_text(plain(model))}
