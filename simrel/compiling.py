"""Compiling a function with Numba, and keeping its machine code on disk between runs."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba


def compiled(function: Callable[..., Any], signature: str, family: str, digest: str = "") -> Any:
    """The function, which releases the GIL. ``digest`` is of the sources, beyond its own file, that it needs.

    Each version has its own files, so that no index can lead to another's code. Those of the ``family`` that
    are outdated or damaged are removed.
    """
    function.__qualname__ = name = f"{family}_{digest}"
    with suppress(RuntimeError, OSError):  # no folder to keep it in
        cached = numba.njit(nogil=True, cache=True)(function)
        files = list(Path(cached.stats.cache_path).glob(f"*{family}_*.nb[ic]"))
        try:
            cached.compile(signature)
            stale = [path for path in files if name not in path.name]
        except Exception:  # a damaged file can raise anything as it is unpickled
            stale = files
        for path in stale:
            with suppress(OSError):
                path.unlink()
        cached = cached if cached.signatures else numba.njit(signature, nogil=True, cache=True)(function)
        cached.disable_compile()
        return cached
    return numba.njit(signature, nogil=True)(function)


# CPython keeps frames in chunks of 16 kB, and frees one as soon as it is left. Numba's deep calls cross
# their borders so often that a fifth of a compilation would go to that. A large frame brings a large chunk.
compiled.__code__ = compiled.__code__.replace(co_stacksize=2**16)
