"""A sweep's folder: a manifest of the study, and a journal of the points that are done.

The journal only grows, by one line for each point, and each line carries its own checksum. So a crash at any
byte costs no more than the line in hand. Every other file is replaced whole.
"""

from __future__ import annotations

import contextlib
import errno
import json
import os
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from simrel.errors import InputError
from simrel.files.disk import write_atomically

FORMAT = 1
MANIFEST, JOURNAL, TABLE, PLOT = "sweep.json", "points.jsonl", "results.csv", "plot.png"
SYNC_SECONDS = 1.0
_ELSEWHERE = "choose another folder for --out"


def _line(key: str, record: dict[str, Any]) -> bytes:
    body = json.dumps({"point": key, **record}, separators=(",", ":")).encode()[1:]
    return _prefix(body) + body + b"\n"


def _prefix(body: bytes) -> bytes:
    return b'{"crc32":"%08x",' % zlib.crc32(body)


def _parse(line: bytes) -> dict[str, Any] | None:
    """The record on a line, or None if it is torn or damaged."""
    body = line[len(_prefix(b"")) : -1]
    return json.loads(line) if body and line == _prefix(body) + body + b"\n" else None


class Journal:
    """The records of finished points, by key. Only their places are held in memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._places: dict[str, tuple[int, int]] = {}
        self._end = 0

    def __contains__(self, key: str) -> bool:
        return key in self._places

    def get(self, key: str) -> dict[str, Any] | None:
        if key not in self._places:
            return None
        start, length = self._places[key]
        self._file.seek(start)
        return json.loads(self._file.read(length))

    def add(self, key: str, record: dict[str, Any]) -> None:
        line = _line(key, record)
        self._file.seek(self._end)
        written = 0
        while written < len(line):  # a disk that is nearly full takes a part, and fails on the rest
            written += self._file.write(line[written:])
        self._places[key] = (self._end, len(line))
        self._end += len(line)


@contextlib.contextmanager
def scratch() -> Iterator[Journal]:
    """The journal of a sweep that has no folder."""
    with tempfile.SpooledTemporaryFile(max_size=2**22) as file:
        yield Journal(file)


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """What the folder says of its study, or None if it holds none."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror or error}; {_ELSEWHERE}") from None
    except (ValueError, RecursionError):
        manifest = None
    if isinstance(manifest, dict) and manifest.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"{path}: format {manifest['format']!r} is not known to this version; upgrade simrel"
        )
    kinds = {"format": int, "scenario": dict, "settings": dict, "varied": list, "points": list}
    kinds |= {"against": dict, "versions": list}
    if not (
        isinstance(manifest, dict)
        and all(isinstance(manifest.get(key), kind) for key, kind in kinds.items())
        and all(isinstance(row, list) and len(row) == len(manifest["varied"]) for row in manifest["points"])
    ):
        raise InputError(f"{path}: damaged, or not a sweep's; restore it, or {_ELSEWHERE}")
    return manifest


class Folder(Journal):
    """A sweep's folder. Nothing in it changes before ``begin``, so one that is refused stays as it was."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._locked = False
        self._synced = time.monotonic()

    def __enter__(self) -> Folder:
        with self._writing():
            if (self.path / JOURNAL).exists():
                self._lock()
        try:
            self.manifest = read_manifest(self.path)
            if self.manifest is None:
                self._refuse_strangers()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._locked:
            self._locked = False
            with self._file, contextlib.suppress(OSError):
                os.fsync(self._file.fileno())

    def begin(self) -> None:
        """Take the folder, and find the points that it holds."""
        with self._writing():
            if not self._locked:
                self.path.mkdir(parents=True, exist_ok=True)
                self._lock()
                if read_manifest(self.path) != self.manifest:
                    raise self._busy()
            for draft in self.path.glob(".simrel-*.part"):  # left by a crash
                draft.unlink(missing_ok=True)
            start = 0
            with open(self._file.fileno(), "rb", closefd=False) as lines:
                for line in lines:
                    if record := _parse(line):
                        self._places[record["point"]] = (start, len(line))
                        self._end = start + len(line)
                    start += len(line)
            if start > self._end:
                self._file.truncate(self._end)

    def describe(self, manifest: dict[str, Any]) -> None:
        manifest = {"format": FORMAT, **manifest}
        if manifest == self.manifest:
            return
        # A point to a line: the indenting encoder is slow, and would spend a line on each value.
        head = json.dumps({key: item for key, item in manifest.items() if key != "points"}, indent=2)
        points = ",\n    ".join(map(json.dumps, manifest["points"]))
        self.write(MANIFEST, f'{head[:-2]},\n  "points": [\n    {points}\n  ]\n}}\n'.encode())
        self.manifest = manifest

    def add(self, key: str, record: dict[str, Any]) -> None:
        with self._writing():
            super().add(key, record)
            if time.monotonic() - self._synced > SYNC_SECONDS:  # against a power cut; a kill needs none
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()

    def write(self, name: str, content: bytes) -> None:
        with self._writing():
            write_atomically(self.path / name, content)

    def _refuse_strangers(self) -> None:
        for name in (JOURNAL, TABLE, PLOT):
            path = self.path / name
            if path.exists() and (name != JOURNAL or path.stat().st_size):
                raise InputError(f"{self.path}: it has a {name} but no {MANIFEST}; {_ELSEWHERE}")

    def _lock(self) -> None:
        """The system holds the lock for as long as the journal is open, so it dies with the process."""
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
        file = open(os.open(self.path / JOURNAL, flags, 0o666), "r+b", buffering=0)  # noqa: SIM115
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            file.close()
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise self._busy() from None
            raise InputError(f"{self.path}: its disk has no locks ({error.strerror}); {_ELSEWHERE}") from None
        super().__init__(file)
        self._locked = True

    def _busy(self) -> InputError:
        return InputError(f"{self.path}: another sweep is writing there; wait for it, or {_ELSEWHERE}")

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            mend = _ELSEWHERE
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                mend = "make room, then repeat the command: the points that are done are kept"
            elif self._locked and self._places:
                mend = "mend that, then repeat the command: the points that are done are kept"
            raise InputError(f"{self.path}: cannot write there ({error.strerror or error}); {mend}") from None
