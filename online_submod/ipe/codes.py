"""Kernels that quantise vectors to 8-bit codes, and scan the codes.

`codes[block, pair, lane, i]` is coordinate `2 * pair + i` of row `BLOCK * block + lane`. A row is
approximated by `scales[row]` times its codes, and the product of that with any unit query is off by
at most `errors[row]`.

A *ceiling* is an upper bound on a row's cosine with a query, in steps of 1/`CEILING_SCALE`. A
block's *peak* is the largest `offset + ceiling` among its rows. Offsets are the items' scores. An
empty `offsets` stands for zeros, which the scan then need not read.
"""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from online_submod.ipe.simd import (
    BLOCK,
    CEILING_SCALE,
    QUERY_SCALE,
    bound_block,
    dots_of_four,
    dots_of_one,
    lanes_reaching,
)
from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask
from online_submod.kernels.jit import kernel, summing_kernel
from online_submod.kernels.products import squared_norm

Codes = NDArray[np.int8]
Queries = NDArray[np.int16]
Ceilings = NDArray[np.int16]


def encode_queries(units: Floats) -> Queries:
    """Round unit queries to 16-bit integers, padded to an even length."""
    count, dimension = units.shape
    queries = np.zeros((count, dimension + dimension % 2), np.int16)
    queries[:, :dimension] = np.rint(units * QUERY_SCALE)
    return queries


@summing_kernel
def encode(
    codes: Codes, scales: Floats32, errors: Floats32, row: int, vector: NDArray[Any], unit: bool
) -> None:
    """Write the codes, scale and error bound of `vector`, or of its direction if `unit`."""
    norm = math.sqrt(squared_norm(vector))
    factor = 1 / norm if unit else 1.0
    peak = np.int32(0)  # Positive floats order as their bits do, and an integer `max` vectorises.
    for j in range(len(vector)):
        peak = max(peak, np.float32(abs(vector[j] * factor)).view(np.int32))
    scales[row] = np.int32(peak).view(np.float32) / 127
    scale = np.float64(scales[row])
    inverse = factor / scale if 1e-37 < scale < np.inf else 0.0
    flat = np.zeros(2 * codes.shape[1], np.int8)
    residual = 0.0
    for j in range(len(vector)):
        code = np.rint(vector[j] * inverse)
        flat[j] = np.int32(code)
        residual += (vector[j] * factor - code * scale) ** 2
    lanes, lane = codes[row // BLOCK].view(np.int16), np.uintp(row % BLOCK)
    for pair, both in enumerate(flat.view(np.int16)):
        lanes[np.uintp(pair), lane, 0] = both
    # Rounding the query adds at most half a step per coordinate. The factor 1.01 covers storing the
    # bound in float32, and the arithmetic of the scan.
    residual = math.sqrt(residual)
    query_error = math.sqrt(len(vector)) / (2 * QUERY_SCALE)
    errors[row] = (residual + (norm * factor + residual) * query_error) * 1.01


@kernel
def encode_rows(
    codes: Codes, scales: Floats32, errors: Floats32, rows: Ints, vectors: NDArray[Any], unit: bool
) -> None:
    for i, row in enumerate(rows):
        encode(codes, scales, errors, row, vectors[i], unit)


@kernel
def estimate_rows(codes: Codes, scales: Floats32, query: Queries) -> Floats:
    estimates = np.empty(len(codes) * BLOCK)
    dots = np.empty((1, BLOCK), np.int32)
    for block in range(len(codes)):
        dots_of_one(codes, block, query, 0, dots)
        for lane in range(BLOCK):
            row = block * BLOCK + lane
            estimates[row] = dots[0, lane] * np.float64(scales[row]) / QUERY_SCALE
    return estimates


@kernel
def scan_blocks(
    codes: Codes,
    scales: Floats32,
    errors: Floats32,
    offsets: Floats,
    queries: Queries,
    start: int,
    stop: int,
    ceilings: Ceilings,
    peaks: Floats,
) -> None:
    """Fill `ceilings` and `peaks` for every query, in the blocks from `start` to `stop`."""
    dots = np.empty((len(queries), BLOCK), np.int32)
    stride = 1 if len(offsets) else 0
    added = offsets if stride else np.zeros(BLOCK)
    in_fours = len(queries) - len(queries) % 4
    for block in range(start, stop):
        for query in range(0, in_fours, 4):
            dots_of_four(codes, block, queries, query, dots)
        for query in range(in_fours, len(queries)):
            dots_of_one(codes, block, queries, query, dots)
        for query in range(len(queries)):
            peaks[query, block] = bound_block(
                dots, query, scales, errors, block, added, block * stride, ceilings[query]
            )


@kernel
def block_peaks(ceilings: Ceilings, blocks: int) -> Floats:
    """Return the largest ceiling in each block, without offsets."""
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
    """Return the wanted rows whose `offset + ceiling` is at least `threshold`, for one query."""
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
