"""Reads answers from the decisions topic, which reveals nothing about private feedback."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence

import msgspec
import structlog

from online_submod_daemon.client.transport import ClientError
from online_submod_daemon.engine.records import Record
from online_submod_daemon.logs.base import Answers, Unavailable
from online_submod_daemon.logs.kafka.producing.sender import Sender
from online_submod_daemon.logs.kafka.records.reader import END, Reader, open_reader
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.logs.kafka.tasks import keep_trying
from online_submod_daemon.protocol.decoding import read_heading
from online_submod_daemon.protocol.outputs import Answer

logger = structlog.get_logger()

_decode_answer = msgspec.json.Decoder(Answer).decode


async def read_answers(
    reader: Reader, wanted: Callable[[bytes | None], bool]
) -> AsyncIterator[tuple[Answer, bytes]]:
    """Give each answer whose key is wanted, with its JSON. Other programs' records are skipped."""
    while True:
        fetched = await reader.poll(1.0, 500)
        for batch in fetched.unreadable:
            logger.warning("not_an_answer", topic=reader.topic, offset=batch.first)
        for message in fetched.records:
            if wanted(message.key):
                try:
                    answer = _decode_answer(value := message.value or b"")
                except (ValueError, RecursionError):
                    logger.warning("not_an_answer", topic=reader.topic, offset=message.offset)
                else:
                    yield answer, value


class DecisionWaiter:
    """Awaits answers without receipts, by matching the feed and `request_id` of decisions."""

    def __init__(self, settings: KafkaSettings, sender: Sender) -> None:
        self._settings = settings
        self._sender = sender
        self._awaited: dict[tuple[str, str | None], list[asyncio.Future[bytes | None]]] = {}
        self._listening = False

    @property
    def ready(self) -> bool:
        """Whether events can be sent, and their answers would be seen."""
        return self._sender.ready and self._listening

    async def run(self) -> None:
        """Follow the decisions until cancelled."""
        await keep_trying(self._follow, self._settings.topic("decisions"))

    async def submit(self, records: Sequence[Record], timeout_s: float) -> Answers:
        """Return the answers to the requests, once Kafka has all the records."""
        headings = enumerate(read_heading(record.value, record.key) for record in records)
        requests = {
            index: (heading.feed, heading.request_id)
            for index, heading in headings
            if heading.type in ("select", "schedule", "get")
        }
        if any(request_id is None for _, request_id in requests.values()):
            raise ClientError("without receipts, each request needs a request_id")
        futures = {index: asyncio.get_running_loop().create_future() for index in requests}
        for index, request in requests.items():
            self._awaited.setdefault(request, []).append(futures[index])
        try:
            await self._sender.send(records)
            async with asyncio.timeout(timeout_s):
                answers = [(index, await future) for index, future in futures.items()]
        finally:
            for index, request in requests.items():
                self._awaited[request].remove(futures[index])
                if not self._awaited[request]:
                    del self._awaited[request]
        if any(answer is None for _, answer in answers):
            raise Unavailable("the events are in Kafka and will take effect; an answer was missed")
        return answers

    async def _follow(self) -> None:
        async with open_reader(self._settings, self._settings.topic("decisions")) as reader:
            await reader.seek_all(END)
            self._listening = True
            try:
                async for answer, value in read_answers(reader, lambda _: bool(self._awaited)):
                    futures = self._awaited.get((answer.feed, answer.request_id), ())
                    if first := next((future for future in futures if not future.done()), None):
                        first.set_result(value)
            finally:
                self._listening = False
                for futures in self._awaited.values():
                    for future in futures:
                        if not future.done():
                            future.set_result(None)
