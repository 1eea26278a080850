"""Random arithmetic on counts and a variable. One engine reads it, and the other lowers it to nodes."""

import random

import numpy as np
import pytest

import simrel
from simrel.engines.compiled import layout
from simrel.engines.interface import Batch, prepare
from simrel.engines.plan import Plan, Probe
from simrel.model.expressions.arithmetic import leaves
from simrel.model.resolve import resolve

# Each form and what it takes: `n` is a number and `c` a condition.
NUMBERS = (
    *("({n} + {n})", "({n} - {n})", "({n} * {n})", "({n} / 4)", "min({n}, {n})", "max({n}, {n}, {n})"),
    *(
        "if({c}, {n}, {n})",
        "if({c}, 3, 1)",
        "if({c}, 0.5, 1)",
        "({c} * {c})",
        "max({c}, {c})",
        "min({c}, {c})",
    ),
    *("(0.5^abs({n}))", "mod({n}, 3)", "floor({n})", "(1 - {c})"),
)
CONDITIONS = (
    *("({n} == {n})", "({n} != {n})", "({n} == 2)", "({n} < {n})", "({n} >= {n})"),
    *("({c} and {c})", "({c} or {c})", "(not {c})"),
)


class Author:
    """Fills in a form's places, ever more simply."""

    def __init__(self, chance, numbers, depth):
        self.chance, self.numbers, self.depth = chance, numbers, depth

    def __getitem__(self, place):
        if self.depth == 0 or self.chance.random() < 0.2:
            number = self.chance.choice([*self.numbers, "2"])
            return number if place == "n" else f"({number} >= {self.chance.choice([1, 2])})"
        form = self.chance.choice(NUMBERS if place == "n" else CONDITIONS)
        return form.format_map(Author(self.chance, self.numbers, self.depth - 1))


def plan_of(seed):
    unit = {"life": "exponential(mean=2)", "repair": "exponential(mean=1)"}
    model = simrel.Model(
        components={"a": unit | {"count": 4}, "b": unit, "c": unit},
        variables={"x": 0},
        # More values than a formula keeps results for, and not all whole.
        rules={"step": {"after": "exponential(mean=0.5)", "do": ["x = mod(x + 3.5, 20)"]}},
        system={"up": "a >= 2"},
    )
    chance, resolved = random.Random(seed), resolve(model)
    choices = (["x"], ["a"], ["b", "c"], ["a", "down(a)", "b", "x", "system"])
    texts = [Author(chance, chance.choice(choices), 3)["n"] for _ in range(chance.choice([3, 40]))]
    measures = resolved.measures([f"average({text} + 0 * b)" for text in dict.fromkeys(texts)])
    subjects = dict.fromkeys(own.subject for measure in measures for own in leaves(measure.formula))
    return Plan(resolved.system, tuple(Probe("integral", subject) for subject in subjects))


@pytest.mark.parametrize("seed", range(20))
def test_both_engines_integrate_the_same_values(seed):
    plan, batch = plan_of(seed), Batch(seed, 0, 2, marks=(5.0, 30.0))
    read, lowered = (prepare(plan, name).replicate(batch).values for name in ("simpy", "compiled"))
    np.testing.assert_allclose(lowered, read, rtol=1e-9, atol=1e-9)


def test_they_need_every_kind_of_node():
    images = [prepare(plan_of(seed)).image for seed in range(20)]
    kinds = {kind for image in images for kind in image.view(image.start, "nodes")["kind"].tolist()}
    assert kinds > {layout.SUM, layout.EXACTLY, layout.GATE, layout.FORMULA}
