"""Fitting, the Kaplan–Meier law, and the propagation of doubt."""

import json
import math
import shlex
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from scipy import optimize, stats
from support.estimates import meets

import simrel
from simrel import InputError
from simrel.cli import main
from simrel.model.resolve import resolve
from simrel.report import repeat

LOG = "Hours,State\n120,F\n300,S\n410,F\n520,S\n700,F\n900,S\n"


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text=LOG):
        (tmp_path / "log.csv").write_text(text, "utf-8")
        return "log.csv"

    return write


def life(text, **keys):
    return simrel.Model(components={"a": {"life": text, "repair": "exponential(mean=10)"}}, **keys)


SCIPY = {
    "exponential": lambda mean: stats.expon(scale=mean),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
}


def test_each_family_is_at_the_top_of_a_likelihood_written_with_scipy(log):
    rng = np.random.default_rng(1)
    entry = rng.uniform(0, 40, 120) * (rng.random(120) < 0.5)
    times = 100 * ((entry / 100) ** 1.7 + rng.exponential(size=120)) ** (1 / 1.7)
    failed, counts = rng.random(120) < 0.7, rng.integers(1, 4, 120)
    since = np.where(failed & (rng.random(120) < 0.4), np.maximum(entry, times - 30), times)
    rows = "".join(
        f"{t},{int(not f)},{e},{s},{c}\n"
        for t, f, e, s, c in zip(times, failed, entry, since, counts, strict=True)
    )
    found = simrel.fit(
        log("t,out,e,s,n\n" + rows), column="t", censored="out", entry="e", since="s", count="n"
    )
    assert [fit["aic"] for fit in found.fits] == sorted(fit["aic"] for fit in found.fits) and len(
        found.fits
    ) == 5
    for fit in found.fits:

        def loss(arguments, family=fit["family"]):
            law = SCIPY[family](*arguments)
            chance = np.where(since < times, law.sf(since) - law.sf(times), law.pdf(times))
            return -counts @ np.log(np.where(failed, chance, law.sf(times)) / law.sf(entry))

        best = [own["estimate"] for own in fit["parameters"].values()]
        assert -loss(best) == pytest.approx(fit["log_likelihood"], abs=1e-7)
        assert optimize.minimize(loss, best, method="Nelder-Mead").fun > loss(best) - 1e-7


def test_the_exponential_fit_is_the_total_time_over_the_failures(log, capsys):
    assert (
        main(["fit", log(), "--failed", "State", "--family", "exponential", "--json", "--save", "p.png"]) == 0
    )
    mean = json.loads(capsys.readouterr().out)["fits"][0]["parameters"]["mean"]
    factor = math.exp(1.959964 / math.sqrt(3))
    assert mean == pytest.approx(
        {"estimate": 2950 / 3, "low": 2950 / 3 / factor, "high": 2950 / 3 * factor}, rel=1e-5
    )


def test_a_fit_is_saved_in_every_form_and_loads_again(log):
    found = simrel.fit(
        log(), failed="State", save=[f"fit.{end}" for end in ("json", "csv", "xlsx", "tex", "html")]
    )
    assert simrel.load_result("fit.json").fits == found.fits and len(found.to_frame()) == 9


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("100,S\n200,S", r"no failures.*above 100\.1"),
        ("100,F\n200,S", "there is one failure"),
        ("100,F\n100,F", "at one time"),
        ("100,F\n100.00001,F", "runs to a bound"),
        ("0,F\n100,F\n150,F", "cell A2: none of these laws can fail at time 0"),
        ("50,F\n100,gone", "cell B3: `gone` does not say"),
        ("50,F\n100,", "cell B3: it is not said"),
    ],
)
def test_thin_or_bad_data(log, rows, message):
    with pytest.raises(InputError, match=message):
        simrel.fit(log(f"Hours,State\n{rows}\n"), "weibull", failed="State")


@pytest.mark.parametrize("text", [LOG, "Hours,Failed\n120,1\n300,0\n"])
def test_suspensions_are_never_taken_for_failures(log, text):
    with pytest.raises(InputError, match=r"column B seems to say which units failed.*failed='"):
        life(f"empirical(file='{log(text)}')")


def test_the_kaplan_meier_law_and_its_tail(log):
    """By hand: 5/6 survive 120, 5/8 survive 410, and 5/16 survive 700."""
    model = life(f"empirical(file='{log()}', failed='State')")
    assert "outlast the last observation" in resolve(model).warnings[0]
    mean = 120 + 290 * 5 / 6 + 290 * 5 / 8 + 200 * 5 / 16 + 5 / 16 * 900 / math.log(16 / 5)
    meets(
        model,
        {"reliability(400)": 5 / 6, "reliability(800)": 5 / 16, "reliability(1800)": 25 / 256, "mttff": mean},
        0.02,
    )


