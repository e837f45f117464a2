"""`export` and `import` on Kafka."""

import threading
import time
from contextlib import contextmanager
from unittest import mock

import pytest
from confluent_kafka.admin import AclOperation, ResourceType

from online_submod_daemon.engine.shards.placement import home_partition
from online_submod_daemon.engine.state import storage
from online_submod_daemon.logs.kafka.records import reader
from online_submod_daemon.logs.kafka.state import committed
from online_submod_daemon.logs.kafka.state.bulk import BulkWriter
from online_submod_daemon.transfer import shards, to_kafka
from tests.daemon.kafka.test_restore import EAGER, compact_until, delete, last_source
from tests.support.commands import submod
from tests.support.daemon import Daemon, wait_until
from tests.support.engine import Driver
from tests.support.events import PRIVACY_ENV, START, event_stream
from tests.support.kafka import Cluster
from tests.support.kafka_log import RunningLog, select, upsert
from tests.support.transfer import (
    PRIVATE,
    command,
    of_feed,
    read_file,
    refusal,
    signalled,
    state_after,
    stored,
    write_file,
)

# Two feeds for each of two partitions.
FIRST, ALSO_FIRST, SECOND, ALSO_SECOND = (
    name for home in (0, 1) for name in [n for n in "abcdefgh" if home_partition(n, 2) == home][:2]
)
ARRIVING = state_after(*(upsert(n, feed) for feed in (FIRST, SECOND) for n in range(20)))
WRITER = "online_submod_daemon.logs.kafka.state.bulk.BulkWriter"
KINDS = {getattr(storage, name) for name in ("HEADER", "SETTINGS", "ITEM", "DELETION", "PERSONAL")}
KINDS |= {storage.SESSION, storage.PAGE, storage.SCHEDULER, storage.SPENT}


@pytest.fixture
def file(tmp_path):
    return write_file(tmp_path / "state.export", ARRIVING, 10)


@contextmanager
def before(owner, name, action, call=1):
    """Do something just before the nth call of a function."""
    original, calls = getattr(owner, name), []

    def patched(*arguments):
        calls.append(None)
        if len(calls) == call:
            action()
        return original(*arguments)

    with mock.patch.object(owner, name, patched):
        yield
    assert len(calls) >= call


def test_state_moves_to_two_partitions_to_five_and_back(bootstrap, prefix, tmp_path, file):
    events = event_stream(17, 1400, gets=True)
    legs = [events[start : start + 350] for start in range(0, 1400, 350)]
    # A private feed is dropped before the first move, and comes back after the last.
    for leg, more in ((legs[0], [{"type": "drop"}]), (legs[3], [])):
        visit = {"type": "feedback", "user": "ann", "liked": ["a"]}
        own = [PRIVATE, {"type": "upsert", "id": "a"}, visit, {"type": "schedule"}, *more]
        leg += [e | {"feed": "dropped", "ts": START + 1200 * n} for n, e in enumerate(own)]
    two, five = (Cluster(bootstrap, f"{prefix}-{count}") for count in (2, 5))
    homes = [["--state-dir", tmp_path / "first"], two.flags, five.flags]
    homes.append(["--state-dir", tmp_path / "last"])
    with Daemon(tmp_path / "unmoved", env=PRIVACY_ENV) as unmoved:
        for leg, home, count in zip(legs, homes, (None, 2, 5, None), strict=True):
            if leg is not legs[0]:
                submod("import", file, *home, *(["--partitions", count] if count else []))
            with Daemon(tmp_path / "cache", *home, env=PRIVACY_ENV) as daemon:
                answers = daemon.post(leg)
                assert daemon.stop() == 0
            assert answers == unmoved.post(leg)
            assert sum(answer["type"] == "decision" for answer in answers) > 100
            assert "Warning" not in submod("export", file, *home).stderr
            assert (moved := read_file(file)) == stored(tmp_path / "unmoved")
            assert {key.partition(b"\0")[2][:1] for key in moved} >= KINDS
    assert [len(cluster.partitions("events")) for cluster in (two, five)] == [2, 5]


def test_a_refused_file_creates_no_topic(cluster, file):
    whole = file.read_bytes()
    for data in (whole[:-1], whole[:-9] + b"?" + whole[-8:]):
        file.write_bytes(data)
        assert "is damaged" in refusal("import", file, *cluster.flags)
    write_file(file, ARRIVING | {b"z\0h": b"\x91\x63"})
    assert "cannot be restored" in refusal("import", file, *cluster.flags)
    assert "there is no topic" in refusal("export", file, *cluster.flags)
    topics = cluster.admin.list_topics().topics
    assert not [topic for topic in topics if topic.startswith(cluster.prefix)]


