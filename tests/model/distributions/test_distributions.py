"""Each law against its textbook formulas."""

import inspect
import math
import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import simrel
from simrel import InputError, empirical
from simrel.model.distributions import (
    as_distribution,
    build,
    erlang,
    exponential,
    fixed,
    gamma,
    hazard,
    hyperexponential,
    lognormal,
    longer,
    normal,
    phase_type,
    shorter,
    triangular,
    uniform,
    weibull,
)
from simrel.model.distributions.families import FAMILIES
from simrel.model.resolve import resolve


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0)


SIGMA = math.sqrt(math.log(1 + (4 / 12) ** 2))
LIKE_SCIPY = [
    (exponential(rate=2), stats.expon(scale=0.5)),
    (exponential(mean=3, shift=1), stats.expon(1, 3)),
    (weibull(shape=2, scale=1000), stats.weibull_min(2, scale=1000)),
    (weibull(shape=0.5, mean=6), stats.weibull_min(0.5, scale=3)),
    (weibull(shape=30, scale=2), stats.weibull_min(30, scale=2)),
    (lognormal(mu=3, sigma=0.5), stats.lognorm(0.5, scale=math.exp(3))),
    (lognormal(median=5, sigma=2), stats.lognorm(2, scale=5)),
    (lognormal(mean=12, sd=4), stats.lognorm(SIGMA, scale=12 * math.exp(-(SIGMA**2) / 2))),
    (gamma(shape=0.3, rate=2), stats.gamma(0.3, scale=0.5)),
    (gamma(shape=2.5, mean=5), stats.gamma(2.5, scale=2)),
    (erlang(k=40, scale=3), stats.gamma(40, scale=3)),
    (uniform(low=1, high=3, shift=2), stats.uniform(3, 2)),
    (triangular(low=0, mode=1, high=4), stats.triang(0.25, 0, 4)),
    (triangular(low=1, mode=1, high=4), stats.triang(0, 1, 3)),
    (triangular(low=1, mode=4, high=4), stats.triang(1, 1, 3)),
    (normal(mean=2, sd=4, shift=1), stats.truncnorm(-0.5, np.inf, 3, 4)),
    (normal(mean=-4, sd=1, shift=1), stats.truncnorm(4, np.inf, -3, 1)),
    (phase_type(start=[1, 0, 0], matrix=[[-3, 3, 0], [0, -3, 3], [0, 0, -3]]), stats.gamma(3, scale=1 / 3)),
    (hazard(rate="3 * age^2"), stats.weibull_min(3)),
    (hazard(rate="0.5 / sqrt(age)"), stats.weibull_min(0.5)),
    (hazard(rate=lambda age: 4.5 / (1 + age)), stats.lomax(4.5)),
    (hazard(rate="2 / (1 - age)"), stats.beta(1, 2)),
    (hazard(rate="0.1 * exp(age)"), stats.gompertz(0.1)),
    (shorter(weibull(shape=2, scale=1), weibull(shape=2, scale=1)), stats.weibull_min(2, scale=0.5**0.5)),
    (longer(uniform(low=0, high=1), uniform(low=0, high=1)), stats.beta(2, 1)),
    (build("scipy.lomax", (), {"c": 3.5, "scale": 2, "shift": 1}), stats.lomax(3.5, 1, 2)),
    (as_distribution(stats.pareto(5, -2, 2)), stats.lomax(5, scale=2)),
    (as_distribution(stats.invgauss(0.145)), stats.invgauss(0.145)),
    (as_distribution(stats.fisk(4, scale=2)), stats.fisk(4, scale=2)),
]


