"""Random models of each solved class, with the simulation held against the baseline.

Each comparison allows 6 standard errors, and the few events that so many runs could have missed. That is a
false alarm in about 1e8 comparisons, and there are some 10,000. The draws are seeded.
"""

import math
from random import Random

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies
from support import random_models

from simrel import InputError, baselines
from simrel.baselines.budget import Budget
from simrel.baselines.statespace import identity
from simrel.baselines.whole import solve_whole
from simrel.engines.interface import Batch, Ending, prepare
from simrel.engines.plan import Plan, Probe
from simrel.model.expressions.terms import MTTFF, SYSTEM, UNFAILED, Counted, Failures, Quantity

EXPONENTIAL = random_models.EXPONENTIAL
PHASED = [
    "erlang(k=2, mean=1)",
    "hyperexponential(probabilities=[0.3, 0.7], rates=[0.5, 2])",
    "phase_type(start=[0.6, 0.4], matrix=[[-3, 1], [2, -2.5]])",
]
SMOOTH = [*random_models.SMOOTH[:4], "hazard(times=[0, 1], rates=[0.3, 1.5])"]
GENERAL = [*SMOOTH, "fixed(1)", "fixed(0.5)", "empirical(values=[0.5, 1, 2])"]
RUNS, TIME, DISCOUNT, LONG = 6000, 4.0, 0.25, 300.0


class Author(random_models._Author):
    """Mixes every feature that needs no fixed time, with these laws."""

    def __init__(self, random, laws):
        super().__init__(random)
        self.laws, self.instants = laws, ["fixed(0)", "exponential(rate=0)"]
        self.counts = [1, 1, 2, 3]

    def law(self, may_be_zero=True):
        return self.pick(self.instants if may_be_zero and self.random.randrange(25) == 24 else self.laws)

    def plain(self):
        part = {"life": self.law(False), **self.repair()}
        if part["life"] not in EXPONENTIAL or "replace_at" not in part:
            part.pop("after_repair", None)
        return part

    def some_of(self, most):
        """A scenario with no more than this many units."""
        while True:
            data = type(self)(self.random, self.laws).write()
            if sum(part["count"] for part in data["components"].values()) <= most:
                return data


def markov(random):
    return Author(random, EXPONENTIAL * 2 + PHASED).some_of(3)


def regenerative(random):
    """Exponential lives, and one repairman at a time with any laws for his repairs and vacations."""
    pick = random.choice
    parts = {
        name: {"count": pick([1, 2, 3]), "life": pick(EXPONENTIAL), "priority": pick([1, 2])}
        for name in "ab"[: pick([1, 2])]
    }
    crews = {"ordinary": {"start_at": pick([1, 1, 2]) if parts["a"]["count"] > 1 else 1}}
    if parts["a"]["count"] > 1 and pick([True, False]):
        crews["skilled"] = {"start_at": 2, "relieves": "ordinary"}
    elif pick([True, False]):
        crews["ordinary"] |= {"vacation": pick(GENERAL), "vacation_policy": pick(["single", "multiple"])}
    crews["ordinary"] |= pick([{}, {"preempt": "restart"}, {"speed": "1 + down(a)"}, {"speed": "day.on"}])
    for part in parts.values():
        part["repair"] = {crew: pick(GENERAL) for crew in crews}
    up = f"{' + '.join(parts)} >= {random.randint(1, parts['a']['count'])}"
    if crews["ordinary"].get("speed") == "day.on":
        turns = [
            {"from": a, "to": b, "after": EXPONENTIAL[0], "wear": False}
            for a, b in (("on", "off"), ("off", "on"))
        ]
        parts["day"] = {"start": "on", "up": ["on", "off"], "transitions": turns}
    return {"components": parts, "crews": crews, "system": {"up": up, "when_down": pick(["run", "pause"])}}


