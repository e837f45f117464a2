"""Prefetch hints for kernels, because the rows that a search reads are scattered in memory."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

ROWS_AHEAD = 6
_CACHE_LINE = 64


def prefetch_address(builder: Any, address: Any) -> None:
    """Emit a prefetch. It is only a hint, so an address outside any array is harmless."""
    byte_pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
    signature = ir.FunctionType(ir.VoidType(), [byte_pointer, flag, flag, flag])
    hint = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    read, keep_close, data = flag(0), flag(3), flag(1)
    builder.call(hint, [builder.bitcast(address, byte_pointer), read, keep_close, data])


def _prefetch_row(typing: Any, matrix: Any, row: Any) -> Any:
    """Define `prefetch_row(matrix, row)`, which prefetches each cache line of that row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, row = context.make_array(matrix)(context, builder, arguments[0]), arguments[1]
        width = builder.extract_value(array.strides, 0)
        start = builder.mul(row, width)
        data = builder.bitcast(array.data, ir.IntType(8).as_pointer())
        end = builder.add(builder.add(start, width), row.type(_CACHE_LINE - 1))
        with cgutils.for_range_slice(builder, start, end, row.type(_CACHE_LINE)) as (offset, _):
            prefetch_address(builder, builder.gep(data, [offset]))

    return types.void(matrix, types.intp), generate


prefetch_row = intrinsic(_prefetch_row)
