"""Models that are valid but not what was meant, and laws from other libraries."""

import math
import pickle

import pytest
import scipy.stats

import simrel
from simrel.model.distributions import as_distribution
from simrel.model.resolve import resolve

SHIFT = {
    "start": "day",
    "up": ["day", "night"],
    "transitions": [
        {"from": "day", "to": "night", "after": "fixed(8)", "wear": False},
        {"from": "night", "to": "day", "after": "fixed(16)", "wear": False},
    ],
}
UNIT = {"life": "exponential(mean=500)", "repair": "exponential(mean=2)"}


def warnings(**keys):
    return " ".join(resolve(simrel.Model(**keys)).warnings)


def shifts(unit, key):
    crews = {"early": {key: "shift.day"}, "late": {key: "shift.night"}}
    crews = {name: crew for name, crew in crews.items() if name in str(unit)}
    return {"components": {"a": unit, "shift": SHIFT}, "crews": crews, "system": {"up": "a"}}


@pytest.mark.parametrize(
    ("unit", "values"),
    [
        (  # The night crew takes the failure at 10, and is done at 15.
            {"life": "fixed(10)", "repair": {"early": "fixed(2)", "late": "fixed(5)"}},
            {"availability(16)": 1, "mean_availability(24)": 19 / 24},
        ),
        (  # The overhaul that falls due at 34 waits until 48.
            {
                "life": "fixed(999)",
                "repair": "fixed(5)",
                "crew": "early",
                "preventive": {"age": 34, "duration": 2},
            },
            {"availability(40)": 1, "mean_availability(60)": 58 / 60},
        ),
    ],
)
def test_shifts_by_speed_draw_a_warning_and_by_size_are_right(unit, values):
    assert 'size = "if(shift.day, 1, 0)"' in warnings(**shifts(unit, "speed"))
    assert not warnings(**shifts(unit, "size"))
    found = simrel.simulate(simrel.Model(**shifts(unit, "size")), list(values), seed=1)
    assert {key: found[key].estimate for key in values} == pytest.approx(values)


def test_a_speed_while_away():
    crews = {"c": {"vacation": 3, "speed": "1 - away(c)*2/3"}}
    assert "working_vacation" in warnings(components={"a": UNIT | {"crew": "c"}}, crews=crews)


def test_one_calendar_for_many_components():
    unit = UNIT | {"crew": "c", "preventive": {"every": 100, "duration": 5}}
    keys = {"components": dict.fromkeys("abd", unit), "crews": {"c": {}}, "system": {"up": "a and b and d"}}
    assert "one common stop" in warnings(**keys)


@pytest.mark.parametrize(("start_at", "stuck"), [(2, False), (3, True)])
def test_a_pause_that_keeps_the_crew_from_starting(start_at, stuck):
    keys = {"components": {"a": UNIT | {"crew": "c", "count": 3}}, "crews": {"c": {"start_at": start_at}}}
    assert ("never starts" in warnings(**keys, system={"up": "a >= 2", "when_down": "pause"})) == stuck


def test_a_component_that_only_competes_for_a_crew():
    units = dict.fromkeys("ab", UNIT | {"crew": "c"})
    assert not warnings(components=units, crews={"c": {}}, system={"up": "a"})


def test_an_overhaul_goes_ahead_on_a_hidden_failure():
    """It renews the unit each 1,000, so the unavailability is 1 − (1 − exp(−0.1)) / 0.1."""
    unit = {
        "life": "exponential(rate=1e-4)",
        "repair": 0,
        "inspection": {"every": 1e4},
        "preventive": {"every": 1e3},
    }
    model = simrel.Model(components={"a": unit})
    assert "hidden" in " ".join(resolve(model).warnings)
    found = simrel.simulate(model, "unavailability", seed=1)["unavailability"]
    assert abs(found.estimate - (1 + math.expm1(-0.1) / 0.1)) < 4.5 * found.std_error  # fails once in 150,000


