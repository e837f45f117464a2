"""Real followers on a real broker, whose output is read by confluent-kafka."""

import json
import random
import re
import sys
import threading
import time
from collections import Counter
from contextlib import contextmanager

from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition
from confluent_kafka.admin import NewPartitions

from online_submod_daemon.follow.follower import group_name
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from tests.support.commands import ROOT, json_lines, submod
from tests.support.daemon import Daemon
from tests.support.engine import PRIVACY_KEY
from tests.support.following import Follower
from tests.support.kafka import Cluster

CLICKS = ("--feed", "home", "--user", "user", "--item", "item", "--time", "at")
# `follow` on a machine that fails in one function.
FAILING = """
import errno
from online_submod_daemon.cli import main
from online_submod_daemon.follow import translation

def fail(*_):
    raise {error}

translation.{function} = fail
main()
"""


@contextmanager
def clicking(cluster, sent):
    """Write numbered clicks to three partitions, each hundredth with an unreadable time."""
    producer, stop = cluster.producer(), threading.Event()

    def write():
        while not stop.wait(0.01):
            for number in range(len(sent), len(sent) + 10):
                at = "secret-day" if number % 100 == 99 else 1_700_000_000
                click = {"user": f"secret-{number % 3}", "item": number, "at": at}
                producer.produce(cluster.topic("rows"), json.dumps(click), partition=number % 3)
                sent.append(number)

    (writer := threading.Thread(target=write)).start()
    try:
        yield
    finally:
        stop.set()
        writer.join()
        assert producer.flush(60) == 0


def written(cluster):
    return sum(cluster.ends("events").values())


