"""The kinds of value that a key can hold, and the base of the classes that describe a model."""

from __future__ import annotations

import math
import numbers
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, NoReturn

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, PlainValidator, ValidationError
from pydantic import WithJsonSchema as Schema

from simrel.errors import InputError
from simrel.model.distributions import as_distribution
from simrel.model.distributions.foreign import method
from simrel.model.problems import Path, Problems, clip, closest, suggest

# What other tools call our keys.
_ALSO_CALLED = {
    "life": "mttf mtbf failure lifetime failure_rate ttf",
    "repair": "mttr repair_rate ttr",
    "count": "n quantity qty number units",
    "size": "count n repairmen capacity",
    "units": "components members",
    "up": "structure logic condition",
    "every": "interval period",
    "after": "time distribution rate",
    "replications": "runs samples iterations",
}

_UNCHANGING = "a model does not change; make another with `with_parameters` or `model_copy(update=...)`"


class Frozen(dict):
    """A dict that refuses change, because what has been computed from a model is kept with it."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(_UNCHANGING)

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse  # type: ignore[assignment]

    def __reduce__(self) -> tuple[Any, ...]:
        return Frozen, (dict(self),)


class Written(float):
    """A number that remembers its digits, since a claim of 0.890 says more than one of 0.89."""

    digits: str

    def __new__(cls, digits: str) -> Written:
        self = super().__new__(cls, digits)
        self.digits = str(digits)
        return self


def _wrong(value: Any, wanted: str) -> ValueError:
    found = "a table" if isinstance(value, Mapping) else "a list" if isinstance(value, list | tuple) else None
    if isinstance(value, int) and abs(value) > 1e308:
        found = "a huge number"
    return ValueError(f"expected {wanted}, not {found or f'`{clip(value)}`'}")


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _number(value: Any) -> int | float | str:
    if isinstance(value, str):
        return str(value)
    if not is_number(value) or value != value:
        raise _wrong(value, "a number, or an expression in quotes")
    if abs(value) == math.inf:
        return str(float(value))  # JSON has no infinity, and expressions have
    if abs(value) > 1e308:
        raise ValueError("the number is too large; numbers reach to about 1e308")
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def _flag(value: Any) -> bool | int | float | str:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) or is_number(value):
        return _number(value)
    raise _wrong(value, "true or false")


def _time(value: Any) -> Any:
    if isinstance(value, str) or is_number(value):
        return _number(value)
    if method(value, "ppf"):
        return as_distribution(value)
    raise _wrong(value, 'a distribution in quotes, such as "exponential(mean=10)"')


def _time_by_crew(value: Any) -> Any:
    if not isinstance(value, Mapping) or not value:
        return _time(value)
    return Frozen({_text(crew): _time(time) for crew, time in value.items()})


def _replacement(value: Any) -> Any:
    if isinstance(value, Mapping) and set(value) == {"duration", "crew"}:
        return Frozen(dict.fromkeys(_names(value["crew"]), _time(value["duration"])))
    return _time_by_crew(value)


def parameter(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, str) or is_number(value) or method(value, "ppf"):
        return _time(value)
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(str(parameter(item)) for item in value)}]"
    raise _wrong(value, "a number, an expression, a distribution or a list")


def _text(value: Any) -> str:
    if isinstance(value, str) or (
        isinstance(value, int) and not isinstance(value, bool) and abs(value) < 1e18
    ):
        return str(value)
    raise _wrong(value, "text in quotes")


def _names(value: Any) -> tuple[str, ...]:
    names = tuple(map(_text, value if isinstance(value, list | tuple) else [value]))
    if not names:
        raise ValueError("the list is empty")
    return names


def _targets(value: Any) -> Any:
    if isinstance(value, Mapping) and value:
        return Frozen({_text(state): _number(chance) for state, chance in value.items()})
    return _text(value)


def claim(value: Any) -> str | Callable[..., float]:
    if callable(value):
        return value
    return value.digits if isinstance(value, Written) else str(_number(value))


def word(*choices: str) -> tuple[PlainValidator, Schema]:
    """Annotations for one of a few built-in words, in any case."""

    def check(value: Any) -> str:
        if not isinstance(value, str):
            raise _wrong(value, " or ".join(f'"{choice}"' for choice in choices))
        if value.strip().lower() not in choices:
            raise ValueError(f"`{clip(value)}` is not known{suggest(value, choices)}")
        return value.strip().lower()

    return PlainValidator(check), Schema({"enum": list(choices)})


_SCALAR = {"type": ["number", "string"]}
_SCALARS = {"type": "object", "additionalProperties": _SCALAR}
_LIST = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}, "minItems": 1}]}

Number = Annotated[Any, PlainValidator(_number), Schema(_SCALAR)]
Flag = Annotated[Any, PlainValidator(_flag), Schema({"type": ["boolean", "string"]})]
Time = Annotated[Any, PlainValidator(_time), Schema(_SCALAR)]
TimeByCrew = Annotated[Any, PlainValidator(_time_by_crew), Schema({"anyOf": [_SCALAR, _SCALARS]})]
Replacement = Annotated[Any, PlainValidator(_replacement), Schema({"type": ["number", "string", "object"]})]
Parameter = Annotated[
    Any, PlainValidator(parameter), Schema({"type": ["number", "string", "boolean", "array"]})
]
Text = Annotated[str, PlainValidator(_text), Schema({"type": "string"})]
Names = Annotated[Any, PlainValidator(_names), Schema(_LIST)]
OneOrMore = Annotated[
    Any, PlainValidator(lambda v: _text(v) if isinstance(v, str | int) else _names(v)), Schema(_LIST)
]
Targets = Annotated[Any, PlainValidator(_targets), Schema({"anyOf": [{"type": "string"}, _SCALARS]})]
Claimed = Annotated[Any, PlainValidator(claim), Schema(_SCALAR)]
WhenDown = Annotated[Any, *word("run", "standby", "pause")]
FROZEN = AfterValidator(Frozen)


def _numbers(value: Any) -> Any:
    if isinstance(value, Mapping):
        raise _wrong(value, "a list of numbers")
    return (
        value
        if isinstance(value, str)
        else tuple(map(_number, value if isinstance(value, Iterable) else [value]))
    )


Numbers = Annotated[
    Any,
    PlainValidator(_numbers),
    Schema({"type": ["array", "string"], "items": {"type": ["number", "string"]}}),
]
NamesOrAll = Annotated[
    Any,
    PlainValidator(lambda value: value if isinstance(value, bool) else _names(value)),
    Schema({"type": ["array", "string", "boolean"], "items": {"type": "string"}}),
]


def plain(value: Any) -> Any:
    """Sections as dicts under the file's keys, with only the keys that are given."""
    if isinstance(value, Section):
        return {key.rstrip("_"): plain(item) for key, item in value.__repr_args__()}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items() if item is not None}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def edited(data: Any, edit: Callable[[Any, Path], Any], path: Path = ()) -> Any:
    """A copy of plain data in which each single value is what ``edit`` makes of it and its path."""
    if isinstance(data, dict):
        return {key: edited(item, edit, (*path, key)) for key, item in data.items()}
    if isinstance(data, list):
        return [edited(item, edit, (*path, n)) for n, item in enumerate(data)]
    return edit(data, path)


