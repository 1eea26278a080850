"""Whatever is typed or saved, the answer is a model or an InputError with short, one-line problems.

The inputs are drawn from fixed seeds. SIMREL_FUZZ=100 tries a hundred times as many.
"""

import copy
import io
import os
import random
import tomllib

import openpyxl

import simrel
from simrel.files.scenario import bundled, from_data, to_data
from simrel.files.text import decode
from simrel.model.resolve import resolve

ROUNDS = int(os.environ.get("SIMREL_FUZZ", "1"))
NAMES = "a pump bank m fitters seals storm p X blk cost curve system availability mttff age t inf pi true 泵"
ATOMS = [
    *NAMES.split(),
    "0",
    "1",
    "2",
    "0.5",
    "1e308",
    "1e-320",
    "-1",
    "pump.failed",
    "m.worn",
    "bank.standby",
]
CALLS = (
    "exp log sqrt min max abs floor factorial at_least down busy away stock mean sd cdf laplace probability "
    "average frequency count failure_share downtime_share transform availability reliability failures "
    "mean_availability fixed curve"
)
LAWS = {
    "exponential": ["rate"],
    "weibull": ["shape", "scale", "shift"],
    "gamma": ["shape", "mean"],
    "uniform": ["low", "high"],
    "hazard": ["rate"],
    "empirical": ["values"],
    "hyperexponential": ["probabilities", "rates"],
}
SIGNS = ["+", "-", "*", "/", "^", "**", ">=", "<", "==", "and", "or", "≥", ",", ":"]
JUNK = [*"()[]{},.:=\"'\\#\n\t±²\0%", "not", "\ud800", "e", "_", "１"]
VALUES = [
    0,
    -1,
    2,
    1.5,
    10**30,
    10**400,
    1e308,
    float("nan"),
    float("inf"),
    True,
    "",
    [],
    {},
    [[]],
    [{}],
    [1],
]
VALUES += [
    {"a": 1},
    {"": {}},
    {1: 2},
    ["a", "a"],
    "old",
    "resume",
    b"x",
    object(),
    None,
    {"crew": 1, "duration": 1},
]
PLANT = {
    "parameters": {"p": 0.5, "X": "weibull(shape=2, scale=10)"},
    "components": {
        "a": {"life": "X", "repair": "fixed(1)", "after_repair": {"kijima": 1, "q": "p"}, "spare": "seals"},
        "pump": {
            "count": 3,
            "life": "X",
            "repair": {"fitters": "X"},
            "inspection": {"every": 5},
            "preventive": {"age": 4, "duration": 1},
            "replace_at": 2,
            "replacement": 3,
        },
        "m": {
            "start": "good",
            "up": ["good", "worn"],
            "transitions": [
                {"from": "good", "to": {"worn": "p", "failed": "1 - p"}, "after": "X"},
                {"from": "failed", "to": "good", "after": "X", "crew": "fitters"},
            ],
        },
    },
    "crews": {"fitters": {"size": 2, "vacation": "X", "speed": "a"}},
    "standby": {"bank": {"units": ["pump"], "switch": "a", "switch_success": 0.9}},
    "spares": {"seals": {"stock": 2, "lead_time": 5}},
    "shocks": {"storm": {"after": "X", "hits": ["a", "m"]}},
    "blocks": {"blk": "a and m"},
    "system": {"up": "bank and blk"},
    "measures": {"cost": "3*availability", "curve": "reliability(0:2:1)"},
    "claims": {"availability": "p ± 0.1"},
    "run": {"seed": 1, "measures": ["cost"]},
}


def expression(rng, depth=3):
    roll = rng.random()
    if depth == 0 or roll < 0.25:
        return rng.choice(ATOMS)
    inner = [expression(rng, depth - 1) for _ in range(3)]
    if roll < 0.5:
        return f"({inner[0]} {rng.choice(SIGNS)} {inner[1]})"
    if roll < 0.8:
        return f"{rng.choice(CALLS.split())}({', '.join(inner[: rng.choice([1, 1, 1, 2, 2, 0, 3])])})"
    if roll < 0.88:
        law = rng.choice(list(LAWS))
        return f"{law}({', '.join(f'{key}={value}' for key, value in zip(LAWS[law], inner, strict=False))})"
    if roll < 0.96:
        return rng.choice(["not {}", "-{}", "[{}, {}]", "(0:2:1)", "({}:{}:{})"]).format(*inner)
    at = rng.randrange(len(inner[0]) + 1)
    return inner[0][:at] + rng.choice(JUNK) + inner[0][at + rng.randrange(2) :]


