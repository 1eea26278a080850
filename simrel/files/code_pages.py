"""Which Windows code page a file was saved in.

Statistics of languages need more text than a table's few names. So they choose only among the readings that
share words with the scenario, and that are spelt as text can be.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from typing import NamedTuple
from unicodedata import category

from simrel.model.problems import clip

# A tie goes to the earlier one.
_CODE_PAGES = {
    "cp1252": "Windows-1252",
    "gb18030": "GBK",
    "cp932": "Shift JIS",
    "cp949": "Korean Windows-949",
    "cp950": "Big5",
    "cp1251": "Cyrillic Windows-1251",
    "cp1250": "Central European Windows-1250",
    "cp1254": "Turkish Windows-1254",
    "cp1253": "Greek Windows-1253",
    "cp1257": "Baltic Windows-1257",
    "cp1255": "Hebrew Windows-1255",
    "cp1256": "Arabic Windows-1256",
    "cp874": "Thai Windows-874",
}
# These are preferred. Another must fit twice as well, and needs this many different letters to show it.
_COMMON = {"cp1252": 2, "gb18030": 8}
# The bytes of signs and everyday characters, in the pages that have thousands of rare ones.
_EVERYDAY = {
    "gb18030": rb"[\xa1-\xa3\xa6\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x87-\x98].",
    "cp949": rb"[\xa1-\xa3\xa5\xa7\xb0-\xc8][\xa1-\xfe]",
    "cp950": rb"[\xa1-\xc6].",
}
_LATIN = ("cp1252", "cp1250", "cp1254", "cp1257")
_SIGNS = re.compile("[\xa0°ºªµ€£§©®±×÷·²³½¼«»–—‘’‚“”„…•™¿¡№،؛؟]")
_WORD = re.compile(r"[A-Za-z]{0,20}(?:[^\x00-\x7f][A-Za-z]{0,20})+")
_PIECE = re.compile(rb"[^\r\n]{1,300}[^\x00-/]{0,2000}")


class Guess(NamedTuple):
    """A reading of bytes under one encoding."""

    page: str
    account: str  # for the user, with a word by which to judge it


def infer(content: bytes, known: Iterable[str]) -> Guess | None:
    """``known`` are texts whose words the file is likely to share. None if no page can read it."""
    sample = _sample(content)
    words: dict[str, list[str]] = {}
    for page in _CODE_PAGES:
        with suppress(UnicodeError):
            text = sample.decode(page)
            words[page] = [match.group()[:200] for match in islice(_WORD.finditer(text), 2000)]
    if not words:
        return None
    best, *rivals = _likely(sample, words, known)
    read = f"read as {_CODE_PAGES[best]}, which gives"
    for rival in rivals:
        for ours, theirs in zip(words[best], words[rival], strict=False):
            if ours != theirs:
                both = f"`{clip(ours, 20)}`, where {_CODE_PAGES[rival]} gives `{clip(theirs, 20)}`"
                return Guess(best, f"its encoding is not certain: it was {read} {both}")
    return Guess(best, f"was {read} `{clip(max(words[best][:20], key=len), 20)}`")


def is_utf8_by_chance(content: bytes, known: Iterable[str]) -> bool:
    """Whether this valid UTF-8 shares no word with the ``known`` texts, though it does in a code page."""
    if content.isascii() or not (familiar := _familiar(known)):
        return False
    sample = _sample(content)
    shares = (
        not familiar.isdisjoint(_WORD.findall(sample.decode(page, "replace")))
        for page in ("utf-8", *_CODE_PAGES)
    )
    return len(sample) < 2000 and not next(shares) and any(shares)


def _sample(content: bytes) -> bytes:
    # A piece ends at a byte that no page has within a character.
    pieces = (match.group() for match in _PIECE.finditer(content) if not match.group().isascii())
    return b"\n".join(islice(pieces, 500))


def _familiar(known: Iterable[str]) -> set[str]:
    return {word for text in known if not text.isascii() for word in _WORD.findall(text)}


def _likely(sample: bytes, words: dict[str, list[str]], known: Iterable[str]) -> list[str]:
    """The likeliest page, and then those that cannot be ruled out."""
    familiar = _familiar(known)
    shared = {page: len(familiar.intersection(its)) for page, its in words.items()}
    odd = {page: _oddity(page, words[page]) for page in words if shared[page] == max(shared.values())}
    pages = [page for page in odd if odd[page] < min(odd.values()) + 0.3]
    fits = _fits(sample, pages)
    pages.sort(key=lambda page: -fits[page] * (2 if page in _COMMON else 1))
    for page in filter(_COMMON.__contains__, pages):
        letters = {char for word in words[page] for char in _SIGNS.sub("", word) if not char.isascii()}
        if odd[page] == 0 and len(letters) < _COMMON[page]:
            return [page, *(other for other in pages if other != page)]
    return [page for page in pages if 2 * fits[page] >= fits[pages[0]]]


def _oddity(page: str, words: list[str]) -> float:
    """The share of the characters that are rare, or of the words that no alphabet spells so."""
    if page in _EVERYDAY:
        chars = [char.encode(page) for char in "".join(words)[:2000] if not char.isascii()]
        return sum(not re.fullmatch(_EVERYDAY[page], char) for char in chars) / len(chars)
    return sum(not _is_spelt(word, page in _LATIN) for word in words) / len(words)


def _is_spelt(word: str, latin: bool) -> bool:
    """Signs stand at a word's ends, capitals at its start, and Latin letters among their own kind."""
    if re.search(r"[^\W\d_][£§©®±¿¡³¼½¹»•™€][^\W\d_]|[£¿¡±³«»°·][^\x00-\x7f]", word.replace("\xa0", " ")):
        return False
    for part in _SIGNS.split(word):
        plain = len(re.findall("[A-Za-z]", part))
        if plain == len(part):
            continue
        cased = part.isupper() or part[1:] == part[1:].lower() or re.search("[a-z][A-Z]", part)
        letters = all(category(char)[0] in "LM" and char != "ƒ" for char in part)
        mixed = not (len(part) == 1 or plain) or re.search(r"[^A-Za-z]{4}", part) if latin else plain
        if mixed or not (cased and letters):
            return False
    return True


def _fits(sample: bytes, pages: list[str]) -> dict[str, float]:
    """How much like some language the sample is, in each page."""
    import chardet

    names = {"big5hkscs" if page == "cp950" else page: page for page in pages}
    found = chardet.detect_all(
        sample,
        ignore_threshold=True,
        include_encodings=names,
        no_match_encoding=next(iter(names)),
        compat_names=False,
    )
    scores = {guess["encoding"]: guess["confidence"] for guess in found}
    return {page: scores.get(name, 0.0) for name, page in names.items()}
