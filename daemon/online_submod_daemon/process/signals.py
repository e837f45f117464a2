"""Make other signals stop a command in the way that Ctrl-C does."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def stopping_like_ctrl_c(*names: str) -> Iterator[None]:
    """During the block, the named signals act as SIGINT, so that clean-up code runs.

    A signal that the platform lacks is left out.
    """
    # A shell starts background jobs with SIGINT ignored, so its handler is set too.
    earlier = {signal.SIGINT: signal.signal(signal.SIGINT, signal.default_int_handler)}
    for number in (getattr(signal, name) for name in names if hasattr(signal, name)):
        earlier[number] = signal.signal(number, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
