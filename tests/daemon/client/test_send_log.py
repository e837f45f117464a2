"""`send` with an interaction log, against running daemons."""

import pytest

from tests.support.commands import json_lines, submod
from tests.support.daemon import Daemon
from tests.support.engine import PRIVACY_KEY, ids

pytestmark = pytest.mark.slow

START = 1_700_000_000
ROWS = [(user, film) for user in range(40) for film in ("ab", "cd")[user % 2]] + [("ann", "c")]
LOG = "user,item,time\n" + "".join(
    f"{user},{film},{(START + row) * 1000}\n" for row, (user, film) in reversed([*enumerate(ROWS)])
)


def send(feed, *flags, env=None, status=0):
    columns = ("--user", "user", "--item", "item", "--time", "time")
    return submod("send", "-", *columns, "--feed", feed, *flags, input=LOG, env=env, status=status)


def send_actions(feed, *flags, strengths="view=0.1,buy=1", **options):
    log = "who,did,sku\nann,view,a\nann,buy,a\nann,disliked,b\n"
    columns = ("--user", "who", "--item", "sku", "--action", "did", "--strength", strengths)
    return submod("send", "-", *columns, "--feed", feed, *flags, input=log, **options)


def summary(daemon, feed):
    return next(each for each in daemon.request("/v1/feeds").json() if each["name"] == feed)


def test_a_dry_run_prints_feedback_in_time_order():
    events = json_lines(send("films", "--dry-run").stdout)
    assert [event["ts"] for event in events] == list(range(START, START + len(ROWS), 2))
    assert events[0] == {
        "type": "feedback",
        "feed": "films",
        "ts": START,
        "user": "0",
        "liked": ["a", "b"],
    }
    events = json_lines(send("films", "--dry-run", "--personal", "--add-items").stdout)
    assert [event["type"] for event in events[:4]] == ["configure", "upsert", "upsert", "feedback"]
    assert all("ts" in event for event in events)


def test_a_new_feed_becomes_a_working_personal_one(target, feed):
    done = send(feed, env=target.env)
    assert done.stdout == ""
    assert "was made personal" in done.stderr
    assert "4 items are live" in done.stderr
    assert summary(target.daemon, feed)["clock"] == START + len(ROWS) - 1
    [decision] = target.daemon.post({"type": "select", "feed": feed, "user": "ann", "k": 1})
    assert ids(decision) == ["d"]


def test_a_feed_with_items_is_changed_only_on_request(over_http, feed):
    daemon, env = over_http
    daemon.post([{"type": "upsert", "feed": feed, "id": id, "score": 3} for id in "abc"])
    assert "send the log again with --personal" in send(feed, env=env).stderr
    assert summary(daemon, feed)["personal"] is None
    assert "1 of the log's latest 4 items, such as 'd'" in send(feed, "--personal", env=env).stderr
    assert (summary(daemon, feed)["items"], summary(daemon, feed)["personal"]["users"]) == (3, 41)
    send(feed, "--add-items", env=env)
    [found] = daemon.post({"type": "get", "feed": feed, "ids": ["a", "d"]})
    assert [item["score"] for item in found["items"]] == [3, 0]


def test_another_ignored_field_does_not_hide_that_a_feed_is_personal(over_http, feed):
    daemon, env = over_http
    assert daemon.post({"type": "configure", "feed": feed, "personal": {}, "topics": ["a"]}) == []
    assert daemon.post({"type": "select", "feed": feed})[0]["warnings"]
    said = send(feed, env=env).stderr
    assert "4 items are live" in said
    assert "was made personal" not in said


def test_actions_make_a_feed_personal_and_join_those_that_it_has(over_http, feed):
    daemon, env = over_http
    daemon.post({"type": "upsert", "feed": feed, "id": "a", "score": 3})
    daemon.post({"type": "configure", "feed": feed, "hide_s": 0})  # Ignored too, until personal.
    assert "was made personal" in send_actions(feed, env=env).stderr
    daemon.post({"type": "configure", "feed": feed, "personal": {"actions": {"cart": 0.5}}})
    said = send_actions(feed, strengths="view=0.2,buy=1", env=env).stderr
    assert ("strengths were set: view=0.2, buy=1" in said, "made personal" in said) == (True, False)
    ann = {"feed": feed, "user": "ann"}
    [history] = daemon.post(
        [ann | {"type": "feedback", "actions": {"cart": ["c"]}}, ann | {"type": "get"}]
    )
    found = [(each["id"], each["action"], each["strength"]) for each in history["entries"]]
    assert found == [("a", "view", 0.2), ("a", "buy", 1), ("b", "disliked", -1), ("c", "cart", 0.5)]


def test_a_private_feed_gets_no_items_from_the_log(tmp_path):
    with Daemon(tmp_path, env={"ONLINE_SUBMOD_PRIVACY_KEY": PRIVACY_KEY.decode()}) as daemon:
        assert daemon.post({"type": "configure", "feed": "f", "privacy": {"epsilon": 1}}) == []
        assert "nothing was sent" in send("f", "--url", daemon.url, "--personal", status=1).stderr
        done = send("f", "--url", daemon.url)
        assert "41 accepted" in done.stderr
        assert "--personal" not in done.stderr
        said = send_actions("f", "--url", daemon.url).stderr
        assert "with a strength of 0 or less: 1" in said
        assert "2 accepted, 0 refused" in said
        assert summary(daemon, "f")["items"] == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--user", "u"), "needs both"),
        (("--user", "u", "--item", "i", "--time", "t", "--score", "s"), "its catalogue apart"),
        (("--add-items",), "need --user"),
    ],
)
def test_flags_that_do_not_go_together(flags, message):
    assert message in submod("send", "-", "--dry-run", *flags, input="", status=2).stderr
