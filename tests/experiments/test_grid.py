import numpy as np
import pandas as pd
import pytest
import scipy.stats

import simrel
from simrel.experiments.grid import read_grid

PARAMETERS = {"a": 1, "B": "2*a", "X": "fixed(1)", "μ": 3}


def points_of(vary, table=None):
    model = simrel.Model(parameters=PARAMETERS, components={"unit": {"life": "X"}})
    return read_grid(model, vary, table, {}).points


def values(text):
    return [point["a"] for point in points_of(f"a={text}")]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.1:0.7:0.1", [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        ("0.5:1.0:0.05", [0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0]),
        ("1e-9:3e-9:1e-9", [1e-9, 2e-9, 3e-9]),
        ("0:1:0.3", [0, 0.3, 0.6, 0.9]),
        ("0:1:1/3", [0, 1 / 3, 2 / 3, 1]),
        ("0:1:0.3333333333", [0, 0.3333333333, 0.6666666666, 1]),
        ("3:1:-1", [3, 2, 1]),
        ("2:2", [2]),
        ("1, 5:7, 2.0, 2, 6", [1, 5, 6, 7, 2]),
        ("１，２：４", [1, 2, 3, 4]),
        ("fixed(1),weibull(shape=2, mean=10), 2*B", ["fixed(1)", "weibull(shape=2, mean=10)", "2*B"]),
        ('empirical(file="c:a,b(.csv"),3', ['empirical(file="c:a,b(.csv")', 3]),
    ],
)
def test_values(text, expected):
    assert values(text) == expected


def test_the_last_name_changes_fastest_and_python_values_become_plain():
    points = points_of({"a": np.arange(2), "X": [scipy.stats.expon(), simrel.fixed(2)], "B": "1:1"})
    assert [(point["a"], point["X"].mean(), point["B"]) for point in points] == [
        (0, 1, 1),
        (0, 2, 1),
        (1, 1, 1),
        (1, 2, 1),
    ]
    assert type(points[0]["a"]) is int


@pytest.mark.parametrize(
    ("vary", "said"),
    [
        ("a", "name, '='"),
        ("a=", "no values"),
        ("a=1,,2", "missing"),
        ("a=1:2:0", "never lead"),
        ("a=2:1", "never lead"),
        ("a=0:0.1:1", "FIRST:LAST:STEP"),
        ("a=1..3", "write 1:3$"),
        ("a=0.5 ... 2.5", "write 0.5:2.5$"),
        ("a=1:x:2", "three plain numbers"),
        ("a=0:1:1e-300", "limit"),
        ("a=1e999", "finite"),
        (["a=1:2000", "B=1:2000"], "4,000,000 points"),
        (["a=1", "a=2"], "twice"),
        ("b=1", "did you mean `B`"),
        ({"a": [float("nan")]}, "finite"),
    ],
)
def test_mistakes(vary, said):
    with pytest.raises(simrel.InputError, match=said):
        points_of(vary)


def test_a_table_is_crossed_with_the_varied_values_and_an_empty_cell_keeps_the_scenarios_value(tmp_path):
    path = tmp_path / "points.csv"
    path.write_bytes("Trials\r\nA;b\r\n0,5;7\r\n1,5;\r\n".encode("utf-16"))
    expected = [{"a": a, "B": b, "μ": mu} for a, b in ((0.5, 7), (1.5, "2*a")) for mu in (1, 2)]
    assert points_of("µ=1,2", path) == expected
    assert points_of("μ=1,2", pd.DataFrame({"a": [0.5, 1.5], "B": [7, None]})) == expected
    with pytest.raises(simrel.InputError, match="also a column"):
        points_of("a=1", path)
