"""Systems whose measures are known from formulas, on which intervals are tried over many seeds.

To add one, write a function that returns a Case, and mark it with @case. No answer may come from simrel.
"""

import math
import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import rare_systems as rare
from scipy import integrate, stats

from simrel import Model, load

LOOSE, TIGHT = {"precision": 0.1}, {"precision": 0.02}


@dataclass
class Case:
    """``truths`` maps each measure to its value. Each of ``runs`` is a set of arguments to ``simulate``.

    ``binomial`` names the measures whose intervals are exact, and so may cover more than they say.
    """

    title: str
    model: Model
    truths: dict[str, float]
    runs: tuple[dict, ...] = (LOOSE, TIGHT)
    binomial: tuple[str, ...] = ()
    seeds: int = 1000  # at most
    settings: dict = field(default_factory=dict)


CASES = {}


def case(build):
    CASES[build.__name__] = build
    return build


def system(up=None, **components):
    return Model(components=components, **({"system": {"up": up}} if up else {}))


def unit(life, repair, **more):
    return {"life": life, "repair": repair, **more}


def in_series(*blocks):
    """Independent blocks, each as (unavailability, failure frequency)."""
    up = math.prod(1 - down for down, _ in blocks)
    return 1 - up, sum(frequency * up / (1 - down) for down, frequency in blocks)


def redundant(needed, count, life, repair):
    """Independent units with these mean times. Their shapes do not matter in the long run."""
    up = life / (life + repair)
    down = stats.binom.cdf(needed - 1, count, up)
    return down, stats.binom.pmf(needed, count, up) * needed / life


def long_run(down, frequency):
    return {"unavailability": down, "failure_frequency": frequency, "mean_down_time": down / frequency}


@case
def spreads():
    """The unit's unavailability is (1 − exp(−5t)) / 5, and its outages are exponential."""
    model = system(a=unit("exponential(rate=1)", "exponential(rate=4)"))
    truths = {
        "total(not system, 2, over=1, discount=1)": (
            (math.exp(-1) - math.exp(-2)) - (math.exp(-6) - math.exp(-12)) / 6
        )
        / 5,
        "reliability(0.7, over=0.5)": (0.8 + 0.2 * math.exp(-1)) * math.exp(-0.5),
        "cdf(total(not system, 0.5), 0)": math.exp(-0.5),
        "sd(mttff)": 1.0,
        "quantile(mttff, 0.9)": math.log(10),
        "sd(outage_length)": 0.25,
        "quantile(outage_length, 0.1)": -math.log(0.9) / 4,
        "cdf(outage_length, 0.25)": -math.expm1(-1),
    }
    binomial = (
        "reliability(0.7, over=0.5)",
        "cdf(total(not system, 0.5), 0)",
        "quantile(mttff, 0.9)",
        "quantile(outage_length, 0.1)",
    )
    return Case("one unit; windows, discounts and spreads", model, truths, (LOOSE,), binomial)


@case
def importance():
    """A valve that is down with the chance 0.1, and 2 of 3 pumps that are each down with 0.2."""
    pumps = unit("weibull(shape=2, mean=4)", "fixed(1)", count=3)
    model = system("v and p >= 2", v=unit("exponential(mean=9)", "fixed(1)"), p=pumps)
    whole, better, worse = 1 - 0.9 * 0.896, 1 - 0.9 * 0.96, 1 - 0.9 * 0.64
    truths = {"birnbaum(p)": worse - better, "criticality(p)": 1 - better / whole}
    truths |= {"achievement_worth(p)": worse / whole, "reduction_worth(p)": whole / better}
    return Case("a valve and three pumps; importance", model, truths, (LOOSE,))


@case
def shutdown():
    """Each stop of 2 renews the unit, which then has 8 to fail (0.05) and be repaired (1) in."""
    model = Model(
        components={"a": unit("exponential(rate=0.05)", "exponential(rate=1)")},
        shutdowns={"stop": {"every": 10, "duration": 2, "renews": True}},
    )
    down = 2 + 0.05 / 1.05 * (8 + math.expm1(-8.4) / 1.05)
    return Case("one unit and a shutdown", model, {"unavailability": down / 10}, (LOOSE,))


