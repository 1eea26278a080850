"""Monte Carlo simulation of repairable systems, with exact values beside the estimates."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simrel.version import __version__ as __version__

# Names load on first use, so that `simrel --help` does not wait for SciPy and Numba.
_HOMES = {
    "simrel.report.records": ["load_result"],
    "simrel.report.result": ["Estimate", "Result", "Study", "Trace", "Verdict"],
    "simrel.errors": ["InputError"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)

if TYPE_CHECKING:
    from simrel.errors import InputError as InputError
    from simrel.report.records import load_result as load_result
    from simrel.report.result import Estimate as Estimate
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
