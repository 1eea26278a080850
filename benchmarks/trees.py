"""Times exact values of the fault trees in a folder, beside SCRAM (.xml) and Storm (.dft).

    python benchmarks/trees.py FOLDER

A peer that is not installed is left out: `scram` on the PATH, and the package `stormpy`. Each time includes
reading the file, and none includes starting Python. A peer that is stopped counts with the time it was given.
"""

import argparse
import importlib.util
import math
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from statistics import geometric_mean

import simrel

MEASURES = {".xml": "unavailability(8760)", ".dft": "1 - reliability(1)"}
STORM = """
import sys, time, stormpy, stormpy.dft as dft
start = time.perf_counter()
tree = dft.prepare_for_analysis(dft.load_dft_galileo_file(sys.argv[1]))
asked = stormpy.parse_properties('Pmin=? [F<=1 "failed"]')[0]
value = dft.analyze_dft(tree, [asked.get_raw_formula()])[0]
print(f'probability="{value}" seconds="{time.perf_counter() - start}"')
"""


def ours(path):
    start, measure = time.perf_counter(), MEASURES[path.suffix]
    try:
        value = simrel.exact(path, [measure])[measure].exact
    except simrel.InputError:
        value = None
    return value, time.perf_counter() - start


def theirs(path, limit):
    """The value and the seconds. Either is None where the peer gave none."""
    if path.suffix == ".xml" and shutil.which("scram"):
        command = ["scram", "--bdd", "--probability", "true", "--limit-order", "1", str(path)]
    elif path.suffix == ".dft" and importlib.util.find_spec("stormpy"):
        command = [sys.executable, "-c", STORM, str(path)]
    else:
        return None, None
    start = time.perf_counter()
    try:
        printed = subprocess.run(command, capture_output=True, text=True, timeout=limit).stdout
    except subprocess.TimeoutExpired:
        return None, limit
    value, seconds = (re.search(rf'{key}="([-+.\deE]+)"', printed) for key in ("probability", "seconds"))
    return (
        (float(value[1]), float(seconds[1]) if seconds else time.perf_counter() - start)
        if value
        else (None, None)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--limit", type=float, default=120, help="seconds for a peer")
    options = parser.parse_args()
    paths = sorted(path for path in options.folder.rglob("*") if path.suffix in MEASURES)
    for path in {path.suffix: path for path in sorted(paths, key=lambda path: -path.stat().st_size)}.values():
        ours(path)  # loads the compiled code
    print("| tree | simrel | peer | time, as a multiple of the peer's |\n| --- | --- | --- | ---: |")
    ratios = []
    for path in paths:
        (value, seconds), (other, peer_seconds) = ours(path), theirs(path, options.limit)
        ratio = seconds / peer_seconds if value is not None and peer_seconds else None
        ratios += [ratio] if ratio and peer_seconds > 1 else []
        differs = None not in (value, other) and not math.isclose(value, other, rel_tol=2e-5, abs_tol=1e-15)
        cells = ["none" if own is None else f"{own:.6g}" for own in (value, other)]
        shown = "" if ratio is None else f"{'under ' * (other is None)}{ratio:.2g}"
        print(f"| {path.name} | {cells[0]} | {cells[1]}{' (differs)' * differs} | {shown} |", flush=True)
    if ratios:
        print(f"\nGeometric mean where it takes over a second ({len(ratios)}): {geometric_mean(ratios):.2g}")


if __name__ == "__main__":
    main()