def renewal(random):
    pick = random.choice
    unit = {"life": pick(GENERAL), "repair": pick(GENERAL), "crew": "fitter"}
    kind = pick(["states", "vacations", "standby", "age"])
    if kind == "vacations":
        crew = {"vacation": pick(GENERAL), "vacation_policy": pick(["single", "multiple"])}
        return {"components": {"a": unit}, "crews": {"fitter": crew}}
    if kind == "standby":
        parts = pick([{"a": unit | {"count": 2}}, {"a": unit, "b": unit | {"life": pick(GENERAL)}}])
        group = {"units": list(parts)}
        return {"components": parts, "crews": {"fitter": {}}, "standby": {"g": group}, "system": {"up": "g"}}
    if kind == "age":
        unit["preventive"] = {"age": pick([0.5, 1, 1.5]), "duration": pick([*GENERAL, "fixed(0)"])}
        return {"components": {"a": unit}, "crews": {"fitter": {}}}
    author = Author(random, GENERAL + EXPONENTIAL + PHASED[:1])
    author.crews = []
    return {"components": {"a": author.graph("a")}, "system": {"up": "a"}}


def independent(random):
    author = Author(random, SMOOTH + EXPONENTIAL)
    author.crews, parts, crews = [], {}, {}
    for name in "abcd"[: random.randint(2, 4)]:
        count = random.randint(1, 3)
        author.conditions.append(f"{name} >= {random.randint(1, count)}")
        parts[name] = {"life": random.choice(SMOOTH), "repair": random.choice([*GENERAL, "fixed(0)"])}
        if (kind := random.randrange(4)) == 1:
            parts[name] = author.graph(name)
        elif kind == 2:
            parts[name] |= {"life": random.choice(EXPONENTIAL), "crew": f"{name}_crew"}
            crews[f"{name}_crew"] = {}
        parts[name]["count"] = count
    author.components = parts
    return {"components": parts, "crews": crews, "system": {"up": author.structure()}}


def asked(plan, kinds):
    """Quantities on everything that can be tallied."""
    found = [MTTFF] * ("mttff" in kinds)
    for subject in dict.fromkeys(probe.subject for probe in plan.probes):
        found += [Quantity("long_run", subject)] * ("long_run" in kinds and subject != UNFAILED)
        found += [Quantity("transform", subject, DISCOUNT)] * ("transform" in kinds)
        found += [Quantity("at", subject, TIME)] * ("curves" in kinds)
        found += [Quantity("integral", subject, TIME)] * (
            "curves" in kinds and not isinstance(subject, Counted)
        )
    return found


