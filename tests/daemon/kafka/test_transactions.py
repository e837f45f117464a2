"""Failures in the middle of a transaction neither lose an answer nor give one twice."""

import json
import threading
import time

import pytest

from online_submod_daemon.engine.feed import Feed
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.logs.base import TooLarge, Unavailable
from online_submod_daemon.logs.kafka import log as kafka_log
from online_submod_daemon.logs.kafka.driver import connection
from online_submod_daemon.logs.kafka.lanes import lane
from online_submod_daemon.logs.kafka.producing import sender
from online_submod_daemon.logs.kafka.records import transaction
from tests.support.daemon import DEADLINE_S, Daemon, wait_until
from tests.support.kafka import Cluster
from tests.support.kafka_log import RunningLog, picked, select, upsert


def pages(*numbers):
    """Each takes the next item of one session, so a page that ran twice leaves a hole."""
    return [select(f"page-{n}", k=1, session="s", diversity=0) for n in numbers]


def ranked_items(count, **fields):
    return [upsert(n, score=-n, **fields) for n in range(count)]


def assert_each_page_once(cluster, count):
    answers = [(answer["request_id"], *picked(answer)) for answer in cluster.answers(count)]
    assert answers == [(f"page-{n}", str(n)) for n in range(count)]


def restores(logs):
    return sum(entry["event"] == "restored" for entry in logs)


@pytest.fixture
def gate():
    """An engine class that stands still on the request `slow` until `gate.open` is set."""

    class Gated(Engine):
        reached, open = threading.Event(), threading.Event()

        def apply(self, records, fault=None):
            if any(b'"slow"' in record.value for record in records):
                self.reached.set()
                self.open.wait(DEADLINE_S)
            return super().apply(records, fault)

    yield Gated
    Gated.open.set()


def test_a_failed_send_commits_nothing_and_rolls_memory_back(cluster, tmp_path):
    with RunningLog(cluster, tmp_path, partitions=1) as log:
        log.post(*ranked_items(5, payload="x" * 2000), *pages(0))
        state = cluster.state()
        cluster.alter("decisions", max_message_bytes=1000)
        cluster.send(pages(1, 2))
        wait_until(lambda: log.metric("commit_failures_total") >= 2, "commits to fail")
        assert cluster.state() == state
        cluster.alter("decisions", max_message_bytes=2_000_000)
        log.post(*pages(3))
    assert_each_page_once(cluster, 4)


