"""The format's distributions: from checked arguments to a shape, a scale and a shift."""

import math
from collections.abc import Callable, Hashable
from itertools import pairwise

import numpy as np

from simrel.model.distributions.arguments import Arguments
from simrel.model.distributions.base import Distribution, Shape
from simrel.model.distributions.combinations import Mixture
from simrel.model.distributions.formula import AgeFormula
from simrel.model.distributions.hazards import Formula, StepHazard
from simrel.model.distributions.phases import PhaseType, closure
from simrel.model.distributions.shapes import (
    Exponential,
    Gamma,
    Geometric,
    Loglogistic,
    Lognormal,
    Never,
    Normal,
    Triangular,
    Uniform,
    Values,
    Weibull,
)

MAX_MATRIX = 200
Parts = tuple[Shape, float, float]  # the shape, its scale, and where it starts
NEVER: Parts = (Never(), 1.0, 0.0)


def _tidy(ratio: float) -> float:
    """Drops a quotient's rounding, so that laws that differ only in scale have one shape, and one table."""
    return float(f"{ratio:.14g}")


def _constant(value: float) -> Parts:
    return Values((value,)), 1.0, 0.0


def _at_rate(rate: float) -> Parts:
    return (Exponential(), 1 / rate, 0.0) if rate else NEVER


