"""Collecting mistakes, so that all are reported at once, each with its place."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any, Protocol, TypeVar

from simrel import limits
from simrel.errors import InputError

Path = tuple[str | int, ...]  # the keys that lead to a value; a whole number is a place in a list
T = TypeVar("T")


class ModelSource(Protocol):
    """Where a model was read from."""

    def place(self, path: Path) -> str:
        """The file and the line or cell of a key."""


class Reported(Exception):
    """Something needed is wrong, and that has been said at its own place."""


def clip(text: object, longest: int = 60) -> str:
    """Users' text, made fit for one line of a message."""
    whole = str(text)
    shown = "".join(c if c.isprintable() else " " for c in whole[:longest])
    return shown + "…" * (len(whole) > longest)


def closest(word: str, choices: Iterable[str], likeness: float = 0.65) -> str | None:
    folded = {choice.casefold(): choice for choice in islice(choices, 20_000)}
    near = difflib.get_close_matches(word[:100].casefold(), folded, n=1, cutoff=likeness)
    return folded[near[0]] if near else None


def suggest(word: str, choices: Iterable[str], otherwise: str = "") -> str:
    """The end of a message about an unknown word: the likely one, else ``otherwise``, else the choices."""
    known = list(choices)
    if near := closest(word, known):
        return f"; did you mean `{near}`?"
    if otherwise:
        return f"; {otherwise}"
    return f"; choose from {listed(known, 25)}" if known else ""


def listed(names: Iterable[str], most: int = 8) -> str:
    shown = [f"`{clip(name)}`" for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def dotted(path: Path) -> str:
    """A path as users read it. Lists count from 1."""
    steps = [f"[{step + 1}]" if isinstance(step, int) else f".{clip(step)}" for step in path]
    return "".join(steps).removeprefix(".")


def _position(line: str) -> tuple[int, int]:
    """The order in which a user would mend things: down the scenario, then down its table."""
    in_file = re.search(r", line ([0-9]+)[,:]", line)
    in_table = re.search(r", (?:row |cells? [A-Z]+)([0-9]+)", line)
    return (1, int(in_table[1])) if in_table else (0, int(in_file[1]) if in_file else 0)


_PAGES = {  # by top-level key: the section of docs/format.md
    **{
        key: key
        for key in ("system", "components", "rules", "crews", "spares", "shocks", "measures", "claims", "run")
    },
    **dict.fromkeys(("schedules", "shutdowns", "tanks"), "plants"),
    **dict.fromkeys(("parameters", "uncertain"), "expressions"),
    "blocks": "state-expressions",
    "variables": "variables-and-actions",
    "standby": "standby-groups",
    "component_table": "component-tables",
}


class Problems:
    """Messages, each at a path."""

    def __init__(self, source: ModelSource | None = None) -> None:
        self.source = source
        self.found: dict[tuple[Path, str], None] = {}
        self.muted: set[Path] = set()  # keys whose absence has been explained already

    def __bool__(self) -> bool:
        return bool(self.found)

    def add(self, path: Path, message: str) -> None:
        if any(path[:n] in self.muted for n in range(1, len(path) + 1)):
            return
        self.found[path, message] = None
        if len(self.found) > limits.PROBLEMS:
            raise InputError(*self.lines()[:-1], "there are more mistakes; mend these first")

    def attempt(self, path: Path, work: Callable[..., T], *args: Any) -> T | None:
        """The result of the work, or None once its mistake has been noted."""
        try:
            return work(*args)
        except Reported:
            return None
        except InputError as error:
            if len(self.found) > limits.PROBLEMS:
                raise
            for problem in error.problems:
                self.add(path, problem)
            return None

    def line(self, path: Path, message: str) -> str:
        place = ", ".join(filter(None, [self.source.place(path) if self.source else "", dotted(path)]))
        return f"{place}: {message}" if place else message

    def lines(self) -> list[str]:
        return sorted((self.line(path, message) for path, message in self.found), key=_position)

    def stop(self) -> None:
        """Raise, if anything is wrong."""
        if self.found:
            raise self.error()

    def error(self) -> InputError:
        """All that is wrong, with a note of the manual's pages on those keys."""
        error = InputError(*self.lines())
        keys = [str(path[0]) for path, _ in self.found if path]
        parts = (
            _PAGES.get(key.replace("measure `", "measures ").partition(" ")[0], "the-scenario-format")
            for key in keys
        )
        if pages := [f"docs/format.md#{part}" for part in dict.fromkeys(parts)]:
            error.add_note(f"The manual explains this in {', '.join(pages)}")
        return error