@pytest.mark.parametrize(("law", "reference"), LIKE_SCIPY, ids=[str(law) for law, _ in LIKE_SCIPY])
def test_a_law_is_the_one_that_scipy_knows(law, reference):
    p = np.array([1e-4, 0.01, 0.3, 0.5, 0.9, 0.9999])
    t = reference.ppf(p)
    assert law.ppf(p) == close(t, 1e-9)
    assert law.isf(1 - p) == close(t, 1e-9)
    assert law.cdf(t) == close(p, 1e-9)
    assert law.sf(t) == close(1 - p, 1e-9)
    assert law.pdf(t) == close(reference.pdf(t), 1e-9)
    assert law.mean() == close(reference.mean())
    assert law.sd() == close(reference.std(), 1e-9)
    assert law.skewness() == pytest.approx(reference.stats("s"), rel=1e-7, abs=1e-9)
    s = 1 / reference.median()
    transform = integrate.quad(lambda u: math.exp(-s * reference.ppf(u)), 0, 1, epsabs=0, epsrel=1e-11)[0]
    assert law.laplace(s) == close(transform, 1e-9)
    assert law.typical == close(reference.median(), 0.3)
    assert (law.constant, law.defect, law.never, len(law.atoms[0])) == (None, 0, False, 0)


TINY = 1e-19
FAR_TAILS = [
    (weibull(shape=2, scale=3), 3 * TINY**0.5, 3 * math.sqrt(-math.log(TINY))),
    (lognormal(mu=0, sigma=1), math.exp(special.ndtri(TINY)), math.exp(-special.ndtri(TINY))),
    (gamma(shape=2.5, scale=1), special.gammaincinv(2.5, TINY), special.gammainccinv(2.5, TINY)),
    (normal(mean=0, sd=1), TINY * math.sqrt(math.pi / 2), -special.ndtri(TINY / 2)),
    (hyperexponential(probabilities=[0.5, 0.5], rates=[1e9, 1]), TINY / 500000000.5, -math.log(2 * TINY)),
    (hazard(times=[0, 1], rates=[2, 4]), TINY / 2, 1 + (-math.log(TINY) - 2) / 4),
    (hazard(rate="2 / (1 + age)"), TINY / 2, TINY**-0.5 - 1),
    (longer(exponential(rate=1), exponential(rate=1)), -math.log1p(-(TINY**0.5)), -math.log(TINY / 2)),
]


@pytest.mark.parametrize(("law", "early", "late"), FAR_TAILS, ids=[str(row[0]) for row in FAR_TAILS])
def test_both_far_tails_keep_their_digits(law, early, late):
    assert (law.ppf(TINY), law.isf(TINY)) == close((early, late), 1e-11)
    assert (law.cdf(early), law.sf(late)) == close((TINY, TINY), 1e-10)


@pytest.mark.parametrize(
    "law",
    [
        erlang(k=2, rate=1),
        phase_type(start=[1, 0], matrix=[[-1, 1], [0, -1]]),
        hazard(rate="age / (1 + age)"),
    ],
)
def test_the_cumulative_hazard_goes_on_where_the_survival_underflows(law):
    ages = np.array([500, 800, 1e4, 1e11])
    assert law.cumulative_hazard(ages) == close(ages - np.log1p(ages))
    assert law.inverse_hazard(ages - np.log1p(ages)) == close(ages)


def test_moments_that_diverge_are_infinite():
    def lomax(c):
        return as_distribution(stats.lomax(c))

    assert lomax(1.01).mean() == close(100, 1e-8)
    assert lomax(2.5).sd() == close(math.sqrt(2.5 / 0.5) / 1.5)
    assert lomax(1).mean() == lomax(0.5).mean() == lomax(2).sd() == lomax(3).skewness() == math.inf
    assert hazard(rate="1 / (1 + age)").mean() == math.inf


def test_a_nearly_fixed_law_keeps_its_spread():
    assert normal(mean=1e6, sd=1).sd() == close(1, 1e-8)
    assert weibull(shape=1e6, scale=1).sd() == close(math.pi / 6**0.5 / 1e6, 1e-5)


