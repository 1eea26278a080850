"""The command line. It parses flags, calls one function and prints."""

from __future__ import annotations

import atexit
import gc
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if arguments is None:  # the process is ours
        # Collecting among the objects of SciPy and Numba finds nothing, and slows the start and the exit.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    try:
        from simrel.cli.commands import app
        from simrel.cli.console import lenient_streams

        lenient_streams()
        app(args=arguments, prog_name="simrel")
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else int(bool(end.code))
    except KeyboardInterrupt:
        return 130
    return 0
