"""Kernels that write 8-bit codes and scan them.

`codes[block, pair, lane, i]` is coordinate `2 * pair + i` of row `BLOCK * block + lane`. A row is
`scales[row] * codes`, and its product with any unit query is off by `errors[row]` at most.
Empty `offsets` stand for zeros, and save the scan from reading them.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online_submod.arrays import Floats, Floats32, Ints, Mask
from online_submod.ipe.simd import BLOCK, QUERY_SCALE, dots_of_four, dots_of_one, peak_of
from online_submod.jit import kernel, summing_kernel
from online_submod.vectors import squared_norm

Codes = NDArray[np.int8]
Queries = NDArray[np.int16]


def encode_queries(units: Floats) -> Queries:
    count, dimension = units.shape
    queries = np.zeros((count, dimension + dimension % 2), np.int16)
    queries[:, :dimension] = np.rint(units * QUERY_SCALE)
    return queries


@summing_kernel
def encode(
    codes: Codes, scales: Floats32, errors: Floats32, row: int, vector: NDArray[Any], unit: bool
) -> None:
    """Store `vector`, or only its direction if `unit`."""
    norm = math.sqrt(squared_norm(vector))
    factor = 1 / norm if unit else 1.0
    peak = 0.0
    for j in range(len(vector)):
        peak = max(peak, abs(vector[j]))
    scales[row] = peak * factor / 127
    scale = np.float64(scales[row])
    inverse = factor / scale if 1e-37 < scale < np.inf else 0.0
    flat = np.zeros(2 * codes.shape[1], np.int8)
    missed = 0.0
    for j in range(len(vector)):
        code = np.rint(vector[j] * inverse)
        flat[j] = np.int32(code)
        missed += (vector[j] * factor - code * scale) ** 2
    lane = codes[row // BLOCK, :, row % BLOCK]
    for pair in range(codes.shape[1]):
        lane[pair, 0], lane[pair, 1] = flat[2 * pair], flat[2 * pair + 1]
    # The query's own rounding is half a step per coordinate at most. The last factor covers
    # storing the bound in float32 and the arithmetic of the scan.
    missed = math.sqrt(missed)
    query_error = math.sqrt(len(vector)) / (2 * QUERY_SCALE)
    errors[row] = (missed + (norm * factor + missed) * query_error) * 1.01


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
def block_peaks(
    codes: Codes, scales: Floats32, errors: Floats32, offsets: Floats, queries: Queries
) -> Floats:
    """For each query and block, the most that `offset + product` can be in any of its rows."""
    peaks = np.empty((len(queries), len(codes)))
    dots = np.empty((len(queries), BLOCK), np.int32)
    if not len(offsets):
        offsets = np.zeros(BLOCK)
    stride = int(len(offsets) > BLOCK)
    in_fours = len(queries) - len(queries) % 4
    for block in range(len(codes)):
        for query in range(0, in_fours, 4):
            dots_of_four(codes, block, queries, query, dots)
        for query in range(in_fours, len(queries)):
            dots_of_one(codes, block, queries, query, dots)
        for query in range(len(queries)):
            peaks[query, block] = peak_of(
                dots, query, scales, errors, block, offsets, block * stride
            )
    return peaks


@kernel
def rows_reaching(
    codes: Codes,
    scales: Floats32,
    errors: Floats32,
    offsets: Floats,
    query: Queries,
    blocks: Ints,
    threshold: float,
    wanted: Mask,
) -> Ints:
    """The wanted rows of `blocks` whose `offset + product` may be `threshold` or more."""
    found = np.empty(len(blocks) * BLOCK, np.int64)
    count = 0
    dots = np.empty((1, BLOCK), np.int32)
    for block in blocks:
        scanned = False
        for row in range(block * BLOCK, min((block + 1) * BLOCK, len(wanted))):
            if wanted[row]:
                if not scanned:
                    dots_of_one(codes, block, query, 0, dots)
                    scanned = True
                ceiling = dots[0, row % BLOCK] * (scales[row] * (1 / QUERY_SCALE)) + errors[row]
                found[count] = row
                count += ceiling + (offsets[row] if len(offsets) else 0.0) >= threshold
    return found[:count]
