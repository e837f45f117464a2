"""The decorators that compile kernels. Compiled code is cached on disk where possible."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_REORDER = {"reassoc", "contract"}


def kernel(function: Function) -> Function:
    """Compile with strict floating point, and release the GIL during the call."""
    return _compile(function, fastmath=False)


def summing_kernel(function: Function) -> Function:
    """Like `kernel`, but allow sums to be reordered, so that they vectorise.

    NaN and infinity keep their meaning, unlike under Numba's full `fastmath`.
    """
    return _compile(function, fastmath=_REORDER)


def brief_kernel(function: Function) -> Function:
    """Like `kernel`, but keep the GIL, for calls that take less time than reacquiring it."""
    return _compile(function, fastmath=False, nogil=False)


def inner_kernel(function: Function) -> Function:
    """Like `summing_kernel`, for functions that other kernels call in their inner loops.

    Numba's reference counting is turned off, because for a short vector it costs more than the
    arithmetic. The function therefore cannot allocate arrays. When called from Python it keeps the
    GIL, as a `brief_kernel` does.
    """
    return _compile(function, fastmath=_REORDER, nogil=False, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    options = {"nogil": True, "error_model": "numpy"} | options
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return cast(Function, numba.njit(**options)(function))
