"""All that a user describes, in the keys of a scenario file."""

from __future__ import annotations

from contextlib import suppress
from typing import Annotated, Any, Self, TypeVar

from pydantic import Field, PrivateAttr, ValidationError

from simrel import limits
from simrel.errors import InputError
from simrel.model.display import as_html
from simrel.model.fields import (
    FROZEN,
    Claimed,
    Frozen,
    Number,
    Parameter,
    Section,
    Text,
    explain,
    plain,
)
from simrel.model.problems import ModelSource, Path, Problems
from simrel.model.resolve import Resolved
from simrel.model.resolve.structure import too_many_units
from simrel.model.sections import (
    Component,
    Crew,
    Rule,
    Run,
    Schedule,
    Shock,
    Shutdown,
    Spares,
    Standby,
    System,
    Tank,
)

FORMAT = 1
D = TypeVar("D", bound="Description")
_TABLES_OF_TABLES = (
    "components",
    "crews",
    "standby",
    "spares",
    "shocks",
    "rules",
    "schedules",
    "shutdowns",
    "tanks",
)


class Description(Section):
    """The keys of a scenario, with its tables read in. ``simrel.Model`` adds what needs files."""

    name: Text | None = None
    """A title for the output."""
    description: Text | None = None
    """What the model is, in words."""
    time_unit: Text | None = None
    """The unit of all times.

    If it is s, min, h, d, wk, month or y, numbers and headings with a unit convert to it.
    """
    parameters: Annotated[dict[str, Parameter], FROZEN] = Field(default_factory=Frozen)
    """Named numbers, expressions and distributions."""
    components: Annotated[dict[str, Component], FROZEN] = Field(default_factory=Frozen)
    """The components, by name."""
    crews: Annotated[dict[str, Crew], FROZEN] = Field(default_factory=Frozen)
    """The crews, by name."""
    standby: Annotated[dict[str, Standby], FROZEN] = Field(default_factory=Frozen)
    """The standby groups, by name."""
    spares: Annotated[dict[str, Spares], FROZEN] = Field(default_factory=Frozen)
    """The shelves of spares, by name."""
    shocks: Annotated[dict[str, Shock], FROZEN] = Field(default_factory=Frozen)
    """The common causes of failure, by name."""
    variables: Annotated[dict[str, Number], FROZEN] = Field(default_factory=Frozen)
    """Numbers that actions change, with their starting values."""
    rules: Annotated[dict[str, Rule], FROZEN] = Field(default_factory=Frozen)
    """Transitions that belong to no unit, by name."""
    schedules: Annotated[dict[str, Schedule], FROZEN] = Field(default_factory=Frozen)
    """Numbers that follow the calendar, by name."""
    shutdowns: Annotated[dict[str, Shutdown], FROZEN] = Field(default_factory=Frozen)
    """Planned stops of many components, by name."""
    tanks: Annotated[dict[str, Tank], FROZEN] = Field(default_factory=Frozen)
    """Buffers, by name."""
    uncertain: Annotated[dict[str, Parameter], FROZEN] = Field(default_factory=Frozen)
    """For a parameter that is in doubt, the law from which `uncertainty` draws it."""
    blocks: Annotated[dict[str, Number], FROZEN] = Field(default_factory=Frozen)
    """Named state expressions."""
    system: System = Field(default_factory=System)
    """What makes the system up."""
    measures: Annotated[dict[str, Number], FROZEN] = Field(default_factory=Frozen)
    """Named measures. They are reported by default."""
    claims: Annotated[dict[str, Claimed], FROZEN] = Field(default_factory=Frozen)
    """For a measure, the formula or number that someone asserts."""
    run: Run = Field(default_factory=Run)
    """Settings for simulation."""

    _source: ModelSource | None = PrivateAttr(None)
    _notices: tuple[str, ...] = PrivateAttr(())
    _resolved: Resolved | None = PrivateAttr(None)

    def __eq__(self, other: object) -> bool:
        return _same(plain(self), plain(other)) if isinstance(other, Description) else NotImplemented

    def __hash__(self) -> int:
        return hash((self.name, *self.parameters, *self.components))

    def __getstate__(self) -> dict[Any, Any]:
        state = super().__getstate__()
        return {**state, "__pydantic_private__": {**state["__pydantic_private__"], "_resolved": None}}

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self

    def _repr_html_(self) -> str:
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
        elif len(path) == 2 and path[0] in ("parameters", "variables", "blocks", "measures"):
            data[path[-1]] = ""  # the name stays known, so its uses are not blamed
        else:
            value = data.pop(path[-1])
            if meant:
                data.setdefault(meant, value)


def _least_units(components: Any) -> int:
    """The units that plain numbers declare. A count that is too large alone is refused at its own key."""
    tables = components.values() if isinstance(components, dict) else ()
    counts = (its.get("count", 1) for its in tables if isinstance(its, dict))
    return sum(int(count) for count in counts if isinstance(count, int | float) and 0 < count <= limits.UNITS)


def assemble(kind: type[D], data: dict[str, Any], problems: Problems, notices: tuple[str, ...]) -> D:
    """A model from plain data, which is used up. If anything is wrong, the rest is checked as well."""
    version = data.pop("format", FORMAT)
    if version != FORMAT:
        cause = f"this version of simrel reads format {FORMAT}; upgrade it, or check the number"
        raise InputError(problems.line(("format",), cause))
    if (units := _least_units(data.get("components"))) > limits.UNITS:  # checking them all would take long
        raise InputError(problems.line(("components",), too_many_units(units)))
    for _ in range(4):  # a key that has been given its right name may hold further mistakes
        try:
            model = kind.model_validate(data)
        except ValidationError as error:
            for path, meant in explain(kind, error, problems):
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
    raise problems.error()
