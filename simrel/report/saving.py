"""Saving: the ending of a path chooses the form, and a file appears whole or not at all."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from pathlib import Path

from simrel.errors import InputError
from simrel.files.disk import try_writing, write_atomically
from simrel.report import listings
from simrel.report.repeat import scenario_data
from simrel.report.result import Outcome, PathLike

Paths = PathLike | Iterable[PathLike] | None
ENDINGS = (".json", ".csv", ".xlsx", ".tex", ".html", ".png", ".svg", ".pdf")


def check_paths(paths: Paths, coming: PathLike | None = None, command: str = "") -> list[Path]:
    """Refuse, before any work is done, the paths at which nothing could be saved.

    ``coming`` is a folder that the work will make.
    """
    if paths is None:
        return []
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    found = [Path(os.path.expanduser(path)) for path in listed]
    problems = [
        f"cannot save {path}: {why}"
        for path in found
        if (why := _obstacle(path, coming, (*ENDINGS, *_own_forms(command))))
    ]
    if problems:
        raise InputError(*problems)
    return found


def _own_forms(command: str) -> dict[str, Callable[[Outcome], bytes]]:
    return getattr(listings.shown_by(command), "FORMS", {}) if command in listings.COMMANDS else {}


def _obstacle(path: Path, coming: PathLike | None, endings: tuple[str, ...]) -> str | None:
    if path.suffix.lower() not in endings:
        close = get_close_matches(path.suffix.lower(), endings, n=1, cutoff=0.7)
        mend = f"did you mean {close[0]}?" if close else f"use one of {' '.join(dict.fromkeys(endings))}"
        return f"the ending chooses the form; {mend}"
    try:
        path = Path(os.path.realpath(path))
        if not path.parent.is_dir():
            if coming is not None and path.parent == Path(os.path.realpath(os.path.expanduser(coming))):
                return None
            return f"there is no folder {path.parent}; make it first"
        if path.exists() and not path.is_file():
            return "that is a folder or a device; name a file"
        if path.exists():
            path.open("ab").close()  # fails if it is read-only, or open in a spreadsheet on Windows
        try_writing(path)
    except (OSError, ValueError) as error:
        return f"{getattr(error, 'strerror', None) or error}; choose another place"
    return None


def save(outcome: Outcome, paths: Paths) -> None:
    """Write each file. One that fails does not keep the others from being written."""
    problems, checked = [], check_paths(paths, command=outcome.command)
    if any(path.suffix.lower() in (".json", ".html") for path in checked):
        for warning in scenario_data(outcome)[1]:
            logging.getLogger("simrel").warning(warning)
    for path in checked:
        try:
            write_atomically(path, encode(outcome, path.suffix.lower()))
        except (OSError, InputError) as error:
            problems.append(f"cannot save {path}: {getattr(error, 'strerror', None) or error}")
    if problems:
        raise InputError(*problems)


def encode(outcome: Outcome, ending: str) -> bytes:
    """The content of the file with this ending."""
    from simrel.report import latex, records, sheets

    if own := _own_forms(outcome.command).get(ending):
        return own(outcome)
    if ending == ".json":
        return records.to_json(outcome).encode(errors="replace")
    if ending == ".csv":
        return sheets.to_csv(outcome)
    if ending == ".xlsx":
        return sheets.to_xlsx(outcome)
    if ending == ".tex":
        return latex.to_latex(outcome)
    if ending == ".html":
        from simrel.report.html import report

        return report(outcome).encode()
    from simrel.report.plots import picture, plot

    return picture(plot(outcome), ending.removeprefix("."))