def test_feeds_join_a_deployment_with_its_cache_replica_and_backlog(cluster, tmp_path, file, logs):
    with RunningLog(cluster, tmp_path / "owner", partitions=2) as log:
        log.post(upsert("old", SECOND), upsert("own", ALSO_SECOND), select("once", ALSO_SECOND))
        assert "daemons are running" in refusal("import", file, *cluster.flags)
    held = cluster.state()
    assert f'already has feed "{SECOND}"' in refusal("import", file, *cluster.flags)
    assert "exists and has 2" in refusal("import", file, *cluster.flags, "--partitions", 3)
    assert cluster.state() == held
    with RunningLog(cluster, tmp_path / "owner") as log:
        log.post({"type": "drop", "feed": SECOND})
    cluster.send([upsert("waiting", FIRST)], partition=0)
    cluster.send([upsert("waiting", SECOND)], partition=1)
    with RunningLog(cluster, tmp_path / "replica", replica=True) as replica:
        assert "2 partitions" in command("import", file, *cluster.flags)
        wait_until(lambda: len(replica.items(SECOND)) == 20, "the replica to follow")
    with RunningLog(cluster, tmp_path / "owner") as log:
        assert [len(log.items(feed)) for feed in (FIRST, SECOND, ALSO_SECOND)] == [21, 21, 1]
    assert last_source([entry for entry in logs if entry.get("partition") == 1]) == "cache"
    assert [answer["request_id"] for answer in cluster.answers(4)].count("once") == 1


def test_a_dropped_feeds_ledger_is_not_replaced(cluster, file):
    command("import", write_file(file, state_after(PRIVATE, {"type": "drop"})), *cluster.flags)
    line = refusal("import", write_file(file, state_after(PRIVATE)), *cluster.flags)
    assert "keeps what was spent" in line


def test_answered_events_are_not_applied_again_to_a_lost_state_topic(cluster, tmp_path, file):
    with RunningLog(cluster, tmp_path, partitions=1) as log:
        log.post(upsert("a"))
    cluster.delete("state")
    assert "is empty, though events" in refusal("import", file, *cluster.flags)


def test_a_record_that_the_topic_cannot_take_is_refused(cluster, file):
    cluster.create("state", 1, cleanup_policy="compact", max_message_bytes=100_000)
    write_file(file, state_after(upsert("a", payload="x" * 200_000)))
    assert "too large for" in refusal("import", file, *cluster.flags)
    assert not cluster.partitions("events")


def test_an_interrupted_import_leaves_nothing_and_runs_again(cluster, tmp_path, file):
    arguments = ["import", file, *cluster.flags, "--partitions", 2]
    signalled(f"{WRITER}.append", 4, "SIGTERM", *arguments)
    assert cluster.state() == {}  # This read would wait for a transaction that was left open.
    signalled(f"{WRITER}.commit", 1, "SIGKILL", *arguments)
    assert len(cluster.records("state", committed=False)) > len(ARRIVING)
    with RunningLog(cluster, tmp_path) as log:
        assert log.later(log.log.read(lambda engine: engine.feeds())).result() == [[], []]
    signalled(f"{WRITER}.append", 4, "SIGKILL", *arguments)
    command(*arguments)
    assert cluster.state() == ARRIVING


def test_an_import_that_outlasts_its_transaction_says_so(own_cluster, file):
    flags = [*own_cluster.flags, "--transaction-timeout"]
    assert "transaction.max.timeout.ms" in refusal("import", file, *flags, 901)
    # The read returns when the broker has aborted the transaction.
    with before(BulkWriter, "append", own_cluster.state, call=2):
        assert "outlasted 2 s" in refusal("import", file, *flags, 2)
    assert own_cluster.state() == {}


@pytest.mark.parametrize("writes_at", ["read_partitions", "_by_partition"])
def test_a_daemon_that_starts_during_an_import_misses_none_of_it(
    cluster, tmp_path, file, writes_at
):
    """It owns the partition and has committed to it: just before it is read, or just after."""
    flags = [*cluster.flags, "--feed", SECOND]
    with (
        RunningLog(cluster, tmp_path, partitions=2) as log,
        mock.patch.object(to_kafka, "_require_no_daemons"),
        before(to_kafka, writes_at, lambda: log.post(upsert("own", ALSO_SECOND))),
    ):
        imported = writes_at == "read_partitions"
        printed = command("import", file, *flags, status=0 if imported else 1)
        assert imported or "something else wrote" in printed
        assert (len(log.items(SECOND)), log.items(ALSO_SECOND)) == (20 * imported, ["own"])


