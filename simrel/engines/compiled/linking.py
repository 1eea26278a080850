"""Kernel functions are compiled into one LLVM library, by Numba's internals.

``numba.njit`` gives each function a library of its own, into which all that it calls is linked, optimised
and assembled again. For a kernel ten calls deep that takes far longer to compile. So the internals
serve on the versions of Numba with which they have been tried, and ``numba.njit`` on any other.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba
from numba.extending import lower_builtin

F = TypeVar("F", bound=Callable[..., Any])

VERSION = tuple(numba.version_info.short)
TRIED = (0, 62) <= VERSION <= (0, 68)


@cache
def _library(context: Any) -> Any:
    """It is never made into machine code itself."""
    return context.codegen().create_library("simrel")


def _copy_into(caller: Any, library: Any, name: str) -> None:
    """Give a caller this function, and all that it calls as private ones, which LLVM is free to change."""
    module = library._final_module.clone()
    for function in module.functions:
        if not function.is_declaration and function.name != name:
            function.linkage = "internal"
    caller._final_module.link_in(module)
    for needed in library._linking_libraries:
        caller.add_linking_library(needed)


def lower(function: F, signature: Any, inline: bool) -> F:
    """Make a function callable from compiled code, with this signature only. It must not raise."""
    # Loading cached code imports each function's module, and importing a kernel module compiles it.
    function.__module__ = __name__
    if not TRIED:
        options = {"error_model": "numpy", "forceinline": inline, "no_cpython_wrapper": True}
        return numba.njit(signature, **options)(function)  # type: ignore[no-any-return]
    from numba.core import compiler
    from numba.core.registry import cpu_target
    from numba.core.typing.templates import make_concrete_template

    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model = "numpy"
    flags.forceinline = inline
    library = _library(cpu_target.target_context)
    contexts = cpu_target.typing_context, cpu_target.target_context
    compiled = compiler.compile_extra(
        *contexts, function, signature.args, signature.return_type, flags, {}, library=library
    )

    # Most loops here go round once, and unrolling them costs more than it saves. Older versions of
    # llvmlite put the attribute on the return value, and LLVM aborts.
    if VERSION >= (0, 68):
        library.get_function(compiled.fndesc.llvm_func_name).add_function_attribute("optsize")

    def call(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if context.active_code_library is not library:
            _copy_into(context.active_code_library, library, compiled.fndesc.llvm_func_name)
        return context.call_internal_no_propagate(builder, compiled.fndesc, signature, args)[1]

    template = make_concrete_template(function.__name__, function, [signature])
    cpu_target.typing_context.insert_user_function(function, template)
    lower_builtin(function, *signature.args)(call)
    return function
