"""Results, studies and traces made by hand, so that tests of their output need no engine."""

import itertools
import math

import simrel
from simrel.report.result import Estimate, Event, Result, Span, Study, Trace, Verdict
from simrel.report.rows import study_row

RUN = {
    "seed": 2**63 + 1,
    "engine": "compiled",
    "confidence": 0.95,
    "events": 2_100_000,
    "stopped": "precision",
}
# Markup, mathematics, TeX, a formula and a terminal's escape, all in one name.
AWKWARD = "=1+1 <img src=x onerror=alert(1)> [/bold] $a_{$ \\input{x} 100% & 泵 \x1b[2J"


def pumps(**keys):
    pump = {"count": 3, "life": "exponential(rate=lambda)", "repair": "fixed(2)", "crew": "fitters"}
    defaults = {
        "name": "Pumps",
        "time_unit": "h",
        "parameters": {"lambda": 0.01},
        "components": {"pump": pump, "valve": {"life": "weibull(shape=2, scale=900)", "repair": "fixed(8)"}},
        "crews": {"fitters": {"size": 1}},
        "system": {"up": "pump >= 2 and valve"},
    }
    return simrel.Model(**defaults | keys)


def near(value, half=0.01, exact=True, **more):
    """An estimate of ``value``, a third of its half-width too high."""
    middle = value + half / 3
    return Estimate(middle, middle - half, middle + half, half / 1.96, value if exact else None, True, **more)


def result(**keys):
    rounds = ((1000, 0.88, 0.02), (16_000, 0.893, 0.005), (2_100_000, 0.8911, 0.0004))
    measures = {
        "availability": Estimate(0.891134, 0.890731, 0.891537, 0.0002, 49 / 55, True, convergence=rounds),
        "mttff": Estimate(exact=math.inf, note="the system cannot fail"),
        "failure_frequency": Estimate(0.0, 0.0, 3.2e-7, note="no failure was seen"),
    }
    for t in range(21):
        measures[f"reliability({t})"] = near(math.exp(-t / 9), curve="reliability(0:20:1)", at=float(t))
    defaults = {
        "model": pumps(),
        "parameters": {"lambda": 0.01},
        "run": RUN,
        "measures": measures,
        "claims": {"availability": Verdict(0.9, 49 / 55, 0.9 - 49 / 55, 5e-7, "disagrees", "exact")},
        "causes": {"pump": near(0.25, exact=False), "valve": near(0.75, exact=False)},
    }
    return Result(**defaults | keys)


def awkward():
    return result(
        model=pumps(name=AWKWARD, description=AWKWARD, time_unit=AWKWARD),
        measures={AWKWARD: near(-2.5, note=AWKWARD), "-mttff": near(1.0)},
        claims={},
        warnings=[AWKWARD],
    )


def study(grid, value=lambda *point: 1.0 + len(str(point))):
    points = itertools.product(*grid.values())
    rows = [study_row(dict(zip(grid, p, strict=True)), "mttff", near(value(*p))) for p in points]
    return Study(model=pumps(), varied=list(grid), rows=rows, run=RUN)


def trace():
    rows = [Event(0.0, "system", "starts", True), Event(3.0, "valve", "fails", False)]
    spans = [
        Span("unit", "valve", "working", 0.0, 3.0),
        Span("unit", "valve", "failed", 3.0, 5.0, False),
        Span("repairman", "fitters", "free", 0.0, 5.0),
        Span("system", "system", "up", 0.0, 3.0),
        Span("system", "system", "down", 3.0, 5.0, False),
    ]
    return Trace(model=pumps(), until=5.0, rows=rows, spans=spans, run={"seed": 1, "engine": "simpy"})
