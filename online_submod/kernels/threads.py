"""Spreads a large scan over a few cores. Small work stays on the calling thread."""

import _thread
import os
import threading
from collections.abc import Callable

# In bytes. Scanning this many takes about a millisecond, and waking another core can take half a
# millisecond.
_WORK_PER_THREAD = 12 << 20
_MAX_THREADS = 4  # With more threads, memory bandwidth is the limit.
_PARTS_PER_THREAD = 8


def thread_limit() -> int:
    """Return `OMP_NUM_THREADS` if it is a number, as BLAS does, or else the usable cores."""
    setting = os.environ.get("OMP_NUM_THREADS", "")
    if setting.isdecimal():
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parts(task: Callable[[int, int], None], size: int, work: int) -> None:
    """Call `task(start, stop)` on parts of `range(size)`, using threads if `work` is large.

    `work` is about the number of bytes that the whole task reads, and `task` should release the
    GIL. Each thread takes the next part when it is free, so on a busy machine the calling thread
    does nearly everything instead of waiting for the others to be scheduled.
    """
    threads = min(work // _WORK_PER_THREAD, _MAX_THREADS, thread_limit())
    if threads < 2:
        task(0, size)
        return
    step = size // (threads * _PARTS_PER_THREAD) + 1
    starts = iter(range(0, size, step))
    finished = threading.Semaphore(0)
    failures: list[BaseException] = []

    def take_parts() -> None:
        for start in starts:
            try:
                task(start, min(start + step, size))
            except BaseException as failure:
                failures.append(failure)
            finished.release()

    for _ in range(threads - 1):
        # `Thread.start` would block until the new thread is running.
        _thread.start_new_thread(take_parts, ())
    take_parts()
    for _ in range(0, size, step):
        finished.acquire()
    if failures:
        raise failures[0]
