"""Calling a command's function, printing what comes of it, and turning that into an exit status."""

from __future__ import annotations

import errno
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from importlib import import_module
from typing import Any, TextIO

import typer

from simrel.cli.flags import keywords
from simrel.errors import InputError, Interrupted

DONE, REFUTED, BAD_INPUT, FAULT, INTERRUPTED = 0, 1, 2, 3, 130
_STYLES: dict[str, dict[str, Any]] = {"strong": {"bold": True}, "alert": {"bold": True, "fg": "red"}}


def perform(
    command: str, function: str, /, file: str, json: bool, save: list[str] | None, **flags: Any
) -> None:
    """Call a function of ``simrel.experiments`` with these flags, then print and save what it found."""
    with guarded(), _notices() as said:
        from simrel.experiments.saving import save_with_causes
        from simrel.report.saving import check_paths

        arguments = keywords(flags)
        module, name = function.split(".")
        paths = check_paths(save, coming=arguments.get("out"), command=command)
        status = DONE
        try:
            with redirect_stdout(sys.stderr):  # whatever a library prints must not spoil the JSON
                outcome = getattr(import_module(f"simrel.experiments.{module}"), name)(file, **arguments)
        except Interrupted as interrupt:
            if interrupt.result is None:
                raise
            outcome, status = interrupt.result, INTERRUPTED
        try:
            for warning in outcome.warnings:
                _warn(warning, said)
            _show(outcome, json)
        finally:
            save_with_causes(outcome, paths, arguments.get("jobs"))
        if status == INTERRUPTED:
            tell("interrupted")
    raise typer.Exit(status or _status(outcome))


def _status(outcome: Any) -> int:
    if outcome.command == "solve":
        return REFUTED if outcome.solution is None or outcome.solution.value is None else DONE
    return REFUTED if outcome.command == "check" and outcome.refuted else DONE


def _show(outcome: Any, json: bool) -> None:
    from simrel.report import layout, records, text

    if json:
        write(records.to_json(outcome, ascii_only=True))
        for alert in layout.lay_out(outcome, 0).alerts:
            tell(f"!! {alert}")
        return
    colour = sys.stdout is not None and sys.stdout.isatty() and not os.environ.get("NO_COLOR")
    lines = [
        typer.style(line, **_STYLES[tone]) if colour and tone in _STYLES else line
        for line, tone in text.lines(outcome)
    ]
    write("\n".join(lines) + "\n")


@contextmanager
def guarded() -> Iterator[None]:
    """Turn what goes wrong into a message and an exit status."""
    try:
        yield
    except InputError as error:
        for problem in error.problems:
            tell(f"error: {problem}")
        for note in getattr(error, "__notes__", ()):
            tell(note)
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        tell("interrupted")
        raise typer.Exit(INTERRUPTED) from None
    except Exception:
        import traceback

        tell(traceback.format_exc())
        tell("This is a fault of simrel, not of your input. Please report it, with the lines above.")
        raise typer.Exit(FAULT) from None


@contextmanager
def _notices() -> Iterator[set[str]]:
    """Show the package's log and warnings on standard error, as they come. Yields the warnings shown."""
    import logging

    class Teller(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            tell(record.getMessage())

    said: set[str] = set()
    logger, handler = logging.getLogger("simrel"), Teller()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _warn(str(message), said)
            yield said
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _warn(message: str, said: set[str]) -> None:
    if message not in said:
        said.add(message)
        tell(f"warning: {message}")


def lenient_streams() -> None:
    """A name that the terminal cannot show is written as an escape, and stops nothing."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def write(text: str, is_file: bool = False) -> None:
    """Print on standard output. The content of a file stays UTF-8 when it is redirected."""
    stream = sys.stdout
    if stream is None:
        return
    try:
        if is_file and hasattr(stream, "buffer") and not stream.isatty():
            stream.buffer.write(text.encode())
        elif stream.isatty():
            typer.echo(text, nl=False)  # it knows the colours of a Windows console
        else:
            stream.write(text)
        stream.flush()
    except OSError as error:
        _abandon(stream)
        # A closed pipe, as in `simrel trace ... | head`, is EINVAL on Windows.
        if error.errno != errno.EPIPE and (sys.platform, error.errno) != ("win32", errno.EINVAL):
            raise InputError(f"cannot write the output: {error.strerror}") from None


def tell(message: str) -> None:
    """Print a line on standard error."""
    from simrel.report.text import printable

    if sys.stderr is not None:
        try:
            print(printable(message), file=sys.stderr, flush=True)
        except OSError:
            _abandon(sys.stderr)


def _abandon(stream: TextIO) -> None:
    """Python flushes the stream once more at exit, and would complain then."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
