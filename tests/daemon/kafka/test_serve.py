"""The real command on a real broker, with an independent client at both ends."""

import json

import pytest

from online_submod_daemon.engine.shards.placement import home_partition
from tests.support.daemon import Daemon, wait_until
from tests.support.events import FEEDS, PRIVACY_ENV, event_stream, replay
from tests.support.kafka import by_feed, requests_in
from tests.support.kafka_log import picked, select, upsert

QUICK_GROUP = ["--session-timeout", "3"]


@pytest.fixture(scope="module")
def stream():
    events = event_stream(seed=5, count=750)
    return events, by_feed(replay(events))


def test_decisions_equal_replay_across_sigterm_kill_and_an_empty_disk(cluster, tmp_path, stream):
    events, expected = stream
    flags = [*cluster.flags, "--partitions", "3", "--instance-id", "only"]
    with Daemon(tmp_path / "first", *flags, env=PRIVACY_ENV) as daemon:
        cluster.send(events[:200])
        cluster.answers(requests_in(events[:200]))
        assert daemon.stop() == 0
        assert "Traceback" not in daemon.output()
        daemon.start()
        sources = {entry["source"] for entry in daemon.logs() if entry["event"] == "restored"}
        assert "cache" in sources
        cluster.send(events[200:400])
        daemon.kill()
        daemon.start()
        cluster.send(events[400:550])
        cluster.wait_consumed()
    cluster.expire("events")
    with Daemon(tmp_path / "second", *flags, env=PRIVACY_ENV) as daemon:
        cluster.send(events[550:])
        cluster.wait_consumed()
        wait_until(lambda: daemon.metric("lag_records") == 0, "the lag metric to reach 0")
        assert daemon.metric("forwarded_total") > 0
    published = by_feed(cluster.answers(requests_in(events)))
    # Refused feedback of a private feed is told only to its sender.
    expected = expected | {"private": [o for o in expected["private"] if o["request_id"]]}
    assert published.keys() == FEEDS.keys()
    assert published == expected


def test_two_daemons_share_feeds_and_each_answers_http_for_all(cluster, tmp_path, stream):
    events, expected = stream
    flags = [*cluster.flags, *QUICK_GROUP, "--partitions", "4"]
    assert len({home_partition(feed, 4) for feed in FEEDS}) > 2
    with (
        Daemon(tmp_path / "a", *flags, env=PRIVACY_ENV) as first,
        Daemon(tmp_path / "b", *flags, env=PRIVACY_ENV) as second,
    ):
        wait_until(
            lambda: first.metric("partitions") == second.metric("partitions") == 2, "a split"
        )
        outputs = first.post(events[:250]) + second.post(events[250:500])
        assert first.metric("events_total") and second.metric("events_total")
        # The partitions that stayed were not restored again.
        assert sum(entry["event"] == "restored" for entry in first.logs()) == 4
        first.kill()
        outputs += second.post(events[500:])
        assert second.metric("partitions") == 4
    assert by_feed(outputs) == expected
    asked = [event["request_id"] for event in events if event["type"] in ("select", "schedule")]
    assert [output["request_id"] for output in outputs if output["request_id"]] == asked


def test_a_stable_instance_id_rejoins_without_waiting_for_its_old_session(cluster, tmp_path):
    # Longer than the tests' deadline: without the id, the second start could not get ready.
    flags = [*cluster.flags, "--instance-id", "stable", "--session-timeout", "300"]
    with Daemon(tmp_path, *flags) as daemon:
        assert daemon.post(upsert("a")) == []
        daemon.kill()
        daemon.start()
        assert picked(*daemon.post(select("r"))) == ["a"]


def test_replicas_share_the_requests_topic_and_agree_with_the_owner(cluster, tmp_path):
    flags = [*cluster.flags, *QUICK_GROUP]
    feeds = ["home", "news", "video"]
    with Daemon(tmp_path / "owner", *flags, "--partitions", "2") as owner:
        owner.post([upsert(n, feed, score=n / 9) for n in range(20) for feed in feeds])
        requests = [select(f"r{n}", feeds[n % 3], k=1 + n % 7) for n in range(120)]
        expected = owner.post(requests)
        state = cluster.state()
        with (
            Daemon(tmp_path / "a", *flags, "--replica") as first,
            Daemon(tmp_path / "b", *flags, "--replica") as second,
        ):
            assert first.post(requests) == expected
            wait_until(
                lambda: first.metric("partitions") == second.metric("partitions") == 3, "a split"
            )
            spread = {"topic": "requests", "keyed": False, "sticky_partitioning_linger_ms": 0}
            cluster.send(requests[:60], **spread)
            cluster.answers(120 + 60)
            wait_until(lambda: second.metric("events_total"), "the second replica to answer")
            second.kill()
            cluster.send(requests[60:], **spread)
            answers = cluster.answers(240)
            assert sorted(map(json.dumps, answers)) == sorted(map(json.dumps, 2 * expected))

            refused = [upsert("x"), select("s", session="s"), {"type": "schedule", "feed": "home"}]
            assert [output["code"] for output in first.post(refused)] == ["read_only"] * 3
            assert cluster.state() == state

            owner.post(upsert("new", score=100))
            wait_until(lambda: picked(*first.post(select("r", k=1))) == ["new"], "the new item")
            wait_until(lambda: first.metric("replica_lag_records") == 0, "the lag to reach 0")
            assert first.stop() == 0
