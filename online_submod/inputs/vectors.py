"""Checks and converts the vectors that callers pass in."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from online_submod.errors import InputError
from online_submod.inputs import frames
from online_submod.kernels.arrays import Floats, Floats32
from online_submod.kernels.products import inverse_norms, squared_norm

MAX_DIMENSION = 65_536


def as_numbers(values: ArrayLike, name: str, ndim: int, dtype: DTypeLike) -> NDArray[Any]:
    """Convert to a C-contiguous, writable array, the only layout that kernels are compiled for."""
    if type(values) is not np.ndarray or values.ndim != ndim:
        _check_dense(values, name, ndim)
    try:
        array = np.asarray(values)
        if array.dtype == np.float32:  # This cast cannot overflow, so skip the slow `errstate`.
            array = array.astype(dtype, copy=False)
        elif array.dtype != dtype:
            if array.dtype == object and (array.ndim, ndim) == (1, 2):
                array = np.array(array.tolist())  # A column with a vector in each cell.
            if array.dtype.kind not in "fiubO":
                raise TypeError(f"its type is {array.dtype}")
            with np.errstate(over="ignore"):
                array = array.astype(dtype)
    except (TypeError, ValueError, OverflowError) as error:
        cause = _describe_flaw(values, ndim) or f"must hold numbers only: {error}"
        raise InputError("invalid_value", f"{name} {cause}") from None
    if array.ndim != ndim:
        raise InputError("invalid_value", f"{name} must be {ndim}-dimensional, not {array.shape}")
    return array if array.flags.carray else array.copy()


def _check_dense(values: Any, name: str, ndim: int) -> None:
    """Refuse what `np.asarray` would misread: it drops masks, and wraps a sparse matrix."""
    if hasattr(type(values), "toarray"):
        raise InputError("invalid_value", f"{name} is a sparse matrix; pass .toarray()")
    is_column = isinstance(values, list | tuple) or getattr(values, "ndim", None) == 1
    parts = values if ndim == 2 and is_column else [values]
    if any(isinstance(part, np.ma.MaskedArray) and np.any(part.mask) for part in parts):
        raise InputError("invalid_value", f"{name} has masked entries; fill them or leave them out")


def _describe_flaw(values: Any, ndim: int) -> str | None:
    """Describe the first missing entry or ragged row. Returns None if a string comes first."""
    rows = values.to_numpy() if frames.is_pandas(values, "Series", "DataFrame") else values
    if not isinstance(rows, list | tuple | np.ndarray) or getattr(rows, "ndim", 1) == 0:
        return None
    for position, row in enumerate(rows):
        is_vector = isinstance(row, list | tuple) or np.ndim(row) > 0
        cells = row if is_vector else [row]
        if any(isinstance(cell, str) for cell in cells):
            return None
        if any(map(frames.is_missing, cells)):
            return f"has a missing value at position {position}"
        if ndim == 2 and is_vector and hasattr(rows[0], "__len__") and len(row) != len(rows[0]):
            return f"differ in length: {len(rows[0])} at position 0, {len(row)} at {position}"
    return None


def as_matrix(vectors: ArrayLike) -> Floats32:
    """Convert vectors to float32 rows. An empty list has no dimension, and gives shape (0, 0)."""
    is_empty_list = isinstance(vectors, list | tuple) and not vectors
    if is_empty_list or getattr(vectors, "shape", None) == (0,):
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
    """Return the length of a vector, refusing one that is zero or not finite."""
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
    """Return 1/length of each row, refusing any row that is zero or not finite."""
    inverses, bad = inverse_norms(vectors)
    if bad >= 0:
        checked_norm(vectors[bad], f"vector {bad}")
    return inverses
