"""Events per second, as ratios within one run. Every program's answer is checked as well.

The two sides of a ratio are timed in turn, several times, and the median ratio is shown. Times are
those of ``simrel.simulate`` from call to result, so they include lowering and the estimators.
"""

import importlib.util
import math
import shutil
import statistics
import time
from collections.abc import Callable
from functools import partial

import models
import peers
from peers import Trial
from table import Table

import simrel
from simrel.files.scenario import bundled

ROUNDS = 5
EVENTS = 20_000_000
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


def sized(model: simrel.Model, measure: str, events: float = EVENTS) -> Timed:
    """A run of about that many events, once the two engines have agreed on the model."""
    pilot = ours(model, measure, 2 if measure.startswith("mean") else 1000)
    each = pilot.events / (2 if measure.startswith("mean") else 1000)
    return partial(ours, model, measure, max(2, round(events / each)))


def mission(model: simrel.Model) -> Timed:
    """Missions of some 100,000 events or more, on a model whose history the other engine confirms."""
    horizon = 1.0
    while ours(model, f"mean_availability({horizon})", 2).events < 20_000:
        horizon *= 4
    both = [ours(model, f"mean_availability({horizon})", 2, engine=name) for name in ("compiled", "simpy")]
    if both[0].events != both[1].events or not math.isclose(both[0].value, both[1].value, rel_tol=1e-9):
        raise SystemExit(f"The engines disagree: {both}")
    return sized(model, f"mean_availability({64 * horizon})", EVENTS / 2)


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
    benchmark = sized(model, models.MISSION)
    plain = partial(peers.plain_simpy, 200)
    table.at_least("the benchmark model against a plain SimPy script", 100, *ratio(benchmark, plain, True))
    if importlib.util.find_spec("repyability"):
        peer = partial(peers.repyability, 5000, ours(model, models.MISSION, 5000))
        table.at_least("against RePyability 0.15 with Numba", 3, *ratio(benchmark, peer, True))
    else:
        table.skipped("against RePyability 0.15 with Numba", "install the `bench` extra")
    if shutil.which("gcc"):
        loop = partial(peers.c_loop, 30_000)
        table.at_least("against a C loop for this model alone", 0.6, *ratio(benchmark, loop, True))
    else:
        table.skipped("against a C loop for this model alone", "no gcc")
    long = partial(ours, model, models.MISSION, 100_000)
    table.at_least("two workers against one", 1.7, *ratio(partial(long, jobs=2), long, True))

    for what, target, large in (
        ("333 groups in series against one", 0.4, models.groups(333)),
        ('the same with `when_down = "pause"`', 0.33, models.groups(333, "pause")),
        ("3,334 groups (10,002 units) against one", 0.25, models.groups(3334)),
        ("1,000 units queueing for one crew against one group", 0.25, models.queue(1000)),
    ):
        table.at_least(what, target, *ratio(mission(large), benchmark))
    for name in bundled():
        table.at_least(
            f"`{name}` against the benchmark model", 0.3, *ratio(mission(simrel.load(name)), benchmark)
        )

    table5 = simrel.load("bilevel_2_of_3")
    short = sized(table5, "mttff", EVENTS / 2)
    table.at_least(
        "short replications (Table 5's MTTFF) against long ones", 0.4, *ratio(short, mission(table5))
    )
    processes = partial(ours, model, models.MISSION, 100, engine="simpy")
    table.at_least("the SimPy engine against the plain SimPy script", 0.2, *ratio(processes, plain, True))


if __name__ == "__main__":
    main()