def accepted(work, *args):
    try:
        work(*args)
    except simrel.InputError as error:
        assert error.problems
        assert all(0 < len(problem) < 1000 and "\n" not in problem for problem in error.problems), args
        return False
    except BaseException as error:
        error.add_note(f"input: {args!r:.3000}")
        raise
    return True


def use(model):
    resolved = resolve(model)
    assert all(isinstance(warning, str) for warning in resolved.warnings)
    resolved.measures(), resolved.claims(), model._repr_html_()
    assert from_data(to_data(model)) == model


def test_any_expression():
    rng, resolved, good = random.Random(1), resolve(from_data(PLANT)), 0
    for _ in range(1500 * ROUNDS):
        text = expression(rng)
        good += accepted(resolved.value, text) + accepted(resolved.measures, [text])
        good += accepted(resolved.measures, [f"average({text})"])
    assert good > 300 * ROUNDS


def places(value):
    for key, item in list(value.items() if isinstance(value, dict) else enumerate(value)):
        yield value, key
        if isinstance(item, dict | list):
            yield from places(item)


def test_any_data():
    rng, good = random.Random(2), 0
    models = [PLANT] * 10 + [tomllib.loads(path.read_text("utf-8")) for path in bundled().values()]
    keys = sorted({key for model in models for _, key in places(model) if isinstance(key, str)})
    for _ in range(500 * ROUNDS):
        data = copy.deepcopy(rng.choice(models))
        for _ in range(rng.choice([1, 1, 2, 4])):
            spots = list(places(data))
            (holder, key), (other, other_key) = rng.choice(spots), rng.choice(spots)
            value = rng.choice([rng.choice(VALUES), expression(rng, 2), other[other_key]])
            if isinstance(holder, dict) and rng.random() < 0.4:
                moved = holder.pop(key) if rng.random() < 0.6 else value
                holder[rng.choice([*keys, f"{key}s", expression(rng, 1), 7])] = copy.deepcopy(moved)
            else:
                holder[key] = copy.deepcopy(value)
        good += accepted(lambda data: use(from_data(data)), data)
    assert good > 20 * ROUNDS


def damaged(rng, content):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at, source = rng.randrange(len(content) + 1), rng.randrange(len(content) + 1)
        junk = rng.choice(JUNK).encode(errors="replace")
        content[at : at + rng.randrange(4)] = rng.choice([b"", rng.randbytes(1), junk, content[source:][:30]])
    return bytes(content)


def test_any_scenario_file(tmp_path):
    rng, path, good = random.Random(3), tmp_path / "fuzz.toml", 0
    contents = [path.read_bytes() for path in bundled().values()]
    for _ in range(250 * ROUNDS):
        path.write_bytes(content := damaged(rng, rng.choice(contents)))
        good += accepted(lambda _: use(simrel.load(path)), content)
    assert good > 20 * ROUNDS


def test_any_bytes():
    rng, good = random.Random(5), 0
    for _ in range(200 * ROUNDS):
        content = bytes(rng.choice([*b"aZ ,\n", *[rng.randrange(256)] * 8]) for _ in range(rng.randrange(12)))
        good += accepted(decode, content, "t.csv")
    assert good > 100 * ROUNDS


def test_any_table(tmp_path):
    rng, path, good = random.Random(4), tmp_path / "fuzz.csv", 0
    rows = [
        ["name", "count", "MTBF (h)", "mttr", "life"],
        ["a", 2, 1000.5, 8, ""],
        ["b", 1, "", 3, "fixed(9)"],
    ]
    book, workbook = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(workbook)
    texts = ["\n".join(delimiter.join(map(str, row)) for row in rows) for delimiter in ",;\t"]
    contents = [text.encode(encoding) for text in texts for encoding in ("utf-8", "utf-8", "utf-16")]
    uses = [{"component_table": str(path), "system": {"up": "a >= 1"}}]
    uses += [{"components": {"a": {"life": f"empirical(file='{path}'{end}"}}} for end in (")", ", column=2)")]
    for _ in range(150 * ROUNDS):
        path.write_bytes(content := damaged(rng, rng.choice([*contents, workbook.getvalue()])))
        good += sum(accepted(lambda data, _: use(from_data(data)), data, content) for data in uses)
    assert good > 20 * ROUNDS
