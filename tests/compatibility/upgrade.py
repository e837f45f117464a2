"""Rehearse the upgrade guide with a release's own code, on the embedded log and on Kafka.

    git worktree add ../release 67f20e5
    python -m tests.compatibility.upgrade ../release

The release writes state, and today's code backs it up, opens it and carries on. Then the release
serves the backup, which is the way back. The release must first compile its own kernels, which
takes minutes, so `make test` opens committed samples of its state instead.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

from online_submod_daemon.local_kafka import LocalKafka
from tests.compatibility.recordings import FOLDER, assert_agrees
from tests.compatibility.replays import PRIVACY_KEY, comparable
from tests.support.commands import submod
from tests.support.daemon import Daemon, wait_until
from tests.support.engine import ids
from tests.support.kafka import Cluster

LIKES = {"ann": ["a"], "bob": ["a", "b"], "cy": ["c", "d"], "dee": ["a", "b"]}
PERSONAL = [
    {"type": "configure", "personal": {}},
    *({"type": "upsert", "id": item} for item in "abcde"),
    *({"type": "feedback", "user": user, "liked": liked} for user, liked in LIKES.items()),
]
PAGED = [{"type": "upsert", "id": n, "vector": [n, 1, n % 3], "score": n % 4} for n in range(9)]
PAGE = {"type": "select", "feed": "paged", "session": "reader", "k": 3}
# Release 0.1.0 took copies too soon in one, and the others' lists are meant to differ.
NOT_COMPARED = {"copies", "paged", "people"}


def in_feed(feed, events):
    return [event | {"feed": feed} for event in events]


def summaries(daemon):
    """For each feed, its settings and counts, and what its learner and ledger hold."""
    feeds = {each["name"]: each for each in daemon.request("/v1/feeds").json()}
    kept = ("items", "dimension", "index", "objective", "diversity", "private")
    learnt = ("jobs", "epsilon_spent", "epsilon_total")
    return {
        name: {key: feed[key] for key in kept}
        | {key: (feed["schedule"] or {}).get(key) for key in learnt}
        for name, feed in feeds.items()
    }


def selects(daemon, feeds):
    requests = [{"type": "select", "feed": feed} for feed in sorted(feeds - NOT_COMPARED)]
    return [comparable(answer) for answer in daemon.post(requests)]


def stop(daemon):
    assert daemon.stop() == 0, daemon.output()


def rehearse(release, folder, first, second):
    """`first` and `second` are the flags that name two empty logs."""
    roots = os.pathsep.join(map(str, (release, release / "daemon")))
    old = PRIVACY_KEY | {"PYTHONPATH": roots, "PYTHONSAFEPATH": "1"}

    with Daemon(folder / "first", *first, env=old) as daemon:
        daemon.post((FOLDER / "events.jsonl").read_bytes())
        daemon.post(in_feed("paged", PAGED))
        [first_page] = daemon.post(PAGE)
        has_personal = not daemon.post(in_feed("people", PERSONAL[:1]))
        if has_personal:
            assert daemon.post(in_feed("people", PERSONAL[1:])) == []
        stop(daemon)
        feeds = wait_until(lambda: summaries(daemon.start()), "the feeds").keys()
        lists, before = selects(daemon, feeds), summaries(daemon)
        stop(daemon)

    backup = folder / "backup"
    submod("export", backup, *(first or ["--state-dir", folder / "first"]))

    if first:
        Cluster(*first[1::2]).alter("events", **{"message.timestamp.type": "LogAppendTime"})

    with Daemon(folder / "first", *first, env=PRIVACY_KEY) as daemon:
        assert_agrees(before, summaries(daemon))
        assert_agrees(lists, selects(daemon, feeds))
        pages = [first_page, *daemon.post([PAGE, PAGE])]
        assert sorted(id for page in pages for id in ids(page)) == list("012345678")
        if not has_personal:
            assert daemon.post(in_feed("people", PERSONAL)) == []
        more = {"type": "feedback", "feed": "people", "user": "cy", "liked": ["e"]}
        assert daemon.post(more) == []
        stop(daemon)
        daemon.start()
        for user, liked in (LIKES | {"cy": ["c", "d", "e"]}).items():
            [history] = daemon.post({"type": "get", "feed": "people", "user": user})
            assert sorted(entry["id"] for entry in history["entries"]) == liked
        [advised] = daemon.post({"type": "select", "feed": "people", "user": "ann", "k": 1})
        assert ids(advised) == ["b"]
        stop(daemon)

    submod("import", backup, *(second or ["--state-dir", folder / "second"]), env=PRIVACY_KEY)
    with Daemon(folder / "second", *second, env=old) as daemon:
        assert_agrees(before, summaries(daemon))
        assert_agrees(lists, selects(daemon, feeds))
    items = sum(feed["items"] for feed in before.values())
    return {"feeds": len(before), "items": items, "personal": has_personal}


def main(release):
    with tempfile.TemporaryDirectory() as scratch, LocalKafka(Path(scratch, "broker")) as broker:
        topics = [Cluster(broker.bootstrap, name).flags for name in ("first", "second")]
        for log, flags in {"embedded": [[], []], "kafka": topics}.items():
            (folder := Path(scratch, log)).mkdir()
            print(log, "upgraded and rolled back:", json.dumps(rehearse(release, folder, *flags)))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve())
