"""The Kafka log inside the test's own process, where its parts can be watched and broken."""

import asyncio
import functools
import json
import threading
from concurrent.futures import Future

from prometheus_client.parser import text_string_to_metric_families

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Record
from online_submod_daemon.logs.kafka.log import KafkaLog
from online_submod_daemon.logs.kafka.replica import Replica
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.metrics import Metrics
from tests.support.daemon import DEADLINE_S, wait_until


def upsert(item, feed="home", **fields):
    vector = [1.0, *(float(byte % 7) for byte in str(item).encode().rjust(3)[-3:])]
    return {"type": "upsert", "feed": feed, "id": item, "vector": vector, **fields}


def select(request_id, feed="home", **fields):
    return {"type": "select", "feed": feed, "request_id": request_id, **fields}


def picked(decision):
    return sorted(item["id"] for item in decision["items"])


class RunningLog:
    """`with RunningLog(cluster, folder) as log:` runs it on a thread, and stops it as SIGTERM does.

    Other keywords are fields of `KafkaSettings`.
    """

    def __init__(self, cluster, state_dir, engine=Engine, replica=False, **settings):
        settings = KafkaSettings(
            **{"bootstrap": cluster.bootstrap, **settings}, prefix=cluster.prefix
        )
        self.metrics = Metrics()
        new_engine = functools.partial(engine, read_only=replica)
        self.log = (Replica if replica else KafkaLog)(settings, new_engine, self.metrics, state_dir)
        self._stop = asyncio.Event()
        self._loop = Future()
        self._ended = Future()

    def __enter__(self):
        self.start()
        self.wait_ready()
        return self

    def __exit__(self, *exception):
        if not self._ended.done():
            self._loop.result().call_soon_threadsafe(self._stop.set)
            self._ended.result(DEADLINE_S)

    def start(self):
        threading.Thread(target=self._run, daemon=True).start()
        return self

    def wait_ready(self):
        wait_until(lambda: self._ended.done() or self.log.ready, "the log to be ready")
        if self._ended.done():
            self._ended.result()

    @property
    def ended(self):
        return self._ended.done()

    def failure(self):
        """Wait for the log to give up, and return its message."""
        return str(self._ended.exception(DEADLINE_S))

    def later(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop.result())

    def post_later(self, *events):
        return self.later(self.log.submit([Record(json.dumps(event).encode()) for event in events]))

    def post(self, *events):
        return [json.loads(output) for _, output in self.post_later(*events).result(DEADLINE_S)]

    def items(self, feed="home"):
        [decision] = self.post(select("items", feed, k=1000))
        return picked(decision)

    def metric(self, name, **labels):
        text = self.metrics.render().decode()
        samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
        return next(s.value for s in samples if s[:2] == (f"online_submod_{name}", labels))

    def _run(self):
        async def run():
            self._loop.set_result(asyncio.get_running_loop())
            await self.log.run(self._stop)

        try:
            self._ended.set_result(asyncio.run(run()))
        except BaseException as error:
            self._ended.set_exception(error)
