import os
import re
import shutil
import subprocess
import xml.etree.ElementTree as ElementTree
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.image import imread
from support import outcomes

import simrel
from simrel.model.resolve import resolve
from simrel.report.html import causes, diagram, report, words

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
UNIT = {"life": "exponential(mean=100)", "repair": "fixed(1)"}


class Document(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def system(up, names="abc", **keys):
    return resolve(
        simrel.Model(**{"components": dict.fromkeys(names, UNIT)} | keys, system={"up": up})
    ).system


def boxes(drawn):
    """The corner of each box, by name."""
    found = {}

    def walk(node, x, y):
        shift = re.fullmatch(r"translate\((.*) (.*)\)", node.get("transform", "translate(0 0)"))
        x, y = x + float(shift[1]), y + float(shift[2])
        if (title := node.find("title")) is not None:
            found[title.text] = (x, y)
        for child in node:
            walk(child, x, y)

    walk(ElementTree.fromstring(drawn), 0, 0)
    return found


def test_and_is_drawn_in_series_and_or_in_parallel():
    a, b, c = boxes(diagram.diagram(system("(a or b) and c"))).values()
    assert a[0] == b[0] < c[0] and a[1] < c[1] < b[1]


@pytest.mark.parametrize(
    ("up", "said"),
    [
        ("at_least(2, a, b, c)", "needs 2 of 3"),
        ("a + b + c > 1", "needs 2 of 3"),
        ("2*a + b + 0.5*c >= 2.5", "needs 2.5 of 3.5"),
        ("a - b >= 0 and c", "a - b >= 0"),
        ("a and b and not c", "not c"),
    ],
)
def test_thresholds_are_labelled_and_other_conditions_are_written_out(up, said):
    assert said in Document(diagram.diagram(system(up))).text


def test_a_large_plant_is_drawn_and_described_in_part():
    names = [f"u{number}" for number in range(300)]
    large = system(" and ".join(names), names)
    assert len(boxes(diagram.diagram(large))) == 23 and "277 more" in diagram.diagram(large)
    assert "100 more" in words.entries(large, outcomes.pumps())[-1][1]


def test_the_system_is_put_in_words():
    pumps = resolve(outcomes.pumps()).system
    assert words.summary(pumps) == (
        "The system has 4 units. It is up when at least 2 of the 3 units of pump are up and valve is up. "
        "While it is down, good units go on ageing."
    )
    assert dict(words.entries(pumps, outcomes.pumps()))["pump"] == (
        "3 identical units. Its life is exponential(rate=0.01), of mean 100. A repair takes 2, by fitters."
    )


@pytest.mark.parametrize("show", [report, lambda found: found._repr_html_()])
def test_names_stay_text_and_nothing_is_fetched(show):
    page = Document(show(outcomes.awkward()))
    assert "<img src=x onerror=alert(1)> [/bold] $a_{$" in page.text
    assert "script" not in page.tags and not [name for name, _ in page.attributes if name.startswith("on")]
    assert all(value.startswith("data:") for name, value in page.attributes if name in ("src", "href"))


@pytest.mark.skipif(not BROWSER, reason="no Chromium is installed, so the report is not tried in a browser")
def test_the_report_renders_in_a_browser(tmp_path):
    outcomes.result(model=outcomes.pumps(name=outcomes.AWKWARD)).save(tmp_path / "report.html")
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    command = [BROWSER, "--headless", "--no-first-run", *(f"--disable-{feature}" for feature in quiet)]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--enable-logging=stderr", "--window-size=1000,3400", f"--screenshot={tmp_path / 'page.png'}"]
    command += ["--dump-dom", (tmp_path / "report.html").as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)

    assert re.findall("<h2>(.*?)</h2>", done.stdout) == [
        "The system",
        "Measures",
        "Claims",
        "Curves",
        "What causes the down time",
        "Convergence",
        "How the numbers were found",
        "How to repeat this",
    ]
    assert "<img src=x onerror=alert(1)>" in Document(done.stdout).text
    assert "CONSOLE" not in done.stderr  # where a refused image or style would be logged

    pixels = np.rint(255 * imread(tmp_path / "page.png")[:, :, :3])
    # The bars of the causes, 75% and 25%, are the only long runs of solid blue.
    lengths = (pixels == (0x00, 0x72, 0xB2)).all(axis=2).sum(axis=1)
    long, short = (np.median(lengths[(lengths > a) & (lengths < b)]) for a, b in ((250, 400), (80, 130)))
    assert long / short == pytest.approx(3, rel=0.05)
    band = (np.abs(pixels - (191, 220, 236)) <= 2).all(
        axis=2
    )  # that blue at a quarter: the plots have loaded
    assert band.sum() > 2000


def test_the_shares_of_modes_are_shown_where_the_model_was_not_saved():
    shares = {"pump.seal": simrel.Estimate(exact=0.25), "pump.motor": simrel.Estimate(exact=0.75)}
    (chart,) = causes.charts(simrel.Result(causes=shares))
    assert [(bar.name, bar.share) for bar in chart.bars] == [("pump.motor", "75"), ("pump.seal", "25")]


def test_a_plants_report_has_the_amount_lost_and_no_raw_marks(tmp_path):
    plant = {"output": "50 * a", "demand": 50, "up": "output > 0"}
    model = simrel.Model(parameters={"idle": 1}, components={"a": UNIT}, system=plant)
    found = simrel.exact(model, "availability", save=tmp_path / "r.html")
    text = Document((tmp_path / "r.html").read_text("utf-8")).text
    assert float(re.search(r"mean shortfall is ([\d.]+)", text)[1]) == pytest.approx(50 / 101, rel=0.1)
    assert list(found.causes) == ["a"]
    found.warnings.append("see `<b>`")
    assert "see <code>&lt;b&gt;</code>" in report(found) and "`" not in Document(report(found)).text


def test_a_life_that_may_never_end_is_put_in_words():
    life = "mixture(probabilities=[0.1, 0.9], laws=[exponential(rate=1), exponential(rate=0)])"
    model = simrel.Model(components={"a": {"life": life}})
    assert "which never ends with chance 0.9." in words.entries(resolve(model).system, model)[0][1]
