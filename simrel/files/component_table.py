"""Components from the rows of a table."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from simrel import limits
from simrel.errors import InputError
from simrel.files.columns import (
    HEADINGS,
    NESTED,
    RATES,
    SHORTHANDS,
    TIMES,
    Column,
    common_unit,
    find_columns,
    is_timed,
    keys_of,
    skipped,
)
from simrel.files.tables import Value, letters, read_table
from simrel.files.time_columns import heading_unit, take_units, told_of, unit_columns
from simrel.files.units import SAY_TIME_UNIT, Unit, in_model_unit
from simrel.model.distributions import NAMES, Distribution
from simrel.model.expressions.syntax import as_name, canonical, is_tag, parse
from simrel.model.problems import clip
from simrel.model.resolve.structure import too_many_units
from simrel.model.time_units import unit_of

_OF_A_REGISTER = ("mode", "part_of", "capacity", "repair_cost", "description")
_OF_THE_UNIT = ("count", "capacity", "part_of", "description", "start_down")
_GIVES_LIFE = {"life", "transitions", "failed_chance"}
_GIVES_REPAIR = {"repair", "replacement", "transitions", "failed_chance"}


@dataclass
class Places:
    """Where each component came from: its row, and the columns that are filled there."""

    table: str
    columns: dict[str, int]
    rows: dict[str, tuple[int, tuple[str, ...]]] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)  # the names that tags such as P-101 were given

    def place(self, name: str, keys: tuple[Any, ...]) -> str:
        if keys[:1] == ("modes",) and keys[1:] and f"{name}.{keys[1]}" in self.rows:
            name, keys = f"{name}.{keys[1]}", keys[2:]
        row, filled = self.rows[name]
        found = [own for own in filled if keys and keys_of(own)[: len(keys)] == keys[: len(keys_of(own))]]
        cells = [f"{letters(self.columns[column])}{row}" for column in found]
        return f"{self.table}, " + (
            f"cell{'s' * (len(cells) > 1)} {' and '.join(cells)}" if cells else f"row {row}"
        )


class ComponentTable:
    """Reads a table's ``components``. A row with a mistake is left without keys, and adds to ``problems``."""

    def __init__(
        self,
        path: Path,
        keys: Mapping[str, Any],
        time_unit: Any,
        known: Iterable[str],
        parameters: Mapping[str, Any],
    ) -> None:
        self.parameters = parameters
        self.unread: list[tuple[str, ...]] = []  # the keys that lead to those rows
        mapped, self.defaults = keys.get("columns", {}), keys.get("defaults", {})
        known = list(known)
        expected = (*HEADINGS, *(heading for heading in mapped.values() if isinstance(heading, str)))
        self.table = table = read_table(path, keys.get("sheet"), expected, known)
        self.problems: list[str] = []
        self.notices = table.notices
        self.components: dict[str, dict[str, Any]] = {}
        self.read_by_defaults = {name for value in self.defaults.values() for name in _names(value)}
        # A table of the plain kind may hold anything under the headings of a register.
        names = table.cells(find_columns(table, mapped)["name"].at)
        is_register = bool(mapped or self.defaults) or len(set(names)) < len(names)
        used = [
            key
            for key in ("capacity", "repair_cost")
            if any(re.search(rf"\b{key}\b(?!_)", text) for text in known)
        ]
        columns = find_columns(
            table, mapped, {*self.read_by_defaults, *(_OF_A_REGISTER if is_register else used)}
        )
        self.names, self.modes = columns.pop("name"), columns.pop("mode", None)
        self.columns = self._needed(columns)
        counts = table.cells(columns["count"].at) if "count" in columns else []
        if (
            units := sum(
                int(n) for n in map(str, counts) if n.isdecimal() and len(n) < 7 and int(n) <= limits.UNITS
            )
        ) > limits.UNITS:
            raise InputError(f"{table.name}: {too_many_units(units)}")  # to read each row would take long
        self._read_units(time_unit)
        self.places = Places(table.name, {key: column.at for key, column in self.columns.items()})
        self._read_rows()
        self._tell_the_rest()

    def _filled(self, row: list[Any], columns: Mapping[str, Column]) -> list[str]:
        """The columns that count in a row."""
        found = [
            key for key, column in columns.items() if column.at < len(row) and row[column.at] is not None
        ]
        given = {keys_of(key)[0] for key in found if not columns[key].fallback} | set(self.defaults)
        wanted = {"life", "failed_chance"} if given.isdisjoint(_GIVES_LIFE) else set()
        wanted |= {"repair"} if given.isdisjoint(_GIVES_REPAIR) else set()
        wanted |= (
            {"life"}
            if [key for key in found if keys_of(key)[0] == "life" and not columns[key].fallback] == ["beta"]
            else set()
        )
        return [key for key in found if not columns[key].fallback or keys_of(key)[0] in wanted]

    def _needed(self, columns: dict[str, Column]) -> dict[str, Column]:
        if not any(column.fallback for column in columns.values()):
            return columns
        used = {key for row in self.table.rows.values() for key in self._filled(row, columns)}
        for key in [key for key in columns if key in used and columns[key].fallback]:
            self.notices.append(f"{self.table.name}: `{clip(columns[key].heading)}` was read as `{key}`")
        return {key: column for key, column in columns.items() if key in used or not column.fallback}

    def _read_units(self, time_unit: Any) -> None:
        table, columns, to = self.table, self.columns, unit_of(time_unit)
        for key in [key for key in columns if key in TIMES]:
            text = heading_unit(table, columns[key].at, to, key in RATES)
            columns[key] = replace(columns[key], unit_text=text)
        self.unit = to = common_unit(table, columns, time_unit, self.problems, self.notices)
        headed = {column.at: column.unit_text for key, column in columns.items() if is_timed(key, column)}
        taken = {column.at for column in (*columns.values(), self.names, self.modes) if column}
        self.holders = unit_columns(table, headed, taken, to)
        self.units = take_units(table, headed, self.holders, to, self.problems)
        self.notices += told_of(table, self.holders)
        times = {unit.time for unit in self.units.values()}
        if not to and (len(times) > 1 or any(at not in self.holders for _, at in self.units)):
            place = table.place(*min(self.units))
            self.problems.append(f"{place}: the table's cells have units of time; {SAY_TIME_UNIT}")
        elif not to and len(own := set(self.units.values())) == 1 and not own.pop().per:
            self.units = {}  # the table keeps its one unit, even with a factor
        found = [*self.units.values(), *(c.unit for c in columns.values() if c.at in headed)]
        if time_unit and not unit_of(time_unit) and any(unit and unit.scale != 1 for unit in found):
            self.problems.append(
                f"{table.name}: a unit with a factor cannot be converted to the `time_unit`, "
                f"{clip(time_unit)}, which is only a label; remove the table's units, or {SAY_TIME_UNIT}"
            )

    def _read_rows(self) -> None:
        table, seen, at = self.table, dict[str, int](), self.names.at
        filled = {number: self._filled(row, self.columns) for number, row in table.rows.items()}
        asked = {number: [self.columns[key].at for key in keys] for number, keys in filled.items()}
        values = table.values(self.places.columns.values(), self.problems, asked)
        for number, row in table.rows.items():
            tag = row[at] if at < len(row) else None
            name = as_name(tag) if isinstance(tag, str) and not tag.isidentifier() and is_tag(tag) else tag
            mode = row[self.modes.at] if self.modes and self.modes.at < len(row) else None
            mode = as_name(str(mode)) if mode is not None else None
            if not filled[number] and not str(tag or "").isidentifier():
                self.notices.append(f"{table.place(number)}: skipped, since it holds no component")
            elif not isinstance(name, str):
                self.problems.append(
                    f"{table.place(number, at)}: a name is needed, and it begins with a letter"
                )
            elif (first := seen.setdefault(canonical(f"{name}.{mode}"), number)) != number or (
                name in self.components and not (mode and "modes" in self.components[name])
            ):
                first = first if first != number else self.places.rows[name][0]
                self.problems.append(
                    f"{table.place(number, at)}: `{clip(name)}` is in row {first} too; rename one"
                )
            else:
                if name != tag:
                    self.places.tags[str(tag)] = name
                self.places.rows.setdefault(name, (number, tuple(filled[number])))
                self.places.rows[f"{name}.{mode}"] = number, tuple(filled[number])
                whole = self.components.setdefault(name, {"modes": {}} if mode else {})
                self.unread.append((name, "modes", mode) if mode else (name,))
                if mode:
                    whole["modes"][mode] = {}
                if len(values[number]) == len(filled[number]):
                    try:
                        own = self._component(name, number, filled[number], values[number])
                        for key in [key for key in own if not mode or key in _OF_THE_UNIT]:
                            if whole.setdefault(key, value := own.pop(key)) != value and key != "description":
                                raise InputError(
                                    f"{table.place(number)}: the modes of `{clip(name)}` differ in `{key}`; "
                                    "give it once, or alike"
                                )
                        whole |= {"tag": tag} if name != tag else {}
                        if mode:
                            whole["modes"][mode] = own
                        self.unread.pop()
                    except InputError as error:
                        self.problems += error.problems

    def _tell_the_rest(self) -> None:
        given = {keys_of(key)[0] for key in self.columns} | set(self.defaults)
        lacking = "mttf" if given.isdisjoint(_GIVES_LIFE) else "mttr" * given.isdisjoint(_GIVES_REPAIR)
        read = {**self.columns, "name": self.names, "mode": self.modes or self.names}
        read |= {f"unit {at}": Column(at, "", "") for at in self.holders.values()}
        if notice := skipped(self.table, read, lacking):
            if lacking == "mttf":
                raise InputError(notice)
            self.notices.append(notice)
        if tags := self.places.tags:
            tag, name = next(iter(tags.items()))
            more = ", and the other tags likewise" * (len(tags) > 1)
            self.notices.append(f"{self.table.name}: `{clip(tag)}` is called `{clip(name)}`{more}")

    def _component(self, name: str, row: int, keys: list[str], values: dict[int, Value]) -> dict[str, Any]:
        given: dict[str, Any] = {}
        key = ""
        try:
            for key in keys:
                column = self.columns[key]
                unit = self.units.get((row, column.at)) or (column.unit if is_timed(key, column) else None)
                given[key] = self._converted(key, values[column.at], unit)
            component = {
                key: own
                for key, value in self.defaults.items()
                if (own := self._default(value, given)) is not None
            }
            own = {key: value for key, value in given.items() if key not in self.read_by_defaults}
            givers: dict[str, list[str]] = {}
            for key in own:
                others = givers.setdefault(keys_of(key)[0], [])
                if (
                    others
                    and keys_of(key)[0] != "part_of"
                    and not (key in NESTED and others[0] in NESTED)
                    and not _go_together([*others, key])
                ):
                    raise InputError(
                        f"`{others[0]}` and `{key}` both give `{keys_of(key)[0]}`; empty one of the two cells"
                    )
                others.append(key)
            for outer, (key, *more) in givers.items():
                if key in SHORTHANDS:
                    component[outer] = _law({column: own[column] for column in (key, *more)})
                elif outer in ("part_of", "description"):
                    texts = [str(own[column]) for column in (key, *more)]
                    component[outer] = texts if outer == "part_of" else texts[0]
                elif key in NESTED:
                    inner = {NESTED[column][1]: _written(own[column]) for column in (key, *more)}
                    component[outer] = {**component.get(outer, {}), **inner}
                else:
                    component[outer] = _written(own[key])
            if zeros := [key for key in ("mttf", "mtbf", "eta") if given.get(key) == 0]:
                key = zeros[0]
                mend = "if 0 stands for no data, fill it in; a unit that never fails has `failure_rate` 0"
                if given.get("mttr", 0) == 0 and "mttr" in given:
                    raise InputError(f"`{clip(name)}` would fail and be repaired in no time; {mend}")
                self.notices.append(
                    f"{self.table.place(row, self.columns[key].at)}: `{clip(name)}` fails at once; {mend}"
                )
        except InputError as error:
            at = self.columns[key].at if key in self.columns else None
            raise InputError(f"{self.table.place(row, at)}: {error}") from None
        if not given or _GIVES_LIFE.isdisjoint(component):
            raise InputError(
                f"{self.table.place(row)}: `{clip(name)}` has no life; fill in the row, or remove it. A unit "
                "that never fails has `failure_rate` 0"
            )
        return component

    def _converted(self, key: str, value: Value, unit: Unit | None) -> Value:
        rate = key in RATES or (key not in TIMES and bool(unit and unit.per))
        if not isinstance(value, str):
            return in_model_unit(value, unit, self.unit, rate)
        if key in SHORTHANDS:
            parse(value)  # on its own, so that it cannot reach out of its argument
            if key not in self.read_by_defaults and _is_law(value, self.parameters):
                raise InputError(
                    f"`{clip(value)}` is a distribution, but `{key}` takes a number; move it to a column "
                    f"headed `{keys_of(key)[0]}`"
                )
        if (factor := in_model_unit(1, unit, self.unit, rate)) == 1:
            return value
        if value.startswith(("{", "[")):
            raise InputError("a table in a cell cannot be converted; give this column in the `time_unit`")
        if any(map(unit_of, re.findall(r"(?<![\w.])[0-9.]+(?:e[-+]?[0-9]+)? ?([^\W\d]\w*)", value))):
            raise InputError(f"`{clip(value)}` has a unit, and so has its column; remove one")
        parse(value)
        return f"{factor!r} * ({value})"

    def _default(self, value: Any, given: Mapping[str, Any]) -> Any:
        """With the row's numbers in place of their columns' names. None if the row lacks one."""
        if isinstance(value, dict):
            inner = {key: self._default(item, given) for key, item in value.items()}
            return None if None in inner.values() else inner
        for name, (start, end) in reversed(parse(value).names) if _names(value) else ():
            if name in self.columns:
                if name not in given:
                    return None
                number = given[name]
                shown = f"({number})" if isinstance(number, str) or number < 0 else number
                value = f"{value[:start]}{shown}{value[end:]}"
        return value


