"""Making a Distribution of a SciPy law, or of any object with a quantile function."""

import math
import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from simrel.errors import InputError
from simrel.model.distributions.arguments import Arguments, show
from simrel.model.distributions.base import Distribution, Shape
from simrel.model.distributions.copying import own_copy
from simrel.model.distributions.families import assemble
from simrel.model.distributions.foreign import Foreign, Integrated, call, fingerprint, method, probes_of
from simrel.model.distributions.shapes import Exponential, Gamma, Lognormal, Uniform, Weibull
from simrel.model.problems import clip, suggest

_NEGATIVE = "gives negative times; use a law on times of 0 or more, such as normal(mean=…, sd=…)"


def _own_shape(name: str, shapes: Sequence[float]) -> Shape | None:
    """Our form of SciPy's commonest laws, which the exact methods know more about."""
    if name == "expon" or (name in ("weibull_min", "gamma", "erlang") and shapes[0] == 1):
        return Exponential()
    kinds = {
        "weibull_min": Weibull,
        "gamma": Gamma,
        "erlang": Gamma,
        "lognorm": Lognormal,
        "uniform": Uniform,
    }
    return kinds[name](*shapes) if name in kinds and all(0.01 <= x <= 30 for x in shapes) else None


def _shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def _continuous(key: Hashable, source: Any, ends: tuple[float, float]) -> Foreign:
    """Where a family has no formula of its own, SciPy falls back on a slow search, quadrature or 1 - cdf."""
    from scipy.stats import geninvgauss, rv_continuous

    family = type(getattr(source, "dist", source))
    own = {
        name
        for name in ("cdf", "sf", "ppf", "isf")
        if getattr(family, f"_{name}") is not getattr(rv_continuous, f"_{name}")
    }
    if not own or family is type(geninvgauss):  # whose cdf is a quadrature too
        return Foreign(key, Integrated(source, *ends), frozenset({"cdf", "sf"}), ends)
    return Foreign(key, source, frozenset({"cdf", *own}), ends)


def scipy_law(name: str, unnamed: Sequence[Any], named: Mapping[str, Any]) -> Distribution:
    import scipy.stats

    families = {
        key: item for key, item in vars(scipy.stats).items() if isinstance(item, scipy.stats.rv_continuous)
    }
    if name not in families:
        mend = suggest(name, families, "see SciPy's list of them")
        if isinstance(getattr(scipy.stats, name, None), scipy.stats.rv_discrete):
            mend = "; write `geometric(p=…)`" if name == "geom" else "; in Python, pass the frozen law itself"
        raise InputError(f"`{clip(name)}` is not a continuous distribution of scipy.stats{mend}")
    family, keys = families[name], _shape_names(families[name])
    args = Arguments(f"scipy.{name}", {key.lower(): value for key, value in named.items()})
    form = " ".join(keys).lower()
    args.match(
        [f"{form} scale"] if unnamed else [f"{form} scale", form, f"{form} loc scale", f"{form} loc"], unnamed
    )
    shapes = [_shape_value(args, key.lower()) for key in keys]
    loc = args.number("loc", -math.inf) if "loc" in args else 0.0
    scale = args.positive("scale") if "scale" in args else 1.0
    with np.errstate(all="ignore"):
        low, high = map(float, family.support(*shapes))
    if not low < high:
        raise args.error(
            f"SciPy does not allow {', '.join(f'{k}={x:g}' for k, x in zip(keys, shapes, strict=True))}"
        )
    if loc + scale * low < -1e-14 * abs(loc):
        raise args.error(f"it {_NEGATIVE}")
    inner = 0.0 if low >= 0 and loc >= 0 else loc / scale  # a shape's times are never negative
    shape = None if inner else _own_shape(name, shapes)
    if shape is None:
        ends = max(low + inner, 0.0), high + inner
        shape = _continuous((name, *shapes, inner), family(*shapes, loc=inner), ends)
    return assemble(args, (shape, scale, 0.0 if inner else loc))


def _shape_value(args: Arguments, key: str) -> float:
    value = args.given[key]
    if isinstance(value, float) and math.isinf(value):  # an open end, as in truncnorm
        args.read[key] = show(math.copysign(1e300, value))
        return value
    return args.number(key, -math.inf)


def _from_scipy(source: Any) -> Distribution | None:
    stats = sys.modules.get("scipy.stats")  # whoever holds one of its laws has imported it
    family = getattr(source, "dist", source)
    if stats is None or not isinstance(family, stats.rv_continuous):
        return None
    name = str(family.name)
    built_in = type(getattr(stats, name, None)) is type(family)
    if family is source and (built_in or family.shapes):
        raise InputError(
            f"SciPy's {clip(name)} needs its arguments: call it, as in scipy.stats.lomax(3, scale=10)"
        )
    if built_in:
        named = dict(zip([*_shape_names(family), "loc", "scale"], source.args, strict=False))
        return scipy_law(name, (), named | source.kwds)
    text = f"<{type(family).__name__}>"
    low, high = map(float, source.support())
    if not 0 <= low < high:
        raise InputError(f"{text} {_NEGATIVE}; in a subclass of rv_continuous, set a=0")
    probes = call(source, "pdf", 1.7 ** np.arange(-30.0, 40.0))
    return Distribution(_continuous((fingerprint(source), probes.tobytes()), source, (low, high)), text=text)


@np.errstate(all="ignore")
def _from_quantiles(source: Any) -> Distribution:
    text = f"<{type(source).__name__}>"
    try:
        source = own_copy(source, probes_of)
        probes = call(source, "ppf", np.concatenate([[1e-12], np.arange(1, 64) / 64, [1 - 1e-9]]))
    except TypeError as error:
        raise InputError(f"the ppf of {text} must take one probability and give one time ({error})") from None
    if np.isnan(probes).any() or (probes[1:] < probes[:-1] - 1e-9 * abs(probes[:-1])).any():
        raise InputError(f"the ppf of {text} must give a time for each probability in (0, 1), and never fall")
    low, high = call(source, "ppf", np.array([0.0, 1.0]))
    if method(source, "support") and hasattr(source, "pmf"):  # SciPy's discrete ppf(0) lies below the support
        low = float(source.support()[0])
    if probes[0] < 0 or low < 0:
        raise InputError(f"{text} {_NEGATIVE}")
    ends = float(low) if low <= probes[0] else 0.0, float(high) if high >= probes[-1] else math.inf
    trusted = {name for name in ("ppf", "isf", "cdf", "sf") if method(source, name)}
    if "cdf" not in trusted:
        trusted.discard("sf")
    return Distribution(
        Foreign((fingerprint(source), probes.tobytes()), source, frozenset(trusted), ends), text=text
    )


def as_distribution(source: object) -> Distribution:
    """A Distribution, from one, from a frozen SciPy law, or from any object with ``ppf``."""
    if isinstance(source, Distribution):
        return source
    if isinstance(source, type) or not method(source, "ppf"):
        mend = (
            f"fixed({source}) or exponential(mean={source})"
            if isinstance(source, int | float)
            else "exponential(mean=…)"
        )
        if not isinstance(source, int | float | str | type):
            mend += ", or wrap its quantile function, as in types.SimpleNamespace(ppf=function)"
        raise InputError(f"`{clip(repr(source))}` is not a distribution; write one such as {mend}")
    return _from_scipy(source) or _from_quantiles(source)
