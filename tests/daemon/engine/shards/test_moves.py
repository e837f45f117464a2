"""Dealing a feed's records out to shards, as `import --shards` does."""

import base64
import json
from pathlib import Path
from random import Random

import pytest

from tests.support.engine import Driver, ids, select, upsert
from tests.support.partitions import Partitions, dealt
from tests.support.personal_feed import USERS, busy_stream, forget, personal, restored
from tests.support.transfer import command, refusal, state_after, stored, write_file

SAMPLES = Path(__file__).parents[1]


def gets(users):
    return [{"type": "get", "user": user} for user in users]


@pytest.mark.slow
@pytest.mark.parametrize(("shards", "partitions"), [(4, 4), (3, 5)])
def test_every_user_gets_the_list_that_one_shard_would_give(shards, partitions):
    single = Driver()
    single.send(*busy_stream(Random(2), 150))
    single.ask(select(user=USERS[0], session="kept", k=3))
    log = Partitions(partitions, dealt(single.state, shards, partitions))
    requests = [*gets(USERS), *(select(user=user, explain=True) for user in USERS)]
    requests += [select(user=USERS[0], session="kept", k=3), {"type": "schedule"}]
    assert [log.ask(each, by_user=True) for each in requests] == single.send(*requests)
    assert sum(map(len, log.personal)) == len(single.engine._feeds["default"].audience.feed)


@pytest.mark.slow
def test_histories_of_release_0_2_0_are_placed_as_their_users_return():
    sample = json.loads((SAMPLES / "personal" / "samples" / "before-links.json").read_text())
    state = {key.encode("latin-1"): base64.b64decode(v) for key, v in sample["records"].items()}
    users, single = [*sample["histories"]], restored(state)
    log = Partitions(4, dealt(state, 4, 4))
    log.now = single.engine.feeds()[0].clock

    def count():
        return sum(each.engine.feeds()[0].personal.users for each in log.all)

    assert [log.ask(get, by_user=True) for get in gets(users)] == single.send(*gets(users))
    assert count() == len(users)
    visits = [{"type": "feedback", "user": user, "seen": ["new"]} for user in users[1:]]
    single.accept(forget(users[0]), *visits)
    log.accept(forget(users[0]), *visits, by_user=True)
    for partition in log.all:
        partition.restart()
    assert [log.ask(get, by_user=True) for get in gets(users)] == single.send(*gets(users))
    assert count() == sum(map(len, log.personal)) == len(users) - 1


def test_an_import_that_would_cost_a_history_is_refused(tmp_path):
    likes = [{"type": "feedback", "user": user, "liked": ["a"]} for user in USERS]
    state = state_after(personal(), upsert("a"), *likes)
    state[b"default\0c"] = state_after(personal(max_users=19))[b"default\0c"]
    line = refusal("import", write_file(tmp_path / "file", state), "--state-dir", tmp_path / "log")
    assert "20 histories on one shard, and its personal.max_users is 19" in line


def test_shards_need_a_personal_feed_and_change_nothing_in_an_embedded_log(tmp_path):
    flags = "--state-dir", tmp_path / "log", "--shards", 4
    plain = write_file(tmp_path / "plain", state_after(upsert("a")))
    assert "--shards is for personal feeds" in refusal("import", plain, *flags)
    own = write_file(tmp_path / "own", state_after(personal(), upsert("a")))
    assert "Imported 1 feed" in command("import", own, *flags)
    assert ids(restored(stored(tmp_path / "log")).ask(select(user="ann"))) == ["a"]
