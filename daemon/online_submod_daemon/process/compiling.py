"""Report the progress of Numba's compiler, which takes a few minutes at the first start."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator

from numba.core import event
from numba.core.dispatcher import Dispatcher


class _CompileListener(event.Listener):  # type: ignore[misc]
    """Numba calls this for each function that it compiles, but not for one that it finds cached."""

    def __init__(self, report: Callable[[int, int], object], interval_s: float) -> None:
        self._report = report
        self._interval_s = interval_s
        self._reported_at = -math.inf

    def on_start(self, _: event.Event) -> None:
        if time.monotonic() - self._reported_at >= self._interval_s:
            self._reported_at = time.monotonic()
            kernels = _kernels()
            self._report(sum(bool(kernel.signatures) for kernel in kernels), len(kernels))

    def on_end(self, _: event.Event) -> None:
        """Numba requires this method. The next `on_start` counts the kernel that has finished."""


def _kernels() -> set[Dispatcher]:
    modules = (m for name, m in sys.modules.copy().items() if name.startswith("online_submod."))
    return {x for module in modules for x in vars(module).values() if isinstance(x, Dispatcher)}


@contextlib.contextmanager
def compile_progress(
    report: Callable[[int, int], object], interval_s: float = 3.0
) -> Iterator[None]:
    """During the block, call `report(done, total)` with counts of kernels as they compile.

    Calls are at least `interval_s` apart, and come from the thread that compiles.
    """
    with event.install_listener("numba:compile", _CompileListener(report, interval_s)):
        yield
