"""How the kernel is compiled: one decorator, and unchecked access to records by address.

Kernel functions pass one pointer, the block, and never an array. So Numba counts no references, which
would cost more than the simulation itself, and calls between functions are cheap.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from simrel.engines.compiled import layout
from simrel.engines.compiled.linking import lower
from simrel.engines.compiled.rows import WORD, Row, read

# Names for annotations. `rule` reads them, to compile each function for one signature only.
StateBlock: TypeAlias = Any
Task: TypeAlias = Any
Clock: TypeAlias = Any
Unit: TypeAlias = Any
Node: TypeAlias = Any
Crew: TypeAlias = Any
Group: TypeAlias = Any
Bits: TypeAlias = Any

_TYPES = {
    "StateBlock": Row("header", layout.HEADER),
    "Task": Row("task", layout.TASK),
    "Clock": Row("clocks", layout.CLOCK),
    "Unit": Row("units", layout.UNIT),
    "Node": Row("nodes", layout.NODE),
    "Crew": Row("crews", layout.CREW),
    "Group": Row("groups", layout.GROUP),
    "Bits": types.uint64,
    "int": types.int64,
    "float": types.float64,
    "bool": types.boolean,
    "None": types.none,
}
_BYTE = ir.IntType(8)

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, inline: bool) -> F:
    *arguments, returned = (_TYPES[name] for name in function.__annotations__.values())
    return lower(function, returned(*arguments), inline)


def rule(function: F) -> F:
    """Compile a kernel function."""
    return _compile(function, inline=False)


def hot(function: F) -> F:
    """Compile a kernel function that is copied into its callers: a small one on the path of most events."""
    return _compile(function, inline=True)


def section(name: str, dtype: Any, inside: bool) -> Any:
    """The function (record, i) -> row i of the array that this field of the record leads to."""

    def typer(context: Any, owner: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            start = read(context, builder, owner, args[0], name)
            first = builder.gep(args[0], [start]) if inside else builder.inttoptr(start, _BYTE.as_pointer())
            return builder.gep(first, [builder.mul(args[1], WORD(dtype.itemsize))])

        return Row(name, dtype)(owner, types.int64), generate

    return intrinsic(typer)


def _pointer(target: Any) -> Any:
    """The function address -> record, or address -> pointer that can be indexed."""

    def typer(context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(target))

        return target(types.int64), generate

    return intrinsic(typer)


def declare(name: str, array: str, dtype: Any) -> Any:
    """Let annotations name the rows of another array. Returns the function address -> row."""
    _TYPES[name] = Row(array, dtype)
    return _pointer(_TYPES[name])


def _same_bits(source: Any, target: Any) -> Any:
    def typer(context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typer)


def _key_at(context: Any, tree: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        key = builder.gep(builder.inttoptr(args[0], WORD.as_pointer()), [args[1]])
        return builder.bitcast(key, _BYTE.as_pointer())

    return Row("trees", layout.KEY)(types.int64, types.int64), generate


def _address_of(context: Any, record: Any) -> Any:
    return types.int64(record), lambda context, builder, signature, args: builder.ptrtoint(args[0], WORD)


def _lowest_bit(context: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set. There must be one."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.cttz(args[0], cgutils.true_bit)


def _copy(context: Any, target: Any, source: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        to, start = (builder.inttoptr(address, _BYTE.as_pointer()) for address in args[:2])
        cgutils.raw_memcpy(builder, to, start, args[2], 1)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, types.int64), generate


def _prefetch(builder: Any, address: Any) -> None:
    int32 = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [_BYTE.as_pointer(), int32, int32, int32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, int32(0), int32(3), int32(1)])


def _prefetch_lines(context: Any, block: Any, lines: Any, coming: Any) -> Any:
    """Prefetch what one row of LINES lists, and another such row itself."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        offsets, addresses = (builder.bitcast(args[1], ir.IntType(bits).as_pointer()) for bits in (32, 64))
        for n in range(layout.LINES["state"].shape[0]):
            _prefetch(builder, builder.gep(args[0], [builder.load(builder.gep(offsets, [WORD(n)]))]))
        for n in range(layout.LINES["fixed"].shape[0]):
            address = builder.load(builder.gep(addresses, [WORD(layout.LINE // 8 + n)]))
            _prefetch(builder, builder.inttoptr(address, _BYTE.as_pointer()))
        for start in (0, layout.LINE):
            _prefetch(builder, builder.gep(args[2], [WORD(start)]))
        return context.get_dummy_value()

    return types.none(block, lines, coming), generate


_ROWS = {name: section(name, dtype, True) for name, dtype in (layout.STATE | layout.SCRATCH).items()}
_ROWS |= {name: section(name, dtype, False) for name, dtype in layout.FIXED.items()}

clock_at, stream_at, unit_at, node_at = (_ROWS[n] for n in ("clocks", "streams", "units", "nodes"))
man_at, crew_at, queue_at, pool_at = (_ROWS[n] for n in ("men", "crews", "queues", "pools"))
group_at, shelf_at, tree_at, draws_at = (_ROWS[n] for n in ("groups", "shelves", "trees", "draws"))
stack_at, changed_at, stale_at, leaver_at = (_ROWS[n] for n in ("stack", "changed", "stale", "leavers"))
woken_group_at, busy_pool_at = _ROWS["woken_groups"], _ROWS["busy_pools"]
part_at, state_at, edge_at, outcome_at = (_ROWS[n] for n in ("parts", "states", "edges", "outcomes"))
shock_at, cause_at, link_at, probe_at = (_ROWS[n] for n in ("shocks", "causes", "links", "probes"))
alert_at, armed_at, reviewed_at, raised_at = (_ROWS[n] for n in ("alerts", "armed", "reviewed", "raised"))
event_at, action_at, program_at, step_at = (_ROWS[n] for n in ("happenings", "actions", "programs", "steps"))
value_at, control_at, watch_at = _ROWS["values"], _ROWS["controls"], _ROWS["watches"]
conjunct_at, member_at, exposure_at = _ROWS["conjuncts"], _ROWS["members"], _ROWS["exposures"]
law_control_at, deferred_at, lines_at = _ROWS["law_controls"], _ROWS["deferred"], _ROWS["lines"]
date_at, ahead_at, memo_at = _ROWS["dates"], _ROWS["ahead"], _ROWS["memos"]
law_at, table_at, list_at, limited_at = (_ROWS[n] for n in ("laws", "tables", "lists", "limited_means"))

as_block, as_task = _pointer(_TYPES["StateBlock"]), _pointer(_TYPES["Task"])
as_floats, as_bytes = _pointer(types.CPointer(types.float64)), _pointer(types.CPointer(types.uint8))
as_keys, as_ints = _pointer(types.CPointer(types.int64)), _pointer(types.CPointer(types.int32))
bits_of, float_of = _same_bits(types.float64, types.int64), _same_bits(types.int64, types.float64)
address_of: Any = intrinsic(_address_of)
lowest_bit: Any = intrinsic(_lowest_bit)
key_at: Any = intrinsic(_key_at)
prefetch_lines: Any = intrinsic(_prefetch_lines)
copy_bytes: Any = intrinsic(_copy)