@case
def tank():
    """A fluid queue: a level that rises and falls at 1 has the density c·exp(3x), and atoms at its ends."""
    model = Model(
        components={"a": unit("exponential(rate=1)", "exponential(rate=4)")},
        tanks={"t": {"capacity": 1, "rate": "2*a - 1"}},
        system={"up": "not t.empty"},
    )
    empty, between, full = 1 / 4, 2 * math.expm1(3) / 3, math.exp(3)
    return Case(
        "a tank fed by one unit", model, {"unavailability": empty / (empty + between + full)}, (LOOSE,)
    )


def _controlled(title, model, truths, precision=0.004):
    return Case(f"controls: {title}", model, truths, ({"precision": precision},), seeds=400)


@case
def controlled_triple():
    model = system("a >= 2", a=unit("weibull(shape=2, mean=20)", "gamma(shape=2, mean=1)", count=3))
    return _controlled("2-out-of-3, Weibull lives", model, long_run(*redundant(2, 3, 20, 1)))


@case
def controlled_heavy_repairs():
    model = system("a >= 1", a=unit("weibull(shape=2, mean=30)", "lognormal(mu=0, sigma=1.5)", count=2))
    truths = long_run(*redundant(1, 2, 30, math.exp(1.125)))
    return _controlled("parallel pair, lognormal repair, sigma 1.5", model, truths, 0.008)


@case
def controlled_seldom_failing():
    """The third unit fails about once in a run, and so its controls mostly lack their jumps."""
    wearing = unit("weibull(shape=2, mean=9)", "lognormal(mean=1, sd=1)", count=2)
    model = system("a + b >= 2", a=wearing, b=unit("exponential(mean=1e6)", "exponential(mean=1)"))
    truths = {"unavailability": 0.01 + 0.18 / (1 + 1e6), "average(down(a))": 0.2}
    return _controlled("2-out-of-3 with a unit that hardly ever fails", model, truths, 0.005)


@case
def controlled_markov():
    """Two units (1) and one repairman (20)."""
    model = Model(
        components={"a": unit("exponential(rate=1)", "exponential(rate=20)", count=2, crew="c")},
        crews={"c": {}},
        system={"up": "a >= 1"},
    )
    slow, fast = ((23 + sign * math.sqrt(23**2 - 8)) / 2 for sign in (-1, 1))
    failed = 1 - (fast * math.exp(-2 * slow) - slow * math.exp(-2 * fast)) / (fast - slow)
    truths = {"unavailability": 2 / 442, "mttff": 23 / 2, "1 - reliability(2)": failed}
    return _controlled("cycles, first failures and missions", model, truths, 0.005)


@case
def controlled_production():
    """Three units of the capacity 1, each down a tenth of the time, against a demand of 2.5."""
    model = Model(
        components={"a": unit("weibull(shape=3, mean=9)", "lognormal(mean=1, sd=1)", count=3)},
        system={"up": "a >= 1", "output": "capacity(a)", "demand": 2.5},
    )
    lost = (0.243 * 0.5 + 0.027 * 1.5 + 0.001 * 2.5) / 2.5
    return _controlled("production", model, {"production_availability": 1 - lost}, 0.002)


@case
def one_repairman():
    rate, mend = 0.5, 2.0
    weights = np.cumprod([1, 3 * rate / mend, 2 * rate / mend, rate / mend])
    p = weights / weights.sum()
    up, frequency, mttff = p[0] + p[1], p[1] * 2 * rate, (5 * rate + mend) / (6 * rate**2)
    model = Model(
        components={"a": unit(f"exponential(rate={rate})", f"exponential(rate={mend})", count=3, crew="c")},
        crews={"c": {}},
        system={"up": "a >= 2"},
    )
    truths = {
        "availability": up,
        "failure_frequency": frequency,
        "mttff": mttff,
        "mean_up_time": up / frequency,
        "average(down(a))": p @ np.arange(4),
        "90*availability - 40*average(busy(c))": 90 * up - 40 * (1 - p[0]),
        "mttff - mean_down_time": mttff - (1 - up) / frequency,
    }
    return Case("2-out-of-3, one repairman; ratios and differences", model, truths)