def wait_for_all(cluster, sent):
    cluster.records("events", len(sent) - len(sent) // 100)
    cluster.records("errors", len(sent) // 100)


def assert_each_once(cluster, sent):
    good = [number for number in sent if number % 100 != 99]
    liked = [int(event["liked"][0]) for event in cluster.answers(len(good), "events")]
    for partition in range(3):
        assert [n for n in liked if n % 3 == partition] == [n for n in good if n % 3 == partition]
    letters = cluster.answers(len(sent) - len(good), "errors")
    origins = Counter((each["origin"]["partition"], each["origin"]["offset"]) for each in letters)
    assert origins == Counter((n % 3, n // 3) for n in sent if n % 100 == 99)
    assert "secret" not in str(letters)


def test_kill_9_loses_and_doubles_nothing(cluster):
    cluster.create("rows", 3)
    sent, pauses = [], random.Random(0)
    with Follower(cluster.topic("rows"), *CLICKS, *cluster.flags, "--instance-id=a") as follower:
        follower.wait_for_log("assigned")
        with clicking(cluster, sent):
            for _ in range(3):
                goal = written(cluster) + 200
                follower.wait_for(lambda goal=goal: written(cluster) > goal, "more events")
                time.sleep(pauses.uniform(0, 0.05))
                follower.kill()
                follower.start()
        follower.wait_for_log("assigned")
        wait_for_all(cluster, sent)
        assert follower.stop() == 0
        assert "secret" not in follower.output()
    assert_each_once(cluster, sent)


def test_copies_share_the_partitions_and_one_takes_over_from_the_other(cluster):
    cluster.create("rows", 3)
    sent, arguments = [], (cluster.topic("rows"), *CLICKS, *cluster.flags)
    with Follower(*arguments) as first, Follower(*arguments) as second:
        with clicking(cluster, sent):
            for follower in (first, second):
                follower.wait_for_log('"feedback"')
            assert first.stop() == 0
        wait_for_all(cluster, sent)
        assert second.stop() == 0
        counts = [follower.totals() for follower in (first, second)]
    assert sum(each["records"] for each in counts) == len(sent)
    assert_each_once(cluster, sent)


def test_after_a_move_it_goes_on_from_where_it_stopped(cluster):
    cluster.create("rows", 1)
    moved = Cluster(cluster.bootstrap, f"{cluster.prefix}-moved")
    given = cluster.topic("rows"), *CLICKS
    for item, flags in enumerate(
        [cluster.flags, *[[*moved.flags, "--moved-from", cluster.prefix]] * 2]
    ):
        cluster.send([{"user": "u", "item": item, "at": 1_700_000_000}], "rows")
        with Follower(*given, *flags) as follower:
            follower.wait_for_log("assigned")
            (moved if item else cluster).records("events", max(item, 1))
            assert follower.stop() == 0
    assert [event["liked"] for event in moved.answers(2, "events")] == [["1"], ["2"]]
    misspelt = "--prefix", f"{cluster.prefix}-third", "--moved-from", "nowhere"
    done = submod("follow", *given, "--bootstrap", cluster.bootstrap, *misspelt, status=1)
    assert "has no offsets" in done.stderr


def test_it_stops_cleanly_while_it_waits_for_a_daemon(cluster):
    cluster.create("rows", 1)
    cluster.send([{"id": 1, "title": "A", "text": "__debezium_unavailable_value"}], "rows")
    with Follower(cluster.topic("rows"), "--feed=a", *cluster.flags) as follower:
        follower.wait_for_log("assigned")
        assert [event["type"] for event in cluster.answers(1, "events")] == ["get"]
        assert follower.stop() == 0
        assert follower.totals()["records"] == 0


def test_a_late_topic_a_new_partition_an_aborted_write_and_a_second_feed(cluster):
    topic = cluster.topic("rows")
    with Follower(topic, "--feed=a", *cluster.flags, "--instance-id=a") as follower:
        follower.wait_for_log("following")
        cluster.create("rows", 1)
        producer = cluster.producer(transactional_id=topic)
        producer.init_transactions()
        for id, end in (("no", producer.abort_transaction), ("1", producer.commit_transaction)):
            producer.begin_transaction()
            producer.produce(topic, json.dumps({"id": id}))
            producer.flush()
            end()
        cluster.records("events", 1)
        with Follower(topic, "--feed=b", *cluster.flags) as other:
            cluster.records("events", 2)
            cluster.admin.create_partitions([NewPartitions(topic, 2)])[topic].result()
            follower.wait_for(lambda: cluster.partitions("rows") == [0, 1], "the partition")
            cluster.send([{"id": "2"}], "rows", partition=1)
            cluster.records("events", 4)
            assert (follower.stop(), other.stop()) == (0, 0)
            assert "Fenced" not in follower.output() + other.output()
    events = sorted((event["feed"], event["id"]) for event in cluster.answers(4, "events"))
    assert events == [("a", "1"), ("a", "2"), ("b", "1"), ("b", "2")]
    printed = submod("follow", topic, "--feed=a", *cluster.flags, "--dry-run").stdout
    assert [event["id"] for event in json_lines(printed)] == ["1", "2"]
    assert len(cluster.records("events")) == 4


def click(cluster, *items):
    cluster.send([{"user": "u", "item": item, "at": 1_700_000_000} for item in items], "rows")


def follow_until(cluster, events):
    """Run a follower until there are that many events. Return its group, and all items liked."""
    with Follower(cluster.topic("rows"), *CLICKS, *cluster.flags) as follower:
        follower.wait_for_log("assigned")
        cluster.records("events", events)
        assert follower.stop() == 0
        [group] = [entry["group"] for entry in follower.logs() if entry["event"] == "following"]
    return group, "".join(event["liked"][0] for event in cluster.answers(events, "events"))


def test_it_goes_on_after_kafka_has_dropped_its_offsets(cluster):
    cluster.create("rows", 1)
    click(cluster, "a", "b")
    group, _ = follow_until(cluster, 2)
    cluster.admin.delete_consumer_groups([group])[group].result()  # As expiry does.
    click(cluster, "c")
    assert follow_until(cluster, 3) == (group, "abc")

    # An operator's choice of offset comes before the bookmark.
    back = ConsumerGroupTopicPartitions(group, [TopicPartition(cluster.topic("rows"), 0, 2)])
    cluster.admin.alter_consumer_group_offsets([back])[group].result()
    assert follow_until(cluster, 4) == (group, "abcc")

    # Kafka also drops them with their topic, and then the bookmark must not skip a new one's start.
    cluster.delete("rows")
    cluster.create("rows", 1)
    click(cluster, *"defg")
    assert follow_until(cluster, 5) == (group, "abccdefg")


def test_a_stored_bookmark_opens_and_a_later_version_stops_it(cluster):
    cluster.create("rows", 1)
    cluster.create("bookmarks", 1, cleanup_policy="compact")
    click(cluster, *"abc")
    settings = KafkaSettings(cluster.bootstrap, prefix=cluster.prefix)
    key = f"{group_name(settings, cluster.topic('rows'), 'home', None)}/0"
    sample = (ROOT / "tests/daemon/follow/version-1.bookmark.json").read_text()

    def store(value):
        (producer := cluster.producer()).produce(cluster.topic("bookmarks"), value, key)
        assert producer.flush(60) == 0

    store(sample.replace('"version":1', '"version":2'))
    done = submod("follow", cluster.topic("rows"), *CLICKS, *cluster.flags, status=1)
    assert "a later release" in done.stderr.splitlines()[-1]
    store(sample)
    assert follow_until(cluster, 1)[1] == "c"


def test_it_stops_at_a_failure_that_is_not_the_records_own(cluster):
    cluster.create("rows", 1)
    click(cluster, *"abc")
    for function, error, cause in [
        ("read_change", "MemoryError('secret')", "MemoryError"),
        ("add_vectors", "OSError(errno.EMFILE, 'Too many files', 'secret')", "Too many files"),
    ]:
        failing = [sys.executable, "-c", FAILING.format(function=function, error=error)]
        with Follower(cluster.topic("rows"), *CLICKS, *cluster.flags, command=failing) as follower:
            assert follower.process.wait(60) == 1
            last = follower.output().splitlines()[-1]
            assert f"{cluster.topic('rows')} partition 0" in last and cause in last
            assert "secret" not in follower.output()
    assert follow_until(cluster, 3)[1] == "abc"
    assert cluster.records("errors") == []


def test_its_metrics_count_records_and_show_that_it_is_stuck(cluster):
    cluster.create("rows", 2)
    cluster.send([{"id": "a"}, {"id": "b"}, b"not JSON"], "rows", partition=0)
    # This one waits for a daemon, and there is none.
    large = {"id": 1, "title": "A", "text": "__debezium_unavailable_value"}
    cluster.send([large], "rows", partition=1)
    given = cluster.topic("rows"), '--feed=a"b', *cluster.flags, "--metrics-listen"
    env = {"ONLINE_SUBMOD_METRICS_TOKEN": "sesame"}
    with Follower(*given, "127.0.0.1:0", env=env) as follower:
        follower.wait_listening()
        assert follower.request("/metrics").status == 401
        follower.token = "sesame"

        def figures(partition):
            names = "records_total", "events_total", "refusals_total", "lag_records"
            labels = {"topic": cluster.topic("rows"), "feed": 'a"b', "partition": partition}
            return [follower.metric(f"follow_{name}", **labels) for name in names]

        follower.wait_for(lambda: figures("0") == [3, 2, 1, 0], "the counts")
        follower.wait_for(lambda: figures("1") == [0, 0, 0, 1], "the lag")
        served = re.findall(r"^online_submod_\w+", follower.request("/metrics").body.decode(), re.M)
        alerts = (ROOT / "deploy/prometheus/alerts.yml").read_text()
        assert set(served) == set(re.findall(r"online_submod_follow_\w+", alerts))
        taken = submod("follow", *given, follower.url.removeprefix("http://"), status=1)
        assert "choose another with --metrics-listen" in taken.stderr
        assert follower.stop() == 0
        assert follower.totals()["records"] == 3


def test_actions_are_read_only_once_the_feed_has_taken_their_strengths(cluster, tmp_path):
    cluster.create("rows", 1)
    cluster.send([{"user": "ann", "item": "a", "did": "buy"}], "rows", keyed=False)
    flags = (*cluster.flags, *CLICKS[2:6], "--action", "did", "--strength", "buy=0.5")
    env = {"ONLINE_SUBMOD_PRIVACY_KEY": PRIVACY_KEY.decode()}
    with Follower(cluster.topic("rows"), *flags, "--feed", "shop") as follower:
        follower.wait_for_log("following")
        follower.stop()
        assert follower.totals()["records"] == 0
        follower.start()
        with Daemon(tmp_path, *cluster.flags, "--partitions", 1, env=env) as daemon:
            get = {"type": "get", "feed": "shop", "user": "ann"}
            [entry] = follower.wait_for(lambda: daemon.post(get)[0]["entries"], "the purchase")
            assert (entry["id"], entry["action"], entry["strength"]) == ("a", "buy", 0.5)
            assert daemon.post({"type": "configure", "feed": "f", "privacy": {"epsilon": 1}}) == []
            said = submod("follow", cluster.topic("rows"), *flags, "--feed", "f", status=1).stderr
            assert "nothing was read: a feed cannot have both personal and privacy" in said