def test_lists_of_values_have_atoms_and_exact_ties():
    law = empirical(values=[0.7, 0.2, 0.1, 0.2], shift=0.1)
    values, chances = law.atoms
    assert (values.tolist(), chances.tolist()) == ([0.1 + 0.1, 0.2 + 0.1, 0.7 + 0.1], [0.25, 0.5, 0.25])
    assert law.cdf([0.19, *values]) == close([0, 0.25, 0.75, 1])
    assert law.ppf([0.25, 0.26, 0.75, 0.76]).tolist() == values[[0, 1, 1, 2]].tolist()
    assert (law.mean(), law.sd()) == close((0.4, math.sqrt(0.055)))


@pytest.mark.parametrize(
    "law",
    [
        fixed(2),
        fixed(1, shift=1),
        uniform(low=2, high=2),
        normal(mean=2, sd=0),
        lognormal(mean=2, sd=0),
        empirical(values=[2, 2]),
    ],
    ids=str,
)
def test_a_law_without_spread_is_a_constant(law):
    assert law == fixed(2)
    assert (law.constant, law.mean(), law.sd(), law.skewness(), law.cdf(2), law.cdf(1.99)) == (
        2,
        2,
        0,
        0,
        1,
        0,
    )


@pytest.mark.parametrize(
    "law", [exponential(rate=0), hazard(rate="0 * age"), hazard(times=[0, 1], rates=[0, 0])], ids=str
)
def test_an_event_that_never_comes(law):
    assert (law.never, law.defect, law.rate, law.mean(), law.cdf(1e300), law.laplace(1)) == (
        True,
        1,
        0,
        math.inf,
        0,
        0,
    )


@pytest.mark.parametrize(
    ("law", "defect", "transform"),
    [
        (hazard(times=[0, 1], rates=[1, 0]), math.exp(-1), (1 - math.exp(-2)) / 2),
        (hazard(rate="exp(-age)"), math.exp(-1), math.exp(-1)),
        (hyperexponential(probabilities=[0.9, 0.1], rates=[1, 0]), 0.1, 0.45),
    ],
)
def test_an_event_that_may_never_come(law, defect, transform):
    assert (law.defect, law.sf(math.inf), law.laplace(1)) == close((defect, defect, transform))
    assert law.expect(np.isinf) == close(defect)
    assert law.mean() == law.isf(0.99 * defect) == math.inf
    assert law.isf(1.01 * defect) < math.inf and law.phase_type() is None


def test_what_is_exponential_and_what_is_phase_type():
    for law in (
        weibull(shape=1, scale=0.25),
        gamma(shape=1, rate=4),
        hazard(rate="2 + 2"),
        hazard(times=[0, 3], rates=[4, 4]),
        hyperexponential(probabilities=[1, 0], rates=[4, 9]),
        shorter(exponential(rate=1), exponential(rate=3)),
        as_distribution(stats.expon(scale=0.25)),
    ):
        assert law == exponential(rate=4) and law.rate == 4
    start, matrix = gamma(shape=2, rate=4).phase_type()
    assert (start.tolist(), matrix.tolist()) == ([1, 0], [[-4, 4], [0, -4]])
    for law in (
        exponential(rate=4, shift=1),
        erlang(k=2, rate=1, shift=1),
        gamma(shape=2.5, rate=1),
        fixed(1),
    ):
        assert law.rate is None and law.phase_type() is None


def test_the_longer_and_the_shorter_of_phase_type_times():
    a, b = erlang(k=2, rate=2), exponential(rate=1)
    least = 1 - (2 / 3) ** 2  # E min(a, b) = (1 - E exp(-a)) / 1
    for law, mean in ((shorter(a, b), least), (longer(a, b), 2 - least)):
        start, matrix = law.phase_type()
        assert law.mean() == close(mean)
        assert -start @ np.linalg.solve(matrix, np.ones(len(start))) == close(mean)


