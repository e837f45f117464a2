"""Beside its engines, the log holds a bounded number of bytes."""

import gc
import weakref

import pytest

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.logs.kafka.state import cache
from tests.support.daemon import wait_until
from tests.support.kafka_log import RunningLog, select, upsert

ITEMS, ITEM_BYTES, BOUND = 300, 200_000, 24 << 20


def test_a_backlog_and_a_restore_come_in_chunks(cluster, tmp_path, logs, monkeypatch):
    applied, answered, loaded, frames = [], [], [], []

    class Measuring(Engine):
        def apply(self, records, fault=None):
            applied.append(sum(len(record.value) for record in records))
            outcome = super().apply(records, fault)
            answered.append(sum(len(output.value) for output in outcome.outputs))
            return outcome

        def load(self, pairs):
            super().load(pairs := list(pairs))
            loaded.append(sum(len(value or b"") for _, value in pairs))

    write_frame = cache._write_frame

    def measured_write(file, changes, mark):
        frames.append(sum(len(value or b"") for value in changes.values()))
        write_frame(file, changes, mark)

    monkeypatch.setattr(cache, "_write_frame", measured_write)
    cluster.create("events", 1)
    items = [upsert(n, payload="x" * ITEM_BYTES) for n in range(ITEMS)]
    cluster.send(items, compression_type="zstd")
    with RunningLog(cluster, tmp_path / "a", Measuring):
        cluster.wait_consumed()
    cluster.send([select(n, k=1) for n in range(ITEMS)])
    for source in ("kafka", "cache"):
        with RunningLog(cluster, tmp_path / "b", Measuring) as log:
            cluster.wait_consumed()
            views = log.later(log.log.read(lambda engine: engine.feeds())).result()
            assert [feed.items for [feed] in views] == [ITEMS]
        assert [entry for entry in logs if entry["event"] == "restored"][-1]["source"] == source
    for sizes in (applied, answered, loaded, frames):
        assert sum(sizes) >= ITEMS * ITEM_BYTES
    assert max(*applied, *answered, *loaded, *frames) < BOUND


@pytest.fixture
def counted():
    """An engine class that notes how many others are alive when each is made."""

    class Counted(Engine):
        alive, found = weakref.WeakSet(), []

        def __init__(self, **options):
            super().__init__(**options)
            self.found.append(len(self.alive))
            self.alive.add(self)
            self.cycle = self

    gc.disable()
    yield Counted
    gc.enable()


def test_an_engine_is_freed_before_it_is_rebuilt(cluster, tmp_path, counted):
    with RunningLog(cluster, tmp_path, counted, partitions=1) as log:
        log.post(upsert("a"))
        cluster.producer(transactional_id=f"{cluster.topic('events')}-0").init_transactions()
        assert log.items() == ["a"]
        assert len(counted.found) > 1
        assert not any(counted.found)


def test_an_engine_is_freed_when_its_partition_is_revoked(cluster, tmp_path, counted):
    with RunningLog(cluster, tmp_path / "a", counted, partitions=2) as log:
        log.post(upsert("a", "home"), upsert("a", "sport"))
        with RunningLog(cluster, tmp_path / "b"):
            wait_until(lambda: len(counted.alive) == 1, "an engine to be freed")
