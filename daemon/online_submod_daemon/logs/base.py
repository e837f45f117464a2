"""What the HTTP routes and `serve` need from a log."""

from __future__ import annotations

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from online_submod_daemon.engine.fold import Engine
    from online_submod_daemon.engine.records import Record

Result = TypeVar("Result")
# Pairs of a record's index in the submission and its output's JSON.
Answers = list[tuple[int, bytes]]


class LogError(Exception):
    """The log cannot go on. The message is one line for the operator, and names the cause."""


class Overloaded(Exception):
    """Too much is waiting. Nothing was accepted, so the caller may send the same again later."""


class TooLarge(Exception):
    """The submission is past a limit, and changed nothing. Smaller parts of it may succeed."""


class Unavailable(Exception):
    """The log cannot confirm a write now. The message says whether it may still take effect."""


class Log(ABC):
    """Orders records, folds them through engines, and makes the results durable.

    Every method is called on the event loop and must not block it.
    """

    @abstractmethod
    async def run(self, stop: asyncio.Event) -> None:
        """Restore, then process records until `stop` is set. Raises `LogError` if it cannot.

        On `stop` it commits the current batch, answers or fails every waiting `submit`, and
        releases its resources.
        """

    @property
    @abstractmethod
    def ready(self) -> bool:
        """Whether state is restored and records are being processed."""

    @property
    def healthy(self) -> bool:
        """False only when restarting the process would help."""
        return True

    @abstractmethod
    async def submit(self, records: Sequence[Record]) -> Answers:
        """Append records, and return their outputs, in order, once they are durable.

        Raises `Overloaded`, `TooLarge` or `Unavailable`.
        """

    @abstractmethod
    async def read(self, view: Callable[[Engine], Result]) -> list[Result]:
        """Call `view` on each engine of this process, on the engine's thread, between batches.

        `view` must change nothing, and sees only committed state.
        """
