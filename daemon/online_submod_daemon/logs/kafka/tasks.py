"""Runs coroutines side by side, and retries them after transient errors."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

import structlog

from online_submod_daemon.logs.kafka.failures import (
    DENIED,
    FAILURES,
    explain,
    fatal,
    is_transient,
    root_cause,
)

logger = structlog.get_logger()

FIRST_PAUSE_S = 0.05
LONGEST_PAUSE_S = 2.0
# An error that is not known to be transient stops the daemon once it has come this often and lasted
# this long. That leaves time to undo a wrong setting, and for a rare error to clear after all.
GRACE_ATTEMPTS = 3
GRACE_S = 30.0


async def first_of(*jobs: Coroutine[Any, Any, Any]) -> None:
    """Run until one job returns or raises, then cancel the others and wait for them."""
    await _run(jobs, asyncio.FIRST_COMPLETED)


async def all_of(*jobs: Coroutine[Any, Any, Any]) -> None:
    """Run until every job returns. If one raises, cancel the others and raise its error as is."""
    await _run(jobs, asyncio.FIRST_EXCEPTION)


async def _run(jobs: tuple[Coroutine[Any, Any, Any], ...], until: str) -> None:
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=until)
    finally:
        if running := [task for task in tasks if task.cancel()]:
            await asyncio.gather(*running, return_exceptions=True)
    failures = [failure for task in tasks if task in done and (failure := task.exception())]
    if failures:
        raise failures[0]


async def wait_for_event(event: asyncio.Event, seconds: float) -> bool:
    """Wait until `event` is set, but no longer than `seconds`. Return whether it is set."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()


async def keep_trying(
    attempt: Callable[[], Awaitable[None]],
    what: str,
    stop: asyncio.Event | None = None,
    progress: Callable[[], int] | None = None,
) -> None:
    """Call `attempt` repeatedly, with growing pauses, until cancelled or `stop` is set.

    Raises `LogError` at once if access is denied, and after the grace period for any other error
    that is not transient. The grace period restarts if an attempt made progress: if the counter
    `progress` changed or, without one, if the attempt ran for longer than `GRACE_S`.
    """
    stop = stop or asyncio.Event()
    clock = asyncio.get_running_loop().time
    pause = FIRST_PAUSE_S
    refusals: list[float] = []
    while not stop.is_set():
        began, before = clock(), progress and progress()
        try:
            await attempt()
            refusals.clear()
        except FAILURES as error:
            if isinstance(root_cause(error), DENIED):
                raise fatal(error, what) from None
            if is_transient(error) or (
                progress() != before if progress else clock() - began > GRACE_S
            ):
                refusals.clear()
            if not is_transient(error):
                refusals.append(clock())
                if len(refusals) >= GRACE_ATTEMPTS and clock() - refusals[0] >= GRACE_S:
                    raise fatal(error, what) from None
            log = logger.error if refusals else logger.warning
            log("kafka_retry", what=what, error=explain(error))
        if clock() - began > LONGEST_PAUSE_S:
            pause = FIRST_PAUSE_S
        await wait_for_event(stop, pause)
        pause = min(2 * pause, LONGEST_PAUSE_S)