def test_a_fixed_time_cuts_another_into_an_atom():
    cut, held = shorter(exponential(rate=1), fixed(2)), longer(exponential(rate=1), fixed(2))
    assert np.concatenate(cut.atoms) == close([2, math.exp(-2)])
    assert np.concatenate(held.atoms) == close([2, 1 - math.exp(-2)])
    assert (cut.mean(), held.mean()) == close((1 - math.exp(-2), 2 + math.exp(-2)))
    assert cut.ppf(0.95) == held.ppf(0.1) == 2
    dice = longer(empirical(values=[1, 2, 3]), empirical(values=[1, 2, 3]))
    assert dice.atoms[1] == close([1 / 9, 3 / 9, 5 / 9])
    assert dice.mean() == close(22 / 9)


def test_expectations_of_arrays_hold_each_entry_to_its_own_size():
    counts = np.arange(40)
    poisson = gamma(shape=2.5, scale=0.1).expect(lambda t: stats.poisson.pmf(counts, t[:, None]))
    assert poisson == close(stats.nbinom.pmf(counts, 2.5, 1 / 1.1))
    assert uniform(low=0, high=1).expect(lambda t: np.abs(t - 0.3)) == close(0.29)
    assert uniform(low=0, high=1).laplace(1 + 5j) == close((1 - np.exp(-1 - 5j)) / (1 + 5j))


def test_hazards_with_jumps_gaps_and_swings():
    steps = hazard(times=[0, 1, 2, 3], rates=[0, 1, 0, 3])
    mean = 1 + (1 - math.exp(-1)) + math.exp(-1) * (1 + 1 / 3)
    assert steps.mean() == close(mean)
    assert hazard(rate="(1 <= age < 2) + 3 * (age >= 3)").mean() == close(mean, 1e-8)
    ages = np.array([0.1, 7, 100, 300])
    assert hazard(rate=lambda t: 0.1 + 0.1 * np.sin(t)).cumulative_hazard(ages) == close(
        0.1 * (ages + 1 - np.cos(ages))
    )


class Rayleigh:
    """Knows only its quantiles, one at a time."""

    def __init__(self, scale):
        self.scale = scale

    def ppf(self, p):
        return self.scale * math.sqrt(-math.log1p(-p))


def test_any_object_with_a_ppf_is_a_law():
    source = Rayleigh(3)
    law, same = as_distribution(source), weibull(shape=2, scale=3)
    assert law == as_distribution(Rayleigh(3))
    source.scale = 4
    assert law != as_distribution(source)
    assert (law.mean(), law.cdf(2), law.isf(TINY)) == close((same.mean(), same.cdf(2), same.isf(TINY)), 1e-5)
    assert law.pdf(2) == close(same.pdf(2), 1e-7)


class Humped(stats.rv_continuous):
    def _pdf(self, x, rate):
        return rate**2 * x * np.exp(-rate * x)


def test_a_scipy_subclass_needs_only_a_density():
    law, same = as_distribution(Humped(a=0)(0.5)), erlang(k=2, rate=0.5)
    assert (law.ppf(TINY), law.isf(TINY), law.mean(), law.sd()) == close(
        (same.ppf(TINY), same.isf(TINY), 4, 8**0.5)
    )
    assert as_distribution(stats.geninvgauss(2.3, 1.5)).mean() == close(
        special.kv(3.3, 1.5) / special.kv(2.3, 1.5)
    )
    assert as_distribution(stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]))).mean() == close(2)


def test_scipy_s_discrete_laws_and_random_variables():
    law = as_distribution(stats.binom(2, 0.5))
    assert np.concatenate(law.atoms) == close([0, 1, 2, 0.25, 0.5, 0.25])
    assert law.mean() == close(1)
    assert as_distribution(stats.Uniform(a=1, b=3)).mean() == close(2)


