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

from simrel.compiling import compiled
from simrel.errors import InputError

Kernel = Callable[[int, int], int]
MODULES = ("runs", "splitting.runs")
_NAMES = ("the engine", "the engine's second part, for rare failures")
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
        here / "ranges.py",
        here / "rows.py",
        *sorted((here / "kernel").glob("*.py")),
    ]
    if "." in module:  # a kernel in a package of its own, on which no other depends
        sources += sorted((here / "kernel" / module.partition(".")[0]).glob("*.py"))
    sources += [here.parent / name for name in ("streams.py", "plan.py", "interface.py")]
    sources.append(here.parents[1] / "model" / "expressions" / "terms.py")
    return blake2b(b"".join(path.read_bytes() for path in sources), digest_size=16).hexdigest()


@cache
def _compile(module: str) -> Any:
    what = _NAMES[MODULES.index(module)]
    logging.getLogger("simrel").info(f"Compiling {what}. This takes about 20 s, and only once.")
    return import_module(f"simrel.engines.compiled.kernel.{module}").run


def _call_run(typing: Any, module: Any, task: Any, block: Any) -> Any:
    """Calls a kernel module's ``run``. The module is imported only if the disk has no machine code."""
    if not isinstance(module, types.IntegerLiteral):
        return None
    run = typing.resolve_value_type(_compile(MODULES[module.literal_value]))
    signature = typing.resolve_function_type(run, (task, block), {})

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return context.get_function(run, signature)(builder, args[1:])

    return types.int64(module, task, block), generate


_run: Any = intrinsic(prefer_literal=True)(_call_run)


@cache
def _load(module: str) -> Kernel:
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, so there is no compiled engine; unset it, or use --engine simpy"
        )
    number = MODULES.index(module)

    def enter(task: int, block: int) -> int:
        return _run(number, task, block)  # type: ignore[no-any-return]

    return compiled(enter, "int64(int64, int64)", f"enter{number}", _digest(module))  # type: ignore[no-any-return]