def test_a_cost_that_only_falls_has_no_inner_optimum():
    model = simrel.Model(
        parameters={"T": 5000},
        components={"a": {"life": "weibull(shape=1, mean=100)", "repair": 0, "preventive": {"age": "T"}}},
    )
    found = simrel.solve(
        model, for_="T", between=(10, 5000), minimize="5*frequency(a.failed) + frequency(a.maintenance)"
    )
    assert found.solution.value == 5000 and "no inner optimum" in found.solution.note


def test_scipys_normal_keeps_its_parameters_in_every_copy():
    law = as_distribution(scipy.stats.exp(scipy.stats.Normal(mu=3, sigma=0.5)))
    for each in (law, pickle.loads(pickle.dumps(law))):
        assert each.mean() == pytest.approx(math.exp(3.125))


class Forgetful:
    scale = 1.0

    def ppf(self, p):
        return self.scale * p

    def __reduce__(self):
        return Forgetful, ()


def test_a_law_that_changes_when_it_is_pickled_is_refused_there():
    (source := Forgetful()).scale = 10.0
    law = as_distribution(source)
    assert law.mean() == pytest.approx(5)
    with pytest.raises(simrel.InputError, match="another law"):
        pickle.loads(pickle.dumps(law))


@pytest.mark.parametrize("methods", [("qf",), ("quantile", "CDF")])
def test_other_libraries_names_for_the_quantile_function(methods):
    law = type("Law", (), dict.fromkeys(methods, staticmethod(lambda p: 4 * p)))()
    assert as_distribution(law).mean() == pytest.approx(2)


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"life": "scipy.geom(p=0.1)"}, "geometric"),
        ({"inspection": {"every": "exponential(mean=5)"}}, "a rule"),
    ],
)
def test_advice_that_works(keys, advice):
    with pytest.raises(simrel.InputError, match=advice):
        simrel.Model(components={"a": UNIT | keys})


def test_a_parameter_that_hides_a_curves_time():
    keys = {"components": {"a": UNIT}, "parameters": {"t": 5}, "claims": {"availability(0:1:1)": "1 / t"}}
    assert "`t` is the parameter here" in warnings(**keys)


def test_a_unit_that_competes_for_spares_by_preventive_work_is_used():
    other = UNIT | {"preventive": {"every": 10, "spare": "kit"}}
    keys = {"components": {"a": UNIT | {"spare": "kit"}, "b": other}, "spares": {"kit": {"stock": 1}}}
    assert "nothing uses" not in warnings(**keys, system={"up": "a"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"schedules": {"s": {"values": {"1": 2}, "step": 1}}}, "a list of numbers"),
        ({"schedules": {"s": {"values": "[[1], [2]]", "step": 1}}}, "not of lists"),
        ({"tanks": {"k": {"capacity": 1, "rate": "a"}}, "blocks": {"b": "k[1].empty"}}, "takes no index"),
        ({"spares": {"k": {"stock": 1}}, "blocks": {"b": "stock(k[7])"}}, "takes a name"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, message):
    with pytest.raises(simrel.InputError, match=message):
        simrel.Model(components={"a": UNIT}, **keys)


def test_a_hazard_in_two_pieces():
    model = simrel.Model(components={"a": {"life": "hazard(rate=if(age > 1, 2, 1))"}})
    assert simrel.exact(model, "reliability(2)")["reliability(2)"].exact == pytest.approx(math.exp(-3))


class Uniform:
    """With the name that surpyval gives a quantile function."""

    def qf(self, chance):
        return 4 * chance


def test_a_sweep_over_a_law_of_another_package():
    model = simrel.Model(parameters={"X": "fixed(1)"}, components={"a": UNIT | {"repair": "X"}})
    study = simrel.sweep(model, {"X": [Uniform()]}, measures="mean_down_time", precision=0.2, jobs=1)
    assert study["exact"][0] == pytest.approx(2)
