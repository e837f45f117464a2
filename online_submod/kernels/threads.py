"""Spreads a large scan over a few cores. Small work stays on the calling thread."""

import _thread
import os
import threading
from collections.abc import Callable

_WORK_PER_THREAD = 12 << 20  # Bytes: a millisecond. Waking another core can take half of one.
_MAX_THREADS = 4  # By then memory is the limit.
_PARTS_PER_THREAD = 8


def thread_limit() -> int:
    """`OMP_NUM_THREADS` where it is a number, as for BLAS; else the cores this process may use."""
    setting = os.environ.get("OMP_NUM_THREADS", "")
    if setting.isdecimal():
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parts(task: Callable[[int, int], None], size: int, work: int) -> None:
    """Call `task(start, stop)` on parts of `range(size)`. It should release the GIL.

    Threads take parts as they get to them, so on a busy machine the caller does nearly all.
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
        _thread.start_new_thread(take_parts, ())  # `Thread.start` would wait until it runs.
    take_parts()
    for _ in range(0, size, step):
        finished.acquire()
    if failures:
        raise failures[0]
