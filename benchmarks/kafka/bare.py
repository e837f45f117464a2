"""The bare loop: the least that an exactly-once aiokafka service can do, tuned like the daemon.

It decodes each event and copies it in a transaction: a request to the decisions topic, and any
other to the state topic. `python -m benchmarks.kafka.bare BOOTSTRAP PREFIX records|batches` runs
until killed.
"""

import asyncio
import gc
import sys

import msgspec
import numpy as np
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition

from online_submod_daemon.logs.kafka.records.transaction import BATCH_BYTES
from online_submod_daemon.service import tune_process


class Event(msgspec.Struct, gc=False):
    type: str
    vector: bytes = b""
    query: bytes = b""


async def copy_records(
    producer: AIOKafkaProducer, topic: str, messages: list[ConsumerRecord]
) -> None:
    acks = [await producer.send(topic, each.value, each.key, partition=0) for each in messages]
    await asyncio.gather(*acks)


async def copy_batches(
    producer: AIOKafkaProducer, topic: str, messages: list[ConsumerRecord]
) -> None:
    """As the daemon does it, which saves a future for each record."""
    acks, sent = [], 0
    while sent < len(messages):
        batch = producer.create_batch()
        for position in range(sent, len(messages)):
            message = messages[position]
            if batch.append(key=message.key, value=message.value, timestamp=None) is None:
                break
        sent += batch.record_count()
        acks.append(await producer.send_batch(batch, topic, partition=0))
    await asyncio.gather(*acks)


async def run(bootstrap: str, prefix: str, unit: str) -> None:
    copy = {"records": copy_records, "batches": copy_batches}[unit]
    source = TopicPartition(f"{prefix}.events", 0)
    decode = msgspec.json.Decoder(Event).decode
    consumer = AIOKafkaConsumer(
        bootstrap_servers=bootstrap,
        isolation_level="read_committed",
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        max_partition_fetch_bytes=8 << 20,
    )
    producer = AIOKafkaProducer(
        bootstrap_servers=bootstrap,
        transactional_id=prefix,
        max_batch_size=BATCH_BYTES,
        retry_backoff_ms=2,
    )
    async with consumer, producer:
        consumer.assign([source])
        tune_process()
        gc.freeze()
        while True:
            if not (messages := (await consumer.getmany(timeout_ms=200)).get(source)):
                continue
            await producer.begin_transaction()
            await producer.send_offsets_to_transaction({source: messages[-1].offset + 1}, prefix)
            requests, others = [], []
            for message in messages:
                event = decode(message.value)
                np.frombuffer(event.vector or event.query, "<f4")
                (requests if event.type in ("select", "schedule") else others).append(message)
            await asyncio.gather(
                copy(producer, f"{prefix}.decisions", requests),
                copy(producer, f"{prefix}.state", others),
            )
            await producer.commit_transaction()


if __name__ == "__main__":
    asyncio.run(run(*sys.argv[1:]))