def test_http_recovers_from_a_failed_send(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(sender, "RECHECK_S", DEADLINE_S)
    with RunningLog(cluster, tmp_path, partitions=1) as log:
        cluster.alter("events", max_message_bytes=1000)
        with pytest.raises(Unavailable, match=r"did not confirm.*max\.message\.bytes"):
            log.post(upsert("large", payload="x" * 2000))
        log.wait_ready()
        with pytest.raises(TooLarge):
            log.post(upsert("large", payload="x" * 2000))
        assert picked(*log.post(upsert("small"), select("r"))) == ["small"]


def test_a_commit_whose_answer_is_lost_is_not_repeated(cluster, tmp_path, monkeypatch):
    commit = transaction.Transactor.commit

    async def commit_and_lose_the_answer(self, writes):
        monkeypatch.setattr(transaction.Transactor, "commit", commit)
        await commit(self, writes)
        raise TimeoutError

    with RunningLog(cluster, tmp_path, partitions=1) as log:
        log.post(*ranked_items(5))
        monkeypatch.setattr(transaction.Transactor, "commit", commit_and_lose_the_answer)
        log.post(*pages(0, 1))
        log.post(*pages(2))
        assert log.metric("commit_failures_total") == 1
    assert_each_page_once(cluster, 3)


def test_an_owner_whose_transaction_timed_out_carries_on(own_cluster, tmp_path, monkeypatch, gate):
    monkeypatch.setattr(transaction, "TIMEOUT_S", 1.5)
    monkeypatch.setattr(lane, "MAX_OPEN_S", DEADLINE_S)
    begin, begun = transaction.Transactor.begin, [0]

    async def noted(self, next_offset):
        await begin(self, next_offset)
        begun.append(next_offset)

    monkeypatch.setattr(transaction.Transactor, "begin", noted)
    with RunningLog(own_cluster, tmp_path, engine=gate, partitions=1) as log:
        log.post(*ranked_items(5))
        answer = log.post_later(upsert("slow", score=-99), *pages(0))
        gate.reached.wait(DEADLINE_S)
        wait_until(lambda: begun[-1] > 5, "the slow step's transaction to open")
        wait_until(lambda: own_cluster.group_offsets(stable=True) == {0: 5}, "its time-out")
        gate.open.set()
        answer.result(DEADLINE_S)
        assert log.metric("commit_failures_total") >= 1
    assert_each_page_once(own_cluster, 1)


def test_a_slow_request_holds_up_nothing_else(own_cluster, tmp_path, monkeypatch, gate):
    monkeypatch.setattr(transaction, "TIMEOUT_S", 3.0)
    with RunningLog(own_cluster, tmp_path, engine=gate, session_timeout_s=3) as log:
        slow = log.post_later(select("slow", "home"))
        gate.reached.wait(DEADLINE_S)
        assert picked(*log.post(upsert("a", "sport"), select("r", "sport"))) == ["a"]
        time.sleep(4)  # Past the time-outs of the group and of the transaction.
        assert log.log.ready
        gate.open.set()
        assert len(slow.result(DEADLINE_S)) == 1
        assert (log.metric("rebalances_total"), log.metric("commit_failures_total")) == (1, 0)


def test_a_slow_restore_costs_no_membership_and_no_record(own_cluster, tmp_path):
    class SlowToLoad(Engine):
        def load(self, pairs):
            if pairs := list(pairs):
                time.sleep(3)
            super().load(pairs)

    with RunningLog(own_cluster, tmp_path, partitions=1) as log:
        log.post(*ranked_items(3))
    own_cluster.send(pages(0, 1))
    with RunningLog(own_cluster, tmp_path, engine=SlowToLoad, session_timeout_s=2) as log:
        assert_each_page_once(own_cluster, 2)
        assert log.metric("rebalances_total") == 1


def test_a_zombie_does_not_fence_its_successor(cluster, tmp_path, logs):
    def ask_both_partitions(log):
        log.post(select("r", "home"), select("r", "sport"))

    with RunningLog(cluster, tmp_path / "zombie", partitions=2) as zombie:
        zombie.log._group._changed.set = lambda: None  # It never acts on a rebalance again.
        with RunningLog(cluster, tmp_path / "successor") as successor:
            wait_until(lambda: restores(logs) == 3, "the successor to take a partition")
            ask_both_partitions(successor)
            wait_until(lambda: zombie.metric("commit_failures_total"), "the zombie to be fenced")
            for _ in range(5):
                time.sleep(0.1)
                ask_both_partitions(successor)
            assert (restores(logs), successor.metric("commit_failures_total")) == (3, 0)
            del zombie.log._group._changed.set
    assert len(cluster.answers(12)) == 12


def test_a_broker_outage_is_waited_out_quietly_and_does_not_hang_a_stop(
    own_broker, own_cluster, tmp_path, monkeypatch, gate
):
    """Two deployments share one restart of the broker: a daemon waits, and a log is stopped."""
    for module in (transaction, sender, connection):
        monkeypatch.setattr(module, "STEP_TIMEOUT_S", 3)
    monkeypatch.setattr(kafka_log, "DRAIN_S", 0.1)
    stopped = Cluster(own_broker.bootstrap, f"{own_cluster.prefix}-stopped")
    with Daemon(tmp_path / "daemon", *own_cluster.flags, "--partitions", "1") as daemon:
        daemon.post(ranked_items(300))
        try:
            with RunningLog(stopped, tmp_path, gate, partitions=1, session_timeout_s=2) as log:
                log.post(*ranked_items(3))
                waiting = log.post_later(upsert("slow", score=-99), *pages(0))
                gate.reached.wait(DEADLINE_S)
                own_cluster.send(pages(*range(200)))
                own_broker.stop()
                gate.open.set()
            with pytest.raises(Unavailable):
                waiting.result(0)
            wait_until(lambda: daemon.request("/readyz").status == 503, "the probe to notice")
            assert daemon.request("/healthz").status == 200
        finally:
            own_broker.stop()
            own_broker.start()
        daemon.wait_ready()
        daemon.post(pages(200))
        assert len(daemon.logs()) < 500
        assert "Traceback" not in daemon.output()
    assert_each_page_once(own_cluster, 201)
    with RunningLog(stopped, tmp_path):
        assert_each_page_once(stopped, 1)


def test_a_record_that_trips_a_bug_is_set_aside_and_rolled_back(cluster, tmp_path, monkeypatch):
    apply = Feed.apply

    def buggy(self, event, clock):
        reply = apply(self, event, clock)
        if getattr(event, "id", None) == "poison":
            raise ZeroDivisionError
        return reply

    monkeypatch.setattr(Feed, "apply", buggy)
    with RunningLog(cluster, tmp_path, partitions=1) as log:
        outputs = log.post(upsert("a"), upsert("poison"), upsert("b"), select("r"))
        assert outputs[0]["code"] == "internal_error"
        assert picked(outputs[1]) == ["a", "b"]
        [letter] = cluster.answers(1, "errors")
        assert json.loads(letter["record"])["id"] == "poison"


def test_producers_are_replaced_before_their_sequence_wraps(cluster, tmp_path, monkeypatch, logs):
    monkeypatch.setattr(transaction, "MAX_RECORDS_PER_PRODUCER", 10)
    with RunningLog(cluster, tmp_path, partitions=1) as log:
        log.post(*ranked_items(12), *pages(0))
        wait_until(lambda: restores(logs) >= 2, "a new producer")
        log.post(*pages(1))
        assert log.metric("commit_failures_total") == 0
    assert_each_page_once(cluster, 2)


def test_fetching_pauses_while_commits_are_behind(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(lane, "STEP_RECORDS", 10)
    monkeypatch.setattr(lane, "MAX_WAITING_BYTES", 100_000)
    commit, sizes = transaction.Transactor.commit, []

    def measured(self, writes):
        sizes.append(sum(len(message[1]) for messages in writes.values() for message in messages))
        return commit(self, writes)

    monkeypatch.setattr(transaction.Transactor, "commit", measured)
    cluster.create("events", 1)
    cluster.send(ranked_items(1000, payload="x" * 2000))
    with RunningLog(cluster, tmp_path):
        cluster.wait_consumed()
    assert sum(sizes) > 2_000_000
    assert max(sizes) < 100_000
