"""The scripts in results/ run, and their checks can fail."""

import importlib
import sys
from itertools import islice
from pathlib import Path

import pytest

RESULTS = Path(__file__).parents[2] / "results"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(RESULTS)
    return importlib.import_module


def test_a_page_is_rebuilt_with_its_plot(script, monkeypatch, tmp_path):
    """Its 90 comparisons at 4.5 standard errors raise a false alarm with a chance under 7e-4."""
    monkeypatch.setattr(sys, "argv", ["build.py", "early_warning", "--out", str(tmp_path)])
    assert script("build").main() == 0
    page = (tmp_path / "early_warning.md").read_text(encoding="utf-8")
    assert "| 4 | 0.602695 | 0.415702 | 0.415702 |" in page
    assert "| 0.1 | 0.0556 | 0.090967 | 0.062501 |" in page and page.count("| none |") == 5
    assert "equation (26)" in (tmp_path / "plots/early_warning_p0.svg").read_text(encoding="utf-8")


def test_the_500_000_run_check_fails_the_paper_s_own_simulation(script, tmp_path):
    table5 = script("table5")

    def row(estimate, half):
        return table5.Row(
            0.5, "availability", 0.890909, estimate, estimate - half, estimate + half, half / 2, None
        )

    rows = [row(0.8911, 0.0006), row(0.880611, 0.0006), row(0.8911, 0.001)]
    assert [one.passes for one in rows] == [True, False, False]
    table5.write(rows, 1, tmp_path)
    assert "1 of 3 pass" in (tmp_path / "table5.md").read_text(encoding="utf-8")
    assert (
        (tmp_path / "table5.csv").read_text().splitlines()[1].startswith("0.5,availability,0.890909,0.8911,")
    )


def test_the_500_000_run_check_passes_at_its_first_rate(script):
    """Three comparisons at 4.5 standard errors raise a false alarm with a chance of 2e-5."""
    assert [row.passes for row in islice(script("table5").check(1), 3)] == [True] * 3
