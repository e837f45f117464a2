"""Print the events that a topic would give, and commit nothing."""

import sys

import msgspec
import structlog

from online_submod_daemon.follow.changes import RegistryDown
from online_submod_daemon.follow.tally import Tally
from online_submod_daemon.follow.translation import UNAVAILABLE, Translator
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.driver.connection import check_connection
from online_submod_daemon.logs.kafka.failures import FAILURES, fatal
from online_submod_daemon.logs.kafka.records.reader import END, FIRST, Reader, open_reader
from online_submod_daemon.logs.kafka.settings import KafkaSettings

logger = structlog.get_logger()


async def preview(settings: KafkaSettings, translator: Translator) -> None:
    """Run `follow --dry-run`: print the events of each partition, up to its present end."""
    await check_connection(settings)
    tally, topic = Tally(), translator.topic
    if translator.settings:
        sys.stdout.buffer.write(msgspec.json.encode(translator.settings) + b"\n")
    try:
        async with open_reader(settings, topic) as reader:
            await reader.seek_all(FIRST)
        for partition, cursor in sorted(reader.cursors.items()):
            async with open_reader(settings, topic) as reader:
                await _print(reader, partition, cursor.next_offset, translator, tally)
    except FAILURES as error:
        raise fatal(error, f"reading {topic}") from None
    except RegistryDown as error:
        raise LogError(f"the schema registry is down: {error}") from None
    logger.info("printed", **tally.counts)


async def _print(
    reader: Reader, partition: int, first: int, translator: Translator, tally: Tally
) -> None:
    """Print one partition's events. No daemon is asked, so lost large values stay unknown."""
    deleted_key = None
    end = await reader.offset(partition, END, committed=True)
    async for fetched in reader.read_range(partition, first, end, most=500):
        for unreadable in fetched.unreadable:
            logger.error("batch_unreadable", partition=partition, **unreadable._asdict())
        given = fetched.records, partition, sys.maxsize
        unknown: dict[str, str] = {}
        while (batch := translator.translate(*given, unknown, deleted_key)).wanted:
            unknown |= dict.fromkeys(batch.wanted, UNAVAILABLE)
        deleted_key = batch.deleted_key
        tally.add(batch)
        sys.stdout.buffer.writelines(event + b"\n" for event in batch.events)
