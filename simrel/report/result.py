"""What the commands return: plain data, which the other modules of this package show and save."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from simrel.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from simrel.files.scenario import Model

PathLike = str | os.PathLike[str]
CONFIDENCE = 0.95  # where none is chosen
STANDARD_ERRORS = 4.5  # a difference of so many is beyond chance


@dataclass(frozen=True)
class Estimate:
    """One measure. A value that is not known is None, and ``note`` says why.

    ``low`` and ``high`` bound the confidence interval; one may be infinite. ``converged`` is false where the
    precision was not reached or the interval is in doubt. ``method`` says how the estimate was made, from
    ``replications`` runs; ``exact_method`` how the exact value was, to within ``exact_error``. A point of a
    curve has the curve's key in ``curve`` and its time in ``at``. ``convergence`` holds (events, estimate,
    half-width) after each round. Where a spread was measured, ``percentiles`` has the 1st to the 99th.
    """

    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    std_error: float | None = None
    exact: float | None = None
    converged: bool = False
    note: str | None = None
    method: str | None = None
    exact_method: str | None = None
    exact_error: float | None = None
    replications: int | None = None
    curve: str | None = None
    at: float | None = None
    convergence: tuple[tuple[int, float | None, float | None], ...] = field(default=(), repr=False)
    percentiles: tuple[float, ...] = field(default=(), repr=False)

    @property
    def value(self) -> float | None:
        """The best that is known: the exact value, or else the estimate."""
        return self.estimate if self.exact is None else self.exact

    @property
    def conflicts(self) -> bool:
        """The estimate and the exact value differ beyond chance."""
        if self.estimate is None or self.exact is None or self.low is None or self.high is None:
            return False
        # The interval's own arm is used too, since a binomial or one-sided one is wider than its error says.
        arm = self.high - self.estimate if self.exact > self.estimate else self.estimate - self.low
        allowed = max(STANDARD_ERRORS * (self.std_error or 0.0), 2.3 * arm) + (self.exact_error or 0.0)
        rounding = (1e-9 if self.low == self.high else 1e-15) * abs(self.estimate)
        return abs(self.estimate - self.exact) > allowed + rounding


@dataclass(frozen=True)
class Verdict:
    """A claim held against what was found.

    ``difference`` is claimed − found, and ``tolerance`` all that it was allowed to be: the claim's own
    tolerance plus the error of what was found.
    """

    claimed: float | None = None
    found: float | None = None
    difference: float | None = None
    tolerance: float | None = None
    verdict: Literal["proved", "agrees", "disagrees", "undecided"] = "undecided"
    against: Literal["exact", "estimate"] | None = None
    note: str | None = None


@dataclass(frozen=True)
class Solution:
    """The value of ``parameter`` that meets ``goal``, or None where there is none ``between`` the bounds.

    ``low`` and ``high`` bound its confidence interval where it rests on simulation. ``reachable`` is the
    least and the most that ``measure`` was seen to take, and ``trials`` holds (value, measure, low, high) for
    each value tried.
    """

    parameter: str
    value: float | None = None
    low: float | None = None
    high: float | None = None
    goal: str = ""
    measure: str | None = None
    target: float | None = None
    between: tuple[float, float] | None = None
    reachable: tuple[float, float] | None = None
    method: str | None = None
    note: str | None = None
    trials: tuple[tuple[float, float | None, float | None, float | None], ...] = field(default=(), repr=False)


@dataclass(repr=False, kw_only=True)
class Outcome:
    """What every command's answer holds and can do.

    ``parameters`` holds numbers, and distributions as their expressions. ``run`` says how the numbers were
    made: ``versions`` and, as they apply, ``seed``, ``engine``, ``confidence``, ``events``, ``stopped``
    ("precision", "replications", "budget", "doubt" or "interrupted"), ``settings`` (the keyword arguments
    that repeat the call) and ``false_alarm`` (the chance of any false "disagrees").
    """

    command: str
    model: Model | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    run: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.parameters = {name: plain(value) for name, value in self.parameters.items()}
        self.run = {**self.run, "versions": self.run.get("versions") or versions()}

    def to_frame(self) -> DataFrame:
        """A pandas DataFrame: a row for each measure, each point and measure of a study, or each event."""
        from simrel.report.records import to_frame

        return to_frame(self)

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints. It holds no NaN and no infinity."""
        from simrel.report.records import to_dict

        return to_dict(self)

    def save(self, *paths: PathLike) -> None:
        """Write files, each in the form that its ending names: .json .csv .xlsx .tex .html .png .svg .pdf."""
        from simrel.report.saving import save

        save(self, paths)

    def plot(self, measures: str | Sequence[str] | None = None) -> Figure:
        """A matplotlib figure, with a panel for each measure or curve (or for those named)."""
        from simrel.report.plots import plot

        pyplot = sys.modules.get("matplotlib.pyplot")  # whoever has imported it expects plt.show() to work
        figure = pyplot.figure() if pyplot else None
        return plot(self, [measures] if isinstance(measures, str) else measures, figure)

    def __str__(self) -> str:
        from simrel.report.text import render

        return render(self)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        from simrel.report.html import fragment

        return fragment(self)


