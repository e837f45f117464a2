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
# Ceilings on cosines are 16-bit too.
CEILING_SCALE = 8_192
GROUP = 4
"""The lines of 4-bit codes, of four coordinates each, whose products fit in 16 bits together."""
_LINES_AHEAD = 64
_TOP_CEILING = 3.0 * CEILING_SCALE

_I32 = ir.IntType(32)
_SUMS = ir.VectorType(_I32, BLOCK // 2)
_BYTES, _SHORTS, _INTS, _FLOATS, _DOUBLES = (
    ir.VectorType(element, BLOCK)
    for element in (ir.IntType(8), ir.IntType(16), _I32, ir.FloatType(), ir.DoubleType())
)
_LINE = ir.VectorType(ir.IntType(8), 2 * BLOCK)


def _unpack(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        context.make_array(kind)(context, builder, value)
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _address(builder: Any, array: Any, kind: Any, position: Any) -> Any:
    return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [position])


def _load(builder: Any, array: Any, kind: Any, position: Any) -> Any:
    return builder.load(_address(builder, array, kind, position), align=1)


def _lanes(builder: Any, vector: Any, lanes: Iterable[int]) -> Any:
    chosen = list(lanes)
    return builder.shuffle_vector(vector, vector, ir.VectorType(_I32, len(chosen))(chosen))


def _spread(builder: Any, kind: Any, value: Any) -> Any:
    return _lanes(builder, builder.insert_element(kind(None), value, _I32(0)), [0] * kind.count)


def _all(kind: Any, value: float) -> Any:
    return kind([value] * kind.count)


def _fetch_line(builder: Any, plane: Any, line: Any) -> Any:
    ahead = builder.add(line, line.type(_LINES_AHEAD))
    prefetch_address(builder, _address(builder, plane, _LINE, ahead))
    return _load(builder, plane, _LINE, line)


def _times(builder: Any, vector: Any, factor: float) -> Any:
    return builder.fmul(vector, _all(vector.type, factor))


def _with_offsets(builder: Any, steps: Any, offsets: Any, block: Any) -> Any:
    ceilings = _times(builder, builder.sitofp(steps, _DOUBLES), 1 / CEILING_SCALE)
    return builder.fadd(ceilings, _load(builder, offsets, _DOUBLES, block))


def _join_block(typing: Any, high: Any, low: Any, block: Any, codes: Any) -> Any:
    """Put the halves of a block's codes together, as signed bytes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        high, low, block, codes = _unpack(context, builder, signature, arguments)
        lines, four = builder.extract_value(high.shape, 1), _all(_LINE, 4)
        with cgutils.for_range(builder, lines) as loop:
            line = builder.add(builder.mul(block, lines), loop.index)
            upper, lower = _fetch_line(builder, high, line), _fetch_line(builder, low, line)
            first = builder.and_(upper, _all(_LINE, -16)), builder.and_(lower, _all(_LINE, 15))
            second = builder.shl(upper, four), builder.lshr(lower, four)
            for pair, halves in enumerate((first, second)):
                signed = builder.xor(builder.or_(*halves), _all(_LINE, -128))
                at = builder.add(builder.add(loop.index, loop.index), block.type(pair))
                builder.store(signed, _address(builder, codes, _LINE, at), align=1)

    return types.void(high, low, types.intp, codes), generate


def _coarse_dots(typing: Any, high: Any, block: Any, query: Any, out: Any) -> Any:
    """The products of a block's high halves with a query of bytes, which is laid out as a block."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        high, block, query, out = _unpack(context, builder, signature, arguments)
        lines, index = builder.extract_value(high.shape, 1), block.type
        total = cgutils.alloca_once_value(builder, _INTS(None))
        with cgutils.for_range_slice(builder, index(0), lines, index(GROUP)) as (start, _):
            short = _SHORTS(None)
            for line in (builder.add(start, index(step)) for step in range(GROUP)):
                both = _fetch_line(builder, high, builder.add(builder.mul(block, lines), line))
                pairs = builder.lshr(both, _all(_LINE, 4)), builder.and_(both, _all(_LINE, 15))
                for pair, nibbles in enumerate(pairs):
                    at = builder.add(builder.add(line, line), index(pair))
                    factors = _load(builder, query, _LINE, at)
                    short = builder.add(short, _pair_products(context, builder, nibbles, factors))
            builder.store(builder.add(builder.load(total), builder.sext(short, _INTS)), total)
        builder.store(builder.load(total), _address(builder, out, _INTS, index(0)), align=1)

    return types.void(high, types.intp, query, out), generate


def _pair_products(context: Any, builder: Any, unsigned: Any, signed: Any) -> Any:
    """Multiply bytes and add neighbours. LLVM does not find `pmaddubsw` by itself."""
    if _has_avx2(context):
        kind, name = ir.FunctionType(_SHORTS, [_LINE, _LINE]), "llvm.x86.avx2.pmadd.ub.sw"
        instruction = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(instruction, [unsigned, signed])
    wide = ir.VectorType(ir.IntType(16), _LINE.count)
    products = builder.mul(builder.zext(unsigned, wide), builder.sext(signed, wide))
    return builder.add(*(_lanes(builder, products, range(i, wide.count, 2)) for i in (0, 1)))


def _has_avx2(context: Any) -> bool:
    _, name, features = context.codegen().magic_tuple()
    return "+avx2" in features or (not features and name in ("x86-64-v3", "x86-64-v4"))


def _dots_for(count: int) -> Any:
    """`dots(codes, queries, first, out)` fills `out[first : first + count]` for a joined block."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        codes, queries, first, out = _unpack(context, builder, signature, arguments)
        pairs = builder.extract_value(codes.shape, 0)

        def place(row: Any, width: Any, column: Any) -> Any:
            return builder.add(builder.mul(row, width), column)

        index = first.type
        totals = [cgutils.alloca_once_value(builder, _SUMS(None)) for _ in range(2 * count)]
        with cgutils.for_range(builder, pairs) as loop:
            halves = [
                _load(builder, codes, _BYTES, place(loop.index, index(2), index(h))) for h in (0, 1)
            ]
            for query in range(count):
                row = builder.add(first, index(query))
                pair = _load(builder, queries, _I32, place(row, pairs, loop.index))
                spread = builder.bitcast(_spread(builder, _SUMS, pair), _SHORTS)
                for half, code in enumerate(halves):
                    products = builder.mul(builder.sext(code, _INTS), builder.sext(spread, _INTS))
                    even, odd = (_lanes(builder, products, range(i, BLOCK, 2)) for i in (0, 1))
                    total = totals[2 * query + half]
                    builder.store(builder.add(builder.load(total), builder.add(even, odd)), total)
        for position, total in enumerate(totals):
            target = _address(builder, out, _SUMS, place(first, index(2), index(position)))
            builder.store(builder.load(total), target, align=1)

    def dots(typing: Any, codes: Any, queries: Any, first: Any, out: Any) -> Any:
        return types.void(codes, queries, types.intp, out), generate

    return intrinsic(dots)


def _bound_block(
    typing: Any,
    dots: Any,
    query: Any,
    scales: Any,
    errors: Any,
    stray: Any,
    block: Any,
    offsets: Any,
    offset_block: Any,
    ceilings: Any,
) -> Any:
    """Write a block's `dots[query] * scales + errors` to `ceilings`, in steps, rounded up.

    The query's own rounding may have moved it by `stray`. Returns the largest ceiling, with its
    offset added.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        dots, query, scales, errors, stray, block, offsets, offset_block, ceilings = _unpack(
            context, builder, signature, arguments
        )
        factors = _times(
            builder, _load(builder, scales, _FLOATS, block), CEILING_SCALE / QUERY_SCALE
        )
        own = _load(builder, errors, _FLOATS, block)
        further = builder.fmul(
            builder.fadd(own, _all(_FLOATS, 1)), _spread(builder, _FLOATS, stray)
        )
        margins = _times(builder, builder.fadd(own, further), CEILING_SCALE)
        sums = builder.sitofp(_load(builder, dots, _INTS, query), _FLOATS)
        scaled = builder.fadd(builder.fmul(sums, factors), margins)
        top = _all(_FLOATS, _TOP_CEILING)
        scaled = builder.select(builder.fcmp_ordered("<", scaled, top), scaled, top)
        steps = builder.add(builder.fptosi(scaled, _INTS), _all(_INTS, 1))
        target = _address(builder, ceilings, _SHORTS, block)
        builder.store(builder.trunc(steps, _SHORTS), target, align=1)
        peaks = _with_offsets(builder, steps, offsets, offset_block)
        while (half := peaks.type.count // 2) >= 1:
            low, high = (_lanes(builder, peaks, range(i, i + half)) for i in (0, half))
            peaks = builder.select(builder.fcmp_ordered(">", low, high), low, high)
        return builder.extract_element(peaks, _I32(0))

    index = types.intp
    kinds = dots, index, scales, errors, types.float32, index, offsets, index, ceilings
    return types.float64(*kinds), generate


def _lanes_reaching(
    typing: Any, ceilings: Any, block: Any, offsets: Any, offset_block: Any, level: Any
) -> Any:
    """One bit for each row of a block: whether its ceiling, with its offset, reaches `level`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        ceilings, block, offsets, offset_block, level = _unpack(
            context, builder, signature, arguments
        )
        steps = _load(builder, ceilings, _SHORTS, block)
        values = _with_offsets(builder, steps, offsets, offset_block)
        reached = builder.fcmp_ordered(">=", values, _spread(builder, _DOUBLES, level))
        return builder.zext(builder.bitcast(reached, ir.IntType(BLOCK)), block.type)

    index = types.intp
    return index(ceilings, index, offsets, index, types.float64), generate


join_block = intrinsic(_join_block)
coarse_dots = intrinsic(_coarse_dots)
dots_of_one = _dots_for(1)
dots_of_four = _dots_for(4)
bound_block = intrinsic(_bound_block)
lanes_reaching = intrinsic(_lanes_reaching)
