"""A Markdown page of tables and plots, which keeps count of how simulation and exact values compare."""

import inspect
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

import simrel

SEED = 1


def number(value: float | None, digits: int = 8) -> str:
    if value is None:
        return ""
    return "undefined" if math.isnan(value) else f"{value:.{digits}g}"


class Page:
    def __init__(self, folder: Path, name: str) -> None:
        self.folder, self.name = folder, name
        self.blocks: list[str] = []
        self.compared = self.conflicts = self.runs = 0

    def simulate(
        self,
        scenario: Any,
        measures: Iterable[str],
        parameters: Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> simrel.Result:
        """Each call has a seed of its own, so that the rows of a table are independent checks."""
        self.runs += 1
        result = simrel.simulate(scenario, list(measures), set=parameters, seed=SEED + self.runs, **settings)
        for found in result.values():
            self.compared += found.exact is not None and found.estimate is not None
            self.conflicts += found.conflicts
        return result

    @staticmethod
    def simulated(found: simrel.Estimate) -> str:
        """The estimate and its half-width, to the digits that the half-width supports."""
        half = max(found.high - found.estimate, found.estimate - found.low)
        if not half:
            return number(found.estimate)
        places = max(1 - math.floor(math.log10(half)), 0)
        return f"{found.estimate:.{places}f} ± {half:.{places}f}"

    def both(self, found: simrel.Estimate, digits: int = 8) -> list[str]:
        """The cells "exact" and "simulated"."""
        return [number(found.exact, digits), self.simulated(found)]

    def text(self, text: str) -> None:
        self.blocks.append(inspect.cleandoc(text))

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [headings, ["---"] * len(headings), *rows]
        self.blocks.append("\n".join(f"| {' | '.join(map(str, cells))} |" for cells in lines))

    def plot_path(self, name: str, caption: str) -> Path:
        """Shows a plot here, and says where it is to be saved."""
        path = f"plots/{self.name}_{name}.svg"
        self.blocks.append(f"![{caption}]({path})")
        return self.folder / path

    def plot(self, figure: Figure, name: str, caption: str) -> None:
        # Without a date and random ids, a rebuild changes only what really changed.
        with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
            figure.savefig(self.plot_path(name, caption), metadata={"Date": None})

    def summary(self) -> str:
        return (
            f"{self.compared - self.conflicts} of {self.compared} simulated values agree with the exact ones."
        )

    def write(self) -> None:
        footer = (
            f"---\n\nMade by `python results/build.py {self.name}`. ± is the half-width of a 95% interval.\n"
            f"{self.summary()} To agree is to lie within 4.5 standard errors."
        )
        (self.folder / f"{self.name}.md").write_text(
            "\n\n".join([*self.blocks, footer]) + "\n", encoding="utf-8"
        )
