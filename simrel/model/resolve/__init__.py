"""From a description to what engines and baselines read: every name looked up, and every number checked."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from threading import RLock
from typing import TYPE_CHECKING, Any, TypeVar

from simrel import limits
from simrel.errors import InputError
from simrel.model import fields
from simrel.model.distributions import Distribution
from simrel.model.expressions.algebra import Algebra, Curve
from simrel.model.expressions.arithmetic import short
from simrel.model.expressions.context import Context
from simrel.model.expressions.measures import DEFAULTS, LONG_RUN, long_run
from simrel.model.expressions.names import KINDS
from simrel.model.expressions.references import CONSTANTS, NOTATIONS
from simrel.model.expressions.scope import Scope
from simrel.model.expressions.syntax import canonical, parse
from simrel.model.expressions.terms import COMPARISONS, Const, Expr, Measure
from simrel.model.problems import Problems, Reported, clip, suggest
from simrel.model.resolve import claims, lint
from simrel.model.resolve.claims import Claim as Claim
from simrel.model.resolve.indices import indexed
from simrel.model.resolve.keys import Keys
from simrel.model.resolve.structure import read_system
from simrel.model.time_units import unit_of

if TYPE_CHECKING:
    from simrel.model.description import Description

T = TypeVar("T")
MISSION_TIME = "mission_time"  # the parameter that an Open-PSA tree has
_EVERY_UNIT = re.compile(r"\(\s*\*(?=\s*[,)])")
_LOCK = RLock()  # a scope is changed by each question that is put to it


@dataclass(frozen=True)
class RunKeys:
    """The numbers of [run]. What it leaves out is None."""

    replications: int | None
    precision: float | None
    budget: int | None
    confidence: float | None
    seed: int | None


def resolve(model: Description) -> Resolved:
    """Check a model. Raises InputError, with all of its mistakes."""
    if model._resolved is None:
        model._resolved = Resolved(model, Problems(model._source))
    return model._resolved


def _resolved_for(model: Description, names: frozenset[str]) -> Resolved:
    return resolve(model).telling_apart(names)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return value.value if isinstance(value, Const) else value


def _point_key(scope: Scope, text: str, time: float) -> str:
    """The text of a curve, made into that of one of its points."""
    parsed, shown = parse(text), short(time)
    edits = [(span, shown) for span in parsed.ranges]
    for name, (_, end) in parsed.names:
        if name in scope.entities and isinstance(scope.values.get(scope.entities[name].name), Curve):
            edits.append(((end, end), f"({shown})"))
    for (start, end), new in sorted(edits, reverse=True):
        text = text[:start] + new + text[end:]
    return text


class Resolved:
    """A checked model: its ``system``, the values of its ``parameters``, and the numbers of its ``run``."""

    def __init__(
        self,
        model: Description,
        problems: Problems,
        indexed: frozenset[str] = frozenset(),
        algebra: Algebra | None = None,
    ) -> None:
        self.model, self.indexed = model, indexed
        self._slips = Problems(problems.source)
        self._scope = scope = Scope(problems, algebra or Algebra(), time_unit=unit_of(model.time_unit))
        for table in KINDS:
            for name, definition in getattr(model, table).items():
                scope.declare(table, name, definition)
        values = self._define("parameters")
        problems.attempt((), self._foresee_operations)
        if scope.algebra.exhausted:
            problems.stop()
        self.system = read_system(model, scope, self._slips, indexed)
        self._define("measures")
        for name in model.measures:
            self._check_measure(name)
        self.run = self._read_run()
        self.uncertain = {
            name: problems.attempt(("uncertain", name), self._uncertain, name) for name in model.uncertain
        }
        for key, claimed in model.claims.items():
            problems.attempt(("claims", key), self._check_claim, key, claimed)
        problems.stop()
        self.parameters: dict[str, Any] = {name: _plain(value) for name, value in values.items()}
        self._used = set(scope.used)

    def __reduce__(self) -> tuple[Any, ...]:
        return _resolved_for, (self.model, self.indexed)

    @property
    def names(self) -> list[str]:
        """All that the model declares."""
        return list(self._scope.entities)

    def builds_on_others(self, parameter: str) -> bool:
        given = self.model.parameters[parameter]
        return isinstance(given, str) and any(name in self._scope.entities for name, _ in parse(given).names)

    def for_measures(self, texts: Iterable[Any] | None) -> Resolved:
        """The same model, with the units told apart that these measures index."""
        return self.telling_apart(indexed(texts or ()))

    def telling_apart(self, names: Iterable[str]) -> Resolved:
        scope = self._scope
        alike = {
            canonical(name) for name, its in scope.parts.items() if its.count > 1 and name not in scope.units
        }
        more = alike.intersection(map(canonical, names))
        return Resolved(self.model, Problems(self.model._source), self.indexed | more) if more else self

    def read(self, reader: Callable[[Scope, str], T], text: str) -> T:
        """What a text means in this model."""
        with self._asked():
            return reader(self._scope, text)

    @cached_property
    def warnings(self) -> list[str]:
        """Notices from reading the model's files, and its likely slips."""
        found = [
            *self._slips.found,
            *islice(lint.find(self.model, self.system, self._used), limits.PROBLEMS + 1),
        ]
        lines = [self._slips.line(*slip) for slip in found[: limits.PROBLEMS]]
        return [*self.model._notices, *lines] + ["there are more warnings"] * (len(found) > len(lines))

    def measures(self, texts: Iterable[str] | str | None = None) -> list[Measure]:
        """These measures, or else the model's own choice. A curve gives one for each of its points."""
        if texts is None:
            produces = ["production_availability"] * (self.model.system.output is not None)
            texts = self.model.run.measures or (*produces, *DEFAULTS, *self.model.measures)
        found: dict[str, Measure] = {}
        with self._asked() as problems:
            texts = list(self._for_all([texts] if isinstance(texts, str) else texts))
            named = [self._scope.values.get(text) for text in {own for own in texts if isinstance(own, str)}]
            least = sum(len(own.times) for own in named if isinstance(own, Curve))
            for text in texts:
                points = problems.attempt((f"measure `{clip(text, 48)}`",), self._points, text)
                for point in points or ():
                    if point.curve or point.key not in found:
                        found[point.key] = point
                if max(len(found), least) > limits.MEASURES:
                    raise InputError(
                        f"more than {limits.MEASURES:,} measures and points of curves are asked for"
                    )
        return list(found.values())

    def _for_all(self, texts: Iterable[str]) -> Iterator[str]:
        """`criticality(*)` stands for that measure of each component that can be down."""
        for text in texts:
            if isinstance(text, str) and _EVERY_UNIT.search(text):
                yield from (_EVERY_UNIT.sub(f"({name}", text) for name in self.equipment)
            else:
                yield text

    @cached_property
    def equipment(self) -> list[str]:
        """The components, as they were written, that can be down."""
        parts = (part for part in self.system.parts if part.can_be_down and not part.auxiliary)
        return list(dict.fromkeys(part.component for part in parts))

    def warnings_on(self, measures: Iterable[Measure]) -> list[str]:
        """The ``warnings``, and those on these measures."""
        texts = (
            str(self.model.measures.get(key, key)) for key in {own.curve or own.key: 0 for own in measures}
        )
        time = MISSION_TIME if MISSION_TIME in self.parameters else "1000"
        return [*self.warnings, *lint.of_importance(self.system, texts, time)]

    def claims(self, extra: Mapping[str, Any] | None = None) -> list[Claim]:
        """The claims at the model's parameters. ``extra`` adds to them, or replaces those of its keys."""
        found: list[Claim] = []
        with self._asked() as problems:
            problems.source = None if extra else self.model._source
            for key, claimed in {**self.model.claims, **(extra or {})}.items():
                found += problems.attempt(("claims", key), self._claims, key, claimed) or ()
        return found

    def value(self, text: str | float) -> float | Distribution:
        """An expression in the parameters."""
        with self._asked():
            value = self._scope.read(text, Context.FIXED)
        return _plain(value)  # type: ignore[no-any-return]

    def number(self, text: str | float) -> float:
        with self._asked():
            return self._scope.read_number(text)

    @contextmanager
    def _asked(self) -> Iterator[Problems]:
        with _LOCK:
            self._scope.algebra.spent = 0
            yield (problems := Problems())
            problems.stop()

    def _define(self, table: str) -> dict[str, Any]:
        scope, values = self._scope, {}
        for name in getattr(self.model, table):
            if entity := scope.declared(table, name):
                values[name] = scope.problems.attempt((table, name), scope.defined, entity)
        return values

    def _foresee_operations(self) -> None:
        """Refuse at once what would take seconds to count.

        A comparison takes an operation, a component's name more than one, and a point of a curve two.
        """
        model, scope, least = self.model, self._scope, 0.0
        texts = [str(text) for text in (*model.blocks.values(), *model.measures.values(), model.system.up)]
        if sum(map(len, texts)) > limits.OPERATIONS:
            words = Counter(word for text in texts for word in re.findall(r"\w+|[<>]|[=!]=", text))
            least += sum(map(words.__getitem__, model.components)) * 17 / 16 - len(texts)
            least += sum(map(words.__getitem__, COMPARISONS))
        for text in (text for text in model.measures.values() if isinstance(text, str) and ":" in text):
            with suppress(InputError, Reported, ValueError, ZeroDivisionError):  # said later, at its place
                for start, end in parse(text).ranges[:1]:
                    first, last, step = map(scope.read_number, text[start:end].split(":"))
                    least += 2 * max(0, min((last - first) / step, limits.CURVE_POINTS))
        scope.algebra.foresee(int(least))

    def _uncertain(self, name: str) -> Any:
        scope = self._scope
        if not isinstance(scope.defined(scope.find(name, "parameters")), Const):
            raise InputError(
                "only a number can be in doubt; make a law's argument a parameter, and name that"
            )
        if not isinstance(law := scope.read(self.model.uncertain[name], Context.FIXED), Distribution):
            raise InputError('give a law, such as "lognormal(median=2000, error_factor=3)"')
        return law

    def _check_measure(self, name: str) -> None:
        scope, path = self._scope, ("measures", name)
        if scope.declared(*path) and (value := scope.values[name]) is not None:
            scope.problems.attempt(path, scope.not_a_law, value)
            if name in LONG_RUN and value != long_run(scope.algebra, name):
                self._slips.add(path, f"this hides the built-in `{name}`; another name would be clearer")

    def _points(self, text: str) -> list[Measure]:
        if not isinstance(text, str):
            raise InputError('a measure is given as text, such as "availability"')
        scope = self._scope
        value = scope.not_a_law(scope.read(text, Context.MEASURE))

        def measure(key: str, formula: Expr, *curve: Any) -> Measure:
            return Measure(key, formula, scope.algebra.facts(formula).probability, *curve)

        if not isinstance(value, Curve):
            return [measure(text, value)]
        scope.algebra.spend(len(value.times) * (1 + len(text) // 100))
        points = zip(value.times, value.points, strict=True)
        return [measure(_point_key(scope, text, time), formula, text, time) for time, formula in points]

    def _read_run(self) -> RunKeys:
        keys = Keys(self._scope, self._slips, ("run",), self.model.run)
        for text in self._for_all(self.model.run.measures or ()):
            self._scope.problems.attempt(("run", "measures"), self._points, text)
        keys.either("replications", "precision")
        run = RunKeys(
            keys.whole("replications", None, high=2**62),
            keys.number("precision", None, above=True),
            keys.whole("budget", None, high=2**62),
            keys.number("confidence", None, above=True),
            keys.whole("seed", None, low=0, high=2**128),
        )
        for key, example in (("precision", "0.01 for 1%"), ("confidence", "0.95 for 95%")):
            if (getattr(run, key) or 0) >= 1:
                keys.refuse(key, f"must be below 1; write {example}")
        return run

    def _check_claim(self, key: str, claimed: Any) -> None:
        """What can be checked without the formula's value, which may be costly and may not be wanted."""
        scope, path = self._scope, ("claims", key)
        points = scope.problems.attempt(path, self._points, key)
        free = {*CONSTANTS, "age", *(["t"] if not points or points[0].curve else [])}
        for piece in claims.pieces(claimed) if isinstance(claimed, str) else ():
            for name, _ in parse(piece).names:
                if name == "t" and points and points[0].curve and name in scope.entities:
                    self._slips.add(path, "`t` is the parameter here, not the curve's time; rename that")
                if (entity := scope.entities.get(name)) and entity.table == "parameters":
                    scope.used.add(entity.name)
                elif name.lower() not in free and ("parameters",) not in scope.problems.muted:
                    hint = suggest(name, self.model.parameters, "a claim is a formula in [parameters]")
                    scope.problems.add(path, f"`{clip(name)}` is not a parameter{NOTATIONS.get(name, hint)}")

    def _claims(self, key: str, claimed: Any) -> list[Claim]:
        try:
            claimed = fields.claim(claimed)
        except ValueError as error:
            raise InputError(str(error)) from None
        found = []
        for point in self._points(key):
            time = {} if point.at is None else {"t": point.at}
            if callable(claimed):
                value, tolerance = Const(claims.of_function(claimed, {**time, **self.parameters})), 0.0
            else:
                with self._scope.having(bound={name: Const(at) for name, at in time.items()}):
                    value, tolerance = claims.of_text(claimed, self._scope.read_constant)
            found.append(Claim(point.key, point, value.value, tolerance, value.lost))
        return found
