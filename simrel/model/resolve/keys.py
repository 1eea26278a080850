"""Reading the keys of one table as checked values."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Any

from simrel import limits
from simrel.errors import InputError
from simrel.model.distributions import Distribution
from simrel.model.expressions.algebra import Curve
from simrel.model.expressions.arithmetic import describe, short
from simrel.model.expressions.context import Context
from simrel.model.expressions.laws import fixed, reading_state
from simrel.model.expressions.scope import Scope
from simrel.model.expressions.syntax import parse, plain_signs
from simrel.model.expressions.terms import ONE, Const, Expr
from simrel.model.problems import Path, Problems, clip, listed
from simrel.model.system import Work

_ARGUMENTS = {"mean", "rate", "shape", "scale", "mu", "type", "distribution"}  # of a law written as a table
_RANDOM_DATES = (
    "for random dates write a rule with `after`, and transitions `on` it, as `simrel examples delay_time` "
    "does with `every`"
)
_EXP = re.compile(r"exp\s*\((.*)\)", re.IGNORECASE | re.DOTALL)


class Keys:
    """One table of a model. A key that is left out gives the default.

    So does a key with a mistake, once that has been noted. ``sound`` is false from then on.
    """

    def __init__(self, scope: Scope, slips: Problems, path: Path, section: Any) -> None:
        self.scope, self.slips, self.path, self.section = scope, slips, path, section
        self.record = str(path[-1])  # the name of what it declares
        self.sound = not any(muted[: len(path)] == path[: len(muted)] for muted in scope.problems.muted)

    def within(self, section: Any, *steps: str | int) -> Keys:
        return Keys(self.scope, self.slips, (*self.path, *steps), section)

    def given(self, key: str) -> Any:
        return getattr(self.section, "from_" if key == "from" else key)

    def has(self, key: str) -> bool:
        return self.given(key) is not None or (*self.path, key) in self.scope.problems.muted

    def refuse(self, key: str, message: str) -> None:
        self.sound = False
        self.scope.problems.add((*self.path, key) if key else self.path, message)

    def warn(self, key: str, message: str) -> None:
        if len(self.slips.found) < limits.PROBLEMS:
            self.slips.add((*self.path, key) if key else self.path, message)

    def require(self, key: str, example: str) -> None:
        if not self.has(key):
            self.refuse(key, f"this key is missing; add it, as in `{key} = {example}`")

    def needs(self, key: str, *others: str) -> None:
        """Refuse a key that has no effect without one of the others."""
        if self.given(key) is not None and not any(map(self.has, others)):
            wanted = " or ".join(f"`{other}`" for other in others)
            self.refuse(key, f"this has no effect without {wanted}; add that, or remove this")

    def either(self, key: str, other: str) -> None:
        if self.given(key) is not None and self.given(other) is not None:
            self.refuse(other, f"give `{key}` or `{other}`, not both")

    def read(self, key: str, default: Any, convert: Callable[..., Any], *args: Any) -> Any:
        if (given := self.given(key)) is None:
            return default
        value = self.scope.problems.attempt((*self.path, key), convert, given, *args)
        self.sound = self.sound and value is not None
        return default if value is None else value

    def number(
        self, key: str, default: Any, low: float = 0, high: float = math.inf, above: bool = False
    ) -> Any:
        """A finite number from ``low`` (or, with ``above``, beyond it) to ``high``."""
        return self.read(key, default, self._as_number, low, high, above)

    def period(self, key: str, default: Any) -> Any:
        """That of a calendar."""

        def convert(given: Any) -> float:
            if isinstance(law := self.scope.read(given, Context.FIXED), Distribution):
                mend = "write a number" if law.constant else _RANDOM_DATES
                raise InputError(f"a calendar has a fixed period, which is no distribution; {mend}")
            return self._as_number(given, 0, math.inf, above=True)

        return self.read(key, default, convert)

    def whole(self, key: str, default: Any, low: int = 1, high: int = limits.WHOLE_NUMBER) -> Any:
        return self.read(key, default, self._as_whole, low, high)

    def flag(self, key: str, default: bool = False) -> bool:
        return bool(self.read(key, default, self._as_flag))

    def time(self, key: str, bare: bool = True) -> Any:
        """A distribution. With ``bare``, a plain number is a fixed time."""
        return self.read(key, None, self._as_time, bare)

    def speed(self) -> Expr:
        return self.read("speed", ONE, self._as_speed)

    def condition(self, key: str) -> Expr:
        def convert(given: Any) -> Expr:
            tree = parse(given).tree if isinstance(given, str) else None
            return self.scope.as_condition(self.scope.read_state(given), tree)

        return self.read(key, ONE, convert)

    def own_work(self, key: str, crews: tuple[str, ...], bare: bool) -> Work | None:
        """The work of a table that has a ``crew`` key of its own."""
        if isinstance(self.given(key), dict) and self.given("crew"):
            self.refuse("crew", f"`{key}` names its own crews; remove this")
        return self.work(key, self.names("crew", "crews") or crews, bare)

    def name(self, key: str, *tables: str) -> Any:
        return self.read(key, None, lambda given: self.scope.find(given, *tables).name)

    def names(self, key: str, *tables: str) -> tuple[str, ...]:
        return self.read(key, (), self._as_names, tables)

    def work(self, key: str, crews: tuple[str, ...], bare: bool = True) -> Work | None:
        """A table of times by crew, or one time for any of these crews."""
        return self.read(key, None, self._as_work, crews, bare)

    def _as_number(self, given: Any, low: float, high: float, above: bool = False) -> float:
        value = self.scope.read_number(given)
        if not (math.isfinite(value) and low <= value <= high) or (above and value == low):
            wanted = f"above {low}" if above else f"{low} or more"
            wanted = f"from {low} to {high}" if math.isfinite(high) else f"finite and {wanted}"
            raise InputError(f"must be {wanted if math.isfinite(low) else 'finite'}, but {_is(given, value)}")
        return value

    def chance(self, given: Any) -> float:
        value = self.scope.read_number(given)
        # "1 - 0.7 - 0.3" is 0, whichever way it is rounded.
        return 0.0 if -1e-12 < value < 0 else 1.0 if 1 < value < 1 + 1e-12 else self._as_number(given, 0, 1)

    def _as_whole(self, given: Any, low: int, high: int) -> int:
        exact = isinstance(given, int)  # a seed may have more digits than a float
        value = given if exact else self.scope.read_number(given)
        if not (exact or (math.isfinite(value) and abs(value - round(value)) < 1e-9)):
            raise InputError(f"must be a whole number, but {_is(given, value)}")
        if not low <= round(value) <= high:
            wanted = f"at least {low}" if value < low else f"at most {high:,}"
            raise InputError(f"must be {wanted}, but {_is(given, value)}")
        return round(value)

    def _as_flag(self, given: Any) -> bool:
        if (value := self.scope.read_number(given)) not in (0, 1):
            raise InputError(f"must be true, false or a comparison, but {_is(given, value)}")
        return value == 1

    def _as_time(self, given: Any, bare: bool) -> Distribution:
        value = self.scope.read(given, Context.STATE)
        if isinstance(value, Distribution):
            return value
        if isinstance(number := self.scope.not_a_law(value), Const):
            if bare or number.value == 0:
                return fixed(number.value)
        elif bare and not isinstance(number, Curve):
            return reading_state(self.scope, fixed(1.0), f"fixed({describe(number)})", factor=number)
        shown = clip(given)
        if power := _EXP.fullmatch(plain_signs(str(given)).strip()):
            inner = clip(power[1].strip())
            raise InputError(
                "a distribution is needed, and `exp` is the power of e; "
                f'write "exponential(rate={inner})" or "exponential(mean={inner})"'
            )
        raise InputError(
            "a distribution is needed, and a number could mean several; "
            f'write "fixed({shown})", "exponential(mean={shown})" or "exponential(rate={shown})"'
        )

    def _as_speed(self, given: Any) -> Expr:
        speed = self.scope.read_state(given)
        if isinstance(speed, Const) and speed.value < 0:
            raise InputError(f"must be 0 or more, but {_is(given, speed.value)}")
        return speed

    def _as_names(self, given: tuple[str, ...], tables: tuple[str, ...]) -> tuple[str, ...]:
        names = self.scope.each(lambda name, _: self.scope.find(name, *tables).name, given, Context.FIXED)
        if len(set(names)) < len(names):
            raise InputError(f"a name is listed twice in {listed(names)}")
        return tuple(names)

    def _as_work(self, given: Any, crews: tuple[str, ...], bare: bool) -> Work:
        if not isinstance(given, dict):
            return Work((self._as_time(given, bare),) * max(1, len(crews)), crews)
        if not any(crew in self.scope.entities for crew in given) and _ARGUMENTS.intersection(given):
            raise InputError(
                'a table here gives times by crew; write a distribution as "exponential(mean=10)"'
            )
        crews = self._as_names(tuple(given), ("crews",))
        times = self.scope.each(
            lambda time, _: self._as_time(time, bare), tuple(given.values()), Context.FIXED
        )
        return Work(tuple(times), crews)


def _is(given: Any, value: float) -> str:
    shown = short(value)
    return (
        f"`{clip(given)}` is {shown}" if isinstance(given, str) and given.strip() != shown else f"is {shown}"
    )
