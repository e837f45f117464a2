"""Exact products with stored vectors, summed in float64."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online_submod.kernels.arrays import Floats, Floats32, Ints
from online_submod.kernels.jit import brief_kernel, inner_kernel, summing_kernel
from online_submod.kernels.prefetch import ROWS_AHEAD, prefetch_row


@inner_kernel
def product(left: NDArray[Any], right: Floats) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@inner_kernel
def squared_norm(vector: NDArray[Any]) -> float:
    total = 0.0
    for j in range(len(vector)):
        total += np.float64(vector[j]) * np.float64(vector[j])
    return total


@summing_kernel
def inverse_norms(vectors: Floats32) -> tuple[Floats, int]:
    """Also the first row that is zero or not finite, or -1."""
    inverses = np.empty(len(vectors))
    for row in range(len(vectors)):
        prefetch_row(vectors, row + 2)
        inverses[row] = squared_norm(vectors[row])
    for row in range(len(vectors)):  # A loop of its own, so that it vectorises.
        inverses[row] = 1 / math.sqrt(inverses[row])
    for row in range(len(vectors)):
        if not 0 < inverses[row] < np.inf:
            return inverses, row
    return inverses, -1


@summing_kernel
def cosines(vectors: Floats32, inverses: Floats, rows: Ints, unit: Floats) -> Floats:
    """Summed in float64, one row at a time, so equal vectors get equal results in any row."""
    result = np.empty(len(rows))
    for i, row in enumerate(rows):
        prefetch_row(vectors, rows[min(i + ROWS_AHEAD, len(rows) - 1)])
        result[i] = product(vectors[row], unit) * inverses[row]
    return result


@brief_kernel
def weighted_sum(
    vectors: Floats32, inverses: Floats, rows: Ints, weights: Floats
) -> tuple[Floats, float]:
    """Of the rows' unit vectors, with its length."""
    total = np.zeros(vectors.shape[1])
    for i, row in enumerate(rows):
        for j in range(len(total)):
            total[j] += vectors[row, j] * (inverses[row] * weights[i])
    return total, math.sqrt(squared_norm(total))
