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
from numba.extending import intrinsic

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
    logging.getLogger("simrel").info("Compiling the engine. This takes about 20 s, and only once.")
    return import_module(f"simrel.engines.compiled.kernel.{module}").run


@intrinsic(prefer_literal=True)
def _run(context: Any, module: Any, task: Any, block: Any) -> Any:
    """Calls a kernel module's ``run``. The module is imported only if the disk has no machine code."""
    if not isinstance(module, types.IntegerLiteral):
        return None
    run = _compile(MODULES[module.literal_value])

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return context.get_function(run, types.int64(task, block))(builder, args[1:])

    return types.int64(module, task, block), generate


@cache
def _load(module: str) -> Kernel:
    digest, number = _digest(module), MODULES.index(module)

    def enter(task: int, block: int) -> int:
        # What a closure holds is part of Numba's key to its cache.
        return _run(number, task, block) if digest is not None else 0

    enter.__qualname__ += str(number)  # each kernel has its own files in the cache
    signature = "int64(int64, int64)"
    try:
        compiled: Kernel = numba.njit(signature, nogil=True, cache=True)(enter)
    except (RuntimeError, OSError):  # no folder to keep it in
        compiled = numba.njit(signature, nogil=True)(enter)
    return compiled