def test_late_entry_and_counts(log):
    """Two of 4 fail at 10. The two left and two latecomers are at risk at 30, when one fails."""
    law = simrel.empirical(
        file=log("t,f,e,n\n10,1,0,2\n30,1,0,1\n50,1,0,1\n50,1,20,2\n"), failed="f", entry="e", count="n"
    )
    assert law.sf([15, 35, 50]) == pytest.approx([1 / 2, 3 / 8, 0])


def test_a_fitted_law_converts_its_unit_and_is_recorded(log):
    model = life(f"fit(file='{log()}', family='exponential', failed='State')", time_unit="d")
    result = simrel.exact(model, "mttff", save="r.json")
    assert result["mttff"].exact == pytest.approx(2950 / 3 / 24)
    assert "exponential(mean=40.97222" in simrel.load_result("r.json").model.components["a"].life


DOUBTS = {
    "parameters": {"x": 1, "y": 1},
    "uncertain": {"x": "uniform(low=1, high=3)", "y": "uniform(low=1, high=2)"},
}


@pytest.mark.parametrize(("exact", "off"), [(True, 0.03), (False, 0.17)])
def test_the_spread_and_shares_of_a_sum_are_free_of_sampling_error(exact, off):
    """The MTTFF is x + y. With 30 runs each, sampling error would add 40% to its sd.

    The bounds on the quantiles, and on the simulated moments, are 4.5 standard errors of independent draws.
    """
    model = life("exponential(mean=x + y)", **DOUBTS)
    found = simrel.uncertainty(model, "mttff", exact=exact, replications=30, seed=1, jobs=1)
    spread = found.uncertainty["mttff"]
    assert spread["sd"] == pytest.approx(math.sqrt(5 / 12), rel=off)
    assert spread["shares"] == pytest.approx({"x": 0.8, "y": 0.2}, abs=off)
    assert spread["quantiles"] == pytest.approx(
        {"0.05": 2 + 0.2**0.5, "0.5": 3.5, "0.95": 5 - 0.2**0.5}, abs=0.14 + off
    )
    assert abs(found["mttff"].estimate - 3.5) < 11 * found["mttff"].std_error  # Student's, with 7 degrees


def test_a_fitted_mean_is_drawn_from_its_chi_squared_law_and_the_study_resumes(log):
    model = life(f"fit(file='{log()}', family='exponential', failed='State')")
    first = simrel.uncertainty(model, "mttff", draws=512, out="draws", jobs=1, save=["u.json", "u.html"])
    quantiles = 2 * 2950 / stats.chi2(6).ppf([0.95, 0.5, 0.05])
    assert list(first.uncertainty["mttff"]["quantiles"].values()) == pytest.approx(quantiles, rel=0.07)
    again = simrel.uncertainty(model, "mttff", draws=512, out="draws", jobs=1)
    assert again.uncertainty == first.uncertainty == simrel.load_result("u.json").uncertainty


def test_nothing_in_doubt():
    with pytest.raises(InputError, match="nothing is in doubt"):
        simrel.uncertainty(life("fixed(3)"))


def test_a_law_that_is_set_converts_its_unit_too(log):
    model = life("L", parameters={"L": "fixed(1)"}, time_unit="h")
    log("time (days)\n1\n2\n3\n")
    found = simrel.exact(model, "mttff", set={"L": "empirical(file='log.csv')"})
    assert found["mttff"].value == pytest.approx(2 * 24)


def two_doubts(**keys):
    return simrel.Model(
        parameters={"a": 10, "b": 1},
        uncertain={"a": "uniform(low=5, high=15)", "b": "uniform(low=1, high=2)"},
        components={"u": {"life": "exponential(mean=a)", "repair": "exponential(mean=b)", **keys}},
    )


def test_a_description_that_speaks_of_a_fit_is_no_law():
    model = two_doubts(description="Bearing, press fit (H7)")
    found = simrel.uncertainty(model, "mttff", draws=16, seed=1, set={"a": 7}, jobs=1)
    assert found["mttff"].value == pytest.approx(7)


@pytest.mark.parametrize(
    ("command", "options", "keys", "expected"),
    [
        (simrel.uncertainty, {"draws": 16, "jobs": 1}, ("measures", "mttff", "estimate"), pytest.approx(7)),
        (simrel.derive, {}, ("formulas", "mttff"), "7"),
        (
            simrel.check,
            {"claims": {"mttff": "7"}, "symbolic": True},
            ("claims", "mttff", "verdict"),
            "proved",
        ),
    ],
)
def test_the_repeating_command_holds_what_was_set(log, capsys, command, options, keys, expected):
    first = command(two_doubts(), measures="mttff", set={"a": 7}, **options)
    first.model.save(repeat.SCENARIO)
    assert main([*shlex.split(repeat.command_line(first))[1:], "--json"]) == 0
    assert reduce(getitem, keys, json.loads(capsys.readouterr().out)) == expected
