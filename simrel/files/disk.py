"""Bytes to and from the disk, and text in whatever encoding it was saved."""

from __future__ import annotations

import codecs
import os
import re
import secrets
from contextlib import suppress
from pathlib import Path

from simrel import limits
from simrel.errors import InputError
from simrel.model.problems import clip, suggest

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN_SIGNS = re.compile("[\xa0°µ€£§©®±×·²³½¼«»–—‘’‚“”„…•™¿¡]{1,2}")


def beside(folder: Path, file: str) -> Path:
    """A file that a scenario names, which may have been written on Windows."""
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


def decode(content: bytes, name: str) -> tuple[str, list[str]]:
    """The text, with "\\n" for line ends, and a notice if its encoding had to be inferred."""
    marked = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None)
    text, notices = _decoded(content, marked or _unmarked(content)), []
    if text is None and not marked:
        western, chinese = _decoded(content, "cp1252"), _decoded(content, "gb18030")
        is_western = chinese is None or (western is not None and _looks_western(western))
        text = western if is_western else chinese
        notices.append(
            f"{name}: this is not UTF-8, and was read as {'Windows-1252' if is_western else 'GBK'}; "
            "if names look wrong, save it as UTF-8"
        )
    if text is None or "\0" in text:
        raise InputError(f"{name}: this is not text in a known encoding; save it as UTF-8")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace(
        "\r", "\n"
    ), notices


def _decoded(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeError:
        return None


def _unmarked(content: bytes) -> str:
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    return (
        "utf-8" if max(even, odd) <= len(content[:2000]) // 20 else "utf-16-le" if odd > even else "utf-16-be"
    )


def _looks_western(text: str) -> bool:
    """Accented letters stand within words, where Chinese in the wrong encoding gives runs of mixed signs."""
    plausible = implausible = 0
    for match in re.finditer(r"[^\x00-\x7f]+", text[:1_000_000]):
        run, around = match.group(), text[max(0, match.start() - 1) : match.end() + 1]
        letters = _WESTERN_SIGNS.sub("", run)
        cased = letters.islower() or letters.istitle() or around.isupper()
        in_word = letters.isalpha() and len(letters) <= 3 and cased and re.search("[A-Za-z]", around)
        fits = (
            len(run) == 1
            or _WESTERN_SIGNS.fullmatch(run)
            or (in_word and (letters == run or letters.islower()))
        )
        plausible, implausible = plausible + bool(fits), implausible + (not fits)
    return plausible > 4 * implausible


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Put the content at the path. A reader, or a crash, finds the old file or the new, and never a part."""
    target = Path(os.path.realpath(path))  # a link stays a link
    draft = target.with_name(f".simrel-{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode & 0o777)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
