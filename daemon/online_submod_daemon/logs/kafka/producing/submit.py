"""HTTP events go through the events topic like any others, and wait for their receipts."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Sequence
from dataclasses import dataclass, field

from online_submod_daemon.engine.records import Record
from online_submod_daemon.logs.base import Answers, Unavailable
from online_submod_daemon.logs.kafka.lanes.receipts import TICKET_BYTES, Receipt, read_receipt
from online_submod_daemon.logs.kafka.producing.sender import Sender
from online_submod_daemon.logs.kafka.records.reader import END, open_reader
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.logs.kafka.tasks import keep_trying

# Long enough for another daemon to take over from a dead one.
ANSWER_TIMEOUT_S = 60.0


class Unanswered(Unavailable):
    """Kafka has the events, so they must not be sent again, but no daemon has finished them."""


@dataclass(slots=True)
class _PendingRequest:
    events_left: int
    finished: asyncio.Event = field(default_factory=asyncio.Event)
    outputs: dict[int, bytes] = field(default_factory=dict)


class Submitter:
    """Sends events with a ticket, and collects their receipts (see `lanes/receipts.py`)."""

    def __init__(self, settings: KafkaSettings, sender: Sender) -> None:
        self._settings = settings
        self._sender = sender
        self._requests: dict[bytes, _PendingRequest] = {}
        self._listening = False
        self._closed = False

    @property
    def ready(self) -> bool:
        """Whether events can be sent, and their receipts would be seen."""
        return self._sender.ready and self._listening and not self._closed

    async def run(self) -> None:
        """Follow the replies until cancelled, and then release every caller."""
        try:
            await keep_trying(self._follow_replies, self._settings.topic("replies"))
        finally:
            for request in self._requests.values():
                request.finished.set()

    async def drain(self, seconds: float) -> None:
        """Refuse new requests, and wait up to `seconds` for those that are under way."""
        self._closed = True
        deadline = asyncio.get_running_loop().time() + seconds
        while self._requests and asyncio.get_running_loop().time() < deadline:
            await asyncio.sleep(0.02)

    async def submit(
        self, records: Sequence[Record], timeout_s: float = ANSWER_TIMEOUT_S
    ) -> Answers:
        """Once every record is committed, return the outputs, each with its record's index."""
        if not records:
            return []
        if not self.ready:
            raise Unavailable("Kafka is not connected; nothing was accepted")
        ticket, request = os.urandom(TICKET_BYTES), _PendingRequest(len(records))
        self._requests[ticket] = request
        try:
            await self._sender.send(records, ticket)
            async with asyncio.timeout(timeout_s):
                await request.finished.wait()
        except TimeoutError:
            pass
        finally:
            del self._requests[ticket]
        if request.events_left > 0:
            raise Unanswered("the events are in Kafka and will take effect; no answer came yet")
        return sorted(request.outputs.items())

    async def _follow_replies(self) -> None:
        async with open_reader(self._settings, self._settings.topic("replies")) as reader:
            await reader.seek_all(END)
            self._listening = True
            try:
                while True:
                    for message in (await reader.poll(1.0, 5000)).records:
                        request = self._requests.get(message.key or b"")
                        if request and (receipt := read_receipt(message.value)):
                            self._credit(request, receipt)
            finally:
                self._listening = False

    def _credit(self, request: _PendingRequest, receipt: Receipt) -> None:
        if receipt.output:
            request.outputs[receipt.request_index] = receipt.output
        request.events_left -= receipt.events
        if request.events_left <= 0:
            request.finished.set()
