"""Events per second, as ratios within one run. Every program's answer is checked as well.

The two sides of a ratio are timed in turn, several times, and the median ratio is shown. Against
other programs, times are those of ``simrel.simulate`` from call to result. Between models they are the
engine's, so they leave out loading and lowering, which ``footprint.py`` measures.
"""

import importlib.util
import math
import shutil
import statistics
import time
from collections.abc import Callable
from functools import partial

import models
import numpy as np
import peers
from peers import Trial
from table import Table

import simrel
from simrel.engines.interface import Batch, prepare
from simrel.engines.plan import Plan, Probe
from simrel.files.scenario import bundled
from simrel.model.expressions.terms import DOWN
from simrel.model.resolve import resolve

ROUNDS = 7
EVENTS = 1_000_000
Timed = Callable[[], Trial]


def ours(
    model: simrel.Model, measure: str, replications: int, jobs: int = 1, engine: str = "compiled"
) -> Trial:
    clock = time.process_time if jobs == 1 else time.perf_counter
    began = clock()
    result = simrel.simulate(
        model,
        [measure],
        replications=replications,
        seed=1,
        jobs=jobs,
        engine=engine,
        exact=False,
        method="plain",
    )
    estimate = result[measure]
    return Trial(result.run["events"], clock() - began, estimate.estimate, estimate.std_error or 0.0)


def per_event(model: simrel.Model) -> Timed:
    """Stretches of one long history, whose beginning the other engine confirms.

    Where a history soon ends, many short ones take its place.
    """
    plan = Plan(resolve(model).system, (Probe("integral", DOWN),))
    history, other = (prepare(plan, name).history(1, 0) for name in ("compiled", "simpy"))
    both = []
    for each in (history, other):
        each.advance(1e300, 300)
        both.append((each.time, each.take()[0][0]))
    if not np.allclose(*both, rtol=1e-9, atol=0):
        raise SystemExit(f"The engines disagree: {both}")

    def stretch() -> Trial:
        began = time.process_time()
        history.advance(1e300, EVENTS)
        return Trial(EVENTS, time.process_time() - began, 0.0, 0.0)

    def short_ones() -> Trial:
        began = time.process_time()
        rows = engine.replicate(Batch(1, 0, EVENTS // 4, marks=(1e300,), until="failure"))
        return Trial(rows.events, time.process_time() - began, 0.0, 0.0)

    if history.idle:
        engine = prepare(plan)
        return short_ones
    stretch()  # past the start, when all units are new
    return stretch


def with_importance(measures: list[str]) -> float:
    """The processor time of a whole run of 1,000 units, from reading the model on."""
    began = time.process_time()
    options = {"precision": 1e-6, "budget": 3e7, "method": "plain", "exact": False}
    simrel.simulate(models.told_apart(333), measures, seed=1, jobs=1, **options)
    return time.process_time() - began


def ratio(mine: Timed, other: Timed, same_answer: bool = False) -> tuple[float, str]:
    pairs = [(mine(), other()) for _ in range(ROUNDS)]
    a, b = pairs[0]
    if same_answer and abs(a.value - b.value) > 4.5 * math.hypot(a.std_error, b.std_error):
        raise SystemExit(f"The answers differ: {a} and {b}")
    rates = [statistics.median(trial.rate for trial in side) / 1e6 for side in zip(*pairs, strict=True)]
    return statistics.median(a.rate / b.rate for a, b in pairs), "{:.3g} against {:.3g} M events/s".format(
        *rates
    )


def main() -> None:
    table = Table("Events per second")
    model = models.groups()
    benchmark = partial(ours, model, models.MISSION, 10_000)
    benchmark()  # loads the engine
    plain = partial(peers.plain_simpy, 100)
    table.at_least("the benchmark model against a plain SimPy script", 100, *ratio(benchmark, plain, True))
    if importlib.util.find_spec("repyability"):
        peer = partial(peers.repyability, 2000, ours(model, models.MISSION, 2000))
        table.at_least("against RePyability 0.15 with Numba", 3, *ratio(benchmark, peer, True))
    else:
        table.skipped("against RePyability 0.15 with Numba", "install the `bench` extra")
    if shutil.which("gcc"):
        loop = partial(peers.c_loop, 10_000)
        table.at_least("against a C loop for this model alone", 0.6, *ratio(benchmark, loop, True))
    else:
        table.skipped("against a C loop for this model alone", "no gcc")
    for what, runs in (("two workers against one", 40_000), ("the same, ten times as long", 400_000)):
        long = partial(ours, model, models.MISSION, runs)
        table.at_least(what, 1.7, *ratio(partial(long, jobs=2), long, True))

    one_group = per_event(model)
    for what, target, large in (
        ("333 groups in series against one", 0.4, models.groups(333)),
        ('the same with `when_down = "pause"`', 0.33, models.groups(333, "pause")),
        ("3,334 groups (10,002 units) against one", 0.25, models.groups(3334)),
        ("1,000 units queueing for one crew against one group", 0.25, models.queue(1000)),
    ):
        table.at_least(what, target, *ratio(per_event(large), one_group))
    gallery = {}
    for name, path in bundled().items():
        found = ratio(per_event(simrel.load(name)), one_group)
        if path.parent.name == "literature":
            gallery[name] = found[0]
        else:
            table.at_least(f"`{name}` against the benchmark model", 0.3, *found)
    slowest = ", ".join(f"`{name}` {gallery[name]:.3f}" for name in sorted(gallery, key=gallery.get)[:3])
    table.at_least(
        f"the slowest of the gallery's {len(gallery)} models against the benchmark model",
        0.25,
        min(gallery.values()),
        f"{slowest}; the median is {statistics.median(gallery.values()):.2f}",
    )
    guarded = [per_event(models.guarded(count)) for count in (250, 1)]
    table.at_least("250 groups with guards (1,000 units) against one", 0.33, *ratio(*guarded))

    pairs = [[with_importance(["unavailability", *more]) for more in (["birnbaum(*)"], [])] for _ in range(3)]
    table.at_most(
        "the time of a run with each of 999 units' importance, against one without",
        3,
        statistics.median(a / b for a, b in pairs),
        "{:.1f} against {:.1f} s, for 3e7 events".format(*map(statistics.median, zip(*pairs, strict=True))),
    )

    table5 = simrel.load("bilevel_2_of_3")
    short = partial(ours, table5, "mttff", 500_000)
    table.at_least(
        "short replications (Table 5's MTTFF) against long ones", 0.4, *ratio(short, per_event(table5))
    )
    processes = partial(ours, model, models.MISSION, 30, engine="simpy")
    table.at_least("the SimPy engine against the plain SimPy script", 0.2, *ratio(processes, plain, True))


if __name__ == "__main__":
    main()
