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
