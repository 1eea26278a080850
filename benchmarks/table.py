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
        shown = f"{found:,.0f}" if found >= 100 else f"{found:.3g}"
        print(f"| {what} | {shown}{unit}{'' if met else ' **missed**'} | {target} | {detail} |", flush=True)
