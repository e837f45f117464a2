"""A log gives the same answers whenever it is read, and each deployment has noise of its own."""

import time

import pytest

from online_submod_daemon.engine.shards.placement import home_partition
from tests.support.daemon import Daemon
from tests.support.engine import Driver, ids
from tests.support.engine import upsert as bare_upsert
from tests.support.events import PRIVACY_ENV, replay
from tests.support.kafka import Cluster
from tests.support.kafka_log import RunningLog, select, upsert
from tests.support.private_feed import privacy, schedule

KEY_ALONE = {"ONLINE_SUBMOD_PRIVACY_KEY": PRIVACY_ENV["ONLINE_SUBMOD_PRIVACY_KEY"]}


@pytest.mark.parametrize(("ahead_s", "is_stray"), [(30, False), (3000, True)])
def test_a_record_from_a_fast_clock_is_answered_as_it_will_be_later(
    cluster, tmp_path, logs, ahead_s, is_stray
):
    logged, partition = int(time.time()) + ahead_s, (home_partition("home", 2) + is_stray) % 2
    events, later = [upsert("a", expires_at=logged - 1), upsert("b"), select("r")], Driver()
    cluster.create("events", 2)
    with RunningLog(cluster, tmp_path):
        cluster.send(events, partition=partition, timestamp=1000 * logged)
        assert cluster.answers(1) == later.send(*events, timestamp=float(logged))
    assert cluster.state() == later.state
    assert any(entry["event"] == "record_time_ahead" for entry in logs) == (ahead_s > 60)


def test_on_a_topic_that_the_daemon_made_a_fast_clock_expires_nothing(cluster, tmp_path):
    now = int(time.time())
    with RunningLog(cluster, tmp_path):
        events = [upsert("a", expires_at=now + 2000), select("r")]
        cluster.send(events, timestamp=1000 * (now + 3000))
        assert [item["id"] for item in cluster.answers(1)[0]["items"]] == ["a"]


@pytest.mark.parametrize("is_stray", [False, True])
def test_a_record_time_in_microseconds_moves_no_clock(cluster, tmp_path, is_stray):
    partition = (home_partition("home", 2) + is_stray) % 2
    events, timeless = [upsert("a", expires_at=5), select("r")], Driver()
    cluster.create("events", 2, message_timestamp_after_max_ms=2**63 - 1)
    with RunningLog(cluster, tmp_path):
        cluster.send(events, partition=partition, timestamp=int(time.time() * 1e6))
        assert cluster.answers(1) == timeless.send(*events)
    assert cluster.state() == timeless.state


def test_two_prefixes_draw_apart_and_replay_reproduces_each(bootstrap, prefix, tmp_path):
    events = [privacy(0), *(bare_upsert(number, ts=0) for number in range(50))]
    events += [schedule(10 * epoch) for epoch in range(1, 6)]
    lists = []
    for own in (f"{prefix}-a", f"{prefix}-b"):
        flags = "--bootstrap", bootstrap, "--prefix", own, "--partitions", 1
        with Daemon(tmp_path / own, *flags, env=KEY_ALONE) as daemon:
            lists.append((own, daemon.post(events), daemon.output()))
    assert all(ids(one) != ids(other) for one, other in zip(lists[0][1], lists[1][1], strict=True))
    for own, answers, output in lists:
        name = f"{Cluster(bootstrap, own).admin.list_topics(timeout=30).cluster_id}/{own}"
        assert name in output
        assert replay(events, "--deployment", name, env=KEY_ALONE) == answers
