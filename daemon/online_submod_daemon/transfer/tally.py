"""Parses state keys, and sums up each feed's records without decoding them."""

from dataclasses import dataclass

from online_submod_daemon.engine.state import storage


@dataclass(slots=True)
class FeedTotals:
    """The totals of one feed. `largest` is in bytes. A dropped feed has only its `ledger`."""

    name: str
    records: int = 0
    nbytes: int = 0
    largest: int = 0
    exists: bool = False
    ledger: bytes | None = None

    def add(self, key: bytes, value: bytes) -> None:
        size = len(key) + len(value)
        self.records += 1
        self.nbytes += size
        self.largest = max(self.largest, size)
        if (kind := kind_of(key)) == storage.HEADER:
            self.exists = True
        elif kind == storage.SPENT:
            self.ledger = value


def feed_of(key: bytes) -> str:
    """Return the feed's name, which is empty for a log's own key, such as a checkpoint's."""
    return key.partition(b"\x00")[0].decode(errors="replace")


def kind_of(key: bytes) -> bytes:
    return key.partition(b"\x00")[2][:1]


def name_of(key: bytes) -> bytes:
    """The record's name within its kind."""
    return key.partition(b"\x00")[2][1:]


def key_range(feed: str | None) -> tuple[bytes, bytes]:
    """Where the keys of one feed, or of all, begin and end."""
    if feed is None:
        return b"\x01", b"\xff"  # No UTF-8 text has that byte.
    prefix = storage.feed_prefix(feed)
    return prefix, prefix[:-1] + b"\x01"
