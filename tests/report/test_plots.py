import itertools
import math
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.figure import Figure
from support import outcomes

import simrel
from simrel.report.result import Estimate, Result, Solution, Study
from simrel.report.rows import study_row


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_curve_has_its_band_its_exact_values_and_labelled_axes():
    found = outcomes.result()
    figure = found.plot("reliability(0:20:1)")
    (axes,) = figure.axes
    assert isinstance(figure, Figure)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("time t (h)", "reliability(t)")
    estimate, exact = axes.lines
    np.testing.assert_allclose(exact.get_xydata(), [(t, math.exp(-t / 9)) for t in range(21)])
    np.testing.assert_allclose(estimate.get_ydata(), np.array(exact.get_ydata()) + 0.01 / 3)
    assert estimate.get_linestyle() != exact.get_linestyle()
    band = axes.collections[0].get_paths()[0].vertices
    assert set(band[band[:, 0] == 5, 1]) == {found["reliability(5)"].low, found["reliability(5)"].high}
    assert legend_of(figure) == ["estimate", "95% interval", "exact"]


def test_single_measures_carry_their_units():
    labels = [axes.get_xlabel() for axes in outcomes.result().plot().axes]
    assert labels == ["time t (h)", "availability", "mttff (h)", "failure_frequency (1/h)"]


def test_an_unknown_measure_is_refused():
    with pytest.raises(simrel.InputError, match="there are: availability"):
        outcomes.result().plot("mtbf")


def test_one_parameter_gives_a_line_with_a_band_in_order_of_value():
    (axes,) = outcomes.study({"a": [100, 1, 10, 1000]}, lambda a: a / 2).plot().axes
    assert axes.lines[1].get_xydata().tolist() == [[1, 0.5], [10, 5], [100, 50], [1000, 500]]
    assert isinstance(axes.collections[0], PolyCollection) and axes.get_xscale() == "log"


def test_two_parameters_give_lines_that_differ_in_grey():
    figure = outcomes.study({"s": [1, 2, 3], "a": [1, 2, 3, 4]}, lambda s, a: s * a).plot()
    lines = figure.axes[0].lines[::2]
    assert figure.axes[0].get_xlabel() == "a" and legend_of(figure)[:3] == ["s = 1", "s = 2", "s = 3"]
    assert len({line.get_marker() for line in lines}) == len({line.get_linestyle() for line in lines}) == 3


def test_many_values_of_two_parameters_give_a_heat_map_with_gaps_at_invalid_points():
    found = outcomes.study({"r": range(10), "s": range(12)}, lambda r, s: 100.0 * r + s)
    found.rows[14] = study_row({"r": 1, "s": 2}, "mttff", Estimate(note="invalid"))
    axes, bar = found.plot().axes
    cells = axes.images[0].get_array()
    assert (axes.get_xlabel(), axes.get_ylabel(), bar.get_ylabel()) == ("s", "r", "mttff (h)")
    assert cells[7, 11] == 711 and cells.mask.sum() == 1 and cells.mask[1, 2]


def test_distributions_are_named_on_the_axis_and_not_joined():
    (axes,) = outcomes.study({"X": ["fixed(3)", "fixed(1)"]}).plot().axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["fixed(3)", "fixed(1)"]
    assert axes.lines[0].get_linestyle() == "None"


def test_points_off_a_grid_are_scattered_and_many_parameters_get_a_panel_each():
    points = [{"a": n, "b": n * n % 31 + n / 100} for n in range(20)]
    rows = [study_row(point, "mttff", outcomes.near(1.0 + point["a"])) for point in points]
    assert isinstance(Study(varied=["a", "b"], rows=rows).plot().axes[0].collections[0], PathCollection)
    figure = outcomes.study({"a": range(4), "b": range(3), "c": range(3)}).plot()
    assert [axes.get_xlabel() for axes in figure.axes] == ["a", "b", "c"]


def test_a_timeline_has_a_lane_for_the_system_each_unit_and_each_repairman():
    (axes,) = outcomes.trace().plot().axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["system", "valve", "fitters"]
    outage = axes.collections[-1].get_paths()[0].get_extents()
    assert (outage.x0, outage.x1, outage.y0 + outage.y1) == (3, 5, 0)


def test_a_search_shows_its_target_and_solution():
    trials = ((2.0, 0.95, None, None), (1.0, 0.8, None, None))
    solution = Solution("mu", 1.5, measure="availability", target=0.9, trials=trials)
    assert legend_of(Result(command="solve", solution=solution).plot()) == ["exact", "target", "solution"]


@pytest.mark.parametrize(
    "empty", [Result(), Study(), Study(varied=["a"], rows=[{"a": 1, "note": "invalid"}])]
)
def test_an_outcome_with_no_numbers_says_so(empty):
    assert empty.plot().axes[0].texts[0].get_text() in ("nothing was measured", "no point has a value")


def test_pictures_are_of_their_form_and_names_stay_text(tmp_path):
    outcomes.awkward().save(*(tmp_path / f"a.{form}" for form in ("png", "pdf", "svg")))
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert b"/Type3" not in (tmp_path / "a.pdf").read_bytes()
    drawing = ElementTree.parse(tmp_path / "a.svg").getroot()
    words = " ".join("".join(drawing.itertext()).split())
    assert "<img src=x onerror=alert(1)>" in words and "$a_{$" in words and "泵" in words


def test_panels_whose_lines_mean_different_things_have_their_own_legends():
    found = outcomes.study({"r": [1, 2, 3], "s": [4, 5]})
    for row, t in itertools.product(list(found.rows), (0.0, 1.0)):
        found.rows.append(row | {"measure": f"reliability({t})", "curve": "reliability(0:1:1)", "at": t})
    figure = found.plot()
    assert [axes.get_legend().get_texts()[0].get_text() for axes in figure.axes] == ["s = 4", "r = 1, s = 4"]
    assert legend_of(figure) == ["95% interval", "exact"]


def test_a_range_in_years_is_drawn_in_years():
    unit = {"life": "exponential(mean=2 y)"}
    found = simrel.exact(simrel.Model(time_unit="h", components={"a": unit}), "reliability(0 : 3 y : 1 y)")
    (axes,) = found.plot().axes
    assert axes.get_xlabel() == "time t (y)" and list(axes.lines[0].get_xdata()) == [0, 1, 2, 3]
