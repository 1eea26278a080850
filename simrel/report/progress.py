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
        self._began = time.monotonic()
        self._due = self._began + QUIET_SECONDS
        self._first: float | None = None
        self._bar: Any = None

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._bar is not None:
            self._bar.stop()

    def update(self, done: float, total: float | None, text: str = "") -> None:
        """``total`` may change, or be unknown. The pace is counted from the first call."""
        now = time.monotonic()
        if self._first is None:
            self._first, self._began = done, now
        if not self.enabled or now < self._due:
            return
        text = one_line(text or (f"{done:,.0f} of {total:,.0f}" if total else f"{done:,.0f}"))
        if total and self._first < done < total:
            left = (now - self._began) * (total - done) / (done - self._first)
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