@pytest.mark.parametrize("law", [law for law, _ in LIKE_SCIPY if "<" not in str(law)], ids=str)
def test_a_law_survives_its_expression_and_a_pickle(law):
    model = simrel.Model(components={"unit": simrel.Component(life="X")}, parameters={"X": str(law)})

    assert resolve(model).parameters["X"].ppf([0.1, 0.9]) == close(law.ppf([0.1, 0.9]), 1e-13)
    copy = pickle.loads(pickle.dumps(law))
    assert (copy, hash(copy), str(copy)) == (law, hash(law), str(law))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: exponential(0.5), "exponential(rate=0.5) or exponential(mean=0.5)"),
        (lambda: exponential(rate=1, mean=1), "`rate` and `mean` do not go together"),
        (lambda: exponential(lam=1), "did you mean `rate`?"),
        (lambda: exponential(rate=-1), "0 or more"),
        (lambda: exponential(rate=math.nan), "finite"),
        (lambda: exponential(rate=1e-320), "out of range"),
        (lambda: exponential(rate=[1]), "must be a number"),
        (lambda: exponential(rate=1, shift=-1), "`shift` must be 0 or more"),
        (lambda: weibull(shape=2), "weibull(shape=…, scale=…) or weibull(shape=…, mean=…)"),
        (lambda: weibull(beta=2, scale=1), "did you mean `shape`?"),
        (lambda: lognormal(mean=3, sigma=1), "do not go together"),
        (lambda: lognormal(mu=1000, sigma=1), "mean of the logarithm"),
        (lambda: erlang(k=2.5, rate=1), "use gamma(shape=2.5"),
        (lambda: uniform(low=2, high=1), "swap"),
        (lambda: triangular(low=0, mode=3, high=2), "must hold"),
        (lambda: fixed(1, 5), "one value"),
        (lambda: empirical(values=[]), "empty"),
        (lambda: empirical(values=[1, -2]), "`values[2]`"),
        (lambda: hyperexponential(probabilities=[0.5, 0.4], rates=[1, 2]), "add up to 1"),
        (lambda: hyperexponential(probabilities=[1], rates=[1, 2]), "as many of each"),
        (lambda: phase_type(start=[1, 0], matrix=[[-1, 2], [0, -1]]), "row 1"),
        (lambda: phase_type(start=[1, 0], matrix=[[-1, 1], [1, -1]]), "never ends"),
        (lambda: phase_type(start=[1, 0], matrix=[[-1]]), "2 rows of 2"),
        (lambda: hazard(times=[1, 2], rates=[1, 2]), "start at 0"),
        (lambda: hazard(rate="1 - age / 10"), "or undefined at age 10"),
        (lambda: hazard(rate="abs(age - 1)^-0.5"), "infinite or undefined at age 1"),
        (lambda: hyperexponential(probabilities=[0.5, 0.5], rates=[1e20, 1]), "factor 1e15"),
        (lambda: hazard(rate="1 / age"), "too fast toward age 0"),
        (lambda: hazard(rate="a * age"), "only numbers, `age`"),
        (lambda: build("wiebull", (), {}), "did you mean `weibull`?"),
        (lambda: build("scipy.lomaks", (), {}), "did you mean `lomax`?"),
        (lambda: build("scipy.poisson", (), {"mu": 1}), "not a continuous distribution"),
        (lambda: build("scipy.lomax", (2,), {}), "name the arguments"),
        (lambda: build("scipy.lomax", (), {"c": -1}), "does not allow c=-1"),
        (lambda: as_distribution(stats.norm(100, 1)), "negative times"),
        (lambda: as_distribution(stats.expon), "needs its arguments"),
        (lambda: as_distribution(Rayleigh(-1)), "never fall"),
        (lambda: as_distribution(8), "fixed(8)"),
        (lambda: fixed(1).laplace(-1), "0 or more"),
    ],
)
def test_bad_arguments_are_refused_with_a_mend(make, words):
    with pytest.raises(InputError) as refusal:
        make()
    assert words in str(refusal.value)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_signature_shows_the_arguments_that_are_accepted(name):
    shown = set(inspect.signature(getattr(simrel, name)).parameters)
    of_tables = (
        {"file", "column", "sheet", "failed", "censored", "entry", "count"} if name == "empirical" else set()
    )
    assert shown == {"shift", *" ".join(FAMILIES[name][1]).split(), *of_tables}
