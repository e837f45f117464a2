"""The array types that the library passes around, and how arrays are allocated and grown."""

from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

Array = TypeVar("Array", bound=NDArray[Any])


def roomier(size: int) -> int:
    """Return the capacity that follows `size`. Growing by a third wastes less than doubling."""
    return size + max(size // 3, 16)


def filled(size: int, value: float | bool) -> NDArray[Any]:
    """Return `np.full(size, value)`, with a third of its per-call overhead."""
    array = np.empty(size, type(value))
    array.fill(value)
    return array


def grown(array: Array, size: int) -> Array:
    """Return a copy of `array`, padded with zeros to `size` along its first axis."""
    larger = np.zeros((size, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return cast(Array, larger)
