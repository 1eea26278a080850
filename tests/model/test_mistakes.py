import pytest

import simrel
from simrel.files.toml import key_lines
from simrel.model.resolve import resolve

LIFE = "exponential(mean=100)"
REPAIRED = {"life": LIFE, "repair": "fixed(1)"}
STEPS = [{"from": "good", "to": {"major": 0.5, "minor": 0.5}, "after": LIFE}]
GRAPH = {"start": "good", "up": ["good"], "transitions": STEPS}


def model(a=REPAIRED, up="a >= 1 and b >= 1", b=REPAIRED, **keys):
    return simrel.Model(components={"a": a, "b": b}, system={"up": up}, **keys)


def problems_of(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(text, "utf-8")
    with pytest.raises(simrel.InputError) as caught:
        simrel.load("s.toml")
    return caught.value.problems


def test_all_mistakes_come_at_once_in_order_and_without_their_consequences(tmp_path, monkeypatch):
    text = """[parameters]
    lambda = 0.5
    mu = "2*lamda"
    [components.pump]
    cuont = 3
    life = "exponential(rate=mu)"
    repair = "exponential(0.5)"
    crew = "fiters"
    [crews.fitters]
    size = [2]
    [system]
    up = "pump and valve"
    """
    expected = [
        ("line 3, parameters.mu", "did you mean `lambda`?"),
        ("line 5, components.pump.cuont", "did you mean `count`?"),
        ("line 7, components.pump.repair", "exponential(rate=0.5) or exponential(mean=0.5)"),
        ("line 8, components.pump.crew", "did you mean `fitters`?"),
        ("line 10, crews.fitters.size", "not a list"),
        ("line 12, system.up", "`pump >= 1` for any, or `pump >= 3` for all"),
        ("line 12, system.up", "unknown name `valve`"),
    ]
    for problem, (place, mend) in zip(problems_of(text, tmp_path, monkeypatch), expected, strict=True):
        assert problem.startswith(f"s.toml, {place}: ")
        assert mend in problem


def test_slips_in_toml_itself(tmp_path, monkeypatch):
    text = "λ = 1\nmu = 0,5\nlife = fixed(1)\nname = “x”\nn = 2\nn = 3\n"
    mends = {1: "not ASCII", 2: "decimal point", 3: "put quotes", 4: "plain quotes", 6: "given twice"}
    for problem, (line, mend) in zip(problems_of(text, tmp_path, monkeypatch), mends.items(), strict=True):
        assert problem.startswith(f"s.toml, line {line}: ")
        assert mend in problem


def test_the_lines_of_keys():
    text = 'd = """\n[x]\n"""\n[a."b.c"] # [y]\n'
    text += 't = [\n {u = 1.5},\n {u = [1], v.w = "]"},\n]\n[[r]]\n[[r]]\nk = 1'
    lines = key_lines(text)
    assert [lines[("a", "b.c", "t", *path)] for path in ((), (0, "u"), (1, "v", "w"))] == [5, 6, 7]
    assert (lines["r", 1, "k"], ("x",) in lines) == (11, False)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"a": {}}, "life: this key is missing"),
        ({"a": {"life": 100}}, r"fixed\(100\)"),
        ({"a": {"life": "Exp(0.001)"}}, r'write "exponential\(rate=0.001\)" or "exponential\(mean=0.001\)"'),
        ({"measures": {"x": "2 * MTBF"}}, "write `mean_cycle_time` .* or `mean_up_time`"),
        ({"measures": {"x": "MTTR"}}, "write `mean_down_time`"),
        ({"a": {"life": LIFE, "count": 1.5}}, "whole number"),
        ({"a": {"life": LIFE, "count": True}}, "expected a number"),
        ({"a": {"life": LIFE, "start_down": 2}}, "at most 1"),
        ({"a": {"life": LIFE, "speed": -1}}, "0 or more"),
        ({"a": {"life": LIFE, "delay": 1}}, "no effect without `repair`"),
        ({"a": {"life": LIFE, "after_repair": "old"}}, "no effect without `repair`"),
        ({"a": {"life": LIFE, "standby_life": LIFE, "dormancy": 0.5}}, "not both"),
        ({"a": REPAIRED | {"replace_at": 2}}, "no effect without `replacement`"),
        ({"a": REPAIRED | {"preventive": {"duration": 1}}}, "`age` or `every`"),
        ({"a": REPAIRED | {"inspection": {"every": 0}}}, "above 0"),
        ({"a": REPAIRED | {"after_repair": {"kijima": 3, "q": 0.5}}}, "at most 2"),
        ({"a": {"life": LIFE, "repair": {"c": LIFE}, "crew": "c"}, "crews": {"c": {}}}, "its own crews"),
        ({"a": GRAPH | {"life": LIFE}}, "cannot have this key"),
        ({"a": GRAPH | {"start": "god"}}, "did you mean `good`"),
        ({"a": GRAPH | {"start_down": 1}}, "name a down state `failed`"),
        ({"a": GRAPH, "shocks": {"s": {"after": LIFE, "hits": ["a"]}}}, "name a down state `failed`"),
        ({"a": GRAPH, "standby": {"g": {"units": ["a"], "switch_success": 0.9}}}, "name a down state"),
        ({"a": GRAPH | {"transitions": [STEPS[0] | {"to": {"good": 0.5, "x": 0.4}}]}}, "add up to 0.9"),
        ({"crews": {"c": {}}}, "no possible job"),
        ({"up": "a + b"}, "a condition is needed"),
        ({"up": "x", "blocks": {"x": "a and system"}}, "this very condition"),
        ({"up": None}, "system.up: this key is missing"),
        ({"blocks": {"x": "y", "y": "x"}}, "defined by itself"),
        ({"parameters": {"a": 1}, "up": "b"}, "also a parameter"),
        ({"parameters": {"P-101": 1}}, "write `P_101`"),
        ({"standby": {"g": {"units": ["a"]}, "h": {"units": ["a", "b"]}}}, "only one"),
        ({"standby": {"g": {"units": ["a", "b"], "active": 3}}}, "the group has 2"),
        ({"b": REPAIRED | {"count": 2}, "standby": {"g": {"units": "a", "switch": "b"}}}, "a single one"),
        ({"claims": {"mttff": "1/nu"}}, "`nu` is not a parameter"),
        ({"run": {"replications": 10, "precision": 0.1}}, "not both"),
        ({"run": {"confidence": 95}}, "0.95"),
        ({"format": 2}, "reads format 1"),
        ({"mesures": {}}, "did you mean `measures`"),
    ],
)
def test_each_mistake_is_said_once(keys, message):
    with pytest.raises(simrel.InputError, match=message) as caught:
        model(**keys)
    assert len(caught.value.problems) == 1


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ({"relieves": "y"}, {"relieves": "x"}, "circle"),
        ({"start_at": 1, "stop_below": 2}, {}, "above `start_at`"),
        ({"vacation_policy": "multiple"}, {}, "no effect without `vacation`"),
        ({"vacation_policy": "multiple", "vacation": 0}, {}, "without end"),
    ],
)
def test_mistakes_in_crews(x, y, message):
    with pytest.raises(simrel.InputError, match=message):
        model(REPAIRED | {"crew": ["x", "y"]}, crews={"x": x, "y": y})


