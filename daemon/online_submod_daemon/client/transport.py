"""What the client needs from a way of reaching the daemon, and how that can fail."""

from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager
from typing import Protocol

from online_submod_daemon.protocol.outputs import Answer, Decision, Error


class ClientError(Exception):
    """The daemon cannot be reached, or would not take a request. The message says why."""


class Refused(ClientError):
    """The daemon refused an event, which changed nothing. `code` is the protocol's."""

    def __init__(self, error: Error) -> None:
        super().__init__(error.message)
        self.code = error.code


class TimedOut(ClientError, TimeoutError):
    """No answer came in time. The events may still take effect."""


class NotListening(ClientError):
    """No connection could be made, so nothing was sent."""


class Oversized(ClientError):
    """A batch is past a size limit, and none of it was applied."""


class Transport(Protocol):
    """An open connection."""

    async def submit(self, events: Sequence[bytes], wait: bool) -> list[Answer]:
        """Return once the events are durable and, if `wait`, have been applied.

        An error's `line` is its event's number, counted from 1.
        """

    async def is_ready(self) -> bool:
        """False if events would be turned away for now."""

    def watch(
        self, feed: str | None, from_start: bool
    ) -> AbstractAsyncContextManager[AsyncIterator[Decision]]:
        """Stream decisions. None that is committed after the context is entered is missed."""