def _within(args: Arguments, key: str, value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise args.error(f"{key} must lie between {low:g} and {high:g}, not {value:g}")
    return value


def _exponential(args: Arguments) -> Parts:
    if "rate" in args:
        return _at_rate(args.number("rate"))
    mean = args.number("mean")
    return (Exponential(), mean, 0.0) if mean else _constant(0.0)


def _weibull(args: Arguments) -> Parts:
    k = _within(args, "`shape`", args.positive("shape"), 0.01, 1e9)
    scale = args.positive("scale") if "scale" in args else args.positive("mean") / math.gamma(1 + 1 / k)
    return Exponential() if k == 1 else Weibull(k), scale, 0.0


def _lognormal(args: Arguments) -> Parts:
    if "mean" in args:
        mean = args.positive("mean")
        spread = _within(args, "`sd` / `mean`", args.number("sd") / mean, 0, 1e100)
        sigma = _tidy(math.sqrt(math.log1p(spread**2)))
        median = mean * math.exp(-(sigma**2) / 2)
    else:
        if "mu" in args and abs(args.number("mu", -math.inf)) > 600:
            raise args.error("`mu` is the mean of the logarithm, and too large for one; give `mean` and `sd`")
        median = math.exp(args.read["mu"]) if "mu" in args else args.positive("median")
        # The error factor is the 95% point over the median.
        sigma = (
            math.log(args.number("error_factor", 1)) / 1.6448536269514722
            if "error_factor" in args
            else args.number("sigma")
        )
        if sigma > 30:
            raise args.error(
                "`sigma` is the spread of the logarithm, and too large for one; give `mean` and `sd`"
            )
    return (Lognormal(sigma), median, 0.0) if sigma else _constant(median)


def _gamma(args: Arguments) -> Parts:
    key = "k" if "k" in args else "shape"
    k = _within(args, f"`{key}`", args.positive(key), 1e-3, 1e9)
    if key == "k" and not k.is_integer():
        raise args.error(f"`k` must be a whole number, not {k:g}; use gamma(shape={k:g}, …)")
    if "rate" in args:
        if not args.number("rate"):
            return NEVER
        scale = 1 / args.read["rate"]
    else:
        scale = args.positive("scale") if "scale" in args else args.positive("mean") / k
    return Exponential() if k == 1 else Gamma(k), scale, 0.0


def _uniform(args: Arguments) -> Parts:
    low, high = args.number("low"), args.number("high")
    if high < low:
        raise args.error(f"`high` ({high:g}) is below `low` ({low:g}); swap them")
    return (Uniform(), high - low, low) if high > low else _constant(low)


def _triangular(args: Arguments) -> Parts:
    low, mode, high = args.number("low"), args.number("mode"), args.number("high")
    if not low <= mode <= high:
        raise args.error(f"`low` <= `mode` <= `high` must hold, and they are {low:g}, {mode:g} and {high:g}")
    return (Triangular(_tidy((mode - low) / (high - low))), high - low, low) if high > low else _constant(low)


def _normal(args: Arguments) -> Parts:
    mean, sd = args.number("mean", -math.inf), args.number("sd")
    if not sd:
        return _constant(args.number("mean"))
    return Normal(_tidy(_within(args, "`mean` / `sd`", mean / sd, -100, 1e12))), sd, 0.0


def _fixed(args: Arguments) -> Parts:
    return _constant(args.number("value"))


def _empirical(args: Arguments) -> Parts:
    if "probabilities" in args:
        values, chances = args.numbers("values"), args.chances("probabilities")
        if len(values) != len(chances):
            raise args.error("give one of the `probabilities` for each of the `values`")
        kept = sorted(pair for pair in zip(values, chances, strict=True) if pair[1] > 0)
        if kept[0][0] < kept[-1][0]:
            return Values(*zip(*kept, strict=True)), 1.0, 0.0
        return Values(kept[0][:1]), 1.0, 0.0
    values = sorted(args.numbers("values"))
    return Values(tuple(values if values[0] < values[-1] else values[:1])), 1.0, 0.0


def _phases(args: Arguments, start: list[float], matrix: np.ndarray) -> Parts:
    used = closure(np.array(start) > 0, matrix > 0)
    matrix = matrix[np.ix_(used, used)]
    exits = [-math.fsum(row) for row in matrix]
    if min(exits) == max(exits):
        return _at_rate(max(exits[0], 0.0))
    if matrix.max(where=matrix < 0, initial=-np.inf) / matrix.min() < 1e-15:
        raise args.error("the rates differ by more than a factor 1e15; make the fastest phase slower")
    # A power of two scales without rounding, which would blur the slow exits of a stiff chain.
    fastest = 2.0 ** min(math.ceil(math.log2(-matrix.diagonal().min())), 1023)
    shape = PhaseType(tuple(np.array(start)[used].tolist()), tuple(map(tuple, (matrix / fastest).tolist())))
    return NEVER if shape.defect == 1 else (shape, 1 / fastest, 0.0)


def _start(args: Arguments, key: str) -> list[float]:
    start = args.chances(key)
    if len(start) > MAX_MATRIX:
        raise args.error(f"at most {MAX_MATRIX} phases are allowed, and `{key}` has {len(start):,}")
    return start


def _hyperexponential(args: Arguments) -> Parts:
    chances, rates = _start(args, "probabilities"), args.numbers("rates")
    if len(chances) != len(rates):
        raise args.error(
            f"there are {len(chances)} `probabilities` and {len(rates)} `rates`; give as many of each"
        )
    used = {rate for rate, chance in zip(rates, chances, strict=True) if chance}
    fastest = max(used)
    if len(used) == 1:
        return _at_rate(fastest)
    shape, scale, start = _phases(args, chances, -np.diag([_tidy(rate / fastest) for rate in rates]))
    return shape, scale / fastest, start


def _phase_type(args: Arguments) -> Parts:
    start = _start(args, "start")
    rows = args.matrix("matrix", len(start))
    for n, row in enumerate(rows):
        if min(row[:n] + row[n + 1 :], default=0) < 0 or sum(row) > -1e-12 * row[n]:
            raise args.error(
                f"row {n + 1} of `matrix` is not a row of a sub-generator: rates off the diagonal must be 0 "
                "or more, and the diagonal must be minus the whole rate of leaving the phase"
            )
    if all(sum(row) >= 1e-15 * row[n] for n, row in enumerate(rows)):
        raise args.error(
            "every row of `matrix` adds up to 0, so the time never ends; leave out the absorbing state"
        )
    return _phases(args, start, np.array(rows))


def _steps(args: Arguments) -> Parts:
    times, rates = args.numbers("times"), args.numbers("rates")
    if len(times) != len(rates):
        raise args.error(
            f"there are {len(times)} `times` and {len(rates)} `rates`; give the start of each step"
        )
    if times[0] != 0 or any(a >= b for a, b in pairwise(times)):
        raise args.error("`times` are the ages at which the steps begin: they must start at 0 and rise")
    changes = [n for n, rate in enumerate(rates) if rate != (rates[n - 1] if n else 0)]
    if not changes:
        return NEVER
    start = times[changes[0]]
    if len(changes) == 1:
        return Exponential(), 1 / rates[-1], start
    return StepHazard(tuple(times[n] - start for n in changes), tuple(rates[n] for n in changes)), 1.0, start


@np.errstate(all="ignore")
def _hazard(args: Arguments) -> Parts:
    if "times" in args:
        return _steps(args)
    rate = args.given["rate"]
    if isinstance(rate, str):
        rate = AgeFormula(rate)
    if not callable(rate) or isinstance(rate, type):
        return _at_rate(args.number("rate"))
    args.read["rate"] = f"<{rate.__name__}>" if hasattr(rate, "__name__") else str(rate)
    # A function may read variables that change between two calls, so its values are part of its identity.
    try:
        probes = Formula(None, rate).rates(1.7 ** np.arange(-30.0, 40.0))
    except TypeError as error:
        raise args.error(
            f"`rate` must be a function of one argument, the age, that gives a number ({error})"
        ) from None
    shape = Formula((rate if isinstance(rate, Hashable) else id(rate), probes.tobytes()), rate)
    if shape.support[0] == math.inf:
        return NEVER
    return _at_rate(shape.steady_rate) if shape.steady_rate else (shape, 1.0, 0.0)


def _loglogistic(args: Arguments) -> Parts:
    return (
        Loglogistic(_within(args, "`shape`", args.positive("shape"), 0.1, 1e6)),
        args.positive("scale"),
        0.0,
    )


def _geometric(args: Arguments) -> Parts:
    if not (p := _within(args, "`p`", args.number("p"), 0, 1)):
        return NEVER
    if p < 1e-5:
        raise args.error(f"`p` must be 1e-05 or more; for less, exponential(rate={p:g}) is as good")
    return _constant(1.0) if p == 1 else (Geometric(-math.log1p(-p)), 1.0, 0.0)


def _mixture(args: Arguments) -> Parts:
    chances, laws = args.chances("probabilities"), args.given["laws"]
    if not isinstance(laws, list | tuple) or len(laws) != len(chances):
        raise args.error(f"`laws` must be a list of {len(chances)}, one for each of the `probabilities`")
    from simrel.model.distributions.adapters import as_distribution  # which builds on this module

    args.read["laws"] = laws = [as_distribution(law) for law in laws]
    kept, own = zip(*((p, law) for p, law in zip(chances, laws, strict=True) if p), strict=True)
    return (
        (own[0].standard, own[0].scale, own[0].shift)
        if len(set(own)) == 1
        else (Mixture(kept, own), 1.0, 0.0)
    )


FAMILIES: dict[str, tuple[Callable[[Arguments], Parts], tuple[str, ...]]] = {
    "exponential": (_exponential, ("rate", "mean")),
    "weibull": (_weibull, ("shape scale", "shape mean")),
    "lognormal": (_lognormal, ("mu sigma", "mean sd", "median sigma", "median error_factor")),
    "gamma": (_gamma, ("shape scale", "shape rate", "shape mean")),
    "erlang": (_gamma, ("k scale", "k rate", "k mean")),
    "uniform": (_uniform, ("low high",)),
    "triangular": (_triangular, ("low mode high",)),
    "normal": (_normal, ("mean sd",)),
    "fixed": (_fixed, ("value",)),
    "hyperexponential": (_hyperexponential, ("probabilities rates",)),
    "phase_type": (_phase_type, ("start matrix",)),
    "hazard": (_hazard, ("rate", "times rates")),
    "loglogistic": (_loglogistic, ("shape scale",)),
    "geometric": (_geometric, ("p",)),
    "mixture": (_mixture, ("probabilities laws",)),
    "empirical": (_empirical, ("values", "values probabilities")),
}


def assemble(args: Arguments, parts: Parts) -> Distribution:
    shape, scale, start = parts
    shift = start + args.shift()
    if isinstance(shape, Values):  # the values themselves are shifted, so that ties with them stay exact
        shape, shift = Values(tuple(value + shift for value in shape.values), shape.chances), 0.0
    if isinstance(shape, Never):
        shift = 0.0
    if (
        not 1e-300 <= scale <= 1e300
        or shift > 1e300
        or (isinstance(shape, Values) and shape.values[-1] == math.inf)
    ):
        raise args.error("the times are out of range; choose a unit that keeps them between 1e-300 and 1e300")
    return Distribution(shape, scale, shift, args.text())
