"""The public surface. A release may add to these lists, and never take from them."""

import dataclasses
import inspect

import pytest
import typer

import simrel
from simrel.cli.commands import app

SIMULATION = "measures replications precision budget method confidence seed engine jobs cluster exact"
KEYWORDS = {
    "run": SIMULATION,
    "exact": "measures",
    "check": f"vary points symbolic {SIMULATION}",
    "sweep": f"vary points against out {SIMULATION}",
    "solve": f"for_ between target minimize maximize {SIMULATION}",
    "trace": "until seed engine",
    "states": "",
    "cuts": "top at",
    "derive": "measures",
    "uncertainty": f"draws out {SIMULATION}",
}
OUTCOME = "command model parameters run warnings causes to_frame to_dict save plot"


@pytest.mark.parametrize("command", KEYWORDS)
def test_the_keywords_of_a_function_are_the_flags_of_its_command(command):
    keywords = {*KEYWORDS[command].split(), "set", "save"}
    function = getattr(simrel, {"run": "simulate", "cuts": "cut_sets"}.get(command, command))
    assert (
        set(inspect.signature(function).parameters) - {"model", "claims", "progress", "processes"} == keywords
    )
    spelt = {"measures": "measure", "for_": "for", "exact": "no-exact"}
    flags = {flag for each in typer.main.get_command(app).commands[command].params[1:] for flag in each.opts}
    assert flags == {f"--{spelt.get(keyword, keyword)}" for keyword in keywords} | {"--json"}


def test_a_misspelt_keyword_is_refused():
    with pytest.raises(TypeError, match=r"precison.*did you mean `precision`"):
        simrel.simulate("bilevel_2_of_3", precison=0.1)


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("Result", f"{OUTCOME} measures claims solution uncertainty refuted get keys values items"),
        ("Study", f"{OUTCOME} varied rows refuted"),
        ("Trace", f"{OUTCOME} until rows spans"),
        ("Verdict", "claimed found difference tolerance verdict against note"),
        (
            "Estimate",
            "estimate low high std_error exact converged note method replications exact_method exact_error "
            "curve at convergence percentiles value conflicts",
        ),
    ],
)
def test_the_attributes_of_results(kind, names):
    found = {
        *dir(getattr(simrel, kind)),
        *(field.name for field in dataclasses.fields(getattr(simrel, kind))),
    }
    assert {name for name in found if not name.startswith("_")} == set(names.split())


def test_every_public_name_loads():
    assert [getattr(simrel, name).__name__ for name in simrel.__all__] == simrel.__all__
