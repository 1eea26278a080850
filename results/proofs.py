"""Writes proofs.md: the papers' formulas against the closed forms. It takes a few minutes."""

from pathlib import Path

import simrel
from simrel.baselines.papers.warm_standby import WarmStandby

HEAD = """# Which formulas are proved

`simrel check --symbolic` holds each formula against the closed form of the paper's model,
in exact arithmetic. *Proved* is for all rates. `python results/proofs.py` writes this page.

| paper | measure | formula | verdict |
| --- | --- | --- | --- |
"""
FOOT = """
Tang and Liu's model has two general times side by side, and Zhou, Lu and Wang give no closed form.
Their pages compare numbers.
"""


class Term:
    """Arithmetic that writes itself down as parameters, so that a formula in Python becomes a claim."""

    def __init__(self, text, steps):
        self.text, self.steps = text, steps

    def __deepcopy__(self, memo):
        return self

    def join(self, sign, other):
        self.steps[name := f"step{len(self.steps)}"] = f"{self.text} {sign} {getattr(other, 'text', other)}"
        return Term(name, self.steps)

    def __add__(self, other):
        return self.join("+", other)

    def __sub__(self, other):
        return self.join("-", other)

    def __mul__(self, other):
        return self.join("*", other)

    def __truediv__(self, other):
        return self.join("/", other)

    __radd__ = __add__


def warm_standby(mended):
    """The model, with the paper's availability as its claim."""
    model, steps = simrel.load("warm_standby"), {}
    rates = [tuple(Term(f"{name}{n}", steps) for n in (1, 2, 3)) for name in ("lambda", "nu", "mu")]
    paper = WarmStandby(Term("lambda", steps), Term("mu", steps), *rates)
    claim = sum((paper.probabilities() if mended else paper.printed_probabilities())[:7]).text
    needed = {claim}
    for name in reversed(steps):
        needed.update(steps[name].split() if name in needed else ())
    steps = {name: text for name, text in steps.items() if name in needed}
    keys = {key: getattr(model, key) for key in ("components", "standby", "crews", "system")}
    return simrel.Model(parameters=model.parameters | steps, claims={"availability": claim}, **keys)


def rows():
    for paper, name in (
        ("Wu, Tang and Zhang, 2-out-of-3", "bilevel_2_of_3"),
        ("Zhou, Wei and Lu", "early_warning"),
    ):
        found = simrel.check(name, symbolic=True)
        for key, claim in found.claims.items():
            right = f"; it is `{claim.note.partition('formula is ')[2]}`" * (claim.verdict == "disagrees")
            yield paper, key, f"`{found.model.claims[key]}`", claim.verdict + right
    for mended, what in (
        (False, "section 3.1, as printed"),
        (True, "with [the five mends](warm_standby.md)"),
    ):
        yield (
            "Zhang and Jiang",
            "availability",
            what,
            simrel.check(warm_standby(mended), symbolic=True).claims["availability"].verdict,
        )
    at_once = {"r": 2, "s": 2}
    for key, text in simrel.derive("bilevel_2_of_3", "availability", set=at_once).formulas.items():
        yield "Wu, Tang and Zhang, at r = s = 2", key, "[the paper's fails](bilevel.md)", f"it is `{text}`"


if __name__ == "__main__":
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows())
    Path(__file__).with_suffix(".md").write_text(HEAD + table + FOOT, "utf-8")
