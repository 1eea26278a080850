"""Fault trees in the Galileo and Open-PSA formats."""

import math
import random
import re
from math import exp

import pytest
from support.estimates import meets
from support.random_trees import STATIC, failing_sets, galileo, open_psa, static_tree
from typer.testing import CliRunner

import simrel
from simrel.cli.commands import app


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name=None):
    name = name or ("tree.xml" if text.startswith("<") else "tree.dft")
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)
    return name


def value(text, measure, **options):
    return simrel.exact(saved(text), [measure], **options)[measure].exact


def psa(top, *definitions):
    head = f'<opsa-mef>\n<define-fault-tree name="t">\n<define-gate name="top">{top}</define-gate>\n'
    return f"{head}{''.join(definitions)}</define-fault-tree></opsa-mef>"


def numbers(*values):
    return "".join("<system-mission-time/>" if own == "t" else f'<float value="{own}"/>' for own in values)


def event(name, law):
    return f'<define-basic-event name="{name}">{law}</define-basic-event>'


A, B, C = (f'<basic-event name="{name}"/>' for name in "abc")


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize(("write", "kinds"), [(galileo, ["and", "or", "atleast"]), (open_psa, list(STATIC))])
def test_a_static_tree_against_an_enumeration(write, kinds, seed):
    events, gates = static_tree(seed, kinds)
    sets, file = list(failing_sets(events, gates)), saved(write(events, gates))
    down = {name: -math.expm1(-0.7 * rate) for name, rate in events.items()}
    chance = sum(math.prod(q if name in own else 1 - q for name, q in down.items()) for own in sets)
    assert simrel.exact(file, ["unavailability(0.7)"])["unavailability(0.7)"].exact == pytest.approx(
        chance, rel=1e-10
    )
    minimal = [own for own in sets if not any(other < own for other in sets)]
    found = simrel.cut_sets(file, top=1000, at=0.7)
    assert {frozenset(own["components"]) for own in found.cut_sets} == set(minimal)
    assert found.count == len(minimal)
    assert found.orders == {str(n): sum(len(own) == n for own in minimal) for n in set(map(len, minimal))}
    ranked = sorted((math.prod(down[name] for name in own) for own in minimal), reverse=True)
    assert [own["probability"] for own in found.cut_sets] == pytest.approx(ranked, rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_first_failure_of_a_static_tree_against_its_chain(seed):
    """Under a negation the system can come up again, and its reliability is not its availability."""
    events, gates = static_tree(seed, list(STATIC) if seed % 2 else ["and", "or", "atleast"])
    down, means = set(failing_sets(events, gates)), {}

    def mean(failed):
        if failed not in means:
            rates = {name: rate for name, rate in events.items() if name not in failed}
            later = (
                sum(rate * mean(failed | {name}) for name, rate in rates.items()) if failed not in down else 0
            )
            means[failed] = (
                0.0 if failed in down else (1 + later) / sum(rates.values()) if rates else math.inf
            )
        return means[failed]

    assert value(open_psa(events, gates), "mttff") == pytest.approx(mean(frozenset()), rel=1e-7)


AB = "A lambda=1; B lambda=2;"
DYNAMIC = {
    "a warm spare": ("T wsp A B; A lambda=1; B lambda=2 dorm=0.5;", "mttff", 1 / 2 + 1 / 4 + 1 / 2),
    "a cold spare": (f"T csp A B; {AB}", "mttff", 1.5),
    "a hot spare": (f"T hsp A B; {AB}", "mttff", 1 + 1 / 2 - 1 / 3),
    # The first gate to need S gets it. The next failure of any kind fails a gate.
    "a shared spare": (f"T or G H; G csp A S; H csp B S; {AB} S lambda=4;", "mttff", 1 / 3 + 1 / 18 + 2 / 15),
    "a spare module": (f"T csp C M; M and A B; {AB} C lambda=4;", "mttff", 1 / 4 + 7 / 6),
    "nested spares": (f"T csp C M; M csp A B; {AB} C lambda=4;", "mttff", 1.75),
    "priority and": (f"T pand A B; {AB}", "unavailability", 1 / 3),
    "priority or": (f"T por B A C; {AB} C lambda=4;", "unavailability", 2 / 7),
    "a tie": (f"T pand G H; G or A C; H or B C; {AB} C lambda=4;", "unavailability", 5 / 7),
    "a strict tie": (f"T pand< G H; G or A C; H or B C; {AB} C lambda=4;", "unavailability", 1 / 7),
    "a trigger fails first": (f"T pand A B; F fdep B A; {AB}", "unavailability", 1 / 3),
    "a dependency": (f"T and A B F; F fdep A B; {AB}", "mttff", 1.0),
    "a gate depends": (f"T and A B; F fdep C T; {AB} C lambda=4;", "mttff", 1 / 5 + 1 / 6 - 1 / 7),
    "a circle of dependencies": (f"T and A B; F fdep A B; G fdep B A; {AB}", "mttff", 1 / 3),
    "one chance for all": (
        "T and B C; F pdep=0.3 A B C; A lambda=1; B lambda=0; C lambda=0;",
        "unavailability",
        0.3,
    ),
    "a sequence": (f"T and A B; S seq A B; {AB}", "mttff", 1.5),
    "a sequence of gates": (f"T and A B; S seq C T; {AB} C lambda=0;", "1 - reliability(9)", 0.0),
    "a sequence of chances": ("T or B; S seq A B; A prob=0.2; B prob=0.5;", "unavailability(1)", 0.1),
    "mutual exclusion": (f"T or A; M mutex A B; {AB}", "unavailability", 1 / 3),
    "repair": ("T and A B; A lambda=1 repair=3; B lambda=4 res=0.5 repair=2;", "unavailability", 1 / 8),
    # Both are down an eighth of the time, and A has been so for longer with the chance 2 / (3 + 2).
    "priority and repair": (
        "T pand A B; A lambda=1 repair=3; B lambda=2 repair=2;",
        "unavailability",
        1 / 20,
    ),
    "phases": ("T or A; A lambda=2 phases=3;", "mttff", 1.5),
    "an inspection": ("T or A; I 1insp3 A; A lambda=1 phases=2 interval=1;", "mttff", 5.0),
    "a periodic inspection": (
        f"T and A B; I insp2 T; {AB}",
        "unavailability(3)",
        (1 - exp(-1)) * (1 - exp(-2)),
    ),
    "a Weibull law": ("T or A; A rate=0.5 shape=3;", "reliability(4)", exp(-8)),
    "a parameter": ("param x; T or A; A lambda=x;", "mttff", 1.0),
}


@pytest.mark.parametrize(("text", "measure", "expected"), DYNAMIC.values(), ids=DYNAMIC)
def test_a_dynamic_gate(text, measure, expected):
    assert value(f"toplevel T; {text}", measure) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_a_dynamic_tree_is_simulated(engine):
    """The false-alarm rate is 7e-6."""
    text, _, expected = DYNAMIC["a shared spare"]
    found = simrel.simulate(saved(f"toplevel T; {text}"), ["mttff"], replications=2000, seed=1, engine=engine)
    assert abs(found["mttff"].estimate - expected) < 4.5 * found["mttff"].std_error


@pytest.mark.parametrize(
    ("law", "time", "expected"),
    [
        (f"<exponential>{numbers(0.1, 't')}</exponential>", 3, 1 - exp(-0.3)),
        (f"<exponential>{numbers(0.1, 5)}</exponential>", 3, 1 - exp(-0.5)),
        (f"<exponential>{numbers(0.1)}<mul>{numbers(4, 't')}</mul></exponential>", 3, 1 - exp(-1.2)),
        (f"<GLM>{numbers(0, 1, 3, 't')}</GLM>", 0.5, (1 - exp(-2)) / 4),
        (f"<GLM>{numbers(0.5, 1, 3, 't')}</GLM>", 0.5, (1 + exp(-2)) / 4),
        (f"<GLM>{numbers(0.5, 1, 3, 0.5)}</GLM>", 9, (1 + exp(-2)) / 4),
        (f"<Weibull>{numbers(2, 3, 1, 't')}</Weibull>", 4, 1 - exp(-(1.5**3))),
        (f"<Weibull>{numbers(2, 3, 1, 4)}</Weibull>", 0, 1 - exp(-(1.5**3))),
        (f"<periodic-test>{numbers(0.1, 10, 4, 't')}</periodic-test>", 3, 1 - exp(-0.3)),
        (f"<periodic-test>{numbers(0.1, 10, 4, 't')}</periodic-test>", 26, 1 - exp(-0.2)),
        (f"<div><sub>{numbers(1, -2)}</sub><pow>{numbers(2, 3)}</pow></div>", 1, 3 / 8),
        (f"<lognormal-deviate>{numbers(0.01, 3, 0.95)}</lognormal-deviate>", 1, 0.01),
        (f"<beta-deviate>{numbers(1, 3)}</beta-deviate>", 1, 0.25),
        (f"<gamma-deviate>{numbers(2, 0.01)}</gamma-deviate>", 1, 0.02),
        (f"<uniform-deviate>{numbers(0.1, 0.3)}</uniform-deviate>", 1, 0.2),
        (f"<normal-deviate>{numbers(0.3, 0.01)}</normal-deviate>", 1, 0.3),
    ],
)
def test_the_law_of_a_basic_event(law, time, expected):
    tree = psa(f"<or>{A}{B}</or>", event("a", law), event("b", numbers(0)))
    assert value(tree, f"unavailability({time})") == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("top", "expected"),
    [
        (f"<not>{A}</not>", 0.9),
        (f"<imply>{A}{B}</imply>", 1 - 0.1 * 0.8),
        (f"<iff>{A}{B}</iff>", 0.02 + 0.72),
        (f'<cardinality min="1" max="1">{A}{B}</cardinality>', 0.08 + 0.18),
        (f'<and>{A}<constant value="true"/></and>', 0.1),
        (f'<or>{A}<and>{B}<house-event name="h"/></and></or>', 0.28),
    ],
)
def test_a_formula(top, expected):
    house = '<define-house-event name="h"><constant value="false"/></define-house-event>'
    tree = psa(top, event("a", numbers(0.1)), event("b", numbers(0.2)), house)
    assert value(tree, "unavailability(1)", set={"h": 1}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("law", "total"),
    [
        (numbers(0.1), 0.1),
        (f"<exponential>{numbers(0.2, 't')}</exponential>", 1 - exp(-0.2)),
        (f"<GLM>{numbers(0, 1, 3, 't')}</GLM>", (1 - exp(-4)) / 4),
    ],
)
@pytest.mark.parametrize(
    ("model", "factors", "shares"),
    [
        ("beta-factor", [0.2], (0.8, 0, 0.2)),
        ("MGL", [0.2, 0.3], (0.8, 0.2 * 0.7 / 2, 0.06)),
        ("alpha-factor", [0.7, 0.2, 0.1], (0.7 / 1.4, 0.2 / 1.4, 0.3 / 1.4)),
        ("phi-factor", [0.7, 0.2, 0.1], (0.7, 0.2, 0.1)),
    ],
)
def test_a_common_cause_group(model, factors, shares, law, total):
    listed = "".join(f"<factor>{numbers(own)}</factor>" for own in factors)
    group = f"<members>{A}{B}{C}</members><distribution>{law}</distribution><factors>{listed}</factors>"
    tree = psa(
        f"<or>{A}{B}{C}</or>", f'<define-CCF-group name="g" model="{model}">{group}</define-CCF-group>'
    )
    one, two, three = (1 - share * total for share in shares)
    assert value(tree, "unavailability(1)") == pytest.approx(1 - one**3 * two**3 * three, rel=1e-7)


