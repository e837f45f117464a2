"""Stored shards, with packs and a merge on their way, which every later release must open.

After a change of format, add a sample with `python -m tests.daemon.engine.shards.test_sample NAME`.
"""

import gzip
import sys
from pathlib import Path
from unittest import mock

import msgspec
import pytest

from online_submod_daemon.engine.exchange import copies
from online_submod_daemon.engine.records import Leg, Record
from online_submod_daemon.engine.shards.packs import Piece, decode_pack
from tests.support.engine import upsert
from tests.support.partitions import Partitions
from tests.support.personal_feed import forget, merge, personal

SAMPLES = Path(__file__).with_name("samples")
USERS = [f"user-{number}" for number in range(12)]


class Stored(msgspec.Struct):
    """One partition. It has folded its log up to `position`."""

    state: list[tuple[bytes, bytes]]
    log: list[Record]
    position: int


def write_sample(path):
    log = Partitions(3)
    log.accept(personal(), *map(upsert, "abc"), {"type": "feedback", "liked": ["c"]})
    with mock.patch.object(copies, "_ROUND_ITEMS", 2):
        log.accept(personal(shards=3))
    log.accept({"type": "configure", "experiment": {"name": "x", "arms": {"a": {}, "b": {}}}})
    log.accept(*({"type": "feedback", "user": user, "liked": ["a", "b"]} for user in USERS))
    guest = next(user for user in USERS[1:] if log.of(user) is not log.of("ann"))
    log.produce(personal(max_length=50), merge("ann", guest), forget(USERS[0]), upsert("d"))
    for partition in (log.home, log.of("ann"), log.of(guest)):
        log.fold(partition)
    stored = [Stored([*each.state.items()], each.log, each.position) for each in log.all]
    path.write_bytes(gzip.compress(msgspec.json.encode(stored), mtime=0))


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.json.gz")), ids=lambda path: path.name)
def test_a_sample_opens_and_its_backlog_is_applied(path):
    stored = msgspec.json.decode(gzip.decompress(path.read_bytes()), type=list[Stored])
    log = Partitions(3, {n: each.state for n, each in enumerate(stored)})
    for partition, each in zip(log.all, stored, strict=True):
        partition.log, partition.position = each.log, each.position
    packs = [decode_pack(x.value) for each in stored for x in each.log if x.leg is Leg.PACK]
    assert len({type(piece) for x in packs for _, piece in x.pieces}) >= len(Piece.__args__) - 1
    assert any(key[8:9] == b"g" and key[9:] for each in stored for key, _ in each.state)
    assert log.drain() == []
    assert [x["id"] for x in log.ask({"type": "get", "user": "ann"})["entries"]] == ["a", "b"]
    arms = log.ask({"type": "get", "experiment": True})["arms"].values()
    assert sum(arm["users"] for arm in arms) == 11
    for feed in log.personal:
        assert [feed.model.get(id).counts[0] for id in "abc"] == [11, 11, 1]
        assert (len(feed.catalog), feed.retention.max_length) == (4, 50)


if __name__ == "__main__":
    write_sample(SAMPLES / f"{sys.argv[1]}.json.gz")
