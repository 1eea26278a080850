"""The Numba type of a row in one of the kernel's arrays: a pointer whose fields can be read and set.

With Numba's own records, LLVM must assume that any store changes any field, and loads each again at every
use. Here each access says which field of which array it is (type-based alias analysis), so values stay in
registers. The same memory must therefore never be reached as rows of two arrays.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

WORD = ir.IntType(64)


class Row(types.Type):
    """A row of the array of this name."""

    def __init__(self, array: str, dtype: np.dtype) -> None:
        self.dtype = dtype
        super().__init__(f"{array}_{dtype.itemsize}")

    def field_type(self, field: str) -> Any:
        return numba.from_dtype(self.dtype[field])


register_model(Row)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Row

    def generic_resolve(self, row: Row, field: str) -> Any:
        return row.field_type(field) if field in (row.dtype.names or ()) else None


def _pointer(context: Any, builder: Any, row: Row, start: Any, field: str) -> Any:
    place = builder.gep(start, [WORD(row.dtype.fields[field][1])], inbounds=True)  # type: ignore[index]
    return builder.bitcast(place, context.get_value_type(row.field_type(field)).as_pointer())


def _tagged(builder: Any, access: Any, row: Row, field: str) -> Any:
    add = builder.module.add_metadata
    kind = add([f"{row.name}.{field}", add(["simrel"]), WORD(0)])
    access.set_metadata("tbaa", add([kind, kind, WORD(0)]))
    return access


@lower_getattr_generic(Row)
def read(context: Any, builder: Any, row: Row, start: Any, field: str) -> Any:
    return _tagged(builder, builder.load(_pointer(context, builder, row, start, field)), row, field)


@lower_setattr_generic(Row)
def _write(context: Any, builder: Any, signature: Any, args: Any, field: str) -> None:
    row, given = signature.args
    value = context.cast(builder, args[1], given, row.field_type(field))
    _tagged(builder, builder.store(value, _pointer(context, builder, row, args[0], field)), row, field)