def test_files_are_joined_and_private_names_kept_apart():
    inner = f'<define-gate name="g">{A}</define-gate>{event("a", numbers(0.5))}'
    inner = f'<define-component name="c" role="private">{inner}</define-component>'
    saved(psa(f'<and>{A}<gate name="t.c.g"/></and>', inner))
    saved(f"<opsa-mef><model-data>{event('a', numbers(0.1))}</model-data></opsa-mef>", "data.xml")
    with pytest.raises(simrel.InputError, match=r"tree.xml, line 3.* a is not defined"):
        simrel.load("tree.xml")
    assert CliRunner().invoke(app, ["convert", "tree.xml", "data.xml", "--save", "all.toml"]).exit_code == 0
    assert simrel.exact("all.toml")["unavailability(mission_time)"].exact == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("toplevel T;\nT maybe A;", "line 2: T: the gate `maybe` is not supported"),
        ("toplevel T;\nT or A;\nA lambda=1 cov=0.5;", "line 3: A: `cov` other than 1"),
        ("toplevel T;\nT or A;\nA lambda=1 colour=2;", "line 3: A: the attribute `colour`"),
        ("toplevel T;\nT or A;\nA lambda=-1;", "line 3: A: `lambda` is `-1`"),
        ("toplevel T;\nT or G;\nG or T;", "its own input"),
        ("toplevel T;\nT 2of3 A B;", "line 2: T: `2of3` does not fit"),
        ("toplevel T;\nT or A", "line 2: this does not end"),
        (psa(A, '<define-event-tree name="e"/>'), "line 4: <define-event-tree> is not supported"),
        (psa(A, event("a", "<histogram/>")), "line 4: <histogram>"),
        (psa(A, event("a", numbers(2))), "line 4, components.a.failed_chance"),
        (psa(A, event("a", f"<mul>{numbers(1e-6, 't')}</mul>")), "line 4: <system-mission-time>"),
        (psa("<not>" * 200 + A + "</not>" * 200), "nest more than 100"),
        (
            '<!DOCTYPE x [<!ENTITY e "0.1">]>' + psa(A, event("a", numbers("&e;"))),
            "entity `e` is not expanded",
        ),
    ],
    ids=lambda text: text[-30:],
)
def test_what_is_not_supported_is_refused_by_name_and_line(text, message):
    with pytest.raises(simrel.InputError, match=re.escape(message)):
        simrel.load(saved(text))


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_file_gives_a_model_or_a_message_that_names_it(seed):
    rng, refused = random.Random(seed), 0
    for _ in range(150):
        if seed % 2:
            text = open_psa(*static_tree(rng.random(), list(STATIC)))
        else:
            text = "toplevel T; " + rng.choice(list(DYNAMIC.values()))[0]
        words = re.findall(r"[\w.]+|.|\n", text)
        for _ in range(rng.randint(1, 2)):
            words[rng.randrange(len(words))] = rng.choice([*rng.sample(words, 3), "", "0", "1e999", "é"])
        try:
            simrel.load(saved("".join(words), "tree.xml" if seed % 2 else "tree.dft"))
        except simrel.InputError as error:
            refused += 1
            assert str(error).startswith("tree.")
    assert 0 < refused < 150


