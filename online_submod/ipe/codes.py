"""Kernels that write 8-bit codes and scan them, whole or by their high halves alone.

A row is `scales[row] * codes`, and its product with any unit query is off by `errors[row]` at most.
A code plus 128 is kept as two halves of 4 bits, each in a plane of its own. The high halves give a
coarse row for half the reading, which is off by `coarse_errors[row]` at most.

`plane[block, line, lane, i]` holds coordinates `4 * line + i` and `4 * line + i + 2` of row
`BLOCK * block + lane`. The first has the upper bits in the high plane, and the lower in the low.
Empty `offsets` stand for zeros, and save the scan from reading them.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from online_submod.ipe.simd import (
    BLOCK,
    CEILING_SCALE,
    GROUP,
    QUERY_SCALE,
    bound_block,
    coarse_dots,
    dots_of_four,
    dots_of_one,
    join_block,
    lanes_reaching,
)
from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask, grown
from online_submod.kernels.jit import kernel, summing_kernel
from online_submod.kernels.products import squared_norm

Queries = NDArray[np.int16]
Ceilings = NDArray[np.int16]

_ROUNDING = 1.01  # For storing a bound in float32, and for the arithmetic of the scan.


class Codes(NamedTuple):
    high: NDArray[np.uint8]
    low: NDArray[np.uint8]
    scales: Floats32
    errors: Floats32
    coarse_errors: Floats32

    @classmethod
    def empty(cls, dimension: int) -> Self:
        plane = np.zeros((0, _padded(dimension) // 4, BLOCK, 2), np.uint8)
        return cls(plane, plane, *[np.zeros(0, np.float32)] * 3)

    def grown(self, rows: int) -> "Codes":
        blocks = -(-rows // BLOCK)
        columns = (grown(column, blocks * BLOCK) for column in self[2:])
        return Codes(grown(self.high, blocks), grown(self.low, blocks), *columns)


class CoarseQuery(NamedTuple):
    """A query in bytes, the same in each lane. `step` times them is it in `QUERY_SCALE`'s unit."""

    lanes: NDArray[np.int8]
    total: int
    step: int
    stray: float
    """How far rounding has moved it."""


def _padded(dimension: int) -> int:
    return dimension + -dimension % (4 * GROUP)


def encode_queries(units: Floats) -> Queries:
    count, dimension = units.shape
    queries = np.zeros((count, _padded(dimension)), np.int16)
    queries[:, :dimension] = np.rint(units * QUERY_SCALE)
    return queries


def encode_coarse_query(unit: Floats) -> CoarseQuery:
    step = 2 * math.ceil(np.abs(unit).max() * QUERY_SCALE / 254)
    rounded = np.rint(unit * (QUERY_SCALE / step))
    flat = np.zeros(_padded(len(unit)), np.int8)
    flat[: len(unit)] = rounded
    stray = math.sqrt(squared_norm(unit - rounded * (step / QUERY_SCALE))) * _ROUNDING
    return CoarseQuery(
        flat.view(np.int16).repeat(BLOCK).view(np.int8), int(rounded.sum()), step, stray
    )


