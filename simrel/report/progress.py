"""Progress on standard error, for work that turns out to be long."""

from __future__ import annotations

import math
import sys
import time
from datetime import timedelta
from types import TracebackType
from typing import Any

from simrel.report.text import one_line

QUIET_SECONDS = 1.5
LOG_SECONDS = 10.0


class Progress:
    """A bar with the time left on a terminal, or now and then a line in a log. Use it in a ``with``."""

    def __init__(self, label: str, enabled: bool = True) -> None:
        self.label = label
        self.enabled = enabled and sys.stderr is not None
        self._due = time.monotonic() + QUIET_SECONDS
        self._marks: list[tuple[float, float]] = []  # (done, time) at the start and after the first piece
        self._bar: Any = None

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._bar is not None:
            self._bar.stop()

    def update(self, done: float, total: float | None, text: str = "") -> None:
        """``total`` may change, or be unknown.

        The pace is counted from the end of the first piece of work, which may have had to load or compile.
        """
        now = time.monotonic()
        if len(self._marks) < 2 and all(done > earlier for earlier, _ in self._marks):
            self._marks.append((done, now))
        if not self.enabled or now < self._due:
            return
        text = one_line(text or (f"{done:,.0f} of {total:,.0f}" if total else f"{done:,.0f}"))
        first, began = self._marks[-1]
        if total and first < done < total and now - began >= QUIET_SECONDS:
            left = (now - began) * (total - done) / (done - first)
            text += f", about {timedelta(seconds=math.ceil(min(left, 1e9)))} left"
        try:
            if sys.stderr.isatty():
                self._draw(done, total, text)
            else:
                print(f"{self.label}: {text}", file=sys.stderr, flush=True)
                self._due = now + LOG_SECONDS
        except OSError:  # nobody is reading any more, which is no reason to stop the work
            self.enabled = False

    def _draw(self, done: float, total: float | None, text: str) -> None:
        if self._bar is None:
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TextColumn("{task.fields[text]}", markup=False),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task(self.label, total=total, text=text)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=done, total=total, text=text)