class Section(BaseModel):
    """A table of a scenario. A key that is left out is None; defaults come in when a model is resolved."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, populate_by_name=True, use_attribute_docstrings=True
    )

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            problems = Problems()
            explain(type(self), error, problems)
            raise InputError(*(f"{type(self).__name__}, {line}" for line in problems.lines())) from None

    # As on pydantic's RootModel: nested tables bypass this __init__, so their mistakes keep their paths.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(_UNCHANGING)
        super().__setattr__(name, value)

    def __repr_args__(self) -> Any:
        defaults = {
            key: field.get_default(call_default_factory=True)
            for key, field in type(self).model_fields.items()
            if field.default_factory
        }
        return [
            (key, value)
            for key, value in self.__dict__.items()
            if value is not None and value != defaults.get(key)
        ]

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Any:
        """A copy with these keys replaced, checked as a new one is."""
        return type(self)(**{**self.__dict__, **(update or {})})

    @classmethod
    def file_keys(cls) -> list[str]:
        return [name.rstrip("_") for name in cls.model_fields]


def _section_in(annotation: Any) -> type[Section] | None:
    if inner := typing.get_args(annotation):
        return next(filter(None, map(_section_in, inner)), None)
    return annotation if isinstance(annotation, type) and issubclass(annotation, Section) else None


def _keys_at(section: type[Section], path: Path) -> list[str]:
    steps = iter(path)
    for step in steps:
        field = section.model_fields.get(str(step))
        if field is None or (inner := _section_in(field.annotation)) is None:
            return []
        section = inner
        if typing.get_origin(field.annotation) is dict or step == "transitions":
            next(steps, None)
    return section.file_keys()


def explain(
    section: type[Section], error: ValidationError, problems: Problems
) -> list[tuple[Path, str | None]]:
    """Note pydantic's findings in our words. Returns their paths, and the keys that were likely meant."""
    found: list[tuple[Path, str | None]] = []
    for item in error.errors(include_url=False):
        path: Path = tuple(step for step in item["loc"] if step != "[key]")
        meant = None
        if item["type"] == "extra_forbidden":
            key, keys = str(path[-1]), _keys_at(section, path[:-1])
            other = (ours for ours in keys if key.lower() in _ALSO_CALLED.get(ours, "").split())
            meant = next(other, None) or closest(key, keys)
            message = "unknown key" + suggest(meant or key, keys)
        elif item["type"] == "value_error":
            message = str(item["ctx"]["error"])
        elif item["type"] in ("model_type", "dict_type"):
            message = str(_wrong(item["input"], "a table of keys"))
        elif item["type"] == "tuple_type":
            message = str(_wrong(item["input"], "a list of tables"))
        else:
            message = item["msg"].lower()
        problems.add(path, message)
        found.append((path, meant))
    return found