@case
def missions():
    rate, mend = 0.2, 1.0
    both, down = rate + mend, rate / (rate + mend)

    def at(t):
        return 1 - down * (1 - math.exp(-both * t))

    def uptime(t):
        return (1 - down) * t + down * (1 - math.exp(-both * t)) / both

    transform = (0.5 + mend) / (0.5 * (0.5 + both))
    truths = {
        "availability(2)": at(2),
        "reliability(4)": math.exp(-4 * rate),
        "mean_availability(10)": uptime(10) / 10,
        "failures(10)": rate * uptime(10),
        "reliability(2) - reliability(6)": math.exp(-2 * rate) - math.exp(-6 * rate),
        "transform(availability, 0.5)": transform,
        "transform(reliability, 0.5)": 1 / (0.5 + rate),
        "transform(failures, 0.5)": rate * transform / 0.5,
    }
    model = system(a=unit(f"exponential(rate={rate})", f"exponential(rate={mend})"))
    return Case(
        "one unit; missions and transforms", model, truths, binomial=("availability(2)", "reliability(4)")
    )


@case
def wearing():
    model = system("a >= 2", a=unit("weibull(shape=2, mean=10)", "lognormal(mean=1, sd=0.5)", count=3))
    return Case("2-out-of-3, Weibull lives", model, long_run(*redundant(2, 3, 10, 1)))


@case
def nearly_fixed():
    model = system("a >= 1", a=unit("weibull(shape=20, mean=10)", "fixed(0.5)", count=2))
    runs = (LOOSE, TIGHT, {"replications": 200})
    return Case("parallel pair, Weibull shape 20", model, long_run(*redundant(1, 2, 10, 0.5)), runs)


@case
def nearly_fixed_beside_fast():
    model = system(
        "a >= 1 and b",
        a=unit("weibull(shape=20, mean=100)", "fixed(10)", count=2),
        b=unit("exponential(mean=2)", "exponential(mean=0.01)"),
    )
    truths = long_run(*in_series(redundant(1, 2, 100, 10), redundant(1, 1, 2, 0.01)))
    return Case("Weibull shape 20 beside a fast unit", model, truths, (LOOSE,))


def heavy_repair(sigma, runs):
    repair = math.exp(sigma**2 / 2)
    model = system(a=unit("exponential(mean=100)", f"lognormal(mu=0, sigma={sigma})"))
    return Case(f"lognormal repair, sigma {sigma}", model, long_run(*redundant(1, 1, 100, repair)), runs)


@case
def heavy():
    return heavy_repair(1.5, (LOOSE, TIGHT))


@case
def heavier():
    return heavy_repair(2, (LOOSE,))


@case
def heavy_and_wearing():
    model = system("a >= 1", a=unit("weibull(shape=2, mean=20)", "lognormal(mu=0, sigma=1.5)", count=2))
    truths = long_run(*redundant(1, 2, 20, math.exp(1.5**2 / 2)))
    return Case("parallel pair, Weibull lives, lognormal repair, sigma 1.5", model, truths, (LOOSE,))


@case
def two_time_scales():
    model = system(
        "fast and slow",
        fast=unit("exponential(mean=1)", "exponential(mean=0.01)"),
        slow=unit("exponential(mean=1e4)", "fixed(100)"),
    )
    down, frequency = in_series(redundant(1, 1, 1, 0.01), redundant(1, 1, 1e4, 100))
    truths = {"unavailability": down, "mean_down_time": down / frequency}
    return Case(
        "a unit that fails 10,000 times less often causes half the down time", model, truths, (LOOSE,)
    )


@case
def slow_group():
    model = system(
        "fast and slow >= 1",
        fast=unit("exponential(mean=1)", "exponential(mean=0.003)"),
        slow=unit("exponential(mean=300)", "exponential(mean=30)", count=3),
    )
    down, _ = in_series(redundant(1, 1, 1, 0.003), redundant(1, 3, 300, 30))
    title = "a slow triple causes a fifth of the down time, in one outage of 13,000"
    return Case(title, model, {"unavailability": down}, (LOOSE,))


@case
def few_failures():
    model = system("a >= 1", a=unit("exponential(mean=100)", "exponential(mean=1)", count=2))
    truths = long_run(*redundant(1, 2, 100, 1)) | {"mttff": (3 * 0.01 + 1) / (2 * 0.01**2)}
    runs = (LOOSE, {"precision": 0.5}, {"replications": 2000})
    return Case("few failures, not split", model, truths, runs, settings={"method": "plain"})


@case
def near_0_and_1():
    truths = {f"reliability({t})": math.exp(-t) for t in (0.0005, 0.005, 5, 7)}
    model = system(a={"life": "exponential(rate=1)"})
    return Case("probabilities near 0 and 1", model, truths, ({"replications": 1000},), tuple(truths))


