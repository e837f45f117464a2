"""Products of queries with one block of codes, written in LLVM's portable vector types.

A block holds 16 rows, interleaved two coordinates at a time, so that every vector lane sums one
row and nothing is added across lanes. LLVM turns "widen, multiply, add neighbours" into `pmaddwd`
on x86 and into widening multiplies elsewhere. Numba's own loops multiply in 32 bits or more.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from online_submod.kernels.prefetch import prefetch_address

BLOCK = 16
# A unit query becomes 16-bit integers. By Cauchy-Schwarz its product with a code stays below
# 127 * sqrt(d) * QUERY_SCALE, which fits 32 bits for every dimension that is accepted.
QUERY_SCALE = 32_767
# Ceilings on cosines are 16-bit too. An estimate plus its error is below 4, so it fits.
CEILING_SCALE = 8_192
_LINES_AHEAD = 64

_I32 = ir.IntType(32)
_SUMS = ir.VectorType(_I32, BLOCK // 2)
_BYTES, _SHORTS, _INTS, _FLOATS, _DOUBLES = (
    ir.VectorType(element, BLOCK)
    for element in (ir.IntType(8), ir.IntType(16), _I32, ir.FloatType(), ir.DoubleType())
)


def _unpack(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        context.make_array(kind)(context, builder, value)
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _address(builder: Any, array: Any, kind: Any, element: Any) -> Any:
    return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [element])


def _load(builder: Any, array: Any, kind: Any, element: Any) -> Any:
    return builder.load(_address(builder, array, kind, element), align=1)


def _lanes(builder: Any, vector: Any, lanes: Iterable[int]) -> Any:
    chosen = list(lanes)
    return builder.shuffle_vector(vector, vector, ir.VectorType(_I32, len(chosen))(chosen))


def _times(builder: Any, vector: Any, factor: float) -> Any:
    return builder.fmul(vector, vector.type([factor] * BLOCK))


def _with_offsets(builder: Any, steps: Any, offsets: Any, block: Any) -> Any:
    ceilings = _times(builder, builder.sitofp(steps, _DOUBLES), 1 / CEILING_SCALE)
    return builder.fadd(ceilings, _load(builder, offsets, _DOUBLES, block))


def _dots_for(count: int) -> Any:
    """Define an intrinsic that multiplies one block of codes by `count` queries.

    `dots(codes, block, queries, first, out)` fills `out[first : first + count]`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        codes, block, queries, first, out = _unpack(context, builder, signature, arguments)
        pairs = builder.extract_value(codes.shape, 1)

        def flat_index(row: Any, width: Any, column: Any) -> Any:
            return builder.add(builder.mul(row, width), column)

        index = block.type
        totals = [cgutils.alloca_once_value(builder, _SUMS(None)) for _ in range(2 * count)]
        with cgutils.for_range(builder, pairs) as loop:
            line = flat_index(block, pairs, loop.index)
            ahead = flat_index(builder.add(line, index(_LINES_AHEAD)), index(2), index(0))
            if count == 1:
                prefetch_address(builder, _address(builder, codes, _BYTES, ahead))
            halves = [
                _load(builder, codes, _BYTES, flat_index(line, index(2), index(h))) for h in (0, 1)
            ]
            for query in range(count):
                row = builder.add(first, index(query))
                pair = _load(builder, queries, _I32, flat_index(row, pairs, loop.index))
                single = builder.insert_element(_SUMS(None), pair, _I32(0))
                broadcast = builder.bitcast(_lanes(builder, single, [0] * _SUMS.count), _SHORTS)
                for half, code in enumerate(halves):
                    products = builder.mul(
                        builder.sext(code, _INTS), builder.sext(broadcast, _INTS)
                    )
                    even, odd = (_lanes(builder, products, range(i, BLOCK, 2)) for i in (0, 1))
                    total = totals[2 * query + half]
                    builder.store(builder.add(builder.load(total), builder.add(even, odd)), total)
        for element, total in enumerate(totals):
            target = _address(builder, out, _SUMS, flat_index(first, index(2), index(element)))
            builder.store(builder.load(total), target, align=1)

    def dots(typing: Any, codes: Any, block: Any, queries: Any, first: Any, out: Any) -> Any:
        return types.void(codes, types.intp, queries, types.intp, out), generate

    return intrinsic(dots)


def _bound_block(
    typing: Any,
    dots: Any,
    query: Any,
    scales: Any,
    errors: Any,
    block: Any,
    offsets: Any,
    offset_block: Any,
    ceilings: Any,
) -> Any:
    """Write a block's ceilings, `dots[query] * scales + errors` rounded up to a whole step.

    Returns the block's peak: the largest ceiling after offsets are added.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        dots, query, scales, errors, block, offsets, offset_block, ceilings = _unpack(
            context, builder, signature, arguments
        )
        factors = _times(
            builder, _load(builder, scales, _FLOATS, block), CEILING_SCALE / QUERY_SCALE
        )
        margins = _times(builder, _load(builder, errors, _FLOATS, block), CEILING_SCALE)
        sums = builder.sitofp(_load(builder, dots, _INTS, query), _FLOATS)
        scaled = builder.fadd(builder.fmul(sums, factors), margins)
        steps = builder.add(builder.fptosi(scaled, _INTS), _INTS([1] * BLOCK))
        target = _address(builder, ceilings, _SHORTS, block)
        builder.store(builder.trunc(steps, _SHORTS), target, align=1)
        peaks = _with_offsets(builder, steps, offsets, offset_block)
        while (half := peaks.type.count // 2) >= 1:
            low, high = (_lanes(builder, peaks, range(i, i + half)) for i in (0, half))
            peaks = builder.select(builder.fcmp_ordered(">", low, high), low, high)
        return builder.extract_element(peaks, _I32(0))

    index = types.intp
    return types.float64(dots, index, scales, errors, index, offsets, index, ceilings), generate


def _lanes_reaching(
    typing: Any, ceilings: Any, block: Any, offsets: Any, offset_block: Any, level: Any
) -> Any:
    """Return a bit for each row of a block, set if its `offset + ceiling` is at least `level`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        ceilings, block, offsets, offset_block, level = _unpack(
            context, builder, signature, arguments
        )
        steps = _load(builder, ceilings, _SHORTS, block)
        values = _with_offsets(builder, steps, offsets, offset_block)
        levels = _lanes(builder, builder.insert_element(values, level, _I32(0)), [0] * BLOCK)
        reached = builder.fcmp_ordered(">=", values, levels)
        return builder.zext(builder.bitcast(reached, ir.IntType(BLOCK)), block.type)

    index = types.intp
    return index(ceilings, index, offsets, index, types.float64), generate


dots_of_one = _dots_for(1)
dots_of_four = _dots_for(4)
bound_block = intrinsic(_bound_block)
lanes_reaching = intrinsic(_lanes_reaching)
