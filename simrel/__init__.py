"""Monte Carlo simulation of repairable systems, with exact values beside the estimates."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simrel.version import __version__ as __version__

# Names load on first use, so that `simrel --help` does not wait for SciPy and Numba.
_HOMES = {
    "simrel.experiments.check": ["check"],
    "simrel.experiments.exact": ["exact"],
    "simrel.experiments.closed_forms": ["derive", "states"],
    "simrel.experiments.cuts": ["cut_sets"],
    "simrel.experiments.fit": ["fit"],
    "simrel.experiments.uncertainty": ["uncertainty"],
    "simrel.experiments.trace": ["trace"],
    "simrel.model.distributions": [
        "Distribution",
        "erlang",
        "exponential",
        "fixed",
        "gamma",
        "geometric",
        "loglogistic",
        "mixture",
        "hazard",
        "hyperexponential",
        "lognormal",
        "normal",
        "phase_type",
        "triangular",
        "uniform",
        "weibull",
    ],
    "simrel.report.records": ["load_result"],
    "simrel.report.result": ["Estimate", "Listing", "Result", "Study", "Trace", "Verdict"],
    "simrel.files.samples": ["empirical"],
    "simrel.files.scenario": ["Model", "load"],
    "simrel.model.sections": [
        "Component",
        "Crew",
        "Rule",
        "Shock",
        "Spares",
        "Standby",
        "System",
        "Transition",
    ],
    "simrel.experiments.simulate": ["simulate"],
    "simrel.experiments.solve": ["solve"],
    "simrel.experiments.sweep": ["sweep"],
    "simrel.errors": ["InputError"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)

if TYPE_CHECKING:
    from simrel.errors import InputError as InputError
    from simrel.experiments.check import check as check
    from simrel.experiments.closed_forms import derive as derive
    from simrel.experiments.closed_forms import states as states
    from simrel.experiments.cuts import cut_sets as cut_sets
    from simrel.experiments.exact import exact as exact
    from simrel.experiments.fit import fit as fit
    from simrel.experiments.simulate import simulate as simulate
    from simrel.experiments.solve import solve as solve
    from simrel.experiments.sweep import sweep as sweep
    from simrel.experiments.trace import trace as trace
    from simrel.experiments.uncertainty import uncertainty as uncertainty
    from simrel.files.samples import empirical as empirical
    from simrel.files.scenario import Model as Model
    from simrel.files.scenario import load as load
    from simrel.model.distributions import Distribution as Distribution
    from simrel.model.distributions import erlang as erlang
    from simrel.model.distributions import exponential as exponential
    from simrel.model.distributions import fixed as fixed
    from simrel.model.distributions import gamma as gamma
    from simrel.model.distributions import geometric as geometric
    from simrel.model.distributions import hazard as hazard
    from simrel.model.distributions import hyperexponential as hyperexponential
    from simrel.model.distributions import loglogistic as loglogistic
    from simrel.model.distributions import lognormal as lognormal
    from simrel.model.distributions import mixture as mixture
    from simrel.model.distributions import normal as normal
    from simrel.model.distributions import phase_type as phase_type
    from simrel.model.distributions import triangular as triangular
    from simrel.model.distributions import uniform as uniform
    from simrel.model.distributions import weibull as weibull
    from simrel.model.sections import Component as Component
    from simrel.model.sections import Crew as Crew
    from simrel.model.sections import Rule as Rule
    from simrel.model.sections import Shock as Shock
    from simrel.model.sections import Spares as Spares
    from simrel.model.sections import Standby as Standby
    from simrel.model.sections import System as System
    from simrel.model.sections import Transition as Transition
    from simrel.report.records import load_result as load_result
    from simrel.report.result import Estimate as Estimate
    from simrel.report.result import Listing as Listing
    from simrel.report.result import Result as Result
    from simrel.report.result import Study as Study
    from simrel.report.result import Trace as Trace
    from simrel.report.result import Verdict as Verdict


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'simrel' has no attribute {name!r}")
    return getattr(import_module(_HOME_OF[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