@case
def small_probability():
    truths = {"reliability(0.01)": math.exp(-0.01), "reliability(4)": math.exp(-4)}
    model = system(a={"life": "exponential(rate=1)"})
    return Case("probabilities of 1% and 98%", model, truths, (LOOSE,), tuple(truths))


@case
def periodic():
    rate, every = 0.002, 100
    up = -math.expm1(-rate * every) / (rate * every)
    model = system(a=unit(f"exponential(rate={rate})", "fixed(0)", inspection={"every": every}))
    return Case(
        "hidden failures, periodic tests", model, {"availability": up, "failure_frequency": rate * up}
    )


@case
def shifts():
    day = {"from": "day", "to": "night", "after": "fixed(8)", "wear": False}
    night = {"from": "night", "to": "day", "after": "fixed(16)"}
    model = system(
        "shift and a",
        shift={"start": "day", "up": ["day"], "transitions": [day, night]},
        a=unit("weibull(shape=2, mean=500)", "exponential(mean=5)"),
    )
    truths = {"availability": 500 / 505 / 3, "probability(shift.day)": 1 / 3}
    return Case("a fixed daily shift", model, truths, (TIGHT, {"replications": 100}))


@case
def vacation():
    """Tang and Liu's formula: a cycle is a repair, then the longer of a life and a vacation."""
    life, away = stats.weibull_min(2, scale=10), stats.gamma(3, scale=2)
    cycle = 1.5 + integrate.quad(lambda t: 1 - life.cdf(t) * away.cdf(t), 0, math.inf)[0]
    model = Model(
        components={"a": unit("weibull(shape=2, scale=10)", "lognormal(mean=1.5, sd=1)", crew="c")},
        crews={"c": {"vacation": "gamma(shape=3, mean=6)"}},
    )
    truths = {"availability": life.mean() / cycle, "mean_cycle_time": cycle, "mttff": life.mean()}
    return Case("one unit, a repairman's single vacation", model, truths)


@case
def age_replacement():
    life = stats.weibull_min(2.5, scale=1000)
    cycle, failed = integrate.quad(life.sf, 0, 500)[0], life.cdf(500)
    renewal = {"age": 500, "duration": "fixed(0)"}
    model = system(a=unit("weibull(shape=2.5, scale=1000)", "fixed(0)", preventive=renewal))
    cost = "5*frequency(a.failed) + frequency(a.maintenance)"
    return Case("age replacement; a cost rate", model, {cost: (5 * failed + 1 - failed) / cycle})


@case
def shares():
    model = Model(
        components={
            "a": unit("weibull(shape=3, mean=10)", "exponential(mean=1)"),
            "b": unit("weibull(shape=1.5, mean=40)", "lognormal(mean=3, sd=3)"),
        },
        system={"up": "a and b", "when_down": "pause"},
    )
    truths = {
        "failure_share(b)": (1 / 40) / (1 / 10 + 1 / 40),
        "downtime_share(b)": (3 / 40) / (1 / 10 + 3 / 40),
    }
    return Case("two units in series; shares", model, truths, (LOOSE,))


@case
def heavy_life():
    model = system(a={"life": "lognormal(mu=0, sigma=1.5)"})
    return Case("lognormal life, sigma 1.5", model, {"mttff": math.exp(1.5**2 / 2)})


@case
def slow_unit_in_a_mission():
    model = system(
        "fast and slow",
        fast=unit("exponential(mean=10)", "exponential(mean=0.1)"),
        slow={"life": "exponential(mean=5000)"},
    )
    up = integrate.quad(
        lambda t: (10 + 0.1 * math.exp(-10.1 * t)) / 10.1 * math.exp(-t / 5000), 0, 100, points=[1]
    )
    return Case(
        "a mission in which a rare, lasting failure causes half the down time",
        model,
        {"mean_availability(100)": up[0] / 100},
        (LOOSE,),
    )


def split(title, model, truths, method="auto"):
    return Case(f"rare: {title}", model, truths, (LOOSE,), settings={"method": method})


@case
def rare_wearing():
    model = rare.k_out_of_n(1, 5, rare.weibull(1000), rare.lognormal(0.8))
    return split("1-out-of-5, Weibull lives, 1e-15", model, long_run(*rare.independent(1, 5, 1000)))


