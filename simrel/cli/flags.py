"""The flags, and how their text becomes keyword arguments."""

import inspect
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any

import typer

from simrel.errors import InputError


def _text(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=False)


FLAGS: dict[str, Any] = {
    "file": Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="A scenario file, a fault tree (.dft, .xml), or a bundled scenario's name."
        ),
    ],
    "measures": Annotated[
        list[str] | None, _text("--measure", "EXPR", "Report only this measure (repeats).")
    ],
    "replications": Annotated[
        str | None, _text("--replications", "N", "Exactly N independent runs for each kind of measure.")
    ],
    "precision": Annotated[
        str | None,
        _text(
            "--precision",
            "P",
            "Stop when each half-width is within P of its estimate, or of 1 minus a probability. [0.01]",
        ),
    ],
    "budget": Annotated[
        str | None,
        _text("--budget", "EVENTS", "The most events to spend on the precision. [1e9; 1e7 on simpy]"),
    ],
    "method": Annotated[
        str | None,
        _text("--method", "auto|plain|rare", "Reduce the variance, or not, or split rare failures. [auto]"),
    ],
    "confidence": Annotated[str | None, _text("--confidence", "C", "The level of the intervals. [0.95]")],
    "seed": Annotated[str | None, _text("--seed", "N", "Fixes every number. [drawn, and printed]")],
    "engine": Annotated[
        str | None, _text("--engine", "compiled|simpy", "Both give the same histories. [compiled]")
    ],
    "jobs": Annotated[str | None, _text("--jobs", "N", "Workers; results do not depend on it. [all cores]")],
    "cluster": Annotated[str | None, _text("--cluster", "ADDRESS", "Run on this Dask scheduler.")],
    "set": Annotated[list[str] | None, _text("--set", "NAME=EXPR", "Override a parameter (repeats).")],
    "no_exact": Annotated[bool, typer.Option("--no-exact", help="Do not look for exact values.")],
    "symbolic": Annotated[
        bool, typer.Option("--symbolic", help="Prove each formula for all parameter values, or refute it.")
    ],
    "json": Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")],
    "save": Annotated[
        list[str] | None,
        _text("--save", "FILE", "Write the result (repeats): .json .csv .xlsx .tex .html .png .svg .pdf."),
    ],
    "vary": Annotated[
        list[str] | None, _text("--vary", "NAME=VALUES", "A range, from:to:step, or a list, a,b,c (repeats).")
    ],
    "points": Annotated[
        str | None, _text("--points", "FILE", "Take the points from the rows of this table.")
    ],
    "against": Annotated[
        list[str] | None,
        _text("--against", "NAME=VALUE", "Add each point's difference from this one (repeats)."),
    ],
    "out": Annotated[str | None, _text("--out", "DIR", "Keep the study here; run again, it resumes.")],
    "for_": Annotated[str, _text("--for", "NAME", "The parameter to find.")],
    "between": Annotated[tuple[str, str], _text("--between", "LOW HIGH", "Where to look for it.")],
    "target": Annotated[str | None, _text("--target", "EQUATION", 'Such as "availability = 0.9".')],
    "minimize": Annotated[str | None, _text("--minimize", "MEASURE", "Make this measure least.")],
    "maximize": Annotated[str | None, _text("--maximize", "MEASURE", "Make this measure greatest.")],
    "draws": Annotated[str | None, _text("--draws", "N", "How many sets of parameters to draw. [1024]")],
    "log": Annotated[str, typer.Argument(metavar="FILE", help="A CSV or Excel table of observed times.")],
    "family": Annotated[
        list[str] | None, _text("--family", "NAME", "Fit only this law (repeats). [all five]")
    ],
    **{
        name: Annotated[str | None, _text(f"--{name}", "HEADING", f"The column that holds {holds}.")]
        for name, holds in {
            "column": "the time of the failure, or at which observation ended",
            "failed": "whether the unit failed",
            "censored": "whether it did not",
            "entry": "the age at which observation began",
            "since": "the last time at which it was seen good",
            "count": "how many units the row stands for",
        }.items()
    },
    "sheet": Annotated[str | None, _text("--sheet", "NAME", "The workbook's sheet.")],
    "top": Annotated[str | None, _text("--top", "N", "How many to list. [20]")],
    "at": Annotated[str | None, _text("--at", "T", "Rank them at this time. [in the long run]")],
    "until": Annotated[str, _text("--until", "T", "The time at which the history ends.")],
}
_REQUIRED = ("file", "log", "for_", "between", "until")
_WHOLE = {"replications": "500000", "budget": "1e9", "seed": "1", "jobs": "4", "draws": "1024", "top": "20"}
_SHARES = {"precision": "0.01 or 1%", "confidence": "0.95 or 95%"}


def signature(names: list[str]) -> inspect.Signature:
    """That of a command with these flags, from which Typer makes its parser and its help."""
    empty, kind = inspect.Parameter.empty, inspect.Parameter.KEYWORD_ONLY
    defaults = dict.fromkeys(_REQUIRED, empty) | {"no_exact": False, "json": False, "symbolic": False}
    return inspect.Signature(
        [inspect.Parameter(name, kind, default=defaults.get(name), annotation=FLAGS[name]) for name in names]
    )


def keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments for the flags that were given. Their ranges are for the function to check."""
    found: dict[str, Any] = {}
    problems: list[str] = []
    for name, value in flags.items():
        if name == "no_exact":
            found |= {"exact": False} if value else {}
        elif value is not None and value != []:
            try:
                found[name] = _value(name, value)
            except InputError as error:
                problems += error.problems
    if problems:
        raise InputError(*problems)
    return found


def _value(name: str, text: Any) -> Any:
    if name in _WHOLE:
        number = _number(text)
        if number is None or number != number.to_integral_value():
            raise InputError(f"--{name}: {text!r} is not a whole number; write it like {_WHOLE[name]}")
        return int(number)
    if name in _SHARES:
        number = _number(text.removesuffix("%"))
        if number is None:
            raise InputError(f"--{name}: {text!r} is not a number; write it like {_SHARES[name]}")
        return float(number / 100 if text.endswith("%") else number)
    return _overrides(text) if name == "set" else text


def _number(text: str) -> Decimal | None:
    try:
        number = Decimal(text)  # not a float, which would change a long seed
    except InvalidOperation:
        return None
    return number if number.is_finite() and abs(number.adjusted()) < 100 else None


def _overrides(texts: list[str]) -> dict[str, str]:
    from simrel.experiments.values import assignment

    found: dict[str, str] = {}
    for name, value in (assignment(text, "--set") for text in texts):
        if found.setdefault(name, value) != value:
            raise InputError(f"--set: {name} is given two values; keep one, or use sweep with --vary")
    return found
