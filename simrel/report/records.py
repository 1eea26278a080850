"""Outcomes as flat tables and as JSON, and back."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simrel.errors import InputError
from simrel.report import listings
from simrel.report.repeat import scenario_data
from simrel.report.result import (
    Estimate,
    Event,
    Listing,
    Outcome,
    PathLike,
    Result,
    Solution,
    Span,
    Study,
    Trace,
    Verdict,
    plain,
)
from simrel.report.rows import DIFFERENCE_COLUMNS, ESTIMATE_COLUMNS, STUDY_COLUMNS, VERDICT_COLUMNS, column_of

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT = 1
_DETAILS = ("method", "replications", "exact_method", "exact_error")
_NUMBERS = {"estimate", "low", "high", "std_error", "exact", "exact_error", "at", "time"}
_NUMBERS |= {"claimed", "found", "difference", "tolerance", *DIFFERENCE_COLUMNS}


def table(outcome: Outcome) -> tuple[list[str], list[dict[str, Any]]]:
    """The columns and rows of the outcome's main table. A row may lack a column that it has no value for."""
    if isinstance(outcome, Listing):
        listed = listings.shown_by(outcome.command).rows(outcome)
        return list(dict.fromkeys(column for row in listed for column in row)), listed
    if isinstance(outcome, Trace):
        return list(Event._fields), [row._asdict() for row in outcome.rows]
    if isinstance(outcome, Study):
        first = [*map(column_of, outcome.varied), *ESTIMATE_COLUMNS]
        used = dict.fromkeys(column for row in outcome.rows for column in row)
        known = [column for column in STUDY_COLUMNS if column in used]
        return list(dict.fromkeys([*first, *known, *used])), outcome.rows
    assert isinstance(outcome, Result)
    columns = [*ESTIMATE_COLUMNS, *(VERDICT_COLUMNS if outcome.claims else ()), *_DETAILS]
    if any(estimate.curve for estimate in outcome.values()):
        columns += ["curve", "at"]
    rows = []
    for key in {**outcome.measures, **outcome.claims}:
        estimate = outcome.measures.get(key, Estimate())
        row = {"measure": key, **_fields(estimate)}
        if claim := outcome.claims.get(key):
            row |= _fields(claim) | {"note": claim.note or estimate.note}
        rows.append({column: row.get(column) for column in columns})
        if spread := outcome.uncertainty.get(key):
            rows[-1] |= {"sd": spread["sd"]} | {f"quantile {p}": x for p, x in spread["quantiles"].items()}
            rows[-1] |= {f"share of {name}": share for name, share in spread["shares"].items()}
    columns = list(rows[0]) if rows else columns
    if solution := outcome.solution:
        name = solution.parameter
        name = f"parameter_{name}" if name in columns else name
        columns.insert(0, name)
        rows = [{name: solution.value, **row} for row in rows]
    return columns, rows


def to_frame(outcome: Outcome) -> DataFrame:
    import pandas

    columns, rows = table(outcome)
    # A varied parameter may be called `time`, and need not be a number.
    own = map(column_of, outcome.varied) if isinstance(outcome, Study) else ()
    numbers = _NUMBERS.intersection(columns).difference(own)
    return pandas.DataFrame(rows, columns=columns).astype(dict.fromkeys(numbers, float))


def to_dict(outcome: Outcome) -> dict[str, Any]:
    """The stored form. Where a value is infinite it is null, and ``infinite`` holds its place and sign."""
    assert isinstance(outcome, Result | Study | Trace | Listing)
    data: dict[str, Any] = {
        "format": FORMAT,
        "command": outcome.command,
        "parameters": outcome.parameters,
        "run": outcome.run,
    }
    if isinstance(outcome, Result):
        data["measures"] = {key: _noted(_fields(estimate)) for key, estimate in outcome.items()}
        data["claims"] = {key: _fields(claim) for key, claim in outcome.claims.items()}
        if solution := outcome.solution:
            data["solution"] = None if solution.value is None else {solution.parameter: solution.value}
            data["search"] = _fields(solution)
        data |= {"uncertainty": outcome.uncertainty} if outcome.uncertainty else {}
    elif isinstance(outcome, Listing):
        data |= outcome.content
    elif isinstance(outcome, Study):
        data |= {"varied": outcome.varied, "rows": outcome.rows}
    else:
        data["until"] = outcome.until
        data["events"] = table(outcome)[1]
        data["spans"] = [span._asdict() for span in outcome.spans]
    if causes := getattr(outcome, "causes", None):
        data["causes"] = (
            causes if isinstance(causes, list) else {n: _noted(_fields(e)) for n, e in causes.items()}
        )
    model, left_out = scenario_data(outcome)
    data |= {"warnings": [*outcome.warnings, *left_out], "model": model}
    infinite: list[dict[str, Any]] = []
    data = _finite(data, (), infinite)
    return data | {"infinite": infinite} if infinite else data


