"""Large matrices on their own memory mapping, which Linux can extend without copying."""

import contextlib
import mmap
import sys

import numpy as np

from online_submod.kernels.arrays import Floats32

_HUGE_PAGE = 2 << 20


def zeros(rows: int, dimension: int) -> Floats32:
    """Return a matrix of zeros. On Linux, a large one gets its own mapping."""
    if sys.platform != "linux" or 4 * rows * dimension < 2 * _HUGE_PAGE:
        return np.zeros((rows, dimension), np.float32)
    try:
        pages = mmap.mmap(-1, _size(rows, dimension), mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"no room for {rows} vectors of {dimension} numbers") from error
    with contextlib.suppress(OSError):  # Linux may be built without huge pages.
        pages.madvise(mmap.MADV_HUGEPAGE)
    return matrix_on(pages, rows, dimension)


def pages_of(matrix: Floats32) -> mmap.mmap | None:
    """Return the mapping behind a matrix from `zeros`, or None if it has none."""
    view = getattr(matrix.base, "base", None)
    return view.obj if isinstance(view, memoryview) and isinstance(view.obj, mmap.mmap) else None


def extend(pages: mmap.mmap, rows: int, dimension: int) -> bool:
    """Try to extend the mapping with zeros. This fails while any array still refers to it."""
    try:
        pages.resize(_size(rows, dimension))
    except (BufferError, OSError):
        return False
    return True


def matrix_on(pages: mmap.mmap, rows: int, dimension: int) -> Floats32:
    return np.frombuffer(pages, np.float32, rows * dimension).reshape(rows, dimension)


def _size(rows: int, dimension: int) -> int:
    return -(-4 * rows * dimension // _HUGE_PAGE) * _HUGE_PAGE
