"""The 500 000-run check of Wu, Tang and Zhang (2018), Table 5: simulation beside the paper's closed form.

Exits 1 if an estimate is over 4.5 standard errors from theory, or a half-width is over 0.8%. Chance alone
does the first about once in 4,000 seeds.
"""

import argparse
import csv
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import simrel
from simrel.baselines.papers.bilevel import Bilevel
from simrel.baselines.papers.bilevel_tables import TABLE_5

RUNS = 500_000
MOST_ERRORS, WIDEST = 4.5, 0.008
HEADINGS = ("λ", "measure", "closed form", "simrel", "± (95%)", "half-width", "errors off", "paper's runs")
WIDTHS = (4, 17, 11, 9, 9, 10, 10, 12)


class Row(NamedTuple):
    failure_rate: float
    measure: str
    closed_form: float
    estimate: float
    low: float
    high: float
    std_error: float
    paper_simulation: float | None

    @property
    def errors_off(self) -> float:
        return (self.estimate - self.closed_form) / self.std_error

    @property
    def width(self) -> float:
        """The half-width as a share of the value; for availability, of 1 - A."""
        size = 1 - self.closed_form if self.measure == "availability" else self.closed_form
        return (self.high - self.low) / 2 / size

    @property
    def passes(self) -> bool:
        return abs(self.errors_off) <= MOST_ERRORS and self.width < WIDEST

    def cells(self) -> list[str]:
        numbers = self.closed_form, self.estimate, (self.high - self.low) / 2
        return [
            f"{self.failure_rate:.2f}",
            self.measure,
            *(f"{number:.6f}" for number in numbers),
            f"{self.width:.2%}",
            f"{self.errors_off:+.1f}",
            f"{self.paper_simulation:.6f}" if self.paper_simulation else "",
        ]


def check(seed: int) -> Iterator[Row]:
    for number, (rate, (their_availability, _, their_frequency, _)) in enumerate(TABLE_5.items()):
        system = Bilevel(lam=rate)
        theory = system.measures(system.printed_probabilities()) | {"mttff": system.mttff()[0, 0]}
        theirs = {"availability": their_availability, "failure_frequency": their_frequency, "mttff": None}
        # A seed for each rate makes the eleven checks independent of each other.
        result = simrel.simulate(
            "bilevel_2_of_3",
            list(theirs),
            replications=RUNS,
            seed=seed + number,
            set={"lambda": rate},
            exact=False,
            method="plain",
        )
        for key, found in result.items():
            yield Row(
                rate, key, theory[key], found.estimate, found.low, found.high, found.std_error, theirs[key]
            )


def verdict(rows: list[Row]) -> str:
    return (
        f"{sum(row.passes for row in rows)} of {len(rows)} pass. "
        f"The farthest is {max(abs(row.errors_off) for row in rows):.1f} standard errors off "
        f"(limit {MOST_ERRORS}); the widest half-width is {max(row.width for row in rows):.2%}"
        f" (limit {WIDEST:.1%})."
    )


def write(rows: list[Row], seed: int, folder: Path) -> None:
    with (folder / "table5.csv").open("w", newline="", encoding="utf-8") as stream:
        numbers = [[f"{cell:.10g}" if isinstance(cell, float) else cell for cell in row] for row in rows]
        csv.writer(stream, lineterminator="\n").writerows([("lambda", *Row._fields[1:]), *numbers])
    table = [HEADINGS, ["---"] * len(HEADINGS), *(row.cells() for row in rows)]
    lines = [
        "# The 500 000-run check",
        "",
        "Table 5 of Wu, Tang and Zhang (2018): a 2-out-of-3 system with an ordinary and a skilled repairman.",
        f"Each estimate rests on {RUNS:,} runs, with seeds from {seed} up.",
        "A run is a regeneration cycle, or for `mttff` a history up to the first failure.",
        "Availability's half-width is given as a share of 1 − A.",
        "The last column is the paper's own simulation. `python results/table5.py --write` makes this page.",
        "",
        verdict(rows),
        "",
        *(f"| {' | '.join(cells)} |" for cells in table),
    ]
    (folder / "table5.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


def aligned(cells: list[str] | tuple[str, ...]) -> str:
    padded = [
        cell.ljust(width) if n < 2 else cell.rjust(width)
        for n, (cell, width) in enumerate(zip(cells, WIDTHS, strict=True))
    ]
    return "  ".join(padded).rstrip()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--write", action="store_true", help="also write table5.md and table5.csv beside this script"
    )
    parser.add_argument("--seed", type=int, default=1)
    flags = parser.parse_args()
    sys.stdout.reconfigure(errors="replace")  # a console without Greek must not stop the check
    print(f"Wu, Tang and Zhang (2018), Table 5: {RUNS:,} runs for each estimate\n", flush=True)
    rows = []
    for row in check(flags.seed):
        if not rows:  # after any notice that the engine is being compiled
            print(aligned(HEADINGS))
        print(aligned(row.cells()), flush=True)
        rows.append(row)
    print(f"\n{verdict(rows)}")
    if flags.write:
        write(rows, flags.seed, Path(__file__).parent)
    return 0 if all(row.passes for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
