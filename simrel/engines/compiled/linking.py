"""Kernel functions are compiled into one LLVM library, by Numba's internals.

``numba.njit`` gives each function a library of its own, into which all that it calls is linked, optimised
and assembled again. For a kernel ten calls deep that takes far longer to compile. So the internals
serve on the versions of Numba with which they have been tried, and ``numba.njit`` on any other.
"""

from collections.abc import Callable
from copy import copy
from functools import cache
from types import FunctionType
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import lower_builtin

from simrel.engines.compiled.ranges import plain_range

F = TypeVar("F", bound=Callable[..., Any])

VERSION = tuple(numba.version_info.short)
TRIED = (0, 62) <= VERSION <= (0, 68)

# Numba's other passes serve arrays, closures and exceptions, which the kernel has none of.
_PASSES = """translate_bytecode fixup_args ir_processing reconstruct_ssa nopython_type_inference strip_phis
    ir_legalization annotate_types native_lowering nopython_backend""".split()  # noqa: SIM905


@cache
def _library(context: Any) -> Any:
    """It is never made into machine code itself."""
    library = context.codegen().create_library("simrel")
    # Numba would optimise each function by itself, before it optimises the whole.
    library._optimize_functions = lambda module: setattr(module, "data_layout", str(context.target_data))
    return library


@cache
def _typing(context: Any) -> Any:
    """A view of Numba's typing context that works out the type of each call once, not at each use."""
    own = copy(context)
    resolve = cache(lambda function, args: context.resolve_function_type(function, args, {}))
    own.resolve_function_type = lambda function, args, kws: (
        context.resolve_function_type(function, args, kws) if kws else resolve(function, tuple(args))
    )
    return own


@cache
def _compiler() -> Any:
    from numba.core.compiler import CompilerBase, DefaultPassBuilder

    class Compiler(CompilerBase):
        def define_pipelines(self) -> list[Any]:
            pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
            pipeline.passes = [each for each in pipeline.passes if each[0].name() in _PASSES]
            return [pipeline]

    return Compiler


def _copy_into(caller: Any, library: Any, name: str) -> None:
    """Give a caller this function, and all that it calls as private ones, which LLVM is free to change."""
    module = library._final_module.clone()
    for function in module.functions:
        if not function.is_declaration and function.name != name:
            function.linkage = "internal"
    caller._final_module.link_in(module)
    for needed in library._linking_libraries:
        caller.add_linking_library(needed)


def _plain_function(context: Any, compiled: Any, inline: bool) -> Any:
    """A function that returns its value as C does. Numba's own returns a status, and the value in memory."""
    signature = compiled.signature
    returned = context.get_value_type(signature.return_type)
    kind = ir.FunctionType(
        ir.VoidType() if signature.return_type == numba.none else returned,
        [context.get_value_type(argument) for argument in signature.args],
    )
    function = ir.Function(context.create_module("plain"), kind, f"{compiled.fndesc.llvm_func_name}_plain")
    # Most loops here go round once, and unrolling or vectorising them costs more than it saves.
    function.attributes.add("alwaysinline" if inline else "optsize")
    function.attributes.add("noimplicitfloat")
    builder = ir.IRBuilder(function.append_basic_block())
    value = context.call_internal_no_propagate(builder, compiled.fndesc, signature, function.args)[1]
    builder.ret(value) if kind.return_type == returned else builder.ret_void()
    return function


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
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
    flags.error_model = "numpy"
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _library(target)
    names = tuple("plain_range" if name == "range" else name for name in function.__code__.co_names)
    scope = function.__globals__ | {"plain_range": plain_range, "__name__": __name__}
    source = FunctionType(function.__code__.replace(co_names=names), scope)
    compiled = compiler.compile_extra(
        _typing(typing),
        target,
        source,
        signature.args,
        signature.return_type,
        flags,
        {},
        library,
        _compiler(),
    )
    plain = _plain_function(target, compiled, inline)
    library.add_ir_module(plain.module)
    name, kind = plain.name, plain.function_type

    def call(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if context.active_code_library is not library:
            _copy_into(context.active_code_library, library, name)
        value = builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)
        return context.get_dummy_value() if signature.return_type == numba.none else value

    typing.insert_user_function(function, make_concrete_template(function.__name__, function, [signature]))
    lower_builtin(function, *signature.args)(call)
    return function