@dataclass(repr=False, kw_only=True)
class Result(Outcome, Mapping[str, Estimate]):
    """The answer of run, exact, check, solve or uncertainty. ``result[key]`` is a measure's Estimate.

    ``causes`` holds each component's and shock's share of the down time, if a report was saved.
    ``uncertainty`` holds each measure's ``sd``, ``quantiles`` and ``shares`` over drawn parameters.
    """

    command: Literal["run", "exact", "check", "solve", "uncertainty"] = "run"
    measures: dict[str, Estimate] = field(default_factory=dict)
    claims: dict[str, Verdict] = field(default_factory=dict)
    solution: Solution | None = None
    uncertainty: dict[str, dict[str, Any]] = field(default_factory=dict)
    causes: dict[str, Estimate] = field(default_factory=dict)
    _cut_sets: dict[str, Any] = field(default_factory=dict, init=False, compare=False)  # for the report
    _criticalities: dict[str, Estimate] = field(default_factory=dict, init=False, compare=False)  # likewise
    _shortfall: Estimate | None = field(default=None, init=False, compare=False)  # likewise
    _bands: dict[str, Any] = field(default_factory=dict, init=False, compare=False)  # likewise

    def __getitem__(self, key: str) -> Estimate:
        if key not in self.measures:
            raise KeyError(f"{key!r} was not measured; there are: {', '.join(list(self.measures)[:12])}")
        return self.measures[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def __bool__(self) -> bool:
        return True

    @property
    def refuted(self) -> bool:
        """Some claim disagrees."""
        return any(claim.verdict == "disagrees" for claim in self.claims.values())


@dataclass(repr=False, kw_only=True)
class Study(Outcome):
    """The answer of sweep, or of check over a grid: a tidy table, with a row for each point and measure.

    A row is a dict of the columns of ``to_frame()``. An invalid point has rows with no numbers, and its
    reason in ``note``. If a report was saved, ``causes`` has rows of ``downtime_share`` at a few points.
    """

    command: Literal["sweep", "check"] = "sweep"
    varied: list[str] = field(default_factory=list)
    rows: list[dict[str, Any]] = field(default_factory=list)
    causes: list[dict[str, Any]] = field(default_factory=list)

    @property
    def refuted(self) -> bool:
        """Some claim disagrees at some point."""
        return any(row.get("verdict") == "disagrees" for row in self.rows)


@dataclass(repr=False, kw_only=True)
class Listing(Outcome):
    """The answer of fit, cut_sets, states or derive.

    The keys of its JSON are its attributes and its items.
    """

    content: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, key: str) -> Any:
        return self.content[key]

    @property
    def expressions(self) -> dict[str, Any]:
        """The closed forms of ``derive`` as SymPy expressions, by measure."""
        from simrel.report.listings.derive import expressions

        return expressions(self)

    def __getattr__(self, key: str) -> Any:
        if key not in vars(self).get("content", ()):
            raise AttributeError(key)
        return self.content[key]


class Event(NamedTuple):
    """A row of a trace. ``up`` is the system's state after the event."""

    time: float
    who: str
    what: str
    up: bool


class Span(NamedTuple):
    """A stretch of time that a unit, a repairman or the system spent in one state.

    ``up`` says that the unit or the system was up, or that the repairman was not away.
    """

    kind: Literal["unit", "repairman", "system"]
    who: str
    state: str
    start: float
    end: float
    up: bool = True


@dataclass(repr=False, kw_only=True)
class Trace(Outcome):
    """One history: its events, and the spans of its timeline.

    ``causes`` holds the share of this history's down time for each component and shock that set off some.
    """

    command: Literal["trace"] = "trace"
    until: float = 0.0
    rows: list[Event] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    causes: dict[str, Estimate] = field(default_factory=dict)


def plain(value: Any) -> Any:
    """A parameter's value as a number, or else as its expression."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(f'{own:.15g}' if isinstance(own, float) else str(plain(own)) for own in value)}]"
    value = value.item() if type(value).__module__ == "numpy" else value
    return value if value is None or isinstance(value, int | float | str) else str(value)


def versions() -> dict[str, str]:
    """The versions on which the numbers depend: ours, Python's, NumPy's and SciPy's."""
    found = {"simrel": __version__, "python": ".".join(map(str, sys.version_info[:3]))}
    for name in ("numpy", "scipy"):
        found[name] = __import__(name).__version__
    return found
