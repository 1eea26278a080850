"""Highly reliable systems, with their answers where a formula gives them. No answer comes from simrel."""

import math

import numpy as np
from scipy import integrate, stats

from simrel import Model


def weibull(mean, shape=2):
    return f"weibull(shape={shape}, mean={mean})"


def exponential(mean):
    return f"exponential(mean={mean})"


def lognormal(sigma, mean=1):
    return f"lognormal(mu={math.log(mean) - sigma**2 / 2}, sigma={sigma})"


def k_out_of_n(k, n, life, repair, crew=False, **more):
    unit = {"count": n, "life": life, "repair": repair} | ({"crew": "c"} if crew else {})
    return Model(components={"a": unit}, crews={"c": {}} if crew else {}, system={"up": f"a >= {k}"}, **more)


def independent(k, n, life, repair=1):
    """The unavailability and failure frequency of independent units with these mean times."""
    down = repair / (life + repair)
    return stats.binom.sf(n - k, n, down), stats.binom.pmf(n - k, n, down) * k / life


def long_run(down, frequency):
    return {"unavailability": down, "failure_frequency": frequency}


def groups_in_series(*groups):
    """Each group is (units, mean life, mean repair), and needs one unit."""
    components = {
        f"g{n}": {"count": count, "life": weibull(life), "repair": lognormal(0.5, repair)}
        for n, (count, life, repair) in enumerate(groups)
    }
    model = Model(components=components, system={"up": " and ".join(f"{g} >= 1" for g in components)})
    each = [independent(1, *group) for group in groups]
    up = math.exp(sum(math.log1p(-down) for down, _ in each))
    down = -math.expm1(sum(math.log1p(-down) for down, _ in each))
    return model, long_run(down, sum(frequency * up / (1 - own) for own, frequency in each))


def standby(n, life, repair, **group):
    return Model(
        components={"a": {"count": n, "life": life, "repair": repair, "crew": "c"}},
        crews={"c": {}},
        standby={"g": {"units": ["a"], **group}},
        system={"up": f"g >= {group.get('active', 1)}"},
    )


def cold_pair(life):
    """Weibull lives X of shape 2 and repairs of 1. Each cycle lasts max(X, 1), and fails if X < 1."""
    law = stats.weibull_min(2, scale=life / math.gamma(1.5))
    down = integrate.quad(law.cdf, 0, 1, epsabs=0)[0]
    truths = long_run(down / (life + down), law.cdf(1) / (life + down))
    return standby(2, weibull(life), "fixed(1)"), truths | {"mttff": life + life / law.cdf(1)}


def pair_with_one_repairman(life, sigma):
    """Exponential lives, lognormal repairs R of mean 1. A repair fails the system if the other life X < R."""
    repair = stats.lognorm(sigma, scale=math.exp(-(sigma**2) / 2))

    def expect(f):
        return integrate.quad(
            lambda z: f(repair.ppf(0.5) * math.exp(sigma * z)) * stats.norm.pdf(z), -12, 12, epsabs=0
        )[0]

    fails = expect(lambda r: -math.expm1(-r / life))
    down = expect(lambda r: r * r / life / 2 if r < 1e-6 * life else r + life * math.expm1(-r / life))
    cycle = 1 + (1 - fails) * life / 2
    truths = long_run(down / cycle, fails / cycle) | {"mttff": life + life / 2 / fails}
    return k_out_of_n(1, 2, exponential(life), lognormal(sigma), crew=True), truths


def markov(n, life, mission):
    """n units in parallel with one repairman; all exponential, with a mean repair of 1."""
    rates = np.arange(n, 0, -1) / life
    weights = np.cumprod([1, *rates])
    p = weights / weights.sum()
    mttff = sum(weights[: j + 1].sum() / (weights[j] * rates[j]) for j in range(n))
    # By uniformisation, which only adds and so keeps the digits of a small chance.
    step = np.diag(rates / 2, 1) + np.diag([0.5] * (n - 1) + [0], -1)
    step += np.diag(1 - step.sum(axis=1))
    state, failed = np.eye(n + 1)[0], 0.0
    for chance in stats.poisson.pmf(np.arange(int(4 * mission) + 100), 2 * mission):
        state, failed = state @ step, failed + chance * state[-1]
    truths = long_run(p[-1], p[-1]) | {"mttff": mttff, f"1 - reliability({mission})": failed}
    return k_out_of_n(1, n, exponential(life), exponential(1), crew=True), truths


