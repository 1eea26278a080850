"""The keyword arguments that simulate, check, sweep and solve share."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypedDict, TypeVar

from simrel import limits
from simrel.errors import InputError
from simrel.model.problems import suggest
from simrel.model.resolve import Resolved
from simrel.model.system import ResolvedSystem
from simrel.report.result import PathLike, plain
from simrel.report.saving import Paths, check_paths
from simrel.simulation.settings import CHOICES, Settings, check_jobs

F = TypeVar("F", bound=Callable[..., Any])
Measures = str | Iterable[str] | None


class Options(TypedDict, total=False):
    """The options that the commands share."""

    replications: int | None
    precision: float | None
    budget: float | None
    method: str | None
    confidence: float | None
    seed: int | None
    engine: str | None
    jobs: int | None
    cluster: Any
    set: Mapping[str, Any] | None
    exact: bool
    save: Paths
    progress: bool


_DEFAULTS: dict[str, Any] = dict.fromkeys(Options.__annotations__) | {"exact": True, "progress": False}


def spelt_out(function: F) -> F:
    """Have ``help`` and notebooks list the Options in place of ``**options``."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in _DEFAULTS.items()
    ]
    function.__signature__ = signature.replace(parameters=[*own, *shared])  # type: ignore[attr-defined]
    return function


class Request:
    """The options of one call. ``choices`` are those for ``settle``, which needs the model to check them.

    ``coming`` is a folder that the work will make, and in which files may be saved.
    """

    def __init__(self, measures: Measures, options: Options, coming: PathLike | None = None) -> None:
        given: dict[str, Any] = {**_DEFAULTS, **options}
        if unknown := [name for name in options if name not in _DEFAULTS]:
            hint = suggest(unknown[0], [*_DEFAULTS, "measures"])
            raise TypeError(f"unexpected keyword argument {unknown[0]!r}{hint}")
        if not isinstance(measures, Iterable | None):
            raise InputError('--measure: give a text such as "availability", or a list of them')
        texts = [] if measures is None else [measures] if isinstance(measures, str) else list(measures)
        self.measures = texts or None
        self.choices = {name: given[name] for name in CHOICES if given[name] is not None}
        self.set: Mapping[str, Any] = {} if given["set"] is None else given["set"]
        self.exact, self.progress = bool(given["exact"]), bool(given["progress"])
        self.jobs, self.cluster = check_jobs(given["jobs"]), given["cluster"]
        self.paths = check_paths(given["save"], coming)

    def arguments(self, settings: Settings | None = None) -> dict[str, Any]:
        """The keyword arguments that repeat the call. One that never simulates has no ``settings``."""
        simulation = {**settings.arguments(), "exact": self.exact} if settings else {}
        overrides = {name: plain(value) for name, value in self.set.items()}
        return {"measures": self.measures, **simulation, "set": overrides or None}


def with_processes(resolved: Resolved, functions: Any, engine: Any) -> tuple[Resolved, ResolvedSystem, Any]:
    """The model, its system and the engine, with a user's processes if there are any."""
    functions = tuple(functions if isinstance(functions, Iterable) else [functions] if functions else ())
    if not functions:
        return resolved, resolved.system, engine
    if not all(map(callable, functions)):
        raise InputError("processes: give a list of functions, each of which takes (env, plant) and yields")
    if str(engine or "simpy").lower() != "simpy":
        raise InputError(f"processes: they run on the SimPy engine, not on {engine}; leave out `engine`")
    from simrel.engines.processes.users import Processes

    if sum(part.count for part in resolved.system.parts) <= limits.UNITS_TOLD_APART:
        resolved = resolved.telling_apart(resolved.model.components)  # they may speak of any one unit
    return resolved, replace(resolved.system, processes=Processes(functions, resolved)), "simpy"
