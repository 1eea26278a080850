"""Checking the arguments of a distribution, with messages that offer the mend."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from simrel.errors import InputError
from simrel.model.problems import clip, suggest

# What other tools and textbooks call these arguments.
_HINTS = {
    "lambda": "rate",
    "lam": "rate",
    "λ": "rate",
    "mttf": "mean",
    "mtbf": "mean",
    "mttr": "mean",
    "beta": "shape",
    "eta": "scale",
    "std": "sd",
    "stdev": "sd",
    "sigma": "sd",
    "mu": "mean",
    "min": "low",
    "max": "high",
    "loc": "shift",
    "location": "shift",
    "k": "shape",
    "shape": "k",
    "weights": "probabilities",
}


def show(value: Any) -> str:
    """An argument as the expression language spells it."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(show, value))}]"
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


class Arguments:
    """The named arguments of one call. What has been read makes up the law's expression."""

    def __init__(self, name: str, given: Mapping[str, Any]) -> None:
        self.name = name
        self.given = {key: value for key, value in given.items() if value is not None}
        self.read: dict[str, Any] = {}

    def __contains__(self, key: str) -> bool:
        return key in self.given

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def match(self, forms: Sequence[str], unnamed: Sequence[Any] = ()) -> None:
        """Refuses all but the arguments of one form, such as ``"shape scale"``, and a shift."""
        choices = [form.split() for form in forms]
        known = dict.fromkeys([*(key for keys in choices for key in keys), "shift"])
        if unnamed:
            values = [clip(show(value), 20) for value in unnamed]
            offers = self._offers(choices, values if not set(self.given) - {"shift"} else [])
            raise self.error(f"name the arguments, as tools disagree on their order and meaning: {offers}")
        for key in self.given:
            if key not in known:
                hint = _HINTS[key] if _HINTS.get(key) in known else key
                mend = suggest(hint, known, f"write {self._offers(choices)}")
                raise self.error(f"unknown argument `{clip(key)}`{mend}")
        given = set(self.given) - {"shift"}
        if not any(given == set(keys) for keys in choices):
            fitting = [keys for keys in choices if given < set(keys)]
            clash = " and ".join(f"`{key}`" for key in self.given if key != "shift")
            cause = "an argument is missing" if fitting else f"{clash} do not go together"
            raise self.error(f"{cause}; write {self._offers(fitting or choices)}")

    def _offers(self, choices: list[list[str]], values: Sequence[str] = ()) -> str:
        def offer(keys: list[str]) -> str:
            filled = values if len(values) == len(keys) else ["…"] * len(keys)
            return f"{self.name}({', '.join(map('='.join, zip(keys, filled, strict=True)))})"

        return " or ".join(map(offer, choices))

    def _number(self, key: str, value: Any, least: float, strict: bool = False) -> float:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, Real):
            raise self.error(f"`{key}` must be a number, not `{clip(repr(value), 40)}`")
        number = float(value) + 0.0 if -(2**1023) < value < 2**1023 else math.inf  # type: ignore[operator]
        if not math.isfinite(number):
            raise self.error(f"`{key}` must be a finite number, not {clip(value, 20)}")
        if number < least or (strict and number == least):
            bound = f"above {least:g}" if strict else f"{least:g} or more"
            raise self.error(f"`{key}` must be {bound}, not {number:g}")
        return number

    def number(self, key: str, least: float = 0.0, strict: bool = False) -> float:
        self.read[key] = self._number(key, self.given[key], least, strict)
        return self.read[key]

    def positive(self, key: str) -> float:
        return self.number(key, strict=True)

    def _items(self, key: str, value: Any) -> list[Any]:
        if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
            raise self.error(f"`{key}` must be a list in square brackets, not `{clip(show(value), 40)}`")
        items = value.tolist() if isinstance(value, np.ndarray) else list(value)
        if not isinstance(items, list) or not items:
            raise self.error(f"`{key}` is empty; list at least one number")
        return items

    def numbers(self, key: str) -> list[float]:
        """A list of numbers that are not negative."""
        items = enumerate(self._items(key, self.given[key]), 1)
        self.read[key] = [self._number(f"{key}[{n}]", item, 0.0) for n, item in items]
        return self.read[key]

    def chances(self, key: str) -> list[float]:
        chances = self.numbers(key)
        total = sum(chances)
        if abs(total - 1) > 2e-6:
            raise self.error(f"`{key}` must add up to 1, not {total:.8g}")
        return [chance / total for chance in chances]

    def matrix(self, key: str, size: int) -> list[list[float]]:
        rows = [self._items(f"{key}[{n}]", row) for n, row in enumerate(self._items(key, self.given[key]), 1)]
        if len(rows) != size or any(len(row) != size for row in rows):
            raise self.error(
                f"`{key}` must have {size} rows of {size} numbers, one for each entry of `start`"
            )
        self.read[key] = [[self._number(key, item, -math.inf) for item in row] for row in rows]
        return self.read[key]

    def shift(self) -> float:
        shift = self.number("shift") if "shift" in self else 0.0
        if not shift:
            self.read.pop("shift", None)
        return shift

    def text(self) -> str:
        terms = [
            show(value) if key == "value" else f"{key}={show(value)}" for key, value in self.read.items()
        ]
        return f"{self.name}({', '.join(terms)})"
