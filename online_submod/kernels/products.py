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
    """Return 1/length of each row, and the first row that is zero or not finite (else -1)."""
    inverses = np.empty(len(vectors))
    for row in range(len(vectors)):
        prefetch_row(vectors, row + 2)
        inverses[row] = squared_norm(vectors[row])
    for row in range(len(vectors)):  # A separate loop, so that the roots vectorise.
        inverses[row] = 1 / math.sqrt(inverses[row])
    for row in range(len(vectors)):
        if not 0 < inverses[row] < np.inf:
            return inverses, row
    return inverses, -1


@summing_kernel
def cosines(vectors: Floats32, inverses: Floats, rows: Ints, unit: Floats) -> Floats:
    """Return each row's cosine with `unit`. Unlike BLAS, it gives equal vectors equal results."""
    result = np.empty(len(rows))
    for i, row in enumerate(rows):
        prefetch_row(vectors, rows[min(i + ROWS_AHEAD, len(rows) - 1)])
        result[i] = product(vectors[row], unit) * inverses[row]
    return result


@brief_kernel
def weighted_sum(
    vectors: Floats32, inverses: Floats, rows: Ints, weights: Floats
) -> tuple[Floats, float]:
    """Return the weighted sum of the rows' unit vectors, and the length of that sum."""
    total = np.zeros(vectors.shape[1])
    for i, row in enumerate(rows):
        for j in range(len(total)):
            total[j] += vectors[row, j] * (inverses[row] * weights[i])
    return total, math.sqrt(squared_norm(total))
