"""How a simulation is to be run: the caller's choices, then the scenario's, then the defaults."""

from __future__ import annotations

import math
import secrets
from dataclasses import dataclass
from typing import Any

from simrel.engines.interface import EngineName
from simrel.errors import InputError
from simrel.model.fields import is_number
from simrel.model.resolve import RunKeys
from simrel.report.result import CONFIDENCE

PRECISION = 0.01
BUDGETS = {"compiled": 10**9, "simpy": 10**7}
METHODS = ("auto", "plain", "rare")
CHOICES = ("replications", "precision", "budget", "method", "confidence", "seed", "engine")
MOST = 2**62  # replications or events
MOST_JOBS = 4096


@dataclass(frozen=True)
class Settings:
    """All that fixes the numbers, beside the model and its measures.

    With ``replications``, ``precision`` stops nothing and only judges whether a measure has converged.
    """

    seed: int
    replications: int | None = None
    precision: float = PRECISION
    budget: int = BUDGETS["compiled"]
    confidence: float = CONFIDENCE
    method: str = "auto"
    engine: EngineName = "compiled"

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments that give these settings again."""
        return {**vars(self), "precision": None if self.replications else self.precision}

    def record(self, events: int, stopped: str | None) -> dict[str, Any]:
        """What an outcome's ``run`` says of a simulation."""
        made = {"seed": self.seed, "engine": self.engine, "confidence": self.confidence, "events": events}
        return made | ({"stopped": stopped} if stopped else {})


def settle(
    run: RunKeys,
    *,
    replications: Any = None,
    precision: Any = None,
    budget: Any = None,
    method: Any = None,
    confidence: Any = None,
    seed: Any = None,
    engine: Any = None,
) -> Settings:
    """Check the choices, and fill the gaps from a scenario's ``run``. A missing seed is drawn."""

    def chosen(name: str, given: Any) -> Any:
        return getattr(run, name) if given is None else given

    problems: list[str] = []
    if replications is not None and precision is not None:
        problems.append("--replications and --precision are two ways to stop; give one of them")
    if replications is None and precision is None:
        replications, precision = chosen("replications", None), chosen("precision", None)
    engine, method = (
        _word("engine", engine, tuple(BUDGETS), problems),
        _word("method", method, METHODS, problems),
    )
    if method == "rare" and engine == "simpy":
        problems.append("--method rare: it needs the compiled engine; leave out --engine simpy")
    replications = _whole(
        "replications", replications, least=1, most=MOST, example="10000", problems=problems
    )
    budget = _whole("budget", chosen("budget", budget), least=1, most=MOST, example="1e9", problems=problems)
    seed = _whole("seed", chosen("seed", seed), least=0, most=math.inf, example="1", problems=problems)
    precision = _share("precision", precision, "0.01 for 1%", problems)
    confidence = _share("confidence", chosen("confidence", confidence), "0.95 for 95%", problems)
    if problems:
        raise InputError(*problems)
    return Settings(
        secrets.randbelow(10**9) if seed is None else seed,
        replications,
        precision=precision or PRECISION,
        budget=budget or BUDGETS[engine],
        confidence=confidence or CONFIDENCE,
        method=method,
        engine=engine,
    )


def check_jobs(jobs: Any) -> int | None:
    """The number of workers, or None for all cores, which joblib's users write as -1."""
    problems: list[str] = []
    found = _whole(
        "jobs", None if jobs == -1 else jobs, least=1, most=MOST_JOBS, example="2", problems=problems
    )
    if problems:
        raise InputError(*problems)
    return found


def _word(name: str, given: Any, words: tuple[str, ...], problems: list[str]) -> Any:
    word = words[0] if given is None else str(given).lower()
    if word not in words:
        problems.append(f"--{name} {given}: not known; use {' or '.join(words)}")
    return word


def _whole(name: str, given: Any, least: int, most: float, example: str, problems: list[str]) -> int | None:
    if given is None:
        return None
    if is_number(given) and least <= given <= most and given != math.inf and given == int(given):
        return int(given)
    upper = f" to {most:.4g}" if most < math.inf else " up"
    problems.append(f"--{name} {given!r}: it must be a whole number from {least}{upper}, such as {example}")
    return None


def _share(name: str, given: Any, example: str, problems: list[str]) -> float | None:
    if given is None:
        return None
    if is_number(given) and 0 < given < 1:
        return float(given)
    problems.append(f"--{name} {given!r}: it must lie between 0 and 1, as in {example}")
    return None
