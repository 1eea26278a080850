"""Draws against the quantiles that they stand for. Bits are laid out evenly, so nothing here is random."""

import math
import pickle
import struct

import numpy as np
import pytest
from scipy import special, stats

import simrel
from simrel.engines.sampling import Kind, sampler
from simrel.engines.tables import MAX_SPLITS, tabulate
from simrel.model.distributions import as_distribution, longer, shorter

TOP = 2**63
EVEN = [(2 * i + 1) * 2**64 // 20_000 for i in range(10_000)]
TAIL_BITS = [int(2**x) | 1 for x in np.linspace(0, 62.999, 700)]


def close(expected, rel=2e-10):
    return pytest.approx(expected, rel=rel, abs=0)


def bits_for(u):
    """Bits whose uniform number is u."""
    return int(u * 2**64)


QUANTILES = {
    simrel.exponential(mean=3): (lambda p: -3 * np.log1p(-p), lambda q: -3 * np.log(q)),
    simrel.weibull(shape=0.2, scale=1): (lambda p: (-np.log1p(-p)) ** 5, lambda q: (-np.log(q)) ** 5),
    simrel.lognormal(mu=0, sigma=3): (
        lambda p: np.exp(3 * special.ndtri(p)),
        lambda q: np.exp(-3 * special.ndtri(q)),
    ),
    simrel.gamma(shape=0.4, rate=1): (
        lambda p: special.gammaincinv(0.4, p),
        lambda q: special.gammainccinv(0.4, q),
    ),
    as_distribution(stats.lomax(1.5)): (
        lambda p: np.expm1(-np.log1p(-p) / 1.5),
        lambda q: q ** (-1 / 1.5) - 1,
    ),
    simrel.triangular(low=0, mode=0.3, high=1): (
        lambda p: np.where(p < 0.3, np.sqrt(0.3 * p), 1 - np.sqrt(0.7 * (1 - p))),
        lambda q: 1 - np.sqrt(0.7 * q),
    ),
}


@pytest.mark.parametrize("law", QUANTILES, ids=str)
def test_draws_are_the_quantiles_out_to_the_last_bit_of_both_tails(law):
    ppf, isf = QUANTILES[law]
    draw, p = sampler(law).draw, np.array([float(bits) for bits in TAIL_BITS]) * 2.0**-64
    assert [draw(bits) for bits in TAIL_BITS] == close(ppf(p))
    assert [draw(TOP + bits) for bits in TAIL_BITS] == close(isf(p))
    assert (draw(0), draw(TOP - 1), draw(2**64 - 1)) == close(np.array([ppf(2.0**-64), ppf(0.5), isf(0.5)]))


MEANS = [
    (simrel.exponential(rate=2, shift=1), 1.5),
    (simrel.weibull(shape=2, scale=2), math.sqrt(math.pi)),
    (simrel.lognormal(mean=12, sd=4), 12),
    (simrel.gamma(shape=3, mean=6), 6),
    (simrel.erlang(k=4, rate=2), 2),
    (simrel.uniform(low=1, high=4), 2.5),
    (simrel.triangular(low=1, mode=2, high=6), 3),
    (simrel.normal(mean=0, sd=1), math.sqrt(2 / math.pi)),
    (simrel.fixed(8), 8),
    (simrel.hyperexponential(probabilities=[0.25, 0.75], rates=[1, 3]), 0.5),
    (simrel.phase_type(start=[1, 0], matrix=[[-2, 2], [1, -3]]), 1.25),
    (simrel.hazard(rate="0.5 + age / (1 + age)"), 10 / 9),
    (simrel.hazard(times=[0, 1], rates=[1, 2]), 1 - math.exp(-1) / 2),
    (simrel.empirical(values=[1, 2, 2, 7], shift=1), 4),
    (as_distribution(stats.beta(2, 6)), 0.25),
    (longer(simrel.fixed(1), simrel.exponential(rate=1)), 1 + math.exp(-1)),
]


@pytest.mark.parametrize(("law", "mean"), MEANS, ids=[str(law) for law, _ in MEANS])
def test_the_draws_of_every_law_have_its_mean(law, mean):
    # The midpoint rule on 10,000 points misses about 0.35 / 10,000 of the scale of an exponential tail.
    assert np.mean([sampler(law).draw(bits) for bits in EVEN]) == close(mean, 1e-4)


def test_atoms_gaps_and_infinity_come_out_exactly():
    def draws(law):
        return np.array([sampler(law).draw(bits) for bits in EVEN])

    cut = draws(shorter(simrel.exponential(rate=1), simrel.fixed(0.7)))
    assert cut.max() == 0.7 and abs((cut == 0.7).mean() - math.exp(-0.7)) <= 1e-4
    gap = draws(simrel.hazard(times=[0, 0.3, 5], rates=[1, 0, 1]))
    assert not ((gap > 0.3) & (gap < 5)).any()
    dice = draws(longer(*[simrel.empirical(values=range(1, 201))] * 2))
    assert (dice == dice.round()).all() and (dice <= 100).mean() == 0.25
    endless = draws(simrel.hazard(times=[0, 1], rates=[1, 0]))
    assert abs(np.isinf(endless).mean() - math.exp(-1)) <= 1e-4 and endless[endless < np.inf].max() <= 1
    never = sampler(simrel.exponential(rate=0))
    assert (never.kind, never.draw(5), never.draw_aged(5, 3.0)) == (Kind.FIXED, math.inf, math.inf)


@pytest.mark.parametrize("age", [1e-12, 0.5, 2.0, 30.0, 1000.0])
@pytest.mark.parametrize("u", [1e-6, 0.3, 0.99])
def test_an_aged_unit_draws_from_what_is_left_of_its_law(age, u):
    def end(law):
        return age + sampler(law).draw_aged(bits_for(u), age)

    used = -math.log(u)
    assert end(simrel.exponential(mean=2)) == close(age + 2 * used, 1e-9)
    assert end(simrel.weibull(shape=3, scale=2)) == close((age**3 + 8 * used) ** (1 / 3), 1e-9)
    assert end(simrel.weibull(shape=0.5, scale=1, shift=1)) == close(
        1 + (max(age - 1, 0) ** 0.5 + used) ** 2, 1e-9
    )
    assert end(simrel.hazard(rate="2 / (1 + age)")) == close((1 + age) / math.sqrt(u) - 1, 1e-9)
    last = end(simrel.erlang(k=2, rate=1))
    assert last - math.log1p(last) == close(age - math.log1p(age) + used, 1e-9)
    last = end(simrel.lognormal(mu=0, sigma=0.5))
    assert stats.lognorm.logsf(last, 0.5) == close(stats.lognorm.logsf(age, 0.5) - used, 1e-9)


def test_an_aged_unit_with_a_last_possible_age():
    flat = sampler(simrel.uniform(low=2, high=6))
    assert [flat.draw_aged(bits_for(0.25), age) for age in (1, 4, 6, 9)] == close([4, 1.5, 0, 0])
    assert [sampler(simrel.fixed(5)).draw_aged(1, age) for age in (0, 2, 5, 7)] == [5, 3, 0, 0]
    listed = sampler(simrel.empirical(values=[1, 2, 4, 8]))
    assert [listed.draw_aged(bits_for(u), 2) for u in (0.49, 0.51)] == [2, 6]
    assert listed.draw_aged(bits_for(0.5), 8) == 0


def test_surviving_an_atom_leaves_it_behind():
    law = sampler(longer(simrel.fixed(0.7), simrel.exponential(rate=1)))
    assert law.draw_aged(bits_for(0.9), 0.5) == close(0.2)
    assert law.draw_aged(bits_for(0.9), 0.7) == close(-math.log(0.9), 1e-9)


def test_an_age_that_rounding_leaves_short_of_an_atom_has_passed_it():
    age = math.nextafter(2, 0)
    assert sampler(simrel.empirical(values=[2, 5])).draw_aged(0, age) == close(3)
    held = sampler(longer(simrel.fixed(2), simrel.exponential(rate=1)))
    assert held.draw_aged(bits_for(0.9), age) == close(-math.log(0.9), 1e-9)


def test_an_aged_unit_may_never_fail():
    law = sampler(simrel.hazard(times=[0, 1], rates=[1, 0]))
    assert law.draw_aged(bits_for(0.9), 0.5) == close(-math.log(0.9), 1e-9)
    assert law.draw_aged(bits_for(0.5), 0.5) == law.draw_aged(bits_for(0.99), 2) == math.inf


def test_laws_that_differ_in_scale_or_shift_share_their_tables():
    means = np.linspace(1, 500, 300)
    for laws in (
        [simrel.weibull(shape=1.7, mean=mean, shift=mean) for mean in means],
        [simrel.lognormal(mean=mean, sd=0.3 * mean) for mean in means],
        [simrel.triangular(low=0.7 * mean, mode=mean, high=1.9 * mean) for mean in means],
        [as_distribution(stats.lomax(3, scale=mean)) for mean in means[:5]],
        [simrel.hyperexponential(probabilities=[0.3, 0.7], rates=[1 / mean, 4 / mean]) for mean in means],
    ):
        samplers = [sampler(law) for law in laws]
        assert len({id(one.upper) for one in samplers}) == 1
        assert pickle.loads(pickle.dumps(samplers[0])).upper is samplers[0].upper


def test_a_lookup_follows_the_bits_of_its_argument():
    """The layout that the compiled engine relies on."""
    table = sampler(simrel.triangular(low=0, mode=0.3, high=1)).lower
    assert len(table.rows) > table.count == 63 * 16 + 1
    for x in [2.0**-64, 0.5, *np.linspace(0.29, 0.31, 1001).tolist()]:
        (bits,) = struct.unpack("<Q", struct.pack("<d", x))
        row, frac = (bits >> 48) - table.first, (bits & (2**48 - 1)) * 2.0**-48
        while math.isnan(table.rows[row, 0]):
            frac, part = math.modf(frac * 16)
            row = int(table.rows[row, 1] + part)
        assert table.lookup(x) == np.polyval(table.rows[row, ::-1], frac)


def test_a_noisy_function_gives_a_small_table_within_its_noise():
    table = tabulate(lambda p: p * (1 + 1e-5 * np.sin(1e18 * np.log(p))), 2.0**-64, 0.5, lambda p, _: p)
    assert len(table.rows) <= table.count + 16 * MAX_SPLITS[0]
    points = np.geomspace(1e-19, 0.5, 500)
    assert [table.lookup(p) for p in points] == close(points, 1e-4)
