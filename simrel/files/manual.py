"""Pointing from a mistake to the manual."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from simrel.errors import InputError


@contextmanager
def explained_in(page: str) -> Iterator[None]:
    """Add the note that a scenario's mistakes have."""
    try:
        yield
    except InputError as error:
        error.add_note(f"The manual explains this in docs/{page}")
        raise
