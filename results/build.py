"""Rebuilds the pages and plots of this folder. Exits 1 if a simulated value contradicts its exact one."""

import argparse
import sys
from pathlib import Path

import table5
from pages import bilevel, early_warning, single_vacation, two_repair_modes, warm_standby
from pages.page import SEED, Page

PAPERS = {
    "bilevel": bilevel,
    "warm_standby": warm_standby,
    "single_vacation": single_vacation,
    "early_warning": early_warning,
    "two_repair_modes": two_repair_modes,
}


def main() -> int:
    names = ["table5", *PAPERS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", metavar="PAGE", help=f"any of {', '.join(names)}; default: all")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent, help="the folder to write to")
    flags = parser.parse_args()
    if unknown := set(flags.pages) - set(names):
        parser.error(f"there is no page {unknown.pop()}; choose from {', '.join(names)}")
    (flags.out / "plots").mkdir(parents=True, exist_ok=True)
    sound = True
    for name in flags.pages or names:
        if name == "table5":
            rows = list(table5.check(SEED))
            table5.write(rows, SEED, flags.out)
            summary, passes = table5.verdict(rows), all(row.passes for row in rows)
        else:
            page = Page(flags.out, name)
            PAPERS[name].fill(page)
            page.write()
            summary, passes = page.summary(), not page.conflicts
        print(f"{name}.md: {summary}", flush=True)
        sound &= passes
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
