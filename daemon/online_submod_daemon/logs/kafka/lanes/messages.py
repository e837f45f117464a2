"""Converts Kafka's records to the engine's, and the engine's outputs to Kafka's records."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import TYPE_CHECKING

import msgspec
from aiokafka import TopicPartition

from online_submod_daemon.engine.clock import LAST_SECOND
from online_submod_daemon.engine.records import Leg, Outcome, Record
from online_submod_daemon.engine.shards.placement import home_partition
from online_submod_daemon.logs.kafka.driver.batches import Received, Unreadable
from online_submod_daemon.logs.kafka.records.transaction import Message, Writes
from online_submod_daemon.protocol.decoding import home_feed
from online_submod_daemon.protocol.outputs import DeadLetter, KafkaOrigin

if TYPE_CHECKING:
    from online_submod_daemon.logs.kafka.lanes.deployment import Deployment

# A header's name carries the version of its layout.
ORIGIN_HEADER = "submod-origin-1"
TIME_HEADER = "submod-time-1"
TICKET_HEADER = "submod-ticket-1"
LEG_HEADER = "submod-leg-1"
TICKET_HEADER_BYTES = 20

_ORIGIN = struct.Struct(">iq")
_TIME = struct.Struct(">q")
_LEGS = {bytes([leg]): leg for leg in Leg}


def header(message: Received, name: str, size: int) -> bytes | None:
    """Return the header of that name, unless it is missing or has another size."""
    for key, value in message.headers:
        if key == name and value is not None and len(value) == size:
            return bytes(value)
    return None


def record_bytes(record: Record) -> int:
    """Return the size of a record's key and value."""
    return len(record.key or b"") + len(record.value or b"")


def to_records(
    messages: Sequence[Received], source: TopicPartition, now: float | None = None
) -> list[Record]:
    """Convert fetched records. Without `now`, their times do not depend on when they are read.

    A replica stores nothing and is never replayed, so it passes `now`, which replaces any time that
    is missing or in the future.
    """
    topic, partition = source
    records = [
        _record_with_headers(message, source)
        if message.headers
        else Record(
            message.value,
            message.key,
            _seconds(message.timestamp),
            KafkaOrigin(topic, partition, message.offset),
        )
        for message in messages
    ]
    if now is not None:
        for record in records:
            record.timestamp = now if record.timestamp is None else min(record.timestamp, now)
    return records


def _seconds(time: int | None) -> float | None:
    """Convert milliseconds. A time past the year 9999 has the wrong unit, and counts as missing."""
    return None if time is None or not 0 <= time <= 1000 * LAST_SECOND else time / 1000


def _record_with_headers(message: Received, source: TopicPartition) -> Record:
    """Convert a record that may have been forwarded, and restore its first origin and time."""
    partition, offset, time = source.partition, message.offset, message.timestamp
    if packed := header(message, ORIGIN_HEADER, _ORIGIN.size):
        partition, offset = _ORIGIN.unpack(packed)
        if first_time := header(message, TIME_HEADER, _TIME.size):
            [time] = _TIME.unpack(first_time)
    origin = KafkaOrigin(source.topic, partition, offset)
    leg = _LEGS.get(header(message, LEG_HEADER, 1) or b"", Leg.PRODUCED)
    return Record(message.value, message.key, _seconds(time), origin, leg)


def leg_headers(leg: Leg) -> list[tuple[str, bytes]]:
    """Return the header that says how a record reached its partition. A producer's has none."""
    return [] if leg is Leg.PRODUCED else [(LEG_HEADER, bytes([leg]))]


def forwarded_message(record: Record, received: Received | None) -> Message:
    """Return the message for another partition: a copy of `received`, or else a shard's pack.

    A copy keeps its key, origin, ticket and time. The time travels in a header, since a topic may
    refuse a timestamp that is old.
    """
    headers = leg_headers(record.leg)
    if received is not None and isinstance(origin := record.origin, KafkaOrigin):
        time = -1 if record.timestamp is None else round(1000 * record.timestamp)
        headers += [
            (ORIGIN_HEADER, _ORIGIN.pack(origin.partition, origin.offset)),
            (TIME_HEADER, _TIME.pack(time)),
        ]
        if ticket := header(received, TICKET_HEADER, TICKET_HEADER_BYTES):
            headers.append((TICKET_HEADER, ticket))
    return record.key, record.value, None, headers


def unreadable_letter(batch: Unreadable, source: TopicPartition) -> DeadLetter:
    """Return the one dead letter for a whole batch, whose feeds and senders are unknown."""
    return DeadLetter(
        feed=home_feed(None),
        request_id=None,
        code="invalid_value",
        message=f"the batch of offsets {batch.first} to {batch.last} is unreadable: {batch.reason}",
        origin=KafkaOrigin(source.topic, source.partition, batch.first),
    )


def publish(
    outcome: Outcome, deployment: Deployment, writes: Writes, folded: int | None = None
) -> None:
    """Add the outcome's answers and dead letters to `writes`, keyed by feed.

    `folded` is the events partition that produced the outcome. With it, each shard of a feed writes
    to its own partition, so a shard that dies with an open transaction blocks no other's answers.
    """
    partitions = deployment.layout.partitions

    def add(name: str, feed: str, value: bytes) -> None:
        shard = 0
        if folded is not None:
            shard = (folded - home_partition(feed, partitions["events"])) % partitions["events"]
        partition = (home_partition(feed, partitions[name]) + shard) % partitions[name]
        target = TopicPartition(deployment.settings.topic(name), partition)
        writes[target].append((feed.encode(), value, None, []))

    for output in outcome.outputs:
        if not output.confidential:
            add("decisions", output.feed, output.value)
    for letter in outcome.dead_letters:
        add("errors", letter.feed, msgspec.json.encode(letter))
