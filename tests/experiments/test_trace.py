"""The public trace: its rows, its spans and its limits."""

import pytest

import simrel
from simrel import InputError, Model, limits
from simrel.errors import Interrupted
from simrel.experiments import trace as module

STATION = Model(
    parameters={"wait": 3},
    components={
        "pump": {"count": 2, "life": "fixed(4)", "repair": "fixed(5)", "crew": "fitter", "spare": "seals"},
        "valve": {"life": "fixed(99)", "preventive": {"age": 11, "duration": "fixed(1)"}},
    },
    standby={"duty": {"units": ["pump"]}},
    crews={"fitter": {"vacation": "fixed(wait)"}},
    spares={"seals": {"stock": 2}},
    system={"up": "duty and valve"},
)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_a_trace_tells_each_event_and_what_follows_from_it(engine):
    found = simrel.trace(STATION, until=12, engine=engine)
    assert found.rows == [
        (0, "system", "starts; pump 2 stands by; fitter goes on vacation", True),
        (3, "fitter", "vacation ends; fitter is free", True),
        (4, "pump 1", "fails; pump 2 enters service; fitter takes pump 1; seals: 1 in stock", True),
        (8, "pump 2", "fails; seals: 0 in stock; system failure", False),
        (9, "pump 1", "is repaired; enters service; fitter takes pump 2", True),
        (11, "valve", "preventive work falls due; is stopped; planned outage", False),
        (12, "valve", "is renewed", True),
    ]
    lanes = {}
    for span in found.spans:
        lanes.setdefault(span.who, []).append((span.state, span.start, span.end))
    assert lanes["pump 2"] == [("standby", 0, 4), ("working", 4, 8), ("failed", 8, 12)]
    assert lanes["fitter"] == [("away", 0, 3), ("free", 3, 4), ("busy", 4, 9), ("busy", 9, 12)]
    assert lanes["system"] == [("up", 0, 8), ("down", 8, 9), ("up", 9, 11), ("down", 11, 12), ("up", 12, 12)]


def test_a_seed_gives_one_trace_on_both_engines_and_a_drawn_seed_is_kept():
    first = simrel.trace("pumping_station", until=5000)
    again = simrel.trace("pumping_station", until=5000, seed=first.run["seed"], engine="simpy")
    assert [row[1:] for row in again.rows] == [row[1:] for row in first.rows]
    assert [row.time for row in again.rows] == pytest.approx([row.time for row in first.rows], rel=1e-9)


def test_parameters_can_be_set_and_used_for_the_end():
    assert [row.time for row in simrel.trace(STATION, until="wait + 1", set={"wait": 1}).rows] == [0, 1]


def test_a_trace_that_is_too_long_ends_early_and_says_so(monkeypatch):
    monkeypatch.setattr(limits, "TRACE_EVENTS", 3)
    found = simrel.trace(STATION, until=1e9)
    assert (len(found.rows), found.until, max(span.end for span in found.spans)) == (4, 8, 8)
    assert "limit of 3 events" in found.warnings[-1]


def test_an_interrupted_trace_keeps_its_rows(monkeypatch, tmp_path):
    tell = module._Narrator.tell

    def interrupted(story, moment):
        if moment.time > 4:
            raise KeyboardInterrupt
        tell(story, moment)

    monkeypatch.setattr(module._Narrator, "tell", interrupted)
    with pytest.raises(Interrupted) as caught:
        simrel.trace(STATION, until=12, save=tmp_path / "a.json")
    assert simrel.load_result(tmp_path / "a.json") == caught.value.result
    assert (len(caught.value.result.rows), caught.value.result.spans[-1].end) == (3, 4)


@pytest.mark.parametrize("bad", [{"until": -1}, {"until": float("inf")}, {"seed": 0.5}, {"engine": "fast"}])
def test_bad_settings_are_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        simrel.trace(STATION, **{"until": 1, **bad})


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_down_time_goes_to_what_set_the_outage_off(engine, tmp_path):
    """b's stop waits until a's repair ends at 5, and lasts to 8. The storm takes c out from 8.25 to 8.75."""
    model = Model(
        components={
            "a": {"life": "fixed(4)", "repair": "fixed(1)", "crew": "fitter"},
            "b": {
                "life": "fixed(99)",
                "preventive": {"every": 4.5, "duration": "fixed(3)", "crew": "fitter"},
            },
            "c": {"life": "fixed(99)", "repair": "fixed(0.5)"},
        },
        crews={"fitter": {}},
        shocks={"storm": {"after": "fixed(8.25)", "hits": ["c"]}},
        system={"up": "b and c"},
    )
    found = simrel.trace(model, until=8.9, engine=engine, save=tmp_path / "a.html")
    assert {name: share.estimate for name, share in found.causes.items()} == {
        "b": 3 / 3.5,
        "storm": 0.5 / 3.5,
    }
    assert '<td class="number">85.7</td>' in (tmp_path / "a.html").read_text("utf-8")
