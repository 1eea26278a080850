"""Rational functions of the parameters, on FLINT's polynomials, and how they are written."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import fmpz_mpoly_ctx

from simrel.baselines.outcome import NotCovered

Polynomial = Any
LONG = 60  # terms, beyond which a sum is collected
SPARE = 40  # variables for the means and transforms of general laws
_GREEK = "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi rho sigma tau phi chi psi omega"


def fraction_of(number: float) -> Fraction:
    """The decimal or the small fraction that was meant."""
    if not math.isfinite(number):
        raise NotCovered("it holds a number that is not finite")
    simple = Fraction(number).limit_denominator(10_000)
    return simple if math.isclose(simple, number, rel_tol=1e-12) else Fraction(f"{number:.12g}")


@dataclass(frozen=True, eq=False)
class Ratio:
    """Two polynomials in lowest terms."""

    top: Polynomial
    bottom: Polynomial

    @classmethod
    def of(cls, top: Polynomial, bottom: Polynomial) -> Ratio:
        if bottom.is_zero():
            raise NotCovered("it divides by zero")
        common = top.gcd(bottom) * (1 if bottom.leading_coefficient() > 0 else -1)
        return cls(top / common, bottom / common)

    def __add__(self, other: Ratio) -> Ratio:
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        return Ratio.of(self.top * theirs + other.top * mine, self.bottom * theirs)

    def __neg__(self) -> Ratio:
        return Ratio(-self.top, self.bottom)

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio) -> Ratio:
        return Ratio.of(self.top * other.top, self.bottom * other.bottom)

    def __truediv__(self, other: Ratio) -> Ratio:
        return Ratio.of(self.top * other.bottom, self.bottom * other.top)

    def __pow__(self, power: int) -> Ratio:
        top, bottom = (self.top, self.bottom) if power >= 0 else (self.bottom, self.top)
        return Ratio.of(top ** abs(power), bottom ** abs(power))

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ratio) and self.top == other.top and self.bottom == other.bottom

    def __hash__(self) -> int:
        return hash((len(self.top), len(self.bottom), self.top.degrees()))

    @property
    def variables(self) -> set[int]:
        return {
            n for side in (self.top, self.bottom) for n, degree in enumerate(side.degrees()) if degree > 0
        }

    def at(self, values: Sequence[float]) -> float:
        """In exact arithmetic, since the terms of a closed form may cancel."""
        exact = [Fraction(value) for value in values]

        def total(polynomial: Polynomial) -> Fraction:
            terms = (
                (int(c), [exact[n] ** int(p) for n, p in enumerate(powers) if p])
                for powers, c in polynomial.terms()
            )
            return sum((math.prod(factors, start=Fraction(c)) for c, factors in terms), Fraction(0))

        return float(total(self.top) / bottom) if (bottom := total(self.bottom)) else math.nan


class Field:
    """The rational functions of some named variables, and of more that are named as they are needed."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self.latex_names = list(names), [latex_name(name) for name in names]
        self._context = fmpz_mpoly_ctx.get(("x", len(names) + SPARE), "deglex")
        self.zero, self.one = self.number(0), self.number(1)

    def number(self, value: float) -> Ratio:
        own = fraction_of(value)
        return Ratio(self._context.constant(own.numerator), self._context.constant(own.denominator))

    def whole(self, polynomial: Polynomial) -> Ratio:
        return Ratio(polynomial, self.one.top)

    def variable(self, name: str, latex: str = "") -> Ratio:
        if name not in self.names:
            if len(self.names) == self._context.nvars():
                raise NotCovered(f"it needs more than {SPARE} values of the laws' transforms")
            self.names.append(name)
            self.latex_names.append(latex)
        return self.whole(self._context.gen(self.names.index(name)))

    def text(self, ratio: Ratio, latex: bool = False, factored: bool = True) -> str:
        """In the scenario's language, or in LaTeX."""
        (top, one), (bottom, alone) = (
            self._product(side, latex, factored) for side in (ratio.top, ratio.bottom)
        )
        if bottom == "1":
            return top
        if latex:
            return rf"\frac{{{top}}}{{{bottom}}}"
        return f"{f'({top})' if one == 'sum' else top} / {f'({bottom})' if alone else bottom}"

    def _product(self, polynomial: Polynomial, latex: bool, factored: bool) -> tuple[str, str]:
        """The text, and whether it is a "sum", a "product" or neither."""
        if len(polynomial) < 2 or not factored:
            text = self._sum(polynomial, latex)
            return text, "sum" if len(polynomial) > 1 else "product" * (
                "*" in re.sub(r"\(.*\)", "", text) or text.count("(") > 1
            )
        content, factors = polynomial.factor()
        if content == 1 and len(factors) == 1 and factors[0][1] == 1:
            return self._sum(polynomial, latex), "sum"
        parts = [str(abs(content))] * (abs(content) != 1)
        for factor, power in sorted(factors, key=lambda pair: (len(pair[0]), -pair[0].degrees()[0])):
            text = self._sum(factor, latex)
            parts.append(
                _power(
                    text if len(factor) == 1 else rf"\left({text}\right)" if latex else f"({text})",
                    power,
                    latex,
                )
            )
        return "-" * (content < 0) + (" " if latex else "*").join(parts), "product" * (len(parts) > 1)

    def _sum(self, polynomial: Polynomial, latex: bool) -> str:
        """A long one is collected by the powers of a variable, whose factors are then far shorter."""
        names, terms = self.latex_names if latex else self.names, []
        listed = list(polynomial.terms())
        if len(listed) > LONG:
            place = max(
                (n for n, degree in enumerate(polynomial.degrees()) if degree),
                key=lambda n: -polynomial.degrees()[n],
            )
            groups: dict[int, dict[Any, Any]] = {}
            for powers, number in listed:
                groups.setdefault(powers[place], {})[*powers[:place], 0, *powers[place + 1 :]] = number
            for power, own in sorted(groups.items(), reverse=True):
                text, kind = self._product(self._context.from_dict(own), latex, True)
                head = f"{_power(names[place], power, latex)}{' ' if latex else '*'}" * bool(power)
                terms.append(f"{head}({text})" if kind == "sum" or text[0] == "-" else head + text)
            return " + ".join(terms)
        for powers, number in sorted(listed, key=lambda term: term[1] < 0):
            parts = [_power(names[n], power, latex) for n, power in enumerate(powers) if power]
            parts = [str(abs(number))] * (abs(number) != 1 or not parts) + parts
            gap = r"\, " if any("mathit" in part for part in parts) else " "  # or `lam p` reads as a word
            terms.append(f"{'-' if number < 0 else '+'} {(gap if latex else '*').join(parts)}")
        return re.sub(r"^\+ |(?<=^-) ", "", " ".join(terms)) or "0"


def _power(text: str, power: int, latex: bool) -> str:
    return text if power == 1 else f"{{{text}}}^{{{power}}}" if latex else f"{text}^{power}"


def latex_name(name: str) -> str:
    """`mu1` and `lambda_a` get a subscript."""
    match = re.fullmatch(r"([^\W\d_]+)_?(\d+|(?<=_)[^\W_]+)", name)
    base, index = match.groups() if match else (name, "")
    shown = (
        f"\\{base}"
        if base in _GREEK.split()
        else base
        if len(base) == 1
        else rf"\mathit{{{base}}}".replace("_", r"\_")
    )
    return f"{shown}_{{{index}}}" if index else shown