def samples(system, quantities, seed):
    """For each quantity, independent runs whose mean it is, and what else may separate the two."""

    def probe(quantity):
        how = "value" if quantity.kind == "at" else "integral"
        return Probe("count" if isinstance(quantity.subject, Counted) else how, quantity.subject)

    probes = list(dict.fromkeys(map(probe, quantities)))
    engine = prepare(Plan(system, tuple(probes)))
    batches = {
        "at": Batch(seed, 0, RUNS, (TIME,), max_events=10_000),
        "transform": Batch(seed + 1, 0, RUNS, (1 / DISCOUNT,), stretch=True, max_events=10_000),
        "long_run": Batch(seed + 2, 0, 150, (LONG / 2, LONG, 2 * LONG), max_events=100_000),
        "mttff": Batch(seed + 3, 0, RUNS // 3, until="failure", max_events=20_000),
    }
    rows = {}
    for quantity in quantities:
        kind = "mttff" if quantity == MTTFF else quantity.kind.replace("integral", "at")
        if kind not in rows:
            rows[kind] = engine.replicate(batches[kind])
        if (rows[kind].endings != Ending.DONE).any():
            continue
        values = rows[kind].values[:, :, probes.index(probe(quantity))]
        if kind == "long_run":
            # The start may still show: by the change between two stretches, and by a cycle at each end.
            early, late = np.diff(values).T / [[LONG / 2], [LONG]]
            yield quantity, late, 3 * abs(early.mean() - late.mean()) + 10 * max(late.max(), 1) / LONG
        else:
            runs = values[:, 0] / (DISCOUNT if kind == "transform" and probe(quantity).how == "count" else 1)
            yield quantity, runs, 20 * max(runs.max(), TIME) / len(runs)


def compare(data, kinds, seed=1):
    """Hold all that is solved against a simulation. Returns the answers."""
    plan = random_models.plan_of(data)
    answers = baselines.solve(plan.system, asked(plan, kinds), quick=True)
    solved = {q: a for q, a in answers.items() if isinstance(a, baselines.Solved) and math.isfinite(a.value)}
    if MTTFF in solved and solved[MTTFF].value > 200:
        del solved[MTTFF]
    for quantity, runs, slack in samples(plan.system, list(solved), seed) if solved else ():
        allowed = 6 * runs.std() / math.sqrt(len(runs)) + slack
        assert abs(runs.mean() - solved[quantity].value) <= allowed, (
            quantity,
            solved[quantity],
            runs.mean(),
            data,
        )
    return answers


CLASSES = {
    "markov": (markov, ("long_run", "mttff", "curves", "transform"), 25),
    "regenerative": (regenerative, ("long_run", "mttff", "transform"), 10),
    "renewal": (renewal, ("long_run", "mttff", "transform"), 16),
    "independent": (independent, ("long_run",), 8),
}


@pytest.mark.parametrize("name", CLASSES)
def test_random_models_of_a_class_are_solved_and_agree_with_simulation(name):
    write, kinds, examples = CLASSES[name]
    covered = []

    @settings(max_examples=examples, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
    @given(strategies.integers(0, 2**32))
    def agrees(seed):
        try:
            answers = compare(write(Random(seed)), kinds)
        except InputError:  # such as a group with more active units than members
            return
        wanted = (Quantity("long_run", SYSTEM), Quantity("long_run", Failures()))
        covered.append(all(isinstance(answers[quantity], baselines.Solved) for quantity in wanted))

    agrees()
    assert sum(covered) >= 0.8 * examples


@pytest.mark.parametrize("seed", range(6))
def test_curves_of_renewal_processes_agree_with_simulation(seed):
    answers = compare(renewal(Random(seed)), ("curves",))
    assert isinstance(answers[Quantity("at", UNFAILED, TIME)], baselines.Solved)


def anything(random):
    """Every feature, in few units and with mostly exponential times, so that many models are solved."""
    while True:
        author = random_models._Author(random)
        author.laws, author.counts = EXPONENTIAL * 12 + GENERAL, [1, 1, 2]
        author.instants = ["fixed(0)", "exponential(rate=0)"]
        data = author.write()
        if sum(part["count"] for part in data["components"].values()) <= 2:
            return data


def test_any_model_is_solved_rightly_or_declined():
    kinds = set()
    for seed in range(12):
        kinds |= set(map(type, compare(anything(Random(seed)), ("long_run", "mttff", "transform")).values()))
    assert kinds == {baselines.Solved, baselines.Declined}


def unlumped_values_agree(data, monkeypatch):
    """Returns how many values were compared."""
    plan = random_models.plan_of(data)
    quantities = asked(plan, ("long_run", "mttff", "curves"))
    found = baselines.solve(plan.system, quantities, quick=True)
    with monkeypatch.context() as patch:
        patch.setattr(identity, "_interchangeable", lambda *_: False)
        plain = solve_whole(plan.system, quantities, Budget(5e5))
    both = [q for q in quantities if all(isinstance(a[q], baselines.Solved) for a in (found, plain))]
    for quantity in both:
        assert found[quantity].value == pytest.approx(plain[quantity].value, rel=1e-8, abs=1e-11), (
            quantity,
            data,
        )
    return len(both)


def test_lumping_and_splitting_change_no_value(monkeypatch):
    assert sum(unlumped_values_agree(markov(Random(seed)), monkeypatch) for seed in range(12)) > 200
