"""Bytes to and from the disk."""

from __future__ import annotations

import os
import secrets
import sys
import time
from contextlib import suppress
from pathlib import Path

from simrel import limits
from simrel.errors import InputError
from simrel.model.problems import clip, suggest


def beside(folder: Path, file: str) -> Path:
    """A file that a scenario names, which may have been written on Windows."""
    if escaped := [sign for sign in file if sign in "\b\t\n\f\r"]:
        shown = clip(file.encode("unicode_escape").decode(), 200)
        raise InputError(
            f"{shown}: in double quotes, `{escaped[0].encode('unicode_escape').decode()}` stands for a "
            "control character; write / in a path, or use single quotes around it"
        )
    path = folder / os.path.expanduser(file)
    return path if os.path.exists(path) else folder / os.path.expanduser(file.replace("\\", "/"))


def read_bytes(path: Path) -> bytes:
    shown = clip(path, 200)
    try:
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        others: list[str] = []
        with suppress(OSError):
            others = os.listdir(path.parent)
        raise InputError(
            f"{shown}: there is no such file{suggest(path.name, others, 'check the path')}"
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"{shown}: cannot be read ({getattr(error, 'strerror', None) or error})") from None
    if len(content) > limits.FILE_BYTES:
        raise InputError(f"{shown}: the file is over the limit of {limits.FILE_BYTES // 10**6} MB")
    return content


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Put the content at the path. A reader, or a crash, finds the old file or the new, and never a part."""
    target = Path(os.path.realpath(path))  # a link stays a link
    draft = _draft(target)
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode & 0o777)
        _replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def try_writing(path: Path) -> None:
    """Raise OSError if no file can be made beside this one.

    Permission bits say nothing of disks or quotas.
    """
    (draft := _draft(path)).open("xb").close()
    draft.unlink()


def _draft(target: Path) -> Path:
    return target.with_name(f".simrel-{secrets.token_hex(6)}.part")


def _replace(draft: Path, target: Path) -> None:
    """On Windows a virus scanner or an indexer may hold either file for a moment."""
    for pause in (0.05, 0.2, 0.75) if sys.platform == "win32" else ():
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    return os.replace(draft, target)