def to_json(outcome: Outcome, ascii_only: bool = False) -> str:
    return json.dumps(to_dict(outcome), indent=2, ensure_ascii=ascii_only, allow_nan=False) + "\n"


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _noted(measure: dict[str, Any]) -> dict[str, Any]:
    if not measure["percentiles"]:
        del measure["percentiles"]
    if not measure["note"] and any(_is_infinite(measure[key]) for key in ("estimate", "exact")):
        measure["note"] = "the value is infinite"
    return measure


def _is_infinite(value: Any) -> bool:
    return isinstance(value, float) and math.isinf(value)


def _finite(value: Any, place: tuple[Any, ...], infinite: list[dict[str, Any]]) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _finite(item, (*place, str(key)), infinite) for key, item in value.items()}
    if isinstance(value, list | tuple | range) or (hasattr(value, "ndim") and value.ndim):
        return [_finite(item, (*place, index), infinite) for index, item in enumerate(value)]
    value = plain(value)
    if _is_infinite(value):
        infinite.append({"place": list(place), "sign": 1 if value > 0 else -1})
    return None if isinstance(value, float) and not math.isfinite(value) else value


def load_result(path: PathLike) -> Result | Study | Trace | Listing:
    """Load what was saved as .json, or printed by ``--json``, with the model that it came from.

    Args:
        path: The file.
    """
    try:
        data = json.loads(Path(path).expanduser().read_bytes())  # bytes: PowerShell redirects as UTF-16
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON ({error}); give a file that was saved as .json") from None
    keys = set(data) if isinstance(data, dict) else set()
    if "format" not in keys or not (
        {"measures", "rows", "events"} & keys or data.get("command") in listings.COMMANDS
    ):
        raise InputError(f"{path}: not a saved result; give a file that simrel saved as .json")
    if data["format"] != FORMAT:
        raise InputError(f"{path}: format {data['format']!r} is not known to this version; upgrade simrel")
    try:
        return _from_dict(data)
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"{path}: the saved result is damaged ({error!r})") from None


def _from_dict(data: dict[str, Any]) -> Result | Study | Trace | Listing:
    for entry in data.get("infinite", []):
        *way, last = entry["place"]
        holder = data
        for step in way:
            holder = holder[step]
        holder[last] = entry["sign"] * math.inf
    common: dict[str, Any] = {key: data[key] for key in ("parameters", "run", "warnings") if key in data}
    if data.get("model") is not None:
        from simrel.files.scenario import from_data

        common["model"] = from_data(data["model"])
    if data.get("command") in listings.COMMANDS:
        shared = ("format", "command", "model", "infinite", *common)
        return Listing(
            command=data["command"], content={k: v for k, v in data.items() if k not in shared}, **common
        )
    if "rows" in data:
        causes = data.get("causes", [])
        return Study(
            command=data["command"], varied=data["varied"], rows=data["rows"], causes=causes, **common
        )
    common["causes"] = {key: _record(Estimate, item) for key, item in data.get("causes", {}).items()}
    if "events" in data:
        rows = [Event(*(row[name] for name in Event._fields)) for row in data["events"]]
        spans = [Span(*(span[name] for name in Span._fields)) for span in data["spans"]]
        return Trace(until=data["until"], rows=rows, spans=spans, **common)
    return Result(
        command=data.get("command", "run"),
        measures={key: _record(Estimate, item) for key, item in data["measures"].items()},
        claims={key: _record(Verdict, item) for key, item in data.get("claims", {}).items()},
        uncertainty=data.get("uncertainty", {}),
        solution=_record(Solution, data["search"]) if "search" in data else None,
        **common,
    )


def _record(kind: type, item: dict[str, Any]) -> Any:
    """Keys that a later release has added are passed over."""
    return kind(**{field.name: _tuples(item[field.name]) for field in fields(kind) if field.name in item})


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
