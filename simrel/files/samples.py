"""Laws from tables: ``empirical(file=…)`` and ``fit(file=…)`` are written out, so a model needs no files."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from simrel import limits
from simrel.errors import InputError
from simrel.files.disk import beside
from simrel.files.observations import COLUMN_KEYS, read_observations
from simrel.files.units import SAY_TIME_UNIT
from simrel.model.distributions import Distribution, build
from simrel.model.distributions.arguments import Arguments
from simrel.model.distributions.likelihood import Fit, family_of
from simrel.model.distributions.observations import Observations
from simrel.model.expressions.context import Context
from simrel.model.expressions.scope import Scope
from simrel.model.expressions.syntax import Call, Name, parse
from simrel.model.problems import clip, listed, suggest

_MENTION = re.compile(r"empirical|\bfit\b", re.IGNORECASE)
_FORMS = 'write `empirical(file="times.csv", column="hours")`, or give `values=` alone'
_SOURCE_KEYS = ("file", "sheet", *COLUMN_KEYS)
FEW_FAILURES = 10


def data_calls(text: str) -> list[Call]:
    """The calls of `empirical` and `fit` in a text, the last first, so that each can be replaced in turn."""
    try:
        calls = parse(text).calls if _MENTION.search(text) else ()
    except InputError:
        return []  # it may be no expression at all; if it is, that is said when the model is checked
    found = (call for call in calls if call.name.lower() in ("empirical", "fit"))
    return sorted(found, key=lambda call: call.span, reverse=True)


@dataclass
class Samples:
    """Reads the files that the expressions of one model name."""

    folder: Path
    notices: list[str] = field(default_factory=list)
    time_unit: str | None = None
    lists: dict[tuple[Any, ...], str] = field(default_factory=dict)
    written: int = 0
    units: dict[str, str] = field(default_factory=dict)  # those of the files' times, each with a file

    def read_in(self, text: str) -> str:
        for call in data_calls(text):
            if "file" in dict(call.keywords):
                text = text[: call.span[0]] + self._written_out(call, text) + text[call.span[1] :]
        return text

    def _written_out(self, call: Call, text: str) -> str:
        name, given = call.name.lower(), dict(call.keywords)
        if call.args or "values" in given or not isinstance(given["file"], str):
            raise InputError(
                _FORMS if name == "empirical" else "write `fit(file='log.csv', family='weibull')`"
            )
        known = (*_SOURCE_KEYS, "shift" if name == "empirical" else "family")
        if unknown := [key for key in given if key not in known]:
            raise InputError(f"{name}: unknown argument `{clip(unknown[0])}`{suggest(unknown[0], known)}")
        source = {key: _label(node) for key, node in given.items() if key != "shift"}
        if (key := (name, *source.items())) not in self.lists:
            self.lists[key] = (self.fitted if name == "fit" else self.empirical)(source)
        law = self.lists[key]
        self.written += len(law)
        if self.written > limits.FILE_BYTES:
            raise InputError(
                "too many observed times are read in; give the distribution a name in [parameters]"
            )
        shifts = [
            text[start:end]
            for key, (start, end) in zip(given, call.keyword_spans, strict=True)
            if key == "shift"
        ]
        return f"{law[:-1]}, {shifts[0]})" if shifts else law

    def observations(self, source: Mapping[str, Any], zero: bool = True) -> Observations:
        path = beside(self.folder, source["file"])
        data, unit = read_observations(path, source, self.time_unit, self.notices, zero)
        if unit and unit not in self.units:
            self.units[unit] = source["file"]
            if len(self.units) > 1:
                self.notices.append(f"the units of {listed(self.units.values())} differ; {SAY_TIME_UNIT}")
        return data

    def empirical(self, source: Mapping[str, Any]) -> str:
        if source.get("since") is not None:
            raise InputError(
                "the Kaplan–Meier law needs the times of the failures; with `since`, use `fit(…)`"
            )
        data = self.observations(source)
        if data.failed.all() and not data.entry.any() and (data.counts == 1).all():
            return f"empirical({data.arguments()})"
        try:
            law, remark = data.law()
        except InputError as error:
            raise InputError(f"{clip(source['file'], 200)}: {error}") from None
        self.notices += [f"{clip(source['file'], 200)}: {remark}"] * bool(remark)
        return law

    def fitted(self, source: Mapping[str, Any]) -> str:
        """With its data, from which `uncertainty` draws the parameters."""
        if source.get("family") is None:
            raise InputError("fit: name the law, as in `family='weibull'`; `simrel fit FILE` ranks them")
        family, data, name = (
            family_of(source["family"]),
            self.observations(source, zero=False),
            clip(source["file"], 200),
        )
        try:
            law = Fit(family, data).law()
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if data.failures < FEW_FAILURES:
            self.notices.append(
                f"{name}: {law} rests on {data.failures:g} failure{'s' * (data.failures != 1)}; `simrel "
                "uncertainty` shows what that leaves open"
            )
        return f"fit(law={law}, {data.arguments()})"


def empirical(
    *,
    values: ArrayLike | None = None,
    file: str | os.PathLike[str] | None = None,
    column: str | int | None = None,
    sheet: str | int | None = None,
    shift: float = 0,
    failed: str | int | None = None,
    censored: str | int | None = None,
    entry: str | int | None = None,
    count: str | int | None = None,
    probabilities: ArrayLike | None = None,
) -> Distribution:
    """One of the observed times, each with an equal chance. With suspensions it is the Kaplan–Meier law.

    Args:
        values: The observed times.
        file: In place of them, a CSV or Excel table.
        column: The heading of the column of times, if there are several.
        sheet: The workbook's sheet, if there are several.
        failed: The column that says whether each unit failed.
        censored: In place of that, the one that says whether it did not.
        entry: The column of the ages at which observation began.
        count: The column of how many units each row stands for.
        probabilities: With `values`, the chance of each.
    """
    source = {"file": file, "column": column, "sheet": sheet, "failed": failed, "censored": censored}
    source |= {"entry": entry, "count": count}
    if values is None and probabilities is None and isinstance(file, str | os.PathLike):
        moved = Arguments("empirical", {"shift": shift}).shift()
        text = (samples := Samples(Path())).empirical(source | {"file": os.fspath(file)})
        samples.notices += [
            f"{clip(name, 200)}: the law is in the unit {unit}; to convert it to a model's `time_unit`, give "
            'it as text: "empirical(file=…)"'
            for unit, name in samples.units.items()
        ]
        for notice in samples.notices:
            logging.getLogger("simrel").warning(notice)
        return Scope().read(f"{text[:-1]}, shift={moved!r})", Context.FIXED)  # type: ignore[return-value]
    if any(key is not None for key in source.values()):
        raise InputError(_FORMS)
    return build("empirical", (), {"values": values, "probabilities": probabilities, "shift": shift})


def _label(node: Any) -> str | int | None:
    if node is None or isinstance(node, str):
        return node
    if isinstance(node, Name) and node.state is None:
        return node.text
    if isinstance(node, float) and node.is_integer():
        return int(node)
    raise InputError("a column or a sheet takes a name in quotes, or a number from 1")
