"""Asks the processor for the memory that coming samples will need.

In a network of a million links nearly every access misses the cache. The samples are known in
advance, so the waits can overlap. None of this changes any result.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pipeline.algebra.system import Rows
from pipeline.arrays import Ints, Records
from pipeline.jit import inlined

# With fewer routes than these, asking costs more than it saves. A route's records are large, and
# its links' are small and shared.
_ROWS_IN_CACHE, _LINKS_IN_CACHE = 512, 8192
_AHEAD = 6  # samples, for each step from a route to its links
_LINE_BYTES = 64


@inlined
def prefetch_row(table: Records, route: Ints, sample: int) -> None:
    if len(table) > _ROWS_IN_CACHE and sample + 2 * _AHEAD < len(route):
        _prefetch(table, route[sample + 2 * _AHEAD])


@inlined
def prefetch_links(links: Records, rows: Rows, route: Ints, sample: int) -> None:
    """Each step needs what the one before has fetched: the row's start, its entries, its links."""
    if len(rows.start) > _LINKS_IN_CACHE and sample + 3 * _AHEAD < len(route):
        _prefetch(rows.start, route[sample + 3 * _AHEAD])
        row = route[sample + 2 * _AHEAD]
        for entry in (rows.start[row], rows.start[row + 1]):
            _prefetch(rows.column, entry)
            _prefetch(rows.weight, entry)
        row = route[sample + _AHEAD]
        for entry in range(rows.start[row], rows.start[row + 1]):
            _prefetch(links, rows.column[entry])


def _typed_prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, types.intp)
        address = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        instruction = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        size = context.get_abi_sizeof(data.type.pointee)
        read_keep_data = [cgutils.int32_t(flag) for flag in (0, 3, 1)]
        straddles = [size - 1] if _LINE_BYTES % size else []
        for byte in [*range(0, size, _LINE_BYTES), *straddles]:
            line = builder.gep(address, [cgutils.intp_t(byte)])
            builder.call(instruction, [line, *read_keep_data])
        return context.get_dummy_value()

    return types.void(array, index), generate


_prefetch = intrinsic(_typed_prefetch)
