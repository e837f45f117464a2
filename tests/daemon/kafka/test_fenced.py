"""A failure is told once, to the writer that meets it."""

import asyncio
import gc

from aiokafka import TopicPartition, errors

from online_submod_daemon.logs.kafka.cluster.topics import prepare_layout
from online_submod_daemon.logs.kafka.records.transaction import fence
from online_submod_daemon.logs.kafka.settings import KafkaSettings


async def test_a_fenced_writer_leaves_nothing_for_asyncio_to_log(cluster):
    settings = KafkaSettings(cluster.bootstrap, prefix=cluster.prefix)
    source, *targets = (
        TopicPartition(cluster.topic(name), 0) for name in ("events", "decisions", "errors")
    )
    given = settings, await prepare_layout(settings), cluster.topic("daemons"), source
    writes = {target: [(b"key", b"value", None, [])] for target in targets}

    async def is_fenced():
        async with fence(*given) as old:
            await old.begin(1)
            await old.commit(writes)
            await old.begin(2)
            async with fence(*given):
                try:
                    await old.commit(writes)
                except errors.ProducerFenced:
                    return True
        return False

    gc.collect()
    logged = []
    asyncio.get_running_loop().set_exception_handler(lambda _, entry: logged.append(str(entry)))
    assert await is_fenced()
    await asyncio.sleep(0)  # The loop lets go of the last callback that it ran.
    gc.collect()
    assert logged == []