@summing_kernel
def encode(codes: Codes, row: int, vector: NDArray[Any], unit: bool) -> None:
    """Store `vector`, or only its direction if `unit`."""
    norm = math.sqrt(squared_norm(vector))
    factor = 1 / norm if unit else 1.0
    peak = np.int32(0)  # Positive floats order as their bits do, and integers vectorise.
    for j in range(len(vector)):
        peak = max(peak, np.float32(abs(vector[j] * factor)).view(np.int32))
    codes.scales[row] = np.int32(peak).view(np.float32) / 127
    scale = np.float64(codes.scales[row])
    inverse = factor / scale if 1e-37 < scale < np.inf else 0.0
    flat = np.zeros(4 * codes.high.shape[1], np.uint8)
    missed = coarsely_missed = 0.0
    for j in range(len(vector)):
        code = np.rint(vector[j] * inverse)
        flat[j] = np.int32(code + 128)
        missed += (vector[j] * factor - code * scale) ** 2
        coarsely_missed += (vector[j] * factor - (16 * np.floor(code / 16) + 7.5) * scale) ** 2
    high, low = codes.high[row // BLOCK].view(np.uint16), codes.low[row // BLOCK].view(np.uint16)
    lane = np.uintp(row % BLOCK)
    pairs = flat.view(np.uint16)
    for line in range(len(high)):
        first, second = pairs[np.uintp(2 * line)], pairs[np.uintp(2 * line + 1)]
        high[np.uintp(line), lane, 0] = first & 0xF0F0 | second >> 4 & 0x0F0F
        low[np.uintp(line), lane, 0] = first & 0x0F0F | second << 4 & 0xF0F0
    missed = math.sqrt(missed)
    query_error = math.sqrt(len(vector)) / (2 * QUERY_SCALE)  # Half a step for each coordinate.
    codes.errors[row] = (missed + (norm * factor + missed) * query_error) * _ROUNDING
    codes.coarse_errors[row] = math.sqrt(coarsely_missed) * _ROUNDING


@kernel
def encode_rows(codes: Codes, rows: Ints, vectors: NDArray[Any], unit: bool) -> None:
    for i, row in enumerate(rows):
        encode(codes, row, vectors[i], unit)


@kernel
def estimate_rows(codes: Codes, query: Queries) -> Floats:
    estimates, dots = np.empty(len(codes.scales)), np.empty((1, BLOCK), np.int32)
    joined = np.empty((2 * codes.high.shape[1], BLOCK, 2), np.int8)
    for block in range(len(codes.high)):
        join_block(codes.high, codes.low, block, joined)
        dots_of_one(joined, query, 0, dots)
        for lane in range(BLOCK):
            row = block * BLOCK + lane
            estimates[row] = dots[0, lane] * np.float64(codes.scales[row]) / QUERY_SCALE
    return estimates


@kernel
def scan_blocks(
    codes: Codes,
    offsets: Floats,
    queries: Queries,
    start: int,
    stop: int,
    ceilings: Ceilings,
    peaks: Floats,
) -> None:
    """For each query: a ceiling on each row's cosine, and on `offset + cosine` in each block."""
    high, low, scales, errors, _ = codes
    dots = np.empty((len(queries), BLOCK), np.int32)
    joined = np.empty((2 * high.shape[1], BLOCK, 2), np.int8)
    stride = 1 if len(offsets) else 0
    added = offsets if stride else np.zeros(BLOCK)
    in_fours = len(queries) - len(queries) % 4
    for block in range(start, stop):
        join_block(high, low, block, joined)
        for query in range(0, in_fours, 4):
            dots_of_four(joined, queries, query, dots)
        for query in range(in_fours, len(queries)):
            dots_of_one(joined, queries, query, dots)
        for query in range(len(queries)):
            peaks[query, block] = bound_block(
                dots, query, scales, errors, 0, block, added, block * stride, ceilings[query]
            )


@kernel
def scan_coarsely(
    codes: Codes,
    offsets: Floats,
    query: CoarseQuery,
    start: int,
    stop: int,
    ceilings: Ceilings,
    peaks: Floats,
) -> None:
    """`scan_blocks` for one query, from the high halves. A half h stands for 16·h − 120.5."""
    high, _, scales, _, errors = codes
    dots, stride = np.empty(BLOCK, np.int32), 1 if len(offsets) else 0
    added = offsets if stride else np.zeros(BLOCK)
    factor, shift = np.int32(16 * query.step), np.int32(241 * query.total * (query.step // 2))
    for block in range(start, stop):
        coarse_dots(high, block, query.lanes, dots)
        for lane in range(BLOCK):
            dots[lane] = dots[lane] * factor - shift
        peaks[block] = bound_block(
            dots, 0, scales, errors, query.stray, block, added, block * stride, ceilings
        )


@kernel
def block_peaks(ceilings: Ceilings, blocks: int) -> Floats:
    peaks = np.empty(blocks)
    for block in range(blocks):
        peak = ceilings[np.uintp(block * BLOCK)]
        for lane in range(BLOCK):
            peak = max(peak, ceilings[np.uintp(block * BLOCK + lane)])
        peaks[block] = peak / CEILING_SCALE
    return peaks


@kernel
def rows_reaching(
    ceilings: Ceilings, peaks: Floats, offsets: Floats, threshold: float, wanted: Mask
) -> Ints:
    """The wanted rows whose `offset + cosine` may be `threshold` or more, for one query."""
    blocks, opened = np.empty(len(peaks), np.int32), 0
    for block in range(len(peaks)):
        blocks[np.uintp(opened)] = block
        opened += peaks[block] >= threshold
    found, count = np.empty(opened * BLOCK, np.int64), 0
    stride = 1 if len(offsets) else 0
    added = offsets if stride else np.zeros(BLOCK)
    for block in blocks[:opened]:
        lanes = lanes_reaching(ceilings, block, added, block * stride, threshold)
        while lanes:
            row = block * BLOCK + trailing_zeros(lanes)
            lanes &= lanes - 1
            found[count] = row
            count += row < len(wanted) and wanted[row]
    return found[:count]
