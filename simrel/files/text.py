"""Text from bytes, in whatever encoding it was saved."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from itertools import islice

from simrel.errors import InputError
from simrel.files.code_pages import infer, is_utf8_by_chance

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_STRAY = "\ufffd"


def decode(content: bytes, name: str, known: Sequence[str] = ()) -> tuple[str, list[str]]:
    """The text, with "\\n" for line ends, and a notice if its encoding had to be inferred.

    ``known`` are texts whose words it is likely to share, such as the scenario that names this table.
    """
    marked = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or _unmarked(content)
    text, notices = _decoded(content, encoding), list[str]()
    by_chance = text is not None and not marked and encoding == "utf-8" and is_utf8_by_chance(content, known)
    if (text is None or by_chance) and encoding == "utf-8" and b"\0" not in content:
        text = content.decode(errors="replace")
        if not by_chance and (marked or _is_damaged_utf8(text)):
            line = text.count("\n", 0, text.index(_STRAY)) + 1
            notices.append(
                f"{name}, line {line}: the file is UTF-8, but for bytes such as one here, "
                f"which were read as `{_STRAY}`; type them again"
            )
        elif guess := infer(content, known):
            text = _decoded(content, guess.page)
            mend = 'if that is wrong, save it as UTF-8 (in Excel, "CSV UTF-8")'
            notices.append(f"{name}: this is not UTF-8, and {guess.account}; {mend}")
        else:
            text = None
    if text is None or "\0" in text:
        raise InputError(f"{name}: this is not text in a known encoding; save it as UTF-8")
    return re.sub(r"\r\r\n|\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a")), notices


def _decoded(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeError:
        return None


def _unmarked(content: bytes) -> str:
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) <= len(content[:2000]) // 20:
        return "utf-8"
    return "utf-16-le" if odd > even else "utf-16-be"


def _is_damaged_utf8(text: str) -> bool:
    """Text in a code page is valid UTF-8 only by chance, in scraps between bytes that are not."""
    runs = "\n".join(match.group() for match in islice(re.finditer(r"[^\x00-\x7f]+", text), 200_000))
    strays = runs.count(_STRAY)
    sound = len(re.sub(f".?{_STRAY}+.?|\n", "", runs))
    return sound >= 2 * strays - 1