POWERED = "toplevel t; t {} a b; d fdep bus a b; a lambda=1; b lambda=1 dorm=0; bus lambda=0.5;"


def test_a_trigger_of_spares_is_a_cut_set_and_has_its_importance(tmp_path):
    """The cold pair lasts until time 1 with the chance 2/e."""
    path = saved(POWERED.format("csp"))
    assert ["bus"] in [own["components"] for own in simrel.cut_sets(path, at=1).cut_sets]
    found = simrel.exact(path, "birnbaum(*, 1)", save=tmp_path / "r.html")
    assert list(found) == ["birnbaum(a, 1)", "birnbaum(b, 1)", "birnbaum(bus, 1)"]
    assert "age or fail with `a`, `bus`" in " ".join(found.warnings)
    assert "criticality(NAME, 1)" in (tmp_path / "r.html").read_text("utf-8")
    assert value(POWERED.format("csp"), "reliability(1)") == pytest.approx(2 * math.exp(-1.5))


def test_what_up_does_not_read_is_named():
    path = saved(POWERED.format("pand"))
    assert "age or fail with `bus`" in " ".join(simrel.cut_sets(path, at=1).notes)
    said = " ".join(simrel.exact(path, "criticality(bus, 1)").warnings)
    assert "importance reads only `up`" in said


def test_importance_in_the_long_run_without_repair_draws_a_warning():
    path = saved("toplevel t; t and a b; a lambda=1; b lambda=1;")
    assert "give a time" in " ".join(simrel.exact(path, "birnbaum(a)").warnings)
    assert not simrel.exact(path, "birnbaum(a, 2)").warnings


def test_a_tree_with_one_chance_at_the_start_is_simulated():
    path = saved("toplevel t; t and a b; a lambda=1; b prob=0.5;")
    meets(simrel.load(path), {"unavailability(1)": -0.5 * math.expm1(-1)})