@case
def rare_heavy():
    model, truths = rare.pair_with_one_repairman(1e6, 1.5)
    del truths["mttff"]
    return split("one repairman, lognormal repair, sigma 1.5", model, truths)


@case
def rare_mission():
    model, truths = rare.markov(3, 4000, 100)
    return split("a mission's failure, 1e-8", model, {"1 - reliability(100)": truths["1 - reliability(100)"]})


@case
def rare_standby():
    model, truths = rare.cold_pair(1000)
    return split("cold standby, Weibull lives", model, {"mttff": truths["mttff"]})


@case
def rare_time_scales():
    model = system(
        "fast >= 1 and slow >= 1",
        fast=unit("exponential(mean=1e3)", "exponential(mean=1)", count=3),
        slow=unit("exponential(mean=1e6)", "fixed(1000)", count=3),
    )
    return split("groups whose times differ a thousandfold", model, {"unavailability": 2 / 1001**3})


@case
def rare_before_settling():
    return split(
        "a first failure that comes while a unit is still ageing", *rare.pair_beside_wear(600), "rare"
    )


@case
def rare_shared_load():
    """When one of the pair fails, the other wears 100,000 times as fast. Each unit has its own repairman."""
    rate = 1 / 1.4e7
    pair = np.cumprod([1, 2 * rate, 1e5 * rate / 2])
    model = system(
        "a >= 1 and b >= 1",
        a=unit("exponential(mean=1000)", "exponential(mean=1)", count=3),
        b=unit(f"exponential(rate={rate})", "exponential(mean=1)", count=2, speed="1e5^(2 - b)"),
    )
    truths = {"unavailability": 1001.0**-3 + pair[2] / pair.sum()}
    return split("a shared load that causes a third of the down time", model, truths)


def hard(title, model, truths, seeds=100):
    """What matters in these comes seldom or changes slowly. They run as a user would run them."""
    return Case(title, model, truths, runs=(LOOSE,), seeds=seeds, settings={"budget": 5 * 10**7})


def hard_file(path):
    truths = {
        key: float(value) for key, value in re.findall(r"# expect (.*) = (\S+)", path.read_text("utf-8"))
    }
    return hard(path.stem.replace("_", " "), load(path), truths)


for path in sorted((Path(__file__).parent / "hard_cases").glob("*.toml")):
    CASES[f"hard_{path.stem}"] = partial(hard_file, path)


def many_pairs(count, life):
    """Components and conditions of independent pairs, and the unavailability of all in series."""
    components = {
        f"p{n}": unit(f"exponential(mean={life})", "exponential(mean=1)", count=2) for n in range(count)
    }
    return components, [f"{name} >= 1" for name in components], count / (life + 1) ** 2


@case
def hard_slow_triple_in_a_plant():
    components, conditions, down = many_pairs(60, 800)
    slow = {name: unit("exponential(mean=2e4)", "exponential(mean=700)") for name in "xyz"}
    model = system(" and ".join([*conditions, "(x or y or z)"]), **components, **slow)
    return hard(
        "a slow triple beside 60 quick pairs", model, {"unavailability": down + (700 / 20_700) ** 3}, 10
    )


@case
def hard_duty_standby_in_a_plant():
    """Each unit of the bank serves half the time, and fails in the other's repair at the rate 5e-6."""
    components, conditions, down = many_pairs(45, 2e5)
    components |= {
        n: unit("exponential(mean=2e5)", f"exponential(mean={r})") for n, r in (("a", 48), ("b", 8))
    }
    up = " and ".join([*conditions, "bank"])
    model = Model(components=components, standby={"bank": {"units": ["a", "b"]}}, system={"up": up})
    return hard(
        "duty and standby beside 45 pairs", model, {"unavailability": down + 5e-6**2 * 48 * 8 / 2}, 10
    )


@case
def hard_mixed_lives():
    life = "hyperexponential(probabilities=[0.99, 0.01], rates=[1e-3, 1e-5])"
    model = system("a >= 1", a=unit(life, "fixed(1)", count=3))
    return hard("a triple whose lives are short or very long", model, {"unavailability": 1991.0**-3})


@case
def hard_empty_shelf():
    return hard("an empty shelf", *rare.empty_shelf())


@case
def hard_shortfall():
    return hard("a shortfall of capacity", *rare.shortfall())


@case
def hard_at_a_time():
    return hard("down at the end of a year", *rare.down_at_a_time())
