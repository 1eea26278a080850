"""The distributions by name. Each takes named arguments, and ``shift=``, a time added to every draw."""

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec

from numpy.typing import ArrayLike

from simrel.errors import InputError
from simrel.model.distributions.adapters import scipy_law
from simrel.model.distributions.arguments import Arguments
from simrel.model.distributions.base import Distribution
from simrel.model.distributions.families import FAMILIES, assemble
from simrel.model.problems import clip, suggest

NAMES = tuple(FAMILIES)
P = ParamSpec("P")
Given = float | None  # an argument for which another may stand


def build(name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Distribution:
    """The distribution with a name from NAMES, or ``scipy.NAME``. Raises InputError."""
    if name.lower().startswith("scipy."):
        return scipy_law(name.lower().removeprefix("scipy.").removeprefix("stats."), args, kwargs)
    if name not in FAMILIES:
        raise InputError(f"unknown distribution `{clip(name)}`{suggest(name, NAMES)}")
    if name == "fixed":
        if len(args) + ("value" in kwargs) != 1:
            raise InputError("fixed: give one value without a name, as in fixed(8) or fixed(2.5)")
        if args:
            kwargs, args = {"value": args[0], **kwargs}, []
    make, forms = FAMILIES[name]
    arguments = Arguments(name, kwargs)
    arguments.match(forms, args)
    return assemble(arguments, make(arguments))


def _built(declared: Callable[P, None]) -> Callable[P, Distribution]:
    """Sends a call to ``build``, so that Python and files refuse the same things in the same words."""

    @wraps(declared, assigned=("__module__", "__name__", "__qualname__", "__doc__"))
    def constructor(*args: P.args, **kwargs: P.kwargs) -> Distribution:
        return build(declared.__name__, args, kwargs)

    constructor.__signature__ = signature(declared).replace(return_annotation=Distribution)  # type: ignore[attr-defined]
    return constructor


@_built
def exponential(*, rate: Given = None, mean: Given = None, shift: float = 0) -> None:
    """A constant hazard, by ``rate`` or by ``mean``. At rate 0 the event never comes."""


@_built
def weibull(*, shape: float, scale: Given = None, mean: Given = None, shift: float = 0) -> None:
    """Survival exp(-(t / scale)^shape). Give ``scale`` or ``mean``."""


@_built
def lognormal(
    *,
    mu: Given = None,
    sigma: Given = None,
    mean: Given = None,
    sd: Given = None,
    median: Given = None,
    shift: float = 0,
) -> None:
    """By ``mu, sigma`` of the logarithm, by ``mean, sd`` of the time, or by ``median, sigma``."""


@_built
def gamma(
    *, shape: float, scale: Given = None, rate: Given = None, mean: Given = None, shift: float = 0
) -> None:
    """Give ``shape``, and one of ``scale``, ``rate`` (1 / scale) and ``mean`` (shape × scale)."""


@_built
def erlang(*, k: int, scale: Given = None, rate: Given = None, mean: Given = None, shift: float = 0) -> None:
    """``k`` exponential stages in a row. ``scale`` and ``rate`` are one stage's, ``mean`` is the whole's."""


@_built
def uniform(*, low: float, high: float, shift: float = 0) -> None:
    """Every time from ``low`` to ``high`` is equally likely."""


@_built
def triangular(*, low: float, mode: float, high: float, shift: float = 0) -> None:
    """The density rises in a line from ``low`` to ``mode``, and falls in a line to ``high``."""


@_built
def normal(*, mean: float, sd: float, shift: float = 0) -> None:
    """Truncated at zero. ``mean`` and ``sd`` are those of the law before truncation."""


@_built
def fixed(value: float, *, shift: float = 0) -> None:
    """Always the same time."""


@_built
def hyperexponential(*, probabilities: ArrayLike, rates: ArrayLike, shift: float = 0) -> None:
    """Exponential, at one of the ``rates``, chosen with these ``probabilities``."""


@_built
def phase_type(*, start: ArrayLike, matrix: ArrayLike, shift: float = 0) -> None:
    """The time until a Markov chain with these starting chances and this sub-generator is absorbed."""


@_built
def hazard(
    *,
    rate: float | str | Callable[[Any], Any] | None = None,
    times: ArrayLike | None = None,
    rates: ArrayLike | None = None,
    shift: float = 0,
) -> None:
    """``rate`` is a function or formula of ``age``; or the hazard steps to ``rates`` at ``times``."""
