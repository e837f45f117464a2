"""A real embedded log in this process, whose engine a test can hold in the middle of a batch."""

import asyncio
import json
import threading
from contextlib import asynccontextmanager, closing

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Record
from online_submod_daemon.logs.embedded.log import EmbeddedLog
from online_submod_daemon.logs.embedded.store import Store
from online_submod_daemon.metrics import Metrics
from tests.support.daemon import DEADLINE_S
from tests.support.engine import PRIVACY_KEY


async def eventually(condition):
    async with asyncio.timeout(DEADLINE_S):
        while not condition():
            await asyncio.sleep(0.005)


class GatedLog:
    """While `gate` is clear, the engine waits before each batch. `batches` holds their sizes."""

    def __init__(self, store):
        self.gate = threading.Event()
        self.gate.set()
        self.batches = []
        self.metrics = Metrics()
        self.stop = asyncio.Event()
        self.log = EmbeddedLog(store, self._new_engine, self.metrics)

    def submit(self, *events):
        """A task that gives the decoded outputs."""

        async def submitted():
            records = [Record(json.dumps(event).encode()) for event in events]
            return [json.loads(output) for _, output in await self.log.submit(records)]

        return asyncio.create_task(submitted())

    def _new_engine(self):
        engine = Engine(None, PRIVACY_KEY)
        apply = engine.apply

        def gated(records, fault):
            self.batches.append(len(records))
            self.gate.wait(DEADLINE_S)
            return apply(records, fault)

        engine.apply = gated
        return engine


@asynccontextmanager
async def running_log(folder):
    with closing(Store(folder)) as store:
        gated = GatedLog(store)
        running = asyncio.create_task(gated.log.run(gated.stop))
        try:
            await eventually(lambda: gated.log.ready or running.done())
            yield gated
        finally:
            gated.gate.set()
            gated.stop.set()
            await running
