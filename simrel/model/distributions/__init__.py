"""The laws of lives, repairs and all other times."""

from simrel.model.distributions.adapters import as_distribution
from simrel.model.distributions.base import Distribution
from simrel.model.distributions.constructors import (
    NAMES,
    build,
    erlang,
    exponential,
    fixed,
    gamma,
    geometric,
    hazard,
    hyperexponential,
    loglogistic,
    lognormal,
    mixture,
    normal,
    phase_type,
    triangular,
    uniform,
    weibull,
)
from simrel.model.distributions.extremes import longer, shorter

__all__ = [
    "NAMES",
    "Distribution",
    "as_distribution",
    "build",
    "erlang",
    "exponential",
    "fixed",
    "gamma",
    "geometric",
    "hazard",
    "hyperexponential",
    "loglogistic",
    "lognormal",
    "longer",
    "mixture",
    "normal",
    "phase_type",
    "shorter",
    "triangular",
    "uniform",
    "weibull",
]
