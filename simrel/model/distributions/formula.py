"""A hazard rate written as text, for ``hazard(rate="0.5 + age / (1 + age)")`` in Python."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

from simrel.errors import InputError
from simrel.model.expressions.arithmetic import apply
from simrel.model.expressions.syntax import Call, Chain, Name, Node, Prefix, parse
from simrel.model.expressions.terms import COMPARISONS, FUNCTIONS
from simrel.model.problems import clip

_ARGUMENTS = dict.fromkeys(FUNCTIONS, 1) | {"mod": 2, "if": 3}


@dataclass(frozen=True)
class AgeFormula:
    """An expression in `age`, as a function."""

    text: str

    def __str__(self) -> str:
        return self.text

    def __call__(self, age: Any) -> Any:
        return self._value(parse(self.text).tree, age)

    def _value(self, node: Node, age: Any) -> Any:
        match node:
            case float():
                return node
            case Name(text, None) if text.lower() == "age":
                return age
            case Prefix("-", operand):
                return -self._value(operand, age)
            case Prefix("not", operand):
                return apply("not", self._value(operand, age))
            case Chain(operands, signs):
                values = [self._value(operand, age) for operand in operands]
                if signs[0] in COMPARISONS:
                    tests = (apply(sign, *values[n : n + 2]) for n, sign in enumerate(signs))
                    return reduce(lambda a, b: a * b, tests)
                total = values[0]
                for sign, value in zip(signs, values[1:], strict=True):
                    total = apply(sign, total, value)
                return total
            case Call(name, args, ()) if (name.lower() in ("min", "max") and len(args) > 1) or (
                len(args) == _ARGUMENTS.get(name.lower())
            ):
                return apply(name.lower(), *(self._value(arg, age) for arg in args))
        raise InputError(
            f"hazard: `{clip(self.text)}` may hold only numbers, `age` and arithmetic; "
            'to use parameters, give the whole law as text: "hazard(rate=...)"'
        )