def _names(value: Any) -> list[str]:
    """Those that a default reads."""
    if isinstance(value, dict):
        return [name for item in value.values() for name in _names(item)]
    with suppress(InputError):
        return [name for name, _ in parse(value).names] if isinstance(value, str) else []
    return []


def _is_law(value: Any, parameters: Mapping[str, Any]) -> bool:
    """Whether it is a distribution, or a parameter that stands for one."""
    for _ in range(10):  # parameters may name each other in a circle
        value = parameters.get(value.strip(), value) if isinstance(value, str) else value
    with suppress(InputError):
        calls = parse(text := value.strip()).calls if isinstance(value, str) else ()
        return isinstance(value, Distribution) or any(
            call.span == (0, len(text)) and call.name.lower() in (*NAMES, "fit") for call in calls
        )
    return False


def _go_together(columns: list[str]) -> bool:
    return len(columns) == 2 and "beta" in columns and all(column in SHORTHANDS for column in columns)


def _law(given: Mapping[str, Value]) -> str:
    arguments = {SHORTHANDS[column][1]: value for column, value in given.items()}
    if set(arguments) in ({"shape"}, {"scale"}):
        raise InputError("a Weibull life needs `beta` with `eta`, a mean or a rate; fill in the other")
    if "shape" not in arguments or arguments.get("rate") == 0:
        arguments.pop("shape", None)
        return "exponential({}={})".format(*arguments.popitem())
    if "rate" in arguments:
        arguments["mean"] = f"1/({arguments.pop('rate')})"
    shape = arguments.pop("shape")
    return "weibull(shape={}, {}={})".format(shape, *arguments.popitem())


def _written(value: Value) -> Any:
    """A cell may hold a table or a list, as a scenario would write it."""
    if not (isinstance(value, str) and value.startswith(("{", "["))):
        return value
    try:
        return tomllib.loads(f"value = {value[:100_000]}")["value"]
    except (ValueError, RecursionError):
        raise InputError('write a table in a cell as in a scenario: { fitters = "fixed(8)" }') from None