def test_a_class_refuses_as_a_file_does():
    with pytest.raises(simrel.InputError, match="Component, cuont: unknown key; did you mean `count`"):
        simrel.Component(cuont=2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"up": "a"}, "components.b: nothing uses"),
        ({"a": {"life": "exponential(rate=100)", "repair": "fixed(1)"}}, "longer than the mean life"),
        ({"up": "a or b", "standby": {"g": {"units": ["a", "b"]}}}, "not the group `g`"),
        ({"up": "a + b >= 3"}, "down even with every unit as new"),
        ({"parameters": {"x": 1}}, "nothing uses this parameter"),
        ({"a": REPAIRED | {"dormancy": 0.5}}, "no standby group"),
        ({"a": REPAIRED | {"priority": 1}}, "waits for no crew"),
        ({"a": REPAIRED | {"crew": "c"}, "crews": {"c": {"start_at": 2}}}, "never starts"),
        ({"a": REPAIRED | {"crew": "c"}, "crews": {"c": {"preempt": "resume"}}}, "same `priority`"),
        ({"spares": {"s": {"stock": 1}}}, "no component takes"),
        ({"a": GRAPH | {"transitions": [*STEPS, {"from": "mayor", "to": "good", "after": LIFE}]}}, "`mayor`"),
    ],
)
def test_likely_slips_draw_a_warning(keys, message):
    warnings = resolve(model(**keys)).warnings
    assert warnings
    assert all(message in warning for warning in warnings)


PLANT = {"output": "10 * 'P-101A'", "demand": 10, "up": "output > 0"}


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"measures": {"m": "unreliability(1000)"}}, "write `1 - reliability(t)`"),
        ({"measures": {"m": "unrelability"}}, "write `1 - reliability(t)`"),
        ({"measures": {"m": "relability(5)"}}, "did you mean `reliability`"),
        ({"measures": {"m": "lost_production"}}, "`1 - production_availability`, `average(shortfall)`"),
        ({"measures": {"m": "deferred"}}, "`production_availability`, `average(shortfall)`, `loss_share("),
        ({"system": {"output": "10 * P_101A", "demand": 10}}, 'up = "output > 0"'),
        ({"system": PLANT | {"output": "P-101A + P-101B"}}, "single quotes, as in `'P-101B'`"),
        ({"system": PLANT | {"output": "10 * K-201"}}, "single quotes, as in `'K-201'`"),
        ({"parameters": {"Y": LIFE, "m": "E[Y]"}}, "`mean(Y)`"),
        ({"parameters": {"Y": LIFE}, "claims": {"mttff": "E[Y]"}}, "`mean(Y)`"),
    ],
)
def test_advice_leads_to_what_was_meant(keys, advice):
    components = {tag.replace("-", "_"): REPAIRED | {"tag": tag} for tag in ("P-101A", "K-201")}
    with pytest.raises(simrel.InputError) as caught:
        simrel.Model(**{"components": components, "system": PLANT} | keys)
    assert advice in str(caught.value)
