"""The door into a compiled kernel, which keeps the machine code on disk between runs."""

import logging
from collections.abc import Callable
from functools import cache
from hashlib import blake2b
from importlib import import_module
from pathlib import Path
from threading import Lock
from typing import Any

import numba
from numba import types
from numba.extending import overload

from simrel.compiling import compiled
from simrel.errors import InputError

Kernel = Callable[[int, int], int]
MODULES = ("runs", "splitting.runs")
_LOCK = Lock()


def kernel(module: str = "runs") -> Kernel:
    """The function ``run(task address, block address)`` of a kernel module. It releases the GIL."""
    with _LOCK:
        return _load(module)


def _digest(module: str) -> str:
    """Of every source that the machine code depends on. Numba itself would watch only this file."""
    here = Path(__file__).parent
    sources = [
        here / "layout.py",
        here / "jit.py",
        here / "linking.py",
        *sorted((here / "kernel").glob("*.py")),
    ]
    if "." in module:  # a kernel in a package of its own, on which no other depends
        sources += sorted((here / "kernel" / module.partition(".")[0]).glob("*.py"))
    sources += [here.parent / name for name in ("streams.py", "plan.py", "interface.py")]
    sources.append(here.parents[1] / "model" / "expressions" / "terms.py")
    return blake2b(b"".join(path.read_bytes() for path in sources), digest_size=16).hexdigest()


@cache
def _compile(module: str) -> Any:
    logging.getLogger("simrel").info("Compiling the engine. This takes under a minute, and only once.")
    return import_module(f"simrel.engines.compiled.kernel.{module}").run


def _run(module: int, task: int, block: int) -> int:
    """Calls a kernel module's ``run``, in compiled code only."""
    raise NotImplementedError


@overload(_run, prefer_literal=True)
def _compiled_run(module, task, block):  # type: ignore[no-untyped-def]
    """The module is imported only if the disk has no machine code."""
    if not isinstance(module, types.IntegerLiteral):
        return None
    run = _compile(MODULES[module.literal_value])
    return lambda module, task, block: run(task, block)


@cache
def _load(module: str) -> Kernel:
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, so there is no compiled engine; unset it, or use --engine simpy"
        )
    number = MODULES.index(module)

    def enter(task: int, block: int) -> int:
        return _run(number, task, block)

    return compiled(enter, "int64(int64, int64)", f"enter{number}", _digest(module))  # type: ignore[no-any-return]