def test_an_export_under_traffic_holds_one_moment_of_each_feed(cluster, tmp_path, file):
    feeds, driver = (FIRST, SECOND), Driver()
    events, moments = event_stream(3, 600, feeds), []
    for event in events:
        driver.send(event, timestamp=time.time())
        moments.append(of_feed(driver.state, event["feed"]))
    exports = []
    with RunningLog(cluster, tmp_path, partitions=2) as log:
        log.post(*events[:40])
        traffic = threading.Thread(
            target=lambda: [log.post(*events[n : n + 7]) for n in range(40, 600, 7)]
        )
        traffic.start()
        while not exports or traffic.is_alive():
            command("export", file, *cluster.flags)
            exports.append(read_file(file))
    assert all(of_feed(export, feed) in moments for export in exports for feed in feeds)


def test_an_export_counts_the_events_that_wait_and_skips_what_was_aborted(cluster, tmp_path, file):
    with RunningLog(cluster, tmp_path, partitions=1) as log:
        log.post(upsert("a"), upsert("gone"), upsert("b", "other"))
        log.post(delete("gone"))
    held = cluster.state()
    producer = cluster.producer(transactional_id=cluster.prefix)
    producer.init_transactions()
    producer.begin_transaction()
    producer.produce(cluster.topic("state"), b"junk", b"home\0ijunk")
    producer.produce(cluster.topic("events"), b"{}", b"home")
    producer.flush()
    producer.abort_transaction()
    cluster.send([upsert("late"), upsert("late", "other"), upsert("later", "other")])
    assert "lacks 3 events" in command("export", file, *cluster.flags)
    assert read_file(file) == held
    assert "lacks 1 event " in command("export", file, *cluster.flags, "--feed", "home")
    assert read_file(file) == of_feed(held, "home")


def test_compaction_during_an_export_loses_nothing(own_cluster, tmp_path, file, monkeypatch):
    own_cluster.create("state", 1, **EAGER)
    monkeypatch.setattr(reader, "FETCH_BYTES", 1)  # One batch at a time.
    monkeypatch.setattr(committed, "CHUNK_BYTES", 1)

    def overwrite_what_is_unread():
        end = own_cluster.ends("state")[0]
        log.post(upsert("unread", score=2), delete("read"))
        log.post(upsert("last", score=2))
        compact_until(
            own_cluster,
            log,
            lambda state: all(r.offset() >= end for r in state if b"\0i" in r.key()),
        )

    with RunningLog(own_cluster, tmp_path) as log:
        for item in ("read", "kept", "unread", "last"):
            log.post(upsert(item))
        with before(shards, "write_state", overwrite_what_is_unread):
            command("export", file, *own_cluster.flags)
    assert read_file(file) == own_cluster.state()


def test_an_export_that_is_slower_than_tombstones_last_is_refused(cluster, file):
    cluster.create("state", 1, cleanup_policy="compact")
    command("import", file, *cluster.flags)
    cluster.alter("state", delete_retention_ms=0)
    assert "raise its delete.retention.ms" in refusal("export", file, *cluster.flags)


def test_both_work_with_the_rights_that_the_docs_give(own_broker, own_cluster, file):
    def as_limited(name, cluster):
        flags = ["--bootstrap", own_broker.addresses["SASL"], "--prefix", cluster.prefix]
        env = {"ONLINE_SUBMOD_SASL_PASSWORD": "plain-password"}
        command(name, file, *flags, "--sasl-username", "limited", env=env)

    read = AclOperation.READ, AclOperation.DESCRIBE_CONFIGS
    command("import", file, *own_cluster.flags)
    for topic in ("state", "events"):
        own_cluster.allow(ResourceType.TOPIC, topic, *read)
    as_limited("export", own_cluster)
    other = Cluster(own_broker.bootstrap, f"{own_cluster.prefix}-other")
    other.allow(ResourceType.TOPIC, "", *read, AclOperation.WRITE, AclOperation.CREATE)
    other.allow(ResourceType.GROUP, "", AclOperation.READ)
    other.allow(ResourceType.TRANSACTIONAL_ID, "", AclOperation.WRITE)
    as_limited("import", other)
    assert other.state() == ARRIVING
