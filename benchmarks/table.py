"""Measured figures beside their targets, printed as a Markdown table, a row at a time."""


class Table:
    def __init__(self, title: str) -> None:
        print(f"\n| {title} | measured | target | detail |\n| --- | --- | --- | --- |", flush=True)

    def at_least(self, what: str, target: float, found: float, detail: str = "", unit: str = "×") -> None:
        self._row(what, found, unit, f"≥ {target:g}{unit}", found >= target, detail)

    def at_most(self, what: str, target: float, found: float, detail: str = "", unit: str = "×") -> None:
        self._row(what, found, unit, f"≤ {target:g}{unit}", found <= target, detail)

    def skipped(self, what: str, why: str) -> None:
        print(f"| {what} | skipped | | {why} |", flush=True)

    def _row(self, what: str, found: float, unit: str, target: str, met: bool, detail: str) -> None:
        print(
            f"| {what} | {found:.3g}{unit}{'' if met else ' **missed**'} | {target} | {detail} |", flush=True
        )
