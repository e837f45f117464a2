"""How an HTTP caller learns what became of its events, whichever daemon processed them.

Each event carries a header with its request's ticket, a random id, and its own index in that
request. In the transaction that processes the event, the owner writes receipts to the replies
topic, keyed by the ticket. Their number and sizes show how much feedback a private feed gets, so
the topic is for trusted readers only.
"""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from online_submod_daemon.engine.records import Outcome
from online_submod_daemon.logs.kafka.driver.batches import Received
from online_submod_daemon.logs.kafka.lanes.messages import (
    TICKET_HEADER,
    TICKET_HEADER_BYTES,
    header,
)
from online_submod_daemon.logs.kafka.records.transaction import Message

TICKET_BYTES = TICKET_HEADER_BYTES - 4  # The other 4 bytes are the event's index.

_TICKET_HEADER = struct.Struct(f">{TICKET_BYTES}sI")
_RECEIPT = struct.Struct(">BII")
_VERSION = 1


class Receipt(NamedTuple):
    """Says that `events` events are done. An `output` answers the event at `request_index`."""

    events: int
    request_index: int
    output: bytes


def ticket_headers(ticket: bytes, request_index: int) -> list[tuple[str, bytes]]:
    """Return the headers of the event at `request_index` in a request."""
    return [(TICKET_HEADER, _TICKET_HEADER.pack(ticket, request_index))]


def write_receipts(messages: Sequence[Received], outcome: Outcome) -> list[Message]:
    """Return a receipt for each awaited output, and one per request for events without output.

    A forwarded event gets its receipt from the partition that processes it.
    """
    receipts: list[Message] = []
    answers = {output.index: output.value for output in outcome.outputs}
    passed_on = {onward.index for onward in outcome.onward}
    silent: Counter[bytes] = Counter()
    for index, message in enumerate(messages):
        if message.headers and (packed := header(message, TICKET_HEADER, _TICKET_HEADER.size)):
            ticket, request_index = _TICKET_HEADER.unpack(packed)
            if index in answers:
                value = _RECEIPT.pack(_VERSION, 1, request_index) + answers[index]
                receipts.append((ticket, value, None, []))
            elif index not in passed_on:
                silent[ticket] += 1
    for ticket, events in silent.items():
        receipts.append((ticket, _RECEIPT.pack(_VERSION, events, 0), None, []))
    return receipts


def read_receipt(value: bytes | None) -> Receipt | None:
    """Decode a record of the replies topic, unless something else wrote it."""
    if value is None or len(value) < _RECEIPT.size or value[0] != _VERSION:
        return None
    _, events, request_index = _RECEIPT.unpack_from(value)
    return Receipt(events, request_index, value[_RECEIPT.size :])
