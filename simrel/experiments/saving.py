"""The end of a command: its outcome is saved, even after a Ctrl-C."""

from collections.abc import Sequence
from pathlib import Path

from simrel.errors import Interrupted
from simrel.experiments.causes import add_causes
from simrel.report.result import Outcome
from simrel.report.saving import save


def save_with_causes(outcome: Outcome, paths: Sequence[Path], jobs: int | None = None) -> None:
    """Save the outcome. For an HTML report, first find what causes the down time.

    That is a run of its own, so the other numbers are the same whether a report is saved or not.
    """
    try:
        if any(path.suffix.lower() == ".html" for path in paths) and not _interrupted(outcome):
            add_causes(outcome, jobs)
    except KeyboardInterrupt:
        raise Interrupted(outcome) from None
    finally:
        save(outcome, paths)


def conclude(outcome: Outcome, paths: Sequence[Path], jobs: int | None = None) -> None:
    """Save what was found, and then pass on a Ctrl-C that cut it short."""
    save_with_causes(outcome, paths, jobs)
    if _interrupted(outcome):
        raise Interrupted(outcome)


def _interrupted(outcome: Outcome) -> bool:
    return outcome.run.get("stopped") == "interrupted"
