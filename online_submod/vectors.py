"""Checks on vectors that come from outside, and exact products with stored ones."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from online_submod.arrays import Floats, Floats32, Ints
from online_submod.errors import InputError
from online_submod.jit import inner_kernel, summing_kernel
from online_submod.prefetch import ROWS_AHEAD, prefetch_row

MAX_DIMENSION = 65_536


def as_numbers(values: ArrayLike, name: str, ndim: int, dtype: DTypeLike) -> NDArray[Any]:
    """`values` as the one kind of array that kernels are compiled for: contiguous and writable."""
    try:
        array = np.asarray(values)
        if array.dtype != dtype:
            if array.dtype.kind not in "fiubO":
                raise TypeError(f"its type is {array.dtype}")
            with np.errstate(over="ignore"):
                array = array.astype(dtype)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError("invalid_value", f"{name} must hold numbers only: {error}") from None
    if array.ndim != ndim:
        raise InputError("invalid_value", f"{name} must be {ndim}-dimensional, not {array.shape}")
    return array if array.flags.carray else array.copy()


def as_matrix(vectors: ArrayLike) -> Floats32:
    """Vectors as float32 rows. An empty list is no vectors, of no particular dimension."""
    if (
        isinstance(vectors, list | tuple | np.ndarray)
        and len(vectors) == 0
        and np.ndim(vectors) == 1
    ):
        return np.zeros((0, 0), np.float32)
    matrix = as_numbers(vectors, "vectors", 2, np.float32)
    if len(matrix):
        check_dimension("each vector", matrix.shape[1], None)
    return matrix


def check_dimension(name: str, found: int, expected: int | None) -> None:
    if expected is None:
        if not 1 <= found <= MAX_DIMENSION:
            raise InputError(
                "invalid_vector", f"{name} has {found} numbers; it needs 1 to {MAX_DIMENSION}"
            )
    elif found != expected:
        raise InputError("dimension_mismatch", f"{name} has {found} numbers; expected {expected}")


def checked_norm(vector: NDArray[Any], name: str) -> float:
    """The length of a vector that must have a direction."""
    norm = math.sqrt(squared_norm(vector))
    if not 0 < norm < math.inf:
        cause = "is zero" if norm == 0 else "holds NaN, infinity or a number that is too large"
        raise InputError("invalid_vector", f"{name} {cause}")
    return norm


def unit_query(query: ArrayLike, dimension: int | None) -> Floats:
    numbers: Floats = as_numbers(query, "query", 1, np.float64)
    check_dimension("query", len(numbers), dimension)
    return numbers / checked_norm(numbers, "query")


def checked_inverse_norms(vectors: Floats32) -> Floats:
    """One over the length of each row. Every row must have a direction."""
    inverses, bad = inverse_norms(vectors)
    if bad >= 0:
        checked_norm(vectors[bad], f"vector {bad}")
    return inverses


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
