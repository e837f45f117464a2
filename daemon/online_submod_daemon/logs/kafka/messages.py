"""Between Kafka's records and the engine's: origins on the way in, answers on the way out."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import TYPE_CHECKING

import msgspec
from aiokafka import ConsumerRecord, TopicPartition

from online_submod_daemon.engine.records import Outcome, Record
from online_submod_daemon.logs.kafka.topics import home_partition
from online_submod_daemon.logs.kafka.transaction import Message, Writes
from online_submod_daemon.protocol.outputs import KafkaOrigin

if TYPE_CHECKING:
    from online_submod_daemon.logs.kafka.deployment import Deployment

# A header's name carries the version of its layout.
ORIGIN_HEADER = "submod-origin-1"
TICKET_HEADER = "submod-ticket-1"

_ORIGIN = struct.Struct(">iq")


def header(message: ConsumerRecord, name: str, size: int) -> bytes | None:
    """Return the header of that name, unless it is missing or has another size."""
    for key, value in message.headers:
        if key == name and value is not None and len(value) == size:
            return bytes(value)
    return None


def record_bytes(record: Record) -> int:
    """Return the size of a record's key and value."""
    return len(record.key or b"") + len(record.value or b"")


def to_records(messages: Sequence[ConsumerRecord], now: float) -> list[Record]:
    """Convert, and hold each timestamp to `now`: a producer's wrong clock must expire nothing."""
    return [
        Record(
            message.value,
            message.key,
            min(message.timestamp / 1000, now) if message.timestamp >= 0 else now,
            _first_origin(message)
            if message.headers
            else KafkaOrigin(message.topic, message.partition, message.offset),
        )
        for message in messages
    ]


def _first_origin(message: ConsumerRecord) -> KafkaOrigin:
    place = header(message, ORIGIN_HEADER, _ORIGIN.size)
    partition, offset = _ORIGIN.unpack(place) if place else (message.partition, message.offset)
    return KafkaOrigin(message.topic, partition, offset)


def forwarded(message: ConsumerRecord, record: Record) -> Message:
    """Return a stray's copy for its home partition. It keeps its key, time and origin."""
    assert record.timestamp is not None
    origin = [(ORIGIN_HEADER, _ORIGIN.pack(message.partition, message.offset))]
    return message.key, message.value, round(1000 * record.timestamp), origin


def publish(outcome: Outcome, deployment: Deployment, writes: Writes) -> None:
    """Add the outcome's answers and dead letters to `writes`, keyed by feed."""

    def add(name: str, feed: str, value: bytes) -> None:
        partition = home_partition(feed, deployment.layout.partitions[name])
        target = TopicPartition(deployment.settings.topic(name), partition)
        writes[target].append((feed.encode(), value, None, []))

    for output in outcome.outputs:
        if not output.confidential:
            add("decisions", output.feed, output.value)
    for letter in outcome.dead_letters:
        add("errors", letter.feed, msgspec.json.encode(letter))
