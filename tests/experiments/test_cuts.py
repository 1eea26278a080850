"""Minimal cut sets of scenarios. Those of random fault trees are in files/test_trees.py."""

import math

import pytest

import simrel

UNIT = {"life": "exponential(mean=9)", "repair": "exponential(mean=1)"}


def names(found):
    return [own["components"] for own in found.cut_sets]


def test_billions_are_counted_and_not_listed():
    found = simrel.cut_sets(
        simrel.Model(components={"u": UNIT | {"count": 100}}, system={"up": "u > 50"}), top=3
    )
    assert found.count == math.comb(100, 50) == found.orders["50"]
    assert [own["probability"] for own in found.cut_sets] == pytest.approx([1e-50] * 3, rel=1e-9, abs=0)


def test_a_failed_switch_leaves_only_the_unit_in_service():
    components = {"main": UNIT, "spare": UNIT, "switch": UNIT}
    standby = {"g": {"units": ["main", "spare"], "switch": "switch"}}
    found = simrel.cut_sets(simrel.Model(components=components, standby=standby, system={"up": "g"}))
    assert sorted(names(found)) == [["main", "spare"], ["main", "switch"]]


def test_gates_that_share_inputs_are_not_written_out(tmp_path):
    """Written out, the last block would have 2⁴⁰ terms."""
    blocks = {"g0": "a", "h0": "b"}
    for n in range(40):
        blocks |= {f"g{n + 1}": f"g{n} or (h{n} and g{n})", f"h{n + 1}": f"h{n} or (g{n} and h{n})"}
    model = simrel.Model(components={"a": UNIT, "b": UNIT}, blocks=blocks, system={"up": "g40 or h40"})
    assert names(simrel.cut_sets(model)) == [["a", "b"]]
    for options in ({"engine": "simpy", "replications": 50}, {"method": "rare", "precision": 0.1}):
        found = simrel.simulate(model, ["unavailability"], seed=1, **options)
        assert found["unavailability"].exact == pytest.approx(0.01)
    simrel.exact(model, save=tmp_path / "report.html")
    assert "likeliest minimal cut sets" in (tmp_path / "report.html").read_text("utf-8")


def test_they_are_saved_in_every_form(tmp_path):
    model = simrel.Model(components={"a": UNIT, "b": UNIT | {"count": 2}}, system={"up": "a and b >= 1"})
    simrel.cut_sets(
        model, save=[tmp_path / f"cuts.{own}" for own in ("json", "csv", "xlsx", "tex", "html", "svg")]
    )
    assert names(simrel.load_result(tmp_path / "cuts.json")) == [["a"], ["b[1]", "b[2]"]]


def ending(chance):
    return (
        f"mixture(probabilities=[{chance}, 1 - {chance}], laws=[exponential(rate=0.01), exponential(rate=0)])"
    )


def test_a_mission_time_that_is_set_is_the_time_of_the_ranking():
    def found(**options):
        model = simrel.Model(parameters={"mission_time": 8760}, components={"a": {"life": ending(0.1)}})
        own = simrel.cut_sets(model, **options)
        return own.at, own.cut_sets[0]["probability"]

    assert found(set={"mission_time": 24}) == (24, pytest.approx(0.1 * -math.expm1(-0.24)))
    assert found() == (None, pytest.approx(0.1, rel=1e-12))


@pytest.mark.parametrize(
    ("unit", "down"),
    [
        ({"life": ending(0.1)}, 0.1),
        ({"life": ending(0.1), "repair": "fixed(1)"}, 0),
        ({"life": ending(0.5), "repair": ending(0.8)}, 0.5 * 0.2 / (1 - 0.5 * 0.8)),
    ],
)
def test_a_time_that_may_never_end_has_an_exact_long_run(unit, down):
    model = simrel.Model(components={"a": unit, "b": UNIT}, system={"up": "a and b"})
    found = simrel.exact(model, ["unavailability", "criticality(a)"])
    assert found["unavailability"].exact == pytest.approx(whole := 1 - 0.9 * (1 - down))
    assert found["criticality(a)"].exact == pytest.approx(1 - 0.1 / whole)


def test_a_rough_probability_has_its_doubt_beside_it(monkeypatch):
    monkeypatch.setattr("simrel.experiments.cuts.BUDGET", 100)
    worn = {"life": "weibull(shape=2, mean=9)", "repair": "fixed(1)", "after_repair": {"kijima": 2, "q": 0.5}}
    found = simrel.cut_sets(simrel.Model(components={"a": worn, "b": UNIT}, system={"up": "a and b"}))
    assert {own["components"][0]: own.get("note") for own in found.cut_sets} == {
        "a": "not converged",
        "b": None,
    }
    assert any(line.startswith("a ") and line.endswith("not converged") for line in str(found).splitlines())
