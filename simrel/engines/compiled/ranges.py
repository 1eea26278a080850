"""``range`` for the kernel, whose loops mostly go round once: an index and its end, and nothing more.

Numba's own first works out how many steps there are, and then counts those down beside the index.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from simrel.engines.compiled.rows import WORD


class _Range(types.SimpleIteratorType):
    def __init__(self, step: int) -> None:
        super().__init__(f"plain_range({step})", types.int64)
        self.step = step


@register_model(_Range)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: _Range) -> None:
        super().__init__(
            manager, kind, [("index", types.EphemeralPointer(types.int64)), ("end", types.int64)]
        )


@lower_builtin("iternext", _Range)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, args: Any, result: Any) -> None:
    own, step = context.make_helper(builder, signature.args[0], args[0]), signature.args[0].step
    index = builder.load(own.index)
    result.set_valid(builder.icmp_signed("<" if step > 0 else ">", index, own.end))
    result.yield_(index)
    builder.store(builder.add(index, WORD(step), flags=["nsw"]), own.index)


def _make(typing: Any, *given: Any) -> Any:
    """A step must be a literal."""
    (arguments,) = given if len(given) == 1 and isinstance(given[0], types.BaseTuple) else (given,)
    kind = _Range(arguments[2].literal_value if len(arguments) == 3 else 1)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = zip(cgutils.unpack_tuple(builder, args[0]), arguments, strict=True)
        bounds = [context.cast(builder, value, source, types.int64) for value, source in values]
        first, end = bounds[:2] if len(bounds) > 1 else (WORD(0), bounds[0])
        own = context.make_helper(builder, kind)
        own.index, own.end = cgutils.alloca_once_value(builder, first), end
        return own._getvalue()

    return kind(types.StarArgTuple.from_types(arguments)), generate


plain_range: Any = intrinsic(prefer_literal=True)(_make)
