"""A model in Python: building, changing, comparing, showing and saving it."""

import json
import pickle
import tomllib

import jsonschema
import numpy as np
import pytest
import scipy.stats

import simrel
from simrel.files import schema
from simrel.files.scenario import bundled, from_data, to_data
from simrel.model.distributions import exponential, fixed, weibull
from simrel.model.resolve import resolve
from simrel.model.system import ImperfectRepair, PreventiveSpec, Work

LIFE = "weibull(shape=2, scale=10)"


def part(crews=(), **keys):
    model = simrel.Model(components={"a": keys}, crews={name: {} for name in crews})
    return resolve(model).system.parts[0]


def test_classes_dicts_and_files_give_one_model(tmp_path):
    (path := tmp_path / "a.toml").write_text(
        f'[components.a]\ncount = 2\nlife = "{LIFE}"\nrepair = "fixed(1)"\ncrew = "c"\n'
        '[crews.c]\n[system]\nup = "a >= 1"'
    )
    unit = simrel.Component(count=np.int64(2), life=weibull(shape=2, scale=10), repair=fixed(1), crew="c")
    model = simrel.Model(
        components={"a": unit}, crews={"c": simrel.Crew()}, system=simrel.System(up="a >= 1")
    )
    assert model == simrel.load(path)
    assert hash(model) == hash(simrel.load(path))
    assert resolve(model).system == resolve(simrel.load(path)).system


def test_a_frozen_scipy_law():
    assert part(life=scipy.stats.lomax(3, scale=4)).kind.life.mean() == pytest.approx(2)


def test_a_graph():
    steps = [
        {"from": "good", "to": {"worn": "1 - 0.7", "broken": 0.7, "good": 0}, "after": LIFE},
        simrel.Transition(from_="worn", to="good", after=LIFE, wear=False),
        {"from_": "broken", "to": "good", "after": LIFE, "crew": "c"},
    ]
    graph = part("c", start="good", up=["good", "worn"], transitions=steps).kind
    assert (graph.states, graph.failed) == (("good", "worn", "broken"), "broken")
    assert [(edge.wear, edge.work.crews) for edge in graph.edges] == [
        (True, ()),
        (False, ()),
        (False, ("c",)),
    ]
    assert (graph.edges[0].targets, graph.edges[0].chances) == (("worn", "broken"), pytest.approx((0.3, 0.7)))


def test_other_work_goes_to_the_crews_that_repair_unless_it_names_its_own():
    keys = {"life": LIFE, "repair": {"x": "fixed(1)", "y": "fixed(2)"}, "replace_at": 3}
    kind = part("xy", **keys, replacement=4, preventive={"age": 5, "duration": 6}).kind
    assert kind.replacement == Work((fixed(4), fixed(4)), ("x", "y"))
    assert kind.preventive == PreventiveSpec(Work((fixed(6), fixed(6)), ("x", "y")), age=5)
    kind = part(
        "xyz", **keys, replacement={"duration": 4, "crew": "y"}, preventive={"every": 5, "crew": "z"}
    ).kind
    assert (kind.replacement, kind.preventive.work) == (Work((fixed(4),), ("y",)), Work((fixed(0),), ("z",)))


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("new", None),
        ("Old", ImperfectRepair(1, 1.0)),
        ({"kijima": 2, "q": 0}, None),
        ({"kijima": 2, "q": 0.5}, ImperfectRepair(2, 0.5)),
        ({"life_factor": 0.9}, ImperfectRepair(0, 0.0, 0.9, 1.0)),
    ],
)
def test_after_repair(given, meant):
    assert part(life=LIFE, repair="fixed(1)", after_repair=given).kind.after_repair == meant


def test_parameters_are_set_on_a_copy_and_checked_when_used():
    model = simrel.load("bilevel_2_of_3")
    before = resolve(model).parameters["lambda"]
    changed = model.with_parameters({"r": 3, "lambda": "r/4"}).with_parameters(s=3)
    assert resolve(changed).system.parts[0].kind.life == exponential(rate=0.75)
    assert [crew.stop_below for crew in resolve(changed).system.crews] == [1, 3]
    assert resolve(model).parameters["lambda"] == before
    assert changed != model
    with pytest.raises(simrel.InputError, match="r is above s"):
        resolve(model.with_parameters(r=3, s=2))
    with pytest.raises(simrel.InputError, match="did you mean `lambda`"):
        model.with_parameters(lamda=1)


def test_a_model_cannot_be_changed_behind_its_results():
    model = simrel.Model(parameters={"t": 1}, components={"a": {"life": "fixed(t)"}})
    with pytest.raises(TypeError, match="with_parameters"):
        model.parameters["t"] = 2
    with pytest.raises(AttributeError, match="with_parameters"):
        model.components["a"].count = 2
    assert resolve(model.model_copy(update={"parameters": {"t": 2}})).system.parts[0].kind.life == fixed(2)


def test_the_order_of_declaration_counts_in_equality():
    one, other = ({name: {"life": LIFE} for name in order} for order in ("ab", "ba"))
    assert simrel.Model(components=one, system={"up": "a"}) != simrel.Model(
        components=other, system={"up": "a"}
    )


@pytest.mark.parametrize("name", bundled())
def test_round_trips(name, tmp_path):
    model = simrel.load(name)
    model.save(tmp_path / "saved.toml")
    through_json = from_data(json.loads(json.dumps(to_data(model), allow_nan=False)))
    for other in (simrel.load(tmp_path / "saved.toml"), through_json, pickle.loads(pickle.dumps(model))):
        assert other == model
        assert resolve(other).system == resolve(model).system
    assert resolve(model).warnings == list(model._notices)  # such as the units of a table


def test_what_no_file_can_hold_is_not_saved(tmp_path):
    class Law:
        def ppf(self, p):
            return p

    for keys in ({"parameters": {"X": Law()}}, {"claims": {"mttff": lambda: 1}}):
        with pytest.raises(simrel.InputError, match="Python"):
            simrel.Model(components={"a": {"life": LIFE}}, **keys).save(tmp_path / "a.toml")
    assert not list(tmp_path.iterdir())


def test_a_notebook_shows_text_as_text():
    model = simrel.Model(name="<script>", components={"a": {"life": LIFE}}, system={"up": "0<a"})
    html = model._repr_html_()
    assert all(text in html for text in ("&lt;script&gt;", "0&lt;a", LIFE))
    assert "<script" not in html


def test_the_schema_accepts_every_bundled_scenario():
    checker = jsonschema.Draft202012Validator(schema.schema())
    for path in bundled().values():
        checker.validate(tomllib.loads(path.read_text("utf-8")))


def test_the_shipped_schema_is_current():
    assert json.loads(schema.SHIPPED.read_text("utf-8")) == schema.schema(), (
        "run python -m simrel.files.schema"
    )
