"""Small accessors for the parts of aiokafka that have no public equivalent."""

from __future__ import annotations

import asyncio
import itertools
from collections.abc import Iterable
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest

_CLIENT_REPLICA_ID = -1  # What a client sends where a broker would send its own id.
_READ_COMMITTED = 1


def metadata_request(topics: Iterable[str]) -> Any:
    """A Metadata request that, unlike aiokafka's own, never makes a broker create a topic."""
    return MetadataRequest(list(topics), allow_auto_topic_creation=False)


def offset_request(topic: str, partition: int, which: int, committed: bool) -> Any:
    """A ListOffsets request for one partition. `which` is -2 for its start and -1 for its end."""
    return OffsetRequest(_CLIENT_REPLICA_ID, int(committed), [(topic, [(partition, which)])])


def fetch_request(
    topic: str, offsets: Iterable[tuple[int, int]], wait_ms: int, max_bytes: int
) -> Any:
    """A read-committed Fetch request. `offsets` has pairs of partition and first offset."""
    partitions = [(partition, offset, max_bytes) for partition, offset in offsets]
    return FetchRequest(wait_ms, 1, max_bytes, _READ_COMMITTED, [(topic, partitions)])


async def send_request(admin: AIOKafkaAdminClient, request: Any) -> Any:
    """Send a protocol request to any broker, and return the decoded response."""
    return await admin._send_request(request)


def decode_assignment(assignment: bytes) -> list[TopicPartition]:
    """Return the partitions of one member, from its entry in a DescribeGroups response."""
    return list(ConsumerProtocolMemberAssignment.decode(assignment).partitions())


def transaction_failure(producer: AIOKafkaProducer) -> BaseException | None:
    """Return the error with which the producer's background task ended its transaction, if any."""
    ending = producer._txn_manager._transaction_waiter
    return ending.exception() if ending and ending.done() else None


def dismiss_failures(producer: AIOKafkaProducer) -> None:
    """Mark the errors in a stopped producer's own futures as retrieved.

    A producer that fails, as when it is fenced, also gives its error to futures that nobody
    awaits. asyncio would log the error again when those are garbage-collected.
    """
    queue = producer._message_accumulator
    batches = [*queue._pending_batches, *itertools.chain(*queue._batches.values())]
    futures = [future for batch in batches for future in (batch.future, batch._drain_waiter)]
    futures += (
        producer._sender.sender_task,
        getattr(producer._txn_manager, "_transaction_waiter", None),
    )
    for future in filter(None, futures):
        if future.done() and not future.cancelled():
            future.exception()


def network_client(client: Any) -> Any:
    """Return the `AIOKafkaClient` inside a producer, consumer or admin client, or else `client`."""
    return getattr(client, "client", None) or getattr(client, "_client", client)


def background_task(client: Any) -> asyncio.Future[Any] | None:
    """Return a producer's sending task or a consumer's fetching task, if it has been started."""
    task: asyncio.Future[Any] | None = None
    if isinstance(client, AIOKafkaProducer):
        task = client._sender.sender_task
    elif getattr(client, "_fetcher", None) is not None:
        task = client._fetcher.error_future
    return task
