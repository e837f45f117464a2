"""How far a stage has come: a bar on a terminal, and an occasional line elsewhere."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from online_submod_daemon.process.terminal import new_console, new_progress

LINE_INTERVAL_S = 5.0


@contextmanager
def stage(what: str, total: int) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with how much of `total` is done."""
    console, due = new_console(stderr=True), time.monotonic() + LINE_INTERVAL_S
    with new_progress(console) as bars:
        task = bars.add_task(what, total=total)

        def reach(done: float) -> None:
            nonlocal due
            bars.update(task, completed=done)
            if not console.is_terminal and time.monotonic() >= due:
                due = time.monotonic() + LINE_INTERVAL_S
                console.out(f"{what}: {done / total:.0%}")

        yield reach
    if not console.is_terminal:
        console.out(f"{what}: done")
