"""What a sweep gains from a second worker, and what a point costs in time and memory."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from typing import Any

from table import Table

MISSION = {"measures": "mean_availability(100)", "exact": False, "seed": 1}
SWEEPS = {
    "2 long points": (2, MISSION | {"replications": 500_000}),
    "100 points of a tenth of a second": (100, MISSION | {"replications": 10_000}),
    "10,000 short points": (10_000, MISSION | {"replications": 20}),
}


def measure(count: int, settings: dict[str, Any]) -> dict[str, float]:
    """One sweep into a folder, with its table and plot. Workers' start is counted, and our own is not."""
    from simrel.experiments.sweep import run_sweep

    with tempfile.TemporaryDirectory() as folder:
        run_sweep("bilevel_2_of_3", "lambda=1,2", out=f"{folder}/warm", **settings | {"replications": 20})
        began = time.perf_counter()
        study = run_sweep("bilevel_2_of_3", f"lambda=0.5:1:1/{2 * count - 2}", out=folder, **settings)
        seconds = time.perf_counter() - began
    assert len({row["lambda"] for row in study.rows if row["estimate"] is not None}) == count
    cells = {id(cell): cell for row in study.rows for cell in (row, *row.values())}
    return {
        "seconds": seconds,
        "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "table": sum(map(sys.getsizeof, cells.values())) / 2**20,
        "sum": sum(row["estimate"] for row in study.rows),
    }


def fresh(count: int, settings: dict[str, Any], jobs: int) -> dict[str, float]:
    command = [sys.executable, __file__, json.dumps([count, settings | {"jobs": jobs}])]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    table = Table("Sweeps")
    for what, (count, settings) in SWEEPS.items():
        one, two = (fresh(count, settings, jobs) for jobs in (1, 2))
        assert one["sum"] == two["sum"]
        detail = f"{two['seconds']:.1f} against {one['seconds']:.1f} s"
        table.at_least(f"two workers against one, {what}", 1.7, one["seconds"] / two["seconds"], detail)

    few, many = fresh(100, settings, 1), one
    each = 1000 * (many["seconds"] - few["seconds"]) / (count - 100)
    table.at_most("the whole time of a short point", 20, each, "20 replications of one measure", unit=" ms")
    usual = {"replications": 20, "seed": 1}
    small, large = (fresh(count, usual, 1)["seconds"] for count in (100, 600))
    each = 1000 * (large - small) / 500
    table.at_most("the same with the five default measures and exact values", 20, each, unit=" ms")
    detail = f"{many['peak']:.0f} MB, of which the table is {many['table']:.0f}, against {few['peak']:.0f} MB"
    ratio = (many["peak"] - many["table"]) / (few["peak"] - few["table"])
    table.at_most("peak memory of 10,000 points against 100, apart from the table", 1.1, ratio, detail)


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(measure(*json.loads(sys.argv[1]))))
    else:
        main()
