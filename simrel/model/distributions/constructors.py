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
    """A constant hazard.

    Args:
        rate: The hazard rate. At 0 the event never comes.
        mean: In place of the rate, its inverse.
        shift: A time that is added to every draw.
    """


@_built
def weibull(*, shape: float, scale: Given = None, mean: Given = None, shift: float = 0) -> None:
    """Survival exp(-(t / scale)^shape). Give ``scale`` or ``mean``.

    Args:
        shape: The shape. Above 1 the hazard rises.
        scale: The characteristic life.
        mean: In place of that, the mean.
    """


@_built
def lognormal(
    *,
    mu: Given = None,
    sigma: Given = None,
    mean: Given = None,
    sd: Given = None,
    median: Given = None,
    error_factor: Given = None,
    shift: float = 0,
) -> None:
    """By ``mu, sigma`` of the logarithm, by ``mean, sd`` of the time, or by ``median, sigma``.

    Args:
        mu: The mean of the logarithm.
        sigma: The standard deviation of the logarithm.
        mean: The mean of the time.
        sd: The standard deviation of the time.
        median: The median of the time.
        error_factor: With the median, in place of ``sigma``: the 95% point over the median.
    """


@_built
def gamma(
    *, shape: float, scale: Given = None, rate: Given = None, mean: Given = None, shift: float = 0
) -> None:
    """The gamma law.

    Args:
        shape: The shape.
        scale: The scale.
        rate: In place of that, its inverse.
        mean: In place of that, shape × scale.
    """


@_built
def erlang(*, k: int, scale: Given = None, rate: Given = None, mean: Given = None, shift: float = 0) -> None:
    """Exponential stages in a row.

    Args:
        k: The number of stages.
        scale: The mean of one stage.
        rate: In place of that, the rate of one stage.
        mean: In place of that, the mean of the whole.
    """


@_built
def uniform(*, low: float, high: float, shift: float = 0) -> None:
    """Every time from ``low`` to ``high`` is equally likely.

    Args:
        low: The least time.
        high: The most.
    """


@_built
def triangular(*, low: float, mode: float, high: float, shift: float = 0) -> None:
    """The density rises in a line from ``low`` to ``mode``, and falls in a line to ``high``.

    Args:
        low: The least time.
        mode: The likeliest.
        high: The most.
    """


@_built
def normal(*, mean: float, sd: float, shift: float = 0) -> None:
    """The normal law, truncated at zero.

    Args:
        mean: The mean before truncation.
        sd: The standard deviation before truncation.
    """


@_built
def fixed(value: float, *, shift: float = 0) -> None:
    """Always the same time.

    Args:
        value: The time.
    """


@_built
def hyperexponential(*, probabilities: ArrayLike, rates: ArrayLike, shift: float = 0) -> None:
    """Exponential, at a rate that is chosen by chance.

    Args:
        probabilities: The chance of each rate.
        rates: The rates.
    """


@_built
def phase_type(*, start: ArrayLike, matrix: ArrayLike, shift: float = 0) -> None:
    """The time until a Markov chain is absorbed.

    Args:
        start: The chance to start in each phase.
        matrix: The sub-generator.
    """


@_built
def hazard(
    *,
    rate: float | str | Callable[[Any], Any] | None = None,
    times: ArrayLike | None = None,
    rates: ArrayLike | None = None,
    shift: float = 0,
) -> None:
    """The law that has a given hazard rate.

    Args:
        rate: A function or formula of ``age``.
        times: In place of that, the ages at which the hazard steps.
        rates: The hazard from each of those ages on.
    """


@_built
def loglogistic(*, shape: float, scale: float, shift: float = 0) -> None:
    """Survival 1 / (1 + (t / scale)^shape).

    Args:
        shape: The shape. The mean is finite above 1, and the variance above 2.
        scale: The median.
    """


@_built
def geometric(*, p: float, shift: float = 0) -> None:
    """The number of trials up to the first success: 1, 2, and so on.

    Args:
        p: The chance of a success.
    """


@_built
def mixture(*, probabilities: ArrayLike, laws: Sequence[Any], shift: float = 0) -> None:
    """One of several laws, chosen by chance.

    Args:
        probabilities: The chance of each law.
        laws: The laws.
    """