def pipeline():
    """The oil pipeline of the FIG simulator's tests, whose estimate of the unavailability is 1.53e-5."""
    pump = {"life": "exponential(rate=0.001)", "repair": "lognormal(mu=1.21, sigma=0.8)", "crew": "c"}
    return Model(
        components={f"p{n}": pump | {"priority": n + 1} for n in range(20)},
        crews={"c": {}},
        system={"up": " and ".join(f"(p{n} or p{n + 1} or p{n + 2})" for n in range(18))},
    )


def pair_beside_wear(life):
    """An exponential pair with one repairman, in series with a Weibull unit that lasts about as long."""
    rate, scale = 1 / life, life * life / 2
    # The pair survives by two exponentials, whose rates are the roots of s² − (1 + 3λ)s + 2λ².
    quick = (1 + 3 * rate + math.sqrt((1 + 3 * rate) ** 2 - 8 * rate**2)) / 2
    slow = 2 * rate**2 / quick
    mttff = (
        integrate.quad(lambda x: math.exp(-slow * scale * x - x * x), 0, 8)[0] * scale * quick - slow / quick
    )
    model = Model(
        components={
            "a": {"count": 2, "life": exponential(life), "repair": exponential(1), "crew": "c"},
            "b": {"life": f"weibull(shape=2, scale={scale})", "repair": "fixed(1)"},
        },
        crews={"c": {}},
        system={"up": "a >= 1 and b"},
    )
    return model, {"mttff": mttff / (quick - slow)}


def empty_shelf():
    """Failures are mended at once, so the open orders are as good as Poisson, with the mean 0.0156."""
    unit = {"life": exponential(1e4), "repair": "fixed(0)", "spare": "x"}
    model = Model(components={"a": unit}, spares={"x": {"stock": 4, "lead_time": exponential(156)}})
    orders = stats.poisson.pmf(np.arange(6), 0.0156)
    empty = orders[4:].sum() / orders.sum()
    return model, {"probability(stock(x) == 0)": empty}


def shortfall():
    """Six units give 50 each, and 200 is asked for."""
    down = stats.binom.pmf(np.arange(7), 6, 1 / 701)
    lost = down @ np.maximum(0, 200 - 50 * (6 - np.arange(7)))
    return k_out_of_n(1, 6, weibull(7000), lognormal(0.5, 10)), {"average(max(0, 200 - 50*a))": lost}


def down_at_a_time():
    return k_out_of_n(1, 3, exponential(20_000), exponential(8)), {"unavailability(8760)": (8 / 20_008) ** 3}


def degraded():
    """Three independent units, each worn for half of its life."""
    ways = [("good", "worn", 1000), ("worn", "failed", 1000), ("failed", "good", 1)]
    transitions = [{"from": a, "to": b, "after": exponential(mean)} for a, b, mean in ways]
    unit = {"count": 3, "start": "good", "up": ["good", "worn"], "transitions": transitions}
    return Model(components={"a": unit}, system={"up": "a >= 1"}), {"unavailability": 2001.0**-3}


def crew_speeds():
    """One repairman, who works a thousand times slower for each further unit that is down."""
    unit = {"count": 3, "life": exponential(1e7), "repair": exponential(1), "crew": "c"}
    model = Model(
        components={"a": unit}, crews={"c": {"speed": "1e-3^(down(a) - 1)"}}, system={"up": "a >= 1"}
    )
    weights = np.cumprod([1, 3e-7, 2e-7 / 1e-3, 1e-7 / 1e-6])
    return model, {"unavailability": weights[-1] / weights.sum()}


def exponential_groups(*groups):
    """As ``groups_in_series``, with exponential times."""
    components = {
        f"g{n}": {"count": count, "life": exponential(life), "repair": exponential(repair)}
        for n, (count, life, repair) in enumerate(groups)
    }
    model = Model(components=components, system={"up": " and ".join(f"{g} >= 1" for g in components)})
    return model, {"unavailability": sum(independent(1, *group)[0] for group in groups)}
