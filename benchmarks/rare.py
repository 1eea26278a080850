"""Rare failures with `--method auto`: the time to a given precision, and the gain over plain simulation.

Times are from call to result, on all cores, once both kernels have been compiled.
"""

import statistics
import time

import rare_systems as systems
from rare_systems import exponential, k_out_of_n, lognormal, weibull
from table import Table

import simrel

LONG_RUN = ["unavailability", "failure_frequency"]
ROUNDS = 5


def timed(model, measures, **settings):
    began = time.perf_counter()
    result = simrel.simulate(model, list(measures), exact=False, **{"seed": 1} | settings)
    return time.perf_counter() - began, result


def hard_cases():
    """Each is a title, a model, its measures (with their values, if known) and the precision."""
    for life in (50, 2000):
        truths = systems.long_run(*systems.independent(1, 3, life))
        yield (
            "1-of-3, Weibull, lognormal, own repairmen",
            k_out_of_n(1, 3, weibull(life), lognormal(0.8)),
            truths,
            0.01,
        )
    yield (
        "2-of-4, Weibull, fixed, one repairman",
        k_out_of_n(2, 4, weibull(3000), "fixed(1)", True),
        LONG_RUN,
        0.01,
    )
    shared = k_out_of_n(2, 4, weibull(5000), lognormal(1), True)
    yield "2-of-4, Weibull, lognormal, one repairman", shared, LONG_RUN, 0.01
    yield "the same: MTTFF", shared, ["mttff"], 0.01
    yield "the same: a mission", shared, ["1 - reliability(1000)"], 0.01
    yield "groups whose lives differ 1000-fold", *systems.groups_in_series((3, 1e3, 1), (2, 1e6, 1)), 0.01
    yield (
        "groups whose times all differ 1000-fold",
        *systems.groups_in_series((3, 1e3, 1), (3, 1e6, 1e3)),
        0.01,
    )
    ageing, _ = systems.groups_in_series((3, 300, 1), (2, 3e5, 100))
    yield "groups whose lives differ 1000-fold: an MTTFF of a few slow lives", ageing, ["mttff"], 0.01
    yield "cold standby pair, Weibull", *systems.cold_pair(1000), 0.01
    yield (
        "2-of-4 standby, Weibull, lognormal",
        systems.standby(4, weibull(1000), lognormal(0.5), active=2),
        LONG_RUN,
        0.01,
    )
    yield "oil pipeline", systems.pipeline(), LONG_RUN, 0.01
    truths = systems.long_run(*systems.independent(1, 5, 1000))
    yield "1-of-5, Weibull, lognormal", k_out_of_n(1, 5, weibull(1000), lognormal(0.8)), truths, 0.05
    yield "degraded states", *systems.degraded(), 0.01
    yield "crew speeds 1e6 apart", *systems.crew_speeds(), 0.01
    scales = (3, 1e3, 1), (3, 3e4, 30), (3, 1e6, 1e3)
    yield "three time scales, exponential", *systems.exponential_groups(*scales), 0.01
    yield "three time scales, Weibull", *systems.groups_in_series(*scales), 0.05
    yield "lives 1e5 apart, exponential", *systems.exponential_groups((3, 1e3, 1), (2, 1e8, 3e3)), 0.01
    yield "an empty shelf", *systems.empty_shelf(), 0.01
    yield "a shortfall of capacity", *systems.shortfall(), 0.01
    yield "down at a time", *systems.down_at_a_time(), 0.01


def times():
    table = Table("time to precision")
    for title, model, measures, precision in hard_cases():
        seconds, result = timed(model, measures, precision=precision)
        first = next(iter(measures))
        for key in measures:
            found = result[key]
            assert found.converged, (title, key, found.note)
            if isinstance(measures, dict):
                assert abs(found.estimate - measures[key]) < 4.5 * found.std_error, (title, key)
        detail = f"{first} {result[first].estimate:.3g} ± {precision:.0%}, {result.run['events']:.1e} events"
        table.at_most(title, 60, seconds, detail, " s")


def gains():
    """Plain simulation's time is measured where it is short, and projected from that elsewhere."""
    print("\n| unavailability | plain, to 2% | auto, to 2% | gain |\n| --- | --- | --- | --- |")
    each = 0.0  # plain simulation's seconds, times the chance that a unit's failure is the system's
    for power in (2, 3, 4, 5, 6, 8, 10, 12, 15):
        down = 10 ** (-power / 3)
        model = k_out_of_n(1, 3, weibull(1 / down - 1), lognormal(0.5))
        auto, _ = timed(model, ["unavailability"], precision=0.02)
        if measured := power <= 5:
            plain, _ = timed(model, ["unavailability"], precision=0.02, method="plain")
            each = plain * down**2
        plain = each / down**2
        mark = "" if measured else " (projected)"
        slow, quick, gain = (f"{float(f'{own:.2g}'):,.10g}" for own in (plain, auto, plain / auto))
        print(f"| 1e-{power} | {slow} s{mark} | {quick} s | {gain}× |", flush=True)


def overheads():
    table = Table("auto over plain, where failures are not rare")
    cases = {
        "2-of-3, Weibull, one repairman": (k_out_of_n(2, 3, weibull(900), lognormal(0.5, 23), True), {}),
        "parallel pair, exponential": (k_out_of_n(1, 2, exponential(100), exponential(1)), {}),
        "the same, 1,000 runs": (k_out_of_n(1, 2, exponential(100), exponential(1)), {"replications": 1000}),
        "bilevel_2_of_3": ("bilevel_2_of_3", {"precision": 0.002}),
    }
    for title, (model, settings) in cases.items():
        measures = ["unavailability", "mttff"]
        ratios = [
            timed(model, measures, **settings)[0] / timed(model, measures, method="plain", **settings)[0]
            for _ in range(ROUNDS)
        ]
        table.at_most(title, 1.3, statistics.median(ratios))


if __name__ == "__main__":
    timed(k_out_of_n(1, 3, weibull(100), lognormal(0.5)), LONG_RUN, method="rare", precision=0.05)
    times()
    gains()
    overheads()
